"""Tables of candidates for a model formula, which says what their columns are."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from ...linalg.arrays import Array
from ..text import FormatError, exact, note, to_number
from .numerals import CODE, is_gap, is_number, label, plain_number
from .sheets import Sheet, Table

# A number whose text says more than its value: 007, True or False.
_PADDED = re.compile(r"0\d|[TtFf]")
# Numbers with a unit, such as $5 or 5%.
_WITH_UNIT = re.compile(r"-?[$€£¥] ?-?[\d.,]+|-?[\d.,]+ ?[$€£¥%]")
# Numbers that cannot be read, such as (5), 5- or inf. They are levels only under C(...).
_UNREAD = re.compile(r"-?\( ?-?[\d.,]+\)?|-?[\d.,]+ ?-|-?[Ii]nf")


def factors_of(sheet: Sheet) -> Table:
    """The columns that the formula uses, as numbers or levels, and all columns as they are shown.

    The others may hold anything. `Table.values` has the column of costs, if there is one.
    """
    choices, names, sample = sheet.choices, _names(sheet), list(zip(*sheet.sample, strict=True))
    is_indexed = sheet.has_index() and not choices.spelling(names[0])
    labels = [sheet.column(choices.label)] if choices.label is not None else [0] * is_indexed
    costs = [] if choices.costs is None else [sheet.column(choices.costs)]
    kept = [sheet.column(given) for given in choices.columns or []] or [
        k for k in range(is_indexed, sheet.width) if k not in labels or choices.spelling(names[k])
    ]
    # The formula's `.` stands neither for the costs nor for a response that is still empty.
    free = {k for k in kept if k not in costs and not all(map(is_gap, sample[k]))}
    offered = [k for k in kept if k in free or choices.spelling(names[k])]
    named, numeric = choices.parse_formula([names[k] for k in offered])
    used, counts = [k for k in offered if names[k] in named], Counter(names[k] for k in kept)
    if repeated := [names[k] for k in used if counts[names[k]] > 1]:
        raise FormatError(sheet.path, sheet.header_line, f"two columns are called {repeated[0]!r}")
    numeric -= set(choices.categorical)
    plain = {k for k in used if names[k] in numeric and _is_plain(set(sample[k]))}
    body = sheet.read(set(range(sheet.width)) - plain)
    if abs(body.values).max() >= 2**53:  # long ids, whose digits only the text has
        body = sheet.read(range(sheet.width))
    if body.ends_with_totals(range(sheet.width)):
        body = replace(body, values=body.values[:-1])
        sheet.note(sheet.line(len(body.values)), "is a row of totals, so it is no candidate")
    columns: dict[int, list[Any]] = {k: body.texts(k) for k in kept if k in body.coded}
    levels = {k: _levels(sheet, k, columns[k], names[k] in numeric) for k in used if k in columns}
    numbered = [k for k in used if levels.get(k) is None]
    try:
        table = body.numbers(numbered)
    except FormatError:  # levels need no decimal mark, so those under C(...) stay text
        table = body.numbers(numbered := [k for k in numbered if names[k] in numeric])
    values = {k: _listed(table[:, at], columns.get(k, [])) for at, k in enumerate(numbered)}
    factors = {names[k]: levels.get(k) or values.get(k) or columns[k] for k in offered}
    shown = {}
    for k in (k for k in kept if k in free or (sheet.header and sheet.header[k])):
        name = names[k] if counts[names[k]] == 1 else f"{names[k]} {k}"
        shown[name] = _shown(columns.get(k, []), values.get(k) if names[k] in numeric else None)
    rows = body.texts(labels[0]) if labels and labels[0] in body.coded else range(len(body.values))
    roles = {"labels": labels, "data": used, "copied": sorted(set(kept).difference(used))}
    summary, headings = sheet.summary(roles, f"{len(rows):,} rows"), [names[k] for k in costs]
    return Table(body.numbers(costs), rows, headings, summary, costs, factors, shown)


def _names(sheet: Sheet) -> list[str]:
    """The headings, in the formula's letter case. A column without one goes by its index.

    A number k is the name only if the formula quotes it. Otherwise the name is "column k".
    """
    names = [label(name) or str(k) for k, name in enumerate(sheet.header or [""] * sheet.width)]
    taken = set(names)
    for k, name in enumerate(names):
        spelled = sheet.choices.spelling(name) or (f"column {name}" if name.isdecimal() else name)
        names[k] = name if spelled in taken else spelled
    return names


def _is_plain(cells: set[str]) -> bool:
    """Whether the cells are distinct numbers, none like 007 or 1D2, so their text is needless."""
    numbers = {to_number(x) for x in cells if not (_PADDED.match(x) or CODE.fullmatch(x))}
    return len(numbers - {None}) == len(cells)


def _levels(sheet: Sheet, column: int, cells: list[str], may_be_numeric: bool) -> list[str] | None:
    """The column as a categorical factor, or None if it is to be read as numbers.

    It `may_be_numeric` unless the formula says C(column), or the file types it as text.
    """
    name, counts = sheet.name(column), Counter(cells)
    is_typed = sheet.header and sheet.header[column] in sheet.choices.categorical
    if gaps := [cell for cell in counts if (not cell if is_typed else is_gap(cell))]:
        raise sheet.error(cells.index(gaps[0]), f"column {name} has no value")
    words = [x for x in counts if CODE.fullmatch(x) or not is_number(x)]
    words = [word for word in words if not (may_be_numeric and _UNREAD.fullmatch(word))]
    worded = sum(counts[word] for word in words if not _WITH_UNIT.fullmatch(word))
    if may_be_numeric and words and 2 * worded <= len(cells):
        if any(counts[x] == 1 and not is_number(x) for x in words):  # a lone word is a typing error
            return None
        remark = f"has {words[0]!r} among the numbers of column {name}, so all are taken for levels"
        sheet.note(sheet.line(cells.index(words[0])), remark)
    spellings: dict[object, str] = {}
    composed = {cell: unicodedata.normalize("NFC", cell) for cell in counts}
    for level in dict.fromkeys(composed.values()):
        number = to_number(level.replace(",", "."))
        word = unicodedata.normalize("NFKC", level).casefold().rstrip(".")
        if (first := spellings.setdefault(word if number is None else number, level)) != level:
            is_merged = may_be_numeric and not words
            reading = "one number; C(...) parts them" if is_merged else "two levels"
            note(sheet.path, f"in column {name}, {first!r} and {level!r} are {reading}")
    # Distinct numbers stay numbers under C(...), so that the levels keep their numerical order.
    if not (words or is_typed) and (may_be_numeric or len(spellings) == len(counts)):
        return None
    return [composed[cell] for cell in cells]


def _listed(values: Array, cells: list[str]) -> list[float]:
    """As integers if all are, so that a level 2 is not shown as 2.0, nor 2⁵³ + 1 as 2⁵³."""
    if abs(values).max(initial=0) >= 2**53:
        return list(map(exact, cells, values.tolist()))
    return list((values if (values % 1).any() else values.astype(int)).tolist())


def _shown(cells: Collection[str], values: list[float] | None) -> list[Any]:
    """A column for the plan: as numbers if that loses nothing, and otherwise as its text.

    `values` are given for a variable of the model, whose 1.50 is 1.5; but its 007 is still text.
    """
    distinct = set(cells)
    if values is not None and not any(_PADDED.match(cell) for cell in distinct):
        return values
    numbers = {cell: plain_number(cell) for cell in distinct}
    return list(cells if None in numbers.values() else map(numbers.get, cells))
