"""SeDuMi's `.mat` files: minimise c·x with A·x = b and x in the cones K."""

from __future__ import annotations

import io
import math
import struct
import zlib
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import entry_rows
from ...model.conic import Cone, Model
from ...runtime import memory
from .. import text
from ..sizes import require_plausible
from ..text import FormatError, PathLike

# Reading takes about this many bytes for each entry of x, of which a block of side n has n².
BYTES_PER_ENTRY = 50.0
# The type of a variable that is compressed with zlib, in MATLAB's formats 5 to 7.
_COMPRESSED = 15


def read_sedumi(path: PathLike) -> tuple[Model, bool]:
    """The model, and whether it is the file's dual: maximise b·y with c − Aᵀ·y in K.

    It is the dual unless K is all linear.
    """
    stored, sizes = _variables(path)
    table = sp.csr_array(stored["A"] if "A" in stored else stored["At"])
    b, c = (stored[name].toarray().ravel(order="F") for name in "bc")
    if others := [name for name in sizes if sizes[name] and name not in ("f", "l", "q", "r", "s")]:
        raise FormatError(path, None, f"has K.{others[0]}; only K.f, l, q, r and s are supported")
    free, count = sum(sizes.get("f", [])), sum(sizes.get("f", []) + sizes.get("l", []))
    if table.shape != (len(b), len(c)) or ("A" not in stored and len(b) == len(c)):
        table = table.T.tocsr()
    quadratic = [(n, kind == "r") for kind in "qr" for n in sizes.get(kind, [])]
    is_sized = (
        count + sum(n for n, _ in quadratic) + sum(n * n for n in sizes.get("s", [])) == len(c) > 0
    )
    is_sized = is_sized and min(chain(*sizes.values())) > 0 and 1 not in sizes.get("r", [])
    if table.shape != (len(b), len(c)) or not is_sized:
        raise FormatError(path, None, "the sizes of A, b, c and K do not agree")
    if not all(np.isrealobj(part) and np.isfinite(part).all() for part in (table.data, b, c)):
        raise FormatError(path, None, "A, b and c must be real and finite")
    if count == len(c):
        rows = sp.vstack([table, sp.eye_array(count, format="csr")[free:]], format="csr")
        rhs, equal = np.r_[b, np.zeros(count - free)], np.arange(rows.shape[0]) < len(b)
        return Model(c, [], rows, rhs, equal, variable_name=lambda k: f"x{k + 1}"), False
    # Each entry of x gives a row of −[c, Aᵀ]. A block is the symmetric part of its n² rows.
    slack, blocks, start = -sp.hstack([sp.csr_array(c[:, None]), table.T], format="csr"), [], count
    for k, (n, is_rotated) in enumerate(quadratic, 1):
        block = slack[start : (start := start + n)]
        blocks.append(Cone.second_order(f"second-order cone {k}", block, is_rotated))
    for k, n in enumerate(sizes.get("s", []), 1):
        block = slack[start : (start := start + n * n)]
        block = (block + block[np.arange(n * n).reshape(n, n).T.ravel()]) / 2
        cone = Cone(
            f"block {k}", n, *np.divmod(entry_rows(block), n), block.indices - 1, block.data
        )
        blocks.append(cone.where(block.data != 0))
    rows, rhs, equal = slack[:count, 1:], -c[:count], np.arange(count) < free
    model = Model(b, blocks, rows, rhs, equal, maximise=True, variable_name=lambda k: f"y{k + 1}")
    return model, True


def _variables(path: PathLike) -> tuple[dict[str, Any], dict[str, list[int]]]:
    """A or At, b and c as sparse arrays, and the sizes in K, once it is known that they fit."""
    import scipy.io

    data, names = text.read_bytes(path), ["A", "At", "b", "C", "c", "K"]
    if data[124:128] in (b"\0\2IM", b"\2\0MI"):
        raise FormatError(path, None, "is in MATLAB's format 7.3; save it with -v7")
    with text.parsing(path, "is a damaged MATLAB file, or none"):
        data = _expanded(data)
        stored = scipy.io.loadmat(io.BytesIO(data), variable_names=names)
        arrays = {name: _sparse(stored[name]) for name in names[:-1] if name in stored}
        if missing := [x for x in (["A", "At"], ["b"], ["c", "C"]) if not arrays.keys() & x]:
            cause = f"has no {missing[0][0]!r}; SeDuMi's format has A or At, b, c and K"
            raise FormatError(path, None, cause)
        arrays["c"] = arrays["c" if "c" in arrays else "C"]
        shapes = [arrays[name].shape for name in ("A" if "A" in arrays else "At", "b", "c")]
        sizes = {"l": [math.prod(shapes[2])]}
        if "K" in stored:
            fields = {name: _sparse(stored["K"][name][0, 0]) for name in stored["K"].dtype.names}
            sizes = {name: [int(n) for n in field.data if n] for name, field in fields.items()}
    count = math.prod(shapes[1]) + sum(map(sum, sizes.values()))
    require_plausible(path, None, count, "rows and columns", len(data))
    entries = max(*shapes[0], math.prod(shapes[2]))
    memory.require(BYTES_PER_ENTRY * entries, f"an x with {entries:,} entries")
    return arrays, sizes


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
