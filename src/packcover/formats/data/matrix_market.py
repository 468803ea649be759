"""Matrix Market files. SciPy writes them, but would read 1,5 as 1 and 1D3 as 1."""

from __future__ import annotations

import io
import re

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Matrix
from .. import text
from ..bulk import Records, first_repeat
from ..sizes import LARGEST_SIZE, require_plausible
from ..text import FormatError, PathLike

# How many numbers make up a value of each type.
_VALUES = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}
_BANNER = re.compile(
    rf"%*matrixmarket matrix (coordinate|array(?! pattern)) ({'|'.join(_VALUES)}) "
    "(general|symmetric|hermitian|skew-symmetric)"
)


def read_matrix(path: PathLike, encoding: str | None = None) -> Matrix:
    return matrix_of(path, text.read_text(path, encoding))


def matrix_of(path: PathLike, data: bytes) -> Matrix:
    """The matrix in a file's text: sparse for the coordinate format, and dense for an array."""
    lines = text.lines(data)
    first = next(lines, None)
    if not (banner := first and _BANNER.fullmatch(" ".join(first.content.lower().split()))):
        cause = "must start like '%%MatrixMarket matrix coordinate real symmetric'"
        raise FormatError(path, first and first.number, cause)
    is_indexed, count, symmetry = banner[1] == "coordinate", _VALUES[banner[2]], banner[3]
    head = next((line for line in lines if not line.content.lstrip().startswith("%")), None)
    if head is None or len(head.content.split()) != 2 + is_indexed:
        cause = f"needs a line with {2 + is_indexed} sizes after its comments"
        raise FormatError(path, head and head.number, cause)
    tokens = enumerate(head.content.split())
    sizes = [
        text.whole(path, head.number, x, "a size", int(k < 2), LARGEST_SIZE) for k, x in tokens
    ]
    m, n, *stated = sizes
    require_plausible(path, head.number, max(m, n), "rows or columns", len(data))
    is_skew, is_general = symmetry == "skew-symmetric", symmetry == "general"
    if m != n and not is_general:
        raise FormatError(path, head.number, f"a {symmetry} matrix must be square")
    expected = stated[0] if is_indexed else m * n if is_general else n * (n + 1) // 2 - n * is_skew
    records, width = Records(path, data, head.end, ("%",)), 2 * is_indexed + count
    table = records.table(width, f"an entry has {width} fields")
    if len(table) != expected:
        cause = f"announces {expected} entries, but {len(table)} follow"
        raise FormatError(path, head.number, cause)
    values = table[:, 2 * is_indexed].copy() if count else np.ones(len(table))
    values = values + 1j * table[:, -1] if count == 2 else values
    if is_general and not is_indexed:
        return values.reshape(n, m).T
    if is_indexed:
        i, j = (records.indices(table[:, k], 1, sizes[k], "an index") - 1 for k in (0, 1))
    else:
        j, i = np.triu_indices(n, is_skew)
    del table
    matrix = sp.csr_array((values, (i, j)), shape=(m, n))
    if is_general:
        return matrix
    if (i < j).any() and (i > j).any() and sp.triu(abs(matrix), 1).multiply(abs(matrix).T).nnz:
        cause = "mirrors an earlier entry; a symmetric file lists one triangle, a general one both"
        _, row = first_repeat(np.minimum(i, j), np.maximum(i, j)) or (0, 0)
        raise FormatError(path, records.line(row), cause)
    mirrored = values.conj() if symmetry == "hermitian" else -values if is_skew else values
    matrix = matrix + sp.csr_array((mirrored[i != j], (j[i != j], i[i != j])), shape=(n, n))
    return matrix if is_indexed else matrix.toarray()


def write_matrix(path: PathLike, matrix: Matrix) -> None:
    """Write a symmetric matrix, with all its digits."""
    import scipy.io

    buffer = io.BytesIO()
    scipy.io.mmwrite(buffer, sp.coo_array(matrix), symmetry="symmetric", precision=17)
    with text.written(path) as file:
        file.write(buffer.getvalue())
