"""Theta, colouring and bisection, against closed forms, enumeration and NetworkX."""

import itertools
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import packcover as pc
from packcover import apps

PETERSEN = nx.petersen_graph()
TWO_PARTS = nx.disjoint_union_all([nx.cycle_graph(5), nx.complete_graph(4), nx.empty_graph(1)])
# The graph, ϑ, the independence number, the vector chromatic number, the chromatic number and the
# lightest bisection.
KNOWN = {
    "one node": (nx.empty_graph(1), 1, 1, 1, 1, 0),
    "empty": (nx.empty_graph(6), 6, 6, 1, 1, 0),
    "complete": (nx.complete_graph(7), 1, 1, 7, 7, 12),
    "disconnected": (TWO_PARTS, 2 + 5**0.5, 4, 4, 4, 0),
    "petersen": (PETERSEN, 4, 4, 2.5, 3, 5),
    "labelled": (nx.grid_2d_graph(3, 4), 6, 6, 2, 2, 3),
}


def is_independent(graph, nodes):
    return len(set(nodes)) == len(nodes) and not graph.subgraph(nodes).number_of_edges()


def is_proper(graph, found):
    is_used = set(found.colors.values()) == set(range(found.count))
    return is_used and all(found.colors[u] != found.colors[v] for u, v in graph.edges)


def is_bisection(graph, found):
    half = [node for node in graph if found.side[node]]
    weight = nx.cut_size(graph, half, weight="weight")
    return abs(2 * len(half) - len(graph)) <= 1 and found.cut == pytest.approx(weight)


@pytest.mark.parametrize("method", ["auto", "factored"])
@pytest.mark.parametrize("name", KNOWN)
def test_known_graphs(name, method):
    graph, theta, independence, vector, chromatic, cut = KNOWN[name]
    capacity = apps.lovasz_theta(graph, method=method)
    assert capacity.lower <= theta <= capacity.upper <= 1.0011 * capacity.lower
    assert is_independent(graph, capacity.independent_set)
    assert len(capacity.independent_set) == independence
    colors = apps.coloring(graph, method=method)
    assert is_proper(graph, colors)
    assert 0.999 * vector <= colors.bound <= vector <= colors.count == chromatic
    halves = apps.bisection(graph, method=method)
    assert is_bisection(graph, halves)
    assert halves.bound <= halves.cut == cut
    assert {found.result.status for found in (capacity, colors, halves)} == {"optimal"}


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"max_iter": 1, "method": "factored"}])
def test_answers_and_bounds_hold_at_any_stop(limit):
    capacity = apps.lovasz_theta(PETERSEN, **limit)
    assert is_independent(PETERSEN, capacity.independent_set)
    assert 2 < capacity.lower <= 4 <= capacity.upper < 11
    assert is_proper(PETERSEN, colors := apps.coloring(PETERSEN, **limit))
    assert 2 <= colors.bound <= 2.5
    assert is_bisection(PETERSEN, halves := apps.bisection(PETERSEN, **limit))
    assert 0 <= halves.bound <= 5


def test_theta_bounds_the_shannon_capacity():
    found = apps.lovasz_theta(nx.strong_product(*[nx.cycle_graph(5)] * 2), tol=1e-6)
    assert found.lower <= 5 <= found.upper < 5.0001
    assert len(found.independent_set) == 5


@pytest.mark.parametrize("seed", range(4))
def test_reductions_keep_the_weighted_theta(seed):
    graph, weights = (
        nx.gnm_random_graph(14, 20, seed),
        np.random.default_rng(seed).integers(0, 4, 14),
    )
    X, ends = pc.MatrixVariable(14), tuple(np.array(graph.edges).T)
    cost = X.inner(np.sqrt(np.outer(weights, weights)))
    whole = pc.solve(pc.Maximize(cost, [X.trace() == 1, X[ends] == 0]), tol=1e-6)
    found = apps.lovasz_theta(graph, dict(enumerate(weights)), tol=1e-6)
    assert np.asarray(found.result.matrices[0]).shape < (14, 14)
    assert (found.lower, found.upper) == pytest.approx((whole.value, whole.value), rel=3e-6)
    assert is_independent(graph, found.independent_set)
    heaviest = max(weights[clique].sum() for clique in nx.find_cliques(nx.complement(graph)))
    assert weights[found.independent_set].sum() == heaviest


def test_theta_allows_for_the_rounding_of_sums_of_weights():
    found = apps.lovasz_theta(nx.empty_graph(3), [0.1, 0.2, 1e-20])
    assert found.lower <= sum(map(Fraction, [0.1, 0.2, 1e-20])) <= found.upper


def test_schrijvers_bound():
    """His example has the 6-bit words at distance at most 3, with ϑ′ = 4 and ϑ = 16/3."""
    edges = [(u, v) for u, v in itertools.combinations(range(64), 2) if (u ^ v).bit_count() <= 3]
    for nonnegative, value in (False, 16 / 3), (True, 4):
        found = apps.lovasz_theta(edges, nonnegative=nonnegative)
        assert found.lower <= value <= found.upper < 1.002 * value


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ([1, 2], "shape"),
        ([1, -1, 1], "nonnegative"),
        ([0, 0, 0], "not all zero"),
        ({0: 1}, "node 1"),
    ],
)
def test_bad_weights(weights, cause):
    with pytest.raises(ValueError, match=f"lovasz_theta: the weights.*{cause}"):
        apps.lovasz_theta(nx.path_graph(3), weights)


@pytest.mark.parametrize("application", [apps.lovasz_theta, apps.coloring, apps.bisection])
def test_graph_without_nodes(application):
    with pytest.raises(ValueError, match="has no nodes"):
        application(nx.Graph())


@pytest.mark.parametrize("seed", range(3))
def test_coloring_beats_dsatur(seed):
    graph = nx.gnp_random_graph(60, 0.5, seed)
    dsatur = len(set(nx.greedy_color(graph, "DSATUR").values()))
    assert apps.coloring(graph, time_limit=0).count <= dsatur
    assert is_proper(graph, found := apps.coloring(graph, tol=1e-2))
    assert found.count < dsatur


@pytest.mark.parametrize("n", [10, 11])
def test_bisection_with_signed_and_parallel_edges(n):
    rng, graph = np.random.default_rng(n), nx.empty_graph(n, nx.MultiGraph)
    graph.add_weighted_edges_from(
        zip(*rng.integers(n, size=(2, 40)), rng.uniform(-0.3, 1, 40), strict=True)
    )
    halves = itertools.combinations(graph, n // 2)
    lightest = min(nx.cut_size(graph, half, weight="weight") for half in halves)
    assert is_bisection(graph, found := apps.bisection(graph))
    assert 0 < found.bound <= lightest == pytest.approx(found.cut)


def test_bisection_bound_of_a_cycle():
    found = apps.bisection(nx.cycle_graph(200), method="factored")
    value = 100 * (1 - np.cos(2 * np.pi / 200))
    assert (found.cut, found.result.status) == (2, "optimal")
    assert 0.998 * value <= found.bound <= value


@pytest.mark.parametrize("leaves", [199, 200])
def test_bisection_of_a_star(leaves):
    """Its balance has a large multiplier, which a small penalty cannot hold."""
    found = apps.bisection(nx.star_graph(leaves), method="factored")
    assert (found.cut, found.result.status) == (100, "optimal")
    assert 99.8 < found.bound <= 100


@pytest.mark.parametrize("edges", [[(0, 1), (1, 2)], [(0, 1, 2), (1, 2, 3), (2, 3, 4)]])
def test_a_short_path_is_not_read_as_a_symmetric_matrix(edges):
    assert len(apps.coloring(edges).colors) == len(edges) + 1


@pytest.mark.parametrize("missing", [None, np.nan])
def test_a_missing_end_is_no_node(missing):
    with pytest.raises(ValueError, match="the graph has an edge with the missing end"):
        apps.coloring([("a", "b"), ("b", missing)])
