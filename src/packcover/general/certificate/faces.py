"""Rows such as ⟨11ᵀ, X⟩ = 0, which leave no definite X, restated as X·u = 0.

For M ⪰ 0 and X ⪰ 0, ⟨M, X⟩ = 0 holds exactly if X·u = 0 for a basis u of the range of M. Such an X
is semidefinite as soon as it is so on a complement of the u, where it can have a margin.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, Sparse, entry_rows, reciprocal, rescaled
from ...linalg.compensated import two_product
from ...linalg.exact import integers
from ...model.matrix_program import CONSTANT, OBJECTIVE, SMALLEST, MatrixProgram, Records

# X·u = 0 takes n·nnz(u) entries. Beyond this many in all, the face is not used.
MOST_ENTRIES = 2e7
# A matrix M that is given by its cells is used up to this rank.
MOST_RANK = 16


def null_vectors(program: MatrixProgram) -> tuple[Array, Sparse]:
    """The rows that say X·u = 0, and the vectors u. Each of those rows vanishes exactly there.

    Such a row is ±⟨M, X⟩ = 0 or −⟨M, X⟩ ≥ 0, where M ⪰ 0 is given by quadratic forms or by cells.
    The sum of the homogeneous equations may be one too, as that of X·1 = 0 is. Those rows stay.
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
    is_exact = (lengths > 0) & (np.diff(program.radius.indptr)[:-1] == 0)
    rows = np.flatnonzero(
        has_one_sign & is_exact & (count(is_square & ~is_cell) == lengths)
    ).tolist()
    forms = np.unique(table[rows].indices) - program.forms.start
    on_cells = is_exact & (count(is_cell) == lengths) & (diagonals > 0) & (diagonals < lengths)
    is_alone = on_cells & has_one_sign & (2 * lengths <= diagonals**2 + diagonals)
    bases = {row: _range_basis(program, table[[row]]) for row in np.flatnonzero(is_alone).tolist()}
    rows += [row for row, basis in bases.items() if len(basis)]
    is_summed = on_cells & program.equal & ~np.isin(np.arange(program.m), rows)
    of_sum = _range_basis(program, sp.csr_array(1.0 * is_summed[None]) @ table)
    vectors = map(sp.csr_array, [program.vectors[forms], *bases.values(), of_sum])
    stacked = sp.vstack(list(vectors), "csr")
    entries = program.sides[program.block_of[stacked.indices]].sum()
    if entries > MOST_ENTRIES or abs(stacked.data).min(initial=1.0) < SMALLEST:
        rows, stacked = [], stacked[:0]
    return np.array(rows, int), stacked


def _range_basis(program: MatrixProgram, row: Sparse) -> Array:
    """Rows of 2M that span its range, if ±M is semidefinite and of low rank; otherwise none.

    They are the pivots of Bareiss's elimination in whole numbers, on the distinct rows of M.
    A semidefinite matrix of rank r with k nonzero rows has at least k²/r nonzero entries.
    """
    ends = np.r_[program.first[row.indices], program.second[row.indices]]
    support, at = np.unique(ends, return_inverse=True)
    if not 0 < len(support) ** 2 <= min(MOST_ENTRIES, 2 * MOST_RANK * row.nnz):
        return np.zeros((0, program.side))
    matrix = np.zeros((len(support),) * 2)
    matrix[at[: row.nnz], at[row.nnz :]] = row.data
    matrix = (matrix + matrix.T) * np.sign(matrix.trace())
    distinct = list({line.tobytes(): index for index, line in enumerate(matrix)}.values())
    rest = integers(matrix[np.ix_(distinct, distinct)])
    pivots: list[int] = []
    divisor = 1
    for index in distinct:
        pivot, line, rest = rest[0, 0], rest[0, 1:], rest[1:, 1:]
        if pivot > 0 and len(pivots) < min(MOST_RANK, len(support) - 1):
            rest, divisor = (pivot * rest - np.outer(line, line)) // divisor, pivot
            pivots.append(index)
        elif pivot or line.any():
            return np.zeros((0, program.side))
    basis = np.zeros((len(pivots), program.side))
    basis[:, support] = matrix[pivots]
    return basis


def power_of_two(values: Array) -> Array:
    """A power of two near each value, or 0 for 0. It jumps where no natural number lies."""
    return np.asarray(np.ldexp(1.0 * (values != 0), np.frexp(values * math.pi / 4)[1]))


def lifts(vectors: Sparse, scale: Array) -> tuple[Sparse, Array, Array]:
    """The exact v = D²·u for the rows u and D = diag(scale), with weights 1/‖D·u‖² and errors 0.

    If M·u = 0 and M + Σ weight·v·vᵀ ⪰ 0, then M ⪰ 0: any vector is a sum of multiples of the u,
    which M ignores, and of one that is orthogonal to the v.
    """
    weights = reciprocal(rescaled(vectors, columns=scale).power(2).sum(axis=1))
    return rescaled(vectors, columns=scale**2), weights, 0 * weights


def _records(program: MatrixProgram) -> Records:
    """Records from which the program can be assembled again."""
    others = np.r_[program.side + np.arange(program.free.stop - program.cells.stop), CONSTANT]
    first, second, parts = np.r_[program.first, others], np.r_[program.second, others], []
    for table, is_error in ((program.table, False), (program.radius, True)):
        at, zeros = entry_rows(table), np.zeros(table.nnz)
        values = (zeros, table.data) if is_error else (table.data, zeros)
        at = np.where(at == program.m, OBJECTIVE, at)
        parts.append(Records(at, first[table.indices], second[table.indices], *values))
    return Records.joined(parts)


def on_face(program: MatrixProgram, rows: Array, vectors: Sparse) -> MatrixProgram:
    """The program with those rows emptied, and with the equations X·u = 0 after its last row."""
    stated, m = _records(program), program.m
    parts = [stated.taken(~np.isin(stated.rows, rows))]
    for vector in (vectors[[q]] for q in np.flatnonzero(np.diff(vectors.indptr))):
        block = program.block_of[vector.indices[0]]
        start, n = program.starts[block], program.sides[block]
        at, entry = np.divmod(np.arange(n * vector.nnz), vector.nnz)
        cells = start + at, vector.indices[entry]
        parts.append(Records(m + at, *cells, vector.data[entry], 0.0 * at))
        m += n
    equal = np.r_[program.equal, np.ones(m - program.m, bool)]
    rest = Records.joined(parts), program.statement, sp.csr_array(program.vectors)
    return MatrixProgram.assemble(program.sides, program.free_count, equal, *rest)


def on_dual_face(program: MatrixProgram, vectors: Sparse) -> MatrixProgram:
    """The program, which has no quadratic forms, with the conditions S·u = 0 on its multipliers.

    They are those of more free variables: the entries of w in X + u·wᵀ + w·uᵀ, for each row u.
    """
    stated, count = _records(program), program.free_count
    cells = stated.taken((stated.first != CONSTANT) & (stated.first < program.side))
    parts = [stated]
    for vector in vectors.toarray():
        for this, other in ((cells.first, cells.second), (cells.second, cells.first)):
            at, factors = program.side + count + this, vector[other]
            for values in two_product(cells.values, factors):
                records = Records(cells.rows, at, at, values, cells.errors * abs(factors))
                parts.append(records.taken(factors != 0))
        count += program.side
    rest = program.equal, Records.joined(parts), program.statement
    return MatrixProgram.assemble(program.sides, count, *rest)
