"""A block's soft extreme as a dual, from its eigenpairs or from a sketch."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from ..model.program import Block
from .sketch import Sketch
from .spectrum import SpectrumOracle

Oracle = Sketch | SpectrumOracle


@dataclass(frozen=True, eq=False)
class SoftExtreme:
    """`dual` weights the `extreme` level by 1, and `total` is its pairing with the bound."""

    extreme: float
    dual: Array
    total: float


def soft_extreme(
    oracle: Oracle, block: Block, x: Array, beta: float | None, accuracy: float, offset: float = 0.0
) -> SoftExtreme | None:
    """The dual that weights the levels λ by λ^±β, or by the paper's exp(±λ) if β is None.

    The sign is + for a packing block. Returns None if M(x) is singular.
    """
    sign = 1.0 if block.packing else -1.0

    def log_weight(levels: Array, at: float) -> Array:
        distance = levels - at if beta is None else beta * np.log(np.maximum(levels, 0) / at)
        return np.asarray(sign * distance)

    if isinstance(oracle, Sketch):
        dual = oracle.factor(x, log_weight, beta, accuracy, offset)
        return None if dual is None else SoftExtreme(oracle.extreme, dual, block.bound.pair(dual))
    spectrum = oracle.spectrum(block, x, beta or 1.0)
    extreme = sign * float((sign * spectrum.levels).max(initial=-math.inf))
    if beta is not None and not 0 < extreme < math.inf:
        return None
    with np.errstate(divide="ignore"):
        weights = np.exp(log_weight(spectrum.levels, extreme))
    return SoftExtreme(extreme, spectrum.dual(weights), float(weights.sum()))
