"""Many lines of numbers, read by NumPy's parser, and by a loop only where that fails."""

from __future__ import annotations

import io
import warnings
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ..linalg.arrays import Array
from . import text
from .text import FormatError, Line, PathLike


def parsed(data: bytes, start: int, **options: Any) -> Array | None:
    """The lines from the byte `start` on as a table, or None unless they are a finite table."""
    (source := io.BytesIO(data)).seek(start)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a file with no lines
            values = np.loadtxt(source, ndmin=2, comments=None, encoding="utf-8", **options)
    except ValueError:
        return None
    return values if values.size and np.isfinite(values).all() else None


@dataclass(frozen=True, eq=False)
class Records:
    """The lines from the byte `start` on, but for those that begin with one of `comments`."""

    path: PathLike
    data: bytes
    start: int
    comments: tuple[str, ...] = ()

    def _lines(self) -> Iterator[Line]:
        every = text.lines(self.data, self.start)
        return (line for line in every if not line.content.lstrip().startswith(self.comments))

    def table(self, width: int, what: str, has_remarks: bool = False) -> Array:
        """The lines as rows of `width` numbers, which words may follow if the file `has_remarks`.

        `what` describes a line, for the error about one of another length.
        """
        values = parsed(self.data, self.start)
        if values is not None and values.shape[1] == width:
            return values
        found = array("d")
        for line in self._lines():
            tokens = line.content.split()
            rest = tokens[width:]
            if len(tokens) != width and not (
                has_remarks and rest and text.to_number(rest[0]) is None
            ):
                cause = f"{what}, but this has {len(tokens)} fields"
                raise FormatError(self.path, line.number, cause)
            found.extend(
                text.number(self.path, line.number, x, "each field") for x in tokens[:width]
            )
        return np.frombuffer(found).reshape(-1, width)

    def stream(self) -> Array:
        """Every number, however the lines are broken."""
        if (values := parsed(self.data[self.start :].replace(b"\n", b" "), 0)) is not None:
            return values.ravel()
        tokens = ((line.number, token) for line in self._lines() for token in line.content.split())
        return np.fromiter((text.number(self.path, *pair, "each entry") for pair in tokens), float)

    def line(self, row: int) -> int:
        """The number of the line that holds this row of `table`."""
        return next(islice(self._lines(), int(row), None)).number

    def line_in_stream(self, place: int) -> int | None:
        """The number of the line that holds this entry of `stream`."""
        for line in self._lines():
            if (place := place - len(line.content.split())) < 0:
                return line.number
        return None

    def require(self, is_right: Array, cause: str) -> None:
        """Raise an error about the first row of `table` for which `is_right` is false."""
        if not is_right.all():
            raise FormatError(self.path, self.line(int(is_right.argmin())), cause)

    def indices(self, values: Array, least: Array | int, most: Array | int, what: str) -> Array:
        """A column of `table` as integers, each of which must lie from `least` to `most`."""
        limit = f" from {least} to {most}" if np.ndim(most) == 0 else ", inside its block"
        is_right = (values >= least) & (values <= most) & (values == np.floor(values))
        self.require(is_right, f"{what} must be a whole number{limit}")
        return values.astype(np.int32)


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
