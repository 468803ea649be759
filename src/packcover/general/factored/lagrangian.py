"""The augmented Lagrangian of a factor, its minimisation, and the update of its multipliers.

    L(W) = c·φ + Σ w²/(2σ) + Σ ‖λ′‖²/(2ρ),   w = y − σ·T·φ,   λ′ = shrink(λ + ρ·Vᵀu, ρ·r)

The first sum is over the penalised rows, with w ≥ 0 on inequalities. The second is over the balls,
whose multipliers are vectors, and shrink(q, a) shortens q by a, down to zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...linalg.arrays import Array, aligned, row_products, squared_rows, with_entries
from ...runtime.threads import in_ranges
from .form import FactorForm

# σᵢ = penalty·(|yᵢ| + PENALTY_FLOOR·ȳ), where ȳ = Σy²/Σ|y| is the size of the multipliers in use.
PENALTY_FLOOR = 0.3
# A row of V has the step 1/(|Sₐₐ| + CURVATURE_SHARE·κₐ + STEP_FLOOR·mean), where κₐ is the trace of
# the penalty's Hessian there, which is spread over several directions.
CURVATURE_SHARE, STEP_FLOOR = 0.25, 0.05
# An inequality whose multiplier is zero counts in κ with this weight.
INACTIVE = 0.02
# ρ = BALL_PENALTY·max(penalty, LEAST_PENALTY)²·(|uᵀ·S·u| + Σ uₐ²·|Sₐₐ|), in the gradient's units.
BALL_PENALTY, LEAST_PENALTY = 1.0, 1.5
# A step must gain ARMIJO·t·slope on a running mean of L, which keeps MEMORY of itself each time.
ARMIJO, MEMORY = 1e-4, 0.85
# The steps go on, up to twice as many, until the squared gradient is within QUIET of its least.
QUIET = 2.0
# The limits of a Barzilai–Borwein step, and of a step that the line search has cut.
SHORTEST, LONGEST, LAST_TRY = 1e-2, 1e3, 1e-5


@dataclass(frozen=True, eq=False)
class State:
    """An iterate in the units of a `FactorForm`. Its arrays never change."""

    factor: Array  # W
    y: Array  # of the penalised rows
    ball_multipliers: Array  # λ, a row for each ball
    ball_penalties: Array  # ρ
    margin: float  # δ: the point is V·Vᵀ + δ·I, and inequalities are tightened by δ
    cost_margin: float  # the cost has been lowered by this on the diagonal outside the traces


class Lagrangian:
    """Riemannian Barzilai–Borwein steps with a diagonal preconditioner and a line search."""

    def __init__(self, form: FactorForm) -> None:
        from ...kernels import csr

        program, self._form = form.program, form
        self._used = used = np.flatnonzero(np.bincount(form.table.indices))
        self._pairs = form.first[used], form.second[used]
        self._table, self._pattern = csr.unpack(form.table[:, used]), csr.unpack(form.pattern)
        self._squares = form.table.power(2).T
        self._loose = np.flatnonzero(form.is_loose[: program.side])
        vectors, self._ball_squares = form.ball_vectors, form.ball_vectors.power(2)
        self._ball_costs = 2 * (vectors * (vectors @ form.matrix(form.cost))).sum(axis=1)
        self._step, self._typical, self.evaluations = 0.5, 0.0, 0

    def advanced(self, state: State, penalty: float, steps: int) -> State:
        """The state after so many steps of descent and one update of the multipliers."""
        from ...kernels import spheres

        form, state = self._form, self._prepared(state, penalty)
        squares = form.sizes * (1 - state.margin)
        now, trial = _buffers(state.factor), _buffers(state.factor)
        spheres.retract(trial, 0 * self._scale, form.groups, squares, now[0])
        reference, slope, _, multipliers = self._evaluate(state, now, trial)
        step, noise = min(self._step, 1.0), 8 * np.finfo(state.factor.dtype).eps
        least = slope
        for count in range(2 * steps):
            while True:
                spheres.retract(now, step * self._scale, form.groups, squares, trial[0])
                value, new_slope, (ss, sy, yy), multipliers = self._evaluate(state, trial, now)
                allowed = reference - ARMIJO * step * slope + noise * abs(reference)
                if value <= allowed or not step >= LAST_TRY:  # which also ends a NaN
                    break
                step /= 3
            now, trial, slope = trial, now, new_slope
            reference = MEMORY * reference + (1 - MEMORY) * value
            if 0 < abs(sy) * yy < np.inf:
                step = min(max(ss / abs(sy) if count % 2 else abs(sy) / yy, SHORTEST), LONGEST)
            least = min(least, slope)
            if count + 1 >= steps and slope <= QUIET * least:
                break
        self._step = step
        return replace(state, factor=now[0], y=multipliers[0], ball_multipliers=multipliers[1])

    def _prepared(self, state: State, penalty: float) -> State:
        """Set σ, ρ and the preconditioner, from the sizes of the multipliers and the slack."""
        form, moduli, lengths = self._form, abs(state.y), squared_rows(state.factor).astype(float)
        self._cost = form.cost.copy()
        self._cost[self._loose] -= state.cost_margin
        gradient = self._cost - form.table.T @ state.y
        image = self._product(gradient, state.factor, np.empty_like(state.factor))[: form.n]
        radial = form.group_means(row_products(state.factor[: form.n], image)) * ~form.is_loose
        slack = -radial
        slack[: form.program.side] += 2 * gradient[: form.program.side]
        slack = np.maximum(
            abs(slack), np.sqrt(form.group_means(squared_rows(image))) * ~form.is_loose
        )
        typical = float(moduli @ moduli / moduli.sum()) if moduli.any() else slack.mean() / 2 or 1.0
        self._typical = max(typical, self._typical / 2)
        sigma = penalty * (moduli + PENALTY_FLOOR * self._typical)
        least = np.where(form.equal, -np.inf, 0.0)
        self._rows = np.stack([state.margin * (form.identity - ~form.equal), state.y, sigma, least])
        weights = self._squares @ (
            sigma * np.where(state.y != 0, 1, INACTIVE if moduli.any() else 1)
        )
        curvature = (
            with_entries(form.pattern, form.pattern.data**2 * weights[form.places]) @ lengths
        )
        curvature[: form.n] = slack + CURVATURE_SHARE * curvature[: form.n]
        curvature[: form.n] += STEP_FLOOR * curvature[: form.n].mean()
        curvature[curvature == 0] = 1
        self._scale = 1 / curvature
        along = (
            abs(self._ball_costs - self._ball_squares @ radial)
            + self._ball_squares @ curvature[: form.n]
        )
        return replace(
            state, ball_penalties=BALL_PENALTY * max(penalty, LEAST_PENALTY) ** 2 * along
        )

    def _product(self, gradient: Array, factor: Array, out: Array) -> Array:
        from ...kernels import spheres

        form, work = self._form, self._form.pattern.nnz * factor[0].nbytes // 64
        arguments = self._pattern, form.places, gradient, factor, out
        in_ranges(spheres.product, arguments, range(len(self._pattern[0]) - 1), work)
        return out

    def _evaluate(
        self, state: State, new: tuple[Array, Array], old: tuple[Array, Array]
    ) -> tuple[float, float, list[float], tuple[Array, Array]]:
        """L at new[0], up to a constant. Its tangent gradient G goes into new[1].

        Also returned are ⟨G, P·G⟩, the sums for the next step's length, and (w, λ′). The part of L
        that is quadratic in V is half of its ⟨V, G⟩, so the cells of the cost are never computed.
        """
        from ...kernels import spheres

        form, (factor, image), rho = self._form, new, state.ball_penalties
        self.evaluations += 1
        values, gradient = form.coordinates(factor, self._pairs), self._cost.copy()
        weights, part, pulls = np.empty(len(state.y)), np.zeros(len(values)), state.ball_multipliers
        value = spheres.penalise(self._table, values, self._rows, weights, part)
        value -= weights @ self._rows[0]
        gradient[self._used] += part
        value += gradient[-1] - self._cost[-1]
        if form.unit_row > form.n:
            value += gradient[form.program.free] @ factor[form.n : form.unit_row, 0] / 2
        if len(rho):
            pulls = pulls.copy()
            value += spheres.pull(factor, form.ball_rows, form.radii, rho, pulls)
            gradient[form.program.forms.start + form.ball_forms] = 0.5
        self._product(gradient, factor, image)
        _, pairing, slope, *sums = spheres.project(
            new, old, self._scale, form.groups, len(form.sizes)
        )
        return value + pairing / 2, slope, sums, (weights, pulls)


def _buffers(factor: Array) -> tuple[Array, Array]:
    """A copy of the factor and room for its gradient, each aligned to cache lines."""
    pair = aligned(factor.shape, factor.dtype), aligned(factor.shape, factor.dtype)
    pair[0][:] = factor
    return pair
