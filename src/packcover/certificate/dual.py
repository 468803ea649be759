"""What duals prove by weak duality: a lower bound on μ, or that no x is feasible.

The problem is to minimise μ subject to Σ xᵢPᵢ ⪯ μ·Bp, Σ xᵢCᵢ ⪰ Bc and x ≥ 0. Duals Y, Z ⪰ 0 give
each variable the prices pᵢ = ⟨Pᵢ, Y⟩ and cᵢ = ⟨Cᵢ, Z⟩, and the bounds the totals P = ⟨Bp, Y⟩ and
C = ⟨Bc, Z⟩. If pᵢ ≥ ρ·cᵢ for every i, then every feasible point has

    μ·P ≥ p·x ≥ ρ·c·x ≥ ρ·C.

A ray is a pair of duals for which this rules out every μ. A free variable has no packing term, so
ρ > 0 needs its cᵢ ≤ 0 exactly. A dual is stored as its diagonal, or as a factor V of V·Vᴴ. `Prices`
holds p, c, P and C, and its `safe_ratio` is the greatest such ρ, rounded down: ∞ if no cᵢ is
positive, and 0 if there is none. A block is one constraint, with the terms Mᵢ and the bound B.

The proof asks nothing of the terms, so only these inner products need error bounds. They are
bounded as cheaply as will do: by plain rounding, then by accurate products, then by showing that
they are exactly zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..linalg.arrays import Array, Matrix, in_precision, selection, squared_rows
from ..linalg.rounding import TINY, down, rounding
from ..model.program import Block, Prices, Program
from ..model.shards import Shards
from ..result import Proof, weakest
from .faces import NEGLIGIBLE, Faces, bound_source, negligible_price

# Each error bound has spare operations that cover adding the figures of FEW_BLOCKS more blocks.
FEW_BLOCKS = 3

Merit = Callable[[Prices], float]
"""The bound that some prices prove, signed so that the greater is the better."""


def are_valid(duals: list[Array]) -> bool:
    """Whether the duals are finite and semidefinite: a factor always is, a diagonal if ≥ 0."""
    return all(np.isfinite(dual).all() and (dual.ndim == 2 or dual.min() >= 0) for dual in duals)


def lower_bound(prices: Prices) -> float:
    """The bound μ ≥ ρ·C/P, rounded down: 0 if it says nothing, and ∞ if no μ is feasible."""
    ratio = prices.safe_ratio
    if not 0 < ratio < math.inf and prices.covering_total > 0 and prices.covering.max() <= 0:
        return math.inf
    if not (prices.covering_total > 0 and ratio > 0):
        return 0.0
    if prices.packing_total <= 0:
        return math.inf
    bound = down(down(prices.covering_total / prices.packing_total) * ratio)
    return bound if bound > 0 else 0.0


class Pairing:
    """One block's prices ⟨Mᵢ, Y⟩ and its total ⟨B, Y⟩ under a dual Y, with bounds on their errors.

    The exact figures are within `errors` of `prices`, and within `total_error` of `total`.
    """

    def __init__(self, block: Block, dual: Array, others: int = 0) -> None:
        """Evaluate them in floating point, to be added to the figures of `others` more blocks.

        The terms bound the errors of their prices. The total errs by at most γ·ℓᵀ·|B|·ℓ, where
        ℓ = √diag(Y) and γ is the relative error of the sum, plus underflow and the data's error.
        """
        self._summing = rounding(others) if others > FEW_BLOCKS else 0.0
        self.block, self.dual = block, in_precision(dual, False)
        terms, bound, dual = block.operator, block.bound, self.dual
        self.squares = dual if dual.ndim == 1 else squared_rows(dual) + dual.shape[1] * TINY
        self.prices, self.total = terms.price(dual), bound.pair(dual)
        self.errors = terms.price_error(dual, self.prices)
        self.errors += self._data_error(terms.error_bound)
        if dual.ndim == 1:
            sizes = abs(bound.diagonal())
            gross, count = float(sizes @ dual), block.n
            underflow = TINY * count if gross or dual[sizes > 0].any() else 0.0
        else:
            lengths, count = np.sqrt(self.squares), 2 * block.n + dual.shape[1]
            gross = bound.magnitude(lengths)
            underflow = TINY * dual.size * (1 + block.n * float(lengths.max()))
            underflow += TINY * dual.size * float(abs(bound.diagonal()).max())
        if bound.spike is not None:
            gross += abs(bound.weight) * float(abs(bound.spike) ** 2 @ self.squares)
        share = rounding(count, dual.dtype.kind == "c" or bound.is_complex)
        self.total_error = share * gross + underflow + self._data_error(block.error_bound)

    def _data_error(self, error_bound: Matrix | None) -> Any:
        """Eᵀ·diag(Y): the error in pairing Y with data that are within ±diag(E) of the user's.

        E is a vector for the bound, and has a column for each of the terms.
        """
        if error_bound is None:
            return 0.0
        return (error_bound.T @ self.squares) * (1 + rounding(self.dual.size))

    def sharpen(self, suspects: Array) -> None:
        """Recompute the total, and the prices at the indices `suspects`, with extra precision.

        The bound is taken as a weighted sum of outer products. A new figure is kept only if its
        error bound is smaller. A diagonal dual has nothing to gain.
        """
        if self.dual.ndim == 1:
            return
        total, error = 0.0, self._data_error(self.block.error_bound)
        for part in bound_source(self.block).parts():
            values, errors, gross = part.pairings(self.dual)
            total += float(part.weights @ values)
            error += float(abs(part.weights) @ (errors + rounding(self.block.n) * gross))
        if error < self.total_error:
            self.total, self.total_error = total, error
        if len(suspects):
            terms = self.block.operator
            prices, errors = terms.columns(suspects).accurate_prices(self.dual)
            errors += np.broadcast_to(self._data_error(terms.error_bound), terms.d)[suspects]
            better = errors < self.errors[suspects]
            self.prices[suspects[better]] = prices[better]
            self.errors[suspects[better]] = errors[better]

    def find_zeros(self, suspects: Array) -> None:
        """Set the total and the prices of `suspects` to 0, with no error, if they are exactly 0.

        Only figures within their error of zero are tested, by whether B·V or Mᵢ·V vanishes in
        integers.
        """
        dual = self.dual
        basis = dual if dual.ndim == 2 else selection(self.block.n, np.flatnonzero(dual))
        if abs(self.total) <= self.total_error and bound_source(self.block).annihilates(basis):
            self.total = self.total_error = 0.0
        unclear = suspects[(abs(self.prices) < self.errors)[suspects]]
        if len(unclear):
            terms = self.block.operator
            zeros = unclear[~terms.columns(unclear).reaching(basis)]
            if terms.error_bound is not None:
                zeros = zeros[(1.0 * (abs(basis).sum(axis=1) > 0) @ terms.error_bound)[zeros] == 0]
            self.prices[zeros] = self.errors[zeros] = 0

    def bounded(self, sign: float) -> tuple[bool, Array, float]:
        """Whether the block packs, and its prices and total, each moved to one end of its error.

        With `sign` = 1 that is the end which weakens the bound: packing prices and covering totals
        go down, and the others up. With −1 it is the other end, which shows the most that could be
        proved.
        """
        sign = -sign if self.block.packing else sign
        prices, error = self.prices + sign * self.errors, self.total_error
        if self._summing:
            prices += sign * self._summing * abs(prices)
            error += self._summing * (abs(self.total) + error)
        if sign < 0 and self.block.operator.is_semidefinite:
            np.maximum(prices, 0, out=prices)
        return self.block.packing, prices, self.total - sign * error

    def denoised(self, sign: float, variables: Array, is_ray: bool) -> tuple[bool, Array, float]:
        """As `bounded`, but inner products below the rounding level of the data count as zero.

        That applies to negative packing prices, to the covering prices of the mask `variables`, and
        to a ray's packing total. What follows from them holds only for data within rounding of the
        user's. The level is a small share of tr Mᵢ·tr Y, or of tr B·tr Y, in the block's units.
        """
        block, (packing, prices, total_value) = self.block, self.bounded(sign)
        size = float(block.units @ self.squares)
        if not (block.is_linear and block.operator.is_semidefinite):
            traces = abs(block.operator.price_diagonal(1 / block.units))
            noise = negligible_price(block) * size * traces
            is_harmful = prices < 0 if packing else variables
            prices[is_harmful & (abs(prices) <= noise)] = 0
        if is_ray and packing and not block.is_linear:
            bound_trace = float((block.bound.diagonal() / block.units).sum())
            is_negligible = total_value <= NEGLIGIBLE * size * bound_trace
            total_value = min(total_value, 0.0) if is_negligible else total_value
        return packing, prices, total_value


@dataclass(frozen=True, eq=False)
class Priced:
    """Prices and totals, each moved by its error against the bound, and their kind of proof."""

    prices: Prices
    proof: Proof = Proof.EXACT
    # Whether plain error bounds were not enough, so that even the rounding in rescaling the duals
    # may break the proof, which must then be repeated.
    is_delicate: bool = False


def safe_prices(
    program: Program,
    faces: Faces,
    duals: list[Array],
    merit: Merit,
    precision: float,
    is_ray: bool,
    claim: float = math.inf,
) -> Priced:
    """Rigorous prices and totals of the duals, from which `merit` computes a bound.

    The error bounds are tightened in stages, until the proved merit is within the share `precision`
    of the method's `claim`, or of the merit at the optimistic ends of the errors. Each stage works
    only on the variables that could decide ρ. If a free variable's price, or a ray's, still cannot
    be shown to be zero, the last resort is to count it as zero, and the proof is `rounded`.

    Rows on disk or on a cluster are priced in shards, where they are, and the shard with the least
    ρ decides. If an error bound overflows, the prices are all zero, which proves nothing.
    """
    is_plain = not (is_ray or faces.free.any()) and faces.allowed.all()
    if is_plain and (shards := Shards.of(program)) is not None:
        parts = shards.visit(_deciding, (duals, merit, precision, claim))
        least = min(parts, key=lambda part: part.prices.safe_ratio)
        if 0 < least.prices.safe_ratio < math.inf:
            proof = weakest(*(part.proof for part in parts))
            return Priced(least.prices, proof, any(part.is_delicate for part in parts))
    used = zip(program.blocks, duals, strict=True)
    pairings = [Pairing(block, dual, len(duals) - 1) for block, dual in used if dual.any()]

    def bounded(sign: float, ignores_noise: bool) -> Prices:
        """The blocks' figures summed by side, as `Pairing.bounded` or `denoised` gives them."""
        parts = (
            pairing.denoised(sign, faces.free | is_ray, is_ray)
            if ignores_noise
            else pairing.bounded(sign)
            for pairing in pairings
        )
        return Prices.summed(program.d, parts)

    if not all(math.isfinite(pairing.errors.max() + pairing.total_error) for pairing in pairings):
        return Priced(Prices.summed(program.d, []))
    for step, refine in enumerate((Pairing.sharpen, Pairing.find_zeros, None)):
        safe = bounded(1, False)
        if _is_close(proved := merit(safe), claim, precision):
            return Priced(safe, is_delicate=step > 0)
        optimistic = bounded(-1, is_ray or bool(faces.free.any() or not faces.allowed.all()))
        if _is_close(proved, merit(optimistic), precision):
            return Priced(safe, is_delicate=step > 0)
        if refine is not None:
            is_decided = safe.packing >= np.maximum(optimistic.safe_ratio * safe.covering, 0)
            suspects = np.flatnonzero(~(is_decided | ((safe.covering <= 0) & (safe.packing >= 0))))
            for pairing in pairings:
                refine(pairing, suspects)
    rounded = bounded(1, True)
    if _is_close(merit(safe), merit(rounded), precision):
        return Priced(safe, is_delicate=True)
    return Priced(rounded, Proof.ROUNDED, True)


def _deciding(program: Program, _: int, given: tuple[list[Array], Merit, float, float]) -> Priced:
    """`safe_prices` on one block of streamed rows, cut down to the two variables that decide.

    Those have the least ratio pᵢ/cᵢ and the least pᵢ. `given` is (duals, merit, precision, claim).
    """
    duals, merit, precision, claim = given
    found = safe_prices(program, Faces.regular(program.d), duals, merit, precision, False, claim)
    p, c = found.prices.packing, found.prices.covering
    at = [int(np.divide(p, c, out=np.full(len(p), np.inf), where=c > 0).argmin()), int(p.argmin())]
    return replace(found, prices=replace(found.prices, packing=p[at], covering=c[at]))


def _is_close(merit: float, other: float, precision: float) -> bool:
    """Whether merit ≥ other − precision·|other|."""
    return merit >= other or (math.isfinite(other) and merit >= other - precision * abs(other))
