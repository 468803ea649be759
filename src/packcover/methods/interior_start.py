"""A strictly feasible and roughly central start for the interior method."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..linalg import lanczos
from ..linalg.arrays import Array
from ..linalg.dense import (
    cholesky,
    cholesky_solve,
    eigenvalues,
    triangular_gram,
    triangular_inverse,
)
from ..linalg.hermitian import Hermitian
from ..program import Block
from .cones import EXACT_STEP_SIDE, Cone, all_factorised, factorised, make_cone
from .conic import ConicForm

# The start clears every bound by this factor, or, if rounding defeats that, by a greater one.
CLEARANCE, ATTEMPTS = 1.25, 12
# Lanczos steps for a level that need only be right to within that factor.
LEVEL_STEPS = 12
# Many scalar barriers drown out a matrix's: together they weigh at most this many times as much.
SCALAR_WEIGHT = 2.5


def feasible_points(form: ConicForm, guess: Array | None) -> Iterator[Array]:
    """Points v that should be strictly feasible, each further inside than the last."""
    x = np.ones(form.d) if guess is None else guess / guess.mean() + 0.5
    tops = [0.0, 0.0]
    for block in form.blocks:
        top = _largest_ratio(block, x)
        if not 0 <= top < math.inf:
            return
        tops[block.packing] = max(tops[block.packing], top)
    covering, packing = tops
    for attempt in range(ATTEMPTS):
        clearance = CLEARANCE * 4.0**attempt
        v = x * (clearance * covering) if covering else x / (clearance * packing)
        yield np.append(v, clearance**2 * covering * packing) if form.has_mu else v


def starting_point(
    form: ConicForm, guess: Array | None
) -> tuple[Array, list[Cone], list[float]] | None:
    """v, the cones and the barriers' weights; None if rounding leaves no interior."""
    for v in feasible_points(form, guess):
        slacks = all_factorised(form.blocks, form.slacks(v))
        if slacks is not None:
            return _with_duals(form, v, slacks)
    return None


def _largest_ratio(block: Block, x: Array) -> float:
    """About λmax(P(x), B) for a packing block, and λmax(B, C(x)) for a covering one."""
    pair = (block.operator.matrix(x), block.bound)
    top, base = pair if block.packing else pair[::-1]
    if block.is_linear:
        return float((top.data / base.data).max())
    factor = cholesky((base + Hermitian(1e-15 * base.diagonal())).dense())
    if factor is None:
        return math.inf
    if block.n <= EXACT_STEP_SIDE:
        return max(float(eigenvalues(top.dense(), factor)[-1]), 0.0)
    factor = factor.astype(complex if block.is_complex else float, copy=False)
    start = (np.cos(np.arange(block.n) ** 2 + 1.0) * np.sqrt(base.diagonal())).astype(factor.dtype)
    entries = lanczos.steps(top.__matmul__, start, lambda v: cholesky_solve(factor, v))
    least, greatest = lanczos.ritz_range(entries, LEVEL_STEPS)
    return greatest if greatest > 0 else -least


def scalar_weight(form: ConicForm) -> float:
    """Of the barriers of linear rows and of x ≥ 0, where a matrix's has the weight 1."""
    sides = sum(block.n for block in form.blocks if not block.is_linear)
    scalars = form.d + sum(block.n for block in form.blocks if block.is_linear)
    return min(1.0, SCALAR_WEIGHT * sides / scalars) if sides else 1.0


def _with_duals(
    form: ConicForm, v: Array, slacks: list[tuple[Array, Array]]
) -> tuple[Array, list[Cone], list[float]] | None:
    """Duals proportional to the inverse slacks, each side scaled to leave z well above zero."""
    share = scalar_weight(form)
    weights = [*(share if block.is_linear else 1.0 for block in form.blocks), share]
    inverses = [
        weight * (1 / slack if block.is_linear else triangular_gram(triangular_inverse(root)))
        for block, weight, (slack, root) in zip(form.blocks, weights, slacks, strict=False)
    ]
    sums, total = [np.zeros(form.d), np.zeros(form.d)], 0.0
    for block, slack, inverse in zip(form.blocks, slacks, inverses, strict=True):
        prices, paired = make_cone(block, slack, (inverse, inverse)).pair(inverse)
        sums[block.packing] += prices
        total += paired * block.packing
    if form.objective is not None:
        sums[form.objective.packing] = abs(form.cost)
    ratio = float((sums[False] / sums[True]).max()) * CLEARANCE
    packing = 1 / total if form.has_mu else 1.0 if form.cost[0] > 0 else ratio
    scales = [packing / ratio, packing]
    cones = []
    for block, slack, inverse in zip(form.blocks, slacks, inverses, strict=True):
        dual = factorised(block, inverse * scales[block.packing])
        if dual is None:
            return None
        cones.append(make_cone(block, slack, dual))
    return v, cones, weights
