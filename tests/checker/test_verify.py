"""`verify` rejects whatever claims more than it proves."""

import ast
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import packcover as pc

from instances import cycle_edges, make_instance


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
    terms = pc.Matrices([np.diag([1.0, 0]), np.ones((2, 2))])
    problem = pc.Maximize([1, 0], [terms <= np.diag([1.0, 0])])
    result = pc.solve(problem)
    rejected(problem, result, r"x\[1\] must be 0", x=result.x + np.array([0, 1e-20]))


@pytest.mark.parametrize("slope", [1e-3, 1e-9, 1e-17, 1e-100])
def test_forged_ray(slope):
    feasible, infeasible = (
        pc.Minimize([1, 1], [pc.Factors([[1, 0], [1, last]]) >= 1]) for last in (slope, 0)
    )
    proof = pc.solve(infeasible)
    assert (proof.status, proof.proof) == ("infeasible", "exact")
    assert pc.verify(infeasible, proof) == (np.inf, np.inf)
    rejected(feasible, proof, "proves only")


def test_a_bound_is_confirmed_to_its_last_digit():
    problem = pc.Maximize([1], [pc.Linear([[1]]) <= 1])
    result = replace(pc.solve(problem), x=np.ones(1), value=1.0, lower=1.0, upper=1.0)
    assert pc.verify(problem, result) == (1, 1)
    below, above = np.nextafter(1, 0), np.nextafter(1, 2)
    rejected(problem, result, "proves only", x=np.zeros(1), value=0.0, lower=0.0, upper=below)
    rejected(problem, result, "violates", x=np.full(1, above))


def test_crossed_bounds_are_rejected_even_within_rounding():
    problem = pc.Minimize([1], [pc.Linear([[1]]) >= 1])
    result = replace(pc.solve(problem), x=np.ones(1), value=1.0, upper=1.0, proof=pc.Proof.ROUNDED)
    rejected(problem, result, "cross", lower=1 + 1e-13, gap=0.0)


def test_optimal_is_held_to_the_tolerance(solved):
    problem, result = solved
    rejected(problem, result, "status", tol=result.gap / 2)


def test_a_proof_cannot_be_upgraded():
    root = np.random.default_rng(0).standard_normal((2, 4))
    problem = pc.Maximize(1, [pc.Factors(root) <= root.T @ root - 1e-14 * np.eye(4)])
    result = pc.solve(problem)
    assert (result.status, result.proof) == ("optimal", "rounded")
    pc.verify(problem, result)
    rejected(problem, result, "violates", proof=pc.Proof.EXACT)
    rejected(problem, result, "by chance", proof=pc.Proof.PROBABLE)
    rejected(problem, result, "by chance", proof=pc.Proof.EXACT, failure_probability=1e-10)


def test_a_violation_needs_a_proof_that_there_is_no_room():
    def make(cap):
        total = pc.Linear([[0.3, 0.7]])
        return pc.Minimize([1, 3], [total >= 1, total <= cap, pc.Linear([[1, 0]]) <= 2.1])

    result = pc.solve(make(1))
    assert result.proof == "relaxed"
    pc.verify(make(1), result)
    rejected(make(1.001), result, "no room")
    rejected(make(1), result, "no room", violation_duals=None)
    rejected(make(1), result, "exceeds tol", violation=0.01)
    rejected(make(1), result, "rules out", proof=pc.Proof.ROUNDED)


def test_the_checker_imports_no_numerical_code_of_the_solver():
    imported = set()
    for file in Path(pc.__file__).with_name("checker").glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level != 1:
                imported.add("." * node.level + node.module.split(".")[0])
    assert imported - sys.stdlib_module_names == {"numpy", "scipy", "..problem", "..result"}


INFEASIBLE = {"status": pc.Status.INFEASIBLE, "x": None, "gap": 0.0}
INFEASIBLE |= dict.fromkeys(["value", "lower", "upper"], np.inf)


@pytest.mark.parametrize(
    ("problem", "dual"),
    [
        (pc.Minimize([1, 10], [pc.Linear([[1, 1]]) >= 2]), np.array([1e-310])),
        (pc.Minimize(1, [pc.Factors(np.eye(3)) >= 1]), pc.Dual(np.full((3, 1), 1e-170))),
        (pc.Minimize(1, [pc.Laplacian(cycle_edges(9)) >= 1]), pc.Dual(np.ones((9, 1)))),
    ],
)
def test_a_dual_that_is_all_rounding_proves_nothing(problem, dual):
    rejected(problem, pc.solve(problem), "proves only", **INFEASIBLE, proof="rounded", duals=[dual])


def test_a_negative_price_proves_nothing():
    term, factor = np.outer([1, 0.7], [1, 0.7]), np.array([[0.7], [-1]])  # its price is −2e-18
    problem = pc.Maximize([1], [pc.Matrices([term]) <= 1])
    zero = dict.fromkeys(["value", "lower", "upper", "gap"], 0.0)
    duals = [pc.Dual(factor * 2.0**-600)]
    rejected(problem, pc.solve(problem), "proves only", x=np.zeros(1), duals=duals, **zero)


@pytest.mark.parametrize("terms", [pc.Laplacian([(0, 1), (2, 3)]), pc.Factors([[1, 1], [2, 2]])])
def test_a_huge_x_does_not_cover_within_rounding(terms):
    problem = pc.Minimize(1, [terms >= 1])
    claims = {"value": 2e10, "upper": 2e10, "lower": 0.0, "gap": np.inf, "status": "stalled"}
    rejected(problem, pc.solve(problem), "violates", x=np.full(2, 1e10), proof="rounded", **claims)


def test_a_mixed_problem_is_never_unbounded():
    problem = pc.Mixed([pc.Diagonal(2) <= 1, pc.Diagonal(2) >= 1])
    claims = dict.fromkeys(["value", "upper", "gap"], np.inf)
    rejected(problem, pc.solve(problem), "status", status=pc.Status.UNBOUNDED, **claims)


def test_underflow_hides_no_violation():
    problem = pc.Maximize([0, 1], [pc.Factors([[1, 0], [0, 1e-170]]) <= np.diag([1e40, 0])])
    other = pc.solve(pc.Maximize([0, 1], [pc.Factors(np.eye(2)) <= 1]))
    rejected(problem, other, "must be 0", x=np.array([0, 1e10]), value=1e10, lower=1e10)


def test_a_singular_sum_of_factors_covers_zero_at_any_side():
    problem = pc.Maximize(1, [pc.Factors(np.ones((1, 70))) >= 0, pc.Linear([[1]]) <= 1])
    assert pc.verify(problem, pc.solve(problem)) == pytest.approx((1, 1), rel=1e-3)


@pytest.mark.parametrize("demand", [2.0, 20.0])  # the optimum is 11; there is no point
def test_verify_rejects_any_violation_that_the_result_grants_itself(demand):
    def make(level):
        return pc.Minimize([1, 10], [pc.Linear([[1, 1]]) >= level, pc.Linear(np.eye(2)) <= [1, 5]])

    claims = {"value": demand, "lower": demand, "upper": demand, "gap": 0.0}
    false = replace(pc.solve(make(2)), x=np.array([demand, 0]), violation=demand - 1, **claims)
    with pytest.raises(pc.VerificationError, match="a violation rules out a proof that is exact"):
        pc.verify(make(demand), false)


def test_verify_rejects_infeasible_for_pure_packing():
    problem = pc.Maximize([0, 0], [pc.Linear(np.eye(2)) <= 1])
    with pytest.raises(pc.VerificationError, match="its status, infeasible, is not proved"):
        pc.verify(problem, replace(pc.solve(problem), status=pc.Status.INFEASIBLE))


def test_verify_rejects_a_value_above_the_optimum():
    optimum = 2.0**-43
    problem = pc.Maximize([1], [pc.Factors([[0, 1]]) <= np.array([[1, 1], [1, 1 + optimum]])])
    value = 1.03 * optimum
    false = replace(pc.solve(problem), x=np.array([value]), value=value, lower=value, gap=1.0)
    with pytest.raises(pc.VerificationError, match="x violates constraint"):
        pc.verify(problem, false)
