"""A small program as one dense table, so that each step on it is a single call to BLAS."""

from __future__ import annotations

import math
from itertools import accumulate

import numpy as np

from ...linalg.arrays import Array
from ...model.program import Block, Prices
from .conic import ConicForm


def real_side(block: Block) -> int:
    return 0 if block.is_linear else block.n * (1 + block.is_complex)


def _real(matrices: Array, is_complex: bool) -> Array:
    if not is_complex:
        return matrices
    return np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


class FlatProgram:
    """The slack at v is the flat vector v · `changes` − `offset`, and a dual is laid out likewise.

    First comes one real matrix of side `n` with all the matrix blocks on its diagonal, then the
    linear rows, then x ≥ 0.
    """

    def __init__(self, form: ConicForm) -> None:
        self.form, d = form, form.d
        self._corners = [0, *accumulate(real_side(block) for block in form.blocks)]
        self.n = n = self._corners[-1]
        self._rows = list(accumulate((b.n * b.is_linear for b in form.blocks), initial=n * n))
        # For covering and then packing: a row for each term, and one for the bound.
        sides = np.zeros((2, d + 1, self._rows[-1] + d))
        for index, block in enumerate(form.blocks):
            own = sides[int(block.packing)]
            if block.is_linear:
                span = slice(*self._rows[index : index + 2])
                own[:d, span], own[d, span] = block.rows.dense().T, block.bound.data
                continue
            span = slice(*self._corners[index : index + 2])
            matrices = own[:, : n * n].reshape(d + 1, n, n)[:, span, span]
            matrices[:d] = _real(block.operator.stacked(), block.is_complex)
            matrices[d] = _real(block.bound.dense(), block.is_complex)
        covering, packing = sides
        self.changes, self.offset = covering - packing, covering[d]
        self.changes[:d, -d:], self.packing_bounds = np.eye(d), packing[d]
        if form.has_mu:
            self.changes[d] = packing[d]
        else:
            self.changes, self.offset = self.changes[:d], self.changes[d]
        self._sides, self._objective = sides.reshape(2 * d + 2, -1), np.zeros((2, d + 1))
        if form.objective is not None:
            row = self._objective[int(form.objective.packing)]
            row[:d], row[d] = abs(form.cost), 1.0

    def slack(self, v: Array, level: float) -> Array:
        flat: Array = v.dot(self.changes) - self.offset
        return flat if level == 1 else flat + (level - 1) * self.packing_bounds

    def lower(self, dual: Array) -> float:
        """The bound on μ that a definite dual claims."""
        covering, packing = self._sides.dot(dual).reshape(2, -1) + self._objective
        if self.form.program.is_constrained:
            prices = Prices(packing[:-1], covering[:-1], float(packing[-1]), float(covering[-1]))
            return self.form.program.lower(prices)
        ratios = covering / packing
        best = float(ratios[ratios[:-1].argmax()])
        return max(float(ratios[-1]) / best, 0.0) if 0 < best < math.inf else 0.0

    def by_block(self, dual: Array, root: Array) -> list[Array]:
        """The program's duals, from a flat one and the Cholesky factor of its matrix."""
        duals = []
        for index, block in enumerate(self.form.blocks):
            span = slice(*self._corners[index : index + 2])
            factor = root[span, span]
            if block.is_linear:
                duals.append(dual[slice(*self._rows[index : index + 2])])
            elif block.is_complex:
                duals.append(factor[: block.n] + 1j * factor[block.n :])
            else:
                duals.append(np.ascontiguousarray(factor))
        return self.form.all_duals(duals)
