"""One block's dual V·Vᴴ in the augmented Lagrangian method, held as its low-rank factor V.

The block has the terms Mᵢ, their sum M(x) = Σ xᵢ·Mᵢ and the bound B. A packing block asks for
M(x) ⪯ B, and a covering block for M(x) ⪰ level·B. The price of variable i is ⟨Mᵢ, V·Vᴴ⟩. The
Lagrangian's gradient in V is proportional to the slack times V, and V descends it by preconditioned
nonlinear conjugate gradients.
"""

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
from ...linalg.dense import add_scaled, cholesky, eigenpairs, matmul, ritz_pairs
from ...linalg.hermitian import Hermitian
from ...linalg.lanczos import gaussian
from ...model.program import Block, Program
from ...oracles.extreme import ExtremeOracle
from ...oracles.sketch import widest
from ...terms.tracks import track
from .metrics import Preconditioner

# V's first rank for a sparse block and for a dense one, which gains less from a low rank.
SPARSE_RANK, DENSE_RANK = 32, 128
# With w the eigenvalues of Vᴴ·M(x)·V, the rank grows by half if min(w) ≥ WEAKEST_SHARE·mean(w).
WEAKEST_SHARE = 0.02
# A direction is dropped if its w < DEAD_SHARE·violation·mean(w), for x's relative violation.
DEAD_SHARE = 0.03
# The most violated directions that are added to V at a time, and that are amplified within it.
NEW_DIRECTIONS, RITZ_DIRECTIONS = 4, 16
# V is in single precision while the relative error that this causes is below SINGLE_ERROR·gap. The
# gap is taken to be FIRST_GAP at the start.
SINGLE_ERROR, FIRST_GAP = 0.01, 0.1
# The preconditioner is built at x + PRECONDITIONER_FLOOR·mean(x).
PRECONDITIONER_FLOOR = 0.03
# For a dense covering block it takes M(x) − COVERED_SHARE·level·B for the slack, if that is safely
# definite.
COVERED_SHARE = 0.7


class DualFactor:
    """The factor V, with its gradient, its search direction and its preconditioner.

    `track` holds V and keeps its prices up to date. For a linear block V is one column, whose
    squares are the dual, which keeps that nonnegative. `_active` is the block restricted to the
    working set of variables, and every x here has an entry for each of those.
    """

    def __init__(self, block: Block, program: Program, rng: np.random.Generator) -> None:
        """Prepare the preconditioner and the eigenvalue oracle. `initialise` then sets V."""
        self.block, self.packing, self._active, self._rng = block, block.packing, block, rng
        self.is_constrained = program.is_constrained
        self._sign = 1.0 if block.packing else -1.0
        self._preconditioner = Preconditioner(block, program.prover.orderings)
        self._oracle = ExtremeOracle(block, program.prover.orderings, rng)

    def initialise(self, x: Array, value: float, columns: Array | None = None) -> None:
        """Start V from `columns`, or at random, scaled so that ⟨M(x), V·Vᴴ⟩ = `value`.

        A linear block starts from ones. V is put in single precision if that is accurate enough.
        """
        block = self.block
        if columns is not None or block.is_linear:
            columns = np.ones((block.n, 1)) if columns is None else in_precision(columns, False)
            self.set_factor(block, self._scaled(columns, x, value))
        else:
            rank = min(SPARSE_RANK if block.is_sparse else DENSE_RANK, block.n)
            self.set_factor(block, self._noise(rank, x, value))
        if self.suits_single(x, FIRST_GAP):
            self.set_factor(block, in_precision(self.factor, True))

    def _noise(self, columns: int, x: Array, value: float) -> Array:
        """Random columns G with ⟨M(x), G·Gᴴ⟩ = `value`, rows scaled to the slack's diagonal."""
        noise = gaussian(self._rng, (self.block.n, columns), self.block.is_complex)
        return self._scaled(noise * np.sqrt(reciprocal(self._active.sizes(x)))[:, None], x, value)

    def _scaled(self, columns: Array, x: Array, value: float) -> Array:
        """The multiple G of `columns` with ⟨M(x), G·Gᴴ⟩ = `value`. B stands in if M(x)·G = 0."""
        found = float(x @ self._active.operator.price(columns)) or self.block.bound.pair(columns)
        return columns * math.sqrt(value / found)

    def set_factor(self, active: Block, factor: Array) -> None:
        """Make `factor` the new V, keeping its precision, and restart the conjugate gradients.

        `active` is the block restricted to the variables of the working set.
        """
        self._active, self.track = active, track(active.operator, factor)
        self._bound = self.block.bound.in_precision(is_single(factor))
        self._bound_product = self._bound @ self.track.factor
        self._direction = self._gradient = np.zeros_like(self.track.factor)

    @cached_property
    def _whole(self) -> Hermitian:
        """The sum of all the terms, since the working set's need not span every direction."""
        return self.block.operator.matrix(np.ones(self.block.operator.d))

    @property
    def factor(self) -> Array:
        """V."""
        return self.track.factor

    @property
    def total(self) -> float:
        """⟨B, V·Vᴴ⟩."""
        return inner(self.factor, self._bound_product)

    def dual(self) -> Array:
        """Return a copy of the dual for a candidate: V in double precision, or a linear block's V².

        The prices and `total` are recomputed, to shed the rounding errors of their updates.
        """
        self.track.refresh()
        self._bound_product = self._bound @ self.factor
        factor = in_precision(self.factor, False)
        return factor[:, 0] ** 2 if self.block.is_linear else factor.copy()

    def suits_single(self, x: Array, gap: float) -> bool:
        """Return whether rounding V and the data to single precision is negligible beside this gap.

        The numbers must fit its range, and neither the prices nor ⟨B, V·Vᴴ⟩ may cancel too much.
        """
        if self.block.is_linear or not fits_single(self._active.sizes(x)):
            return False
        if not fits_single(abs(self.factor).max(axis=(0, 1), keepdims=True)):
            return False
        sizes = squared_rows(self.factor).astype(float)
        in_prices = self._active.operator.diagonal(x) @ sizes / max(x @ self.track.prices(), 1e-300)
        in_total = abs(self.block.bound.diagonal()) @ sizes / max(abs(self.total), 1e-300)
        return bool(max(math.sqrt(in_prices), in_total) * np.finfo("f").eps < SINGLE_ERROR * gap)

    def extreme_eigenvalue(self, matrix: Hermitian, accuracy: float) -> float:
        """Estimate λmax(M(x), B) for a packing block, or λmin for a covering one. M(x) is `matrix`.

        The eigenvectors are kept for `with_new_columns`.
        """
        self._extreme = self._oracle.extreme(matrix, accuracy)
        return self._extreme.level

    def with_new_columns(self, x: Array, penalties: Array, level: float, shortfall: float) -> Array:
        """Return V with its rank adapted, and with the eigenvectors in which x violates the block.

        They are those of the last `extreme_eigenvalue`. Descent alone would not find them, since a
        zero column has a zero gradient. Negligible directions are dropped, and if V uses all its
        columns, random ones are added. A linear block's tiny entries are raised instead. V comes
        back unchanged if the eigenvalue is within the relative distance `shortfall` of `level`.
        """
        violation = min(self._sign * (self._extreme.level / level - 1), 1.0)
        if not violation > shortfall:
            return self.factor
        if self.block.is_linear:
            squares = self.factor**2
            return np.asarray(np.maximum(squares, DEAD_SHARE * violation * squares.mean()) ** 0.5)
        factor = in_precision(self.factor, False)
        weights, rotation = eigenpairs(matmul(adjoint(factor), self.track.weighted(x)))
        least = DEAD_SHARE * violation * weights.mean()
        find = self._extreme.directions
        new = factor[:, :0] if find is None else find(NEW_DIRECTIONS)
        lengths = self._newton_lengths(new, x, penalties, level)
        new = (new * lengths)[:, lengths > 0]
        alive = int((weights >= least).sum())
        used_up = weights[0] >= WEAKEST_SHARE * weights.mean()
        wanted = alive + (alive // 2 if used_up else new.shape[1])
        rank = min(-(-wanted // CACHE_LINE) * CACHE_LINE, max(widest(self.block.n), len(weights)))
        kept = matmul(factor, rotation[:, ::-1][:, : max(rank - new.shape[1], 0)])
        spare = rank - kept.shape[1] - new.shape[1]
        fresh = [self._noise(spare, x, max(least, 0.0) * spare)] if spare > 0 else []
        return in_precision(np.hstack([kept, new, *fresh]), is_single(self.factor))

    def amplify_violated(self, x: Array, penalties: Array, level: float) -> None:
        """Give more weight to the directions in V's span in which x violates the block.

        They are the Ritz vectors of (M(x), level·B). A direction of small weight has a small
        gradient, so descent takes many rounds to raise it, and a larger graph has more of them.
        """
        factor = in_precision(self.factor, False)
        images = self.track.weighted(x), level * self._bound_product
        grams = [matmul(adjoint(factor), in_precision(image, False)) for image in images]
        ratios, vectors = ritz_pairs(*(grams if self.packing else grams[::-1]))
        if (vectors := vectors[:, ratios > 1][:, :RITZ_DIRECTIONS]).size:
            vectors *= self._newton_lengths(matmul(factor, vectors), x, penalties, level)
            root = np.linalg.qr(np.vstack([np.eye(len(vectors)), adjoint(vectors)]), mode="r")
            factor = matmul(factor, adjoint(root))  # V·(I + vectors·vectorsᴴ)·Vᴴ, at the same rank
            self.set_factor(self._active, in_precision(factor, is_single(self.factor)))

    def _newton_lengths(self, columns: Array, x: Array, penalties: Array, level: float) -> Array:
        """Return for each column u the t at which adding t²·u·uᴴ minimises the Lagrangian.

        t² is x's violation of the block in the direction u, over Σ σᵢ·⟨Mᵢ, u·uᴴ⟩², where σ are the
        `penalties`. It is zero if there is no violation.
        """
        lengths = np.zeros(columns.shape[1])
        for k, column in enumerate(columns.T[..., None]):
            prices = self._active.operator.price(column)
            excess = self._sign * (x @ prices - level * self.block.bound.pair(column))
            if excess > 0 and (stiffness := penalties @ prices**2) > 0:
                lengths[k] = math.sqrt(excess / stiffness)
        return lengths

    def renew_preconditioner(self, x: Array, penalties: Array, prices: Array, level: float) -> None:
        """Rebuild the preconditioner, from a bound on the slack and from Σ σᵢ·pricesᵢ·Mᵢ.

        The bound on the slack is M(x), with x raised a little, plus B for a packing block. For a
        dense covering block part of level·B is subtracted, if that leaves it definite. Linear rows
        get the diagonal of the Hessian. The `penalties` σ are zero for variables held at a bound.
        """
        terms, floor = self._active.operator, PRECONDITIONER_FLOOR * x.sum() / self.block.operator.d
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
        self._preconditioner.renew(slack, penalty, self.factor)

    def compute_gradient(self, x: Array, level: float) -> tuple[float, float]:
        """Compute G = (M(x) − level·B)·V, and H = the preconditioner applied to G.

        A packing block takes level = 1, and its gradient is −G. Returns ⟨G, H⟩ and ⟨previous G, H⟩,
        from which the Polak–Ribière coefficient is formed.
        """
        gradient = in_precision(self.track.weighted(x), is_single(self.factor))
        add_scaled(gradient, -1.0 if self.packing else -level, self._bound_product)
        self._scaled_gradient = self._preconditioner.solve(gradient)
        before, self._gradient = self._gradient, gradient
        return inner(gradient, self._scaled_gradient), inner(before, self._scaled_gradient)

    def set_direction(self, momentum: float) -> tuple[Array, Array, float, float]:
        """Set the search direction D to the preconditioned descent direction plus `momentum`·D.

        Returns the coefficients of the line search: every Re ⟨Mᵢ, V·Dᴴ⟩, every ⟨Mᵢ, D·Dᴴ⟩,
        Re ⟨B, V·Dᴴ⟩ and ⟨B, D·Dᴴ⟩.
        """
        direction = self._scaled_gradient
        if not self.packing:
            direction *= -1
        self._direction = add_scaled(direction, momentum, self._direction)
        self._bound_direction = self._bound @ direction
        totals = inner(self._bound_product, direction), inner(self._bound_direction, direction)
        return *self.track.along(direction), *totals

    def move(self, step: float) -> None:
        """Set V ← V + step·D, and update its prices and B·V."""
        self.track.move(step, self._direction)
        add_scaled(self._bound_product, step, self._bound_direction)
