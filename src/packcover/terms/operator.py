"""What every structure of terms can do.

A term is the Hermitian matrix Mᵢ of one variable. Its price under a dual Y is ⟨Mᵢ, Y⟩, so pricing
is the adjoint of x ↦ M(x) = Σ xᵢMᵢ. A dual is stored as its diagonal, or as a factor V of V·Vᴴ.
"""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg import exact
from ..linalg.arrays import Array, Matrix, Sparse, in_precision, selection, stored
from ..linalg.dense import eigenvalues
from ..linalg.hermitian import Hermitian
from ..linalg.nullspace import ENTRY_NOISE, SHORT_NOISE, support
from ..linalg.outer import Outer, added
from ..linalg.rounding import rounding
from .sources import RowSource

# A pass over dense rows takes CHUNK_ENTRIES entries at a time, which stay in the level-3 cache.
CHUNK_ENTRIES = 500_000
# A factor's price is a square, so its noise is the square of about 100 roundings.
FACTOR_NOISE = 1e-27

Records = tuple[Array, Array, Array, Array]
Rows = tuple[Matrix, Array | None, Array]
"""The `rows` and `places` of an `Outer`, and the variable that each row belongs to."""


@dataclass(frozen=True, eq=False)
class Curvature:
    """Definite Y and W with roots (Y = y_root · y_rootᴴ), for the products Re tr(Mᵢ·Y·Mⱼ·W)."""

    y: Array
    y_root: Array
    w: Array
    w_root: Array

    def in_precision(self, single: bool) -> Curvature:
        parts = self.y, self.y_root, self.w, self.w_root
        return Curvature(*(in_precision(part, single) for part in parts))


class Operator(ABC):
    """The map x ↦ M(x) = Σ xᵢMᵢ from d numbers to Hermitian matrices of side n."""

    structure: str  # in words
    n: int
    d: int
    is_complex: bool
    is_sparse: bool  # whether M(x) is
    is_diagonal: bool = False  # whether M(x) is
    is_streamed: bool = False  # whether the terms lie outside this process's memory
    work: float  # the time of M(x) or of a full pricing, in dense flops
    rank: float = 1.0  # of a typical term
    is_gram: bool = False  # whether the structure itself makes every term semidefinite
    is_graph: bool = False  # whether it makes every term annihilate the constants
    # If the user's terms were symmetrised or clipped: their arrays, and a table E ≥ 0 of shape (n,
    # d) such that term i differs from the stored one by no more than ±diag(E[:, i]).
    stated: dict[str, Any] | None = None
    error_bound: Matrix | None = None

    @abstractmethod
    def matrix(self, x: Array) -> Hermitian:
        """M(x), for x of any sign."""

    @abstractmethod
    def price_diagonal(self, weights: Array) -> Array:
        """Every ⟨Mᵢ, diag(weights)⟩."""

    @abstractmethod
    def price_factor(self, factor: Array) -> Array:
        """Every ⟨Mᵢ, factor · factorᴴ⟩."""

    @abstractmethod
    def price_matrix(self, matrix: Array) -> Array:
        """Every Re tr(Mᵢ · matrix), for any dense matrix."""

    @abstractmethod
    def columns(self, indices: Array, scale: Array | None = None) -> Operator:
        """The terms at ascending `indices`, each multiplied by its `scale`."""

    @abstractmethod
    def congruence(self, basis: Matrix) -> Operator:
        """The terms basisᴴ · Mᵢ · basis."""

    @abstractmethod
    def add_schur(self, out: Array, curvature: Curvature) -> None:
        """Add Re tr(Mᵢ·Y·Mⱼ·W) to `out`, at least on and above its diagonal.

        `out` has the precision of the curvature.
        """

    @abstractmethod
    def schur_work(self, count: int) -> float:
        """The time of `add_schur` on `count` of the terms, in dense flops."""

    @abstractmethod
    def arrays(self) -> dict[str, Matrix | None]:
        """The data that define the terms, by name."""

    @abstractmethod
    def _sum_error(self, x: Array, matrix: Hermitian) -> Array:
        """The bound of `sum_error`, for x ≥ 0."""

    @abstractmethod
    def _price_error(self, dual: Array, prices: Array) -> Array:
        """The bound of `price_error`, for a dual Y ⪰ 0."""

    def sum_error(self, x: Array, matrix: Hermitian) -> Array:
        """r such that the `matrix` computed for x is within ±diag(r) of the exact M(x).

        Rounding errors scale with the moduli of the summands, so the bound for |x| holds for x.
        """
        if x.min(initial=0) < 0:
            x, matrix = abs(x), self.matrix(abs(x))
        return self._sum_error(x, matrix)

    def price_error(self, dual: Array, prices: Array) -> Array:
        """A bound on the rounding error in each of the `prices` computed as ⟨Mᵢ, Y⟩.

        Y is dual·dualᴴ for a matrix, and diag(dual) for a vector of any sign.
        """
        if dual.ndim == 1 and dual.min(initial=0) < 0:
            dual, prices = abs(dual), self.price(abs(dual))
        return self._price_error(dual, prices)

    @cached_property
    def is_short(self) -> bool:
        """Whether the data have so few significant bits that they cannot have been rounded."""
        if self.is_streamed or self.stated is not None:
            return False
        arrays = self.arrays().values()
        return all(exact.is_short(stored(array)) for array in arrays if array is not None)

    @property
    def noise(self) -> float:
        """The ⟨Mᵢ, Y⟩/(tr Mᵢ·tr Y) below which the rounding of the data may explain a price."""
        return FACTOR_NOISE if self.is_gram else SHORT_NOISE if self.is_short else ENTRY_NOISE

    def stated_arrays(self) -> dict[str, Any]:
        """The numbers that the user passed in, under the names that `.npz` files give them."""
        return self.stated or self.arrays()

    @property
    def is_semidefinite(self) -> bool:
        """Whether every term is known to be, exactly and as the user stated it."""
        return self.is_gram and self.error_bound is None

    def row_batches(self) -> Iterator[Rows]:
        """The terms as outer products, some rows at a time."""
        step = CHUNK_ENTRIES // self.n + 1
        for rows, columns, variables, values in self.record_batches():
            codes = variables.astype(np.int64) * self.n + rows
            keys, position = np.unique(codes, return_inverse=True)
            table = sp.csr_array((values, (position, columns)), shape=(len(keys), self.n))
            owners, places = np.divmod(keys, self.n)
            for batch in (slice(start, start + step) for start in range(0, len(keys), step)):
                yield table[batch], places[batch], owners[batch]

    def in_basis(self, x: Array, basis: Array) -> tuple[Array, Array]:
        """basisᴴ · M(x) · basis, with little lost to cancellation, and each entry's error."""
        used = np.flatnonzero(x)
        parts = (
            Outer(rows, places, x[used[owners]]).in_basis(basis)
            for rows, places, owners in self.columns(used).row_batches()
        )
        return added(parts, basis.shape[1])

    def accurate_prices(self, factor: Array) -> tuple[Array, Array]:
        """Every ⟨Mᵢ, factor·factorᴴ⟩ with little lost to cancellation, and each one's error."""
        sums = np.zeros((4, self.d))
        for rows, places, owners in self.row_batches():
            ones = np.ones(len(owners))
            parts = *Outer(rows, places, ones).pairings(factor), ones
            sums += [np.bincount(owners, part, self.d) for part in parts]
        prices, errors, gross, counts = sums
        return prices, errors + rounding(counts) * gross

    def accurate_congruence(self, basis: Array) -> Operator:
        """As `congruence`, with little lost to cancellation even if that takes longer."""
        return self.congruence(basis)

    def reaching(self, basis: Matrix) -> Array:
        """Whether each Mᵢ · basis, as the user stated Mᵢ, may be anything but exactly zero."""
        found = np.zeros(self.d, bool)
        if self.is_graph and isinstance(basis, np.ndarray) and (basis == basis[0]).all():
            return found
        for rows, places, owners in self.row_batches():
            found[owners[Outer(rows, places, np.ones(len(owners))).reaching(basis)]] = True
        return (
            found if self.error_bound is None else found | (support(basis) @ self.error_bound > 0)
        )

    def has_entries(self) -> Array:
        """Whether each term may be anything but exactly zero."""
        return self.reaching(sp.eye_array(self.n, format="csr"))

    def digest(self) -> str:
        """A checksum of the data."""
        digest = hashlib.sha256(f"{self.n} {self.d}".encode())
        for array in self.arrays().values():
            if isinstance(array, np.ndarray):
                digest.update(np.ascontiguousarray(array).data)
            elif array is not None:
                digest.update(array.data.tobytes())
                for part in (array.indices, array.indptr):
                    digest.update(part.astype(np.int64).tobytes())
        return digest.hexdigest()

    def record_batches(self) -> Iterator[Records]:
        """The row, column, variable and value of every entry, some terms at a time."""
        for variable in range(self.d):
            term = self.columns(np.array([variable])).matrix(np.ones(1)).dense()
            rows, columns = np.nonzero(term)
            yield rows, columns, np.full(len(rows), variable), term[rows, columns]

    def stacked(self) -> Array:
        """The terms as one array of shape (d, n, n)."""
        stack = np.zeros((self.d, self.n, self.n), complex if self.is_complex else float)
        for rows, columns, variables, values in self.record_batches():
            stack[variables, rows, columns] = values
        return stack

    def diagonal(self, x: Array) -> Array:
        """The diagonal of M(x)."""
        return self.matrix(x).diagonal()

    def pattern(self) -> Sparse:
        """A matrix that stores every entry that any M(x) has."""
        return self.matrix(np.ones(self.d)).sparse()

    def multiply(self, x: Array, columns: Array) -> Array:
        """M(x) · columns."""
        return self.matrix(x) @ columns

    def price(self, dual: Array) -> Array:
        """Every ⟨Mᵢ, Y⟩, for Y = diag(dual) if `dual` is a vector and dual · dualᴴ otherwise."""
        return self.price_diagonal(dual) if dual.ndim == 1 else self.price_factor(dual)

    def upper_entries(self, basis: Array) -> Array:
        """A row for each term: the upper triangle of basisᴴ · Mᵢ · basis, by rows."""
        return self.congruence(basis).upper_entries(np.eye(basis.shape[1]))

    def norms(self, basis: Array) -> Array:
        """Every λmax(basisᴴ · Mᵢ · basis)."""
        traces = self.price_factor(basis)
        if self.is_rank_one:
            return traces
        whitened, one = self.congruence(basis), np.ones(1)
        terms = (whitened.columns(np.array([i])).matrix(one).dense() for i in range(self.d))
        return np.array([eigenvalues(term)[-1] for term in terms])

    @property
    def is_rank_one(self) -> bool:
        """Whether every term is known to have rank one."""
        return False

    def restricted(self, keep: Array) -> Operator:
        """The principal submatrices on ascending indices."""
        return self if len(keep) == self.n else self.congruence(selection(self.n, keep))

    def shortened(self, factor: Array, limits: Array, x: Array, slack: float) -> Array | None:
        """A factor V close to `factor` with ⟨Mᵢ, V·Vᴴ⟩ ≲ slack·limits[i]; None if there is no way.

        The distance is measured in the diagonal of M(x).
        """
        return None

    @property
    def row_source(self) -> RowSource | None:
        """The source on disk or on a cluster, if term i is just aᵢaᵢᴴ for its row aᵢ."""
        return None

    def simplified(self) -> Operator:
        """The same terms, to rounding, in the structure that is fastest to work with."""
        return self
