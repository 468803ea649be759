"""The best proved bounds of a solve. Nothing else sets `lower`, `upper` or what is proved.

A method proposes candidates, whose figures are only claims. A point x ≥ 0 has a packing level, the
least μ with Σ xᵢPᵢ ⪯ μ·Bp, and a covering level, the greatest t with Σ xᵢCᵢ ⪰ t·Bc. Dividing x by
one of them meets that side's constraints. Duals Y, Z ⪰ 0 prove μ ≥ ρ·⟨Bc, Z⟩/⟨Bp, Y⟩, where ρ is
the least ratio ⟨Pᵢ, Y⟩/⟨Cᵢ, Z⟩, and a ray is a pair of duals that rules out every μ.

The source of a problem is the file or model that it was read from. Its frame is the change of
variables and of objective between the two. The faces are the null spaces of singular data. They
mark a variable as not `allowed` if a singular packing bound forces it to 0, and as `free` if it has
no packing term. A proof is, from the strongest to the weakest, `exact`, `probable` (by Lanczos),
`rounded` (for data within rounding of the user's) or `relaxed` (with a violation).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from ..linalg.arrays import Array, in_precision
from ..linalg.rounding import TINY, down, up
from ..model.formulation import Formulation
from ..model.program import Candidate, Program, scaled_dual
from ..result import Proof, Result, Status, relative_gap, weakest
from .dual import are_valid, lower_bound, safe_prices
from .faces import Faces, find_faces, require_visible
from .primal import Point

# Error bounds are refined until rounding costs a bound at most the share ROUNDING_SHARE·tol.
ROUNDING_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Primal:
    """A point that meets the constraints, with the packing bounds multiplied by 1 + violation.

    If no point is known, x is None and the value is the worst possible.
    """

    x: Array | None
    value: float
    proof: Proof = Proof.EXACT
    violation: float = 0.0
    failure_probability: float = 0.0
    support: Array | None = None  # the variables that x lists, if it leaves out others that are 0

    def in_full(self, d: int) -> Primal:
        """With x as a vector of all d variables."""
        if self.support is None:
            return self
        (x := np.zeros(d))[self.support] = self.x
        return replace(self, x=x, support=None)


@dataclass(frozen=True, eq=False)
class ProvedDuals:
    """Duals, and the bound on the optimum that they prove.

    If the packing bounds are multiplied by 1 + violation, the bound weakens by violation·slope.
    """

    duals: list[Array] = field(repr=False)
    bound: float
    proof: Proof = Proof.EXACT
    slope: float = 0.0


class Bracket(ABC):
    """The best proved point, `primal`, and duals, `dual`, in the problem's own variables.

    A subclass says how its kind of objective turns levels and prices into bounds.
    """

    def __init__(self, problem: Formulation, program: Program, tol: float) -> None:
        """Find the faces of `program`, and start from no point and zero duals.

        A sifted problem gets its points, with their proofs, from a working set, and needs no faces.
        """
        # The constraints on points, and those on which duals are priced, with any objective.
        self.program = self.whole = program
        self.faces = Faces.regular(program.d) if problem.is_sifted else find_faces(program)
        self.problem, self.objective = problem, problem.objective
        self.maximise = problem.objective.maximise
        if self.maximise and problem.objective.weights is not None:
            require_visible(program, self.faces.free & (problem.objective.weights > 0))
        # The share of a bound that its rounding errors may cost before they are refined.
        self.precision = ROUNDING_SHARE * min(tol, 1.0)
        self.no_point = self.primal = Primal(None, self.objective.worst)
        zeros = [block.zero_dual() for block in program.blocks]
        self.no_duals = self.dual = ProvedDuals(zeros, math.inf if self.maximise else 0.0)
        # Duals which prove that Slater's condition fails: no point is strictly feasible.
        self.no_room: list[Array] | None = None

    @np.errstate(all="ignore")  # what overflows or is undefined fails the checks
    def offer(self, candidate: Candidate) -> None:
        """Try to prove the candidate's duals and its point, and keep each if it improves a bound.

        Duals or points that are not finite or not in their cone are ignored, as is a point that
        uses a variable which a singular packing bound forces to zero. Variables that the source has
        fixed are `idle`, and are set to 0. If the duals' proof is delicate, so that rescaling them
        could break it, their bound is proved again for the rescaled duals.
        """
        if candidate.duals is not None and are_valid(duals := candidate.duals()):
            duals = [in_precision(dual, False) for dual in duals]
            found, is_delicate = self.prove_duals(duals, candidate.lower)
            if is_delicate and self._is_tighter(found):
                again = self.prove_duals(found.duals, candidate.lower)[0]
                found = replace(again, duals=found.duals)
            if self._is_tighter(found):
                self.keep_duals(found)
        x = None if candidate.x is None else in_precision(candidate.x, False)
        if x is None or not (np.isfinite(x).all() and x.min() >= 0) or x[~self.faces.allowed].any():
            return
        if x[self.problem.idle].any():
            (x := x.copy())[self.problem.idle] = 0
        gap = self.claimed_gap(candidate)
        point = Point(self.program, self.faces, x, self.precision)
        claims = candidate.packing_level, candidate.covering_level
        packing, covering = point.levels(claims, 1.0 if math.isnan(gap) else max(gap, 0.0))
        if covering > 0 and packing < math.inf:
            self.offer_point(point, packing, covering)

    def adopt(self, result: Result, duals: list[Array]) -> None:
        """Take over the bounds, the point and the `duals` of a result that `verify` has passed.

        The result is in the source's terms, and `duals` are already in the solver's form.
        """
        frame = self.problem.frame
        lower, upper = frame.inner_bounds(result.lower, result.upper)
        self.dual = ProvedDuals(duals, upper if self.maximise else lower, result.proof)
        if result.x is not None:
            x, value = frame.inner_point(result.x), frame.inner_value(result.value)
            self.primal = Primal(x, value, result.proof, 0.0, result.failure_probability)

    @abstractmethod
    def prove_duals(self, duals: list[Array], claim: float) -> tuple[ProvedDuals, bool]:
        """The duals as Lagrange multipliers, with their bound; and whether the proof is delicate.

        A delicate proof must be repeated for the rescaled duals, whose rounding may break it.
        `claim` is the method's lower bound on μ: 0 if it has none, and ∞ for a ray.
        """

    @abstractmethod
    def offer_point(self, point: Point, packing: float, covering: float) -> None:
        """Scale a point with these proved levels to feasibility, and keep it if it is the best."""

    @abstractmethod
    def claimed_gap(self, candidate: Candidate) -> float:
        """The relative gap of the candidate's point, of which a proof may give up a share."""

    def scaled_duals(
        self, duals: list[Array], covering: float, packing: float, is_ray: bool
    ) -> list[Array]:
        """The constraints' duals, times the weight `covering` or `packing` as their side is.

        For a ray each weight becomes the square of a 26-bit number, so that a factor of small
        integers stays exact. A weight that is negative or not finite counts as 1. If the products
        overflow, the duals are returned unscaled.
        """
        weights = [weight if 0 <= weight < math.inf else 1.0 for weight in (covering, packing)]
        if is_ray:
            roots = (math.frexp(math.sqrt(weight)) for weight in weights)
            weights = [math.ldexp(round(root * 2**26), power - 26) ** 2 for root, power in roots]
        pairs = zip(self.program.blocks, duals, strict=False)
        try:
            with np.errstate(over="raise"):
                return [scaled_dual(dual, weights[block.packing]) for block, dual in pairs]
        except FloatingPointError:
            return duals[: len(self.program.blocks)]

    def _relaxed(self, dual: ProvedDuals, violation: float) -> float:
        """The bound that `dual` proves once the packing bounds are multiplied by 1 + violation."""
        if not (violation and dual.slope) or math.isinf(dual.bound):
            return dual.bound
        loss = up(violation * dual.slope)
        return up(dual.bound + loss) if self.maximise else max(down(dual.bound - loss), 0.0)

    @property
    def bound(self) -> float:
        """The dual bound, for the problem as relaxed by the best point's violation."""
        return self._relaxed(self.dual, self.primal.violation)

    def _is_tighter(self, dual: ProvedDuals) -> bool:
        """Whether `dual` proves a bound that is nearer to the optimum than the one that is held."""
        return self.objective.is_better(self.bound, self._relaxed(dual, self.primal.violation))

    def _refutes(self, primal: Primal, dual: ProvedDuals) -> bool:
        """Whether the point's value is beyond the dual bound, which no one set of data allows."""
        return self.objective.is_better(primal.value, self._relaxed(dual, primal.violation))

    def keep_duals(self, dual: ProvedDuals) -> None:
        """Hold these duals. If their bound crosses the point's value, the stronger proof wins.

        That can happen only if one of the two is about rounded data. In a tie the point stays.

        If the source is this problem's dual, a proof of infeasibility reads as "unbounded", which
        also needs the source to be feasible. It is, unless a free variable has a gain.
        """
        if self.problem.frame.is_dual and dual.bound == -math.inf and self._has_free_gain():
            return
        if self._refutes(self.primal, dual):
            if weakest(dual.proof, self.primal.proof) == dual.proof:
                return
            self.primal = self.no_point
        self.dual = dual

    def _has_free_gain(self) -> bool:
        """Whether a variable with no packing term raises a linear objective."""
        weights = self.objective.weights
        return weights is not None and bool(weights[self.faces.free].any())

    def keep_point(self, primal: Primal) -> None:
        """Hold this point. If its value crosses the dual bound, the stronger proof wins.

        That can happen only if one of the two is about rounded data. In a tie the duals stay.
        """
        if self._refutes(primal, self.dual):
            if weakest(primal.proof, self.dual.proof) == primal.proof:
                return
            self.dual = self.no_duals
        self.primal = primal

    def offer_scaled(
        self,
        point: Point,
        unit: float,
        levels: tuple[float, float],
        level: float = math.nan,
        violation: float = 0.0,
    ) -> None:
        """Keep x/unit if its value is the best so far, and x is proved to have these `levels`.

        `levels` are the packing and the covering level of x before the division. `level` is the μ
        or 1/μ of x/unit, where that is the objective, and ∞ for a direction of unbounded gain. If
        stating the point in the source's variables rounds it, the rounded point is proved again.
        """
        x = point.x / unit
        if (lost := (x < TINY) & (point.x > 0)).any():  # underflow would move them too far
            self.offer(Candidate("", np.where(lost, 0.0, point.x)))
            return
        value = self.value_of(x, level) if np.isfinite(x).all() else math.nan
        if not self.objective.is_better(value, self.primal.value):
            return
        proof = point.proof(*levels, unscaled=unit == 1)
        if proof and (moved := self.problem.as_restated(x)) is not x:
            stated = replace(self.program, blocks=self.problem.blocks)
            x, point = moved, Point(stated, self.faces, moved, self.precision)
            proof, value = self._reproved(point, level, violation), self.value_of(x, level)
        if proof:
            proof = Proof.RELAXED if violation else proof
            self.keep_point(Primal(x, value, proof, violation, point.failure_probability))

    def value_of(self, x: Array, level: float) -> float:
        """The objective at a feasible x whose μ or 1/μ is `level`, rounded to the safe side."""
        return self.objective.value(x, level)

    def _reproved(self, point: Point, level: float, violation: float) -> Proof | None:
        """The proof that a point is still feasible after the frame has rounded it, or None.

        If μ or 1/μ is the objective, its value `level` multiplies the bounds of that side.
        Otherwise the packing bounds are multiplied by 1 + violation.
        """
        packing, covering = 1 + violation, 1.0
        if level < math.inf and self.objective.weights is None:
            packing, covering = (1.0, level) if self.maximise else (level, 1.0)
        return point.proof_to_rounding(packing, covering)

    def settle(self) -> None:
        """If the best point is still x = 0, prove it or drop it.

        A maximum starts with x = 0 as its `no_point`, on the unproved ground that Bp ⪰ 0.
        """
        if self.primal.x is not None and self.primal is self.no_point:
            self.primal = Primal(None, -math.inf)
            origin = Point(self.program, self.faces, np.zeros(self.program.d), self.precision)
            self.offer_scaled(origin, 1.0, (1.0, 0.0), 0.0)

    def bounds(self) -> tuple[float, float]:
        """The proved lower and upper bound on the optimum, in the terms of the problem's source."""
        value, bound = self.primal.value, self.bound
        return self.problem.reported(*((value, bound) if self.maximise else (bound, value)))

    @property
    def lower(self) -> float:
        """The proved lower bound on μ, which is the value of a minimum and 1/value of a maximum."""
        return _inverse(self.dual.bound) if self.maximise else self.dual.bound

    @property
    def upper(self) -> float:
        """The proved upper bound on μ, which is the value of a minimum and 1/value of a maximum."""
        return _inverse(max(self.primal.value, 0.0)) if self.maximise else self.primal.value

    def gap_between(self, lower: float, upper: float) -> float:
        """The relative gap that the user would see if μ had these bounds."""
        ends = (_inverse(upper), _inverse(lower)) if self.maximise else (lower, upper)
        return relative_gap(*self.problem.reported(*ends))

    def verdict(self, tol: float) -> Status | None:
        """`unbounded`, `infeasible` or `optimal` to within `tol`, if one of them is proved."""
        if self.maximise and self.primal.value == math.inf:
            return Status.UNBOUNDED
        if self.dual.bound == self.objective.worst:
            return Status.INFEASIBLE
        return Status.OPTIMAL if relative_gap(*self.bounds()) <= tol else None

    @property
    def proof(self) -> Proof:
        """The weakest of the proofs of the point, the duals and the restating of the source."""
        is_exact = self.problem.is_restated_exactly(self.primal.x)
        restated = Proof.EXACT if is_exact else Proof.ROUNDED
        return weakest(self.primal.proof, self.dual.proof, restated)


class MixedBracket(Bracket):
    """For a problem whose optimum is μ or 1/μ, so that any point can be scaled to feasibility.

    That is a mixed problem, a minimum under covering constraints, or a maximum under packing ones.
    A linear objective is the last block of the program.
    """

    def __init__(self, problem: Formulation, program: Program, tol: float) -> None:
        """A maximum starts from x = 0, whose value is 0, and a minimum from no point."""
        super().__init__(problem, program, tol)
        if self.maximise:  # the faces have found the packing bounds semidefinite, to rounding
            self.primal = self.no_point = Primal(np.zeros(program.d), 0.0, Proof.ROUNDED)

    def claimed_gap(self, candidate: Candidate) -> float:
        """The gap between the candidate's claimed μ and the proved lower bound."""
        return replace(candidate, lower=self.lower).gap

    def prove_duals(self, duals: list[Array], claim: float) -> tuple[ProvedDuals, bool]:
        """Prove μ ≥ ρ·⟨Bc, Z⟩/⟨Bp, Y⟩. Also returns whether the rescaled duals need a new proof.

        The duals are rescaled so that the objective's side has the total 1, and the reduced cost
        ⟨Pᵢ, Y⟩ − ⟨Cᵢ, Z⟩ of every variable is nonnegative. `claim` is the method's unproved lower
        bound on μ, which the proof tries to reach: 0 if it has none, and ∞ for a ray.
        """
        is_ray, claim = claim == math.inf, claim or math.inf
        found = safe_prices(
            self.program, self.faces, duals, lower_bound, self.precision, is_ray, claim
        )
        lower, prices = lower_bound(found.prices), found.prices
        if not lower > 0:
            return self.no_duals, False
        ratio, packing, covering = prices.safe_ratio, prices.packing_total, prices.covering_total
        if lower == math.inf and not (self.maximise and 0 < ratio < math.inf):
            weights = 1 / covering, 1 / covering
        elif self.maximise:
            weights = 1 / covering, 1 / ratio / covering
        else:
            weights = ratio / packing, 1 / packing
        bound = lower if not self.maximise else 0.0 if lower == math.inf else up(1 / lower)
        scaled = self.scaled_duals(duals, *weights, lower == math.inf)
        return ProvedDuals(scaled, bound, found.proof), found.is_delicate

    def offer_point(self, point: Point, packing: float, covering: float) -> None:
        """Divide x by its packing level for a maximum, or by its covering level for a minimum.

        The result has μ = packing/covering, which is rounded up. If the covering bounds ask for
        nothing, their level is ∞, and x = 0 is offered instead. If x covers but packs nothing, a
        maximum is unbounded.
        """
        unit = covering if covering < math.inf else 1.0
        if covering == math.inf and point.x.any():
            self.offer(Candidate("", np.zeros(self.program.d)))
        elif self.maximise and packing == 0:
            self.offer_scaled(point, unit, (unit, unit), math.inf)
        elif self.maximise:
            level = max(down(covering / packing), 0.0)
            self.offer_scaled(point, packing, (packing, covering), level)
        else:
            self.offer_scaled(point, unit, (packing, unit), packing and up(packing / unit))


def _inverse(value: float) -> float:
    """1/value, with 1/0 = ∞."""
    return math.inf if value == 0 else 1 / value
