"""Results in the `.npz` format, with their whole certificate."""

from __future__ import annotations

import math
from dataclasses import astuple
from typing import Any

from ...linalg.arrays import Array
from ...result import Dual, FactoredMatrix, Progress, Proof, Result, Status
from ..text import PathLike
from .archive import Arrays, opened, save

_NUMBERS = ("value", "lower", "upper", "gap", "failure_probability", "violation", "solve_time")
# The fields of a result that the header holds, and their types.
_SCALARS: dict[str, Any] = dict.fromkeys((*_NUMBERS, "tol", "residual"), float)
_SCALARS |= {"status": Status, "proof": Proof, "method": str, "iterations": int}
# Version 1 reported mere rounding as a violation too.
SLIGHT_VIOLATION = 1e-11


def save_result(result: Result, path: PathLike, problem: str | None = None) -> None:
    """`problem` is the fingerprint that makes the file a checkpoint."""
    header = {name: kind(getattr(result, name)) for name, kind in _SCALARS.items()}
    arrays: Arrays = {"x": result.x}
    for name, duals in (("dual", result.duals), ("violation_dual", result.violation_duals or [])):
        for index, dual in enumerate(duals):
            arrays[f"{name}{index}"] = dual.factor if isinstance(dual, Dual) else dual
    for field, name in (("matrices", "matrix"), ("ray", "ray")):
        header[field] = None if (matrices := getattr(result, field)) is None else len(matrices)
        for index, matrix in enumerate(matrices or []):
            parts = vars(matrix) if isinstance(matrix, FactoredMatrix) else {"whole": matrix}
            arrays |= {f"{name}{index}.{part}": array for part, array in parts.items()}
    header["dense_duals"] = [not isinstance(dual, Dual) for dual in result.duals]
    header |= {"duals": len(result.duals), "history": [astuple(point) for point in result.history]}
    save(path, "result", header | {"problem": problem}, arrays)


def load_result(path: PathLike) -> tuple[Result, str | None]:
    """The result, and its problem's fingerprint if it has one."""
    with opened(path, "result") as (header, arrays):
        if header["version"] == 1:
            proof = Proof.RELAXED if header["violation"] > SLIGHT_VIOLATION else Proof.ROUNDED
            header |= {"proof": proof, "tol": math.inf}
        header.setdefault("residual", 0.0)  # which version 4 added
        relaxed = sum(f"violation_dual{k}" in arrays for k in range(header["duals"]))
        result = Result(
            x=arrays.get("x"),
            duals=_duals(arrays, "dual", header["duals"], header.get("dense_duals")),
            violation_duals=_duals(arrays, "violation_dual", relaxed) or None,
            matrices=_matrices(arrays, "matrix", header.get("matrices")),
            ray=_matrices(arrays, "ray", header.get("ray")),
            history=[Progress(*point) for point in header["history"]],
            **{name: kind(header[name]) for name, kind in _SCALARS.items()},
        )
        return result, header["problem"]


def _duals(arrays: Arrays, name: str, count: int, is_dense: Any = None) -> list[Array | Dual]:
    """Before version 4, every array of two dimensions was a factor."""
    duals = [arrays[f"{name}{index}"] for index in range(count)]
    is_dense = is_dense or [dual.ndim == 1 for dual in duals]
    return [dual if dense else Dual(dual) for dual, dense in zip(duals, is_dense, strict=True)]


def _matrices(arrays: Arrays, name: str, count: int | None) -> list[Any] | None:
    def one(key: str) -> Any:
        if (factor := arrays.get(f"{key}.factor")) is None:
            return arrays[f"{key}.whole"]
        return FactoredMatrix(factor, arrays[f"{key}.remainder"])

    return None if count is None else [one(f"{name}{index}") for index in range(count)]
