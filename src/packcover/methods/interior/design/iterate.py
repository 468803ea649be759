"""The interior method's iterate for a criterion, whose Newton system is that of a covering block.

It minimises −log det S or μ = tr(Kᴴ·S⁻¹·K), for S = Σ xᵢMᵢ + prior. The gradient in S is −U·Uᴴ, and
a variable's gain is ⟨Mᵢ, U·Uᴴ⟩. Each constraint has a cone, with its dual `y` and the inverse `w`
of its slack; `cone.pair(A)` gives the prices ⟨Mᵢ, A⟩ of its terms, and ⟨B, A⟩ for its bound B.

With W = S⁻¹, the Hessian of −log det S is tr(Mᵢ·W·Mⱼ·W). That of tr(Kᴴ·S⁻¹·K) is
2·tr(Mᵢ·U·Uᴴ·Mⱼ·W), where S·U = K. This U is an iterate like the duals, because near a singular
optimum S⁻¹·K jumps about with the least weights.

Under covering constraints the start is infeasible: the packing bounds are multiplied by a level
above 1, which the steps bring down. They reach 1 if the constraints have an interior. Otherwise,
as with an equation, level − 1 falls in proportion to the complementarity.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ....linalg.arrays import Array, adjoint, inner
from ....linalg.dense import add_adjoint, matmul
from ....linalg.hermitian import Hermitian
from ....model.program import Candidate, Program
from .. import newton
from ..cones import Cone, MatrixCone, as_array, longest_step, make_cone, roots
from ..conic import INSIDE, ConicForm
from ..mehrotra import NAME
from ..path import BACKTRACK, BACKTRACKS, CORRECTOR_RESIDUAL, PREDICTOR_RESIDUAL
from ..start import largest_ratio
from .criteria import Evaluation, constraints, evaluate, gains_of, information

# At the start, this share of each bound is slack, and so is this share of each variable's price.
CLEARANCE = 0.1
# Without an interior the level tends to 1 + LEAST_EXCESS, as bounds may meet only up to rounding.
LEAST_EXCESS = 1e-13
# The corrector aims at a complementarity ≥ RESIDUAL_SHARE·(Σ xᵢ·|rᵢ| + tr Dᴴ·S·D), for the
# dual residual r and D = U − S⁻¹·K. Otherwise x reaches the boundary before the gradient is right.
RESIDUAL_SHARE = 0.3
# A step must keep tr Dᴴ·S·D ≤ max(complementarity, ROUNDING·μ).
ROUNDING = 1e-10
# The second-order term has the weight min(1, α/TRUSTED_STEP), for the predictor's step length α.
# In full after a short step, it can undo the last few iterations, which then repeat for ever.
TRUSTED_STEP = 0.5


class _Form(ConicForm):
    """The program as a conic form with no linear cost, in which every block has a cone.

    Some x meets the constraints with the packing bounds multiplied by 1 − `room`.
    """

    def __init__(self, program: Program, room: float) -> None:
        self.program, self.d, self.blocks, self.room = program, program.d, program.blocks, room
        self.objective, self.has_mu, self.cost = None, False, np.zeros(program.d)
        self.constraints, self.information = constraints(program), information(program)

    def cones(self, x: Array, level: float, duals: list[Array] | None) -> list[Cone] | None:
        """The constraints' cones at x, with the packing bounds multiplied by `level`.

        Returns None unless all slacks and duals are definite. Without `duals`, each slack stands in
        for its dual.
        """
        blocks, slacks = self.constraints, []
        for block in blocks:
            sign = -1.0 if block.packing else 1.0
            slack = block.operator.matrix(x) * sign + block.bound * (level if block.packing else -1)
            slacks.append(as_array(block, slack, False))
        slack_roots, dual_roots = roots(blocks, slacks), roots(blocks, duals or slacks)
        if slack_roots is None or dual_roots is None:
            return None
        return list(map(make_cone, blocks, slack_roots, duals or slacks, dual_roots))


@dataclass(frozen=True, eq=False)
class _Direction:
    """A Newton direction: the changes of x, of its dual z, and of the slacks and their duals."""

    dx: Array
    dz: Array
    slacks: list[Hermitian]  # of every block
    duals: list[Array]  # of the constraints
    step: float  # to the boundary, or to the level 1


def _sign(cone: Cone) -> float:
    """The sign with which M(x) enters the cone's slack."""
    return -1.0 if cone.block.packing else 1.0


@dataclass(eq=False)
class CriterionIterate:
    """A point x > 0 with its duals, for `mehrotra.follow`.

    `cones` has the constraints' slacks and duals, z is the dual of x ≥ 0, and `factors` has the U
    of each information matrix. `level` multiplies the packing bounds, and `at_x` is the criterion
    at x.
    """

    form: _Form
    x: Array
    z: Array
    level: float
    cones: list[Cone]
    at_x: Evaluation
    factors: list[Array]
    strategy: newton.Strategy = field(default_factory=newton.Strategy)

    def _complementarity(self, x: Array, z: Array, level: float, duals: list[Array]) -> float:
        """x·z + Σ ⟨slack, dual⟩."""
        total = float(x @ z)
        for cone, dual in zip(self.cones, duals, strict=True):
            prices, bound = cone.pair(dual)
            total += level * bound - x @ prices if cone.block.packing else x @ prices - bound
        return total

    @cached_property
    def complementarity(self) -> float:
        """x·z + Σ ⟨slack, dual⟩ at this iterate."""
        return self._complementarity(self.x, self.z, self.level, [cone.y for cone in self.cones])

    @cached_property
    def lag(self) -> float:
        """Σ tr Dᴴ·S·D for D = U − S⁻¹·K: the part of the duality gap that is due to U."""
        parts = zip(self.at_x.lowers, self.factors, self.at_x.factors, strict=True)
        halves = (matmul(adjoint(lower), u - exact) for lower, u, exact in parts if u is not exact)
        return sum(inner(half, half) for half in halves)

    def _dual_residual(self) -> Array:
        """z + gains − prices, which is zero if the duals are feasible."""
        signed_prices = sum(_sign(cone) * cone.pair(cone.y)[0] for cone in self.cones)
        return np.asarray(self.z + gains_of(self.form.information, self.factors) + signed_prices)

    def _aim_level(self, centring: float) -> Array | float:
        """Set the level's change along a whole step, and return its term in Newton's right side.

        The step aims at `centring` times the present complementarity. The level aims below 1, as
        far as the room allows, so that a step short of the boundary still arrives. If the room is
        less than level − 1, it falls only with the complementarity, or the duals would diverge.
        """
        excess, room = self.level - 1, self.form.room
        self._level_change = -max(excess + min(room / 2 - LEAST_EXCESS, CLEARANCE * excess), 0.0)
        self._level_change *= 1 if room > excess else max(1 - centring, 0.0)
        return self._level_change and -self._level_change * self._system.level_column

    def candidate(self) -> Candidate:
        """The point and its duals, with about the value of x/level and no lower bound.

        The caller adds that bound once it has priced the variables.
        """
        duals = [*(cone.dual for cone in self.cones), *self.factors]
        level = self.level if self.level > 1 else INSIDE
        return Candidate(NAME, self.x, level, 1.0, lambda: duals, value=self.at_x.mu * self.level)

    def _linearised(self) -> tuple[list[MatrixCone], Array]:
        """Cones whose curvature is the criterion's Hessian, and each variable's gain.

        For a trace, the gain is ⟨Mᵢ, U·Uᴴ⟩ to first order in the step from U to S⁻¹·K.
        """
        cones, gains = [], np.zeros(len(self.x))
        parts = self.form.information, self.at_x.lowers, self.at_x.factors, self.factors
        for block, lower, exact, factor in zip(*parts, strict=True):
            dual = gradient = matmul(factor, adjoint(factor))
            if block.root is not None:
                gradient, dual = add_adjoint(matmul(factor, adjoint(exact))) - dual, 2 * dual
                factor = np.pad(math.sqrt(2) * factor, ((0, 0), (0, block.n - factor.shape[1])))
            cones.append(MatrixCone(block, lower, dual, factor))
            gains += block.operator.price_matrix(gradient)
        return cones, gains

    def predict(self) -> tuple[float, float]:
        """Factorise the Newton system, and compute the predictor, which aims at a zero gap.

        Returns its step length, and the complementarity after that step.
        """
        self._information, self._gains = self._linearised()
        cones = [*self.cones, *self._information]
        matrices = [cone for cone in cones if isinstance(cone, MatrixCone)]
        sizes = sum(abs(c.pair(c.y)[0] * c.pair(c.w)[0]) / c.block.operator.rank for c in matrices)
        self._system = newton.NewtonSystem(
            self.form, cones, self.z / self.x, np.asarray(sizes), self.strategy
        )
        dx = self._system.solve(self._gains + self._aim_level(0.0), PREDICTOR_RESIDUAL * self.z)
        self._predictor = found = self._direction(dx, 0.0, [0.0] * (len(self.cones) + 1))
        step, level = self._limited(found.step)
        duals = [cone.y + step * dual for cone, dual in zip(self.cones, found.duals, strict=True)]
        x, z = self.x + step * dx, self.z + step * found.dz
        return step, self._complementarity(x, z, level, duals)

    def _limited(self, step: float) -> tuple[float, float]:
        """The step, cut to 1 or to where the level reaches 1; and the level after it."""
        level = self.level + min(step, 1.0) * self._level_change
        if level >= 1:
            return min(step, 1.0), level
        return (1 - self.level) / self._level_change, 1.0

    def _direction(
        self, dx: Array, target: float, corrections: list[Array] | list[float]
    ) -> _Direction:
        """Complete dx to a Newton direction that aims at the complementarity `target`.

        `corrections` has Mehrotra's second-order term for each cone, and last that of x·z.
        """
        slacks = self.form.changes(dx, self._level_change)
        dz = (target - corrections[-1] - self.z * dx) / self.x - self.z
        duals, steps = [], [longest_step(self.x, dx), longest_step(self.z, dz)]
        for cone, slack, correction in zip(self.cones, slacks, corrections, strict=False):
            duals.append(cone.dual_change(cone.times(cone.y, slack) + correction, target))
            steps += [cone.slack_step(slack), cone.dual_step(duals[-1])]
        return _Direction(dx, dz, slacks, duals, min(steps))

    def correct(self, aim: float, fraction: float) -> CriterionIterate | None:
        """The iterate after Mehrotra's corrector step, or None if rounding allows no step.

        The step aims at the total complementarity `aim`, and goes this `fraction` of the way to the
        boundary. It is shortened until the `lag` is at most the complementarity.
        """
        first = self._predictor
        aim = max(aim, RESIDUAL_SHARE * (self.x @ abs(self._dual_residual()) + self.lag))
        target = aim / (len(self.x) + sum(cone.block.n for cone in self.cones))
        weight = min(1.0, first.step / TRUSTED_STEP)
        products = weight * first.dx * first.dz
        corrections = [
            weight * cone.times(dual, slack)
            for cone, dual, slack in zip(self.cones, first.duals, first.slacks, strict=False)
        ]
        right = self._gains + self._aim_level(aim / self.complementarity)
        right += (target - products) / self.x
        for cone, correction in zip(self.cones, corrections, strict=True):
            change = target * cone.pair(cone.w)[0] - cone.pair_with_inverse(correction, False)[0]
            right += _sign(cone) * change
        dx = self._system.solve(right, CORRECTOR_RESIDUAL * self.z, first.dx)
        found = self._direction(dx, target, [*corrections, products])
        step = fraction * found.step
        for _ in range(BACKTRACKS):
            trial = self._advanced(found, *self._limited(step))
            if trial and trial.lag <= max(trial.complementarity, ROUNDING * trial.at_x.mu):
                return trial
            step = min(step, 1.0) * BACKTRACK
        return None

    def _advanced(self, found: _Direction, step: float, level: float) -> CriterionIterate | None:
        """The iterate after this step along `found`; None if a slack or a dual is indefinite."""
        x, changes = self.x + step * found.dx, zip(self.cones, found.duals, strict=True)
        duals = [as_array(cone.block, cone.y + step * change, False) for cone, change in changes]
        if (cones := self.form.cones(x, level, duals)) is None:
            return None
        at_x = evaluate(self.form.information, x)
        factors = at_x.factors
        if self.form.information[0].root is not None:  # Newton's step for S·U = K
            slacks = found.slacks[len(cones) :]
            parts = zip(self._information, slacks, self.at_x.factors, self.factors, strict=True)
            factors = [
                factor + step * (exact - factor - matmul(cone.w, slack @ factor))
                for cone, slack, exact, factor in parts
            ]
        z = self.z + step * found.dz
        return replace(self, x=x, z=z, level=level, cones=cones, at_x=at_x, factors=factors)


def start(program: Program, x: Array, room: float) -> CriterionIterate | None:
    """The first iterate, from an x > 0 that packs to the level 1; None if it is not definite.

    x is scaled to leave a CLEARANCE in every covering bound, and the level raised to leave one in
    the packing bounds. Each dual is a multiple of its slack's inverse, and the packing duals are
    large enough for z > 0. `room` is as for `_Form`.
    """
    form, inside = _Form(program, room), 1 - CLEARANCE
    needed = [largest_ratio(block, x) for block in form.constraints if not block.packing]
    scale = max(inside, max(needed, default=0.0) / inside)
    x, level = scale * x, scale / inside
    if not scale < math.inf or (cones := form.cones(x, level, None)) is None:
        return None
    at_x = evaluate(form.information, x)
    gains = gains_of(form.information, at_x.factors)
    covering, packing = (
        sum((cone.pair(cone.w)[0] for cone in cones if cone.block.packing == side), 0 * x)
        for side in (False, True)
    )
    covering_scale = float(x @ gains / (x @ covering)) if needed else 0.0
    gains = gains + covering_scale * covering
    packing_scale = (1 + CLEARANCE) * float((gains / packing).max())
    duals = [(packing_scale if cone.block.packing else covering_scale) * cone.w for cone in cones]
    if (cones := form.cones(x, level, duals)) is None:
        return None
    z = packing_scale * packing - gains
    return CriterionIterate(form, x, z, level, cones, at_x, at_x.factors)
