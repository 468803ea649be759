"""Weights of a design as whole numbers of runs: rounded down, completed, then exchanged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array, adjoint, densified, squared_rows
from ..linalg.dense import cholesky, matmul, triangular_inverse
from ..linalg.hermitian import Hermitian
from ..linalg.outer import whitening
from ..terms.operator import Operator

# Exchanges look at the design's candidates, and at this many that come nearest to being used.
POOL = 1000
# Each scores this many of the most promising pairs, and there are at most this many.
SHORTLIST, MOST_EXCHANGES = 24, 300
# The soft maximum of the variances, which steers exchanges and breaks ties in the true one.
SHARPNESS = 20.0
# A singular design is given this share of the optimal one, so that it has a score.
FLOOR = 1e-5
# Directions in which it has less than this share of its diagonal are taken to be unreached.
RIDGE = 1e-20


@dataclass(frozen=True, eq=False)
class Loss:
    """Of the covariance Kᴴ·S⁻¹·K, where K is `root`.

    `kind` is its "determinant" or "trace", or its greatest "eigenvalue" or diagonal "entry".
    """

    kind: str
    root: Array

    def at(self, lower: Array) -> tuple[float, Array, Array]:
        """Its logarithm, U with the gradient −U·Uᴴ, and a root of S⁻¹; from S's Cholesky factor."""
        inverse = adjoint(triangular_inverse(lower))
        if self.kind == "determinant":
            return (
                -2 * float(np.log(lower.diagonal().real).mean()),
                inverse / len(lower) ** 0.5,
                inverse,
            )
        half, power = (
            matmul(adjoint(inverse), self.root),
            1.0 if self.kind == "trace" else SHARPNESS,
        )
        if self.kind == "eigenvalue":
            half = matmul(half, np.linalg.eigh(matmul(adjoint(half), half))[1])
        levels = np.maximum(squared_rows(np.ascontiguousarray(half.T)), 1e-300)
        shares = (levels / levels.max()) ** power
        factor = matmul(inverse, half * np.sqrt(shares / shares.sum() / levels))
        if factor.shape[1] > len(factor):
            factor = adjoint(np.linalg.qr(adjoint(factor), "r"))
        return float(np.log(levels.max()) + np.log(shares.sum()) / power**2), factor, inverse


class Rounding:
    """`weights` are of cost 1. No candidate gets more runs than its `limits`."""

    def __init__(
        self, terms: Operator, loss: Loss, prior: Array, costs: Array, weights: Array
    ) -> None:
        padded = weights + FLOOR / costs.sum()
        slack = terms.matrix(padded).dense() + prior
        empty = np.diag(1.0 * (slack.diagonal() == 0))  # a contrast needs no such coordinate
        basis = whitening(
            slack + empty,
            lambda own: terms.in_basis(padded, own)[0] + adjoint(own) @ (prior + empty) @ own,
            RIDGE,
        )
        self._loss, self._d = Loss(loss.kind, matmul(adjoint(basis), loss.root)), terms.d
        merits = terms.price_factor(basis @ self._loss.at(np.eye(terms.n))[1]) / costs
        order = np.argsort(-weights, kind="stable")
        used = order[: np.searchsorted(np.cumsum(weights[order]), (1 - FLOOR) * weights.sum()) + 1]
        self._pool = pool = np.union1d(used, np.argsort(-merits)[:POOL])
        self._terms, self._prior = (
            terms.columns(pool).congruence(basis),
            adjoint(basis) @ prior @ basis,
        )
        self._costs, self._shares = costs[pool], weights[pool] / weights[pool].sum()
        self._rows = self._terms.arrays().get("rows") if self._terms.is_rank_one else None

    def _at(self, counts: Array) -> tuple[float, Array, Array]:
        spent = float(self._costs @ counts) or 1.0
        slack = self._terms.matrix(counts / spent) + Hermitian(
            self._prior + FLOOR * np.eye(len(self._prior))
        )
        lower = cholesky(slack.dense())
        assert lower is not None
        loss, factor, inverse = self._loss.at(lower)
        return loss, factor / spent**0.5, inverse / spent**0.5

    def _gains(self, counts: Array, leaving: Array) -> Array:
        """About the gain of moving a run from each of `leaving` to each candidate, by Woodbury.

        The last row is for a run that is added.
        """
        _, factor, inverse = self._at(counts)
        slopes, own = (self._terms.price_factor(root) for root in (factor, inverse))
        shared = cross = np.zeros((len(leaving) + 1, 1))
        if self._rows is not None:
            images = (densified(matmul(self._rows, root)) for root in (inverse, factor))
            shared, cross = (
                matmul(np.r_[image[leaving], 0 * image[:1]], adjoint(image)) for image in images
            )
        left, lost, saved = (
            np.r_[array[leaving], 0][:, None] for array in (own, slopes, self._costs)
        )
        ratios = np.maximum((1 + own) * (1 - left / self._terms.rank) + abs(shared) ** 2, FLOOR**2)
        gains = ((1 - left) * slopes + 2 * (shared * cross.conj()).real - (1 + own) * lost) / ratios
        gains = np.log(ratios) / len(inverse) if self._loss.kind == "determinant" else gains
        return np.asarray(
            gains - (self._costs - saved) * (counts @ slopes) / (self._costs @ counts or np.inf)
        )

    def run(self, runs: int, limits: Array) -> Array | None:
        """None if the limits leave no room for so many."""
        shares, limits = self._shares * runs, limits[self._pool]
        counts = np.minimum(np.floor(shares + 1e-6), limits).astype(int)
        for _ in range(runs - counts.sum()):
            if not (has_room := counts < limits).any():
                return None
            is_short = has_room & (counts < shares - 1e-3)
            gains = self._gains(counts, np.zeros(0, int))[0]
            counts[np.where(is_short if is_short.any() else has_room, gains, -np.inf).argmax()] += 1
        loss = self._at(counts)[0]
        for _ in range(MOST_EXCHANGES):
            leaving, trials = np.flatnonzero(counts), []
            gains = np.where(counts < limits, self._gains(counts, leaving)[:-1], -np.inf)
            gains[np.arange(len(leaving)), leaving] = -np.inf
            best = np.argpartition(-gains, min(SHORTLIST, gains.size - 1), None)[:SHORTLIST]
            for drop, add in zip(
                *np.divmod(best[gains.flat[best] > -np.inf], len(counts)), strict=True
            ):
                trials.append(trial := counts.copy())
                trial[[leaving[drop], add]] += -1, 1
            losses = [self._at(trial)[0] for trial in trials]
            if not min(losses, default=loss) < loss - 1e-9:
                break
            counts, loss = trials[int(np.argmin(losses))], min(losses)
        whole = np.zeros(self._d, int)
        whole[self._pool] = counts
        return whole
