"""An upper bound on the minimum, from a point near which a feasible one is proved to lie.

With D = diag(d), changes are measured by ‖D⁻¹·ΔX·D⁻¹‖_F. If an exact solution of the equations is
within ρ of X, then it is at least X − ρ·D², and each other row differs there by at most ρ·‖row‖.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import (
    Array,
    Matrix,
    Sparse,
    densified,
    longest_row,
    reciprocal,
    rescaled,
    row_products,
    selection,
)
from ...linalg.definite import Prover
from ...linalg.dense import matmul
from ...linalg.rounding import up
from ...model.matrix_program import SMALLEST, MatrixProgram
from ...runtime import memory
from ..iterate import Point
from ..operator import adjoint_matrix, coordinates
from . import rational
from .cone import Enclosure, negative_part
from .equations import TIGHT, UNIT_FLOOR, Equations, Metric, Rows
from .faces import lifts, null_vectors, on_face, power_of_two

# A free variable is set to zero if a projection leaves it under CANCELLED times its last value.
CANCELLED = 1e-10
# A projection is repeated this many times, each on the residual that the last one left.
REFINEMENTS = 3


@dataclass(frozen=True, eq=False)
class FrobeniusMetric(Metric):
    """‖D⁻¹·ΔX·D⁻¹‖_F, with ‖Δz/units‖. A cell has the unit dₐ·dᵦ/√2, or dₐ² on the diagonal.

    Quadratic forms are not orthogonal to the cells or to each other, so `units` has 0 for them in
    the part that `Metric` handles.
    """

    program: MatrixProgram
    scale: Array  # d

    @cached_property
    def _cells(self) -> Metric:
        units = self.units.copy()
        units[self.program.forms] = 0
        return Metric(units)

    def norms(self, moduli: Sparse) -> Array:
        return np.asarray(self._cells.norms(moduli) + moduli @ (self.units - self._cells.units))

    def gram(self, rows: Sparse) -> tuple[Matrix, int]:
        """With v = D·u, two forms have the product (v·v′)², and a form and a cell dₐ·dᵦ·vₐ·vᵦ."""
        program, (gram, terms) = self.program, self._cells.gram(rows)
        used = np.flatnonzero(np.bincount(rows.indices))
        cells = used[used < program.cells.stop]
        forms = used[(used >= program.forms.start) & (used < program.forms.stop)]
        if not len(forms):
            return gram, terms
        memory.require(24.0 * len(forms) * len(used), f"{len(forms)} quadratic forms")
        vectors = rescaled(program.vectors[forms - program.forms.start], columns=self.scale)
        twice = rescaled(vectors, columns=self.scale).T
        on_cells = twice[program.first[cells]] * twice[program.second[cells]]
        products = matmul(vectors, vectors.T)
        half = (rows[:, cells] @ on_cells + rows[:, forms] @ (products * products) / 2).T
        half = rows[:, forms] @ half
        if not sp.issparse(half) or not sp.issparse(gram):
            gram, half = densified(gram), densified(half)
        return gram + half + half.T, 2 * terms + 2 * longest_row(vectors)


class PrimalSide:
    """Proofs and repairs for the points of one program.

    They have X·u = 0 for the `null_vectors` u: those that the rows imply, and those of `face`.
    """

    def __init__(self, program: MatrixProgram, prover: Prover, face: Sparse | None = None) -> None:
        rows, vectors = null_vectors(program)
        self.null_vectors = vectors = vectors if face is None else sp.vstack([vectors, face], "csr")
        self._stated = program
        self._program = on_face(program, rows, vectors) if vectors.shape[0] else program
        self._rows, self._prover = Rows.of(self._program.table, self._program.radius), prover

    def bound(self, point: Point) -> float:
        """The upper bound that the point proves: infinite if none, and −∞ for an improving ray.

        A singular X that fails is tried again on the face where it seems to lie.
        """
        sides = chain([self], self.on_faces(point, rational.SINGULAR))
        return next((b for side in sides if (b := side._bound(point)) < math.inf), math.inf)

    def on_faces(self, point: Point, below: float = 1.0) -> Iterator[PrimalSide]:
        """This side on each face that X suggests by its eigenvalues `below` this limit."""
        matrix, known = point.remainder, self.null_vectors.shape[0]
        if not point.factor.any():
            for face in rational.faces(self._stated, matrix, matrix.diagonal(), below):
                if face.shape[0] > known:
                    with suppress(ValueError):  # if the program's coefficients are out of range
                        yield PrimalSide(self._stated, self._prover, face)

    def _bound(self, point: Point) -> float:
        """The bound for the exact solution of the equations that is nearest to the point."""
        values, errors = coordinates(self._program, point)
        sums, sum_errors = self._rows.at(values, errors)
        metric, sizes = self._metric(values)
        tight = self._tight(sums, sizes)
        if not (abs(sums[tight]) <= TIGHT * sizes[tight]).all():
            return math.inf
        equations = Equations(self._rows.taken(tight), metric, bool(point.constant), self._prover)
        if not (distance := equations.distance(abs(sums[tight]) + sum_errors[tight])) < math.inf:
            return math.inf
        changes = 2 * sum_errors + distance * metric.norms(self._rows.moduli)
        is_inside = np.delete(sums >= changes, tight)[:-1].all()
        if not (is_inside and self._is_in_cone(point, metric.scale, distance)):
            return math.inf
        value = up(sums[-1] + changes[-1]) if changes[-1] else float(sums[-1])
        return value if point.constant else -math.inf if value < 0 else math.inf

    def _is_in_cone(self, point: Point, scale: Array, distance: float) -> bool:
        """Whether remainder − ρ·D² + Σ v·vᵀ ⪰ 0, where v is D²·u for each null vector u.

        The exact solution is then semidefinite orthogonally to the v, and it is zero on the u.
        """
        no_errors, radius = sp.csr_array(point.remainder.shape), distance * scale**2
        enclosure = Enclosure(point.remainder, no_errors, *lifts(self.null_vectors, scale), radius)
        return enclosure.is_semidefinite(self._program, self._prover, expected=1e-6)

    def _tight(self, sums: Array, sizes: Array) -> Array:
        """The equations, and the inequalities that have too little slack to be anything else."""
        return np.flatnonzero(self._program.equal | ~(sums > TIGHT * sizes)[:-1])

    def _metric(self, values: Array) -> tuple[FrobeniusMetric, Array]:
        """The units at φ, and each row's size Σ|Tᵢⱼ|·|φⱼ|, with √(Xₐₐ·Xᵦᵦ) for a cell."""
        program, side = self._program, self._program.side
        root, moduli = np.sqrt(abs(values[:side])), abs(program.vectors)
        cells, free = root[program.first] * root[program.second], abs(values[program.free])
        sizes = self._rows.moduli @ np.r_[cells, (moduli @ root) ** 2, free, 0.0]
        reach = self._rows.reach(sizes)
        scale = (root != 0) * power_of_two(np.maximum(root, np.sqrt(UNIT_FLOOR * reach[:side])))
        cells = scale[program.first] * scale[program.second]
        cells[side:] *= math.sqrt(0.5)
        forms = (moduli * moduli) @ scale**2 + SMALLEST * (moduli @ scale > 0)
        units = np.r_[cells, forms, np.maximum(reach[program.free], free), 0.0]
        sizes += abs(np.r_[program.rhs, 0.0]) * values[-1]
        return FrobeniusMetric(units, program, scale), sizes

    def projected(self, point: Point, active: Array | None = None) -> Point:
        """The nearest point that meets the equations, and meets with equality those inequalities
        that are violated or listed in `active`. Only its remainder and z change, and a row of X
        that is zero stays so."""
        program, values = self._program, coordinates(self._program, point)[0]
        sums, (metric, sizes) = self._rows.table @ values, self._metric(values)
        tight = self._tight(sums, sizes)
        tight = tight if active is None else np.union1d(tight, active)
        rows, squares = self._rows.taken(tight), metric.scale**2
        equations = Equations(rows, metric, bool(point.constant), self._prover)
        for _ in range(REFINEMENTS):
            residual = rows.table @ values
            if (abs(residual) <= np.finfo(float).eps * sizes[tight]).all():
                break
            change = equations.correction(residual)
            matrix = rescaled(adjoint_matrix(program, change), squares, squares)
            free = point.free + (metric.units**2 * change)[program.free]
            free[abs(free) < CANCELLED * abs(point.free)] = 0
            point = replace(point, remainder=point.remainder + matrix, free=free)
            values = coordinates(program, point)[0]
        return point

    def assess(self, point: Point) -> tuple[float, float]:
        """The objective at the point, and its largest relative miss of a row or of X ⪰ 0."""
        values = coordinates(self._program, point)[0]
        sums, sizes = self._rows.table @ values, self._metric(values)[1]
        missed = np.where(self._program.equal, abs(sums[:-1]), -sums[:-1]) * reciprocal(sizes[:-1])
        blocks, factor = self._program.block_of, point.factor
        members = selection(len(self._program.sides), blocks)

        def multiply(vector: Array) -> Array:
            """X·vector, in which only the diagonal blocks of factor·factorᵀ count."""
            by_block = members @ (factor * vector[:, None])
            return np.asarray(row_products(factor, by_block[blocks]) + point.remainder @ vector)

        negative = negative_part(
            multiply, row_products(factor, factor) + abs(point.remainder.diagonal())
        )
        return float(sums[-1]), float(missed.max(initial=negative))
