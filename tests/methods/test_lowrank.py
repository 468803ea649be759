"""The low-rank method, for diagonal terms against a matrix bound."""

import numpy as np
import scipy.sparse as sp

import packcover as pc

from instances import assert_solved, cycle_edges, laplacian, random_edges


def test_odd_cycle_cut_at_size():
    n = 20_001
    problem = pc.Minimize(np.ones(n), [pc.Diagonal(n) >= laplacian(cycle_edges(n)) / 4])
    assert assert_solved(problem, n * (1 + np.cos(np.pi / n)) / 2).duals[0].factor.shape[1] <= 64


def test_lowrank_rank_grows():
    # I − B is the projector off 24 dimensions with unit rows, so the optimum n has rank 24 alone.
    root = np.random.default_rng(0).standard_normal((600, 24))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    problem = pc.Minimize(np.ones(600), [pc.Diagonal(600) >= root @ np.linalg.pinv(root)])
    result = assert_solved(problem, 600, method="lowrank", tol=6e-3)
    assert result.duals[0].factor.shape[1] >= 24


def test_threaded_sweeps_do_not_depend_on_the_thread_count():
    n = 30_000
    graph = laplacian(random_edges(np.random.default_rng(0), n, 5 * n))
    problem = pc.Minimize(np.ones(n), [pc.Diagonal(n) >= graph])
    one, two = (pc.solve(problem, tol=2e-2, threads=threads) for threads in (1, 2))
    assert one.status == "optimal"
    np.testing.assert_allclose(one.x, two.x, rtol=1e-6)
    assert 0 < two.failure_probability <= 1e-9


def test_diagonal_structure_in_matrices_is_recognised():
    n = 301
    terms = pc.Matrices([sp.csr_array(([2.0], ([k], [k])), shape=(n, n)) for k in range(n)])
    problem = pc.Minimize(np.full(n, 2.0), [terms >= laplacian(cycle_edges(n)) / 4])
    assert assert_solved(problem, n * (1 + np.cos(np.pi / n)) / 2).method == "lowrank"


def test_a_stationary_factor_is_proved_without_an_estimate(monkeypatch):
    monkeypatch.delattr("packcover.methods.lowrank._Mixing.lift")
    rng, n = np.random.default_rng(0), 1000
    edges = np.c_[rng.integers(0, n // 2, 10 * n), rng.integers(n // 2, n, 10 * n)]
    problem = pc.Minimize(np.ones(n), [pc.Diagonal(n) >= laplacian(edges) / 4])
    assert (
        assert_solved(problem, len(edges)).iterations == 1
    )  # a bipartite graph's cut has them all
