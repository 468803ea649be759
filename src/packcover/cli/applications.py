"""A command for each application."""

from __future__ import annotations

import csv
from argparse import Namespace
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..formats import text
from ..formats.data.containers import TABLE_SUFFIXES, write_table
from ..formats.data.edge_lists import GraphFile
from ..formats.data.graphs import read_graph
from ..formats.data.matrix_market import read_matrix, write_matrix
from ..formats.data.poses import read_pose_graph
from ..formats.data.sheets import Choices
from ..formats.data.tables import Table, read_table
from ..linalg.arrays import Array
from ..result import Result
from ..runtime import extras
from .reporting import exit_code, report, require_writable, say, solver_options, verdict

Outcome = tuple[dict[str, Any], Result]
F = TypeVar("F", GraphFile, Table)
# Names that promise something else than CSV.
_NO_TABLES = (
    ".mtx",
    ".mat",
    ".xls",
    ".sol",
    ".png",
    ".pdf",
    ".svg",
    ".zip",
    ".h5",
    ".pkl",
    ".graphml",
)


def _command(
    run: Callable[[Any, Namespace, dict[str, Any]], Outcome],
) -> Callable[[Namespace], int]:
    def command(options: Namespace) -> int:
        from .. import apps

        require_writable(options.output, options.file)
        if text.suffix(options.output or "") in _NO_TABLES and (
            run,
            text.suffix(options.output),
        ) != (_sparsify, ".mtx"):
            raise text.FormatError(
                options.output, None, f"a table's name should end in {', '.join(TABLE_SUFFIXES)}"
            )
        fields, result = run(apps, options, solver_options(options))
        fields |= {"gap": result.gap, "solve_time": result.solve_time}
        report(verdict(result) | fields, options.json)
        return exit_code(result)

    return command


def _save(options: Namespace, labels: dict[str, Any], values: dict[str, Array]) -> None:
    if options.output is not None:
        write_table(options.output, {name: list(own) for name, own in labels.items()}, values)


def _read(options: Namespace, reader: Callable[..., F], *more: str) -> F:
    columns = None if options.columns is None else next(csv.reader([options.columns]))
    file = reader(
        options.file, Choices(options.encoding, options.header, options.label, columns), *more
    )
    say(f"{options.file}: {file.summary}")
    return file


def _graph(file: GraphFile) -> Any:
    from ..apps.graphs import Graph

    return Graph(file.edges, file.weights, len(file.labels))


def _ends(file: GraphFile, edges: Array) -> dict[str, list[Any]]:
    return {
        name: [file.labels[node] for node in edges[:, k]]
        for k, name in enumerate(("source", "target"))
    }


def _size(file: GraphFile, edges: Array) -> dict[str, Any]:
    return {"nodes": len(file.labels), "edges": len(edges)}


def _maxcut(apps: Any, options: Namespace, solver: dict[str, Any]) -> Outcome:
    file = _read(options, read_graph)
    found = apps.maxcut(_graph(file), **solver)
    _save(options, {"node": file.labels}, {"side": found.side.astype(int)})
    return _size(file, file.edges) | {"cut": found.cut, "bound": found.bound}, found.result


def _sparsify(apps: Any, options: Namespace, solver: dict[str, Any]) -> Outcome:
    file = _read(options, read_graph)
    found = apps.sparsify(_graph(file), options.edges, **solver)
    graph, kind = found.graph, text.suffix(options.output or "")
    if kind == ".mtx":
        write_matrix(options.output, graph.adjacency())
    elif kind == ".npy":
        sources, targets = graph.edges.T
        _save(options, {}, {"source": sources, "target": targets, "weight": graph.weights})
    else:
        _save(options, _ends(file, graph.edges), {"weight": graph.weights})
    return _size(file, graph.edges) | {"distortion": found.distortion}, found.result


def _precondition(apps: Any, options: Namespace, solver: dict[str, Any]) -> Outcome:
    matrix = read_matrix(options.file, options.encoding)
    side = options.side or ("both" if matrix.shape[0] == matrix.shape[1] else "columns")
    found = apps.diagonal_preconditioner(matrix, side, **solver)
    _save(options, {"index": list(range(1, len(found.scaling) + 1))}, {"scaling": found.scaling})
    return {"side": side, "condition": found.condition, "bound": found.bound}, found.result


def _select_edges(apps: Any, options: Namespace, solver: dict[str, Any]) -> Outcome:
    file, odometry = read_pose_graph(options.file, options.encoding)
    closures, share = int((~odometry).sum()), options.budget.endswith("%")
    amount = text.to_number(options.budget.removesuffix("%"))
    if amount is None or amount < 0 or not (share or amount == int(amount)):
        raise ValueError(
            f"--budget must be a whole number or a percentage such as 20%, not {options.budget!r}"
        )
    budget = int(closures * amount / 100 if share else amount)
    found = apps.select_edges(_graph(file), None, budget, odometry, **solver)
    _save(options, _ends(file, file.edges), {"selected": found.selected.astype(int)})
    selected = int((found.selected & ~odometry).sum())
    counts = {"poses": len(file.labels), "closures": closures, "selected": selected}
    return counts | {"connectivity": found.connectivity, "bound": found.bound}, found.result


def _design(apps: Any, options: Namespace, solver: dict[str, Any]) -> Outcome:
    table = _read(options, read_table, "refused" if options.formula is None else "factors")
    candidates, costs, headings = table.values, None, [str(name) for name in table.columns]
    if options.costs is not None:
        if options.costs not in headings or candidates.ndim != 2:
            raise ValueError(
                f"there is no column {options.costs!r}; there are {', '.join(headings[:20])}"
            )
        at = headings.index(options.costs)
        candidates, costs = np.delete(candidates, at, axis=1), candidates[:, at]
        del headings[at]
    factors: dict[str, Any] = {}
    if options.formula is not None:
        factors = dict(zip(headings, candidates.T.tolist(), strict=True)) | table.factors
        candidates = extras.require("pandas", "formula", "--formula").DataFrame(factors)
    more = {"formula": options.formula, "caps": options.cap, "c": options.c}
    found = apps.optimal_design(candidates, options.criterion, costs, **more, **solver)
    fields = {
        "criterion": options.criterion,
        "min_eigenvalue" if options.criterion == "E" else "value": found.value,
    }
    fields |= {"bound": found.bound, "efficiency": found.efficiency}
    columns = {"weight": np.asarray(found.weights)}
    is_shown = columns["weight"] > 1e-3 * columns["weight"].max()
    if options.runs is not None:
        exact = found.round(options.runs)
        columns["runs"], fields["efficiency_of_runs"] = np.asarray(exact), exact.efficiency
        is_shown |= columns["runs"] > 0
    labels = {"candidate": table.rows} | {
        f"factor {name}" if name in ("candidate", *columns) else name: own
        for name, own in factors.items()
    }
    _save(options, labels, columns)
    support = [
        {name: own[k] for name, own in labels.items()}
        | {name: own[k].item() for name, own in columns.items()}
        for k in np.flatnonzero(is_shown).tolist()
    ]
    return fields | {"support": support}, found.result


def _robust_mean(apps: Any, options: Namespace, solver: dict[str, Any]) -> Outcome:
    table = _read(options, read_table)
    found = apps.robust_mean(table.values, options.contamination, **solver)
    _save(options, {"column": table.columns}, {"mean": found.mean})
    fields = {"samples": len(table.rows), "mean": found.mean.tolist(), "variance": found.variance}
    return fields, found.result


def _knockoffs(apps: Any, options: Namespace, solver: dict[str, Any]) -> Outcome:
    table = _read(options, read_table)
    found = apps.knockoffs(table.values, **solver)
    names = table.columns if isinstance(table.columns[0], str) else table.rows
    _save(options, {"feature": names}, {"s": found.s})
    return {"s": found.s.tolist(), "mean": found.mean, "bound": found.bound}, found.result


COMMANDS = {
    "maxcut": _command(_maxcut),
    "sparsify": _command(_sparsify),
    "precondition": _command(_precondition),
    "select-edges": _command(_select_edges),
    "design": _command(_design),
    "robust-mean": _command(_robust_mean),
    "knockoffs": _command(_knockoffs),
}
