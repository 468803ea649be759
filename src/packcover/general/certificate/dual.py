"""A lower bound on the minimum, by weak duality.

For multipliers y the Lagrangian is g·φ, where g = weight·c − Tᵀy. If y ≥ 0 on the inequalities,
g is zero on the free variables, and the slack matrix S that g gives is semidefinite, then every
feasible point has weight·c·φ ≥ g·φ ≥ the constant of g. Rounded multipliers meet no equation
exactly, so this is shown for all multipliers within the distance ρ at which some do.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from ...linalg.arrays import Array, Sparse, reciprocal, rescaled
from ...linalg.definite import Prover
from ...linalg.rounding import down
from ...model.matrix_program import MatrixProgram
from ..iterate import Multipliers
from ..operator import cell_matrix
from . import rational
from .cone import Enclosure, negative_part
from .equations import TIGHT, UNIT_FLOOR, Equations, Metric, Rows
from .faces import lifts, on_dual_face, power_of_two
from .primal import CANCELLED, REFINEMENTS


class DualSide:
    """Proofs and repairs for the multipliers of one program. Its variables are (y, weight).

    With a `face`, they have S·u = 0 for its rows u.
    """

    def __init__(self, program: MatrixProgram, prover: Prover, face: Sparse | None = None) -> None:
        self._face, program = face, program if face is None else on_dual_face(program, face)
        signed = rescaled(program.table, np.r_[-np.ones(program.m), 1.0])
        self._rows = Rows.of(signed.T.tocsr(), program.radius.T.tocsr())
        self._program, self._prover = program, prover

    def bound(self, multipliers: Multipliers) -> float:
        """The lower bound that they prove: −∞ if none, and ∞ for a ray that shows infeasibility.

        A singular S that fails is tried again on the face where it seems to lie.
        """
        sides = chain([self], self.on_faces(multipliers, rational.SINGULAR))
        return next((b for side in sides if (b := side._bound(multipliers)) > -math.inf), -math.inf)

    def on_faces(self, multipliers: Multipliers, below: float = 1.0) -> Iterator[DualSide]:
        """This side on each face that S suggests by its eigenvalues `below` this limit."""
        program, values = self._program, np.r_[multipliers.y, multipliers.weight]
        if not program.vectors.shape[0]:
            g, sizes = self._rows.table @ values, self._metric(values)[1]
            g[self._tight(self._is_null(g, sizes))] = 0
            for face in rational.faces(program, cell_matrix(program, g), sizes, below):
                with suppress(ValueError):  # if the sums S·u have coefficients out of range
                    yield DualSide(program, self._prover, face)

    def _bound(self, multipliers: Multipliers) -> float:
        """The bound for the nearest multipliers that make the tight entries of g exactly zero.

        On a face, S ⪰ 0 follows from S·u = 0 and S + Σ v·vᵀ ⪰ 0, where v = diag(S)·u roughly.
        """
        program, values = self._program, np.r_[multipliers.y, multipliers.weight]
        g, errors = self._rows.at(values, 0 * values)
        metric, sizes = self._metric(values)
        tight = self._tight(self._is_null(g, sizes))
        if not (abs(g[tight]) <= TIGHT * sizes[tight]).all():
            return -math.inf
        equations = Equations(self._rows.taken(tight), metric, bool(values[-1]), self._prover)
        if not (distance := equations.distance(abs(g[tight]) + errors[tight])) < math.inf:
            return -math.inf
        errors = 2 * errors + distance * metric.norms(self._rows.moduli)
        g[tight] = errors[tight] = 0
        cells = cell_matrix(program, g), cell_matrix(program, errors)
        forms = program.vectors, g[program.forms], errors[program.forms]
        if self._face is not None:
            forms = lifts(self._face, power_of_two(np.sqrt(g[: program.side])))
        slack = Enclosure(*cells, *forms, np.zeros(program.side))
        if not (values >= distance * metric.units)[:-1][~program.equal].all():
            return -math.inf
        if not slack.is_semidefinite(program, self._prover, multipliers.least_eigenvalue):
            return -math.inf
        value = down(g[-1] - errors[-1]) if errors[-1] else float(g[-1])
        return value if multipliers.weight else math.inf if value > 0 else -math.inf

    def _diagonal(self, g: Array) -> Array:
        """Of the matrix with the coefficients g."""
        vectors = self._program.vectors
        return np.asarray(g[: self._program.side] + (vectors * vectors).T @ g[self._program.forms])

    def _is_null(self, g: Array, sizes: Array) -> Array:
        """Whether each diagonal entry of S is zero to rounding, so that its row must be zero."""
        return np.asarray(~(self._diagonal(g) > TIGHT * self._diagonal(sizes)))

    def _tight(self, is_null: Array) -> Array:
        """The entries of g that must be zero: for z, and for whatever meets a null row of S."""
        program = self._program
        cells = is_null[program.first] | is_null[program.second]
        forms = abs(program.vectors) @ is_null
        return np.flatnonzero(np.r_[cells, forms > 0, np.ones(program.free_count, bool)])

    def _metric(self, values: Array) -> tuple[Metric, Array]:
        """The units of the multipliers, and the size of what is summed for each entry of g."""
        program, y = self._program, abs(values[:-1])
        moving = self._rows.moduli @ np.r_[y, 0.0]
        sizes = self._rows.moduli @ abs(values)
        for each in (moving, sizes):  # a cell is as large as the diagonal lets it be
            root = np.sqrt(self._diagonal(each))
            cells = root[program.first] * root[program.second]
            each[program.side : program.cells.stop] += cells[program.side :]
        reach = self._rows.reach(moving)[:-1]
        units = np.maximum(y, np.where(program.equal, reach, UNIT_FLOOR * reach * (y != 0)))
        return Metric(np.r_[units, 0.0]), sizes

    def projected(self, multipliers: Multipliers, is_null: Array | None = None) -> Multipliers:
        """The nearest multipliers with Bᵀy = c whose slack is zero in the `is_null` rows."""
        values = np.r_[multipliers.y, multipliers.weight]
        tight = self._tight(np.zeros(self._program.side, bool) if is_null is None else is_null)
        if not len(tight):
            return multipliers
        rows, metric = self._rows.taken(tight), self._metric(values)[0]
        equations = Equations(rows, metric, bool(multipliers.weight), self._prover)
        for _ in range(REFINEMENTS):
            moved = values + metric.units**2 * equations.correction(rows.table @ values)
            values = np.where(abs(moved) < CANCELLED * abs(values), 0.0, moved)
        return replace(multipliers, y=values[:-1])

    def assess(self, multipliers: Multipliers) -> tuple[float, float]:
        """The dual objective, and an estimate of the most by which Bᵀy = c or S ⪰ 0 is missed,
        relative to the size of what is summed there."""
        program, values = self._program, np.r_[multipliers.y, multipliers.weight]
        g, sizes = self._rows.table @ values, self._metric(values)[1]
        cells, weights, vectors = cell_matrix(program, g), g[program.forms], program.vectors
        negative = negative_part(
            lambda v: cells @ v + vectors.T @ (weights * (vectors @ v)), self._diagonal(sizes)
        )
        missed = (abs(g) * reciprocal(sizes))[program.free]
        return float(g[-1]), float(missed.max(initial=negative))
