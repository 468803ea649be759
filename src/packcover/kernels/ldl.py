"""Sparse L·D·Lᴴ factorisation without pivoting, one supernode at a time.

This is the left-looking supernodal method of Ng and Peyton (SIAM J. Sci. Comput. 14, 1993), whose
large updates are matrix products. A supernode, or panel, is a range of columns with the same
pattern below the diagonal. SciPy's SuperLU can neither predict its fill nor reuse an analysis, and
CHOLMOD's supernodal code is under the GPL and takes no negative pivot.

`order[k]` is the k-th row to be eliminated, and `rank` is the inverse permutation. `lower` is L,
stored by columns and without its unit diagonal.
"""

from __future__ import annotations

import numpy as np

from . import Array
from .compile import kernel
from .csr import Csr

# An update with fewer multiplications than this is done by loops rather than by BLAS.
LEAST_PRODUCT = 2000


@kernel
def analyse(
    matrix: Csr, order: Array, rank: Array, ends: Array, rows: Array, limit: int
) -> tuple[Array, Array]:
    """Factorise symbolically: return the elimination tree's parents and the lengths of L's rows.

    For every entry (k, j) of L, ends[j] is incremented, and if `rows` is not empty then k is first
    written to rows[ends[j]]. So one call from zeros counts L's columns, and another from the
    columns' starts lists their patterns. The analysis stops once L has more than `limit` entries.
    """
    (starts, columns, _), n, total = matrix, len(order), 0
    parent, seen, widths = np.full(n, -1, np.int32), np.full(n, -1, np.int32), np.zeros(n, np.int64)
    for k in range(n):
        seen[k] = k
        for at in range(starts[order[k]], starts[order[k] + 1]):
            node = rank[columns[at]]
            while node < k and seen[node] != k:
                if parent[node] < 0:
                    parent[node] = k
                if len(rows):
                    rows[ends[node]] = k
                ends[node] += 1
                widths[k] += 1
                seen[node] = k
                node = parent[node]
        total += widths[k]
        if total > limit:
            break
    return parent, widths


@kernel
def factorise(matrix: Csr, order: Array, rank: Array, cuts: Array, lower: Csr) -> Array:
    """Factorise numerically: fill in the values of `lower`, and return the diagonal of D.

    Panel k has the columns cuts[k]:cuts[k + 1]. Each is assembled densely from the matrix, updated
    by the earlier panels that reach it, and then factorised.
    """
    (starts, columns, values), (first, rows, entries), n = matrix, lower, len(order)
    pivots, place, end = np.zeros(n), np.zeros(n, np.uint32), np.zeros(n, np.int64)
    # A finished panel is known by its first column. It sits in the linked list (waiting, behind) of
    # the next column that it has to update. `end` is one past its last column, and `left` counts
    # its rows that are still to be used.
    waiting, behind, left = np.full(n, -1), np.full(n, -1), np.zeros(n, np.int64)
    for index in range(len(cuts) - 1):
        low, high = cuts[index], cuts[index + 1]
        height = first[low + 1] - first[low] + 1
        panel = np.zeros((high - low, height), values.dtype)
        place[low] = 0
        for i in range(1, height):
            place[rows[first[low] + i - 1]] = i
        for j in range(low, high):
            for at in range(starts[order[j]], starts[order[j] + 1]):
                if rank[columns[at]] >= j:
                    panel[j - low, place[rank[columns[at]]]] += np.conj(values[at])
            while waiting[j] >= 0:
                source = waiting[j]
                waiting[j], stop = behind[source], first[end[source]]
                remaining = rows[stop - left[source] : stop]
                left[source] -= _update(
                    panel, place, remaining, high, source, end[source], lower, pivots
                )
                if left[source]:
                    row = rows[stop - left[source]]
                    behind[source], waiting[row] = waiting[row], source
        for j in range(high - low):
            column = panel[j, j:]
            for k in range(j):
                earlier, gain = panel[k, j:], np.conj(panel[k, j]) * pivots[low + k]
                for i in range(len(column)):
                    column[i] -= gain * earlier[i]
            pivots[low + j] = pivot = column[0].real
            for i in range(1, len(column)):
                column[i] = entries[first[low + j] + i - 1] = column[i] * (1 / pivot)
        end[low], left[low] = high, first[high] - first[high - 1]
        if left[low]:
            row = rows[first[high - 1]]
            behind[low], waiting[row] = waiting[row], low
    return pivots


@kernel
def _update(
    panel: Array, place: Array, rows: Array, high: int, start: int, stop: int, lower: Csr, d: Array
) -> int:
    """Subtract from `panel` the contribution L·D·Lᴴ of the finished columns start:stop.

    `rows` are the trailing row indices of those columns, `place` maps a row to its position in the
    panel, and `d` is D's diagonal. Returns how many of `rows` are columns of the panel, that is,
    are below `high`.
    """
    (first, _, entries), length, count = lower, len(rows), 1
    while count < length and rows[count] < high:
        count += 1
    if stop - start == 1 or (stop - start) * count * length < LEAST_PRODUCT:
        for j in range(start, stop):
            column = entries[first[j + 1] - length : first[j + 1]]
            for a in range(count):
                target, gain = panel[place[rows[a]]], np.conj(column[a]) * d[j]
                for b in range(np.uint64(a), np.uint64(length)):
                    target[place[rows[b]]] -= gain * column[b]
        return count
    block = np.empty((stop - start, length), panel.dtype)
    gains = np.empty((count, stop - start), panel.dtype)
    for j in range(start, stop):
        column = entries[first[j + 1] - length : first[j + 1]]
        for b in range(length):
            block[j - start, b] = column[b]
        for a in range(count):
            gains[a, j - start] = np.conj(column[a]) * d[j]
    product = np.dot(gains, block)
    for a in range(count):
        target, sums = panel[place[rows[a]]], product[a]
        for b in range(np.uint64(a), np.uint64(length)):
            target[place[rows[b]]] -= sums[b]
    return count


@kernel
def gross_product(lower: Csr, pivots: Array, vector: Array) -> Array:
    """Return |L|·|D|·|L|ᵀ·vector, the product that bounds the factorisation's rounding error."""
    (first, rows, entries), result = lower, np.zeros(len(vector))
    for j in range(len(vector)):
        total = vector[j]
        for at in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            total += abs(entries[at]) * vector[rows[at]]
        total *= abs(pivots[j])
        result[j] += total
        for at in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            result[rows[at]] += abs(entries[at]) * total
    return result
