"""MPS and CPLEX LP files, read by HiGHS once it is known that it will not misread them."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...model.conic import Model
from ...runtime import extras
from .. import text
from ..text import FormatError, PathLike

# The sections whose lines end in a value, with the bound types that have none.
_VALUED, _BARE_BOUNDS = ("COLUMNS", "RHS", "RANGES", "BOUNDS"), ("FR", "MI", "PL", "BV")
# From this size on a bound is infinite, as writers mean it. HiGHS would take 1e20.
INFINITE = 1e30
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_LP_ROWS = re.compile(
    r"^\s*(?:subject\s+to|such\s+that|s\.?t\.?)\s(.*?)"
    r"^\s*(?:bounds?|gen\w*|int\w*|bin\w*|semi\S*|sos|end)\s*$",
    re.I | re.M | re.S,
)
# A number that no variable follows, and that is not a right side.
_LP_CONSTANT = re.compile(rf"(?:^|[:+-])\s*(?<![\d.]e[+-])(?>{_NUMBER})\s*[-+<>=]", re.I | re.M)


def read_mps(path: PathLike) -> Model:
    highs = _parsed(path)
    lp = highs.getLp()
    if highs.getModel().hessian_.dim_:
        raise FormatError(path, None, "not a positive program: the objective is quadratic")
    if lp.num_col_ == 0:
        raise FormatError(path, None, "has no columns")
    kinds = {int(kind) for kind in lp.integrality_}
    if kinds - {0, 1}:
        raise FormatError(path, None, "not a positive program: it has semi-continuous variables")
    if 1 in kinds:
        text.note(path, text.RELAXATION)
    columns, d = lp.a_matrix_, lp.num_col_
    table = sp.csc_array((columns.value_, columns.index_, columns.start_), shape=(lp.num_row_, d))
    table = sp.vstack([table, sp.eye_array(d)], format="csr")
    lower, upper = np.r_[lp.row_lower_, lp.col_lower_], np.r_[lp.row_upper_, lp.col_upper_]
    if (lower == np.inf).any() or (upper == -np.inf).any() or not np.isfinite(lp.col_cost_).all():
        raise FormatError(
            path, None, f"has a cost or a demand of {INFINITE:g} or more, which is infinite"
        )
    floors = np.flatnonzero(np.isfinite(lower))
    ceilings = np.flatnonzero(np.isfinite(upper) & (upper != lower))
    sources, row_names, names = np.r_[floors, ceilings], list(lp.row_names_), list(lp.col_names_)
    return Model(
        np.array(lp.col_cost_, float),
        [],
        sp.vstack([table[floors], -table[ceilings]], format="csr"),
        np.r_[lower[floors], -upper[ceilings]],
        (lower == upper)[sources],
        float(lp.offset_),
        int(lp.sense_) < 0,
        lambda row: f"row {[*row_names, *names][sources[row]]}",
        lambda column: str(names[column]),
    )


def _parsed(path: PathLike) -> Any:
    highspy = extras.require("highspy", "mps", "reading MPS or LP")
    highs, complaints = highspy.Highs(), []
    with tempfile.TemporaryDirectory() as folder:
        clean, log = Path(folder, f"clean{text.suffix(path)}"), Path(folder, "log")
        clean.write_bytes(_checked_lp(path) if text.suffix(path) == ".lp" else _checked_mps(path))
        # HiGHS drops entries below its first option, and takes values above the second as errors.
        options = {
            "log_to_console": False,
            "log_file": str(log),
            "small_matrix_value": 1e-12,
            "large_matrix_value": 1e300,
            "infinite_bound": INFINITE,
            "infinite_cost": INFINITE,
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        status = highs.readModel(str(clean))
        highs.setOptionValue("log_file", "")
        lines = log.read_text(errors="replace").replace(str(clean), "the file").splitlines()
        complaints = [
            " ".join(line.split()[1:]) for line in lines if line.startswith(("ERROR", "WARNING"))
        ]
    lost = [complaint for complaint in complaints if "ignored" in complaint]
    if status == highspy.HighsStatus.kError or lost:
        cause = (lost or complaints or ["HiGHS cannot read it"])[0]
        raise FormatError(path, None, f"is not valid {text.suffix(path)[1:].upper()}: {cause}")
    return highs


def _checked_lp(path: PathLike) -> bytes:
    """HiGHS would drop a constant on a row's left, and read a file that was cut short."""
    content = re.sub(
        r"\\\*.*?\*\\|\\[^\n]*",
        lambda own: "\n" * own[0].count("\n"),
        text.read_text(path).decode(),
        flags=re.S,
    )
    if not re.match(r"\s*(min|max)(imi[sz]e|imum)?\s", content, re.I):
        raise FormatError(
            path, None, "must start with Minimize or Maximize, as in CPLEX's LP format"
        )
    if not re.search(r"\send\s*\Z", content[-1000:], re.I):
        raise FormatError(path, None, "does not end with End; it may have been cut short")
    rows = _LP_ROWS.search(content)
    left = re.sub(
        rf"([<>=])\s*[-+]?\s*{_NUMBER}",
        lambda own: own[1] + "\n" * own[0].count("\n") + "x",
        rows[1] if rows else "",
        flags=re.I,
    )
    if rows and (constant := _LP_CONSTANT.search(left)):
        line = content.count("\n", 0, rows.start(1)) + left.count("\n", 0, constant.end()) + 1
        raise FormatError(path, line, "has a constant on the left of a row; move it to the right")
    return content.encode()


def _checked_mps(path: PathLike) -> bytes:
    """HiGHS would read a word as 0, and a column in two places as two.

    It would also read a file that was cut short, and miss most ways of choosing the objective.
    """
    section, sense, objective, column, line = "", "MIN", "", "", None
    rows: set[str] = set()
    cells: dict[str, set[str]] = {}
    kept: list[str] = []
    for line in text.read_lines(path):
        fields, fault = line.content.split(), ""
        if line.content.startswith("*"):
            sense = "MAX" if re.match(r"\*\s*SENSE:\s*MAX", line.content, re.I) else sense
            continue
        is_head = len(fields) == 1 or section not in ("ROWS", *_VALUED)
        if (
            not line.content[0].isspace()
            and is_head
            and not (section == "OBJSENSE" and fields[0].upper()[:3] in ("MIN", "MAX"))
        ):
            section, fields = fields[0].upper(), fields[1:]
        if section == "ENDATA":
            return "\n".join(["NAME", "OBJSENSE", f" {sense}", *kept, "ENDATA\n"]).encode(
                "ascii", "backslashreplace"
            )
        if section == "OBJSENSE" and fields:
            sense = fields[0].upper()[:3]
            fault = "" if sense in ("MIN", "MAX") else "OBJSENSE must be MIN or MAX"
        elif section == "OBJNAME" and fields:
            objective = fields[0]
        elif section == "ROWS" and fields:
            rows.update(fields[1:])
            if fields[0].upper() == "N" and fields[1:] == [objective]:
                kept.insert(
                    kept.index(next(own for own in kept if own.upper().startswith("ROWS"))) + 1,
                    line.content,
                )
                continue
        elif section == "BOUNDS" and fields:
            is_bare = fields[0].upper() in _BARE_BOUNDS
            if not cells.keys() & set(fields[1:3]):
                fault = "its column is not listed under COLUMNS"
            elif not is_bare and fields[-1].lower().lstrip("+-") not in ("inf", "infinity"):
                text.number(path, line.number, fields[-1], "a value")
        elif section in _VALUED and fields and "'MARKER'" not in fields:
            pairs = fields[-4:] if len(fields) >= 4 and fields[-4] in rows else fields[-2:]
            seen = cells.setdefault(fields[0], set()) if section == "COLUMNS" else set()
            if seen and fields[0] != column:
                fault = f"the column {fields[0]} is in two places, which readers disagree on"
            for row, token in zip(pairs[::2], pairs[1::2], strict=False):
                text.number(path, line.number, token, "a value")
                if row not in rows:
                    fault = f"the row {row[:40]!r} is not listed under ROWS"
                elif row in seen and len(fields) in (3, 5):
                    fault = f"the entry of column {fields[0]} in row {row} is given twice, "
                    fault += "which some readers add up and others drop"
                seen.add(row)
            column = fields[0]
        if fault or (objective and section == "COLUMNS" and objective not in rows):
            raise FormatError(path, line.number, fault or f"has no row {objective!r} for OBJNAME")
        kept += [line.content] * (section not in ("", "NAME", "OBJSENSE", "OBJNAME"))
    raise FormatError(path, line and line.number, "ends without ENDATA; it may have been cut short")
