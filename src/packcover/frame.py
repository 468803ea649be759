"""How a problem's values and variables read in the terms of the file or model that it came from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .linalg.arrays import Array


@dataclass(frozen=True, eq=False)
class Frame:
    """The source's objective is gain · value + offset, and its variables are shift + signs · x.

    Where the source has μ as a variable, it stands at `mu_index` of the source's variables.
    """

    gain: float = 1.0
    offset: float = 0.0
    shift: Array | None = None
    signs: Array | None = None
    mu_index: int | None = None

    def value(self, value: float) -> float:
        return self.gain * value + self.offset

    def inner_value(self, value: float) -> float:
        return (value - self.offset) / self.gain

    def bounds(self, lower: float, upper: float) -> tuple[float, float]:
        ends = self.value(lower), self.value(upper)
        return ends if self.gain > 0 else (ends[1], ends[0])

    def inner_bounds(self, lower: float, upper: float) -> tuple[float, float]:
        ends = self.inner_value(lower), self.inner_value(upper)
        return ends if self.gain > 0 else (ends[1], ends[0])

    def point(self, x: Array, value: float, round_up: bool) -> Array:
        """x in the source's terms; the shift is rounded towards the feasible side."""
        if self.shift is not None:
            start = self.shift if self.signs is None else self.shift * self.signs
            moved = start + x
            wrong = moved - start < x if round_up else moved - start > x
            x = np.where(wrong, np.nextafter(moved, np.inf if round_up else -np.inf), moved)
        if self.signs is not None:
            x = x * self.signs
        return x if self.mu_index is None else np.insert(x, self.mu_index, value)

    def inner_point(self, x: Array) -> Array:
        if self.mu_index is not None:
            x = np.delete(x, self.mu_index)
        if self.shift is not None:
            x = x - self.shift
        return x if self.signs is None else x * self.signs
