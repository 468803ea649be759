"""Problems in packcover's own `.npz` format, which keeps their structure.

A positive problem is stored as its terms, bounds and frame, and a program in matrix variables as
its standard form. Checkpoints hold a problem's `fingerprint`, so that must never change.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections import defaultdict
from dataclasses import asdict, fields
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from ... import problem as problems
from ...linalg.arrays import conjugate, entry_rows, longest_row, stored
from ...model.formulation import Formulation
from ...model.frame import Frame
from ...model.matrix_program import SMALLEST, MatrixProgram, Statement
from ...problem import Problem, formulation_of, matrix_program_of
from ...terms import checks, public
from ...terms.stacks import stack_of_records
from ..text import PathLike
from .archive import Arrays, flattened, opened, save

_SENSES: dict[str, Literal["<=", ">="]] = {"<=": "<=", ">=": ">="}
# The name that is stored for each kind of objective: to minimise it, and to maximise it.
_MIXED, _LINEAR = ("mixed", "max-min"), ("minimize", "maximize")
_CRITERIA = ("trace-inverse", "det-root")
# The arrays of a program in matrix variables, which is stored in its standard form.
_MATRIX_ARRAYS = "sides", "first", "second", "vectors", "table", "radius", "equal"


def _weights(problem: Formulation) -> Any:
    """Of the variables in a linear objective, or of a criterion's scenarios if it has several."""
    odds = () if problem.criterion is None else problem.criterion.odds
    return np.array(odds) if len(odds) > 1 else problem.objective.weights


def _contents(given: Problem) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays that are stored. Terms that constraints share are stored once."""
    if (program := matrix_program_of(given)) is not None:
        arrays = {name: getattr(program, name) for name in _MATRIX_ARRAYS}
        return {"goal": "matrices", "statement": asdict(program.statement)}, arrays
    problem, arrays, constraints = formulation_of(given), Arrays(), []
    terms: dict[int, dict[str, Any]] = {}
    blocks, kinds = problem.blocks, problem.kinds
    if (criterion := problem.criterion) is not None:  # its prior and weight are stored likewise
        blocks, kinds = blocks + criterion.stated, kinds + criterion.kinds
    for index, (block, kind) in enumerate(zip(blocks, kinds, strict=True)):
        if id(operator := block.operator) not in terms:
            parts = operator.arrays() if operator.is_streamed else operator.stated_arrays()
            arrays |= {f"terms{len(terms)}.{name}": array for name, array in parts.items()}
            terms[id(operator)] = {"kind": kind, "n": block.n, "d": operator.d}
        sense = "<=" if block.packing else ">="
        constraints.append({"terms": list(terms).index(id(operator)), "sense": sense})
        arrays[f"bound{index}"] = block.stated
    arrays["weights"] = _weights(problem)
    frame = {item.name: getattr(problem.frame, item.name) for item in fields(Frame)}
    for name in [name for name, value in frame.items() if hasattr(value, "shape")]:
        arrays[f"frame.{name}"] = frame.pop(name)
    goals = _CRITERIA if criterion else _MIXED if problem.objective.weights is None else _LINEAR
    header = {"goal": goals[problem.objective.maximise], "terms": list(terms.values())}
    return header | {"constraints": constraints, "frame": frame}, arrays


def write_native(problem: Problem, path: PathLike) -> None:
    save(path, "problem", *_contents(problem))


def read_native(path: PathLike) -> Problem:
    """Everything passes the same checks as data that a user gives."""
    with opened(path, "problem") as (header, arrays):
        if header["goal"] == "matrices":
            return problems.matrix_problem(_matrix_program(header, arrays))
        owned = defaultdict[str, Arrays](dict)  # an array "terms0.rows" is owned["terms0"]["rows"]
        for name, array in arrays.items():
            owner, _, part = name.partition(".")
            owned[owner][part] = array
        terms = [_terms(entry, owned[f"terms{k}"]) for k, entry in enumerate(header["terms"])]
        constraints = [
            public.Constraint(terms[entry["terms"]], _SENSES[entry["sense"]], arrays[f"bound{k}"])
            for k, entry in enumerate(header["constraints"])
        ]
        problem = _problem(header["goal"], constraints, arrays.get("weights"))
        # Version 1 did not record whether a problem's source was rounded.
        if owned["frame"] and header["version"] == 1:
            header["frame"]["is_rounded"] = True
        frame = Frame(**header["frame"], **owned["frame"])
        frame.inner_point(frame.point(np.zeros(formulation_of(problem).d), 1.0, True))  # it fits
        return problems.framed(problem, frame)


def _problem(goal: str, stated: list[Any], weights: Any) -> Problem:
    """`stated` are the constraints, then each scenario's terms with its prior, and any weight."""
    if goal in _MIXED:
        return problems.Mixed(stated) if goal == "mixed" else problems.MaxMin(stated)
    objective, count = weights, 1 if weights is None else len(weights)
    if goal == "det-root":
        roots = [problems.DetRoot(each.terms, -each.bound) for each in stated[-count:]]
        objective, stated = problems.Scenarios(roots, weights), stated[:-count]
    elif goal == "trace-inverse":
        pairs = zip(stated[-2 * count :: 2], stated[1 - 2 * count :: 2], strict=True)
        traces = [problems.TraceInverse(x.terms, weight.terms, -x.bound) for x, weight in pairs]
        objective, stated = problems.Scenarios(traces, weights), stated[: -2 * count]
    maximise = (_CRITERIA if goal in _CRITERIA else _LINEAR).index(goal)
    return (problems.Maximize if maximise else problems.Minimize)(objective, stated)


def _terms(entry: dict[str, Any], arrays: Arrays) -> public.Terms:
    """The terms that an `entry` of the header describes, from their arrays."""
    n, d = checks.count(entry["n"], "n"), checks.count(entry["d"], "d")
    match entry["kind"]:
        case "Linear":
            return public.Linear(arrays["entries"])
        case "Diagonal":
            return public.Diagonal(n)
        case "Factors":
            return public.Factors(conjugate(arrays["rows"]), arrays.get("groups"))
        case "Laplacian":
            rows = checks.table(arrays["rows"], "the edges", real=True)
            if (rows @ np.ones(rows.shape[1])).any() or longest_row(sp.csr_array(rows)) > 2:
                raise ValueError("an edge's two ends do not cancel")
            operator = public.graph_terms(rows, arrays.get("weights"), arrays.get("groups"))
            return public.terms_of_kind(public.Laplacian, operator)
        case "Matrices" if "stack" in arrays:
            return public.Matrices(arrays["stack"])
        case "Matrices" if "entries" in arrays:
            cells = arrays["entries"].tocoo()
            records = cells.row, cells.row, cells.col, cells.data
        case "Matrices":
            at = checks.indices(arrays["cells"], "the entries")
            if at[:2].max(initial=0) >= n or at[2].max(initial=0) >= d:
                raise ValueError("an entry lies outside its matrix")
            records = at[0], at[1], at[2], arrays["values"]
        case kind:
            raise ValueError(f"there are no terms called {kind!r}")
    return public.terms_of_kind(public.Matrices, stack_of_records(*records, n, d))


def _matrix_program(header: dict[str, Any], arrays: Arrays) -> MatrixProgram:
    """Raises `ValueError` unless the arrays have every property that the proofs rely on."""
    given = header["statement"]
    kinds, sign = tuple(map(bool, given["is_complex"])), math.copysign(1.0, given["sign"])
    constraints = tuple((tuple(map(int, shape)), bool(c)) for shape, c in given["constraints"])
    statement = Statement(kinds, constraints, sign, bool(given["is_dual"]))
    sides, first, second = (checks.indices(arrays[name], name) for name in _MATRIX_ARRAYS[:3])
    vectors, table, radius = (checks.numbers(arrays[x], x, real=True) for x in _MATRIX_ARRAYS[3:6])
    table, radius, equal = sp.csr_array(table), sp.csr_array(radius), arrays["equal"] != 0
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


def fingerprint(given: Problem) -> str:
    """The same for two problems only if they hold the same data."""
    if matrix_program_of(given) is not None:
        header, arrays = _contents(given)
        digest = hashlib.sha256(json.dumps(header).encode())
        for name, array in flattened(arrays).items():
            digest.update(f"{name} {array.shape}".encode() + np.asarray(array, float).tobytes())
        return digest.hexdigest()
    problem = formulation_of(given)
    scalars = [problem.objective.maximise, problem.d, problem.frame.gain, problem.frame.offset]
    digest = hashlib.sha256(json.dumps(scalars).encode())
    arrays = {"weights": _weights(problem)}
    stated = [] if problem.criterion is None else problem.criterion.stated
    for scenario in () if problem.criterion is None else problem.criterion.scenarios:
        digest.update(b"centred" * scenario.is_centred)
    for index, block in enumerate(problem.blocks + stated):
        digest.update(f"{block.packing} {block.bound.weight} {block.operator.digest()}".encode())
        arrays[f"bound{index}"] = block.bound.data
    for name, array in flattened(arrays).items():
        digest.update(name.encode() + np.asarray(array, np.result_type(array, float)).tobytes())
    return digest.hexdigest()
