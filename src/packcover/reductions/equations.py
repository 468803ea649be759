"""Finds an equation that is stated as a packing and a covering constraint."""

from __future__ import annotations

import numpy as np

from ..linalg.arrays import Array, reciprocal
from ..linalg.lanczos import probe
from ..model.program import Program


def equation_duals(program: Program) -> list[Array] | None:
    """Duals that should prove μ ≥ 1, if a packing and a covering block share a diagonal entry.

    Then no point is strictly feasible. The entries of M(x), relative to their bounds, are compared
    at one generic x. Each dual has the weight 1/Bⱼⱼ on that entry. Returns None if no entries
    match.
    """
    x, blocks = 1.5 + probe(np.zeros(program.d)), program.blocks
    units = np.concatenate([reciprocal(block.bound.diagonal()) for block in blocks])
    values = np.concatenate([block.operator.diagonal(x) for block in blocks]) * units
    sides = [block.n for block in blocks]
    is_packing = np.repeat([block.packing for block in blocks], sides)
    packing = np.flatnonzero(is_packing)[np.argsort(values[is_packing])]
    nearest = np.searchsorted(values[packing], values * (1 - 1e-13))
    is_equal = np.r_[values[packing], np.inf][nearest] <= values * (1 + 1e-13)
    matches = np.flatnonzero(is_equal & ~is_packing & (values > 0))
    if not len(matches):
        return None
    pair, weights = [matches[0], packing[nearest[matches[0]]]], np.zeros(len(units))
    weights[pair] = units[pair]
    return np.split(weights, np.cumsum(sides)[:-1])
