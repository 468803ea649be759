"""A linear program as MPS and LP files state it, and its conversion to a `Model`."""

from __future__ import annotations

from array import array

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array
from ...model.conic import Model
from .. import text
from ..scanner import Place

# A bound b with |b| ≥ INFINITE is infinite, as the writers of these formats mean it.
INFINITE = 1e30


class LinearProgram(Place):
    """Optimise c·x + offset subject to l ≤ A·x ≤ u and lower ≤ x ≤ upper.

    A reader fills it in. The row `objective` of A is c, and entries that are listed twice add up.
    A variable that `lower` and `upper` do not list lies in [0, ∞).
    """

    def __init__(self, path: text.PathLike) -> None:
        super().__init__(path)
        self.columns = text.Numbering()
        self.entry_rows, self.entry_columns, self.values = array("i"), array("i"), array("d")
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.objective: int | None = None
        self.offset, self.maximise, self.has_integers = 0.0, False, False

    def model(self, row_names: list[str], limits: Array) -> Model:
        """The same program with rows a·x ≥ b and a·x = b. The bounds on x come last.

        `limits` is [l, u], of shape (2, m). A row without a name goes by its number.
        """
        m, d, names = len(row_names), len(self.columns), list(self.columns)
        if d == 0:
            raise self.error("has no columns")
        if self.has_integers:
            text.note(self.path, text.RELAXATION)
        table = sp.csr_array((self.values, (self.entry_rows, self.entry_columns)), shape=(m, d))
        table.eliminate_zeros()
        costs = np.zeros(d) if self.objective is None else table[[self.objective]].toarray()[0]
        bounds = np.full((2, d), [[0.0], [np.inf]])
        for side, listed in zip(bounds, (self.lower, self.upper), strict=True):
            side[list(listed)] = list(listed.values())
        row_names, sides = row_names + names, np.hstack([limits, bounds])
        lower, upper = np.where(np.abs(sides) < INFINITE, sides, np.copysign(np.inf, sides))
        is_finite = (abs(costs) < INFINITE).all() and np.isfinite(table.data).all()
        if (lower == np.inf).any() or (upper == -np.inf).any() or not is_finite:
            raise self.error(f"has a cost or a demand of {INFINITE:g} or more, which is infinite")
        table = sp.vstack([table, sp.eye_array(d)], format="csr")
        floors = np.flatnonzero(np.isfinite(lower))
        ceilings = np.flatnonzero(np.isfinite(upper) & (upper != lower))
        sources = np.r_[floors, ceilings]
        rows = sp.vstack([table[floors], -table[ceilings]], format="csr")
        rhs, equal = np.r_[lower[floors], -upper[ceilings]], (lower == upper)[sources]

        def row_name(row: int) -> str:
            return f"row {row_names[sources[row]] or sources[row]}"

        objective = self.offset, self.maximise
        return Model(costs, [], rows, rhs, equal, *objective, row_name, names.__getitem__)
