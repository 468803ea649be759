"""Programs in matrix variables through the public API. The references are closed forms."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import null_space

import packcover as pc
from packcover.general import choice
from packcover.problem import matrix_program_of

import matrix_stress
from stored_problems import matrix_problems

RNG = np.random.default_rng
X = pc.MatrixVariable(3)


def pentagon():
    return matrix_problems()["pentagon"]


def solved(problem, optimum, **options):
    result = pc.solve(problem, **{"tol": 1e-6} | options)
    assert (result.status, result.proof) == ("optimal", "exact")
    assert result.lower - 1e-13 <= optimum <= result.upper + 1e-13
    lower, upper = pc.verify(problem, result)
    assert result.lower <= lower <= upper <= result.upper
    return result


@pytest.mark.parametrize("max_iter", [0, 1, 2, 4, None])
def test_bounds_hold_exactly_at_any_stop(max_iter):
    result = pc.solve(problem := pentagon(), tol=1e-7, max_iter=max_iter)
    pc.verify(problem, result)
    assert Fraction(max(result.lower, 0)) ** 2 <= 5
    assert result.upper == np.inf or Fraction(result.upper) ** 2 >= 5
    assert (result.status == "optimal") == (max_iter is None)
    assert (result.lower > 0) == (max_iter != 0)


@pytest.mark.parametrize("kind", ["Factors", "groups", "tall", "Matrices", "sparse", "Laplacian"])
@pytest.mark.parametrize(("is_complex", "data"), [(False, 1), (False, 1j), (True, 1), (True, 1j)])
def test_every_kind_of_terms_gives_its_greatest_eigenvalue(kind, is_complex, data):
    rng, n = RNG(0), 12
    rows = rng.standard_normal((50 if kind == "tall" else 1 + (kind != "Factors"), n))
    rows = rows + data * rng.standard_normal(rows.shape) * (kind != "Laplacian")
    matrix, groups = rows.T @ rows.conj(), np.zeros(len(rows), int)
    terms = pc.Factors(rows, groups)
    if kind in ("Matrices", "sparse"):
        terms = pc.Matrices([sp.csr_array(matrix) if kind == "sparse" else matrix])
    elif kind == "Laplacian":  # a star with weights of 2 has the greatest eigenvalue 2n
        matrix = np.diag([2.0 * n] * n)
        terms = pc.Laplacian([(0, k) for k in range(1, n)], [2] * (n - 1), [0] * (n - 1))
    Y = pc.MatrixVariable(n, complex=is_complex)
    optimum = np.linalg.eigvalsh(matrix if is_complex else matrix.real)[-1]
    result = solved(pc.Maximize(Y.inner(terms), Y.trace() == 1), optimum)
    if kind != "Laplacian":
        assert np.vdot(matrix, result.matrices[0]).real == pytest.approx(optimum, rel=2e-6)


def test_complex_entries_are_fixed_with_complex_duals():
    Y = pc.MatrixVariable(2, complex=True)
    result = solved(pc.Minimize(Y.trace(), [Y[0, 1] == 3 + 4j]), 10)
    assert np.asarray(result.matrices[0])[0, 1] == pytest.approx(3 + 4j, rel=1e-12)
    assert result.duals[0] == pytest.approx([1.2 + 1.6j], rel=1e-5)


def test_matrices_come_in_the_order_of_first_use_and_shapes_broadcast():
    t, unit = pc.MatrixVariable(1), np.eye(3)
    rules = [X[:, :] - 2 * unit >= np.array([0.0, 1, 0]) * unit, X[:, :] / 2 <= t.trace() - 1]
    result = solved(pc.Minimize(t.trace() + 5, rules), 7.5)
    assert [np.shape(matrix) for matrix in result.matrices] == [(1, 1), (3, 3)]
    assert [dual.shape for dual in result.duals] == [(3, 3), (3, 3)]
    assert min(dual.min() for dual in result.duals) >= 0


@pytest.mark.parametrize("ones", [np.ones((6, 6)), pc.Factors(np.ones((1, 6)))])
def test_a_feasible_set_with_no_interior_is_proved_on_its_face(ones):
    """The bisection of a hexagon relaxes to n·λ₂/4."""
    Y, ring = pc.MatrixVariable(6), np.eye(6) - np.roll(np.eye(6), 1, axis=0)
    rules = [Y.diagonal() == 1, Y.inner(ones) == 0]
    result = solved(pc.Minimize(Y.inner(ring @ ring.T / 4), rules), 1.5, tol=1e-4)
    assert abs(np.asarray(result.matrices[0]).sum(axis=0)).max() < 1e-12


@pytest.mark.parametrize("rows", [[[1, 1, 0, 2], [0, 1, -1, 3]], [[1, 1j, -1, 1 + 1j]]])
def test_a_semidefinite_row_of_any_low_rank_gives_a_face(rows):
    """The optimum is the greatest eigenvalue of C on the null space of the rows."""
    rows, C = np.array(rows), np.diag([1.0, 2, 3, 4])
    Y, basis = pc.MatrixVariable(4, np.iscomplexobj(rows)), null_space(rows)
    rules = [Y.trace() == 1, Y.inner(rows.conj().T @ rows) <= 0]
    optimum = np.linalg.eigvalsh(basis.conj().T @ C @ basis)[-1]
    solved(pc.Maximize(Y.inner(C), rules), optimum, tol=1e-3)


def test_verify_confirms_a_bound_from_two_faces():
    rows, C = np.array([[1, 1, -1, -1, -1], [1, 1, -1, 1, 1], [1, 0, -1, -1, 1]]), np.diag(range(5))
    Y, basis = pc.MatrixVariable(5), null_space(rows)
    rules = [Y.inner(part.T @ part) == 0 for part in (rows[:1], rows[1:])] + [Y.trace() == 1]
    solved(pc.Minimize(Y.inner(C), rules), np.linalg.eigvalsh(basis.T @ C @ basis)[0], tol=1e-3)


def test_row_sums_of_zero_give_a_face():
    """The bisection of a hexagon again, with X·1 = 0 written as six equations."""
    Y, ring = pc.MatrixVariable(6), np.eye(6) - np.roll(np.eye(6), 1, axis=0)
    rules = [Y.diagonal() == 1, sum(Y[:, j] for j in range(6)) == 0]
    solved(pc.Minimize(Y.inner(ring @ ring.T / 4), rules), 1.5, tol=1e-4)


def test_a_part_of_a_matrix_of_rank_one_gives_no_face():
    """The row has as many cells as a full matrix of side 3, and X·1 = 0 does not imply it.

    With X = [vᵢ·vⱼ] and s = v₁ + v₂ + v₃ it says v₀·s = −3/2, so ‖v₀ + s‖² ≥ 1/4.
    """
    Y, row = pc.MatrixVariable(4), np.diag([1.0, 1, 1, 0])
    row[0] = row[:, 0] = 1
    problem = pc.Minimize(Y.inner(np.ones((4, 4))), [Y.diagonal() == 1, Y.inner(row) == 0])
    centred = np.eye(4) + (np.eye(4) - 1) / 3
    result = solved(problem, 0.25, warm_start=[centred])
    forged = replace(result, matrices=[centred], lower=-np.inf, upper=0.1, value=0.1, gap=np.inf)
    with pytest.raises(pc.VerificationError, match="proves only"):
        pc.verify(problem, replace(forged, status=pc.Status.STALLED))


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_matrix_equation_with_rounded_coefficients_is_proved(is_complex):
    Y, Z = pc.MatrixVariable(3, is_complex), pc.MatrixVariable(3, is_complex)
    solved(pc.Minimize(Y.trace(), [Y[:, :] / 3 - Z[:, :] == np.eye(3)]), 9)


def test_an_equation_that_is_not_hermitian_keeps_both_halves():
    weights = np.array([[3.0, 3, 3], [7, 3, 3], [3, 3, 3]])
    rules = [X[:, :] / weights == np.eye(3) + 0.1]
    assert pc.solve(pc.Minimize(X.trace(), rules)).status == "infeasible"


@pytest.mark.parametrize("tiny", [pc.Factors(np.full((3, 1), 1e-170), [0] * 3), [[5e-324]]])
def test_a_coefficient_that_underflows_is_not_taken_for_zero(tiny):
    Y = pc.MatrixVariable(1, complex=True)
    assert pc.solve(pc.Minimize(0, Y.inner(tiny) >= 1), max_iter=10).status != "infeasible"


@pytest.mark.parametrize("cost", [1e152, 1e200])
def test_huge_data_give_no_warning_and_a_result_that_verifies(cost):
    problem = pc.Minimize(cost * X.trace(), X.trace() == 1)
    lower, upper = pc.verify(problem, pc.solve(problem, max_iter=12))
    assert lower <= cost <= upper


def test_the_gap_near_zero_counts_the_size_of_factors():
    problem = pc.Minimize(X.trace(), X.inner(pc.Factors([[1e6, 0, 0]])) >= 1)
    assert pc.solve(problem).value == pytest.approx(1e-12, rel=2e-3, abs=0)


def test_a_sparse_newton_system_is_not_rated_as_dense():
    """A chain of 600 blocks has 4,200 rows, of which each meets about 20 others."""
    blocks, (i, j) = [pc.MatrixVariable(5) for _ in range(600)], np.triu_indices(3)
    rules = [Y[i + 2, j + 2] == Z[i, j] for Y, Z in pairwise(blocks)]
    problem = pc.Minimize(0, rules + [Y[0, 0] == 1 for Y in blocks])
    assert choice.ranked(matrix_program_of(problem), 1e-3)[0][1].name == "interior"


def test_pandas_may_stand_on_the_left():
    limits = pytest.importorskip("pandas").Series([1, 2, 3])
    solved(pc.Minimize(X.trace(), [limits <= limits * X.diagonal()]), 3)


def test_rows_that_force_zeros_or_repeat_each_other_are_proved():
    rules = [X[2, 2] <= 0, X[0, 0] >= 1, X[0, 0] <= 1, X[1, 1] == 4, X.trace() == 5]
    result = solved(pc.Maximize(X[0, 1] + X[0, 2], rules), 2)
    assert not np.asarray(result.matrices[0])[2].any()


@pytest.mark.parametrize("unit", [1e-9, 1, 1e3])
def test_an_optimum_of_zero_has_a_gap_in_the_units_of_the_data(unit):
    result = solved(pc.Minimize(unit * (X[0, 0] - 2 * X[0, 1] + X[1, 1]), X.diagonal() == 1), 0)
    assert result.upper - result.lower <= 1e-6 * min(unit, 1)


def test_a_stand_in_for_infinity_does_not_hide_the_gap():
    result = solved(pc.Maximize(X[0, 1], [X.diagonal() <= [1e-4, 1e-4, 1e20]]), 1e-4)
    assert result.value == pytest.approx(1e-4, rel=1e-6)


@pytest.mark.parametrize(
    ("problem", "status", "value"),
    [
        (pc.Minimize(X[0, 0], [X.trace() == 1, X[0, 1] == 2]), "infeasible", np.inf),
        (pc.Maximize(X[0, 0], [X[0, 0] == 1, X[0, 0] == 2]), "infeasible", -np.inf),
        (pc.Maximize(X[0, 0], [X[1, 1] == 1]), "unbounded", np.inf),
        (pc.Minimize(X[0, 1], []), "unbounded", -np.inf),
        (pc.Minimize(0, [0 * X[0, 0] >= 1]), "infeasible", np.inf),
    ],
)
def test_rays_prove_a_status(problem, status, value, tmp_path):
    pc.solve(problem).save(tmp_path / "r.npz")
    result = pc.Result.load(tmp_path / "r.npz")
    assert (result.status, result.value) == (status, value)
    assert pc.verify(problem, result) == (value, value)


def test_a_side_that_cannot_be_proved_is_infinite_and_its_point_is_returned():
    """In doubles 0.1 + 0.2 > 0.3, so the rows can be met only to rounding."""
    rules = [X[0, 0] == 0.1, X[1, 1] == 0.2, X[0, 0] + X[1, 1] == 0.3, X[2, 2] == 1]
    result = pc.solve(problem := pc.Maximize(X[0, 2], rules))
    assert result.status in ("stalled", "infeasible")
    assert result.lower == -np.inf
    if result.status == "stalled":
        assert result.value == pytest.approx(0.1**0.5, rel=1e-5)
        assert result.residual < 1e-9
    pc.verify(problem, result)


def test_verify_refuses_what_is_not_proved():
    result = pc.solve(problem := pentagon())
    matrix, duals = np.asarray(result.matrices[0]), result.duals
    for forged in (
        {"upper": 2.236},
        {"lower": 2.2361, "value": 2.2361},
        {"value": result.upper},
        {"gap": result.gap / 2},
        {"tol": result.gap / 2},
        {"status": pc.Status.INFEASIBLE},
        {"status": pc.Status.INFEASIBLE, "lower": -np.inf, "upper": -np.inf},
        {"status": pc.Status.UNBOUNDED, "lower": np.inf, "upper": np.inf},
        {"matrices": [matrix * (1 + 1e-9)]},
        {"matrices": [matrix + 0.5 * (matrix - np.diag(matrix.diagonal()))]},
        {"matrices": [matrix * np.nan]},
        {"matrices": None},
        {"duals": [duals[0], 0 * duals[1]]},
        {"duals": duals[:1]},
    ):
        with pytest.raises(pc.VerificationError):
            pc.verify(problem, replace(result, **forged))


def test_a_callback_sees_bounds_that_only_narrow():
    seen = []
    result = pc.solve(pentagon(), tol=1e-7, callback=seen.append)
    assert len({now.upper for now in seen}) > 3
    assert [now.upper for now in seen] == sorted((now.upper for now in seen), reverse=True)
    assert seen[-1].gap == result.gap


def test_ctrl_c_leaves_proved_bounds():
    def interrupt(now):
        if now.iterations == 5:
            raise KeyboardInterrupt

    with pytest.raises(pc.Interrupted) as stop:
        pc.solve(problem := pentagon(), tol=1e-9, callback=interrupt)
    lower, upper = pc.verify(problem, stop.value.result)
    assert 2 < lower <= 5**0.5 <= upper < 2.5


def test_a_checkpoint_and_a_warm_start_save_iterations(tmp_path):
    path, cold = tmp_path / "c.npz", pc.solve(pentagon(), tol=1e-7)
    rough = pc.solve(pentagon(), checkpoint=path)
    assert pc.solve(pentagon(), checkpoint=path).iterations == 0
    for start in ({"warm_start": rough}, {"checkpoint": path}):
        assert solved(pentagon(), 5**0.5, tol=1e-7, **start).iterations < cold.iterations
    assert pc.solve(pentagon(), warm_start=[np.eye(5) / 5], max_iter=0).lower == pytest.approx(1)
    with pytest.raises(ValueError, match="another problem"):
        pc.solve(pc.Minimize(X.trace(), []), checkpoint=path)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pc.MatrixVariable(0), "n must be a whole number"),
        (lambda: pc.MatrixVariable(2, complex="yes"), "True or False"),
        (lambda: X.inner(np.eye(2)), r"must have shape \(3, 3\)"),
        (lambda: X.inner(np.triu(np.ones((3, 3)))), r"not symmetric.*\[0, 1\]"),
        (lambda: X.inner(np.diag([1, np.nan, 1])), r"finite.*\[1, 1\]"),
        (lambda: X.inner(pc.Diagonal(4)), "terms have side 4"),
        (lambda: X[0, 3], "side of 3.*out of bounds"),
        (lambda: X.diagonal() <= [1, 2], r"shape \(3,\) does not fit the shape \(2,\)"),
        (lambda: X.trace() <= np.inf, "must be finite"),
        (lambda: X.trace() * X.trace(), "affine"),
        (lambda: X.trace() / 0, "not be zero"),
        (lambda: X.trace() * 1e300 * 1e300, "overflows"),
        (lambda: pc.Minimize(X.inner(pc.Factors([[1e200, 0, 0]])), []), "use other units"),
        (lambda: pc.Minimize(0, [X.inner(1e308 * np.eye(3)) >= 1]), "use other units"),
        (lambda: pc.MatrixVariable(2, True)[0, 1] >= 0, "only =="),
        (lambda: pc.Minimize(X.diagonal(), []), r"one real number, but has shape \(3,\)"),
        (lambda: pc.Minimize(X.trace(), [np.eye(3) == X]), "constraint 0 is a"),
        (lambda: pc.Minimize(X.trace(), [pc.Diagonal(3) >= 1]), "constraint 0 is a Constraint"),
        (lambda: pc.solve(pentagon(), method="lowrank"), "matrix variables, method must be"),
        (lambda: pc.solve(pentagon(), warm_start=[np.eye(3)]), r"shape \(5, 5\)"),
        (lambda: pc.write(pentagon(), "p.dat-s"), "written as .npz"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(("part", "value"), [("second", 9), ("sides", 4), ("table.data", np.nan)])
def test_a_damaged_stored_program_is_refused(part, value, tmp_path):
    pc.write(pentagon(), path := tmp_path / "p.npz")
    arrays = dict(np.load(path))
    arrays[part][-1] = value
    np.savez(path, **arrays)
    with pytest.raises(ValueError, match="is damaged"):
        pc.read(path)


@pytest.mark.parametrize("first", [0, 40])
def test_planted_programs_give_no_false_statement(first):
    outcomes = [matrix_stress.run(seed) for seed in range(first, first + 40)]
    assert ("stalled", "well posed") not in outcomes
