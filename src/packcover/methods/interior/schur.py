"""Two factorisations of the Newton matrix H + D on a set of variables.

Hᵢⱼ = Σ tr(Mᵢ·Y·Mⱼ·W) is the Schur complement, summed over blocks with the terms Mᵢ, the dual Y and
the inverse slack W, and D is diagonal. `ByVariables` forms H + D. `ByEntries` uses that H's rank is
at most the number of entries in the slacks, which pays if the variables outnumber those.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...linalg.arrays import Array, adjoint, real_view
from ...linalg.dense import (
    add_to_diagonal,
    cholesky,
    cholesky_solve,
    eigenpairs,
    matmul,
    routine,
    triangular_gram,
    triangular_inverse,
)
from ...terms.factors import SPARSE_ENTRY_FLOPS
from ...terms.operator import Operator
from .cones import Cone, MatrixCone
from .conic import ConicForm
from .mehrotra import RIDGES

# The most variables for `ByVariables`, whose factor then takes 1.2 GB.
LARGEST_SIDE = 12_000
# The greatest product of variables and entries for `ByEntries`, whose table then takes 800 MB.
LARGEST_TABLE = 100_000_000
# Woodbury's formula cancels where Dᵢᵢ is tiny, so it takes max(Dᵢᵢ, LEAST_DIAGONAL·Hᵢᵢ) instead.
# Conjugate gradients correct the difference.
LEAST_DIAGONAL = 1e-12
# In single precision the diagonal is multiplied by 1 + SINGLE_RIDGE, which exceeds the rounding.
SINGLE_RIDGE = 2e-6


def _groups(form: ConicForm) -> list[list[int]]:
    """Group the indices of the matrix blocks: real ones with the same terms share a group."""
    groups: dict[int, list[int]] = {}
    for index, block in enumerate(form.blocks):
        if not block.is_linear:
            groups.setdefault(index if block.is_complex else id(block.operator), []).append(index)
    return list(groups.values())


def _entries(form: ConicForm) -> int:
    """Bound H's rank: count the entries of the distinct sums Σ xᵢ·Mᵢ, and the coupling rows."""
    blocks = [form.blocks[group[0]] for group in _groups(form)]
    matrices = sum(b.n**2 if b.is_complex else b.n * (b.n + 1) // 2 for b in blocks)
    return matrices + sum(len(parts.coupling) for parts in form.linear_parts.values())


def largest_set(form: ConicForm) -> int:
    """Return the most variables that either factorisation can hold in memory."""
    entries = max(_entries(form), 1)
    return max(LARGEST_SIDE, LARGEST_TABLE // entries)


def _works(form: ConicForm, count: int) -> tuple[float, float]:
    """Estimate the times of `ByVariables` and of `ByEntries` on `count` variables, in dense flops.

    `ByVariables` forms H and factorises a matrix of side `count`. `ByEntries` forms a table of
    `count` rows and its Gram matrix, whose side is the number of entries in the slacks. The
    coefficients are measured. A time is infinite if that factorisation would not fit in memory.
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
    tabling = sum(100 * block.operator.rank * block.n**2 for block in form.program.matrix_blocks)
    by_entries = count * (entries**2 + 300 * entries + tabling) + entries**3 / 3 + 2e7
    return by_variables, by_entries if entries and count * entries <= LARGEST_TABLE else math.inf


def factor_work(form: ConicForm, count: int) -> float:
    """Estimate the time of the faster factorisation on `count` variables, in dense flops."""
    return min(_works(form, count))


@dataclass(frozen=True, eq=False)
class System:
    """H + diag(`diagonal`) on the variables `chosen`. `sizes` estimates H's diagonal there.

    If μ is a variable too, `border` is its column, with its diagonal entry last.
    """

    form: ConicForm
    cones: list[Cone]
    chosen: Array
    diagonal: Array
    sizes: Array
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
    """Woodbury's formula for H + D, with H = K·T·Kᵀ, where row i of K lists the entries of Mᵢ.

    What is factorised is T⁻¹ + Kᵀ·D⁻¹·K, scaled on both sides by the root of T's diagonal. The
    variable μ is eliminated by its Schur complement.
    """

    is_exact = is_single = False

    def __init__(self, system: System) -> None:
        """Form the table D^(−1/2)·K, and T as one diagonal block for each group, and factorise."""
        form, chosen, border = system.form, system.chosen, system.border
        self._root = root = np.maximum(system.diagonal, LEAST_DIAGONAL * system.sizes) ** -0.5
        parts = []  # the columns of D^(−1/2)·K, and T's block or its diagonal
        for cones in ([system.cones[index] for index in group] for group in _groups(form)):
            terms = cones[0].block.operator.columns(chosen, root)
            matrices = [cone for cone in cones if isinstance(cone, MatrixCone)]
            parts.append(_summed(terms, matrices) if cones[1:] else _alone(terms, *matrices))
        for index, linear in form.linear_parts.items():
            if len(linear.coupling):
                weights = (system.cones[index].y * system.cones[index].w)[linear.coupling]
                parts.append((linear.rows.columns(chosen, root).dense().T, weights))
        self._table = parts[0][0] if len(parts) == 1 else np.hstack([table for table, _ in parts])
        scales = [np.sqrt(core if core.ndim == 1 else core.diagonal()) for _, core in parts]
        self._scale, self._border = np.concatenate(scales), border
        self._inverse_core, start = np.eye(len(self._scale)), 0
        for (_, core), scale in zip(parts, scales, strict=True):
            span = slice(start, start := start + len(core))
            if core.ndim == 2:
                inverse_root = triangular_inverse(_cholesky(core / np.outer(scale, scale)))
                self._inverse_core[span, span] = triangular_gram(inverse_root)
        gram = routine("syrk", "d")(1.0, self._table.T, lower=1).T
        self._factor = _cholesky(gram * np.outer(self._scale, self._scale) + self._inverse_core)
        if border is not None:
            self._image = self._solve(border[:-1])
            self._pivot = max(border[-1] - border[:-1] @ self._image, LEAST_DIAGONAL * border[-1])

    def _solve(self, right: Array) -> Array:
        """Return v = (H + D)⁻¹·right, for the variables other than μ.

        With u = T·Kᵀ·v, the system is D·v = right − K·u and Kᵀ·v = T⁻¹·u. The first equation
        cancels, and H would magnify that error, so a second pass refines the second equation.
        """
        v, scale, u = right * self._root, self._scale, np.zeros(len(self._scale))
        for _ in range(2):
            residual = scale * matmul(self._table.T, v) - matmul(self._inverse_core, u)
            u += (change := cholesky_solve(self._factor, residual))
            v -= matmul(self._table, scale * change)
        return np.asarray(v * self._root)

    def solve(self, right: Array) -> Array:
        """Solve with the whole system, including μ's row and column if it has them."""
        if self._border is None:
            return self._solve(right)
        mu = (right[-1] - self._image @ right[:-1]) / self._pivot
        return np.asarray(np.r_[self._solve(right[:-1]) - mu * self._image, mu])


def _cholesky(matrix: Array) -> Array:
    """Return the Cholesky factor, overwriting the matrix, or raise LinAlgError."""
    if (factor := cholesky(matrix, True)) is None:
        raise np.linalg.LinAlgError("the Newton system is not definite")
    return factor


def _alone(terms: Operator, cone: MatrixCone) -> tuple[Array, Array]:
    """Return K and the diagonal of T, such that K·T·Kᵀ = tr(Mᵢ·Y·Mⱼ·W) for one block.

    K lists the terms' upper entries in a basis in which W = I and Y = diag(λ). There T is
    diagonal, with λ[a] + λ[b] for the entry (a, b), and λ[a] for (a, a).
    """
    half = matmul(adjoint(cone.slack_root), cone.dual)  # Y's factor, where W is the identity
    values, vectors = eigenpairs(matmul(half, adjoint(half)))
    a, b = np.triu_indices(len(values))
    table = terms.upper_entries(matmul(cone.curvature.w_root, vectors))
    weights = np.maximum(values[a] + values[b], 0) * np.where(a == b, 0.5, 1.0)
    return real_view(table), np.repeat(weights, 1 + np.iscomplexobj(table))


def _summed(terms: Operator, cones: list[MatrixCone]) -> tuple[Array, Array]:
    """Return K and T, such that K·T·Kᵀ = Σ tr(Mᵢ·Y·Mⱼ·W) over real blocks with the same terms.

    T is the sum of the symmetric Kronecker products of Y and W. K lists the terms' upper entries in
    a basis that diagonalises the first slack and the sum of all. T's entries differ by many orders
    of magnitude, and in that basis a diagonal scaling removes the difference.
    """
    slacks = [matmul(cone.slack_root, cone.slack_root.T).astype(float) for cone in cones]
    basis = eigenpairs(slacks[0], _cholesky(np.sum(slacks, axis=0)))[1]
    inverse, (a, b) = matmul(basis.T, np.sum(slacks, axis=0)), np.triu_indices(len(basis))
    core = np.zeros((len(a), len(a)))
    for cone in cones:
        roots = matmul(inverse, cone.dual), matmul(inverse, cone.curvature.w_root)
        y, w = (matmul(root, root.T) for root in roots)
        for left, right in ((y, w), (w, y)):
            core += left[a][:, a] * right[b][:, b] + left[a][:, b] * right[b][:, a]
    halves = np.where(a == b, 0.5, 1.0)
    return terms.upper_entries(basis), core * np.outer(halves, halves)
