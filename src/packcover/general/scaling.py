"""Units in which the entries of a program are about 1, and the sizes of X and S in them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, entry_rows
from ..model.matrix_program import MatrixProgram

# The sweeps of Ruiz's equilibration, each of which halves the logarithm of the imbalance.
SWEEPS = 6
# A limit that does not bind at zero stands in for infinity if it is this many times the least.
STAND_IN = 1e8


@dataclass(frozen=True, eq=False)
class Scaling:
    """With X = D·X̂·D, z = free∘ẑ and row i divided by rows[i], every row's largest entry is 1."""

    indices: Array  # the diagonal of D
    free: Array
    rows: Array  # the last is the objective's

    @staticmethod
    def of(program: MatrixProgram) -> Scaling:
        """By Ruiz's method, in which a quadratic form counts as the diagonal of its matrix."""
        table, side, vectors = abs(program.table), program.side, sp.csr_array(program.vectors)
        forms = table[:, program.forms] @ vectors.power(2)
        table = sp.hstack([table[:, program.cells], forms, table[:, program.free]], "csr")
        others = np.arange(side + program.free_count)
        first, second = (
            np.r_[ends, others][table.indices] for ends in (program.first, program.second)
        )
        at, scale = entry_rows(table), np.ones(len(others))
        for sweep in range(SWEEPS + 1):
            entries = table.data * scale[first] * scale[second]
            rows = _largest(program.m + 1, entries, at)
            columns = _largest(len(others), entries / rows[at], first, second)
            if sweep == SWEEPS or (columns == 1).all():
                break
            scale /= columns**0.25
        return Scaling(scale[:side], scale[side:] ** 2, rows)


def _largest(count: int, entries: Array, *groups: Array) -> Array:
    """The largest entry in each group, or 1 if it has none."""
    largest = np.zeros(count)
    for group in groups:
        np.maximum.at(largest, group, entries)
    return np.where(largest > 0, largest, 1.0)


def typical_size(values: Array, may_stand_in: Array) -> float:
    """The largest modulus that does not stand in for infinity, or 1 if all are zero."""
    moduli = abs(values)
    if not moduli.any():
        return 1.0
    least = max(moduli[moduli > 0].min(), moduli[~may_stand_in].max(initial=0))
    return float(moduli[moduli <= STAND_IN * least].max())
