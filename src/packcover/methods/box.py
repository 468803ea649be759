"""Upper bounds ("caps") on single variables, which methods keep by projection.

A packing row a·xᵢ ≤ μ with one entry is the bound xᵢ ≤ μ·capᵢ, with capᵢ = 1/a. The prices of a
variable are pᵢ = ⟨Pᵢ, Y⟩ and cᵢ = ⟨Cᵢ, Z⟩, for the packing duals Y and the covering duals Z.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array
from ..linalg.hermitian import Hermitian
from ..model.program import Block, Prices, Program

# The most steps in `project`. Newton's method needs about six, and the rest allow for bisection.
PROJECTION_STEPS = 80


class Box:
    """Splits a program into upper bounds on x and all its other constraints.

    `cap` has the tightest bound on each variable (infinite where there is none), or is None if no
    variable has one. `program` is the source without its packing rows of one entry.
    """

    def __init__(self, source: Program) -> None:
        """Find the bounds. That of xᵢ is the row `_row[i]` of the block `_owner[i]`."""
        self._source = source
        cap = np.full(source.d, math.inf)
        self._owner, self._row = np.full(source.d, -1), np.zeros(source.d, int)
        self._others: dict[int, Array] = {}  # the rows left in each block that lost some
        blocks = []
        for index, block in enumerate(source.blocks):
            is_objective = source.is_constrained and block is source.blocks[-1]
            if is_objective or not (block.packing and block.is_linear):
                blocks.append(block)
                continue
            csr = block.table
            lengths = np.diff(csr.indptr)
            rows = np.flatnonzero(lengths == 1)
            rows = rows[np.argsort(csr.data[csr.indptr[rows]], kind="stable")]  # the tightest last
            variables, limits = csr.indices[csr.indptr[rows]], 1 / csr.data[csr.indptr[rows]]
            tighter = limits < cap[variables]
            cap[variables[tighter]] = limits[tighter]
            self._owner[variables[tighter]], self._row[variables[tighter]] = index, rows[tighter]
            self._others[index] = others = np.flatnonzero(lengths > 1)
            if len(others):
                terms = block.operator.restricted(others)
                blocks.append(Block(terms, Hermitian(np.ones(len(others))), True))
        self.cap = cap if np.isfinite(cap).any() else None
        self.program = replace(source, blocks=blocks)

    def reduce(self, duals: list[Array]) -> list[Array]:
        """Return the duals of `program`, given the source's, by dropping those of the bounds."""
        kept = (
            (dual[self._others[k]] if k in self._others else dual) for k, dual in enumerate(duals)
        )
        return [dual for dual in kept if len(dual)]

    def lift(self, duals: list[Array], multipliers: Array | None) -> list[Array]:
        """Return the source's duals, given those of `program` and the multipliers of x ≤ cap.

        The row xᵢ/capᵢ ≤ μ gets the dual multipliersᵢ·capᵢ, and a looser row on xᵢ gets zero.
        """
        rest, lifted = iter(duals), []
        for index, block in enumerate(self._source.blocks):
            if index not in self._others:
                lifted.append(next(rest))
                continue
            dual = np.zeros(block.n)
            if len(self._others[index]):
                dual[self._others[index]] = next(rest)
            if multipliers is not None and self.cap is not None:
                is_here = self._owner == index
                dual[self._row[is_here]] = multipliers[is_here] * self.cap[is_here]
            lifted.append(dual)
        return lifted


def best_multipliers(prices: Prices, cap: Array | None) -> tuple[float, float, Array | None]:
    """Choose the multipliers of x ≤ cap that give the best lower bound on μ from these prices.

    If the packing duals are scaled by t, dual feasibility needs the multipliers
    uᵢ = max(cᵢ − t·pᵢ, 0), and t ≥ cᵢ/pᵢ wherever there is no cap. The bound is then
    ⟨Bc, Z⟩/(t·⟨Bp, Y⟩ + cap·u). Its denominator is convex and piecewise linear in t, and is
    minimised by sorting the ratios cᵢ/pᵢ, as in a fractional knapsack problem.

    Returns the bound, t and u. Without caps that is the plain bound, 1 and None.
    """
    if cap is None:
        return prices.lower(), 1.0, None
    p, c = prices.packing, prices.covering
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratios = np.where(c > 0, c / p, 0.0)
    capped = np.isfinite(cap)
    weight = float(ratios[~capped].max(initial=0))
    if weight == math.inf:
        return 0.0, 1.0, None
    contenders = np.flatnonzero((ratios > weight) & (ratios < math.inf))
    order = contenders[np.argsort(-ratios[contenders])]
    filled = int(np.searchsorted(np.cumsum(cap[order] * p[order]), prices.packing_total))
    if filled < len(order):
        weight = float(ratios[order[filled]])
    multipliers = np.where(capped, np.maximum(c - weight * p, 0), 0)
    total = weight * prices.packing_total + float(cap[capped] @ multipliers[capped])
    return (max(prices.covering_total, 0) / total if total > 0 else 0.0), weight, multipliers


def project(target: Array, metric: Array, cap: Array, budget: Array) -> tuple[Array, float]:
    """Project `target` onto {x : 0 ≤ x ≤ cap, budget·x = 1}, in the norm Σ xᵢ²/metricᵢ.

    Returns x = clip(target − ν·metric·budget, 0, cap) and the multiplier ν. Since budget·x falls
    piecewise linearly with ν, ν is found by Newton's method, safeguarded by bisection. If the caps
    do not allow budget·x = 1, x ends at the caps.
    """
    push = metric * budget
    slopes, low, high, multiplier = push * budget, -math.inf, math.inf, 0.0
    for _ in range(PROJECTION_STEPS):
        x = np.minimum(np.maximum(target - multiplier * push, 0), cap)
        excess = float(budget @ x) - 1
        if abs(excess) <= 1e-13 or (excess < 0 and (x == cap)[slopes > 0].all()):
            break
        low, high = (multiplier, high) if excess > 0 else (low, multiplier)
        slope = float(slopes @ ((x > 0) & (x < cap)))
        if slope > 0 and low < multiplier + excess / slope < high:
            multiplier += excess / slope
        elif high - low < math.inf:
            multiplier = (low + high) / 2
        else:
            multiplier += math.copysign(3 * abs(multiplier), excess) + excess / float(slopes.sum())
    return x, multiplier
