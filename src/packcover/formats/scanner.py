"""A reader's place in a text file, and the fields, numbers and sizes that stand there."""

from __future__ import annotations

import io
import warnings
from array import array
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from ..linalg.arrays import Array
from ..runtime import memory
from .text import FormatError, PathLike, exact, lines, to_number

# Indices are 32 bits wide.
LARGEST_SIZE = 2**31 - 1
# Reading takes BYTES_EACH·n bytes of memory for n variables, rows or nodes, used or not.
BYTES_EACH = 400
# A file of s characters may claim n ≤ max(FREE_COUNT, COUNT_PER_CHARACTER·s) of them.
FREE_COUNT, COUNT_PER_CHARACTER = 2_000_000, 10


class Place:
    """A file, and the number of the line that is being read, if any. Errors name both."""

    def __init__(self, path: PathLike, line: int | None = None) -> None:
        self.path, self.line = path, line

    def error(self, cause: str, line: int | None = None) -> FormatError:
        """The error about the present line, or about another `line`."""
        return FormatError(self.path, line or self.line, cause)

    def number(self, token: str, what: str) -> float:
        """The token as a finite number. The error for any other calls it `what`."""
        if (value := to_number(token)) is None:
            raise self.error(f"{what} must be a finite number, not {token[:40]!r}")
        return value

    def whole(self, token: str, what: str, least: int = 0, most: int = LARGEST_SIZE) -> int:
        """The token as an integer from `least` to `most`. The error for another calls it `what`."""
        value = to_number(token)
        if value is None or value % 1 or not least <= (value := exact(token, value)) <= most:
            cause = f"{what} must be a whole number from {least} to {most}, not {token[:40]!r}"
            raise self.error(cause)
        return int(value)

    def require_plausible(self, count: int, what: str, size: int) -> None:
        """Refuse a count that `size` characters are far too few to describe, or memory to hold."""
        need = count * BYTES_EACH
        if count > max(FREE_COUNT, COUNT_PER_CHARACTER * size) or need > memory.installed():
            cause = f"claims {count:,} {what}, which would need about {need / 1e9:,.1f} GB"
            raise self.error(f"{cause} of memory, in a file of {size:,} characters")


class Scanner(Place, Iterator[list[str]]):
    """Reads `data` from the byte `start` on, but for lines that begin with one of `comments`.

    Iterating takes one line at a time, as its fields, and moves `line` and `start` past it. `table`
    and `stream` give all the lines that are left, without moving. They use NumPy's parser, and a
    loop only where that fails.
    """

    def __init__(self, path: PathLike, data: bytes, start: int = 0, comments: str = "") -> None:
        super().__init__(path)
        self.data, self.start, self.comments = data, start, comments
        self.unread = lines(data, start)

    def __next__(self) -> list[str]:
        for line in self.unread:
            self.line, self.start = line.number, line.end
            if (fields := line.content.split()) and fields[0][0] not in self.comments:
                return fields
        raise StopIteration

    def rest(self, end: int | None = None) -> Scanner:
        """Another scanner, for the lines that are left before the byte `end`."""
        return Scanner(self.path, self.data[:end], self.start, self.comments)

    def size(self, token: str, what: str, least: int = 0) -> int:
        """The token as a count of `what`, which a file of this length can describe."""
        size = self.whole(token, f"the number of {what}", least)
        self.require_plausible(size, what, len(self.data))
        return size

    def table(self, width: int, what: str, has_remarks: bool = False) -> Array:
        """The lines as rows of `width` numbers, which words may follow if the file `has_remarks`.

        `what` describes a line, for the error about one of another length.
        """
        values = parsed(self.data, self.start)
        if values is not None and values.shape[1] == width:
            return values
        found, rest = array("d"), self.rest()
        for fields in rest:
            if has_remarks and len(fields) > width and to_number(fields[width]) is None:
                del fields[width:]
            if len(fields) != width:
                raise rest.error(f"{what}, but this has {len(fields)} fields")
            found.extend(rest.number(field, "each field") for field in fields)
        return np.frombuffer(found).reshape(-1, width)

    def stream(self) -> Array:
        """Every number, however the lines are broken."""
        if (values := parsed(self.data[self.start :].replace(b"\n", b" "), 0)) is not None:
            return values.ravel()
        rest = self.rest()
        return np.fromiter((rest.number(x, "each entry") for fields in rest for x in fields), float)

    def line_of(self, index: int, in_stream: bool = False) -> int | None:
        """The number of the line that holds this row of `table`, or this entry of `stream`."""
        rest = self.rest()
        lines = (rest.line for fields in rest for _ in (fields if in_stream else fields[:1]))
        return next(islice(lines, max(int(index), 0), None), None)

    def require(self, is_right: Array, cause: str) -> None:
        """Raise an error about the first row of `table` for which `is_right` is false."""
        if not is_right.all():
            raise self.error(cause, self.line_of(int(is_right.argmin())))

    def indices(self, values: Array, least: int, most: Array | int, what: str) -> Array:
        """A column of `table` as integers, each of which must lie from `least` to `most`."""
        limit = f" from {least} to {most}" if np.ndim(most) == 0 else ", inside its block"
        is_right = (values >= least) & (values <= most) & (values == np.floor(values))
        self.require(is_right, f"{what} must be a whole number{limit}")
        return values.astype(np.int32)


def parsed(data: bytes, start: int, **options: Any) -> Array | None:
    """The lines from the byte `start` on as a table, or None unless they are a finite table."""
    (source := io.BytesIO(data)).seek(start)
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # of a file with no lines
        values = np.loadtxt(source, ndmin=2, comments=None, encoding="utf-8", **options)
        return values if values.size and np.isfinite(values).all() else None
    return None


def first_repeat(*columns: Array) -> tuple[int, int] | None:
    """Two rows that are the same in all these columns of indices, if there are any."""
    keys = np.zeros(len(columns[0]), np.int64)
    for column in columns:  # equal rows have equal keys, even if these overflow
        keys *= 2 * int(column.max(initial=0)) + 1
        keys += column
    keys.sort()
    if (keys[1:] != keys[:-1]).all():
        return None
    order = np.lexsort(columns)
    same = np.flatnonzero(np.all([x[order[1:]] == x[order[:-1]] for x in columns], axis=0))
    return (int(order[same[0]]), int(order[same[0] + 1])) if len(same) else None
