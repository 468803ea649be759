"""Tables of numbers from CSV or `.npy` files, with their labels if they have any."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.arrays import Array
from . import text
from .cells import Numbers, Row, is_missing, label, looks_numeric, read_cells, usual_width
from .text import FormatError, PathLike

# A first column with one of these headings holds labels, even if they are numbers.
_LABEL_HEADINGS = {"", "id", "index", "label", "name", "row", "unnamed: 0"}


@dataclass(frozen=True, eq=False)
class Table:
    """Rows and columns without labels are counted from 0."""

    values: Array
    rows: list[Any]
    columns: list[Any]


def read_table(path: PathLike, encoding: str | None = None) -> Table:
    if text.suffix(path) == ".npy":
        values = _npy(path)
        return Table(values, list(range(len(values))), list(range(values.shape[1])))
    rows, delimiter = read_cells(path, encoding)
    width = usual_width(rows)
    start = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells, width)), None)
    if start is None:
        raise FormatError(path, rows[-1][0], "has no row of numbers")
    body, header = (
        rows[start:],
        rows[start - 1][1] if start and len(rows[start - 1][1]) >= width - 1 else None,
    )
    if _counts_columns(body, width):
        text.note(path, f"line {body[0][0]} only counts the columns, so it is taken for a header")
        header, body = body[0][1], body[1:]
    for line, cells in rows[:start]:
        if sum(map(looks_numeric, cells)) > max(len(cells) / 2, 1) and (
            cells is not header or len(cells) > width
        ):
            raise FormatError(path, line, f"is mostly numbers, but is not a row of {width} of them")
    if (
        header is not None
        and width > 2
        and 2 * sum(map(looks_numeric, header)) > width
        and header[0].lower() not in _LABEL_HEADINGS
        and not _counts_columns(rows[start:], width)
    ):
        raise FormatError(
            path, rows[start - 1][0], "is mostly numbers, so it is no header, but not all of it is"
        )
    for line, cells in body:
        if len(cells) != width:
            raise FormatError(
                path, line, f"has {len(cells)} cells, but the other rows have {width}"
            )
    named = header is not None and (
        len(header) == width - 1 or header[0].lower() in _LABEL_HEADINGS
    )
    words = sum(not (looks_numeric(cells[0]) or is_missing(cells[0])) for _, cells in body)
    first = int(width > 1 and (named or 2 * words > len(body)))
    numbers = Numbers.of(
        path, ((line, cell) for line, cells in body for cell in cells[first:]), delimiter
    )
    values = np.array(
        [
            [numbers.read(line, cells[k], f"column {k + 1}") for k in range(first, width)]
            for line, cells in body
        ]
    )
    row_labels: list[Any] = (
        [label(cells[0]) for _, cells in body] if first else list(range(len(body)))
    )
    if header is None or len(header) > width or len(header) < width - first:
        return Table(values, row_labels, list(range(width - first)))
    return Table(values, row_labels, [label(cell) for cell in header[first - width :]])


def _is_data(cells: list[str], width: int) -> bool:
    """Numbers after any label. A missing one still makes it data,
    to be reported rather than skipped.
    """
    rest = cells[width > 1 :]
    if len(cells) != width or (
        width > 1
        and cells[0].lower() in _LABEL_HEADINGS
        and not (cells[0] == "" and "." in "".join(rest))
    ):
        return False
    return all(looks_numeric(cell) or is_missing(cell) for cell in rest)


def _counts_columns(body: list[Row], width: int) -> bool:
    """The header that pandas gives an array: 0, 1, 2 and so on,
    above numbers that are spelt otherwise.
    """
    counts = width > 1 and len(body) > 1 and body[0][1] == [str(k) for k in range(width)]
    return counts and not any(cell.lstrip("-").isdigit() for _, cells in body[1:] for cell in cells)


def _npy(path: PathLike) -> Array:
    """Mapped, so that a header cannot claim more than the file holds,
    and large tables stay on disk.
    """
    try:
        values: Array = np.load(path, mmap_mode="r", allow_pickle=False)
    except OSError:
        raise
    except Exception as error:  # NumPy's header parser raises errors of many types
        raise FormatError(path, None, f"is not a .npy file of numbers: {error}") from None
    if not isinstance(values, np.ndarray) or values.ndim not in (1, 2, 3) or values.size == 0:
        raise FormatError(
            path, None, "must hold one array of one to three dimensions that is not empty"
        )
    return values[:, None] if values.ndim == 1 else values
