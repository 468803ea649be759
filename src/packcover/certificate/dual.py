"""What duals prove: a lower bound on μ, or that no x is feasible."""

from __future__ import annotations

import math

import numpy as np

from ..linalg.arrays import Array, rounding, squared_rows
from ..program import Block, Prices, Program
from .faces import Face, Faces

# A ray's gain must exceed its prices, which are rounding, by this factor.
RAY_CONTRAST = 1e5


def are_valid(duals: list[Array]) -> bool:
    return all(np.isfinite(dual).all() and (dual.ndim == 2 or dual.min() >= 0) for dual in duals)


def _diagonal(dual: Array) -> Array:
    return dual if dual.ndim == 1 else squared_rows(dual)


def _total_error(block: Block, dual: Array) -> float:
    if dual.ndim == 1 or block.bound.is_diagonal:
        return rounding(block.n) * float(abs(block.bound.diagonal()) @ _diagonal(dual))
    return rounding(block.n) * block.bound.magnitude(np.sqrt(_diagonal(dual)))


def _noise(block: Block, face: Face, dual: Array) -> Array:
    """The price below which a term and a dual are orthogonal, to rounding."""
    if block.is_linear:
        return np.zeros(block.operator.d)
    sizes = block.operator.price_diagonal(1 / face.metric)
    return block.operator.noise * float(face.metric @ _diagonal(dual)) * sizes


def safe_prices(program: Program, faces: Faces, duals: list[Array], caution: float = 1.0) -> Prices:
    """Prices and totals, each moved by its rounding error in the direction that weakens the bound.

    A variable that costs nothing voids the bound unless the covering dual is orthogonal to its
    term, which in floating point means orthogonal to rounding.
    """
    parts = []
    for block, face, dual in zip(program.blocks, faces.blocks, duals, strict=True):
        if not dual.size:
            continue
        prices, sign = block.operator.price(dual), -caution if block.packing else caution
        safe = prices + sign * block.operator.price_error(dual, prices)
        if not block.packing and faces.free.any():
            safe[faces.free & (prices <= _noise(block, face, dual))] = 0
        if block.packing:  # only a term that is indefinite, by more than rounding, counts as < 0
            safe[(safe < 0) & (prices >= safe / 2)] = 0
        total = block.bound.pair(dual) - sign * _total_error(block, dual)
        parts.append((block.packing, safe, total))
    summed = Prices.summed(program.d, parts)
    if summed.packing.min() < 0:
        return Prices(np.zeros(program.d), np.ones(program.d), 1.0, 0.0)
    return summed


def prove_lower(
    program: Program, faces: Faces, duals: list[Array], caution: float = 1.0
) -> tuple[float, Prices]:
    """The bound on μ, which is infinite for a ray, and the prices behind it.

    `caution` multiplies the allowance for rounding.
    """
    if not are_valid(duals):
        return 0.0, Prices(np.zeros(program.d), np.zeros(program.d), 0.0, 0.0)
    prices = safe_prices(program, faces, duals, caution)
    has_ray = any(face.ray is not None for face in faces.blocks)
    if has_ray and prices.covering_total > 0 and _is_ray(program, faces, duals):
        return math.inf, prices
    return prices.lower() * (1 - rounding(1)), prices


def _is_ray(program: Program, faces: Faces, duals: list[Array]) -> bool:
    """Whether the packing duals cost nothing, yet charge every variable that covers anything."""
    covers, charged = np.zeros(program.d, bool), np.zeros(program.d, bool)
    for block, face, dual in zip(program.blocks, faces.blocks, duals, strict=True):
        if not dual.any():
            continue
        prices, total = block.operator.price(dual), block.bound.pair(dual)
        if block.packing:
            if total > block.n * _total_error(block, dual) + _null_total(block, face, dual):
                return False
            charged |= prices > 0
            continue
        reach = block.bound.magnitude(face.metric**-0.5) / block.n * (face.metric @ _diagonal(dual))
        share = min(1.0, total / reach / (RAY_CONTRAST * block.operator.noise))
        covers |= prices > max(share, 0) * _noise(block, face, dual)
    return not (covers & (faces.allowed | ~charged)).any()


def _null_total(block: Block, face: Face, dual: Array) -> float:
    return 0.0 if block.bound.is_diagonal else 1e-11 * float(face.metric @ _diagonal(dual))
