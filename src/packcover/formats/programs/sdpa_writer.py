"""Problems in SDPA's sparse format, and results in the layout of CSDP's solution files."""

from __future__ import annotations

from typing import IO

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, Matrix
from ...linalg.hermitian import Hermitian
from ...model.conic import Model, Multipliers
from ...model.formulation import Formulation
from ...model.program import Block
from ...runtime import memory
from .. import text
from ..text import PathLike

Entries = tuple[Array, Array, Array]  # rows, columns, values


def write_sdpa(problem: Formulation, path: PathLike) -> None:
    """SDPA minimises, so a maximum changes sign. μ follows x, and x ≥ 0 is the last block.

    A complex block is written as the real one of twice its side. A problem that was read from a
    file is written in its nonnegative variables, with one more variable for any constant.
    """
    if problem.criterion is not None:
        raise text.FormatError(path, None, "SDPA has only linear objectives; use .npz")
    d, frame = problem.d, problem.frame
    mixed, sense = problem.objective.weights is None, -1.0 if problem.objective.maximise else 1.0
    weights = problem.objective.weights
    weights = np.r_[np.zeros(d), 1.0] if weights is None else weights
    cost = sense * abs(frame.gain) * weights
    offset = sense * np.sign(frame.gain) * frame.offset
    sizes = [
        -block.n if block.is_linear else _kept(block) * (1 + block.is_complex)
        for block in problem.blocks
    ]
    cost = np.r_[cost, offset] if offset else cost
    with text.written(path) as file:
        header = [[len(cost)], [len(sizes) + 1], [*sizes, -d - bool(offset)], cost.tolist()]
        file.write("".join(" ".join(map(str, line)) + "\n" for line in header).encode())
        for number, block in enumerate(problem.blocks, 1):
            sign = -1.0 if block.packing else 1.0
            for rows, columns, variables, values in block.operator.record_batches():
                _write(file, variables + 1, number, _real(block, rows, columns, sign * values))
            rows, columns, values = _entries(block.bound)
            if mixed and block.packing != problem.objective.maximise:
                _write(file, d + 1, number, _real(block, rows, columns, -sign * values))
            else:
                _write(file, 0, number, _real(block, rows, columns, sign * values))
        index, last = np.arange(d), len(sizes) + 1
        _write(file, index + 1, last, (index, index, np.ones(d), np.arange(d)))
        if offset:  # v ≥ 1 or v ≤ 1, whichever holds it at 1
            entry = np.full(1, d), np.full(1, d), np.sign([offset]), np.zeros(1, int)
            for matrix in (0, len(cost)):
                _write(file, matrix, last, entry)


def _kept(block: Block) -> int:
    """The block's side. A graph's last node is left out: solvers need a strictly feasible point."""
    return block.n - (block.bound.spike is not None)


def _entries(matrix: Hermitian) -> Entries:
    if matrix.spike is not None:
        memory.require(40.0 * matrix.n**2, "writing the bound of a graph's connectivity")
    cells = sp.coo_array(matrix.sparse() if matrix.spike is None else matrix.dense())
    return cells.row, cells.col, cells.data


def _real(
    block: Block, rows: Array, columns: Array, values: Array
) -> tuple[Array, Array, Array, Array]:
    """The upper triangle of the real block, and the record that each of its entries comes from."""
    n, source = _kept(block), np.flatnonzero(np.maximum(rows, columns) < _kept(block))
    rows, columns, values = rows[source], columns[source], values[source]
    if block.is_complex and not block.is_linear:
        rows, columns = np.r_[rows, rows + n, rows], np.r_[columns, columns + n, columns + n]
        values, source = np.r_[values.real, values.real, -values.imag], np.tile(source, 3)
    kept = (rows <= columns) & (values != 0)
    return rows[kept], columns[kept], values[kept].real, source[kept]


def _write(
    file: IO[bytes], matrix: Array | int, block: int, entries: tuple[Array, Array, Array, Array]
) -> None:
    rows, columns, values, source = entries
    numbers = matrix[source].tolist() if isinstance(matrix, np.ndarray) else [matrix] * len(rows)
    lines = zip(numbers, rows.tolist(), columns.tolist(), values.tolist(), strict=True)
    file.write("".join(f"{k} {block} {i + 1} {j + 1} {x!r}\n" for k, i, j, x in lines).encode())


def write_solution(
    path: PathLike, model: Model, sizes: list[int], x: Array, duals: Multipliers
) -> None:
    """x on one line, then the upper triangles of the slack (1) and the dual (2), by block."""
    slacks = model.rows @ x - model.rhs, (cone.combination(x, -1.0) for cone in model.cones)
    with text.written(path) as file:
        file.write((" ".join(map(repr, x.tolist())) + "\n").encode())
        for kind, (rows, cones) in enumerate(
            (slacks, (duals.rows, map(np.asarray, duals.cones))), 1
        ):
            start = 0
            for block, size in enumerate(sizes, 1):
                if size > 0:
                    matrix: Matrix = next(cones)
                else:
                    matrix, start = sp.diags_array(rows[start : start - size]), start - size
                cells = sp.triu(matrix, format="coo")
                _write(file, kind, block, (cells.row, cells.col, cells.data, cells.row))
