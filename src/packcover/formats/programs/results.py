"""Results in the `.npz` format, with their whole certificate."""

from __future__ import annotations

import math
from dataclasses import astuple
from typing import Any

from ...linalg.arrays import Array
from ...result import Dual, FactoredMatrix, Progress, Proof, Result, Status
from ..text import PathLike
from .archive import Archive, opened

_NUMBERS = ("value", "lower", "upper", "gap", "failure_probability", "violation", "solve_time")
# Version 1 reported mere rounding as a violation too.
SLIGHT_VIOLATION = 1e-11


def save_result(result: Result, path: PathLike, problem: str | None = None) -> None:
    """`problem` is the fingerprint that makes the file a checkpoint."""
    archive = Archive()
    archive.put("x", result.x)
    for name, duals in (("dual", result.duals), ("violation_dual", result.violation_duals or [])):
        for index, dual in enumerate(duals):
            archive.put(f"{name}{index}", dual.factor if isinstance(dual, Dual) else dual)
    for name, matrices in (("matrix", result.matrices), ("ray", result.ray)):
        for index, matrix in enumerate(matrices or []):
            is_factored = isinstance(matrix, FactoredMatrix)
            for part, array in vars(matrix).items() if is_factored else [("whole", matrix)]:
                archive.put(f"{name}{index}.{part}", array)
    header: dict[str, Any] = {name: float(getattr(result, name)) for name in _NUMBERS}
    header |= {
        "status": result.status.value,
        "proof": Proof(result.proof).value,
        "tol": float(result.tol),
        "method": result.method,
        "iterations": result.iterations,
    }
    header |= {
        "residual": float(result.residual),
        "matrices": None if result.matrices is None else len(result.matrices),
        "ray": None if result.ray is None else len(result.ray),
        "dense_duals": [not isinstance(dual, Dual) for dual in result.duals],
    }
    header |= {"duals": len(result.duals), "history": [astuple(point) for point in result.history]}
    archive.save(path, "result", header | {"problem": problem})


def load_result(path: PathLike) -> tuple[Result, str | None]:
    """The result, and its problem's fingerprint if it has one."""
    with opened(path, "result") as (header, archive):
        if header["version"] == 1:
            proof = Proof.RELAXED if header["violation"] > SLIGHT_VIOLATION else Proof.ROUNDED
            header |= {"proof": proof, "tol": math.inf}
        relaxed = sum(archive.get(f"violation_dual{k}") is not None for k in range(header["duals"]))
        result = Result(
            status=Status(header["status"]),
            x=archive.get("x"),
            duals=_duals(archive, "dual", header["duals"], header.get("dense_duals")),
            matrices=_matrices(archive, "matrix", header.get("matrices")),
            ray=_matrices(archive, "ray", header.get("ray")),
            residual=float(header.get("residual", 0.0)),
            violation_duals=_duals(archive, "violation_dual", relaxed) or None,
            proof=Proof(header["proof"]),
            tol=float(header["tol"]),
            method=str(header["method"]),
            iterations=int(header["iterations"]),
            history=[Progress(*point) for point in header["history"]],
            **{name: float(header[name]) for name in _NUMBERS},
        )
        return result, header["problem"]


def _duals(archive: Archive, name: str, count: int, is_dense: Any = None) -> list[Array | Dual]:
    """Before version 4, every array of two dimensions was a factor."""
    arrays = [archive.get(f"{name}{index}") for index in range(count)]
    is_dense = is_dense or [dual.ndim == 1 for dual in arrays]
    return [dual if dense else Dual(dual) for dual, dense in zip(arrays, is_dense, strict=True)]


def _matrices(archive: Archive, name: str, count: int | None) -> list[Any] | None:
    def one(key: str) -> Array | FactoredMatrix:
        if (factor := archive.get(f"{key}.factor")) is None:
            return archive.arrays[f"{key}.whole"]
        return FactoredMatrix(factor, archive.get(f"{key}.remainder"))

    return None if count is None else [one(f"{name}{index}") for index in range(count)]
