"""Duals as results show them, and as the blocks take them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, densified, is_sparse, rescaled, selection, squared_rows
from ..model.formulation import Formulation
from ..model.objectives import Objective
from ..model.program import Block
from ..result import Dual

# The factor of a diagonal dual is dense up to this many entries, and sparse beyond.
LARGEST_DENSE_FACTOR = 25_000_000


def public_duals(problem: Formulation, duals: list[Array]) -> list[Array | Dual]:
    """A vector for each `Linear` constraint and a `Dual` for each other, and for a criterion."""
    scenarios = () if problem.criterion is None else problem.criterion.scenarios
    pairs = zip(problem.kinds + ("",) * len(scenarios), duals, strict=False)
    return [dual if kind == "Linear" else _factored(dual) for kind, dual in pairs]


def _factored(dual: Array) -> Dual:
    if dual.ndim == 2:
        return Dual(dual if dual.size else np.zeros((len(dual), 1)))
    used = np.flatnonzero(dual) if dual.any() else np.arange(1)
    factor = rescaled(selection(len(dual), used), np.sqrt(dual))
    return Dual(factor.toarray() if len(dual) * len(used) <= LARGEST_DENSE_FACTOR else factor)


def inner_duals(problem: Formulation, duals: list[Array | Dual]) -> list[Array]:
    """The duals of the mixed program's blocks. Raises ValueError where they do not fit."""
    if problem.criterion is not None:
        sides = [(block.n, 2) for block in problem.criterion.information]
        factors = [densified(getattr(y, "factor", np.zeros(0))) for y in duals[-len(sides) :]]
        if [(len(factor), factor.ndim) for factor in factors] != sides:
            raise ValueError("the last duals must be the objective's")
        return inner_duals(replace(problem, objective=Objective()), duals[: -len(sides)]) + factors
    if len(duals) != len(problem.blocks):
        raise ValueError(f"there are {len(duals)} duals for {len(problem.blocks)} constraints")
    inner = []
    for index, (block, dual) in enumerate(zip(problem.blocks, duals, strict=True)):
        linear = problem.kinds[index] == "Linear"
        array: Any = dual if linear else getattr(dual, "factor", None)
        if np.ndim(array) != 2 - linear or np.shape(array)[0] != block.n:
            kind = "a vector" if linear else "a Dual"
            raise ValueError(f"dual {index} must be {kind} of size {block.n}")
        inner.append(_inner(block, array))
    return inner if problem.objective.weights is None else [*inner, np.ones(1)]


def _inner(block: Block, array: Array) -> Array:
    if is_sparse(array):
        factor = sp.csc_array(array)
        if np.diff(factor.indptr).max(initial=0) <= 1:
            return np.asarray((abs(factor) ** 2).sum(axis=1), float)
        array = densified(factor)
    array = np.asarray(array)
    if array.ndim == 1:
        return np.array(array.real, float)
    array = np.ascontiguousarray(array, np.result_type(array, float))
    return squared_rows(array) if block.is_linear else array
