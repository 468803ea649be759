"""The Schur complement of an interior method, for sparse rows on a stack of matrices."""

from __future__ import annotations

import numpy as np

from . import Array
from .compile import ordered_kernel

# X·(A·W) is formed whole, by BLAS, if more than one in so many of its entries is needed.
WHOLE_PRODUCT = 24


@ordered_kernel
def add_schur(
    out: Array,
    x: Array,
    w: Array,
    blocks: tuple[Array, Array],
    rows: tuple[Array, Array, Array],
    entries: tuple[Array, Array],
    cells: tuple[Array, Array],
) -> None:
    """Add ⟨Aᵢ, X·Aⱼ·W⟩ for each block to the upper triangle of `out`.

    `blocks` has where each block's rows and cells start. `rows` has each row's index in `out`,
    where its entries start, and how many of its block's cells it and the later rows use. An entry
    is a cell's position in its block and a coefficient. See Fujisawa, Kojima and Nakata, Exploiting
    sparsity in primal-dual interior-point methods, Math. Program. 79 (1997).
    """
    (row_starts, cell_starts), (index, entry_starts, needed) = blocks, rows
    (positions, values), n = entries, x.shape[1]
    slot, support = np.full(n, -1), np.empty(n, np.int64)
    left, right, image = np.empty((n, n)), np.empty((n, n)), np.empty(needed.max())
    for block in range(len(x)):
        first, second = cells[0][cell_starts[block] :], cells[1][cell_starts[block] :]
        for j in range(row_starts[block], row_starts[block + 1]):
            # The nonzero rows of Aⱼ·W go to `right`, and the same rows of X to `left`.
            count = 0
            for entry in range(entry_starts[j], entry_starts[j + 1]):
                a, b, half = first[positions[entry]], second[positions[entry]], values[entry] / 2
                for _ in range(2):
                    if slot[a] < 0:
                        slot[a], support[count] = count, a
                        for k in range(n):
                            left[count, k], right[count, k] = x[block, a, k], 0.0
                        count += 1
                    target, source = right[slot[a]], w[block, b]
                    for k in range(n):
                        target[k] += half * source[k]
                    a, b = b, a
            # Twice the cells of sym(X·Aⱼ·W).
            if count > 2 and needed[j] * WHOLE_PRODUCT > n * n:
                whole = np.dot(left[:count].T, right[:count])
                for c in range(needed[j]):
                    image[c] = whole[first[c], second[c]] + whole[second[c], first[c]]
            else:
                for c in range(needed[j]):
                    image[c] = 0.0
                for t in range(count):
                    u, v = left[t], right[t]
                    for c in range(needed[j]):
                        image[c] += u[first[c]] * v[second[c]] + u[second[c]] * v[first[c]]
            for t in range(count):
                slot[support[t]] = -1
            for i in range(j, row_starts[block + 1]):
                total = 0.0
                for entry in range(entry_starts[i], entry_starts[i + 1]):
                    total += values[entry] * image[positions[entry]]
                out[min(index[i], index[j]), max(index[i], index[j])] += total / 2
