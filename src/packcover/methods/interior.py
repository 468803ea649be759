"""A primal-dual interior-point method with Mehrotra's correction.

It starts strictly feasible on both sides and stays so, which makes every iterate a certificate.
z is the dual of x ≥ 0: how far each variable's price is from making it worth using.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import memory
from ..linalg.arrays import Array
from ..linalg.hermitian import Hermitian
from ..program import Candidate, Candidates, Prices, Program, Settings
from . import mehrotra, newton, schur
from .cones import Cone, MatrixCone, all_factorised, longest_step, make_cone
from .conic import ConicForm
from .interior_small import is_small, small_interior
from .interior_start import starting_point

# A step that a factorisation rejects is shortened by this factor, at most this often.
BACKTRACK, BACKTRACKS = 0.8, 20
# The residuals allowed in the predictor and the corrector, relative to z, which absorbs them.
PREDICTOR_RESIDUAL, CORRECTOR_RESIDUAL = 1.0, 0.2
# Matrices of a block's size that are alive at the peak of an iteration.
MATRICES_KEPT = 20


@dataclass(frozen=True, eq=False)
class Iterate:
    form: ConicForm
    v: Array
    cones: list[Cone]
    weights: list[float]  # of each cone's barrier, then of that of x ≥ 0

    @property
    def x(self) -> Array:
        return self.v[: self.form.d]

    @cached_property
    def pairs(self) -> list[tuple[Array, float]]:
        return [cone.pair(cone.y) for cone in self.cones]

    @cached_property
    def z(self) -> Array:
        return np.asarray(self.form.cost - self.form.adjoint(self.pairs))[: self.form.d]

    @cached_property
    def complementarity(self) -> float:
        return float(self.x @ self.z) + sum(cone.product(None) for cone in self.cones)

    @property
    def degree(self) -> float:
        return float(np.dot(self.weights, [*(cone.block.n for cone in self.cones), self.form.d]))

    def candidate(self) -> Candidate:
        form, duals = self.form, [cone.dual for cone in self.cones]
        sums, totals = [np.zeros(form.d), np.zeros(form.d)], [0.0, 0.0]
        if form.objective is not None:
            sums[form.objective.packing], totals[form.objective.packing] = abs(form.cost), 1.0
        for block, (prices, total) in zip(form.blocks, self.pairs, strict=True):
            sums[block.packing] += prices
            totals[block.packing] += total
        lower = Prices(sums[True], sums[False], totals[True], totals[False]).lower()
        return Candidate(
            mehrotra.NAME, self.x, *form.levels(self.v), lambda: form.all_duals(duals), lower
        )


@dataclass(frozen=True, eq=False)
class Direction:
    dv: Array
    slacks: list[Hermitian]
    duals: list[Array]
    dz: Array
    primal_step: float  # to the boundary
    dual_step: float


def memory_needed(program: Program) -> float:
    squares = sum(block.n**2 * (1 + block.is_complex) for block in program.matrix_blocks)
    return 8.0 * (MATRICES_KEPT * squares + 3 * min(program.d, schur.LARGEST_SIDE) ** 2)


def interior(program: Program, settings: Settings) -> Candidates:
    form = ConicForm(program)
    if is_small(form):
        yield from small_interior(form, settings.start)  # if it breaks down, the other may not
    memory.require(memory_needed(program), 'method="interior"', 'use method="auto"')
    start = starting_point(form, settings.start)
    point = None if start is None else Iterate(form, *start)
    threshold, patience = newton.THRESHOLD, mehrotra.Patience()
    while point is not None:
        yield point.candidate()
        if patience.is_spent(point.complementarity):
            return
        try:
            point, threshold = _iterate(point, threshold)
        except np.linalg.LinAlgError:
            return


def _iterate(point: Iterate, threshold: float) -> tuple[Iterate | None, float]:
    form, x, z = point.form, point.x, point.z
    inverses = [cone.pair(cone.w) for cone in point.cones]
    system = newton.NewtonSystem(form, point.cones, z / x, _curvatures(point, inverses), threshold)
    scale = np.r_[z, point.complementarity / point.v[-1]] if form.has_mu else z

    predictor = _direction(point, system.solve(-form.cost, PREDICTOR_RESIDUAL * scale), 0.0, None)
    reach = min(predictor.primal_step, predictor.dual_step, 1.0)
    centring = mehrotra.centring(_predicted(point, predictor) / point.complementarity, reach)
    target = centring * point.complementarity / point.degree

    corrections = [
        cone.times(dual, slack)
        for cone, dual, slack in zip(point.cones, predictor.duals, predictor.slacks, strict=True)
    ]
    right = _corrector_right(point, inverses, corrections, target)
    right[: form.d] += (target * point.weights[-1] - predictor.dv[: form.d] * predictor.dz) / x
    dv = system.solve(right, CORRECTOR_RESIDUAL * scale, predictor.dv)
    corrector = _direction(point, dv, target, corrections)
    return _advance(point, corrector, mehrotra.fraction(reach)), system.threshold


def _curvatures(point: Iterate, inverses: list[tuple[Array, float]]) -> Array:
    """An estimate of tr(Mᵢ·Y·Mᵢ·W) over the matrix blocks, exact for terms of rank one."""
    total = np.zeros(point.form.d)
    for cone, (of_y, _), (of_w, _) in zip(point.cones, point.pairs, inverses, strict=True):
        if isinstance(cone, MatrixCone):
            total += abs(of_y * of_w) / cone.block.operator.rank
    return total


def _corrector_right(
    point: Iterate, inverses: list[tuple[Array, float]], corrections: list[Array], target: float
) -> Array:
    pairs = []
    for cone, weight, inverse, left in zip(
        point.cones, point.weights, inverses, corrections, strict=False
    ):
        if isinstance(cone, MatrixCone):
            second = cone.pair_with_inverse(left, point.form.has_mu and cone.block.packing)
        else:
            second = cone.pair_with_inverse(left)
        pairs.append(
            (target * weight * inverse[0] - second[0], target * weight * inverse[1] - second[1])
        )
    return np.asarray(point.form.adjoint(pairs) - point.form.cost)


def _direction(
    point: Iterate, dv: Array, target: float, corrections: list[Array] | None
) -> Direction:
    form, cones = point.form, point.cones
    slacks, duals = form.changes(dv), []
    for index, (cone, slack) in enumerate(zip(cones, slacks, strict=True)):
        left = cone.times(cone.y, slack)
        if corrections is not None:
            left += corrections[index]
        duals.append(cone.dual_change(left, target * point.weights[index]))
    dz = -form.adjoint(cone.pair(dual) for cone, dual in zip(cones, duals, strict=True))[: form.d]
    primal = (cone.slack_step(slack) for cone, slack in zip(cones, slacks, strict=True))
    dual = (cone.dual_step(dual) for cone, dual in zip(cones, duals, strict=True))
    steps = min(longest_step(point.x, dv[: form.d]), *primal), min(longest_step(point.z, dz), *dual)
    return Direction(dv, slacks, duals, dz, *steps)


def _predicted(point: Iterate, direction: Direction) -> float:
    """The complementarity after the longest steps along `direction`."""
    a, b = min(direction.primal_step, 1.0), min(direction.dual_step, 1.0)
    total = float((point.x + a * direction.dv[: point.form.d]) @ (point.z + b * direction.dz))
    for cone, slack, dual in zip(point.cones, direction.slacks, direction.duals, strict=True):
        total += cone.product(None) + a * cone.product(slack)
        total += b * (cone.product(None, dual) + a * cone.product(slack, dual))
    return total


def _advance(point: Iterate, direction: Direction, fraction: float) -> Iterate | None:
    form = point.form
    primal, dual = (
        min(fraction * step, 1.0) for step in (direction.primal_step, direction.dual_step)
    )
    slacks = duals = None
    for _ in range(BACKTRACKS):
        if slacks is None:
            v = point.v + primal * direction.dv
            slacks, primal = all_factorised(form.blocks, form.slacks(v)), primal * BACKTRACK
        if duals is None:
            moved = [
                cone.y + dual * change
                for cone, change in zip(point.cones, direction.duals, strict=True)
            ]
            duals, dual = all_factorised(form.blocks, moved), dual * BACKTRACK
        if slacks is not None and duals is not None:
            cones = [make_cone(*parts) for parts in zip(form.blocks, slacks, duals, strict=True)]
            following = Iterate(form, v, cones, point.weights)
            if following.z.min() > 0:
                return following
            duals = None
    return None
