"""Factors whose rows do not come into memory: each operation is one pass over their blocks."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..linalg.arrays import Array, Matrix, conjugate, densified
from ..linalg.dense import matmul
from ..linalg.hermitian import Hermitian
from ..linalg.outer import added
from ..linalg.rounding import rounding
from ..runtime import memory
from .factors import FactorTerms, SquaredTerms, chunk_rows
from .operator import Curvature, Operator, Rows
from .sources import RowSource

# A subset of the rows is fetched and kept if it has at most min(FETCHED_SHARE·m,
# FETCHED_ENTRIES/n).
FETCHED_SHARE, FETCHED_ENTRIES = 0.5, 20_000_000


def block_terms(block: Array, basis: Array | None = None) -> FactorTerms:
    """The terms aₖaₖᴴ of one block's rows, in double precision, and in the `basis` if given."""
    rows = conjugate(np.ascontiguousarray(block, complex if block.dtype.kind == "c" else float))
    return FactorTerms(rows if basis is None else matmul(rows, basis), None, len(rows))


def _summed(block: Array, given: tuple[Array | slice, Array, Array | None, str, Any]) -> Any:
    """Call the named method of a block's chosen rows with their weights, where the block is."""
    chosen, weights, basis, method, arguments = given
    return getattr(block_terms(block[chosen], basis), method)(weights, *arguments)


def _priced(block: Array, given: tuple[Array | None, str, Matrix]) -> Array:
    """Call a pricing method on a block's terms. `given` is (the basis, its name, its argument)."""
    return np.asarray(getattr(block_terms(block, given[0]), given[1])(given[2]))


def _fetched(block: Array, chosen: Array) -> Array:
    return np.asarray(block_terms(block[chosen]).rows)


def _first_fault(block: Array, start: int) -> tuple[int, int] | None:
    """The row and column of the block's first entry that is not finite, if there is one."""
    finite = np.isfinite(block)
    if finite.all():
        return None
    row, column = divmod(int(finite.argmin()), block.shape[1])
    return start + row, column


def _row_checksum(block: Array, start: int) -> int:
    """A sum modulo 2⁶⁴ of each entry's bits mixed with its position, however blocks are cut."""
    bits = block_terms(block).rows.view(np.uint64)
    places = np.arange(bits.size, dtype=np.uint64) + np.uint64(start * bits.shape[1])
    mixed = bits.ravel() + places * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return int((mixed ^ (mixed >> np.uint64(29))).sum())


@dataclass(eq=False)
class StreamedTerms(SquaredTerms):
    """Row k belongs to the variable groups[k], weighted by its `scale`; or to none, for −1."""

    source: RowSource
    d: int
    groups: Array | None = None
    scale: Array | None = None
    basis: Array | None = None  # applied to every term, as in `congruence`

    structure, is_streamed = "streamed factors", True

    def __post_init__(self) -> None:
        count, width = self.source.shape
        self.n = width if self.basis is None else self.basis.shape[1]
        is_turned = self.basis is not None and np.iscomplexobj(self.basis)
        self.is_complex = self.source.is_complex or is_turned
        self.is_sparse = False
        self.work = (2.0 * width + 100) * width * count

    @staticmethod
    def of(source: RowSource, groups: Array | None) -> StreamedTerms:
        """The terms of a source, after one pass that checks that its entries are finite."""
        for fault in source.visit(_first_fault, dict(enumerate(source.cuts[:-1].tolist()))):
            if fault is not None:
                raise ValueError(
                    f"Factors: A must be finite, but is not at [{fault[0]}, {fault[1]}]"
                )
        d = source.shape[0] if groups is None else int(groups.max()) + 1
        terms = StreamedTerms(source, d, groups)
        terms.stated = {"source": source, "groups": groups}
        return terms

    @property
    def row_source(self) -> RowSource | None:
        return self.source if self.groups is self.scale is self.basis is None else None

    def _sums(self, method: str, x: Array, *more: Array) -> list[Any]:
        """The results of `FactorTerms.method`(x, *more) on the blocks that x uses."""
        weights = x if self.scale is None else x * self.scale
        weights = weights if self.groups is None else np.r_[weights, 0.0][self.groups]
        arguments: dict[int, Any] = {}
        for k, part in enumerate(np.split(weights, self.source.cuts[1:-1])):
            if (used := np.count_nonzero(part)) or k == 0:
                chosen = slice(None) if 2 * used > len(part) else np.flatnonzero(part)
                arguments[k] = chosen, part[chosen], self.basis, method, more
        return self.source.visit(_summed, arguments)

    def matrix(self, x: Array) -> Hermitian:
        return Hermitian(sum(part.dense() for part in self._sums("matrix", x)))

    def multiply(self, x: Array, columns: Array) -> Array:
        return np.asarray(sum(self._sums("multiply", x, columns)))

    def in_basis(self, x: Array, basis: Array) -> tuple[Array, Array]:
        return added(self._sums("in_basis", x, basis), basis.shape[1])

    def _additions(self, x: Array) -> int:
        step, used = chunk_rows(self.n), int(np.count_nonzero(x)) * self.largest_group
        return min(used, step + self.source.shape[0] // step + len(self.source.cuts))

    def row_batches(self) -> Iterator[Rows]:
        return self.fetched().row_batches()

    def accurate_prices(self, factor: Array) -> tuple[Array, Array]:
        prices, errors = map(self._gathered, self._by_row("accurate_prices", factor))
        return prices, errors + rounding(self.largest_group) * prices

    def reaching(self, basis: Matrix) -> Array:
        return np.asarray(self._prices("reaching", basis) > 0)

    def _by_row(self, method: str, argument: Matrix) -> Array:
        """One pass: the named pricing method's result for every row."""
        blocks = dict.fromkeys(range(len(self.source.cuts) - 1), (self.basis, method, argument))
        return np.concatenate(self.source.visit(_priced, blocks), axis=-1, dtype=float)

    def _prices(self, method: str, argument: Matrix) -> Array:
        return self._gathered(self._by_row(method, argument))

    def _gathered(self, prices: Array) -> Array:
        """The rows' prices, summed for each variable and scaled."""
        if self.groups is not None:
            prices = np.bincount(self.groups + 1, prices, self.d + 1)[1:]
        if self.scale is not None:
            prices *= self.scale
        return prices

    def price_diagonal(self, weights: Array) -> Array:
        return self._prices("price_diagonal", weights)

    def price_factor(self, factor: Array) -> Array:
        return self._prices("price_factor", factor)

    def price_matrix(self, matrix: Array) -> Array:
        return self._prices("price_matrix", matrix)

    def columns(self, indices: Array, scale: Array | None = None) -> Operator:
        kept = None if self.scale is None else self.scale[indices]
        scale = kept if scale is None else scale if kept is None else scale * kept
        if len(indices) == self.d:
            return replace(self, scale=scale)
        position = np.full(self.d + 1, -1, np.int64 if self.d >= 2**31 else np.int32)
        position[indices] = np.arange(len(indices))
        groups: Array = position[:-1] if self.groups is None else position[self.groups]
        subset = replace(self, d=len(indices), groups=groups, scale=scale)
        count = np.count_nonzero(groups >= 0)
        most = min(FETCHED_SHARE * len(groups), FETCHED_ENTRIES / self.source.shape[1])
        return subset.fetched() if count <= most else subset

    def fetched(self) -> Operator:
        """The same terms in memory."""
        groups: Array = np.arange(self.d) if self.groups is None else self.groups
        rows = np.flatnonzero(groups >= 0)
        memory.require(24.0 * len(rows) * self.source.shape[1], f"fetching {len(rows)} rows")
        parts = np.split(rows, np.searchsorted(rows, self.source.cuts[1:-1]))
        wanted = {
            k: part - self.source.cuts[k] for k, part in enumerate(parts) if len(part) or k == 0
        }
        rows_fetched = np.concatenate(self.source.visit(_fetched, wanted))
        terms = FactorTerms.grouped(rows_fetched, groups[rows], self.d)
        terms = terms.columns(np.arange(self.d), self.scale)
        return terms if self.basis is None else terms.congruence(self.basis)

    def congruence(self, basis: Matrix) -> StreamedTerms:
        basis = densified(basis)
        return replace(self, basis=basis if self.basis is None else self.basis @ basis)

    def add_schur(self, out: Array, curvature: Curvature) -> None:
        self.fetched().add_schur(out, curvature)

    def upper_entries(self, basis: Array) -> Array:
        return self.fetched().upper_entries(basis)

    def schur_work(self, count: int) -> float:
        return (2.0 * self.n + 50) * count**2

    @property
    def is_rank_one(self) -> bool:
        return self.groups is None

    def stacked(self) -> Array:
        return self.fetched().stacked()

    def arrays(self) -> dict[str, Matrix | None]:
        return self.fetched().arrays()

    def digest(self) -> str:
        starts = dict(enumerate(self.source.cuts[:-1].tolist()))
        total = sum(self.source.visit(_row_checksum, starts))
        groups = b"" if self.groups is None else self.groups.tobytes()
        return hashlib.sha256(f"{self.source.shape} {total % 2**64}".encode() + groups).hexdigest()
