"""A program as the dense methods hold it, with every block of X or S in one flat array."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, densified, entry_rows, row_products, selection
from ..linalg.dense import matmul
from ..model.matrix_program import MatrixProgram
from .iterate import Point
from .operator import adjoint_matrix, outer_sum
from .scaling import Scaling

# Blocks up to this side are stacked with the others of their side, and handled in one call.
STACKED_SIDE = 32


@dataclass(frozen=True, eq=False)
class Group:
    """Numbers, of shape (k,); a stack of matrices, (k, n, n); or one large matrix, (n, n).

    Only a large matrix has quadratic forms: `vectors`, with their coefficients `on_vectors`.
    """

    shape: tuple[int, ...]
    start: int
    is_complex: bool  # whether every block is the real form of a Hermitian matrix
    vectors: Array | None = None
    on_vectors: Sparse | None = None

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + math.prod(self.shape))

    def of(self, flat: Array) -> Array:
        return flat[self.span].reshape(self.shape)


class Form:
    """Minimise cost·x + free_cost·z subject to A(x) + B·z = b, with each group of x in its cone.

    The first entries of x are the slacks of the inequalities.
    """

    def __init__(self, program: MatrixProgram) -> None:
        self.program, self.inequalities = program, np.flatnonzero(~program.equal)
        self.groups, self._offsets = self._grouped()
        self.length = self.groups[-1].span.stop if self.groups else 0
        rows, count = program.table[:-1], len(self.inequalities)
        cells = rows[:, program.cells]
        ends = program.first[cells.indices], program.second[cells.indices]
        at = np.r_[entry_rows(cells), entry_rows(cells), self.inequalities]
        places = np.r_[self._place(*ends), self._place(*ends[::-1]), :count]
        values = np.r_[cells.data / 2, cells.data / 2, -np.ones(count)]
        self.on_cells = sp.csr_array((values, (at, places)), (program.m, self.length))
        self._transposed = self.on_cells.T
        self.on_free, self.free_cost = rows[:, program.free], program.cost[program.free]
        self.cost = self.flattened(adjoint_matrix(program, program.cost), np.zeros(count))
        indices = np.arange(program.side)
        self.diagonal = np.r_[:count, self._place(indices, indices)]  # slacks first
        self.scaling = Scaling.of(program)
        self.row_weights = 1 / self.scaling.rows[:-1]
        # The unit of each diagonal entry of X. That of S is its reciprocal.
        self.units = np.r_[self.scaling.rows[self.inequalities], self.scaling.indices**2]

    def _grouped(self) -> tuple[list[Group], Array]:
        """The groups, and where each block starts in the flat array."""
        program, sides = self.program, self.program.sides
        on_vectors, vectors = program.table[:-1, program.forms], sp.csr_array(program.vectors)
        used = np.intersect1d(on_vectors.indices, np.flatnonzero(np.diff(vectors.indptr)))
        owners = program.block_of[vectors.indices[vectors.indptr[used]]]
        is_alone = (sides > STACKED_SIDE) | np.isin(np.arange(len(sides)), owners)
        is_complex = np.isin(np.arange(len(sides)), np.flatnonzero(program.statement.is_complex))
        groups, offsets, start = [], np.zeros(len(sides), np.int64), 0
        for n in np.union1d(sides[~is_alone], [1]).tolist():
            blocks = np.flatnonzero((sides == n) & ~is_alone)
            slacks = len(self.inequalities) * (n == 1)
            offsets[blocks] = start + slacks + n * n * np.arange(len(blocks))
            shape = (slacks + len(blocks),) if n == 1 else (len(blocks), n, n)
            groups.append(Group(shape, start, n > 1 and bool(is_complex[blocks].all())))
            start = groups[-1].span.stop
        for block in np.flatnonzero(is_alone).tolist():
            n, forms, offsets[block] = int(sides[block]), used[owners == block], start
            within = densified(vectors[forms][:, slice(*program.starts[block : block + 2])])
            extras = (within, on_vectors[:, forms]) if len(forms) else ()
            groups.append(Group((n, n), start, bool(is_complex[block]), *extras))
            start += n * n
        return [group for group in groups if group.shape[0]], offsets

    def _place(self, first: Array, second: Array) -> Array:
        """Where the flat array has the entries X[first, second]."""
        program, blocks = self.program, self.program.block_of[first]
        row, column = first - program.starts[blocks], second - program.starts[blocks]
        return np.asarray(self._offsets[blocks] + row * program.sides[blocks] + column)

    @cached_property
    def _pattern(self) -> Sparse:
        """The block diagonal matrix whose entries are their own places in the flat array."""
        program = self.program
        lengths = program.sides[program.block_of]
        starts, first = np.r_[0, np.cumsum(lengths)], np.repeat(np.arange(program.side), lengths)
        second = np.arange(starts[-1]) - starts[first] + program.starts[program.block_of[first]]
        return sp.csr_array((self._place(first, second), second, starts), (program.side,) * 2)

    def flattened(self, matrix: Sparse, slacks: Array) -> Array:
        flat = np.zeros(self.length)
        flat[: len(slacks)] = slacks
        flat[self._place(entry_rows(matrix), matrix.indices)] = matrix.data
        return flat

    def of_point(self, point: Point) -> Array:
        """Its X, with the slacks that it leaves in the inequalities."""
        program, matrix = self.program, point.remainder
        for block in range(len(program.sides) if point.factor.any() else 0):
            factor = sp.diags_array(1.0 * (program.block_of == block)) @ point.factor
            matrix = matrix + outer_sum(factor.T, np.ones(factor.shape[1]))
        x = self.flattened(matrix, np.zeros(0))
        slacks = self.apply(x) + self.on_free @ point.free - program.rhs
        x[: len(self.inequalities)] = slacks[self.inequalities]
        return x

    def matrix(self, flat: Array, kept: Array | None = None) -> Sparse:
        """The block diagonal matrix, with zeros in the rows and columns that are not `kept`."""
        pattern = self._pattern
        matrix = sp.csr_array((flat[pattern.data], pattern.indices, pattern.indptr), pattern.shape)
        if kept is None or kept.all():
            return matrix
        projector = (chosen := selection(len(kept), np.flatnonzero(kept))) @ chosen.T
        return sp.csr_array(projector @ matrix @ projector)

    def apply(self, flat: Array) -> Array:
        """A(x)."""
        image: Array = self.on_cells @ flat
        for group in self.groups:
            if group.vectors is not None:
                forms = row_products(matmul(group.vectors, group.of(flat)), group.vectors)
                image += group.on_vectors @ forms
        return image

    def adjoint(self, y: Array) -> Array:
        """A*(y)."""
        flat: Array = self._transposed @ y
        for group in self.groups:
            if group.vectors is not None:
                total = matmul(group.vectors.T * (y @ group.on_vectors), group.vectors)
                flat[group.span] += ((total + total.T) / 2).ravel()
        return flat
