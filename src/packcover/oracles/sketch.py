"""A function of a block's sum M(x), by a Johnson–Lindenstrauss sketch, with no eigenvectors.

The block's levels λ are the generalised eigenvalues of M(x) against its bound B. The extreme one is
the greatest for a packing block, and the least for a covering one. For a weight w(λ) that is 1
there and a Gaussian G, V = √w(M(x))·G has V·Vᴴ ≈ w(M(x)), and is a valid dual factor however narrow
G is. The polynomial form expands √w in T = B⁻¹·M(x). The rational form expands it in
T = (M(x) + γ·B)⁻¹·B, so that its degree does not depend on the greatest level. θ is an eigenvalue
of the pencil T.
"""

from __future__ import annotations

import math

import numpy as np

from ..linalg.arrays import Array
from ..linalg.lanczos import gaussian
from ..model.program import Block
from .chebyshev import apply_function
from .pencil import Pencil, Pencils
from .spectrum import Spectrum

# FAR_STEPS Lanczos steps find the far end of the spectrum, to which FAR_MARGIN·range is added.
FAR_STEPS, FAR_MARGIN = 20, 0.03
# The extreme level gets LEAST_STEPS + STEPS_PER_ROOT·√sharpness Lanczos steps.
LEAST_STEPS, STEPS_PER_ROOT = 8, 1.5
# The filter is applied again if ⟨B, V·Vᴴ⟩ > n·exp(MOST_DRIFT), which shows a missed level.
MOST_DRIFT = 5.0
# A sketch grows by itself only to min(WIDEST, MOST_ENTRIES/n) columns.
WIDEST, MOST_ENTRIES = 512, 32_000_000
# For the weight exp(−λ), the rational form has γ = RATIONAL_OFFSET, which is about its degree.
RATIONAL_OFFSET = 6.0


def widest(n: int) -> int:
    """The most columns that a thin matrix of n rows is given."""
    return min(n, WIDEST, max(MOST_ENTRIES // n, 16))


class Sketch:
    """Applies √w(M(x)) to a Gaussian G, which is drawn once. At a width of n, G is the identity.

    The series has this `accuracy`, relative to its largest value. With the sign + for a packing
    block, w(λ) is proportional to exp(±λ) if `is_exponential`, and otherwise to λ^±β.
    """

    def __init__(
        self,
        block: Block,
        pencils: Pencils,
        rng: np.random.Generator,
        width: int,
        accuracy: float,
        rational: bool,
        is_exponential: bool = False,
    ) -> None:
        self._block, self._pencils, self._rng = block, pencils, rng
        self._accuracy, self._is_exponential = accuracy, is_exponential
        self._rational = not block.packing and (rational or pencils.bound_inverse is None)
        self._upward = block.packing or self._rational  # whether the greatest θ is the extreme one
        self._noise = np.zeros((block.n, 0))
        self._factor: Array | None = None
        self._extreme = 0.0
        self.resize(width)

    @property
    def width(self) -> int:
        """The number of columns of G."""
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

    def spectrum(self, block: Block, x: Array, beta: float) -> Spectrum:
        """Return the columns of V at x, each with the extreme level.

        If the pencil is singular or the series overflows, that level is +∞ for a packing block and
        −∞ for a covering one.
        """
        matrix, pencils = block.operator.matrix(x), self._pencils
        offset = RATIONAL_OFFSET if self._is_exponential else 0.0
        pencil = pencils.inverted(matrix, -offset) if self._rational else pencils.direct(matrix)
        failure = Spectrum(np.array([math.inf if block.packing else -math.inf]))
        if pencil is None:
            return failure
        for effort in (1, 4, 16):
            far = self._far_end(pencil, effort)
            # How many times the weight's scale fits into the spectrum that Lanczos must resolve.
            if self._is_exponential:
                spread = max(self._extreme, 1.0) + offset if self._upward else max(far, 1.0)
            else:
                ratio = min(far / self._extreme, 1e4) if self._extreme > 0 else 100.0
                spread = beta if self._upward else beta * ratio
            near = self._near_end(pencil, effort * spread)
            self._extreme = extreme = float(pencil.levels(np.array([near]))[0])
            if not (-math.inf if self._is_exponential else 0) < extreme < math.inf:
                return failure
            with np.errstate(over="ignore", invalid="ignore"):
                sharpness = max(extreme, 1.0) + offset if self._is_exponential else beta
                factor = self._filtered(pencil, near, far, sharpness)
                total = block.bound.pair(factor)
            self._factor = factor if np.isfinite(total) else None
            # Whatever the estimates missed has been magnified by the filter.
            if total <= block.n * math.exp(MOST_DRIFT):
                break
        if self._factor is None:
            return failure
        return Spectrum(np.full(self.width, extreme), factor, total / self.width)

    def _random(self, pencil: Pencil) -> Array:
        """A Gaussian vector whose covariance is the inverse of the pencil's base."""
        noise = gaussian(self._rng, (self._block.n, 1), self._block.is_complex)
        return pencil.inverse.colour(noise)[:, 0]

    def _far_end(self, pencil: Pencil, effort: int) -> float:
        """A value just beyond the end of the pencil's spectrum at which the weights are least."""
        if self._block.packing or (self._rational and self._pencils.bound_is_semidefinite):
            return 0.0
        low, high = pencil.ritz_range(self._random(pencil), FAR_STEPS * effort)
        margin = FAR_MARGIN * max(high - low, abs(high))
        return low - margin if self._upward else high + margin

    def _near_end(self, pencil: Pencil, spread: float) -> float:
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
        return pencil.ritz_range(start, min(count, 3000))[self._upward]

    def _filtered(self, pencil: Pencil, near: float, far: float, sharpness: float) -> Array:
        """Return √w(T)·G/√width, by a Chebyshev series from θ = `far` to a little beyond `near`.

        w falls by the factor e within about 1/`sharpness` of the extreme level, relatively. For a
        power, `sharpness` is β.
        """
        sign, extreme = 1.0 if self._block.packing else -1.0, self._extreme

        def root_weight(thetas: Array) -> Array:
            """Return √w, divided by √θ in the rational form to normalise the vectors in B."""
            levels = pencil.levels(thetas)
            with np.errstate(divide="ignore", invalid="ignore"):
                if self._is_exponential:
                    values: Array = np.exp(sign * (levels - extreme) / 2)
                else:
                    values = (np.maximum(levels, 0) / extreme) ** (sign * sharpness / 2)
                if pencil.shift is None:
                    return values
                return np.where(thetas > 0, values / np.sqrt(thetas), 0)

        room = min(1 / sharpness, 0.2) * max(abs(near), 1e-3 * abs(far))
        edge = near + math.copysign(room, near - far)
        low, high = sorted((edge, far))
        factor = apply_function(pencil, root_weight, low, high, self._accuracy, self._noise)
        return factor / math.sqrt(self.width)
