"""Rules on a model's rows. Each gives a simpler model, or None if it finds nothing to do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, entry_rows, rescaled
from ..linalg.lanczos import probe
from ..model.conic import Model, Multipliers
from .rewriting import ROUNDING, Rewrite, eliminated, substituted, without_rows
from .tidy import Limit, Tidy, floors, horizon, largest_entries, says_nothing


class _Entries:
    """Every entry of the rows, with what is known of its row and its variable."""

    def __init__(self, model: Model) -> None:
        self.model, table, d = model, model.table[:, :-1], model.d
        self.rows, self.variables, self.values = entry_rows(table), table.indices, table.data
        self.lengths, self.equal = np.diff(table.indptr)[self.rows], model.equal[self.rows]
        self.lower, self.upper = (
            Limit(table, model.rhs, 1 + model.equal, s).value for s in (1, -1)
        )
        self.is_free = (np.isinf(self.lower) & np.isinf(self.upper))[self.variables]
        falls = (np.isinf(self.lower) & np.isfinite(self.upper))[self.variables]
        sides = 2 * self.rows + ((self.values > 0) ^ falls)
        self.is_lone = np.bincount(sides)[sides] == 1  # of its sign, measured from the bounds
        self.equations = np.bincount(self.variables, self.equal, d)[self.variables]
        # How many things stand in the way of a variable's falling, and of its rising.
        self.blocks = np.array([model.minimised < 0, model.minimised > 0], int)
        for rises, against in enumerate((self.values > 0, self.values < 0)):
            self.blocks[rises] += np.bincount(self.variables[against | self.equal], minlength=d)
        in_cones = np.zeros(d + 1, bool)
        for cone in model.cones:
            in_cones[cone.variables], off = True, cone.rows != cone.columns
            for rises, against in enumerate((cone.values.real > 0, cone.values.real < 0)):
                self.blocks[rises] += np.bincount(cone.variables[against | off] + 1, None, d + 1)[
                    1:
                ]
        self.in_cones = in_cones[self.variables]
        uses = np.bincount(self.variables, self.lengths > 1, d) + in_cones[:d] + (model.cost != 0)
        self.is_lone |= self.equal & (uses == 1)[self.variables]  # a slack

    def solved_for(self, chosen: Array) -> Rewrite | None:
        """A free variable if the row has one, then the one in the fewest equations."""
        order = np.lexsort((-self.variables, self.equations, ~self.is_lone, ~self.is_free))
        order = order[chosen[order]]
        return eliminated(self.model, self.rows[order], self.variables[order])

    def are_named(self) -> Array:
        """By an equation, which is stated twice if it is off a symmetric matrix's diagonal."""
        is_named = self.equal & (self.lengths > 1) & ((self.equations <= 2) | (self.lengths == 2))
        return np.asarray(is_named & (self.is_free | self.is_lone))


def aliases(model: Model) -> Rewrite | None:
    """One variable that is a multiple of another, as in X == X.T."""
    own = _Entries(model)
    return own.solved_for(own.equal & (own.lengths == 2) & (model.rhs[own.rows] == 0))


def named_scalars(model: Model) -> Rewrite | None:
    own = _Entries(model)
    return own.solved_for(own.are_named() & own.is_free & ~own.in_cones)


def named_entries(model: Model) -> Rewrite | None:
    own = _Entries(model)
    return own.solved_for(own.are_named())


def epigraphs(model: Model) -> Rewrite | None:
    """A row that alone stands in a variable's way may as well be tight."""
    own = _Entries(model)
    is_only = own.blocks[1 * (own.values < 0), own.variables] == 1
    return own.solved_for(is_only & ~own.equal & (own.lengths > 1) & (own.is_free | own.is_lone))


def kinks(model: Model) -> Rewrite | None:
    """t ≥ |s − c|, where all else pushes s one way: s stops at c, so one of the rows is tight."""
    own = _Entries(model)
    is_pair = (own.lengths == 2) & ~own.equal
    at = np.flatnonzero(is_pair & (own.values > 0) & (own.blocks[0, own.variables] == 2))
    at = at[np.bincount(own.variables[at], minlength=model.d)[own.variables[at]] == 2]
    at = at[np.argsort(own.variables[at], kind="stable")].reshape(-1, 2)  # t's two entries
    at = np.r_[at, at[:, ::-1]]
    partners = 2 * np.searchsorted(own.rows, own.rows[at]) + 1 - at
    s, slopes = own.variables[partners], own.values[partners] / own.values[at]
    fits = (s[:, 0] == s[:, 1]) & (slopes[:, 0] * slopes[:, 1] < 0)
    at, s, slopes = at[fits], s[fits, 0], slopes[fits]
    kink = np.diff(model.rhs[own.rows[at]] / own.values[at])[:, 0] / np.diff(slopes)[:, 0]
    rises = slopes[:, 0] < 0  # the way that the first row blocks
    limit = np.where(rises, own.upper[s], own.lower[s])
    is_only = own.blocks[1 * rises, s] == 1 + np.isfinite(limit)
    chosen = at[is_only & (slopes[:, 0] * (kink - limit) >= 0), 0]
    return eliminated(model, own.rows[chosen], own.variables[chosen])


def equations(model: Model) -> Rewrite | None:
    """Two inequalities that are each other's opposites."""
    table = model.table
    usable = np.flatnonzero(~model.equal & (np.diff(model.rows.indptr) > 0))
    keys = table[usable] @ (2 + probe(np.zeros(model.d + 1)))
    pairs = np.intersect1d(keys[keys > 0], -keys[keys < 0], return_indices=True)[1:]
    first, second = usable[keys > 0][pairs[0]], usable[keys < 0][pairs[1]]
    are_opposite = abs(table[first] + table[second]).sum(axis=1) == 0
    if not are_opposite.any():
        return None
    first, second, equal = first[are_opposite], second[are_opposite], model.equal.copy()
    equal[first] = True

    def multipliers(own: Multipliers) -> Multipliers:
        rows = own.rows.copy()
        rows[first], rows[second] = np.maximum(rows[first], 0), np.maximum(-rows[first], 0)
        return replace(own, rows=rows)

    joined = replace(model, equal=equal)
    return Rewrite(joined, multipliers).then(without_rows(joined, second))


def parallel_rows(model: Model) -> Rewrite | None:
    """Rows that describe one hyperplane, to rounding, of which one is kept.

    Such rows come from the two triangles of a symmetric matrix, or from limits that meet in
    decimals. Two opposite inequalities become an equation, whose multiplier goes to the one that
    fits its sign. An inequality that merely repeats another is kept unless it does so exactly.
    """
    table, scales = model.table, largest_entries(model.rows)
    keys = model.rows @ (2 + probe(np.zeros(model.d)))
    scales *= np.sign(keys)
    order = np.flatnonzero(scales)
    order = order[np.argsort((keys + model.rhs)[order] / scales[order], kind="stable")]
    unit, rhs = rescaled(model.rows[order], 1 / scales[order]), model.rhs[order] / scales[order]
    is_close = abs(unit[1:] - unit[:-1]).sum(axis=1) <= ROUNDING
    is_close &= abs(np.diff(rhs)) <= ROUNDING * abs(rhs[1:])
    kept, dropped = order[:-1][is_close], order[1:][is_close]
    ratios = scales[kept] / scales[dropped]  # the kept row is this multiple of the other
    # The product with a ratio is exact if that is a power of two, or if all factors have 24 bits.
    numbers = np.r_[ratios, table[dropped].data]
    is_exact = (abs(np.frexp(ratios)[0]) == 0.5) | (np.frexp(numbers)[0] * 2**24 % 1 == 0).all()
    is_exact &= abs(table[kept] - rescaled(table[dropped], ratios)).sum(axis=1) == 0
    is_needed = is_exact | (ratios < 0) | model.equal[kept] | model.equal[dropped]
    is_needed &= ~np.isin(kept, dropped[is_needed])  # the rest of a chain waits for the next pass
    if not is_needed.any():
        return None
    kept, dropped, ratios, equal = (
        kept[is_needed],
        dropped[is_needed],
        ratios[is_needed],
        model.equal.copy(),
    )
    equal[kept] |= equal[dropped] | (ratios < 0)

    def multipliers(duals: Multipliers) -> Multipliers:
        rows = duals.rows.copy()
        moved = (rows[kept] < 0) & equal[kept] & ~model.equal[kept]
        rows[dropped[moved]], rows[kept[moved]] = (ratios * rows[kept])[moved], 0
        return replace(duals, rows=rows)

    is_rounded = model.is_rounded or not is_exact[is_needed].all()
    joined = replace(model, equal=equal, is_rounded=is_rounded)
    return Rewrite(joined, multipliers).then(without_rows(joined, dropped))


def empty_rows(model: Model) -> Rewrite | None:
    """Rows such as 0 ≥ 0, which would leave the model no interior."""
    is_empty = says_nothing(model.table[:, :-1], model.rhs, model.equal)
    return without_rows(model, is_empty) if is_empty.any() else None


def unused_variables(model: Model) -> Rewrite | None:
    """Variables with no cost and in no constraint, which are set to zero."""
    used = [np.flatnonzero(model.cost), model.rows.indices, *(c.variables for c in model.cones)]
    unused = np.setdiff1d(np.arange(model.d), np.concatenate(used))
    zeros = sp.csr_array((len(unused), model.d + 1))
    return substituted(model, unused, zeros) if len(unused) else None


def huge_limits(model: Model) -> Rewrite | None:
    """Drop rows such as x ≤ 1e20. This relaxes the model, so its answer must be checked."""
    tidy = Tidy(model)
    is_huge = horizon(tidy.rows, tidy.rhs, tidy.equal)[1][: len(model.rhs)]
    return without_rows(model, is_huge) if is_huge.any() else None


def without_floors(model: Model, variables: Array) -> Rewrite:
    """Without the rows vᵢ ≥ 0 of these variables, whose reduced costs are those rows' multipliers.

    The caller imposes their signs in another way.
    """
    limits = floors(model)
    rows, gains = limits.row[variables], limits.gain[variables]

    def multipliers(duals: Multipliers) -> Multipliers:
        found = duals.rows.copy()
        found[rows] = model.unpaid(duals)[variables] / gains
        return replace(duals, rows=found)

    return Rewrite(model, multipliers).then(without_rows(model, rows))
