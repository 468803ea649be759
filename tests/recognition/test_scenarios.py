"""Sums of log_det and tr_inv through CVXPY, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

from packcover.cvxpy import PackCover


def guesses(w, count):
    """The information of a·exp(b·t) for guesses of a and b. Every third model has an intercept."""
    t, rng, matrices = np.linspace(0, 5, w.size), np.random.default_rng(1), []
    for k, (a, b) in enumerate(rng.normal([1, -1], 0.2, (count, 2))):
        slopes = np.c_[np.exp(b * t), a * t * np.exp(b * t), t**0][:, : 2 + (k % 3 == 2)]
        matrices.append(slopes.T @ cp.diag(w) @ slopes + 1e-3 * (k % 2) * np.eye(slopes.shape[1]))
    return matrices


@pytest.mark.parametrize("count", [1, 6])
@pytest.mark.parametrize("has_quota", [False, True])
@pytest.mark.parametrize("loss", [cp.tr_inv, lambda matrix: -cp.log_det(matrix)], ids="AD")
def test_a_weighted_sum_takes_tens_of_iterations(loss, has_quota, count):
    w = cp.Variable(21, nonneg=True)
    rules = [cp.sum(w) == 1, *[cp.sum(w[8:15]) >= 0.4, w <= 0.3] * has_quota]
    losses = [(k + 1) / 7 * loss(matrix) for k, matrix in enumerate(guesses(w, count))]
    model = cp.Problem(cp.Minimize(sum(losses) + 2), rules)
    expected, price = model.solve("CLARABEL"), rules[0].dual_value
    assert model.solve(PackCover(tol=1e-7, max_iter=40)) == pytest.approx(expected, rel=1e-5)
    assert model.status == "optimal"
    assert rules[0].dual_value == pytest.approx(price, rel=1e-2)
    assert max(np.max(rule.violation()) for rule in rules) < 1e-12


@pytest.mark.parametrize("loss", [cp.tr_inv, lambda matrix: -cp.log_det(matrix)], ids="AD")
def test_quotas_beyond_the_budget_are_infeasible(loss):
    w = cp.Variable(9, nonneg=True)
    rules = [cp.sum(w) == 1, cp.sum(w[:4]) >= 0.6, cp.sum(w[4:]) >= 0.6]
    model = cp.Problem(cp.Minimize(sum(map(loss, guesses(w, 2)))), rules)
    model.solve(PackCover())
    assert model.status == "infeasible"


def test_a_variable_that_raises_one_matrix_and_lowers_another_takes_the_general_route():
    w = cp.Variable(2, bounds=[0, 1])
    model = cp.Problem(cp.Maximize(cp.log_det(cp.diag(w)) + cp.log_det(cp.diag(1 - w))))
    assert model.solve(PackCover(tol=1e-6)) == pytest.approx(4 * np.log(0.5), rel=1e-5)
