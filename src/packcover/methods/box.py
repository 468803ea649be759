"""Packing rows on a single variable, taken out as caps: x ≤ μ·cap."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array
from ..linalg.hermitian import Hermitian
from ..model.program import Block, Prices, Program

# Newton needs about six; the rest are for bisection.
PROJECTION_STEPS = 80


class Box:
    """`program` is the source without those rows; `cap` is None if there were none."""

    def __init__(self, source: Program) -> None:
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
        """The source's duals without those of the caps."""
        own = (
            (dual[self._others[k]] if k in self._others else dual) for k, dual in enumerate(duals)
        )
        return [dual for dual in own if len(dual)]

    def lift(self, duals: list[Array], multipliers: Array | None) -> list[Array]:
        """The source's duals, from the other blocks' and from the caps' prices."""
        rest, lifted = iter(duals), []
        for index, block in enumerate(self._source.blocks):
            if index not in self._others:
                lifted.append(next(rest))
                continue
            dual = np.zeros(block.n)
            if len(self._others[index]):
                dual[self._others[index]] = next(rest)
            if multipliers is not None and self.cap is not None:
                own = self._owner == index
                dual[self._row[own]] = multipliers[own] * self.cap[own]
            lifted.append(dual)
        return lifted


def best_multipliers(prices: Prices, cap: Array | None) -> tuple[float, float, Array | None]:
    """The best lower bound from these prices, the packing duals' weight, and the caps' prices.

    With the packing duals weighted by t, a cap must pay (cᵢ − t·pᵢ)₊. The bound's denominator,
    t·⟨Bp, Y⟩ + Σ capᵢ·(cᵢ − t·pᵢ)₊, is convex in t and least where a knapsack fills.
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
    """clip(target − ν·metric·budget, 0, cap), with the ν at which it spends a budget of 1.

    The spending falls with ν, piecewise linearly: Newton's method, kept inside a bracket.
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
