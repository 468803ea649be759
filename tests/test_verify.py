"""`verify` rejects whatever claims more than it proves."""

from dataclasses import replace

import numpy as np
import pytest
from instances import make_instance

import packcover as pc


@pytest.fixture(
    params=[
        (goal, kind)
        for goal in ("mixed", "max", "min")
        for kind in ("factors", "laplacian", "linear")
    ],
    ids=str,
)
def solved(request):
    problem = make_instance(2, *request.param).problem()
    return problem, pc.solve(problem, tol=1e-6)


def rejected(problem, result, cause=None, **changes):
    with pytest.raises(pc.VerificationError, match=cause):
        pc.verify(problem, replace(result, **changes))


def test_returns_the_bounds(solved):
    problem, result = solved
    assert pc.verify(problem, result) == pytest.approx((result.lower, result.upper), rel=1e-10)


def test_infeasible_point(solved):
    problem, result = solved
    factor = 1.0001 if isinstance(problem, pc.Maximize) else 0.9999
    rejected(problem, result, "violates constraint", x=result.x * factor)


def test_malformed_point(solved):
    problem, result = solved
    for x in (np.r_[-1e-9, result.x[1:]], np.r_[np.nan, result.x[1:]], result.x[1:], None):
        rejected(problem, result, x=x)


def test_bounds_and_value(solved):
    problem, result = solved
    rejected(problem, result, "proves only", lower=result.lower * (1 + 1e-8))
    rejected(problem, result, "proves only", upper=result.upper * (1 - 1e-8))
    rejected(problem, result, "proves only", lower=np.nan)
    rejected(problem, result, value=result.value * 0.999)
    rejected(problem, result, "gap", lower=result.lower / 2)
    rejected(problem, result, "violation", violation=0.5)


def test_status(solved):
    for status in (pc.Status.INFEASIBLE, pc.Status.UNBOUNDED):
        rejected(*solved, "status", status=status)


def test_duals(solved):
    problem, result = solved
    first, rest = result.duals[0], result.duals[1:]
    if isinstance(first, np.ndarray):
        forged = [first + np.arange(5), -first, first[1:], first * np.nan]
    else:
        forged = [
            pc.Dual(np.eye(5)[:, :2]),
            pc.Dual(first.factor[1:]),
            pc.Dual(first.factor * np.nan),
            np.ones(5),
        ]
    for dual in forged:
        rejected(problem, result, duals=[dual, *rest])
    rejected(problem, result, "duals for", duals=rest)


def test_variable_that_a_singular_bound_bars():
    problem = pc.Maximize(
        [1, 0], [pc.Matrices([np.diag([1.0, 0]), np.ones((2, 2))]) <= np.diag([1.0, 0])]
    )
    result = pc.solve(problem)
    rejected(problem, result, r"x\[1\] must be 0", x=result.x + np.array([0, 1e-20]))


def test_forged_ray():
    feasible = pc.Minimize([1, 1], [pc.Factors([[1, 0], [1, 1e-3]]) >= 1])
    proof = pc.solve(pc.Minimize([1, 1], [pc.Factors([[1, 0], [1, 0]]) >= 1]))
    rejected(feasible, proof, "proves only")


def test_each_bound_may_differ_in_its_own_last_digits():
    problem = pc.Maximize([1], [pc.Linear([[1]]) <= 1])
    result = replace(pc.solve(problem), x=np.array([1e-9]), value=1e-9, lower=1e-9, gap=np.inf)
    result = replace(result, status=pc.Status.ITERATION_LIMIT)
    upper = pc.verify(problem, result)[1]
    assert pc.verify(problem, replace(result, upper=upper * (1 - 1e-15))) == (1e-9, upper)
    with pytest.raises(pc.VerificationError, match="claims"):
        pc.verify(problem, replace(result, upper=upper * (1 - 1e-10)))
