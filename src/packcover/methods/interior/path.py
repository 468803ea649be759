"""The interior method's iterate on any program. It uses each block's structure.

z is the dual of x ≥ 0: how far each variable's price is from making it worth using.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...linalg.arrays import Array
from ...linalg.hermitian import Hermitian
from ...model.program import Candidate, Candidates, Program, Settings
from ...runtime import memory
from . import barrier, mehrotra, newton, schur
from .cones import Cone, MatrixCone, Pair, as_array, longest_step, make_cone, roots
from .conic import ConicForm
from .small import is_small, table_start
from .start import resumed_point, scalar_weight, starting_point

# A step that a factorisation rejects is shortened by this factor, at most this often.
BACKTRACK, BACKTRACKS = 0.8, 20
# The residuals allowed in the predictor and the corrector, relative to z, which absorbs them.
PREDICTOR_RESIDUAL, CORRECTOR_RESIDUAL = 1.0, 0.2
# No step from below this gap ends in single precision.
SINGLE_GAP = 1e-3
# Matrices of a block's size that are alive at the peak of an iteration.
MATRICES_KEPT = 16


@dataclass(eq=False)
class ConeIterate:
    form: ConicForm
    v: Array
    level: float
    cones: list[Cone]
    strategy: newton.Strategy = field(default_factory=newton.Strategy)

    @property
    def x(self) -> Array:
        return self.v[: self.form.d]

    @property
    def singles(self) -> list[MatrixCone]:
        return [cone for cone in self.cones if isinstance(cone, MatrixCone) and cone.is_single]

    def suits_single(self) -> bool:
        """Whether the next iterate may be kept in single precision too."""
        rough = self.complementarity > SINGLE_GAP * abs(self.form.cost @ self.v)
        return bool(rough and self.singles and all(cone.suits_single() for cone in self.singles))

    @cached_property
    def pairs(self) -> list[Pair]:
        return [cone.pair(cone.y) for cone in self.cones]

    @cached_property
    def z(self) -> Array:
        return np.asarray(self.form.cost - self.form.adjoint(self.pairs))[: self.form.d]

    @cached_property
    def complementarity(self) -> float:
        return self.form.complementarity(self.v, [total for _, total in self.pairs], self.level)

    def candidate(self) -> Candidate:
        form, duals = self.form, [cone.dual for cone in self.cones]
        lower = form.program.lower(form.prices(self.pairs))
        return form.candidate(self.v, self.level, lambda: form.all_duals(duals), lower)

    def predict(self) -> tuple[float, float]:
        form, z = self.form, self.z
        self._inverses = [cone.pair(cone.w) for cone in self.cones]
        sizes = _curvatures(self, self._inverses)
        self._system = newton.NewtonSystem(form, self.cones, z / self.x, sizes, self.strategy)
        self._scale = np.append(z, self.complementarity / self.v[-1]) if form.has_mu else z
        self._pull = -form.cost
        if self.level > 1:
            self._pull = self._pull - mehrotra.fall(self.level) * self._system.level_column
        dv = self._system.solve(self._pull, PREDICTOR_RESIDUAL * self._scale)
        self._predictor = found = _direction(self, dv)
        primal, level = mehrotra.limited(found.primal_step, self.level)
        dual = min(found.dual_step, 1.0)
        changes = zip(self.pairs, found.totals, strict=True)
        totals = [total + dual * change for (_, total), change in changes]
        return min(primal, dual), form.complementarity(self.v + primal * dv, totals, level)

    def correct(self, aim: float, fraction: float) -> ConeIterate | None:
        form, predictor, weight = self.form, self._predictor, scalar_weight(self.form)
        weights = [weight if block.is_linear else 1.0 for block in form.blocks]
        target = aim / float(weight * form.d + np.dot(weights, [block.n for block in form.blocks]))
        parts = zip(self.cones, predictor.duals, predictor.slacks, strict=True)
        corrections = [cone.times(dual, slack) for cone, dual, slack in parts]
        targets = [target * own for own in weights]
        right = _corrector_right(self, self._inverses, corrections, targets) + self._pull
        right[: form.d] += (target * weight - predictor.dv[: form.d] * predictor.dz) / self.x
        dv = self._system.solve(right, CORRECTOR_RESIDUAL * self._scale, predictor.dv)
        corrector = _direction(self, dv, list(zip(targets, corrections, strict=True)))
        return _advance(self, corrector, fraction, self.suits_single())


@dataclass(frozen=True, eq=False)
class Direction:
    dv: Array
    slacks: list[Hermitian]
    duals: list[Array]
    dz: Array
    totals: list[float]  # each dual's change, paired with its bound
    primal_step: float  # to the boundary
    dual_step: float


def memory_needed(program: Program) -> float:
    squares = sum(block.n**2 * (1 + block.is_complex) for block in program.matrix_blocks)
    return 8.0 * (MATRICES_KEPT * squares + 3 * min(program.d, schur.LARGEST_SIDE) ** 2)


def interior(program: Program, settings: Settings) -> Candidates:
    """Each way of running it is slower, and harder to break, than the one before."""
    form = ConicForm(program)
    if settings.start_duals is not None and memory_needed(program) < memory.installed():
        start = resumed_point(form, settings)
        yield from mehrotra.follow(start and ConeIterate(form, *start))
    if is_small(form):
        yield from mehrotra.follow(table_start(form, settings.start))
    memory.require(memory_needed(program), 'method="interior"', 'use method="auto"')
    if barrier.suits(form):
        start = yield from barrier.steps(form, settings)
        if start is not None and (point := ConeIterate(form, *start)).z.min() > 0:
            yield from mehrotra.follow(point)
    for single in (True, False):
        start = starting_point(form, settings.start, single)
        last = yield from mehrotra.follow(start and ConeIterate(form, *start))
        if last is not None and not last.singles:  # or that may be why it ended
            return


def _curvatures(point: ConeIterate, inverses: list[Pair]) -> Array:
    """An estimate of tr(Mᵢ·Y·Mᵢ·W) over the matrix blocks, exact for terms of rank one."""
    total = np.zeros(point.form.d)
    for cone, (of_y, _), (of_w, _) in zip(point.cones, point.pairs, inverses, strict=True):
        if isinstance(cone, MatrixCone):
            total += abs(of_y * of_w) / cone.block.operator.rank
    return total


def _corrector_right(
    point: ConeIterate, inverses: list[Pair], corrections: list[Array], targets: list[float]
) -> Array:
    form, pairs = point.form, []
    for cone, first, left, target in zip(point.cones, inverses, corrections, targets, strict=True):
        second = cone.pair_with_inverse(left, form.scales(cone.block))
        pairs.append((target * first[0] - second[0], target * first[1] - second[1]))
    return form.adjoint(pairs)


def _direction(
    point: ConeIterate, dv: Array, aims: list[tuple[float, Array]] | None = None
) -> Direction:
    """The predictor, or with each cone's target and correction the corrector."""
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
