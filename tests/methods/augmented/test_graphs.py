"""Graphs with hubs, leaves and bottlenecks."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import packcover as pc
from packcover.kernels import csr, factors
from packcover.linalg.elimination import Orderings, is_graph, sampled_factor
from packcover.linalg.hermitian import Hermitian
from packcover.methods.augmented.dual_factor import DualFactor
from packcover.model.program import Block, Program
from packcover.oracles.extreme import ExtremeOracle
from packcover.terms.public import operator_of

from instances import assert_solved, laplacian


def hubs(n=600):
    core = nx.barabasi_albert_graph(n // 2, 3, seed=0)
    leaves = np.c_[np.arange(n // 2, n), np.random.default_rng(0).zipf(1.5, n // 2) % (n // 2)]
    return np.r_[np.array(core.edges), leaves]


def grounded(edges, weights=None):
    return sp.csr_array(laplacian(edges, weights))[1:, 1:]


def levels_against_sample(matrix):
    approximate = sampled_factor(matrix).solve(np.eye(matrix.shape[0]))
    return np.sort(np.linalg.eigvals(matrix @ approximate).real)


@pytest.mark.parametrize("spread", [0, 4])
def test_a_sampled_factor_is_close_in_every_direction(spread):
    edges = hubs()
    weights = np.random.default_rng(0).lognormal(0, spread, len(edges))
    levels = levels_against_sample(grounded(edges, weights))
    assert 0.25 < levels[0] < levels[-1] < 4


def test_a_tree_is_factorised_exactly():
    edges = np.array(nx.random_labeled_tree(200, seed=0).edges)
    np.testing.assert_allclose(levels_against_sample(grounded(edges)), 1, atol=1e-8)


def test_what_is_no_graph_is_told_apart():
    matrix = grounded(hubs(40))
    assert is_graph(matrix)
    assert not is_graph(abs(matrix))
    assert not is_graph(matrix - sp.eye_array(39) / 10)


def test_the_connectivity_is_estimated_without_an_exact_factor(route):
    edges, n = hubs(), 600
    terms = operator_of(pc.Laplacian(edges)).restricted(np.arange(1, n))
    block = Block(terms, Hermitian(np.ones(n - 1), np.ones(n - 1), -1 / n), False)
    oracle = ExtremeOracle(block, Orderings(), np.random.default_rng(0))
    found = oracle.extreme(terms.matrix(np.ones(len(edges))), 1e-4).level
    assert found == pytest.approx(scipy.linalg.eigvalsh(laplacian(edges).toarray())[1], rel=1e-3)


def test_shortening_moves_a_long_edges_ends_together():
    rows, points = sp.csr_array([[1.0, -1, 0], [0, 1, -1]]), np.array([[0.0], [3], [3.5]])
    factors.shorten(csr.unpack(rows), np.array([1.0, 100]), np.array([3.0, 1, 1]), points, 1.0, 5)
    np.testing.assert_allclose(points[:, 0], [1.5, 2.5, 3.5])


def test_a_star_of_paths_has_its_closed_form():
    # On a tree the best dual lays each arm straight, so the optimum is Σ distance² from the hub.
    arms, length = 60, 5
    nodes = 1 + np.arange(arms * length)
    edges = np.c_[nodes, np.where(nodes % length == 1, 0, nodes - 1)]
    problem = pc.Minimize(1.0, [pc.Laplacian(edges) >= 1])
    assert_solved(problem, arms * sum(k * k for k in range(length + 1)), method="augmented")


@pytest.mark.parametrize("kind", ["connect", "mixing", "consensus"])
def test_bounds_move_from_the_first_iterations(kind):
    edges = hubs()
    terms = pc.Laplacian(edges)
    ends = sp.csr_array((np.ones(edges.size), (edges.ravel(), np.arange(edges.size) // 2)))
    problem = {
        "connect": pc.Minimize(1.0, [terms >= 1]),
        "mixing": pc.Mixed([pc.Linear(ends) <= 1, terms >= 1]),
        "consensus": pc.Mixed([terms <= 1, terms >= 1]),
    }[kind]
    early = pc.solve(problem, method="augmented", max_iter=25)
    pc.verify(problem, early)
    assert early.gap < 1
    watched = pc.solve(problem, method="augmented", tol=3e-3, callback=lambda _: None)
    assert watched.status == "optimal"
    assert len(watched.history) >= 5


def test_a_long_ring_with_chords_takes_about_as_few_iterations_as_a_short_one():
    def iterations(n):
        rng = np.random.default_rng(0)
        tails = np.r_[np.arange(n), rng.integers(0, n, 3 * n)]
        hops = np.r_[np.ones(n, int), 1 + rng.geometric(0.02, 3 * n)]
        result = pc.solve(pc.Minimize(1.0, [pc.Laplacian(np.c_[tails, (tails + hops) % n]) >= 1]))
        assert (result.status, result.method) == ("optimal", "augmented")
        return result.iterations

    assert iterations(10_000) <= 1.6 * iterations(1000)


def test_a_violated_direction_of_small_weight_gets_newtons_step():
    # M(x) = diag(1/2, 2, 2) misses the bound I by 1/2 in e₁, whose price is 1 with a penalty of 2.
    block = Block(operator_of(pc.Factors(np.eye(3))), Hermitian(np.ones(3)), False)
    dual = DualFactor(block, Program([block], 3), np.random.default_rng(0))
    dual.set_factor(block, np.array([[1e-3, 0], [0, 1], [0, 1]]) @ [[0.6, 0.8], [-0.8, 0.6]])
    dual.amplify_violated(np.array([0.5, 2, 2]), np.full(3, 2.0), 1.0)
    expected = [[1e-6 + 0.25, 0, 0], [0, 1, 1], [0, 1, 1]]
    np.testing.assert_allclose(dual.factor @ dual.factor.T, expected, atol=1e-6)
