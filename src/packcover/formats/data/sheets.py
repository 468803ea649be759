"""Delimited text as a header and columns.

The layout is judged from the first rows. The rest goes to NumPy's parser; what that cannot read,
the `csv` module splits, and each distinct cell is then looked at once.
"""

from __future__ import annotations

import csv
import re
from array import array
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, islice, pairwise
from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Array
from ...runtime import memory
from .. import bulk, text
from ..text import FormatError, PathLike
from . import numerals
from .numerals import is_missing, is_number, is_value

# The layout is judged from this many rows, and from their second half if there are so many.
SAMPLE_ROWS = 400
# What reading a cell, and then solving with it, takes at the least.
BYTES_PER_CELL = 64.0
# A first column with one of these headings holds labels, even if they are numbers.
INDEX_HEADING = re.compile(r"|rownames|unnamed: 0.*|__index.*|\.\.\.1", re.I)
LABEL_HEADING = re.compile(INDEX_HEADING.pattern + "|id|index|label|name|row", re.I)
_EMPTY_ROW = re.compile(rb"^[,;]+$", re.M)
# Files of these kinds are turned into CSV.
_CONVERTED = (".xlsx", ".xlsm", ".parquet")


@dataclass(frozen=True)
class Choices:
    """What the user has settled. A column is given by its heading, or by its index from 0."""

    encoding: str | None = None
    header: bool | None = None
    label: str | None = None
    columns: Sequence[str] | None = None


class Row(NamedTuple):
    line: int
    start: int  # in bytes
    cells: list[str]  # without any empty ones at the end
    count: int  # type: ignore[assignment]  # with them
    is_quoted: bool  # its first cell


class Sheet:
    """`above` are the rows before the data, and `first` is the first of the data.

    A column `is_numeric` if most of its cells are meant as numbers. `delimiter` is None for blanks.
    A header `is_doubtful` if it may as well be a title or a comment.
    """

    def __init__(self, path: PathLike, data: bytes, header: bool | None) -> None:
        self.path, self._data, self.skipped = path, data, 0
        head = [
            line for line in islice(text.lines(data), SAMPLE_ROWS) if line.content.strip(' \t,;|"')
        ]
        declared = re.fullmatch(r'"?sep=(.)"?', head[0].content.strip(" ")) if head else None
        head = head[bool(declared) :]
        plain = [line.content for line in head if line.content.lstrip()[0] not in "#%"]
        judged = (plain or [line.content for line in head])[-SAMPLE_ROWS // 2 :]
        is_csv = text.suffix(path) in _CONVERTED
        self.delimiter = "," if is_csv else declared[1] if declared else _delimiter(judged)
        rows = list(islice(self._rows(head[0].start), SAMPLE_ROWS)) if head else []
        if not rows:
            raise FormatError(path, None, "has no data")
        usual = [row for row in rows if not _is_marked(row)]
        if len(usual) < 2 and not any(is_number(cell) for row in usual for cell in row.cells):
            usual = [row for row in rows if usual and row.line >= usual[0].line] or rows
        usual = usual[-SAMPLE_ROWS // 2 :]
        counts = Counter(row.count for row in usual)
        count = max(counts, key=lambda own: (counts[own], own))
        self.width = max(len(row.cells) for row in usual if row.count == count)
        usual = [row for row in usual if row.count == count]
        usual = [row for row in usual if any(map(is_number, row.cells))] or usual
        self.sample = [self._padded(row) for row in usual]
        columns = (
            [cell for cell in own if not is_missing(cell)]
            for own in zip(*self.sample, strict=False)
        )
        self.is_numeric = [2 * sum(map(is_value, own)) >= len(own) > 0 for own in columns]
        self._cells = Counter(cell for row in rows for cell in row.cells)
        self._has_tags = any(cell.startswith(("#", "%")) for row in rows for cell in row.cells[1:])
        self._has_tags |= 2 * sum(map(_is_marked, usual)) > len(usual)
        self._split(rows, header)

    def _rows(self, start: int) -> Iterator[Row]:
        lines = text.lines(self._data, start)
        for line in lines:
            content = line.content
            if '"' not in content or content.lstrip().startswith(("# ", "% ")):
                cells = content.split(self.delimiter)
            else:  # a quoted cell may go on in the following lines
                first = content if self.delimiter else content.strip().replace("\t", " ")
                source = (
                    own
                    for part in ([first + "\n"], (more.content + "\n" for more in lines))
                    for own in part
                )
                try:
                    cells = next(
                        csv.reader(source, delimiter=self.delimiter or " ", skipinitialspace=True)
                    )
                except csv.Error as error:
                    raise FormatError(
                        self.path, line.number, f"cannot be split into cells: {error}"
                    ) from None
            cells, count = [cell.strip() for cell in cells], len(cells)
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line.number, line.start, cells, count, content.lstrip()[0] == '"')

    def _padded(self, row: Row) -> list[str]:
        return row.cells + [""] * (self.width - len(row.cells))

    def _is_comment(self, row: Row) -> bool:
        """A label or a spreadsheet's error may start with # too, in a row like any other."""
        if not _is_marked(row) or numerals.SHEET_ERROR.fullmatch(row.cells[0]):
            return False
        if self.is_numeric[0] or not len(row.cells) <= self.width <= row.count:
            return True
        values = [cell for cell, own in zip(self._padded(row), self.is_numeric, strict=True) if own]
        unmarked = row.cells[0][1:]
        if not unmarked or (not values and (unmarked[0] in " #%" or not self._has_tags)):
            return not (values and self._has_tags and all(map(is_number, values)))
        is_struck_out = unmarked in self._cells and not (self._has_tags or is_number(unmarked))
        return is_struck_out or not all(map(is_value, values))

    def _may_be_index(self, row: Row, counting: bool) -> bool:
        """Whether the first column, below the row, has distinct words or whole numbers."""
        below = [own[0] for own in self.sample if own != self._padded(row)]
        if self.is_numeric[0] and not all(own.isdecimal() and len(own) < 16 for own in below):
            return False
        if self.is_numeric[0] and counting:
            return all(int(b) == int(a) + 1 for a, b in pairwise(below))
        return len(set(below)) == len(below)

    def _headings(self, row: Row, header: bool | None) -> list[str] | None:
        """The row as a header, if it is one. R leaves out the heading of its row names."""
        width, cells, is_first = self.width, row.cells, self.header is None
        if len(cells) == row.count == width - 1 and is_first:
            has_names = (
                not self.is_numeric[0] or width > 2 or row.is_quoted
            ) and self._may_be_index(row, False)
            is_plain = not any(map(is_value, cells)) and (any(self.is_numeric) or width > 2)
            return ["", *cells] if has_names and is_plain else None
        if not row.count >= width >= len(cells) > min(1, width - 1):
            return None
        heads = width > 1 and LABEL_HEADING.fullmatch(cells[0]) and any(self.is_numeric)
        if heads and cells[0] and not all(map(is_number, cells[1:])):
            heads = False  # it may be a node's name
        has_decimals = re.search(r"\d[.,]\d", " ".join(cells))
        if is_first and (header or (heads and (not has_decimals or self._may_be_index(row, True)))):
            return self._padded(row)
        values = [cell for cell, own in zip(cells, self.is_numeric, strict=False) if own and cell]
        words = [cell for cell in values if not (is_first and is_missing(cell))]
        # A node among numbered ones is named again, and one word among labels is a broken value.
        others = (own for own in self.sample if own != self._padded(row))
        if {cell for own in others for cell in compress(own, self.is_numeric)} & set(words):
            return None
        if not is_first and self.delimiter and len(values) == 1 < sum(map(bool, cells)):
            return None
        return self._padded(row) if words and not any(map(is_value, words)) else None

    def _split(self, rows: list[Row], header: bool | None) -> None:
        """Titles and comments, then any header, then the data."""
        self.header: list[str] | None = None
        self.above: list[Row] = []
        self.header_line, self.is_doubtful = 0, False
        for row in rows:
            if self._is_comment(row):
                self.above.append(row)
                continue
            headings = None if header is False else self._headings(row, header)
            is_full = row.count >= self.width and (
                len(row.cells) > 1 or is_value(row.cells[0]) or self.width == 1
            )
            if headings is None and (
                self.header is not None or (is_full and len(row.cells) <= self.width)
            ):
                self.first = row
                break
            if headings is not None:
                if self.header and self.delimiter and all(self.header[1:]):
                    text.note(self.path, f"line {row.line} is taken for more headings, not data")
                self.header, self.header_line = headings, row.line
                self.is_doubtful = row.count < self.width and not (row.is_quoted or header)
            self.above.append(row)
        else:
            raise FormatError(self.path, rows[-1].line, "has no row of numbers")
        last = (
            self.above[-1] if self.above and self.header is None and header is not False else None
        )
        if last and _is_marked(last):  # as NumPy writes a header
            cells = [last.cells[0][1:].strip(), *last.cells[1:]][
                not (self.delimiter or last.cells[0][1:]) :
            ]
            if len(cells) == self.width > 1 and not any(map(is_number, cells)):
                self.is_doubtful = not (self.delimiter or header)
                is_prose = LABEL_HEADING.fullmatch(cells[0]) and not self._may_be_index(last, True)
                if not (self.is_doubtful and is_prose):
                    self.header, self.header_line = cells, last.line

    def take_header(self) -> None:
        """Of the first row."""
        self.header, self.header_line = self._padded(self.first), self.first.line
        self.above.append(self.first)
        if (following := next(islice(self._rows(self.first.start), 1, None), None)) is None:
            raise FormatError(self.path, self.header_line, "has a header, but no data")
        self.first = following

    def note_row_names(self) -> None:
        if self.is_doubtful and self.is_numeric[0] and self.header and not self.header[0]:
            remark = (
                "has a heading too few, so column 0 is taken for R's row names; see --no-header"
            )
            text.note(self.path, f"line {self.header_line} {remark}")

    def require_no_numbers_above(self) -> None:
        for row in self.above:
            is_numbers = sum(map(is_number, row.cells)) > max(len(row.cells) / 2, 1)
            if is_numbers and row.line != self.header_line and not _is_marked(row):
                raise FormatError(
                    self.path,
                    row.line,
                    f"is mostly numbers, but is not a row of {self.width} of them",
                )

    def name(self, column: int) -> str:
        heading = self.header[column] if self.header else ""
        return repr(heading) if heading else str(column)

    def column(self, given: str) -> int:
        headings = self.header or []
        if headings.count(given) == 1:
            return headings.index(given)
        if given.isdecimal() and int(given) < self.width:
            return int(given)
        known = ", ".join(map(self.name, range(min(self.width, 20))))
        raise FormatError(self.path, None, f"has no single column {given!r}; there are {known}")

    def summary(self, roles: dict[str, Sequence[int]], counts: str) -> str:
        """What was read, in one line."""
        parts = [f"header on line {self.header_line}" if self.header else "no header"]
        used = {column for columns in roles.values() for column in columns}
        for role, columns in (roles | {"left out": sorted(set(range(self.width)) - used)}).items():
            names = [
                *map(self.name, columns[:8]),
                *[f"and {len(columns) - 8} more"] * (len(columns) > 8),
            ]
            parts += [f"{role}: column{'s' * (len(columns) > 1)} {', '.join(names)}"] * bool(
                columns
            )
        skipped = self.skipped + len(self.above) - bool(self.header)
        return "; ".join(
            [*parts, counts, *[f"title, comment or empty lines skipped: {skipped}"] * bool(skipped)]
        )

    def read(self, worded: Collection[int], fast: bool = True) -> Columns:
        """The columns `worded` are kept as text."""
        rows = self._data.count(b"\n") - self._data.count(b"\n\n")
        memory.require(BYTES_PER_CELL * rows * self.width, f"a table of {rows:,} rows")
        codes, start, is_first = text.Numbering(), self.first.start, 0 in worded
        has_marks = is_first and (b"\n#" in self._data or b"\n%" in self._data)
        if (
            fast
            and self.delimiter != ";"
            and not has_marks
            and len(self.first.cells) <= self.width == self.first.count
        ):
            options = {"delimiter": self.delimiter, "quotechar": '"'}
            values = bulk.parsed(
                self._data, start, converters=dict.fromkeys(worded, codes.__getitem__), **options
            )
            words = [word.strip() for word in codes]
            if (
                values is not None
                and values.shape[1] == self.width
                and (len(worded) < self.width or all(words))
                and not any(word.startswith('"') for word in words)
            ):
                return Columns(self, values, words, set(worded))
        codes, found, marked = text.Numbering(), array("i"), 0
        self.skipped = len(_EMPTY_ROW.findall(self._data.rstrip(b" \t\n,;"), start))
        for row in self._rows(start):
            if self._is_comment(row):
                self.skipped += 1
            elif len(row.cells) > self.width or row.count < self.width:
                count = len(row.cells)
                raise FormatError(
                    self.path, row.line, f"has {count} cells, but the other rows have {self.width}"
                )
            else:
                found.extend(map(codes.__getitem__, self._padded(row)))
                is_odd = _is_marked(row) and not (self._has_tags or is_missing(row.cells[0]))
                marked = marked or row.line * is_odd
        if marked:
            text.note(self.path, f"line {marked} is like the other rows, so it is no comment")
        return Columns(
            self,
            np.frombuffer(found, np.int32).reshape(-1, self.width),
            list(codes),
            set(range(self.width)),
        )

    def has_padded_numbers(self) -> bool:
        """Whether a cell starts like 007, which as a name is not 7."""
        data = np.frombuffer(self._data, np.uint8)[max(self.first.start - 1, 0) :]
        zeros = 1 + np.flatnonzero(
            (data[1:-1] == 48) & (data[2:] - 48 < 10) & (data[:-2] - 45 > 12)
        )
        return bool(len(zeros)) or bool(re.match(r"0\d", self.first.cells[0]))

    def error(self, row: int, cause: str) -> FormatError:
        rows = (own for own in self._rows(self.first.start) if not self._is_comment(own))
        hint = "; if this line is a header, pass --header" * (int(row) == 0 and self.header is None)
        return FormatError(self.path, next(islice(rows, int(row), None)).line, cause + hint)


@dataclass(frozen=True, eq=False)
class Columns:
    """Those that are `coded` hold positions in `words`, and the others their numbers."""

    sheet: Sheet
    values: Array
    words: list[str]
    coded: set[int]

    def texts(self, column: int) -> list[str]:
        return [
            numerals.label(self.words[code]) for code in self.values[:, column].astype(int).tolist()
        ]

    def numbers(self, columns: list[int]) -> Array:
        values = (
            self.values if columns == list(range(self.sheet.width)) else self.values[:, columns]
        )
        if not self.coded & set(columns):
            return values
        used = np.flatnonzero(np.bincount(values.ravel()))
        cells, table = [self.words[code] for code in used.tolist()], np.zeros(len(self.words))
        try:
            mark = numerals.decimal_mark(cells, self.sheet.delimiter)
        except numerals.UnclearMarkError as error:
            row = (values == self.words.index(error.args[0])).any(axis=1).argmax()
            raise self.sheet.error(row, "{!r} {}".format(*error.args)) from None
        table[used] = [numerals.value(cell, mark) for cell in cells]
        if (is_bad := np.isnan(numbers := table[values])).any():
            row, at = divmod(int(is_bad.argmax()), len(columns))
            cell = self.words[values[row, at]]
            cause = f"must be a finite number, not {cell[:40]!r}" if cell else "is empty"
            place = self.sheet.name(columns[at]) + " (counted from 0)" * (not self.sheet.header)
            raise self.sheet.error(row, f"column {place} {cause}")
        return np.asarray(numbers)


def _is_marked(row: Row) -> bool:
    return row.cells[0].startswith(("# ", "% ") if row.is_quoted else ("#", "%"))


def _delimiter(lines: list[str]) -> str | None:
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]
    spaced = 2 * sum(bool(re.search(r"\d +[-+]?\d", line)) for line in bare) > len(bare)
    worded = any(re.search("[a-df-z]|\\d[:/]\\d", line, re.I) for line in bare[-2:])
    found = [
        mark
        for mark in ";\t|,"
        if 2 * sum(mark in (own.strip() if mark == "\t" else own) for own in bare) > len(bare)
    ]
    # Labels may hold any of them, so one that sets off a number goes first.
    found.sort(key=lambda mark: not any(is_number(own.strip()) for own in bare[-1].split(mark)))
    if not found or found[0] == ";" or worded or not spaced:
        return found[0] if found else None
    is_headed = not re.search(r"[\d ]", bare[0]) and found[0] in bare[0]
    return found[0] if is_headed and len(bare[0].split()) != len(bare[-1].split()) else None
