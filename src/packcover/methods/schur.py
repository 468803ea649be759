"""H + D on a set of variables, factorised in the space of the variables or of the matrix
entries.
"""

from __future__ import annotations

import math

import numpy as np

from ..linalg.arrays import Array, adjoint, densified, real_view, squared_rows
from ..linalg.dense import add_to_diagonal, cholesky, cholesky_solve, eigenpairs, matmul, routine
from .cones import Cone, MatrixCone
from .conic import ConicForm
from .mehrotra import RIDGES

# A factorisation of this side takes 1.2 GB.
LARGEST_SIDE = 12_000
# The table of the variables' entries may have this many: 800 MB.
LARGEST_TABLE = 100_000_000
# Woodbury's formula cancels where D is this far below H, so D is raised to it; CG repairs that.
LEAST_DIAGONAL = 1e-11


def _entries(form: ConicForm) -> int:
    """The rank that H can have."""
    matrices = sum(
        b.n**2 if b.is_complex else b.n * (b.n + 1) // 2 for b in form.blocks if not b.is_linear
    )
    return matrices + sum(len(parts.coupling) for parts in form.linear_parts.values())


def largest_set(form: ConicForm) -> int:
    entries = max(_entries(form), 1)
    return max(LARGEST_SIDE, LARGEST_TABLE // entries)


def _works(form: ConicForm, count: int) -> tuple[float, float]:
    """By variables, and by entries."""
    forming, entries = 0.0, _entries(form)
    for block in form.blocks:
        each = block.operator.work / form.d
        forming += (
            each * count * (1 + min(each / 80 / block.n, 1) * count / 2)
            if block.is_linear
            else block.operator.schur_work(count)
        )
    by_variables = forming + count**3 / 3 + 150 * count**2 if count <= LARGEST_SIDE else math.inf
    tabling = sum(
        300 * block.operator.rank * block.n**2 for block in form.blocks if not block.is_linear
    )
    by_entries = count * (entries**2 + 500 * entries + tabling) + entries**3 / 3 + 2e7
    return by_variables, by_entries if entries and count * entries <= LARGEST_TABLE else math.inf


def factor_work(form: ConicForm, count: int) -> float:
    """The time to form and factorise the system on `count` variables, in dense flops."""
    return min(_works(form, count))


def factorise(
    form: ConicForm, cones: list[Cone], chosen: Array, diagonal: Array, border: Array | None
) -> ByVariables | ByEntries:
    """`border` is μ's column of H, if μ is a variable."""
    by_variables, by_entries = _works(form, len(chosen))
    return (ByVariables if by_variables <= by_entries else ByEntries)(
        form, cones, chosen, diagonal, border
    )


class ByVariables:
    def __init__(
        self,
        form: ConicForm,
        cones: list[Cone],
        chosen: Array,
        diagonal: Array,
        border: Array | None,
    ) -> None:
        for ridge in RIDGES:
            matrix = self._matrix(form, cones, chosen, diagonal, border)
            factor = cholesky(add_to_diagonal(matrix, ridge * matrix.diagonal()), overwrite=True)
            if factor is not None:
                self._factor, self.is_exact = factor, ridge == 0
                return
        raise np.linalg.LinAlgError("the Newton system is not definite")

    @staticmethod
    def _matrix(
        form: ConicForm, cones: list[Cone], chosen: Array, diagonal: Array, border: Array | None
    ) -> Array:
        count = len(chosen)
        matrix = np.zeros((count + form.has_mu, count + form.has_mu))
        inner = matrix[:count, :count]
        for index, cone in enumerate(cones):
            if isinstance(cone, MatrixCone):
                cone.block.operator.columns(chosen).add_schur(inner, cone.curvature)
            elif len((parts := form.linear_parts[index]).coupling):
                parts.rows.columns(chosen).add_linear_schur(
                    inner, (cone.y * cone.w)[parts.coupling]
                )
        add_to_diagonal(inner, diagonal)
        if border is not None:
            matrix[:, count] = border
        return matrix

    def solve(self, right: Array) -> Array:
        return cholesky_solve(self._factor, right)


class ByEntries:
    """H = K·Kᵀ, where a row of K lists a term's entries; Woodbury's formula inverts H + D.

    In a basis in which W = I and Y = diag(λ), tr(Mᵢ·Y·Mⱼ·W) weights the entry (a,
    b) by (λₐ + λ_b)/2.
    """

    is_exact = False

    def __init__(
        self,
        form: ConicForm,
        cones: list[Cone],
        chosen: Array,
        diagonal: Array,
        border: Array | None,
    ) -> None:
        parts = [self._table(form, index, cone, chosen) for index, cone in enumerate(cones)]
        table = parts[0] if len(parts) == 1 else np.hstack(parts)
        self._root = np.maximum(diagonal, LEAST_DIAGONAL * squared_rows(table)) ** -0.5
        table *= self._root[:, None]
        factor = cholesky(
            add_to_diagonal(routine("syrk", "d")(1.0, table.T, lower=1).T, 1.0), overwrite=True
        )
        if factor is None:
            raise np.linalg.LinAlgError("the Newton system is not definite")
        self._entries, self._factor, self._border = table, factor, border
        if border is not None:
            self._image = self._solve(border[:-1])
            self._pivot = max(border[-1] - border[:-1] @ self._image, LEAST_DIAGONAL * border[-1])

    @staticmethod
    def _table(form: ConicForm, index: int, cone: Cone, chosen: Array) -> Array:
        if not isinstance(cone, MatrixCone):
            parts = form.linear_parts[index]
            rows = densified(parts.rows.columns(chosen).entries)
            return np.ascontiguousarray(rows.T * np.sqrt((cone.y * cone.w)[parts.coupling]))
        root = cone.curvature.w_root
        half = matmul(
            adjoint(cone.slack_root), cone.dual
        )  # Y in the basis that makes W the identity
        levels, turn = eigenpairs(matmul(half, adjoint(half)))
        i, j = np.triu_indices(len(levels))
        table = cone.block.operator.columns(chosen).upper_entries(matmul(root, turn))
        table *= np.sqrt(np.maximum(levels[i] + levels[j], 0) * np.where(i == j, 0.5, 1.0))
        return real_view(table)

    def _solve(self, right: Array) -> Array:
        scaled = right * self._root
        inner = cholesky_solve(self._factor, matmul(self._entries.T, scaled))
        return np.asarray((scaled - matmul(self._entries, inner)) * self._root)

    def solve(self, right: Array) -> Array:
        if self._border is None:
            return self._solve(right)
        mu = (right[-1] - self._image @ right[:-1]) / self._pivot
        return np.asarray(np.r_[self._solve(right[:-1]) - mu * self._image, mu])
