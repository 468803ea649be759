"""The factored method on each kind of row. Optima are closed forms, or the interior method's."""

import numpy as np
import pytest
import scipy.sparse as sp

import packcover as pc
from packcover.general.structure import Traces, sole_coordinates, with_rank_one_parts
from packcover.problem import matrix_program_of

N = 25
NODES = np.arange(N)
NEXT = (NODES + 1) % N
CYCLE = sp.csr_array((np.ones(2 * N), (np.r_[NODES, NEXT], np.r_[NEXT, NODES])))
THETA = N * np.cos(np.pi / N) / (1 + np.cos(np.pi / N))


def theta():
    X = pc.MatrixVariable(N)
    return pc.Maximize(X.inner(np.ones((N, N))), [X.trace() == 1, X[NODES, NEXT] == 0]), THETA


def on_a_face():
    X = pc.MatrixVariable(N)
    rules = [X.diagonal() == 1, X.inner(np.ones((N, N))) == 0]
    return pc.Maximize(X.inner(CYCLE), rules), 2 * N * np.cos(2 * np.pi / N)


def bounded_diagonal_in_raw_units():
    X, units = pc.MatrixVariable(N), np.logspace(-3, 4, N)
    cost = sp.diags_array(1 / units) @ CYCLE @ sp.diags_array(1e6 / units)
    return pc.Minimize(X.inner(cost), [X.diagonal() <= units**2]), -2e6 * N * np.cos(np.pi / N)


def completion():
    X = pc.MatrixVariable(N + 1)
    return pc.Minimize(X.trace(), [X[N, NODES] == 1]), 2 * N**0.5


def complex_forms():
    X, users = pc.MatrixVariable(2, complex=True), pc.Factors(np.array([[1, 1j], [1, -1j]]))
    return pc.Minimize(X.inner(np.diag([1.0, 3])), [X.inner(users) >= 1, X[0, 0] <= 0.25]), 2.5


def several_blocks():
    rng, sides = np.random.default_rng(0), (6, 4, 1)
    blocks = [pc.MatrixVariable(n) for n in sides]

    def combination(count):
        stacks = [rng.standard_normal((count, n, n)) for n in sides]
        return sum(X.inner(S + S.transpose(0, 2, 1)) for X, S in zip(blocks, stacks, strict=True))

    rules = [sum(X.trace() for X in blocks) == 3, combination(4) == 0.2, combination(3) >= 0.1]
    problem = pc.Minimize(combination(1), rules)
    return problem, pc.solve(problem, tol=1e-7, method="interior").value


def solved(problem, **options):
    result = pc.solve(problem, method="factored", threads=1, **options)
    pc.verify(problem, result)
    return result


@pytest.mark.parametrize(
    "case",
    [theta, on_a_face, bounded_diagonal_in_raw_units, completion, complex_forms, several_blocks],
)
def test_each_kind_of_row_is_proved(case):
    problem, optimum = case()
    result, error = solved(problem), 1e-7 * abs(optimum)
    assert (result.status, result.method) == ("optimal", "factored")
    assert result.lower - error <= optimum <= result.upper + error


def test_bounds_are_finite_after_one_iteration():
    result = solved(theta()[0], max_iter=1)
    assert 1 <= result.lower <= THETA <= result.upper < 10 * N


def test_tight_tolerance():
    result = solved(theta()[0], tol=1e-6)
    assert result.status == "optimal"
    assert result.lower <= THETA <= result.upper


def test_rank_grows_to_that_of_the_only_solution():
    """Only the regular simplex has inner products of at most −1/(n − 1)."""
    result = pc.apps.coloring(np.ones((40, 40)), method="factored").result
    assert result.status == "optimal"
    assert result.lower <= -1 / 39 <= result.upper
    assert 39 <= result.matrices[0].factor.shape[1] <= 80


@pytest.mark.parametrize("method", ["factored", "interior"])
def test_warm_start_saves_iterations(method):
    problem = theta()[0]
    start = pc.solve(problem, method=method, tol=2e-4)
    cold, warm = solved(problem, tol=1e-5), solved(problem, tol=1e-5, warm_start=start)
    assert warm.status == "optimal"
    assert warm.iterations < cold.iterations


def test_a_seed_repeats():
    first, again, other = (solved(theta()[0], seed=seed).lower for seed in (1, 1, 2))
    assert first == again != other


def test_an_infeasible_program_is_refuted_by_the_program_of_its_ray():
    X = pc.MatrixVariable(3)
    problem = pc.Minimize(X[0, 2], [X.diagonal() == 1, X[0, 1] == 2])
    result = solved(problem)
    assert (result.status, result.upper) == ("infeasible", np.inf)


@pytest.mark.parametrize("vector", [np.ones(N), np.arange(1.0, N + 1)])
def test_dense_part_of_rank_one_is_found(vector):
    X, rest = pc.MatrixVariable(N), CYCLE.toarray() * (vector[1] == 1)
    problem = pc.Minimize(X.inner(rest - 3 * np.outer(vector, vector)), [X.trace() <= 2])
    program = with_rank_one_parts(matrix_program_of(problem))
    (found,), (weight,) = program.vectors.toarray(), program.cost[program.forms]
    assert np.allclose(weight * np.outer(found, found), -3 * np.outer(vector, vector))
    assert np.allclose(program.cost[N : program.cells.stop], np.full(int(rest.sum() / 2), 2))


def test_traces_are_disjoint_and_bound_from_above():
    X = pc.MatrixVariable(3)
    rules = [X.trace() == 3, X[0, 0] == 1, X[1, 1] >= 1, 2 * X[2, 2] <= 4, X[0, 1] == 0]
    program = matrix_program_of(pc.Minimize(X[0, 2], rules))
    traces = Traces.of(program)
    assert (traces.rows.tolist(), traces.weights.tolist()) == ([1], [1, 0, 0])
    assert sole_coordinates(program).tolist() == [-1, -1, -1, -1, 3]
