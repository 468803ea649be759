"""The preconditioner of a dual factor: its curvature's diagonal, or its inverse where that pays."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...linalg import lanczos
from ...linalg.arrays import Array, adjoint, in_precision, is_single
from ...linalg.dense import add_outer, cholesky, eigenpairs, matmul
from ...linalg.elimination import Orderings, is_graph, sampled_factor
from ...linalg.hermitian import Hermitian
from ...linalg.inverse import invert
from ...model.program import Block
from ...oracles.pencil import Pencils
from ...terms.factors import SPARSE_ENTRY_FLOPS

# Steps that one metric serves.
PERIOD = 25
# The diagonal takes about the root of its condition number, over this, times as many steps.
TOLERATED_ROOT = 3.0
# Lanczos steps for that root, at the most.
MOST_STEPS = 150
# Added to the diagonal, relatively, since the terms in use need not reach every direction.
RIDGE = 1e-12
# A shift of all coordinates gets its own scale if it has less than this share of their curvature.
SOFT_SHIFT = 0.05
# The penalties' weight beside the slack, and what is added to a column's share of it, on average.
PENALTY_WEIGHT, LEAST_SHARE = 4.0, 0.1

Solve = Callable[[Array], Array]


def step_work(block: Block, rank: int) -> float:
    """The time of a step with a diagonal metric, in dense flops."""
    terms, width = block.operator, rank * (2 if block.is_complex else 1)
    entries = terms.work / (2 * SPARSE_ENTRY_FLOPS) if terms.is_sparse else 0.0
    per_column = 25 * entries + 150 * block.n + 60 * block.bound.data.size
    return 8e6 + 1500 * terms.d + width * per_column


def _diagonal(curvature: Hermitian, single: bool) -> Solve:
    """Division by the diagonal, with a shift of all coordinates treated apart.

    A graph's blocks have lost a node, which stays at zero. Shifting all the others stands in for
    moving it, and would take the diagonal alone thousands of steps.
    """
    sizes, ones = curvature.diagonal(), np.ones(curvature.n)
    scales = in_precision(1 / sizes, single)[:, None]
    of_shift = float((curvature @ ones).sum().real)
    if not 0 < of_shift < SOFT_SHIFT * sizes.sum():
        return lambda gradient: gradient * scales
    ones = in_precision(ones, single)
    return lambda gradient: add_outer(gradient * scales, ones, matmul(gradient.T, ones) / of_shift)


class Metric:
    def __init__(self, block: Block, orderings: Orderings) -> None:
        self._block, self._orderings = block, orderings
        self._inverts, self._renewals = not block.is_sparse, 0
        self.solve: Solve = np.copy

    @cached_property
    def _pencils(self) -> Pencils:
        return Pencils(self._block, self._orderings, may_densify=False)

    def _works(self, curvature: Hermitian, rank: int) -> dict[str, float]:
        """Of a step's solve and its share of the factorisation, for each kind of factor."""
        n, data = self._block.n, curvature.data
        works = {"dense": (10 * n + 3000) * n**2 / PERIOD + 3 * rank * n**2}
        if not self._block.is_sparse or curvature.is_dense:
            return works
        if is_graph(data):
            works["sampled"] = 4000 * data.size / PERIOD + rank * (10 * data.size + 100 * n)
        elif (plan := self._pencils.plan) is not None:
            works["exact"] = 8 * plan.flops / PERIOD + rank * (10 * plan.entries + 100 * n)
        return works

    def _inverse_pays(self, curvature: Hermitian, rank: int) -> bool:
        slowdown = 1 + min(self._works(curvature, rank).values()) / step_work(self._block, rank)
        needed, sizes = TOLERATED_ROOT * slowdown, curvature.diagonal()
        if 2 * needed > MOST_STEPS:
            return False
        divide = _diagonal(curvature, False)
        start = lanczos.probe(sizes) * np.sqrt(sizes)
        entries = lanczos.steps(curvature.__matmul__, start, lambda v: divide(v[:, None])[:, 0])
        low, high = lanczos.ritz_range(entries, int(2 * needed))
        return high > needed**2 * low

    def renew(self, slack: Hermitian, penalty: Hermitian, factor: Array) -> None:
        """From a matrix that bounds the slack, and the terms weighted by penalty and price."""
        sizes, rank, single = slack.diagonal(), factor.shape[1], is_single(factor)
        slack = slack + Hermitian(np.where(sizes > 0, RIDGE * sizes, sizes.max()))
        curvature = slack + penalty
        self.solve, self._renewals = _diagonal(curvature, single), self._renewals + 1
        if curvature.is_diagonal:
            return
        if not self._inverts and self._renewals.bit_count() == 1:
            self._inverts = self._inverse_pays(curvature, rank)
        if not self._inverts:
            return
        works = self._works(curvature, rank)
        kind = min(works, key=works.__getitem__)
        if kind == "sampled":
            self.solve = sampled_factor(curvature.data).solve
        elif kind == "exact":
            if (inverse := invert(curvature, self._orderings, self._pencils.plan)) is not None:
                self.solve = lambda gradient: in_precision(inverse.solve(gradient), single)
        elif (root := cholesky(slack.dense())) is not None:
            self.solve = _two_sided(root, penalty.dense(), factor)


def _two_sided(root: Array, penalty: Array, factor: Array) -> Solve:
    """The inverse of D ↦ S·D + A·D·W, where S = root·rootᴴ and W is a multiple of Vᴴ·A·V.

    A column feels the penalties A by its share of the prices. Without W, the weak ones would crawl.
    """
    stiffness, rows = eigenpairs(penalty, root)
    shares, columns = eigenpairs(matmul(adjoint(factor), matmul(penalty, factor)))
    shares = np.maximum(shares, 0) / (abs(shares).sum() or 1.0) + LEAST_SHARE / len(shares)
    gains = 1 / (1 + PENALTY_WEIGHT * np.outer(np.maximum(stiffness, 0), shares))
    rows, columns, gains = (in_precision(own, is_single(factor)) for own in (rows, columns, gains))

    def solve(gradient: Array) -> Array:
        turned = matmul(matmul(adjoint(rows), gradient), columns)
        return np.asarray(matmul(rows, matmul(turned * gains, adjoint(columns))))

    return solve
