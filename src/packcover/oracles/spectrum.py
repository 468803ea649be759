"""The generalised eigenvalues ("levels") of a block's sum M(x) = Σ xᵢ·Mᵢ against its bound B.

An oracle returns them as a `Spectrum`. The two oracles here find all the levels, exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..linalg.arrays import EPSILON, Array
from ..linalg.dense import add_to_diagonal, cholesky, eigenpairs
from ..model.program import Block

# An eigenvector is left out of a dual if its weight is below NEGLIGIBLE_WEIGHT·max(weights).
NEGLIGIBLE_WEIGHT = 1e-14
# A covering bound is handled as a singular one unless its factor has Lⱼⱼ > LEAST_PIVOT·√Bⱼⱼ.
LEAST_PIVOT = 1e-5


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Levels λⱼ with vectors uⱼ, the columns of `vectors`, which is None for linear rows.

    The uⱼᴴ·B·uⱼ have the mean `scale`. They are all 1 for eigenvectors. A sketch has no
    eigenvectors: it gives the columns of a whole dual factor, each with the extreme level.
    """

    levels: Array
    vectors: Array | None = None
    scale: float = 1.0

    def dual(self, weights: Array) -> Array:
        """Return a factor of Y = Σ weights[j]·uⱼ·uⱼᴴ, for which ⟨B, Y⟩ = scale·Σ weights.

        For linear rows, the weights themselves are the dual.
        """
        if self.vectors is None:
            return weights
        used = weights > NEGLIGIBLE_WEIGHT * weights.max(initial=0)
        result: Array = self.vectors[:, used] * np.sqrt(weights[used])
        return result


class SpectrumOracle(Protocol):
    """Finds one block's levels near the extreme: the greatest if it packs, and else the least."""

    def spectrum(self, block: Block, x: Array, beta: float) -> Spectrum:
        """Return at least the levels at x whose weight (λ/λ_extreme)^±β is not negligible."""

    def widen(self) -> bool:
        """Find more levels from now on, or find them better, if that is possible."""


class DiagonalOracle:
    """The oracle for linear rows A·x, whose bounds are 1."""

    def spectrum(self, block: Block, x: Array, beta: float) -> Spectrum:
        """Return all the levels, which are the entries of A·x."""
        return Spectrum(block.operator.matrix(x).data)

    def widen(self) -> bool:
        """Return False, since there are no more levels to find."""
        return False


class DenseOracle:
    """A full eigendecomposition."""

    def __init__(self, block: Block) -> None:
        self._factor: Array | None = None  # the Cholesky factor of a definite bound
        self._bound = block.bound.dense()
        self._least, sizes = 0.0, block.bound.diagonal()
        if (factor := cholesky(self._bound)) is not None:
            conditioned = (abs(factor.diagonal()) > LEAST_PIVOT * np.sqrt(sizes)).all()
            self._factor = factor if block.packing or conditioned else None

    def widen(self) -> bool:
        """Return False, since there are no more levels to find."""
        return False

    def spectrum(self, block: Block, x: Array, beta: float) -> Spectrum:
        """All the generalised eigenpairs of M(x) against the bound."""
        matrix = block.operator.matrix(x).dense()
        if self._factor is not None:
            return Spectrum(*eigenpairs(matrix, self._factor))
        return self._reversed(matrix)

    def _reversed(self, matrix: Array) -> Spectrum:
        """For a bound that is not definite: its eigenvalues against M(x) − σ·B are 1/(level − σ).

        With σ half the last least level, that matrix is definite even where M(x) is singular.
        """
        for shift in (self._least / 2, 0.0):
            ridge = 8 * EPSILON * matrix.diagonal().real
            base = add_to_diagonal(matrix - shift * self._bound, ridge)
            if (factor := cholesky(base)) is not None:
                break
        else:
            return Spectrum(np.zeros(1), np.zeros((len(matrix), 1)))
        inverses, vectors = eigenpairs(self._bound, factor)
        positive = inverses > EPSILON * max(inverses[-1], 0)
        levels = shift + 1 / inverses[positive]
        self._least = float(levels.min()) if positive.any() else 0.0
        return Spectrum(levels, vectors[:, positive] / np.sqrt(inverses[positive]))
