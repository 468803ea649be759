"""Designs by every criterion, their rounding, and enclosing ellipsoids."""

import itertools
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from packcover import apps
from packcover.cvxpy import PackCover

GRID = np.linspace(-1, 1, 21)
QUADRATIC = np.vander(GRID, 3)


def criterion_at(name, rows, weights, prior=0):
    """By its definition, for c = the first row and a half; greater is better."""
    slack = rows.T * weights @ rows + prior
    if np.linalg.eigvalsh(slack)[0] < 1e-10:
        return 0.0
    variances = (rows @ np.linalg.inv(slack) * rows).sum(axis=1)
    return {
        "D": np.linalg.det(slack) ** (1 / len(slack)),
        "E": np.linalg.eigvalsh(slack)[0],
        "A": 1 / np.trace(np.linalg.inv(slack)),
        "I": 1 / variances.mean(),
        "G": 1 / variances.max(),
        "c": 1 / ((rows[0] + 0.5) @ np.linalg.solve(slack, rows[0] + 0.5)),
    }[name]


@pytest.mark.parametrize(
    ("name", "middle", "value"),
    [("D", 1 / 3, (4 / 27) ** (1 / 3)), ("A", 1 / 2, 8), ("E", 3 / 5, 1 / 5), ("G", 1 / 3, 3)],
)
def test_quadratic_regression(name, middle, value):
    design = apps.optimal_design(QUADRATIC, name)
    assert design.value == pytest.approx(value, rel=2e-6)
    assert design.efficiency >= 1 - 1e-6
    expected = [(1 - middle) / 2, middle, (1 - middle) / 2]
    np.testing.assert_allclose(design.weights[::10], expected, atol=2e-3)
    exact = design.round(60)
    np.testing.assert_allclose(exact.counts[::10], np.multiply(expected, 60))
    assert 1 - 2e-6 <= exact.efficiency <= 1


def test_integrated_variance_over_a_region():
    region = np.vander((np.arange(4000) + 0.5) / 2000 - 1, 3)
    design = apps.optimal_design(QUADRATIC, "I", region=region)
    assert design.value == pytest.approx(32 / 15, rel=1e-5)


def test_a_singular_design_keeps_its_efficiency_when_it_is_rounded():
    design = apps.optimal_design(QUADRATIC, "c", c=[0, 1, 0])
    exact = design.round(10)
    assert (exact.counts[0], exact.counts[-1]) == (5, 5)
    assert exact.efficiency > 1 - 1e-5


@pytest.mark.parametrize("name", "DAEIcG")
@pytest.mark.parametrize("extras", ["costs", "caps", "prior", "costs caps prior"])
def test_costs_caps_and_priors_against_clarabel(name, extras):
    rng = np.random.default_rng(0)
    rows, w = rng.standard_normal((16, 3)), cp.Variable(16, nonneg=True)
    costs = rng.uniform(1, 2, 16) if "costs" in extras else np.ones(16)
    caps, prior = 0.15 if "caps" in extras else None, np.diag([0.5, 0.1, 0]) * ("prior" in extras)
    slack = rows.T @ cp.diag(w) @ rows + prior
    variances = cp.hstack([cp.matrix_frac(row, slack) for row in rows])
    goal, level = {
        "D": (-cp.log_det(slack), lambda v: np.exp(-v / 3)),
        "E": (-cp.lambda_min(slack), np.negative),
        "A": (cp.tr_inv(slack), np.reciprocal),
        "I": (cp.mean(variances), np.reciprocal),
        "G": (cp.max(variances), np.reciprocal),
        "c": (cp.matrix_frac(rows[0] + 0.5, slack), np.reciprocal),
    }[name]
    model = cp.Problem(cp.Minimize(goal), [costs @ w == 1, w <= (caps or 1)])
    best, duals = level(model.solve("CLARABEL")), [np.copy(c.dual_value) for c in model.constraints]
    assert level(model.solve(PackCover(tol=1e-7))) == pytest.approx(best, rel=1e-5)
    for constraint, dual in zip(model.constraints, duals, strict=True):
        assert np.max(constraint.violation()) < 1e-8
        np.testing.assert_allclose(constraint.dual_value, dual, atol=5e-3 * abs(duals[0]))
    target = rows[0] + 0.5 if name == "c" else None
    design = apps.optimal_design(rows, name, costs, caps=caps, prior=prior, c=target)
    assert criterion_at(name, rows, design.weights, prior) == pytest.approx(best, rel=1e-5)
    assert design.efficiency >= 1 - 1.1e-6
    exact = design.round(30, effort=0.01)
    shares = exact.counts / (costs @ exact.counts)
    assert exact.counts.sum() == 30
    assert shares.max() <= (caps or 1) * (1 + 1e-9)
    assert exact.efficiency == pytest.approx(
        criterion_at(name, rows, shares, prior) / best, rel=1e-4
    )
    assert exact.efficiency > 0.85


@pytest.mark.parametrize("name", "DAIG")
def test_rounding_finds_the_best_of_all_small_designs(name):
    rows = np.random.default_rng(1).standard_normal((9, 3))
    every = (
        np.bincount(runs, minlength=9)
        for runs in itertools.combinations_with_replacement(range(9), 4)
    )
    best = max(criterion_at(name, rows, counts) for counts in every)
    found = apps.optimal_design(rows, name).round(4).counts
    assert criterion_at(name, rows, found) == pytest.approx(best)


def test_too_few_runs_have_no_efficiency_and_tight_caps_are_refused():
    with pytest.warns(UserWarning, match="3 parameters and needs at least 3 runs, not 2"):
        assert apps.optimal_design(QUADRATIC).round(2).efficiency == 0
    with pytest.raises(ValueError, match="keep to the caps"):
        apps.optimal_design(QUADRATIC, caps=0.1).round(5)
    with pytest.raises(ValueError, match=r"allow a cost of 0\.21"):
        apps.optimal_design(QUADRATIC, caps=0.01)


def test_a_formula_with_a_categorical_factor():
    levels = itertools.product([10, 15, 20, 25, 30], "xyz")
    frame = pd.DataFrame(levels, columns=["dose", "site"], index=range(100, 115))
    design = apps.optimal_design(frame, formula="dose + I(dose**2) + site")
    assert len(design.columns) == 5
    sheet = design.round(9).sheet()  # the product of the margins' designs is optimal
    assert sorted(map(tuple, sheet.to_numpy())) == list(itertools.product([10, 20, 30], "xyz"))
    with pytest.raises(ValueError, match=r"dosage.*the columns are dose, site"):
        apps.optimal_design(frame, formula="dosage")
    with pytest.raises(ValueError, match="null"):
        apps.optimal_design(frame.replace(15, np.nan), formula="dose")


def test_a_weighted_corner_and_a_hermitian_log_det_through_cvxpy():
    rng, w = np.random.default_rng(0), cp.Variable(9, nonneg=True)
    rows, corner = rng.standard_normal((9, 3)), cp.Variable((2, 2), symmetric=True)
    border, turned = rng.standard_normal((3, 2)), rows + 1j * rows[::-1]
    schur = cp.bmat([[corner, border.T], [border, rows.T @ cp.diag(w) @ rows]]) >> 0
    models = [
        cp.Problem(
            cp.Minimize(cp.trace(np.array([[2, 1], [1, 3]]) @ corner)), [schur, cp.sum(w) <= 1]
        ),
        cp.Problem(
            cp.Maximize(2 * cp.log_det(turned.T @ cp.diag(w) @ turned.conj())), [cp.sum(w) == 3]
        ),
        cp.Problem(
            cp.Minimize(cp.tr_inv(rows.T @ cp.diag(w) @ rows)),
            [cp.sum(w) == 1, cp.sum(w[:2]) >= 0.9],
        ),
    ]
    for model in models:
        expected, dual = model.solve("CLARABEL"), np.copy(model.constraints[0].dual_value)
        assert model.solve(PackCover(tol=1e-7)) == pytest.approx(expected, rel=1e-5)
        np.testing.assert_allclose(model.constraints[0].dual_value, dual, rtol=5e-3, atol=5e-3)
    with pytest.raises(cp.SolverError, match="logarithms"):
        cp.Problem(cp.Maximize(cp.log_det(cp.diag(w)) - w[0]), [cp.sum(w) <= 1]).solve(PackCover())


@pytest.mark.parametrize("offset", [0, 1e6, 1e14])
def test_the_ellipsoid_around_a_sheared_cube(offset):
    rng = np.random.default_rng(0)
    cube = np.r_[list(itertools.product([-1, 1], repeat=3)), rng.uniform(-1, 1, (500, 3))]
    shear = np.array([[1, 2, 0], [0, 30, 5], [0, 0, 0.5]])
    points = cube @ shear * (1 - (np.arange(508) > 7)[:, None] / 4) + offset
    found = apps.enclosing_ellipsoid(points)
    least = np.log(4 / 3 * np.pi * 3**1.5 * 15)
    assert least - 1e-9 <= found.log_volume <= least + np.log1p(found.excess) + 1e-9
    assert found.excess <= 1e-6
    exactly = np.vectorize(Fraction, [object])
    moved = exactly(points[:8]) - exactly(found.center)
    assert ((moved @ exactly(found.matrix) * moved).sum(axis=1) <= 1).all()
    with pytest.raises(ValueError, match="lie in a flat"):
        apps.enclosing_ellipsoid(np.c_[points, 2 * points[:, 0]])


def test_weights_that_would_not_help_are_still_spent():
    weights = apps.optimal_design([[1, 0], [0, 1], [0, 1]], "E", caps=[0.1, 1, 1]).weights
    assert weights.sum() == pytest.approx(1)
    assert weights[0] <= 0.1


def test_a_contrast_of_an_overparametrised_model():
    design = apps.optimal_design(np.c_[np.ones(3), np.eye(3)], "c", c=[0, 1, -1, 0])
    assert design.value == pytest.approx(4, rel=1e-5)
    exact = design.round(6)
    assert exact.counts.tolist() == [3, 3, 0]
    assert exact.efficiency > 0.9999
    with pytest.raises(ValueError, match="not in the span"):
        apps.optimal_design(np.c_[np.ones(3), np.eye(3)], "c", c=[0, 1, 0, 0])
