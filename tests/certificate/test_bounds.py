"""Results that must be true of the data as given, by closed forms or exact arithmetic."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import packcover as pc
from packcover import apps

from instances import assert_solved, laplacian, random_edges
from rational import exact, gram, is_semidefinite


def assert_brackets(result, optimum):
    assert result.lower <= optimum * (1 + 1e-9)
    assert result.upper >= optimum * (1 - 1e-9)


# A thin interior is no reason for a violation, and a relaxed value is no bound on the optimum.


def thin_lp():
    """x = (1, 1.5) shows that there is room inside. The optimum is 1001, at (1, 1)."""
    return pc.Minimize(
        [1, 1000], [pc.Linear([[1e6, 1]]) >= 1e6 + 1, pc.Linear(np.eye(2)) <= [1, 2]]
    )


def test_strictly_feasible_lp_has_true_bounds():
    result = pc.solve(thin_lp())
    assert (result.status, result.proof) == ("optimal", "exact")
    assert_brackets(result, 1001)


def test_upper_is_not_below_what_the_own_duals_prove():
    constraints = [pc.Linear([[1, 1e-5]]) >= 1 + 1e-5, pc.Linear(np.eye(2)) <= 1]
    problem = pc.Minimize([0, 1], constraints)
    result = pc.solve(problem)
    assert pc.verify(problem, result)[0] <= result.upper
    assert result.status == "optimal"


# Long sums of equal numbers round one way.


@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_replicated_candidates_give_a_feasible_x(storage):
    for copies, power in [(1000, -13), (5000, -13), (5000, -14), (10_000, -13)]:
        levels = np.array([[1, 1], [1, 1 + 2.0**power]])
        rows = storage(np.repeat(levels, copies, axis=0))
        result = pc.solve(pc.Minimize(1, [pc.Factors(rows) >= 1]), threads=1)
        weights = exact(result.x).reshape(2, copies).sum(axis=1)
        assert result.status == "optimal"
        assert is_semidefinite(gram(levels, weights) - exact(np.eye(2)))


def test_verify_accepts_what_solve_returns():
    for copies in (5000, 10_000, 25_000):
        rows = np.repeat([[1, 1], [1, 1 + 2.0**-14]], copies, axis=0)
        problem = pc.Minimize(1, [pc.Factors(rows) >= 1])
        result = pc.solve(problem, threads=1)
        assert result.status == "optimal"
        pc.verify(problem, result)


def test_a_long_row_is_met_exactly():
    d = 100_000
    problem = pc.Maximize(1, [pc.Linear(sp.csr_array(np.full((1, d), 0.7))) <= 1])
    result = pc.solve(problem, warm_start=np.ones(d), max_iter=0)
    assert 1 - 1e-9 <= Fraction(result.lower) * Fraction(0.7) <= 1


@pytest.mark.parametrize(("copies", "step"), [(50_000, 1e-5), (50_000, 1e-4)])
def test_column_scaling_brackets_the_least_condition_number(copies, step):
    levels = 0.7 * np.array([[1, 1], [1, 1 + step]])
    square = gram(levels, 1)
    cosine_squared = square[0, 1] ** 2 / (square[0, 0] * square[1, 1])
    least = (1 + float(cosine_squared) ** 0.5) ** 2 / float(1 - cosine_squared)
    tall = sp.csr_array(np.repeat(levels, copies, axis=0))
    found = apps.diagonal_preconditioner(tall, side="columns")
    assert found.bound <= least * (1 + 1e-9)
    assert found.condition >= least * (1 - 1e-9)


# A singular packing bound with integer data: which terms lie inside it is decided exactly.

INSIDE = np.array([[2e5, 1e5, 1e5, -2e5], [-1, -3, -3, -3], [-2, 2, 1, 3]])


def test_terms_that_sum_to_the_bound_are_feasible():
    rows = np.array([[1e5, 1e5, 1e5], [1, 2, 4]])
    terms, bound = pc.Factors(rows), rows.T @ rows  # exact, so x = (1, 1) is feasible
    assert assert_solved(pc.Mixed([terms <= 2 * bound, terms >= bound]), 0.5).proof == "exact"


def test_decide_does_not_refute_a_feasible_problem():
    terms, bound = pc.Factors(INSIDE), INSIDE.T @ INSIDE
    assert pc.decide(pc.Mixed([terms <= 2 * bound, terms >= bound]), 0.1).status == "feasible"


def test_terms_inside_a_singular_bound_are_not_barred():
    assert_solved(pc.Maximize([0, 1, 1], [pc.Factors(INSIDE) <= INSIDE.T @ INSIDE]), 2)


def test_verify_accepts_a_point_inside_a_singular_bound():
    problem = pc.Maximize([0, 1, 1], [pc.Factors(INSIDE) <= INSIDE.T @ INSIDE])
    true = {"x": np.full(3, 0.5), "value": 1.0, "lower": 1.0, "upper": np.inf, "gap": np.inf}
    pc.verify(problem, replace(pc.solve(problem), status=pc.Status.STALLED, **true))


def test_a_term_outside_a_singular_bound_is_barred():
    rows, bound = np.array([[1, 1 + 2.0**-23]]), np.ones((2, 2))  # the optimum is 0
    result = pc.solve(pc.Maximize([1], [pc.Factors(rows) <= bound]))
    assert np.linalg.eigvalsh(bound - rows.T * result.x @ rows)[0] > -1e-12
    assert (result.status, result.proof, result.x[0], result.upper) == ("optimal", "exact", 0, 0)


# A direction that is nearly null is still checked.


def test_covering_in_a_nearly_null_direction():
    terms = pc.Factors([[1, 1], [0, 2.0**-23]], groups=[0, 0])
    bound = np.array([[1, 1], [1, 1 + 2.0**-40]])
    assert_solved(pc.Minimize([1], [terms >= bound]), 64)


def test_monomials_under_their_moment_matrix_give_a_feasible_x_or_a_flag():
    t = np.linspace(0, 1, 41)
    rows = np.vander(t, 12, increasing=True)
    bound = rows.T @ rows
    result = pc.solve(pc.Maximize(1 + t, [pc.Factors(rows) <= bound]))
    holds = is_semidefinite(exact(bound) - gram(rows, exact(result.x)))
    assert holds or result.proof == "rounded"
    assert result.status == "optimal"
    assert result.value == pytest.approx((1 + t).sum(), rel=1e-3)  # x = 1 fills the bound


def integer_hilbert():
    matrix = 232792560.0 / (np.arange(1, 12) + np.arange(11)[:, None])
    assert (matrix == np.round(matrix)).all()  # so it is exactly definite
    return matrix


def test_a_definite_term_covers_the_identity():
    matrix, identity = exact(integer_hilbert()), exact(np.eye(11))
    result = pc.solve(pc.Minimize([1], [pc.Matrices([integer_hilbert()]) >= 1]))
    assert (result.status, result.proof) == ("optimal", "exact")
    assert is_semidefinite(Fraction(result.upper) * matrix - identity)
    assert not is_semidefinite(Fraction(result.lower) * matrix - identity)


def test_a_definite_bound_leaves_room():
    result = pc.solve(pc.Maximize(1, [pc.Diagonal(11) <= integer_hilbert()]))
    assert (result.status, result.proof) == ("optimal", "exact")
    assert 0 < result.upper <= 1.002 * result.x.sum()
    assert is_semidefinite(exact(integer_hilbert()) - exact(np.diag(result.x)))


# Rounding in the input is measured in each coordinate's own units.


def test_a_negative_entry_is_not_clipped():
    terms, bound = np.array([np.diag([1e7, -5]), np.diag([0, 1])]), np.diag([1e7, 1])
    with pytest.raises(ValueError, match=r"term 0 is not positive semidefinite.* -5 at \[1, 1"):
        pc.Minimize(1, [pc.Matrices(terms) >= bound])


def test_a_negative_entry_does_not_make_a_variable_free():
    term, bound = [[1e7, 1, 0], [1, -5, 0], [0, 0, 1]], np.diag([1e7, 1, 1])  # x ≤ 1 by [2, 2]
    with pytest.raises(ValueError, match="constraint 0: term 0 is not positive semidefinite"):
        pc.Maximize([1], [pc.Matrices([term]) <= bound, pc.Linear([[1]]) >= 0.5])


def test_underflow_does_not_make_a_variable_free():
    problem = pc.Maximize([1], [pc.Factors([[1e-170]]) <= 1e-300])  # the optimum is 1e40
    with pytest.raises(ValueError, match="constraint 0: term 0 has entries that are too small"):
        pc.solve(problem)


# Indefinite bounds and ill-conditioned bases are solved.


@pytest.mark.parametrize(
    ("rows", "bound", "optimum"),
    [
        ([[-3, 2, 0], [2, 0, 0]], [[-6, 0, -1], [0, -2, -3], [-1, -3, -2]], 141 / 32),
        ([[1, 2, -3], [2, 0, 0]], [[2, -4, 3], [-4, -4, -2], [3, -2, -6]], 31 / 14),
    ],
)
def test_an_indefinite_bound_beyond_the_terms_is_solved(rows, bound, optimum):
    result = pc.solve(pc.Minimize(1, [pc.Factors(rows) >= np.array(bound)]))
    assert result.status == "optimal"
    assert_brackets(result, optimum)


@pytest.mark.parametrize(("low", "degree", "tol"), [(0, 7, 1e-3), (-1, 12, 1e-6)])
def test_monomial_designs_are_solved_as_their_whitened_form_is(low, degree, tol):
    rows = np.vander(np.linspace(low, 1, 41), degree + 1)
    assert pc.solve(pc.Minimize(1, [pc.Factors(rows) >= 1]), tol=tol).status == "optimal"


# A checkpoint carries no loose violation into a tight solve.


def test_resuming_with_a_tighter_tol_keeps_the_violation_within_it(tmp_path):
    pc.solve(thin_lp(), checkpoint=tmp_path / "thin.npz")
    result = pc.solve(thin_lp(), tol=1e-7, checkpoint=tmp_path / "thin.npz")
    assert result.violation <= 1e-7


# Ordinary problems get the strongest kind of proof, and `optimal` is held to its tolerance.


def ordinary(form):
    terms = pc.Factors(np.random.default_rng(0).standard_normal((60, 5)))
    return {
        "covering": pc.Minimize(1, [terms >= 1]),
        "mixed": pc.Mixed([terms <= 1, terms >= 1]),
        "capped": pc.Minimize(1, [terms >= 1, pc.Linear(np.eye(60)) <= 0.05]),
        "graph": pc.Minimize(1, [pc.Laplacian([(k, (k + 1) % 9) for k in range(9)]) >= 1]),
    }[form]


@pytest.mark.parametrize("form", ["covering", "mixed", "capped", "graph"])
def test_an_ordinary_problem_has_an_exact_proof(form):
    result = pc.solve(ordinary(form), tol=1e-7)
    assert (result.status, result.proof) == ("optimal", "exact")


def test_verify_rejects_optimal_at_a_wide_gap():
    problem = ordinary("covering")
    with pytest.raises(pc.VerificationError, match="its status, optimal, is not proved"):
        pc.verify(problem, replace(pc.solve(problem, max_iter=2), status=pc.Status.OPTIMAL))


def test_a_factorisation_can_be_insisted_on():
    n = 3000
    graph = laplacian(random_edges(np.random.default_rng(0), n, 8 * n))
    problem = pc.Minimize(1, [pc.Diagonal(n) >= graph])
    quick, certain = pc.solve(problem), pc.solve(problem, proof="exact")
    assert (quick.proof, certain.proof, certain.failure_probability) == ("probable", "exact", 0)
    assert 0 < quick.failure_probability <= 1e-9
    assert np.linalg.cholesky(np.diag(certain.x) - graph).diagonal().min() > 0
    pc.verify(problem, certain)


def test_decide_says_how_it_is_proved():
    terms = pc.Factors(np.random.default_rng(0).standard_normal((12, 3)))
    for bound, status in ((9, "feasible"), (0.5, "infeasible")):
        decision = pc.decide(pc.Mixed([terms <= bound, terms >= 1]), 0.1, proof="exact")
        assert (decision.status, decision.proof) == (status, "exact")


def test_many_constraints_do_not_add_up_to_a_false_bound():
    result = pc.solve(pc.Minimize([1], [pc.Linear([[1.1]]) >= 1.0 for _ in range(300)]))
    assert Fraction(result.lower) * Fraction(1.1) <= 1 <= Fraction(result.upper) * Fraction(1.1)


def test_a_zero_bound_bars_a_variable_however_small_its_entry():
    assert pc.solve(pc.Maximize([1], [pc.Linear([[1e-200], [1]]) <= [0, 1e200]])).x[0] == 0


def test_a_term_that_is_indefinite_beyond_rounding_does_not_cover():
    turn = np.array([[1.0, 1], [1, -1]])
    term, bound = (turn @ np.diag([1e7, last]) @ turn for last in (-5, 1))
    assert pc.solve(pc.Minimize(1, [pc.Matrices([term]) >= bound])).x is None


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda: pc.Maximize(
                [1], [pc.Factors([[0, 0, 1]]) <= [[1e12, 1, 0], [1, 1, 0], [0, 0, -1]]]
            ),
            "semidefinite",
        ),
        (lambda: pc.Maximize([1], [pc.Factors([[1e-170]]) <= 1e-300]), "term 0 .* too small"),
        (lambda: pc.Minimize([1], [pc.Factors([[1e-170, 0], [0, 1]], [0, 0]) >= 1]), "too small"),
        (
            lambda: pc.Minimize(1, [pc.Matrices([np.diag([1e7, -5])]) >= np.diag([1e7, 1])]),
            r"-5 at \[1, 1\]",
        ),
    ],
)
def test_data_that_no_rounding_explains_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        pc.solve(make())


@pytest.mark.parametrize("storage", [np.array, sp.csr_array, "memory map"])
def test_a_table_in_raw_units_reaches_a_tight_tolerance(storage, tmp_path):
    # Chebyshev's T₈ is extremal on its own extrema, so the optimum is its squared coefficients.
    rows = np.vander(np.cos(np.linspace(0, np.pi, 201)), 9)
    year = np.vander(1980 + np.arange(201) % 8, 4).astype(float)
    for table, optimum in ((rows, 128**2 + 256**2 + 160**2 + 32**2 + 1), (year, None)):
        np.save(tmp_path / f"{table.size}.npy", table)
        given = (
            np.load(tmp_path / f"{table.size}.npy", "r")
            if storage == "memory map"
            else storage(table)
        )
        problem = pc.Minimize(1, [pc.Factors(given) >= 1])
        result = pc.solve(problem, tol=1e-6)
        assert (result.status, result.proof) == ("optimal", "exact")
        assert is_semidefinite(gram(table, exact(result.x)) - exact(np.eye(table.shape[1])))
        assert_brackets(result, optimum or result.value)
        pc.verify(problem, result)


def test_an_equation_is_violated_as_little_as_the_method_can():
    total = pc.Linear([[0.3, 0.7, 0.9]])
    result = pc.solve(pc.Minimize([1, 3, 5], [total >= 1, total <= 1, pc.Linear([[1, 0, 0]]) <= 2]))
    assert (result.status, result.proof) == ("optimal", "relaxed")
    assert 0 < result.violation <= 2e-9
    assert result.lower <= 2 + 3 * 0.4 / 0.7 <= result.upper * (1 + 1e-8)


@pytest.mark.parametrize("unit", [2.0**60, 2.0**100])
@pytest.mark.parametrize("offset", [100, 10_000])
def test_one_huge_column_does_not_make_a_cover_infeasible(unit, offset):
    rows = np.array(
        [[unit, 0, 0], [unit, 1, offset - 1], [0, 1, offset], [-unit, 2, 2 * offset + 1]]
    )
    result = pc.solve(pc.Minimize(np.ones(4), [pc.Factors(rows) >= 1]))
    assert (result.status, result.proof) == ("optimal", "exact")
    assert is_semidefinite((exact(rows).T * exact(result.x)) @ exact(rows) - exact(np.eye(3)))


@pytest.mark.parametrize("unit", [2.0**101, 2.0**141])
def test_a_bound_that_is_small_only_beside_another_column_must_still_be_covered(unit):
    rows = np.array(
        [
            [0, 0, -3, -141365],
            [-1, -31411, -493325453, -7747922666485],
            [1, 31417, 493513937, 7752363443761],
            [-2, -62828, -986839392, -15500286204485],
            [1, 31414, 493419700, 7750143290732],
            [-2, -62831, -986933641, -15502506922978],
        ]
    ) * [unit, 1, 1, 1]
    result = pc.solve(problem := pc.Minimize(np.ones(6), [pc.Factors(rows) >= 1]))
    pc.verify(problem, result)
    if result.status == "optimal":
        assert is_semidefinite((exact(rows).T * exact(result.x)) @ exact(rows) - exact(np.eye(4)))
