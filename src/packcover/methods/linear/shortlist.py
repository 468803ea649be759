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

    @staticmethod
    def whole(form: LinearForm) -> Shortlist:
        """Return the set of all columns and all rows."""
        return Shortlist(np.ones(form.d, bool), np.ones(len(form.offset), bool))

    def includes(self, other: Shortlist) -> bool:
        """Return whether every column and row of `other` is in this set."""
        return bool((self.columns >= other.columns).all() and (self.rows >= other.rows).all())

    def entries(self, form: LinearForm) -> float:
        """Estimate the nonzeros of the set's submatrix, as if rows and columns were independent."""
        share = form.row_lengths @ self.rows / form.row_lengths.sum()
        return float(form.column_lengths @ self.columns * share)


class Violations:
    """The relative violation of every dual and every primal constraint at an iterate.

    For a column that is cᵢ/pᵢ − 1, from its covering and packing prices. For a row it is the
    shortfall or the overload. A constraint with slack has a negative violation.
    """

    def __init__(self, form: LinearForm, x: Array, mu: float, dual: Array, prices: Prices) -> None:
        self._form, self._x, self._dual = form, x, dual
        self._columns = gains(prices) - 1
        parts = [] if form.maximises else [1 - form.covering.rows @ x]
        if not form.minimises:
            parts.append(form.packing.rows @ x / (max(mu, 1e-100) if form.has_mu else 1.0) - 1)
        self._rows = np.concatenate(parts)
        self._wide = form.d > WIDE * len(dual)

    def outgrow(self, listed: Shortlist) -> bool:
        """Return whether the most violated row or column lies outside the working set `listed`.

        Columns do not count in a wide program, where some are always waiting to enter.
        """
        column, row = self._columns.argmax(), self._rows.argmax()
        missing_column = self._columns[column] > 0 and not (self._wide or listed.columns[column])
        return bool(missing_column or (self._rows[row] > 0 and not listed.rows[row]))

    def shortlist(self) -> Shortlist:
        """A new working set: what is in use or nearly violated, and a column for every cover."""
        if self._wide:
            spare = int(SPARE_COLUMNS * len(self._dual)) + 10
            columns = working_set(self._columns, self._x > 0, -1, spare)
        else:
            columns = _near(self._columns, self._x > 0)
        rows = _near(self._rows, self._dual > 0)
        covering = self._form.covering.rows
        for row in np.flatnonzero(covering @ columns == 0):  # rows left without any column
            members = covering.indices[covering.indptr[row] : covering.indptr[row + 1]]
            columns[members[self._columns[members].argmax()]] = True
        return Shortlist(columns, rows)


def _near(violations: Array, used: Array) -> Array:
    """A mask of those that are `used`, or whose slack is small beside the worst violation.

    A slack is the negative of a violation. The worst row or column is always included.
    """
    worst = float(violations.max())
    return working_set(violations, used, min(worst, -max(CLEARANCE * worst, LEAST_CLEARANCE)))
