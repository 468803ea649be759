"""Bounds for an objective under both kinds of constraint, where scaling cannot mend x."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..linalg.arrays import Array
from ..linalg.definite import Prover
from ..linalg.hermitian import Hermitian
from ..linalg.rounding import down, up
from ..model.formulation import Formulation
from ..model.program import Block, Candidate, Prices, Program
from ..result import NO_ROOM, Proof, weakest
from .bracket import Bracket, Primal, ProvedDuals
from .dual import lower_bound, safe_prices
from .faces import Face, find_faces
from .primal import Point

# Rows that x meets to this share may be met with equality, which is then checked exactly.
TIGHT = 1e-9
# A point on the boundary is also tried with each entry rounded to SNAP_BITS significant bits.
SNAP_BITS = 20


class ConstrainedBracket(Bracket):
    """What any objective needs under both kinds of constraint: feasible points, and refutations."""

    def __init__(self, problem: Formulation, prover: Prover, tol: float) -> None:
        super().__init__(problem, Program(problem.blocks, problem.d, prover), tol)
        self.allowed_violation = 0.0  # raised once it is proved that there is no room inside
        self._gains_from_x = self.maximise or problem.criterion is not None

    @np.errstate(all="ignore")
    def offer_no_room(self, duals: list[Array]) -> None:
        """Keep duals of the constraints alone if they prove that μ is about 1, or more."""
        if self.no_room is None:
            found = safe_prices(self.program, self.faces, duals, lower_bound, NO_ROOM / 100, False)
            self.no_room = duals if lower_bound(found.prices) >= 1 - NO_ROOM else None

    def prove_infeasible(self, duals: list[Array], is_ray: bool) -> tuple[ProvedDuals, bool] | None:
        """As `prove_duals`, if ρ·⟨Bc, Z⟩ > ⟨Bp, Y⟩ for the least ratio ρ of the prices."""
        pairs = zip(self.program.blocks, duals, strict=True)
        sides = {block.packing for block, dual in pairs if dual.any()}
        if len(sides) < 2 - is_ray:
            return None
        found = safe_prices(self.program, self.faces, duals, _excess, 0.5, is_ray)
        if not (lower := lower_bound(found.prices)) > 1:
            return None
        ratio, unit = found.prices.safe_ratio, 1 / found.prices.covering_total
        of_packing = unit / ratio if 0 < ratio < math.inf else unit
        scaled = self.scaled_duals(duals, unit, of_packing, lower == math.inf)
        return ProvedDuals(scaled, self.no_point.value, found.proof), found.is_delicate

    @np.errstate(all="ignore")
    def offer_on_boundary(self, x: Array) -> None:
        """Keep x if it is better and meets the constraints, if only for data within rounding.

        No scaling makes room for rounding errors on a face with no interior. So x is first tried
        with its entries rounded to SNAP_BITS bits, which recovers a vertex of simple data exactly.
        """
        mantissas, exponents = np.frexp(x)
        snapped = np.ldexp(np.round(np.ldexp(mantissas, SNAP_BITS)), exponents - SNAP_BITS)
        for tried in map(self._problem.as_restated, (snapped * (x > TIGHT * x.max()), x)):
            value = self.value_of(tried, math.nan)
            if self._objective.is_better(value, self.primal.value):
                point = Point(self.program, self.faces, tried, self.spare)
                if proof := point.proof_to_rounding(1.0, 1.0):
                    self.keep_point(Primal(tried, value, proof, 0.0, point.failure_probability))

    def offer_point(self, point: Point, packing: float, covering: float) -> None:
        if self.verdict(0.0):
            return
        ratio = up(packing / covering) if packing and covering < math.inf else 0.0
        violation = max(ratio - 1, 0.0)
        if (
            covering == math.inf and not self._gains_from_x and point.x.any()
        ):  # nothing is asked for
            self.offer(Candidate("", np.zeros(self.program.d)))
        elif violation == 0:
            unit = packing if self._gains_from_x and packing > 0 else covering
            unit = unit if unit < math.inf else 1.0
            self.offer_scaled(point, unit, (unit, unit))
        else:
            if packing <= 1 + TIGHT and covering >= 1 - TIGHT:
                self.offer_scaled(point, 1.0, (1.0, 1.0))
            is_exact = self.primal.x is not None and np.array_equal(self.primal.x, point.x)
            if violation <= self.allowed_violation and not is_exact:  # left to the packing side
                self.offer_scaled(point, covering, (packing, covering), violation=violation)


class LagrangeBracket(ConstrainedBracket):
    """Its program has the constraints alone. Duals come with the objective's weight w last.

    With ρ the least ratio of the prices, objective included, every feasible x has
    costs·x ≥ (ρ·⟨Bc, Z⟩ − ⟨Bp, Y⟩)/w, or gains·x ≤ (⟨Bp, Y⟩/ρ − ⟨Bc, Z⟩)/w.
    """

    def __init__(self, problem: Formulation, prover: Prover, tol: float) -> None:
        super().__init__(problem, prover, tol)
        blocks = [*problem.blocks, *problem.objective.blocks(0.0)]
        self.whole = replace(self.program, blocks=blocks)
        self.direct = replace(problem.program(prover), is_constrained=True)  # as methods take it
        assert problem.objective.weights is not None
        row, self._weights = (
            Face(np.arange(1), np.ones(1), support=np.arange(1)),
            problem.objective.weights,
        )
        sizes = self.faces.sizes + (0.0 if self.maximise else self._weights)
        self.whole_faces = replace(self.faces, blocks=[*self.faces.blocks, row], sizes=sizes)

    def looseness(self, candidate: Candidate) -> float:
        return abs(1 - candidate.upper)

    def prove_duals(self, duals: list[Array], claim: float) -> tuple[ProvedDuals, bool]:
        weight = float(duals[-1][0]) if len(duals) > len(self.program.blocks) else 1.0
        duals, is_ray = duals[: len(self.program.blocks)], claim == math.inf
        if (refutation := self.prove_infeasible(duals, is_ray)) is not None:
            return refutation
        if not weight > 0:
            return self.no_duals, False
        whole = [*duals, np.full(1, weight)]
        found = safe_prices(
            self.whole,
            self.whole_faces,
            whole,
            partial(weighted_bound, self.maximise),
            self.spare,
            is_ray,
        )
        weighted, ratio = weighted_bound(self.maximise, found.prices), found.prices.safe_ratio
        if not weighted > -math.inf:
            return self.no_duals, False
        packing = max(found.prices.packing_total, 0.0)
        if self.maximise:
            bound, weights = up(-weighted / weight) if weighted < 0 else 0.0, (1.0, 1 / ratio)
        else:
            bound, weights = max(down(weighted / weight), 0.0), (ratio, 1.0)
        slope = up(up(packing * up(weights[1])) / weight) if packing and weights[1] else 0.0
        scaled = self.scaled_duals(duals, weights[0] / weight, weights[1] / weight, bound == 0)
        return ProvedDuals(scaled, bound, found.proof, slope), found.is_delicate

    def offer_point(self, point: Point, packing: float, covering: float) -> None:
        super().offer_point(point, packing, covering)
        if self.maximise and self.primal.x is not None and (proof := self._free_gain()):
            proof = weakest(self.primal.proof, proof)
            self.keep_point(replace(self.primal, value=math.inf, proof=proof))

    def _free_gain(self) -> Proof | None:
        """How some variable is proved to gain without limit: it packs nothing and uncovers none."""
        for variable in np.flatnonzero(self.faces.free & (self._weights > 0))[:1]:
            x = 1.0 * (np.arange(self.program.d) == variable)
            covering = self.program.covering
            blocks = [Block(own.operator, Hermitian(np.zeros(own.n)), False) for own in covering]
            program = replace(self.program, blocks=[*self.program.packing, *blocks])
            return Point(program, find_faces(program), x, 0.0).proof(0.0, 1.0)
        return None


def _excess(prices: Prices) -> float:
    """How far μ is proved to exceed 1."""
    return max(lower_bound(prices) - 1, 0.0)


def weighted_bound(maximise: bool, prices: Prices) -> float:
    """w times the bound, negated for a maximum."""
    ratio, packing, covering = prices.safe_ratio, prices.packing_total, prices.covering_total
    if not maximise:
        return down(down(ratio * covering) - packing) if 0 < ratio < math.inf else -math.inf
    if not ratio > 0:
        return -math.inf
    spent = up(packing / ratio) if packing > 0 and ratio < math.inf else 0.0
    return down(covering - spent) if spent else covering
