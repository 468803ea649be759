"""The one form that everything past the public API works on, and what methods propose for it.

A program is: minimise μ over x ≥ 0 subject to P(x) = Σ xᵢPᵢ ⪯ μ·Bp for each packing block, and
C(x) = Σ xᵢCᵢ ⪰ Bc for each covering block. Their duals are Y ⪰ 0 and Z ⪰ 0. A side is all the
blocks of one kind, and M(x) stands for the sum of either kind.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..linalg.arrays import Array, Matrix, Sparse, selection
from ..linalg.definite import Prover
from ..linalg.hermitian import Hermitian
from ..linalg.rounding import down, rounding
from ..terms.operator import Operator
from ..terms.rows import RowTerms


@dataclass(frozen=True, eq=False)
class Block:
    """One constraint: M(x) ⪯ μ·bound if it is `packing`, and M(x) ⪰ bound otherwise.

    Its dual is a vector for a diagonal matrix, and otherwise a factor U of U·Uᴴ.
    """

    operator: Operator
    bound: Hermitian
    packing: bool
    # The bound as a user stated it. It is within ±diag(error_bound) of `bound`.
    stated: Matrix | None = None
    error_bound: Array | None = None

    @staticmethod
    def of_rows(table: Matrix, bound: Array, packing: bool) -> Block:
        """table · x ≤ bound, or ≥."""
        return Block(RowTerms(table), Hermitian(bound), packing)

    @cached_property
    def n(self) -> int:
        return self.operator.n

    @cached_property
    def is_linear(self) -> bool:
        """Whether its terms and its bound are all diagonal, so that it is a set of linear rows."""
        return self.operator.is_diagonal and self.bound.is_diagonal

    @property
    def has_own_coordinates(self) -> bool:
        """Whether it is diag(a ∘ x) against a matrix bound, as in the relaxation of max-cut."""
        return self.operator.is_diagonal and self.operator.is_rank_one and not self.is_linear

    @property
    def rows(self) -> RowTerms:
        """The operator of a block whose terms are diagonal."""
        assert isinstance(self.operator, RowTerms)
        return self.operator

    @property
    def table(self) -> Sparse:
        """The A of a block whose M(x) is diag(A·x)."""
        return self.rows.csr

    @property
    def is_complex(self) -> bool:
        return self.operator.is_complex or self.bound.is_complex

    @property
    def is_sparse(self) -> bool:
        return self.operator.is_sparse and not self.bound.is_dense

    @cached_property
    def units(self) -> Array:
        """The size of each coordinate: the bound's diagonal, or 1 if that has a zero."""
        sizes = abs(self.bound.diagonal())
        return sizes if sizes.all() else np.ones(self.n)

    def sizes(self, x: Array) -> Array:
        """The size of the slack's diagonal at x before cancellation: diag M(x) + |diag B|."""
        return np.asarray(self.operator.diagonal(x) + abs(self.bound.diagonal()))

    def signed_row(self) -> Array:
        """The coefficients of a block that is one linear row, negated if it covers."""
        row: Array = self.rows.dense()[0]
        return row if self.packing else -row

    def zero_dual(self) -> Array:
        """The dual 0: a vector for linear rows, and otherwise a factor with no columns."""
        return np.zeros(self.n if self.is_linear else (self.n, 0))


def lone_row(side: list[Block]) -> Block | None:
    """The one row that a side consists of, which can then serve as an objective."""
    return side[0] if len(side) == 1 and side[0].is_linear and side[0].n == 1 else None


def matrices_at(blocks: list[Block], x: Array) -> list[Hermitian]:
    """Each block's M(x), formed once for blocks that share their terms."""
    operators = {id(block.operator): block.operator for block in blocks}
    matrices = {key: operator.matrix(x) for key, operator in operators.items()}
    return [matrices[id(block.operator)] for block in blocks]


@dataclass(frozen=True, eq=False)
class Prices:
    """Duals paired with the data: ⟨Pᵢ, Y⟩, ⟨Cᵢ, Z⟩, ⟨Bp, Y⟩ and ⟨Bc, Z⟩."""

    packing: Array
    covering: Array
    packing_total: float
    covering_total: float

    @staticmethod
    def summed(d: int, parts: Iterable[tuple[bool, Array, float]]) -> Prices:
        """The sums by side, from (whether it packs, prices, total) for each block."""
        sums, totals = [np.zeros(d), np.zeros(d)], [0.0, 0.0]
        for packing, prices, total in parts:
            sums[packing] += prices
            totals[packing] += total
        return Prices(sums[True], sums[False], totals[True], totals[False])

    def least_ratio(self) -> float:
        """The least ⟨Pᵢ, Y⟩ / ⟨Cᵢ, Z⟩."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratios = self.packing / self.covering
        return float(np.min(ratios, where=self.covering > 0, initial=math.inf))

    @cached_property
    def safe_ratio(self) -> float:
        """A ρ with ⟨Pᵢ, Y⟩ ≥ ρ·⟨Cᵢ, Z⟩ for all i: infinite if any will do, 0 if none is known."""
        ratio = self.least_ratio()
        if ratio == math.inf and not (self.covering > 0).any():
            return math.inf if self.packing.min() >= 0 else 0.0
        ratio = max(down(ratio), 0.0)
        if not self.packing.min() >= 0:  # of a term that is not quite semidefinite
            is_negative = ~(self.packing >= 0)
            if not (
                self.packing[is_negative] > ratio * self.covering[is_negative] * (1 - rounding(0))
            ).all():
                return 0.0
        return ratio

    def lower(self) -> float:
        """The lower bound ρ·⟨Bc, Z⟩/⟨Bp, Y⟩ on μ, for the least ratio ρ, rounding aside."""
        ratio = self.least_ratio()
        if not (self.covering_total > 0 and self.packing_total > 0 and 0 < ratio < math.inf):
            return 0.0
        return self.covering_total / self.packing_total * ratio


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise μ over x ≥ 0 subject to the blocks.

    If it `is_constrained`, the last block is an objective: a cost, which is μ, or a gain, which is
    1/μ. The others must then hold as they stand.
    """

    blocks: list[Block]
    d: int
    prover: Prover = field(default_factory=Prover)
    is_constrained: bool = False

    @cached_property
    def packing(self) -> list[Block]:
        return [block for block in self.blocks if block.packing]

    @cached_property
    def covering(self) -> list[Block]:
        return [block for block in self.blocks if not block.packing]

    @cached_property
    def matrix_blocks(self) -> list[Block]:
        return [block for block in self.blocks if not block.is_linear]

    def with_operators(self, change: Callable[[Operator], Operator], d: int) -> Self:
        """The program in d variables, with `change` applied once to each distinct operator."""
        distinct = {id(block.operator): block.operator for block in self.blocks}
        changed = {key: change(operator) for key, operator in distinct.items()}
        blocks = [replace(block, operator=changed[id(block.operator)]) for block in self.blocks]
        return replace(self, blocks=blocks, d=d)

    def columns(self, indices: Array, scale: Array | None = None) -> Self:
        """The program in the variables at ascending `indices`, with their terms times `scale`."""
        return self.with_operators(lambda terms: terms.columns(indices, scale), len(indices))

    def prices(self, duals: list[Array]) -> Prices:
        """The duals, one for each block, paired with the terms and the bounds."""
        used = [pair for pair in zip(self.blocks, duals, strict=True) if pair[1].size]
        parts = ((block.packing, block.operator.price(y), block.bound.pair(y)) for block, y in used)
        return Prices.summed(self.d, parts)

    def lower(self, prices: Prices) -> float:
        """The bound on μ from prices in which an objective has the dual 1, rounding aside."""
        if not self.is_constrained:
            return prices.lower()
        if not 0 < (ratio := prices.least_ratio()) < math.inf:
            return 0.0
        if self.blocks[-1].packing:
            return max(ratio * prices.covering_total - prices.packing_total + 1, 0.0)
        gain = prices.packing_total / ratio - prices.covering_total + 1
        return 1 / gain if gain > 0 else 0.0


def scaled_dual(dual: Array, weight: float) -> Array:
    """The dual whose matrix is `weight` times that of `dual`."""
    return dual * (weight if dual.ndim == 1 else math.sqrt(weight))


def summed_duals(first: Array, second: Array) -> Array:
    """The dual whose matrix is the sum of two duals' matrices."""
    if first.ndim == second.ndim == 1:
        return np.asarray(first + second)
    if not (first.any() and second.any()):
        return first if first.any() else second
    return np.hstack([_as_factor(first), _as_factor(second)])


def _as_factor(dual: Array) -> Array:
    """A dual as a factor: a diagonal one gets a column for each positive entry."""
    if dual.ndim == 2:
        return dual
    return np.asarray(selection(len(dual), np.flatnonzero(dual)).toarray() * np.sqrt(dual)[:, None])


@dataclass(frozen=True, eq=False)
class Candidate:
    """One iteration's proposal. Its figures are claims, which only the certificate makes bounds.

    The claim for `x` is P(x) ⪯ packing_level · Bp and C(x) ⪰ covering_level · Bc. A method never
    changes an array that it has put in a candidate.
    """

    method: str
    x: Array | None = None
    packing_level: float = math.nan
    covering_level: float = math.nan
    duals: Callable[[], list[Array]] | None = None
    lower: float = 0.0
    value: float | None = None  # x's μ, where that is not the ratio of its levels
    extra_iterations: float = 0.0  # the work behind it beyond one usual iteration, for `auto`

    @property
    def upper(self) -> float:
        """The μ that it claims for x; ∞ if it has no x."""
        if self.value is not None:
            return self.value
        if self.x is None or not self.covering_level > 0:
            return math.inf
        return self.packing_level / self.covering_level

    @property
    def gap(self) -> float:
        """The relative gap between its claims."""
        return self.upper / self.lower - 1 if self.lower > 0 else math.inf


@dataclass(frozen=True, eq=False)
class Settings:
    """What a method is told. It runs until it is stopped or can do no better."""

    tol: float
    rng: np.random.Generator
    start: Array | None = None
    start_gap: float = math.inf  # how far from optimal `start` is known to be
    start_duals: list[Array] | None = None  # those that it is known by
    seconds_left: Callable[[], float] = lambda: math.inf
    allowed_work: float = math.inf  # what the next method would take, in dense flops

    @property
    def clearance(self) -> float:
        """The share by which a warm start should be moved inside, if its duals are known."""
        return min(max(self.start_gap, self.tol), 1.0)


Candidates = Iterator[Candidate]
Proposer = Callable[[Program, Settings], Candidates]
