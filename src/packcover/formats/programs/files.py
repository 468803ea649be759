"""`read` and `write`: the format follows from the file's name."""

from __future__ import annotations

from dataclasses import dataclass

from ...problem import Problem, formulation_of, matrix_program_of
from ...recognition.interpretation import PositiveRoute
from ...recognition.routes import Source
from ..text import FormatError, PathLike, note, parsing, suffix
from .cbf import read_cbf
from .lp import read_lp
from .mps import read_mps
from .native import read_native, write_native
from .sdpa import read_sdpa
from .sdpa_writer import write_sdpa
from .sedumi import read_sedumi
from .set_cover import read_set_cover

SDPA_SUFFIXES = (".dat-s", ".dat", ".sdpa")
_READERS = {".mps": read_mps, ".lp": read_lp, ".cbf": read_cbf, ".mat": read_sedumi}


@dataclass(frozen=True, eq=False)
class ProgramFile:
    """A problem, with its `source` unless it is from `.npz`, and an SDPA file's block `sizes`."""

    problem: Problem
    source: Source | None = None
    sizes: list[int] | None = None


def read(path: PathLike) -> Problem:
    """Read a linear, second-order or semidefinite program from a file.

    A packing, covering or mixed program is recognised, and gets the fast methods. Any other
    becomes a program in matrix variables. Either way `solve` gives values in the file's own terms,
    and checks its answer on the model as the file states it.

    Parameters
    ----------
    path : str or path
        The ending chooses the format: `.dat-s` or `.dat` for SDPA, `.cbf`, `.mps`, `.lp`, `.mat`
        for SeDuMi, and `.npz` for what `write` stored. Any other name is read as an OR-Library set
        cover. A further `.gz` means that the file is gzipped.

    Returns
    -------
    Problem
        For `solve`, `verify` and `write`. `docs/command-line.md` says what a result's x holds.

    Raises
    ------
    ValueError
        If the file is malformed, has a cone that is not supported, or does not fit in memory. The
        message names the line where there is one.
    OSError
        If the file cannot be opened.

    Warns
    -----
    UserWarning
        If integer marks are ignored, or if x will hold multipliers and not the file's variables.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.dat-s")  # minimise x with [[x, 1], [1, x]] ⪰ 0
    ...     _ = path.write_text("1\\n1\\n2\\n1\\n0 1 1 2 -1\\n1 1 1 1 1\\n1 1 2 2 1\\n")
    ...     problem = pc.read(path)
    >>> round(pc.solve(problem, tol=1e-6).value, 4)
    1.0
    """
    return read_file(path).problem


def read_file(path: PathLike) -> ProgramFile:
    """As `read`, with what the command line needs to write a result in the file's terms."""
    kind, sizes = suffix(path), None
    if kind == ".npz":
        return ProgramFile(read_native(path))
    if kind in SDPA_SUFFIXES:
        model, sizes = read_sdpa(path)
    else:
        model = _READERS.get(kind, read_set_cover)(path)
    source = Source(model, is_file=True)
    with parsing(path, "cannot be solved"):
        route = next(source.routes())
    if isinstance(route, PositiveRoute) and route.is_dual != model.is_dual:
        remark = "so x holds its constraints' multipliers and the duals its matrices"
        note(path, f"this is in trace form, {remark}")
    return ProgramFile(source.problem, source, sizes)


def write(problem: Problem, path: PathLike) -> None:
    """Write a problem to a file, which is replaced in one step.

    Parameters
    ----------
    problem : Minimize, Maximize or Mixed
        Of a problem that `read` returned, `.npz` keeps the program that was recognised and the map
        to the file's variables. It does not keep the file's model, so answers are then proved for
        that program, and are not checked on the file again.
    path : str or path
        Ending in `.npz`, which keeps the problem's structure, or in `.dat-s` for sparse SDPA. A
        further `.gz` compresses it.

    Raises
    ------
    ValueError
        If the name has another ending, or if SDPA is asked of a criterion or of a program in
        matrix variables.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> problem = pc.Maximize([1, 1], [pc.Linear([[1, 2], [2, 1]]) <= 3])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pc.write(problem, path := pathlib.Path(folder, "problem.npz"))
    ...     pc.read(path)
    <Maximize: 2 variables, 1 packing and 0 covering constraints>
    """
    kind, program = suffix(path), matrix_program_of(problem)
    if kind == ".npz":
        write_native(problem, path)
    elif kind != ".dat-s":
        raise FormatError(path, None, "the name must end in .npz or .dat-s, or one of them and .gz")
    elif program is not None:
        raise FormatError(path, None, "a program in matrix variables is written as .npz")
    else:
        write_sdpa(formulation_of(problem), path)
