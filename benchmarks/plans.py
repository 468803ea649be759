"""D-optimal plans of whole runs: beside proved optima, and beside pyDOE3's if it is installed."""

import importlib.util
from functools import partial

import numpy as np
import timing
from applications import grid, quadratic
from timing import OURS, timed

from packcover import apps

LIMIT, PEER_LIMIT = 30, 5
# The greatest determinants of n × n matrices of signs, which are proved: OEIS A003433.
RECORDS = {
    7: 576,
    9: 14336,
    10: 73728,
    11: 327680,
    12: 2985984,
    13: 14929920,
    14: 77635584,
    15: 418037760,
    16: 4294967296,
}
# The factors, levels and runs of orthogonal arrays. Each has the information of the full factorial,
# which no plan beats.
ARRAYS = [(8, 2, 12), (12, 2, 16), (12, 2, 20), (7, 3, 18), (5, 4, 16), (6, 5, 25)]


def main_effects(factors, levels):
    points = grid(factors, levels)
    indicators = (points == level for level in np.unique(points)[1:])
    return np.column_stack([np.ones(len(points)), *(2.0 * each - 1 for each in indicators)])


def merit(rows, counts):
    """det(M)^(1/n), for one run's share M of the information. It is 0 for a singular plan."""
    levels = np.linalg.eigvalsh(rows.T * counts @ rows / counts.sum())
    return float(np.exp(np.log(levels).mean())) if levels[0] > 1e-13 * levels[-1] else 0.0


def against_optimum(factors, levels, runs):
    """Task: "share" is the plan's merit over the optimum's."""
    rows = main_effects(factors, levels)
    counts, seconds = timed(lambda: apps.exact_design(rows, runs).counts)
    is_array = (factors, levels, runs) in ARRAYS
    best = merit(rows, np.ones(len(rows))) if is_array else RECORDS[runs] ** (2 / runs) / runs
    return {"seconds": seconds, "share": merit(rows, counts) / best}


def optima(smoke):
    def run(*case):
        return {"runs": {OURS: [timing.measure(OURS, against_optimum, *case, limit=LIMIT)]}}

    known = [(n - 1, 2, n) for n in RECORDS] + ARRAYS
    for case in [known[0], ARRAYS[0]] if smoke else known:
        yield "{} factors at {} levels in {} runs".format(*case), partial(run, *case)


def planned(tool, factors, levels, runs):
    """Task: a plan for the quadratic model."""
    points = grid(factors, levels)
    if tool == OURS:
        counts, seconds = timed(lambda: apps.exact_design(quadratic(points), runs).counts)
        chosen = np.repeat(points, counts, axis=0)
    else:
        from pyDOE3.doe_optimal import optimal_design

        chosen, seconds = timed(lambda: optimal_design(points, runs, 2, "D", "detmax")[0])
    return {"seconds": seconds, "merit": merit(quadratic(chosen), np.ones(len(chosen)))}


def plans(smoke):
    def race(*case):
        def run(tool, limit):
            return timing.measure(tool, planned, tool, *case, limit=limit)

        peers = ["pyDOE3"] if importlib.util.find_spec("pyDOE3") else []
        return timing.race(partial(run, OURS, LIMIT), run, peers, PEER_LIMIT)

    for case in [(2, 3, 8)] if smoke else [(3, 5, 20), (4, 5, 30)]:
        yield "{} factors at {} levels in {} runs".format(*case), partial(race, *case)
