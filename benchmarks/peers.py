"""Other solvers, each of which stops at its own idea of the tolerance.

A case's folder holds standard.pickle, and model.dat-s for the solvers that read a file.
"""

import importlib.util
import pickle
import re
import shutil
import subprocess
from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from standard import cells
from timing import timed

PROGRAMS = {"CSDP": "csdp", "SDPA": "sdpa", "DSDP": "dsdp5"}
MODULES = {
    "SCS": "scs",
    "Clarabel": "clarabel",
    "QICS": "qics",
    "HiGHS": "scipy",
    "PDLP": "ortools",
}
# In the order of trial. Those that are often fastest come first, since they set the others' limit.
LINEAR = ["PDLP", "HiGHS", "SCS", "Clarabel"]
SEMIDEFINITE = ["SDPA", "CSDP", "DSDP", "QICS", "SCS", "Clarabel"]
READERS = [*PROGRAMS, "QICS"]
# A larger case is given to these, and to the fastest peer on the smaller one.
ON_LARGER = ["SDPA", "SCS", "PDLP"]
# Seconds past the limit at which a worker is killed, for the solvers that are stopped another way.
# SCS and QICS stop themselves between iterations, and QICS may first compile its kernels.
GRACE = dict.fromkeys(PROGRAMS, 2) | {"QICS": 10, "SCS": 0.5}
# The solvers that read a file factorise a dense Newton system, and are not run on a greater side.
NEWTON_SIDE = 15_000
# An objective further from packcover's than this many tolerances is no answer.
ACCEPTED = 10


def installed(form):
    names = LINEAR if form.is_linear else SEMIDEFINITE
    if form.is_free and len(form.cost) > NEWTON_SIDE:
        names = [name for name in names if name not in READERS]
    return [
        name
        for name in names
        if (
            shutil.which(PROGRAMS[name])
            if name in PROGRAMS
            else importlib.util.find_spec(MODULES[name])
        )
    ]


def command(name, folder, tol, on_dual):
    if name == "CSDP":
        (folder / "param.csdp").write_text(
            f"objtol={tol}\naxtol={min(tol, 1e-5)}\natytol={min(tol, 1e-5)}\n"
        )
        return ["csdp", "model.dat-s", "answer.txt"]
    if name == "DSDP":
        return ["dsdp5", "model.dat-s", "-gaptol", str(tol), "-save", "answer.txt"]
    prints = ["NOPRINT", "NOPRINT", "%+.16e"] if on_dual else ["%+.16e", "NOPRINT", "NOPRINT"]
    values = [100, tol, 1e4, 2, -1e20, 1e20, 0.1, 0.2, 0.9, min(tol, 1e-5), *prints, "%+.9e"]
    (folder / "param.sdpa").write_text("".join(f"{value}\n" for value in values))
    return [
        "sdpa",
        "-ds",
        "model.dat-s",
        "-o",
        "answer.txt",
        "-p",
        "param.sdpa",
        "-numThreads",
        "2",
    ]


def answer(name, folder, form):
    """The v that a program has saved."""
    text, on_dual = (folder / "answer.txt").read_text(), form.dual_is_smaller
    if name == "SDPA":
        vector = re.findall(r"\{([^{}]*)\}", text.split("yMat" if on_dual else "xVec")[1])[
            -1 if on_dual else 0
        ]
        return np.array(vector.split(","), float)
    first, *entries = (
        line.split() for line in text.splitlines() if line.strip() and line[0] not in '*"'
    )
    if not on_dual:
        return np.array(first, float)
    v = np.zeros(len(form.cost))
    for kind, block, i, _, value in entries:
        if (kind, int(block)) == ("2", len(form.blocks)):
            v[int(i) - 1] = float(value)
    return v


def _conic(form, by_columns):
    """(A, b, inequalities, sides) with b − A·v in the cones, and off-diagonal entries times √2."""
    tables, constants, blocks = [], [], sorted(form.blocks, key=lambda block: block[0] > 0)
    for side, table, constant in blocks:
        i, j = cells(side)
        order = np.lexsort((i, j)) if by_columns else np.arange(len(i))
        scale = np.where(i == j, -1, -np.sqrt(2))[order]
        tables.append(sp.diags_array(scale) @ table[order])
        constants.append(scale * constant[order])
    sides = [side for side, _, _ in blocks]
    return (
        sp.csc_matrix(sp.vstack(tables)),
        np.concatenate(constants),
        -sum(s for s in sides if s < 0),
        [s for s in sides if s > 0],
    )


def scs(form, folder, tol, limit):
    import scs

    A, b, rows, sides = _conic(form, True)
    return lambda: scs.solve(
        {"A": A, "b": b, "c": form.cost},
        {"l": rows, "s": sides},
        eps_rel=tol,
        eps_abs=1e-9,
        time_limit_secs=limit,
        verbose=False,
    )["x"]


def clarabel(form, folder, tol, limit):
    import clarabel

    A, b, rows, sides = _conic(form, False)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_feas = False, tol, min(tol, 1e-5)
    cones = [clarabel.NonnegativeConeT(rows), *map(clarabel.PSDTriangleConeT, sides)]
    zero = sp.csc_matrix((len(form.cost),) * 2)
    return lambda: clarabel.DefaultSolver(zero, form.cost, A, b, cones, settings).solve().x


@lru_cache(1)
def _qics_model(path):
    import qics

    return qics.io.read_sdpa(str(path))


def qics(form, folder, tol, limit):
    import qics

    read = _qics_model(folder / "model.dat-s")  # a solver rescales its model, so it gets a copy
    cones = [type(cone)(cone.n) for cone in read.cones]
    model = qics.Model(read.c, read.A, read.b, cones=cones, offset=read.offset)
    solver = qics.Solver(model, tol_gap=tol, tol_feas=min(tol, 1e-5), max_time=limit, verbose=0)

    def solve():
        info = solver.solve()
        if form.dual_is_smaller:
            return info["x_opt"].ravel()[-len(form.cost) :]
        return info["y_opt"].ravel()

    return solve


def _rows(form):
    return sp.vstack([table for _, table, _ in form.blocks[:-1]]), np.concatenate(
        [constant for _, _, constant in form.blocks[:-1]]
    )


def highs(form, folder, tol, limit):
    from scipy.optimize import linprog

    table, constant = _rows(form)
    return lambda: linprog(form.cost, -table, -constant, method="highs-ipm").x


def pdlp(form, folder, tol, limit):
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python import pdlp

    table, constant = _rows(form)
    program = pdlp.QuadraticProgram()
    settings = solvers_pb2.PrimalDualHybridGradientParams(num_threads=2)
    program.objective_vector, program.constraint_matrix = form.cost, sp.csc_matrix(table)
    program.constraint_lower_bounds = constant
    program.constraint_upper_bounds = np.full(len(constant), np.inf)
    program.variable_lower_bounds = 0 * form.cost
    program.variable_upper_bounds = np.full(len(form.cost), np.inf)
    criteria = settings.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_relative, criteria.eps_optimal_absolute = tol, 1e-9
    return lambda: pdlp.primal_dual_hybrid_gradient(program, settings).primal_solution


def solved(name, folder, tol, objective, limit):
    """Task: one solve, which must reach packcover's `objective`, up to its sign."""
    form = pickle.loads((folder / "standard.pickle").read_bytes())
    if name in PROGRAMS:
        (folder / "answer.txt").unlink(missing_ok=True)
        words = command(name, folder, tol, form.dual_is_smaller)
        _, seconds = timed(
            lambda: subprocess.run(words, cwd=folder, capture_output=True, timeout=limit)
        )
        v = answer(name, folder, form)
    else:
        v, seconds = timed(globals()[name.lower()](form, folder, tol, limit))
    if seconds > limit:
        return {"over": limit}
    error = abs(abs(form.cost @ np.array(v, float) / objective) - 1)
    if not error <= ACCEPTED * tol:
        return {"failed": f"its objective is off by {error:.0e}"}
    return {"seconds": seconds}
