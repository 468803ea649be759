"""The limited-memory BFGS direction, restricted to the variables that are free to move."""

from __future__ import annotations

import numpy as np

from ...linalg.arrays import Array
from ...linalg.dense import routine

# The pairs that are remembered. More of them save few evaluations, and cost more than they save.
MEMORY = 10


class Memory:
    """The last MEMORY steps s in d variables, and the changes y of the gradient along them."""

    def __init__(self, d: int) -> None:
        self._steps, self._changes = np.zeros((MEMORY, d)), np.zeros((MEMORY, d))
        self._order: list[int] = []  # rows, oldest first

    def __len__(self) -> int:
        """Return the number of pairs that are stored."""
        return len(self._order)

    def clear(self) -> None:
        """Forget all pairs."""
        self._order = []

    def remember(self, step: Array, change: Array) -> None:
        """Store a pair in place of the oldest, unless its curvature s·y is not positive."""
        if not step @ change > 0:
            return
        row = self._order.pop(0) if len(self._order) == MEMORY else len(self._order)
        self._steps[row], self._changes[row] = step, change
        self._order.append(row)

    def direction(self, gradient: Array, metric: Array, first_step: float) -> Array:
        """Return −H·gradient, where H is the L-BFGS approximation of the inverse Hessian.

        H starts from a multiple of diag(metric), so variables whose `metric` is 0 are fixed.
        Without any usable pair, H is first_step·diag(metric). The usual two-loop recursion is
        written as two triangular solves with the matrix of the sᵢ·yⱼ.
        """
        count = len(self._order)
        steps, changes = self._steps[:count] * (metric > 0), self._changes[:count]
        products = steps @ changes.T
        rows = [row for row in self._order if products[row, row] > 0]
        if not rows:
            return np.asarray(-first_step * metric * gradient)
        newest = changes[rows[-1]]
        scale = products[rows[-1], rows[-1]] / ((newest * metric) @ newest)
        products, solve = products.take(rows, 0).take(rows, 1), routine("trsv", "d")
        weights = np.zeros(count)
        weights[rows] = first = solve(products, (steps @ gradient)[rows])
        direction = scale * metric * (gradient - weights @ changes)
        right = products.diagonal() * first - (changes @ direction)[rows]
        weights[rows] = solve(products, right, trans=1)
        return np.asarray(-direction - weights @ steps)
