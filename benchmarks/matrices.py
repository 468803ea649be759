"""The applications of programs in matrix variables, beside their rivals.

    python benchmarks/matrices.py [theta] [coloring] [bisection] [sparsest_cut] [discriminate]

SCS and CSDP get the same relaxation and tolerance, and are timed without building it; CSDP's time
includes reading its file. Their values are not proved. NetworkX and METIS give rounded answers.
Rivals that are not installed are left out: `pip install scs pymetis`, and CSDP.
"""

import importlib.util
import itertools
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import networkx as nx
import numpy as np
import scipy.sparse as sp

import packcover as pc
from packcover import apps
from packcover.general.form import Form
from packcover.problem import matrix_program_of

# The seconds that each solver of a relaxation gets.
LIMIT = 10


def timed(task, *arguments, **options):
    start = time.perf_counter()
    return task(*arguments, **options), time.perf_counter() - start


def blocks(problem):
    """b, the objective's sign, and for each block its side, the cells (i, j) of its upper triangle
    and the entries there of C, A₁, ..., Aₘ. The scalars are one block, with a negative side."""
    form = Form(program := matrix_program_of(problem))
    table, found = sp.vstack([sp.csr_array(form.cost[None]), form.on_cells], "csc"), []
    for group in form.groups:
        n, places = group.shape[-1], group.of(np.arange(form.length))
        if places.ndim == 1:
            found.append((-n, np.arange(n), np.arange(n), table[:, places]))
        else:
            i, j = np.triu_indices(n)
            found += [(n, i, j, table[:, block[i, j]]) for block in places.reshape(-1, n, n)]
    return program.rhs, program.statement.sign, found


def scs(problem, tol):
    """(optimum, seconds), or None beyond the limit."""
    import scs

    b, sign, parts = blocks(problem)
    table = sp.hstack([part * np.where(i == j, 1, 2**0.5) for _, i, j, part in parts], "csr")
    data = {"A": sp.csc_matrix(table[1:].T), "b": table[[0]].toarray()[0], "c": -b}
    sides = [side for side, *_ in parts]
    cones = {"l": -sum(side for side in sides if side < 0), "s": [s for s in sides if s > 0]}
    options = {"eps_rel": tol, "eps_abs": 1e-9, "time_limit_secs": LIMIT, "verbose": False}
    answer, seconds = timed(scs.solve, data, cones, **options)
    return (-sign * answer["info"]["pobj"], seconds) if answer["info"]["status_val"] == 1 else None


def csdp(problem, tol):
    """Likewise. Beyond 15,000 rows its dense system takes gigabytes, and it is not started."""
    b, sign, parts = blocks(problem)
    if len(b) > 15_000:
        return None
    lines = [len(b), len(parts), " ".join(str(part[0]) for part in parts), " ".join(map(str, b))]
    for block, (_, i, j, part) in enumerate(parts, 1):
        for row, cell, value in zip(*sp.find(part), strict=True):
            lines.append(f"{row} {block} {i[cell] + 1} {j[cell] + 1} {value if row else -value}")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.dat-s").write_text("\n".join(map(str, lines)) + "\n")
        Path(folder, "param.csdp").write_text(f"objtol={tol}\naxtol=1e-6\natytol=1e-6\n")
        options = {"cwd": folder, "capture_output": True, "text": True, "timeout": LIMIT}
        try:
            run, seconds = timed(subprocess.run, ["csdp", "model.dat-s"], **options)
        except subprocess.TimeoutExpired:
            return None
    value = re.search(r"Dual objective value: (\S+)", run.stdout)
    return (-sign * float(value[1]), seconds) if value else None


def metis(graph):
    import pymetis

    parts = pymetis.part_graph(2, adjacency=[list(graph[node]) for node in graph])[1]
    return [node for node in graph if parts[node]]


# Each case gives its name, our call, the relaxation with the map from its optimum to the bound, and
# the rivals for the rounded answer. Our call returns the answer, the bound and the result.


def theta():
    graph = nx.gnp_random_graph(200, 0.25, seed=0)
    X, (u, v) = pc.MatrixVariable(200), np.transpose(graph.edges)

    def ours(**options):
        found = apps.lovasz_theta(graph, **options)
        return len(found.independent_set), found.upper, found.result

    problem = pc.Maximize(X.inner(np.ones((200, 200))), [X.trace() == 1, X[u, v] == 0])
    rivals = {"NetworkX": lambda: len(nx.approximation.maximum_independent_set(graph))}
    return "G(200, 0.25)", ours, problem, float, rivals


def coloring():
    graph = nx.gnp_random_graph(150, 0.5, seed=0)
    X, t, (u, v) = pc.MatrixVariable(150), pc.MatrixVariable(1).trace(), np.transpose(graph.edges)

    def ours(**options):
        found = apps.coloring(graph, **options)
        return found.count, found.bound, found.result

    problem = pc.Maximize(t, [X.diagonal() == 1, X[u, v] + t <= 0])
    rivals = {"NetworkX": lambda: max(nx.greedy_color(graph, "DSATUR").values()) + 1}
    return "G(150, 0.5)", ours, problem, lambda optimum: 1 + 1 / optimum, rivals


def bisection():
    graph = nx.convert_node_labels_to_integers(nx.random_regular_graph(5, 600, seed=0))
    X = pc.MatrixVariable(600)

    def ours(**options):
        found = apps.bisection(graph, **options)
        return found.cut, found.bound, found.result

    def kernighan_lin():
        return nx.cut_size(graph, nx.community.kernighan_lin_bisection(graph, seed=0)[0])

    rules = [X.diagonal() == 1, X.inner(np.ones((600, 600))) == 0]
    problem = pc.Minimize(X.inner(nx.laplacian_matrix(graph) / 4), rules)
    rivals = {"NetworkX": kernighan_lin, "METIS": lambda: nx.cut_size(graph, metis(graph))}
    return "5-regular, 600 nodes", ours, problem, float, rivals


def sparsest_cut(n=60):
    """The rivals get every triangle inequality, since they cannot add them as they go."""
    graph = nx.convert_node_labels_to_integers(nx.random_regular_graph(3, n, seed=0))
    X = pc.MatrixVariable(n)

    def ours(**options):
        found = apps.sparsest_cut(graph, **options)
        return found.sparsity, found.bound, found.result

    def sparsity(nodes):
        return nx.cut_size(graph, nodes) / len(nodes) / (n - len(nodes))

    def sweep():
        order = nx.spectral_ordering(graph, seed=0)
        return min(sparsity(order[:size]) for size in range(1, n))

    i, j, k = np.transpose([t for t in itertools.permutations(range(n), 3) if t[0] < t[2]])
    rules = [X.inner(n * np.eye(n) - 1) == n, X[j, j] + X[i, k] >= X[i, j] + X[j, k]]
    problem = pc.Minimize(X.inner(nx.laplacian_matrix(graph)), rules)
    rivals = {"NetworkX": sweep, "METIS": lambda: sparsity(metis(graph))}
    return f"3-regular, {n} nodes", ours, problem, lambda optimum: optimum / n, rivals


def discriminate(n=64):
    roots = np.random.default_rng(0).standard_normal((10, n, n // 4, 2)) @ [1, 1j]
    states = [root @ root.conj().T / np.linalg.norm(root) ** 2 for root in roots]
    measurement, cells = [pc.MatrixVariable(n, complex=True) for _ in states], np.triu_indices(n, 1)

    def ours(**options):
        found = apps.discriminate(states, **options)
        return found.success, found.bound, found.result

    rules = [sum(E.diagonal() for E in measurement) == 1, sum(E[cells] for E in measurement) == 0]
    success = sum(E.inner(state) for E, state in zip(measurement, states, strict=True))
    return (
        f"10 mixed states of dimension {n}",
        ours,
        pc.Maximize(success, rules),
        lambda v: v / 10,
        {},
    )


CASES = {case.__name__: case for case in (theta, coloring, bisection, sparsest_cut, discriminate)}


def records(names=tuple(CASES)):
    """A dict for each application and solver: `application`, `instance`, `solver`, `seconds`,
    `answer`, `bound` and `status`. What a solver does not give, or not in time, is None."""
    rows = []
    for name in names:
        instance, ours, problem, to_bound, rivals = CASES[name]()
        ours(time_limit=LIMIT)  # compiles and loads the kernels
        (answer, bound, result), seconds = timed(ours, time_limit=LIMIT)
        found = [("packcover", seconds, float(answer), bound, str(result.status))]
        solvers = [
            ("SCS", scs, importlib.util.find_spec("scs")),
            ("CSDP", csdp, shutil.which("csdp")),
        ]
        for solver, run, _ in (entry for entry in solvers if entry[2]):
            if outcome := run(problem, result.tol):
                found.append((solver, outcome[1], None, to_bound(outcome[0]), "unproved"))
            else:
                found.append((solver, None, None, None, f"not solved in {LIMIT} s"))
        for solver, run in rivals.items():
            if solver != "METIS" or importlib.util.find_spec("pymetis"):
                answer, seconds = timed(run)
                found.append((solver, seconds, float(answer), None, "no bound"))
        keys = "application", "instance", "solver", "seconds", "answer", "bound", "status"
        rows += [dict(zip(keys, (name, instance, *entry), strict=True)) for entry in found]
    return rows


def cell(record):
    if record is None or record["seconds"] is None:
        return "" if record is None else record["status"]
    figures = [f"{key} {record[key]:.4g}" for key in ("answer", "bound") if record[key] is not None]
    stop = [record["status"]] * (record["solver"] == "packcover" and record["status"] != "optimal")
    return ", ".join([f"{record['seconds']:.2g} s", *figures, *stop])


if __name__ == "__main__":
    columns = ["packcover", "SCS", "CSDP", "NetworkX", "METIS"]
    print(f"| Application | Instance | {' | '.join(columns)} |\n{'|---' * (len(columns) + 2)}|")
    for name in sys.argv[1:] or CASES:
        by_solver = {record["solver"]: record for record in records([name])}
        cells = [cell(by_solver.get(solver)) for solver in columns]
        print(
            f"| {name} | {by_solver['packcover']['instance']} | {' | '.join(cells)} |", flush=True
        )
