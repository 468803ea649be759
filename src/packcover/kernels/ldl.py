"""Sparse L·D·Lᴴ without pivoting, a panel of like columns at a time.

That is the left-looking supernodal method of Ng and Peyton (SIAM J. Sci. Comput. 14, 1993), whose
large updates are matrix products. SciPy's SuperLU can neither predict its fill nor reuse an
analysis, and CHOLMOD's supernodal code is under the GPL and takes no negative pivot.
`order[k]` is the k-th row to be eliminated and `rank` the inverse permutation. L is stored by
columns, without its diagonal.
"""

from __future__ import annotations

import numpy as np

from . import Array
from .compile import kernel
from .csr import Csr

# An update of fewer multiplications, or from one column, is not worth a call to BLAS.
LEAST_PRODUCT = 2000


@kernel
def analyse(
    matrix: Csr, order: Array, rank: Array, ends: Array, rows: Array, limit: int
) -> tuple[Array, Array]:
    """Each node's parent and the lengths of L's rows; it gives up past `limit` entries.

    Each entry advances its column's place in `ends`, and is listed there in `rows` if that has any.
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
    """Fill in the entries of `lower`, and return the pivots. `cuts` bound the panels."""
    (starts, columns, values), (first, rows, entries), n = matrix, lower, len(order)
    pivots, place, end = np.zeros(n), np.zeros(n, np.uint32), np.zeros(n, np.int64)
    # Each finished panel waits at the next row that it has yet to update, and `end` is its last.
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
                own = rows[stop - left[source] : stop]
                left[source] -= _update(panel, place, own, high, source, end[source], lower, pivots)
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
    panel: Array, place: Array, own: Array, high: int, start: int, stop: int, lower: Csr, d: Array
) -> int:
    """Subtract what the columns start to stop give, on their last rows `own`.

    Returns how many of those rows are the panel's columns, which end at `high`.
    """
    (first, _, entries), length, count = lower, len(own), 1
    while count < length and own[count] < high:
        count += 1
    if stop - start == 1 or (stop - start) * count * length < LEAST_PRODUCT:
        for j in range(start, stop):
            column = entries[first[j + 1] - length : first[j + 1]]
            for a in range(count):
                target, gain = panel[place[own[a]]], np.conj(column[a]) * d[j]
                for b in range(np.uint64(a), np.uint64(length)):
                    target[place[own[b]]] -= gain * column[b]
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
        target, sums = panel[place[own[a]]], product[a]
        for b in range(np.uint64(a), np.uint64(length)):
            target[place[own[b]]] -= sums[b]
    return count


@kernel
def gross_product(lower: Csr, pivots: Array, vector: Array) -> Array:
    """|L|·|D|·|L|ᴴ · vector."""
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
