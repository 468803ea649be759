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
    x, sides = 1.5 + probe(np.zeros(program.d)), []
    for blocks in (program.packing, program.covering):
        units = np.concatenate([[], *(reciprocal(block.bound.diagonal()) for block in blocks)])
        values = np.concatenate([[], *(block.operator.diagonal(x) for block in blocks)]) * units
        sides.append((values, units))
    (packing, _), (covering, _) = sides
    order = np.argsort(packing)
    nearest = np.searchsorted(packing[order], covering * (1 - 1e-13))
    is_equal = np.r_[packing[order], np.inf][nearest] <= covering * (1 + 1e-13)
    matches = np.flatnonzero(is_equal & (covering > 0))
    if not len(matches):
        return None
    chosen = order[nearest[matches[0]]], matches[0]
    weights = [
        units * (np.arange(len(units)) == at) for (_, units), at in zip(sides, chosen, strict=True)
    ]
    duals = []
    for block in program.blocks:
        dual, weights[not block.packing] = np.split(weights[not block.packing], [block.n])
        duals.append(dual)
    return duals
