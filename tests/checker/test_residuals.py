"""`verify` audits the residual of an unproved point. The residuals here are worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import packcover as pc
from packcover.general.conic import dual_program
from packcover.model.conic import Model
from packcover.problem import matrix_problem

import matrix_stress


def assert_residual(problem, residual, **arrays):
    unproved = {"lower": -np.inf, "upper": np.inf, "gap": np.inf, "status": pc.Status.STALLED}
    result = replace(pc.solve(problem), **unproved, **arrays)
    assert pc.verify(problem, replace(result, residual=residual)) == (-np.inf, np.inf)
    for understated in (0.95 * residual, 0.0, np.nan):
        with pytest.raises(pc.VerificationError, match="its residual is at least"):
            pc.verify(problem, replace(result, residual=understated))


@pytest.mark.parametrize(
    ("matrix", "residual"),
    [
        (np.diag([2.0, 1.0]), 1 / 5),  # the trace is 3, of the size 3 + 2
        (np.diag([0.25, 1.75]), 1 / 3),  # X[0, 0] lacks 0.25, of the size 0.25 + 0.5
        (np.array([[1, 1.5j], [-1.5j, 1]]), 0.5),  # the eigenvalues are −0.5 and 2.5
        # The eigenvalue −1, where the diagonal is 2 + 1 before it cancels
        (pc.FactoredMatrix(np.full((2, 1), 2**0.5), -sp.eye_array(2, format="csr")), 1 / 3),
    ],
)
def test_an_understated_residual_of_a_matrix_is_rejected(matrix, residual):
    X = pc.MatrixVariable(2, complex=True)
    problem = pc.Minimize(X[1, 1], [X.trace() == 2, X[0, 0] >= 0.5])
    assert_residual(problem, residual, matrices=[matrix])


@pytest.mark.parametrize(("v", "residual"), [([1.0, 3.0], 1 / 3), ([-0.5, 2.5], 1.0)])
def test_an_understated_residual_of_free_variables_is_rejected(v, residual):
    """The rows are v₀ + v₁ = 2 and v₀ ≥ 0."""
    rows, rhs = sp.csr_array([[1.0, 1], [1, 0]]), np.array([2.0, 0])
    model = Model(np.array([0, 1.0]), [], rows, rhs, np.array([True, False]), maximise=True)
    assert_residual(matrix_problem(dual_program(model)), residual, x=np.array(v))


@pytest.mark.parametrize(("seed", "method", "limit"), [(17, "factored", 3), (237, "interior", 30)])
def test_the_solver_counts_a_negative_eigenvalue_in_its_residual(seed, method, limit):
    problem = matrix_stress.stated(seed)[1]
    result = pc.solve(problem, method=method, max_iter=limit, seed=0)
    pc.verify(problem, result)
    for matrix in map(np.asarray, result.matrices):
        margin = (1.01 * result.residual + 1e-9) * abs(matrix.diagonal())
        assert np.linalg.eigvalsh(matrix + np.diag(margin))[0] >= 0
