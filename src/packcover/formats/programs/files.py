"""`read` and `write`: the format follows from the file's name."""

from __future__ import annotations

from dataclasses import dataclass

from ...model.conic import Model
from ...problem import Problem, formulation_of, matrix_program_of, source_of
from ...recognition.errors import InfeasibleError, NotPositiveError
from ...recognition.routes import Source
from .. import text
from ..text import FormatError, PathLike
from .cbf import read_cbf
from .lp import read_lp
from .mps import read_mps
from .native import read_native, write_native
from .sdpa import read_sdpa
from .sdpa_writer import write_sdpa
from .sedumi import read_sedumi
from .set_cover import read_set_cover

SDPA_SUFFIXES = (".dat-s", ".dat", ".sdpa")


class InfeasibleFileError(FormatError):
    """A constraint fails before any variable has moved."""


@dataclass(frozen=True, eq=False)
class ProgramFile:
    """A problem, with the model that it was read from, if any, and an SDPA file's block `sizes`."""

    problem: Problem
    model: Model | None = None
    sizes: list[int] | None = None

    def names(self, count: int) -> list[str] | list[int]:
        """Of the entries of a result's x."""
        trace = self.model and next(source_of(self.problem).routes()).trace
        model = trace.dual if trace else self.model
        return list(range(count)) if model is None else list(map(model.variable_name, range(count)))


def read(path: PathLike) -> Problem:
    """The problem in an SDPA, CBF, MPS, LP, SeDuMi, set cover or `.npz` file, perhaps gzipped.

    Its results give values and x in the file's own terms. A file that is broken, or is not a
    positive program, raises a `ValueError` that says why.
    """
    return read_file(path).problem


def read_file(path: PathLike) -> ProgramFile:
    kind, sizes, is_dual, model = text.suffix(path), None, False, None
    if kind == ".npz":
        return ProgramFile(read_native(path))
    if kind in SDPA_SUFFIXES:
        model, sizes = read_sdpa(path)
    elif kind == ".mat":
        model, is_dual = read_sedumi(path)
    else:
        model = {".mps": read_mps, ".lp": read_lp, ".cbf": read_cbf}.get(kind, read_set_cover)(path)
    if model is None:
        cause = "is no set cover in OR-Library's format; another program's name must end in"
        raise FormatError(
            path, None, f"{cause} .dat-s, .dat, .cbf, .mps, .lp, .mat or .npz, and perhaps .gz"
        )
    try:
        problem = Source(model, is_file=True, is_dual=is_dual).problem
    except InfeasibleError as error:
        if error.is_dual != is_dual:
            raise FormatError(
                path, None, f"infeasible or unbounded: in its dual, {error}"
            ) from None
        raise InfeasibleFileError(path, None, f"infeasible: {error}") from None
    except NotPositiveError as error:
        raise FormatError(path, None, f"not a positive program: {error}") from None
    if formulation_of(problem).frame.is_dual:
        remark = "so x holds its constraints' multipliers and the duals its matrices"
        text.note(path, f"this is in trace form, {remark}")
    return ProgramFile(problem, model, sizes)


def _write_sdpa(problem: Problem, path: PathLike) -> None:
    if matrix_program_of(problem) is not None:
        raise FormatError(path, None, "a program in matrix variables is written as .npz")
    write_sdpa(formulation_of(problem), path)


def write(problem: Problem, path: PathLike) -> None:
    """Write a problem as `.npz`, which keeps its structure, or as sparse SDPA (`.dat-s`)."""
    writers = {".npz": write_native, ".dat-s": _write_sdpa}
    if text.suffix(path) not in writers:
        raise FormatError(path, None, "the name must end in .npz or .dat-s, or one of them and .gz")
    writers[text.suffix(path)](problem, path)
