"""The preconditioner for the gradient of a low-rank dual factor V.

The augmented Lagrangian's Hessian in V is approximated by D ↦ (S + A)·D. S bounds the block's slack
from above, and A = Σ σᵢ·⟨Mᵢ, V·Vᴴ⟩·Mᵢ comes from the penalties σ on the terms Mᵢ. The
preconditioner is the diagonal of S + A, or a factorisation where the condition number
makes that pay.
"""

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

# A preconditioner serves about this many steps, over which its cost is spread.
PERIOD = 25
# With condition number κ, the diagonal takes √κ/TOLERATED_ROOT times the steps of a factorisation.
TOLERATED_ROOT = 3.0
# The most Lanczos steps that an estimate of κ may take.
MOST_STEPS = 150
# S is raised by RIDGE·diag(S), since the terms in use need not span every direction.
RIDGE = 1e-12
# The constant vector is preconditioned separately if 1ᵀ·(S + A)·1 < SOFT_SHIFT·tr(S + A).
SOFT_SHIFT = 0.05
# In `_two_sided`, W = PENALTY_WEIGHT·(G/tr G + LEAST_SHARE·I/rank), where G = Vᴴ·A·V.
PENALTY_WEIGHT, LEAST_SHARE = 4.0, 0.1

Solve = Callable[[Array], Array]


def step_work(block: Block, rank: int) -> float:
    """Estimate the time of a step of V with `rank` columns under Jacobi, in dense flops."""
    terms, width = block.operator, rank * (2 if block.is_complex else 1)
    entries = terms.work / (2 * SPARSE_ENTRY_FLOPS) if terms.is_sparse else 0.0
    per_column = 25 * entries + 150 * block.n + 60 * block.bound.data.size
    return 8e6 + 1500 * terms.d + width * per_column


def _diagonal(curvature: Hermitian, single: bool) -> Solve:
    """The Jacobi preconditioner, plus a correction along the constant vector if that is soft.

    A graph's block is grounded: one node has been removed and stays at zero. Shifting all the
    others stands in for moving that node, which Jacobi alone would take thousands of steps to do.
    """
    sizes, ones = curvature.diagonal(), np.ones(curvature.n)
    scales = in_precision(1 / sizes, single)[:, None]
    of_shift = float((curvature @ ones).sum().real)
    if not 0 < of_shift < SOFT_SHIFT * sizes.sum():
        return lambda gradient: gradient * scales
    ones = in_precision(ones, single)
    return lambda gradient: add_outer(gradient * scales, ones, matmul(gradient.T, ones) / of_shift)


class Preconditioner:
    """One block's preconditioner. `solve` applies it to a gradient, and `renew` rebuilds it."""

    def __init__(self, block: Block, orderings: Orderings) -> None:
        self._block, self._orderings = block, orderings
        self._inverts, self._renewals = not block.is_sparse, 0
        self.solve: Solve = np.copy

    @cached_property
    def _pencils(self) -> Pencils:
        """Holds the sparse elimination order for the block's pattern, which is found once."""
        return Pencils(self._block, self._orderings, may_densify=False)

    def _works(self, curvature: Hermitian, rank: int) -> dict[str, float]:
        """Estimate, for each factorisation that applies, its cost for each step in dense flops.

        That is one solve, plus 1/PERIOD of the factorisation. "sampled" is the approximate Cholesky
        factor of a graph Laplacian, and "exact" is a sparse L·D·Lᴴ.
        """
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
        """Return whether a factorisation should save more steps than it costs.

        `curvature` is S + A. A few Lanczos steps estimate the condition number κ that the diagonal
        preconditioner leaves. The answer is yes if √κ/TOLERATED_ROOT exceeds the factor by which
        the cheapest factorisation would lengthen a step.
        """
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
        """Rebuild `solve` from S = `slack` and A = `penalty`, for the dual `factor` V.

        A dense block is always factorised. A sparse one starts with the diagonal, and is tested at
        the 1st, 2nd, 4th, ... renewal until the cheapest factorisation pays.
        """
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
    """Return the inverse of D ↦ S·D + A·D·W, where S = root·rootᴴ and A is the `penalty` matrix.

    W is about a multiple of Vᴴ·A·V, for the `factor` V: a column feels the penalties in proportion
    to its share of the prices. With W = I the short columns would barely move. The Sylvester
    equation is solved in the eigenvectors of (A, S) and of W.
    """
    stiffness, rows = eigenpairs(penalty, root)
    shares, columns = eigenpairs(matmul(adjoint(factor), matmul(penalty, factor)))
    shares = np.maximum(shares, 0) / (abs(shares).sum() or 1.0) + LEAST_SHARE / len(shares)
    gains = 1 / (1 + PENALTY_WEIGHT * np.outer(np.maximum(stiffness, 0), shares))
    rows, columns, gains = (
        in_precision(part, is_single(factor)) for part in (rows, columns, gains)
    )

    def solve(gradient: Array) -> Array:
        """Change to the two eigenbases, scale each entry there, and change back."""
        turned = matmul(matmul(adjoint(rows), gradient), columns)
        return np.asarray(matmul(rows, matmul(turned * gains, adjoint(columns))))

    return solve
