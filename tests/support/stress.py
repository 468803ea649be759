"""Thousands of small hostile problems, each checked by `verify` and in rational arithmetic.

python tests/support/stress.py 30000 [FIRST_SEED]
"""

import warnings
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import seeds

import packcover as pc

import rational
from instances import REAL_KINDS, Instance, as_if_large, make_side
from planted import KINDS

PLANTED_EVERY = 4
# Planted data that are indefinite, or whose squares underflow, may be refused.
REFUSALS = "is not positive semidefinite", "too small"


def hostile(seed):
    """With its options. Wild scales, zero and repeated terms, singular bounds, thin interiors."""
    rng = np.random.default_rng(seed)
    if seed % PLANTED_EVERY == 0:
        return KINDS[seed // PLANTED_EVERY % len(KINDS)](rng), _options(rng, seed, False)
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
    return Instance(goal, sides, weights), _options(rng, seed, linear)


def _options(rng, seed, linear):
    methods = ["auto", "auto", "interior", "potential", "augmented", "mmw"]
    method = str(rng.choice(methods + ["pdhg", "highs"] * linear))
    tightest = {"potential": 1e-3, "augmented": 1e-4}.get(method, 1e-6)
    tol = 0.1 if method == "mmw" else rng.choice([1e-2, 1e-3, tightest])
    return {
        "method": method,
        "tol": tol,
        "seed": seed,
        "max_iter": int(rng.choice([3, 1500, 1500, 1500])),
    }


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
    return replace(
        side, terms=pc.Matrices(stack), stack=stack, bound=matrix, matrix=matrix, factors=None
    )


def _near_threshold(rng, sides):
    mu = pc.solve(Instance("mixed", sides).problem(), tol=1e-8, max_iter=60).upper
    factor = mu * rng.choice([0.5, 1 - 1e-4, 1, 1 + 1e-4, 1.1, 2, 10]) if 0 < mu < np.inf else 1.0
    return [side.times(factor) if side.packing else side for side in sides]


def run(seed):
    """Solve and check one problem; returns its status and its kind of proof."""
    with warnings.catch_warnings(), as_if_large() if seed % 7 < 3 else nullcontext():
        warnings.simplefilter("error", RuntimeWarning)
        instance, options = hostile(seed)
        try:
            problem = instance.problem()
            result = pc.solve(problem, **options)
        except ValueError as error:
            if instance.planted is None or not any(word in str(error) for word in REFUSALS):
                raise
            return "refused", "none"
        pc.verify(problem, result)
    assert result.violation <= options["tol"]
    rational.check(instance, result)
    return result.status.value, result.proof.value


if __name__ == "__main__":
    seeds.main(run)
