"""Proofs that a Hermitian matrix is positive semidefinite."""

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

# The chance that any Lanczos check of a whole solve misses an eigenvalue.
FAILURE_BUDGET = 1e-9
# Up to this side a dense factorisation takes about a millisecond: nothing else is worth loading.
DENSE_SIDE = 500
# Beyond this side a dense matrix takes over 500 MB.
LARGEST_DENSE_SIDE = 8000
# Dense and sparse flops in the time that Lanczos takes for one stored entry.
DENSE_FLOPS_PER_ENTRY, SPARSE_FLOPS_PER_ENTRY = 20.0, 1.5
# A factorisation cannot miss, which is worth this many sparse flops (some 20 ms) more.
CERTAINTY_FLOPS = 3e7
# A proof takes about this many steps over the root of the smallest eigenvalue, and is given up
# after this many times that.
STEPS_PER_ROOT, OVERRUN = 8.0, 6.0
# Enough for a smallest eigenvalue of 1e-7, relative to the largest.
MOST_STEPS = 60_000
# The guess at that eigenvalue is gloomy. So beyond this side, Lanczos first gets this share of a
# dense factorisation's time.
HOPEFUL_SIDE, HOPEFUL_SHARE = 2500, 0.5
# Cholesky's margin is the bound that needs no factor up to this side, or this share of the slack.
PRIOR_SIDE, PRIOR_SHARE = 64, 1e-3
# Otherwise it is first taken for this much growth, and then for what the last factor showed.
GROWTH, MARGIN_TRIES = 8.0, 3
# The matrix, its factor and the factor's moduli.
DENSE_COPIES = 3


@dataclass
class Chance:
    """The random starts of one solve's checks, and the failure probability they have used."""

    rng: np.random.Generator
    spent: float = 0.0
    checks: int = 0
    trusted: int = 0  # those that passed, so that something now rests on them

    def allot(self) -> float:
        """The next check's share; the shares sum to the budget."""
        self.checks += 1
        share = FAILURE_BUDGET * 4 / ((self.checks + 3) * (self.checks + 4))
        self.spent += share
        return share


@dataclass
class Prover:
    """Proves matrices semidefinite: by a factorisation if that is affordable, or it must."""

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
        """Whether matrix − diag(radius) is definite on the coordinates `keep`.

        That still holds if each entry has been rounded a few times. `scale` is the size of the
        diagonal, and positive on `keep`. `expected` guesses the least eigenvalue relative to it.
        The matrix that is meant annihilates `kernel`, whose complement `keep` spans; if it has a
        rank-one part, that part's vector is in the kernel.
        """
        keep = np.arange(matrix.n) if keep is None else keep
        radius = radius + rounding(0) * scale
        if matrix.is_diagonal or not len(keep):
            return bool((matrix.diagonal()[keep] >= radius[keep]).all())
        inner = matrix.restricted(keep)
        plan = self.plan(inner, expected)
        if plan == "lanczos":
            steps = min(OVERRUN * STEPS_PER_ROOT / math.sqrt(expected), MOST_STEPS)
            return bool(self._by_lanczos(matrix, radius, scale, kernel, int(steps)))
        is_hopeful = not (matrix.is_dense or self.must_factorise) and len(keep) > HOPEFUL_SIDE
        if plan == "dense" and is_hopeful:
            steps = HOPEFUL_SHARE * _dense_work(len(keep)) / _step_work(matrix.sparse())
            if (verdict := self._by_lanczos(matrix, radius, scale, kernel, int(steps))) is not None:
                return verdict
        if not isinstance(plan, Elimination):
            return _by_cholesky(inner, radius[keep], scale[keep], expected)
        if matrix.spike is None:
            return _by_elimination(plan, inner, radius[keep], scale[keep], 0)
        # Without its rank-one part the matrix is the same, but for one eigenvalue below zero.
        plan = plan.bordered(matrix.sparse(), keep)
        return _by_elimination(plan, Hermitian(matrix.data), radius, scale, int(matrix.weight > 0))

    def plan(self, matrix: Hermitian, expected: float) -> Elimination | str:
        """How to check the matrix: "dense", "lanczos" or by a sparse elimination."""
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
        root = np.sqrt(reciprocal(scale))
        rows, weights = [sp.csr_array((0, matrix.n))], [np.zeros(0)]
        if matrix.spike is not None:
            rows.append(sp.csr_array((matrix.spike * root)[None]))
            weights.append(np.array([matrix.weight]))
        if kernel is not None:  # lifted from eigenvalue 0 to about 1
            basis: Sparse = rescaled(sp.csr_array(kernel), np.sqrt(scale)).T.tocsr()
            rows.append(basis)
            weights.append(reciprocal((basis @ adjoint(basis)).diagonal().real))
        low_rank = sp.vstack(rows, format="csr")
        start = lanczos.gaussian(self.chance.rng, (matrix.n, lanczos.RUNS), matrix.is_complex)
        pattern = matrix.sparse()
        margin = rounding(longest_row(pattern), matrix.is_complex)
        diagonal = np.where(root == 0, 1.0, -radius * root**2 - margin)
        entries = lanczos.sparse_steps(
            pattern, root, start, low_rank, np.concatenate(weights), diagonal
        )
        verdict = lanczos.proves_definite(entries, matrix.n, self.chance.allot(), most_steps)
        self.chance.trusted += bool(verdict)
        return verdict


def _dense_work(n: int) -> float:
    """A dense factorisation's time, in sparse flops."""
    return (n**3 / 3 + 300 * n**2) * SPARSE_FLOPS_PER_ENTRY / DENSE_FLOPS_PER_ENTRY


def _step_work(pattern: Sparse) -> float:
    """The same for a step of Lanczos."""
    return float(SPARSE_FLOPS_PER_ENTRY * (pattern.nnz + 4 * pattern.shape[0]))


def _with_margin(attempt: Callable[[Array], Array | None], margin: Array) -> bool:
    """Whether a factorisation succeeds with a margin off the diagonal that covers its own errors.

    `attempt(margin)` returns the margin that they need, or None if it fails.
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
    """A computed factor has |L·Lᴴ − A| ≤ γₙ₊₁·|L|·|L|ᴴ, and so errs by at most n·γₙ₊₁·diag(A).

    See Rump, Verification of positive definiteness, BIT 46 (2006). Where that much would matter,
    the first bound is evaluated.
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


def _by_elimination(
    plan: Elimination, matrix: Hermitian, radius: Array, scale: Array, negative: int
) -> bool:
    """Whether at most so many eigenvalues are `negative`, by Sylvester's law of inertia.

    Row k of L·D·Lᴴ errs by at most γ·|L|·|D|·|L|ᴴ, with γ for the length of L's row k.
    """
    gamma, root = rounding(plan.widths, matrix.is_complex), np.sqrt(scale)
    radius = radius + _underflow(scale)

    def attempt(margin: Array) -> Array | None:
        factor = plan.factor((matrix + Hermitian(-radius - margin)).sparse())
        if np.count_nonzero(~(factor.pivots > 0)) > negative:
            return None
        return np.asarray(gamma * root * factor.gross(1 / root))

    return _with_margin(attempt, (GROWTH + np.sqrt(plan.widths)) * gamma * scale)
