"""What a cell holds: a number, however it was saved; a gap in the data; or a label."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

from .. import text

# Makes the error about a cell, from its text and the cause.
CellError = Callable[[str, str], Exception]

_GROUPED = {
    ".": re.compile(r"[+-]?\d{1,3}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?\d{1,3}([. ]\d{3})+(,\d*)?"),
}
_COMMA_NUMBER = re.compile(r"[+-]?[\d. ]*\d,\d+([eEdD][+-]?\d+)?")
_TRUTHS = {"true": 1.0, "false": 0.0}
_MISSING = {"", "nan", "na", "<na>", "n/a", "null", "none", "inf", "infinity"}
# What R, pandas and databases write for no value. Na, None and null may be a factor's levels.
_GAPS = {"", "NA", "NaN", "nan", "NaT", "<NA>", "N/A", "n/a", "NULL"}
SHEET_ERROR = re.compile("#[A-Z/0]+[!?]|#N/A")
# A number with a currency, a percent sign or brackets.
_DECORATED = re.compile(r"[^\w\s#]{0,2} ?[\d.,]*\d ?[^\w\s]{0,2}")
# Fortran would read these as numbers, but does not write them.
CODE = re.compile(r"\d+([dDqQ]\d+|-\d{3})")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    rf"\s*[=+\-@\t\r].*|0\d+|\d{{16,}}|[\d.,]+[e/:%\-.,][\d/:\-+.,]*"
    rf"|true|false|({_MONTH})[a-z]*[ \-]?\d+",
    re.I | re.S,
)


def is_number(cell: str) -> bool:
    """Whether the cell is a finite number, with either decimal mark, or a truth value."""
    if text.to_number(cell) is not None or cell.lower() in _TRUTHS:
        return True
    return any(pattern.fullmatch(cell) for pattern in (_COMMA_NUMBER, *_GROUPED.values()))


def plain_number(cell: str) -> float | None:
    """The number that prints as this very text, if one does: 7 and 3.1, but not 007 or 3.10."""
    number = int(cell) if re.fullmatch("-?[0-9]{1,15}", cell) else text.to_number(cell)
    return number if number is not None and str(number) == cell else None


def is_gap(cell: str) -> bool:
    """Whether a cell stands for no value, in a column of words."""
    return cell in _GAPS or bool(SHEET_ERROR.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell stands for no finite value, in a column of numbers."""
    return cell.lower().lstrip("+-") in _MISSING or bool(SHEET_ERROR.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether the cell is meant as a number, however broken, rather than as a word."""
    is_decorated = _DECORATED.fullmatch(cell) and cell.count(".") < 2
    return not CODE.fullmatch(cell) and (is_number(cell) or is_missing(cell) or bool(is_decorated))


def decimal_mark(cells: Iterable[str], delimiter: str | None, error: CellError) -> str:
    """The point or the comma, as the cells show. 1,234 and 1.234 fit both, and show nothing."""
    sure: dict[str, str] = {}
    unsure = ""
    for cell in cells:
        mark = "," if cell.rfind(",") > cell.rfind(".") else "." if "." in cell else None
        if mark is None or mark in sure or not is_number(cell):
            continue
        if cell.count(mark) > 1:
            sure.setdefault(".,"[mark == "."], cell)
        elif not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell):
            sure[mark] = cell
        elif mark == "," or delimiter == ";":
            unsure = unsure or cell
    if len(sure) == 2:
        first, second = sure.values()
        raise error(second, f"has another decimal mark than {first!r}; use one throughout")
    if not sure and unsure and not (delimiter == ";" and "," in unsure):
        cause = "may have a decimal mark or a thousands separator; save the file with commas"
        raise error(unsure, f"{cause} between cells and decimal points")
    return next(iter(sure), "," if unsure else ".")


def value(cell: str, mark: str) -> float:
    """The cell's number under this decimal mark, or NaN if it is no finite number."""
    if mark == "," or "," in cell:
        if _GROUPED[mark].fullmatch(cell):
            cell = re.sub("[. ]" if mark == "," else ",", "", cell)
        cell = cell.replace(",", ".") if mark == "," else cell
    found = text.to_number(cell)
    return _TRUTHS.get(cell.lower(), float("nan")) if found is None else found


def guarded(cell: object) -> object:
    """A label that a spreadsheet would evaluate or alter gets an apostrophe in front."""
    is_altered = isinstance(cell, str) and _NOT_TEXT.fullmatch(cell) and plain_number(cell) is None
    return f"'{cell}" if is_altered else cell


def label(cell: str) -> str:
    """The cell without the apostrophe that `guarded` puts in front of some labels."""
    return cell[1:] if cell.startswith("'") and _NOT_TEXT.fullmatch(cell[1:]) else cell
