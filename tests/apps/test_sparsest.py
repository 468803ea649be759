"""The sparsest cut, against enumeration and the spectra of known graphs."""

import itertools
import tracemalloc
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

from packcover import apps


def sparsity(graph, nodes):
    """In rational arithmetic."""
    edges = graph.edges(data="weight", default=1)
    cut = sum(Fraction(w) for u, v, w in edges if (u in nodes) != (v in nodes))
    return cut / (len(nodes) * (len(graph) - len(nodes)))


def weighted():
    graph, rng = nx.MultiGraph(nx.petersen_graph()), np.random.default_rng(0)
    graph.add_edges_from([(0, 1), (0, 1), (3, 3)])
    nx.set_edge_attributes(graph, {edge: rng.random() * 1e-7 for edge in graph.edges}, "weight")
    return graph


GRAPHS = [nx.cycle_graph(12), nx.lollipop_graph(5, 6), nx.ladder_graph(6), nx.complete_graph(6)]


@pytest.mark.parametrize("graph", [*GRAPHS, nx.path_graph("ab"), nx.star_graph(5), weighted()])
def test_the_bound_meets_the_best_cut_where_the_relaxation_is_tight(graph):
    parts = (itertools.combinations(graph, k) for k in range(1, len(graph) // 2 + 1))
    best = min(sparsity(graph, nodes) for nodes in itertools.chain(*parts))
    found = apps.sparsest_cut(graph)
    assert 0.99 * best <= found.bound <= best
    assert found.result.status == "optimal"
    assert sparsity(graph, [node for node in graph if found.side[node]]) == best
    assert found.sparsity == pytest.approx(float(best), rel=1e-14)


def test_splitting_closes_the_gap_on_a_grid():
    """The best cut halves the longer side."""
    found = apps.sparsest_cut(nx.grid_2d_graph(3, 8), method="splitting")
    assert 0.99 * 3 / 144 <= found.bound <= found.sparsity == 3 / 144


@pytest.mark.parametrize(
    ("limit", "status"), [({"time_limit": 0}, "time_limit"), ({"max_iter": 3}, "iteration_limit")]
)
def test_any_stop_leaves_the_spectral_bound(limit, status):
    found, second = apps.sparsest_cut(nx.cycle_graph(20), **limit), 2 - 2 * np.cos(np.pi / 10)
    assert second / 20 * (1 - 1e-8) <= found.bound <= found.sparsity == 0.02
    assert found.result.status == status
    assert found.result.iterations <= 3


def test_a_callback_stops_all_the_rounds():
    found = apps.sparsest_cut(nx.cycle_graph(20), callback=lambda _: True)
    assert (found.result.status, found.result.iterations) == ("interrupted", 1)


@pytest.mark.parametrize("graph", [nx.empty_graph(3), nx.Graph([(0, 1), (2, 3), (3, 4)])])
def test_a_graph_in_parts_is_cut_for_nothing(graph):
    found = apps.sparsest_cut(graph)
    assert (found.sparsity, found.bound, found.result.status) == (0, 0, "optimal")
    assert sparsity(graph, [node for node in graph if found.side[node]]) == 0


def test_a_large_graph_gets_the_spectral_bound_without_a_dense_matrix():
    edges = np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(30, 100)).edges)
    apps.sparsest_cut(edges[edges.max(axis=1) < 600])  # loads the kernels
    tracemalloc.start()
    found, peak = apps.sparsest_cut(edges), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    spectral = (2 - 2 * np.cos(np.pi / 100)) / 3000
    assert 0.998 * spectral <= found.bound <= spectral
    assert found.sparsity == 30 / 1500**2
    assert peak < 2 * 3000**2


@pytest.mark.parametrize(
    ("graph", "cause"), [(nx.empty_graph(1), "fewer than two"), ([(0, 1, -2)], "weight -2")]
)
def test_bad_graphs_are_refused(graph, cause):
    with pytest.raises(ValueError, match=f"sparsest_cut: the graph has.*{cause}"):
        apps.sparsest_cut(graph)
