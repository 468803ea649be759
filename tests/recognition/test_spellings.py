"""CVXPY models as people spell them. References are closed forms or Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

from packcover.cvxpy import PackCover

import spellings

CYCLE_CUT = 2.5 * (1 + np.cos(np.pi / 5))  # the max-cut relaxation of a 5-cycle


def solved(problem, expected=None, is_positive=True, **options):
    if expected is None:
        expected = problem.solve(solver="CLARABEL")
    problem.solve(solver=PackCover(), threads=1, time_limit=10, **options)
    assert problem.status == "optimal"
    assert (problem.solver_stats.extra_stats.matrices is None) == is_positive
    assert problem.value == pytest.approx(expected, rel=2e-3)
    assert max(np.max(c.violation()) for c in problem.constraints) < 1e-4


def ring(n):
    """The incidence matrix of a cycle."""
    return np.eye(n) - np.roll(np.eye(n), 1, axis=0)


def quadratic_design():
    rows, w = np.vander(np.linspace(-1, 1, 11), 3), cp.Variable(11, nonneg=True)
    return w, rows.T @ cp.diag(w) @ rows


def correlation(n):
    return 0.6 ** abs(np.subtract.outer(np.arange(n), np.arange(n)))


def small_knockoffs():
    s = cp.Variable(4, nonneg=True)
    return cp.Problem(cp.Maximize(cp.sum(s)), [cp.diag(s) << correlation(4)])


def test_c_optimal_design_with_a_budget_inequality():
    w, information = quadratic_design()
    variance = cp.matrix_frac(np.array([4.0, 2, 1]), information)
    solved(cp.Problem(cp.Minimize(variance), [cp.sum(w) <= 1]), 49)  # Chebyshev: T₂(2)²


def test_a_optimal_design_with_a_budget_inequality():
    w, information = quadratic_design()
    solved(cp.Problem(cp.Minimize(cp.tr_inv(information)), [cp.sum(w) <= 1]), 8)


def test_options_can_be_given_to_the_solver_object():
    problem = small_knockoffs()
    problem.solve(solver=PackCover(method="potential", tol=1e-2))
    assert problem.solver_stats.extra_stats.method == "potential"


def test_warm_start_is_used():
    x, counts = cp.Variable(50, nonneg=True), []
    rows = np.random.default_rng(0).random((30, 50))
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [rows @ x >= 1])
    for _ in range(2):
        problem.solve(solver=PackCover(), warm_start=True)
        counts.append(problem.solver_stats.num_iters)
    assert counts[1] < counts[0]


def test_connectivity_by_lambda_sum_smallest():
    w = cp.Variable(6, nonneg=True)
    fiedler = cp.lambda_sum_smallest(ring(6) @ cp.diag(w) @ ring(6).T, 2)
    solved(cp.Problem(cp.Maximize(fiedler), [cp.sum(w) == 1]), 1 / 6)


def test_connectivity_through_a_named_matrix():
    w, gamma, named = cp.Variable(6, nonneg=True), cp.Variable(), cp.Variable((6, 6), PSD=True)
    definition = named == ring(6) @ cp.diag(w) @ ring(6).T - gamma * (np.eye(6) - 1 / 6)
    solved(cp.Problem(cp.Maximize(gamma), [definition, cp.sum(w) == 1]), 1 / 6)


def test_a_optimal_design_by_matrix_frac():
    w, information = quadratic_design()
    solved(cp.Problem(cp.Minimize(cp.matrix_frac(np.eye(3), information)), [cp.sum(w) == 1]), 8)


@pytest.mark.parametrize(("summary", "expected"), [(cp.sum, 8), (cp.max, 4)])
def test_design_with_a_matrix_in_the_schur_complement(summary, expected):
    w, information = quadratic_design()
    covariance = cp.Variable((3, 3), symmetric=True)
    schur = cp.bmat([[information, np.eye(3)], [np.eye(3), covariance]])
    objective = cp.Minimize(summary(cp.diag(covariance)))
    solved(cp.Problem(objective, [cp.sum(w) == 1, schur >> 0]), expected)


def test_g_optimal_design():
    w, information = quadratic_design()
    rows = np.vander(np.linspace(-1, 1, 11), 3)
    worst = cp.max(cp.hstack([cp.matrix_frac(row, information) for row in rows]))
    solved(cp.Problem(cp.Minimize(worst), [cp.sum(w) == 1]), 3)  # Kiefer and Wolfowitz


@pytest.mark.parametrize("spelling", ["stated twice", "symmetric by equation", "regularised"])
def test_max_cut_spellings(spelling):
    if spelling == "stated twice":
        X = cp.Variable((5, 5), PSD=True)
        cone = [X >> 0]
    elif spelling == "symmetric by equation":
        X = cp.Variable((5, 5))
        cone = [X == X.T, X >> 0]
    else:
        X = cp.Variable((5, 5), symmetric=True)
        cone = [X >> 1e-6 * np.eye(5)]
    cut = cp.trace(ring(5) @ ring(5).T @ X) / 4
    solved(cp.Problem(cp.Maximize(cut), [*cone, cp.diag(X) == 1]), CYCLE_CUT)


def test_balanced_bisection():
    adjacency = np.kron(np.eye(2), np.ones((3, 3))) - np.eye(6)
    adjacency[0, 3] = adjacency[3, 0] = 1
    X = cp.Variable((6, 6), PSD=True)
    rules = [cp.diag(X) == 1, cp.sum(X) == 0]
    solved(cp.Problem(cp.Maximize(cp.trace(adjacency @ X)), rules), is_positive=False)


def test_knockoffs_by_absolute_deviation():
    s, sigma = cp.Variable(5, nonneg=True), correlation(5)
    distance = cp.sum(cp.abs(sigma - cp.diag(s)))
    solved(cp.Problem(cp.Minimize(distance), [cp.diag(s) << 2 * sigma]))


def test_maximum_coverage():  # a covering program in 1 − covered
    covered, chosen = cp.Variable(6, bounds=[0, 1]), cp.Variable(6, bounds=[0, 1])
    rules = [abs(ring(6)) @ chosen >= covered, cp.sum(chosen) <= 2]
    solved(cp.Problem(cp.Maximize(cp.sum(covered)), rules), 4)


def test_c_optimal_design_takes_few_iterations():
    w, information = quadratic_design()
    variance = cp.matrix_frac(np.array([4.0, 2, 1]), information)
    problem = cp.Problem(cp.Minimize(variance), [cp.sum(w) == 1])
    solved(problem, 49)
    assert problem.solver_stats.num_iters <= 25


@pytest.mark.filterwarnings("ignore:The problem has an expression")
@pytest.mark.parametrize("covers", [True, False])
def test_batched_matrix_inequality_is_read_matrix_by_matrix(covers):
    pytest.importorskip("cvxpy", "1.8", reason="older versions have no batches")
    terms = np.array([[[9.0, 2], [2, 1]], [[1, 1], [1, 9]]])
    levels, eyes, x = np.linalg.eigvalsh(terms), np.stack([np.eye(2)] * 2), cp.Variable(nonneg=True)
    if covers:
        problem, expected = cp.Problem(cp.Minimize(x), [x * terms >> eyes]), 1 / levels.min()
    else:
        problem, expected = cp.Problem(cp.Maximize(x), [x * terms << eyes]), 1 / levels.max()
    assert problem.solve(solver=PackCover()) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("first", range(0, 90, 30))
def test_random_spellings_agree_with_clarabel_and_are_recognised(first):
    outcomes = [spellings.compare(seed) for seed in range(first, first + 30)]
    assert outcomes.count("general") <= 2


def test_a_condition_number_with_caps_and_an_inequality_by_lambda_max():
    """The variable that CVXPY adds for lambda_max must be fixed before the level can be bounded."""
    (w, information), ratio = quadratic_design(), cp.Variable()
    rules = [information >> np.eye(3), cp.lambda_max(information - ratio * np.eye(3)) <= 0, w <= 2]
    solved(cp.Problem(cp.Minimize(ratio), rules))


def test_the_duals_of_the_second_eigenvalue_are_restored():
    w = cp.Variable(6, nonneg=True)
    fiedler = cp.lambda_sum_smallest(ring(6) @ cp.diag(w) @ ring(6).T, 2)
    problem = cp.Problem(cp.Minimize(np.arange(1, 7) @ w), [fiedler >= 1])
    solved(problem)
    spellings.assert_duals(problem, problem.value)


def test_a_sum_of_eigenvalues_of_what_is_no_laplacian():
    w, information = quadratic_design()
    worst = cp.lambda_sum_smallest(information, 2)
    solved(cp.Problem(cp.Maximize(worst), [cp.sum(w) == 1]), is_positive=False)


def test_a_deviation_that_could_go_either_way_is_not_capped():
    s = cp.Variable(2, nonneg=True)
    rules = [s[0] + 2 * s[1] >= 9, cp.sum(s) <= 8]
    solved(cp.Problem(cp.Minimize(cp.sum(cp.abs(s - 1))), rules), 3, is_positive=False)


def test_other_solvers_names_for_the_options_and_a_second_solver_object():
    problem = small_knockoffs()
    problem.solve(solver=PackCover(tol=0.5), eps=1e-7, max_iters=50)
    assert problem.solver_stats.extra_stats.tol == 1e-7
    problem.solve(solver=PackCover(tol=0.1))
    assert problem.solver_stats.extra_stats.tol == 0.1
    assert "Jambulapati" in PackCover().cite({})


def test_a_warm_start_does_not_move_a_variable_that_a_parameter_has_fixed():
    x, caps, solver = cp.Variable(2, nonneg=True), cp.Parameter(2, nonneg=True), PackCover()
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.diag(x) << np.eye(2), x <= caps])
    for caps.value, expected in (([2.0, 2], 2), ([0.0, 2], 1)):
        assert problem.solve(solver=solver) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("kind", ["matrix", "row beside a large variable"])
def test_a_covering_constraint_that_binds_a_criterion_is_met(kind):
    x, large = cp.Variable(2, nonneg=True), cp.Variable(nonneg=True)
    if kind == "matrix":
        rules, expected = [cp.diag(x) >> np.array([[0.7, 0.05], [0.05, 0.1]])], None
    else:
        rules, expected = [x[0] + 2 * x[1] >= 1.8, large >= 1e12, large <= 2e12], 1 / 0.2 + 1 / 0.8
    solved(cp.Problem(cp.Minimize(cp.tr_inv(cp.diag(x))), [cp.sum(x) <= 1, *rules]), expected)
    model = cp.Problem(cp.Maximize(cp.log_det(cp.diag(x))), [cp.sum(x) <= 1, *rules])
    solved(model, expected and np.log(0.2 * 0.8))


def test_small_numbers_beside_large_ones_are_not_taken_for_rounding():
    x, eye = cp.Variable(2, nonneg=True), 1e14 * np.eye(2)
    solved(cp.Problem(cp.Minimize(x[0] + 2 * x[1]), [cp.sum(x) * eye >> eye, x[0] == x[1]]), 1.5)
    solved(cp.Problem(cp.Minimize(x[0]), [x[0] * np.diag([1e14, 2, 1e14, 1]) >> np.eye(4)]), 1)
