"""Problems of side 10 beside Clarabel's own solve time, and the time of `import packcover`.

python benchmarks/small.py
"""

import os
import subprocess
import sys

import cases
import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import packcover as pc

# The two solvers take turns, and each keeps its best time.
TURNS = 200


def pairs():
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


def clarabel(model, **options):
    model.solve(solver="CLARABEL", warm_start=False, **options)
    return model.solver_stats.solve_time


def import_time(modules):
    code = f"from time import perf_counter as t; s = t(); import {modules}; print(t() - s)"
    cached = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}  # as it is once installed
    runs = (subprocess.check_output([sys.executable, "-c", code], env=cached) for _ in range(10))
    return min(map(float, runs))


def main():
    print("| Problem | packcover, 1e-3 | Clarabel, 1e-3 | packcover, 1e-8 | Clarabel, 1e-8 |")
    print("|---|---|---|---|---|")
    for name, ours, theirs in pairs():
        times = [
            (
                pc.solve(ours).solve_time,
                clarabel(theirs, tol_gap_rel=1e-3, tol_feas=1e-5),
                pc.solve(ours, tol=1e-8).solve_time,
                clarabel(theirs),
            )
            for _ in range(TURNS)
        ]
        assert np.isclose(pc.solve(ours).value, abs(theirs.value), rtol=2e-3)
        print(f"| {name} |", " | ".join(f"{1e3 * t:.1f} ms" for t in np.min(times, axis=0)), "|")
    for modules in ("packcover", "scipy.linalg, scipy.sparse", "scipy.linalg"):
        print(f"import {modules}: {import_time(modules):.2f} s")


if __name__ == "__main__":
    main()
