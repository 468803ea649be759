"""The proof that a block diagonal matrix, known to within errors, is positive semidefinite."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...linalg import lanczos
from ...linalg.arrays import Array, Matrix, Sparse, densified, reciprocal
from ...linalg.definite import DENSE_SIDE, Prover
from ...linalg.hermitian import Hermitian
from ...linalg.rounding import rounding
from ...model.matrix_program import SMALLEST, MatrixProgram
from ..operator import outer_sum, stored_for_products

# Blocks up to this side are factorised together, as one sparse matrix.
SMALL_SIDE = 64
# The Lanczos steps that estimate how far an unproved matrix is from semidefinite.
ESTIMATE_STEPS = 200


def negative_part(multiply: lanczos.Product, sizes: Array) -> float:
    """An estimate from below of max(−λmin(D·A·D), 0), for v ↦ A·v and D = diag(sizes)^−½."""
    scale = reciprocal(np.sqrt(sizes))
    steps = lanczos.steps(lambda vector: scale * multiply(scale * vector), lanczos.probe(scale))
    return max(0.0 - lanczos.ritz_range(steps, ESTIMATE_STEPS)[0], 0.0)


@dataclass(frozen=True, eq=False)
class Enclosure:
    """The matrices `cells` + Σ weight·u·uᵀ + E over the rows u of `vectors`, where each cell
    and each weight may be off by its error, and −diag(radius) ⪯ E."""

    cells: Sparse
    cell_errors: Sparse
    vectors: Matrix
    weights: Array
    weight_errors: Array
    radius: Array

    def is_semidefinite(self, program: MatrixProgram, prover: Prover, expected: float) -> bool:
        """Whether all of them are. `expected` guesses the least eigenvalue at a unit diagonal.

        By Gershgorin's theorem in the scaling s, |E| ≤ F entry by entry gives −diag(g) ⪯ E for
        g = s∘(F·(1/s)). So it is enough that the computed matrix is definite without that g.
        """
        moduli, weights = abs(self.vectors), self.weights
        weight_errors = self.weight_errors + rounding(len(weights)) * abs(weights)
        squares = self.vectors * self.vectors
        diagonal = self.cells.diagonal() + squares.T @ weights
        gross = (abs(self.cells) + self.cell_errors).sum(axis=1) + self.radius
        is_used = gross + moduli.T @ ((weights != 0) | (self.weight_errors != 0)) != 0
        if not (diagonal[is_used] > SMALLEST**3).all():  # so that underflow is far below rounding
            return False
        root = np.sqrt(diagonal * is_used)
        inverse = reciprocal(root)

        def discs(cell_moduli: Sparse, weight_moduli: Array) -> Array:
            sums = cell_moduli @ inverse + moduli.T @ (weight_moduli * (moduli @ inverse))
            return np.asarray(root * sums * (1 + rounding(2 * program.side + len(weights))))

        radius = self.radius + discs(self.cell_errors, weight_errors)
        spread = discs(abs(self.cells), abs(weights)) - abs(self.cells.diagonal())
        is_dominant = self.cells.diagonal() >= (spread + radius) * (1 + rounding(0))
        blocks = np.unique(program.block_of[~is_dominant])
        is_small = program.sides[blocks] <= SMALL_SIDE
        for chosen in [blocks[is_small], *blocks[~is_small, None]]:
            keep = np.flatnonzero(np.isin(program.block_of, chosen) & is_used)
            if len(keep) and not prover.is_semidefinite(
                *self._restricted(keep), expected=expected, radius=radius[keep]
            ):
                return False
        return True

    def _restricted(self, keep: Array) -> tuple[Hermitian, Array]:
        """A principal submatrix and the size of its diagonal. One long u is not multiplied out."""
        cells, vectors = self.cells[keep][:, keep], self.vectors[:, keep]
        lengths = np.asarray((vectors != 0).sum(axis=1)) * (self.weights != 0)
        weights, spike, weight = self.weights * (lengths > 0), None, 0.0
        if np.count_nonzero(lengths > DENSE_SIDE) == 1:
            longest = int(lengths.argmax())
            spike, weight = densified(vectors[[longest]])[0], float(weights[longest])
            weights[longest] = 0
        if weights.any():
            cells = sp.csr_array(cells + outer_sum(vectors, weights))
        scale = abs(cells.diagonal()) + (0.0 if spike is None else abs(weight) * spike**2)
        return Hermitian(stored_for_products(cells), spike, weight), scale
