"""Anderson's acceleration of a fixed-point iteration w ← g(w).

With the residual r = g(w) − w, and the differences ΔG and ΔR between successive iterations, the
next point is g − ΔG·γ for the γ that minimises ‖r − ΔR·γ‖ (Walker and Ni, SIAM J. Numer. Anal. 49,
2011).
"""

from __future__ import annotations

import numpy as np

from ...linalg.arrays import Array
from ...linalg.dense import matmul
from ...linalg.rounding import TINY

# The number of differences that are kept.
MEMORY = 10
# γ solves (H + RIDGE·diag(H) + RIDGE·‖r‖²·I)·γ = ΔRᵀ·r, where H = ΔRᵀ·ΔR. The second ridge
# bounds γ where r hardly changes.
RIDGE = 1e-5
# An extrapolation is undone if it multiplies ‖r‖ by more than this.
GROWTH = 1.5


class Anderson:
    """The history of one map g, in the precision of the vector `like`."""

    def __init__(self, like: Array) -> None:
        self._images, self._residuals = np.empty((2, MEMORY, len(like)), like.dtype)
        self._gram, self._count = np.zeros((MEMORY, MEMORY)), 0
        self._last: tuple[Array, Array] | None = None
        self.norm = np.inf  # of the last residual that was accepted

    @property
    def has_undone(self) -> bool:
        """Whether the last step discarded its point."""
        return self._last is None

    def note_shift(self) -> None:
        """A constant has been added to g. The differences so far remain valid."""
        self._last = None

    def step(self, point: Array, residual: Array) -> Array:
        """The next point, given that g(point) = point + residual."""
        image: Array = point + residual
        last = self._last
        norm = float(np.sqrt(np.einsum("i,i", residual, residual)))
        if not np.isfinite(norm):
            raise np.linalg.LinAlgError("the iteration has overflowed")
        if last is not None and self._count and norm > GROWTH * self.norm:
            self._count, self._last = 0, None
            return last[0]
        self._last, self.norm = (image, residual), norm
        if last is None:
            return image
        newest, self._count = self._count % MEMORY, self._count + 1
        np.subtract(image, last[0], out=self._images[newest])
        np.subtract(residual, last[1], out=self._residuals[newest])
        used = slice(min(self._count, MEMORY))
        changes, gram = self._residuals[used], self._gram[used, used]
        gram[newest] = gram[:, newest] = matmul(changes, changes[newest])
        ridge = np.diag(RIDGE * (gram.diagonal() + norm**2) + TINY)
        weights = np.linalg.solve(gram + ridge, matmul(changes, residual))
        return np.asarray(image - matmul(self._images[used].T, weights.astype(image.dtype)))
