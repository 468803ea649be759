"""`read` and `write`: the format follows from the file's name."""

from __future__ import annotations

from dataclasses import dataclass

from ...problem import Problem, formulation_of
from ...recognition.interpretation import Interpretation, interpret
from ...recognition.model import InfeasibleError, Model, NotPositiveError
from .. import text
from ..text import FormatError, PathLike
from .cbf import read_cbf
from .mps import read_mps
from .native import read_native, write_native
from .sdpa import read_sdpa
from .sdpa_writer import write_sdpa

SDPA_SUFFIXES = (".dat-s", ".dat", ".sdpa")


@dataclass(frozen=True, eq=False)
class SdpaFile:
    """What a solution file has to be laid out by."""

    model: Model
    sizes: list[int]
    reading: Interpretation


def read(path: PathLike) -> Problem:
    """The problem in an SDPA (`.dat-s`, `.dat`), CBF, MPS or `.npz` file, which may be gzipped.

    Its results give values and x in the file's own terms. A file that is broken, or is not a
    positive program, raises a `ValueError` that says why.
    """
    kind = text.suffix(path)
    if kind == ".npz":
        return read_native(path)
    if kind in SDPA_SUFFIXES:
        return read_sdpa_file(path).reading.problem
    if kind == ".mps":
        return _recognised(path, read_mps(path)).problem
    if kind != ".cbf":
        raise FormatError(
            path,
            None,
            "the name must end in .dat-s, .dat, .cbf, .mps or .npz, or one of them and .gz",
        )
    return _recognised(path, read_cbf(path)).problem


def read_sdpa_file(path: PathLike) -> SdpaFile:
    model, sizes = read_sdpa(path)
    return SdpaFile(model, sizes, _recognised(path, model))


def _recognised(path: PathLike, model: Model) -> Interpretation:
    try:
        found = interpret(model, is_file=True)
    except InfeasibleError as error:
        lead = "infeasible or unbounded: in its dual, " if error.is_dual else "infeasible: "
        raise FormatError(path, None, f"{lead}{error}") from None
    except NotPositiveError as error:
        raise FormatError(path, None, f"not a positive program: {error}") from None
    if found.trace is not None:
        remark = "so x holds its constraints' multipliers and the duals its matrices"
        text.note(path, f"this is in trace form, {remark}")
    return found


def write(problem: Problem, path: PathLike) -> None:
    """Write a problem as `.npz`, which keeps its structure, or as sparse SDPA (`.dat-s`)."""
    formulation = formulation_of(problem)
    writers = {".npz": write_native, ".dat-s": write_sdpa}
    if text.suffix(path) not in writers:
        raise FormatError(path, None, "the name must end in .npz or .dat-s, or one of them and .gz")
    writers[text.suffix(path)](formulation, path)
