"""Problems of side 10, beside Clarabel's own solve time."""

from functools import partial

import cases
import numpy as np
import scipy.sparse as sp
import timing
from timing import OURS, timed

import packcover as pc

NAMES = ["design", "reweighting", "dense", "knockoff", "maxcut", "network", "linear"]
# A run's time is the best of this many solves.
SOLVES = 20


def pairs():
    import cvxpy as cp

    rng, identity = np.random.default_rng(0), np.eye(10)
    rows, sigma = rng.standard_normal((30, 10)), np.corrcoef(rng.standard_normal((10, 30)))
    stacks = [root @ root.transpose(0, 2, 1) for root in rng.standard_normal((2, 10, 10, 4))]
    edges, (packing, covering) = cases.graph(rng, 10, 30), rng.random((2, 10, 10))
    cut = cases.laplacian(edges, np.full(30, 0.25), 10).toarray()
    incidence = (identity[edges[:, 0]] - identity[edges[:, 1]])[:, 1:]
    x, s, mu = cp.Variable(30, nonneg=True), cp.Variable(10, nonneg=True), cp.Variable()
    terms, moment = pc.Factors(rows), rows.T @ cp.diag(x) @ rows
    sums = [sum(s[i] * term for i, term in enumerate(stack)) for stack in stacks]

    def least(objective, *constraints):
        return cp.Problem(cp.Minimize(objective), list(constraints))

    yield "design", pc.Minimize(1, [terms >= 1]), least(cp.sum(x), moment >> identity)
    yield (
        "reweighting",
        pc.Mixed([terms <= 1, terms >= 1]),
        least(mu, moment << mu * identity, moment >> identity),
    )
    yield (
        "dense",
        pc.Mixed([pc.Matrices(stacks[0]) <= 1, pc.Matrices(stacks[1]) >= 1]),
        least(mu, sums[0] << mu * identity, sums[1] >> identity),
    )
    yield (
        "knockoff",
        pc.Maximize(1, [pc.Diagonal(10) <= 2 * sigma, pc.Linear(sp.eye_array(10)) <= 1]),
        least(-cp.sum(s), cp.diag(s) << 2 * sigma, s <= 1),
    )
    yield "maxcut", pc.Minimize(1, [pc.Diagonal(10) >= cut]), least(cp.sum(s), cp.diag(s) >> cut)
    yield (
        "network",
        pc.Minimize(1, [pc.Laplacian(edges) >= 1]),
        least(cp.sum(x), incidence.T @ cp.diag(x) @ incidence >> (identity - 0.1)[1:, 1:]),
    )
    yield (
        "linear",
        pc.Mixed([pc.Linear(packing) <= 1, pc.Linear(covering) >= 1]),
        least(mu, packing @ s <= mu, covering @ s >= 1),
    )


def best_time(name, tool):
    """Task: either solver's own figure for its solve, to a gap of 1e-3."""
    ours, model = next(pair for key, *pair in pairs() if key == name)

    def clarabel():
        model.solve(solver="CLARABEL", warm_start=False, tol_gap_rel=1e-3, tol_feas=1e-5)
        return model.solver_stats.solve_time

    clarabel()
    if not np.isclose(pc.solve(ours).value, abs(model.value), rtol=1e-2):
        return {"failed": "the two optima differ"}
    solve = (lambda: pc.solve(ours).solve_time) if tool == OURS else clarabel
    return {"seconds": timed(lambda: min(solve() for _ in range(SOLVES)))[0]}


def small(smoke):
    def run(name):
        measure = partial(timing.measure, OURS, best_time, name, limit=30)
        runs = timing.interleaved({tool: partial(measure, tool) for tool in (OURS, "Clarabel")})
        return {"runs": runs, "peer": "Clarabel"}

    for name in NAMES[:1] if smoke else NAMES:
        yield name, partial(run, name)
