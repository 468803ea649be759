"""A strictly feasible and roughly central start for the interior method."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...linalg import lanczos
from ...linalg.arrays import Array, adjoint, fits_single, reciprocal
from ...linalg.dense import cholesky, cholesky_solve, eigenvalues, matmul
from ...linalg.hermitian import Hermitian
from ...model.program import Block, Prices, Settings
from .cones import (
    EXACT_STEP_SIDE,
    SINGLE_SIDE,
    Cone,
    LinearCone,
    MatrixCone,
    as_array,
    make_cone,
    roots,
)
from .conic import ConicForm

# The start clears every bound by this factor, or, if rounding defeats that, by a greater one.
CLEARANCE, ATTEMPTS = 1.25, 12
# Lanczos steps for a level that need only be right to within that factor.
LEVEL_STEPS = 12
# A warm start is moved inside by this share of its gap, and its levels get this many steps.
RESUMED_SHARE, RESUMED_STEPS = 1.0, 150
# Many scalar barriers drown out a matrix's: together they weigh at most this many times as much.
SCALAR_WEIGHT = 1.5
# So often, each variable is multiplied by its covering price over its packing price at the inverse
# slacks. That takes a fifth of an iteration, and two of them save one or two.
BALANCING_STEPS = 2

Inside = tuple[Array, float, list[Array], bool]
"""A strictly feasible point, its level, its slacks' factors, and whether these are single."""


def first_point(form: ConicForm, guess: Array | None) -> Array:
    return np.ones(form.d) if guess is None else guess / guess.mean() + 0.5


def feasible_points(form: ConicForm, x: Array) -> Iterator[tuple[Array, float]]:
    """Points v, with packing levels, that should be strictly feasible: each further inside."""
    x = _with_room(form, x) if form.program.is_constrained else x
    tops = [0.0, 0.0]
    for block in form.blocks:
        top = largest_ratio(block, x, kept=form.bound_roots)
        if not 0 <= top < math.inf:
            return
        tops[block.packing] = max(tops[block.packing], top)
    covering, packing = tops
    for attempt in range(ATTEMPTS):
        clearance = CLEARANCE * 4.0**attempt
        v = x * (clearance * covering) if covering else x / (clearance * packing)
        level = clearance**2 * covering * packing
        yield (np.append(v, level), 1.0) if form.has_mu else (v, max(level, 1.0))


def _with_room(form: ConicForm, x: Array) -> Array:
    """Within the packing bounds, and with as much of what packs nothing as covering asks for."""
    sides = [[block for block in form.blocks if block.packing == own] for own in (False, True)]
    is_free = sum((b.operator.price_diagonal(1 / b.units) for b in sides[1]), np.zeros(form.d)) <= 0
    x, before = x / (max((largest_ratio(b, x) for b in sides[1]), default=0) or 1.0), math.inf
    for _ in range(ATTEMPTS * is_free.any()):
        ratio = CLEARANCE**2 * max((largest_ratio(block, x) for block in sides[0]), default=0)
        if not 0 < ratio < math.inf or min(abs(ratio - 1), abs(ratio / before - 1)) < 0.2:
            break
        x, before = np.where(is_free, x * ratio, x), ratio
    return x


def resumed_point(form: ConicForm, settings: Settings) -> tuple[Array, float, list[Cone]] | None:
    """A warm start and its duals, moved inside by about their gap."""
    if settings.start is None or settings.start_duals is None:
        return None
    share = RESUMED_SHARE * settings.clearance
    x, blocks = settings.start + share * settings.start.mean(), form.blocks
    covering, packing = (
        max(
            (largest_ratio(b, x, RESUMED_STEPS) for b in blocks if b.packing == own),
            default=0,
        )
        for own in (False, True)
    )
    v = x * ((1 + share) * covering) if covering else x / ((1 + share) * packing)
    v = np.append(v, (1 + share) ** 2 * covering * packing) if form.has_mu else v
    if not np.isfinite(v).all() or (slack_roots := form.slack_roots(v, False)) is None:
        return None
    given = [
        y
        for block, y in zip(form.program.blocks, settings.start_duals, strict=True)
        if block is not form.objective
    ]
    given = [y if y.ndim == 1 else matmul(y, adjoint(y)) for y in given]
    cones = _with_duals(form, v, slack_roots, False, (given, share))
    return None if cones is None else (v, 1.0, cones)


def starting_point(
    form: ConicForm, guess: Array | None, single: bool
) -> tuple[Array, float, list[Cone]] | None:
    """v, the packing level and the cones; None if rounding leaves no interior."""
    found = balanced_point(form, guess, single, BALANCING_STEPS)
    if found is None or (cones := _with_duals(form, found[0], *found[2:])) is None:
        return None
    return found[0], found[1], cones


def balanced_point(form: ConicForm, guess: Array | None, single: bool, steps: int) -> Inside | None:
    found = _inside(form, first_point(form, guess), single)
    for _ in range(0 if form.program.is_constrained else steps):
        if found is not None:
            cones = inverse_cones(form, found[2], scalar_weight(form))
            prices = form.prices([cone.pair(cone.y) for cone in cones])
            x = found[0][: form.d] * prices.covering / prices.packing
            found = _inside(form, x / x.mean(), found[3]) or found
    form.bound_roots.clear()
    return found


def inverse_cones(form: ConicForm, slack_roots: list[Array], weight: float) -> list[Cone]:
    """With the gradients of their barriers for duals."""
    return [
        LinearCone(block, root, weight / root)
        if block.is_linear
        else MatrixCone.central(block, root)
        for block, root in zip(form.blocks, slack_roots, strict=True)
    ]


def _inside(form: ConicForm, x: Array, single: bool) -> Inside | None:
    for v, level in feasible_points(form, x):
        single = single and all(_fits_single(block, v[: form.d]) for block in form.blocks)
        if (slack_roots := form.slack_roots(v, single, level)) is not None:
            return v, level, slack_roots, single
    return None


def _fits_single(block: Block, x: Array) -> bool:
    if block.is_linear or block.n < SINGLE_SIDE:
        return True
    return fits_single(block.sizes(x))


def largest_ratio(
    block: Block, x: Array, steps: int = LEVEL_STEPS, kept: dict[int, Array] | None = None
) -> float:
    """About λmax(P(x), B) for a packing block, and λmax(B, C(x)) for a covering one.

    `kept` has the packing bounds' factors for the next call.
    """
    kept = {} if kept is None or not block.packing else kept
    pair = (block.operator.matrix(x), block.bound)
    top, base = pair if block.packing else pair[::-1]
    if block.is_linear:
        return float((top.data / base.data).max())
    if (factor := kept.get(id(base))) is None:
        factor = cholesky((base + Hermitian(1e-15 * base.diagonal())).dense())
    if factor is None:
        return math.inf
    kept[id(base)] = factor
    if block.n <= EXACT_STEP_SIDE:
        return max(float(eigenvalues(top.dense(), factor)[-1]), 0.0)
    factor = factor.astype(complex if block.is_complex else float, copy=False)
    start = lanczos.probe(factor) * np.sqrt(base.diagonal())
    entries = lanczos.steps(top.__matmul__, start, lambda v: cholesky_solve(factor, v))
    least, greatest = lanczos.ritz_range(entries, steps)
    return greatest if greatest > 0 else -least


def scalar_weight(form: ConicForm, total: float = SCALAR_WEIGHT) -> float:
    """Of the barriers of linear rows and of x ≥ 0, where a matrix's has the weight 1."""
    sides = sum(block.n for block in form.blocks if not block.is_linear)
    scalars = form.d + sum(block.n for block in form.blocks if block.is_linear)
    return min(1.0, total * sides / scalars) if sides else 1.0


def _with_duals(
    form: ConicForm,
    v: Array,
    slack_roots: list[Array],
    single: bool,
    known: tuple[list[Array], float] | None = None,
) -> list[Cone] | None:
    """Duals proportional to the inverse slacks, each side scaled to leave z well above zero.

    Where duals are `known`, the inverse slacks are added to them with a share of their worth.
    """
    cones = inverse_cones(form, slack_roots, scalar_weight(form))
    inverses = [cone.y for cone in cones]
    clearance = CLEARANCE if known is None else 1 + known[1]
    if known is not None:
        worth = max(abs(cone.pair(y)[1]) for cone, y in zip(cones, known[0], strict=True))
        count = sum(
            block.n * (scalar_weight(form) if block.is_linear else 1) for block in form.blocks
        )
        inverses = [
            y + known[1] * worth / count * own for y, own in zip(known[0], inverses, strict=True)
        ]
    prices = form.prices([cone.pair(dual) for cone, dual in zip(cones, inverses, strict=True)])
    if form.program.is_constrained:
        scales = _beside_objective(form, v, prices)
    else:
        ratio = float((prices.covering / prices.packing).max()) * clearance
        packing = 1 / prices.packing_total if form.has_mu else 1.0 if form.cost[0] > 0 else ratio
        scales = packing / ratio, packing
    duals = [
        as_array(block, inverse * scales[block.packing], single)
        for block, inverse in zip(form.blocks, inverses, strict=True)
    ]
    dual_roots = roots(form.blocks, duals)
    if dual_roots is None:
        return None
    return list(map(make_cone, form.blocks, slack_roots, duals, dual_roots))


def _beside_objective(form: ConicForm, v: Array, prices: Prices) -> tuple[float, float]:
    """The scales of the covering duals and the packing ones, with the objective's dual at 1."""
    costs, gains = np.maximum(form.cost, 0), np.maximum(-form.cost, 0)
    packing, covering = prices.packing - costs, prices.covering - gains
    central = abs(form.cost @ v) / sum(1 if block.is_linear else block.n for block in form.blocks)
    own = (packing <= 0) & (covering > 0)  # only their costs hold these back
    scale = float((costs[own] / covering[own] / CLEARANCE).min(initial=central))
    needed = (CLEARANCE * (scale * covering + gains) - costs) * reciprocal(packing)
    return scale, max(scale, float(needed.max()))
