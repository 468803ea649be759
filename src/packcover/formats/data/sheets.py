"""Delimited text as a header and columns.

The layout is judged from the first rows. The rest goes to NumPy's parser; what that cannot read,
the `csv` module splits, and each distinct cell is then converted once.
"""

from __future__ import annotations

import csv
import re
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, compress, filterfalse, islice, pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from ...linalg.arrays import Array
from ...runtime import memory
from .. import scanner, text
from ..text import FormatError, PathLike
from . import numerals
from .numerals import is_missing, is_number, is_value

# The header is sought in the first SAMPLE_ROWS rows, and the last SAMPLE_ROWS/2 of those show the
# delimiter and the types of the columns.
SAMPLE_ROWS = 400
# Reading a table of m × n cells, and then solving with it, takes at least BYTES_PER_CELL·m·n bytes.
BYTES_PER_CELL = 64.0
# A first column with one of these headings holds labels, even if they are numbers.
INDEX_HEADING = re.compile(r"|rownames|unnamed: 0.*|__index.*|\.\.\.1", re.I)
LABEL_HEADING = re.compile(INDEX_HEADING.pattern + "|id|index|label|name|row", re.I)
_TOTALS = re.compile(r"(grand )?totals?:?|sum:?", re.I)
# A column in a formula: `name`, Q("name"), or a word that is not called. Other strings are none.
_FORMULA_NAME = re.compile(r"""`(.*?)`|Q\(.(.*?).\)|".*?"|'.*?'|\b([^\W\d][\w.]*+)(?!\()""")
_EMPTY_ROW = re.compile(rb"^[,;]+$", re.M)


@dataclass(frozen=True)
class Choices:
    """What the user, or the types in a Parquet file, have settled about a table.

    A column is given by its heading, or by its index from 0. `categorical` are the headings of the
    columns that are typed as text or categories. `parse_formula` takes the headings, and returns
    those that `formula` uses, and those of them that it uses other than as C(heading).
    """

    encoding: str | None = None
    header: bool | None = None
    label: str | None = None
    columns: Sequence[str] | None = None
    costs: str | None = None
    formula: str | None = None
    parse_formula: Callable[[list[str]], tuple[set[str], set[str]]] = lambda h: (set(h), set(h))
    categorical: Collection[str] = ()

    def spelling(self, cell: str) -> str:
        """The name in the formula that is this text, but for its case; or "" if there is none."""
        names = _names_in(self.formula or "")
        return names.get(cell) or names.get(cell.casefold(), "")


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers of a table. Rows and columns without labels are counted from 0.

    `positions` are those of `columns` in the file. Under a formula, `factors` are the columns that
    it may use, and `shown` are all the columns as a plan repeats them.
    """

    values: Array
    rows: Sequence[Any]
    columns: list[Any]
    summary: str
    positions: Sequence[int]
    factors: dict[str, list[Any]] = field(default_factory=dict)
    shown: dict[str, list[Any]] = field(default_factory=dict)


class Row(NamedTuple):
    """A row's `cells`, without any empty ones at its end, and their `count` with those."""

    line: int
    start: int  # in bytes
    cells: list[str]
    count: int  # type: ignore[assignment]
    is_quoted: bool  # whether its first cell is


class Sheet:
    """The layout of a table: its delimiter, its header and the types of its columns.

    `above` are the rows before the data, `first` is the first row of the data, and `sample` has the
    cells of typical rows. A column `is_numeric` if most of its cells are meant as numbers.
    `delimiter` is None for blanks. A header `is_ambiguous` if it may also be a title or a comment.
    """

    def __init__(self, path: PathLike, data: bytes, choices: Choices) -> None:
        self.path, self._data, self.choices, self.skipped = path, data, choices, 0
        head = [x for x in islice(text.lines(data), SAMPLE_ROWS) if x.content.strip(' \t,;|"')]
        declared = re.fullmatch(r'"?sep=(.)"?', head[0].content.strip(" ")) if head else None
        head = head[bool(declared) :]
        plain = [line.content for line in head if line.content.lstrip()[0] not in "#%"]
        judged = (plain or [line.content for line in head])[-SAMPLE_ROWS // 2 :]
        self._is_parquet = text.suffix(path) == ".parquet"
        is_csv = self._is_parquet or text.suffix(path) in (".xlsx", ".xlsm")  # once converted
        self.delimiter = "," if is_csv else declared[1] if declared else _delimiter(judged)
        name = head[0].content.strip().lower() if head and not is_csv else ""
        below = (x.strip() for line in head[1:] for x in line.content.split(self.delimiter or "\n"))
        if choices.spelling(name) and name not in map(str.lower, below):
            self.delimiter = ";"  # one column, whose commas and blanks are part of the cells
        rows = list(islice(self._rows(head[0].start), SAMPLE_ROWS)) if head else []
        if not rows:
            raise FormatError(path, None, "has no data")
        # The width and the types come from the usual rows: no comments, and the commonest length.
        usual = [row for row in rows if not _is_marked(row)]
        if len(usual) < 2 and not any(is_number(cell) for row in usual for cell in row.cells):
            usual = [row for row in rows if usual and row.line >= usual[0].line] or rows
        usual = usual[-SAMPLE_ROWS // 2 :]
        counts = Counter(row.count for row in usual)
        count = max(counts, key=lambda length: (counts[length], length))
        self.width = self._least_width = max(len(row.cells) for row in usual if row.count == count)
        self._cells = Counter(cell for row in rows for cell in row.cells)
        if named := self._named_header(rows, count):
            self.width = max(self.width, len(named.cells))
            usual = [row for row in usual if row.line > named.line] or usual
        usual = [row for row in usual if row.count == count] or usual
        usual = [row for row in usual if any(map(is_number, row.cells))] or usual
        self.sample = [self._padded(row)[: self.width] for row in usual]
        columns = (list(filterfalse(is_missing, cells)) for cells in zip(*self.sample, strict=True))
        self.is_numeric = [2 * sum(map(is_value, cells)) >= len(cells) > 0 for cells in columns]
        # Whether # and % start labels, such as hashtags, rather than comments.
        self._has_tags = any(cell.startswith(("#", "%")) for row in rows for cell in row.cells[1:])
        self._has_tags |= 2 * sum(map(_is_marked, usual)) > len(usual)
        self.header: list[str] | None = None
        self.header_line, self.is_ambiguous = 0, False
        self.first = self._split_at(named, rows, count) if named else self._split(rows)
        self.above = rows[: rows.index(self.first)]
        if self.above and self.header is None and choices.header is not False:
            self._take_comment_for_header(self.above[-1])

    def _rows(self, start: int) -> Iterator[Row]:
        """The rows that are not empty, from the byte `start` on."""
        lines = text.lines(self._data, start)
        for line in lines:
            content = line.content
            if '"' not in content or content.lstrip().startswith(("# ", "% ")):
                cells = content.split(self.delimiter)
            else:  # a quoted cell may go on in the following lines
                first = content if self.delimiter else content.strip().replace("\t", " ")
                source = chain([first + "\n"], (more.content + "\n" for more in lines))
                reader = csv.reader(source, delimiter=self.delimiter or " ", skipinitialspace=True)
                try:
                    cells = next(reader)
                except csv.Error as error:
                    cause = f"cannot be split into cells: {error}"
                    raise FormatError(self.path, line.number, cause) from None
            cells, count = [cell.strip() for cell in cells], len(cells)
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line.number, line.start, cells, count, content.lstrip()[0] == '"')

    def _padded(self, row: Row) -> list[str]:
        return row.cells + [""] * (self.width - len(row.cells))

    def _is_comment(self, row: Row) -> bool:
        """A label or a spreadsheet's error may start with # too, in a row like any other."""
        if not _is_marked(row) or numerals.SHEET_ERROR.fullmatch(row.cells[0]) or self._is_parquet:
            return False
        if self.is_numeric[0] or not len(row.cells) <= self.width <= row.count:
            return True
        values, unmarked = list(compress(self._padded(row), self.is_numeric)), row.cells[0][1:]
        may_be_level = self._has_tags or self.choices.formula is not None
        if not unmarked or (not values and (unmarked[0] in " #%" or not may_be_level)):
            return not (values and self._has_tags and all(map(is_number, values)))
        is_struck_out = unmarked in self._cells and not (self._has_tags or is_number(unmarked))
        return is_struck_out or not all(map(is_value, values))

    def _may_be_index(self, row: Row, counting: bool) -> bool:
        """Whether the first column, below the row, has distinct words or whole numbers.

        If `counting`, the numbers must rise in steps of 1.
        """
        below = [cells[0] for cells in self._others(row)]
        if self.is_numeric[0] and not all(cell.isdecimal() and len(cell) < 16 for cell in below):
            return False
        if self.is_numeric[0] and counting:
            return all(int(b) == int(a) + 1 for a, b in pairwise(below))
        return len(set(below)) == len(below)

    def _others(self, row: Row) -> list[list[str]]:
        """The sample without this row."""
        padded = self._padded(row)
        return [cells for cells in self.sample if cells != padded]

    def _named_header(self, rows: list[Row], count: int) -> Row | None:
        """The header under a formula: the first row with the most of its names.

        For a formula like `.` and a table of words, it is the last full row before a word recurs.
        """
        if self._is_parquet:
            return rows[0]
        if self.choices.formula is None or self.choices.header is False:
            return None
        wide = [row for row in rows if row.count >= self.width - 1]
        words = [{cell for cell in self._unmarked(row) if not is_number(cell)} for row in wide]
        scores = [sum(bool(self.choices.spelling(cell)) for cell in cells) for cells in words]
        if most := max(scores):
            best = [row for row, score in zip(wide, scores, strict=True) if score == most]
            return min(best[:2], key=lambda row: _is_marked(row) or row.count < count - 1)
        full = [row for row in wide if len(row.cells) >= self.width and all(row.cells[1:])]
        leading = list(takewhile(self._is_unique, (row for row in full if not _is_marked(row))))
        if any(map(is_number, rows[-1].cells)) or len(leading) == len(full):
            leading = leading[: rows[0] in leading]
        return leading[-1] if leading else None

    def _is_unique(self, row: Row) -> bool:
        """Whether the row has no number, and no word that another row has."""
        counts = Counter(cell for cell in row.cells if cell.strip("-"))
        return all(self._cells[x] == counts[x] and not is_value(x) for x in counts)

    def _unmarked(self, row: Row) -> list[str]:
        """The cells of a comment that may be a header, as NumPy writes one, without the #."""
        if not _is_marked(row) or row.is_quoted or self.choices.spelling(row.cells[0]):
            return row.cells
        cells = [row.cells[0][1:].strip(), *row.cells[1:]]
        return cells if self.delimiter or cells[0] else cells[1:]

    def _split_at(self, header: Row, rows: list[Row], count: int) -> Row:
        """Take a known header. Returns the first row below it that is no comment and no units."""
        cells = [""] * (header.count == count - 1 == self.width - 1) + self._unmarked(header)
        self.width = max(self._least_width, len(cells))
        self.sample = [row[: self.width] for row in self.sample]
        self.is_numeric = self.is_numeric[: self.width]
        self.header, self.header_line = cells + [""] * (self.width - len(cells)), header.line
        for row in rows:
            if row.line > header.line and not self._is_comment(row):
                if not self._has_units(row):
                    return row
                self.note(row.line, "is taken for units, not data")
        raise FormatError(self.path, header.line, "has a header, but no data")

    def _has_units(self, row: Row) -> bool:
        """Whether the row has words above two columns of numbers, or above one and nowhere else."""
        units = [cell for cell in compress(row.cells, self.is_numeric) if cell]
        words = [cell for cell in set(row.cells) - set(units) if re.search(r"\w", cell)]
        is_plain = self._is_unique(row) and not any(unit[0].isdigit() for unit in units)
        return is_plain and self.width > 1 and len(units) > bool(words)

    def _headings(self, row: Row, header: bool | None) -> list[str] | None:
        """The row as a header, if it is one. R leaves out the heading of its row names."""
        width, cells, is_first = self.width, row.cells, self.header is None
        if len(cells) == row.count == width - 1 and is_first:
            has_names = not self.is_numeric[0] or width > 2 or row.is_quoted
            is_plain = not any(map(is_value, cells)) and (any(self.is_numeric) or width > 2)
            is_header = has_names and is_plain and self._may_be_index(row, False)
            return ["", *cells] if is_header else None
        if not row.count >= width >= len(cells) > min(1, width - 1):
            return None
        heads = width > 1 and LABEL_HEADING.fullmatch(cells[0]) and any(self.is_numeric)
        if heads and cells[0] and not all(map(is_number, cells[1:])):
            heads = False  # it may be a node's name
        has_decimals = re.search(r"\d[.,]\d", " ".join(cells))
        if is_first and (header or (heads and (not has_decimals or self._may_be_index(row, True)))):
            return self._padded(row)
        values = [cell for cell in compress(cells, self.is_numeric) if cell]
        words = [cell for cell in values if not (is_first and is_missing(cell))]
        # A node among numbered ones is named again, and one word among labels is a broken value.
        elsewhere = {x for other in self._others(row) for x in compress(other, self.is_numeric)}
        if elsewhere.intersection(words):
            return None
        if not is_first and self.delimiter and len(values) == 1 < sum(map(bool, cells)):
            return None
        return self._padded(row) if words and not any(map(is_value, words)) else None

    def _split(self, rows: list[Row]) -> Row:
        """Find any header by the cells alone. Returns the first row of the data."""
        header = self.choices.header
        for row in filterfalse(self._is_comment, rows):
            has_data = len(row.cells) > 1 or is_value(row.cells[0]) or self.width == 1
            is_full = len(row.cells) <= self.width <= row.count
            if header is not False and (headings := self._headings(row, header)) is not None:
                if self.header and self.delimiter and all(self.header[1:]):
                    self.note(row.line, "is taken for more headings, not data")
                self.header, self.header_line = headings, row.line
                self.is_ambiguous = row.count < self.width and not (row.is_quoted or header)
            elif self.header is not None or (has_data and is_full):
                return row
        raise FormatError(self.path, rows[-1].line, "has no row of numbers")

    def _take_comment_for_header(self, row: Row) -> None:
        """NumPy writes its headings as a comment. With blanks between them, it may be prose."""
        cells = self._unmarked(row)
        if _is_marked(row) and len(cells) == self.width > 1 and not any(map(is_number, cells)):
            self.is_ambiguous = not (self.delimiter or self.choices.header)
            is_prose = LABEL_HEADING.fullmatch(cells[0]) and not self._may_be_index(row, True)
            if not (self.is_ambiguous and is_prose):
                self.header, self.header_line = cells, row.line

    def take_header(self) -> None:
        """Take the first row of the data for the header instead."""
        self.header, self.header_line = self._padded(self.first), self.first.line
        self.above.append(self.first)
        if (following := next(islice(self._rows(self.first.start), 1, None), None)) is None:
            raise FormatError(self.path, self.header_line, "has a header, but no data")
        self.first = following

    def note(self, line: int, remark: str) -> None:
        text.note(self.path, f"line {line} {remark}")

    def note_row_names(self) -> None:
        if self.is_ambiguous and self.is_numeric[0] and self.header and not self.header[0]:
            remark = "has a heading too few, so column 0 is taken for R's row names"
            self.note(self.header_line, f"{remark}; see --no-header")

    def has_index(self) -> bool:
        """Whether the first column's heading says that it holds labels."""
        return bool(self.header and self.width > 1 and LABEL_HEADING.fullmatch(self.header[0]))

    def name(self, column: int) -> str:
        """A column in a message: its heading, or else its index."""
        heading = self.header[column] if self.header else ""
        return repr(heading) if heading else str(column)

    def column(self, given: str) -> int:
        """The index of the column that the user gives by its heading or its index."""
        headings = self.header or []
        if headings.count(given) == 1:
            return headings.index(given)
        if given.isdecimal() and int(given) < self.width:
            return int(given)
        many = "several columns" if given in headings else "no column"
        known = ", ".join(map(self.name, range(min(self.width, 20))))
        raise FormatError(self.path, None, f"has {many} {given!r}; there are {known}")

    def summary(self, roles: Mapping[str, Sequence[int]], counts: str) -> str:
        """What was read, in one line."""
        parts = [f"header on line {self.header_line}" if self.header else "no header"]
        used = {column for columns in roles.values() for column in columns}
        for role, columns in {**roles, "left out": sorted(set(range(self.width)) - used)}.items():
            names = ", ".join(map(self.name, columns[:8]))
            names += f", and {len(columns) - 8} more" if len(columns) > 8 else ""
            parts += [f"{role}: column{'s' * (len(columns) > 1)} {names}"] if columns else []
        skipped = self.skipped + len(self.above) - bool(self.header)
        remark = f"; title, comment or empty lines skipped: {skipped}" if skipped else ""
        return "; ".join([*parts, counts]) + remark

    def read(self, worded: Collection[int]) -> Columns:
        """All the data. The columns `worded` are kept as text; if NumPy's parser fails, all are."""
        rows = self._data.count(b"\n") - self._data.count(b"\n\n")
        memory.require(BYTES_PER_CELL * rows * self.width, f"a table of {rows:,} rows")
        codes, start, is_first = text.Numbering(), self.first.start, 0 in worded
        has_marks = is_first and (b"\n#" in self._data or b"\n%" in self._data)
        is_regular = len(self.first.cells) <= self.width == self.first.count
        if is_regular and self.delimiter != ";" and not has_marks:
            options = {"delimiter": self.delimiter, "quotechar": '"'}
            converters = dict.fromkeys(worded, codes.__getitem__)
            values = scanner.parsed(self._data, start, converters=converters, **options)
            words = [word.strip() for word in codes]
            # NumPy's parser keeps a row of empty cells, and a quote that follows a blank.
            has_quote = any(word.startswith('"') for word in words)
            is_misread = has_quote or not (len(worded) < self.width or all(words))
            if values is not None and values.shape[1] == self.width and not is_misread:
                return Columns(self, values, words, set(worded))
        codes, found, expects_marks = text.Numbering(), array("i"), self._has_tags
        self.skipped = len(_EMPTY_ROW.findall(self._data.rstrip(b" \t\n,;"), start))
        for row in self._rows(start):
            if self._is_comment(row):
                self.skipped += 1
            elif len(row.cells) > self.width or row.count < self._least_width:
                cause = f"has {len(row.cells)} cells, but the other rows have {self.width}"
                raise FormatError(self.path, row.line, cause)
            else:
                found.extend(map(codes.__getitem__, self._padded(row)))
                if _is_marked(row) and not (expects_marks or is_missing(row.cells[0])):
                    self.note(row.line, "is like the other rows, so it is no comment")
                    expects_marks = True
        values = np.frombuffer(found, np.int32).reshape(-1, self.width)
        return Columns(self, values, list(codes), set(range(self.width)))

    def has_padded_numbers(self) -> bool:
        """Whether a cell starts like 007, which as a name is not 7."""
        data = np.frombuffer(self._data, np.uint8)[max(self.first.start - 1, 0) :]
        # In ASCII the digits are 48 to 57, and 45 to 47 are the - . / that may be inside a number.
        is_padded = (data[1:-1] == 48) & (data[2:] - 48 < 10) & (data[:-2] - 45 > 12)
        return bool(is_padded.any() or re.match(r"0\d", self.first.cells[0]))

    def line(self, row: int) -> int:
        """The number of the line on which this row of the data starts."""
        rows = (other for other in self._rows(self.first.start) if not self._is_comment(other))
        return next(islice(rows, int(row), None)).line

    def error(self, row: int, cause: str) -> FormatError:
        """The error about this row of the data, counted from 0."""
        hint = "; if this line is a header, pass --header" * (int(row) == 0 and self.header is None)
        return FormatError(self.path, self.line(row), cause + hint)


@dataclass(frozen=True, eq=False)
class Columns:
    """A sheet's data. In `values`, the `coded` columns hold positions in `words`, not numbers."""

    sheet: Sheet
    values: Array
    words: list[str]
    coded: set[int]

    def texts(self, column: int) -> list[str]:
        """The cells of a coded column."""
        codes = self.values[:, column].astype(int).tolist()
        labels = {code: numerals.label(self.words[code]) for code in set(codes)}
        return [labels[code] for code in codes]

    def ends_with_totals(self, columns: Collection[int]) -> bool:
        """Whether one of these columns has a word like Total in the last row, and only there."""
        coded = (self.values[:, k] for k in self.coded.intersection(columns))
        return any(_TOTALS.fullmatch(self.words[int(x[-1])]) and x[-1] not in x[:-1] for x in coded)

    def numbers(self, columns: list[int]) -> Array:
        """These columns as finite numbers. The error for any other cell names its place."""
        values = self.values if columns == [*range(self.sheet.width)] else self.values[:, columns]
        if not (coded := [at for at, k in enumerate(columns) if k in self.coded]):
            return values
        codes = values[:, coded].astype(np.int32, copy=False)

        def error(cell: str, cause: str) -> FormatError:
            row = (codes == self.words.index(cell)).any(axis=1).argmax()
            return self.sheet.error(int(row), f"{cell!r} {cause}")

        used = np.flatnonzero(np.bincount(codes.ravel()))
        cells, table = [self.words[code] for code in used.tolist()], np.zeros(len(self.words))
        mark = numerals.decimal_mark(cells, self.sheet.delimiter, error)
        table[used] = [numerals.value(cell, mark) for cell in cells]
        numbers = values.astype(float)
        numbers[:, coded] = table[codes]
        if (is_bad := np.isnan(numbers)).any():
            row, at = divmod(int(is_bad.argmax()), len(columns))
            cell = self.words[int(values[row, at])]
            cause = f"must be a finite number, not {cell[:40]!r}" if cell else "is empty"
            place = self.sheet.name(columns[at]) + " (counted from 0)" * (not self.sheet.header)
            advice = "; for levels, write C(...)" if cell and self.sheet.choices.formula else ""
            raise self.sheet.error(row, f"column {place} {cause}{advice}")
        return numbers


@lru_cache(1)
def _names_in(formula: str) -> dict[str, str]:
    """A formula's names, each under itself and under its lower case."""
    names = list(map("".join, _FORMULA_NAME.findall(formula)))
    return {name.casefold(): name for name in names} | {name: name for name in names}


def _is_marked(row: Row) -> bool:
    """Whether the row starts as a comment does."""
    return row.cells[0].startswith(("# ", "% ") if row.is_quoted else ("#", "%"))


def _delimiter(lines: list[str]) -> str | None:
    """The mark that most lines have, or None for blanks. In `1,5 2,5` the commas are decimal."""
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]
    spaced = 2 * sum(bool(re.search(r"\d +[-+]?\d", line)) for line in bare) > len(bare)
    worded = any(re.search("[a-df-z]|\\d[:/]\\d", line, re.I) for line in bare[-2:])
    found = [mark for mark in ";\t|," if 2 * sum(mark in line.strip() for line in bare) > len(bare)]
    # Labels may hold any of them, so one that sets off a number goes first.
    found.sort(key=lambda mark: not any(is_number(cell.strip()) for cell in bare[-1].split(mark)))
    if not found or found[0] == ";" or worded or not spaced:
        return found[0] if found else None
    is_headed = not re.search(r"[\d ]", bare[0]) and found[0] in bare[0]
    return found[0] if is_headed and len(bare[0].split()) != len(bare[-1].split()) else None
