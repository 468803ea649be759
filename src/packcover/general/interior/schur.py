"""The Schur complement Mᵢⱼ = ⟨Aᵢ, X·Aⱼ·W⟩, and the Newton system [[M, B], [Bᵀ, 0]]."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, Matrix, Sparse, densified, entry_rows, reciprocal, rescaled
from ...linalg.dense import matmul
from ...linalg.elimination import Orderings
from ...runtime import memory
from ..factorisation import factorised
from ..form import Form, Group
from .cones import Cone

# A group's part of M is the sparse product T·K·Tᵀ, where K pairs the cells of each block, if K has
# at most FEW_PAIRS + m²/PAIRS_PER_ENTRY entries. That needs no kernel, and can leave M sparse.
FEW_PAIRS, PAIRS_PER_ENTRY = 20_000, 16


class Schur:
    """What stays the same from one iteration to the next."""

    def __init__(self, form: Form, orderings: Orderings) -> None:
        self._form, self._orderings = form, orderings
        self._cells = [_Cells(form.on_cells[:, group.span], group) for group in form.groups]

    def solver(self, cones: Sequence[Cone]) -> Callable[[Array, Array], tuple[Array, Array]]:
        """(h, q) ↦ (dy, dz) with M·dy + B·dz = h and Bᵀ·dy = q.

        M is singular if a row has only free variables, so B·Θ·Bᵀ·dy = B·Θ·q is added to the first
        equation. Θ is diagonal, and such that no column of B outweighs the diagonal of M.
        """
        matrix, free = self._matrix(cones), self._form.on_free
        if not free.shape[1]:
            solve = factorised(matrix, self._orderings)
            return lambda h, q: (solve(h), q)
        diagonal = matrix.diagonal()
        typical = np.exp(np.log(diagonal[diagonal > 0]).mean()) if (diagonal > 0).any() else 1.0
        theta = reciprocal(free.power(2).T @ (1 / np.where(diagonal > 0, diagonal, typical)))
        solve = factorised(matrix + rescaled(free, columns=theta) @ free.T, self._orderings)
        memory.require(24.0 * np.prod(free.shape), f"eliminating {free.shape[1]} free variables")
        columns = solve(free.toarray())
        solve_free = factorised(free.T @ columns, self._orderings)

        def solve_both(h: Array, q: Array) -> tuple[Array, Array]:
            first = solve(h + free @ (theta * q))
            dz = solve_free(free.T @ first - q)
            return first - matmul(columns, dz), dz

        return solve_both

    def _matrix(self, cones: Sequence[Cone]) -> Matrix:
        """M: sparse, or dense and right on and above its diagonal."""
        m, parts = self._form.program.m, list(zip(self._cells, cones, strict=True))
        matrix = sp.csr_array((m, m))
        for cells, cone in parts:
            if cells.has_few_pairs:
                matrix += cells.sparse_part(cone.y.ravel(), cone.w.ravel())
        if all(cells.has_few_pairs and cells.group.vectors is None for cells in self._cells):
            return matrix
        memory.require(24.0 * m**2, f"the interior method, with {m} rows,")
        dense = matrix.toarray()
        for cells, cone in parts:
            if not cells.has_few_pairs:
                cells.add_by_kernel(dense, cone.y, cone.w)
            if cells.group.vectors is not None:
                dense += cells.forms_part(cone.y, cone.w)
        return dense


class _Cells:
    """The rows on one group, as a `table` of coefficients on the cells X[block, first, second]."""

    def __init__(self, rows: Sparse, group: Group) -> None:
        self.group, self._n = group, 1 if len(group.shape) == 1 else group.shape[-1]
        n, m = self._n, rows.shape[0]
        used, position = np.unique(rows.indices, return_inverse=True)
        block, (first, second) = used // n**2, np.divmod(used % n**2, n)
        upper = np.flatnonzero(first <= second)
        table = sp.csr_array((rows.data, position, rows.indptr), (m, len(used)))
        self._table = rescaled(table, columns=1.0 + (first != second))[:, upper]
        self._block, self._first, self._second = block[upper], first[upper], second[upper]
        counts = np.bincount(self._block)
        self.has_few_pairs = n == 1 or counts @ counts <= FEW_PAIRS + m**2 / PAIRS_PER_ENTRY
        if self.has_few_pairs:
            members = sp.csr_array(
                (np.ones(len(upper)), (np.arange(len(upper)), self._block)),
                (len(upper), len(counts)),
            )
            self._pairs = sp.csr_array(members @ members.T)
        else:
            self._layout = self._kernel_layout()

    def sparse_part(self, x: Array, w: Array) -> Sparse:
        """T·K·Tᵀ, where K = ⟨sym(eₐ·eᵦᵀ), X·sym(e꜀·e_dᵀ)·W⟩ for cells (a, b) and (c, d)."""
        pairs, n = self._pairs, self._n
        left, right, base = entry_rows(pairs), pairs.indices, self._block * n**2
        a, b = ((base + n * end)[left] for end in (self._first, self._second))
        c, d = self._first[right], self._second[right]
        ac, ad, bc, bd = a + c, a + d, b + c, b + d
        pairs.data = (x[ac] * w[bd] + x[ad] * w[bc] + x[bc] * w[ad] + x[bd] * w[ac]) / 4
        return sp.csr_array(self._table @ pairs @ self._table.T)

    def _kernel_layout(self) -> Any:
        """For `kernels.schur`. In each block the longest rows go first, and the cells are sorted by
        the last row that uses them, so that each row and the later ones need a prefix of them."""
        table, m = self._table, self._table.shape[0]
        keys = self._block[table.indices] * m + entry_rows(table)
        keys, row_of, lengths = np.unique(keys, return_inverse=True, return_counts=True)
        rows = np.lexsort((-lengths, keys // m))
        row_of, last = np.argsort(rows)[row_of], np.zeros(len(self._block), np.int64)
        np.maximum.at(last, table.indices, row_of)
        cells, blocks = np.lexsort((-last, self._block)), np.arange(self._block.max() + 2)
        row_starts, cell_starts = (np.searchsorted(of, blocks) for of in (keys // m, self._block))
        positions = np.argsort(cells) - cell_starts[self._block]
        done = np.r_[0, np.cumsum(np.bincount(last, minlength=len(rows)))[:-1]]
        needed = cell_starts[keys[rows] // m + 1] - done
        entries = np.argsort(row_of, kind="stable")
        return (
            (row_starts, cell_starts),
            (keys[rows] % m, np.r_[0, np.cumsum(lengths[rows])].astype(np.uint64), needed),
            (positions[table.indices][entries].astype(np.uint32), table.data[entries]),
            (self._first[cells].astype(np.uint32), self._second[cells].astype(np.uint32)),
        )

    def add_by_kernel(self, out: Array, x: Array, w: Array) -> None:
        from ...kernels import schur

        n, count = self._n, self._block.max() + 1
        x, w = (np.ascontiguousarray(array).reshape(-1, n, n)[:count] for array in (x, w))
        schur.add_schur(out, x, w, *self._layout)

    def forms_part(self, x: Array, w: Array) -> Array:
        """With ⟨u·uᵀ, X·v·vᵀ·W⟩ = (uᵀXv)·(uᵀWv) between forms, and likewise with the cells."""
        vectors, on_vectors = self.group.vectors, self.group.on_vectors
        assert vectors is not None
        count = len(vectors)
        memory.require(32.0 * count * (count + len(self._first)), f"{count} quadratic forms")
        left, right, a, b = matmul(x, vectors.T), matmul(w, vectors.T), self._first, self._second
        half = on_vectors @ (matmul(vectors, left) * matmul(vectors, right) / 2)
        half += self._table @ (left[a] * right[b] + left[b] * right[a]) / 2
        half = densified(on_vectors @ half.T)
        return np.asarray(half + half.T)
