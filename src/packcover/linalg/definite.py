"""Proofs that a Hermitian matrix is positive semidefinite."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from . import lanczos
from .arrays import Array, Matrix, Sparse, adjoint, reciprocal, rescaled, rounding
from .dense import cholesky
from .elimination import Elimination, Orderings
from .hermitian import Hermitian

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
STEPS_PER_ROOT, PATIENCE = 16.0, 4.0
# Enough for a smallest eigenvalue of 1e-7, relative to the largest.
MOST_STEPS = 60_000
# The guess at that eigenvalue is gloomy. So beyond this side, Lanczos first gets this share of a
# dense factorisation's time.
HOPEFUL_SIDE, HOPEFUL_SHARE = 2500, 0.5


@dataclass
class Chance:
    """The random starts of one solve's checks, and the failure probability they have used."""

    rng: np.random.Generator
    spent: float = 0.0
    checks: int = 0

    def allot(self) -> float:
        """The next check's share; the shares sum to the budget."""
        self.checks += 1
        share = FAILURE_BUDGET * 4 / ((self.checks + 3) * (self.checks + 4))
        self.spent += share
        return share


@dataclass
class Prover:
    """Proves matrices semidefinite, for certain where a factorisation is affordable."""

    orderings: Orderings = field(default_factory=Orderings)
    chance: Chance = field(default_factory=lambda: Chance(np.random.default_rng(0)))

    def is_semidefinite(
        self,
        matrix: Hermitian,
        scale: Array,
        keep: Array | None = None,
        kernel: Matrix | None = None,
        expected: float = 1e-4,
        lenience: float = 0.0,
    ) -> bool:
        """Whether `matrix` exceeds the rounding in a matrix whose diagonal has the size `scale`.

        The matrix annihilates `kernel`, whose complement the coordinates `keep` span. `expected`
        guesses its smallest eigenvalue relative to `scale`, which sets the cost of Lanczos.
        `lenience` forgives that many times the rounding.
        """
        live = np.flatnonzero(scale > 0) if keep is None else keep[scale[keep] > 0]
        if len(live) < (matrix.n if keep is None else len(keep)):
            # A zero on the diagonal is harmless only in a row of zeros.
            moduli = Hermitian(abs(matrix.data)) @ np.ones(matrix.n)
            if moduli[scale <= 0].any():
                return False
        margin = rounding(matrix.n) * (1 - lenience) * scale
        if len(live) == 0:
            return True
        if matrix.is_diagonal:
            return bool((matrix.data[live] >= margin[live]).all())
        plan = self.plan(matrix.restricted(live), expected)
        if plan == "lanczos":
            steps = min(PATIENCE * STEPS_PER_ROOT / math.sqrt(expected), MOST_STEPS)
            return bool(self._by_lanczos(matrix, margin, scale, kernel, int(steps)))
        if plan == "dense" and not matrix.is_dense and len(live) > HOPEFUL_SIDE:
            steps = HOPEFUL_SHARE * _dense_work(len(live)) / _step_work(matrix.sparse())
            if (verdict := self._by_lanczos(matrix, margin, scale, kernel, int(steps))) is not None:
                return verdict
        shifted = (matrix + Hermitian(-margin)).restricted(live)
        if isinstance(plan, Elimination):
            return _by_elimination(plan, shifted, scale[live])
        return cholesky(shifted.dense(), overwrite=True) is not None

    def plan(self, matrix: Hermitian, expected: float) -> Elimination | str:
        """How to check the matrix: "dense", "lanczos" or by a sparse elimination."""
        if matrix.is_dense or matrix.n <= DENSE_SIDE:
            return "dense"
        pattern = matrix.sparse()
        iterative = STEPS_PER_ROOT / math.sqrt(expected) * _step_work(pattern) + CERTAINTY_FLOPS
        dense = _dense_work(matrix.n) if matrix.n <= LARGEST_DENSE_SIDE else math.inf
        plan = self.orderings.plan(pattern, min(iterative, dense))
        return plan or ("dense" if dense <= iterative else "lanczos")

    def _by_lanczos(
        self, matrix: Hermitian, margin: Array, scale: Array, kernel: Matrix | None, most_steps: int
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
        start = lanczos.gaussian(self.chance.rng, matrix.n, matrix.is_complex)
        diagonal = np.where(root == 0, 1.0, -margin * root**2)
        entries = lanczos.sparse_steps(
            matrix.sparse(), root, start, low_rank, np.concatenate(weights), diagonal
        )
        return lanczos.proves_definite(entries, matrix.n, self.chance.allot(), most_steps)


def _dense_work(n: int) -> float:
    """A dense factorisation's time, in sparse flops."""
    return (n**3 / 3 + 300 * n**2) * SPARSE_FLOPS_PER_ENTRY / DENSE_FLOPS_PER_ENTRY


def _step_work(pattern: Sparse) -> float:
    """The same for a step of Lanczos."""
    return float(SPARSE_FLOPS_PER_ENTRY * (pattern.nnz + 4 * pattern.shape[0]))


def _by_elimination(plan: Elimination, matrix: Hermitian, scale: Array) -> bool:
    """Count negative pivots. A positive rank-one part can make up for exactly one."""
    factor = plan.factor(matrix.sparse())
    negative = np.count_nonzero(~(factor.pivots > 0))
    if negative > (matrix.weight > 0):
        return False
    if negative and (factor.growth > 2 * scale).any():
        # Past a negative pivot the entries can grow, and the rounding with them.
        allowed = 4 * np.maximum(factor.growth, scale)
        factor = plan.factor((matrix + Hermitian(-rounding(matrix.n) * allowed)).sparse())
        negative = np.count_nonzero(~(factor.pivots > 0))
        if negative > 1 or not (factor.growth <= allowed).all():
            return False
    if matrix.spike is None or (negative == 0 and matrix.weight >= 0):
        return True
    # The rank-one part multiplies the determinant by this.
    ratio = 1 + matrix.weight * np.vdot(matrix.spike, factor.solve(matrix.spike)).real
    return bool((-ratio if negative else ratio) > rounding(matrix.n))
