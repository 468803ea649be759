"""Sparse matrices with a planted least eigenvalue, for both proofs that rest on Lanczos.

python tests/support/lanczos_stress.py 3000 [FIRST_SEED]

Each case is shifted so that its least eigenvalue, known from LAPACK, is just above or just below
zero. A proof of an indefinite one is a false statement. A definite one that is not proved is a
miss.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import seeds

from packcover.checker import inertia
from packcover.linalg.definite import Chance, Prover
from packcover.linalg.hermitian import Hermitian

from instances import laplacian, noise, random_edges


def _graph(rng, n):
    return laplacian(random_edges(rng, n, int(rng.choice([1, 3, 10])) * n))


def _path(rng, n):
    return laplacian(np.c_[np.arange(1, n), np.arange(n - 1)])


def _signed(rng, n):
    half = sp.random_array((n, n), density=4 / n, rng=rng, data_sampler=rng.standard_normal)
    return half + half.T + 8 * sp.eye_array(n)


def _localised(rng, n):
    """The least eigenvector lies on two coordinates, far from the rest of the spectrum."""
    return sp.block_diag([_graph(rng, n - 2) + 2 * sp.eye_array(n - 2), [[1, 0.97], [0.97, 1]]])


def _cluster(rng, n):
    """Half of the eigenvalues lie within about 1e-7·n of the least."""
    return sp.block_diag([np.eye(2) + c * np.eye(2)[::-1] for c in 0.9 + 1e-7 * np.arange(n // 2)])


FAMILIES = _graph, _path, _signed, _localised, _cluster


def planted(rng, margin):
    """A matrix, the sizes of its diagonal, and null vectors or None.

    Relative to those sizes, and apart from the null vectors, its least eigenvalue is `margin`.
    """
    n = 2 * int(rng.integers(20, 130))
    if rng.random() < 0.2:  # L − t·(I − 11ᵀ/n), which annihilates the constants
        graph = _graph(rng, n)
        sizes = np.full(n, graph.diagonal().max())
        level = np.linalg.eigvalsh(graph.toarray())[1] - margin * sizes[0]
        centring = Hermitian(np.ones(n), np.ones(n), -1 / n)
        return Hermitian(sp.csr_array(graph)) + centring * -level, sizes, np.ones((n, 1))
    is_complex = rng.random() < 0.25
    units = 10.0 ** (rng.choice([0, 6]) * rng.uniform(-1, 1, n))
    units = units * np.exp(2j * np.pi * rng.random(n)) if is_complex else units
    turn = sp.diags_array(units)
    matrix = Hermitian(sp.csr_array(turn @ rng.choice(FAMILIES)(rng, n) @ turn.conj()))
    sizes = abs(matrix.diagonal())
    if rng.random() < 0.5:
        spike = units * (np.ones(n) if rng.random() < 0.5 else noise(rng, n, is_complex))
        matrix = Hermitian(matrix.data, spike, rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 1) / n)
    least = scipy.linalg.eigvalsh(matrix.dense() / np.sqrt(np.outer(sizes, sizes)))[0]
    return matrix + Hermitian((margin - least) * sizes), (1 + abs(least)) * sizes, None


def run(seed):
    """The outcome: proved, missed or refuted. A false proof is an error."""
    rng = np.random.default_rng(seed)
    margin = 10 ** rng.uniform(-6, -2) if seed % 3 == 0 else -(10 ** rng.uniform(-12, -2))
    matrix, sizes, kernel = planted(rng, margin)
    prover = Prover(chance=Chance(rng))
    prover.plan = lambda *_: "lanczos"
    keep = np.arange(kernel is not None, matrix.n)
    verdicts = [prover.is_semidefinite(matrix, sizes, keep, kernel, expected=1e-7)]
    assert prover.chance.checks == 1, "Lanczos was not reached"
    if matrix.spike is None:
        verdicts.append(inertia.by_lanczos(matrix.data, 0 * sizes, sizes, np.zeros((matrix.n, 0))))
    assert margin > 0 or not any(verdicts), f"the eigenvalue {margin:g} was missed: {verdicts}"
    return "refuted" if margin < 0 else "proved" if all(verdicts) else "missed"


if __name__ == "__main__":
    seeds.main(run)
