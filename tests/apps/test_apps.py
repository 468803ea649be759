import itertools
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from packcover import apps

from instances import cycle_edges, laplacian, random_edges
from rational import exact, gram, is_semidefinite


def condition(matrix):
    levels = np.linalg.eigvalsh(matrix.toarray() if sp.issparse(matrix) else matrix)
    return levels[-1] / levels[0]


def test_maxcut_with_both_signs_matches_enumeration():
    upper = np.triu(np.random.default_rng(0).integers(-3, 5, (11, 11)), 1)
    weights = upper + upper.T
    best = max(
        weights[np.ix_(side, ~np.array(side))].sum()
        for side in itertools.product([False, True], repeat=11)
    )
    found = apps.maxcut(weights)
    assert found.cut == best == weights[np.ix_(found.side, ~found.side)].sum()
    assert best <= found.bound == found.result.upper


def forms():
    ring = nx.relabel_nodes(nx.cycle_graph(5), dict(enumerate("vwxyz")))
    edges = nx.to_pandas_edgelist(ring)
    return [
        ring,
        edges,
        edges.assign(weight=1.0),
        list(ring.edges),
        nx.to_pandas_adjacency(ring),
        nx.to_scipy_sparse_array(ring),
        cycle_edges(5),
        nx.to_numpy_array(ring).tolist(),
    ]


@pytest.mark.parametrize("index", range(8))
def test_maxcut_takes_every_form_of_graph(index):
    found = apps.maxcut(forms()[index])
    assert found.cut == 4
    assert found.bound == pytest.approx(2.5 * (1 + np.cos(np.pi / 5)), rel=1e-3)
    assert set(found.side) == (set("vwxyz") if index < 5 else {False, True})


def test_maxcut_with_nothing_to_gain():
    assert (apps.maxcut(nx.empty_graph(3)).cut, apps.maxcut([(0, 1, -1.0), (1, 2, -2.0)]).cut) == (
        0,
        0,
    )


@pytest.mark.parametrize("n", [12, 700])
def test_preconditioner_beats_jacobi_and_serves_cg(n):
    rng = np.random.default_rng(0)
    rows = sp.random_array((3 * n, n), density=min(2 / n, 1), rng=rng) + sp.eye_array(3 * n, n) / 5
    units = sp.diags_array(10 ** rng.uniform(-3, 3, n))
    matrix = units @ rows.T @ rows @ units
    found = apps.diagonal_preconditioner(matrix, tol=1e-2)
    scaled, jacobi = (
        sp.diags_array(s) @ matrix @ sp.diags_array(s)
        for s in (found.scaling, matrix.diagonal() ** -0.5)
    )
    assert found.bound <= condition(scaled) <= found.condition < 0.99 * condition(jacobi)
    solution, failed = cg(matrix, matrix @ np.ones(n), M=found.operator, rtol=1e-13)
    assert not failed
    np.testing.assert_allclose(solution, 1, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"tol": 0.5}, {"max_iter": 1}])
def test_preconditioner_is_jacobi_where_that_is_optimal(options):
    # Forsythe and Straus: a unit diagonal is best for a tridiagonal matrix.
    n, rng = 40, np.random.default_rng(0)
    off = rng.uniform(0.1, 0.5, n - 1)
    unit = np.eye(n) + np.diag(off, 1) + np.diag(off, -1)
    units = rng.uniform(1, 50, n)
    found = apps.diagonal_preconditioner(unit * np.outer(units, units), **options)
    assert found.condition == pytest.approx(condition(unit), rel=1e-9)


@pytest.mark.parametrize("side", ["columns", "rows"])
def test_preconditioner_of_a_tall_complex_matrix(side):
    rng = np.random.default_rng(0)
    tall = (rng.standard_normal((12, 4)) + 1j * rng.standard_normal((12, 4))) * [1, 10, 100, 2]
    found = apps.diagonal_preconditioner(tall, side)
    scaled = tall * (found.scaling if side == "columns" else found.scaling[:, None])
    assert np.linalg.cond(scaled) ** 2 == pytest.approx(found.condition, rel=1e-6)
    assert found.condition <= found.bound * 1.001 < np.linalg.cond(tall) ** 2


@pytest.mark.parametrize("form", ["rows", "matrices", "frame"])
def test_quadratic_regression_design(form):
    rows = np.vander(np.linspace(-1, 1, 21), 3)
    given = {
        "rows": rows,
        "matrices": [np.outer(a, a) for a in rows],
        "frame": pd.DataFrame(rows, index=range(100, 121)),
    }[form]
    found = apps.e_optimal_design(given)
    np.testing.assert_allclose(np.asarray(found.weights)[[0, 10, 20]], [0.2, 0.6, 0.2], atol=1e-3)
    assert found.min_eigenvalue <= 0.2 <= found.bound
    for runs, counts in ((10, [2, 6, 2]), (3, [1, 1, 1]), (6, [1, 4, 1])):
        assert np.asarray(found.round(runs))[[0, 10, 20]].tolist() == counts
    assert form != "frame" or found.round(10)[110] == 6


def test_design_with_costs():
    found = apps.e_optimal_design(np.array([[1.0, 0], [0, 1], [0, 2]]), costs=[1, 2, 4])
    np.testing.assert_allclose(found.weights, [0.5, 0, 0.125], atol=1e-5)
    assert found.min_eigenvalue == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize("fixed", [np.arange(7), None])
def test_select_edges_against_enumeration(fixed):
    rng = np.random.default_rng(0)
    edges, weights = np.delete(random_edges(rng, 8, 15), 7, 0), rng.uniform(0.5, 2, 14)
    held, budget = ([], 9) if fixed is None else (list(fixed), 3)

    def connectivity(chosen):
        return np.linalg.eigvalsh(laplacian(edges[chosen], weights[chosen], 8).toarray())[1]

    best = max(
        connectivity([*held, *extra])
        for extra in itertools.combinations(range(len(held), 14), budget)
    )
    found = apps.select_edges(edges, weights, budget, fixed)
    assert found.selected[held].all()
    assert found.selected.sum() == len(held) + budget
    assert found.connectivity == pytest.approx(connectivity(found.selected))
    assert found.connectivity == pytest.approx(best)
    assert best <= found.bound


@pytest.mark.parametrize(("robots", "poses", "seed"), [(3, 10, 0), (5, 8, 3), (4, 6, 1)])
def test_select_edges_finds_the_best_links_between_robots(robots, poses, seed):
    rng, n = np.random.default_rng(seed), robots * poses
    odometry = [(k, k + 1) for k in range(n - 1) if (k + 1) % poses]
    pairs = [(u, v) for u, v in itertools.combinations(range(n), 2) if u // poses != v // poses]
    edges, fixed = np.r_[odometry, rng.permutation(pairs)[:14]], len(odometry)
    weights = np.r_[np.ones(fixed), rng.uniform(0.3, 1, 14)]
    rows = (np.eye(n)[edges[:, 0]] - np.eye(n)[edges[:, 1]]) * np.sqrt(weights)[:, None]
    added = rows[fixed:][np.array(list(itertools.combinations(range(14), 4)))]
    totals = rows[:fixed].T @ rows[:fixed] + added.swapaxes(1, 2) @ added
    found = apps.select_edges(edges, weights, 4, fixed=range(fixed))
    assert found.connectivity == pytest.approx(np.linalg.eigvalsh(totals)[:, 1].max())


def test_select_edges_matches_series_by_label():
    edges = pd.DataFrame({"weight": 1.0, "u": [0, 1, 0, 2], "v": [1, 2, 2, 3]}, index=list("abcd"))
    weights = pd.Series({"d": 5.0, "c": 4, "b": 1, "a": 3})
    fixed = pd.Series({"b": True, "a": False, "d": False, "c": False})
    assert apps.select_edges(edges, weights, 3).selected.tolist() == [True, False, True, True]
    assert apps.select_edges(edges, weights, 2, fixed).selected.tolist() == [
        False,
        True,
        True,
        True,
    ]
    with pytest.raises(ValueError, match="lacks 'a'"):
        apps.select_edges(edges, weights[:3], 3)


@pytest.mark.parametrize(
    "answer",
    [
        lambda table: apps.knockoffs(table).s.sort_index(),
        lambda table: apps.diagonal_preconditioner(table).scaling,
        lambda table: apps.maxcut(table).cut,
    ],
)
def test_a_square_frame_is_read_by_its_labels(answer):
    values = np.array([[9.0, 2, 1, 0], [2, 4, 1, 1], [1, 1, 3, 2], [0, 1, 2, 5]])
    frame = pd.DataFrame(values, list("abcd"), list("abcd"))
    np.testing.assert_allclose(answer(frame[list("dbac")]), answer(frame), rtol=1e-2)
    with pytest.raises(ValueError, match="matched by label"):
        answer(frame.rename(columns={"d": "e"}))


def test_small_integers_do_not_overflow_where_entries_repeat():
    repeated = sp.coo_array((np.full(4, 100, "int8"), ([0, 0, 1, 1], [1, 1, 0, 0])))
    assert apps.maxcut(repeated).cut == 200


def test_the_weight_of_a_cut_survives_cancellation():
    found = apps.maxcut([(0, 1, 1e8), (1, 2, 0.1), (0, 1, 1 - 1e8)])
    assert found.cut == 1.1 <= found.bound


def test_an_answer_that_misses_the_tolerance_is_not_optimal():
    years = np.linspace(2000, 2001, 12)  # no matrix of doubles is close to the best
    ellipsoid = apps.enclosing_ellipsoid(np.c_[years, years**2], tol=1e-9)
    assert (ellipsoid.excess > 1e-9, ellipsoid.result.status) == (True, "stalled")
    found = apps.knockoffs([[1, 0.8], [0.8, 1]], tol=1e-9)  # s is shrunk by that much
    assert (found.bound / found.mean > 1 + 1e-9, found.result.status) == (True, "stalled")


@pytest.mark.parametrize("weights", [(4, 670, 12), (1, 1, 1), (1e-3, 1, 1e3)])
def test_sparsify_takes_a_triangle(weights):
    # Dropping the weight c beside a and b costs 1 + c/a + c/b, if the others stay as they are.
    c, a, b = sorted(weights)
    found = apps.sparsify([(0, 1, weights[0]), (1, 2, weights[1]), (0, 2, weights[2])], 2)
    assert found.distortion <= 1.01 * (1 + c / a + c / b)


def test_select_edges_on_a_longer_trajectory():
    n = 400
    edges = np.delete(random_edges(np.random.default_rng(0), n, 2 * n), n - 1, 0)
    path, rng = np.arange(len(edges)) < n - 1, np.random.default_rng(1)

    def connectivity(weights):
        return np.linalg.eigvalsh(laplacian(edges, 1.0 * weights).toarray())[1]

    found = apps.select_edges(edges, None, 40, path)
    assert found.connectivity == pytest.approx(connectivity(found.selected), rel=1e-6)
    assert (found.selected[path].all(), found.selected[~path].sum()) == (True, 40)
    # The bound is that of fractional edges, which do about six times as well as whole ones here.
    assert connectivity(np.where(path, 1, 40 / n)) <= found.bound <= 6.5 * found.connectivity
    draws = [np.r_[path[path], rng.permutation(n) < 40] for _ in range(20)]
    assert found.connectivity >= 1.5 * max(map(connectivity, draws))
    greedy = path.copy()  # each time, the edge that the Fiedler vector stretches most
    for _ in range(40):
        fiedler = np.linalg.eigh(laplacian(edges[greedy]).toarray())[1][:, 1]
        greedy[np.argmax(abs(fiedler[edges] @ [1, -1]) * ~greedy)] = True
    assert found.connectivity >= 0.9 * connectivity(greedy)


def test_sparsify_halves_the_distortion_of_resistance_sampling():
    graph = nx.relabel_nodes(nx.gnp_random_graph(40, 0.6, seed=0), lambda node: f"n{node}")
    rng = np.random.default_rng(0)
    whole = nx.laplacian_matrix(graph).toarray()[1:, 1:]
    found = apps.sparsify(graph, 160)
    levels = scipy.linalg.eigvalsh(
        nx.laplacian_matrix(found.graph, list(graph)).toarray()[1:, 1:], whole
    )
    assert 1 <= levels[0] <= levels[-1] <= found.distortion
    assert found.graph.number_of_edges() <= 160
    assert all(graph.has_edge(*edge) for edge in found.graph.edges)
    rows = nx.incidence_matrix(graph, oriented=True).toarray()[1:].T
    leverage, sampled = (rows @ np.linalg.inv(whole) * rows).sum(axis=1), []
    for _ in range(5):
        counts = np.zeros(len(rows))
        while np.count_nonzero(counts) < 160:
            counts[rng.choice(len(rows), p=leverage / leverage.sum())] += 1
        levels = scipy.linalg.eigvalsh(rows.T * (counts / leverage) @ rows, whole)
        sampled.append(levels[-1] / levels[0])
    assert found.distortion - 1 <= (min(sampled) - 1) / 2


def test_sparsify_improves_on_its_first_sample_among_cliques():
    graph = nx.relaxed_caveman_graph(12, 20, 0.05, seed=0)
    sample, found = (apps.sparsify(graph, 600, time_limit=limit) for limit in (0, None))
    assert sample.graph.number_of_edges() == found.graph.number_of_edges() == 600
    assert 2 * found.distortion < sample.distortion < np.inf


def test_sparsify_keeps_components_and_small_graphs():
    two = sp.block_diag([1 - np.eye(6), 1 - np.eye(5)])
    assert (
        nx.number_connected_components(nx.from_scipy_sparse_array(apps.sparsify(two, 9).graph)) == 2
    )
    assert apps.sparsify(two, 100).distortion == pytest.approx(1, abs=1e-9)


def test_robust_mean_error_stays_flat():
    errors = []
    for n in (20, 100):
        rng = np.random.default_rng(n)
        points = rng.standard_normal((20 * n, n))
        points[: 2 * n] = 1 + 0.1 * rng.standard_normal((2 * n, n))
        found = apps.robust_mean(points + 5, 0.1)
        assert found.weights.sum() == pytest.approx(1)
        assert (
            np.linalg.eigvalsh(np.cov(points.T, aweights=found.weights, ddof=0))[-1]
            <= found.variance
        )
        errors.append(
            [
                np.linalg.norm(v)
                for v in (found.mean - 5, points.mean(axis=0), np.median(points, axis=0))
            ]
        )
    (robust, mean, median), (robust_high, mean_high, median_high) = errors
    assert max(robust, robust_high) < 0.35
    assert min(mean_high / mean, median_high / median) > 1.7


def test_robust_mean_corner_cases():
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((50, 2)), columns=["a", "b"])
    assert apps.robust_mean(frame, 0).mean["b"] == pytest.approx(frame["b"].mean())
    np.testing.assert_allclose(
        apps.robust_mean(np.r_[np.ones((19, 2)), [[1e9, 0]]], 0.1).mean, 1, atol=1e-3
    )


def test_knockoffs_of_a_covariance():
    deviations = np.geomspace(1e-3, 1e3, 8)
    covariance = (0.2 * np.eye(8) + 0.8) * np.outer(deviations, deviations)
    found = apps.knockoffs(covariance)
    np.testing.assert_allclose(found.s, 0.4 * deviations**2, rtol=1e-2)
    assert found.mean <= 0.4 <= found.bound
    assert np.linalg.cholesky(2 * covariance - np.diag(found.s)).diagonal().min() > 0


def test_knockoffs_of_a_singular_matrix():
    covariance = scipy.linalg.block_diag(np.ones((2, 2)), [[4, 1], [1, 1]], [[0]])
    with pytest.warns(UserWarning, match=r"singular \(rank 3 of 5\).*0 for 3 features"):
        np.testing.assert_allclose(
            apps.knockoffs(covariance, tol=1e-8).s, [0, 0, 4, 1, 0], atol=1e-3
        )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: apps.maxcut(nx.DiGraph([(0, 1)])), "directed"),
        (lambda: apps.maxcut(np.triu(np.ones((4, 4)))), "not symmetric"),
        (lambda: apps.maxcut([(0, 1), (1, 2, 3.0), (0, 2), (2, 3)]), r"all \(u, v\)"),
        (lambda: apps.diagonal_preconditioner([[1, 2], [2, 1]]), "not positive definite"),
        (lambda: apps.diagonal_preconditioner(np.ones((3, 2))), 'side="columns"'),
        (lambda: apps.diagonal_preconditioner(np.ones((3, 2)), "rows"), "dependent columns"),
        (lambda: apps.e_optimal_design([[1, 1], [2, 2]]), "do not span"),
        (lambda: apps.e_optimal_design(pd.DataFrame({"dose": [1, 2], "arm": ["a", "b"]})), "'arm'"),
        (lambda: apps.select_edges(cycle_edges(5), None, 3), "that takes 4"),
        (lambda: apps.select_edges([(0, 1), (2, 3)], None, 2), "disconnected"),
        (lambda: apps.sparsify(1 - np.eye(5), 3), "that takes 4"),
        (lambda: apps.robust_mean(np.eye(3), 0.5), "below 1/3"),
        (lambda: apps.robust_mean([[0, 1], [1e200, 2]], 0.1), r"X\[1, 0\] is too large"),
        (lambda: apps.knockoffs([[1, 2], [2, 1]]), "eigenvalue -1"),
        (lambda: apps.knockoffs([[0, 1], [1, 4]]), "feature 0 has no variance"),
        (lambda: apps.knockoffs(np.ones((3, 2))), "square"),
    ],
)
def test_refusal(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def exact_laplacian(rows, n):
    total = exact(np.zeros((n, n)))
    for u, v, weight in rows:
        total += gram((np.eye(n)[[int(u)]] - np.eye(n)[[int(v)]]), Fraction(weight))
    return total


@pytest.mark.parametrize("bridge", [0.3, 1e-9, 1e-14])
def test_sparsify_is_exact_for_weights_whose_sums_round(bridge):
    cliques = [*itertools.combinations(range(4), 2), *itertools.combinations(range(4, 8), 2)]
    rows = np.c_[[*cliques, (0, 1), (3, 4)], np.r_[np.linspace(1, 2, 13), bridge]]
    found = apps.sparsify(rows, 10, time_limit=1)
    kept = sp.triu(found.graph, format="coo")
    whole, sparse = (
        exact_laplacian(own, 8) for own in (rows, zip(kept.row, kept.col, kept.data, strict=True))
    )
    assert found.result.proof == "exact"
    assert is_semidefinite(sparse - whole)
    assert is_semidefinite(whole * Fraction(found.distortion) - sparse)


def test_figures_that_are_called_proved_hold_exactly():
    rng = np.random.default_rng(0)
    rows = np.vander(np.linspace(1, 2, 12), 5) * rng.uniform(1, 2, (12, 1))
    design = apps.e_optimal_design(rows)
    assert exact(design.weights).sum() <= 1
    assert is_semidefinite(
        gram(rows, exact(design.weights)) - exact(design.min_eigenvalue * np.eye(5))
    )
    sigma = rows.T @ rows
    assert is_semidefinite(2 * exact(sigma) - np.diag(exact(apps.knockoffs(sigma).s)))
    found = apps.diagonal_preconditioner(rows, "columns")
    scaled = gram(rows, 1) * np.outer(exact(found.scaling), exact(found.scaling))
    assert is_semidefinite(exact(np.eye(5)) - scaled)
    assert is_semidefinite(scaled * Fraction(found.condition) - exact(np.eye(5)))
    assert {design.result.proof, found.result.proof} == {"exact"}


def test_maxcut_of_parallel_edges_that_cancel():
    found = apps.maxcut([(0, 1, 0.1), (0, 1, -0.1)])
    assert (found.cut, found.bound, found.result.status) == (0, 0, "optimal")


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
@pytest.mark.parametrize("far", [1e2, 1e30])
def test_robust_mean_drops_its_share_in_any_units(tol, far):
    clean = np.random.default_rng(0).standard_normal((450, 4))
    points = 1e9 + 1e3 * np.r_[clean, np.full((50, 4), far)]
    found = apps.robust_mean(points, 0.1, tol=tol)
    assert found.result.status == "optimal"
    assert found.result.value == pytest.approx(0.85 * 500, rel=0.01)
    assert found.weights[450:].max() < 1e-7
    assert np.linalg.norm((found.mean - 1e9) / 1e3 - clean.mean(axis=0)) < 0.15
