"""The null space of a positive semidefinite matrix, whatever the units of its coordinates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from . import lanczos
from .arrays import EPSILON, Array, Matrix, adjoint, has_few_cells, rescaled, selection
from .definite import DENSE_SIDE, LARGEST_DENSE_SIDE, Prover
from .dense import eigenpairs, matmul
from .hermitian import Hermitian

# With a unit diagonal, an eigenvalue this far below the largest is rounding.
NULL_LEVEL = 64 * EPSILON
# A singular matrix that was computed, or printed with twelve digits, is this far from semidefinite.
NEGATIVE_LEVEL = 1e-11
# Enough Lanczos steps to expose a plainly negative eigenvalue of a matrix too large to factorise.
SCREENING_STEPS = 100


class IndefiniteError(ValueError):
    """The matrix has a negative eigenvalue."""


@dataclass(frozen=True, eq=False)
class NullSpace:
    """A basis (None if it is empty), and ascending coordinates that span a complement."""

    basis: Matrix | None
    keep: Array


def complement(basis: Array, scale: Array) -> Array:
    """Coordinates that span a well-conditioned complement of `basis`, in the metric `scale`."""
    pivots = scipy.linalg.qr(adjoint(basis * np.sqrt(scale)[:, None]), mode="r", pivoting=True)[1]
    return np.sort(pivots[basis.shape[1] :])


def null_space(
    matrix: Hermitian, prover: Prover, multiply: Callable[[Array], Array] | None = None
) -> NullSpace:
    """Exact for zero rows and graphs, numerical otherwise.

    `multiply` applies the matrix more accurately than its entries can, and refines the basis.
    A matrix too large for a dense eigendecomposition has only its exact null space found; the
    rest can stall a solve, but makes no bound wrong.
    """
    n, diagonal = matrix.n, matrix.diagonal()
    empty = diagonal <= 0
    if empty.any():
        moduli = Hermitian(abs(matrix.data)) @ np.ones(n)
        allowed = 0.0 if matrix.is_diagonal else NEGATIVE_LEVEL * max(diagonal.max(), 0)
        if moduli[empty].max() > allowed:
            raise IndefiniteError
    live = np.flatnonzero(~empty)
    inner = matrix.restricted(live)
    found = NullSpace(None, np.arange(len(live)))
    if len(live) and not matrix.is_diagonal:
        if multiply is not None and empty.any():
            multiply = _restricted(multiply, n, live)
        found = _of_graph(inner) or _numerical(inner, prover, multiply)
    if not empty.any():
        return found
    basis = selection(n, np.flatnonzero(empty))
    if found.basis is not None:
        basis = sp.hstack([basis, selection(n, live) @ sp.csr_array(found.basis)], format="csr")
    return NullSpace(basis, live[found.keep])


def _restricted(
    multiply: Callable[[Array], Array], n: int, live: Array
) -> Callable[[Array], Array]:
    return lambda columns: multiply(selection(n, live) @ columns)[live]


def _of_graph(matrix: Hermitian) -> NullSpace | None:
    """A Laplacian plus a nonnegative diagonal is singular on the components that have none."""
    if matrix.is_complex or matrix.spike is not None:
        return None
    entries = matrix.data if isinstance(matrix.data, np.ndarray) else matrix.data.data
    if np.count_nonzero(entries > 0) > matrix.n:
        return None
    excess = (matrix @ np.ones(matrix.n)) / matrix.diagonal()
    if excess.min() < -NULL_LEVEL:
        return None
    labels = _components(matrix.data)
    count = int(labels.max()) + 1
    floating = np.flatnonzero(np.bincount(labels, excess > NULL_LEVEL, count) == 0)
    if len(floating) == 0:
        return NullSpace(None, np.arange(matrix.n))
    if count == 1:
        basis, grounds = np.ones((matrix.n, 1)), np.array([matrix.diagonal().argmax()])
    else:
        by_weight = np.argsort(-matrix.diagonal(), kind="stable")
        grounds = by_weight[np.unique(labels[by_weight], return_index=True)[1]][floating]
        basis = sp.csr_array(selection(count, labels).T)[:, floating]
    # Grounding each at its heaviest node leaves the best-conditioned remainder.
    return NullSpace(basis, np.delete(np.arange(matrix.n), grounds))


def _components(matrix: Matrix) -> Array:
    """The number of each node's component, for a matrix with no zero on its diagonal."""
    links, n = matrix != 0, matrix.shape[0]
    if isinstance(links, np.ndarray) and has_few_cells(n, n):
        walks = 1.0 * links
        for _ in range(n.bit_length()):
            walks = np.sign(walks @ walks)
        if walks.all():
            return np.zeros(n, int)
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(sp.csr_array(links), False)[1])


def _numerical(
    matrix: Hermitian, prover: Prover, multiply: Callable[[Array], Array] | None
) -> NullSpace:
    n, diagonal = matrix.n, matrix.diagonal()
    whole, root = NullSpace(None, np.arange(n)), diagonal**-0.5
    if n > LARGEST_DENSE_SIDE and prover.plan(matrix, 1e-6) == "lanczos":
        start = lanczos.gaussian(np.random.default_rng(0), n, matrix.is_complex)
        entries = lanczos.steps(lambda v: root * (matrix @ (root * v)), start)
        if lanczos.ritz_range(entries, SCREENING_STEPS)[0] < -NEGATIVE_LEVEL:
            raise IndefiniteError
        return whole
    expected = 1e-6 if n > LARGEST_DENSE_SIDE else 1e-16  # the second always factorises
    # Screening at a level above the null level leaves no null vector unseen.
    screen = Hermitian(-NULL_LEVEL * min(n, DENSE_SIDE) * diagonal)
    if prover.is_semidefinite(matrix + screen, diagonal, expected=expected):
        return whole
    if n > LARGEST_DENSE_SIDE and not matrix.is_dense:
        lifted = matrix + Hermitian(NEGATIVE_LEVEL * diagonal)
        if not prover.is_semidefinite(lifted, diagonal, expected=expected):
            raise IndefiniteError
        return whole
    values, vectors = eigenpairs(rescaled(matrix.dense(), root, root))
    if multiply is None and values[0] < -NEGATIVE_LEVEL * values[-1]:
        raise IndefiniteError
    null = values <= NULL_LEVEL * values[-1]
    if not null.any():
        return whole
    vectors = vectors * root[:, None]
    basis, rest = vectors[:, null], vectors[:, ~null]
    if multiply is not None:
        leak = matmul(adjoint(rest), multiply(basis))
        basis = basis - matmul(rest, leak / values[~null, None])
    return NullSpace(basis, complement(basis, diagonal))
