"""Tables of numbers, with their labels if they have any."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from ...linalg.arrays import Array
from .. import text
from ..text import FormatError, PathLike
from .containers import read_sheet
from .numerals import is_missing, label
from .sheets import LABEL_HEADING, Choices, Sheet

_TOTALS = {"total", "totals", "sum", "grand total"}
_ADVICE = "; name the labels with --label, or the data with --columns"


@dataclass(frozen=True, eq=False)
class Table:
    """Rows and columns without labels are counted from 0. `factors` are the columns of words."""

    values: Array
    rows: Sequence[Any]
    columns: list[Any]
    summary: str
    factors: dict[str, list[str]] = field(default_factory=dict)


def read_table(path: PathLike, choices: Choices | None = None, words: str = "labels") -> Table:
    """A column whose `words` repeat holds "labels", holds "factors", or is "refused"."""
    choices = choices or Choices()
    if text.suffix(path) != ".npy":
        return table_of(read_sheet(path, choices), choices, words)
    values = _npy(path)
    if choices.label is not None or choices.columns is not None or choices.header:
        raise FormatError(
            path, None, "is a bare array, so --header, --label and --columns do not apply"
        )
    summary = f"an array of shape {values.shape}"
    return Table(values, range(len(values)), list(range(values.shape[1])), summary)


def table_of(sheet: Sheet, choices: Choices, words: str) -> Table:
    sheet.require_no_numbers_above()
    if not any(sheet.is_numeric) and words != "factors":
        raise FormatError(sheet.path, sheet.first.line, "has no row of numbers")
    if choices.header is None and sheet.header is None:
        _judge_first_row(sheet)
    sheet.note_row_names()
    named, used = _roles(sheet, choices, words == "factors")
    worded = [k for k in used if not sheet.is_numeric[k]] if words == "factors" else []
    numeric = [k for k in used if k not in worded]
    body = sheet.read([k for k in range(sheet.width) if k not in numeric])
    for k in set(range(sheet.width)) - {named, *used} if choices.columns is None else ():
        if _is_empty(sheet, k) and any(cells := body.texts(k)):
            raise sheet.error(cells.index(""), f"column {sheet.name(k)} is empty")
    rows: Sequence[Any] = range(len(body.values)) if named is None else body.texts(named)
    if named is not None and rows[-1].lower() in _TOTALS:
        raise sheet.error(len(rows) - 1, "is a row of totals, not of data; delete it")
    is_stated = choices.label or choices.columns or (named == 0 and _has_index(sheet))
    if named is not None and words == "refused" and not is_stated and len(set(rows)) < len(rows):
        cause = f"the words in column {sheet.name(named)} repeat, as a factor's do"
        raise FormatError(sheet.path, None, f"{cause}; use it in a --formula, or{_ADVICE[1:]}")
    values = body.numbers(numeric) if numeric else np.zeros((len(rows), 0))
    counts = values[:, :1].ravel() - np.arange(len(values)) if numeric[:1] == [0] else np.zeros(0)
    if len(counts) > 3 and not (is_stated or np.ptp(counts)) and counts[0] in (0, 1):
        text.note(sheet.path, "column 0 only counts the rows; if it is an index, pass --label 0")
    headings = [label(sheet.header[k]) if sheet.header else at for at, k in enumerate(numeric)]
    factors = {label((sheet.header or [""] * sheet.width)[k]): body.texts(k) for k in worded}
    for k, cells in zip(worded, factors.values(), strict=False):
        if gaps := [row for row, cell in enumerate(cells) if cell in ("", "NA")]:
            raise sheet.error(gaps[0], f"column {sheet.name(k)} has no value")
    roles = {"labels": [] if named is None else [named], "data": used}
    return Table(values, rows, headings, sheet.summary(dict(roles), f"{len(rows):,} rows"), factors)


def _is_empty(sheet: Sheet, column: int) -> bool:
    return not any(cells[column] for cells in sheet.sample)


def _has_index(sheet: Sheet) -> bool:
    return bool(sheet.header and sheet.width > 1 and LABEL_HEADING.fullmatch(sheet.header[0]))


def _roles(sheet: Sheet, choices: Choices, has_factors: bool) -> tuple[int | None, list[int]]:
    """The column of labels, if there is one, and those of the data."""
    named = None if choices.label is None else sheet.column(choices.label)
    chosen = None if choices.columns is None else [sheet.column(own) for own in choices.columns]
    others = [k for k in range(_has_index(sheet), sheet.width) if k != named]
    is_blank = [all(is_missing(cells[k]) for cells in sheet.sample) for k in range(sheet.width)]
    worded = [
        k
        for k in others
        if not (sheet.is_numeric[k] or is_blank[k] or k in (chosen or []) or has_factors)
    ]
    if chosen is None and len(worded) > (named is None):
        columns = " and ".join(map(sheet.name, ([] if named is None else [named]) + worded[:2]))
        cause = f"columns {columns} hold text, but only one may hold labels"
        raise FormatError(sheet.path, sheet.first.line, cause + _ADVICE)
    if named is None and (worded or _has_index(sheet)):
        named = worded[0] if worded and not (chosen and _has_index(sheet)) else 0
    if not (used := chosen or [k for k in others if k != named and not _is_empty(sheet, k)]):
        raise FormatError(sheet.path, sheet.first.line, "has no row of numbers")
    return named, used


def _judge_first_row(sheet: Sheet) -> None:
    """Whole numbers that rise may be headings: pandas's 0, 1, 2, or years."""
    numeric = [k for k in range(len(sheet.first.cells)) if sheet.is_numeric[k]]
    cells, below = [sheet.first.cells[k] for k in numeric], sheet.sample[1:]
    if not below or not all(cell.isdecimal() and len(cell) < 9 for cell in cells):
        return
    first = [int(cell) for cell in cells]
    counts = first == list(range(sheet.width))
    are_years = all(1800 <= a < b <= 2200 for a, b in pairwise(first))
    stands_out = not any(row[k].lstrip("-").isdigit() for row in below for k in numeric)
    is_series = len(first) > 1 and (counts or are_years or first == list(range(1, len(first) + 1)))
    if not (is_series or (stands_out and all(a < b for a, b in pairwise(first)))):
        return
    if is_series and counts and stands_out:
        remark = "so it is taken for a header; --no-header takes it for data"
        text.note(sheet.path, f"line {sheet.first.line} only counts the columns, {remark}")
        sheet.take_header()
        return
    others = np.array([[text.to_number(row[k]) or 0.0 for k in numeric] for row in below])
    doubt = "may be headings or data; say which with --header or --no-header"
    if is_series and are_years and (abs(others - first) > 100).all():
        raise FormatError(sheet.path, sheet.first.line, doubt)
    if counts and len(first) > 2 and len(below) > 3 and first[-1] > others.max():
        raise FormatError(sheet.path, sheet.first.line, doubt)
    text.note(
        sheet.path, f"line {sheet.first.line} is taken for data; if it is headings, pass --header"
    )


def _npy(path: PathLike) -> Array:
    """Mapped, so that large tables stay on disk and a header cannot claim more than there is."""
    source = io.BytesIO(text.read_bytes(path)) if text.is_gzipped(path) else None
    try:
        values: Array = np.load(source or path, None if source else "r", allow_pickle=False)
    except OSError:
        raise
    except Exception as error:  # NumPy's header parser raises errors of many types
        raise FormatError(path, None, f"is not a .npy file of numbers: {error}") from None
    if not isinstance(values, np.ndarray) or values.ndim not in (1, 2, 3) or values.size == 0:
        raise FormatError(
            path, None, "must hold one array of one to three dimensions that is not empty"
        )
    return values[:, None] if values.ndim == 1 else values
