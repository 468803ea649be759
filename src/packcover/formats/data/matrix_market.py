"""Matrix Market files. SciPy writes them, but would read 1,5 as 1 and 1D3 as 1."""

from __future__ import annotations

import re

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Matrix
from ..scanner import Scanner, first_repeat
from ..text import PathLike, read_text, written

# How many numbers make up a value of each type.
_VALUES = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}
_BANNER = re.compile(
    rf"%*matrixmarket matrix (coordinate|array(?! pattern)) ({'|'.join(_VALUES)}) "
    "(general|symmetric|hermitian|skew-symmetric)"
)


def read_matrix(path: PathLike, encoding: str | None = None) -> Matrix:
    return matrix_of(path, read_text(path, encoding))


def matrix_of(path: PathLike, data: bytes) -> Matrix:
    """The matrix in a file's text: sparse for the coordinate format, and dense for an array."""
    file = Scanner(path, data)
    if not (banner := _BANNER.fullmatch(" ".join(next(file, [])).lower())):
        raise file.error("must start like '%%MatrixMarket matrix coordinate real symmetric'")
    is_indexed, count, symmetry = banner[1] == "coordinate", _VALUES[banner[2]], banner[3]
    file.comments = "%"
    if len(head := next(file, [])) != 2 + is_indexed:
        raise file.error(f"needs a line with {2 + is_indexed} sizes after its comments")
    m, n, *stated = (file.whole(size, "a size", int(k < 2)) for k, size in enumerate(head))
    file.require_plausible(max(m, n), "rows or columns", len(data))
    is_skew, is_general = symmetry == "skew-symmetric", symmetry == "general"
    if m != n and not is_general:
        raise file.error(f"a {symmetry} matrix must be square")
    expected = stated[0] if is_indexed else m * n if is_general else n * (n + 1) // 2 - n * is_skew
    width = 2 * is_indexed + count
    if len(table := file.table(width, f"an entry has {width} fields")) != expected:
        raise file.error(f"announces {expected} entries, but {len(table)} follow")
    values = table[:, 2 * is_indexed].copy() if count else np.ones(len(table))
    values = values + 1j * table[:, -1] if count == 2 else values
    if is_general and not is_indexed:
        return values.reshape(n, m).T
    if is_indexed:
        i, j = (file.indices(table[:, k], 1, (m, n)[k], "an index") - 1 for k in (0, 1))
    else:
        j, i = np.triu_indices(n, is_skew)
    del table
    matrix = sp.csr_array((values, (i, j)), shape=(m, n))
    if is_general:
        return matrix
    if (i < j).any() and (i > j).any() and sp.triu(abs(matrix), 1).multiply(abs(matrix).T).nnz:
        cause = "mirrors an earlier entry; a symmetric file lists one triangle, a general one both"
        _, row = first_repeat(np.minimum(i, j), np.maximum(i, j)) or (0, 0)
        raise file.error(cause, file.line_of(row))
    mirrored = values.conj() if symmetry == "hermitian" else -values if is_skew else values
    matrix = matrix + sp.csr_array((mirrored[i != j], (j[i != j], i[i != j])), shape=(n, n))
    return matrix if is_indexed else matrix.toarray()


def write_matrix(path: PathLike, matrix: Matrix) -> None:
    """Write a symmetric matrix, with all its digits."""
    import scipy.io

    with written(path) as file:
        scipy.io.mmwrite(file, sp.coo_array(matrix), symmetry="symmetric", precision=17)
