"""Problems in SDPA's sparse format, and results in the layout of CSDP's solution files."""

from __future__ import annotations

from typing import IO

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...linalg.arrays import Array
from ...linalg.hermitian import Hermitian
from ...model.conic import Model, Multipliers
from ...model.formulation import Formulation
from ...model.program import Block
from ...runtime import memory
from .. import text


def write_sdpa(problem: Formulation, path: text.PathLike) -> None:
    """SDPA minimises, so a maximum changes sign. μ follows x, and x ≥ 0 is the last block.

    A complex block is written as the real one of twice its side. A problem that was read from a
    file is written in its nonnegative variables, with one more variable for any constant.
    """
    if problem.criterion is not None:
        raise text.FormatError(path, None, "SDPA has only linear objectives; use .npz")
    d, frame, objective = problem.d, problem.frame, problem.objective
    is_mixed, sense = objective.weights is None, -1.0 if objective.maximise else 1.0
    weights = np.r_[np.zeros(d), 1.0] if objective.weights is None else objective.weights
    offset = sense * np.sign(frame.gain) * frame.offset
    cost = np.r_[sense * abs(frame.gain) * weights, [offset] if offset else []]
    sizes = [-x.n if x.is_linear else _kept(x) * (1 + x.is_complex) for x in problem.blocks]
    sizes.append(-d - bool(offset))
    with text.written(path) as file:
        for line in ([len(cost)], [len(sizes)], sizes, cost.tolist()):
            file.write(f"{' '.join(map(str, line))}\n".encode())
        for number, block in enumerate(problem.blocks, 1):
            sign = -1.0 if block.packing else 1.0
            for rows, columns, variables, values in block.operator.record_batches():
                _write(file, number, *_real(block, variables + 1, rows, columns, sign * values))
            # The bound is F₀, unless μ multiplies it.
            has_mu, bound = is_mixed and block.packing != objective.maximise, _cells(block.bound)
            matrices, sign = np.full(bound.nnz, (d + 1) * has_mu), -sign if has_mu else sign
            _write(file, number, *_real(block, matrices, *bound.coords, sign * bound.data))
        _write(file, len(sizes), np.arange(d) + 1, np.arange(d), np.arange(d), 1.0)
        if offset:  # v ≥ 1 or v ≤ 1, whichever holds it at 1
            _write(file, len(sizes), [0, len(cost)], d, d, np.sign(offset))


def _kept(block: Block) -> int:
    """The block's side. A graph's last node is left out: solvers need a strictly feasible point."""
    return block.n - (block.bound.spike is not None)


def _cells(matrix: Hermitian) -> sp.coo_array:
    if matrix.spike is not None:
        memory.require(40.0 * matrix.n**2, "writing the bound of a graph's connectivity")
    return sp.coo_array(matrix.sparse() if matrix.spike is None else matrix.dense())


def _real(block: Block, *entries: Array) -> list[Array]:
    """The real block's upper triangle. Entries are matrix numbers, rows, columns and values."""
    is_inside = np.maximum(entries[1], entries[2]) < (n := _kept(block))
    matrices, rows, columns, values = (part[is_inside] for part in entries)
    if block.is_complex and not block.is_linear:
        rows, columns = np.r_[rows, rows + n, rows], np.r_[columns, columns + n, columns + n]
        values, matrices = np.r_[values.real, values.real, -values.imag], np.tile(matrices, 3)
    kept = (rows <= columns) & (values != 0)
    return [part[kept] for part in (matrices, rows, columns, values.real)]


def _write(file: IO[bytes], block: int, *entries: ArrayLike) -> None:
    """A line for each entry. The matrix numbers, rows, columns and values are broadcast."""
    lines = zip(*(part.tolist() for part in np.broadcast_arrays(*entries)), strict=True)
    file.write("".join(f"{k} {block} {i + 1} {j + 1} {x!r}\n" for k, i, j, x in lines).encode())


def write_solution(
    path: text.PathLike, model: Model, sizes: list[int], x: Array, duals: Multipliers
) -> None:
    """x on one line, then the upper triangles of the slack (1) and the dual (2), by block."""
    slacks = model.rows @ x - model.rhs, (cone.combination(x, -1.0) for cone in model.cones)
    solution = {1: slacks, 2: (duals.rows, map(np.asarray, duals.cones))}
    ends = np.cumsum(np.maximum(-np.array(sizes), 0))  # of each block's linear rows
    with text.written(path) as file:
        file.write((" ".join(map(repr, x.tolist())) + "\n").encode())
        for kind, (rows, cones) in solution.items():
            for block, (size, end) in enumerate(zip(sizes, ends, strict=True), 1):
                matrix = next(cones) if size > 0 else sp.diags_array(rows[end + size : end])
                cells = sp.triu(matrix, format="coo")
                _write(file, block, kind, cells.row, cells.col, cells.data)
