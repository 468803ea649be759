"""MPS files, in free or fixed format. Where solvers read a file differently, it is refused."""

from __future__ import annotations

import re
from array import array
from itertools import takewhile
from math import inf

import numpy as np

from ...model.conic import Model
from .. import text
from ..scanner import first_repeat
from .linear import LinearProgram

_SECTIONS = {"OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"}
# A section's line that has more than its name. A column may have the same name.
_HEADER = re.compile(r"(?i)\s*(OBJSENSE?|OBJNAME|QSECTION|QCMATRIX|CSECTION\s+\S+\s+\S+)\s+\S+\s*")
# In fixed format the six fields start in columns 2, 5, 15, 25, 40 and 50, and may hold blanks.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})(?!\S)")
# The lower and upper bound that a type sets, if it takes no value.
_BARE_BOUNDS = {"FR": (-inf, inf), "MI": (-inf, None), "PL": (None, inf), "BV": (0.0, 1.0)}


def read_mps(path: text.PathLike) -> Model:
    """Free format is tried first. If fixed format fails too, the first error is reported."""
    lines = text.read_text(path).decode().rstrip().split("\n")
    free, fixed = _Reader(path), _Reader(path)
    return text.first_reading(lambda: free.read(lines, False), lambda: fixed.read(lines, True))


class _Reader(LinearProgram):
    """Reads one line at a time. `line` is its number, and `section` the one that it is in."""

    def __init__(self, path: text.PathLike) -> None:
        super().__init__(path)
        self.section, self.objective_name, self.is_marked = "", "", False
        self.row_numbers: dict[str, int] = {}
        self.row_types: list[str] = []
        self.vectors: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.names: dict[str, list[str]] = {}  # of each section's vectors, in order
        self.entry_lines, self.marked_columns = array("i"), set[int]()

    def read(self, lines: list[str], is_fixed: bool) -> Model:
        """A word alone in column 1 starts a section, and so does an indented keyword alone."""
        for self.line, content in enumerate(lines, 1):
            if content.startswith("*") or not (fields := content.partition(" $ ")[0].split()):
                self.maximise |= bool(re.match(r"\*\s*SENSE:\s*MAX", content, re.I))  # PuLP's
                continue
            word = fields[0].upper()
            if self.section == "ENDATA" and word not in ("QUADOBJ", "QMATRIX"):  # as CLP adds them
                continue
            may_be_data = self.section.startswith("OBJ") or content[0].isspace()
            if word == "LAZYCONS" and len(fields) == 2:  # Gurobi's level of laziness follows
                del fields[1]
            is_header = len(fields) == 1 and (word in _SECTIONS or not may_be_data)
            if is_header and word in ("MAX", "MAXIMIZE"):
                self.maximise = True  # as HiGHS reads it
            elif is_header or _HEADER.fullmatch(content):
                self.section, fields = word, fields[1:]
            elif is_fixed and (card := _FIXED.match(content.ljust(61))):
                fields = [field.strip() for field in card.groups() if field.strip()]
            elif "$" in content or "*" in content:
                fields[2:] = takewhile(self._is_data, fields[2:])
            if fields:
                self._record(fields)
        if self.section != "ENDATA":
            raise self.error("ends without ENDATA; it may have been cut short")
        self.line = None
        return self._finished()

    def _is_data(self, field: str) -> bool:
        """From the third field on, $ or * starts a comment, unless it starts a known name."""
        return field[0] not in "$*" or field in self.row_numbers or field in self.columns

    def _record(self, fields: list[str]) -> None:
        """Read a line of data of the present section."""
        kind = fields[0].upper()
        if self.section == "COLUMNS" and "'MARKER'" in fields:
            self.is_marked = "'INTORG'" in fields
        elif self.section in ("COLUMNS", "RHS", "RANGES"):
            self._entries(fields[0] if len(fields) % 2 else "", fields[len(fields) % 2 :])
        elif self.section == "BOUNDS":
            self._bound(kind, fields[1:])
        elif self.section in ("ROWS", "LAZYCONS"):
            is_new = len(fields) == 2 and fields[1] not in self.row_numbers
            if not is_new or kind not in ("N", "L", "G", "E"):
                raise self.error("a row is N, L, G or E, and then a name that no other row has")
            self.row_numbers[fields[1]] = len(self.row_types)
            self.row_types.append(kind)
        elif self.section == "OBJNAME":
            self.objective_name, self.section = fields[0], ""
        elif self.section.startswith("OBJSEN"):
            if kind[:3] not in ("MIN", "MAX"):
                raise self.error("OBJSENSE must be MIN or MAX")
            self.maximise, self.section = kind[:3] == "MAX", ""
        # A title may stand above the rows, and a quadratic term may be zero.
        elif self.row_types and not (self.section[:1] == "Q" and text.to_number(fields[-1]) == 0):
            raise self.error(f"the section {self.section} is not part of a linear program")

    def _is_first_vector(self, name: str) -> bool:
        """Of several right sides, ranges or sets of bounds, the format takes the first."""
        names = self.names.setdefault(self.section, [])
        if name and [name] != names[-1:]:
            names.append(name)
            if len(names) == 2:
                text.note(self.path, f"only the first vector of {self.section} is read, not {name}")
        return names[-1:] == names[:1]

    def _entries(self, name: str, pairs: list[str]) -> None:
        """Pairs of a row and a value. Without a name, the line continues the one above it."""
        column = len(self.columns) - 1
        if not pairs or (self.section == "COLUMNS" and not name and column < 0):
            raise self.error("must have a name, and then pairs of a row and a value")
        if self.section == "COLUMNS" and name:
            if (column := self.columns[name]) < len(self.columns) - 1:
                raise self.error(f"the column {name} is in two places, which readers disagree on")
            if self.is_marked:
                self.marked_columns.add(column)
        for row_name, token in zip(pairs[::2], pairs[1::2], strict=True):
            if (row := self.row_numbers.get(row_name)) is None:
                raise self.error(f"the row {row_name[:40]!r} is not listed under ROWS")
            if self.section == "COLUMNS":
                self.values.append(self.number(token, "a value"))
                self.entry_rows.append(row)
                self.entry_columns.append(column)
                self.entry_lines.append(self.line or 0)
            elif self._is_first_vector(name):
                self._set_once(self.vectors[self.section], row, self._value(token))

    def _value(self, token: str) -> float:
        is_infinite = re.fullmatch("[+-]?inf(inity)?", token, re.I)
        return float(token) if is_infinite else self.number(token, "a value")

    def _set_once(self, vector: dict[int, float], index: int, value: float | None) -> None:
        if value is not None and vector.setdefault(index, value) != value:
            raise self.error("contradicts an earlier line, and readers disagree on which holds")

    def _bound(self, kind: str, fields: list[str]) -> None:
        """The `fields` are the vector's name, if any, the column, and the value, if any."""
        if kind not in (*_BARE_BOUNDS, "LO", "LI", "UP", "UI", "FX"):
            raise self.error(f"a bound of type {kind[:40]} is not part of a linear program")
        is_bare = kind in _BARE_BOUNDS
        has_name = len(fields) > 2 or (is_bare and len(fields) == 2 and fields[1] in self.columns)
        if len(fields) <= has_name or (column := self.columns.get(fields[has_name])) is None:
            raise self.error("its column is not listed under COLUMNS")
        if self._is_first_vector(fields[0] if has_name else ""):
            value = None if is_bare else self._value("".join(fields[1 + has_name :]))
            sides = (None if kind[0] == "U" else value, None if kind[0] == "L" else value)
            lower, upper = _BARE_BOUNDS.get(kind, sides)
            self._set_once(self.lower, column, lower)
            self._set_once(self.upper, column, upper)
            self.has_integers |= kind in ("BV", "LI", "UI")

    def _finished(self) -> Model:
        """With right side b and range R, a row lies between b and b + r.

        Here r is −|R| for type L, |R| for G, and R for E. The objective's constant is −b.
        """
        if repeat := first_repeat(np.asarray(self.entry_rows), np.asarray(self.entry_columns)):
            cause = "an entry is given twice, which some readers add up and others drop"
            raise self.error(cause, self.entry_lines[repeat[1]])
        if negative := [k for k, upper in self.upper.items() if upper < 0 and k not in self.lower]:
            self.lower |= dict.fromkeys(negative, -inf)
            remark = "a negative upper bound alone makes the lower bound −∞, not 0"
            text.note(self.path, f"{remark}, as for {list(self.columns)[negative[0]]}")
        for column in self.marked_columns - self.lower.keys() - self.upper.keys():
            self.upper[column] = 1.0  # an integer without bounds is binary
        self.has_integers |= bool(self.marked_columns)
        limits: list[float] = []
        for (name, row), kind in zip(self.row_numbers.items(), self.row_types, strict=True):
            rhs = self.vectors["RHS"].get(row, 0.0)
            span = self.vectors["RANGES"].get(row, 0.0 if kind == "E" else inf)
            span = {"L": -abs(span), "G": abs(span)}.get(kind, span)
            other = span if abs(span) == inf else rhs + span
            limits += (-inf, inf) if kind == "N" else sorted((rhs, other))
            if kind == "N" and self.objective is None and self.objective_name in ("", name):
                self.objective, self.offset = row, 0.0 - rhs
        if self.objective_name and self.objective is None:
            raise self.error(f"has no N row {self.objective_name!r} for OBJNAME")
        return self.model(list(self.row_numbers), np.reshape(limits, (-1, 2)).T)
