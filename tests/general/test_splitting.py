"""Splitting on each kind of row and block. The optima are closed forms or the interior method's."""

import numpy as np
import pytest

import packcover as pc
from packcover.general.splitting.anderson import Anderson
from packcover.model.matrix_program import CONSTANT, OBJECTIVE, MatrixProgram, Records, Statement
from packcover.problem import matrix_problem


def paley(n=37, scale=1.0):
    """ϑ of a Paley graph is √n."""
    X, (u, v) = pc.MatrixVariable(n), np.triu_indices(n, 1)
    is_edge = np.isin(v - u, np.arange(n) ** 2 % n)
    rules = [X.trace() == 1 / scale, X[u[is_edge], v[is_edge]] == 0]
    return pc.Maximize(X.inner(pc.Factors(np.ones((1, n)))) * scale**2, rules), n**0.5 * scale


def complete_graph_colouring(n=40):
    """The simplex has inner products −1/(n − 1). The column of t is long, and meets 780 rows."""
    X, t = pc.MatrixVariable(n), pc.MatrixVariable(1)
    rules = [X.diagonal() == 1, X[np.triu_indices(n, 1)] + t.trace() <= 0]
    return pc.Maximize(t.trace(), rules), 1 / (n - 1)


def with_a_free_variable(n=6):
    """The same as: minimise z subject to diag X = 1 and Xᵢⱼ ≤ z."""
    (u, v), i = np.triu_indices(n, 1), np.arange(n)
    rows, z, one = n + np.arange(len(u)), np.full(len(u), n), np.full(n, CONSTANT)
    first, second = np.r_[i, one, u, z, n], np.r_[i, one, v, z, n]
    values = np.r_[np.ones(n), -np.ones(n + len(u)), np.ones(len(u) + 1)]
    records = Records(np.r_[i, i, rows, rows, OBJECTIVE], first, second, values, 0 * values)
    equal = np.arange(n + len(u)) < n
    program = MatrixProgram.assemble(np.array([n]), 1, equal, records, Statement((False,)))
    return matrix_problem(program), -1 / (n - 1)


def helstrom(n):
    """The greatest ⟨C, E⟩ over 0 ⪯ E ⪯ I is the sum of the positive eigenvalues of C."""
    root = np.random.default_rng(0).standard_normal((n, n, 2)) @ [1, 1j]
    cost, cells = root + root.conj().T, np.triu_indices(n, 1)
    E, F = pc.MatrixVariable(n, complex=True), pc.MatrixVariable(n, complex=True)
    rules = [E.diagonal() + F.diagonal() == 1, E[cells] + F[cells] == 0]
    return pc.Maximize(E.inner(cost), rules), np.linalg.eigvalsh(cost).clip(0).sum()


def beamforming():
    """Quadratic forms in inequalities, in a complex block beside a real one."""
    users = np.random.default_rng(1).standard_normal((12, 5, 2)) @ [1, 1j]
    X, Y = pc.MatrixVariable(5, complex=True), pc.MatrixVariable(10)
    rules = [X.inner(pc.Factors(users)) + Y[0, 1] >= 1, Y.diagonal() <= 0.1]
    problem = pc.Minimize(X.trace() + Y.trace(), rules)
    return problem, pc.solve(problem, tol=1e-9, method="interior").value


CASES = {
    "theta": paley,
    "large units": lambda: paley(13, 1e20),
    "small units": lambda: paley(13, 1e-20),
    "long column": complete_graph_colouring,
    "free variable": with_a_free_variable,
    "stacked complex blocks": lambda: helstrom(4),
    "large complex blocks": lambda: helstrom(17),
    "quadratic forms": beamforming,
}


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_enclosed_and_verified(name):
    problem, optimum = CASES[name]()
    result = pc.solve(problem, method="splitting", tol=1e-4, max_iter=1000)
    assert (result.status, result.method, result.proof) == ("optimal", "splitting", "exact")
    slack = 2e-9 * abs(optimum)
    assert result.lower - slack <= optimum <= result.upper + slack
    pc.verify(problem, result)


def test_double_precision_takes_over_for_a_tight_tolerance():
    problem, optimum = helstrom(17)
    result = pc.solve(problem, method="splitting", tol=1e-8, max_iter=1000)
    assert result.status == "optimal"
    assert result.lower <= optimum <= result.upper


@pytest.mark.parametrize("steps", [1, 6])
def test_a_bounded_trace_gives_both_bounds_at_any_stop(steps):
    problem, optimum = paley()
    result = pc.solve(problem, method="splitting", max_iter=steps)
    assert -np.inf < result.lower <= optimum <= result.upper < np.inf


def test_a_warm_start_saves_steps():
    problem = helstrom(17)[0]
    start = pc.solve(problem, method="splitting", tol=1e-4)
    cold, warm = (
        pc.solve(problem, method="splitting", tol=1e-5, warm_start=s) for s in (None, start)
    )
    assert warm.status == "optimal"
    assert warm.iterations < 0.7 * cold.iterations


def test_a_program_without_a_point_ends_without_a_false_bound():
    X = pc.MatrixVariable(2)
    problem = pc.Minimize(X[0, 0], [X.trace() == 1, X[0, 1] == 2])
    result = pc.solve(problem, method="splitting", max_iter=200)
    assert result.status != "optimal"
    assert result.upper == np.inf


def test_anderson_solves_a_linear_map_in_as_many_steps_as_it_has_eigenvalues():
    """The plain iteration would leave 0.99¹² of the error."""
    rates, point = np.array([0.01, 0.1, 0.5, 1.0]), np.zeros(4)
    history = Anderson(point)
    for _ in range(12):
        point = history.step(point, rates * (1 - point))
    assert point == pytest.approx(1, abs=1e-3)
