"""What duals prove, by weak duality.

Packing duals Y and covering duals Z give variable i the prices pᵢ = ⟨Pᵢ, Y⟩ and cᵢ = ⟨Cᵢ, Z⟩, and
the bounds the totals P = ⟨Bp, Y⟩ and C = ⟨Bc, Z⟩. If pᵢ ≥ ρ·cᵢ for every i and some ρ > 0, then
every feasible x has μ·P ≥ p·x ≥ ρ·C. Costs are added to p, or gains to c, and then

    costs·x ≥ ρ·C − P,      gains·x ≤ P/ρ − C.

A dual is a vector for a diagonal matrix, and otherwise a factor V of V·Vᴴ. Terms come in pieces:
rows lₖ and rₖ with weights wₖ, of which each adds wₖ·lₖᴴ·rₖ to the term of the variable that owns
it. A bound B is held as a sum with one term. U is the unit roundoff, gamma(k) the relative error of
a sum of k products, and LEAST more than a product loses to underflow.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arithmetic import ABOVE, LEAST, Number, U, exact_images, gamma, images, integers
from .point import ROUNDING
from .statement import Array, Inequality, Piece, Sum

Formula = Callable[[Number, Number, Number], Number]
"""The bound that ρ, P and C give, signed as for a minimum. ρ is 0 if there is none."""


def least_mu(ratio: Number, packing: Number, covering: Number) -> Number:
    """The lower bound ρ·C/P on μ: 0 if it says nothing, and ∞ if no μ is feasible."""
    if not (covering > 0 and ratio > 0):
        return Fraction(0)
    return math.inf if packing <= 0 or ratio == math.inf else ratio * covering / packing


def _greatest_level(ratio: Number, packing: Number, covering: Number) -> Number:
    """The upper bound P/(ρ·C) on the covering level 1/μ, negated as for a minimum."""
    mu = least_mu(ratio, packing, covering)
    return Fraction(0) if mu == math.inf else -1 / mu if mu else -math.inf


def _least_cost(ratio: Number, packing: Number, covering: Number) -> Number:
    """The lower bound max(ρ·C − P, 0) on the cost: 0 if there is no ρ, and maybe ∞ if ρ = ∞."""
    if not 0 < ratio < math.inf:
        return least_mu(ratio, packing, covering)
    return max(ratio * covering - packing, Fraction(0))


def _greatest_gain(ratio: Number, packing: Number, covering: Number) -> Number:
    """The upper bound max(P/ρ − C, 0) on the gain, negated as for a minimum; −∞ with no ρ."""
    if not 0 < ratio < math.inf:
        return min(covering, Fraction(0)) if ratio else -math.inf
    return min(covering - packing / ratio, Fraction(0))


# By the kind of claim, and whether the problem is a maximum. A ray proves μ > 1: no x is feasible.
FORMULAE: dict[tuple[str, bool], Formula] = {
    ("mixed", False): least_mu,
    ("mixed", True): _greatest_level,
    ("objective", False): _least_cost,
    ("objective", True): _greatest_gain,
    ("ray", False): lambda *given: math.inf if least_mu(*given) > 1 else Fraction(0),
    ("ray", True): lambda *given: math.inf if least_mu(*given) > 1 else -math.inf,
}


def _piece_prices(piece: Piece, given: tuple[Array, Array]) -> Array:
    """Two rows: the computed price of each of a piece's variables, and a bound on its error.

    `given` is (their x, the dual). A price is Σ wₖ·Re⟨lₖ·V, rₖ·V⟩ over the variable's rows.
    """
    dual = given[1]
    if dual.ndim == 1:
        rows = sp.csr_array(sp.csr_array(piece.left.conj()).multiply(piece.right).real)
        values, gross = rows @ dual, abs(rows) @ dual
        errors = gamma(np.diff(rows.indptr), piece.right) * gross
        errors += LEAST * ((piece.right != 0) @ ((dual > 0) + dual))
    else:
        left, left_error, right, right_error = images(piece, dual)
        values, gross = (left.conj() * right).real.sum(axis=1), (abs(left) * abs(right)).sum(axis=1)
        errors = (abs(left) * right_error + left_error * (abs(right) + right_error)).sum(axis=1)
        errors += gamma(2 * dual.shape[1]) * gross + 4 * dual.shape[1] * LEAST
    counts = np.bincount(piece.owners)[piece.owners]
    errors = abs(piece.weights) * (errors + gamma(counts) * gross) + LEAST * (errors > 0)
    return np.array([np.bincount(piece.owners, row) for row in (piece.weights * values, errors)])


def _piece_fractions(piece: Piece, given: tuple[Array, Array]) -> Array:
    """The price of each of a piece's variables as a fraction. `given` is (their x, the dual)."""
    dual, (weights, unit) = given[1], integers(piece.weights)
    if dual.ndim == 1:  # Σⱼ conj(left[k, j])·right[k, j]·dual[j], entry by entry
        cells = sp.coo_array(piece.right)
        rows, columns, right = (a[dual[cells.col] > 0] for a in (cells.row, cells.col, cells.data))
        left = sp.csr_array(piece.left)[rows, columns] if len(rows) else right
        parts, part_unit = integers(
            np.array([left.real, right.real, left.imag, right.imag, dual[columns]])
        )
        values, unit = (parts[0] * parts[1] + parts[2] * parts[3]) * parts[4], unit * part_unit**3
    else:
        is_complex = np.iscomplexobj(dual) or piece.right.dtype.kind == "c"
        left, right, rows, part_unit = exact_images(piece, dual, is_complex)
        values, unit = (left * right).sum(axis=1), unit * part_unit / (1 + is_complex)
    sums = np.zeros(len(given[0]), object)
    np.add.at(sums, piece.owners[rows], values * weights[rows])
    return np.asarray(sums * unit)


def _prices(terms: Sum, dual: Array, d: int) -> Array:
    """Two rows: ⟨Mᵢ, dual⟩ for all d terms in floating point, and a bound on the error of each."""
    total = np.zeros((2, d))
    for variables, found in terms.map(_piece_prices, np.ones(d), dual, dual.size // len(dual)):
        total[:, variables] += found
        total[1, variables] += 2 * U * abs(total[0, variables])
    if not np.isfinite(total).all():
        raise ValueError("a dual is too large to be priced")
    return total * [[1], [ABOVE]]


def _exact_prices(terms: Sum, dual: Array, chosen: Array) -> Array:
    """⟨Mᵢ, dual⟩ as exact fractions for the variables in the mask `chosen`, and otherwise 0."""
    total = np.zeros(len(chosen), object)
    for variables, found in terms.map(_piece_fractions, 1.0 * chosen, dual, dual.size // len(dual)):
        total[variables] += found
    return total


class _Priced:
    """The prices and the total of one constraint's dual, each as a row above a row of errors.

    If the proof is `rounded`, a figure that weakens the bound counts as zero if rounding the data
    could make it so. `counted` and `total_counts` mark the others. For the bound t·(I − 11ᵀ/n) of a
    graph, `total` is that of t·I, and `centring` is the exact t·⟨11ᵀ/n, Z⟩ to subtract.
    """

    def __init__(self, side: Inequality, dual: Array, d: int, rounded: bool) -> None:
        """Price the dual Y. With traces in the bound's units, the rounding of the data explains a
        price below ROUNDING·tr Mᵢ·tr Y, or ROUNDING² times those traces if the terms are factors,
        and a packing total below ROUNDING·tr B·tr Y.
        """
        self.side, self.dual = side, dual
        self.prices, self.total = _prices(side.terms, dual, d), _prices(side.bound, dual, 1)
        self.counted, self.total_counts = np.ones(d, bool), np.ones(1, bool)
        if rounded and not side.is_vector and not side.is_centred:
            # Sizes are in the units of the bound's diagonal, unless that has a zero.
            units = abs(side.diagonal) if side.diagonal.all() else np.ones(len(dual))
            size = ROUNDING * (units @ (dual if dual.ndim == 1 else (abs(dual) ** 2).sum(axis=1)))
            noise = size * abs(_prices(side.terms, 1 / units, d)[0])
            noise *= ROUNDING if side.terms.is_gram else 1
            sign = -1 if side.packing else 1
            is_small = abs(self.prices[0]) + self.prices[1] < noise
            self.counted = ~(is_small & (sign * self.prices[0] > -self.prices[1]))
            is_null = side.packing and self.total.sum() < size * (side.diagonal / units).sum()
            self.total_counts[0] = not (is_null and self.total.sum() > 0)
        self.prices, self.total = self.prices * self.counted, self.total * self.total_counts
        self.centring = Fraction(0)
        if side.is_centred:  # what a graph's identity lacks of the whole one
            parts, unit = integers(np.c_[dual.real, dual.imag])
            square = parts.sum() * unit if dual.ndim == 1 else (parts.sum(0) ** 2).sum() * unit**2
            self.centring = Fraction(side.diagonal[0]) * square / len(dual)


class Pricing:
    """The prices and totals of all the constraints, summed by side, with bounds on their errors.

    Index 0 is the covering side, and 1 the packing side. `objective` has a row for each side: the
    gains and zeros, or zeros and the costs.
    """

    def __init__(
        self, sides: list[tuple[Inequality, Array]], objective: Array, rounded: bool
    ) -> None:
        """`sides` pairs each constraint with its dual. Raises ValueError if a price overflows.

        If the proof is `rounded`, a figure that rounding the data could make zero counts as zero.
        """
        self.objective, d = objective, objective.shape[1]
        self.priced = [_Priced(side, dual, d, rounded) for side, dual in sides if dual.any()]
        self.prices, self.errors = objective.copy(), np.zeros((2, d))
        self.totals = np.full((2, 2), Fraction(0))  # by side: the total and its error
        for priced in self.priced:
            at = int(priced.side.packing)
            self.prices[at] += priced.prices[0]
            self.errors[at] += ABOVE * (priced.prices[1] + 2 * U * abs(self.prices[at]))
            total, error = map(Fraction, priced.total[:, 0])
            self.totals[at] += total - priced.centring, error
        if not np.isfinite(self.errors).all():
            raise ValueError("a dual is too large to be priced")

    def _ends(self, sign: int) -> tuple[Array, Array, Fraction, Fraction]:
        """(p, c, P, C), each moved by its error against the bound, or for it if `sign` is −1."""
        (c, p), (covering, packing) = self.prices, self.totals
        prices = p - sign * self.errors[1], c + sign * self.errors[0]
        return *prices, packing[0] + sign * packing[1], covering[0] - sign * covering[1]

    def bound(self, formula: Formula, claim: Number, violation: float = 0.0) -> Number:
        """The bound formula(ρ, P·(1 + violation), C), proved closely enough to decide the `claim`.

        Floating point is enough if its pessimistic end confirms the claim, or its optimistic end
        refutes it. Otherwise the totals, and the prices that may decide ρ, are taken in rational
        arithmetic.
        """
        (p, c, packing, covering), best = self._ends(1), self._ends(-1)
        relaxed = 1 + Fraction(violation)
        proved = formula(_ratio(p, c, 1), packing * relaxed, covering)
        best_ratio = _ratio(*best[:2], -1)
        if proved >= claim or formula(best_ratio, best[2] * relaxed, best[3]) < claim:
            return proved
        # A variable cannot decide ρ if even its worst ratio is above the best that ρ can be.
        is_above = p > float(min(best_ratio, 1e308)) * c * (1 + 4 * U) + LEAST
        chosen = (~is_above & (c > 0)) | (p < 0)
        pairs, packing, covering = self._in_fractions(chosen)
        ratio = min([_ratio(p[~chosen], c[~chosen], 1), *(a / b for a, b in pairs if b > 0)])
        if ratio < 0 or any(a < 0 and (ratio == math.inf or a < ratio * b) for a, b in pairs):
            ratio = Fraction(0)
        return max(proved, formula(ratio, packing * relaxed, covering))

    def _in_fractions(self, chosen: Array) -> tuple[list[tuple[Any, Any]], Fraction, Fraction]:
        """The exact pair (pᵢ, cᵢ) of each variable in the mask `chosen`, and the exact P and C."""
        prices = [
            np.array([*map(Fraction, row[chosen].tolist())], object) for row in self.objective
        ]
        totals = [Fraction(0), Fraction(0)]
        for priced in self.priced:
            side, at = priced.side, int(priced.side.packing)
            exact = _exact_prices(side.terms, priced.dual, chosen & priced.counted)
            prices[at] = prices[at] + exact[chosen]
            total = _exact_prices(side.bound, priced.dual, priced.total_counts)[0]
            totals[at] += total - priced.centring
        return list(zip(prices[1], prices[0], strict=True)), totals[1], totals[0]


def _ratio(p: Array, c: Array, sign: int) -> Number:
    """The greatest ρ with p ≥ ρ·c, rounded down, or up for `sign` = −1.

    It is ∞ if no cᵢ is positive. Rounded down, it is 0 if any pᵢ is negative.
    """
    if sign > 0 and not (p >= 0).all():
        return Fraction(0)
    least = float((p[c > 0] / c[c > 0]).min(initial=math.inf))
    least = max(math.nextafter(least, -sign * math.inf), 0.0) if (c > 0).any() else math.inf
    return Fraction(least) if least < math.inf else least
