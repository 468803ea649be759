"""A dual factor V that moves along lines, with its prices ⟨Mᵢ, V·Vᴴ⟩ kept cheap to update."""

from __future__ import annotations

import numpy as np

from ..linalg.arrays import (
    Array,
    adjoint,
    aligned,
    in_precision,
    is_single,
    row_products,
    squared_rows,
)
from ..linalg.dense import add_scaled, matmul
from ..runtime.threads import in_ranges
from .dense_stack import DenseStack
from .factors import FactorTerms
from .operator import Operator
from .rows import RowTerms


class Track:
    """The general case, which recomputes everything. `factor` is V, and is changed in place."""

    def __init__(self, operator: Operator, factor: Array) -> None:
        self._operator, self.factor = operator, factor

    def prices(self) -> Array:
        """Every ⟨Mᵢ, V·Vᴴ⟩."""
        return self._operator.price_factor(self.factor)

    def weighted(self, x: Array) -> Array:
        """M(x) · V."""
        return self._operator.multiply(x, self.factor)

    def along(self, direction: Array) -> tuple[Array, Array]:
        """Every Re ⟨Mᵢ, V·Dᴴ⟩ and every ⟨Mᵢ, D·Dᴴ⟩."""
        scale = float(np.linalg.norm(self.factor) / np.linalg.norm(direction))
        price, step = self._operator.price_factor, scale * direction
        mixed = (price(self.factor + step) - price(self.factor - step)) / (4 * scale)
        return mixed, price(direction)

    def move(self, step: float, direction: Array) -> None:
        """V += step·direction, for the direction that was last passed to `along`."""
        add_scaled(self.factor, step, direction)

    def refresh(self) -> None:
        """Recompute what is cached, whose accumulated rounding would dominate if V shrinks to 0."""


class _Diagonal(Track):
    """For diagonal terms, whose prices need only the rows' inner products."""

    def weighted(self, x: Array) -> Array:
        sums = in_precision(self._operator.matrix(x).data, is_single(self.factor))
        return np.asarray(self.factor * sums[:, None])

    def along(self, direction: Array) -> tuple[Array, Array]:
        price = self._operator.price_diagonal
        return price(row_products(self.factor, direction)), price(squared_rows(direction))


class _Dense(Track):
    """For a dense stack, which it reads in V's precision."""

    def __init__(self, terms: DenseStack, factor: Array) -> None:
        super().__init__(terms, factor)
        self._terms = terms.single() if is_single(factor) else terms

    def prices(self) -> Array:
        return self._terms.price_factor(self.factor)

    def weighted(self, x: Array) -> Array:
        return self._terms.matrix(x).in_precision(is_single(self.factor)) @ self.factor

    def along(self, direction: Array) -> tuple[Array, Array]:
        turned, price = adjoint(direction), self._terms.price_matrix
        return price(matmul(self.factor, turned)), price(matmul(direction, turned))


class _Factors(Track):
    """For factors R. It keeps R·V, so a direction or a sum takes one product with R."""

    def __init__(self, terms: FactorTerms, factor: Array) -> None:
        super().__init__(terms, factor)
        self._terms, self._rows = terms, in_precision(terms.rows, is_single(factor))
        self.refresh()

    def refresh(self) -> None:
        self._image = self._change = np.ascontiguousarray(matmul(self._rows, self.factor))

    def _paired(self, left: Array, right: Array) -> Array:
        return self._terms.gather(row_products(left, right).astype(float))

    def prices(self) -> Array:
        return self._paired(self._image, self._image)

    def weighted(self, x: Array) -> Array:
        weights = in_precision(self._terms.spread(x), is_single(self.factor))
        rows, image = self._rows, self._image
        if 2 * np.count_nonzero(weights) < len(weights) and not self._terms.is_sparse:
            used = np.flatnonzero(weights)
            rows, image, weights = rows.take(used, 0), image.take(used, 0), weights[used]
        return matmul(adjoint(rows), image * weights[:, None])

    def along(self, direction: Array) -> tuple[Array, Array]:
        self._change = change = matmul(self._rows, direction)
        return self._paired(self._image, change), self._paired(change, change)

    def move(self, step: float, direction: Array) -> None:
        super().move(step, direction)
        add_scaled(self._image, step, self._change)


class _SparseFactors(Track):
    """For sparse factors and a real V of whole cache lines, by compiled kernels."""

    def __init__(self, terms: FactorTerms, factor: Array) -> None:
        from ..kernels import csr

        super().__init__(terms, factor)
        self._terms, self._rows = terms, csr.unpack(in_precision(terms.rows, is_single(factor)))

    def prices(self) -> Array:
        return self.along(self.factor)[1]

    def weighted(self, x: Array) -> Array:
        from ..kernels import factors

        out = aligned(self.factor.shape, self.factor.dtype)
        weights = in_precision(self._terms.spread(x), is_single(out))
        factors.add_weighted(self._rows, weights, self.factor, out)  # scattered, so on one core
        return out

    def along(self, direction: Array) -> tuple[Array, Array]:
        from ..kernels import factors

        out, work = np.empty((2, self._terms.count)), len(self._rows[1]) * direction[0].nbytes / 64
        arguments = self._rows, self.factor, direction, out
        in_ranges(factors.products, arguments, range(self._terms.count), work)
        return self._terms.gather(out[0]), self._terms.gather(out[1])


def track(operator: Operator, factor: Array, copy: bool = True) -> Track:
    """The fastest track for these terms, on a copy of the factor unless `copy` is false."""
    if copy:
        factor, given = aligned(factor.shape, factor.dtype, False), factor
        factor[...] = given
    if isinstance(operator, RowTerms):
        return _Diagonal(operator, factor)
    if isinstance(operator, DenseStack):
        return _Dense(operator, factor)
    if not isinstance(operator, FactorTerms):
        return Track(operator, factor)
    if not operator.is_sparse or np.iscomplexobj(factor) or factor[0].nbytes % 64:
        return _Factors(operator, factor)
    return _SparseFactors(operator, factor)
