"""The Conic Benchmark Format. Indices start at 0, and constants are added: Σ xⱼHⱼ + D ⪰ 0."""

from __future__ import annotations

import re

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, Sparse, rescaled, selection
from ...model.conic import CONSTANT, Cone, Model
from .. import text
from ..scanner import Scanner, first_repeat
from .sdpa import Entries, cones_of

# What each index of a section counts. i and j are the row and column of the matrix last named.
_SECTIONS = {
    "OBJFCOORD": ("PSDVAR", "i", "j"),
    "OBJACOORD": ("VAR",),
    "FCOORD": ("CON", "PSDVAR", "i", "j"),
    "ACOORD": ("CON", "VAR"),
    "BCOORD": ("CON",),
    "HCOORD": ("PSDCON", "VAR", "i", "j"),
    "DCOORD": ("PSDCON", "i", "j"),
}
_KEYWORD = re.compile(rb"\n[ \t]*[A-Za-z@]")
# Each cone's sign and least size. The sign is ±1 for ≥ 0 and ≤ 0, and 2 for = 0. It is 0 for free
# scalars, and for the second-order cones, plain and rotated.
_CONES = {"F": (0, 0), "L+": (1, 0), "L-": (-1, 0), "L=": (2, 0), "Q": (0, 1), "QR": (0, 2)}


def read_cbf(path: text.PathLike) -> Model:
    """The scalar variables come first, then the lower triangle of each matrix variable, by rows."""
    file, seen = _Reader(path), set[str]()
    for fields in file:
        if (keyword := " ".join(fields).upper()) in seen or (not seen and keyword != "VER"):
            raise file.error(f"{keyword} comes twice" if seen else "a CBF file starts with VER")
        seen.add(keyword)
        file.read_section(keyword)
    if "OBJSENSE" not in seen:
        raise text.FormatError(path, None, "has no OBJSENSE")
    return file.model()


class _Reader(Scanner):
    """A file's sections: the `signs` of the linear cones, the matrices' `sides`, and `entries`."""

    def __init__(self, path: text.PathLike) -> None:
        super().__init__(path, re.sub(rb"#[^\n]*", b"", text.read_text(path)))
        self.sense, self.offset = "", 0.0
        self.signs = {"VAR": np.zeros(0, int), "CON": np.zeros(0, int)}
        # For each second-order cone: its section, its scalars, and whether it is rotated.
        self.quadratic: list[tuple[str, slice, bool]] = []
        self.sides: dict[str, list[int]] = {"PSDVAR": [], "PSDCON": []}
        # For each section of coordinates: its indices, under what they count, and its values.
        self.entries: list[tuple[dict[str, Array], Array]] = []

    def _fields(self, count: int, what: str) -> list[str]:
        if len(fields := next(self, [])) != count:
            found = f"found {' '.join(fields)[:40]!r}" if fields else "the file ends"
            raise self.error(f"expected {what}, but {found}")
        return fields

    def _count(self, what: str, least: int = 0) -> int:
        return self.size(self._fields(1, f"the number of {what}")[0], what, least)

    def read_section(self, keyword: str) -> None:
        """Read the lines below a keyword."""
        if keyword == "VER":
            self._count("the version")
        elif keyword == "OBJSENSE":
            self.sense = self._fields(1, "MIN or MAX")[0].upper()
            if self.sense not in ("MIN", "MAX"):
                raise self.error("OBJSENSE must be MIN or MAX")
        elif keyword == "OBJBCOORD":
            self.offset = self.number(self._fields(1, "a constant")[0], "the constant")
        elif keyword == "INT":
            count = self._count("integer variables")
            if [self._count("an integer variable") for _ in range(count)]:
                text.note(self.path, text.RELAXATION)
        elif keyword in self.signs:
            self.signs[keyword] = self._cones(keyword)
        elif keyword in self.sides:
            sides = [self._count("rows of a matrix", 1) for _ in range(self._count("matrices"))]
            size = sum(n * (n + 1) // 2 if keyword == "PSDVAR" else n for n in sides)
            # A sparse matrix has far more entries than are listed, so 30 times more may be claimed.
            self.require_plausible(size, "matrix entries", 30 * len(self.data))
            self.sides[keyword] = sides
        elif keyword in _SECTIONS:
            self._coordinates(_SECTIONS[keyword], self._count("entries"))
        else:
            raise self.error(f"{keyword[:40]!r} is no section of a linear or semidefinite program")

    def _cones(self, section: str) -> Array:
        """The sign of each scalar of VAR or CON. Those in second-order cones count as free."""
        total, count = (self.size(token, "scalars") for token in self._fields(2, "two counts"))
        signs, sizes, start = [], [], 0
        for _ in range(count):
            name, size = self._fields(2, "a cone and its size")
            if (name := name.upper()) not in _CONES:
                cause = f"the cone {name[:20]} is not linear, second-order or semidefinite"
                raise self.error(cause)
            signs.append(_CONES[name][0])
            sizes.append(self.size(size, "scalars", _CONES[name][1]))
            if name in ("Q", "QR"):
                self.quadratic.append((section, slice(start, start + sizes[-1]), name == "QR"))
            start += sizes[-1]
        if start != total:
            raise self.error(f"the cones have {start} scalars, but {total} were announced")
        return np.repeat(np.array(signs, int), sizes)

    def _coordinates(self, kinds: tuple[str, ...], count: int) -> None:
        """Read `count` entries, each with an index of each of the `kinds` and a value."""
        following = _KEYWORD.search(self.data, self.start)
        section = self.rest(following.start() if following else None)
        table = section.table(len(kinds) + 1, f"an entry is {len(kinds)} indices and a value")
        if len(table) != count:
            ending = "" if following or len(table) > count else ", but the file ends"
            raise self.error(f"announces {count} entries, and {len(table)} follow{ending}")
        at, side = {}, np.zeros(0, int)
        for kind, column in zip(kinds, table.T, strict=False):
            sizes = self.sides.get(kind, self.signs.get(kind))
            limit = side if sizes is None else len(sizes)
            what = "a row or column" if sizes is None else f"an index of {kind}"
            at[kind] = section.indices(column, 0, limit - 1, what).astype(np.int64)
            side = np.array(sizes, int)[at[kind]] if kind in self.sides else side
        if "i" in at:
            *others, i, j = at.values()
            mirrored = first_repeat(*others, np.minimum(i, j), np.maximum(i, j))
            if mirrored and i[mirrored[0]] != i[mirrored[1]]:
                first, second = map(section.line_of, mirrored)
                raise self.error(f"mirrors the entry of line {first}; list one triangle", second)
        self.entries.append((at, table[:, -1]))
        self.unread = text.lines(self.data, len(section.data))

    def _terms(self, starts: Array, m: int) -> tuple[Sparse, Entries]:
        """Rows (−constant, coefficients) for CON and then the objective; and PSDCON's entries.

        The entries of matrix variable k are the variables from `starts[k]` to `starts[k + 1]`.
        """
        table, parts = sp.csr_array((m + 1, starts[-1] + 1)), [(np.zeros(0, int),) * 5]
        for at, values in self.entries:
            if "PSDVAR" in at:
                high, low = np.maximum(at["i"], at["j"]), np.minimum(at["i"], at["j"])
                variables = starts[at["PSDVAR"]] + high * (high + 1) // 2 + low
                values = values * np.where(high == low, 1, 2)
            elif (variables := at.get("VAR")) is None:
                variables, values = np.full(len(values), CONSTANT), -values
            if "PSDCON" in at:
                parts.append((at["PSDCON"], at["i"], at["j"], variables, values))
            else:
                rows = at.get("CON", np.full(len(values), m))
                table += sp.csr_array((values, (rows, variables - CONSTANT)), table.shape)
        return table, tuple(map(np.concatenate, zip(*parts, strict=True)))

    def model(self) -> Model:
        """The cones are those of PSDCON, those of PSDVAR, and then the second-order ones."""
        scalars, m, sides = len(self.signs["VAR"]), len(self.signs["CON"]), self.sides["PSDVAR"]
        starts = scalars + np.cumsum([0, *(side * (side + 1) // 2 for side in sides)])
        if starts[-1] == 0:
            raise text.FormatError(self.path, None, "has no variables")
        table, entries = self._terms(starts, m)
        unit_rows = selection(table.shape[1], 1 + np.arange(scalars)).T.tocsr()
        parts = {"CON": table[:m], "VAR": unit_rows}
        cones = cones_of(entries, self.sides["PSDCON"], "PSDCON {}".format)
        for k, side in enumerate(sides):
            (i, j), variables = np.tril_indices(side), np.arange(starts[k], starts[k + 1])
            cones.append(Cone.from_triangle(f"PSDVAR {k}", side, i, j, variables, np.ones(len(i))))
        for section, span, is_rotated in self.quadratic:
            name = f"the cone of {section} {span.start}"
            cones.append(Cone.second_order(name, parts[section][span], is_rotated))
        used = np.flatnonzero(signs := np.r_[self.signs["CON"], self.signs["VAR"]])
        rows = rescaled(sp.vstack(list(parts.values()), "csr")[used], np.sign(signs[used]))

        def variable_name(v: int) -> str:
            matrix = np.searchsorted(starts, v, "right") - 1
            return f"VAR {v}" if v < scalars else f"an entry of PSDVAR {matrix}"

        def row_name(row: int) -> str:
            return f"CON {used[row]}" if used[row] < m else f"the cone of VAR {used[row] - m}"

        constraints = cones, rows[:, 1:], rows[:, [0]].toarray()[:, 0], signs[used] == 2
        cost, maximise = table[[m]].toarray()[0, 1:], self.sense == "MAX"
        return Model(cost, *constraints, self.offset, maximise, row_name, variable_name)
