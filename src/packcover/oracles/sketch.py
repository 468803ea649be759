"""A block's soft extreme through a Johnson–Lindenstrauss sketch, with no eigenvectors.

For a weight w on the levels, V = √w(M(x))·G has V·Vᴴ ≈ w(M(x)), and is an exact dual factor
however narrow G is. The polynomial form multiplies by M(x) and solves with the bound. The
rational form solves with M(x) + γ·B, so that its degree does not depend on the greatest level.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..linalg.arrays import Array
from ..linalg.lanczos import gaussian
from ..model.program import Block
from .chebyshev import apply_function
from .pencil import Pencil, Pencils

# FAR_STEPS Lanczos steps find the far end of the spectrum, to which FAR_MARGIN·range is added.
FAR_STEPS, FAR_MARGIN = 20, 0.03
# The extreme level gets LEAST_STEPS + STEPS_PER_ROOT·√sharpness Lanczos steps.
LEAST_STEPS, STEPS_PER_ROOT = 8, 1.5
# The filter is applied again if ⟨B, V·Vᴴ⟩ > n·exp(MOST_DRIFT), which shows a missed level.
MOST_DRIFT = 5.0
# A sketch grows by itself only to min(WIDEST, MOST_ENTRIES/n) columns.
WIDEST, MOST_ENTRIES = 512, 32_000_000

LogWeight = Callable[[Array, float], Array]
"""log w at some levels, given the extreme level, where it is 0."""


def widest(n: int) -> int:
    """The most columns that a thin matrix of n rows is given."""
    return min(n, WIDEST, max(MOST_ENTRIES // n, 16))


class Sketch:
    """Applies √w(M(x)) to a Gaussian G, which is drawn once. At a width of n, G is the identity."""

    def __init__(
        self, block: Block, pencils: Pencils, rational: bool, width: int, rng: np.random.Generator
    ) -> None:
        self._block, self._pencils, self._rng = block, pencils, rng
        self._rational = not block.packing and (rational or pencils.bound_inverse is None)
        self._noise = np.zeros((block.n, 0))
        self._factor: Array | None = None
        self.extreme, self._scale = math.nan, 1.0
        self.resize(width)

    @property
    def width(self) -> int:
        return int(self._noise.shape[1])

    def resize(self, width: int) -> None:
        """Add Gaussian columns up to this width, or take the identity if it is n or more."""
        n, is_complex = self._block.n, self._block.is_complex
        if width >= n:
            self._noise = math.sqrt(n) * np.eye(n, dtype=complex if is_complex else float)
        else:
            fresh = gaussian(self._rng, (n, width - self.width), is_complex)
            self._noise = np.hstack([self._noise, fresh])

    def widen(self) -> bool:
        """Double the width, if there is room."""
        if self.width >= widest(self._block.n):
            return False
        self.resize(2 * self.width)
        return True

    def redraw(self) -> None:
        """Replace G by an independent one of the same width."""
        width, self._noise = self.width, self._noise[:, :0]
        self.resize(width)

    def factor(
        self,
        x: Array,
        log_weight: LogWeight,
        sharpness: float | None,
        accuracy: float,
        offset: float = 0.0,
    ) -> Array | None:
        """V with V·Vᴴ ≈ w, where w is 1 at the level `self.extreme`; None if M(x) is singular.

        w falls by e over 1/`sharpness` of the extreme level, or with None over one unit.
        `offset` is γ.
        """
        matrix = self._block.operator.matrix(x)
        pencils = self._pencils
        pencil = pencils.inverted(matrix, -offset) if self._rational else pencils.direct(matrix)
        if pencil is None:
            return None
        upward = self._block.packing or self._rational  # whether the greatest θ is the extreme one
        for effort in (1, 4, 16):
            far = self._far_end(pencil, upward, effort)
            # How many times the weight's scale fits into the spectrum that Lanczos must resolve.
            spread = self._scale + offset if upward else max(far, 1.0)
            if sharpness is not None:
                ratio = min(far / self.extreme, 1e4) if self.extreme > 0 else 100.0
                spread = sharpness if upward else sharpness * ratio
            near = self._near_end(pencil, upward, effort * spread)
            self.extreme = pencil.level(near)
            if not (0 if sharpness else -math.inf) < self.extreme < math.inf:
                return None
            self._scale = max(self.extreme, 1.0)
            with np.errstate(over="ignore", invalid="ignore"):
                steepness = sharpness or self._scale + offset
                factor = self._filtered(pencil, log_weight, near, far, steepness, accuracy)
                gross = self._block.bound.pair(factor)
            self._factor = factor if np.isfinite(gross) else None
            # Whatever the estimates missed has been magnified by the filter.
            if gross <= self._block.n * math.exp(MOST_DRIFT):
                break
        return self._factor

    def _random(self, pencil: Pencil) -> Array:
        """A Gaussian vector whose covariance is the inverse of the pencil's base."""
        noise = gaussian(self._rng, (self._block.n, 1), self._block.is_complex)
        return pencil.inverse.colour(noise)[:, 0]

    def _far_end(self, pencil: Pencil, upward: bool, effort: int = 1) -> float:
        """A value just beyond the end of the pencil's spectrum at which the weights are least."""
        if self._block.packing or (self._rational and self._pencils.bound_is_semidefinite):
            return 0.0
        low, high = pencil.ritz_range(self._random(pencil), FAR_STEPS * effort)
        margin = FAR_MARGIN * max(high - low, abs(high))
        return low - margin if upward else high + margin

    def _near_end(self, pencil: Pencil, upward: bool, spread: float) -> float:
        """The pencil's eigenvalue at the extreme level, by Lanczos.

        The start is the last factor, mixed with a fresh vector so that no direction is missed.
        """
        start, effort = self._random(pencil), 3.0
        if self._factor is not None:
            warm = self._factor @ self._rng.standard_normal(self._factor.shape[1])
            sizes = pencil.base.diagonal()
            share = math.sqrt((sizes @ abs(warm) ** 2) / (sizes @ abs(start) ** 2))
            start, effort = warm + 0.3 * share * start, 1.0
        count = int(effort * (LEAST_STEPS + STEPS_PER_ROOT * math.sqrt(spread)))
        return pencil.ritz_range(start, min(count, 3000))[upward]

    def _filtered(
        self,
        pencil: Pencil,
        log_weight: LogWeight,
        near: float,
        far: float,
        sharpness: float,
        accuracy: float,
    ) -> Array:
        """√w(T)·G/√width, by a Chebyshev series from `far` to a little beyond `near`."""
        extreme = self.extreme

        def root_weight(thetas: Array) -> Array:
            with np.errstate(divide="ignore", invalid="ignore"):
                values = np.exp(log_weight(pencil.levels(thetas), extreme) / 2)
                if pencil.shift is None:
                    return values
                return np.where(thetas > 0, values / np.sqrt(thetas), 0)

        room = min(1 / sharpness, 0.2) * max(abs(near), 1e-3 * abs(far))
        edge = near + math.copysign(room, near - far)
        low, high = sorted((edge, far))
        factor = apply_function(pencil, root_weight, low, high, accuracy, self._noise)
        return factor / math.sqrt(self.width)
