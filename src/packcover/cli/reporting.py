"""What the commands print, and the codes that they exit with."""

from __future__ import annotations

import json
import math
import os
import sys
from argparse import Namespace
from typing import Any

from ..formats import text
from ..formats.data.containers import library
from ..formats.text import FormatError
from ..result import Result, Status

PROOF_FAILS, BAD_INPUT, INFEASIBLE, STOPPED, INTERRUPTED, TERMINATED = 1, 2, 3, 5, 130, 143
_CODES = {
    Status.OPTIMAL: 0,
    Status.INFEASIBLE: INFEASIBLE,
    Status.UNBOUNDED: 4,
    Status.INTERRUPTED: INTERRUPTED,
}
_SCALARS = (
    "value",
    "lower",
    "upper",
    "gap",
    "tol",
    "failure_probability",
    "violation",
    "method",
    "iterations",
    "solve_time",
)
# Longer lists are shown in part; `--json` and `--output` have them whole.
MOST_SHOWN = 20


def say(message: str) -> None:
    if sys.stderr is not None:
        print("packcover:", " ".join(message.splitlines()), file=sys.stderr)


def exit_code(result: Result) -> int:
    return _CODES.get(result.status, STOPPED)


def verdict(result: Result) -> dict[str, Any]:
    return {"status": result.status.value, "proof": result.proof.value}


def scalars(result: Result) -> dict[str, Any]:
    return verdict(result) | {name: getattr(result, name) for name in _SCALARS}


def solver_options(options: Namespace) -> dict[str, Any]:
    given = {
        name: getattr(options, name)
        for name in ("tol", "time_limit", "max_iter", "method", "seed", "threads", "proof")
    }
    verbose = (
        bool(sys.stderr and sys.stderr.isatty()) if options.verbose is None else options.verbose
    )
    chosen = {name: value for name, value in given.items() if value is not None}
    return chosen | {"verbose": verbose}


def require_writable(path: str | None, *inputs: str | None) -> None:
    """Before the work, so that none is lost to a mistyped path."""
    if path is None:
        return
    library(path)
    folder = os.path.dirname(os.path.abspath(path))
    if os.path.isdir(path):
        raise FormatError(path, None, "is a folder")
    text.require_folder(path)
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise FormatError(path, None, "cannot be written: permission denied")
    if any(
        other is not None and os.path.realpath(other) == os.path.realpath(path) for other in inputs
    ):
        raise FormatError(
            path, None, "is also another of this command's files, and would be overwritten"
        )


def report(fields: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(_finite(fields)))
        return
    width = max(map(len, fields))
    for name, value in fields.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            print(name)
            for entry in value[:MOST_SHOWN]:
                print("  " + ", ".join(f"{key} {_shown(item)}" for key, item in entry.items()))
            if len(value) > MOST_SHOWN:
                print(
                    f"  ... and {len(value) - MOST_SHOWN} more; --json and --output have them all"
                )
        else:
            print(f"{name:<{width}}  {_shown(value)}")


def _finite(value: Any) -> Any:
    """JSON has no infinity, so it is null."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(_shown, value[:MOST_SHOWN])) + " ..." * (len(value) > MOST_SHOWN)
    return f"{value:.10g}" if isinstance(value, float) else str(value)
