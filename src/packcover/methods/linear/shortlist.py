"""The working set of `pdhg`: the columns and rows of a linear program that it iterates on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...linalg.arrays import Array
from ...model.program import Prices
from ..working_set import gains, working_set
from .form import LinearForm

# If there are more than WIDE columns for each row, the set keeps the columns in use and the
# SPARE_COLUMNS·rows others with the best reduced costs.
WIDE, SPARE_COLUMNS = 4.0, 1.5
# Otherwise an unused column or row is dropped if its relative slack exceeds max(CLEARANCE·w,
# LEAST_CLEARANCE), where w is the worst violation.
CLEARANCE, LEAST_CLEARANCE = 3.0, 0.01


@dataclass(frozen=True, eq=False)
class Shortlist:
    """A working set, as boolean masks. Variables and duals outside it are held at zero."""

    columns: Array
    rows: Array

    def includes(self, other: Shortlist) -> bool:
        """Return whether every column and row of `other` is in this set."""
        return bool((self.columns >= other.columns).all() and (self.rows >= other.rows).all())

    @property
    def share(self) -> float:
        """The fraction of the matrix that lies in the set's rows and columns."""
        return float(self.columns.mean() * self.rows.mean())


def shortlist(form: LinearForm, x: Array, mu: float, dual: Array, prices: Prices) -> Shortlist:
    """Return the working set for an iterate: all that is in use or nearly violated.

    The program has P·x ≤ μ and C·x ≥ 1, and `dual` has an entry for each row that is no objective.
    A row's violation is its relative shortfall or overload. A column's is cᵢ/pᵢ − 1, from its
    covering and packing `prices`. Both are negative where there is slack. Every covering row keeps
    at least one column.
    """
    covering, of_columns = form.covering.rows, gains(prices) - 1
    of_rows = [] if form.maximises else [1 - covering @ x]
    if not form.minimises:
        of_rows.append(form.packing.rows @ x / (max(mu, 1e-100) if form.has_mu else 1.0) - 1)
    if form.d > WIDE * len(dual):
        columns = working_set(of_columns, x > 0, -1, int(SPARE_COLUMNS * len(dual)) + 10)
    else:
        columns = _near(of_columns, x > 0)
    for row in np.flatnonzero(covering @ columns == 0):
        members = covering.indices[covering.indptr[row] : covering.indptr[row + 1]]
        columns[members[of_columns[members].argmax()]] = True
    return Shortlist(columns, _near(np.concatenate(of_rows), dual > 0))


def _near(violations: Array, used: Array) -> Array:
    """Return a mask of the rows or columns that are `used`, or whose slack is small.

    The slack is the negative of the violation, and is small beside the worst violation. The worst
    one is always included.
    """
    worst = float(violations.max())
    return working_set(violations, used, min(worst, -max(CLEARANCE * worst, LEAST_CLEARANCE)))
