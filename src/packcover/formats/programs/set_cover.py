"""OR-Library's set cover: the counts of rows and columns, then lists by row or by column."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, Sparse
from ...model.conic import Model
from ..scanner import Scanner
from ..text import RELAXATION, FormatError, PathLike, note, read_text

# Where each of several lists starts among the file's numbers, and their incidence matrix.
Lists = tuple[Array, Sparse]

_ENDINGS = ".dat-s, .dat, .cbf, .mps, .lp, .mat or .npz, and perhaps .gz"
_REFUSAL = f"is no set cover in OR-Library's format; another program's name must end in {_ENDINGS}"


def read_set_cover(path: PathLike) -> Model:
    """Minimise c·x with A·x ≥ 1 and 0 ≤ x ≤ 1. The numbers must fit one of two layouts exactly."""
    file = Scanner(path, read_text(path))
    try:
        values = file.stream()
    except FormatError:
        raise file.error(_REFUSAL) from None
    if len(values) < 5 or not all(k == int(k) and 0 < k < len(values) for k in values[:2]):
        raise file.error(_REFUSAL)
    m, n = values[:2].astype(int).tolist()
    if (found := _lists(values, 2 + n, m, n, 0)) is not None:
        costs, table = values[2 : 2 + n], found[1]
    elif (found := _lists(values, 2, n, m, 1)) is not None:  # the railway instances
        costs, table = values[found[0]], found[1].T
    else:
        raise file.error(_REFUSAL)
    note(path, f"read as OR-Library set cover, with {m} rows and {n} columns; {RELAXATION}")
    rows = sp.vstack([1.0 * (table > 0), sp.eye_array(n), -sp.eye_array(n)], format="csr")
    rhs, equal = np.repeat([1.0, 0.0, -1.0], [m, n, n]), np.zeros(m + 2 * n, bool)
    return Model(costs, [], rows, rhs, equal, variable_name=lambda k: f"x{k + 1}")


def _lists(values: Array, start: int, count: int, most: int, lead: int) -> Lists | None:
    """Read `count` lists from `start` on, each of `lead` numbers, a length, and indices ≤ `most`.

    Returns None unless they fill `values`.
    """
    starts = [start]
    while len(starts) <= count and starts[-1] + lead < len(values):
        length = float(values[starts[-1] + lead])
        if not (length.is_integer() and 0 <= length <= most):
            return None
        starts.append(starts[-1] + lead + 1 + int(length))
    if len(starts) <= count or starts[-1] != len(values):
        return None
    heads = np.array(starts[:-1])
    indices = np.delete(values, np.r_[np.arange(start), heads, heads + lead])
    if ((indices < 1) | (indices > most) | (indices % 1 != 0)).any():
        return None
    ends = np.cumsum(np.r_[0, np.diff(starts) - lead - 1])
    columns = indices.astype(int) - 1
    return heads, sp.csr_array((np.ones(len(columns)), columns, ends), (count, most))
