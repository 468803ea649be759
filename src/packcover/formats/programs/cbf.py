"""The Conic Benchmark Format. Indices start at 0, and constants are added: Σ xⱼHⱼ + D ⪰ 0."""

from __future__ import annotations

import re

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, selection
from ...model.conic import CONSTANT, Cone, Model
from .. import text
from ..bulk import Records, first_repeat
from ..sizes import LARGEST_SIZE, require_plausible
from ..text import FormatError, PathLike

# What each index of a section counts. "r" is a row or column of the matrix last named.
_SECTIONS = {
    "OBJFCOORD": ("PSDVAR", "r", "r"),
    "OBJACOORD": ("VAR",),
    "FCOORD": ("CON", "PSDVAR", "r", "r"),
    "ACOORD": ("CON", "VAR"),
    "BCOORD": ("CON",),
    "HCOORD": ("PSDCON", "VAR", "r", "r"),
    "DCOORD": ("PSDCON", "r", "r"),
}
_KEYWORD = re.compile(rb"\n[ \t]*[A-Za-z@]")
# The sign of a linear cone: 0 for free, ±1 for ≥ 0 and ≤ 0, and 2 for = 0.
_CONE_SIGNS = {"F": 0, "L+": 1, "L-": -1, "L=": 2}
# The second-order cones, plain and rotated, with the least size of each.
_QUADRATIC = {"Q": 1, "QR": 2}


class _CbfReader:
    """A file's sections: the `signs` of the linear cones, the matrices' `sides`, and entries."""

    def __init__(self, path: PathLike) -> None:
        self.path, self._data, self._line, self._end = path, text.read_text(path), 0, 0
        self._data = re.sub(rb"#[^\n]*", b"", self._data)
        self._characters, self._stream = len(self._data), text.lines(self._data)
        self.sense: str | None = None
        self.offset = 0.0
        self.signs = {"VAR": np.zeros(0, int), "CON": np.zeros(0, int)}
        # For each second-order cone: its section, its scalars, and whether it is rotated.
        self.quadratic: list[tuple[str, slice, bool]] = []
        self.sides: dict[str, list[int]] = {"PSDVAR": [], "PSDCON": []}
        self.tables = {name: np.zeros((0, len(kinds) + 1)) for name, kinds in _SECTIONS.items()}

    def _fields(self, count: int, what: str) -> list[str]:
        self._line, content, _, self._end = next(self._stream, (self._line, "", 0, self._end))
        fields = content.split()
        if len(fields) != count:
            found = f"found {' '.join(fields)[:40]!r}" if fields else "the file ends"
            raise self._error(f"expected {what}, but {found}")
        return fields

    def _error(self, cause: str) -> FormatError:
        return FormatError(self.path, self._line, cause)

    def _size(self, token: str, what: str, least: int = 0) -> int:
        name = f"the number of {what}"
        size = text.whole(self.path, self._line, token, name, least, LARGEST_SIZE)
        require_plausible(self.path, self._line, size, what, self._characters)
        return size

    def _count(self, what: str, least: int = 0) -> int:
        return self._size(self._fields(1, f"the number of {what}")[0], what, least)

    def parse(self) -> None:
        seen: set[str] = set()
        while line := next(self._stream, None):
            self._line, keyword = line.number, " ".join(line.content.split()).upper()
            if keyword in seen or (not seen and keyword != "VER"):
                cause = f"{keyword} comes twice" if seen else "a CBF file starts with VER"
                raise self._error(cause)
            seen.add(keyword)
            self._section(keyword)
        if self.sense is None:
            raise FormatError(self.path, None, "has no OBJSENSE")

    def _section(self, keyword: str) -> None:
        if keyword == "VER":
            self._count("the version")
        elif keyword == "OBJSENSE":
            self.sense = self._fields(1, "MIN or MAX")[0].upper()
            if self.sense not in ("MIN", "MAX"):
                raise self._error("OBJSENSE must be MIN or MAX")
        elif keyword == "OBJBCOORD":
            token = self._fields(1, "a constant")[0]
            self.offset = text.number(self.path, self._line, token, "the constant")
        elif keyword == "INT":
            count = self._count("integer variables")
            for _ in range(count):
                self._count("an integer variable")
            if count:
                text.note(self.path, text.RELAXATION)
        elif keyword in self.signs:
            self.signs[keyword] = self._cones(keyword)
        elif keyword in self.sides:
            sides = [self._count("rows of a matrix", 1) for _ in range(self._count("matrices"))]
            size = sum(n * (n + 1) // 2 if keyword == "PSDVAR" else n for n in sides)
            # A sparse matrix has far more entries than are listed, so 30 times more may be claimed.
            require_plausible(self.path, self._line, size, "matrix entries", 30 * self._characters)
            self.sides[keyword] = sides
        elif keyword in _SECTIONS:
            self.tables[keyword] = self._entries(_SECTIONS[keyword], self._count("entries"))
        else:
            raise self._error(f"{keyword[:40]!r} is no section of a linear or semidefinite program")

    def _cones(self, section: str) -> Array:
        total, count = (self._size(token, "scalars") for token in self._fields(2, "two counts"))
        signs, sizes, start = [], [], 0
        for _ in range(count):
            name, size = self._fields(2, "a cone and its size")
            if (name := name.upper()) not in _CONE_SIGNS | _QUADRATIC:
                raise self._error(
                    f"the cone {name[:20]} is not linear, second-order or semidefinite"
                )
            signs.append(_CONE_SIGNS.get(name, 0))
            sizes.append(self._size(size, "scalars", _QUADRATIC.get(name, 0)))
            if name in _QUADRATIC:
                self.quadratic.append((section, slice(start, start + sizes[-1]), name == "QR"))
            start += sizes[-1]
        if start != total:
            raise self._error(f"the cones have {start} scalars, but {total} were announced")
        return np.repeat(np.array(signs, int), sizes)

    def _entries(self, kinds: tuple[str, ...], count: int) -> Array:
        following = _KEYWORD.search(self._data, self._end)
        end = following.start() if following else len(self._data)
        records, side = Records(self.path, self._data[:end], self._end), np.zeros(0, int)
        table = records.table(len(kinds) + 1, f"an entry is {len(kinds)} indices and a value")
        if len(table) != count:
            ending = "" if following or len(table) > count else ", but the file ends"
            raise self._error(f"announces {count} entries, and {len(table)} follow{ending}")
        columns = []
        for kind, column in zip(kinds, table.T, strict=False):
            sizes = self.sides[kind] if kind in self.sides else self.signs.get(kind)
            limit = side if sizes is None else len(sizes)
            what = "a row or column" if sizes is None else f"an index of {kind}"
            columns.append(records.indices(column, 0, limit - 1, what))
            side = np.array(sizes, int)[columns[-1]] if kind in self.sides else side
        if kinds[-1] == "r":
            *others, i, j = columns
            mirrored = first_repeat(*others, np.minimum(i, j), np.maximum(i, j))
            if mirrored and i[mirrored[0]] != i[mirrored[1]]:
                cause = f"mirrors the entry of line {records.line(mirrored[0])}; list one triangle"
                raise FormatError(self.path, records.line(mirrored[1]), cause)
        self._stream = text.lines(self._data, end)
        return table


def read_cbf(path: PathLike) -> Model:
    """The scalar variables come first, then the lower triangle of each matrix variable, by rows."""
    file = _CbfReader(path)
    file.parse()
    scalars, sides = len(file.signs["VAR"]), file.sides["PSDVAR"]
    starts = scalars + np.cumsum([0, *(side * (side + 1) // 2 for side in sides)])
    d, m = int(starts[-1]), len(file.signs["CON"])
    if d == 0:
        raise FormatError(path, None, "has no variables")
    at = {name: table[:, :-1].astype(np.int64).T for name, table in file.tables.items()}
    value = {name: table[:, -1] for name, table in file.tables.items()}

    def in_matrix(name: str) -> tuple[Array, Array]:
        matrix, i, j = at[name][-3:]
        high, low = np.maximum(i, j), np.minimum(i, j)
        return starts[matrix] + high * (high + 1) // 2 + low, value[name] * np.where(i == j, 1, 2)

    cost = np.bincount(at["OBJACOORD"][0], value["OBJACOORD"], d)
    cost = cost + np.bincount(*in_matrix("OBJFCOORD"), d)
    columns, entries = in_matrix("FCOORD")
    cells = np.r_[at["ACOORD"][0], at["FCOORD"][0]], np.r_[at["ACOORD"][1], columns]
    table = sp.csr_array((np.r_[value["ACOORD"], entries], cells), shape=(m, d))
    table = sp.vstack([table, selection(d, np.arange(scalars)).T], format="csr")
    constants = np.bincount(at["BCOORD"][0], value["BCOORD"], m + scalars)
    signs = np.r_[file.signs["CON"], file.signs["VAR"]]
    used = np.flatnonzero(signs)
    flips = np.sign(signs[used]).astype(float)
    cones = [_inequality(k, side, at, value) for k, side in enumerate(file.sides["PSDCON"])]
    for k, side in enumerate(sides):
        i, j = np.tril_indices(side)
        variables, ones = starts[k] + np.arange(len(i)), np.ones(len(i))
        cones.append(Cone.from_triangle(f"PSDVAR {k}", side, i, j, variables, ones))

    affine = sp.hstack([sp.csr_array(-constants[:, None]), table], format="csr", dtype=float)
    parts = {"CON": affine[:m], "VAR": affine[m:]}
    for section, span, is_rotated in file.quadratic:
        name = f"the cone of {section} {span.start}"
        cones.append(Cone.second_order(name, parts[section][span], is_rotated))

    def variable_name(v: int) -> str:
        matrix = np.searchsorted(starts, v, "right") - 1
        return f"VAR {v}" if v < scalars else f"an entry of PSDVAR {matrix}"

    return Model(
        cost.astype(float),
        cones,
        sp.csr_array(sp.diags_array(flips) @ table[used]),
        -flips * constants[used],
        signs[used] == 2,
        file.offset,
        file.sense == "MAX",
        lambda row: f"CON {used[row]}" if used[row] < m else f"the cone of VAR {used[row] - m}",
        variable_name,
    )


def _inequality(k: int, side: int, at: dict[str, Array], value: dict[str, Array]) -> Cone:
    """The k-th PSDCON, from the indices `at` and the `value` of each section's entries."""
    terms, constant = at["HCOORD"][0] == k, at["DCOORD"][0] == k
    rows, columns = np.hstack([at["HCOORD"][2:, terms], at["DCOORD"][1:, constant]])
    variables = np.r_[at["HCOORD"][1, terms], np.full(constant.sum(), CONSTANT)]
    values = np.r_[value["HCOORD"][terms], -value["DCOORD"][constant]]
    return Cone.from_triangle(f"PSDCON {k}", side, rows, columns, variables, values)
