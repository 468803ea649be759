"""The applications of programs in matrix variables, beside SCS and CSDP on the same relaxation."""

import importlib.util
import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import networkx as nx
import numpy as np
import solvers
import standard
import timing
from timing import outcome, timed

import packcover as pc
from packcover import apps

PEERS = ["SCS", "CSDP"]


class Case(NamedTuple):
    application: Callable  # takes the options of `solve`
    figures: Callable  # from its answer: the rounded value, the bound, and the relaxation's optimum
    relaxation: Callable  # makes the program for the peers
    heuristic: Callable | None = None  # NetworkX's rounded value
    by_metis: Callable | None = None  # that of METIS's bisection


def metis_side(graph):
    import pymetis

    parts = pymetis.part_graph(2, adjacency=[list(graph[node]) for node in range(len(graph))])[1]
    return [node for node in graph if parts[node]]


def theta(n):
    graph = nx.gnp_random_graph(n, 0.25, seed=0)
    X, (u, v) = pc.MatrixVariable(n), np.transpose(graph.edges)
    return Case(
        partial(apps.lovasz_theta, graph),
        lambda found: (len(found.independent_set), found.upper, found.upper),
        lambda: pc.Maximize(X.inner(np.ones((n, n))), [X.trace() == 1, X[u, v] == 0]),
        lambda: len(nx.approximation.maximum_independent_set(graph)),
    )


def coloring(n):
    graph = nx.gnp_random_graph(n, 0.5, seed=0)
    X, t, (u, v) = pc.MatrixVariable(n), pc.MatrixVariable(1).trace(), np.transpose(graph.edges)
    return Case(
        partial(apps.coloring, graph),
        lambda found: (found.count, found.bound, 1 / (found.bound - 1)),
        lambda: pc.Maximize(t, [X.diagonal() == 1, X[u, v] + t <= 0]),
        lambda: max(nx.greedy_color(graph, "DSATUR").values()) + 1,
    )


def bisection(n):
    graph = nx.convert_node_labels_to_integers(nx.random_regular_graph(5, n, seed=0))
    X, quarter = pc.MatrixVariable(n), nx.laplacian_matrix(graph) / 4
    return Case(
        partial(apps.bisection, graph),
        lambda found: (found.cut, found.bound, found.bound),
        lambda: pc.Minimize(X.inner(quarter), [X.diagonal() == 1, X.inner(np.ones((n, n))) == 0]),
        lambda: nx.cut_size(graph, nx.community.kernighan_lin_bisection(graph, seed=0)[0]),
        lambda: nx.cut_size(graph, metis_side(graph)),
    )


def sparsest_cut(n):
    """The peers get every triangle inequality, since they cannot add them as they go."""
    graph = nx.convert_node_labels_to_integers(nx.random_regular_graph(3, n, seed=0))

    def relaxation():
        X = pc.MatrixVariable(n)
        i, j, k = np.transpose([t for t in itertools.permutations(range(n), 3) if t[0] < t[2]])
        rules = [X.inner(n * np.eye(n) - 1) == n, X[j, j] + X[i, k] >= X[i, j] + X[j, k]]
        return pc.Minimize(X.inner(nx.laplacian_matrix(graph)), rules)

    def sparsity(side):
        return nx.cut_size(graph, side) / len(side) / (n - len(side))

    def sweep():
        order = nx.spectral_ordering(graph, seed=0)
        return min(sparsity(order[:size]) for size in range(1, n))

    return Case(
        partial(apps.sparsest_cut, graph),
        lambda found: (found.sparsity, found.bound, n * found.bound),
        relaxation,
        sweep,
        lambda: sparsity(metis_side(graph)),
    )


def discriminate(n):
    roots = np.random.default_rng(0).standard_normal((10, n, n // 4, 2)) @ [1, 1j]
    states = [root @ root.conj().T / np.linalg.norm(root) ** 2 for root in roots]

    def relaxation():
        effects, cells = [pc.MatrixVariable(n, complex=True) for _ in states], np.triu_indices(n, 1)
        rules = [sum(E.diagonal() for E in effects) == 1, sum(E[cells] for E in effects) == 0]
        success = sum(E.inner(state) for E, state in zip(effects, states, strict=True))
        return pc.Maximize(success, rules)

    return Case(
        partial(apps.discriminate, states),
        lambda found: (found.success, found.bound, len(states) * found.bound),
        relaxation,
    )


# What each case is called, its maker, and its size in a real run and in a smoke run.
CASES = [
    ("theta, G({}, 0.25)", theta, 200, 16),
    ("colouring, G({}, 0.5)", coloring, 150, 12),
    ("bisection, 5-regular, {}", bisection, 600, 16),
    ("bisection, 5-regular, {}", bisection, 1600, 20),
    ("sparsest cut, 3-regular, {}", sparsest_cut, 60, 10),
    ("10 states of dimension {}", discriminate, 64, 4),
]


def applied(make, size, limit):
    """Task: the application, with its rounding."""
    case = make(size)
    found, seconds = timed(lambda: case.application(tol=solvers.TOL, time_limit=limit))
    figures = zip(("answer", "bound", "objective"), map(float, case.figures(found)), strict=True)
    return outcome(found.result, seconds, **dict(figures))


def relaxations(smoke):
    def run(make, size):
        case, ours = make(size), partial(timing.ours, applied, make, size, limit=solvers.OUR_LIMIT)
        row = solvers.compared(ours, standard.of_matrix_program(case.relaxation()), PEERS)
        rivals = {
            "heuristic": case.heuristic,
            "metis": importlib.util.find_spec("pymetis") and case.by_metis,
        }
        return row | {name: rival and float(rival()) for name, rival in rivals.items()}

    for name, make, *sizes in CASES:
        yield name.format(sizes[smoke]), partial(run, make, sizes[smoke])
