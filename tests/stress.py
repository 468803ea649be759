"""Thousands of small hostile problems, each checked by `verify` and a sample in high precision.

python tests/stress.py 10000 [FIRST_SEED]
"""

import sys
import warnings
from collections import Counter
from contextlib import nullcontext
from dataclasses import replace

import mpmath
import numpy as np
from instances import REAL_KINDS, Instance, as_if_large, make_side

import packcover as pc

HIGH_PRECISION_EVERY = 10
# Rank decisions are made at about this level, so singular data hold only to within it.
RANK_ROUNDING = 1e-11


def hostile(seed):
    """With its options. Wild scales, zero and repeated terms, singular bounds, thin interiors."""
    rng = np.random.default_rng(seed)
    d = int(rng.integers(1, 13))
    goal = rng.choice(["mixed", "min", "max", "both"], p=[0.35, 0.2, 0.2, 0.25])
    scales = 10.0 ** rng.uniform(-1, 1, d) * 10.0 ** (
        rng.uniform(-1, 1, d) * rng.choice([0, 0, 6, 30])
    )
    linear, is_complex = rng.random() < 0.2, rng.random() < 0.25
    kinds = REAL_KINDS[-2:] if linear else REAL_KINDS
    if scales.max() > 1e3 * scales.min():
        kinds = [kind for kind in kinds if kind != "diagonal"]
    senses = {"min": [False], "max": [True]}.get(goal, [True, False])
    sides = []
    for packing in [*senses, *rng.choice(senses, rng.integers(0, 2))]:
        own = scales * (rng.random(d) > rng.choice([0, 0, 0.3]))
        bound = rng.choice(
            ["scalar", "definite", "singular", "indefinite"], p=[0.35, 0.35, 0.15, 0.15]
        )
        side = make_side(
            rng,
            rng.choice(kinds),
            int(rng.integers(1, 7)),
            d,
            bool(packing),
            is_complex,
            bound,
            own,
        )
        sides.append(_disguised(rng, side))
    units = 10.0 ** (rng.uniform(-1, 1, 2) * rng.choice([0, 20]))
    sides = [side.times(units[int(side.packing)]) for side in sides]
    weights = (
        None if goal == "mixed" else rng.random(d) * scales * (rng.random(d) > rng.choice([0, 0.3]))
    )
    if goal == "both":
        sides, goal = _near_threshold(rng, sides), rng.choice(["min", "max"])
    methods = ["auto", "auto", "interior", "potential", "augmented", "mmw"]
    method = str(rng.choice(methods + ["pdhg", "highs"] * linear))
    tightest = {"potential": 1e-3, "augmented": 1e-4}.get(method, 1e-6)
    tol = 0.1 if method == "mmw" else rng.choice([1e-2, 1e-3, tightest])
    options = {
        "method": method,
        "tol": tol,
        "seed": seed,
        "max_iter": int(rng.choice([3, 1500, 1500, 1500])),
    }
    return Instance(goal, sides, weights), options


def _disguised(rng, side):
    """Sometimes with a repeated term, or with coordinates in wild units."""
    if isinstance(side.terms, pc.Linear | pc.Laplacian) or rng.random() < 0.7:
        return side
    stack, units = side.stack.copy(), np.ones(len(side.matrix))
    if rng.random() < 0.5:
        sizes = abs(stack).max(axis=(1, 2))
        stack[0] = stack[-1] * (sizes[0] / sizes[-1] if sizes[-1] else 0)
    else:
        units = 2.0 ** rng.integers(-25, 25, len(units))
    stack, matrix = stack * np.outer(units, units), side.matrix * np.outer(units, units)
    return replace(side, terms=pc.Matrices(stack), stack=stack, bound=matrix, matrix=matrix)


def _near_threshold(rng, sides):
    mu = pc.solve(Instance("mixed", sides).problem(), tol=1e-8, max_iter=60).upper
    factor = mu * rng.choice([0.5, 1 - 1e-4, 1, 1 + 1e-4, 1.1, 2, 10]) if 0 < mu < np.inf else 1.0
    return [side.times(factor) if side.packing else side for side in sides]


def _exact(array):
    return mpmath.matrix(np.asarray(array).tolist())


def _trace(left, right):
    return mpmath.re(
        sum(left[i, j] * right[j, i] for i in range(left.rows) for j in range(left.rows))
    )


def check_in_high_precision(instance, result):
    """Feasibility and weak duality with 60 digits, from the terms written out in full."""
    with mpmath.workdps(60):
        if result.x is not None and np.isfinite(result.value):
            for side in instance.sides:
                _check_slack(side, result.x, instance.level(side, result))
        bound = result.upper if instance.goal == "max" else result.lower
        if 0 < abs(bound) < np.inf and not result.violation:
            _check_multipliers(instance, result.duals, bound)


def _check_slack(side, x, level):
    bound = _exact(side.matrix) * level
    total = sum(
        (_exact(term) * float(weight) for term, weight in zip(side.stack, x, strict=True)),
        bound * 0,
    )
    sizes = [abs(total[i, i]) + abs(bound[i, i]) for i in range(bound.rows)]
    unit = mpmath.diag([1 / mpmath.sqrt(size) if size else 1 for size in sizes])
    slack = unit * (bound - total if side.packing else total - bound) * unit
    least = min(mpmath.eigh((slack + slack.H) / 2, eigvals_only=True))
    assert least >= -RANK_ROUNDING, f"a slack has the eigenvalue {float(least):g}"


def _check_multipliers(instance, duals, bound):
    """No variable is overpaid, and the dual objective is at least as good as the bound."""
    d, sign = len(instance.sides[0].stack), -1 if instance.goal == "max" else 1
    costs = np.zeros(d) if instance.weights is None else sign * instance.weights
    reduced, gross, totals = [mpmath.mpf(cost) for cost in costs], abs(costs), [0, 0]
    for side, dual in zip(instance.sides, duals, strict=True):
        matrix = (
            mpmath.diag(dual.tolist())
            if isinstance(dual, np.ndarray)
            else _exact(dual.factor) * _exact(dual.factor).H
        )
        root = np.sqrt([abs(float(mpmath.re(matrix[i, i]))) for i in range(matrix.rows)])
        for i, term in enumerate(side.stack):
            reduced[i] += _trace(_exact(term), matrix) * (1 if side.packing else -1)
            sizes = np.sqrt(abs(np.diagonal(term)))
            gross[i] += (sizes @ root) ** 2 + 1e-10 * (sizes @ sizes) * (root @ root) * (
                costs[i] == 0
            )
        totals[side.packing] += _trace(_exact(side.matrix), matrix)
    assert all(left >= -RANK_ROUNDING * size for left, size in zip(reduced, gross, strict=True)), (
        "a variable is overpaid"
    )
    proved = totals[0] / totals[1] if instance.goal == "mixed" else totals[0] - totals[1]
    assert proved >= sign * bound - 1e-9 * abs(bound), (
        f"claims {bound}, proves {float(sign * proved)}"
    )


def run(seed):
    """Solve and check one problem; returns its status."""
    with warnings.catch_warnings(), as_if_large() if seed % 7 < 3 else nullcontext():
        warnings.simplefilter("error", RuntimeWarning)
        instance, options = hostile(seed)
        problem = instance.problem()
        result = pc.solve(problem, **options)
        pc.verify(problem, result)
    assert result.lower <= result.upper
    assert result.violation <= options["tol"]
    if seed % HIGH_PRECISION_EVERY == 0:
        check_in_high_precision(instance, result)
    return result.status.value


def main(count, first=0):
    statuses = Counter()
    for seed in range(first, first + count):
        try:
            statuses[run(seed)] += 1
        except Exception as error:
            statuses["FAILED"] += 1
            print(f"seed {seed}: {type(error).__name__}: {error}", flush=True)
    print(dict(statuses))
    return int(statuses["FAILED"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
