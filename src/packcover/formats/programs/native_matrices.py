"""Programs in matrix variables in the `.npz` format: their standard form, array by array."""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import entry_rows, stored
from ...model.matrix_program import SMALLEST, MatrixProgram, Statement
from ...terms import checks
from .archive import Archive

GOAL = "matrices"
_ARRAYS = "sides", "first", "second", "vectors", "table", "radius", "equal"


def contents(program: MatrixProgram) -> tuple[dict[str, Any], Archive]:
    archive = Archive()
    for name in _ARRAYS:
        archive.put(name, getattr(program, name))
    return {"goal": GOAL, "statement": asdict(program.statement)}, archive


def fingerprint(program: MatrixProgram) -> str:
    """The same for two programs only if they hold the same data."""
    header, archive = contents(program)
    digest = hashlib.sha256(json.dumps(header).encode())
    for name, array in archive.arrays.items():
        digest.update(f"{name} {array.shape}".encode() + np.asarray(array, float).tobytes())
    return digest.hexdigest()


def program_in(header: dict[str, Any], archive: Archive) -> MatrixProgram:
    """Raises `ValueError` unless the arrays have every property that the proofs rely on."""
    given = header["statement"]
    kinds, sign = tuple(map(bool, given["is_complex"])), math.copysign(1.0, given["sign"])
    constraints = tuple((tuple(map(int, shape)), bool(c)) for shape, c in given["constraints"])
    statement = Statement(kinds, constraints, sign, bool(given["is_dual"]))
    sides, first, second = (checks.indices(archive.get(name), name) for name in _ARRAYS[:3])
    vectors, table, radius = (
        checks.numbers(archive.get(name), name, real=True) for name in _ARRAYS[3:6]
    )
    table, radius, equal = sp.csr_array(table), sp.csr_array(radius), archive.get("equal") != 0
    if sides.min(initial=1) < 1 or sides.sum() > len(first):
        raise ValueError("its blocks do not fit its cells")
    program = MatrixProgram(sides, first, second, vectors, table, radius, equal, statement)
    side, blocks, forms = program.side, program.block_of, sp.csr_array(vectors)
    count, counts = len(kinds), [math.prod(shape) * (1 + c) for shape, c in constraints]
    properties = {
        "cells": np.array_equal([first[:side], second[:side]], [np.arange(side)] * 2)
        and (first < second)[side:].all()
        and (np.diff(first * side + second)[side:] > 0).all()
        and (blocks[first] == blocks[second]).all(),
        "vectors": forms.shape[1] == side
        and (blocks[forms.indices] == blocks[forms.indices[forms.indptr[entry_rows(forms)]]]).all(),
        "shapes": table.shape == radius.shape
        and equal.shape == (table.shape[0] - 1,)
        and program.free_count >= 0,
        "numbers": all(np.isfinite(stored(array)).all() for array in (vectors, table, radius))
        and min(abs(table.data).min(initial=1), radius.data.min(initial=1)) >= SMALLEST,
        "statement": (sides[count:] == 1).all()
        and not (sides[:count] % 2 * statement.is_complex).any()
        and (not counts or sum(counts) == program.m),
    }
    if faults := [name for name, holds in properties.items() if not holds]:
        raise ValueError(f"the program's {faults[0]} are not consistent")
    return program
