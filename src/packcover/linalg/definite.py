"""Proofs that a Hermitian matrix is positive semidefinite.

There are three: a dense Cholesky factorisation, a sparse L·D·Lᴴ factorisation, and the Lanczos
iteration from random starts. The first two are certain. Each factorises the matrix less a diagonal
margin, and checks that the margin covers the factorisation's own rounding errors.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ..runtime import memory
from . import lanczos
from .arrays import Array, Matrix, Sparse, adjoint, longest_row, reciprocal, rescaled
from .dense import add_to_diagonal, cholesky, matmul
from .elimination import Elimination, Orderings
from .hermitian import Hermitian
from .rounding import TINY, rounding

# P(any Lanczos proof of a whole solve is wrong) ≤ FAILURE_BUDGET.
FAILURE_BUDGET = 1e-9
# For n ≤ DENSE_SIDE a dense factorisation takes about a millisecond, and is always used.
DENSE_SIDE = 500
# For n > LARGEST_DENSE_SIDE a dense matrix takes over 500 MB, and is avoided.
LARGEST_DENSE_SIDE = 8000
# Lanczos visits one stored entry in the time of this many dense, or sparse, flops.
DENSE_FLOPS_PER_ENTRY, SPARSE_FLOPS_PER_ENTRY = 20.0, 1.5
# Factorise if its flops ≤ those of Lanczos + CERTAINTY_FLOPS (some 20 ms), since it cannot be
# wrong.
CERTAINTY_FLOPS = 3e7
# Lanczos needs about s = STEPS_PER_ROOT/√λmin steps, and gets min(OVERRUN·s, MOST_STEPS).
STEPS_PER_ROOT, OVERRUN, MOST_STEPS = 8.0, 6.0, 60_000
# The estimate of λmin is pessimistic. So for n > TRIAL_SIDE, Lanczos first runs for TRIAL_SHARE of
# the time of a dense factorisation.
TRIAL_SIDE, TRIAL_SHARE = 2500, 0.5
# Cholesky takes the a priori margin n·γ·diag(A) if n ≤ PRIOR_SIDE or n·γ ≤ PRIOR_SHARE·λmin.
PRIOR_SIDE, PRIOR_SHARE = 64, 1e-3
# Otherwise the first of MARGIN_TRIES margins is (GROWTH + √w)·γ·diag(A), for rows of w entries.
GROWTH, MARGIN_TRIES = 8.0, 3
# A dense proof takes DENSE_COPIES·8·n² bytes: the matrix, its factor and the factor's moduli.
DENSE_COPIES = 3
# A stated null vector k is ignored unless ‖A·k‖ ≤ NULL_RESIDUAL·‖k‖, with A scaled to unit
# diagonal.
NULL_RESIDUAL = 1e-9


@dataclass
class Chance:
    """The random starts of one solve's Lanczos proofs, and the failure probability used so far."""

    rng: np.random.Generator
    spent: float = 0.0
    checks: int = 0
    trusted: int = 0  # the checks that passed, so that a statement now rests on them

    def allot(self) -> float:
        """The failure probability of check k, FAILURE_BUDGET·4/((k + 3)(k + 4)).

        These sum to FAILURE_BUDGET over k ≥ 1.
        """
        self.checks += 1
        share = FAILURE_BUDGET * 4 / ((self.checks + 3) * (self.checks + 4))
        self.spent += share
        return share


@dataclass
class Prover:
    """Proves matrices semidefinite by the fastest means, or always by a factorisation."""

    orderings: Orderings = field(default_factory=Orderings)
    chance: Chance = field(default_factory=lambda: Chance(np.random.default_rng(0)))
    must_factorise: bool = False

    def is_semidefinite(
        self,
        matrix: Hermitian,
        scale: Array,
        keep: Array | None = None,
        kernel: Matrix | None = None,
        expected: float = 1e-4,
        radius: Array | float = 0.0,
    ) -> bool:
        """Whether matrix − diag(radius) ⪰ 0 is proved on the ascending coordinates `keep`.

        False means that it is not proved: a singular matrix fails unless it is diagonal. The proof
        also covers a few roundings of each entry, where `scale` is the size of the diagonal before
        any cancellation. `expected` estimates the least eigenvalue relative to `scale`, and only
        chooses the means. The columns of `kernel` are null vectors of the whole matrix. With them
        Lanczos can work on all coordinates, which is better conditioned than `keep` alone.
        """
        matrix, keep = matrix.in_double(), np.arange(matrix.n) if keep is None else keep
        scale = np.maximum(scale, abs(matrix.diagonal()))
        radius = radius + rounding(0) * scale * (1 + _rank_one_norm(matrix, scale))
        if matrix.is_diagonal or not len(keep):
            return bool((matrix.diagonal()[keep] >= radius[keep]).all())
        if not ((scale[keep] > 0).all() and np.isfinite(radius).all()):
            return False
        inner = matrix.restricted(keep)
        plan, steps = self.plan(inner, expected), 0.0
        if plan == "lanczos":
            steps = min(OVERRUN * STEPS_PER_ROOT / math.sqrt(expected), MOST_STEPS)
        elif (
            plan == "dense" and inner.n > TRIAL_SIDE and not (inner.is_dense or self.must_factorise)
        ):
            steps = TRIAL_SHARE * _dense_work(inner.n) / _step_work(inner.sparse())
        if steps:
            if kernel is not None and _annihilates(matrix, kernel, scale):
                verdict = self._by_lanczos(matrix, radius, scale, kernel, int(steps))
            else:
                verdict = self._by_lanczos(inner, radius[keep], scale[keep], None, int(steps))
            if verdict is not None or plan == "lanczos":
                return bool(verdict)
        if isinstance(plan, Elimination):
            return _by_elimination(plan, inner, radius[keep], scale[keep])
        return _by_cholesky(inner, radius[keep], scale[keep], expected)

    def plan(self, matrix: Hermitian, expected: float) -> Elimination | str:
        """The cheapest proof for λmin ≈ `expected`: "dense", "lanczos" or a sparse elimination."""
        if matrix.is_dense or matrix.n <= DENSE_SIDE:
            return "dense"
        pattern, dense = matrix.sparse(), _dense_work(matrix.n)
        if self.must_factorise:
            if plan := self.orderings.plan(pattern, dense):
                return plan
            what = f'proof="exact", with a sparse matrix of side {matrix.n} that fills in,'
            memory.require(DENSE_COPIES * 8.0 * matrix.n**2, what, 'use proof="auto"')
            return "dense"
        iterative = STEPS_PER_ROOT / math.sqrt(expected) * _step_work(pattern) + CERTAINTY_FLOPS
        dense = dense if matrix.n <= LARGEST_DENSE_SIDE else math.inf
        plan = self.orderings.plan(pattern, min(iterative, dense))
        return plan or ("dense" if dense <= iterative else "lanczos")

    def _by_lanczos(
        self, matrix: Hermitian, radius: Array, scale: Array, kernel: Matrix | None, most_steps: int
    ) -> bool | None:
        """Whether S·(matrix − diag(radius))·S + Σ kkᴴ ≻ 0, or None if the steps run out.

        S = diag(scale)^−½, and the k are the unit null vectors in those coordinates. Adding kkᴴ
        raises the zero eigenvalues and leaves the others as they are.
        """
        root = np.sqrt(reciprocal(scale))
        rows, weights = [sp.csr_array((0, matrix.n))], [np.zeros(0)]
        if matrix.spike is not None:
            rows.append(sp.csr_array((matrix.spike * root)[None]))
            weights.append(np.array([matrix.weight]))
        if kernel is not None:
            basis: Sparse = rescaled(sp.csr_array(kernel), np.sqrt(scale)).T.tocsr()
            rows.append(basis)
            weights.append(reciprocal((basis @ adjoint(basis)).diagonal().real))
        low_rank, pattern = sp.vstack(rows, format="csr"), matrix.sparse()
        is_complex = matrix.is_complex or np.iscomplexobj(low_rank)
        start = lanczos.gaussian(self.chance.rng, (matrix.n, lanczos.RUNS), is_complex)
        margin = rounding(longest_row(pattern), is_complex)
        diagonal = np.where(root == 0, 1.0, -radius * root**2 - margin)
        entries = lanczos.sparse_steps(
            pattern, root, start, low_rank, np.concatenate(weights), diagonal
        )
        verdict = lanczos.proves_definite(entries, matrix.n, self.chance.allot(), most_steps)
        self.chance.trusted += bool(verdict)
        return verdict


def _rank_one_norm(matrix: Hermitian, scale: Array) -> float:
    """c with |w|·|v|·|v|ᵀ ⪯ c·diag(scale), for the rank-one part w·vvᴴ, by Cauchy–Schwarz."""
    if matrix.spike is None:
        return 0.0
    return abs(matrix.weight) * float(abs(matrix.spike) ** 2 @ reciprocal(scale))


def _annihilates(matrix: Hermitian, kernel: Matrix, scale: Array) -> bool:
    """Whether matrix·k vanishes to rounding, for a generic k in the span of `kernel`."""
    lengths = np.sqrt(scale @ abs(kernel) ** 2)
    vector = (scale > 0) * (kernel @ ((2 + lanczos.probe(lengths)) * reciprocal(lengths)))
    residual = reciprocal(scale) @ abs(matrix @ vector) ** 2
    return bool(residual <= NULL_RESIDUAL**2 * (scale @ abs(vector) ** 2))


def _dense_work(n: int) -> float:
    """The time of a dense factorisation of side n, in sparse flops."""
    return (n**3 / 3 + 300 * n**2) * SPARSE_FLOPS_PER_ENTRY / DENSE_FLOPS_PER_ENTRY


def _step_work(pattern: Sparse) -> float:
    """The time of one Lanczos step on a matrix with this pattern, in sparse flops."""
    return float(SPARSE_FLOPS_PER_ENTRY * (pattern.nnz + 4 * pattern.shape[0]))


def _with_margin(attempt: Callable[[Array], Array | None], margin: Array) -> bool:
    """Whether A − diag(margin) can be factorised, for a margin that covers the factor's errors.

    `attempt(margin)` returns the margin that those errors need, or None if it fails.
    """
    for _ in range(MARGIN_TRIES):
        needed = attempt(margin)
        if needed is None or (needed <= margin).all():
            return needed is not None
        margin = np.maximum(margin, 4 * needed)
    return False


def _underflow(scale: Array) -> float:
    """What underflow can take from an eigenvalue in a factorisation."""
    return TINY * (len(scale) + float(scale.max()))


def _by_cholesky(matrix: Hermitian, radius: Array, scale: Array, expected: float) -> bool:
    """Whether matrix − diag(radius) ≻ 0 is proved by a dense factorisation.

    A computed factor has |L·Lᴴ − A| ≤ γₙ₊₁·|L|·|L|ᴴ, and so errs by at most n·γₙ₊₁·diag(A): see
    Rump, Verification of positive definiteness, BIT 46 (2006). Where a margin of that size would
    matter, the first bound is evaluated and turned into a diagonal one by Gershgorin's discs.
    """
    n, diagonal = matrix.n, abs(matrix.diagonal())
    gamma, radius = rounding(n, matrix.is_complex), radius + _underflow(scale)

    def factor(margin: Array) -> Array | None:
        return cholesky(add_to_diagonal(matrix.dense(copy=True), -radius - margin), overwrite=True)

    def attempt(margin: Array) -> Array | None:
        if (lower := factor(margin)) is None:
            return None
        moduli, root = abs(lower), np.sqrt(diagonal)
        return np.asarray(gamma * root * matmul(moduli, matmul(moduli.T, 1 / root)))

    if n <= PRIOR_SIDE or n * gamma <= PRIOR_SHARE * expected:
        return factor(n * gamma * diagonal) is not None
    return _with_margin(attempt, (GROWTH + math.sqrt(n)) * gamma * diagonal)


def _by_elimination(plan: Elimination, matrix: Hermitian, radius: Array, scale: Array) -> bool:
    """Whether matrix − diag(radius) ≻ 0 is proved by the signs of the pivots of L·D·Lᴴ.

    Row k of L·D·Lᴴ errs by at most γ·|L|·|D|·|L|ᴴ, with γ for the length of L's row k. A matrix
    A ± uuᴴ is the Schur complement in the sparse B = [[A, u], [uᴴ, ∓1]]. Inertias add, so it is
    definite if B has no eigenvalue ≤ 0 beyond the one that a corner of −1 brings.
    """
    sparse, negative = matrix.sparse(), 0
    if matrix.spike is not None:
        border = sp.csr_array(math.sqrt(abs(matrix.weight)) * matrix.spike[:, None])
        negative = int(matrix.weight > 0)
        corner = sp.csr_array([[1.0 - 2 * negative]])
        sparse = sp.csr_array(sp.block_array([[sparse, border], [adjoint(border), corner]]))
        plan = plan.bordered(sparse, np.arange(matrix.n))
        radius, scale = np.r_[radius, 0.0], np.r_[scale, 1.0]
    gamma, root = rounding(plan.widths, matrix.is_complex), np.sqrt(scale)
    radius = radius + _underflow(scale)

    def attempt(margin: Array) -> Array | None:
        factor = plan.factor(sparse + Hermitian(-radius - margin).sparse())
        if np.count_nonzero(~(factor.pivots > 0)) > negative:
            return None
        return np.asarray(gamma * root * factor.gross(1 / root))

    return _with_margin(attempt, (GROWTH + np.sqrt(plan.widths)) * gamma * scale)
