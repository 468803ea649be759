"""`pdhg` and `highs`, for the linear program min cost·v subject to K·v ≥ offset and v ≥ 0.

`pdhg` seeks a saddle point of cost·v − y·(K·v − offset). Its step T, of Chambolle and Pock
(J. Math. Imaging Vis. 40, 2011), is

    v⁺ = max(v − τ·(cost − Kᵀ·y), 0),   y⁺ = max(y + σ·(offset − K·(2v⁺ − v)), 0),

with their diagonal τ and σ (ICCV 2011). The pair z = (v, y) follows the reflected Halpern iteration
of Lu and Yang (arXiv:2407.16144, 2024),

    zₖ₊₁ = (k + 1)/(k + 2) · (2·T(zₖ) − zₖ) + z₀/(k + 2).

The rules for restarting, and the primal weight, are those of PDLP (Applegate and others,
NeurIPS 2021). `highs` takes its point from HiGHS (Huangfu and Hall, Math. Program. Comput. 10,
2018). Both repair the point and the duals row by row.
"""

from __future__ import annotations

from ...model.program import Program
from ..method import Method, Pace
from .halpern import PERIOD
from .highs import highs
from .pdhg import pdhg

# HiGHS is the faster if nnz(K) ≤ SIMPLEX_ENTRIES and tol < SIMPLEX_TOL.
SIMPLEX_ENTRIES, SIMPLEX_TOL = 3000, 1e-7
# Otherwise it is taken to need PERIODS·PERIOD·nnz(K) + VISITS_PER_CUBE·min(rows, columns)³ visits
# to an entry. The second term allows for fill in its factors.
PERIODS, VISITS_PER_CUBE = 250, 1.7
# One visit to a sparse entry takes as long as this many flops of a dense product.
VISIT_FLOPS = 40.0


def _pdhg_pace(program: Program, tol: float) -> Pace:
    """Estimate the cost of `pdhg`, counting PERIOD steps as one iteration."""
    return Pace(PERIODS / 10, VISIT_FLOPS * PERIOD * _entries(program))


def _highs_pace(program: Program, tol: float) -> Pace:
    """Estimate the cost of HiGHS, counting the whole solve as one iteration.

    A tiny program at a tight tolerance gets a nominal cost, so that HiGHS is chosen first.
    """
    if tol < SIMPLEX_TOL and _entries(program) <= SIMPLEX_ENTRIES:
        return Pace(1, VISIT_FLOPS * _entries(program))
    side = min(program.d, sum(block.n for block in program.blocks))
    return Pace(1, VISIT_FLOPS * (PERIODS * PERIOD * _entries(program) + VISITS_PER_CUBE * side**3))


def _entries(program: Program) -> int:
    """Return the number of nonzeros in all the linear rows."""
    return sum(block.table.nnz for block in program.blocks)


def _applies(program: Program) -> bool:
    """Return whether the program is a linear one."""
    return not program.matrix_blocks


_NEEDS = "every constraint to be Linear"
PDHG = Method("pdhg", pdhg, _pdhg_pace, _applies, _NEEDS)
HIGHS = Method("highs", highs, _highs_pace, _applies, _NEEDS, is_direct=True)
