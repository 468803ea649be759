"""Rows such as ⟨11ᵀ, X⟩ = 0, which leave no definite X, restated as X·u = 0.

The equation uᵀ·X·u = 0 holds for X ⪰ 0 only if X·u = 0. A solution X of those equations is
semidefinite as soon as it is so on a complement of the vectors u, where it can have a margin.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, Sparse, entry_rows
from ...linalg.compensated import two_product
from ...model.matrix_program import CONSTANT, OBJECTIVE, SMALLEST, MatrixProgram, Records

# X·u = 0 takes n·nnz(u) entries. Beyond this many in all, the face is not used.
MOST_ENTRIES = 2e7


def null_vectors(program: MatrixProgram) -> tuple[Array, Sparse]:
    """The rows that say X·u = 0, and the vectors u. Each of those rows vanishes exactly there.

    Such a row is ±Σ uᵀ·X·u = 0 or −Σ uᵀ·X·u ≥ 0, as quadratic forms or as the cells of one u·uᵀ.
    """
    table, side = program.table[:-1], program.side
    is_cell, is_diagonal = table.indices < program.cells.stop, table.indices < side

    def count(entries: Array) -> Array:
        return np.bincount(entry_rows(table), entries, program.m)

    lengths, diagonals = np.diff(table.indptr), count(is_diagonal)
    is_square = is_diagonal | (~is_cell & (table.indices < program.forms.stop))
    has_one_sign = (count(is_square & (table.data > 0)) == 0) | (
        program.equal & (count(is_square & (table.data < 0)) == 0)
    )
    is_possible = has_one_sign & (lengths > 0) & (np.diff(program.radius.indptr)[:-1] == 0)
    rows = np.flatnonzero(is_possible & (count(is_square & ~is_cell) == lengths)).tolist()
    forms = np.unique(table[rows].indices) - program.forms.start
    vectors = [sp.csr_array(program.vectors[forms])]
    is_full = (count(is_cell) == lengths) & (lengths == diagonals * (diagonals + 1) // 2)
    for row in np.flatnonzero(is_possible & is_full & (diagonals > 1)).tolist():
        if (vector := _factor_of(program, table[[row]])) is not None:
            rows.append(row)
            vectors.append(sp.csr_array(vector[None]))
    stacked = sp.vstack(vectors, "csr")
    entries = program.sides[program.block_of[stacked.indices]].sum()
    if entries > MOST_ENTRIES or abs(stacked.data).min(initial=1.0) < SMALLEST:
        rows, stacked = [], stacked[:0]
    return np.array(rows, int), stacked


def _factor_of(program: MatrixProgram, row: Sparse) -> Array | None:
    """A column u of the row's matrix M, if M has rank one: Mₐᵦ·Mₚₚ = uₐ·uᵦ with no rounding."""
    first, second = program.first[row.indices], program.second[row.indices]
    entries, pivot = np.where(first == second, row.data, row.data / 2), first.min()
    vector = np.zeros(program.side)
    vector[second[first == pivot]] = entries[first == pivot]
    left = two_product(entries, vector[[pivot]])
    right = two_product(vector[first], vector[second])
    return vector if vector[pivot] and np.array_equal(left, right) else None


def on_face(program: MatrixProgram, rows: Array, vectors: Sparse) -> MatrixProgram:
    """The program with those rows emptied, and with the equations X·u = 0 after its last row."""
    index = np.r_[
        program.first,
        program.side : program.side + program.free.stop - program.cells.stop,
        CONSTANT,
    ]
    other = np.r_[program.second, index[program.cells.stop :]]
    parts, m = [], program.m
    for table, is_error in ((program.table, False), (program.radius, True)):
        at, zeros = entry_rows(table), np.zeros(table.nnz)
        values = (zeros, table.data) if is_error else (table.data, zeros)
        at = np.where(at == program.m, OBJECTIVE, at)
        records = Records(at, index[table.indices], other[table.indices], *values)
        parts.append(records.taken(~np.isin(at, rows)))
    for vector in (vectors[[q]] for q in np.flatnonzero(np.diff(vectors.indptr))):
        block = program.block_of[vector.indices[0]]
        start, n = program.starts[block], program.sides[block]
        at, entry = np.divmod(np.arange(n * vector.nnz), vector.nnz)
        parts.append(
            Records(m + at, start + at, vector.indices[entry], vector.data[entry], 0.0 * at)
        )
        m += n
    equal = np.r_[program.equal, np.ones(m - program.m, bool)]
    return MatrixProgram.assemble(
        program.sides,
        program.free_count,
        equal,
        Records.joined(parts),
        program.statement,
        sp.csr_array(program.vectors),
    )
