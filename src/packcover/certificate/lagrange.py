"""Bounds for an objective under both kinds of constraint, where scaling cannot mend x."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array, rounding
from ..linalg.definite import Prover
from ..objective import objective_block
from ..problem import Problem
from ..program import Candidate, Program
from .bracket import Bracket
from .dual import are_valid, prove_lower, safe_prices
from .faces import Face, Faces
from .primal import Levels


def lagrangian_bound(
    problem: Problem, program: Program, faces: Faces, duals: list[Array], caution: float = 1.0
) -> tuple[float, float, float]:
    """The bound that duals prove, and the factors that make them multipliers (covering, packing).

    `program` has the constraints, and `duals` the objective's weight w after theirs. With ρ the
    least ratio of the prices, objective included, every feasible x has
    costs·x ≥ (ρ·⟨Bc, Z⟩ − ⟨Bp, Y⟩)/w, or gains·x ≤ (⟨Bp, Y⟩/ρ − ⟨Bc, Z⟩)/w.
    """
    nothing = math.inf if problem._maximise else 0.0
    if not are_valid(duals):
        return nothing, 1.0, 1.0
    if prove_lower(program, faces, duals[:-1], caution)[0] > 1:  # no x is feasible
        prices = program.prices(duals[:-1])
        ratio, unit = prices.least_ratio(), 1 / prices.covering_total
        packing = unit / ratio if 0 < ratio < math.inf else unit
        return -math.inf if problem._maximise else math.inf, unit, packing
    whole = replace(program, blocks=[*program.blocks, objective_block(problem, 0.0)])
    row = Face(np.arange(1), np.ones(1))
    prices = safe_prices(whole, replace(faces, blocks=[*faces.blocks, row]), duals, caution)
    ratio, weight = prices.least_ratio() * (1 - caution * rounding(1)), float(duals[-1][0])
    if problem._maximise and ratio == math.inf and weight > 0:  # there are no gains
        return 0.0, 0.0, 0.0
    if not (0 < ratio < math.inf and weight > 0):
        return nothing, 1.0, 1.0
    if problem._maximise:
        bound = (prices.packing_total / ratio - prices.covering_total) / weight
        return max(bound, 0.0), 1 / weight, 1 / (ratio * weight)
    return (
        max((ratio * prices.covering_total - prices.packing_total) / weight, 0.0),
        ratio / weight,
        1 / weight,
    )


def rows_hold(program: Program, x: Array) -> bool:
    """Whether the program is linear and every row holds at x, as double precision evaluates it."""
    if program.matrix_blocks:
        return False
    sides = ((b.operator.diagonal(x), b.bound.data, b.packing) for b in program.blocks)
    return all((have <= bound if packs else have >= bound).all() for have, bound, packs in sides)


def has_free_gain(problem: Problem, faces: Faces) -> bool:
    """Whether some variable gains without limit."""
    gains = problem._weights if problem._maximise else None
    return gains is not None and bool(gains[faces.free].any())


class LagrangeBracket(Bracket):
    """Its program has the constraints alone. Duals come with the objective's weight last."""

    def __init__(self, problem: Problem, prover: Prover) -> None:
        super().__init__(problem, Program(problem._blocks, problem._d, prover))
        self.allowed_violation = 0.0  # raised once it is proved that there is no room inside

    def _looseness(self, candidate: Candidate) -> float:
        return abs(1 - candidate.upper)

    def _offer_duals(self, duals: list[Array]) -> None:
        bound, covering, packing = lagrangian_bound(self._problem, self.program, self.faces, duals)
        if bound < self.bound if self._maximise else bound > self.bound:
            self.bound, self.duals = bound, self._scaled(duals, covering, packing)
            if math.isinf(bound):
                self.x, self.value, self.violation = None, bound, 0.0

    def _offer_point(self, x: Array, levels: Levels) -> None:
        if not (levels.covering > 0 and levels.packing < math.inf) or self.verdict(0.0):
            return
        violation = max(levels.packing / levels.covering - 1, 0.0)
        if violation > 0 and rows_hold(self.program, x):
            violation = 0.0
        elif violation > self.allowed_violation:
            return
        elif self._maximise and levels.packing > 0 and violation == 0:
            x = x / levels.packing
        else:  # any violation is left to the packing side
            x = x / levels.covering
        assert self._problem._weights is not None
        unbounded = has_free_gain(self._problem, self.faces)
        self._keep(
            x, math.inf if unbounded else float(self._problem._weights @ x), levels, violation
        )
