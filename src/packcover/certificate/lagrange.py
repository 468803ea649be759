"""Bounds for an objective under both packing (⪯) and covering (⪰) constraints.

A point x ≥ 0 has a packing level, the least μ with Σ xᵢPᵢ ⪯ μ·Bp, and a covering level, the
greatest t with Σ xᵢCᵢ ⪰ t·Bc. A multiple of x is feasible only if μ ≤ t. Duals Y, Z ⪰ 0 give each
variable the prices ⟨Pᵢ, Y⟩ and ⟨Cᵢ, Z⟩, whose least ratio is ρ, and prove μ/t ≥ ρ·⟨Bc, Z⟩/⟨Bp, Y⟩
for every x. If that is about 1, there is no room: Slater's condition fails, and a point is then
allowed a small violation of the packing bounds. A ray is a pair of duals that rules out every μ.

`safe_prices` gives prices and totals that are moved by their error bounds against the proof, and
refines them for the function that it is passed. `lower_bound` is ρ·⟨Bc, Z⟩/⟨Bp, Y⟩, rounded down.
A bracket's `primal` and `dual` are its best proved point and duals.
"""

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

# A point whose levels are within TIGHT of 1 may meet rows with equality, and is checked exactly.
TIGHT = 1e-9
# A point on the boundary is also tried with each entry rounded to SNAP_BITS significant bits.
SNAP_BITS = 20


class ConstrainedBracket(Bracket):
    """The best proved point and duals under both kinds of constraint, for any objective.

    This class proves feasibility, infeasibility and the lack of room. A subclass bounds the
    objective.
    """

    def __init__(self, problem: Formulation, prover: Prover, tol: float) -> None:
        """No violation is allowed at first. A maximum or a criterion gains by a greater x."""
        super().__init__(problem, Program(problem.blocks, problem.d, prover), tol)
        self.allowed_violation = 0.0  # raised once it is proved that there is no room inside
        self._gains_from_x = self.maximise or problem.criterion is not None

    @np.errstate(all="ignore")
    def offer_no_room(self, duals: list[Array]) -> None:
        """Keep duals of the constraints if they prove that every x has μ/t ≥ 1 − NO_ROOM."""
        if self.no_room is None:
            found = safe_prices(self.program, self.faces, duals, lower_bound, NO_ROOM / 100, False)
            self.no_room = duals if lower_bound(found.prices) >= 1 - NO_ROOM else None

    def prove_infeasible(self, duals: list[Array], is_ray: bool) -> tuple[ProvedDuals, bool] | None:
        """The duals as a proof that no x is feasible, if ρ·⟨Bc, Z⟩ > ⟨Bp, Y⟩; otherwise None.

        They are rescaled to ⟨Bc, Z⟩ = 1 and ρ = 1, and come with whether that calls for a second
        proof. Unless they are meant as a ray, they must be nonzero on both sides.
        """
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
        for tried in map(self.problem.as_restated, (snapped * (x > TIGHT * x.max()), x)):
            value = self.value_of(tried, math.nan)
            if self.objective.is_better(value, self.primal.value):
                point = Point(self.program, self.faces, tried, self.precision)
                if proof := point.proof_to_rounding(1.0, 1.0):
                    self.keep_point(Primal(tried, value, proof, 0.0, point.failure_probability))

    def offer_point(self, point: Point, packing: float, covering: float) -> None:
        """Keep a feasible multiple of a point with these proved levels, if it is the best so far.

        If packing ≤ covering, x is scaled as far as the objective gains by it. Otherwise it may
        still meet its rows with equality, or it is scaled to cover, with a violation if that much
        is allowed. If the covering bounds ask for nothing, a minimum takes x = 0.
        """
        if self.verdict(0.0):
            return
        ratio = up(packing / covering) if packing and covering < math.inf else 0.0
        violation = max(ratio - 1, 0.0)
        if covering == math.inf and not self._gains_from_x and point.x.any():
            self.offer(Candidate("", np.zeros(self.program.d)))
        elif violation == 0:
            unit = packing if self._gains_from_x and packing > 0 else covering
            unit = unit if unit < math.inf else 1.0
            self.offer_scaled(point, unit, (unit, unit))
        else:
            if packing <= 1 + TIGHT and covering >= 1 - TIGHT:
                self.offer_scaled(point, 1.0, (1.0, 1.0))
            is_exact = self.primal.x is not None and np.array_equal(self.primal.x, point.x)
            if violation <= self.allowed_violation and not is_exact:
                self.offer_scaled(point, covering, (packing, covering), violation=violation)


class LagrangeBracket(ConstrainedBracket):
    """The best proved point and duals for a linear objective, by Lagrangian duality.

    `program` has the constraints alone. A list of duals ends with the objective's weight w.
    With ρ the least ratio of the prices, objective included, every feasible x has
    costs·x ≥ (ρ·⟨Bc, Z⟩ − ⟨Bp, Y⟩)/w, or gains·x ≤ (⟨Bp, Y⟩/ρ − ⟨Bc, Z⟩)/w.
    """

    def __init__(self, problem: Formulation, prover: Prover, tol: float) -> None:
        """Also make `whole` and `whole_faces`, with the objective as a last row whose bound is 0.

        Its dual then adds w·costs to the packing prices, or w·gains to the covering ones.
        """
        super().__init__(problem, prover, tol)
        blocks = [*problem.blocks, *problem.objective.blocks(0.0)]
        self.whole = replace(self.program, blocks=blocks)
        self.direct = replace(problem.program(prover), is_constrained=True)  # as methods take it
        assert problem.objective.weights is not None
        self._weights = problem.objective.weights
        row = Face(np.arange(1), np.ones(1), support=np.arange(1))
        sizes = self.faces.sizes + (0.0 if self.maximise else self._weights)
        self.whole_faces = replace(self.faces, blocks=[*self.faces.blocks, row], sizes=sizes)

    def claimed_gap(self, candidate: Candidate) -> float:
        """How far the candidate's claimed μ/t is from 1, of which a proof may give up a share."""
        return abs(1 - candidate.upper)

    def prove_duals(self, duals: list[Array], claim: float) -> tuple[ProvedDuals, bool]:
        """The Lagrangian bound of these duals, or their proof of infeasibility if they have one.

        They are rescaled as multipliers, for an objective of weight 1, and come with whether that
        calls for a second proof. A `claim` of ∞ says that they are meant as a ray.
        """
        weight = float(duals[-1][0]) if len(duals) > len(self.program.blocks) else 1.0
        duals, is_ray = duals[: len(self.program.blocks)], claim == math.inf
        if (refutation := self.prove_infeasible(duals, is_ray)) is not None:
            return refutation
        if not weight > 0:
            return self.no_duals, False
        whole, merit = [*duals, np.full(1, weight)], partial(weighted_bound, self.maximise)
        found = safe_prices(self.whole, self.whole_faces, whole, merit, self.precision, is_ray)
        weighted, ratio = merit(found.prices), found.prices.safe_ratio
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
        """Keep a feasible multiple of a point with these proved levels, if it is the best so far.

        Once a point is feasible, a maximum is ∞ if some variable with a gain has no limit.
        """
        super().offer_point(point, packing, covering)
        if self.maximise and self.primal.x is not None and (proof := self._free_gain()):
            proof = weakest(self.primal.proof, proof)
            self.keep_point(replace(self.primal, value=math.inf, proof=proof))

    def _free_gain(self) -> Proof | None:
        """The proof that a variable with a gain has Pᵢ = 0 and Cᵢ ⪰ 0, and so has no limit.

        Only the first variable that seems to have no packing term is tried. Its unit vector must
        meet P(x) ⪯ 0 and C(x) ⪰ 0. Returns None if that is not proved.
        """
        for variable in np.flatnonzero(self.faces.free & (self._weights > 0))[:1]:
            x = 1.0 * (np.arange(self.program.d) == variable)
            covering = self.program.covering
            blocks = [Block(b.operator, Hermitian(np.zeros(b.n)), False) for b in covering]
            program = replace(self.program, blocks=[*self.program.packing, *blocks])
            return Point(program, find_faces(program), x, 0.0).proof(0.0, 1.0)
        return None


def _excess(prices: Prices) -> float:
    """max(ρ·⟨Bc, Z⟩/⟨Bp, Y⟩ − 1, 0): how far these prices prove μ to exceed 1."""
    return max(lower_bound(prices) - 1, 0.0)


def weighted_bound(maximise: bool, prices: Prices) -> float:
    """ρ·⟨Bc, Z⟩ − ⟨Bp, Y⟩ for a minimum, or ⟨Bc, Z⟩ − ⟨Bp, Y⟩/ρ for a maximum, rounded down.

    That is the objective's weight times its bound, negated for a maximum; −∞ if ρ proves nothing.
    """
    ratio, packing, covering = prices.safe_ratio, prices.packing_total, prices.covering_total
    if not maximise:
        return down(down(ratio * covering) - packing) if 0 < ratio < math.inf else -math.inf
    if not ratio > 0:
        return -math.inf
    spent = up(packing / ratio) if packing > 0 and ratio < math.inf else 0.0
    return down(covering - spent) if spent else covering
