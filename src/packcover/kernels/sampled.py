"""Approximate Cholesky factorisation L·D·Lᵀ of a graph Laplacian plus a nonnegative diagonal.

Eliminating a node joins all its neighbours in a clique. In place of that clique this keeps a random
tree with the same expectation, so the factor is about as large as the graph. The method is Kyng and
Sachdeva's (FOCS 2016), with the sampling of Gao, Kyng and Spielman (arXiv:2303.00709, 2023).
Leaves, chains and the diagonal are eliminated exactly.
"""

from __future__ import annotations

import numpy as np

from . import Array
from .compile import ordered_kernel
from .csr import Csr

# The samples are k·GOLDEN modulo 1, which spread more evenly than random numbers do.
GOLDEN = 0.6180339887498949


@ordered_kernel
def factorise(matrix: Csr, excess: Array, lower: Csr, order: Array, pivots: Array) -> bool:
    """Fill in the factor `lower`, the elimination `order` and the `pivots` D.

    Returns False if `lower` is too short. It holds L by columns, in the order of elimination, with
    the matrix's original row indices. `excess` has the matrix's row sums, and is overwritten. Nodes
    are eliminated roughly by rising degree. A node's neighbours are sorted by weight, and each is
    joined to one heavier neighbour, drawn in proportion to weight.
    """
    (starts, columns, values), (first, rows, entries), n = matrix, lower, len(excess)
    # Edge e has the halves 2e and 2e + 1, each on the list of one end and pointing to the other.
    halves, weights = np.empty((len(columns), 2), np.int32), np.empty(len(columns) // 2)
    heads, degrees, count = np.full(n, -1, np.int32), np.zeros(n, np.int32), 0
    for node in range(n):
        for at in range(starts[node], starts[node + 1]):
            if columns[at] < node and values[at] < 0:
                weights[count // 2] = -values[at]
                for end, other in ((node, np.int64(columns[at])), (np.int64(columns[at]), node)):
                    halves[count, 0], halves[count, 1], heads[end] = other, heads[end], count
                    degrees[end], count = degrees[end] + 1, count + 1
    slots, links, sums = np.full(n, -1, np.int32), np.empty(n, np.int32), np.empty(n)
    left, totals, done, most, draw = np.arange(n), np.empty(n), 0, 1, 0.0
    while done < n:
        remaining, kept = n - done, 0
        for node in left[:remaining]:
            if degrees[node] > most:
                left[kept], kept = node, kept + 1
                continue
            half, size = heads[node], 0
            while half >= 0:  # parallel edges are merged, and a spent one has no weight
                other, weight = halves[half, 0], weights[half // 2]
                if weight > 0 and slots[other] < 0:
                    slots[other], links[size], sums[size], size = size, half, weight, size + 1
                elif weight > 0:
                    sums[slots[other]] += weight
                    weights[half // 2], degrees[other] = 0, degrees[other] - 1
                half = halves[half, 1]
            if first[done] + size > len(rows):
                return False
            ranked, total = np.argsort(sums[:size]), 0.0
            for k in range(size - 1, -1, -1):  # totals[k] is the weight of the heavier neighbours
                totals[k], total = total, total + sums[ranked[k]]
            order[done], pivots[done] = node, total + excess[node]
            for k in range(size):
                half, share = links[ranked[k]], sums[ranked[k]] / pivots[done]
                other = halves[half, 0]
                rows[first[done] + k], entries[first[done] + k], slots[other] = other, -share, -1
                excess[other] += share * excess[node]
                weights[half // 2] = share * totals[k]
                if k == size - 1:
                    degrees[other] -= 1
                    break
                draw, low, high = (draw + GOLDEN) % 1.0, k + 1, size - 1
                while low < high:
                    middle = (low + high) // 2
                    is_past = totals[middle] <= draw * totals[k]
                    low, high = (low, middle) if is_past else (middle + 1, high)
                partner = halves[links[ranked[low]], 0]
                halves[half ^ 1, 0], halves[half, 1], heads[partner] = partner, heads[partner], half
                degrees[partner] += 1
            first[done + 1], done = first[done] + size, done + 1
        if 8 * kept > 7 * remaining:
            most += 1 + most // 4
    return True
