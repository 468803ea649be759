"""LP files, as CPLEX defines them and as Gurobi, GLPK, HiGHS, PuLP, Pyomo and JuMP write them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice, pairwise
from math import inf

import numpy as np

from ...linalg.arrays import Array
from ...model.conic import Model
from .. import text
from ..text import FormatError, PathLike
from .linear import LinearProgram

# The terms of this many rows are parsed in one call, with a NUL before each row. A larger batch is
# no faster, and takes more memory.
BATCH = 1000

_NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++|)"
# Gurobi's names have subscripts, as in x[0,a-b]. Any other bracket opens a quadratic term.
_LETTER = r"[^\0- +\-*^<>=:\[\]]"
_NAME = rf"(?!\.?[0-9]){_LETTER}++(?:(?:\[[^\0\s\]]*\]{_LETTER}*+)++|)"
_LABEL = rf"(?:{_NAME}|[^\s:]++)\s*:"
_VALUE = rf"(?:[+-][\s+-]*+|)(?>{_NUMBER}|(?i:inf(?:inity)?)(?![^\s<>=]))"
_SENSE = r"\s*(<=?|>=?|=[<>=]?)\s*"
# Ends each pattern that is applied repeatedly. Where nothing else matches, it takes all the rest.
_OR_UNREAD = r"|(?P<unread>[\s\S]+)"
# The signs, or the NUL that starts a row and any signs; and a number, a name, or both.
_TERM = re.compile(
    rf"([\0+-][\s+-]*+)(?={_LETTER})(?:({_NUMBER})\s*+(?:\* *+(?=\w)|)|)({_NAME}|)\s*+{_OR_UNREAD}"
)
_OBJECTIVE = re.compile(rf"\s*(min|max)(?:imi[sz]e|imum)?(?!\S)\s*(?:{_LABEL})?", re.I)
# A label, the `l <=` of a range, the terms, a comparison and the right side.
_ROW = (
    rf"({_LABEL}|)(?:|\s*({_VALUE}){_SENSE})\s*+(?P<terms>[^<>=]*+){_SENSE}({_VALUE})"
    rf"(?=[ \t]*(?:\n|{_LABEL}))\s*"
)
_BOUND = rf"(?:({_VALUE}){_SENSE}|)({_NAME})(?:{_SENSE}({_VALUE})|\s+((?i:free))|)\s+"
_INTEGER = rf"({_NAME})\s+"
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
            raise self.error("does not end with End; it may have been cut short")
        self.maximise, self.objective = head[1].lower() == "max", 0
        self.offset = float(
            self._add_terms([(self._skip_blanks(head.end()), sections[0].start())])[0]
        )
        self.rows.append(("objective", -inf, inf))
        binaries = []
        for section, following in pairwise(sections):
            span = section.end(), following.start() + 1
            if section["rows"]:
                rows = self._statements(_ROW, *span, "terms, a comparison and a number")
                while batch := list(islice(rows, BATCH)):
                    self._add_rows(batch)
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
        return self.error(cause, self.content.count("\n", 0, self._skip_blanks(position)) + 1)

    def _statements(self, pattern: str, start: int, end: int, what: str) -> Iterator[re.Match[str]]:
        """The matches of `pattern`, which must fill the section from `start` to `end`."""
        statements = re.compile(pattern + _OR_UNREAD)
        for statement in statements.finditer(self.content, self._skip_blanks(start), end):
            if statement.lastgroup == "unread":
                raise self._error(statement.start(), f"expected {what}")
            yield statement

    def _add_rows(self, rows: list[re.Match[str]]) -> None:
        """Constraints, or ranges such as `l <= terms <= u`."""
        for k in np.flatnonzero(self._add_terms([row.span("terms") for row in rows])):
            cause = "has a constant on the left of a row; move it to the right"
            raise self._error(rows[k].start("terms"), cause)
        for row in rows:
            label, left, left_sense, _, sense, right, _ = row.groups()
            if left and left_sense.strip("=") + sense.strip("=") not in ("<<", ">>"):
                raise self._error(row.start(), "expected a range such as 0 <= x + y <= 1")
            rhs, other = _value(right), _value(left) if left else -inf if "<" in sense else inf
            low, high = other if "<" in sense else rhs, other if ">" in sense else rhs
            self.rows.append((label[:-1].strip() or str(len(self.rows)), low, high))

    def _add_terms(self, spans: list[tuple[int, int]]) -> Array:
        """Add the linear expression in each span to the next rows. Returns their constants."""
        joined = "".join(["\0" + (self.content[start:end] or "0") for start, end in spans])
        parts = _TERM.split(joined)
        signs, numbers, names, unread = (parts[group::5] for group in range(1, 5))
        if unread[-1]:
            tails = unread[-1].removeprefix("\0").split("\0")
            at = self._skip_blanks(spans[-len(tails)][1] - len(tails[0]))
            rest = self.content[at : at + 40].partition("\n")[0].strip()
            raise self._error(at, f"expected + or - and a linear term at {rest!r}")
        values = np.array([number or "1" for number in numbers], float)
        values[np.array([sign.count("-") for sign in signs]) % 2 == 1] *= -1
        rows = np.cumsum([sign[0] == "\0" for sign in signs]) - 1
        is_named = np.fromiter(map(bool, names), bool)
        self.entry_rows.fromlist((len(self.rows) + rows[is_named]).tolist())
        self.entry_columns.extend(map(self.columns.__getitem__, filter(None, names)))
        self.values.fromlist(values[is_named].tolist())
        return np.bincount(rows, np.where(is_named, 0.0, values))

    def _add_bound(self, bound: re.Match[str]) -> None:
        """A later bound replaces an earlier one on the same side."""
        left, left_sense, name, right_sense, right, free, _ = bound.groups()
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
