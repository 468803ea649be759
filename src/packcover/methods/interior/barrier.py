"""Newton steps on the barrier alone, for a maximum under diagonal packing terms.

There a step of the duals takes most of an iteration, so none are kept: Y = τ·W stands in for them,
with W = S⁻¹. The step for any τ is dv = H⁻¹·(g − cost/τ), where −g is the barrier's gradient, and

    Y = τ·W·(S − dS)·W

prices every variable rightly. It is a dual wherever S − dS ⪰ 0, and is formed only for a proof.
That is the dual scaling of Benson, Ye and Zhang (SIAM J. Optim. 10, 2000).
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...linalg.arrays import Array
from ...model.program import Candidate, Settings
from . import newton
from .cones import SINGLE_SIDE, Cone, MatrixCone, longest_step, make_cone, roots
from .conic import ConicForm
from .start import balanced_point, inverse_cones, scalar_weight

# A step aims at the gap over this factor, and goes this share of the way to the boundary.
GREED, FRACTION = 1.8, 0.85
# A dual stays this share inside its boundary. Each try for one raises τ by at least this.
MARGIN, RETREAT = 0.95, 1.2
# The scalar barriers together weigh this many times as much as the matrices'.
SCALAR_WEIGHT = 0.4
# The residual allowed in a Newton system, relative to the barrier's pull on x.
RESIDUAL = 0.2
# How often a step is halved before the method ends.
HALVINGS = 12
# The gap about halves with each step. The method ends if so many do not divide it by this.
PATIENCE, LEAST_FALL = 2, 2.0


def suits(form: ConicForm) -> bool:
    blocks = form.program.matrix_blocks
    is_large = any(block.n >= SINGLE_SIDE for block in blocks)
    is_plain = all(block.operator.is_diagonal for block in blocks)
    return is_large and is_plain and not form.has_mu and all(own.packing for own in form.blocks)


@dataclass(frozen=True, eq=False)
class _Newton:
    """The step for τ is `centring` − `descent`/τ."""

    form: ConicForm
    v: Array
    slack_roots: list[Array]
    cones: list[Cone]
    centring: Array
    descent: Array

    def step(self, tau: float) -> Array:
        return self.centring - self.descent / tau

    def reach(self, dv: Array, enough: float = 0.0) -> float:
        """To the boundary. The matrices are spared if the rows end it before `enough`."""
        steps = [longest_step(self.v, dv)]
        pairs = zip(self.cones, self.form.changes(dv), strict=True)
        for cone, change in sorted(pairs, key=lambda pair: not pair[0].block.is_linear):
            steps.append(cone.slack_step(change) if min(steps) >= enough else math.inf)
        return min(steps)

    def least_tau(self, tau: float) -> float | None:
        """About the least one near this that gives duals."""
        tried = tau / 8
        while tried < 8 * tau:
            if (reach := MARGIN * self.reach(-self.step(tried), 1 / MARGIN)) >= 1:
                return tried
            tried *= min(max(reach**-0.5, RETREAT), 2.0)
        return None

    def with_duals(self, tau: float) -> list[Cone] | None:
        changes = zip(self.cones, self.form.changes(self.step(tau)), strict=True)
        found = [
            tau * (2 * own.y + own.dual_change(own.times(own.y, ds), 0.0)) for own, ds in changes
        ]
        factors = roots(self.form.blocks, found)
        if factors is None:
            return None
        return list(map(make_cone, self.form.blocks, self.slack_roots, found, factors))

    def duals(self, tau: float) -> list[Array]:
        return self.form.all_duals([own.dual for own in self.with_duals(tau) or self.cones])


def _barrier(v: Array, slack_roots: list[Array], weight: float) -> float:
    scalars = sum(np.log(own).sum() for own in [v, *slack_roots] if own.ndim == 1)
    pivots = (own.diagonal().real for own in slack_roots if own.ndim == 2)
    return -float(weight * scalars + 2 * sum(np.log(own, dtype=float).sum() for own in pivots))


def steps(
    form: ConicForm, settings: Settings
) -> Generator[Candidate, None, tuple[Array, float, list[Cone]] | None]:
    """Returns a primal-dual start at `best`, the least bound on the maximum so far."""
    if (start := balanced_point(form, settings.start, True, 1)) is None:
        return None
    (v, _, slack_roots, single), weight = start, scalar_weight(form, SCALAR_WEIGHT)
    count = weight * form.d + sum(own.n * (weight if own.is_linear else 1) for own in form.blocks)
    strategy, best, gaps = newton.Strategy(), math.inf, [math.inf] * (PATIENCE + 1)
    last = None
    while gaps[-1] <= gaps[-1 - PATIENCE] / LEAST_FALL:
        cones, value = inverse_cones(form, slack_roots, weight), -float(form.cost @ v)
        pairs, matrices = (
            [own.pair(own.y) for own in cones],
            [own for own in cones if isinstance(own, MatrixCone)],
        )
        if best == math.inf:
            best = 1 / form.program.lower(form.prices(pairs))
            yield form.candidate(v, 1.0, partial(form.all_duals, [c.dual for c in cones]), 1 / best)
        sizes = np.sum([own.pair(own.y)[0] ** 2 for own in matrices], axis=0)
        pull, tau = form.adjoint(pairs) + weight / v, (best - value) / count
        try:
            system = newton.NewtonSystem(form, cones, weight / v**2, sizes, strategy)
            centring = system.solve(pull, allowed := RESIDUAL * weight / v)
            descent = system.solve(form.cost, allowed * tau / 4)
        except np.linalg.LinAlgError:
            break
        point = _Newton(form, v, slack_roots, cones, centring, descent)
        duals = None
        if (least := point.least_tau(tau)) is not None:
            bound = value + least * (count - float(pull @ point.step(least)))
            if bound < best:
                best, duals, last = bound, partial(point.duals, least), (point, least)
        if not (tau := (best - value) / count / GREED) > 0:
            break
        single = single and all(own.suits_single() for own in matrices)
        dv, before = point.step(tau), _barrier(v, slack_roots, weight)
        for length in min(FRACTION * point.reach(dv), 1.0) * 0.5 ** np.arange(HALVINGS):
            found = form.slack_roots(moved := v + length * dv, single)
            if found and _barrier(moved, found, weight) + length * (form.cost @ dv) / tau < before:
                break
        else:
            break
        v, slack_roots = moved, found
        gaps.append(best + float(form.cost @ v))
        yield form.candidate(v, 1.0, duals, 1 / best if duals else 0.0)
    if last is None or (paired := last[0].with_duals(last[1])) is None:
        return None
    return last[0].v, 1.0, paired
