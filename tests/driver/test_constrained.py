"""Objectives under both kinds of constraint."""

import numpy as np
import pytest
import scipy.linalg

import packcover as pc

from instances import assert_solved, make_constrained


@pytest.mark.parametrize(
    ("linear", "method"),
    [(False, "auto"), (False, "potential"), (False, "augmented"), (True, "auto"), (True, "pdhg")],
)
@pytest.mark.parametrize("seed", range(16))
def test_both_kinds_of_constraint_match_clarabel(seed, linear, method):
    instance = make_constrained(seed, linear)
    expected, problem = instance.optimum(), instance.problem()
    if np.isfinite(expected):
        result = assert_solved(problem, expected, 1e-6, method=method)
        assert result.violation == 0
        assert instance.worst_violation(result) <= 1e-15
    else:
        result = pc.solve(problem, method=method)
        assert (result.status, result.x, result.value) == ("infeasible", None, expected)
        pc.verify(problem, result)


@pytest.mark.parametrize("method", ["auto", "interior", "pdhg"])
def test_constraints_that_hold_only_with_equality(method):
    total = pc.Linear([[1, 1, 1]])
    problem = pc.Minimize([1, 2, 4], [total >= 3, total <= 3, pc.Linear(np.eye(3)) <= [1, 1.5, 2]])
    result = pc.solve(problem, method=method)
    assert result.status == "optimal"
    assert result.lower <= 6
    assert result.value == pytest.approx(6, rel=1e-3)
    assert result.violation <= 1e-3
    assert 3 <= result.x.sum() <= 3 * (1 + result.violation)
    pc.verify(problem, result)


def test_matrix_equality():
    terms = pc.Factors([[1, 0], [0, 1], [1, 1], [1, -1]])
    result = pc.solve(pc.Maximize([1, 1, 3, 3], [terms >= 1, terms <= 1]))
    assert result.status == "optimal"
    assert result.value == pytest.approx(3, rel=1e-3)
    assert 0 < result.violation <= 1e-3


def test_caps_that_cannot_bind_are_dropped_and_still_met():
    rows = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 1]])
    problem = pc.Minimize([1, 2, 3], [pc.Linear(rows) >= 1, pc.Linear(np.eye(3)) <= 1])
    result = assert_solved(problem, 3)
    assert (result.violation, result.x.max()) == (0, 1)
    assert (rows @ result.x >= 1).all()
    assert not result.duals[1].any()


def test_objectives_that_the_other_side_settles():
    assert_solved(pc.Minimize([1, 1], [pc.Diagonal(2) <= 1]), 0)
    assert_solved(pc.Minimize([0, 1], [pc.Linear([[1, 1]]) >= 1, pc.Linear([[1, 0]]) <= 2]), 0)
    assert_solved(pc.Minimize([0, 1], [pc.Linear([[2, 1]]) >= 3, pc.Linear([[1, 0]]) <= 1]), 1)
    unbounded = pc.Maximize([1, 1], [pc.Linear([[1, 1]]) >= 1, pc.Linear([[1, 0]]) <= 1])
    result = pc.solve(unbounded)
    assert result.status == "unbounded"
    pc.verify(unbounded, result)


def c_optimal(scale, budget):
    """Extrapolating a quadratic from [−1, 1] to 2 has the variance T₂(2)² = 49, by Chebyshev."""
    rows = scipy.linalg.block_diag(scale * np.vander(np.linspace(-1, 1, 11), 3), 1)
    bound = np.zeros((4, 4))
    bound[3, :3] = bound[:3, 3] = [-4, -2, -1]
    costs = np.eye(12)[11]
    spent = pc.Linear((1 - costs)[None]) <= budget
    return pc.Minimize(costs, [pc.Factors(rows) >= bound, spent]), 49 / scale**2 / budget


@pytest.mark.parametrize(("scale", "budget"), [(1, 1), (1e4, 1), (1e-3, 50), (1, 1e6)])
def test_a_schur_complement_under_a_budget_is_one_short_solve(scale, budget, both_paths):
    result = assert_solved(*c_optimal(scale, budget), tol=1e-6)
    assert (result.proof, result.method) == ("exact", "interior")
    assert result.iterations <= 16


def test_an_indefinite_bound_that_the_terms_do_not_span():
    # The least t with [[x, 0, 2], [0, 1, 3], [2, 3, t]] ⪰ 0 is 4/x + 9.
    bound = -np.array([[0, 0, 2.0], [0, 1, 3], [2, 3, 0]])
    terms = pc.Factors([[1, 0, 0], [0, 0, 1]])
    assert_solved(pc.Minimize([0, 1], [terms >= bound, pc.Linear([[1, 0]]) <= 2]), 11)


@pytest.mark.parametrize("goal", [pc.Minimize, pc.Maximize])
def test_augmented_takes_the_objective_as_it_is(goal, monkeypatch):
    rng = np.random.default_rng(0)
    terms, weights = pc.Factors(rng.standard_normal((600, 12))), rng.uniform(1, 2, 600)
    problem = goal(weights, [terms >= 1, terms <= 1.5, pc.Linear(np.eye(600)) <= 0.02])
    expected = pc.solve(problem, method="interior", tol=1e-7).value
    monkeypatch.delattr("packcover.driver.constrained.ConstrainedSearch._follow_targets")
    assert_solved(problem, expected, 1e-7, method="augmented")


@pytest.mark.parametrize("method", ["auto", "interior", "augmented", "pdhg"])
@pytest.mark.parametrize(("gains", "limits"), [([0, 0], [1, 1]), ([1, 0], [0, 1])])
def test_nothing_to_gain_beside_a_covering_row_that_always_holds(gains, limits, method):
    problem = pc.Maximize(gains, [pc.Linear(np.eye(2)) <= limits, pc.Linear([[1, 1]]) >= -1])
    result = pc.solve(problem, method=method)
    assert (result.status, result.lower, result.upper) == ("optimal", 0, 0)
    pc.verify(problem, result)
