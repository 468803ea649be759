"""The standard form of a program in matrix variables.

    minimise c·φ   subject to   Tᵢ·φ = 0 or Tᵢ·φ ≥ 0 for each row i,   X ⪰ 0,   z free

X is real, symmetric and block diagonal, and a block of side 1 is a nonnegative number. The vector
φ(X, z) lists the *coordinates* on which the rows depend: the diagonal of X, some cells X[a, b]
above it, some quadratic forms uᵀ·X·u, the free variables z, and last the constant 1.

A Hermitian block of side n is held as [[Re, −Im], [Im, Re]], of side 2n.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Matrix, Sparse, entry_rows, rescaled
from ..linalg.compensated import grouped_sums
from ..linalg.rounding import rounding
from ..runtime import memory

# The row of the objective's records, and the index of the constant's.
OBJECTIVE = CONSTANT = -1
# Smaller numbers are replaced by zero, so that no product of four underflows.
SMALLEST = 1e-75
# A larger coefficient is refused, since its exact products would overflow.
LARGEST = 1e300
# Bounds that enclose zero have the gap (upper − lower)/unit, where unit = ZERO_SHARE·‖C‖·|b|/‖A‖.
ZERO_SHARE = 1e-2
# The vectors u are stored densely if this share of their entries is not zero.
DENSE_SHARE = 0.2
# What a solve keeps for each row of X and each free variable.
BYTES_PER_INDEX = 300.0


@dataclass(frozen=True)
class Statement:
    """How the user stated a program, and so how its results read."""

    # Whether each of the leading blocks is complex. These are `Result.matrices`. The other blocks
    # have side 1, and they and the free variables are the program's scalars.
    is_complex: tuple[bool, ...] = ()
    # The shape of each constraint, and whether each of its entries takes two rows: Re and Im.
    # If there are none, all the rows are one constraint.
    constraints: tuple[tuple[tuple[int, ...], bool], ...] = ()
    # The user's objective is this, 1 or −1, times the program's.
    sign: float = 1.0
    # Whether the user's variables are the rows' multipliers y, as in a linear matrix inequality.
    is_dual: bool = False


@dataclass(frozen=True, eq=False)
class Records:
    """Each adds value·X[first, second] to a row. A true value is within `errors` of its record.

    If X has side N, then first = second = N + q stands for the q-th quadratic form. The free
    variables follow those, and `CONSTANT` stands for 1.
    """

    rows: Array
    first: Array
    second: Array
    values: Array
    errors: Array

    @staticmethod
    def of(*parts: tuple[Any, ...]) -> Records:
        """Exact records from tuples (rows, first, second, values), each of which is broadcast."""
        columns = (np.broadcast_arrays(*map(np.atleast_1d, part), 0.0) for part in parts)
        return Records.joined([Records(*part) for part in columns])

    @staticmethod
    def joined(parts: list[Records]) -> Records:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Records(*map(np.concatenate, columns))

    def taken(self, positions: Array) -> Records:
        return Records(*(column[positions] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class MatrixProgram:
    """`table` has the rows Tᵢ and then c. The user's numbers are within `radius` of its entries."""

    sides: Array  # of the blocks of X
    first: Array  # the cells X[first, second], of which the first N are the diagonal
    second: Array
    vectors: Matrix  # a row for each u, which lies within one block
    table: Sparse
    radius: Sparse
    equal: Array  # whether each row is an equation
    statement: Statement = field(default_factory=Statement)

    @staticmethod
    def assemble(
        sides: Array,
        free: int,
        equal: Array,
        records: Records,
        statement: Statement,
        vectors: Sparse | None = None,
    ) -> MatrixProgram:
        """The program with these records. Those of one row and one coordinate are added."""
        side = int(np.sum(sides))
        memory.require(BYTES_PER_INDEX * (side + free), f"a variable with {side + free} rows")
        vectors = sp.csr_array((0, side)) if vectors is None else vectors
        low = np.minimum(records.first, records.second).astype(np.int64)
        high, is_above = np.maximum(records.first, records.second), records.first != records.second
        cells, cell_of = np.unique(low[is_above] * side + high[is_above], return_inverse=True)
        shape = len(equal) + 1, side + len(cells) + vectors.shape[0] + free + 1
        columns = np.where(low >= side, low + len(cells), low % shape[1])
        columns[is_above] = side + cell_of
        keys = records.rows.astype(np.int64) % shape[0] * shape[1] + columns
        keys, entry_of = np.unique(keys, return_inverse=True)
        is_in_range = (abs(vectors.data) <= LARGEST**0.5).all()  # as u·uᵀ is a coefficient
        if not (is_in_range and (abs(records.values) <= LARGEST).all()):
            raise ValueError(f"a coefficient of the program is above {LARGEST:g}; use other units")
        values, errors = grouped_sums(entry_of, records.values, len(keys))
        errors += np.bincount(entry_of, records.errors, len(keys)) * (1 + rounding(len(entry_of)))
        is_tiny = (abs(values) < SMALLEST) & (values != 0)
        errors = np.where(is_tiny | (errors > 0), errors + 2 * SMALLEST, 0.0)
        table, radius = (
            sp.csr_array((entries[entries != 0], np.divmod(keys[entries != 0], shape[1])), shape)
            for entries in (np.where(is_tiny, 0.0, values), errors)
        )
        if vectors.nnz >= DENSE_SHARE * vectors.shape[0] * side:
            vectors = vectors.toarray()
        first, second = (np.r_[np.arange(side), ends] for ends in np.divmod(cells, max(side, 1)))
        sides, equal = np.asarray(sides, np.int64), np.asarray(equal, bool)
        return MatrixProgram(sides, first, second, vectors, table, radius, equal, statement)

    @property
    def m(self) -> int:
        """The number of rows."""
        return len(self.equal)

    @cached_property
    def starts(self) -> Array:
        """The first index of each block of X, and then the side of X."""
        return np.cumsum([0, *self.sides.tolist()])

    @property
    def side(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def block_of(self) -> Array:
        """The block of each index of X."""
        return np.repeat(np.arange(len(self.sides)), self.sides)

    @cached_property
    def quarter_turn(self) -> Sparse:
        """J: the real form [[0, −I], [I, 0]] of i on each complex block, and I on the others."""
        is_complex = np.isin(self.block_of, np.flatnonzero(self.statement.is_complex))
        index, half = np.arange(self.side), is_complex * self.sides[self.block_of] // 2
        signs = np.where(index - self.starts[self.block_of] < half, -1, 1)
        return sp.csr_array((1.0 * signs, (index, index - signs * half)), (self.side, self.side))

    @property
    def cells(self) -> slice:
        """Where φ has the cells of X."""
        return slice(0, len(self.first))

    @property
    def forms(self) -> slice:
        """Where φ has the quadratic forms."""
        return slice(len(self.first), len(self.first) + self.vectors.shape[0])

    @property
    def free(self) -> slice:
        """Where φ has the free variables."""
        return slice(self.forms.stop, self.table.shape[1] - 1)

    @property
    def free_count(self) -> int:
        return int(self.free.stop - self.free.start)

    @cached_property
    def cost(self) -> Array:
        """c, whose last entry is the objective's constant."""
        return np.asarray(self.table[[self.m]].toarray()[0])

    @cached_property
    def rhs(self) -> Array:
        """b, if each row is read as Aᵢ(X, z) = bᵢ or Aᵢ(X, z) ≥ bᵢ."""
        return np.asarray(-self.table[:, [-1]].toarray()[:-1, 0])

    @cached_property
    @np.errstate(over="ignore")
    def unit(self) -> float:
        """What the gap is relative to while the bounds enclose zero.

        It is ZERO_SHARE·minₖ ‖Cₖ‖·minᵢ |bᵢ|/‖Aᵢ‖, and at most 1. k runs over the blocks and the
        other coordinates, a norm is the largest modulus, and zeros are passed over. The minima keep
        a stand-in for infinity, such as 1e20, from making every gap look small.
        """
        vectors, columns = sp.csr_array(self.vectors), np.r_[np.ones(len(self.cost) - 1), 0.0]
        columns[self.forms] = _largest(entry_rows(vectors), vectors.data, vectors.shape[0]) ** 2
        others = len(self.sides) + np.arange(len(self.cost) - len(self.first))
        groups = np.r_[self.block_of[self.first], others]
        costs = _largest(groups, self.cost * columns, others[-1] + 1)
        rows = rescaled(self.table[:-1], columns=columns)
        norms = _largest(entry_rows(rows), rows.data, self.m)
        sizes = abs(self.rhs[norms > 0]) / norms[norms > 0]
        least = [values[values > 0].min() if values.any() else 1.0 for values in (costs, sizes)]
        return min(ZERO_SHARE * float(least[0] * least[1]), 1.0)

    def description(self) -> str:
        """Its size, in the terms in which the user stated it."""
        kinds = self.statement.is_complex
        sides = self.sides[: len(kinds)] // (1 + np.array(kinds, int))
        scalars, equations = len(self.sides) - len(kinds), int(self.equal.sum())
        matrices = f"of side up to {sides.max(initial=0)}"
        if self.statement.is_dual:
            return (
                f"{self.m} variables, {len(kinds)} matrix inequalities {matrices}, "
                f"{self.free_count} equations and {scalars} inequalities"
            )
        return (
            f"{len(kinds)} matrix variables {matrices}, {scalars + self.free_count} scalars, "
            f"{equations} equations and {self.m - equations} inequalities"
        )


def _largest(groups: Array, values: Array, count: int) -> Array:
    """The largest modulus in each of `count` groups of values."""
    largest = np.zeros(count)
    np.maximum.at(largest, groups, abs(values))
    return largest
