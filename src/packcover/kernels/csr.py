"""A CSR matrix as the kernels take it: the tuple (row starts, column indices, values)."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from . import Array

Csr = tuple[Array, Array, Array]


def unpack(matrix: sp.csr_array) -> Csr:
    """Return the matrix's (indptr, indices, data), with unsigned indices.

    Unsigned indices spare Numba its test for negative ones in the innermost loop.
    """
    columns = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
    return matrix.indptr.astype(np.uint64), columns, matrix.data
