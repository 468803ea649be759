"""One type for a Hermitian matrix, however it is stored."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..runtime import memory
from ..runtime.threads import in_ranges
from .arrays import (
    EPSILON,
    Array,
    Matrix,
    Sparse,
    adjoint,
    aligned,
    densified,
    entry_rows,
    in_precision,
    is_sparse,
    row_products,
    squared_rows,
    stored,
)
from .dense import add_outer, add_to_diagonal, matmul

# For n > LANES_SIDE, a sparse product with columns that fill whole cache lines uses a compiled
# kernel.
LANES_SIDE = 1000


@dataclass(frozen=True, eq=False)
class Hermitian:
    """The matrix data + weight·spike·spikeᴴ, where `data` is a diagonal (1-D), dense or CSR.

    The rank-one part, whose vector is `spike`, lets a graph's identity I − 11ᵀ/n stay sparse.
    """

    data: Matrix
    spike: Array | None = None
    weight: float = 0.0

    @property
    def n(self) -> int:
        return int(self.data.shape[0])

    @property
    def is_diagonal(self) -> bool:
        return bool(self.data.ndim == 1 and self.spike is None)

    @property
    def is_dense(self) -> bool:
        return bool(self.data.ndim == 2 and not is_sparse(self.data))

    @property
    def is_complex(self) -> bool:
        has_complex_spike = self.spike is not None and self.spike.dtype.kind == "c"
        return bool(self.data.dtype.kind == "c" or has_complex_spike)

    def diagonal(self) -> Array:
        """The real diagonal, with that of the rank-one part."""
        values: Array = self._sparse_diagonal.copy() if is_sparse(self.data) else self.data
        values = (values if values.ndim == 1 else values.diagonal()).real
        return values if self.spike is None else values + self.weight * abs(self.spike) ** 2

    @cached_property
    def _sparse_diagonal(self) -> Array:
        return np.asarray(self.data.diagonal())

    def in_precision(self, single: bool) -> Hermitian:
        """The matrix rounded to single precision if `single`, and otherwise as it is."""
        return self._rounded if single else self

    @cached_property
    def _rounded(self) -> Hermitian:
        spike = None if self.spike is None else in_precision(self.spike, True)
        return Hermitian(in_precision(self.data, True), spike, float(self.weight))

    def in_double(self) -> Hermitian:
        """The same matrix with its arrays in double precision, which the proofs' margins assume."""
        data = in_precision(self.data, False)
        spike = None if self.spike is None else in_precision(self.spike, False)
        is_same = data is self.data and spike is self.spike
        return self if is_same else Hermitian(data, spike, self.weight)

    def moduli(self) -> Hermitian:
        """|data| + |weight|·|spike|·|spike|ᵀ, which bounds the modulus of every entry."""
        spike = None if self.spike is None else abs(self.spike)
        return Hermitian(abs(self.data), spike, abs(self.weight))

    @property
    def is_centring(self) -> bool:
        """Whether it stands for t·(I − 11ᵀ/n), in which the weight −t/n has been rounded."""
        if self.spike is None or self.data.ndim == 2 or (self.spike != 1).any():
            return False
        return bool((abs(self.data + self.n * self.weight) <= 4 * EPSILON * abs(self.data)).all())

    def dense(self, copy: bool = False) -> Array:
        """As an array, which may be `data` itself unless it must be a `copy`."""
        if not self.is_dense:
            memory.require(24.0 * self.n**2, f"a dense matrix of side {self.n}")
        matrix = np.diag(self.data) if self.data.ndim == 1 else densified(self.data)
        if matrix is self.data and (copy or self.spike is not None):
            matrix = matrix.copy()
        if self.spike is not None:
            matrix = add_outer(matrix, self.weight * self.spike, self.spike.conj())
        return matrix

    def sparse(self) -> Sparse:
        """`data` in CSR form, without the rank-one part."""
        if self.data.ndim == 1:
            index = np.arange(self.n + 1, dtype=np.int32)
            return sp.csr_array((self.data, index[:-1], index), shape=(self.n, self.n))
        return sp.csr_array(self.data) if isinstance(self.data, np.ndarray) else self.data.tocsr()

    def __matmul__(self, columns: Array) -> Array:
        if self._suits_lanes(columns):
            return self._in_lanes(np.ascontiguousarray(columns))
        result: Array
        result = (self.data * columns.T).T if self.data.ndim == 1 else matmul(self.data, columns)
        if self.spike is not None:
            along = self.weight * (self.spike.conj() @ columns)
            result = add_outer(result, self.spike, along)
        return result

    def _suits_lanes(self, columns: Array) -> bool:
        """Whether the product with these columns should use the kernel for whole cache lines."""
        is_alike = columns.dtype == self.data.dtype and not (self.is_dense or self.is_complex)
        return is_alike and len(columns) > LANES_SIDE and columns[0].nbytes % 64 == 0

    @cached_property
    def _packed(self) -> tuple[tuple[Array, Array, Array], Array]:
        from ..kernels import csr

        spike = np.zeros(self.n) if self.spike is None else self.spike
        return csr.unpack(self.sparse()), spike.astype(self.data.dtype)

    def _in_lanes(self, columns: Array) -> Array:
        """self @ columns by the compiled kernel, with the rows shared among the threads."""
        from ..kernels import thin

        (matrix, spike), out = self._packed, aligned(columns.shape, columns.dtype, False)
        along = spike.dtype.type(self.weight) * (spike @ columns if self.weight else columns[0])
        work = len(matrix[1]) * columns[0].nbytes // 64
        in_ranges(thin.product, (matrix, spike, along, columns, out), range(self.n), work)
        return out

    def __mul__(self, scalar: float) -> Hermitian:
        if scalar == 1:
            return self
        return Hermitian(self.data * scalar, self.spike, self.weight * scalar)

    def __add__(self, other: Hermitian) -> Hermitian:
        """The sum, in the leanest storage that holds it.

        Rank-one parts along different vectors cannot both be kept, so that sum is dense.
        """
        if self.spike is not None and other.spike is not None:
            if not np.array_equal(self.spike, other.spike):
                return self + Hermitian(other.dense())
            merged = Hermitian(self.data, self.spike, self.weight + other.weight)
            return merged + Hermitian(other.data)
        first, second = sorted((self, other), key=lambda term: (term.is_dense, term.data.ndim))
        if second.data.ndim == 1 or first.is_dense:
            data = first.data + second.data
        elif not second.is_dense:
            data = first.sparse() + second.sparse()
        elif first.data.ndim == 1:
            data = add_to_diagonal(second.data.copy(), first.data)
        else:
            data = second.data + densified(first.data)
        spiked = other if self.spike is None else self
        return Hermitian(data, spiked.spike, spiked.weight)

    def pair(self, dual: Array) -> float:
        """⟨self, Y⟩, for Y = diag(dual) if `dual` is a vector and dual · dualᴴ otherwise."""
        if dual.ndim == 1:
            return float(self.diagonal() @ dual)
        if self.is_diagonal:
            return float(self.data @ squared_rows(dual))
        return float(row_products(dual, self @ dual).sum())

    def inner(self, matrix: Array) -> float:
        """Re ⟨self, matrix⟩, entry by entry, for any dense matrix."""
        data: Matrix = self.data
        if data.ndim == 1:
            total = data @ matrix.diagonal().real.astype(float)
        elif self.is_dense:
            total = row_products(data, matrix).sum(dtype=float)
        else:
            entries = in_precision(matrix[entry_rows(data), self.sparse().indices], False)
            total = np.vdot(data.data, entries).real
        if self.spike is not None:
            image = in_precision(matmul(matrix, self.spike), False)
            total += self.weight * np.vdot(self.spike, image).real
        return float(total)

    def magnitude(self, vector: Array) -> float:
        """vectorᵀ · |self| · vector, entry by entry: the size of what cancels in a pairing."""
        return float(vector @ (self.moduli() @ vector))

    def restricted(self, keep: Array) -> Hermitian:
        """The principal submatrix on ascending indices."""
        if len(keep) == self.n:
            return self
        data = self.data[keep] if self.data.ndim == 1 else self.data[keep][:, keep]
        return Hermitian(data, None if self.spike is None else self.spike[keep], self.weight)

    def congruence(self, basis: Matrix) -> Hermitian:
        """basisᴴ · self · basis."""
        if is_sparse(basis) and not self.is_dense:
            data = adjoint(basis) @ self.sparse() @ basis
        else:
            basis = densified(basis)
            data = matmul(adjoint(basis), Hermitian(self.data) @ basis)
        spike = None if self.spike is None else adjoint(basis) @ self.spike
        return Hermitian(leanest((data + adjoint(data)) / 2), spike, self.weight)


def leanest(matrix: Matrix) -> Matrix:
    """A square matrix as its real diagonal if that is all it has, else dense or CSR as given."""
    if is_sparse(matrix):
        matrix = sp.csr_array(matrix)
    if np.count_nonzero(stored(matrix)) == np.count_nonzero(matrix.diagonal()):
        return matrix.diagonal().real.copy()
    return matrix
