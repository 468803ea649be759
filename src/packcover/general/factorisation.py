"""Solves with a semidefinite matrix that may be singular, dense or sparse."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Matrix, densified, is_sparse, stored
from ..linalg.dense import add_to_diagonal, cholesky, cholesky_solve, triangular_solve
from ..linalg.elimination import Orderings
from ..runtime import memory

# M + r·diag(M) is factorised, for the first of these r that leaves it definite.
RIDGES = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)
# Up to this side a dense factorisation takes a few milliseconds, and a sparse one is not tried.
DENSE_SIDE = 600
# A sparse factorisation is used if it takes under n³/SPARSE_PENALTY flops.
SPARSE_PENALTY = 40.0

Solve = Callable[[Array], Array]


def factorised(matrix: Matrix, orderings: Orderings) -> Solve:
    """v ↦ matrix⁻¹·v for a vector or columns, with the least ridge that the matrix needs.

    Of a dense matrix only the upper triangle is read. A zero on the diagonal is taken as 1.
    """
    n, diagonal = matrix.shape[0], matrix.diagonal()
    ridges = [np.where(diagonal > 0, ridge * diagonal, 1.0) for ridge in RIDGES]
    if stored(matrix).size <= np.count_nonzero(diagonal):
        return lambda right: (right.T / (diagonal + ridges[0])).T
    if is_sparse(matrix) and n > DENSE_SIDE:
        pattern = sp.csr_array(matrix + sp.diags_array(ridges[0]))
        if plan := orderings.plan(pattern, n**3 / SPARSE_PENALTY):
            for ridge in ridges:
                factor = plan.factor(sp.csr_array(matrix + sp.diags_array(ridge)))
                if (factor.pivots > 0).all():
                    return factor.solve
    memory.require(24.0 * n**2, f"a dense system of {n} equations")
    matrix = densified(matrix)
    for ridge in ridges:
        if (lower := cholesky(add_to_diagonal(matrix.copy(), ridge), overwrite=True)) is not None:
            return lambda right: _solve(lower, right)
    raise np.linalg.LinAlgError("the matrix is not semidefinite")


def _solve(lower: Array, right: Array) -> Array:
    if right.ndim == 1:
        return cholesky_solve(lower, right)
    return triangular_solve(lower, triangular_solve(lower, right), transposed=True)
