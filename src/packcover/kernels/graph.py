"""Searches on the graph of a symmetric sparse pattern, given by its CSR indices."""

from __future__ import annotations

import numpy as np

from . import Array
from .compile import in_place_kernel, kernel


def widest_level(starts: Array, columns: Array, limit: int) -> int:
    """Return the most nodes of degree above 2 in one breadth-first level, but at most `limit`.

    A level is a separator, so this estimates the side of the dense block that a Cholesky factor
    would contain. Trees and chains are eliminated without fill, so hanging trees are peeled off
    first and nodes of degree 2 are not counted. The pattern must include the diagonal.
    """
    degree = np.diff(starts).astype(np.int32) - 1
    return _search(starts, columns, limit, degree, degree <= 1, np.empty_like(degree))


@in_place_kernel
def _search(
    starts: Array, columns: Array, limit: int, degree: Array, done: Array, queue: Array
) -> int:
    """Do the work of `widest_level`. `done` marks the leaves at first, and `queue` is scratch."""
    n, head, tail = len(degree), 0, 0
    for node in range(n):
        if done[node]:
            queue[tail] = node
            tail += 1
    while head < tail:
        for at in range(starts[queue[head]], starts[queue[head] + 1]):
            other = columns[at]
            degree[other] -= 1
            if degree[other] <= 1 and not done[other]:
                done[other] = True
                queue[tail] = other
                tail += 1
        head += 1
    widest = 0
    for root in range(n):
        if done[root]:
            continue
        done[root] = True
        queue[0] = root
        head, tail = 0, 1
        while head < tail:
            level_end, width = tail, 0
            for position in range(head, level_end):
                node = queue[position]
                width += degree[node] > 2
                if width >= limit:
                    return limit
                for at in range(starts[node], starts[node + 1]):
                    if not done[columns[at]]:
                        done[columns[at]] = True
                        queue[tail] = columns[at]
                        tail += 1
            head, widest = level_end, max(widest, width)
    return widest


@kernel
def colours(starts: Array, columns: Array) -> Array:
    """Return a greedy colouring: each node takes the least colour that no earlier neighbour has."""
    n = len(starts) - 1
    colour = np.full(n, -1, np.int32)
    taken = np.full(n + 1, -1, np.int32)
    for node in range(n):
        for at in range(starts[node], starts[node + 1]):
            if colour[columns[at]] >= 0:
                taken[colour[columns[at]]] = node
        least = 0
        while taken[least] == node:
            least += 1
        colour[node] = least
    return colour
