"""SeDuMi's `.mat` files: minimise c·x with A·x = b and x in the cones K."""

from __future__ import annotations

import io
import math
import struct
import zlib
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, Sparse, entry_rows
from ...model.conic import Cone, Model
from ...runtime import memory
from .. import text
from ..scanner import Place

# Reading takes about this many bytes for each entry of x, of which a block of side n has n².
BYTES_PER_ENTRY = 50.0
# The type of a variable that is compressed with zlib, in MATLAB's formats 5 to 7.
_COMPRESSED = 15
# The names under which A, b and c may be stored.
_ARRAYS = (["A", "At"], ["b"], ["c", "C"])
# The fields of K: free and nonnegative entries; and second-order, rotated and semidefinite cones.
_CONES = ("f", "l", "q", "r", "s")


def read_sedumi(path: text.PathLike) -> Model:
    """Unless K is all linear, the model is the file's dual: maximise b·y with c − Aᵀ·y in K."""
    table, b, c, sizes = _variables(file := Place(path))
    if others := [name for name in sizes if sizes[name] and name not in _CONES]:
        raise file.error(f"has K.{others[0]}; only K.f, l, q, r and s are supported")
    free, count = sum(sizes["f"]), sum(sizes["f"] + sizes["l"])
    entries = count + sum(sizes["q"] + sizes["r"]) + sum(n * n for n in sizes["s"])
    is_sized = entries == len(c) > 0 and min(chain(*sizes.values())) > 0 and 1 not in sizes["r"]
    if table.shape != (len(b), len(c)) or not is_sized:
        raise file.error("the sizes of A, b, c and K do not agree")
    if not all(np.isrealobj(part) and np.isfinite(part).all() for part in (table.data, b, c)):
        raise file.error("A, b and c must be real and finite")
    if count == len(c):
        rows = sp.vstack([table, sp.eye_array(count, format="csr")[free:]], format="csr")
        rhs, equal = np.r_[b, np.zeros(count - free)], np.arange(rows.shape[0]) < len(b)
        return Model(c, [], rows, rhs, equal, variable_name=lambda k: f"x{k + 1}")
    # Each entry of x gives a row of −[c, Aᵀ]. A block is the symmetric part of its n² rows.
    slack, blocks, start = -sp.hstack([sp.csr_array(c[:, None]), table.T], format="csr"), [], count
    for k, n in enumerate(sizes["q"] + sizes["r"], 1):
        block = slack[start : (start := start + n)]
        blocks.append(Cone.second_order(f"second-order cone {k}", block, k > len(sizes["q"])))
    for k, n in enumerate(sizes["s"], 1):
        block = slack[start : (start := start + n * n)]
        block = (block + block[np.arange(n * n).reshape(n, n).T.ravel()]) / 2
        cells = *np.divmod(entry_rows(block), n), block.indices - 1
        blocks.append(Cone(f"block {k}", n, *cells, block.data).where(block.data != 0))
    rows, rhs, equal = slack[:count, 1:], -c[:count], np.arange(count) < free
    model = Model(b, blocks, rows, rhs, equal, maximise=True, is_dual=True)
    return replace(model, variable_name=lambda k: f"y{k + 1}")


def _variables(file: Place) -> tuple[Sparse, Array, Array, dict[str, list[int]]]:
    """A, b, c and the sizes in K, once it is known that they fit in memory."""
    import scipy.io

    data, names = text.read_bytes(file.path), [*chain(*_ARRAYS), "K"]
    if data[124:128] in (b"\0\2IM", b"\2\0MI"):
        raise file.error("is in MATLAB's format 7.3; save it with -v7")
    with text.parsing(file.path, "is a damaged MATLAB file, or none"):
        data = _expanded(data)
        stored = scipy.io.loadmat(io.BytesIO(data), variable_names=names, spmatrix=False)
        keys = [next(filter(stored.__contains__, group), group[0]) for group in _ARRAYS]
        if missing := [key for key in keys if key not in stored]:
            raise file.error(f"has no {missing[0]!r}; SeDuMi's format has A or At, b, c and K")
        table, b, c = (_sparse(stored[key]) for key in keys)
        sizes = {"l": [math.prod(c.shape)]}
        if "K" in stored:
            fields = {name: _sparse(stored["K"][name][0, 0]) for name in stored["K"].dtype.names}
            sizes = {name: [int(n) for n in field.data if n] for name, field in fields.items()}
    m, n = math.prod(b.shape), math.prod(c.shape)
    file.require_plausible(m + sum(chain(*sizes.values())), "rows and columns", len(data))
    memory.require(BYTES_PER_ENTRY * (most := max(*table.shape, n)), f"an x with {most:,} entries")
    table = table.T if table.shape != (m, n) or ("A" not in stored and m == n) else table
    b, c = b.toarray().ravel(order="F"), c.toarray().ravel(order="F")
    return table.tocsr(), b, c, {name: [] for name in _CONES} | sizes


def _sparse(matrix: Any) -> Any:
    """SciPy's sparse arrays take only this machine's byte order."""
    return sp.coo_array(matrix.astype(np.result_type(matrix.dtype, float), copy=False))


def _expanded(data: bytes) -> bytes:
    """The file with its variables decompressed, which SciPy would do without any limit."""
    if (order := {b"\0\1IM": "<", b"\1\0MI": ">"}.get(data[124:128])) is None:
        return data
    parts, start, size = [data[:128]], 128, 0
    while start + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        part, start = data[start : start + 8 + length], start + 8 + length
        if kind == _COMPRESSED:
            part = zlib.decompressobj().decompress(part[8:], text.largest_content() + 1)
        parts.append(part)
        text.require_room(size := size + len(part))
    return b"".join(parts)
