"""A linear packing and covering program in standard form, and repairs of its solutions.

The program is: minimise μ subject to P·x ≤ μ, C·x ≥ 1 and x ≥ 0, with nonnegative P and C. Its
duals are y ≥ 0 on the packing rows and z ≥ 0 on the covering rows. They give the prices p = Pᵀ·y
and c = Cᵀ·z, and the bound μ ≥ minᵢ(pᵢ/cᵢ)·Σz/Σy. Any x gives μ ≤ max(P·x)/min(C·x).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, Sparse, densified, with_entries
from ...linalg.dense import matmul
from ...model.program import Block, Candidate, Prices, Program
from ...runtime.threads import in_parallel, parts_for


class _Side:
    """The matrix P of all the packing rows, or C of all the covering rows. It has `n` rows."""

    def __init__(self, blocks: list[Block]) -> None:
        tables = [block.table for block in blocks]
        self.rows: Sparse = tables[0] if len(tables) == 1 else sp.vstack(tables, format="csr")
        self.n = self.rows.shape[0]

    @cached_property
    def columns(self) -> Sparse:
        """The transpose, in CSR form."""
        return self.rows.T.tocsr()

    @cached_property
    def packed(self) -> tuple[tuple[Array, Array, Array], tuple[Array, Array, Array]]:
        """The matrix and its transpose, as the compiled kernels take them."""
        from ...kernels import csr

        return csr.unpack(self.rows), csr.unpack(self.columns)

    def prices(self, dual: Array) -> Array:
        """The transpose times `dual`, reading only the rows of its nonzeros if they are few."""
        used = np.flatnonzero(dual)
        is_thin = 4 * len(used) < self.n
        return np.asarray(dual[used] @ self.rows[used] if is_thin else matmul(self.columns, dual))


class LinearForm:
    """The program as: minimise cost·v subject to K·v ≥ offset and v ≥ 0.

    - `minimises`: P is one row, which is the cost. Then v = x and K = C.
    - `maximises`: C is one row, and the cost is its negative. Then v = x and K = −P.
    - `has_mu`: otherwise v = (x, μ), and K has the covering rows and then the packing rows.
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
        """The sides whose rows are in K, that is, those that are not the objective."""
        return [self.covering] * (not self.maximises) + [self.packing] * (not self.minimises)

    @cached_property
    def row_lengths(self) -> Array:
        """The number of entries in each row of K, apart from μ's."""
        return np.concatenate([np.diff(side.rows.indptr) for side in self._sides], dtype=float)

    @cached_property
    def column_lengths(self) -> Array:
        """The number of entries in each column of K, apart from μ's."""
        return np.asarray(sum(np.diff(side.columns.indptr) for side in self._sides), float)

    def transposed(self, dtype: type = float) -> Sparse:
        """Return Kᵀ in CSR form, with entries of the type `dtype`."""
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
        """Split a dual of K's rows into (y, z). An objective row gets the weight 1."""
        if self.has_mu:
            return dual[self.covering.n :], dual[: self.covering.n]
        return (np.ones(1), dual) if self.minimises else (dual, np.ones(1))

    def prices(self, y: Array, z: Array) -> Prices:
        """Return Pᵀ·y, Cᵀ·z, Σy and Σz."""
        return Prices(
            self.packing.prices(y), self.covering.prices(z), float(y.sum()), float(z.sum())
        )

    def candidate(self, method: str, x: Array, y: Array, z: Array) -> Candidate:
        """Return x and the duals, unrepaired, as a candidate with the bounds that they give."""
        top = float(matmul(self.packing.rows, x).max())
        bottom = float(matmul(self.covering.rows, x).min())
        lower = self.prices(y, z).lower()
        return Candidate(method, x, top, bottom, lambda: self._by_block(y, z), lower)

    def by_side(self, duals: list[Array]) -> list[Array]:
        """Concatenate the duals of the program's blocks into [y, z]."""
        pairs = list(zip(self._program.blocks, duals, strict=True))
        return [
            np.concatenate([y for block, y in pairs if block.packing == side]) for side in (1, 0)
        ]

    def _by_block(self, y: Array, z: Array) -> list[Array]:
        """Split y and z into one dual for each of the program's blocks."""
        used, duals = [0, 0], []
        for block in self._program.blocks:
            start = used[block.packing]
            duals.append((y if block.packing else z)[start : start + block.n])
            used[block.packing] += block.n
        return duals

    def repaired(self, method: str, x: Array, prices: Prices, y: Array, z: Array) -> Candidate:
        """Return a candidate from x and the duals after repairing both locally.

        Without the repairs, the single most violated row or column would scale the whole bound.
        `prices` are those of y and z. For a large program the two repairs run on two threads.
        """
        repairs: list[Callable[[], Any]] = [
            partial(self._repaired_point, x.copy(), prices),
            partial(self._repaired_duals, y.copy(), z.copy(), prices),
        ]
        is_large = parts_for(self.packing.rows.nnz + self.covering.rows.nnz) > 1
        found = in_parallel(lambda k: repairs[k](), 2) if is_large else [run() for run in repairs]
        (x, top, bottom), (y, z, lower) = found
        return Candidate(method, x, top, bottom, lambda: self._by_block(y, z), lower)

    def _repaired_point(self, x: Array, prices: Prices) -> tuple[Array, float, float]:
        """Make x feasible greedily, in place. Returns the point, max(P·x) and min(C·x).

        For a maximum, the columns of overfull rows shrink, and then columns grow into any slack.
        Otherwise each uncovered row is filled by its cheapest column, and then columns shrink as
        far as the cover allows; the given point is returned if that made the bound worse.
        """
        from ...kernels import linear

        pack, cover = self.packing, self.covering
        if self.maximises:
            load, ones = matmul(pack.rows, x), np.ones(pack.n)
            linear.shrink(pack.packed[1], x, load, ones)
            linear.take_up_slack(pack.packed[1], x, load, ones, 1.0)
            return x, float(load.max()), float(matmul(cover.rows, x)[0])
        coverage, ones = matmul(cover.rows, x), np.ones(cover.n)
        before = x.copy(), float(matmul(pack.rows, x).max()), float(coverage.min())
        cost = prices.packing
        if self.has_mu:  # a column's cost is dominated by the fullest packing rows that it is in
            load = matmul(pack.rows, x)
            cost = matmul(pack.columns, 1 / (1.002 - load / max(before[1], 1e-300)) ** 2)
        linear.top_up(*cover.packed, x, coverage, ones, cost)
        linear.take_up_slack(cover.packed[1], x, coverage, ones, -1.0)
        after = x, float(matmul(pack.rows, x).max()), float(coverage.min())
        return after if after[1] * before[2] <= before[1] * after[2] else before

    def _repaired_duals(self, y: Array, z: Array, prices: Prices) -> tuple[Array, Array, float]:
        """Return the best (y, z, lower bound) of the given duals and of two repairs towards c ≤ p.

        One repair lowers z on the rows of the columns with cᵢ > pᵢ, and then raises it into any
        slack. The other raises y until pᵢ ≥ cᵢ. The dual of an objective row is not changed.
        """
        from ...kernels import linear

        pack, cover = self.packing, self.covering
        options = [(y, z, prices.lower())]
        if not self.maximises:
            lower_z, covering = z.copy(), prices.covering.copy()
            linear.shrink(cover.packed[0], lower_z, covering, prices.packing)
            linear.take_up_slack(cover.packed[0], lower_z, covering, prices.packing, 1.0)
            changed = Prices(prices.packing, covering, y.sum(), lower_z.sum())
            options.append((y, lower_z, changed.lower()))
        if not self.minimises:
            higher_y, packing = y.copy(), prices.packing.copy()
            needed = prices.covering * (1 + 1e-12)
            linear.top_up(*pack.packed[::-1], higher_y, packing, needed, np.ones(pack.n))
            changed = Prices(packing, prices.covering, higher_y.sum(), z.sum())
            options.append((higher_y, z, changed.lower()))
        return max(options, key=lambda option: option[2])
