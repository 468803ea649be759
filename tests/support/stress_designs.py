"""Designs in raw units, each checked in rational arithmetic.

python tests/support/stress_designs.py 2000 [FIRST_SEED]

It prints each false statement, crash, hang and stall, and fails on any but a stall.
"""

import itertools
import warnings
from fractions import Fraction

import numpy as np
import seeds

from packcover import apps

from rational import exact, gram, is_semidefinite

# The first level and the step: years, degrees, pascals, moles, minutes and coded units.
UNITS = [(2000, 1), (160, 10), (1e5, 2500), (1e-6, 1e-6), (20, 5), (-1, 0.5), (0.1, 0.1)]


def regressors(rng):
    """A polynomial model on a grid of one or two factors, perhaps with a qualitative third."""
    degree, count = [(1, 1), (2, 1), (3, 1), (1, 2), (2, 2)][rng.integers(5)]
    levels = int(rng.integers(degree + 2, 14 if count == 1 else 6))
    axes = [first + step * np.arange(levels) for first, step in rng.choice(UNITS, count)]
    points = np.array(list(itertools.product(*axes, range(rng.choice([1, 1, 2])))))
    powers = [p for p in itertools.product(range(degree + 1), repeat=count) if sum(p) <= degree]
    columns = [np.prod(points[:, :-1] ** p, axis=1) for p in powers]
    return np.column_stack(columns + [points[:, -1]] * bool(points[:, -1].any()))


def case(seed):
    """The rows, the criterion, the runs, and the arguments of one of the two design functions."""
    rng = np.random.default_rng(seed)
    rows, criterion, given = regressors(rng), "DAEIcG"[seed % 6], {}
    (d, n), chance = rows.shape, lambda share: rng.random() < share
    runs, some = n + int(rng.integers(0, 8)), rows[rng.integers(d, size=rng.integers(1, n + 3))]
    if criterion == "c":
        given["c"] = [np.eye(n)[rng.integers(n)], rows[rng.integers(d)], 2 * rows[-1] - rows[0]][
            rng.integers(3)
        ]
    if criterion == "I" and chance(0.5):
        given["region"] = rows[rng.integers(d, size=rng.integers(1, 300))]
    if chance(0.3):
        given["prior"] = 10.0 ** rng.uniform(-6, 1) * (
            np.eye(n) if chance(0.5) else np.diag(rng.random(n) * rows[0] ** 2)
        )
    if chance(0.5):
        if chance(0.5):
            given["costs"] = rng.integers(1, 4, d) * 10.0 ** rng.integers(-3, 4)
        if chance(0.4):
            given["caps"] = rng.uniform(1.5, 4) / given.get("costs", np.ones(d)).sum()
            runs += 3 * d
        return rows, criterion, runs, given
    given["repeats"] = runs + len(some) > d // 2 or chance(0.5)
    if chance(0.4):
        given["existing"] = some
    if chance(0.5):
        given["groups"] = np.arange(d) * 2 // d if chance(0.5) else np.arange(d) % 2
        given["sizes"] = [None, {0: (runs // 2, runs)}, {1: (0, runs // 2)}][rng.integers(3)]
    return rows, criterion, runs, given


def eliminated(matrix, columns):
    """det(matrix), and the variance zᵀ·matrix⁻·z for each column z; None outside its range."""
    table, n = np.c_[matrix, columns], len(matrix)
    determinant, variances = Fraction(1), np.zeros(columns.shape[1], object)
    outside = np.zeros(columns.shape[1], bool)
    for k in range(n):
        determinant *= (pivot := table[k, k])
        if pivot:
            variances += table[k, n:] ** 2 / pivot
            table[k + 1 :] -= np.outer(table[k + 1 :, k], table[k] / pivot)
        else:
            outside |= table[k, n:] != 0
    return determinant, None if outside.any() else variances


def reaches(criterion, rows, given, weights, level, margin=0):
    """Whether the weights are as good as `level`, by that relative margin."""
    n, maximise = rows.shape[1], criterion in "DE"
    if level in (0, np.inf):
        return (level == 0) == maximise
    level = Fraction(level) * (1 + margin if maximise else 1 - margin)
    matrix = gram(rows, weights) + exact(given.get("prior", np.zeros((n, n))))
    if "existing" in given:
        matrix = matrix + gram(given["existing"], 1)
    if criterion == "E":
        return is_semidefinite(matrix - level * exact(np.eye(n)))
    targets = {"A": np.eye(n), "c": [given.get("c")]}.get(criterion, given.get("region", rows))
    targets, repeats = np.unique(targets, axis=0, return_counts=True)
    determinant, variances = eliminated(matrix, exact(targets).T)
    if criterion == "D" or variances is None:
        return criterion == "D" and determinant >= level**n
    if criterion == "G":
        return variances.max() <= level
    return variances @ repeats.astype(object) <= level * (
        int(repeats.sum()) if criterion == "I" else 1
    )


def run(seed):
    """Solve and check one design; returns its status."""
    rows, criterion, runs, given = case(seed)
    costs, claims = exact(given.get("costs", np.ones(len(rows)))), []
    with warnings.catch_warnings(action="error"):
        if "repeats" in given:
            plan = design = apps.exact_design(rows, runs, criterion, effort=0.05, **given)
            tight = apps.exact_design(rows, runs, criterion, tol=1e-9, effort=1e-9, **given)
            shares = plan.counts.astype(object)
            assert given["repeats"] or plan.counts.max() == 1
            for label, (least, most) in (given.get("sizes") or {}).items():
                assert least <= plan.counts[given["groups"] == label].sum() <= most
        else:
            design = apps.optimal_design(rows, criterion, **given)
            tight = apps.optimal_design(rows, criterion, tol=1e-9, **given)
            plan = design.round(runs, effort=0.05)
            shares = plan.counts.astype(object) / (costs @ plan.counts.astype(object))
            claims.append((exact(design.weights), design, design.result.proof))
            assert abs(costs @ exact(design.weights) - 1) < 1e-12
            assert max(design.weights.max(), shares.max()) <= given.get("caps", np.inf) * (1 + 2e-9)
            assert design.result.status != "optimal" or design.efficiency >= 1 - 1e-6
    assert plan.counts.sum() == runs
    for weights, answer, proof in [*claims, (shares, plan, plan.proof)]:
        if proof == "exact":
            assert reaches(criterion, rows, given, weights, answer.value), "a false value"
        low, high = sorted([answer.value, answer.bound])
        assert not answer.efficiency or answer.efficiency <= Fraction(low) / Fraction(high)
    if design.result.proof == "exact":
        for weights in (shares, exact(tight.result.x[: len(rows)])):
            is_beaten = reaches(criterion, rows, given, weights, design.bound, Fraction(1, 10**15))
            assert not is_beaten, "a false bound"
    return design.result.status.value


if __name__ == "__main__":
    seeds.main(run)
