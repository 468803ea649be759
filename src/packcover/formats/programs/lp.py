"""LP files, as CPLEX defines them and as Gurobi, GLPK, HiGHS, PuLP and Pyomo write them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice, pairwise
from math import inf

from ...model.conic import Model
from .. import text
from ..text import FormatError, PathLike
from .linear import LinearProgram

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
# Gurobi's names have subscripts, as in x[0,a-b]. Any other bracket opens a quadratic term.
_NAME = r"(?![\d\[]|\.\d)(?:[^\s+\-*^<>=:\[\]]++|\[[^\s\]]*\])++"
_LABEL = rf"(?:{_NAME}|[^\s:]++)\s*:"
_VALUE = rf"(?:[+-]\s*)*+(?>{_NUMBER}|(?i:inf(?:inity)?)(?![^\s<>=]))"
_SENSE = r"\s*(<=?|>=?|=[<>=]?)\s*"
_TERM = re.compile(rf"(?=\S)([+-][\s+-]*|)({_NUMBER}|)\s*({_NAME}|)")
_OBJECTIVE = re.compile(rf"\s*(min|max)(?:imi[sz]e|imum)?(?!\S)\s*(?:{_LABEL})?", re.I)
_ROW = re.compile(rf"({_LABEL}|)([^<>=]*+){_SENSE}({_VALUE})(?=[ \t]*(?:\n|{_LABEL}))\s*")
_BOUND = re.compile(rf"(?:({_VALUE}){_SENSE})?({_NAME})(?:{_SENSE}({_VALUE})|\s+((?i:free)))?\s+")
_INTEGER = re.compile(rf"({_NAME})\s+")
# A keyword starts its line. Before a colon, a comparison or `free` it is a name instead.
_SECTION = re.compile(
    r"\n[ \t]*+(?:(?P<rows>subject\s+to|such\s+that|s\.?t\.?|lazy\s+constraints)|(?P<end>end)"
    r"|(?P<other>general\s+constraints|user\s+cuts|semi-continuous|semis?|sos|pwl(?:obj)?)"
    r"|(?P<bounds>bounds?)|(?P<integer>gen|generals?|integers?)|(?P<binary>bin|binary|binaries))"
    r"(?=\s)(?![ \t]*(?:[:<>=]|free\s))",
    re.I,
)


def read_lp(path: PathLike) -> Model:
    content = re.sub(r"\\.*|;[ \t]*(?=\n)", "", text.read_text(path).decode()) + "\n"
    return _Reader(path, content).read()


class _Reader(LinearProgram):
    """Reads `content`, which has no comments. Positions are counted in its characters."""

    def __init__(self, path: PathLike, content: str) -> None:
        super().__init__(path)
        self.content = content

    def read(self) -> Model:
        """The objective is row 0. The other sections may come in any order."""
        if not (head := _OBJECTIVE.match(self.content)):
            raise self._error(0, "must start with Minimize or Maximize, as in CPLEX's LP format")
        sections = list(_SECTION.finditer(self.content, head.end(1)))
        if not sections or not sections[-1]["end"] or self.content[sections[-1].end() :].strip():
            raise FormatError(self.path, None, "does not end with End; it may have been cut short")
        self.maximise, self.objective = head[1].lower() == "max", 0
        self.offset = self._add_row(head.end(), sections[0].start(), ("objective", -inf, inf))
        binaries = []
        for section, following in pairwise(sections):
            span = section.end(), following.start() + 1
            if section["rows"]:
                for row in self._statements(_ROW, *span, "terms, a comparison and a number"):
                    name = row[1][:-1].strip() or str(len(self.rows))
                    rhs = _value(row[4])
                    low, high = -inf if "<" in row[3] else rhs, inf if ">" in row[3] else rhs
                    if self._add_row(*row.span(2), (name, low, high)):
                        cause = "has a constant on the left of a row; move it to the right"
                        raise self._error(row.start(2), cause)
            elif section["bounds"]:
                for bound in self._statements(_BOUND, *span, "a bound such as 0 <= x <= 1"):
                    self._add_bound(bound)
            elif section["integer"] or section["binary"]:
                columns = [self.columns[x[1]] for x in self._statements(_INTEGER, *span, "a name")]
                binaries += columns if section["binary"] else []
                self.has_integers |= bool(columns)
            elif self.content[slice(*span)].strip():
                cause = f"the section {section[0].strip()} is not part of a linear program"
                raise self._error(section.start(), cause)
        for column in binaries:
            self.lower[column] = max(self.lower.get(column, 0.0), 0.0)
            self.upper[column] = min(self.upper.get(column, 1.0), 1.0)
        return self.model()

    def _skip_blanks(self, position: int) -> int:
        return re.compile(r"\s*").match(self.content, position).end()  # type: ignore[union-attr]

    def _error(self, position: int, cause: str) -> FormatError:
        line = self.content.count("\n", 0, self._skip_blanks(position)) + 1
        return FormatError(self.path, line, cause)

    def _statements(
        self, pattern: re.Pattern[str], start: int, end: int, expected: str
    ) -> Iterator[re.Match[str]]:
        """The matches of `pattern`, which must fill the section from `start` to `end`."""
        start = self._skip_blanks(start)
        while start < end:
            if not (statement := pattern.match(self.content, start, end)):
                raise self._error(start, f"expected {expected}")
            yield statement
            start = statement.end()

    def _add_row(self, start: int, end: int, row: tuple[str, float, float]) -> float:
        """Add the linear expression between two positions as a row. Returns its constant term."""
        constant, count = 0.0, len(self.values)
        for k, (signs, number, name) in enumerate(_TERM.findall(self.content, start, end)):
            if not (number or name) or (k and not signs):
                term = next(islice(_TERM.finditer(self.content, start, end), k, None))
                rest = self.content[term.start() : term.start() + 40].strip().partition("\n")[0]
                raise self._error(term.start(), f"expected + or - and a linear term at {rest!r}")
            value = -float(number or 1) if signs.count("-") % 2 else float(number or 1)
            if name:
                self.entry_columns.append(self.columns[name])
                self.values.append(value)
            else:
                constant += value
        self.entry_rows.extend([len(self.rows)] * (len(self.values) - count))
        self.rows.append(row)
        return constant

    def _add_bound(self, bound: re.Match[str]) -> None:
        """A later bound replaces an earlier one on the same side."""
        left, left_sense, name, right_sense, right, free = bound.groups()
        if not (left or right or free):
            raise self._error(bound.start(), "expected a bound such as 0 <= x <= 1")
        column = self.columns[name]
        if free:
            self.lower[column], self.upper[column] = -inf, inf
        # In `l <= x <= u`, an upper bound has > on the left of the name, and < on its right.
        for sense, value, at_most in ((left_sense, left, ">"), (right_sense, right, "<")):
            if value and at_most not in sense:
                self.lower[column] = _value(value)
            if value and (at_most in sense or not sense.strip("=")):
                self.upper[column] = _value(value)


def _value(token: str) -> float:
    """A number after any signs and blanks."""
    number = token.lstrip("+- \t\n")
    return -float(number) if token.removesuffix(number).count("-") % 2 else float(number)
