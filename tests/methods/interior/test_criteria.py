"""The determinant and the trace of the inverse, against closed forms and Clarabel."""

from dataclasses import replace
from fractions import Fraction

import cvxpy as cp
import dask.array as da
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import packcover as pc

from instances import assert_brackets, assert_solved, cycle_edges, laplacian, noise, realified
from rational import exact, gram

GRID = np.linspace(-1, 1, 41)


def budget(d, total=1.0):
    return pc.Linear(np.ones((1, d))) <= total


def solved(problem, expected, accuracy=1e-9):
    result = assert_solved(problem, expected, accuracy, tol=1e-7)
    assert result.proof == "exact"
    return result


@pytest.mark.parametrize("degree", [1, 2, 5, 12])
def test_polynomial_regression_uses_the_lobatto_points(degree):
    # Hoel (1958): equal weights on ±1 and the roots of the Legendre polynomial's derivative.
    points = np.r_[-1, np.polynomial.Legendre.basis(degree).deriv().roots(), 1]
    rows, n = np.vander(np.r_[points, GRID[1:-1] + 0.013], degree + 1), degree + 1
    volume = np.prod([abs(a - b) for k, a in enumerate(points) for b in points[:k]])
    problem = pc.Maximize(pc.DetRoot(pc.Factors(rows)), [budget(len(rows))])
    x = solved(problem, volume ** (2 / n) / n).x
    np.testing.assert_allclose(x[:n], 1 / n, atol=2e-3)
    basis = np.linalg.qr(rows)[0]  # Kiefer and Wolfowitz: the greatest variance is then n
    variances = (basis @ np.linalg.inv(basis.T * x @ basis) * basis).sum(axis=1)
    assert variances.max() == pytest.approx(n, rel=1e-6)


@pytest.mark.parametrize(
    ("weight", "expected"),
    [
        (None, 8),
        (2.0, 16),
        ([4.0, 2, 1], 49),  # extrapolation to 2, which is T₂(2)²
        ([0.25, 0.5, 1], 1),  # a candidate itself takes all the weight, which is singular
        ([0, 1.0, 0], 1),  # the slope needs only the ends
        (np.diag([1.0, 0, 0]), 4),
    ],
)
def test_quadratic_regression(weight, expected):
    terms = pc.Factors(np.vander(GRID, 3))
    solved(pc.Minimize(pc.TraceInverse(terms, weight), [budget(41)]), expected)


def test_raw_units_cost_nothing():
    # An affine change of the variable has a triangular matrix, whose determinant is known.
    rows = np.vander(2000 + 25 * np.arange(-4.0, 5), 3)
    solved(pc.Maximize(pc.DetRoot(pc.Factors(rows)), [budget(9)]), (4 / 27) ** (1 / 3) * 100**2)


@pytest.mark.parametrize("graph", [nx.cycle_graph(7), nx.petersen_graph(), nx.complete_graph(70)])
def test_a_laplacian_counts_spanning_trees_and_sums_resistances(graph):
    edges, n = np.array(graph.edges), len(graph)
    terms, spent = pc.Laplacian(edges), [budget(len(edges), len(edges))]  # evenly, by symmetry
    trees = nx.number_of_spanning_trees(graph)
    solved(pc.Maximize(pc.DetRoot(terms), spent), (n * trees) ** (1 / (n - 1)))
    solved(pc.Minimize(pc.TraceInverse(terms), spent), nx.effective_graph_resistance(graph) / n)


def test_a_laplacians_prior_and_weight_act_off_the_constants():
    terms, ring = pc.Laplacian(cycle_edges(6)), laplacian(cycle_edges(6))
    levels = 2 - 2 * np.cos(np.arange(1, 6) * np.pi / 3)
    solved(pc.Maximize(pc.DetRoot(terms, 0.5), [budget(6, 6)]), np.prod(levels + 0.5) ** 0.2)
    objective = pc.TraceInverse(terms, np.eye(6) + 3, ring)
    solved(pc.Minimize(objective, [budget(6, 6)]), (0.5 / levels).sum())


def random_case(seed):
    rng, n, d, is_complex = np.random.default_rng(seed), 4, 15, seed % 3 == 2
    rows, other = noise(rng, (2 * d, n), is_complex), rng.standard_normal((d, 3))
    stack = np.einsum("kri,krj->kij", rows.reshape(d, 2, n), rows.conj().reshape(d, 2, n))
    if seed % 4 == 0:
        terms, stack = pc.Factors(rows[:d]), np.einsum("ki,kj->kij", rows[:d], rows[:d].conj())
    else:
        terms = pc.Factors(rows, np.arange(2 * d) // 2) if seed % 2 else pc.Matrices(stack)
    root = noise(rng, (n, 2), is_complex)
    prior = root @ root.conj().T * (seed % 2)
    x, table = cp.Variable(d, nonneg=True), rng.random((1 + seed % 2, d))
    caps = rng.choice([0.0, 0.2, 0.5, 0.5, 9], d)
    kinds = [
        (pc.Linear(table) <= 1, table @ x <= 1),
        (pc.Linear(sp.eye_array(d)) <= caps, x <= caps),
        (pc.Factors(other) <= 1, other.T @ cp.diag(x) @ other << np.eye(3)),
    ]
    ours, theirs = zip(
        *(own for k, own in enumerate(kinds) if (1 + seed % 7) >> k & 1), strict=True
    )
    matrix = sum(x[i] * realified(term + 0j) for i, term in enumerate(stack)) + realified(
        prior + 0j
    )
    return terms, prior, noise(rng, (n, 1 + seed % 4), is_complex), ours, matrix, list(theirs)


@pytest.mark.parametrize("seed", range(28))
def test_random_problems_agree_with_clarabel(seed, both_paths):
    terms, prior, root, ours, matrix, theirs = random_case(seed)
    expected = np.exp(cp.Problem(cp.Maximize(cp.log_det(matrix)), theirs).solve("CLARABEL") / 8)
    assert_solved(pc.Maximize(pc.DetRoot(terms, prior), ours), expected, 1e-5, tol=1e-6)
    variance = cp.matrix_frac(realified(root + 0j), (matrix + matrix.T) / 2) / 2
    expected = cp.Problem(cp.Minimize(variance), theirs).solve("CLARABEL")
    weight = root[:, 0] if root.shape[1] == 1 else root @ root.conj().T
    assert_solved(
        pc.Minimize(pc.TraceInverse(terms, weight, prior), ours), expected, 1e-5, tol=1e-6
    )


def test_a_prior_makes_up_for_terms_that_do_not_span():
    # Water filling: the levels 1, 3 and 4 with a budget of 4, which the last cannot use.
    objective = pc.DetRoot(pc.Factors(np.eye(3)[:2]), np.diag([1.0, 3, 4]))
    np.testing.assert_allclose(
        solved(pc.Maximize(objective, [budget(2, 4)]), 4).x, [3, 1], atol=1e-3
    )
    solved(
        pc.Minimize(pc.TraceInverse(pc.Diagonal(3), prior=np.diag([1.0, 3, 4])), [budget(3, 4)]),
        0.75,
    )


def test_a_trace_does_not_stall_from_a_warm_start():
    # Elfving: c is a tenth of candidates 0 and 2, and only the budget of 20 limits the second.
    terms = pc.Factors([[10, 10], [0, 10], [10, 10], [-20, 0]])
    rows = [budget(4, 20), pc.Linear([[2, 2, 0, 2], [2, 0, 0, 2]]) <= 1]
    problem = pc.Minimize(pc.TraceInverse(terms, [1, 1]), rows)
    assert_solved(problem, 0.01 / 20, warm_start=np.ones(4))


@pytest.mark.parametrize("seed", range(15))
def test_a_trace_in_raw_units_converges_under_several_rows(seed):
    rng = np.random.default_rng(seed)
    rows = np.vander(rng.choice([160, 2000]) + np.linspace(0, 20, 12), 3)
    limits = [budget(12, 20), pc.Linear(rng.integers(0, 3, (3, 12))) <= [0.1, 1, 100]]
    weight = [None, rows[seed % 12], [1, -1, 1]][seed % 3]
    problem = pc.Minimize(pc.TraceInverse(pc.Factors(rows), weight), limits)
    result = pc.solve(problem, tol=1e-6, warm_start=np.ones(12), max_iter=50)
    assert result.status == "optimal"
    pc.verify(problem, result)


def sized(groups, sizes):
    return [pc.Linear(groups) <= sizes, pc.Linear(groups) >= sizes]


@pytest.mark.parametrize("count", [41, 2001])
@pytest.mark.parametrize("spelling", ["equations", "quotas that fill the budget", "one quota"])
def test_group_sizes_hold_exactly(spelling, count):
    # A line, with 3/4 of the weight on t > 0. It goes to the ends, so det S = 1 − (1/2)².
    points = np.linspace(-1, 1, count)
    groups, terms = 1.0 * np.array([points <= 0, points > 0]), pc.Factors(np.vander(points, 2))
    rules = {
        "equations": sized(groups, [0.25, 0.75]),
        "quotas that fill the budget": [budget(count), pc.Linear(groups) >= [0.25, 0.75]],
        "one quota": [budget(count), pc.Linear(groups[1:]) >= 0.75],
    }[spelling]
    x = solved(pc.Maximize(pc.DetRoot(terms), rules), 0.75**0.5).x
    assert sum(map(Fraction, x[points > 0].tolist())) >= 0.75
    solved(pc.Minimize(pc.TraceInverse(terms, [1, 0]), rules), 1 / 0.75)  # of the slope


@pytest.mark.parametrize("seed", range(8))
def test_covering_constraints_agree_with_clarabel(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(20, nonneg=True)
    rows, other, table = (
        rng.standard_normal((20, 3)),
        rng.standard_normal((20, 2)),
        rng.random((2, 20)),
    )
    ours, theirs = [budget(20), pc.Linear(sp.eye_array(20)) <= 0.2], [cp.sum(x) <= 1, x <= 0.2]
    if seed % 2:
        ours += sized(table, table.mean(axis=1))
        theirs.append(table @ x == table.mean(axis=1))
    if seed % 4 != 1:
        ours.append(pc.Factors(other) >= other.T @ other / 21)
        theirs.append(other.T @ cp.diag(x) @ other >> other.T @ other / 21)
    matrix, terms = rows.T @ cp.diag(x) @ rows, pc.Factors(rows)
    expected = np.exp(cp.Problem(cp.Maximize(cp.log_det(matrix)), theirs).solve("CLARABEL") / 3)
    result = assert_solved(pc.Maximize(pc.DetRoot(terms), ours), expected, 1e-6, tol=1e-6)
    assert result.violation <= 1e-9 * (seed % 2)
    expected = cp.Problem(cp.Minimize(cp.tr_inv(matrix)), theirs).solve("CLARABEL")
    assert_solved(pc.Minimize(pc.TraceInverse(terms), ours), expected, 1e-6, tol=1e-6)


def test_a_relaxed_result_is_stored_and_its_violation_is_checked(tmp_path):
    rng = np.random.default_rng(0)
    rules = sized(rng.random((2, 30)), 1)
    problem = pc.Maximize(pc.DetRoot(pc.Factors(rng.standard_normal((30, 3)))), rules)
    pc.solve(problem).save(tmp_path / "r.npz")
    result = pc.Result.load(tmp_path / "r.npz")
    assert (result.status, result.proof) == ("optimal", "relaxed")
    pc.verify(problem, result)
    for change in (
        {"violation": 0.0, "proof": "exact"},
        {"violation": 1e-3},
        {"violation_duals": None},
    ):
        with pytest.raises(pc.VerificationError, match=r"proves only|no room|x violates"):
            pc.verify(problem, replace(result, **change))


def test_a_variable_that_only_covers_does_so_for_nothing():
    terms = pc.Factors([[1, 0], [0, 1], [0, 0]])
    rules = [pc.Linear([[1, 1, 0]]) <= 2, pc.Linear([[1, 0, 1], [0, 1, 0]]) >= [5, 1.5]]
    solved(pc.Maximize(pc.DetRoot(terms), rules), 0.75**0.5)


@pytest.mark.parametrize(
    "rules",
    [
        [budget(3), pc.Linear([[1, 1, 0], [0, 0, 1]]) >= 0.6],
        [*sized(np.ones((1, 3)), 1), pc.Linear(np.eye(3)) <= 0.3],
        [budget(3), pc.Linear([[0, 0, 0]]) >= 1],
        [budget(3), pc.Factors(np.eye(3)) >= 0.4],
    ],
)
@pytest.mark.parametrize("kind", "DA")
def test_infeasible_rules_are_proved_so(kind, rules):
    goal, objective = (pc.Maximize, pc.DetRoot) if kind == "D" else (pc.Minimize, pc.TraceInverse)
    terms = pc.Factors([[1, 0], [0, 1], [1, 1]])
    result = pc.solve(goal(objective(terms), rules))
    assert (result.status, result.x, result.proof) == ("infeasible", None, "exact")
    pc.verify(goal(objective(terms), rules), result)
    easy = [rule.terms <= 9 if rule.sense == "<=" else rule.terms >= 0 for rule in rules]
    with pytest.raises(pc.VerificationError, match="but proves only"):
        pc.verify(goal(objective(terms), easy), result)


@pytest.mark.parametrize("kind", "DA")
def test_scenarios_agree_with_clarabel_and_are_stored(kind, tmp_path):
    rng, x, odds = np.random.default_rng(0), cp.Variable(15, nonneg=True), np.array([1.0, 2, 5])
    tables = [rng.standard_normal((15, n)) for n in (2, 3, 4)]
    matrices = [rows.T @ cp.diag(x) @ rows + 0.1 * np.eye(rows.shape[1]) for rows in tables]
    goal, objective = (pc.Maximize, pc.DetRoot) if kind == "D" else (pc.Minimize, pc.TraceInverse)
    values = [-cp.log_det(S) / S.shape[0] if kind == "D" else cp.tr_inv(S) for S in matrices]
    model = cp.Problem(cp.Minimize(odds @ cp.hstack(values) / 8), [cp.sum(x) <= 1, x[0] >= 0.25])
    expected = np.exp(-model.solve("CLARABEL")) if kind == "D" else model.solve("CLARABEL")
    mean = pc.Scenarios([objective(pc.Factors(rows), prior=0.1) for rows in tables], odds)
    problem = goal(mean, [budget(15), pc.Linear(np.eye(1, 15)) >= 0.25])
    pc.write(problem, tmp_path / "p.npz")
    result = assert_solved(pc.read(tmp_path / "p.npz"), expected, 1e-6, tol=1e-6)
    pc.verify(problem, result)
    assert pc.solve(problem, tol=1e-5, warm_start=result).iterations == 0
    with pytest.raises(pc.VerificationError, match=r"but proves only|x has the value"):
        pc.verify(goal(replace(mean, weights=odds[::-1]), problem.constraints), result)


def many(kind, rows=None):
    rows = np.random.default_rng(0).standard_normal((3000, 5)) if rows is None else rows
    goal, objective = (pc.Maximize, pc.DetRoot) if kind == "D" else (pc.Minimize, pc.TraceInverse)
    return goal(objective(pc.Factors(rows), prior=0.01), [budget(3000)])


@pytest.mark.parametrize("kind", "DA")
@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 12}, {"time_limit": 0}])
def test_every_stop_has_a_point_and_bounds(kind, limit):
    problem = many(kind)
    early = pc.solve(problem, **limit)
    assert 0 < early.lower < early.upper < np.inf
    assert sum(map(Fraction, early.x.tolist())) <= 1
    assert_brackets(early, pc.solve(problem, tol=1e-8).value, 1e-8)
    pc.verify(problem, early)


@pytest.mark.parametrize("kind", "DA")
def test_files_checkpoints_and_rows_out_of_memory(kind, tmp_path):
    rows = np.random.default_rng(0).standard_normal((3000, 5))
    np.save(tmp_path / "rows.npy", rows)
    pc.write(many(kind), tmp_path / "p.npz")
    first = pc.solve(many(kind), tol=1e-6, checkpoint=tmp_path / "c.npz")
    assert pc.solve(pc.read(tmp_path / "p.npz"), checkpoint=tmp_path / "c.npz").iterations == 0
    for source in (np.load(tmp_path / "rows.npy", "r"), da.from_array(rows, (700, 5))):
        assert_solved(many(kind, source), first.value, 1e-6, tol=1e-6)
    with pytest.raises(ValueError, match="another problem"):
        pc.solve(many("DA"[kind == "D"]), checkpoint=tmp_path / "c.npz")
    with pytest.raises(ValueError, match="only linear objectives"):
        pc.write(many(kind), tmp_path / "p.dat-s")


@pytest.mark.parametrize("kind", "DA")
def test_verify_refuses_more_than_is_proved(kind):
    problem = many(kind)
    result, sign = pc.solve(problem, tol=1e-6), 1 if kind == "D" else -1
    better, worse = result.value * (1 + sign * 1e-5), result.value * (1 - sign * 1e-5)
    skewed = pc.Dual(result.duals[1].factor * np.linspace(1, 1.01, 5)[:, None])
    for change in (
        {"x": result.x * (1 + 1e-9)},
        {"x": np.roll(result.x, 1)},
        {"value": better, "lower": better, "upper": better},
        {"value": worse, "lower": worse, "upper": worse},
        {"value": worse},
        {"duals": [result.duals[0], skewed]},
        {"duals": result.duals[:1]},
    ):
        with pytest.raises(
            pc.VerificationError, match=r"proves only|x (has|violates)|neither|duals for"
        ):
            pc.verify(problem, replace(result, **change))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda M: pc.Minimize(pc.DetRoot(M), [budget(3)]), "goes in Maximize"),
        (lambda M: pc.Maximize(pc.Scenarios([]), [budget(3)]), "at least one"),
        (lambda M: pc.Maximize(pc.Scenarios([pc.DetRoot(M), M]), [budget(3)]), "scenario 1: a Fac"),
        (lambda M: pc.Maximize(pc.Scenarios([pc.DetRoot(M)], [0]), [budget(3)]), "be positive"),
        (lambda M: pc.Maximize(pc.DetRoot(M), [budget(4)]), "has 3 variables"),
        (lambda M: pc.Maximize(pc.DetRoot(M, -np.eye(2)), [budget(3)]), "prior must be positive"),
        (lambda M: pc.Maximize(pc.DetRoot(M, np.eye(3)), [budget(3)]), "prior must be a scalar or"),
        (lambda M: pc.Minimize(pc.TraceInverse(M, [1, 2, 3]), [budget(3)]), r"shape \(2, 2\)"),
        (lambda M: pc.Minimize(pc.TraceInverse(M, [[1, 2], [2, 1]]), [budget(3)]), "semidefinite"),
        (lambda M: pc.Maximize(pc.DetRoot(M), [pc.Linear([[1, 0, 1]]) <= 1]), r"limits x\[1\]"),
        (lambda M: pc.Maximize(pc.DetRoot(M), [pc.Linear(np.eye(3)) <= [1, 0, 0]]), "not span"),
        (lambda _: pc.Maximize(pc.DetRoot(pc.Laplacian([(0, 1), (2, 3)])), [budget(2)]), "connect"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(ValueError, match=cause):
        pc.solve(make(pc.Factors([[1, 0], [0, 1], [1, 1]])))


def test_groups_of_very_unequal_sizes_do_not_make_the_iterates_cycle():
    """Two runs at the ends of a line, and three at one point off it, give det S = 3·249²."""
    groups = np.r_[np.repeat([0, 1], 250), 2, 3, 4]
    rows = np.c_[np.ones(503), groups > 1, np.r_[np.arange(500) % 250, np.full(3, 0.5)]]
    sizes = pc.Linear(1.0 * (groups == np.arange(5)[:, None])) <= 1
    solved(pc.Maximize(pc.DetRoot(pc.Factors(rows)), [sizes]), (3 * 249**2) ** (1 / 3))


@pytest.mark.parametrize("seed", [0, 11, 120])
def test_a_trace_over_one_large_group_and_several_small_ones_is_solved(seed):
    rng, groups = np.random.default_rng(seed), np.repeat(np.arange(6), [1500, 1, 1, 1, 1, 5])
    years = 2000 + rng.integers(0, 25, 1509)
    rows = np.c_[np.ones(1509), (groups % 5 > 0) + 0.01 * rng.standard_normal(1509), years]
    sizes = pc.Linear(1.0 * (groups == np.arange(6)[:, None])) <= 1
    result = pc.solve(pc.Minimize(pc.TraceInverse(pc.Factors(rows)), [sizes]), tol=1e-6)
    first, second, third = gram(rows, exact(result.x))
    minors = np.cross(second, third), np.cross(third, first), np.cross(first, second)
    assert result.status == "optimal"
    assert result.lower <= np.trace(minors) / (first @ minors[0]) <= result.upper  # Cramer's rule
