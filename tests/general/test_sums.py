"""Sums and entries of expressions. The reference is NumPy, on a matrix that the rows pin down."""

import numpy as np
import pytest

import packcover as pc
from packcover.problem import matrix_program_of

A = np.array([[4, 1 + 1j, 0.5], [1 - 1j, 3, -1j], [0.5, 1j, 2]])
ROWS = np.array([[1, 2, 0], [0, 1, 1], [3, 0, 1], [1, 1, 1.0]])


@pytest.mark.parametrize("matrix", [A.real, A])
@pytest.mark.parametrize(
    "written",
    [
        lambda whole, diagonal, forms: sum(diagonal),
        lambda whole, diagonal, forms: sum(diagonal * [1, 2, 3] - 1),
        lambda whole, diagonal, forms: np.sum(diagonal[1:]) + diagonal[-1],
        lambda whole, diagonal, forms: whole.sum(),
        lambda whole, diagonal, forms: sum(forms) - 2 * forms[2],
        lambda whole, diagonal, forms: (forms[:, None] * diagonal.shape[0] + diagonal).sum(-1)[1],
        lambda whole, diagonal, forms: sum(sum(forms[[3, 0], None] * [[1, 2], [3, 4]])),
    ],
)
def test_a_sum_has_numpys_value(written, matrix):
    X = pc.MatrixVariable(3, complex=np.iscomplexobj(matrix))
    objective = written(X[:, :], X.diagonal(), X.inner(pc.Factors(ROWS)))
    expected = written(matrix, matrix.diagonal(), (ROWS @ matrix @ ROWS.T).diagonal()).real
    result = pc.solve(pc.Minimize(objective, [X[:, :] == matrix]), tol=1e-7)
    assert result.value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("summed", "axis"), [(sum, 0), (lambda entries: entries.sum(axis=1), 1)])
def test_complex_sums_along_an_axis_keep_both_parts(summed, axis):
    X = pc.MatrixVariable(3, complex=True)
    rules = [summed(X[:2, 1:]) == A[:2, 1:].sum(axis), X.diagonal() == A.diagonal().real]
    found = np.asarray(pc.solve(pc.Minimize(X.trace(), rules)).matrices[0])
    assert found[:2, 1:].sum(axis) == pytest.approx(A[:2, 1:].sum(axis))


def test_iterating_over_quadratic_forms_does_not_copy_their_vectors():
    forms = pc.MatrixVariable(3).inner(pc.Factors(ROWS))
    assert matrix_program_of(pc.Minimize(sum(forms), [])).vectors.shape == ROWS.shape


@pytest.mark.parametrize(
    ("make", "error", "cause"),
    [
        (sum, TypeError, r"X\[:, :\].sum\(\)"),
        (lambda X: sum([X, X]), TypeError, r"write X\[:, :\]"),
        (lambda X: sum(X.trace()), TypeError, "scalar expression"),
        (lambda X: X.diagonal()[3], IndexError, r"shape \(3,\).*out of bounds"),
        (lambda X: X.diagonal().sum(axis=1), ValueError, "axis 1"),
        (lambda X: pc.Minimize(X.trace(), X.trace()), ValueError, "must compare an expression"),
    ],
)
def test_a_mistake_is_told_what_to_write(make, error, cause):
    with pytest.raises(error, match=cause):
        make(pc.MatrixVariable(3))
