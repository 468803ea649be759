"""Models in many spellings, against Clarabel."""

import re

import cvxpy as cp
import numpy as np
import pytest

import packcover as pc

RNG = np.random.default_rng(0)
POINTS = RNG.standard_normal((14, 4))
CHANNELS = RNG.standard_normal((7, 3)) + 1j * RNG.standard_normal((7, 3))
SIGMA = np.corrcoef(RNG.standard_normal((6, 9)))
SIGNED = np.triu(RNG.choice([-1.0, 0, 1, 2], (7, 7)), 1)
SIGNED += SIGNED.T
TABLE = RNG.random((5, 14))
COSTS = 0.5 + RNG.random(14)
EYE = np.eye(4)


def moment(x, rows=POINTS):
    return rows.T @ cp.diag(x) @ rows.conj()


def weights(count=14):
    return cp.Variable(count, nonneg=True)


def covering():
    x = weights()
    return cp.Minimize(COSTS @ x + 3), [moment(x) >> EYE]


def packing_as_a_sum():
    x = cp.Variable(14)
    return cp.Maximize(COSTS @ x), [
        sum(x[i] * np.outer(a, a) for i, a in enumerate(POINTS)) << 2 * EYE,
        x >= 0,
    ]


def e_optimal():
    x = cp.Variable(14)
    return cp.Maximize(cp.lambda_min(moment(x))), [cp.sum(x) == 1, x >= 0]


def e_optimal_with_caps_and_a_prior():
    x, t = weights(), cp.Variable()
    return cp.Maximize(2 * t), [
        moment(x) + np.diag([0.1, 0.2, 0, 0]) >> t * EYE,
        cp.sum(x) == 2,
        x <= 0.3,
    ]


def least_spread():
    x = weights()
    return cp.Minimize(cp.lambda_max(moment(x))), [cp.sum(x) == 1]


def least_spread_with_caps():
    x = weights()
    return cp.Minimize(cp.lambda_max(moment(x))), [cp.sum(x) == 1, x <= 0.1]


def indefinite_offset():
    x = weights()
    return cp.Maximize(cp.lambda_min(moment(x) - np.diag([3.0, 1, 0, -1]))), [COSTS @ x <= 1]


def condition_number():
    x, kappa = weights(), cp.Variable()
    return cp.Minimize(kappa), [moment(x) >> EYE, moment(x) << kappa * EYE, kappa >= 1]


def diagonal_scaling():
    d, tau = cp.Variable(6), cp.Variable()
    return cp.Maximize(tau), [cp.diag(d) << SIGMA, cp.diag(d) >> tau * SIGMA]


def eigenvalue_constraints():
    x = weights()
    return cp.Minimize(COSTS @ x), [cp.lambda_min(moment(x)) >= 1, cp.lambda_max(moment(x)) <= 40]


def knockoff():
    s = cp.Variable(6)
    return cp.Maximize(cp.sum(s)), [2 * SIGMA - cp.diag(s) >> 0, s >= 0, s <= 1]


def maxcut():
    gram = cp.Variable((7, 7), PSD=True)
    return cp.Maximize(cp.sum(cp.multiply(SIGNED, 1 - gram)) / 4), [cp.diag(gram) == 1]


def maxcut_dual():
    y = cp.Variable(7)
    return cp.Minimize(cp.sum(y)), [cp.diag(y) >> SIGNED]


def trace_covering():
    matrix = cp.Variable((4, 4), symmetric=True)
    return cp.Minimize(cp.trace(matrix)), [matrix >> 0, *(a @ matrix @ a >= 1 for a in POINTS)]


def hermitian_packing():
    x = weights(7)
    return cp.Maximize(cp.sum(x)), [moment(x, CHANNELS) << np.eye(3)]


def multicast():
    beam, t = cp.Variable((3, 3), hermitian=True), cp.Variable()
    gains = [cp.real(h.conj() @ beam @ h) >= t for h in CHANNELS]
    return cp.Maximize(t), [beam >> 0, cp.real(cp.trace(beam)) <= 1, *gains]


def set_cover():
    x = cp.Variable(14)
    return cp.Minimize(COSTS @ x), [TABLE @ x >= 1, x >= 0, x <= 0.4]


def load_balancing():
    x = weights()
    return cp.Minimize(cp.max(TABLE @ x + COSTS[:5])), [cp.sum(x) == 3]


MODELS = [
    covering, packing_as_a_sum, e_optimal, e_optimal_with_caps_and_a_prior, least_spread,
    least_spread_with_caps, indefinite_offset, condition_number, diagonal_scaling,
    eigenvalue_constraints, knockoff, maxcut, maxcut_dual, trace_covering, hermitian_packing,
    multicast, set_cover, load_balancing,
]  # fmt: skip


@pytest.mark.parametrize("model", MODELS)
def test_value_and_duals_match_clarabel(model):
    problem = cp.Problem(*model())
    expected = problem.solve(solver="CLARABEL")
    duals = [np.copy(constraint.dual_value) for constraint in problem.constraints]
    value = problem.solve(solver=pc.cvxpy.PackCover(), tol=1e-7)
    assert problem.status == "optimal"
    assert value == pytest.approx(expected, rel=1e-5)
    for constraint, dual in zip(problem.constraints, duals, strict=True):
        assert np.max(constraint.violation()) < 1e-9
        np.testing.assert_allclose(constraint.dual_value, dual, atol=3e-3 * max(1, abs(dual).max()))


@pytest.mark.parametrize("model", MODELS)
def test_default_tolerance_gives_a_feasible_point(model):
    problem = cp.Problem(*model())
    expected = problem.solve(solver="CLARABEL")
    assert problem.solve(solver=pc.cvxpy.PackCover()) == pytest.approx(expected, rel=1e-3)
    assert problem.status == "optimal"
    assert max(np.max(constraint.violation()) for constraint in problem.constraints) < 1e-12


def test_statistics_carry_the_proven_bounds():
    problem = cp.Problem(*covering())
    expected = problem.solve(solver="CLARABEL")
    problem.solve(solver=pc.cvxpy.PackCover())
    stats = problem.solver_stats
    assert (stats.solver_name, stats.num_iters) == ("PACKCOVER", stats.extra_stats.iterations)
    assert stats.extra_stats.lower <= expected <= stats.extra_stats.upper


def test_statuses():
    x, solver = weights(2), pc.cvxpy.PackCover()
    cases = {
        "infeasible": [
            (cp.Minimize(cp.sum(x)), [moment(x, POINTS[:2]) >> EYE]),
            (cp.Maximize(cp.sum(x)), [cp.sum(x) <= -1]),
        ],
        "unbounded": [(cp.Maximize(cp.sum(x)), [x[0] * EYE << EYE])],
    }
    for status, models in cases.items():
        for model in models:
            problem = cp.Problem(*model)
            problem.solve(solver=solver)
            assert problem.status == status


def test_singular_design_has_the_value_zero():
    x = weights(2)
    problem = cp.Problem(cp.Maximize(cp.lambda_min(moment(x, POINTS[:2]))), [cp.sum(x) == 1])
    assert problem.solve(solver=pc.cvxpy.PackCover()) == pytest.approx(0, abs=1e-12)
    assert x.value.sum() == pytest.approx(1)


def test_limit_keeps_a_feasible_point():
    problem = cp.Problem(*covering())
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=pc.cvxpy.PackCover(), max_iter=2)
    assert problem.status == "user_limit"
    assert problem.constraints[0].violation() < 1e-12


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        (
            lambda x: [x[0] * np.diag([1.0, 1]) + x[1] * np.array([[0, 1], [1, 0]]) >> np.eye(2)],
            r"w\[1\] in constraint 0.*semidefinite",
        ),
        (
            lambda x: [x[0] - x[1] >= 1, x[1] + x[0] >= 3],
            "constraint 0.*neither packing nor covering",
        ),
    ],
)
def test_verbose_names_the_constraint_that_bars_the_fast_route(constraints, cause, capsys):
    x = cp.Variable(2, nonneg=True, name="w")
    problem = cp.Problem(cp.Minimize(cp.sum(x)), constraints(x))
    expected = problem.solve(solver="CLARABEL")
    assert problem.solve(solver=pc.cvxpy.PackCover(verbose=True)) == pytest.approx(
        expected, rel=1e-3
    )
    assert re.search(f"route: general.*since .*{cause}", capsys.readouterr().err)


def test_parameters_are_read_again():
    x, level = weights(), cp.Parameter(nonneg=True, value=1.0)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [moment(x) >> level * EYE])
    first = problem.solve(solver=pc.cvxpy.PackCover(), tol=1e-6)
    level.value = 3.0
    assert problem.solve(solver=pc.cvxpy.PackCover(), tol=1e-6) == pytest.approx(
        3 * first, rel=1e-5
    )


def test_unknown_option_is_named():
    with pytest.raises(ValueError, match="no option 'rho'"):
        cp.Problem(*covering()).solve(solver=pc.cvxpy.PackCover(), rho=1e-3)


def turned(first, second):
    turn = np.array([[1.0, 1], [1, -1]])
    return turn @ np.diag([first, second]) @ turn


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_nothing_is_inferred_from_terms_that_are_only_nearly_semidefinite():
    t, z = cp.Variable(), cp.Variable(3, nonneg=True)
    level = [
        t * turned(1, 1) << turned(1e7, -5) + (z[0] + z[1] / 2) * turned(0, 10),
        cp.sum(z) <= 1,
    ]
    fixed = [z[0] * turned(1e7, -5) + z[1] * turned(1, 1) >> turned(1e7, 1), z[0] <= 128, z[2] <= 4]
    origin = [z[0] * turned(1e7, -5) + z[1] * turned(1, 1) << turned(1e7, -1)]
    # In the eigenbasis: t ≤ −5 + 10·z₀, and 10⁷·z₀ + z₁ ≤ 10⁷ with z₁ ≤ 5·z₀ − 1.
    for goal, constraints, optimum in ((t, level, 5), (z[0] + z[1], origin, 5 - 24 / (1e7 + 5))):
        (model := cp.Problem(cp.Maximize(goal), constraints)).solve(solver=pc.cvxpy.PackCover())
        assert (
            model.solver_stats.extra_stats.lower <= -optimum <= model.solver_stats.extra_stats.upper
        )
    model = cp.Problem(cp.Minimize(z[1] - z[2]), fixed)  # z₀ at its cap would give 637
    model.solve(solver=pc.cvxpy.PackCover(), max_iter=40)
    assert model.solver_stats.extra_stats.lower <= 2


def test_the_proof_is_rounded_only_if_restating_the_model_rounds():
    y = cp.Variable(2)
    for constraints, proof in (([y >= 1, y[0] <= 5], "exact"), ([y >= 0.1, y[0] <= 5], "rounded")):
        model = cp.Problem(cp.Minimize(y[0] + 2 * y[1]), [y[0] + 3 * y[1] >= 7, *constraints])
        model.solve(solver=pc.cvxpy.PackCover(), proof="exact")
        assert model.solver_stats.extra_stats.proof == proof
