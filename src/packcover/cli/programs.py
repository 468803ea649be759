"""`solve`, `verify` and `info`."""

from __future__ import annotations

import io
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..checker.errors import VerificationError
from ..checker.verify import verify
from ..driver import options as option_checks
from ..driver.mixed import MixedSearch
from ..driver.model_search import ModelResult
from ..formats import text
from ..formats.data.containers import TABLE_SUFFIXES, write_table
from ..formats.programs.files import SDPA_SUFFIXES, ProgramFile, read, read_file
from ..formats.programs.sdpa_writer import write_solution
from ..general.choice import ranked
from ..linalg.definite import Prover
from ..methods.auto.choice import first_choice
from ..methods.mmw.widths import term_norms
from ..model.formulation import Formulation
from ..model.program import Block, Program, Settings
from ..problem import formulation_of, matrix_program_of
from ..recognition.interpretation import PositiveRoute
from ..result import Interrupted, Result
from ..runtime import extras, memory
from ..runtime.signals import deferring_termination
from ..solve import solve
from . import reporting
from .reporting import report, require_writable, verdict

_PICTURES = (".png", ".svg", ".pdf")
# What writing a solution file takes for each entry of a block.
SOLUTION_BYTES = 150.0


def _solve(options: Namespace) -> int:
    kind = text.suffix(options.output or "")
    _check_outputs(options, kind)
    file = read_file(options.file)
    if kind == ".sol" and file.sizes is not None:
        need, advice = SOLUTION_BYTES * sum(max(n, 0) ** 2 for n in file.sizes), "use .npz or .csv"
        memory.require(need, "CSDP's layout, with its dense duals,", advice)
    with deferring_termination(True, is_resent=False):
        return _solve_and_write(file, options, kind)


def _solve_and_write(file: ProgramFile, options: Namespace, kind: str) -> int:
    try:
        settings = reporting.solver_options(options)
        result = solve(file.problem, checkpoint=options.checkpoint, **settings)
    except Interrupted as interrupt:
        result = interrupt.result
    report(reporting.scalars(result), options.json)
    if kind in (".sol", *TABLE_SUFFIXES):
        _write_point(options.output, file, result)
    elif options.output:
        result.save(options.output)
    if options.plot:
        figures = extras.require("matplotlib.figure", "plot", "--plot")
        figure = figures.Figure((6.4, 3.6), layout="constrained")
        result.plot(figure.subplots()).set_title(Path(options.file).name, parse_math=False)
        figure.savefig(picture := io.BytesIO(), format=text.suffix(options.plot)[1:], dpi=150)
        with text.written(options.plot) as target:
            target.write(picture.getvalue())
    return reporting.exit_code(result)


def _check_outputs(options: Namespace, kind: str) -> None:
    """Refuse, before the work is done, what cannot be written. `kind` is the output's suffix."""
    require_writable(options.output, options.file, options.checkpoint)
    require_writable(options.plot, options.file, options.output, options.checkpoint)
    require_writable(options.checkpoint, options.file)
    if kind == ".sol" and text.suffix(options.file) not in SDPA_SUFFIXES:
        cause = "CSDP's layout follows the blocks of an SDPA file; use .npz"
        raise text.FormatError(options.output, None, cause)
    if options.plot:
        if text.suffix(options.plot) not in _PICTURES:
            cause = f"a plot's name must end in {', '.join(_PICTURES)}"
            raise text.FormatError(options.plot, None, cause)
        extras.require("matplotlib", "plot", "--plot")


def _write_point(path: str, file: ProgramFile, result: Result) -> None:
    """The model's variables by name; or x, if the model was read as a positive program's dual."""
    x, multipliers, model, is_table = result.x, None, None, text.suffix(path) != ".sol"
    if file.source is not None and isinstance(result, ModelResult):
        x, multipliers, model = result.answer.point, result.answer.multipliers, file.source.model
        route = next(file.source.routes())
        if is_table and isinstance(route, PositiveRoute) and route.trace and not result.matrices:
            x, model = result.x, route.trace.dual
    if x is None or math.isinf(result.value):
        text.note(path, f"not written: the status is {result.status}, and there is no solution")
    elif is_table:
        names = range(len(x)) if model is None else map(model.variable_name, range(len(x)))
        write_table(path, {"variable": list(names)}, {"value": x})
    elif model and file.sizes and multipliers:
        write_solution(path, model, file.sizes, x, multipliers)
    else:
        text.note(path, f"not written: the status is {result.status}, and there are no duals")


def _verify(options: Namespace) -> int:
    problem, result = read(options.file), Result.load(options.result)
    try:
        lower, upper = verify(problem, result)
    except VerificationError as error:
        reporting.say(f"{options.result}: the proof does not hold: {error}")
        if options.json:
            report({"verified": False, "cause": str(error)}, True)
        return reporting.PROOF_FAILS
    report({"verified": True, **verdict(result), "lower": lower, "upper": upper}, options.json)
    return 0


def _info(options: Namespace) -> int:
    file, tol = read_file(options.file), option_checks.positive(options.tol, "tol")
    program = matrix_program_of(file.problem)
    if program is None:
        fields = _positive_info(formulation_of(file.problem), tol)
    else:
        kind, method = type(file.problem).__name__, ranked(program, tol)[0][1].name
        fields = {
            "kind": kind.lower().replace("ize", "ise"),
            "size": program.description(),
            "method": method,
        }
    route = file.source.description if file.source else "general" if program else "positive"
    report(fields | {"route": route}, options.json)
    return 0


def _positive_info(problem: Formulation, tol: float) -> dict[str, Any]:
    rng, goal = np.random.default_rng(0), "maximise" if problem.objective.maximise else "minimise"
    fields = {
        "kind": "mixed" if problem.objective.weights is None else goal,
        "variables": problem.d,
        "constraints": [_described(block) for block in problem.blocks],
    }
    if problem.criterion is not None:
        name = "DetRoot" if problem.objective.maximise else "TraceInverse"
        return fields | {"kind": f"{goal} a {name}"}
    # With both kinds of constraint, the first problem to be solved is that of their feasibility.
    first = Formulation(problem.blocks, problem.d) if problem.is_constrained else problem
    presolve = MixedSearch(first, Settings(tol, rng), Prover(), False).presolve
    if (reduced := presolve.program) is None:
        return fields | {"width": math.nan, "method": "presolve"}
    width = _width(reduced, rng) * presolve.unit
    return fields | {"width": width, "method": first_choice(reduced, tol)}


def _width(program: Program, rng: np.random.Generator) -> float:
    """The paper's ρ = max λmax(Cᵢ)/λmax(Pᵢ), relative to the bounds, at μ = 1."""
    return float((term_norms(program, False, rng) / term_norms(program, True, rng)).max())


def _described(block: Block) -> dict[str, Any]:
    stored = "dense" if block.bound.is_dense else "sparse"
    bound = "diagonal" if block.bound.data.ndim == 1 else stored
    kind = "packing" if block.packing else "covering"
    if block.is_linear:
        return {"kind": kind, "terms": "linear", "size": block.n, "nonzeros": int(block.table.nnz)}
    terms = block.operator.simplified().structure
    return {"kind": kind, "terms": terms, "size": block.n, "bound": bound}


COMMANDS = {"solve": _solve, "verify": _verify, "info": _info}
