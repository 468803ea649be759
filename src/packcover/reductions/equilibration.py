"""Scales the variables, the linear rows and μ to sizes near 1, and drops useless variables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array, reciprocal
from ..linalg.hermitian import Hermitian
from ..model.program import Block, Program
from ..terms.operator import Operator


class Equilibration:
    """In `program` every linear bound is 1, and x = 1 meets each side at a level of about 1."""

    def __init__(self, source: Program, usable: Array) -> None:
        self._source = source
        weights = [_coordinate_weights(block) for block in source.blocks]
        prices = source.prices(weights)
        self._kept = np.flatnonzero(usable & (prices.covering > 0) & (prices.packing > 0))
        self._scale = 1 / (len(self._kept) * prices.packing[self._kept])
        # The covering bounds are multiplied by this, and μ with them.
        self.covering_unit = float(prices.covering[self._kept] @ self._scale) / len(source.covering)
        if not 0 < self.covering_unit < np.inf:
            raise ValueError(
                "the terms and bounds are too large or too small for double precision; rescale them"
            )
        self.covering_unit = 1.0 if source.is_constrained else self.covering_unit
        smaller = source.with_operators(lambda terms: terms.simplified(), source.d)
        blocks = list(map(self._in_units, smaller.columns(self._kept, self._scale).blocks))
        self.program = replace(source, blocks=blocks, d=len(self._kept))

    def _in_units(self, block: Block) -> Block:
        """The block with a covering bound times `covering_unit`, and any linear bound made 1."""
        bound = block.bound if block.packing else block.bound * self.covering_unit
        if not block.is_linear:
            return replace(block, bound=bound)
        return Block(block.rows.scaled(1 / bound.data), Hermitian(np.ones(block.n)), block.packing)

    def reduce_terms(self, terms: Operator) -> Operator:
        """Other terms in the source's variables, as terms in the scaled ones."""
        return terms.columns(self._kept, self._scale)

    def reduce_point(self, x: Array) -> Array:
        """A point of the source in the scaled variables."""
        return np.asarray(x[self._kept] / self._scale)

    def lift_point(self, x: Array) -> Array:
        """A point in the scaled variables as one of the source, with the dropped variables at 0."""
        point = np.zeros(self._source.d)
        point[self._kept] = x * self._scale
        return point

    def lift_duals(self, duals: list[Array], power: int = 1) -> list[Array]:
        """Duals of the scaled blocks as the source's, or with a `power` of −1 the reverse."""
        units = (self.covering_unit, 1.0)
        return [
            dual / (block.bound.data * units[block.packing]) ** power if block.is_linear else dual
            for block, dual in zip(self._source.blocks, duals, strict=True)
        ]


def _coordinate_weights(block: Block) -> Array:
    """A diagonal dual whose pairing with the bound is about 1."""
    sizes = abs(block.bound.diagonal())
    if not sizes.all():  # an indefinite or singular covering bound
        sizes = np.full(block.n, float(abs(block.bound.data).max()))
    return reciprocal(sizes) / block.n
