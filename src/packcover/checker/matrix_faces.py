"""A program in matrix variables on a face of the cone: with X·u = 0, or S·u = 0, for some u.

A singular matrix has no room for rounding errors. But if it is exactly zero on the u, it is
semidefinite as soon as it is so on a complement of them, where it can have a margin.

The program's `table` has a row for each constraint and a last one for the objective, with errors
of at most `radius`. Its columns are the cells X[first, second], the diagonal first; the quadratic
forms of its `vectors`; the free variables; and a constant. S is the slack matrix of multipliers.
"""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from .arithmetic import ABOVE, LEAST, dense, exact_times, integers
from .inertia import exact_pivots
from .statement import Array

if TYPE_CHECKING:
    from .matrix_sides import Program

# The equations X·u = 0 are used if they have at most FACE_ENTRIES entries, none of them below
# FACE_LEAST, and if each matrix that is given by its cells has a rank of at most FACE_RANK.
FACE_ENTRIES, FACE_RANK, FACE_LEAST = 2e7, 16, 1e-75
# Null vectors are guessed for a matrix with at most GUESSED_ROWS rows in blocks of side over 1.
# They span its eigenvalues under GUESSED_ZERO at a unit diagonal. In echelon form, with pivots of
# at least GUESSED_PIVOT, their entries are taken as fractions with at most GUESSED_DENOMINATOR.
GUESSED_ROWS, GUESSED_ZERO, GUESSED_PIVOT, GUESSED_DENOMINATOR = 200, 1e-12, 5e-2, 300


def guessed_null_vectors(blocks: Array, matrix: Any, sizes: Array) -> Any:
    """Rows u of whole numbers, each within one block, for which matrix·u seems to be 0; or None.

    `blocks` has the block of each row of the matrix, and `sizes` the size of its diagonal entry.
    Any u will do for a proof, which shows X·u = 0 or S·u = 0 as it does every other equation.
    """
    used = np.flatnonzero((np.bincount(blocks)[blocks] > 1) & (matrix.diagonal() > 0))
    if not 0 < len(used) <= GUESSED_ROWS:
        return None
    scale = sizes[used] ** -0.5
    values, vectors = np.linalg.eigh(dense(matrix[used][:, used]) * np.outer(scale, scale))
    if not 0 < (count := np.count_nonzero(values < GUESSED_ZERO)) < len(used):
        return None
    null = np.linalg.qr(scale[:, None] * vectors[:, :count])[0]
    pivots, found = list[int](), np.zeros((count, len(blocks)))
    for at, entries in enumerate(null):
        span = np.linalg.qr(null[pivots].T)[0]
        if np.linalg.norm(entries - span @ (entries @ span)) > GUESSED_PIVOT:
            pivots.append(at)
    for row, pivot, vector in zip(
        found, pivots, np.linalg.solve(null[pivots].T, null.T), strict=True
    ):
        ratios = [Fraction(entry).limit_denominator(GUESSED_DENOMINATOR) for entry in vector]
        common = min(math.lcm(*(ratio.denominator for ratio in ratios)), GUESSED_DENOMINATOR**2)
        row[used] = (common * vector).round() * (blocks[used] == blocks[used[pivot]])
    return sp.csr_array(found)


def on_dual_face(program: Program, nulls: Any) -> Program:
    """The program, which has no quadratic forms, with S·u = 0 for each row u of `nulls`.

    The slack's entry for a free variable must be zero. So there is a new one for each entry
    2·(S·u)ₐ, which sums the slack's entries for the cells [a, b] and [b, a], each times uᵦ.
    """
    first, second, tables, radii = program.first, program.second, [], []
    for null in dense(nulls):
        cells = np.flatnonzero((null[first] != 0) | (null[second] != 0))
        ends, at = np.unique(np.r_[first[cells], second[cells]], return_inverse=True)
        weights, entries = (
            np.zeros((len(cells), len(ends))),
            null[np.r_[second[cells], first[cells]]],
        )
        np.add.at(weights, (np.tile(np.arange(len(cells)), 2), at), entries)
        whole, unit = exact_times(program.table[:, cells], weights)
        near = (whole * unit).astype(float)
        missed = abs(whole * unit - np.frompyfunc(Fraction, 1, 1)(near))
        lost = ABOVE * missed.astype(float) + LEAST * (missed != 0)
        tables.append(sp.csr_array(near))
        radii.append(sp.csr_array(lost + ABOVE * (program.radius[:, cells] @ abs(weights))))
    table, radius = (
        sp.hstack([old[:, :-1], *new, old[:, -1:]], "csr")
        for old, new in ((program.table, tables), (program.radius, radii))
    )
    return replace(program, table=table, radius=radius)


def lifts(nulls: Any, scale: Array) -> tuple[Any, Array, Array]:
    """The rows v = D²·u for the rows u and D = diag(scale), their weights 1/‖D·u‖², and errors 0.

    `scale` holds powers of two or zeros, so v is exact. If M·u = 0 for every u and
    M + Σ weight·v·vᵀ ⪰ 0, then M ⪰ 0.
    """
    squares = (nulls * scale).power(2).sum(axis=1)
    weights = (squares > 0) / np.where(squares > 0, squares, 1)
    return sp.csr_array(nulls * scale**2), weights, 0 * weights


def on_face(program: Program, guessed: Any = None) -> tuple[Program, Any]:
    """The program with X·u = 0 in place of each row ⟨M, X⟩ = 0 with M ⪰ 0, and the vectors u.

    They span the range of M, so the new equations imply the row. If the sum of the other
    homogeneous equations is such a row too, its X·u = 0 are added, which only restricts X.
    A row qualifies only if it is exact and has no constant or free variable. An inequality does if
    it says ⟨M, X⟩ ≤ 0. With too many entries, no such row is used. The rows of `guessed`, each
    within one block, are further vectors u, which only restrict X.
    """
    (cells, forms, _), table, side = program.spans, program.table, len(program.blocks)
    bases, is_null = [], np.zeros(program.vectors.shape[0], bool)
    # The rows that X·u = 0 replaces, and the homogeneous equations whose sum is tried too.
    emptied, is_summed = np.zeros((2, table.shape[0]), bool)
    is_plain = (abs(table[:, forms.stop :]).sum(axis=1) + program.radius.sum(axis=1))[:-1] == 0
    squares = np.r_[:side, forms.start : forms.stop]
    for row in np.flatnonzero(is_plain & ((table[:, squares] != 0).sum(axis=1) > 0)[:-1]):
        stored = slice(*table.indptr[row : row + 2])
        columns, entries = table.indices[stored], table.data[stored]
        is_summed[row] = program.equal[row] and columns.min() < side <= columns.max() < cells.stop
        signs = set(np.sign(entries[(columns < side) | (columns >= forms.start)]))
        if len(signs) > 1 or not (program.equal[row] or signs == {-1}):
            continue
        if columns.min() >= forms.start:
            is_null[columns - forms.start] = emptied[row] = True
        elif columns.max() < cells.stop and (basis := _range_basis(program, columns, entries)):
            bases += basis
            emptied[row] = True
    total = sp.csr_array(1.0 * (is_summed & ~emptied)[None]) @ table
    bases += _range_basis(program, total.indices, total.data)
    stacked = sp.vstack([program.vectors[np.flatnonzero(is_null)], *bases], "csr")
    stacked = stacked[np.diff(stacked.indptr) > 0]
    size = np.bincount(program.blocks)[program.blocks[stacked.indices]].sum()
    if not 0 < size <= FACE_ENTRIES or abs(stacked.data).min() < FACE_LEAST:
        stacked, emptied = stacked[:0], np.zeros_like(emptied)
    stacked = stacked if guessed is None else sp.vstack([stacked, guessed], "csr")
    if not stacked.nnz:
        return program, stacked
    # Row a of X·u = 0 has u[b] on the cell [a, b], whose key is min(a, b)·side + max(a, b).
    rows, values, count = [np.zeros(0, int)], [np.zeros(0)], 0
    keys = [program.first * side + program.second]
    for null in (stacked[[q]] for q in range(stacked.shape[0])):
        members = np.flatnonzero(program.blocks == program.blocks[null.indices[0]])
        a, b = np.repeat(members, null.nnz), np.tile(null.indices, len(members))
        rows.append(count + a - members[0])
        keys.append(np.minimum(a, b) * side + np.maximum(a, b))
        values.append(np.tile(null.data, len(members)))
        count += len(members)
    every = np.r_[keys[0], np.setdiff1d(np.concatenate(keys), keys[0])]
    order = np.argsort(every)
    columns = order[np.searchsorted(every[order], np.concatenate(keys)[len(keys[0]) :])]
    shape = count, table.shape[1] + len(every) - cells.stop
    equations = sp.csr_array((np.concatenate(values), (np.concatenate(rows), columns)), shape)

    def widened(old: Any, new: Any) -> Any:
        """`old` with columns for the added cells, its replaced rows zero, and `new` before c."""
        gap = sp.csr_array((old.shape[0], len(every) - cells.stop))
        old = sp.hstack([old[:, cells], gap, old[:, cells.stop :]], "csr")
        old = sp.diags_array(1.0 * ~emptied) @ old
        return sp.vstack([old[:-1], new, old[-1:]], "csr")

    first, second = np.divmod(every, side)
    table, radius = widened(table, equations), widened(program.radius, sp.csr_array(shape))
    equal = np.r_[program.equal, np.ones(count, bool)]
    face = replace(program, first=first, second=second, table=table, radius=radius, equal=equal)
    return face, stacked


def _range_basis(program: Program, columns: Array, entries: Array) -> list[Any]:
    """Rows that span M, if ±M is semidefinite, singular, of low rank and not diagonal; else none.

    ⟨M, X⟩ is the sum of the cells `columns` times `entries`. The rows are M's at the pivots of an
    exact elimination, in the solver's order, since another basis would give another distance ρ.
    """
    first, second = program.first[columns], program.second[columns]
    support = np.sort(first[first == second])
    is_dense = 0 < len(support) ** 2 <= min(FACE_ENTRIES, 2 * FACE_RANK * len(columns))
    if not (is_dense and np.isin(np.r_[first, second], support).all()):
        return []
    half = sp.csr_array((entries, (first, second)), (len(program.blocks),) * 2)
    matrix = sp.csr_array(half + half.T) * np.sign(half.trace())
    most = min(FACE_RANK, len(support) - 1) if len(columns) > len(support) else 0
    pivots = exact_pivots(integers(dense(matrix[support][:, support]))[0], most)
    return [matrix[[support[at]]] for at in pivots or []]
