"""A linear program as MPS and LP files state it, and its conversion to a `Model`."""

from __future__ import annotations

from array import array

import numpy as np
import scipy.sparse as sp

from ...model.conic import Model
from .. import text
from ..scanner import Place

# A bound b with |b| ≥ INFINITE is infinite, as the writers of these formats mean it.
INFINITE = 1e30


class LinearProgram(Place):
    """Optimise c·x + offset subject to l ≤ A·x ≤ u and lower ≤ x ≤ upper.

    A reader fills it in. `rows` has the name, l and u of each row of A, and the row `objective` is
    c. Entries of A that are listed twice add up. A variable that `lower` and `upper` do not list
    lies in [0, ∞).
    """

    def __init__(self, path: text.PathLike) -> None:
        super().__init__(path)
        self.columns = text.Numbering()
        self.rows: list[tuple[str, float, float]] = []
        self.entry_rows, self.entry_columns, self.values = array("i"), array("i"), array("d")
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.objective: int | None = None
        self.offset, self.maximise, self.has_integers = 0.0, False, False

    def model(self) -> Model:
        """The same program with rows a·x ≥ b and a·x = b. The bounds on x come last."""
        m, d, names = len(self.rows), len(self.columns), list(self.columns)
        if d == 0:
            raise self.error("has no columns")
        if self.has_integers:
            text.note(self.path, text.RELAXATION)
        table = sp.csr_array((self.values, (self.entry_rows, self.entry_columns)), shape=(m, d))
        table.eliminate_zeros()
        costs = np.zeros(d) if self.objective is None else table[[self.objective]].toarray()[0]
        row_names, lows, highs = ([row[k] for row in self.rows] for k in range(3))
        lows += [self.lower.get(k, 0.0) for k in range(d)]
        highs += [self.upper.get(k, np.inf) for k in range(d)]
        row_names, sides = row_names + names, np.array([lows, highs])
        lower, upper = np.where(np.abs(sides) < INFINITE, sides, np.copysign(np.inf, sides))
        is_finite = (abs(costs) < INFINITE).all() and np.isfinite(table.data).all()
        if (lower == np.inf).any() or (upper == -np.inf).any() or not is_finite:
            raise self.error(f"has a cost or a demand of {INFINITE:g} or more, which is infinite")
        table = sp.vstack([table, sp.eye_array(d)], format="csr")
        floors = np.flatnonzero(np.isfinite(lower))
        ceilings = np.flatnonzero(np.isfinite(upper) & (upper != lower))
        sources = np.r_[floors, ceilings]
        return Model(
            costs,
            [],
            sp.vstack([table[floors], -table[ceilings]], format="csr"),
            np.r_[lower[floors], -upper[ceilings]],
            (lower == upper)[sources],
            self.offset,
            self.maximise,
            lambda row: f"row {row_names[sources[row]]}",
            names.__getitem__,
        )
