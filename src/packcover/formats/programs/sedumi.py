"""SeDuMi's `.mat` files: minimise c·x with A·x = b and x in the cones K."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import entry_rows
from ...model.conic import Cone, Model
from .. import text
from ..text import FormatError, PathLike


def read_sedumi(path: PathLike) -> tuple[Model, bool]:
    """With whether it is the dual, max b·y with c − Aᵀ·y in K, as it is unless all is linear."""
    import scipy.io

    source = io.BytesIO(text.read_bytes(path))
    try:
        stored = scipy.io.loadmat(source)
        table = sp.csr_array(stored["A"] if "A" in stored else stored["At"])
        b, c = (
            sp.csr_array(stored[name]).toarray().ravel(order="F")
            for name in ("b", "c" if "c" in stored else "C")
        )
        cones: dict[str, Any] = {"l": np.array([len(c)])}
        if "K" in stored:
            cones = {
                name: np.ravel(sp.csr_array(stored["K"][name][0, 0]).toarray())
                for name in stored["K"].dtype.names
            }
        sizes = {name: [int(size) for size in own if size] for name, own in cones.items()}
    except NotImplementedError:
        raise FormatError(path, None, "is in MATLAB's format 7.3; save it with -v7") from None
    except KeyError as error:
        raise FormatError(
            path, None, f"has no {error}; SeDuMi's format has A or At, b, c and K"
        ) from None
    except Exception as error:  # SciPy's reader raises errors of many types
        raise FormatError(path, None, f"is a damaged MATLAB file, or none: {error}") from None
    if others := [name for name in sizes if sizes[name] and name not in ("f", "l", "s")]:
        raise FormatError(path, None, f"not a positive program: it has cones K.{others[0]}")
    free, count = sum(sizes.get("f", [])), sum(sizes.get("f", []) + sizes.get("l", []))
    table = (
        table
        if table.shape == (len(b), len(c)) and ("A" in stored or len(b) != len(c))
        else table.T.tocsr()
    )
    is_sized = (
        count + sum(n * n for n in sizes.get("s", [])) == len(c)
        and min(map(min, filter(None, sizes.values())), default=0) > 0
    )
    if table.shape != (len(b), len(c)) or not is_sized:
        raise FormatError(path, None, "the sizes of A, b, c and K do not agree")
    if not all(np.isrealobj(own) and np.isfinite(own).all() for own in (table.data, b, c)):
        raise FormatError(path, None, "A, b and c must be real and finite")
    if not sizes.get("s"):
        rows = sp.vstack([table, sp.eye_array(count, format="csr")[free:]], format="csr").astype(
            float
        )
        equal = np.arange(rows.shape[0]) < len(b)
        return Model(
            1.0 * c,
            [],
            rows,
            np.r_[b, np.zeros(count - free)],
            equal,
            variable_name=lambda k: f"x{k + 1}",
        ), False
    lines, blocks, start = (
        -sp.hstack([sp.csr_array(c[:, None]), table.T], format="csr").astype(float),
        [],
        count,
    )
    for k, n in enumerate(sizes["s"], 1):
        own = lines[start : (start := start + n * n)]
        own = (own + own[np.arange(n * n).reshape(n, n).T.ravel()]) / 2
        blocks.append(
            Cone(f"block {k}", n, *np.divmod(entry_rows(own), n), own.indices - 1, own.data).where(
                own.data != 0
            )
        )
    rows, rhs = lines[:count, 1:], -1.0 * c[:count]
    return Model(
        1.0 * b,
        blocks,
        rows,
        rhs,
        np.arange(count) < free,
        maximise=True,
        variable_name=lambda k: f"y{k + 1}",
    ), True
