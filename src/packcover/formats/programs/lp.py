"""LP files, as CPLEX defines them and as Gurobi, GLPK, HiGHS, PuLP, Pyomo and JuMP write them."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import compress, count, islice, pairwise
from math import inf, isnan
from typing import Any

import numpy as np

from ...linalg.arrays import Array
from ...model.conic import Model
from ..text import FormatError, Numbering, PathLike, note, read_text
from .linear import LinearProgram

# The terms of this many rows are parsed in one call, with a NUL before each row. That bounds the
# memory for their text, which takes about 200 bytes for each term.
BATCH = 1000

_NUMBER = r"(?:[0-9]++(?:\.[0-9]*+|)|\.[0-9]++)(?:[eE][+-]?[0-9]++|)"
# Gurobi's names have subscripts, as in x[0,a-b]. Any other bracket opens a quadratic term.
_LETTER = r"[^\0- +\-*^<>=:\[\]]"
_SUBSCRIPT = rf"\[[^\0\s\]]*+\]{_LETTER}*+"
_NAME = rf"(?![0-9]|\.[0-9]){_LETTER}++(?:{_SUBSCRIPT}(?:{_SUBSCRIPT})*+|)"
_LABEL = rf"(?:{_NAME}|[^\s:]++)"
_VALUE = rf"(?:[+-][\s+-]*+|)(?>{_NUMBER}|(?i:inf(?:inity)?)(?![^\s<>=]))"
_SENSE = r"\s*+(<=|>=|=[<>=]|[<>=])\s*+"
# The signs, or the NUL that starts a row and any signs; and a number, a name, or both.
_TERM = rf"([\0+-][\s+-]*+)(?={_LETTER})(?:({_NUMBER})\s*+(?:\* *+(?=\w)|)|)({_NAME}|)\s*+"
_OBJECTIVE = re.compile(rf"\s*(min|max)(?:imi[sz]e|imum)?(?!\S)\s*(?:{_LABEL}\s*:|)\s*", re.I)
# A label, the `l <=` of a range, the terms, a comparison and the right side.
_ROW = (
    rf"(?:({_LABEL})\s*+:|)(?:|\s*+({_VALUE}){_SENSE})\s*+(?P<terms>[^<>=]*+){_SENSE}({_VALUE})"
    rf"(?=\n|[ \t]*+(?:\n|{_LABEL}\s*:))\s*+"
)
# A name with a value on its left, a value or `free` on its right, or both. After `0 <= x`, a `free`
# on the next line is another name.
_FREE = r"(?(1)[ \t]+|\s+)((?i:free))"
_BOUND = rf"(?:({_VALUE}){_SENSE}|)({_NAME})(?:{_SENSE}({_VALUE})|{_FREE}|(?(1)|(?!)))\s++"
_INTEGER = rf"({_NAME})\s++"
# A keyword starts its line. Before a colon, a comparison or `free` it is a name instead.
_SECTION = re.compile(
    r"\n[ \t]*+(?=[beglipsu])"
    r"(?:(?P<rows>subject\s+to:?|such\s+that|s\.?t\.?|lazy\s+constraints(?: [123](?= *\n))?)"
    r"|(?P<other>general\s+constraints|user\s+cuts|semi-continuous|semis?|sos|pwl(?:obj)?)"
    r"|(?P<bounds>bounds?)|(?P<integer>gen|generals?|integers?)|(?P<binary>bin|binary|binaries)"
    r"|(?P<end>end))(?=\s)(?![ \t]*(?:[:<>=]|free\s))",
    re.I,
)
_ZERO_QUADRATIC = re.compile(r"\+ *\[(?:[\s+-]*+0(?:\.0*)? [^-+\]]*+)*+ *\] */ *2")
# A comment ends with its line. One that starts with \* goes on if the next backslash is in a *\.
_COMMENT = re.compile(r"\\(?:\*[^\\]*\*\\)?.*")


def read_lp(path: PathLike) -> Model:
    """The variables are numbered in the order in which the file first names them."""
    return _Reader(path).read()


class _Reader(LinearProgram):
    """Reads `content`, in whose characters positions are counted.

    That is the file without comments, semicolons at line ends, and a quadratic term that is zero.
    """

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        content = _COMMENT.sub(lambda x: "\n" * x[0].count("\n"), read_text(path).decode())
        content = re.sub(r";[ \t]*$", "", content, flags=re.M) + "\n"
        self.content = _ZERO_QUADRATIC.sub("", content) if "/" in content else content
        self.labels, self.limits = list[str](), [np.array([[-inf], [inf]])]  # of the rows

    def read(self) -> Model:
        """The objective is row 0. The other sections may come in any order."""
        if not (head := _OBJECTIVE.match(self.content)):
            raise self._error(0, "must start with Minimize or Maximize, as in CPLEX's LP format")
        sections = self._sections(head.end(1))
        if not sections or not sections[-1]["end"] or self.content[sections[-1].end() :].strip():
            raise self.error("does not end with End; it may have been cut short")
        self.maximise, self.objective = head[1].lower() == "max", 0
        terms = self.content[head.end() : sections[0].start()]
        self.offset = float(self._add_terms([terms], lambda _: sections[0].start())[0])
        self.labels, binaries = ["objective"], list[int]()
        for section, following in pairwise(sections):
            end = following.start() + 1
            start = end - len(self.content[section.end() : end].lstrip())
            if section["integer"] or section["binary"]:
                columns = self.columns.numbers(*self._statements(_INTEGER, start, end, "a name"))
                word, is_binary = following[0].strip(), section["binary"] or following["binary"]
                if is_binary and word in self.columns and following is not sections[-1]:
                    raise self._error(end, f"{word} may be a variable or a section; rename it")
                binaries += columns.tolist() if section["binary"] else []
                self.has_integers |= start < end
            elif section["rows"] and start < end:
                self._add_rows(start, end)
            elif section["bounds"] and start < end:
                self._add_bounds(start, end)
            elif start < end:
                cause = f"the section {section[0].strip()} is not part of a linear program"
                raise self._error(section.start(), cause)
        for column in binaries:
            self.lower[column] = max(self.lower.get(column, 0.0), 0.0)
            self.upper[column] = min(self.upper.get(column, 1.0), 1.0)
        return self.model(self.labels, np.hstack(self.limits))

    def _sections(self, start: int) -> list[re.Match[str]]:
        """The keywords from `start` on, without those that are variables.

        Solvers indent every line but a section's first. So, unless End is indented too, an
        indented keyword is a variable if it also stands in some term.
        """
        found = list(_SECTION.finditer(self.content, start))
        if not any(x[0][1].isspace() for x in found) or found[-1][0][1].isspace():
            return found
        names = set(re.findall(r"[-+:0-9] +(\S+)", self.content))
        return [x for x in found if not (x[0][1].isspace() and x[0].strip() in names)]

    def _error(self, position: int, cause: str) -> FormatError:
        """The error about the first character from `position` on that is not blank."""
        start = len(self.content) - len(self.content[position:].lstrip())
        return self.error(cause, self.content.count("\n", 0, start) + 1)

    def _statements(self, pattern: str, start: int, end: int, what: str) -> list[list[Any]]:
        """The groups of the matches of `pattern`, which must fill the section `start` to `end`."""
        groups, unread = _matches(pattern, self.content[start:end])
        if unread:
            raise self._error(end - len(unread), f"expected {what}")
        return groups

    def _add_rows(self, start: int, end: int) -> None:
        """Constraints, or ranges such as `l <= terms <= u`."""
        rows = self._statements(_ROW, start, end, "terms, a comparison and a number")
        labels, lefts, left_senses, terms, senses, rights = rows

        def row(k: int) -> re.Match[str]:
            """The k-th row again, with its position, for an error."""
            return next(islice(re.compile(_ROW).finditer(self.content, start), k, None))

        for k in np.flatnonzero(self._add_terms(terms, lambda k: row(k).end("terms"))).tolist():
            cause = "has a constant on the left of a row; move it to the right"
            raise self._error(row(k).start("terms"), cause)
        for k in compress(count(), lefts):
            if left_senses[k].strip("=") + senses[k].strip("=") not in ("<<", ">>"):
                raise self._error(row(k).start(), "expected a range such as 0 <= x + y <= 1")
        limits = _limits(lefts, left_senses, senses, rights)
        self.limits.append(np.where(np.isnan(limits), [[-inf], [inf]], limits))
        self.labels += labels

    def _add_terms(self, rows: list[str], end_of: Callable[[int], int]) -> Array:
        """Add linear expressions as the next rows, and return their constants.

        `end_of(k)` is the position at which the k-th ends.
        """
        constants = np.zeros(len(rows))
        for first in range(0, len(rows), BATCH):
            batch = [terms or "0" for terms in rows[first : first + BATCH]]
            (signs, numbers, names), unread = _matches(_TERM, "\0" + "\0".join(batch))
            if unread:
                tails = unread.removeprefix("\0").split("\0")
                at = end_of(first + len(batch) - len(tails)) - len(tails[0])
                rest = self.content[at : at + 40].partition("\n")[0].strip()
                raise self._error(at, f"expected + or - and a linear term at {rest!r}")
            starts_row, sign = _mapped(lambda x: (x[0] == "\0", (-1) ** x.count("-")), signs).T
            values = sign * np.fromiter(map(float, [number or "1" for number in numbers]), float)
            owners = first + np.cumsum(starts_row) - 1
            is_named = np.frombuffer(bytes(map(bool, names)), bool)
            np.add.at(constants, owners[~is_named], values[~is_named])
            self.entry_rows.frombytes((len(self.labels) + owners[is_named]).astype("i").tobytes())
            self.entry_columns.frombytes(self.columns.numbers(filter(None, names)).tobytes())
            self.values.frombytes(values[is_named].tobytes())
        return constants

    def _add_bounds(self, start: int, end: int) -> None:
        """A later bound replaces an earlier one on the same side."""
        bounds = self._statements(_BOUND, start, end, "a bound such as 0 <= x <= 1")
        lefts, left_senses, names, senses, rights, frees = bounds
        lows, highs = _limits(lefts, left_senses, senses, rights).tolist()
        columns = map(self.columns.__getitem__, names)
        for column, low, high, free in zip(columns, lows, highs, frees, strict=True):
            if free == "Free" and column in self.upper and column not in self.lower:
                low = -inf  # CBC and CLP write x ≤ u as `x <= u` and then `x Free`
                note(self.path, "Free after an upper bound keeps that bound, as CBC means it")
            elif free:
                low, high = -inf, inf
            if not isnan(low):
                self.lower[column] = low
            if not isnan(high):
                self.upper[column] = high


def _matches(pattern: str, content: str) -> tuple[list[list[Any]], str | None]:
    """Match `pattern` again and again from the start, without a Python loop.

    Returns a list for each group, with its text or None in every match, and any text that is left.
    """
    compiled = re.compile(rf"{pattern}|([\s\S]+)")
    parts, stride = compiled.split(content), compiled.groups + 1
    return [parts[k::stride] for k in range(1, compiled.groups)], parts[-2] if content else None


def _mapped(function: Callable[[str], Any], tokens: list[str]) -> Array:
    """The function's value for each token. It is called once for each distinct one."""
    positions = (distinct := Numbering()).numbers(tokens)
    return np.asarray(np.array(list(map(function, distinct)))[positions])


def _limits(left: list[str], left_senses: list[str], senses: list[str], right: list[str]) -> Array:
    """The lower and upper limits, of shape (2, n), that n statements like `l <= x <= u` set.

    Either side of a statement may be None. A limit that is not set is NaN, and of two that are set
    on the same side the tighter holds.
    """
    first = np.where(_mapped(_sides, left_senses).T[::-1], _mapped(_value, left), np.nan)
    second = np.where(_mapped(_sides, senses).T, _mapped(_value, right), np.nan)
    return np.array([np.fmax(first[0], second[0]), np.fmin(first[1], second[1])])


def _sides(sense: str) -> tuple[bool, bool]:
    """Whether `x sense value` bounds x from below, and whether from above."""
    return ("<" not in sense, ">" not in sense) if sense else (False, False)


def _value(token: str) -> float:
    """A number after any signs and blanks; NaN for no token."""
    number = (token := token or "nan").lstrip("+- \t\n")
    return -float(number) if token.removesuffix(number).count("-") % 2 else float(number)
