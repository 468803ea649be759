"""Problems in packcover's own `.npz` format, which keeps their structure."""

from __future__ import annotations

import hashlib
import json
from dataclasses import fields
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from ... import problem as problems
from ...linalg.arrays import conjugate, longest_row
from ...model.formulation import Formulation
from ...model.frame import Frame
from ...problem import Problem, formulation_of, matrix_program_of
from ...terms import checks, public
from ...terms.stacks import stack_of_records
from ..text import PathLike
from . import native_matrices
from .archive import Archive, opened

_SENSES: dict[str, Literal["<=", ">="]] = {"<=": "<=", ">=": ">="}
# The name that is stored for each kind of objective: to minimise it, and to maximise it.
_MIXED, _LINEAR = ("mixed", "max-min"), ("minimize", "maximize")
_CRITERIA = ("trace-inverse", "det-root")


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
    goals = _CRITERIA if criterion else _MIXED if problem.objective.weights is None else _LINEAR
    header = {"goal": goals[problem.objective.maximise], "terms": list(terms.values())}
    return header | {"constraints": constraints, "frame": frame}, archive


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
            return problems.matrix_problem(native_matrices.program_in(header, archive))
        terms = [_terms(entry, archive, f"terms{k}") for k, entry in enumerate(header["terms"])]
        constraints = [
            public.Constraint(terms[x["terms"]], _SENSES[x["sense"]], archive.get(f"bound{k}"))
            for k, x in enumerate(header["constraints"])
        ]
        problem = _problem(header["goal"], constraints, archive.get("weights"))
        given = {item.name: archive.get(f"frame.{item.name}") for item in fields(Frame)}
        arrays = {name: array for name, array in given.items() if array is not None}
        if header["version"] == 1 and arrays:  # it did not record whether its source was rounded
            header["frame"]["is_rounded"] = True
        frame = Frame(**header["frame"], **arrays)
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


def _terms(entry: dict[str, Any], archive: Archive, name: str) -> public.Terms:
    """The terms that an `entry` of the header describes, from the arrays under `name`."""

    def get(part: str) -> Any:
        return archive.get(f"{name}.{part}")

    n, d = checks.count(entry["n"], "n"), checks.count(entry["d"], "d")
    match entry["kind"]:
        case "Linear":
            return public.Linear(get("entries"))
        case "Diagonal":
            return public.Diagonal(n)
        case "Factors":
            return public.Factors(conjugate(get("rows")), get("groups"))
        case "Laplacian":
            rows = checks.table(get("rows"), "the edges", real=True)
            if (rows @ np.ones(rows.shape[1])).any() or longest_row(sp.csr_array(rows)) > 2:
                raise ValueError("an edge's two ends do not cancel")
            operator = public.graph_terms(rows, get("weights"), get("groups"))
            return public.terms_of_kind(public.Laplacian, operator)
        case "Matrices" if get("stack") is not None:
            return public.Matrices(get("stack"))
        case "Matrices" if get("entries") is not None:
            cells = get("entries").tocoo()
            records = cells.row, cells.row, cells.col, cells.data
        case "Matrices":
            at = checks.indices(get("cells"), "the entries")
            if at[:2].max(initial=0) >= n or at[2].max(initial=0) >= d:
                raise ValueError("an entry lies outside its matrix")
            records = at[0], at[1], at[2], get("values")
        case kind:
            raise ValueError(f"there are no terms called {kind!r}")
    return public.terms_of_kind(public.Matrices, stack_of_records(*records, n, d))


def fingerprint(given: Problem) -> str:
    """The same for two problems only if they hold the same data."""
    if (program := matrix_program_of(given)) is not None:
        return native_matrices.fingerprint(program)
    problem, archive = formulation_of(given), Archive()
    scalars = [problem.objective.maximise, problem.d, problem.frame.gain, problem.frame.offset]
    digest = hashlib.sha256(json.dumps(scalars).encode())
    archive.put("weights", _weights(problem))
    stated = [] if problem.criterion is None else problem.criterion.stated
    for scenario in () if problem.criterion is None else problem.criterion.scenarios:
        digest.update(b"centred" * scenario.is_centred)
    for index, block in enumerate(problem.blocks + stated):
        digest.update(f"{block.packing} {block.bound.weight} {block.operator.digest()}".encode())
        archive.put(f"bound{index}", block.bound.data)
    for name, array in archive.arrays.items():
        digest.update(name.encode() + np.asarray(array, np.result_type(array, float)).tobytes())
    return digest.hexdigest()
