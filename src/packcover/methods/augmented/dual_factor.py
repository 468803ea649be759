"""One block's dual in the augmented Lagrangian method: a thin factor V, and its direction."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...linalg.arrays import (
    CACHE_LINE,
    Array,
    adjoint,
    fits_single,
    in_precision,
    inner,
    is_single,
    reciprocal,
    squared_rows,
)
from ...linalg.dense import add_scaled, cholesky, eigenpairs, matmul
from ...linalg.hermitian import Hermitian
from ...linalg.lanczos import gaussian
from ...model.program import Block, Program
from ...oracles.extreme import ExtremeOracle
from ...oracles.sketch import widest
from ...terms.tracks import track
from .metrics import Metric

# The first rank of a sparse block, and of a dense one. A dense block's products are with all of its
# side anyway, so it gains less from a low rank.
SPARSE_RANK, DENSE_RANK = 32, 128
# The rank is used up if V's weakest direction has this share of the average one's weight.
WEAKEST_SHARE = 0.02
# A column is dead below this share of the average one's weight, times x's violation.
DEAD_SHARE = 0.03
# Violated directions that are added at a time.
NEW_DIRECTIONS = 4
# Single precision serves until its error in the prices is this share of the gap, which is taken to
# be the second figure at first.
SINGLE_ERROR, FIRST_GAP = 0.01, 0.1
# The metric treats every variable as if it were at least this share of the average.
METRIC_FLOOR = 0.03
# A dense covering slack is taken for M(x) less this share of what it must cover, where it does.
COVERED_SHARE = 0.7


class DualFactor:
    """A linear block's dual is the squares of one column, which keeps it nonnegative."""

    def __init__(self, block: Block, program: Program, rng: np.random.Generator) -> None:
        self.block, self.packing, self._active, self._rng = block, block.packing, block, rng
        self.is_constrained = program.is_constrained
        self._sign = 1.0 if block.packing else -1.0
        self._metric = Metric(block, program.prover.orderings)
        self._oracle = ExtremeOracle(block, program.prover.orderings, rng)

    def begin(self, x: Array, worth: float, columns: Array | None = None) -> None:
        """From these columns or at random, scaled so that x is worth so much at their prices."""
        block = self.block
        if columns is not None or block.is_linear:
            columns = np.ones((block.n, 1)) if columns is None else in_precision(columns, False)
            self.follow(block, self._scaled(columns, x, worth))
        else:
            rank = min(SPARSE_RANK if block.is_sparse else DENSE_RANK, block.n)
            self.follow(block, self._noise(rank, x, worth))
        if self.suits_single(x, FIRST_GAP):
            self.follow(block, in_precision(self.factor, True))

    def _noise(self, columns: int, x: Array, worth: float) -> Array:
        """Random columns, scaled so that x is worth so much at their prices."""
        noise = gaussian(self._rng, (self.block.n, columns), self.block.is_complex)
        return self._scaled(noise * np.sqrt(reciprocal(self._active.sizes(x)))[:, None], x, worth)

    def _scaled(self, columns: Array, x: Array, worth: float) -> Array:
        found = float(x @ self._active.operator.price(columns)) or self.block.bound.pair(columns)
        return columns * math.sqrt(worth / found)

    def follow(self, active: Block, factor: Array) -> None:
        """Go on from this factor, in its precision, with the block on its `active` variables."""
        self._active, self.track = active, track(active.operator, factor)
        self._bound = self.block.bound.in_precision(is_single(factor))
        self._weighed = self._bound @ self.track.factor
        self._direction = self._gradient = np.zeros_like(self.track.factor)

    @cached_property
    def _whole(self) -> Hermitian:
        """All the terms' sum. Those that are active need not reach every direction."""
        return self.block.operator.matrix(np.ones(self.block.operator.d))

    @property
    def factor(self) -> Array:
        return self.track.factor

    @property
    def total(self) -> float:
        """⟨B, V·Vᴴ⟩."""
        return inner(self.factor, self._weighed)

    def dual(self) -> Array:
        """As a candidate takes it. `total` and the track's prices are then exactly its own."""
        self.track.refresh()
        self._weighed = self._bound @ self.factor
        factor = in_precision(self.factor, False)
        return factor[:, 0] ** 2 if self.block.is_linear else factor.copy()

    def suits_single(self, x: Array, gap: float) -> bool:
        """Whether rounding V and the data to single precision would be lost in such a gap."""
        if self.block.is_linear or not fits_single(self._active.sizes(x)):
            return False
        if not fits_single(abs(self.factor).max(axis=(0, 1), keepdims=True)):
            return False
        sizes = squared_rows(self.factor).astype(float)
        in_prices = self._active.operator.diagonal(x) @ sizes / max(x @ self.track.prices(), 1e-300)
        in_total = abs(self.block.bound.diagonal()) @ sizes / max(abs(self.total), 1e-300)
        return bool(max(math.sqrt(in_prices), in_total) * np.finfo("f").eps < SINGLE_ERROR * gap)

    def estimate(self, matrix: Hermitian, accuracy: float) -> float:
        """The deciding level of M(x), which is `matrix`."""
        self._extreme = self._oracle.extreme(matrix, accuracy)
        return self._extreme.level

    def mended(self, x: Array, penalties: Array, level: float, shortfall: float) -> Array:
        """V with the directions that the last estimate found beyond `level`, and room to grow.

        Descent alone would not find them: a column that has died out has no gradient.
        """
        violation = min(self._sign * (self._extreme.level / level - 1), 1.0)
        if not violation > shortfall:
            return self.factor
        if self.block.is_linear:
            squares = self.factor**2
            return np.asarray(np.maximum(squares, DEAD_SHARE * violation * squares.mean()) ** 0.5)
        factor = in_precision(self.factor, False)
        weights, turn = eigenpairs(matmul(adjoint(factor), self.track.weighted(x)))
        least = DEAD_SHARE * violation * weights.mean()
        new = self._violated(x, penalties, level)
        alive = int((weights >= least).sum())
        used_up = weights[0] >= WEAKEST_SHARE * weights.mean()
        wanted = alive + (alive // 2 if used_up else new.shape[1])
        rank = min(-(-wanted // CACHE_LINE) * CACHE_LINE, max(widest(self.block.n), len(weights)))
        kept = matmul(factor, turn[:, ::-1][:, : max(rank - new.shape[1], 0)])
        spare = rank - kept.shape[1] - new.shape[1]
        fresh = [self._noise(spare, x, max(least, 0.0) * spare)] if spare > 0 else []
        return in_precision(np.hstack([kept, new, *fresh]), is_single(self.factor))

    def _violated(self, x: Array, penalties: Array, level: float) -> Array:
        """The last estimate's directions, each as long as Newton's step for its weight."""
        directions, found = self._extreme.directions, [np.zeros((self.block.n, 0))]
        for column in () if directions is None else directions(NEW_DIRECTIONS).T[..., None]:
            prices = self._active.operator.price(column)
            excess = self._sign * (x @ prices - level * self.block.bound.pair(column))
            if excess > 0 and (stiffness := penalties @ prices**2) > 0:
                found.append(column * math.sqrt(excess / stiffness))
        return np.hstack(found)

    def measure(self, x: Array, penalties: Array, prices: Array, level: float) -> None:
        """Renew the metric. `penalties` are those of the variables that are free to move."""
        terms, floor = (
            self._active.operator,
            METRIC_FLOOR * float(x.mean()) * len(x) / self.block.operator.d,
        )
        slack, penalty = terms.matrix(x) + self._whole * floor, terms.matrix(penalties * prices)
        if self.block.is_linear:
            squares = self._active.rows.squared().diagonal(penalties)
            slack = Hermitian(slack.data + 1 + 2 * squares * self.factor[:, 0] ** 2)
        elif self.packing:
            slack = slack + self.block.bound
        elif not self.block.is_sparse:
            covered = self.block.bound * (-COVERED_SHARE * level)
            if cholesky((slack * ((1 + COVERED_SHARE) / 2) + covered).dense()) is not None:
                slack = slack + covered
        self._metric.renew(slack, penalty, self.factor)

    def slope(self, x: Array, level: float) -> tuple[float, float]:
        """Take the gradient, slack · V. Returns its products with itself and with the last one.

        For a packing block it is kept with the opposite sign.
        """
        gradient = in_precision(self.track.weighted(x), is_single(self.factor))
        add_scaled(gradient, -1.0 if self.packing else -level, self._weighed)
        self._scaled_gradient = self._metric.solve(gradient)
        before, self._gradient = self._gradient, gradient
        return inner(gradient, self._scaled_gradient), inner(before, self._scaled_gradient)

    def turn(self, momentum: float) -> tuple[Array, Array, float, float]:
        """Take a new direction D. Returns ⟨Mᵢ, V·Dᴴ⟩, ⟨Mᵢ, D·Dᴴ⟩, and the same for the bound."""
        direction = self._scaled_gradient
        if not self.packing:
            direction *= -1
        self._direction = add_scaled(direction, momentum, self._direction)
        self._weighed_change = self._bound @ direction
        totals = inner(self._weighed, direction), inner(self._weighed_change, direction)
        return *self.track.along(direction), *totals

    def move(self, step: float) -> None:
        self.track.move(step, self._direction)
        add_scaled(self._weighed, step, self._weighed_change)
