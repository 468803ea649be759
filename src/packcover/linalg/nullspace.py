"""The null space of a positive semidefinite matrix, whatever the units of its coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from . import exact, lanczos
from .arrays import EPSILON, Array, Matrix, adjoint, densified, longest_row, selection, stored
from .definite import DENSE_SIDE, LARGEST_DENSE_SIDE, Prover
from .dense import add_to_diagonal, cholesky, eigenpairs, matmul
from .hermitian import Hermitian
from .outer import Outer, in_basis, whitening
from .rounding import dominating, rounding

# Rounding each entry of a matrix moves its eigenvalues by less than ENTRY_NOISE·λmax.
ENTRY_NOISE = 8 * EPSILON
# If the entries were never rounded, eigenvalues count down to SHORT_NOISE·λmax, the limit of the
# accurate products.
SHORT_NOISE = 1e-21
# A matrix is indefinite if λmin < −NEGATIVE_LEVEL·λmax. A singular one that was computed, or
# printed with twelve digits, stays above that.
NEGATIVE_LEVEL = 1e-11
# A nearly singular matrix is studied in a better basis if n ≤ ACCURATE_SIDE, and in integers if n ≤
# INTEGER_SIDE.
ACCURATE_SIDE, INTEGER_SIDE = 1000, 40
# A matrix too large to factorise gets SCREENING_STEPS Lanczos steps, to expose a plainly negative
# λ.
SCREENING_STEPS = 100


class IndefiniteError(ValueError):
    """The matrix has a negative eigenvalue."""


class Source(Protocol):
    """The data that a matrix was computed from, which know it better than its entries do."""

    @property
    def noise(self) -> float:
        """The λ/λmax below which the rounding of the data leaves the rank undecided."""

    def in_basis(self, basis: Array) -> Array:
        """basisᴴ · matrix · basis."""

    def row_sums(self) -> Array:
        """matrix·1."""

    def annihilates(self, basis: Matrix) -> bool:
        """Whether matrix·basis is known to be exactly zero."""

    def row_batches(self) -> list[Matrix] | None:
        """Rows whose common null space is the matrix's, unless they are too many."""


@dataclass(frozen=True, eq=False)
class Entrywise:
    """A `Source` that is a matrix's own entries. The true data are within ±diag(error_bound)."""

    matrix: Hermitian
    error_bound: Array | None = None

    @property
    def noise(self) -> float:
        is_short = self.error_bound is None and exact.is_short(stored(self.matrix.data))
        return SHORT_NOISE if is_short else ENTRY_NOISE

    def parts(self, weight: float = 1.0) -> list[Outer]:
        """weight·matrix as sums of outer products: its rows, and any rank-one part."""
        matrix, n = self.matrix, self.matrix.n
        rows = matrix.data if matrix.is_dense else matrix.sparse()
        parts = [Outer(rows, np.arange(n), np.full(n, weight))]
        if matrix.spike is not None:
            parts.append(Outer(matrix.spike.conj()[None], None, np.full(1, weight * matrix.weight)))
        return parts

    def in_basis(self, basis: Array) -> Array:
        return in_basis(self.parts(), basis)[0]

    def row_sums(self) -> Array:
        return self.matrix @ np.ones(self.matrix.n)

    def annihilates(self, basis: Matrix) -> bool:
        if self.error_bound is not None and self.error_bound[support(basis)].any():
            return False
        if self.matrix.is_centring:
            return basis.shape[1] == 1 and len(set(densified(basis).ravel().tolist())) == 1
        return not any(part.reaching(basis).any() for part in self.parts())

    def row_batches(self) -> list[Matrix] | None:
        is_rounded = self.matrix.spike is not None  # by forming the sum
        return None if self.error_bound is not None or is_rounded else [self.matrix.dense()]


@dataclass(frozen=True, eq=False)
class NullSpace:
    """A basis of a null space, or None if that is {0}, and coordinates that span a complement."""

    basis: Matrix | None
    keep: Array
    # The same space in numbers that the data annihilate exactly, if there are such.
    exact: Matrix | None = None
    # Otherwise, a unit null vector of the true data is within error·u of the basis, for ‖u‖ ≤ 1.
    error: Array | None = None
    # How far below zero the least eigenvalue is, once the diagonal is 1.
    deficit: float = 0.0
    # Whether the matrix is well conditioned on `keep`.
    is_clear: bool = True


def support(basis: Matrix) -> Array:
    """Whether each row has an entry that is not zero."""
    return np.asarray((basis != 0).sum(axis=1)).ravel() > 0


def complement(basis: Array, scale: Array) -> Array:
    """Coordinates that span a well-conditioned complement of `basis`, in the metric `scale`."""
    pivots = scipy.linalg.qr(adjoint(basis * np.sqrt(scale)[:, None]), mode="r", pivoting=True)[1]
    return np.sort(pivots[basis.shape[1] :])


def null_space(
    matrix: Hermitian, prover: Prover, source: Source | None = None, clear: float = 1e-11
) -> NullSpace:
    """The null space: zero rows, graph components, and whatever else vanishes to rounding.

    `source` has the data that the matrix was computed from. The result `is_clear` if λmin > `clear`
    once the diagonal is 1. A matrix too large for an eigendecomposition has only its zero rows and
    components found; any other null vector can stall a solve, but makes no bound wrong. A matrix
    that is its own source raises `IndefiniteError` if it has a negative eigenvalue.
    """
    n, diagonal, source = matrix.n, matrix.diagonal(), source or Entrywise(matrix)
    empty = diagonal <= 0
    if empty.any() and isinstance(source, Entrywise):
        moduli = matrix.moduli() @ np.ones(n)
        sizes = diagonal[~empty] if not (matrix.is_diagonal or empty.all()) else np.zeros(1)
        if moduli[empty].max() > NEGATIVE_LEVEL * sizes.min() + n * ENTRY_NOISE * sizes.max():
            raise IndefiniteError
    live = np.flatnonzero(~empty)
    found = NullSpace(None, live)
    if len(live) and not matrix.is_diagonal:
        inner = _Positive(matrix.restricted(live), source, n, live)
        found = _of_graph(inner, clear) or _numerical(inner, prover, clear)
    if not empty.any():
        return found
    basis = units = selection(n, np.flatnonzero(empty))
    known: Matrix | None = units if source.annihilates(units) else None
    if found.basis is not None:
        basis = sp.hstack([units, sp.csr_array(found.basis)], format="csr")
        if known is None or found.exact is None:
            known = None
        elif found.exact.dtype == object:
            known = np.hstack([units.toarray().astype(int).astype(object), found.exact])
        else:
            known = basis
    return replace(found, basis=basis, exact=known)


@dataclass(frozen=True, eq=False)
class _Positive:
    """A matrix on the coordinates `live`, out of n, on which its diagonal is positive."""

    matrix: Hermitian
    source: Source
    n: int
    live: Array

    def padded(self, basis: Matrix) -> Matrix:
        """Vectors on the live coordinates, with zeros on the others."""
        if len(self.live) == self.n:
            return basis
        if not isinstance(basis, np.ndarray):
            return selection(self.n, self.live) @ basis
        whole = np.zeros((self.n, basis.shape[1]), basis.dtype)
        whole[self.live] = basis
        return whole

    def in_basis(self, basis: Array) -> Array:
        """basisᴴ·matrix·basis, from the source."""
        return self.source.in_basis(self.padded(basis))


def _of_graph(inner: _Positive, clear: float) -> NullSpace | None:
    """The null space of a graph's Laplacian plus a diagonal ≥ 0; None for any other matrix.

    It is spanned by the indicators of the components on which that diagonal is zero. None is also
    returned where the diagonal is so small that eigenvalues should decide.
    """
    matrix, source = inner.matrix, inner.source
    if matrix.is_complex or matrix.spike is not None:
        return None
    if np.count_nonzero(stored(matrix.data) > 0) > matrix.n:
        return None
    excess = source.row_sums()[inner.live].real / matrix.diagonal()
    noise = rounding(longest_row(matrix.data))
    if excess.min() < -noise:
        return None
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(sp.csr_array(matrix.data != 0), directed=False)
    excess_sums = np.bincount(labels, np.where(excess > noise, excess, 0.0), count)
    if matrix.n <= ACCURATE_SIDE and ((excess_sums > 0) & (excess_sums < clear * matrix.n)).any():
        return None
    floating = np.flatnonzero(excess_sums == 0)
    if len(floating) == 0:
        return NullSpace(None, inner.live)
    if count == 1:
        basis, grounds = np.ones((matrix.n, 1)), np.array([matrix.diagonal().argmax()])
    else:
        by_weight = np.argsort(-matrix.diagonal(), kind="stable")
        grounds = by_weight[np.unique(labels[by_weight], return_index=True)[1]][floating]
        basis = sp.csr_array(selection(count, labels).T)[:, floating]
    basis = inner.padded(basis)
    is_exact = source.annihilates(basis)
    if not is_exact and source.noise < ENTRY_NOISE and matrix.n <= ACCURATE_SIDE:
        return None  # unrounded data allow a finer test than these sums
    # Grounding each at its heaviest node leaves the best-conditioned remainder.
    return NullSpace(basis, np.delete(inner.live, grounds), basis if is_exact else None)


def exceeds(matrix: Hermitian, level: float, prover: Prover) -> bool:
    """Whether matrix ≻ level·diag(matrix), which is λmin > level once the diagonal is 1."""
    diagonal = matrix.diagonal()
    if matrix.is_dense or matrix.n <= DENSE_SIDE:
        shifted = add_to_diagonal(matrix.dense(copy=True), -level * diagonal)
        return cholesky(shifted, overwrite=True) is not None
    expected = 1e-6 if matrix.n > LARGEST_DENSE_SIDE else 1e-16  # the second always factorises
    lowered = matrix + Hermitian(-level * diagonal)
    return prover.is_semidefinite(lowered, diagonal, expected=expected)


def is_nearly_semidefinite(matrix: Hermitian, prover: Prover) -> bool:
    """Whether matrix ⪰ 0 up to the rounding of its entries, in the units of its diagonal."""
    live = matrix.diagonal() > 0
    row_sums = matrix.moduli() @ np.ones(matrix.n) if matrix.n > 1 else matrix.diagonal()
    if row_sums[~live].any():
        return False
    inner = matrix.restricted(np.flatnonzero(live))
    level = -min(rounding(inner.n) * inner.n, NEGATIVE_LEVEL)
    return not live.any() or exceeds(inner, level, prover)


def _numerical(inner: _Positive, prover: Prover, clear: float) -> NullSpace:
    """The null space of a general matrix: none if a shifted factorisation succeeds.

    Otherwise eigenvalues decide, unless the matrix is too large, when only its sign is screened.
    """
    matrix, whole = inner.matrix, NullSpace(None, inner.live)
    n, is_stated = matrix.n, isinstance(inner.source, Entrywise)
    if n > LARGEST_DENSE_SIDE and prover.plan(matrix, 1e-6) == "lanczos":
        start = lanczos.gaussian(np.random.default_rng(0), n, matrix.is_complex)
        root = matrix.diagonal() ** -0.5
        entries = lanczos.steps(lambda v: root * (matrix @ (root * v)), start)
        if is_stated and lanczos.ritz_range(entries, SCREENING_STEPS)[0] < -NEGATIVE_LEVEL:
            raise IndefiniteError
        return whole
    if exceeds(matrix, clear if n <= ACCURATE_SIDE else NEGATIVE_LEVEL, prover):
        return whole
    if n > LARGEST_DENSE_SIDE and not matrix.is_dense:
        if is_stated and not exceeds(matrix, -NEGATIVE_LEVEL, prover):
            raise IndefiniteError
        return whole
    return _by_eigenvalues(inner, is_stated)


def _by_eigenvalues(inner: _Positive, is_stated: bool) -> NullSpace:
    """The null space, from the eigenvalues λ/(λ + noise) against matrix + noise·diagonal.

    A direction is null if that share is below ½. If elimination in integers finds the same
    dimension, its exact basis is taken. A matrix that `is_stated` by the user is refused if it is
    indefinite.
    """
    dense, diagonal = inner.matrix.dense(), inner.matrix.diagonal()
    largest = float((dominating(abs(dense), diagonal) / diagonal).max())
    if len(diagonal) <= ACCURATE_SIDE:
        noise = inner.source.noise * largest
        white = whitening(dense, inner.in_basis, noise)
        shares, turn = eigenpairs(inner.in_basis(white))
        vectors = matmul(white, turn)
    else:  # one eigendecomposition must do, and its own rounding is then the noise
        noise, root = 8 * ENTRY_NOISE * largest, np.sqrt(diagonal)
        values, turn = eigenpairs(dense / root / root[:, None])
        shares, lengths = values / (abs(values) + noise), np.sqrt(abs(values) + noise)
        vectors = turn / lengths / root[:, None]
    null = shares < 0.5
    levels = shares / (diagonal @ abs(vectors) ** 2)
    if is_stated and levels.min() < -NEGATIVE_LEVEL * largest:
        raise IndefiniteError
    if not null.any():
        return NullSpace(None, inner.live, is_clear=False)
    batches = inner.source.row_batches() if inner.n <= INTEGER_SIDE else None
    if batches is not None:
        integers, pivots = exact.kernel((rows[:, inner.live] for rows in batches), diagonal)
        if integers.shape[1] == null.sum():
            known = inner.padded(integers)
            return NullSpace(exact.as_floats(known), inner.live[pivots], known, is_clear=False)
    root = np.sqrt(diagonal)[:, None]
    basis = np.linalg.qr(vectors[:, null] * root)[0] / root
    deficit = max(-float(levels.min()), 0.0)
    error = inner.padded(vectors[:, ~null] * np.sqrt(noise + deficit))
    keep = inner.live[complement(basis, diagonal)]
    return NullSpace(inner.padded(basis), keep, None, error, deficit, is_clear=False)
