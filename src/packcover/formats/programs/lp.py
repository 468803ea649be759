"""LP files, as CPLEX defines them and as Gurobi, GLPK, HiGHS, PuLP, Pyomo and JuMP write them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice, pairwise
from math import inf

from ...model.conic import Model
from .. import text
from ..text import FormatError, PathLike
from .linear import LinearProgram

_NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++|)"
# Gurobi's names have subscripts, as in x[0,a-b]. Any other bracket opens a quadratic term.
_LETTER = r"[^\0- +\-*^<>=:\[\]]"
_NAME = rf"(?!\.?[0-9]){_LETTER}++(?:(?:\[[^\s\]]*\]{_LETTER}*+)++|)"
_LABEL = rf"(?:{_NAME}|[^\s:]++)\s*:"
_VALUE = rf"(?:[+-][\s+-]*+|)(?>{_NUMBER}|(?i:inf(?:inity)?)(?![^\s<>=]))"
_SENSE = r"\s*(<=?|>=?|=[<>=]?)\s*"
_TERM = re.compile(rf"(?=\S)([+-][\s+-]*+|)(?:({_NUMBER})\s*+(?:\* *+(?=\w)|)|)({_NAME}|)\s*+")
_OBJECTIVE = re.compile(rf"\s*(min|max)(?:imi[sz]e|imum)?(?!\S)\s*(?:{_LABEL})?", re.I)
# A label, the `l <=` of a range, the terms, a comparison and the right side.
_ROW = re.compile(
    rf"({_LABEL}|)(?:|\s*({_VALUE}){_SENSE})([^<>=]*+){_SENSE}({_VALUE})"
    rf"(?=[ \t]*(?:\n|{_LABEL}))\s*"
)
_BOUND = re.compile(rf"(?:({_VALUE}){_SENSE}|)({_NAME})(?:{_SENSE}({_VALUE})|\s+((?i:free))|)\s+")
_INTEGER = re.compile(rf"({_NAME})\s+")
# A keyword starts its line. Before a colon, a comparison or `free` it is a name instead.
_SECTION = re.compile(
    r"\n[ \t]*+(?=[beglipsu])"
    r"(?:(?P<rows>subject\s+to:?|such\s+that|s\.?t\.?|lazy\s+constraints)|(?P<end>end)"
    r"|(?P<other>general\s+constraints|user\s+cuts|semi-continuous|semis?|sos|pwl(?:obj)?)"
    r"|(?P<bounds>bounds?)|(?P<integer>gen|generals?|integers?)|(?P<binary>bin|binary|binaries))"
    r"(?=\s)(?![ \t]*(?:[:<>=]|free\s))",
    re.I,
)
# A comment ends with its line. One that starts with \* goes on if the next backslash is in a *\.
_COMMENT = re.compile(r"\\(?:\*[^\\]*\*\\)?.*")


def read_lp(path: PathLike) -> Model:
    """Comments, a semicolon that ends a line, and an empty quadratic term are dropped first."""
    content = _COMMENT.sub(lambda x: "\n" * x[0].count("\n"), text.read_text(path).decode()) + "\n"
    for ignored in (r";[ \t]*(?=\n)", r"\+ *\[ *\] */ *2"):
        content = re.sub(ignored, "", content)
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
        self.offset = self._add_terms(head.end(), sections[0].start())
        self.rows.append(("objective", -inf, inf))
        binaries = []
        for section, following in pairwise(sections):
            span = section.end(), following.start() + 1
            if section["rows"]:
                for row in self._statements(_ROW, *span, "terms, a comparison and a number"):
                    self._add_row(row)
            elif section["bounds"]:
                for bound in self._statements(_BOUND, *span, "a bound such as 0 <= x <= 1"):
                    self._add_bound(bound)
            elif section["integer"] or section["binary"]:
                columns = [self.columns[x[1]] for x in self._statements(_INTEGER, *span, "a name")]
                word, kinds = following[0].strip(), {section.lastgroup, following.lastgroup}
                if word in self.columns and kinds == {"integer", "binary"}:
                    raise self._error(span[1], f"{word} may be a variable or a section; rename it")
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

    def _add_row(self, row: re.Match[str]) -> None:
        """A constraint, or a range such as `l <= terms <= u`."""
        label, left, left_sense, sense, right = row.group(1, 2, 3, 5, 6)
        if self._add_terms(*row.span(4)):
            cause = "has a constant on the left of a row; move it to the right"
            raise self._error(row.start(4), cause)
        rhs = _value(right)
        other = _value(left) if left else -inf if "<" in sense else inf
        low, high = other if "<" in sense else rhs, other if ">" in sense else rhs
        if left and left_sense.strip("=") + sense.strip("=") not in ("<<", ">>"):
            raise self._error(row.start(), "expected a range such as 0 <= x + y <= 1")
        self.rows.append((label[:-1].strip() or str(len(self.rows)), low, high))

    def _add_terms(self, start: int, end: int) -> float:
        """Add the linear expression between two positions to the next row. Returns its constant."""
        constant, columns, values = 0.0, [], []
        for k, (signs, number, name) in enumerate(_TERM.findall(self.content, start, end)):
            if (not signs and k) or not (name or number):
                term = next(islice(_TERM.finditer(self.content, start, end), k, None))
                rest = self.content[term.start() : term.start() + 40].partition("\n")[0].strip()
                raise self._error(term.start(), f"expected + or - and a linear term at {rest!r}")
            value = float(number) if number else 1.0
            if "-" in signs and signs.count("-") % 2:
                value = -value
            if name:
                columns.append(self.columns[name])
                values.append(value)
            else:
                constant += value
        self.entry_rows.fromlist([len(self.rows)] * len(values))
        self.entry_columns.fromlist(columns)
        self.values.fromlist(values)
        return constant

    def _add_bound(self, bound: re.Match[str]) -> None:
        """A later bound replaces an earlier one on the same side."""
        left, left_sense, name, right_sense, right, free = bound.groups()
        if not (left or right or free):
            raise self._error(bound.start(), "expected a bound such as 0 <= x <= 1")
        column = self.columns[name]
        if free == "Free" and column in self.upper and column not in self.lower:
            self.lower[column] = -inf  # CBC and CLP write x ≤ u as `x <= u` and then `x Free`
            text.note(self.path, "Free after an upper bound keeps that bound, as CBC means it")
        elif free:
            self.lower[column], self.upper[column] = -inf, inf
        # In `l <= x <= u`, an upper bound has > on the left of the name, and < on its right.
        for sense, value, (at_most, at_least) in (
            (left_sense, left, "><"),
            (right_sense, right, "<>"),
        ):
            if value and at_most not in sense:
                self.lower[column] = _value(value)
            if value and at_least not in sense:
                self.upper[column] = _value(value)


def _value(token: str) -> float:
    """A number after any signs and blanks."""
    try:
        return float(token)
    except ValueError:
        number = token.lstrip("+- \t\n")
        return float(number) * (-1.0) ** token.removesuffix(number).count("-")
