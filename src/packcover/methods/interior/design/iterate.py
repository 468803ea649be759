"""The interior method's iterate for a criterion, whose Newton system is that of a covering block.

With W = S⁻¹, the determinant's Hessian is tr(Mᵢ·W·Mⱼ·W). The trace's is 2·tr(Mᵢ·U·Uᴴ·Mⱼ·W), where
S·U = K. That U is an iterate of its own: near a singular optimum, S⁻¹·K jumps about with the least
weights.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ....linalg.arrays import Array, adjoint
from ....linalg.dense import add_adjoint, matmul
from ....linalg.hermitian import Hermitian
from ....model.program import Candidate
from .. import newton
from ..cones import Cone, MatrixCone, as_array, longest_step, make_cone, roots
from ..conic import INSIDE, ConicForm
from ..mehrotra import NAME
from ..path import BACKTRACK, BACKTRACKS, CORRECTOR_RESIDUAL, PREDICTOR_RESIDUAL
from .criteria import DesignProgram, Slope

# The start leaves this share of each packing bound, and of each variable's price, to spare.
CLEARANCE = 0.1


class _Form(ConicForm):
    """Every block has a cone, and nothing is linear in the objective."""

    def __init__(self, program: DesignProgram) -> None:
        self.program, self.d, self.blocks = program, program.d, program.blocks
        self.objective, self.has_mu, self.cost = None, False, np.zeros(program.d)


@dataclass(frozen=True, eq=False)
class _Direction:
    dx: Array
    dz: Array
    slacks: list[Hermitian]
    duals: list[Array]  # of the packing blocks
    step: float  # to the boundary


@dataclass(eq=False)
class CriterionIterate:
    """`cones` are the packing blocks', and z is the dual of x ≥ 0."""

    program: DesignProgram
    form: ConicForm
    x: Array
    z: Array
    cones: list[Cone]
    slope: Slope
    factor: Array
    strategy: newton.Strategy = field(default_factory=newton.Strategy)

    def _complementarity(self, x: Array, z: Array, duals: list[Array]) -> float:
        pairs = [cone.pair(dual) for cone, dual in zip(self.cones, duals, strict=True)]
        return float(x @ z + sum(total - x @ prices for prices, total in pairs))

    @cached_property
    def complementarity(self) -> float:
        return self._complementarity(self.x, self.z, [cone.y for cone in self.cones])

    def candidate(self) -> Candidate:
        """Its bound is left to whoever prices the variables."""
        duals = [*(cone.dual for cone in self.cones), self.factor]
        return Candidate(NAME, self.x, INSIDE, 1.0, lambda: duals, value=self.slope.mu)

    def predict(self) -> tuple[float, float]:
        block, factor = self.program.information, self.factor
        gradient = aim = matmul(factor, adjoint(factor))
        if self.program.root is not None:
            aim = add_adjoint(matmul(factor, adjoint(self.slope.factor))) - gradient
            gradient = 2 * gradient
            factor = np.pad(math.sqrt(2) * factor, ((0, 0), (0, block.n - factor.shape[1])))
        own = MatrixCone(block, self.slope.lower, gradient, factor)
        cones, self._inverse = [*self.cones, own], own.w
        matrices = [cone for cone in cones if isinstance(cone, MatrixCone)]
        sizes = sum(abs(c.pair(c.y)[0] * c.pair(c.w)[0]) / c.block.operator.rank for c in matrices)
        self._system = newton.NewtonSystem(
            self.form, cones, self.z / self.x, np.asarray(sizes), self.strategy
        )
        self._pull = block.operator.price_matrix(aim)
        dx = self._system.solve(self._pull, PREDICTOR_RESIDUAL * self.z)
        self._predictor = found = self._direction(dx, 0.0, [0.0] * len(cones))
        step = min(found.step, 1.0)
        duals = [cone.y + step * dual for cone, dual in zip(self.cones, found.duals, strict=True)]
        return step, self._complementarity(self.x + step * dx, self.z + step * found.dz, duals)

    def _direction(
        self, dx: Array, target: float, corrections: list[Array] | list[float]
    ) -> _Direction:
        """The last correction is that of x·z."""
        slacks, dz = (
            self.form.changes(dx),
            (target - corrections[-1] - self.z * dx) / self.x - self.z,
        )
        duals, steps = [], [longest_step(self.x, dx), longest_step(self.z, dz)]
        for cone, slack, correction in zip(self.cones, slacks, corrections, strict=False):
            duals.append(cone.dual_change(cone.times(cone.y, slack) + correction, target))
            steps += [cone.slack_step(slack), cone.dual_step(duals[-1])]
        return _Direction(dx, dz, slacks, duals, min(steps))

    def correct(self, aim: float, fraction: float) -> CriterionIterate | None:
        first, blocks = self._predictor, self.program.packing
        target = aim / (len(self.x) + sum(block.n for block in blocks))
        corrections = [
            cone.times(dual, slack)
            for cone, dual, slack in zip(self.cones, first.duals, first.slacks, strict=False)
        ]
        right = self._pull + (target - first.dx * first.dz) / self.x
        for cone, correction in zip(self.cones, corrections, strict=True):
            right -= target * cone.pair(cone.w)[0] - cone.pair_with_inverse(correction, False)[0]
        dx = self._system.solve(right, CORRECTOR_RESIDUAL * self.z, first.dx)
        found = self._direction(dx, target, [*corrections, first.dx * first.dz])
        step = min(fraction * found.step, 1.0)
        for _ in range(BACKTRACKS):
            x, changes = self.x + step * dx, zip(self.cones, found.duals, strict=True)
            duals = [
                as_array(cone.block, cone.y + step * change, False) for cone, change in changes
            ]
            if (cones := _cones(self.program, x, duals)) is not None:
                break
            step *= BACKTRACK
        else:
            return None
        factor = (slope := self.program.at(x)).factor
        if self.program.root is not None:
            change = self.slope.factor - matmul(self._inverse, found.slacks[-1] @ self.factor)
            factor = self.factor + step * (change - self.factor)
        z = self.z + step * found.dz
        return CriterionIterate(self.program, self.form, x, z, cones, slope, factor, self.strategy)


def _cones(program: DesignProgram, x: Array, duals: list[Array] | None) -> list[Cone] | None:
    """None unless all is definite. Without duals, only their inverse slacks mean anything."""
    blocks = program.packing
    slacks = [as_array(own, own.bound + own.operator.matrix(x) * -1, False) for own in blocks]
    slack_roots, dual_roots = roots(blocks, slacks), roots(blocks, duals or slacks)
    if slack_roots is None or dual_roots is None:
        return None
    return list(map(make_cone, blocks, slack_roots, duals or slacks, dual_roots))


def start(program: DesignProgram, x: Array) -> CriterionIterate | None:
    """From an x > 0 that packs to the level 1."""
    x = (1 - CLEARANCE) * x
    if (cones := _cones(program, x, None)) is None:
        return None
    slope, costs = program.at(x), sum(cone.pair(cone.w)[0] for cone in cones)
    gains = program.information.operator.price_factor(slope.factor)
    scale = (1 + CLEARANCE) * float((gains / costs).max())
    cones = _cones(program, x, [scale * cone.w for cone in cones])
    z = scale * costs - gains
    return (
        None
        if cones is None
        else CriterionIterate(program, _Form(program), x, z, cones, slope, slope.factor)
    )
