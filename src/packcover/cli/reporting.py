"""What the commands print, and the codes that they exit with."""

from __future__ import annotations

import json
import math
import os
import re
import sys
from argparse import Namespace
from typing import Any

from ..formats import text
from ..formats.data.containers import library
from ..formats.text import FormatError
from ..result import Result, Status
from ..runtime.signals import terminated

PROOF_FAILS, BAD_INPUT, INFEASIBLE, STOPPED, INTERRUPTED, TERMINATED = 1, 2, 3, 5, 130, 143
_CODES = {
    Status.OPTIMAL: 0,
    Status.INFEASIBLE: INFEASIBLE,
    Status.UNBOUNDED: 4,
    Status.INTERRUPTED: INTERRUPTED,
}
# What `solve` reports of a result: its bounds, what they rest on, and the work that they took.
_BOUNDS = ("value", "lower", "upper", "gap", "tol", "failure_probability", "violation", "residual")
_SCALARS = (*_BOUNDS, "method", "iterations", "solve_time")
# Longer lists are shown in part; `--json` and `--output` have them whole.
MOST_SHOWN = 20
# The C0 and C1 controls, and Unicode's line separators and changes of direction.
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def say(message: str) -> None:
    """Print one line on standard error."""
    if sys.stderr is not None:
        print("packcover:", _printable(" ".join(message.splitlines())), file=sys.stderr)


def exit_code(result: Result) -> int:
    """Call this while SIGTERM is still deferred, since that tells it from Ctrl-C."""
    if result.status == Status.INTERRUPTED and terminated.is_set():
        return TERMINATED
    return _CODES.get(result.status, STOPPED)


def verdict(result: Result) -> dict[str, Any]:
    return {"status": result.status.value, "proof": result.proof.value}


def scalars(result: Result) -> dict[str, Any]:
    return verdict(result) | {name: getattr(result, name) for name in _SCALARS}


def solver_options(options: Namespace) -> dict[str, Any]:
    """The keyword arguments of `solve` that the command line gives."""
    names = ("tol", "time_limit", "max_iter", "method", "seed", "threads", "proof", "verbose")
    given = {name: value for name in names if (value := getattr(options, name)) is not None}
    return {"verbose": bool(sys.stderr and sys.stderr.isatty())} | given


def require_writable(path: str | None, *inputs: str | None) -> None:
    """Check an output's path before the work is done, so that none is lost to a typing error."""
    if path is None:
        return
    library(path)
    folder = os.path.dirname(os.path.abspath(path))
    if os.path.isdir(path):
        raise FormatError(path, None, "is a folder")
    text.require_folder(path)
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise FormatError(path, None, "cannot be written: permission denied")
    if os.path.realpath(path) in (os.path.realpath(other) for other in inputs if other is not None):
        cause = "is also another of this command's files, and would be overwritten"
        raise FormatError(path, None, cause)


def report(fields: dict[str, Any], as_json: bool) -> None:
    """Print the fields on standard output: aligned, or as one JSON object."""
    if as_json:
        print(json.dumps(_finite(fields)))
        return
    width = max(map(len, fields))
    for name, value in fields.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            print(name)
            for entry in value[:MOST_SHOWN]:
                print("  " + ", ".join(f"{shown(k)} {shown(item)}" for k, item in entry.items()))
            if (more := len(value) - MOST_SHOWN) > 0:
                print(f"  ... and {more} more; --json and --output have them all")
        else:
            print(f"{name:<{width}}  {shown(value)}")


def _finite(value: Any) -> Any:
    """JSON has no infinity, so it is null."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def shown(value: Any, separator: str = " ") -> str:
    """A value as it is printed: ten digits of a number, and the start of a long list."""
    if isinstance(value, list):
        return separator.join(map(shown, value[:MOST_SHOWN])) + " ..." * (len(value) > MOST_SHOWN)
    return f"{value:.10g}" if isinstance(value, float) else _printable(str(value))


def _printable(words: str) -> str:
    """With control characters spelled out, as in \\x1b, so that no file can drive the terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], words)
