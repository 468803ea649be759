"""SDPA's sparse and dense formats: minimise c·x subject to Σ xᵢFᵢ − F₀ ⪰ 0, with x free."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array
from ...model.conic import CONSTANT, Cone, Model
from .. import text
from ..bulk import Records, first_repeat
from ..sizes import LARGEST_SIZE, require_plausible
from ..text import FormatError, Line, PathLike

# The variable, block, row, column and value of each entry, counted from 0, with row ≤ column.
Entries = tuple[Array, ...]

# A dense block F must have |Fᵢⱼ − Fⱼᵢ| ≤ ASYMMETRY·max |F|, which allows for six printed digits.
ASYMMETRY = 1e-6
_BLANKS = bytes.maketrans(b",(){}[]", b" " * 7)
_REMARK = re.compile(rb'[*"=][^\n]*')


def read_sdpa(path: PathLike) -> tuple[Model, list[int]]:
    """The model, and the block sizes; a negative one is that many rows."""
    data = text.read_text(path)
    if b"*" in data and re.search(rb"(?im)^\s*\*INTEGER", data):
        text.note(path, text.RELAXATION)
    last = data.find(b"\n", max(map(data.rfind, (b"*", b'"', b"="))) + 1) % (len(data) + 1)
    data = (_REMARK.sub(b"", data[:last]) + data[last:]).translate(_BLANKS)
    stream = text.lines(data)
    counts = []
    for what in ("variables", "blocks"):
        line, (token,) = _leading(path, stream, 1, name := f"the number of {what}")
        counts.append(text.whole(path, line.number, token, name, 1, LARGEST_SIZE))
        require_plausible(path, line.number, counts[-1], what, len(data))
    line, tokens = _leading(path, stream, counts[1], "the block sizes")
    limits = -LARGEST_SIZE, LARGEST_SIZE
    sizes = [text.whole(path, line.number, token, "a block size", *limits) for token in tokens]
    if 0 in sizes:
        raise FormatError(path, line.number, "a block size is 0")
    require_plausible(path, line.number, sum(map(abs, sizes)), "rows in its blocks", len(data))
    d, rest = counts[0], Records(path, data, line.end)
    if text.suffix(path) == ".dat" and not _looks_sparse(rest, d, sizes):
        return _model(*_dense(rest, d, sizes), sizes), sizes
    line, tokens = _leading(path, stream, d, "the cost vector", exact=True)
    cost = Records(path, b"\n" * (line.number - 1) + " ".join(tokens).encode(), 0).stream()
    return _model(cost, _sparse(Records(path, data, line.end), d, sizes), sizes), sizes


def _leading(
    path: PathLike, stream: Iterator[Line], count: int, what: str, exact: bool = False
) -> tuple[Line, list[str]]:
    """The next `count` numbers, from one line or several. Text may follow the last."""
    found: list[str] = []
    for line in stream:
        tokens, wanted = line.content.split(), count - len(found)
        for token in {*tokens[: min(wanted, 100)], tokens[min(wanted, len(tokens)) - 1]}:
            if text.to_number(token) is None:
                raise FormatError(path, line.number, f"expected {what}, but found {token[:40]!r}")
        if exact and len(tokens) > wanted and text.to_number(tokens[wanted]) is not None:
            cause = f"{what} should have {count} numbers, but has more"
            raise FormatError(path, line.number, cause)
        found += tokens[:wanted]
        if len(found) == count:
            return line, found
    raise FormatError(path, None, f"ends before {what}")


def _dense_count(d: int, sizes: list[int]) -> int:
    return d + (d + 1) * sum(size * size if size > 0 else -size for size in sizes)


def _looks_sparse(rest: Records, d: int, sizes: list[int]) -> bool:
    """Whether a `.dat` file has lines of five numbers, and not the count of the dense format."""
    lengths = Counter(len(line.content.split()) for line in text.lines(rest.data, rest.start))
    total = sum(length * count for length, count in lengths.items())
    return total != _dense_count(d, sizes) and lengths[5] >= max(lengths.total() - 1, 1)


def _sparse(records: Records, d: int, sizes: list[int]) -> Entries:
    table = records.table(5, "an entry is 'matrix block row column value'", has_remarks=True)
    matrix = records.indices(table[:, 0], 0, d, "the matrix number")
    block = records.indices(table[:, 1], 1, len(sizes), "the block number")
    side = np.array(sizes, np.int32)[block - 1]
    is_inside = ((table[:, 2:4] >= 1) & (table[:, 2:4] <= abs(side)[:, None])).all(axis=1)
    records.require(is_inside, "the row or column is outside its block; they count from 1")
    i, j = (records.indices(table[:, k], 1, LARGEST_SIZE, "a row or column") for k in (2, 3))
    records.require((side > 0) | (i == j), "a block of linear rows has only diagonal entries")
    values, i, j = table[:, 4].copy(), np.minimum(i, j), np.maximum(i, j)
    del table
    if repeat := first_repeat(matrix, block, i, j):
        cause = f"repeats the entry of line {records.line(repeat[0])}; list one triangle only"
        raise FormatError(records.path, records.line(repeat[1]), cause)
    return matrix - 1, block - 1, i - 1, j - 1, values


def _dense(rest: Records, d: int, sizes: list[int]) -> tuple[Array, Entries]:
    values, needed = rest.stream(), _dense_count(d, sizes)
    if len(values) != needed:
        cause = f"the dense format needs {needed:,} numbers after the sizes, not {len(values):,}"
        raise FormatError(rest.path, rest.line_in_stream(len(values) - 1), cause)
    table, start, parts = values[d:].reshape(d + 1, -1), 0, []
    for block, size in enumerate(sizes):
        part = table[:, start : start + (size * size if size > 0 else -size)]
        if size < 0:
            matrix, i = np.nonzero(part)
            j, found = i, part[matrix, i]
        else:
            stack = part.reshape(-1, size, size)
            largest = abs(stack).max(axis=(1, 2), keepdims=True)
            uneven = abs(stack - stack.transpose(0, 2, 1)) > ASYMMETRY * largest
            if uneven.any():
                bad, cell = divmod(int(uneven.argmax()), size**2)
                line = rest.line_in_stream(d + bad * table.shape[1] + start + cell)
                cause = f"block {block + 1} of matrix {bad} is not symmetric"
                raise FormatError(rest.path, line, cause)
            matrix, i, j = np.nonzero(np.triu(stack))
            found = stack[matrix, i, j]
        parts.append((matrix - 1, np.full(len(i), block), i, j, found))
        start += part.shape[1]
    return values[:d], tuple(map(np.concatenate, zip(*parts, strict=True)))


def _model(cost: Array, entries: Entries, sizes: list[int]) -> Model:
    if (np.diff(entries[1]) < 0).any():
        order = np.argsort(entries[1].astype(np.min_scalar_type(len(sizes))), kind="stable")
        entries = tuple(column[order] for column in entries)
    (variables, blocks, rows, columns, values), lengths = entries, np.maximum(-np.array(sizes), 0)
    cuts, starts = np.searchsorted(blocks, np.arange(len(sizes) + 1)), np.cumsum(lengths) - lengths
    cones = []
    for k in (k for k, size in enumerate(sizes) if size > 0):
        parts = (x[cuts[k] : cuts[k + 1]] for x in (rows, columns, variables, values))
        cones.append(Cone.from_triangle(f"block {k + 1}", sizes[k], *parts))
    linear, total = lengths[blocks] > 0, int(lengths.sum())
    at = (starts[blocks[linear]] + rows[linear], variables[linear] - CONSTANT)
    table = sp.csr_array((values[linear], at), shape=(total, len(cost) + 1))

    def row_name(row: int) -> str:
        block = int(np.searchsorted(np.cumsum(lengths), row, "right"))
        return f"row {row - starts[block] + 1} of block {block + 1}"

    return Model(
        cost,
        cones,
        table[:, 1:],
        table[:, [0]].toarray()[:, 0],
        np.zeros(total, bool),
        row_name=row_name,
        variable_name=lambda variable: f"x{variable + 1}",
        matrix_name=lambda variable: f"matrix {variable + 1}",
    )
