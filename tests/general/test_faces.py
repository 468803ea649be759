"""Feasible sets and rays with no interior, whose faces the rows do not state one by one."""

from dataclasses import replace
from itertools import permutations

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import null_space

import packcover as pc
from packcover.cvxpy import PackCover
from packcover.general.certificate import rational

import matrix_stress

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_proved(problem, optimum):
    result = pc.solve(problem)
    assert (result.status, result.proof) == ("optimal", "exact")
    assert result.lower - 1e-13 <= optimum <= result.upper + 1e-13
    pc.verify(problem, result)
    return result


def inequality(folder, cost, constant, *terms):
    """Minimise cost·x subject to constant + Σ xᵢ·termsᵢ ⪰ 0, as read from an SDPA file."""
    lines = [len(terms), 1, len(constant), " ".join(map(str, cost))]
    for k, matrix in enumerate([-np.array(constant), *map(np.array, terms)]):
        cells = np.argwhere(np.triu(matrix))
        lines += [f"{k} 1 {i + 1} {j + 1} {float(matrix[i, j])!r}" for i, j in cells]
    (path := folder / "model.dat-s").write_text("\n".join(map(str, [*lines, ""])))
    return pc.read(path)


def test_nodes_that_must_be_linked():
    """A pentagon with one edge contracted is a square, which can be cut whole."""
    X, ring = pc.MatrixVariable(5), np.eye(5) - np.roll(np.eye(5), 1, axis=0)
    assert_proved(pc.Maximize(X.inner(ring @ ring.T / 4), [X.diagonal() == 1, X[0, 1] == 1]), 4)


@pytest.mark.parametrize("null", [[1, 2, 3, 4], [3, 0, -7, 5]])
def test_a_null_vector_that_is_stated_entry_by_entry(null):
    X, C = pc.MatrixVariable(4), np.diag([1.0, 2, 3, 4])
    rules = [X.trace() == 1, sum(entry * X[:, j] for j, entry in enumerate(null)) == 0]
    basis = null_space([null])
    optimum = np.linalg.eigvalsh(basis.T @ C @ basis)[-1]
    assert_proved(pc.Maximize(X.inner(C), rules), optimum)


def test_a_quadratic_assignment_is_bounded_by_its_best_permutation():
    """The lifted assignment has rank 5 of 10 at most. With three places the relaxation is tight."""
    flows, lengths = [[0, 5, 2], [5, 0, 3], [2, 3, 0]], [[0, 8, 15], [8, 0, 13], [15, 13, 0]]
    Y, cost = cp.Variable((10, 10), PSD=True), np.kron(flows, lengths)
    sums = np.c_[-np.ones(6), np.r_[np.kron(np.eye(3), [1] * 3), np.kron([1] * 3, np.eye(3))]]
    clash = np.kron(np.eye(3), 1 - np.eye(3)) + np.kron(1 - np.eye(3), np.eye(3))
    rules = [Y[0, 0] == 1, sums @ Y[0] == 0, cp.diag(Y) == Y[0], Y[1:, 1:][clash > 0] == 0]
    model = cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, Y[1:, 1:]))), rules)
    points = (np.eye(3)[list(order)].ravel() for order in permutations(range(3)))
    best = min(point @ cost @ point for point in points)
    assert model.solve(solver=PackCover()) == pytest.approx(best, rel=1e-3)
    assert model.status == "optimal"


def test_a_matrix_inequality_that_forces_an_equation(tmp_path):
    """[[1, 3x − 1, −1], [3x − 1, 1, 0], [−1, 0, 1]] ⪰ 0 only at x = 1/3, which is no double."""
    constant, term = [[1, -1, -1], [-1, 1, 0], [-1, 0, 1]], [[0, 3, 0], [3, 0, 0], [0, 0, 0]]
    assert_proved(inequality(tmp_path, [3], constant, term), 1)


def test_a_ray_whose_slack_is_singular(tmp_path):
    """x₁ may grow for ever, and its matrix has rank one."""
    terms = np.outer([2, 1], [2, 1]), [[1, 3], [3, -1]]
    result = pc.solve(problem := inequality(tmp_path, [-1, 1], np.eye(2), *terms))
    assert result.status == "unbounded"
    pc.verify(problem, result)


@pytest.mark.parametrize("sign", [1, -1])
def test_no_face_proves_what_misses_by_an_ulp(sign, tmp_path, monkeypatch):
    """Both programs are infeasible, whichever null vector is guessed at their nearest points."""
    X, face, above = pc.MatrixVariable(2), sp.csr_array([[1.0, sign]]), 1 + 2.0**-52
    exact, missed = (pc.Minimize(X.trace(), [X.diagonal() == 1, X[0, 1] == t]) for t in (1, above))
    touching, apart = (
        inequality(
            tmp_path, [1], [[1, t, 0], [t, 1, 0], [0, 0, 1]], [[0, 0, 1], [0] * 3, [1, 0, 0]]
        )
        for t in (1, above)
    )
    results = assert_proved(exact, 2), pc.solve(touching, tol=1e-2)
    assert results[1].upper < 1e-9

    def guess(blocks, *_):
        return sp.hstack([face, sp.csr_array((1, len(blocks) - 2))], "csr")

    monkeypatch.setattr("packcover.checker.matrix_sides.guessed_null_vectors", guess)
    monkeypatch.setattr(rational, "faces", lambda program, *_: [guess(program.block_of)])
    for problem, result in zip((missed, apart), results, strict=True):
        assert pc.solve(problem, warm_start=result).upper == np.inf
        claim = replace(result, status=pc.Status.STALLED, lower=-np.inf, gap=np.inf)
        with pytest.raises(pc.VerificationError, match="proves only"):
            pc.verify(problem, claim)


@pytest.mark.parametrize("seed", [1877, 7330])
def test_verify_finds_the_solvers_face_where_rows_differ_in_size(seed):
    assert matrix_stress.run(seed)[0] in ("infeasible", "unbounded")


def test_a_solve_whose_only_iterates_are_of_a_ray_has_a_result():
    assert matrix_stress.run(7445)[0] != "optimal"
