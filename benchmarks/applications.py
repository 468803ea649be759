"""Applications: approximate designs beside CVXPY's solvers, and one run of each of the others."""

import itertools
from functools import partial

import cases
import numpy as np
import timing
from timing import OURS, outcome, timed

from packcover import apps

PEER_LIMIT, LIMIT = 6, 15


def quadratic(points):
    pairs = itertools.combinations_with_replacement(points.T, 2)
    return np.column_stack([np.ones(len(points)), points, *(a * b for a, b in pairs)])


def grid(factors, levels):
    return np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=factors)))


def through_cvxpy(solver, criterion, rows):
    import cvxpy as cp

    n, w = rows.shape[1], cp.Variable(len(rows), nonneg=True)
    outer = (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1).T
    moment = cp.reshape(outer @ w, (n, n), order="C")
    goal = cp.Maximize(cp.log_det(moment)) if criterion == "D" else cp.Minimize(cp.tr_inv(moment))
    _, seconds = timed(lambda: cp.Problem(goal, [cp.sum(w) == 1]).solve(solver=solver.upper()))
    return w.value, seconds


def designed(solver, criterion, factors, levels):
    """Task: "shortfall" bounds 1 − efficiency, by the equivalence theorem."""
    rows = quadratic(grid(factors, levels))
    if solver == OURS:
        weights, seconds = timed(lambda: apps.optimal_design(rows, criterion).weights)
    else:
        weights, seconds = through_cvxpy(solver, criterion, rows)
    weights = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
    images = rows @ np.linalg.inv((rows.T * weights) @ rows)
    prices = (images * (rows if criterion == "D" else images)).sum(axis=1)
    return {"seconds": seconds, "shortfall": float(1 - prices @ weights / prices.max())}


def designs(smoke):
    def race(*case):
        def run(solver, limit):
            return timing.measure(solver, designed, solver, *case, limit=limit)

        return timing.race(partial(run, OURS, 60), run, ["SCS", "Clarabel"], PEER_LIMIT)

    for criterion, factors, levels in [("A", 1, 3)] if smoke else [("D", 4, 5), ("A", 4, 3)]:
        name = f"{criterion}, quadratic, {levels}^{factors} candidates"
        yield name, partial(race, criterion, factors, levels)
    if not smoke:
        yield "D, quadratic, 5^7 candidates", partial(race, "D", 7, 5)


def ellipsoid(rng, n):
    return partial(apps.enclosing_ellipsoid, rng.standard_normal((n, 20)))


def preconditioner(rng, n):
    return partial(apps.diagonal_preconditioner, cases.scaling(rng, n).constraints[0].bound)


def selection(rng, n):
    return partial(apps.select_edges, cases.graph(rng, n, 3 * n), None, n // 2, fixed=range(n))


def sparsifier(rng, n):
    return partial(apps.sparsify, cases.graph(rng, n, 20 * n), 4 * n)


def mean(rng, n):
    points = rng.standard_normal((n, 100))
    points[: n // 10] = 1 + points[: n // 10] / 10
    return partial(apps.robust_mean, points, 0.1)


def knockoffs(rng, n):
    return partial(apps.knockoffs, cases.knockoff(rng, n).constraints[0].bound / 2)


# What each run is called, its maker, and its size in a real run and in a smoke run.
OTHERS = [
    ("`enclosing_ellipsoid` of {:,} points in 20 dimensions", ellipsoid, 100_000, 60),
    ("`diagonal_preconditioner` of a sparse matrix of side {:,}", preconditioner, 4000, 12),
    ("`select_edges`, a quarter of the chords of a ring of {:,} nodes", selection, 1000, 12),
    ("`sparsify`, a fifth of the edges among {:,} nodes", sparsifier, 500, 20),
    ("`robust_mean` of {:,} × 100 samples, a tenth in a cluster", mean, 20_000, 400),
    ("`knockoffs` for {:,} features", knockoffs, 1000, 10),
]


def applied(make, size, limit):
    """Task: one application, at its default tolerance."""
    work = make(np.random.default_rng(0), size)
    return outcome(*timed(lambda: work(time_limit=limit).result))


def applications(smoke):
    def run(make, size):
        return {"runs": {OURS: [timing.ours(applied, make, size, limit=LIMIT)]}}

    for name, make, *sizes in OTHERS:
        yield name.format(sizes[smoke]), partial(run, make, sizes[smoke])
