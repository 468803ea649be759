"""CVXPY's standard form, b − A·v in a product of cones, as a model; and the duals back again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, Sparse, entry_rows
from ...model.conic import Cone, Goal, Model, Multipliers
from ...recognition.errors import NotPositiveError
from ...recognition.rewriting import ROUNDING


@dataclass(eq=False)
class ConeData:
    """The rows are equations, inequalities, and then n² for each matrix, by columns.

    Any rows after those are the exponential cones of each `log_det`.
    """

    cost: Array
    matrix: Sparse
    constant: Array
    offset: float
    equations: int
    inequalities: int
    sides: list[int]
    in_matrices: Array  # whether each row is an entry of a matrix
    doubtful: Array  # and whether it is an equation that may be nothing but rounding
    _folded: list[bool] = field(default_factory=list)
    _padding: list[int] = field(default_factory=list)  # the rows that a log_det put before each
    _is_rounded: bool = False

    def model(self, row_name: Callable[[int], str], variable_name: Callable[[int], str]) -> Model:
        start = count = self.equations + self.inequalities
        table = self._table(row_name)
        cones, cost, logs = (
            [],
            self.cost.copy(),
            table[count + sum(side**2 for side in self.sides) :],
        )
        uses = np.bincount(table.indices, minlength=table.shape[1])
        for side in self.sides:
            name, own = row_name(start), table[start : (start := start + side * side)]
            summands = _log_det_summands(own, side, logs, uses, self.cost)
            self._padding.append(half := len(summands))
            cells = np.arange(side * side).reshape(side, side)[half:, half:].ravel()
            cones.append(self._cone(name, side - half, own[cells] if half else own))
            if half:
                goal = Goal(None, -self.cost[summands[0]] * half / cones[-1].n)
                cones[-1], cost[summands] = replace(cones[-1], goal=goal), 0
        if logs.shape[0] and (cost.any() or logs.shape[0] != 3 * sum(self._padding)):
            raise NotPositiveError(
                "it has logarithms or exponentials, beyond a sum of log_det as the objective"
            )
        rows = table[:count]
        if self.in_matrices.any() and self.equations:  # some only say that a matrix is Hermitian
            sizes = abs(table[self.in_matrices]).max(axis=0).toarray().ravel()
            is_visible = abs(rows.data) > ROUNDING * sizes[rows.indices]
            real = np.bincount(entry_rows(rows), is_visible, count)
            kept = (real > 0) | ~self.doubtful[:count]
            self._is_rounded |= bool(np.diff(rows.indptr)[~kept].any())
            rows = sp.csr_array(sp.diags_array(1.0 * kept) @ rows)
        equal = np.arange(count) < self.equations
        return Model(
            cost,
            cones,
            rows[:, 1:],
            rows[:, [0]].toarray()[:, 0],
            equal,
            self.offset,
            False,
            row_name,
            variable_name,
            is_rounded=self._is_rounded,
        )

    def _table(self, row_name: Callable[[int], str]) -> Sparse:
        """−[b, A]. A row with the limit +∞ becomes 0 ≥ 0, and one that no number meets 0 ≥ 1."""
        constant, matrix, is_finite = self.constant, self.matrix, np.isfinite(self.constant)
        is_wrong = np.isnan(constant)
        is_wrong[self.equations + self.inequalities :] |= ~is_finite[
            self.equations + self.inequalities :
        ]
        is_wrong[entry_rows(matrix)[~np.isfinite(matrix.data)]] = True
        if is_wrong.any() or not np.isfinite(self.cost).all():
            place = row_name(int(is_wrong.argmax())) if is_wrong.any() else "the objective"
            raise ValueError(f"{place} has a NaN, or an infinity that is not the limit of a row")
        if not is_finite.all():
            is_void = (constant > 0) & (np.arange(len(constant)) >= self.equations)
            constant = np.where(is_finite, constant, is_void - 1.0)
            matrix = sp.diags_array(1.0 * is_finite) @ matrix
        table = -sp.hstack([sp.csr_array(constant[:, None]), sp.csr_array(matrix)], format="csr")
        table.eliminate_zeros()
        return table

    def _cone(self, name: str, n: int, table: Sparse) -> Cone:
        """CVXPY constrains the symmetric part, and a Hermitian matrix as [[Re, −Im], [Im, Re]]."""
        cells = np.arange(n * n).reshape(n, n).T
        turned = table[cells.ravel()]
        total = table + turned
        self._is_rounded |= bool((total - table != turned).nnz or (total - turned != table).nnz)
        table = total / 2
        half = n // 2
        folds = n % 2 == 0 and n > 2
        if folds:
            real, imaginary = table[cells[:half, :half].ravel()], table[cells[half:, :half].ravel()]
            pairs = [
                (real, table[cells[half:, half:].ravel()]),
                (imaginary, -table[cells[:half, half:].ravel()]),
            ]
            folds = all(_same(*pair) for pair in pairs)
            self._is_rounded |= folds and any((first != second).nnz for first, second in pairs)
        self._folded.append(folds)
        if folds:
            table, n = real + 1j * imaginary if imaginary.nnz else real, half
        rows, columns = np.divmod(entry_rows(table), n)
        return Cone(name, n, rows, columns, table.indices - 1, table.data).where(table.data != 0)

    def duals(self, multipliers: Multipliers) -> Array:
        matrices = [
            np.block([[dual.real, -dual.imag], [dual.imag, dual.real]]) / 2 if folded else dual
            for dual, folded in zip(map(np.asarray, multipliers.cones), self._folded, strict=True)
        ]
        pairs = zip(matrices, self._padding, strict=True)
        flat = np.concatenate(
            [multipliers.rows, *(np.pad(own, (k, 0)).ravel("F") for own, k in pairs)]
        )
        return np.pad(flat, (0, len(self.constant) - len(flat)))


def _log_det_summands(table: Sparse, side: int, logs: Sparse, uses: Array, cost: Array) -> Array:
    """The variables tᵢ whose sum stands for log det S, or none if the cone is no `log_det`.

    It is one if it is [[D, Z], [Zᵀ, S]] for a triangular Z with the diagonal D, and tᵢ ≤ log Dᵢᵢ,
    and every tᵢ has the same negative cost. Column 0 of each table is its negated constant.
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
    border = np.r_[cells[i, n + j], cells[n + j, i], cells.diagonal()[:n]]
    own, outside = table[border], table.nnz - table[cells[n:, n:].ravel()].nnz
    if one.any() or outside != len(border) or not (np.diff(own.indptr) == 1).all():
        return nothing
    z = own.indices[: len(i)]
    is_placed = (
        np.array_equal(own.indices[len(i) :], np.r_[z, diagonal]) and (z[i == j] == diagonal).all()
    )
    is_private = (
        (uses[z] == 2 + 2 * (i == j)).all() and (uses[t] == 1).all() and z.all() and t.all()
    )
    is_goal = (cost[t] == cost[t[0]]).all() and cost[t[0]] < 0
    is_plain = (own.data == 1).all() and (logs.data.reshape(-1, 3) == [1, -1, 1]).all()
    return t - 1 if is_placed and is_private and is_goal and is_plain else nothing


def _same(first: Sparse, second: Sparse) -> bool:
    return not (abs(first - second) > ROUNDING * abs(first)).nnz
