"""A program whose blocks are all linear, as min cost·v with K·v ≥ offset; and its repairs."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, Sparse, densified, with_entries
from ...model.program import Block, Candidate, Prices, Program


def _stacked(blocks: list[Block]) -> Sparse:
    parts = [block.table for block in blocks]
    return parts[0] if len(parts) == 1 else sp.vstack(parts, format="csr")


class _Side:
    """The rows of one side, by rows and by columns."""

    def __init__(self, blocks: list[Block]) -> None:
        self.rows = _stacked(blocks)
        self.n = self.rows.shape[0]

    @cached_property
    def columns(self) -> Sparse:
        return self.rows.T.tocsr()

    @cached_property
    def packed(self) -> tuple[tuple[Array, Array, Array], tuple[Array, Array, Array]]:
        from ...kernels import csr

        return csr.unpack(self.rows), csr.unpack(self.columns)

    def prices(self, dual: Array) -> Array:
        used = np.flatnonzero(dual)
        is_thin = 4 * len(used) < self.n
        return np.asarray(dual[used] @ self.rows[used] if is_thin else dual @ self.rows)


class LinearForm:
    """A side that is one row is the objective; only otherwise is μ a variable, after x.

    The dual holds the covering rows' weights and then the packing rows'.
    """

    def __init__(self, program: Program) -> None:
        self._program, self.d = program, program.d
        self.packing, self.covering = _Side(program.packing), _Side(program.covering)
        self.minimises = self.packing.n == 1
        self.maximises = self.covering.n == 1 and not self.minimises
        self.has_mu = not (self.minimises or self.maximises)
        if self.has_mu:
            self.cost = np.r_[np.zeros(self.d), 1.0]
            self.offset = np.r_[np.ones(self.covering.n), np.zeros(self.packing.n)]
        elif self.minimises:
            self.cost, self.offset = densified(self.packing.rows)[0], np.ones(self.covering.n)
        else:
            self.cost, self.offset = -densified(self.covering.rows)[0], -np.ones(self.packing.n)

    @cached_property
    def _sides(self) -> list[_Side]:
        """Those that are not the objective."""
        return [self.covering] * (not self.maximises) + [self.packing] * (not self.minimises)

    @cached_property
    def row_lengths(self) -> Array:
        return np.concatenate([np.diff(side.rows.indptr) for side in self._sides], dtype=float)

    @cached_property
    def column_lengths(self) -> Array:
        return np.asarray(sum(np.diff(side.columns.indptr) for side in self._sides), float)

    def transposed(self, dtype: type = float) -> Sparse:
        """Kᵀ."""
        parts = [
            with_entries(side.columns, side.columns.data.astype(dtype) * sign)
            for side, sign in ((self.covering, 1), (self.packing, -1))
            if side in self._sides
        ]
        if not self.has_mu:
            return parts[0]
        mu = sp.csr_array((1 - self.offset)[None].astype(dtype))
        return sp.vstack([sp.hstack(parts, format="csr"), mu], format="csr")

    def split(self, dual: Array) -> tuple[Array, Array]:
        """The packing and the covering weights."""
        if self.has_mu:
            return dual[self.covering.n :], dual[: self.covering.n]
        return (np.ones(1), dual) if self.minimises else (dual, np.ones(1))

    def prices(self, y: Array, z: Array) -> Prices:
        return Prices(
            self.packing.prices(y), self.covering.prices(z), float(y.sum()), float(z.sum())
        )

    def candidate(self, method: str, x: Array, y: Array, z: Array) -> Candidate:
        """With exact figures, for x and the duals as they are."""
        top, bottom = float((self.packing.rows @ x).max()), float((self.covering.rows @ x).min())
        lower = self.prices(y, z).lower()
        return Candidate(method, x, top, bottom, lambda: self._by_block(y, z), lower)

    def by_side(self, duals: list[Array]) -> list[Array]:
        """The packing and the covering weights, from each block's."""
        pairs = list(zip(self._program.blocks, duals, strict=True))
        return [np.concatenate([y for own, y in pairs if own.packing == side]) for side in (1, 0)]

    def _by_block(self, y: Array, z: Array) -> list[Array]:
        used, duals = [0, 0], []
        for block in self._program.blocks:
            start = used[block.packing]
            duals.append((y if block.packing else z)[start : start + block.n])
            used[block.packing] += block.n
        return duals

    def repaired(self, method: str, x: Array, prices: Prices, y: Array, z: Array) -> Candidate:
        """Both sides mended locally, so that one bad row or column does not scale the whole."""
        x, top, bottom = self._repaired_point(x.copy(), prices)
        y, z, lower = self._repaired_duals(y.copy(), z.copy(), prices)
        return Candidate(method, x, top, bottom, lambda: self._by_block(y, z), lower)

    def _repaired_point(self, x: Array, prices: Prices) -> tuple[Array, float, float]:
        from ...kernels import linear

        pack, cover = self.packing, self.covering
        if self.maximises:
            load, ones = pack.rows @ x, np.ones(pack.n)
            linear.shrink(pack.packed[1], x, load, ones)
            linear.take_up_slack(pack.packed[1], x, load, ones, 1.0)
            return x, float(load.max()), float((cover.rows @ x)[0])
        have, ones = cover.rows @ x, np.ones(cover.n)
        before = x.copy(), float((pack.rows @ x).max()), float(have.min())
        cost = prices.packing
        if self.has_mu:  # a column is as dear as the fullest rows that it loads
            load = pack.rows @ x
            cost = pack.columns @ (1 / (1.002 - load / max(before[1], 1e-300)) ** 2)
        linear.top_up(*cover.packed, x, have, ones, cost)
        linear.take_up_slack(cover.packed[1], x, have, ones, -1.0)
        after = x, float((pack.rows @ x).max()), float(have.min())
        return after if after[1] * before[2] <= before[1] * after[2] else before

    def _repaired_duals(self, y: Array, z: Array, prices: Prices) -> tuple[Array, Array, float]:
        from ...kernels import linear

        pack, cover = self.packing, self.covering
        options = [(y, z, prices.lower())]
        if not self.maximises:
            fewer, paid = z.copy(), prices.covering.copy()
            linear.shrink(cover.packed[0], fewer, paid, prices.packing)
            linear.take_up_slack(cover.packed[0], fewer, paid, prices.packing, 1.0)
            options.append((y, fewer, Prices(prices.packing, paid, y.sum(), fewer.sum()).lower()))
        if not self.minimises:
            more, charged = y.copy(), prices.packing.copy()
            owed = prices.covering * (1 + 1e-12)
            linear.top_up(*pack.packed[::-1], more, charged, owed, np.ones(pack.n))
            options.append((more, z, Prices(charged, prices.covering, more.sum(), z.sum()).lower()))
        return max(options, key=lambda option: option[2])
