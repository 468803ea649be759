"""How a problem's values and variables read in the terms of the file or model that it came from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import EPSILON, Array, Sparse


@dataclass(frozen=True, eq=False)
class Frame:
    """The map from a positive problem in x ≥ 0 to its source, a model in free variables v.

    The source's objective is gain·value + offset, and its variables are v = shift + signs·x. The
    fields are stored under these names in `.npz` files.
    """

    gain: float = 1.0
    offset: float = 0.0
    shift: Array | None = None
    signs: Array | None = None
    # If the source has the objective μ, or 1/μ, as a variable: its position in v, and its sign.
    mu_index: int | None = None
    mu_sign: float = 1.0
    # Whether x ends in a variable that the source does not have. Its terms are constants; it is 1.
    has_constant: bool = False
    # An equation budget·x = 1 of which the problem has only one half. x is moved onto the equation,
    # and stays under its caps, which are `room`.
    budget: Array | None = None
    room: Array | None = None
    # Whether the source is this problem's dual, so that infeasible and unbounded change places.
    is_dual: bool = False
    # Whether restating the source rounded any of its numbers.
    is_rounded: bool = False
    # If some of the source's variables were eliminated, v holds only those that are `kept`. All of
    # them, with −1 appended, are then expansion·(v, −1).
    expansion: Sparse | None = None
    kept: Array | None = None

    def inner_value(self, value: float) -> float:
        """The problem's objective, where the source's has this value."""
        return (value - self.offset) / self.gain

    def bounds(self, lower: float, upper: float, shifted: float = 0.0) -> tuple[float, float]:
        """The source's bounds from the problem's, widened by their rounding error.

        That is at most 4·ε·(|offset| + |gain|·shifted + |bound|), where `shifted` is Σ|cᵢ·shiftᵢ|.
        """
        ends = (lower, upper) if self.gain > 0 else (upper, lower)
        lower, upper = self.gain * ends[0], self.gain * ends[1]
        if abs(self.gain) == 1 and self.offset == shifted == 0:
            return lower + 0.0, upper + 0.0
        fixed = abs(self.offset) + abs(self.gain) * shifted
        below, above = (4 * EPSILON * (fixed + min(abs(end), 1e308)) for end in (lower, upper))
        return lower + self.offset - below, upper + self.offset + above

    def inner_bounds(self, lower: float, upper: float) -> tuple[float, float]:
        """The problem's bounds from the source's."""
        ends = self.inner_value(lower), self.inner_value(upper)
        return ends if self.gain > 0 else (ends[1], ends[0])

    def length(self, d: int) -> int:
        """The number of the source's variables, if the problem has d."""
        if self.expansion is not None:
            return int(self.expansion.shape[0]) - 1
        return d - self.has_constant + (self.mu_index is not None)

    def point(self, x: Array, value: float, round_up: bool) -> Array:
        """The source's variables, where the problem's are x and its objective has this value.

        Adding the shift rounds, upwards in x if `round_up` and else downwards, to stay feasible.
        """
        x = x[: len(x) - self.has_constant]
        if self.budget is not None and self.room is not None:
            x = on_budget(x, self.budget, self.room)
        if self.shift is not None and self.signs is not None:
            start = self.shift * self.signs
            moved = start + x
            wrong = moved - start < x if round_up else moved - start > x
            nudged = np.nextafter(moved, np.inf if round_up else -np.inf)
            x = np.where(wrong, nudged, moved) * self.signs
        x = x if self.mu_index is None else np.insert(x, self.mu_index, self.mu_sign * value)
        return x if self.expansion is None else (self.expansion @ np.r_[x, -1.0])[:-1]

    def shifts_exactly(self, x: Array) -> bool:
        """Whether adding the shift to x involves no rounding."""
        if self.shift is None or self.signs is None:
            return True
        start, x = self.shift * self.signs, x[: len(self.shift)]
        moved = start + x
        return bool(((moved - start == x) & (moved - x == start)).all())

    def inner_point(self, x: Array) -> Array:
        """The problem's x, from the source's variables."""
        x = x if self.kept is None else x[self.kept]
        if self.mu_index is not None:
            x = np.delete(x, self.mu_index)
        if self.shift is not None and self.signs is not None:
            x = (x - self.shift) * self.signs
        return np.r_[x, 1.0] if self.has_constant else x


def on_budget(x: Array, budget: Array, caps: Array) -> Array:
    """x moved onto budget·x = 1, without passing its caps.

    If it spends too much it is scaled down. Otherwise the variables without a cap are scaled up,
    or if there are none, all move the same share of the way to their caps.
    """
    spent, counted = float(budget @ x), budget > 0
    if spent >= 1:
        return np.where(counted, x / spent, x)
    free = counted & np.isinf(caps)
    direction = (x + (not x[free].any())) * free if free.any() else np.where(counted, caps - x, 0)
    rate = float(budget @ direction)
    return np.minimum(x + (1 - spent) / rate * direction, caps) if rate > 0 else x
