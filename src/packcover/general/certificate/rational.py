"""The face of the cone on which a computed matrix seems to lie, as null vectors of whole numbers.

A feasible set with no interior has X·u = 0, or S·u = 0, for some vectors u. In a model of small
whole numbers the u are such numbers too, and can be read from an iterate, as in the rounding of
sums of squares (Peyrl and Parrilo, Theoret. Comput. Sci. 409, 2008). Nothing here is trusted:
those equations only restrict the feasible set, so a wrong guess can cost a proof but not forge one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, Sparse
from ...model.matrix_program import MatrixProgram

# A face is sought only if the blocks of side over 1 have at most this many rows in all.
MOST_ROWS = 200
# At a unit diagonal, eigenvalues under SINGULAR are zero to rounding. The eigenvalues below a jump
# by the factor JUMP may be on their way to zero.
SINGULAR, JUMP = 1e-13, 30.0
# A null vector u with a leading 1 is multiplied by the whole q ≤ DENOMINATOR with the least q·e,
# where e is the greatest distance of q·u from whole numbers, if q·e ≤ NOISE. An entry of a unit
# vector that is under NOISE is no pivot.
DENOMINATOR, NOISE = 100, 5e-2


def faces(program: MatrixProgram, matrix: Sparse, sizes: Array, below: float) -> Iterator[Sparse]:
    """Guesses at the null space of a block diagonal matrix, the smallest first.

    Each has rows u of whole numbers, each within one block. They span the eigenvectors of
    D·matrix·D, for D = diag(sizes)^−½, up to a jump from an eigenvalue that is `below` this limit.
    Rows of the matrix with no positive diagonal entry are left out.
    """
    used = np.flatnonzero((program.sides[program.block_of] > 1) & (matrix.diagonal() > 0))
    if not 0 < len(used) <= MOST_ROWS or not np.isfinite(matrix.data).all():
        return
    scale = sizes[used, None] ** -0.5
    values, vectors = np.linalg.eigh(scale * matrix[used][:, used].toarray() * scale.T)
    values = np.maximum(abs(values), SINGULAR)
    for count in 1 + np.flatnonzero((values[1:] > JUMP * values[:-1]) & (values[:-1] <= below)):
        basis, pivots = _echelon_form((scale * vectors[:, :count]).T)
        basis *= program.block_of[used] == program.block_of[used[pivots], None]
        face = np.zeros((len(basis), program.side))
        for vector, row in zip(basis, face, strict=True):
            multiples = np.outer(denominators := np.arange(1, DENOMINATOR + 1), vector)
            errors = denominators * abs(multiples - multiples.round()).max(axis=1)
            if not errors.min() <= NOISE:
                break
            row[used] = multiples[errors.argmin()].round()
        else:
            yield sp.csr_array(face)


def _echelon_form(rows: Array) -> tuple[Array, list[int]]:
    """The reduced row echelon form of independent rows, and its pivots' columns.

    It depends only on the rows' span, so `verify` finds the same basis from the same matrix.
    """
    rest, pivots = np.linalg.qr(rows.T)[0].T, []
    for column in range(rows.shape[1]):
        if (length := np.linalg.norm(rest[:, column])) > NOISE:
            direction = rest[:, column] / length
            rest = rest - np.outer(direction, direction @ rest)
            pivots.append(column)
    return np.linalg.lstsq(rows[:, pivots], rows, rcond=None)[0], pivots
