"""Structure in a program's rows that a file does not announce. Nothing here is trusted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, entry_rows, rescaled
from ..model.matrix_program import MatrixProgram

# A row is searched for a part of rank one if it has over max(LONG_ROW, k²/4) cells on k indices.
LONG_ROW = 200
# That part is split off if it leaves at most this share of the row's cells.
REST_SHARE = 0.5
# A cell counts as cancelled if what is left of it is under this share.
CANCELLED = 1e-13


@dataclass(frozen=True, eq=False)
class Traces:
    """Rows Σ weightsₐ·Xₐₐ = 1 or ≤ 1 over disjoint groups of indices a, with positive weights.

    A fixed diagonal has a group for each index, and a fixed trace has one group.
    """

    rows: Array
    group_of: Array  # for each index of X, its row's position in `rows`, or −1
    weights: Array  # 0 for an index in no group

    @staticmethod
    def of(program: MatrixProgram) -> Traces:
        """An index in several such rows goes to an equation first, and then to the shortest."""
        table, rhs = program.table[:-1, :-1], program.rhs
        at, lengths = entry_rows(table), np.diff(table.indptr)
        is_wrong = (table.indices >= program.side) | (table.data * rhs[at] <= 0)
        is_bound = (np.bincount(at, is_wrong, program.m) == 0) & (program.equal | (rhs < 0))
        rows = np.flatnonzero(is_bound & (lengths > 0))
        rows = rows[np.lexsort((lengths[rows], ~program.equal[rows]))]
        entries, owner = sp.coo_array(table[rows]), np.full(program.side, len(rows))
        np.minimum.at(owner, entries.col, entries.row)
        rows = rows[np.bincount(owner, minlength=len(rows) + 1)[:-1] == lengths[rows]]
        entries = sp.coo_array(table[rows])
        group_of, weights = np.full(program.side, -1), np.zeros(program.side)
        group_of[entries.col] = entries.row
        weights[entries.col] = entries.data / rhs[rows][entries.row]
        return Traces(rows, group_of, weights)


def sole_coordinates(program: MatrixProgram) -> Array:
    """For each row, the one coordinate that it depends on if no other row does, or else −1.

    Such a row fixes or bounds an entry of X, or a quadratic form.
    """
    table, sole = program.table[:-1, :-1], np.full(program.m, -1)
    rows = np.flatnonzero(np.diff(table.indptr) == 1)
    columns = table.indices[table.indptr[rows]]
    sole[rows] = np.where(np.bincount(table.indices)[columns] == 1, columns, -1)
    return sole


def with_rank_one_parts(program: MatrixProgram) -> MatrixProgram:
    """The same rows to rounding, with each dense part ±u·uᵀ of one as a quadratic form."""
    table, cells = program.table, program.cells
    found = {}
    for row in np.flatnonzero(np.diff(table.indptr) > LONG_ROW).tolist():
        if (split := _split(program, table[[row]][:, cells])) is not None:
            found[row] = split
    if not found:
        return program
    rows, (vectors, weights, rests) = list(found), zip(*found.values(), strict=True)
    placing = sp.csr_array(
        (np.ones(len(rows)), (rows, np.arange(len(rows)))), (program.m + 1, len(rows))
    )
    on_cells = rescaled(table[:, cells], 1 - placing.sum(axis=1)) + placing @ sp.vstack(rests)
    kept = np.flatnonzero(np.bincount(np.r_[: program.side, on_cells.indices]))
    parts = [on_cells[:, kept], placing * np.array(weights), table[:, cells.stop :]]
    table = sp.hstack(parts, "csr")
    return replace(
        program,
        first=program.first[kept],
        second=program.second[kept],
        vectors=sp.vstack([sp.csr_array(np.array(vectors)), sp.csr_array(program.vectors)], "csr"),
        table=table,
        radius=sp.csr_array(table.shape),
    )


def _split(program: MatrixProgram, row: Sparse) -> tuple[Array, float, Sparse] | None:
    """u, w and the cells of M − w·u·uᵀ for the row's matrix M, if those are few.

    u is tried as the indicator of M's indices with the median entry as w, and as a column of M.
    """
    first, second = program.first[row.indices], program.second[row.indices]
    indicator = 1.0 * (np.bincount(np.r_[first, second], minlength=program.side) > 0)
    size, blocks = indicator.sum(), program.block_of[first]
    is_inside = indicator[program.first] * indicator[program.second]
    is_full = is_inside.sum() == size * (size + 1) / 2
    if row.nnz <= max(LONG_ROW, size**2 / 4) or not is_full or np.ptp(blocks):
        return None
    doubling, coefficients = 2.0 - (program.first == program.second), row.toarray()[0]
    entries, pivot = (
        row.data / doubling[row.indices],
        int(abs(coefficients[: program.side]).argmax()),
    )
    is_met = (first == pivot) | (second == pivot)
    column = np.bincount((first + second - pivot)[is_met], entries[is_met], program.side)
    trials = (indicator, float(np.median(entries))), (column, 1 / (column[pivot] or np.inf))
    for vector, weight in trials:
        rest = coefficients - weight * doubling * vector[program.first] * vector[program.second]
        rest[abs(rest) <= CANCELLED * abs(coefficients)] = 0
        if np.count_nonzero(rest) <= REST_SHARE * row.nnz:
            return vector, weight, sp.csr_array(rest[None])
    return None
