"""CVXPY's standard form, b − A·v in a product of cones, as a model; and the duals back again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, entry_rows
from ..model.conic import Cone, Factored, Goal, Model, Multipliers
from .rewriting import ROUNDING


class UnsupportedModelError(ValueError):
    """The model has a cone or a number that no route takes."""


@dataclass(eq=False)
class ConeData:
    """Minimise cost·v + offset, with constant − matrix·v in a product of cones.

    The rows are the equations, the inequalities, the second-order cones, n² entries by columns for
    each matrix of side n, and last the exponential cones of each `log_det`.
    """

    cost: Array
    matrix: Sparse
    constant: Array
    offset: float
    equations: int
    inequalities: int
    lengths: list[int]  # of the second-order cones
    sides: list[int]
    is_entry: Array  # whether each row is an entry of a square matrix
    is_symmetry: Array  # whether it is an equation that may only say that a matrix is Hermitian
    # For each cone, the map from its multiplier to CVXPY's rows.
    _layouts: list[Callable[[Array | Factored], Array]] = field(default_factory=list)
    _is_rounded: bool = False

    def model(self, row_name: Callable[[int], str], variable_name: Callable[[int], str]) -> Model:
        """With each `log_det` as the goal of a cone, and each Hermitian matrix as a complex one."""
        table, start = self._table(row_name), self.equations + self.inequalities
        rows, cones, cost = self._linear_rows(table), [], self.cost.copy()
        for length in self.lengths:
            name, block = row_name(start), table[start : (start := start + length)]
            # CVXPY writes ‖x‖² ≤ a·t with the rows t + a and t − a, in which the smaller is lost.
            if is_rotated := length > 2 and not (abs(block[[0]]) != abs(block[[1]])).nnz:
                block = sp.vstack(
                    [sp.csr_array([[0.5, -0.5], [1, 1]]) @ block[:2], block[2:]], "csr"
                )
            cones.append(Cone.second_order(name, block, is_rotated))
            self._layouts.append(partial(_second_order_dual, cones[-1].n, is_rotated))
        logs, explained = table[start + sum(side**2 for side in self.sides) :], 0
        uses = np.bincount(table.indices, minlength=table.shape[1])
        for side in self.sides:
            name, block = row_name(start), table[start : (start := start + side * side)]
            summands = _log_det_summands(block, side, logs, uses, self.cost)
            cells = np.arange(side * side).reshape(side, side)[(n := len(summands)) :, n:].ravel()
            cone = self._cone(name, side - n, block[cells] if n else block)
            self._layouts.append(partial(_matrix_dual, n, cone.n < side - n))
            cones.append(
                replace(cone, goal=Goal(None, -cost[summands[0]] * n / cone.n)) if n else cone
            )
            cost[summands], explained = 0, explained + 3 * n
        if logs.shape[0] and (cost.any() or logs.shape[0] != explained):
            raise UnsupportedModelError(
                "it takes logarithms and exponentials only as an objective that is a sum of log_det"
            )
        equal = np.arange(rows.shape[0]) < self.equations
        model = Model(cost, cones, rows[:, 1:], rows[:, [0]].toarray()[:, 0], equal, self.offset)
        return replace(
            model, row_name=row_name, variable_name=variable_name, is_rounded=self._is_rounded
        )

    def duals(self, multipliers: Multipliers) -> Array:
        """The model's multipliers, with an entry for each row of the standard form."""
        pairs = zip(self._layouts, multipliers.cones, strict=True)
        flat = np.concatenate([multipliers.rows, *(layout(dual) for layout, dual in pairs)])
        return np.pad(flat, (0, len(self.constant) - len(flat)))

    def _table(self, row_name: Callable[[int], str]) -> Sparse:
        """−[b, A]. A row with the limit +∞ becomes 0 ≥ 0, and one that no number meets 0 ≥ 1."""
        constant, matrix, is_finite = self.constant, self.matrix, np.isfinite(self.constant)
        position = np.arange(len(constant))
        is_wrong = np.isnan(constant) | (
            ~is_finite & (position >= self.equations + self.inequalities)
        )
        is_wrong[entry_rows(matrix)[~np.isfinite(matrix.data)]] = True
        if is_wrong.any() or not np.isfinite(self.cost).all():
            place = row_name(int(is_wrong.argmax())) if is_wrong.any() else "the objective"
            raise UnsupportedModelError(f"{place} has a NaN, or an infinity that is no row's limit")
        if not is_finite.all():
            is_void = (constant > 0) & (position >= self.equations)
            constant = np.where(is_finite, constant, is_void - 1.0)
            matrix = sp.diags_array(1.0 * is_finite) @ matrix
        table = -sp.hstack([sp.csr_array(constant[:, None]), sp.csr_array(matrix)], format="csr")
        table.eliminate_zeros()
        return table

    def _linear_rows(self, table: Sparse) -> Sparse:
        """With zeros for the equations M = Mᴴ that hold already, but for the rounding of M."""
        count = self.equations + self.inequalities
        rows = table[:count]
        if not (self.is_entry.any() and self.equations):
            return rows
        sizes = abs(table[self.is_entry]).max(axis=0).toarray().ravel()
        is_visible = abs(rows.data) > ROUNDING * sizes[rows.indices]
        kept = (np.bincount(entry_rows(rows), is_visible, count) > 0) | ~self.is_symmetry[:count]
        self._is_rounded |= bool(np.diff(rows.indptr)[~kept].any())
        return sp.csr_array(sp.diags_array(1.0 * kept) @ rows)

    def _cone(self, name: str, n: int, table: Sparse) -> Cone:
        """CVXPY constrains the symmetric part, and a Hermitian matrix as [[Re, −Im], [Im, Re]]."""
        cells, half = np.arange(n * n).reshape(n, n).T, n // 2
        transposed = table[cells.ravel()]
        total = table + transposed
        self._is_rounded |= bool(
            (total - table != transposed).nnz or (total - transposed != table).nnz
        )
        table = total / 2
        if n % 2 == 0 and n > 2:
            real, imaginary = table[cells[:half, :half].ravel()], table[cells[half:, :half].ravel()]
            pairs = [
                (real, table[cells[half:, half:].ravel()]),
                (imaginary, -table[cells[:half, half:].ravel()]),
            ]
            if not any(
                (abs(first - second) > ROUNDING * abs(first)).nnz for first, second in pairs
            ):
                self._is_rounded |= any((first != second).nnz for first, second in pairs)
                table, n = real + 1j * imaginary if imaginary.nnz else real, half
        rows, columns = np.divmod(entry_rows(table), n)
        return Cone(name, n, rows, columns, table.indices - 1, table.data).where(table.data != 0)


def _second_order_dual(n: int, is_rotated: bool, dual: Array | Factored) -> Array:
    """⟨[[t − u, xᵀ], [x, (t + u)·I]], Y⟩ = t·tr Y + u·(tr Y − 2·Y₀₀) + 2·x·Y[1:, 0].

    The rows are (t, u, x) if the cone is rotated, and otherwise (t, x) with u = 0.
    """
    index = np.arange(n)
    diagonal, column = dual[index, index], dual[index[1:], 0 * index[1:]]
    return np.hstack([diagonal.sum(), [diagonal[1:].sum() - diagonal[0]] * is_rotated, 2 * column])


def _matrix_dual(padding: int, is_folded: bool, dual: Array | Factored) -> Array:
    """By columns, in real form if it was folded, and below the rows that a `log_det` adds."""
    matrix = np.asarray(dual)
    if is_folded:
        matrix = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]) / 2
    return np.pad(matrix, (padding, 0)).ravel("F")


def _log_det_summands(table: Sparse, side: int, logs: Sparse, uses: Array, cost: Array) -> Array:
    """The variables tᵢ whose sum stands for log det S, or none if the cone is no `log_det`.

    It is one if it is [[D, Z], [Zᵀ, S]] for a triangular Z with the diagonal D, and tᵢ ≤ log Dᵢᵢ,
    and every tᵢ has the same negative cost. Column 0 of each table is its negated constant, and
    `uses` counts the entries in each column.
    """
    n, nothing = side // 2, np.zeros(0, int)
    if side % 2 or not logs.shape[0] or not (np.diff(logs.indptr) == 1).all():
        return nothing
    triples = logs.indices.reshape(-1, 3)
    is_ours = np.isin(triples[:, 2], table[np.arange(n) * (side + 1)].indices)
    if is_ours.sum() != n:
        return nothing
    (t, one, diagonal), cost = triples[is_ours].T, np.r_[0, cost]
    cells, (i, j) = np.arange(side * side).reshape(side, side), np.triu_indices(n)
    border = table[np.r_[cells[i, n + j], cells[n + j, i], cells.diagonal()[:n]]]
    outside = table.nnz - table[cells[n:, n:].ravel()].nnz
    if one.any() or outside != border.shape[0] or not (np.diff(border.indptr) == 1).all():
        return nothing
    z = border.indices[: len(i)]
    is_placed = np.array_equal(
        np.r_[border.indices[len(i) :], z[i == j]], np.r_[z, diagonal, diagonal]
    )
    is_private = (
        (uses[z] == 2 + 2 * (i == j)).all() and (uses[t] == 1).all() and z.all() and t.all()
    )
    is_goal = (cost[t] == cost[t[0]]).all() and cost[t[0]] < 0
    is_plain = (border.data == 1).all() and (logs.data.reshape(-1, 3) == [1, -1, 1]).all()
    return t - 1 if is_placed and is_private and is_goal and is_plain else nothing
