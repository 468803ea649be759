"""A command for each application: read the file, solve, save and report."""

from __future__ import annotations

import csv
import re
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..formats import text
from ..formats.data.containers import TABLE_SUFFIXES, write_table
from ..formats.data.edge_lists import GraphFile
from ..formats.data.graphs import read_graph
from ..formats.data.matrix_market import read_matrix, write_matrix
from ..formats.data.poses import read_pose_graph
from ..formats.data.sheets import Choices, Table
from ..formats.data.tables import read_table
from ..linalg.arrays import Array, Matrix
from ..result import Result
from ..runtime.signals import deferring_termination
from . import designs
from .reporting import exit_code, report, require_writable, say, solver_options, verdict

Outcome = tuple[dict[str, Any], Result]
File = TypeVar("File")
# Names that promise something other than a table. Any other unknown name gets CSV.
_NO_TABLES = re.compile(r"\.(mtx|mat|xls|sol|png|pdf|svg|zip|h5|pkl|graphml)")


def _command(
    read: Callable[[Namespace], File], run: Callable[[Any, File, Namespace], Outcome]
) -> Callable[[Namespace], int]:
    """SIGTERM ends `read` at once, but lets `run` stop and hand over its best result."""

    def command(options: Namespace) -> int:
        from .. import apps

        require_writable(options.output, *map(vars(options).get, ("file", "existing", "score")))
        kind = text.suffix(options.output or "")
        if _NO_TABLES.fullmatch(kind) and (options.command, kind) != ("sparsify", ".mtx"):
            cause = f"a table's name should end in {', '.join(TABLE_SUFFIXES)}"
            raise text.FormatError(options.output, None, cause)
        file = read(options)
        with deferring_termination(True, is_resent=False):
            fields, result = run(apps, file, options)
            fields |= {"gap": result.gap, "solve_time": result.solve_time}
            report(verdict(result) | fields, options.json)
            return exit_code(result)

    return command


def _save(options: Namespace, labels: dict[str, Any], values: dict[str, Array]) -> None:
    if options.output is not None:
        write_table(options.output, {name: list(x) for name, x in labels.items()}, values)


def _choices(options: Namespace) -> Choices:
    columns = None if options.columns is None else next(csv.reader([options.columns]))
    return Choices(options.encoding, options.header, options.label, columns)


def _read_graph(options: Namespace) -> GraphFile:
    file = read_graph(options.file, _choices(options))
    say(f"{options.file}: {file.summary}")
    return file


def _read_table(options: Namespace) -> Table:
    table = read_table(options.file, _choices(options))
    say(f"{options.file}: {table.summary}")
    return table


def _graph(file: GraphFile) -> Any:
    from ..apps.graphs import Graph

    return Graph(file.edges, file.weights, len(file.labels))


def _ends(file: GraphFile, edges: Array) -> dict[str, list[Any]]:
    sources, targets = ([file.labels[node] for node in ends] for ends in edges.T)
    return {"source": sources, "target": targets}


def _size(file: GraphFile, edges: Array) -> dict[str, Any]:
    return {"nodes": len(file.labels), "edges": len(edges)}


def _by_node(function: str, answer: str, *figures: str) -> Callable[..., Outcome]:
    """Runs a `function` of `apps`, saves its `answer` by node, and reports its `figures`."""

    def run(apps: Any, file: GraphFile, options: Namespace) -> Outcome:
        graph, nodes = _graph(file), np.arange(len(file.labels))
        if function in ("maxcut", "coloring"):  # which isolated nodes do not affect
            graph, nodes = graph.compacted()
        found = getattr(apps, function)(graph, **solver_options(options))
        values = np.full(len(file.labels), int(answer == "side"))
        values[nodes] = getattr(found, answer)
        _save(options, {"node": file.labels}, {answer.removesuffix("s"): values})
        fields = {name: getattr(found, name) for name in figures}
        return _size(file, file.edges) | fields, found.result

    return run


def _theta(apps: Any, file: GraphFile, options: Namespace) -> Outcome:
    more = {"nonnegative": options.nonnegative, **solver_options(options)}
    found = apps.lovasz_theta(_graph(file), **more)
    is_member = np.isin(np.arange(len(file.labels)), found.independent_set)
    _save(options, {"node": file.labels}, {"independent": is_member.astype(int)})
    fields = {"independent": len(found.independent_set), "lower": found.lower, "upper": found.upper}
    return _size(file, file.edges) | fields, found.result


def _sparsify(apps: Any, file: GraphFile, options: Namespace) -> Outcome:
    graph, nodes = _graph(file).compacted()
    found = apps.sparsify(graph, options.edges, **solver_options(options))
    graph = replace(found.graph, edges=nodes[found.graph.edges], n=len(file.labels))
    if (kind := text.suffix(options.output or "")) == ".mtx":
        write_matrix(options.output, graph.adjacency())
    elif kind == ".npy":
        sources, targets = graph.edges.T
        _save(options, {}, {"source": sources, "target": targets, "weight": graph.weights})
    else:
        _save(options, _ends(file, graph.edges), {"weight": graph.weights})
    return _size(file, graph.edges) | {"distortion": found.distortion}, found.result


def _precondition(apps: Any, matrix: Matrix, options: Namespace) -> Outcome:
    side = options.side or ("both" if matrix.shape[0] == matrix.shape[1] else "columns")
    found = apps.diagonal_preconditioner(matrix, side, **solver_options(options))
    _save(options, {"index": list(range(1, len(found.scaling) + 1))}, {"scaling": found.scaling})
    return {"side": side, "condition": found.condition, "bound": found.bound}, found.result


def _select_edges(apps: Any, poses: tuple[GraphFile, Array], options: Namespace) -> Outcome:
    file, odometry = poses
    closures, share = int((~odometry).sum()), options.budget.endswith("%")
    amount = text.to_number(options.budget.removesuffix("%"))
    if amount is None or amount < 0 or not (share or amount == int(amount)):
        expected = "a whole number or a percentage such as 20%"
        raise ValueError(f"--budget must be {expected}, not {options.budget!r}")
    budget = int(closures * amount / 100 if share else amount)
    found = apps.select_edges(_graph(file), None, budget, odometry, **solver_options(options))
    _save(options, _ends(file, file.edges), {"selected": found.selected.astype(int)})
    selected = int((found.selected & ~odometry).sum())
    counts = {"poses": len(file.labels), "closures": closures, "selected": selected}
    return counts | {"connectivity": found.connectivity, "bound": found.bound}, found.result


def _design(apps: Any, tables: designs.Tables, options: Namespace) -> Outcome:
    fields, labels, columns, result = designs.design(apps, tables, options)
    _save(options, labels, columns)
    return fields, result


def _robust_mean(apps: Any, table: Table, options: Namespace) -> Outcome:
    found = apps.robust_mean(table.values, options.contamination, **solver_options(options))
    _save(options, {"column": table.columns}, {"mean": found.mean})
    fields = {"samples": len(table.rows), "mean": found.mean.tolist(), "variance": found.variance}
    return fields, found.result


def _knockoffs(apps: Any, table: Table, options: Namespace) -> Outcome:
    found = apps.knockoffs(table.values, **solver_options(options))
    names = table.columns if isinstance(table.columns[0], str) else table.rows
    _save(options, {"feature": names}, {"s": found.s})
    return {"s": found.s.tolist(), "mean": found.mean, "bound": found.bound}, found.result


COMMANDS = {
    "maxcut": _command(_read_graph, _by_node("maxcut", "side", "cut", "bound")),
    "theta": _command(_read_graph, _theta),
    "color": _command(_read_graph, _by_node("coloring", "colors", "count", "bound")),
    "bisect": _command(_read_graph, _by_node("bisection", "side", "cut", "bound")),
    "sparsest-cut": _command(_read_graph, _by_node("sparsest_cut", "side", "sparsity", "bound")),
    "sparsify": _command(_read_graph, _sparsify),
    "precondition": _command(lambda given: read_matrix(given.file, given.encoding), _precondition),
    "select-edges": _command(
        lambda given: read_pose_graph(given.file, given.encoding), _select_edges
    ),
    "design": _command(lambda given: designs.read(given, _choices(given)), _design),
    "robust-mean": _command(_read_table, _robust_mean),
    "knockoffs": _command(_read_table, _knockoffs),
}
