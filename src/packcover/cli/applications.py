"""A command for each application: read the file, solve, save and report."""

from __future__ import annotations

import csv
import re
import warnings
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
from ..runtime import extras
from ..runtime.signals import deferring_termination
from .reporting import exit_code, report, require_writable, say, shown, solver_options, verdict

Outcome = tuple[dict[str, Any], Result]
File = TypeVar("File")
# Names that promise something other than a table. Any other unknown name gets CSV.
_NO_TABLES = re.compile(r"\.(mtx|mat|xls|sol|png|pdf|svg|zip|h5|pkl|graphml)")
# A design shows the candidates with wᵢ > SHOWN_WEIGHT·max(w), and those that get a run.
SHOWN_WEIGHT = 1e-3


def _command(
    read: Callable[[Namespace], File], run: Callable[[Any, File, Namespace], Outcome]
) -> Callable[[Namespace], int]:
    """SIGTERM ends `read` at once, but lets `run` stop and hand over its best result."""

    def command(options: Namespace) -> int:
        from .. import apps

        require_writable(options.output, options.file)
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


def _read_table(options: Namespace, choices: Choices | None = None, words: str = "labels") -> Table:
    table = read_table(options.file, choices or _choices(options), words)
    say(f"{options.file}: {table.summary}")
    return table


def _read_candidates(options: Namespace) -> Table:
    from ..apps.formulas import Formula

    def parse(headings: list[str]) -> tuple[set[str], set[str]]:
        with warnings.catch_warnings(action="ignore"):  # the design parses it again, and warns
            formula = Formula(options.formula, headings)
        return set(formula.named), formula.numeric

    if options.formula is None:
        return _read_table(options, words="refused")
    choices = replace(_choices(options), costs=options.costs, formula=options.formula)
    return _read_table(options, replace(choices, parse_formula=parse), "factors")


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


def _maxcut(apps: Any, file: GraphFile, options: Namespace) -> Outcome:
    graph, nodes = _graph(file).compacted()
    found, side = apps.maxcut(graph, **solver_options(options)), np.ones(len(file.labels), int)
    side[nodes] = found.side
    _save(options, {"node": file.labels}, {"side": side})
    return _size(file, file.edges) | {"cut": found.cut, "bound": found.bound}, found.result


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
        raise ValueError(
            f"--budget must be a whole number or a percentage such as 20%, not {options.budget!r}"
        )
    budget = int(closures * amount / 100 if share else amount)
    found = apps.select_edges(_graph(file), None, budget, odometry, **solver_options(options))
    _save(options, _ends(file, file.edges), {"selected": found.selected.astype(int)})
    selected = int((found.selected & ~odometry).sum())
    counts = {"poses": len(file.labels), "closures": closures, "selected": selected}
    return counts | {"connectivity": found.connectivity, "bound": found.bound}, found.result


def _candidates(table: Table, options: Namespace) -> tuple[Any, Array | None]:
    """The regressors, or under a formula the data frame of factors; and any costs."""
    values, costs, headings = table.values, None, [str(name) for name in table.columns]
    if options.costs is not None:
        # A heading comes first, and an index counts the file's columns.
        places = {str(k): at for at, k in enumerate(table.positions)}
        places |= {name: at for at, name in enumerate(table.columns) if isinstance(name, str)}
        if options.costs not in places or values.ndim != 2:
            known = ", ".join(list(places)[-len(headings) :][:20])
            raise ValueError(f"there is no column {options.costs!r} of numbers; there are {known}")
        at = places[options.costs]
        values, costs = np.delete(values, at, axis=1), values[:, at]
        del headings[at]
    if options.formula is None:
        return values, costs
    # An array's columns go by their indices, but the formula's `.` takes 1 for the intercept.
    headings = [name if f"`{name}`" in options.formula else f"column {name}" for name in headings]
    factors = dict(zip(headings, values.T, strict=True)) | table.factors
    pandas = extras.require("pandas", "formula", "--formula")
    return pandas.DataFrame(factors, range(len(values))), costs


def _design(apps: Any, table: Table, options: Namespace) -> Outcome:
    candidates, costs = _candidates(table, options)
    more = {"formula": options.formula, "caps": options.cap, "c": options.c}
    found = apps.optimal_design(
        candidates, options.criterion, costs, **more, **solver_options(options)
    )
    fields = {
        "criterion": options.criterion,
        "min_eigenvalue" if options.criterion == "E" else "value": found.value,
    }
    fields |= {"bound": found.bound, "efficiency": found.efficiency}
    if found.columns is not None:
        say(f"the model has {len(found.columns)} columns: {shown(found.columns, ', ')}")
    columns = {"weight": np.asarray(found.weights)}
    is_shown = columns["weight"] > SHOWN_WEIGHT * columns["weight"].max()
    if options.runs is not None:
        exact = found.round(options.runs)
        columns["runs"], fields["efficiency_of_runs"] = np.asarray(exact), exact.efficiency
        is_shown |= columns["runs"] > 0
    factors = table.shown or ({} if options.formula is None else candidates.to_dict("list"))
    labels = {"candidate": table.rows} | {
        f"factor {name}" if name in ("candidate", *columns) else name: cells
        for name, cells in factors.items()
    }
    _save(options, labels, columns)
    support = [
        {name: cells[k] for name, cells in labels.items()}
        | {name: values[k].item() for name, values in columns.items()}
        for k in np.flatnonzero(is_shown).tolist()
    ]
    return fields | {"support": support}, found.result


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
    "maxcut": _command(_read_graph, _maxcut),
    "sparsify": _command(_read_graph, _sparsify),
    "precondition": _command(lambda given: read_matrix(given.file, given.encoding), _precondition),
    "select-edges": _command(
        lambda given: read_pose_graph(given.file, given.encoding), _select_edges
    ),
    "design": _command(_read_candidates, _design),
    "robust-mean": _command(_read_table, _robust_mean),
    "knockoffs": _command(_read_table, _knockoffs),
}
