"""Problems in packcover's own `.npz` format, which keeps their structure."""

from __future__ import annotations

import hashlib
import json
from dataclasses import fields
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import conjugate, longest_row
from ...model.formulation import Formulation
from ...model.frame import Frame
from ...problem import (
    DetRoot,
    Maximize,
    MaxMin,
    Minimize,
    Mixed,
    Problem,
    Scenarios,
    TraceInverse,
    formulation_of,
    framed,
    matrix_problem,
    matrix_program_of,
)
from ...terms import checks
from ...terms.public import (
    Constraint,
    Diagonal,
    Factors,
    Laplacian,
    Linear,
    Matrices,
    Terms,
    graph_terms,
    terms_of_kind,
)
from ...terms.stacks import stack_of_records
from ..text import PathLike
from . import native_matrices
from .archive import Archive, opened

_SENSES: dict[str, Literal["<=", ">="]] = {"<=": "<=", ">=": ">="}
_GOALS: dict[str, Any] = {
    "mixed": Mixed,
    "max-min": MaxMin,
    "minimize": Minimize,
    "maximize": Maximize,
}


def _weights(problem: Formulation) -> Any:
    """Of the variables in a linear objective, or of a criterion's scenarios if it has several."""
    odds = () if problem.criterion is None else problem.criterion.odds
    return np.array(odds) if len(odds) > 1 else problem.objective.weights


def _contents(problem: Formulation) -> tuple[dict[str, Any], Archive]:
    archive, constraints = Archive(), []
    terms: dict[int, dict[str, Any]] = {}
    blocks, kinds = problem.blocks, problem.kinds
    if (criterion := problem.criterion) is not None:  # its prior and weight are stored likewise
        blocks, kinds = blocks + criterion.stated, kinds + criterion.kinds
    for index, (block, kind) in enumerate(zip(blocks, kinds, strict=True)):
        if id(operator := block.operator) not in terms:
            arrays = operator.arrays() if operator.is_streamed else operator.stated_arrays()
            for name, array in arrays.items():
                archive.put(f"terms{len(terms)}.{name}", array)
            terms[id(operator)] = {"kind": kind, "n": block.n, "d": operator.d}
        sense = "<=" if block.packing else ">="
        constraints.append({"terms": list(terms).index(id(operator)), "sense": sense})
        archive.put(f"bound{index}", block.stated)
    archive.put("weights", _weights(problem))
    frame = {item.name: getattr(problem.frame, item.name) for item in fields(Frame)}
    for name in [name for name, value in frame.items() if hasattr(value, "shape")]:
        archive.put(f"frame.{name}", frame.pop(name))
    goal = list(_GOALS)[2 * (problem.objective.weights is not None) + problem.objective.maximise]
    return {
        "goal": goal
        if criterion is None
        else "det-root"
        if criterion.maximise
        else "trace-inverse",
        "terms": list(terms.values()),
        "constraints": constraints,
        "frame": frame,
    }, archive


def write_native(problem: Problem, path: PathLike) -> None:
    program = matrix_program_of(problem)
    header, archive = (
        native_matrices.contents(program) if program else _contents(formulation_of(problem))
    )
    archive.save(path, "problem", header)


def read_native(path: PathLike) -> Problem:
    """Everything passes the same checks as data that a user gives."""
    with opened(path, "problem") as (header, archive):
        if header["goal"] == native_matrices.GOAL:
            return matrix_problem(native_matrices.program_in(header, archive))
        terms = [
            _terms(entry, archive, f"terms{index}") for index, entry in enumerate(header["terms"])
        ]
        constraints = [
            Constraint(terms[entry["terms"]], _SENSES[entry["sense"]], archive.get(f"bound{index}"))
            for index, entry in enumerate(header["constraints"])
        ]
        problem = _problem(header["goal"], constraints, archive.get("weights"))
        given = {item.name: archive.get(f"frame.{item.name}") for item in fields(Frame)}
        arrays = {name: array for name, array in given.items() if array is not None}
        if header["version"] == 1 and arrays:  # it did not record whether its source was rounded
            header["frame"]["is_rounded"] = True
        frame = Frame(**header["frame"], **arrays)
        frame.inner_point(frame.point(np.zeros(formulation_of(problem).d), 1.0, True))  # it fits
        return framed(problem, frame)


def _problem(goal: str, constraints: list[Constraint], weights: Any) -> Problem:
    own: list[Any] = constraints
    count = 1 if weights is None else len(weights)
    if goal == "det-root":
        roots = [DetRoot(each.terms, -each.bound) for each in own[-count:]]
        return Maximize(Scenarios(roots, weights), own[:-count])
    if goal == "trace-inverse":
        pairs = zip(own[-2 * count :: 2], own[1 - 2 * count :: 2], strict=True)
        traces = [TraceInverse(each.terms, weight.terms, -each.bound) for each, weight in pairs]
        return Minimize(Scenarios(traces, weights), own[: -2 * count])
    problem: Problem = _GOALS[goal](*[weights] * (goal not in ("mixed", "max-min")), own)
    return problem


def _terms(entry: dict[str, Any], archive: Archive, name: str) -> Terms:
    def get(part: str) -> Any:
        return archive.get(f"{name}.{part}")

    n, d = checks.count(entry["n"], "n"), checks.count(entry["d"], "d")
    match entry["kind"]:
        case "Linear":
            return Linear(get("entries"))
        case "Diagonal":
            return Diagonal(n)
        case "Factors":
            return Factors(conjugate(get("rows")), get("groups"))
        case "Laplacian":
            rows = checks.table(get("rows"), "the edges", real=True)
            if (rows @ np.ones(rows.shape[1])).any() or longest_row(sp.csr_array(rows)) > 2:
                raise ValueError("an edge's two ends do not cancel")
            return terms_of_kind(Laplacian, graph_terms(rows, get("weights"), get("groups")))
        case "Matrices" if get("stack") is not None:
            return Matrices(get("stack"))
        case "Matrices" if get("entries") is not None:
            cells = get("entries").tocoo()
            return terms_of_kind(
                Matrices, stack_of_records(cells.row, cells.row, cells.col, cells.data, n, d)
            )
        case "Matrices":
            at = checks.indices(get("cells"), "the entries")
            if at[:2].max(initial=0) >= n or at[2].max(initial=0) >= d:
                raise ValueError("an entry lies outside its matrix")
            return terms_of_kind(
                Matrices, stack_of_records(at[0], at[1], at[2], get("values"), n, d)
            )
    raise ValueError(f"there are no terms called {entry['kind']!r}")


def fingerprint(given: Problem) -> str:
    """The same for two problems only if they hold the same data."""
    if (program := matrix_program_of(given)) is not None:
        return native_matrices.fingerprint(program)
    problem, digest = formulation_of(given), hashlib.sha256()
    frame = problem.frame
    digest.update(
        json.dumps([problem.objective.maximise, problem.d, frame.gain, frame.offset]).encode()
    )
    archive = Archive()
    archive.put("weights", _weights(problem))
    stated = [] if problem.criterion is None else problem.criterion.stated
    for scenario in () if problem.criterion is None else problem.criterion.scenarios:
        digest.update(b"centred" * scenario.is_centred)
    for index, block in enumerate(problem.blocks + stated):
        digest.update(f"{block.packing} {block.bound.weight} {block.operator.digest()}".encode())
        archive.put(f"bound{index}", block.bound.data)
    for name, array in archive.arrays.items():
        digest.update(
            name.encode() + np.ascontiguousarray(array, np.result_type(array, float)).tobytes()
        )
    return digest.hexdigest()
