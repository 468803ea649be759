"""One iterate of the interior method, with its predictor and its corrector."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...linalg.arrays import Array
from ...linalg.hermitian import Hermitian
from ..form import Form
from .cones import Cone, cone_of
from .schur import Schur

# The corrector is refined up to so many times, while that halves what it leaves of the residual.
REFINEMENTS = 3
# A step that leaves the cone, as its length is only estimated, is cut to this share, so many times.
BACKTRACK, BACKTRACKS = 0.7, 8


@dataclass(frozen=True, eq=False)
class Variables:
    """The flat arrays X and S, with z and y; or a change of them."""

    x: Array
    s: Array
    z: Array
    y: Array

    def moved(self, change: Variables, primal: float, dual: float) -> Variables:
        x, z = self.x + primal * change.x, self.z + primal * change.z
        return Variables(x, self.s + dual * change.s, z, self.y + dual * change.y)


class PathPoint:
    """Raises `LinAlgError` unless X and S are definite. See this package for the formulae.

    `infeasibility` has the shares of the first primal and dual residuals that the steps have left.
    The next step aims at no smaller ⟨X, S⟩ than `floor`.
    """

    def __init__(
        self, form: Form, schur: Schur, at: Variables, infeasibility: tuple[float, float] = (1, 1)
    ) -> None:
        self._form, self._schur, self.at = form, schur, at
        self.infeasibility, self.floor = infeasibility, 0.0
        self.objectives = (
            float(form.cost @ at.x + form.free_cost @ at.z),
            float(form.program.rhs @ at.y),
        )
        self._cones: list[Cone] = [cone_of(g.of(at.s), g.of(at.x)) for g in form.groups]
        self.complementarity = float(at.x @ at.s) if form.length else 1.0
        self.primal_residual = form.program.rhs - form.apply(at.x) - form.on_free @ at.z
        self.dual_residual = form.cost - form.adjoint(at.y) - at.s
        self.free_residual = form.free_cost - at.y @ form.on_free

    def growth_since(self, earlier: PathPoint) -> float:
        """The largest factor by which a diagonal entry of X or S has grown."""
        at, then, diagonal = self.at, earlier.at, self._form.diagonal
        ratios = at.x[diagonal] / then.x[diagonal], at.s[diagonal] / then.s[diagonal]
        return float(np.max(ratios, initial=1.0))

    def predict(self) -> tuple[float, float]:
        """Aim at the floor. Returns the shorter of the two steps, and ⟨X, S⟩ after them."""
        self._solve = self._schur.solver(self._cones)
        self._predictor = change = self._direction(self.floor, None)
        primal, dual = (min(step, 1.0) for step in self._steps(change))
        moved = self.at.moved(change, primal, dual)
        return min(primal, dual), float(moved.x @ moved.s)

    def correct(self, aim: float, fraction: float) -> PathPoint | None:
        """Aim at ⟨X, S⟩ = `aim`, and go this share of the way to the boundary."""
        second_order = self._products(self._predictor.x, self._predictor.s)
        change = self._refined(self._direction(max(aim, self.floor), second_order))
        primal, dual = (min(fraction * step, 1.0) for step in self._steps(change))
        for _ in range(BACKTRACKS):
            try:
                left = self.infeasibility[0] * (1 - primal), self.infeasibility[1] * (1 - dual)
                return PathPoint(self._form, self._schur, self.at.moved(change, primal, dual), left)
            except np.linalg.LinAlgError:
                primal, dual = BACKTRACK * primal, BACKTRACK * dual
        return None

    def _products(self, left: Array, right: Array) -> Array:
        """left·right, block by block."""
        product = np.empty(self._form.length)
        for group, cone in zip(self._form.groups, self._cones, strict=True):
            group.of(product)[...] = cone.times(group.of(left), Hermitian(group.of(right)))
        return product

    def _primal_change(self, left: Array, target: float) -> Array:
        """τ·W − X − sym(left·W), for τ = `target`. `left` is overwritten."""
        for group, cone in zip(self._form.groups, self._cones, strict=True):
            group.of(left)[...] = cone.dual_change(group.of(left), target)
        return left

    @cached_property
    def _times_residual(self) -> Array:
        return self._products(self.at.x, self.dual_residual)

    def _direction(self, aim: float, second_order: Array | None) -> Variables:
        target = aim / max(len(self._form.diagonal), 1)
        form, extra = self._form, 0.0 if second_order is None else second_order
        fixed = self._primal_change(self._times_residual + extra, target)
        dy, dz = self._solve(self.primal_residual - form.apply(fixed), self.free_residual)
        ds = self.dual_residual - form.adjoint(dy)
        dx = self._primal_change(self._products(self.at.x, ds) + extra, target)
        return Variables(dx, ds, dz, dy)

    def _refined(self, change: Variables) -> Variables:
        """Iterative refinement, since M is ill conditioned near the optimum."""
        form, at = self._form, self.at
        sizes = abs(form.on_cells) @ abs(at.x) + abs(form.on_free) @ abs(at.z)
        sizes += abs(form.program.rhs)
        best, least = change, np.inf
        for remaining in range(REFINEMENTS, -1, -1):
            missed = self.primal_residual - form.apply(change.x) - form.on_free @ change.z
            norm = float(np.linalg.norm(missed * form.row_weights))
            if not norm < least / 2:
                break
            best, least = change, norm
            if not remaining or norm < 1e-14 * np.linalg.norm(sizes * form.row_weights):
                break
            dy, dz = self._solve(missed, self.free_residual - change.y @ form.on_free)
            ds = -form.adjoint(dy)
            dx = self._primal_change(self._products(at.x, ds), 0.0) + at.x
            change = change.moved(Variables(dx, ds, dz, dy), 1.0, 1.0)
        return best

    def _steps(self, change: Variables) -> tuple[float, float]:
        """How far X and S can move before they meet the boundary."""
        both = list(zip(self._form.groups, self._cones, strict=True))
        primal = [cone.dual_step(group.of(change.x)) for group, cone in both]
        dual = [cone.slack_step(Hermitian(group.of(change.s))) for group, cone in both]
        return min(primal, default=np.inf), min(dual, default=np.inf)
