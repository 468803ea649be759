"""Tables of numbers, with their labels if they have any."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from itertools import compress, pairwise
from typing import Any

import numpy as np

from ...linalg.arrays import Array
from ..text import FormatError, PathLike, is_gzipped, note, parsing, read_bytes, suffix
from . import numerals
from .containers import read_delimited
from .factors import factors_of
from .numerals import is_missing, is_number, label
from .sheets import Choices, Sheet, Table

_ADVICE = "name the labels with --label, or the data with --columns"
# A first row may be headings if each cell lies over OUTLYING·(max − min) outside the range of its
# column's other cells.
OUTLYING = 10


def read_table(path: PathLike, choices: Choices | None = None, words: str = "labels") -> Table:
    """The table in a text file, a workbook, a Parquet file or an `.npy` file.

    `words` says what a column of words that repeat is: "labels", "factors", or "refused".
    """
    choices = choices or Choices()
    if suffix(path) != ".npy":
        sheet = Sheet(path, *read_delimited(path, choices))
        if sheet.choices.header is None and sheet.header is None:
            _check_first_row(sheet)
        return table_of(sheet, words)
    values = _npy(path)
    if choices.label is not None or choices.columns is not None or choices.header:
        cause = "is a bare array, so --header, --label and --columns do not apply"
        raise FormatError(path, None, cause)
    summary, columns = f"an array of shape {values.shape}", list(range(values.shape[1]))
    return Table(values, range(len(values)), columns, summary, columns)


def table_of(sheet: Sheet, words: str) -> Table:
    """The table of a sheet whose layout is known. `words` is as in `read_table`."""
    for row in sheet.above:
        is_numbers = sum(map(is_number, row.cells)) > max(len(row.cells) / 2, 1)
        if is_numbers and row.line != sheet.header_line and row.cells[0][:1] not in ("#", "%"):
            cause = f"is mostly numbers, but is not a row of {sheet.width} of them"
            raise FormatError(sheet.path, row.line, cause)
    if not any(sheet.is_numeric) and words != "factors":
        raise FormatError(sheet.path, sheet.first.line, "has no row of numbers")
    sheet.note_row_names()
    if words == "factors":
        return factors_of(sheet)
    choices, (named, used) = sheet.choices, _roles(sheet, sheet.choices)
    body = sheet.read(unused := set(range(sheet.width)) - set(used))
    for k in unused - {named} if choices.columns is None else ():
        if _is_empty(sheet, k) and any(cells := body.texts(k)):
            raise sheet.error(cells.index(""), f"column {sheet.name(k)} is empty")
    rows: Sequence[Any] = range(len(body.values)) if named is None else body.texts(named)
    if named is not None and body.ends_with_totals([named]):
        raise sheet.error(len(rows) - 1, "is a row of totals, not of data; delete it")
    is_stated = choices.label or choices.columns or (named == 0 and sheet.has_index())
    if named is not None and words == "refused" and not is_stated and len(set(rows)) < len(rows):
        cause = f"the words in column {sheet.name(named)} repeat, as a factor's do"
        raise FormatError(sheet.path, None, f"{cause}; use it in a --formula, or {_ADVICE}")
    values = body.numbers(used)
    offsets = values[:, 0] - np.arange(len(values))
    counts_rows = len(values) > 3 and offsets[0] in (0, 1) and not np.ptp(offsets)
    if counts_rows and used[0] == 0 and not is_stated:
        note(sheet.path, "column 0 only counts the rows; if it is an index, pass --label 0")
    headings = [label(sheet.header[k]) if sheet.header else at for at, k in enumerate(used)]
    roles = {"labels": [] if named is None else [named], "data": used}
    return Table(values, rows, headings, sheet.summary(roles, f"{len(rows):,} rows"), used)


def _is_empty(sheet: Sheet, column: int) -> bool:
    return not any(cells[column] for cells in sheet.sample)


def _roles(sheet: Sheet, choices: Choices) -> tuple[int | None, list[int]]:
    """The column of labels, if there is one, and those of the data."""
    named = None if choices.label is None else sheet.column(choices.label)
    chosen = [sheet.column(given) for given in choices.columns or []]
    others = [k for k in range(sheet.has_index(), sheet.width) if k != named]
    is_blank = [all(map(is_missing, cells)) for cells in zip(*sheet.sample, strict=True)]
    typed = [k for k in others if sheet.header and sheet.header[k] in choices.categorical]
    worded = [k for k in others if not (sheet.is_numeric[k] or is_blank[k])]
    worded = sorted({*worded, *(typed if len(typed) < len(others) else [])} - set(chosen))
    if not chosen and len(worded) > (named is None):
        columns = " and ".join(map(sheet.name, ([] if named is None else [named]) + worded[:2]))
        cause = f"columns {columns} hold text, but only one may hold labels; {_ADVICE}"
        raise FormatError(sheet.path, sheet.first.line, cause)
    if named is None and (worded or sheet.has_index()):
        named = worded[0] if worded and not (chosen and sheet.has_index()) else 0
    if not (used := chosen or [k for k in others if k != named and not _is_empty(sheet, k)]):
        raise FormatError(sheet.path, sheet.first.line, "has no row of numbers")
    return named, used


def _check_first_row(sheet: Sheet) -> None:
    """A first row of numbers may be headings: pandas's 0, 1, 2, years, or wavelengths."""
    cells = list(compress(sheet.first.cells, sheet.is_numeric))
    is_whole = all(cell.isdecimal() and len(cell) < 9 for cell in cells)
    sample = sheet.sample[1:] if is_whole else sheet.sample[1:10]
    below = [list(compress(row, sheet.is_numeric))[: len(cells)] for row in sample]
    if not (cells and below):
        return
    is_titled = sheet.above and sheet.above[-1].count == 1 and sheet.delimiter == ","
    if is_titled and all(re.fullmatch(r"-?\d+,\d+", ",".join(row)) for row in sheet.sample):
        remark = "is taken for a title; for one column with decimal commas, put sep=; above it"
        sheet.note(sheet.above[-1].line, remark)
    if is_whole and not all(int(a) < int(b) for a, b in pairwise(cells)):
        return
    first, *rest = ([numerals.value(x, ".,"["," in x]) for x in row] for row in [cells, *below])
    others = np.nan_to_num(rest)
    counts = is_whole and first == list(range(sheet.width))
    are_years = is_whole and first[0] >= 1800 and first[-1] <= 2200
    from_one = is_whole and first == list(range(1, len(first) + 1))
    is_series = len(first) > 1 and (counts or are_years or from_one)
    stands_out = is_whole and not any(cell.lstrip("-").isdigit() for row in below for cell in row)
    is_far = (abs(others - first).min(axis=0) / OUTLYING > np.ptp(others, axis=0)).all()
    if is_series and counts and stands_out:
        remark = "so it is taken for a header; --no-header takes it for data"
        sheet.note(sheet.first.line, f"only counts the columns, {remark}")
        sheet.take_header()
    elif (is_series and are_years and (abs(others - first) > 100).all()) or (
        counts and len(first) > 2 and len(below) > 3 and first[-1] > others.max()
    ):
        cause = "may be headings or data; say which with --header or --no-header"
        raise FormatError(sheet.path, sheet.first.line, cause)
    elif is_series or stands_out or (is_far and len(below) > 1):
        sheet.note(sheet.first.line, "is taken for data; if it is headings, pass --header")


def _npy(path: PathLike) -> Array:
    """The array is mapped, so that it stays on disk and cannot claim more than there is.

    The file is opened first, so that a missing one raises an `OSError`.
    """
    source = io.BytesIO(read_bytes(path)) if is_gzipped(path) else None
    with open(path, "rb"), parsing(path, "is not a .npy file of numbers"):
        values: Array = np.load(source or path, None if source else "r", allow_pickle=False)
    if not isinstance(values, np.ndarray) or values.ndim not in (1, 2, 3) or values.size == 0:
        cause = "must hold one array of one to three dimensions that is not empty"
        raise FormatError(path, None, cause)
    return values[:, None] if values.ndim == 1 else values
