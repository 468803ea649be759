"""The iterate of the primal-dual interior-point method, and the function that runs the method.

The program is to minimise cost·v, where v is x or (x, μ), subject to x ≥ 0 and a slack S ⪰ 0 for
each block. Y is a slack's dual and W = S⁻¹. The dual of x ≥ 0 is the reduced cost z, which is
computed from the Y, so every iterate is both primal and dual feasible.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...linalg.arrays import Array
from ...linalg.hermitian import Hermitian
from ...model.program import Candidate, Candidates, Program, Settings
from ...runtime import memory
from . import barrier, mehrotra, newton, schur, small
from .cones import Cone, MatrixCone, Pair, as_array, longest_step, make_cone, roots
from .conic import ConicForm
from .start import resumed_point, scalar_weight, starting_point

# If a Cholesky factorisation fails, the step is multiplied by BACKTRACK, at most BACKTRACKS times.
BACKTRACK, BACKTRACKS = 0.8, 20
# The Newton systems are solved until |residualᵢ| ≤ RESIDUAL·zᵢ, since z absorbs the residual.
PREDICTOR_RESIDUAL, CORRECTOR_RESIDUAL = 1.0, 0.2
# Single precision is left once the relative duality gap is below this.
SINGLE_GAP = 1e-3
# At the peak of an iteration, each block holds this many dense matrices of its size.
MATRICES_KEPT = 16


@dataclass(eq=False)
class ConeIterate:
    """A strictly feasible point v, with each block's slack and dual in `cones`.

    `level` multiplies the packing bounds. It exceeds 1 only while the start is not yet feasible.
    """

    form: ConicForm
    v: Array
    level: float
    cones: list[Cone]
    strategy: newton.Strategy = field(default_factory=newton.Strategy)

    @property
    def x(self) -> Array:
        """The program's variables: v without μ."""
        return self.v[: self.form.d]

    @property
    def singles(self) -> list[MatrixCone]:
        """The cones that are stored in single precision."""
        return [cone for cone in self.cones if isinstance(cone, MatrixCone) and cone.is_single]

    def suits_single(self) -> bool:
        """Return whether the gap and the conditioning allow another step in single precision."""
        rough = self.complementarity > SINGLE_GAP * abs(self.form.cost @ self.v)
        return bool(rough and self.singles and all(cone.suits_single() for cone in self.singles))

    @cached_property
    def pairs(self) -> list[Pair]:
        """For each block, every ⟨Mᵢ, Y⟩ of its terms, and ⟨B, Y⟩ of its bound."""
        return [cone.pair(cone.y) for cone in self.cones]

    @cached_property
    def z(self) -> Array:
        """The reduced costs, which are the dual of x ≥ 0."""
        return np.asarray(self.form.cost - self.form.adjoint(self.pairs))[: self.form.d]

    @cached_property
    def complementarity(self) -> float:
        """The duality gap Σ ⟨S, Y⟩ + x·z."""
        return self.form.complementarity(self.v, [total for _, total in self.pairs], self.level)

    def candidate(self) -> Candidate:
        """Return the point and its duals, with the bounds that they claim."""
        form, duals = self.form, [cone.dual for cone in self.cones]
        lower = form.program.lower(form.prices(self.pairs))
        return form.candidate(self.v, self.level, lambda: form.all_duals(duals), lower)

    def predict(self) -> tuple[float, float]:
        """Factorise the Newton system, and compute the predictor, which aims at a zero gap.

        Returns the shorter of its primal and dual step, and the gap after both. The system and the
        direction are kept for `correct`.
        """
        form, z = self.form, self.z
        self._inverses = [cone.pair(cone.w) for cone in self.cones]
        sizes = _curvatures(self, self._inverses)
        self._system = newton.NewtonSystem(form, self.cones, z / self.x, sizes, self.strategy)
        self._scale = np.append(z, self.complementarity / self.v[-1]) if form.has_mu else z
        self._affine_right = -form.cost
        if self.level > 1:
            self._affine_right = (
                self._affine_right - mehrotra.fall(self.level) * self._system.level_column
            )
        dv = self._system.solve(self._affine_right, PREDICTOR_RESIDUAL * self._scale)
        self._predictor = found = _direction(self, dv)
        primal, level = mehrotra.limited(found.primal_step, self.level)
        dual = min(found.dual_step, 1.0)
        changes = zip(self.pairs, found.totals, strict=True)
        totals = [total + dual * change for (_, total), change in changes]
        return min(primal, dual), form.complementarity(self.v + primal * dv, totals, level)

    def correct(self, aim: float, fraction: float) -> ConeIterate | None:
        """Return the iterate after Mehrotra's corrector step, or None if rounding allows no step.

        The step aims at the total gap `aim`, shared among the cones by their barriers' weights, and
        goes this `fraction` of the way to the boundary.
        """
        form, predictor, weight = self.form, self._predictor, scalar_weight(self.form)
        weights = [weight if block.is_linear else 1.0 for block in form.blocks]
        target = aim / form.degree(weight)
        parts = zip(self.cones, predictor.duals, predictor.slacks, strict=True)
        corrections = [cone.times(dual, slack) for cone, dual, slack in parts]
        targets = [target * w for w in weights]
        right = _corrector_right(self, self._inverses, corrections, targets) + self._affine_right
        right[: form.d] += (target * weight - predictor.dv[: form.d] * predictor.dz) / self.x
        dv = self._system.solve(right, CORRECTOR_RESIDUAL * self._scale, predictor.dv)
        corrector = _direction(self, dv, list(zip(targets, corrections, strict=True)))
        return _advance(self, corrector, fraction, self.suits_single())


@dataclass(frozen=True, eq=False)
class Direction:
    """A Newton direction: the changes of v, of each slack, of each dual, and of z."""

    dv: Array
    slacks: list[Hermitian]
    duals: list[Array]
    dz: Array
    totals: list[float]  # ⟨B, dY⟩ of each block
    primal_step: float  # the longest steps that stay feasible
    dual_step: float


def memory_needed(program: Program) -> float:
    """Estimate the bytes that the blocks' dense matrices and the Schur complement take."""
    squares = sum(block.n**2 * (1 + block.is_complex) for block in program.matrix_blocks)
    return 8.0 * (MATRICES_KEPT * squares + 3 * min(program.d, schur.LARGEST_SIDE) ** 2)


def interior(program: Program, settings: Settings) -> Candidates:
    """Yield the iterates of the interior-point method.

    These runs follow each other, until the caller is content: from a warm start with duals; on one
    dense table, if the program is small; by dual scaling, if that suits it; from a cold start with
    single precision allowed; and, if that run ended in single precision, again in double.
    """
    form = ConicForm(program)
    if settings.start_duals is not None and memory_needed(program) < memory.installed():
        start = resumed_point(form, settings)
        yield from mehrotra.follow(start and ConeIterate(form, *start))
    if small.is_small(form):
        yield from mehrotra.follow(small.first_iterate(form, settings.start))
    memory.require(memory_needed(program), 'method="interior"', 'use method="auto"')
    if barrier.suits(form):
        start = yield from barrier.steps(form, settings)
        if start is not None and (point := ConeIterate(form, *start)).z.min() > 0:
            yield from mehrotra.follow(point)
    for single in (True, False):
        start = starting_point(form, settings.start, single)
        last = yield from mehrotra.follow(start and ConeIterate(form, *start))
        if last is not None and not last.singles:  # single precision was not the cause
            return


def _curvatures(point: ConeIterate, inverses: list[Pair]) -> Array:
    """Estimate the Schur complement's diagonal Σ tr(Mᵢ·Y·Mᵢ·W) over the matrix blocks.

    The estimate ⟨Mᵢ, Y⟩·⟨Mᵢ, W⟩/rank is exact for terms of rank one. `inverses` has the ⟨Mᵢ, W⟩.
    """
    total = np.zeros(point.form.d)
    for cone, (of_y, _), (of_w, _) in zip(point.cones, point.pairs, inverses, strict=True):
        if isinstance(cone, MatrixCone):
            total += abs(of_y * of_w) / cone.block.operator.rank
    return total


def _corrector_right(
    point: ConeIterate, inverses: list[Pair], corrections: list[Array], targets: list[float]
) -> Array:
    """Return the cones' part of the corrector's right-hand side: the adjoint of (τ − E)·W.

    Each cone has its τ in `targets`, its E = dY·dS in `corrections`, and W's pair in `inverses`.
    """
    form, pairs = point.form, []
    for cone, first, left, target in zip(point.cones, inverses, corrections, targets, strict=True):
        second = cone.pair_with_inverse(left, form.scales(cone.block))
        pairs.append((target * first[0] - second[0], target * first[1] - second[1]))
    return form.adjoint(pairs)


def _direction(
    point: ConeIterate, dv: Array, aims: list[tuple[float, Array]] | None = None
) -> Direction:
    """Complete dv to a Newton direction, with dY = τ·W − Y − sym((Y·dS + E)·W) for each cone.

    `aims` has each cone's (τ, E) for the corrector. For the predictor it is None, and τ = E = 0.
    The slacks' changes include that of the packing bounds' multiplier, while it is above 1.
    """
    form, slacks = point.form, point.form.changes(dv, mehrotra.fall(point.level))
    duals, primal_steps, dual_steps = [], [], []
    for index, (cone, slack) in enumerate(zip(point.cones, slacks, strict=True)):
        left = cone.times(cone.y, slack)
        if aims is not None:
            left += aims[index][1]
        duals.append(cone.dual_change(left, 0.0 if aims is None else aims[index][0]))
        primal_steps.append(cone.slack_step(slack))
        dual_steps.append(cone.dual_step(duals[-1]))
    pairs = [cone.pair(dual) for cone, dual in zip(point.cones, duals, strict=True)]
    dz, totals = -form.adjoint(pairs)[: form.d], [total for _, total in pairs]
    primal = min(longest_step(point.x, dv[: form.d]), *primal_steps)
    dual = min(longest_step(point.z, dz), *dual_steps)
    return Direction(dv, slacks, duals, dz, totals, primal, dual)


def _advance(
    point: ConeIterate, direction: Direction, fraction: float, single: bool
) -> ConeIterate | None:
    """Return the iterate this `fraction` of the way to the boundary, or None if none is found.

    The primal and the dual step are separate. Their lengths are estimates, so each is shortened
    until all its matrices have Cholesky factors and z > 0. `single` allows single precision.
    """
    form, blocks = point.form, point.form.blocks
    step = fraction * direction.primal_step
    for _ in range(BACKTRACKS):
        step, level = mehrotra.limited(step, point.level)
        v, step = point.v + step * direction.dv, step * BACKTRACK
        if (slack_roots := form.slack_roots(v, single, level)) is not None:
            break
    else:
        return None
    step = min(fraction * direction.dual_step, 1.0)
    for _ in range(BACKTRACKS):
        changes = zip(point.cones, direction.duals, strict=True)
        duals = [as_array(cone.block, cone.y + step * change, single) for cone, change in changes]
        if (dual_roots := roots(blocks, duals)) is not None:
            cones = list(map(make_cone, blocks, slack_roots, duals, dual_roots))
            if (following := ConeIterate(form, v, level, cones, point.strategy)).z.min() > 0:
                return following
        step *= BACKTRACK
    return None
