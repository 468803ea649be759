"""The best proven bounds of a solve. Nothing else sets `lower`, `upper` or what is proved."""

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
from .faces import find_faces, require_visible
from .primal import Point

# Rounding may cost each bound this share of the tolerance before more care is taken.
ROUNDING_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Primal:
    """A point that meets the constraints, with the packing bounds multiplied by 1 + violation."""

    x: Array | None
    value: float
    proof: Proof = Proof.EXACT
    violation: float = 0.0
    failure_probability: float = 0.0


@dataclass(frozen=True, eq=False)
class ProvedDuals:
    """Duals, and the bound that they prove. Each unit of violation weakens it by `slope`."""

    duals: list[Array] = field(repr=False)
    bound: float
    proof: Proof = Proof.EXACT
    slope: float = 0.0


class Bracket(ABC):
    """The best point and the best duals, in the problem's own terms, before any frame."""

    def __init__(self, problem: Formulation, program: Program, tol: float) -> None:
        self.program, self.faces = program, find_faces(program)
        self._problem, self._objective = problem, problem.objective
        self.maximise = problem.objective.maximise
        if self.maximise and problem.objective.weights is not None:
            require_visible(program, self.faces.free & (problem.objective.weights > 0))
        self.spare = ROUNDING_SHARE * min(tol, 1.0)
        self.no_point = self.primal = Primal(None, self._objective.worst)
        zeros = [block.zero_dual() for block in program.blocks]
        self.no_duals = self.dual = ProvedDuals(zeros, math.inf if self.maximise else 0.0)
        # Duals which show that nothing lies strictly inside the constraints.
        self.no_room: list[Array] | None = None

    @np.errstate(all="ignore")  # what overflows or is undefined fails the checks
    def offer(self, candidate: Candidate) -> None:
        """Keep whichever of the candidate's point and duals proves more than what is held."""
        if candidate.duals is not None and are_valid(duals := candidate.duals()):
            duals = [in_precision(dual, False) for dual in duals]
            found, is_delicate = self.prove_duals(duals, candidate.lower)
            if is_delicate and self._is_tighter(found):  # it must hold for the duals as scaled
                again = self.prove_duals(found.duals, candidate.lower)[0]
                found = replace(again, duals=found.duals)
            if self._is_tighter(found):
                self.keep_duals(found)
        x = None if candidate.x is None else in_precision(candidate.x, False)
        if x is None or not (np.isfinite(x).all() and x.min() >= 0) or x[~self.faces.allowed].any():
            return
        if x[self._problem.idle].any():
            (x := x.copy())[self._problem.idle] = 0
        gap = self.looseness(candidate)
        point = Point(self.program, self.faces, x, self.spare)
        claims = candidate.packing_level, candidate.covering_level
        packing, covering = point.levels(claims, 1.0 if math.isnan(gap) else max(gap, 0.0))
        if covering > 0 and packing < math.inf:
            self.offer_point(point, packing, covering)

    def adopt(self, result: Result, duals: list[Array]) -> None:
        """Take over an earlier result of this problem, which `verify` has passed."""
        frame, lower_is_value = self._problem.frame, self.maximise
        bound = frame.inner_bounds(result.lower, result.upper)[lower_is_value]
        self.dual = ProvedDuals(duals, bound, result.proof)
        if result.x is not None:
            x, value = frame.inner_point(result.x), frame.inner_value(result.value)
            self.primal = Primal(x, value, result.proof, 0.0, result.failure_probability)

    @abstractmethod
    def prove_duals(self, duals: list[Array], claim: float) -> tuple[ProvedDuals, bool]:
        """With whether the proof is delicate. `claim` is on μ: 0 if none, infinite for a ray."""

    @abstractmethod
    def offer_point(self, point: Point, packing: float, covering: float) -> None: ...

    @abstractmethod
    def looseness(self, candidate: Candidate) -> float:
        """How far the candidate's claims may be relaxed before that matters."""

    def scaled_duals(
        self, duals: list[Array], covering: float, packing: float, is_ray: bool
    ) -> list[Array]:
        """A ray's factors get few digits, so that columns of small integers stay exact."""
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
        if not (violation and dual.slope) or math.isinf(dual.bound):
            return dual.bound
        loss = up(violation * dual.slope)
        return up(dual.bound + loss) if self.maximise else max(down(dual.bound - loss), 0.0)

    @property
    def bound(self) -> float:
        """What the duals prove of the problem that the point is feasible for."""
        return self._relaxed(self.dual, self.primal.violation)

    def _is_tighter(self, dual: ProvedDuals) -> bool:
        return self._objective.is_better(self.bound, self._relaxed(dual, self.primal.violation))

    def _refutes(self, primal: Primal, dual: ProvedDuals) -> bool:
        """Bounds that cross cannot both be true of one problem."""
        return self._objective.is_better(primal.value, self._relaxed(dual, primal.violation))

    def keep_duals(self, dual: ProvedDuals) -> None:
        if self._refutes(self.primal, dual):
            if weakest(dual.proof, self.primal.proof) == dual.proof:
                return
            self.primal = self.no_point
        self.dual = dual

    def keep_point(self, primal: Primal) -> None:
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
        """x/unit, where x has these packing and covering levels. It then reaches this `level`."""
        x = point.x / unit
        if (lost := (x < TINY) & (point.x > 0)).any():  # underflow would move them too far
            self.offer(Candidate("", np.where(lost, 0.0, point.x)))
            return
        value = self.value_of(x, level) if np.isfinite(x).all() else math.nan
        if not self._objective.is_better(value, self.primal.value):
            return
        proof = point.proof(*levels, unscaled=unit == 1)
        if proof and (moved := self._problem.as_restated(x)) is not x:
            stated = replace(self.program, blocks=self._problem.blocks)
            x, point = moved, Point(stated, self.faces, moved, self.spare)
            proof, value = self._reproved(point, level, violation), self.value_of(x, level)
        if proof:
            proof = Proof.RELAXED if violation else proof
            self.keep_point(Primal(x, value, proof, violation, point.failure_probability))

    def value_of(self, x: Array, level: float) -> float:
        return self._objective.value(x, level)

    def _reproved(self, point: Point, level: float, violation: float) -> Proof | None:
        """For a point that has moved by being stated in the source's terms."""
        packing, covering = 1 + violation, 1.0
        if level < math.inf and self._objective.weights is None:
            packing, covering = (1.0, level) if self.maximise else (level, 1.0)
        return point.proof_to_rounding(packing, covering)

    def settle(self) -> None:
        """Prove the origin feasible, if it has only been assumed to be."""
        if self.primal.x is not None and self.primal is self.no_point:
            self.primal = Primal(None, -math.inf)
            origin = Point(self.program, self.faces, np.zeros(self.program.d), self.spare)
            self.offer_scaled(origin, 1.0, (1.0, 0.0), 0.0)

    def bounds(self) -> tuple[float, float]:
        """The proven bounds on the optimum, in the terms of the problem's source."""
        value, bound = self.primal.value, self.bound
        return self._problem.reported(*((value, bound) if self.maximise else (bound, value)))

    @property
    def lower(self) -> float:
        """On μ, which is the value of a minimum and the inverse of a maximum's."""
        return _inverse(self.dual.bound) if self.maximise else self.dual.bound

    @property
    def upper(self) -> float:
        """On μ."""
        return _inverse(max(self.primal.value, 0.0)) if self.maximise else self.primal.value

    def gap_between(self, lower: float, upper: float) -> float:
        """The problem's gap if μ had these bounds."""
        ends = (_inverse(upper), _inverse(lower)) if self.maximise else (lower, upper)
        return relative_gap(*self._problem.reported(*ends))

    def verdict(self, tol: float) -> Status | None:
        """The status that is proved, if any is."""
        if self.maximise and self.primal.value == math.inf:
            return Status.UNBOUNDED
        if self.dual.bound == self._objective.worst:
            return Status.INFEASIBLE
        return Status.OPTIMAL if relative_gap(*self.bounds()) <= tol else None

    @property
    def proof(self) -> Proof:
        """The weakest that any statement needs."""
        is_exact = self._problem.is_restated_exactly(self.primal.x)
        restated = Proof.EXACT if is_exact else Proof.ROUNDED
        return weakest(self.primal.proof, self.dual.proof, restated)


class MixedBracket(Bracket):
    """For a problem whose optimum is μ or 1/μ, so that any point can be scaled to feasibility."""

    def __init__(self, problem: Formulation, program: Program, tol: float) -> None:
        super().__init__(problem, program, tol)
        if self.maximise:  # the faces have found the packing bounds semidefinite, to rounding
            self.primal = self.no_point = Primal(np.zeros(program.d), 0.0, Proof.ROUNDED)

    def looseness(self, candidate: Candidate) -> float:
        return replace(candidate, lower=self.lower).gap

    def prove_duals(self, duals: list[Array], claim: float) -> tuple[ProvedDuals, bool]:
        is_ray, claim = claim == math.inf, claim or math.inf
        found = safe_prices(self.program, self.faces, duals, lower_bound, self.spare, is_ray, claim)
        lower, prices = lower_bound(found.prices), found.prices
        if not lower > 0:
            return self.no_duals, False
        # As Lagrange multipliers: the objective's own dual is 1, and no variable is overpaid.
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
        if covering == math.inf and point.x.any():  # nothing is asked for
            self.offer(Candidate("", np.zeros(self.program.d)))
        elif self.maximise and packing == 0:
            unit = covering if covering < math.inf else 1.0
            self.offer_scaled(point, unit, (unit, unit), math.inf)
        elif self.maximise:
            level = max(down(covering / packing), 0.0)
            self.offer_scaled(point, packing, (packing, covering), level)
        else:
            unit = covering if covering < math.inf else 1.0
            self.offer_scaled(point, unit, (packing, unit), packing and up(packing / unit))


def _inverse(value: float) -> float:
    return math.inf if value == 0 else 1 / value
