"""Two factorisations of the Newton matrix H + D on a set of variables.

Hᵢⱼ = Σ tr(Mᵢ·Y·Mⱼ·W) is the Schur complement, summed over blocks with the terms Mᵢ, the dual Y and
the inverse slack W, and D is diagonal. `ByVariables` forms H + D. `ByEntries` uses that H's rank is
at most the number of entries in the slacks, which pays if the variables outnumber those.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...linalg.arrays import Array, adjoint, real_view, squared_rows
from ...linalg.dense import add_to_diagonal, cholesky, cholesky_solve, eigenpairs, matmul, routine
from ...terms.factors import SPARSE_ENTRY_FLOPS
from .cones import Cone, MatrixCone
from .conic import ConicForm
from .mehrotra import RIDGES

# The most variables for `ByVariables`, whose factor then takes 1.2 GB.
LARGEST_SIDE = 12_000
# The greatest product of variables and entries for `ByEntries`, whose table then takes 800 MB.
LARGEST_TABLE = 100_000_000
# Woodbury's formula cancels where Dᵢᵢ is tiny, so it takes max(Dᵢᵢ, LEAST_DIAGONAL·Hᵢᵢ) instead.
# Conjugate gradients correct the difference.
LEAST_DIAGONAL = 1e-11
# In single precision the diagonal is multiplied by 1 + SINGLE_RIDGE, which exceeds the rounding.
SINGLE_RIDGE = 2e-6


def _entries(form: ConicForm) -> int:
    """Count the slacks' distinct real entries, apart from bounds on one variable. That bounds H's
    rank.
    """
    blocks = form.program.matrix_blocks
    matrices = sum(b.n**2 if b.is_complex else b.n * (b.n + 1) // 2 for b in blocks)
    return matrices + sum(len(parts.coupling) for parts in form.linear_parts.values())


def largest_set(form: ConicForm) -> int:
    """Return the most variables that either factorisation can hold in memory."""
    entries = max(_entries(form), 1)
    return max(LARGEST_SIDE, LARGEST_TABLE // entries)


def _works(form: ConicForm, count: int) -> tuple[float, float]:
    """Estimate the times of `ByVariables` and of `ByEntries` on `count` variables, in dense flops.

    A time is infinite if that factorisation would not fit in memory.
    """
    forming, entries = 0.0, _entries(form)
    for block in form.blocks:
        each = block.operator.work / form.d
        if block.is_linear:
            filled = min(each / SPARSE_ENTRY_FLOPS / block.n, 1)  # the share of a column's entries
            forming += each * count * (1 + filled * count / 2)
        else:
            forming += block.operator.schur_work(count)
    by_variables = forming + count**3 / 3 + 150 * count**2 if count <= LARGEST_SIDE else math.inf
    tabling = sum(300 * block.operator.rank * block.n**2 for block in form.program.matrix_blocks)
    by_entries = count * (entries**2 + 500 * entries + tabling) + entries**3 / 3 + 2e7
    return by_variables, by_entries if entries and count * entries <= LARGEST_TABLE else math.inf


def factor_work(form: ConicForm, count: int) -> float:
    """Estimate the time of the faster factorisation on `count` variables, in dense flops."""
    return min(_works(form, count))


@dataclass(frozen=True, eq=False)
class System:
    """H + diag(`diagonal`) on the variables `chosen`.

    If μ is a variable too, `border` is its column, with its diagonal entry last.
    """

    form: ConicForm
    cones: list[Cone]
    chosen: Array
    diagonal: Array
    border: Array | None

    def matrix(self, single: bool) -> Array:
        """Form the matrix densely. Only its upper triangle is meaningful."""
        form, chosen, count = self.form, self.chosen, len(self.chosen)
        matrix = np.zeros((count + form.has_mu,) * 2, np.float32 if single else float)
        inner = matrix[:count, :count]
        for index, cone in enumerate(self.cones):
            if isinstance(cone, MatrixCone):
                curvature = cone.curvature.in_precision(single)
                cone.block.operator.columns(chosen).add_schur(inner, curvature)
            elif len((parts := form.linear_parts[index]).coupling):
                weights = (cone.y * cone.w)[parts.coupling]
                parts.rows.columns(chosen).add_linear_schur(inner, weights)
        add_to_diagonal(inner, self.diagonal)
        if self.border is not None:
            matrix[:, count] = self.border
        return matrix


def factorise(system: System, single: bool) -> ByVariables | ByEntries:
    """Factorise the system in the faster way. `single` allows `ByVariables` single precision."""
    by_variables, by_entries = _works(system.form, len(system.chosen))
    return ByVariables(system, single) if by_variables <= by_entries else ByEntries(system)


class ByVariables:
    """The Cholesky factor of H + D, with the least ridge that makes it definite.

    If there is no ridge, it `is_exact`. Otherwise it serves as a preconditioner.
    """

    def __init__(self, system: System, single: bool) -> None:
        for ridge in (SINGLE_RIDGE,) * single + RIDGES:
            self.is_single, self.is_exact = ridge == SINGLE_RIDGE, ridge == 0
            with np.errstate(over="ignore", invalid="ignore"):
                matrix = system.matrix(self.is_single)
                factor = cholesky(add_to_diagonal(matrix, ridge * matrix.diagonal()), True)
            if factor is not None:
                self._factor = factor
                return
        raise np.linalg.LinAlgError("the Newton system is not definite")

    def solve(self, right: Array) -> Array:
        """Return (H + D)⁻¹·right, in double precision."""
        return cholesky_solve(self._factor, right).astype(float, copy=False)


class ByEntries:
    """Woodbury's formula for H + D, where H = K·Kᵀ and row i of K lists the entries of Mᵢ.

    In a basis in which W = I and Y = diag(λ), tr(Mᵢ·Y·Mⱼ·W) weights the entry (a, b) by (λₐ +
    λ_b)/2. What is factorised is I + Kᵀ·D⁻¹·K. The variable μ is eliminated by its Schur
    complement.
    """

    is_exact = is_single = False

    def __init__(self, system: System) -> None:
        form, chosen, diagonal, border = system.form, system.chosen, system.diagonal, system.border
        parts = [self._table(form, index, cone, chosen) for index, cone in enumerate(system.cones)]
        table = parts[0] if len(parts) == 1 else np.hstack(parts)
        self._root = np.maximum(diagonal, LEAST_DIAGONAL * squared_rows(table)) ** -0.5
        table *= self._root[:, None]
        factor = cholesky(add_to_diagonal(routine("syrk", "d")(1.0, table.T, lower=1).T, 1.0), True)
        if factor is None:
            raise np.linalg.LinAlgError("the Newton system is not definite")
        self._entries, self._factor, self._border = table, factor, border
        if border is not None:
            self._image = self._solve(border[:-1])
            self._pivot = max(border[-1] - border[:-1] @ self._image, LEAST_DIAGONAL * border[-1])

    @staticmethod
    def _table(form: ConicForm, index: int, cone: Cone, chosen: Array) -> Array:
        """Return one block's columns of K, with a row for each chosen variable."""
        if not isinstance(cone, MatrixCone):
            parts = form.linear_parts[index]
            rows = parts.rows.columns(chosen).dense()
            return np.ascontiguousarray(rows.T * np.sqrt((cone.y * cone.w)[parts.coupling]))
        root = cone.curvature.w_root
        half = matmul(adjoint(cone.slack_root), cone.dual)  # Y's root, where W is the identity
        levels, turn = eigenpairs(matmul(half, adjoint(half)))
        i, j = np.triu_indices(len(levels))
        table = cone.block.operator.columns(chosen).upper_entries(matmul(root, turn))
        table *= np.sqrt(np.maximum(levels[i] + levels[j], 0) * np.where(i == j, 0.5, 1.0))
        return real_view(table)

    def _solve(self, right: Array) -> Array:
        """Return (K·Kᵀ + D)⁻¹·right, for the variables other than μ."""
        scaled = right * self._root
        inner = cholesky_solve(self._factor, matmul(self._entries.T, scaled))
        return np.asarray((scaled - matmul(self._entries, inner)) * self._root)

    def solve(self, right: Array) -> Array:
        """Solve with the whole system, including μ's row and column if it has them."""
        if self._border is None:
            return self._solve(right)
        mu = (right[-1] - self._image @ right[:-1]) / self._pivot
        return np.asarray(np.r_[self._solve(right[:-1]) - mu * self._image, mu])
