"""The command `design`: weights, plans of whole runs under rules, and the score of a plan."""

from __future__ import annotations

import warnings
from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..formats.data.sheets import Choices, Table
from ..formats.data.tables import read_table
from ..formats.text import FormatError
from ..linalg.arrays import Array
from ..result import Result
from ..runtime import extras
from .reporting import say, shown, solver_options

# A design shows the candidates with wᵢ > SHOWN_WEIGHT·max(w), and those that get a run.
SHOWN_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class Tables:
    """The candidates as they were read, and the runs of `--existing` and `--score`, if given."""

    candidates: Table
    existing: Any
    scored: Any


def read(options: Namespace, choices: Choices) -> Tables:
    from ..apps.formulas import Formula

    def parse(headings: list[str]) -> tuple[set[str], set[str]]:
        """The candidates' headings settle what `.` stands for, also in the tables of runs."""
        with warnings.catch_warnings(action="ignore"):  # the design parses it again, and warns
            parsed.append(parsed[0] if parsed else Formula(options.formula, headings))
        return set(parsed[0].named), parsed[0].numeric

    parsed: list[Formula] = []
    if options.formula is None:
        table = _table(options.file, replace(choices, label=choices.label or options.groups))
        headings = table.columns if isinstance(table.columns[0], str) else None
        choices = Choices(choices.encoding, choices.header, columns=headings)
    else:
        choices = replace(choices, formula=options.formula, parse_formula=parse)
        table = _table(options.file, replace(choices, costs=options.costs))
        words = [name for name, cells in table.factors.items() if isinstance(cells[0], str)]
        choices = replace(choices, label=None, columns=None, categorical=words)
    paths = options.existing, options.score
    return Tables(table, *(path and _runs(path, choices, table, options) for path in paths))


def _table(path: str, choices: Choices) -> Table:
    table = read_table(path, choices, "refused" if choices.formula is None else "factors")
    say(f"{path}: {table.summary}")
    return table


def _runs(path: str, choices: Choices, candidates: Table, options: Namespace) -> Any:
    """A row for each run. A column called runs, as in this command's output, repeats its row."""
    table = _table(path, choices)
    runs = _candidates(table, options.formula, None)[0]
    if "runs" in table.columns and "runs" not in candidates.columns:
        raise FormatError(path, None, "needs a row of regressors for each run, or a --formula")
    if "runs" not in table.shown or "runs" in candidates.shown:
        return runs
    if not all(isinstance(count, int) and count >= 0 for count in table.shown["runs"]):
        raise FormatError(path, None, "the column runs must hold whole numbers")
    return runs.iloc[np.repeat(np.arange(len(runs)), table.shown["runs"])]


def _candidates(table: Table, formula: str | None, priced: str | None) -> tuple[Any, Array | None]:
    """The regressors, or under a formula the data frame of factors; and the column `priced`."""
    values, costs, headings = table.values, None, [str(name) for name in table.columns]
    if priced is not None:
        # A heading comes first, and an index counts the file's columns.
        places = {str(k): at for at, k in enumerate(table.positions)}
        places |= {name: at for at, name in enumerate(table.columns) if isinstance(name, str)}
        if priced not in places or values.ndim != 2:
            known = ", ".join(list(places)[-len(headings) :][:20])
            raise ValueError(f"there is no column {priced!r} of numbers; there are {known}")
        at = places[priced]
        values, costs = np.delete(values, at, axis=1), values[:, at]
        del headings[at]
    if formula is None:
        return values, costs
    # An array's columns go by their indices, but the formula's `.` takes 1 for the intercept.
    headings = [name if f"`{name}`" in formula else f"column {name}" for name in headings]
    factors = dict(zip(headings, values.T, strict=True)) | table.factors
    pandas = extras.require("pandas", "formula", "--formula")
    return pandas.DataFrame(factors, range(len(values))), costs


def design(
    apps: Any, tables: Tables, options: Namespace
) -> tuple[dict[str, Any], dict[str, Any], dict[str, Array], Result]:
    """The fields to report, the output's columns of labels and of numbers, and the solve."""
    table, runs, rules = tables.candidates, options.runs, _rules(tables, options)
    candidates, costs = _candidates(table, options.formula, options.costs)
    given = {"formula": options.formula, "c": options.c, **rules, **solver_options(options)}
    if (rules or tables.scored is not None) and (costs is not None or options.cap is not None):
        raise ValueError(
            "--costs and --cap go with none of --existing, --no-repeats, --groups and --score"
        )
    runs = len(tables.scored) if runs is None and tables.scored is not None else runs
    if rules and runs is None:
        raise ValueError("--existing, --no-repeats and --groups need --runs")
    if rules:
        found = plan = apps.exact_design(
            candidates, runs, options.criterion, effort=options.effort, **given
        )
    else:
        found = apps.optimal_design(candidates, options.criterion, costs, caps=options.cap, **given)
        left = options.time_limit and max(options.time_limit - found.result.solve_time, 0)
        plan = None if runs is None else found.round(runs, effort=options.effort, time_limit=left)
    if found.columns is not None:
        say(f"the model has {len(found.columns)} columns: {shown(found.columns, ', ')}")
    name = "min_eigenvalue" if options.criterion == "E" else "value"
    fields = {"criterion": options.criterion, name: found.value}
    fields |= {"bound": found.bound, "efficiency": found.efficiency}
    columns = {} if rules else {"weight": np.asarray(found.weights)}
    is_shown = False if rules else columns["weight"] > SHOWN_WEIGHT * columns["weight"].max()
    if plan is not None:
        columns["runs"], fields["efficiency_of_runs"] = np.asarray(plan), plan.efficiency
        is_shown |= columns["runs"] > 0
    if tables.scored is not None:
        scores = apps.design_efficiency(tables.scored, candidates, **given)
        fields |= {f"score_{criterion}": score for criterion, score in scores.items()}
    factors = table.shown or ({} if options.formula is None else candidates.to_dict("list"))
    labels = {"candidate": table.rows} | {
        f"factor {name}" if name in ("candidate", *columns) else name: cells
        for name, cells in factors.items()
    }
    support = [
        {name: cells[k] for name, cells in labels.items()}
        | {name: values[k].item() for name, values in columns.items()}
        for k in np.flatnonzero(is_shown).tolist()
    ]
    return fields | {"support": support}, labels, columns, found.result


def _rules(tables: Tables, options: Namespace) -> dict[str, Any]:
    """The arguments of `exact_design` that the command line gives. Groups go by their text."""
    table, name, labels = tables.candidates, options.groups, None
    if name is not None:
        is_label = name == options.label or not (options.formula or options.label)
        if not (is_label or name in table.shown):
            known = ", ".join(table.shown) or "none beside --label, without a --formula"
            raise ValueError(f"there is no column {name!r} of groups; there are {known}")
        labels = list(map(str, table.rows if is_label else table.shown[name]))
    rules = {"existing": tables.existing, "repeats": options.repeats, "groups": labels}
    return {k: rule for k, rule in (rules | {"sizes": options.sizes}).items() if rule is not None}
