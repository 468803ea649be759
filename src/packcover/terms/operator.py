"""What every structure of terms can do."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array, Matrix, Sparse, in_precision, rounding, selection, squared_rows
from ..linalg.dense import eigenvalues
from ..linalg.hermitian import Hermitian

Records = tuple[Array, Array, Array, Array]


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
    is_streamed: bool = False  # whether the terms lie outside this process's memory
    work: float  # the time of M(x) or of a full pricing, in dense flops
    rank: float = 1.0  # of a typical term
    # A price this small, relative to the sizes of its term and its dual, is rounding.
    noise: float = 1e-13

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
    def stacked(self) -> Array:
        """The terms as one array of shape (d, n, n)."""

    @abstractmethod
    def arrays(self) -> dict[str, Matrix | None]:
        """The data that define the terms, by name."""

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

    def price_error(self, dual: Array, prices: Array) -> Array:
        """How far rounding may have moved each of `prices`."""
        gross = prices if dual.ndim == 1 else self.price_diagonal(squared_rows(dual))
        return rounding(self.n) * np.abs(gross)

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
        return False

    def restricted(self, keep: Array) -> Operator:
        """The principal submatrices on ascending indices."""
        return self if len(keep) == self.n else self.congruence(selection(self.n, keep))

    def single(self) -> Operator:
        """The terms in single precision, if that is faster. Results are still double."""
        return self

    def simplified(self) -> Operator:
        """The same terms, to rounding, in the structure that is fastest to work with."""
        return self
