"""Proofs that a large sparse matrix is semidefinite, against dense eigenvalues."""

from collections import Counter

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from packcover.linalg import definite
from packcover.linalg.definite import Prover
from packcover.linalg.elimination import Elimination, Orderings
from packcover.linalg.hermitian import Hermitian
from packcover.linalg.nullspace import Entrywise, is_nearly_semidefinite

import lanczos_stress
from instances import laplacian, noise, random_edges
from rational import exact, is_semidefinite
from traps import N, traps


@pytest.mark.parametrize("name", traps())
@pytest.mark.parametrize("margin", [1e-4, -1e-4, -1e-9])
def test_prover_tells_the_sign_of_the_least_eigenvalue(name, margin, route):
    matrix = sp.csr_array(traps()[name])
    scale = matrix.diagonal().real
    least = scipy.linalg.eigvalsh(matrix.toarray(), np.diag(scale))[0]
    shifted = Hermitian(matrix) + Hermitian((margin - least) * scale)
    assert Prover().is_semidefinite(shifted, scale) == (margin > 0)


@pytest.mark.parametrize(("level", "holds"), [(0.999, True), (1.001, False), (5.0, False)])
def test_prover_on_a_graph_ignores_the_constants(level, holds, route):
    graph = laplacian(random_edges(np.random.default_rng(1), N, 2 * N))
    t = level * np.linalg.eigvalsh(graph.toarray())[1]
    slack = Hermitian(graph) + Hermitian(np.full(N, -t), np.ones(N), t / N)
    assert (
        Prover().is_semidefinite(slack, graph.diagonal() + t, np.arange(1, N), np.ones((N, 1)))
        == holds
    )


@pytest.mark.parametrize(
    ("margin", "share"), [(1e-2, 50.0), (-1e-2, 50.0), (1e-9, 0.005), (-1e-9, 0.005)]
)
def test_lanczos_gets_a_try_before_a_dense_factorisation(margin, share, monkeypatch):
    monkeypatch.setattr(Orderings, "plan", lambda *_: None)
    monkeypatch.setattr(definite, "TRIAL_SIDE", 0)
    monkeypatch.setattr(definite, "TRIAL_SHARE", share)
    factorised, cholesky = [], definite.cholesky
    monkeypatch.setattr(
        definite, "cholesky", lambda *a, **k: factorised.append(1) or cholesky(*a, **k)
    )
    matrix = laplacian(random_edges(np.random.default_rng(0), N, 4 * N))  # its least level is 0
    shifted = Hermitian(matrix) + Hermitian(margin * matrix.diagonal())
    assert Prover().is_semidefinite(shifted, matrix.diagonal(), expected=1e-9) == (margin > 0)
    assert bool(factorised) == (abs(margin) < 1e-3)


def prover_by(means):
    prover = Prover()
    prover.plan = lambda matrix, _: Elimination(matrix.sparse()) if means == "sparse" else means
    return prover


MEANS = pytest.mark.parametrize("means", ["dense", "sparse", "lanczos"])


@MEANS
@pytest.mark.parametrize("weight", [-1.0, -1e-3, 0.0, 1e-3, 5.0])
@pytest.mark.parametrize("is_complex", [False, True])
def test_any_rank_one_part_counts(means, weight, is_complex):
    rng, n = np.random.default_rng(0), 120
    sparse, spike = laplacian(random_edges(rng, n, 2 * n)), 1 + noise(rng, n, is_complex)
    for keep in (np.arange(n), np.arange(3, n)):
        whole = Hermitian(sparse, spike, weight).restricted(keep).dense()
        least = np.linalg.eigvalsh(whole)[0]
        for margin in (1e-4, -1e-7):
            matrix = Hermitian(sparse, spike, weight) + Hermitian(np.full(n, margin - least))
            proved = prover_by(means).is_semidefinite(matrix, np.ones(n), keep, expected=1e-7)
            assert proved == (margin > 0)


@pytest.mark.parametrize("must_factorise", [False, True])
def test_a_sparse_matrix_less_the_ones_is_indefinite(must_factorise):
    matrix = Hermitian(sp.eye_array(600, format="csr"), np.ones(600), -1.0)  # 1 − 600 is least
    assert not Prover(must_factorise=must_factorise).is_semidefinite(matrix, np.ones(600))


@MEANS
def test_false_hints_prove_nothing(means):
    n, prover = 60, prover_by(means)
    graph, ones = laplacian(random_edges(np.random.default_rng(0), n, 8 * n)), np.ones(n)
    shifted = Hermitian(graph) + Hermitian(-0.9 * ones)  # the constants are no null vector
    assert np.linalg.eigvalsh(shifted.dense()[1:, 1:])[0] < 0
    assert not prover.is_semidefinite(shifted, graph.diagonal(), np.arange(1, n), ones[:, None])
    one_negative = Hermitian(graph) + Hermitian(np.r_[-100.0, ones[1:]])
    assert not prover.is_semidefinite(one_negative, np.r_[0.0, ones[1:]])


def test_single_precision_and_a_cancelling_rank_one_part_prove_nothing_false():
    rng = np.random.default_rng(0)
    for _ in range(40):
        root, spike = rng.standard_normal((6, 5)), 1e4 * rng.standard_normal(6)
        single = (root @ root.T).astype(np.float32)
        if not is_semidefinite(exact(single.astype(float))):
            assert not Prover().is_semidefinite(Hermitian(single), single.diagonal())
        data = root @ root.T + np.outer(spike, spike) + 1e-9 * np.eye(6)
        if not is_semidefinite(exact(data) - np.outer(exact(spike), exact(spike))):
            assert not Prover().is_semidefinite(Hermitian(data, spike, -1.0), np.ones(6))


@pytest.mark.parametrize("other", [np.ones(3), np.arange(3.0), 1j * np.arange(3.0)])
def test_a_sum_keeps_both_rank_one_parts(other):
    first, second = Hermitian(np.ones(3), np.ones(3), -2.0), Hermitian(np.ones(3), other, 5.0)
    expected = 2 * np.eye(3) - 2 + 5 * np.outer(other, other.conj())
    assert np.array_equal((first + second).dense(), expected)


def test_only_the_centring_matrix_annihilates_the_constants():
    ones = np.ones(7)
    centring = Hermitian(0.3 * ones, ones, -0.3 / 7)
    assert Entrywise(centring * 1.7).annihilates(ones[:, None])
    assert not Entrywise(centring.restricted(np.arange(6))).annihilates(ones[:6, None])
    assert not Entrywise(Hermitian(0 * ones, ones, 1.0)).annihilates(ones[:, None])
    assert not is_nearly_semidefinite(Hermitian(0 * ones, ones, -1.0), Prover())


def test_lanczos_proves_no_planted_indefinite_matrix():
    assert Counter(map(lanczos_stress.run, range(90))) == {"refuted": 60, "proved": 30}
