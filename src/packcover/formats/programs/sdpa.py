"""SDPA's sparse and dense formats: minimise c·x subject to Σ xᵢFᵢ − F₀ ⪰ 0, with x free."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array
from ...model.conic import CONSTANT, Cone, Model
from .. import text
from ..scanner import LARGEST_SIZE, Scanner, first_repeat

# The block, row, column, variable and value of each entry of a triangle, counted from 0.
Entries = tuple[Array, ...]

# A dense block F must have |Fᵢⱼ − Fⱼᵢ| ≤ ASYMMETRY·max |F|, which allows for six printed digits.
ASYMMETRY = 1e-6
_BLANKS = bytes.maketrans(b",(){}[]", b" " * 7)
_REMARK = re.compile(rb'[*"=][^\n]*')


def read_sdpa(path: text.PathLike) -> tuple[Model, list[int]]:
    """The model, and the block sizes; a negative one is that many rows."""
    data = text.read_text(path)
    if b"*" in data and re.search(rb"(?im)^\s*\*INTEGER", data):
        text.note(path, text.RELAXATION)
    last = data.find(b"\n", max(map(data.rfind, (b"*", b'"', b"="))) + 1) % (len(data) + 1)
    file = Scanner(path, (_REMARK.sub(b"", data[:last]) + data[last:]).translate(_BLANKS))
    del data
    d = file.size(_leading(file, 1, "the number of variables")[0], "variables", 1)
    count = file.size(_leading(file, 1, "the number of blocks")[0], "blocks", 1)
    tokens = _leading(file, count, "the block sizes")
    sizes = [file.whole(token, "a block size", -LARGEST_SIZE) for token in tokens]
    if 0 in sizes:
        raise file.error("a block size is 0")
    file.require_plausible(sum(map(abs, sizes)), "rows in its blocks", len(file.data))
    widths = [size * size if size > 0 else -size for size in sizes]
    if text.suffix(path) == ".dat" and not _looks_sparse(file, d + (d + 1) * sum(widths)):
        return _model(*_dense(file, d, sizes, widths), sizes), sizes
    costs = " ".join(_leading(file, d, "the cost vector", exact=True)).encode()
    cost = Scanner(path, b"\n" * file.data.count(b"\n", 0, file.start) + costs).stream()
    return _model(cost, _sparse(file, d, sizes), sizes), sizes


def _leading(file: Scanner, count: int, what: str, exact: bool = False) -> list[str]:
    """The next `count` numbers, from one line or several. Text may follow the last."""
    found: list[str] = []
    for tokens in file:
        wanted = count - len(found)
        for token in (*tokens[: min(wanted, 100)], tokens[:wanted][-1]):
            if text.to_number(token) is None:
                raise file.error(f"expected {what}, but found {token[:40]!r}")
        if exact and len(tokens) > wanted and text.to_number(tokens[wanted]) is not None:
            raise file.error(f"{what} should have {count} numbers, but has more")
        found += tokens[:wanted]
        if len(found) == count:
            return found
    raise text.FormatError(file.path, None, f"ends before {what}")


def _looks_sparse(file: Scanner, dense_count: int) -> bool:
    """Whether a `.dat` file has lines of five numbers, and not the count of the dense format."""
    lengths = Counter(map(len, file.rest()))
    total = sum(length * count for length, count in lengths.items())
    return total != dense_count and lengths[5] >= max(lengths.total() - 1, 1)


def _sparse(file: Scanner, d: int, sizes: list[int]) -> Entries:
    """The entries of F₀ to F_d, from a line for each."""
    table = file.table(5, "an entry is 'matrix block row column value'", has_remarks=True)
    matrix = file.indices(table[:, 0], 0, d, "the matrix number")
    block = file.indices(table[:, 1], 1, len(sizes), "the block number")
    side = np.array(sizes, np.int32)[block - 1]
    is_inside = ((table[:, 2:4] >= 1) & (table[:, 2:4] <= abs(side)[:, None])).all(axis=1)
    file.require(is_inside, "the row or column is outside its block; they count from 1")
    i, j = (file.indices(table[:, k], 1, LARGEST_SIZE, "a row or column") for k in (2, 3))
    file.require((side > 0) | (i == j), "a block of linear rows has only diagonal entries")
    values, i, j = table[:, 4].copy(), np.minimum(i, j), np.maximum(i, j)
    del table
    if repeat := first_repeat(matrix, block, i, j):
        first, second = map(file.line_of, repeat)
        raise file.error(f"repeats the entry of line {first}; list one triangle only", second)
    return block - 1, i - 1, j - 1, matrix - 1, values


def _dense(file: Scanner, d: int, sizes: list[int], widths: list[int]) -> tuple[Array, Entries]:
    """The costs, and the entries of F₀ to F_d. Each has `widths[k]` numbers for its block k."""
    values, starts, parts = file.stream(), np.cumsum([0, *widths]), []
    if len(values) != (needed := d + (d + 1) * sum(widths)):
        cause = f"the dense format needs {needed:,} numbers after the sizes, not {len(values):,}"
        raise file.error(cause, file.line_of(len(values) - 1, in_stream=True))
    for block, part in enumerate(np.hsplit(values[d:].reshape(d + 1, -1), starts[1:-1])):
        if (size := sizes[block]) < 0:
            matrix, i = np.nonzero(part)
            j, found = i, part[matrix, i]
        else:
            stack = part.reshape(-1, size, size)
            largest = abs(stack).max(axis=(1, 2), keepdims=True)
            if (uneven := abs(stack - stack.mT) > ASYMMETRY * largest).any():
                bad, cell = divmod(int(uneven.argmax()), size**2)
                line = file.line_of(d + bad * starts[-1] + starts[block] + cell, in_stream=True)
                raise file.error(f"block {block + 1} of matrix {bad} is not symmetric", line)
            matrix, i, j = np.nonzero(np.triu(stack))
            found = stack[matrix, i, j]
        parts.append((np.full(len(i), block), i, j, matrix - 1, found))
    return values[:d], tuple(map(np.concatenate, zip(*parts, strict=True)))


def cones_of(entries: Entries, sizes: list[int], name: Callable[[int], str]) -> list[Cone]:
    """A cone for each block k of positive size, which is called `name(k)`."""
    if (np.diff(entries[0]) < 0).any():
        order = np.argsort(entries[0].astype(np.min_scalar_type(len(sizes))), kind="stable")
        entries = tuple(column[order] for column in entries)
    cuts = np.searchsorted(entries[0], np.arange(len(sizes) + 1))
    spans = ((k, slice(cuts[k], cuts[k + 1])) for k, size in enumerate(sizes) if size > 0)
    return [Cone.from_triangle(name(k), sizes[k], *(x[at] for x in entries[1:])) for k, at in spans]


def _model(cost: Array, entries: Entries, sizes: list[int]) -> Model:
    """The blocks of negative size are the model's rows, one block after another."""
    (blocks, rows, _, variables, values), lengths = entries, np.maximum(-np.array(sizes), 0)
    linear, starts = lengths[blocks] > 0, np.cumsum(np.r_[0, lengths])
    at = (starts[blocks[linear]] + rows[linear], variables[linear] - CONSTANT)
    table = sp.csr_array((values[linear], at), shape=(starts[-1], len(cost) + 1))

    def row_name(row: int) -> str:
        block = np.searchsorted(starts, row, "right")
        return f"row {row - starts[block - 1] + 1} of block {block}"

    return Model(
        cost,
        cones_of(entries, sizes, lambda block: f"block {block + 1}"),
        table[:, 1:],
        table[:, [0]].toarray()[:, 0],
        np.zeros(starts[-1], bool),
        row_name=row_name,
        variable_name=lambda variable: f"x{variable + 1}",
        matrix_name=lambda variable: f"matrix {variable + 1}",
    )
