"""Tables of candidates for a model formula, which says what their columns are."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from .. import text
from ..text import FormatError
from .numerals import is_gap, is_number, is_value, label, plain_number
from .sheets import Choices, Columns, Sheet, Table


def factors_of(sheet: Sheet, choices: Choices) -> Table:
    """The columns that the formula uses, as numbers or levels, and all columns as they are shown.

    The others may hold anything. `Table.values` has the column of costs, if there is one.
    """
    names = [
        label(heading) or str(k) for k, heading in enumerate(sheet.header or [""] * sheet.width)
    ]
    is_indexed = sheet.has_index() and not choices.mentions(names[0])
    labels = [sheet.column(choices.label)] if choices.label is not None else [0] * is_indexed
    costs = [] if choices.costs is None else [sheet.column(choices.costs)]
    kept = [sheet.column(given) for given in choices.columns or []] or [
        k for k in range(is_indexed, sheet.width) if k not in labels or choices.mentions(names[k])
    ]
    # The formula's `.` stands neither for the costs nor for a response that is still empty.
    is_filled = [not all(map(is_gap, column)) for column in zip(*sheet.sample, strict=True)]
    offered = [k for k in kept if (is_filled[k] and k not in costs) or choices.mentions(names[k])]
    named, numeric = choices.parse_formula([names[k] for k in offered])
    used, counts = [k for k in offered if names[k] in named], Counter(names[k] for k in kept)
    if repeated := [names[k] for k in used if counts[names[k]] > 1]:
        raise FormatError(sheet.path, sheet.header_line, f"two columns are called {repeated[0]!r}")
    numbers = {k for k in used if names[k] in numeric and names[k] not in choices.categorical}
    plain = {k for k in numbers if sheet.is_numeric[k] and not sheet.has_padded_numbers}
    body = sheet.read(set(range(sheet.width)) - plain)
    if body.ends_with_totals(range(sheet.width)):
        body = replace(body, values=body.values[:-1])
        sheet.note(sheet.line(len(body.values)), "is a row of totals, so it is no candidate")
    cells = {k: body.texts(k) for k in kept if k in body.coded}
    levels = {
        k: _levels(body, k, cells[k], k in numbers, names[k] in choices.categorical)
        for k in used
        if k in cells
    }
    numbered = [k for k in used if levels.get(k) is None]
    values = dict(zip(numbered, body.numbers(numbered).T.tolist(), strict=True))
    shown = {
        names[k] if counts[names[k]] == 1 else f"{names[k]} {k}": _shown(
            cells.get(k, []), values[k] if k in numbers and k in values else None
        )
        for k in kept
        if (sheet.header and sheet.header[k]) or is_filled[k] or any(cells.get(k, []))
    }
    rows = body.texts(labels[0]) if labels and labels[0] in body.coded else range(len(body.values))
    roles = {"labels": labels, "data": used, "costs": costs}
    roles["copied"] = sorted(set(kept).difference(used, costs))
    factors = {names[k]: levels.get(k) or values[k] for k in used}
    summary = sheet.summary(roles, f"{len(rows):,} rows")
    return Table(
        body.numbers(costs), rows, [names[k] for k in costs], summary, costs, factors, shown
    )


def _levels(
    body: Columns, column: int, cells: list[str], may_be_numeric: bool, is_typed: bool
) -> list[str] | None:
    """The column as a categorical factor, or None if it is to be read as numbers.

    It `may_be_numeric` unless the formula says C(column), or it `is_typed` as text by the file.
    """
    sheet, counts, name = body.sheet, Counter(cells), body.sheet.name(column)
    if gaps := [cell for cell in counts if (not cell if is_typed else is_gap(cell))]:
        raise sheet.error(cells.index(gaps[0]), f"column {name} has no value")
    words = [cell for cell in counts if not (is_value(cell) if may_be_numeric else is_number(cell))]
    if may_be_numeric and 2 * sum(counts[word] for word in words) <= len(cells):
        if not words or min(counts[word] for word in words) == 1:  # a lone word is a typing error
            return None
        remark = f"has {words[0]!r} among the numbers of column {name}, so all are taken for levels"
        sheet.note(sheet.line(cells.index(words[0])), remark)
    spellings: dict[object, str] = {}
    composed = {cell: unicodedata.normalize("NFC", cell) for cell in counts}
    for level in dict.fromkeys(composed.values()):
        meaning = text.to_number(level.replace(",", "."))
        first = spellings.setdefault(level.casefold() if meaning is None else meaning, level)
        if first != level:
            text.note(sheet.path, f"{first!r} and {level!r} are two levels of column {name}")
    # Distinct numbers stay numbers under C(...), so that the levels keep their numerical order.
    is_numbers = not (words or is_typed) and len(spellings) == len(counts)
    return None if is_numbers else [composed[cell] for cell in cells]


def _shown(cells: Collection[str], values: Sequence[float] | None) -> list[Any]:
    """A column for the plan: as numbers if that loses nothing, and otherwise as its text.

    `values` are given for a variable of the model, whose 1.50 is 1.5; but its 007 is still text.
    """
    distinct = set(cells)
    if values is not None and not any(re.match(r"0\d|[TtFf]", cell) for cell in distinct):
        is_whole = all(value.is_integer() and abs(value) < 2**53 for value in values)
        return list(map(int, values) if is_whole else values)
    numbers = {cell: plain_number(cell) for cell in distinct}
    return list(cells if None in numbers.values() else map(numbers.get, cells))
