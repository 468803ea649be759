"""CVXPY's standard form, b − A·v in a product of cones, as a model; and the duals back again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, entry_rows
from .model import Cone, Model, Multipliers
from .rewriting import ROUNDING


@dataclass(eq=False)
class ConeData:
    """The rows are equations, inequalities, and then n² for each matrix, by columns."""

    cost: Array
    matrix: Sparse
    constant: Array
    offset: float
    equations: int
    inequalities: int
    sides: list[int]
    in_matrices: Array  # whether each row is an entry of a matrix
    _folded: list[bool] = field(default_factory=list)
    _is_rounded: bool = False

    def model(self, row_name: Callable[[int], str], variable_name: Callable[[int], str]) -> Model:
        table = -sp.hstack([sp.csr_array(self.constant[:, None]), self.matrix], format="csr")
        table.eliminate_zeros()
        start = count = self.equations + self.inequalities
        cones = []
        for side in self.sides:
            name = row_name(start)
            cones.append(self._cone(name, side, table[start : (start := start + side * side)]))
        rows = table[:count]
        if self.in_matrices.any() and self.equations:  # some only say that a matrix is Hermitian
            sizes = abs(table[self.in_matrices]).max(axis=0).toarray().ravel()
            is_visible = abs(rows.data) > ROUNDING * sizes[rows.indices]
            real = np.bincount(entry_rows(rows), is_visible, count)
            kept = (real > 0) | (np.arange(count) >= self.equations)
            self._is_rounded |= bool(np.diff(rows.indptr)[~kept].any())
            rows = sp.csr_array(sp.diags_array(1.0 * kept) @ rows)
        equal = np.arange(count) < self.equations
        return Model(
            self.cost,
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
            for dual, folded in zip(multipliers.cones, self._folded, strict=True)
        ]
        return np.concatenate([multipliers.rows, *(matrix.ravel("F") for matrix in matrices)])


def _same(first: Sparse, second: Sparse) -> bool:
    sizes = abs(first).max(axis=0).toarray().ravel()
    difference = first - second
    return bool((abs(difference.data) <= ROUNDING * sizes[difference.indices]).all())
