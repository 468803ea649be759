"""Algorithm 1 of Jambulapati, Lee, Li, Padmanabhan and Tian, for mixed packing and covering.

It decides, to a factor of 1 + ε, whether some x ≥ 0 has λmax(P(x)) ≤ λmin(C(x)).
P(x) = Σ xᵢ·Pᵢ is the packing sum and C(x) the covering sum, each relative to its bound. The soft
extremes are smax(A) = log tr exp(A) and smin(A) = −smax(−A), and their gradients in x are p and c.
`algorithm_1` follows the paper line by line, and `with_search` adds a line search along the same
direction. Both yield every iterate, and leave it to the certificate to say what that proves.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...linalg.arrays import CACHE_LINE, Array
from ...model.program import Candidate, Prices, Program
from ...oracles.exponential import Side, Softmax, sketch_width
from ...oracles.sketch import widest
from .widths import covering_terms_commute, term_norms

NAME = "mmw"
# The line search multiplies or divides the step by this factor.
STEP_FACTOR = 2.0
# A sketch finds λmin(C(x)) only to about this absolute error, which a candidate subtracts.
LEVEL_ERROR = 0.1
# The line search keeps step·max(δ) ≤ LONGEST_STEP.
LONGEST_STEP = 64.0


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point x, with a `Softmax` for P(x) and one for C(x).

    Each has the `extreme` eigenvalue, its `soft` version smax or smin, the `gradient` of that in x,
    and the blocks' `duals`, whose traces sum to 1.
    """

    x: Array
    packing: Softmax
    covering: Softmax
    verdict: str | None = None  # the algorithm's answer: "feasible" or "infeasible"

    def potential(self, epsilon: float) -> float:
        """Return f(x) = (1 − ε)·smax(P(x)) − smin(C(x))."""
        return (1 - epsilon) * self.packing.soft - self.covering.soft


class Instance:
    """One decision problem: the program with its packing bounds multiplied by `mu`.

    It holds the oracles for exp(P(x)) and exp(−C(x)), which are exact or use Johnson–Lindenstrauss
    sketches. `n` is the larger side's total dimension, and `d` is the number of variables.
    """

    def __init__(
        self,
        program: Program,
        epsilon: float,
        oracle: str,
        sketch_size: int | None,
        search: bool,
        rng: np.random.Generator,
    ) -> None:
        """Set up both sides' oracles of the kind `oracle`, and find the norms of the terms.

        Sketches have `sketch_size` columns. By default a run with a line `search` starts with 16,
        and the paper's algorithm takes what its analysis asks for.
        """
        self._program, self.mu = program, 1.0
        self.d = program.d
        self.n = max(sum(block.n for block in side) for side in (program.packing, program.covering))
        # The analysis allows the gradients an error of ε/20, which few large sketches can afford.
        analysed = min(sketch_width(self.n, self.d, epsilon / 20), widest(self.n))
        width = sketch_size or (CACHE_LINE if search else analysed)
        self._may_widen = sketch_size is None
        self._packing, self._covering = (
            Side(program, side, oracle, width, epsilon, rng) for side in (True, False)
        )
        self.sketches = self._packing.sketches + self._covering.sketches
        self._norms = term_norms(program, True, rng)
        # Where the covering terms commute, as in pure packing and in LPs, ρ drops out.
        self._ratio = 0.0
        if not covering_terms_commute(program, rng):
            self._ratio = float((term_norms(program, False, rng) / self._norms).max())

    @property
    def packing_norms(self) -> Array:
        """Every λmax(Pᵢ), relative to the scaled bound."""
        return self._norms / self.mu

    @property
    def width(self) -> float:
        """The paper's width ρ = maxᵢ λmax(Cᵢ)/λmax(Pᵢ), but at least 1."""
        return max(self._ratio * self.mu, 1.0)

    def at(self, x: Array) -> Iterate:
        """Evaluate both soft extremes and their gradients at x."""
        packing = self._packing.at(x / self.mu)
        packing = replace(packing, gradient=packing.gradient / self.mu)
        return Iterate(x, packing, self._covering.at(x))

    def redraw(self) -> None:
        """Draw fresh sketches, so that their errors are independent of the iterate."""
        for sketch in self.sketches:
            sketch.redraw()

    def widen(self) -> bool:
        """Double the columns of each sketch of no fixed size, and return whether any grew.

        This lessens their noise, for when the line search finds only its shortest step.
        """
        return self._may_widen and any([s.widen() for s in self.sketches])  # noqa: C419

    def candidate(self, point: Iterate) -> Candidate:
        """Return an iterate as a candidate for the original program, not scaled by `mu`."""
        packing, covering = iter(point.packing.duals), iter(point.covering.duals)
        duals = [next(packing if block.packing else covering) for block in self._program.blocks]
        lower = Prices(point.packing.gradient * self.mu, point.covering.gradient, 1.0, 1.0).lower()
        bottom = point.covering.extreme - (LEVEL_ERROR if self._covering.sketches else 0.0)
        top = point.packing.extreme * self.mu
        return Candidate(NAME, point.x, top, bottom, lambda: duals, lower)


def direction(point: Iterate, epsilon: float) -> Array:
    """Return the relative step δᵢ = (1 − pᵢ/cᵢ)/2 where pᵢ ≤ (1 − ε/2)·cᵢ, and 0 elsewhere."""
    p, c = point.packing.gradient, point.covering.gradient
    W = (p <= (1 - epsilon / 2) * c) & (c > 0)
    return np.asarray(0.5 * (1 - np.divide(p, c, out=np.ones(len(c)), where=W)))


def algorithm_1(instance: Instance, epsilon: float) -> Iterator[Iterate]:
    """Yield the iterates of x ← x·(1 + α·δ), with the paper's fixed step α.

    The last one carries the verdict: "infeasible" if δ = 0, and "feasible" once λmax(P(x)) or
    λmin(C(x)) exceeds K. The comments give the paper's line numbers.
    """
    n, d, rho = instance.n, instance.d, instance.width
    K = 4 * math.log(max(n * d * rho, 2)) / epsilon  # 1
    alpha = 1 / (8 * K)
    point = instance.at(1 / (d * instance.packing_norms))  # 2, and 5 to 8 at that x
    while point.packing.extreme <= K and point.covering.extreme <= K:  # 4
        delta = direction(point, epsilon)  # 9 and 12
        if not delta.any():  # 10
            yield replace(point, verdict="infeasible")
            return
        yield point
        instance.redraw()
        point = instance.at(point.x * (1 + alpha * delta))  # 13, and 5 to 8 at the new x
    yield replace(point, verdict="feasible")  # 16


def with_search(instance: Instance, epsilon: float) -> Iterator[Iterate]:
    """Yield the iterates of x ← x·(1 + step·δ), with the longest steps that do not raise f(x).

    No step is shorter than the paper's. If the search finds no longer one, the sketches are too
    noisy, and are widened. The last iterate carries the verdict.
    """
    K = 4 * math.log(max(instance.n * instance.d * instance.width, 2)) / epsilon
    shortest = 1 / (8 * K)
    point = instance.at(1 / (instance.d * instance.packing_norms))
    step = 1.0
    while min(point.packing.extreme, point.covering.extreme) <= 4 * K:
        delta = direction(point, epsilon)
        if not delta.any():
            yield replace(point, verdict="infeasible")
            return
        yield point
        following, step = _longest_step(instance, point, delta, epsilon, step, shortest)
        if step <= shortest and instance.widen():
            following, step = instance.at(following.x), 1 / max(point.packing.extreme, 1)
        point = following
    yield replace(point, verdict="feasible")


def _longest_step(
    instance: Instance, point: Iterate, delta: Array, epsilon: float, step: float, shortest: float
) -> tuple[Iterate, float]:
    """Return the next iterate and its step, by doubling or halving the previous `step`.

    It is the longest such step at which the potential is not above its value at `point`, but at
    least `shortest`. The potential is convex along the ray, so there is only one crossing.
    """
    ceiling, longest = point.potential(epsilon), LONGEST_STEP / float(delta.max())

    def moved(length: float) -> Iterate:
        """Return the iterate at x·(1 + length·δ)."""
        return instance.at(point.x * (1 + length * delta))

    found = moved(step := min(step, longest))
    while found.potential(epsilon) <= ceiling and step * STEP_FACTOR <= longest:
        further = moved(step * STEP_FACTOR)
        if further.potential(epsilon) > ceiling:
            break
        found, step = further, step * STEP_FACTOR
    while found.potential(epsilon) > ceiling and step > shortest:
        found = moved(step := max(step / STEP_FACTOR, shortest))
    return found, step
