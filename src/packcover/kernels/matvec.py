"""The product of a sparse matrix with one vector, in a form that threads can share."""

from __future__ import annotations

import numpy as np

from . import Array
from .compile import in_place_kernel
from .csr import Csr


@in_place_kernel
def product(matrix: Csr, vector: Array, out: Array, start: int, stop: int) -> None:
    """Set out ← matrix·vector, on the rows start:stop."""
    (starts, columns, values), one = matrix, np.uint64(1)
    for row in range(np.uint64(start), np.uint64(stop)):
        even = odd = out.dtype.type(0)
        at, end = np.uint64(starts[row]), np.uint64(starts[row + one])
        while at + one < end:
            even += values[at] * vector[np.uint32(columns[at])]
            odd += values[at + one] * vector[np.uint32(columns[at + one])]
            at += one + one
        if at < end:
            even += values[at] * vector[np.uint32(columns[at])]
        out[row] = even + odd
