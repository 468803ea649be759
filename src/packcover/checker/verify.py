"""Every statement of a result, checked afresh against the problem's data.

The constraints are Σ xᵢPᵢ ⪯ Bp (packing) and Σ xᵢCᵢ ⪰ Bc (covering). A mixed problem's value is the
level μ that multiplies the packing bounds. If the problem was read from a file or a model, the
result is in that source's terms, and the problem's `frame` maps between the two.

A bound that is a `Number` is an exact fraction, or an infinite float. Duals Y and Z give variable i
the prices ⟨Pᵢ, Y⟩ and ⟨Cᵢ, Z⟩, and a `Pricing` turns those into a bound by weak duality. `holds`
proves one constraint at a point, with its bound multiplied by a level.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..problem import Problem, formulation_of, matrix_program_of, source_of
from ..result import MOST_VIOLATION, NO_ROOM, Dual, Proof, Result, Status, is_unrated
from .arithmetic import Number, exact_times, rounded
from .criteria import Criterion
from .duals import FORMULAE, Pricing, least_mu
from .errors import VerificationError, require
from .matrices import verify_matrices
from .point import ROUNDING, holds
from .statement import Array, Inequality, inequality

# A result's value and gap may differ from the exact ones, on the safe side, by the share AGREEMENT.
AGREEMENT = 1e-9
_FIGURES = "value", "lower", "upper", "gap", "tol", "violation", "failure_probability", "residual"


def verify(problem: Problem, result: Result) -> tuple[float, float]:
    """Check a result with a second implementation of the proofs, and return what it proves.

    The check reads only the problem's data and the result, and shares no numerical code with the
    solver. It covers the point's feasibility, the value, both bounds, the gap, the status, any
    violation or residual, and the kind of proof. It does not cover `history`.

    Parameters
    ----------
    problem : Minimize, Maximize or Mixed
        The problem that was solved.
    result : Result
        From `solve` or `Result.load`, with any status.

    Returns
    -------
    lower, upper : float
        The bounds on the optimum that the result's point and duals prove. They are at least as
        tight as the result's own.

    Raises
    ------
    VerificationError
        If the point is not feasible, or the result claims more than is proved.
    ValueError
        If the arguments are not a problem and a result.

    Examples
    --------
    >>> problem = pc.Maximize([1, 1], [pc.Linear([[1, 2], [2, 1]]) <= 3])
    >>> lower, upper = pc.verify(problem, pc.solve(problem))
    >>> lower <= 2 <= upper
    True
    """
    program, source = matrix_program_of(problem), source_of(problem)
    if not isinstance(result, Result):
        raise ValueError(f"verify takes a Result, not a {type(result).__name__}")
    _check_form(result)
    with np.errstate(all="ignore"):
        if program is not None:
            return verify_matrices(program, result)
        try:
            return _Check(formulation_of(problem), result).run()
        except VerificationError:
            # A solve of a file takes the general route if the positive one fails.
            if source is None or any(isinstance(dual, Dual) for dual in result.duals):
                raise
            with suppress(ValueError):
                return verify(source.general.problem, result)
            raise


def _check_form(result: Result) -> None:
    """Check what needs no problem: the types of the figures, and the kind of proof."""
    for name in _FIGURES:
        require(isinstance(getattr(result, name), float | int), f"{name} is no double")
    proof, chance = result.proof, result.failure_probability
    require(proof in list(Proof) and result.status in list(Status), "its kind is unknown")
    require(0 <= chance < 1, f"{chance:g} is no failure probability")
    require(
        proof in (Proof.ROUNDED, Proof.RELAXED) or (chance > 0) == (proof == Proof.PROBABLE),
        "only a probable proof can fail by chance, and it can",
    )


class _Check:
    """The check of one result of a positive program. Each method raises `VerificationError`.

    Every figure is signed as for a minimum, so that bound ≤ optimum ≤ value.
    """

    def __init__(self, problem: Any, result: Result) -> None:
        """`problem` is a `Formulation`. Its `weights` are the costs or gains, if it has any."""
        self.result, self.frame, self.weights = result, problem.frame, problem.objective.weights
        self.maximise, self.d = problem.objective.maximise, problem.d
        self.sides = list(map(inequality, problem.blocks, problem.kinds))
        self.criterion = None if problem.criterion is None else Criterion(problem.criterion)
        self.is_one_sided = all(side.packing == self.maximise for side in self.sides)
        self.is_rounded = result.proof in (Proof.ROUNDED, Proof.RELAXED)
        # Results of format 1 call rounding a violation. x is allowed none.
        is_old = result.proof == Proof.ROUNDED and is_unrated(result)
        self.violation = 0.0 if is_old and 0 < result.violation <= ROUNDING else result.violation
        # The problem's source reports gain · figure + offset.
        self.gain = Fraction(self.frame.gain) * (-1 if self.maximise else 1)
        self.offset = Fraction(self.frame.offset)

    def run(self) -> tuple[float, float]:
        """Check every statement, and return the proved bounds in the source's terms."""
        result, order = self.result, 1 if self.gain > 0 else -1
        self._check_kind()
        claims = [self._inner(end) for end in (result.lower, result.upper)][::order]
        value, bound = self._value(), self._bound(claims[0])
        lower, upper = [self._outer(end) for end in (bound, value)][::order]
        lower, upper = rounded(lower, False), rounded(upper, True)
        require(
            self._at_most(claims[0], bound) and self._at_most(value, claims[1]),
            f"the result claims [{result.lower:.12g}, {result.upper:.12g}], "
            f"but proves only [{lower:.12g}, {upper:.12g}]",
        )
        self._check_summary(bound, value)
        return lower, upper

    def _inner(self, value: float) -> Number:
        """A figure of the result as an exact one of the problem, signed as for a minimum."""
        is_finite = math.isfinite(value)
        return (Fraction(value) - self.offset) / self.gain if is_finite else value * self.gain

    def _outer(self, value: Number) -> Number:
        """A figure of the problem, signed as for a minimum, in the source's terms."""
        return value * self.gain + self.offset

    def _at_most(self, first: Number, second: Number) -> bool:
        """Whether first ≤ second; for a `rounded` or `relaxed` proof, to a relative 1e-11."""
        if self.is_rounded and isinstance(second, Fraction):
            second += Fraction(ROUNDING / 10) * (abs(second) + abs(self.offset / self.gain))
        return first <= second

    def _check_kind(self) -> None:
        """Check that the kind of proof fits the frame and the violation.

        A violation must be within the tolerance, and needs duals which prove that no point is
        strictly feasible: that the constraints' least μ is at least 1 − NO_ROOM.
        """
        result, frame, proof, violation = self.result, self.frame, self.result.proof, self.violation
        is_restated = frame.is_rounded or frame.budget is not None
        require(self.is_rounded or not is_restated, "reading this model rounds it")
        if violation == 0:
            return
        has_objective = self.weights is not None or self.criterion is not None
        is_possible = has_objective and len({side.packing for side in self.sides}) == 2
        require(is_possible and violation > 0, f"this problem allows no violation of {violation:g}")
        require(proof == Proof.RELAXED, f"a violation rules out a proof that is {proof}")
        require(violation <= min(result.tol, MOST_VIOLATION), "the violation exceeds tol")
        cause = "the result has a violation, but no proof that the constraints leave no room"
        require(result.violation_duals is not None, cause)
        least = Fraction(1 - NO_ROOM * (1 + ROUNDING))
        require(self._pricing(result.violation_duals, None).bound(least_mu, least) >= least, cause)

    def _check_summary(self, bound: Number, value: Number) -> None:
        """Check the bounds' order, the gap, and that `bound` and `value` support the status."""
        result, lower, upper = self.result, self.result.lower, self.result.upper
        require(lower <= upper, f"the bounds cross: {lower:.17g} is above {upper:.17g}")
        gap = 0.0 if lower == upper else math.inf
        if lower < upper and math.isfinite(upper - lower) and not lower <= 0 <= upper:
            gap = (upper - lower) / min(abs(lower), abs(upper))
        require(result.gap >= gap * (1 - AGREEMENT), f"the gap is {gap:g}, not {result.gap:g}")
        order = -1 if self.frame.is_dual else 1
        infeasible, unbounded = (Status.INFEASIBLE, Status.UNBOUNDED)[::order]
        supported = {
            Status.OPTIMAL: isinstance(value, Fraction) and gap < math.inf and gap <= result.tol,
            Status.FEASIBLE: result.x is not None,
            infeasible: result.x is None and bound == math.inf,
            unbounded: value == -math.inf,
        }
        require(supported.get(result.status, True), f"its status, {result.status}, is not proved")

    def _pricing(
        self, duals: Any, weights: Array | None, more: Iterable[Inequality] = ()
    ) -> Pricing:
        """The prices ⟨Mᵢ, Y⟩ and totals ⟨B, Y⟩ of a result's duals, after checking their shapes.

        There is a dual for each constraint, and for each of `more`. `weights` are a linear
        objective's.
        """
        count = len(duals) if isinstance(duals, list | tuple) else 0
        sides = [*self.sides, *more]
        require(count == len(sides), f"there are {count} duals for {len(sides)} constraints")
        try:
            pairs = [(side, side.dual(dual)) for side, dual in zip(sides, duals, strict=True)]
            objective = np.zeros((2, self.d))
            objective[int(not self.maximise)] = 0.0 if weights is None else weights
            return Pricing(pairs, objective, self.is_rounded)
        except ValueError as error:
            raise VerificationError(str(error)) from None

    def _bound(self, claim: Number) -> Number:
        """The bound that the duals prove by weak duality, closely enough to decide the `claim`.

        A claim of ∞ says that no x is feasible, and is checked without the objective.
        """
        if self.criterion is not None:
            return self._criterion_bound(self.criterion, claim)
        kind = "mixed" if self.weights is None else "ray" if claim == math.inf else "objective"
        pricing = self._pricing(self.result.duals, self.weights if kind == "objective" else None)
        return pricing.bound(FORMULAE[kind, self.maximise], claim, self.violation)

    def _criterion_bound(self, criterion: Criterion, claim: Number) -> Number:
        """The bound that the duals prove on a determinant's root or on a trace of the inverse.

        The last duals are matrices Z for the information matrices S. The others bound ⟨Z, S⟩ by
        some s on the feasible set, as they would any linear gain. Then det(S)^(1/n) ≤ s·u or
        tr(W·S⁻¹) ≥ u/s, where the `unit` u depends only on Z and W.
        """
        duals, count = self.result.duals, len(self.sides)
        pricing = self._pricing(duals, None, (scenario.side for scenario in criterion.scenarios))
        if claim == math.inf and self.result.x is None:
            return self._pricing(duals[:count], None).bound(FORMULAE["ray", self.maximise], claim)
        for weight in (scenario.weight for scenario in criterion.scenarios):
            is_convex = weight is None or holds(weight, np.ones(1), 0.0, self.is_rounded)
            require(is_convex, "the weight is not semidefinite")
        try:
            unit = criterion.unit(duals[count:])
        except ValueError as error:
            raise VerificationError(str(error)) from None
        nothing = -math.inf if self.maximise else Fraction(0)
        if not (0 < unit < math.inf and claim > nothing):
            return nothing
        needed = claim / Fraction(unit) if self.maximise else -Fraction(unit) / claim
        gain = -pricing.bound(FORMULAE["objective", True], needed, self.violation)
        if not 0 < gain < math.inf:
            return nothing
        return -gain * Fraction(unit) if self.maximise else Fraction(unit) / gain

    def _value(self) -> Number:
        """Check that x is feasible and has the value that the result states; return that value.

        It is ∞ if there is no x, and −∞ if x and a variable that nothing limits prove
        unboundedness. A mixed problem's value is the level at which x is checked. Any other is the
        objective at x, which is checked with the packing bounds multiplied by 1 + violation.
        """
        result, sign = self.result, -1 if self.maximise else 1
        claimed = self._inner(result.value)
        if result.x is None:
            require(claimed == math.inf, "the result has a value, but no x")
            return math.inf
        x, rest, level = self._point(rounded(sign * claimed, self.maximise))
        if self.criterion is not None:
            self._check_point(x, rounded(1 + Fraction(self.violation), False), 1.0)
            proved = self.criterion.value(x)
            value: Number = sign * (Fraction(proved) if proved < math.inf else proved)
            require(
                self._at_most(value, claimed),
                f"x has the value {proved:.12g}, not {result.value:.12g}",
            )
            require(result.value in (result.lower, result.upper), "its value is neither bound")
            return value
        if self.weights is None:
            require(level >= 0, "x has a level below zero")
            if self.maximise and level == math.inf and self.frame.budget is not None:
                self._check_point(x, 1.0, 0.0)  # x is a point on the equation, plus a ray off it
                x[np.flatnonzero(self.frame.budget)] = 0
            self._check_point(x, *((1.0, level) if self.maximise else (level, 1.0)))
            value = sign * (Fraction(level) if level < math.inf else level)
        else:
            self._check_point(x, rounded(1 + Fraction(self.violation), False), 1.0)
            total, unit = exact_times(sp.csr_array(self.weights[None]), np.c_[x, rest])
            is_free = claimed == -math.inf and self._gains_freely(self.weights)
            value = -math.inf if is_free else sign * total.sum() * unit
        reported, shift = rounded(self._outer(value), False), self.frame.shift
        fixed = abs(self.frame.offset) + 1e-290
        fixed += 0 if shift is None or self.weights is None else self.weights @ abs(shift)
        is_close = math.isclose(
            reported, result.value, rel_tol=AGREEMENT, abs_tol=AGREEMENT * fixed
        )
        complaint = f"x has the value {reported:.12g}, not {result.value:.12g}"
        require(is_close and self._at_most(value, claimed), complaint)
        return value

    def _point(self, level: float) -> tuple[Array, Array, float]:
        """The result's x in the problem's variables; what rounding took from it; and its level μ.

        This undoes the frame: it checks and drops the variables that equations define, takes out a
        variable that stands for μ, subtracts the shift, and appends the constant 1. A shifted x is
        rounded up for a maximum and down for a minimum, which only makes constraints of one kind
        harder to meet. `level` is returned as it is, unless x has a variable for it.
        """
        frame, given = self.frame, np.asarray(self.result.x)
        length = self.d - frame.has_constant + (frame.mu_index is not None)
        length = length if frame.expansion is None else frame.expansion.shape[0] - 1
        require(given.shape == (length,), f"x has shape {given.shape}, which does not fit")
        require(np.can_cast(given.dtype, float), "x does not hold doubles")
        x, rest = given.astype(float), np.zeros(self.d)
        if frame.expansion is not None:
            whole, x, kept = np.r_[x, -1.0], x[frame.kept], np.r_[x[frame.kept], -1.0]
            allowed = ROUNDING * (abs(frame.expansion) @ abs(kept))
            is_met = ~(abs(frame.expansion @ kept - whole) > allowed) & ~np.isnan(whole)
            require(is_met.all(), f"x[{is_met.argmin()}] is not what its equation makes it")
        if frame.mu_index is not None:
            level, x = frame.mu_sign * float(x[frame.mu_index]), np.delete(x, frame.mu_index)
        if frame.shift is not None:
            end, start = x * frame.signs, -frame.shift * frame.signs
            near = end + start
            error = (end - (near - (near - end))) + (start - (near - end))  # Knuth's exact sum
            is_safe = self.is_one_sided and all(side.terms.is_gram for side in self.sides)
            require(self.is_rounded or is_safe or not error.any(), "shifting x rounds it")
            side = 1 if self.maximise else -1
            x = np.where(error * side > 0, np.nextafter(near, side * np.inf), near)
            rest[: len(x)] = (near - x) + error
        if frame.budget is not None:
            require(abs(frame.budget @ x - 1) <= ROUNDING, "x does not meet its equation")
        x = np.r_[x, [float(level < math.inf)] * frame.has_constant]  # a ray has no constant
        require(np.isfinite(x).all() and x.min() >= 0, "x is not finite, or below its lower bound")
        return x, rest, level

    def _check_point(self, x: Array, packing: float, covering: float) -> None:
        """Check P(x) ⪯ packing·Bp and C(x) ⪰ covering·Bc, for every constraint.

        A covering level of ∞ is met by the multiples of an x that covers and has no packing term.
        If a packing constraint fails, the error names any variable that a zero bound forbids.
        """
        for index, side in enumerate(self.sides):
            level = packing if side.packing else 1.0 if covering == math.inf else covering
            by_chance = self.result.failure_probability > 0
            is_met = level == math.inf or holds(side, x, level, self.is_rounded, by_chance)
            if side.packing and (covering == math.inf or not is_met):
                barred = side.terms.touching(x, (side.diagonal == 0) | (covering == math.inf))
                require(not barred.any(), f"x[{barred.argmax()}] must be 0 in constraint {index}")
            require(is_met, f"x violates constraint {index}")

    def _gains_freely(self, gains: Array) -> bool:
        """Whether some variable with a gain has Pᵢ = 0 and Cᵢ ⪰ 0, so that it can grow for ever."""
        free = gains > 0
        for side in (side for side in self.sides if side.packing):
            free &= ~side.terms.touching(1.0 * free, np.ones(side.terms.n, bool))
        covering = [side for side in self.sides if not side.packing]
        units = (1.0 * (np.arange(self.d) == at) for at in np.flatnonzero(free))
        return any(all(holds(side, x, 0.0, self.is_rounded) for side in covering) for x in units)
