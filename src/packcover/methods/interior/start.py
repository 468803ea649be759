"""A strictly feasible and roughly central start for the interior-point method.

Packing blocks ask for P(x) ⪯ μ·Bp and covering blocks for C(x) ⪰ Bc. Any x > 0 can be scaled to
satisfy one side strictly, and μ, or a `level` that multiplies the packing bounds, absorbs the
other. The point v is x, or (x, μ). Duals Y start as multiples of the inverse slacks, and give each
variable a packing price ⟨Pᵢ, Y⟩ and a covering price ⟨Cᵢ, Y⟩.
"""

from __future__ import annotations

import math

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

# The start clears every bound by the factor CLEARANCE·4ᵏ, for the least k < ATTEMPTS at which the
# slacks have Cholesky factors.
CLEARANCE, ATTEMPTS = 1.25, 12
# The Lanczos steps for an extreme eigenvalue that need only be right to within CLEARANCE.
LEVEL_STEPS = 12
# The Lanczos steps for a warm start's extreme eigenvalues, which must be right to within its gap.
RESUMED_STEPS = 150
# Each scalar barrier has the weight min(1, SCALAR_WEIGHT·Σ matrix sides/number of scalars), so that
# many of them do not outweigh the matrices' barriers.
SCALAR_WEIGHT = 1.5
# The multiplicative steps xᵢ ← xᵢ·(covering price/packing price) that centre the start. Each costs
# a fifth of an iteration, and two of them save one or two.
BALANCING_STEPS = 2

Inside = tuple[Array, float, list[Array], bool]
"""A strictly feasible v, its level, its slacks' factors, and whether single precision may serve."""


def _inside(form: ConicForm, x: Array, single: bool) -> Inside | None:
    """Scale x > 0 until every slack is definite, or return None if rounding prevents that.

    x is scaled to clear the covering bounds, or the packing ones if there are no others. Then μ, or
    else the level, is set to clear the packing bounds. The result is described at `Inside`.
    """
    x = _scaled_by_side(form, x) if form.program.is_constrained else x
    covering, packing = _extreme_ratios(form, x, LEVEL_STEPS)
    for attempt in range(ATTEMPTS if covering + packing < math.inf else 0):
        clearance = CLEARANCE * 4.0**attempt
        v = x * (clearance * covering) if covering else x / (clearance * packing)
        level = clearance**2 * covering * packing
        single = single and all(_fits_single(block, v) for block in form.blocks)
        v, level = (np.append(v, level), 1.0) if form.has_mu else (v, max(level, 1.0))
        if (slack_roots := form.slack_roots(v, single, level)) is not None:
            return v, level, slack_roots, single
    return None


def _extreme_ratios(form: ConicForm, x: Array, steps: int) -> tuple[float, float]:
    """Estimate the greatest λmax(Bc, C(x)) and the greatest λmax(P(x), Bp), by Lanczos `steps`.

    A side without blocks gives 0, and an estimate that fails gives infinity.
    """
    tops = [0.0, 0.0]
    for block in form.blocks:
        top = largest_ratio(block, x, steps)
        tops[block.packing] = max(tops[block.packing], top if top >= 0 else math.inf)
    return tops[False], tops[True]


def _scaled_by_side(form: ConicForm, x: Array) -> Array:
    """Scale x to the packing bounds, and rescale the variables in no packing block to cover.

    Those variables cost the packing side nothing, so they grow or shrink until the covering bounds
    hold with a margin, or until they make no more difference.
    """
    sides = [[block for block in form.blocks if block.packing == side] for side in (False, True)]
    is_free = sum((b.operator.price_diagonal(1 / b.units) for b in sides[1]), np.zeros(form.d)) <= 0
    x, before = x / (max((largest_ratio(b, x) for b in sides[1]), default=0) or 1.0), math.inf
    for _ in range(ATTEMPTS * is_free.any()):
        ratio = CLEARANCE**2 * max((largest_ratio(block, x) for block in sides[0]), default=0)
        if not 0 < ratio < math.inf or min(abs(ratio - 1), abs(ratio / before - 1)) < 0.2:
            break
        x, before = np.where(is_free, x * ratio, x), ratio
    return x


def resumed_point(form: ConicForm, settings: Settings) -> tuple[Array, float, list[Cone]] | None:
    """Return (v, level, cones) from a warm start and its duals, moved inside by about their gap.

    That gap is `settings.clearance`, and the level is 1. Returns None if there is no such start, or
    if it cannot be made strictly feasible.
    """
    if settings.start is None or settings.start_duals is None:
        return None
    share = settings.clearance
    x = settings.start + share * settings.start.mean()
    covering, packing = _extreme_ratios(form, x, RESUMED_STEPS)
    v = x * ((1 + share) * covering) if covering else x / ((1 + share) * packing)
    v = np.append(v, (1 + share) ** 2 * covering * packing) if form.has_mu else v
    if not np.isfinite(v).all() or (slack_roots := form.slack_roots(v, False)) is None:
        return None
    pairs = zip(form.program.blocks, settings.start_duals, strict=True)
    given = [
        y if y.ndim == 1 else matmul(y, adjoint(y)) for b, y in pairs if b is not form.objective
    ]
    cones = _with_duals(form, v, slack_roots, False, (given, share))
    return None if cones is None else (v, 1.0, cones)


def starting_point(
    form: ConicForm, guess: Array | None, single: bool
) -> tuple[Array, float, list[Cone]] | None:
    """Return a cold start (v, level, cones), or None if rounding leaves no interior.

    `guess` suggests the proportions of x, and `single` allows single precision.
    """
    found = balanced_point(form, guess, single, BALANCING_STEPS)
    if found is None or (cones := _with_duals(form, found[0], *found[2:])) is None:
        return None
    return found[0], found[1], cones


def balanced_point(form: ConicForm, guess: Array | None, single: bool, steps: int) -> Inside | None:
    """Return a strictly feasible point after some multiplicative `steps` towards the central path.

    Each multiplies xᵢ by its covering price over its packing price, with the inverse slacks as
    duals. A program with an objective and constraints of both kinds takes no such steps. The first
    x is 1, or guess/mean(guess) + 1/2. The result is described at `Inside`, and may be None.
    """
    found = _inside(form, np.ones(form.d) if guess is None else guess / guess.mean() + 0.5, single)
    for _ in range(0 if form.program.is_constrained else steps):
        if found is not None:
            cones = inverse_cones(form, found[2], scalar_weight(form))
            prices = form.prices([cone.pair(cone.y) for cone in cones])
            x = found[0][: form.d] * prices.covering / prices.packing
            found = _inside(form, x / x.mean(), found[3]) or found
    return found


def inverse_cones(form: ConicForm, slack_roots: list[Array], weight: float) -> list[Cone]:
    """Return the cones whose duals are the inverse slacks, times `weight` for linear rows."""
    return [
        LinearCone(block, root, weight / root)
        if block.is_linear
        else MatrixCone.central(block, root)
        for block, root in zip(form.blocks, slack_roots, strict=True)
    ]


def _fits_single(block: Block, x: Array) -> bool:
    """Return False if the slack at x would be stored in single precision and exceed its range."""
    return block.is_linear or block.n < SINGLE_SIDE or fits_single(block.sizes(x))


def largest_ratio(block: Block, x: Array, steps: int = LEVEL_STEPS) -> float:
    """Estimate the generalised eigenvalue λmax(P(x), B), or λmax(B, C(x)) for a covering block.

    So x divided by it, or multiplied by it if the block covers, lies on the block's boundary. It is
    infinite if the second matrix is not definite. Large blocks take Lanczos `steps`.
    """
    pair = (block.operator.matrix(x), block.bound)
    top, base = pair if block.packing else pair[::-1]
    if block.is_linear:
        return float((top.data / base.data).max())
    if (factor := cholesky((base + Hermitian(1e-15 * base.diagonal())).dense())) is None:
        return math.inf
    if block.n <= EXACT_STEP_SIDE:
        return max(float(eigenvalues(top.dense(), factor)[-1]), 0.0)
    factor = factor.astype(complex if block.is_complex else float, copy=False)
    start = lanczos.probe(factor) * np.sqrt(base.diagonal())
    entries = lanczos.steps(top.__matmul__, start, lambda v: cholesky_solve(factor, v))
    least, greatest = lanczos.ritz_range(entries, steps)
    return greatest if greatest > 0 else -least


def scalar_weight(form: ConicForm, total: float = SCALAR_WEIGHT) -> float:
    """Return the weight w ≤ 1 of the barriers of linear rows and of x ≥ 0, where a matrix's is 1.

    Together they weigh `total` times the sum of the matrices' sides. That suits a sparse optimum.
    Bounds on single variables spread the optimum over many of them, whose barriers would then cut
    every step short, so a w below 1/4 is raised to √w/2.
    """
    sides = sum(block.n for block in form.blocks if not block.is_linear)
    scalars = form.d + sum(block.n for block in form.blocks if block.is_linear)
    weight = min(1.0, total * sides / scalars) if sides else 1.0
    if weight >= 0.25:
        return weight
    has_caps = any(len(p.coupling) < form.blocks[k].n for k, p in form.linear_parts.items())
    return math.sqrt(weight) / 2 if has_caps else weight


def _with_duals(
    form: ConicForm,
    v: Array,
    slack_roots: list[Array],
    single: bool,
    known: tuple[list[Array], float] | None = None,
) -> list[Cone] | None:
    """Return cones with strictly feasible duals at v, or None if rounding leaves one indefinite.

    The duals are the inverse slacks, with each side scaled so that every reduced cost is well above
    zero. `known` is (a warm start's duals, its gap). Those duals are then used, plus the multiple
    of the inverse slacks that adds about that relative gap.
    """
    cones = inverse_cones(form, slack_roots, weight := scalar_weight(form))
    inverses = [cone.y for cone in cones]
    clearance = CLEARANCE if known is None else 1 + known[1]
    if known is not None:
        value = max(abs(cone.pair(y)[1]) for cone, y in zip(cones, known[0], strict=True))
        tau = known[1] * value / (form.degree(weight) - weight * form.d)
        inverses = [y + tau * inverse for y, inverse in zip(known[0], inverses, strict=True)]
    prices = form.prices([cone.pair(dual) for cone, dual in zip(cones, inverses, strict=True)])
    if form.program.is_constrained:
        scales = _beside_objective(form, v, prices)
    else:
        ratio = float((prices.covering / prices.packing).max()) * clearance
        packing = 1.0 if form.cost[0] > 0 else ratio  # an objective's dual must stay 1
        packing = 1 / prices.packing_total if form.has_mu else packing  # μ asks for ⟨Bp, Y⟩ = 1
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
    """Return scales for the covering and the packing duals that make every reduced cost positive.

    This is for a program with an objective, whose dual is 1, and constraints of both kinds.
    `prices` are those of the unscaled duals, with the objective row included. The covering scale
    makes the gap about |cost·v|, but is lowered until the variables in no packing block cost more
    than they cover. The packing scale is then raised until every other variable does too.
    """
    costs, gains = np.maximum(form.cost, 0), np.maximum(-form.cost, 0)
    packing, covering = prices.packing - costs, prices.covering - gains
    central = abs(form.cost @ v) / sum(1 if block.is_linear else block.n for block in form.blocks)
    unpacked = (packing <= 0) & (covering > 0)  # only their costs offset these
    scale = float((costs[unpacked] / covering[unpacked] / CLEARANCE).min(initial=central))
    needed = (CLEARANCE * (scale * covering + gains) - costs) * reciprocal(packing)
    return scale, max(scale, float(needed.max()))
