"""Dual scaling, as in DSDP, for a maximum under packing blocks whose terms are diagonal.

The program is to minimise cost·v subject to slacks S(v) ⪰ 0 and v ≥ 0. With diagonal terms, as in
knockoffs, updating the duals takes most of a primal-dual iteration. So this takes Newton steps on
cost·v/τ − log det S alone: about 1.5 times the iterations, at under half the cost each. With
W = S⁻¹, and H and −g the barrier's Hessian and gradient, the step for any τ is
dv = H⁻¹·(g − cost/τ), and

    Y = τ·W·(S − dS)·W

satisfies the dual's equations. It is dual feasible if S − dS ⪰ 0, and is formed only for a proof.
The method is Benson, Ye and Zhang's (SIAM J. Optim. 10, 2000).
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

# A step takes τ = gap/(GAP_REDUCTION·ν), where ν is the barrier's parameter, and goes FRACTION of
# the way to the boundary.
GAP_REDUCTION, FRACTION = 1.8, 0.85
# A τ gives duals if S − dS/MARGIN ⪰ 0. Otherwise it is multiplied by at least TAU_GROWTH.
MARGIN, TAU_GROWTH = 0.95, 1.2
# Each scalar barrier has the weight min(1, SCALAR_WEIGHT·Σ matrix sides/number of scalars).
SCALAR_WEIGHT = 0.4
# The Newton system is solved until |residualᵢ| ≤ RESIDUAL·weight/vᵢ.
RESIDUAL = 0.2
# The line search halves a step at most this often.
HALVINGS = 12
# The run ends if PATIENCE steps do not divide the gap by LEAST_FALL. One step usually does.
PATIENCE, LEAST_FALL = 2, 2.0


def suits(form: ConicForm) -> bool:
    """Return whether the program is a maximum under large packing blocks with diagonal terms."""
    blocks = form.program.matrix_blocks
    is_large = any(block.n >= SINGLE_SIDE for block in blocks)
    is_diagonal = all(block.operator.is_diagonal for block in blocks)
    return (
        is_large and is_diagonal and not form.has_mu and all(block.packing for block in form.blocks)
    )


@dataclass(frozen=True, eq=False)
class _Newton:
    """The Newton steps at the point v, for every τ: dv = `centring` − `descent`/τ.

    `centring` is H⁻¹·g and `descent` is H⁻¹·cost. Each of the `cones` holds a slack S, and has
    Y = S⁻¹ as its dual.
    """

    form: ConicForm
    v: Array
    slack_roots: list[Array]
    cones: list[Cone]
    centring: Array
    descent: Array

    def step(self, tau: float) -> Array:
        """Return the Newton step dv for the barrier parameter τ."""
        return self.centring - self.descent / tau

    def longest(self, dv: Array, enough: float = 0.0) -> float:
        """Return the largest t for which v + t·dv is feasible.

        Once a cheap linear row has shown that t < `enough`, the matrices are skipped, and the
        result is only an upper bound.
        """
        steps = [longest_step(self.v, dv)]
        pairs = zip(self.cones, self.form.changes(dv), strict=True)
        for cone, change in sorted(pairs, key=lambda pair: not pair[0].block.is_linear):
            steps.append(cone.slack_step(change) if min(steps) >= enough else math.inf)
        return min(steps)

    def least_tau(self, tau: float) -> float | None:
        """Return about the least τ in [tau/8, 8·tau) that gives feasible duals, or None.

        A smaller τ gives a tighter bound. The duals are feasible if v − dv(τ) is, which is tested
        with a margin. A τ that fails is raised by a factor between TAU_GROWTH and 2.
        """
        tried = tau / 8
        while tried < 8 * tau:
            if (longest := MARGIN * self.longest(-self.step(tried), 1 / MARGIN)) >= 1:
                return tried
            tried *= min(max(longest**-0.5, TAU_GROWTH), 2.0)
        return None

    def with_duals(self, tau: float) -> list[Cone] | None:
        """Return the cones with the duals Y = τ·W·(S − dS)·W, or None unless all are definite.

        That is 2τ·W plus τ times the cone's HKM change −W − W·dS·W, for a target of zero.
        """
        changes = zip(self.cones, self.form.changes(self.step(tau)), strict=True)
        found = [
            tau * (2 * cone.y + cone.dual_change(cone.times(cone.y, ds), 0.0))
            for cone, ds in changes
        ]
        factors = roots(self.form.blocks, found)
        if factors is None:
            return None
        return list(map(make_cone, self.form.blocks, self.slack_roots, found, factors))

    def duals(self, tau: float) -> list[Array]:
        """Return the program's duals for this τ, or the inverse slacks if rounding spoils those."""
        return self.form.all_duals([cone.dual for cone in self.with_duals(tau) or self.cones])


def _barrier(v: Array, slack_roots: list[Array], weight: float) -> float:
    """Return −Σ log det S − weight·Σ log(every scalar slack and vᵢ), from the Cholesky factors."""
    scalars = sum(np.log(root).sum() for root in [v, *slack_roots] if root.ndim == 1)
    pivots = (root.diagonal().real for root in slack_roots if root.ndim == 2)
    return -float(weight * scalars + 2 * sum(np.log(root, dtype=float).sum() for root in pivots))


def steps(
    form: ConicForm, settings: Settings
) -> Generator[Candidate, None, tuple[Array, float, list[Cone]] | None]:
    """Yield a candidate for each dual-scaling step, until the gap stops falling quickly.

    `best` is the least upper bound on the maximum so far. Each step looks for a τ whose duals
    improve it; their duality gap is τ·(ν − g·dv). It then moves v by a damped Newton step for a
    smaller τ. Returns (v, the packing bounds' multiplier 1, cones) with the duals that gave `best`,
    as a start for the primal-dual method, or None if there are none.
    """
    if (start := balanced_point(form, settings.start, True, 1)) is None:
        return None
    (v, _, slack_roots, single), weight = start, scalar_weight(form, SCALAR_WEIGHT)
    strategy, best, gaps = newton.Strategy(), math.inf, [math.inf] * (PATIENCE + 1)
    degree, last = form.degree(weight), None
    while gaps[-1] <= gaps[-1 - PATIENCE] / LEAST_FALL:
        cones, value = inverse_cones(form, slack_roots, weight), -float(form.cost @ v)
        pairs = [cone.pair(cone.y) for cone in cones]
        matrices = [cone for cone in cones if isinstance(cone, MatrixCone)]
        if best == math.inf:
            best = 1 / form.program.lower(form.prices(pairs))
            yield form.candidate(v, 1.0, partial(form.all_duals, [c.dual for c in cones]), 1 / best)
        sizes = np.sum([cone.pair(cone.y)[0] ** 2 for cone in matrices], axis=0)
        gradient, tau = form.adjoint(pairs) + weight / v, (best - value) / degree
        try:
            system = newton.NewtonSystem(form, cones, weight / v**2, sizes, strategy)
            centring = system.solve(gradient, allowed := RESIDUAL * weight / v)
            descent = system.solve(form.cost, allowed * tau / 4)
        except np.linalg.LinAlgError:
            break
        point = _Newton(form, v, slack_roots, cones, centring, descent)
        duals = None
        if (least := point.least_tau(tau)) is not None:
            bound = value + least * (degree - float(gradient @ point.step(least)))
            if bound < best:
                best, duals, last = bound, partial(point.duals, least), (point, least)
        if not (tau := (best - value) / degree / GAP_REDUCTION) > 0:
            break
        single = single and all(cone.suits_single() for cone in matrices)
        dv, before = point.step(tau), _barrier(v, slack_roots, weight)
        for length in min(FRACTION * point.longest(dv), 1.0) * 0.5 ** np.arange(HALVINGS):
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
