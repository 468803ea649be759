"""SciPy's HiGHS as a source of candidates, for linear programs at tight tolerances."""

from __future__ import annotations

import math
import pickle
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

import numpy as np

from ...model.program import Candidates, Program, Settings
from .form import LinearForm

NAME = "highs"
# HiGHS's tightest feasibility tolerance.
FEASIBILITY = 1e-10
# With more nonzeros than this, HiGHS's interior-point method beats its dual simplex.
LARGE_ENTRIES = 20_000
# HiGHS ignores Ctrl-C, so a run of more than this many seconds starts again in a child process.
PATIENCE = 1.0
_CHILD = """import pickle, sys, scipy.optimize
answer = scipy.optimize.linprog(**pickle.load(sys.stdin.buffer))
with open(sys.argv[1], "wb") as file: pickle.dump(answer, file)"""


def highs(program: Program, settings: Settings) -> Candidates:
    """Solve the linear program with HiGHS, and yield its solution as it is and then repaired.

    Nothing is yielded if HiGHS fails or runs out of time.
    """
    form = LinearForm(program)
    # HiGHS's tolerances are absolute, and x = 1 is spread over all d variables.
    unit = float(form.d)
    arguments = {"c": form.cost * unit, "A_ub": form.transposed().T * -unit, "b_ub": -form.offset}
    if (answer := run_linprog(arguments, settings)) is None:
        return
    x = np.maximum(answer.x[: form.d], 0) * unit
    y, z = form.split(np.maximum(-answer.ineqlin.marginals, 0))
    yield form.candidate(NAME, x, y, z)
    yield form.repaired(NAME, x, form.prices(y, z), y, z)


def run_linprog(arguments: dict[str, Any], settings: Settings) -> Any:
    """Return SciPy's result for these arguments of `linprog`, or None without an optimum in time.

    A run that outlasts PATIENCE starts again in a child process, which Ctrl-C can stop.
    """
    from scipy.optimize import linprog

    method = "highs-ipm" if arguments["A_ub"].nnz > LARGE_ENTRIES else "highs-ds"

    def within(seconds: float) -> dict[str, Any]:
        """Return all of `linprog`'s arguments, for a run of at most `seconds` and the time left."""
        options = {f"{side}_feasibility_tolerance": FEASIBILITY for side in ("primal", "dual")}
        limit = max(min(seconds, settings.seconds_left(), 1e9), 0.0)
        return arguments | {"method": method, "options": options | {"time_limit": limit}}

    answer = linprog(**within(math.inf if getattr(sys, "frozen", False) else PATIENCE))
    if answer.status == 1 and settings.seconds_left() > 0:
        try:
            answer = _in_child(within(math.inf), settings)
        except OSError:  # no child could run, as in an embedded Python
            answer = linprog(**within(math.inf))
    return None if answer is None or answer.status != 0 else answer


def _in_child(arguments: dict[str, Any], settings: Settings) -> Any:
    """The result of `linprog` from a child process, which unlike a thread can be stopped.

    Returns None if the child was stopped, and raises OSError if it could not do the work. The
    answer comes back in a file, since a site's start-up code may write to standard output.
    """
    with TemporaryFile() as given, TemporaryDirectory() as folder:
        pickle.dump(arguments, given)
        given.seek(0)
        answer, silent = Path(folder, "answer"), subprocess.DEVNULL
        command = [sys.executable or "", "-Pc", _CHILD, str(answer)]
        with subprocess.Popen(command, stdin=given, stdout=silent, stderr=silent) as child:
            try:
                while child.poll() is None and settings.seconds_left() > 0:
                    time.sleep(0.02)
            finally:
                child.kill()
        is_stopped = child.returncode < 0 or settings.seconds_left() <= 0
        return None if is_stopped else pickle.loads(answer.read_bytes())
