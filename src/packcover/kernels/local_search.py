"""Local search on graphs: dominated nodes, independent sets, colourings, cuts and bisections."""

from __future__ import annotations

import heapq

import numpy as np

from . import Array
from .compile import kernel
from .csr import Csr


@kernel
def undominated(adjacency: Csr, weights: Array) -> Array:
    """Return the mask of the nodes that are left when dominated ones are removed in turn.

    v is dominated by a neighbour u if weights[u] ≥ weights[v] and N[u] ⊆ N[v]. Nodes of weight 0
    are removed first. Each row's columns must ascend. A node u is examined again only after it has
    lost a neighbour, so that a long path takes linear time.
    """
    (starts, columns, _), kept = adjacency, weights > 0
    queue, is_queued = list(np.flatnonzero(kept)), kept.copy()
    for u in queue:
        around, is_queued[u] = columns[starts[u] : starts[u + 1]], False
        for v in around:
            covers = kept[u] and kept[v] and weights[u] >= weights[v]
            beside = columns[starts[v] : starts[v + 1]]
            for w in around:
                if not covers:
                    break
                if kept[w] and w != v:
                    covers = beside[min(np.searchsorted(beside, w), len(beside) - 1)] == w
            if covers:
                kept[v] = False
                queue.extend([np.int64(w) for w in beside if kept[w] and not is_queued[w]])
                is_queued[beside] = True
    return kept


@kernel
def independent_set(adjacency: Csr, weights: Array, order: Array, trials: Array) -> Array:
    """Return the mask of an independent set: greedy from the end of `order`, and then improved.

    Each node of `trials` enters if it weighs at least as much as its neighbours in the set, which
    leave. Such moves along a plateau free other nodes, and those enter at once.
    """
    (starts, columns, _), inside = adjacency, np.zeros(len(weights), np.bool_)
    blocking, pending = np.zeros(len(weights)), list(order)
    for trial in trials:
        pending.insert(0, trial)
        while pending:
            node = pending.pop()
            if inside[node] or blocking[node] > weights[node] * (1e-9 + (len(pending) == 0)):
                continue
            inside[node] = True
            for other in columns[starts[node] : starts[node + 1]]:
                blocking[other] += weights[node]
                if inside[other]:
                    inside[other] = False
                    for freed in columns[starts[other] : starts[other + 1]]:
                        blocking[freed] -= weights[other]
                        if blocking[freed] <= 1e-9 * weights[freed]:
                            pending.append(np.int64(freed))
    return inside


@kernel
def dsatur(adjacency: Csr, priorities: Array) -> Array:
    """Return Brélaz's colouring: the node that sees the most colours takes the least free one.

    Ties go to the greatest priority, and then to the first node.
    """
    (starts, columns, _), n = adjacency, len(priorities)
    colors, saturation, seen = np.full(n, -1), np.zeros(n, np.int64), {np.int64(-1)}
    heap = [(np.int64(0), -priorities[node], node) for node in range(n)]
    heapq.heapify(heap)
    while heap:
        node, color = heapq.heappop(heap)[2], 0
        if colors[node] < 0:
            while color * n + node in seen:
                color += 1
            colors[node] = color
            for other in columns[starts[node] : starts[node + 1]].astype(np.int64):
                if colors[other] < 0 and color * n + other not in seen:
                    seen.add(color * n + other)
                    saturation[other] += 1
                    heapq.heappush(heap, (-saturation[other], -priorities[other], other))
    return colors


@kernel
def without_last_color(
    adjacency: Csr, colors: Array, barred: Array, moves: Array, rng: np.random.Generator
) -> bool:
    """Try to recolour the nodes of the last colour in place, and return whether that worked.

    This is Blöchliger and Zufferey's PartialCol (Comput. Oper. Res. 35, 2008). An uncoloured node
    takes the colour that the fewest neighbours have. They lose it, and are barred from it a while.
    `moves` has the numbers of the moves to make, and barred[node, colour] is the first at which the
    node may take that colour again. After a failure, a call with the next moves goes on from there.
    """
    (starts, columns, _), count = adjacency, colors.max()
    waiting = [node for node in range(len(colors)) if colors[node] == count]
    clashes = np.zeros((len(colors), count + 1), np.int32)
    for node in range(len(colors)):
        for at in range(starts[node], starts[node + 1]):
            clashes[node, colors[columns[at]]] += 1
    for move in moves:
        least, position, color = np.inf, 0, 0
        for place, node in enumerate(waiting):
            for option in range(count):
                if clashes[node, option] < least and barred[node, option] <= move:
                    score = clashes[node, option] + rng.random()
                    if score < least:
                        least, position, color = score, place, option
        node = waiting.pop(position)
        colors[node] = color
        for other in columns[starts[node] : starts[node + 1]]:
            clashes[other, color] += 1
            if colors[other] == color:
                colors[other] = count
                waiting.append(int(np.int64(other)))
                barred[other, color] = move + 0.6 * len(waiting) + 10 * rng.random()
                for at in range(starts[other], starts[other + 1]):
                    clashes[columns[at], color] -= 1
        if len(waiting) == 0:
            break
    return len(waiting) == 0


@kernel
def anneal(
    adjacency: Csr,
    signs: Array,
    field: Array,
    temperatures: Array,
    least: float,
    rng: np.random.Generator,
) -> bool:
    """Make a Metropolis sweep at each temperature, towards a heavy cut; return whether any flipped.

    `signs` (±1) and `field` = adjacency·signs change in place. Flipping node i adds signsᵢ·fieldᵢ
    to the cut's weight. A gain counts from `least` on, and a flip whose probability is below e⁻¹²
    is not drawn.
    """
    (starts, columns, weights), moved = adjacency, False
    for temperature in temperatures:
        for node in range(len(signs)):
            gain = signs[node] * field[node]
            is_possible = gain > -12 * temperature and temperature > 0
            if gain > least or (is_possible and rng.random() < np.exp(gain / temperature)):
                signs[node], moved = -signs[node], True
                for at in range(starts[node], starts[node + 1]):
                    field[columns[at]] += 2 * weights[at] * signs[node]
    return moved


@kernel
def exchange(adjacency: Csr, signs: Array, gains: Array, least: float, patience: int) -> bool:
    """One pass of Fiduccia and Mattheyses on the bisection `signs` (±1); return whether it gained.

    `gains` = −signs∘(adjacency·signs) is what each node's move takes off the cut, and is used up.
    The pass moves the best unmoved node of the larger side, again and again, and returns to the
    best bisection that it met. It ends `patience` moves after that one. A gain counts from `least`.
    """
    (starts, columns, weights), n = adjacency, len(signs)
    heaps = [sorted([(-gains[k], k) for k in range(n) if signs[k] == s]) for s in (-1, 1)]
    moved, is_moved = [0][:0], np.zeros(n, np.bool_)  # an empty list that Numba can type
    excess, total, best, kept = signs.sum(), 0.0, 0.0, 0
    while len(moved) < kept + patience and heaps[0] and heaps[1]:
        side = int(excess > 0 if excess else heaps[1][0][0] < heaps[0][0][0])
        loss, node = heapq.heappop(heaps[side])
        if is_moved[node] or loss != -gains[node]:
            continue
        signs[node], is_moved[node] = -signs[node], True
        excess, total = excess + 2 * signs[node], total - loss
        moved.append(node)
        for at in range(starts[node], starts[node + 1]):
            other = int(np.int64(columns[at]))
            gains[other] -= 2 * weights[at] * signs[node] * signs[other]
            if not is_moved[other]:
                heapq.heappush(heaps[int(signs[other] > 0)], (-gains[other], other))
        if abs(excess) <= 1 and total > best + least:
            best, kept = total, len(moved)
    for node in moved[kept:]:
        signs[node] = -signs[node]
    return kept > 0
