"""Converts duals between the form in a `Result` and the form inside the solver.

A result has a vector for each `Linear` constraint, and a `Dual` with a factor V of V·Vᴴ for each
other one. Inside, any diagonal dual is a vector, and any other is the factor itself.
"""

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

# A diagonal dual's factor is dense if n·(its nonzeros) ≤ LARGEST_DENSE_FACTOR, and otherwise
# sparse.
LARGEST_DENSE_FACTOR = 25_000_000


def public_duals(problem: Formulation, duals: list[Array]) -> list[Array | Dual]:
    """A vector for each `Linear` constraint and a `Dual` for each other, and for a criterion."""
    scenarios = () if problem.criterion is None else problem.criterion.scenarios
    pairs = zip(problem.kinds + ("",) * len(scenarios), duals, strict=False)
    return [dual if kind == "Linear" else _factored(dual) for kind, dual in pairs]


def _factored(dual: Array) -> Dual:
    """A dual as a `Dual`. A diagonal one gets a column √yⱼ·eⱼ for each nonzero; zero gets one."""
    if dual.ndim == 2:
        return Dual(dual if dual.size else np.zeros((len(dual), 1)))
    used = np.flatnonzero(dual) if dual.any() else np.arange(1)
    factor = rescaled(selection(len(dual), used), np.sqrt(dual))
    return Dual(factor.toarray() if len(dual) * len(used) <= LARGEST_DENSE_FACTOR else factor)


def inner_duals(problem: Formulation, duals: list[Array | Dual]) -> list[Array]:
    """A result's duals in the solver's form, followed by the dual 1 of any linear objective.

    A criterion's factors stay last. Raises ValueError if the duals do not fit the constraints.
    """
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
    """A result's vector or factor for this block, as a vector if it is diagonal, else dense."""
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
