"""Other solvers. Each runs in its own process, and stops at its own idea of the tolerance.

    python peers.py NAME FOLDER TOL

reads FOLDER/standard.pickle, or FOLDER/model.dat-s, and leaves (seconds, v) in
FOLDER/answer.pickle.
"""

import importlib.util
import pickle
import re
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from standard import cells

PROGRAMS = {"CSDP": "csdp", "SDPA": "sdpa", "DSDP": "dsdp5"}
MODULES = {
    "SCS": "scs",
    "Clarabel": "clarabel",
    "QICS": "qics",
    "HiGHS": "scipy",
    "PDLP": "ortools",
}
LINEAR, SEMIDEFINITE = ["HiGHS", "PDLP", "SCS", "Clarabel"], ["SCS", "Clarabel", "QICS", *PROGRAMS]


def installed(form):
    names = LINEAR if form.is_linear else SEMIDEFINITE
    return [
        name
        for name in names
        if (
            shutil.which(PROGRAMS[name])
            if name in PROGRAMS
            else importlib.util.find_spec(MODULES[name])
        )
    ]


def command(name, folder, tol):
    if name == "CSDP":
        (folder / "param.csdp").write_text(
            f"objtol={tol}\naxtol={min(tol, 1e-5)}\natytol={min(tol, 1e-5)}\n"
        )
        return ["csdp", "model.dat-s", "answer.txt"]
    if name == "DSDP":
        return ["dsdp5", "model.dat-s", "-gaptol", str(tol), "-save", "answer.txt"]
    if name == "SDPA":
        on_dual = (folder / "on-dual").exists()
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
    return [sys.executable, __file__, name, str(folder), str(tol)]


def answer(name, folder, form, wall):
    """(seconds, v). A program's time includes reading its file."""
    if name not in PROGRAMS:
        return pickle.loads((folder / "answer.pickle").read_bytes())
    text, on_dual = (folder / "answer.txt").read_text(), (folder / "on-dual").exists()
    if name == "SDPA":
        vector = re.findall(r"\{([^{}]*)\}", text.split("yMat" if on_dual else "xVec")[1])[
            -1 if on_dual else 0
        ]
        return wall, np.array(vector.split(","), float)
    first, *entries = (
        line.split() for line in text.splitlines() if line.strip() and line[0] not in '*"'
    )
    if not on_dual:
        return wall, np.array(first, float)
    v = np.zeros(len(form.cost))
    for kind, block, i, _, value in entries:
        if (kind, int(block)) == ("2", len(form.blocks)):
            v[int(i) - 1] = float(value)
    return wall, v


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


def scs(form, folder, tol):
    import scs

    A, b, rows, sides = _conic(form, True)
    return lambda: scs.solve(
        {"A": A, "b": b, "c": form.cost},
        {"l": rows, "s": sides},
        eps_rel=tol,
        eps_abs=1e-9,
        verbose=False,
    )["x"]


def clarabel(form, folder, tol):
    import clarabel

    A, b, rows, sides = _conic(form, False)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_feas = False, tol, min(tol, 1e-5)
    cones = [clarabel.NonnegativeConeT(rows), *map(clarabel.PSDTriangleConeT, sides)]
    zero = sp.csc_matrix((len(form.cost),) * 2)
    return lambda: clarabel.DefaultSolver(zero, form.cost, A, b, cones, settings).solve().x


def qics(form, folder, tol):
    import qics

    def run(**options):
        solver = qics.Solver(
            qics.io.read_sdpa(str(folder / "model.dat-s")),
            tol_gap=tol,
            tol_feas=min(tol, 1e-5),
            verbose=0,
            **options,
        )
        return solver.solve

    def point(info):
        return (
            info["x_opt"].ravel()[-len(form.cost) :]
            if (folder / "on-dual").exists()
            else info["y_opt"].ravel()
        )

    run(max_iter=1)()  # compiles its kernels
    solve = run()
    return lambda: point(solve())


def _rows(form):
    return sp.vstack([table for _, table, _ in form.blocks[:-1]]), np.concatenate(
        [constant for _, _, constant in form.blocks[:-1]]
    )


def highs(form, folder, tol):
    from scipy.optimize import linprog

    table, constant = _rows(form)
    return lambda: linprog(form.cost, -table, -constant, method="highs-ipm").x


def pdlp(form, folder, tol):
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


if __name__ == "__main__":
    name, folder = sys.argv[1], Path(sys.argv[2])
    solve = globals()[name.lower()](
        pickle.loads((folder / "standard.pickle").read_bytes()), folder, float(sys.argv[3])
    )
    (folder / "started").touch()
    start = time.perf_counter()
    v = np.array(solve(), float)
    (folder / "answer.pickle").write_bytes(pickle.dumps((time.perf_counter() - start, v)))
