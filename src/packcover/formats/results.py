"""Results in the `.npz` format, with their whole certificate."""

from __future__ import annotations

from dataclasses import astuple
from typing import Any

from ..result import Dual, Progress, Result, Status
from .archive import Archive, opened
from .text import PathLike

_NUMBERS = ("value", "lower", "upper", "gap", "failure_probability", "violation", "solve_time")


def save_result(result: Result, path: PathLike, problem: str | None = None) -> None:
    """`problem` is the fingerprint that makes the file a checkpoint."""
    archive = Archive()
    archive.put("x", result.x)
    for index, dual in enumerate(result.duals):
        archive.put(f"dual{index}", dual.factor if isinstance(dual, Dual) else dual)
    header: dict[str, Any] = {name: float(getattr(result, name)) for name in _NUMBERS}
    header |= {
        "status": result.status.value,
        "method": result.method,
        "iterations": result.iterations,
    }
    header |= {"duals": len(result.duals), "history": [astuple(point) for point in result.history]}
    archive.save(path, "result", header | {"problem": problem})


def load_result(path: PathLike) -> tuple[Result, str | None]:
    """The result, and its problem's fingerprint if it has one."""
    with opened(path, "result") as (header, archive):
        duals = [
            archive.get(f"dual{index}")
            for index in range(min(header["duals"], len(archive.arrays) + 1))
        ]
        result = Result(
            status=Status(header["status"]),
            x=archive.get("x"),
            duals=[dual if dual.ndim == 1 else Dual(dual) for dual in duals],
            method=str(header["method"]),
            iterations=int(header["iterations"]),
            history=[Progress(*point) for point in header["history"]],
            **{name: float(header[name]) for name in _NUMBERS},
        )
        return result, header["problem"]
