"""Sparse L·D·Lᴴ factorisation: whether the fill allows it, the ordering, and the factor."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..runtime.threads import in_ranges
from .arrays import (
    Array,
    Matrix,
    Sparse,
    aligned,
    in_precision,
    is_single,
    is_sparse,
    real_view,
    stored,
    with_entries,
)

# No factor has more than MOST_ENTRIES entries, which take 720 MB.
MOST_ENTRIES = 60_000_000
# No ordering is sought if a separator has HOPELESS_SEPARATOR nodes, whose dense block would exceed
# that several times over.
HOPELESS_SEPARATOR = 30_000
# Columns of L with one pattern are factorised together, in panels of at most PANEL.
PANEL = 96
# A node with degree > HUB_DEGREES·mean(degree) goes last, as it would after a slow search.
HUB_DEGREES = 10
# A graph's matrix has row sums ≥ −ROW_SUM_NOISE·diagonal.
ROW_SUM_NOISE = 1e-9

Csr = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class SparseFactor:
    """matrix[order][:, order] = L · diag(pivots) · Lᴴ, where `lower` has L's columns."""

    order: Array
    rank: Array
    lower: Csr
    pivots: Array

    def gross(self, vector: Array) -> Array:
        """|L|·|D|·|L|ᴴ · vector, in the matrix's order: the size of what the factorisation sums."""
        from ..kernels import ldl

        return ldl.gross_product(self.lower, self.pivots, vector[self.order])[self.rank]

    def solve(self, right: Array) -> Array:
        """matrix⁻¹·right, for a vector or for columns."""
        return self._solved(right, 1 / self.pivots, True)

    def colour(self, noise: Array) -> Array:
        """White noise turned into noise whose covariance is the matrix's inverse."""
        return self._solved(noise, self.pivots**-0.5, False)

    @cached_property
    def _single(self) -> Csr:
        return *self.lower[:2], in_precision(self.lower[2], True)

    def _solved(self, right: Array, weights: Array, forward: bool) -> Array:
        """L⁻ᴴ·diag(weights)·L⁻¹·right in the matrix's order, or without L⁻¹ if not `forward`.

        Real columns that fill whole cache lines are solved a line at a time, on several threads.
        """
        from ..kernels import triangular

        block, n = np.ascontiguousarray(right.reshape(len(right), -1)), len(right)
        if self.lower[2].dtype.kind == "f" and block[0].nbytes % 64 == 0:
            single, out = is_single(block), aligned(block.shape, block.dtype, False)
            lower, weights = self._single if single else self.lower, in_precision(weights, single)
            lines = block[0].nbytes // 64
            data = lower, weights, forward, self.order, (real_view(block), real_view(out))
            in_ranges(triangular.solve_lanes, data, range(lines), lines * len(lower[2]))
            return out
        kind = np.result_type(block, self.lower[2])
        block = block.take(self.order, axis=0).astype(kind, copy=False)
        if block.size == n:
            triangular.solve_one(self.lower, weights, forward, block.ravel())
        else:
            triangular.solve_many(self.lower, weights, forward, block)
        return block.take(self.rank, axis=0).reshape(right.shape)


def is_graph(matrix: Matrix) -> bool:
    """Whether it is a sparse graph's Laplacian plus a diagonal that is not negative."""
    if not is_sparse(matrix) or matrix.dtype.kind == "c":
        return False
    if np.count_nonzero(stored(matrix) > 0) > np.count_nonzero(matrix.diagonal() > 0):
        return False
    return bool((matrix @ np.ones(matrix.shape[0]) >= -ROW_SUM_NOISE * matrix.diagonal()).all())


def sampled_factor(matrix: Sparse) -> SparseFactor:
    """An approximate factor of a graph's matrix, in which each elimination's fill is sampled.

    It is within a small factor of the matrix in every direction, so it serves as a preconditioner.
    """
    from ..kernels import csr, sampled

    n, room = matrix.shape[0], 2 * matrix.nnz
    order, pivots, first = np.empty(n, np.int32), np.empty(n), np.zeros(n + 1, np.int64)
    while True:
        rows, entries = np.empty(room, np.uint32), np.empty(room)
        excess, lower = np.maximum(matrix @ np.ones(n), 0), (first, rows, entries)
        if sampled.factorise(csr.unpack(matrix), excess, lower, order, pivots):
            break
        room *= 4
    rank = np.empty(n, np.uint32)
    rank[order] = np.arange(n)
    return SparseFactor(order, rank, (first, rank[rows[: first[n]]], entries[: first[n]]), pivots)


class Elimination:
    """A fill-reducing order for one pattern, good for every matrix within that pattern.

    Coordinate i is eliminated in the step rank[i]. `entries` and `flops` are those of the factor.
    """

    def __init__(self, pattern: Sparse, rank: Array | None = None) -> None:
        self.rank = (_minimum_degree(pattern) if rank is None else rank).astype(np.int32)
        self.order, self._pattern = np.argsort(self.rank).astype(np.int32), pattern
        lengths, limit = np.zeros(len(self.rank), np.int64), MOST_ENTRIES if rank is None else 2**62
        parent, widths = self._analyse(lengths, np.empty(0, np.uint32), limit)
        self.widths = widths[self.rank]  # of L's rows, in the matrix's order
        self._first = np.concatenate([[0], np.cumsum(lengths)])
        self.entries, index = int(self._first[-1]), np.arange(len(lengths))
        is_alike = (parent[:-1] == index[1:]) & (lengths[:-1] == lengths[1:] + 1)
        depths = index - np.maximum.accumulate(index * np.r_[True, ~is_alike])
        self._cuts = np.flatnonzero(np.r_[depths % PANEL == 0, True])
        self.flops = float(lengths @ lengths) if self.entries <= MOST_ENTRIES else np.inf

    def _analyse(self, ends: Array, rows: Array, limit: int) -> tuple[Array, Array]:
        """The elimination tree and the lengths of L's rows. It stops beyond `limit` entries.

        The columns' counts are added to `ends`. If `rows` has room, their row indices are written
        there.
        """
        from ..kernels import csr, ldl

        starts, columns, _ = csr.unpack(self._pattern)
        return ldl.analyse((starts, columns, starts), self.order, self.rank, ends, rows, limit)

    @cached_property
    def _rows(self) -> Array:
        """The row index of each entry of L, by columns."""
        rows = np.empty(self.entries, np.uint32)
        self._analyse(self._first.copy(), rows, self.entries)
        return rows

    def bordered(self, pattern: Sparse, keep: Array) -> Elimination:
        """The order for a larger pattern that has this one on `keep`. The rest come last."""
        rank = np.full(pattern.shape[0], -1)
        rank[keep] = self.rank
        rank[rank < 0] = np.arange(len(keep), len(rank))
        return Elimination(pattern, rank)

    def factor(self, matrix: Sparse) -> SparseFactor:
        """The L·D·Lᴴ factorisation of a matrix within the pattern, with no pivoting."""
        from ..kernels import csr, ldl

        lower = self._first, self._rows, np.empty(self.entries, matrix.dtype)
        pivots = ldl.factorise(csr.unpack(matrix), self.order, self.rank, self._cuts, lower)
        return SparseFactor(self.order, self.rank, lower, pivots)


class Orderings:
    """The eliminations of one solve, so that no pattern is analysed twice."""

    def __init__(self) -> None:
        self._known: dict[int, list[_Pattern]] = {}

    def plan(self, matrix: Sparse, most_flops: float) -> Elimination | None:
        """An elimination of the matrix's pattern, unless it would take more than `most_flops`."""
        pattern = with_entries(matrix, np.ones(matrix.nnz, np.float32))
        if not (pattern.has_canonical_format and pattern.diagonal().all()):
            pattern = pattern + sp.eye_array(matrix.shape[0], dtype=np.float32, format="csr")
            pattern.sort_indices()
        bucket = self._known.setdefault(pattern.nnz, [])
        known = next((known for known in bucket if known.matches(pattern)), None)
        if known is None:
            bucket.append(known := _Pattern(pattern, _guess(pattern)))
        if known.plan is None and known.guess <= most_flops:
            known.plan = Elimination(pattern)
        return known.plan if known.plan and known.plan.flops <= most_flops else None


@dataclass
class _Pattern:
    """A pattern that has been seen, with its elimination once that has been worth finding."""

    matrix: Sparse
    guess: float  # the flops expected, before any order is known
    plan: Elimination | None = None

    def matches(self, other: Sparse) -> bool:
        has_same_rows = np.array_equal(self.matrix.indptr, other.indptr)
        return has_same_rows and np.array_equal(self.matrix.indices, other.indices)


def _indices(matrix: Sparse) -> tuple[Array, Array]:
    return matrix.indptr.astype(np.int64, copy=False), matrix.indices.astype(np.int32, copy=False)


def _guess(pattern: Sparse) -> float:
    """The flops of the dense block in which elimination ends, from a guess at its side.

    Ordering an expander is slow and useless, so it must be recognised beforehand.
    """
    from ..kernels import graph

    side = graph.widest_level(*_indices(pattern), HOPELESS_SEPARATOR)
    return side**3 / 3 if side < HOPELESS_SEPARATOR else np.inf


def _minimum_degree(pattern: Sparse) -> Array:
    """SuperLU's multiple minimum degree order, from an incomplete factor that keeps nothing."""
    from scipy.sparse.linalg import spilu

    degrees = np.diff(pattern.indptr)
    is_apart = (degrees > HUB_DEGREES * degrees.mean()) | (degrees <= 1)  # hubs, and lone nodes
    if is_apart.any():
        keys, rest = degrees + len(degrees), np.flatnonzero(~is_apart)
        keys[rest] = _minimum_degree(pattern[rest][:, rest]) if len(rest) else 0
        return np.argsort(np.argsort(keys, kind="stable"))
    dominant = sp.csc_array(pattern.astype(float) + sp.diags_array(1e3 * degrees + 1))
    dominant.indices = dominant.indices.astype(np.int32)
    dominant.indptr = dominant.indptr.astype(np.int32)
    options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
    try:
        factor = spilu(
            dominant, 1.0, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options
        )
    except RuntimeError as error:
        raise MemoryError(f"no memory is left to order a matrix of side {len(degrees)}") from error
    return np.asarray(factor.perm_c)
