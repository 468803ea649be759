"""A program as the interior method sees it: minimise cost · v with every slack semidefinite."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..linalg.arrays import Array, densified, rescaled, with_entries
from ..linalg.hermitian import Hermitian
from ..program import Block, Program
from ..terms.rows import RowTerms


class ConicForm:
    """A side that is a single row is the objective; only otherwise is μ a variable, after x."""

    def __init__(self, program: Program) -> None:
        self.program, self.d = program, program.d
        rows = [
            side[0]
            for side in (program.packing, program.covering)
            if len(side) == 1 and side[0].is_linear and side[0].n == 1
        ]
        self.objective = rows[0] if rows else None
        self.blocks = [block for block in program.blocks if block is not self.objective]
        self.has_mu = self.objective is None
        if self.objective is None:
            self.cost = np.r_[np.zeros(self.d), 1.0]
        else:
            row = densified(self.objective.rows.entries)[0]
            self.cost = row if self.objective.packing else -row

    def _images(self, v: Array, constant: float) -> list[Hermitian]:
        matrices: dict[int, Hermitian] = {}
        images = []
        for block in self.blocks:
            key = id(block.operator)
            if key not in matrices:
                matrices[key] = block.operator.matrix(v[: self.d])
            level = v[-1] if block.packing and self.has_mu else constant
            image = matrices[key] * -1.0 if block.packing else matrices[key]
            images.append(
                image + block.bound * (level if block.packing else -level) if level else image
            )
        return images

    def slacks(self, v: Array) -> list[Hermitian]:
        return self._images(v, 1.0)

    def changes(self, dv: Array) -> list[Hermitian]:
        return self._images(dv, 0.0)

    def adjoint(self, pairs: Iterable[tuple[Array, float]]) -> Array:
        """The adjoint of `changes`, from each block's prices and pairing with its bound."""
        total = np.zeros(len(self.cost))
        for block, (prices, paired) in zip(self.blocks, pairs, strict=True):
            total[: self.d] += -prices if block.packing else prices
            if block.packing and self.has_mu:
                total[-1] += paired
        return total

    def levels(self, v: Array) -> tuple[float, float]:
        """The packing and covering levels that a feasible v attains."""
        value = abs(float(self.cost @ v))
        return (value, 1.0) if self.objective is None or self.objective.packing else (1.0, value)

    def all_duals(self, duals: list[Array]) -> list[Array]:
        """With the objective's, in the program's order."""
        rest = iter(duals)
        return [
            np.ones(1) if block is self.objective else next(rest) for block in self.program.blocks
        ]

    @cached_property
    def linear_parts(self) -> dict[int, LinearParts]:
        return {
            index: LinearParts(block) for index, block in enumerate(self.blocks) if block.is_linear
        }


class LinearParts:
    """Rows on one variable, whose curvature is diagonal, apart from the rows that couple."""

    def __init__(self, block: Block) -> None:
        csr = block.rows.csr
        single = np.diff(csr.indptr) == 1
        self.coupling = np.flatnonzero(~single)
        self.rows = block.rows.restricted(self.coupling)
        squares = with_entries(csr, csr.data**2)
        self.single_squares = RowTerms(rescaled(squares, 1.0 * single))
        self.coupling_squares = RowTerms(squares[self.coupling])
