"""What a type checker tells users, and that the types agree with the checks at run time."""

import gc
import inspect
import re
import subprocess
import sys
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
import pytest
from mypy import api

import packcover as pc
from packcover import apps
from packcover.driver.options import PROOFS, MethodName, ProofName, SolveOptions
from packcover.general.choice import METHODS as MATRIX_METHODS
from packcover.methods.auto.choice import METHODS
from packcover.oracles.exponential import KINDS

# A line that must be rejected ends in the code of its error.
SAMPLE = """
from fractions import Fraction
from pathlib import Path
from typing import assert_type

import dask.array as da
import networkx as nx
import numpy as np
import pandas as pd
import scipy.sparse as sp
from matplotlib.axes import Axes

import packcover as pc
from packcover import apps

A, frame, graph = np.eye(3), pd.DataFrame(np.eye(3)), nx.path_graph(3)
rows = [[1, 0], [0, 1.5]]
labelled = [("a", "b", 2.0), ("b", "c", 1.0)]
terms: list[pc.Terms] = [
    pc.Matrices([A, sp.csr_array(A), sp.csr_matrix(A), [[1, 0], [0, 1.5]]]),
    pc.Matrices(np.ones((2, 3, 3))),
    pc.Matrices(k * A for k in range(3)),
    pc.Factors(np.memmap("rows", float, shape=(3, 3)), groups=(0, 0, 1)),
    pc.Factors(da.ones((3, 3))),
    pc.Factors(frame),
    pc.Factors([[1j, 2.0]]),
    pc.Laplacian([(0, 1), (1, 2)], [1, 2.5], range(2)),
    pc.Laplacian(graph.edges),
    pc.Linear(sp.coo_matrix(A)),
    pc.Linear(rows),
    pc.Linear([[1, 0], [0, 1.5]]),
    pc.Linear(((1, 2), (3, 4))),
]
t = terms[0]
pc.Mixed([t <= rows, t >= [[1, 0], [0, 1.5]]])
constraints: list[pc.Constraint] = [
    *(t <= 1, 0.5 <= t, t <= np.float32(2), t <= Fraction(1, 2), t <= [1, 2.5], t <= (1, 2)),
    *(t <= A, A >= t, t <= [[2, 1j], [-1j, 2]], t <= list(A), t <= sp.csr_array(A), t <= frame),
]
p = pc.Maximize([1, 2, 3], constraints)
result = pc.solve(p, method="interior", proof=pc.Proof.EXACT, checkpoint=Path("run.npz"))
pc.solve(p, tol=1, proof="exact", warm_start=result, callback=lambda now: now.gap < 0.1)
pc.solve(pc.read(Path("p.npz")), warm_start=[1.0, 0.0, 0.0])
pc.decide(p, 0.1, step="paper", oracle="rational", proof=pc.Proof.EXACT)
assert_type(pc.apps.maxcut(graph, tol=0.1, method="lowrank", seed=None).cut, float)
assert_type(pc.cvxpy.PackCover().name(), str)
apps.maxcut(labelled, checkpoint=Path("run.npz"), proof=pc.Proof.EXACT)
apps.maxcut([["a", "b", 2.0]])
apps.maxcut([[0, 1, 1], [1, 2, 2.5]])
apps.maxcut(zip("ab", "bc"))
apps.maxcut(frame).side["a"]
apps.sparsify(sp.csr_array(A), 2, callback=lambda now: now.gap < 0.1)
apps.select_edges(graph, None, 2, fixed=range(1))
apps.select_edges(labelled, np.ones(2), 2, fixed=[True, False])
apps.e_optimal_design([A, sp.csr_array(A)], costs=(1, 2)).round(3)
apps.e_optimal_design(frame, frame[0]).weights.iloc[0]
apps.diagonal_preconditioner(sp.csc_matrix(A), side="rows").operator.matvec(A[0])
apps.robust_mean(frame, 0.1)
apps.knockoffs([[1, 0.5], [0.5, 1]])


def draw(axes: Axes) -> None:
    result.plot(axes).set_title("bounds")


pc.sovle(p)  # attr-defined
pc.apps.maxcat(graph)  # attr-defined
pc.solve(p, method="interor")  # arg-type
pc.solve(p, proof="exakt")  # arg-type
pc.solve(p, proof=pc.Proof.ROUNDED)  # arg-type
pc.solve(p, tol="1e-3")  # arg-type
pc.decide(p, 0.1, step="papre")  # arg-type
pc.decide(p, 0.1, oracle="exakt")  # arg-type
apps.maxcut(graph, toll=1)  # call-arg
apps.maxcut(graph, tol="1e-3")  # arg-type
apps.maxcut(graph, method="interor")  # arg-type
apps.maxcut(p)  # arg-type
apps.diagonal_preconditioner(A, side="left")  # arg-type
pc.Linear(None)  # arg-type
result.plot("bounds.png")  # arg-type
t <= "1"  # operator
"""


def test_mypy_accepts_right_uses_and_rejects_each_wrong_one(tmp_path):
    (sample := tmp_path / "sample.py").write_text(SAMPLE)
    config = Path(__file__).parents[1] / "pyproject.toml"
    flags = ["--strict", "--disable-error-code=import-untyped", f"--cache-dir={tmp_path / 'cache'}"]
    depth, thresholds = sys.getrecursionlimit(), gc.get_threshold()
    try:
        report, failure, _ = api.run([*flags, f"--config-file={config}", str(sample)])
    finally:  # mypy changes both for the whole process
        sys.setrecursionlimit(depth)
        gc.set_threshold(*thresholds)
    lines = SAMPLE.split("\n")
    errors = re.findall(r"sample\.py:(\d+): error: .*\[([a-z-]+)\]$", report, re.M)
    found = {(lines[int(number) - 1], code) for number, code in errors}
    expected = {(line, line.split("  # ")[1]) for line in lines if "  # " in line}
    assert found == expected, report + failure


def test_the_literals_name_what_is_accepted():
    assert set(get_args(MethodName)) == set(METHODS) | set(MATRIX_METHODS)
    assert set(get_args(ProofName)) == set(PROOFS)
    assert set(get_args(get_type_hints(pc.decide)["oracle"])) == set(KINDS)


def test_the_options_of_the_applications_are_those_of_solve():
    hints = get_type_hints(pc.solve)
    del hints["problem"], hints["return"]
    assert get_type_hints(SolveOptions) == hints


@pytest.mark.parametrize("module", [pc, apps], ids=lambda module: module.__name__)
def test_no_public_parameter_is_any(module):
    for item in (getattr(module, name) for name in module.__all__):
        members = dict(inspect.getmembers(item)) if inspect.isclass(item) else {"": item}
        if module is apps and is_dataclass(item):  # an answer has the kind of the input
            del members["__init__"]
        for function in filter(inspect.isfunction, members.values()):
            if function.__module__.startswith("packcover"):
                for name, hint in get_type_hints(function).items():
                    parts = () if get_origin(hint) is np.ndarray else get_args(hint)
                    assert name == "return" or Any not in (hint, *parts), (function, name)


def test_types_import_no_optional_package():
    code = """
import sys, packcover
assert not {"packcover.apps", "packcover.cvxpy"} & sys.modules.keys()
packcover.apps.maxcut
assert not {"cvxpy", "dask", "matplotlib", "networkx", "pandas"} & sys.modules.keys()
assert not hasattr(packcover, "sovle")
"""
    subprocess.run([sys.executable, "-c", code], check=True)
