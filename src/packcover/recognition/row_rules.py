"""Presolve rules on a model's rows. Each gives a simpler model, or None if it does not apply."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, entry_rows, rescaled
from ..linalg.lanczos import probe
from ..model.conic import Model, Multipliers
from .bounds import Bounds, SplitModel, is_vacuous, largest_entries, sign_constraints
from .rewriting import ROUNDING, Rewrite, eliminated, substituted, without_rows


class _Entries:
    """The entries of a model's rows, each with what is known of its row and of its variable.

    A rule chooses entries as pivots: the row is taken as an equation and solved for the variable.
    `locks[0, j]` counts the constraints, and the objective, that may resist a fall of variable j,
    and `locks[1, j]` those that may resist a rise.
    """

    def __init__(self, model: Model) -> None:
        self.model, table, d = model, model.table[:, :-1], model.d
        self.rows, self.variables, self.values = entry_rows(table), table.indices, table.data
        self.lengths, self.equal = np.diff(table.indptr)[self.rows], model.equal[self.rows]
        self.lower, self.upper = (Bounds(table, model.rhs, model.equal, s).value for s in (1, -1))
        self.is_free = (np.isinf(self.lower) & np.isinf(self.upper))[self.variables]
        self.equations = np.bincount(self.variables, self.equal, d)[self.variables]
        self.locks = np.array([model.minimised < 0, model.minimised > 0], int)
        for rises, resists in enumerate((self.values > 0, self.values < 0)):
            self.locks[rises] += np.bincount(self.variables[resists | self.equal], minlength=d)
        in_cones = np.zeros(d + 1, bool)
        for cone in model.cones:
            in_cones[cone.variables], is_off = True, cone.rows != cone.columns
            for rises, resists in enumerate((cone.values.real > 0, cone.values.real < 0)):
                locked = cone.variables[resists | is_off]
                self.locks[rises] += np.bincount(locked + 1, None, d + 1)[1:]
        self.in_cones = in_cones[self.variables]
        # An entry is lone if no other in its row has its sign, with each variable measured from its
        # bound, or if it is an equation's slack. Pivoting on it leaves a row of one sign.
        is_negated = (np.isinf(self.lower) & np.isfinite(self.upper))[self.variables]
        sides = 2 * self.rows + ((self.values > 0) ^ is_negated)
        uses = np.bincount(self.variables, self.lengths > 1, d) + in_cones[:d] + (model.cost != 0)
        self.is_lone = (np.bincount(sides)[sides] == 1) | (self.equal & (uses == 1)[self.variables])

    def pivoted(self, chosen: Array) -> Rewrite | None:
        """Eliminate variables by pivoting on entries of the mask `chosen`; None if it is empty.

        A free variable is preferred, then a lone entry, and then a variable in few equations.
        """
        order = np.lexsort((-self.variables, self.equations, ~self.is_lone, ~self.is_free))
        order = order[chosen[order]]
        return eliminated(self.model, self.rows[order], self.variables[order])

    def are_defined(self) -> Array:
        """Whether the entry's row defines its variable.

        A definition may come twice, from the two triangles of a symmetric matrix.
        """
        defines = self.equal & (self.lengths > 1) & ((self.equations <= 2) | (self.lengths == 2))
        return np.asarray(defines & (self.is_free | self.is_lone))


def aliases(model: Model) -> Rewrite | None:
    """Eliminate a variable that is a multiple of another, as in X == X.T."""
    entries = _Entries(model)
    return entries.pivoted(entries.equal & (entries.lengths == 2) & (model.rhs[entries.rows] == 0))


def named_scalars(model: Model) -> Rewrite | None:
    """Eliminate a free variable that an equation defines, and that is in no cone."""
    entries = _Entries(model)
    return entries.pivoted(entries.are_defined() & entries.is_free & ~entries.in_cones)


def named_entries(model: Model) -> Rewrite | None:
    """Eliminate any variable that an equation defines, such as a slack or a matrix's entry."""
    entries = _Entries(model)
    return entries.pivoted(entries.are_defined())


def epigraphs(model: Model) -> Rewrite | None:
    """Eliminate t from t ≥ a·v if that is t's only lock, since some optimum has it tight."""
    entries = _Entries(model)
    is_only_lock = entries.locks[1 * (entries.values < 0), entries.variables] == 1
    is_coupling = ~entries.equal & (entries.lengths > 1)
    return entries.pivoted(is_only_lock & is_coupling & (entries.is_free | entries.is_lone))


def kinks(model: Model) -> Rewrite | None:
    """Eliminate t from t ≥ |s − c|, if nothing else resists s's moving towards c from one side.

    Some optimum then has s on the other side of c, so that one of the two rows is tight.
    """
    entries = _Entries(model)
    rows, variables, values, locks = entries.rows, entries.variables, entries.values, entries.locks
    is_pair = (entries.lengths == 2) & ~entries.equal
    t = np.flatnonzero(is_pair & (values > 0) & (locks[0, variables] == 2))
    t = t[np.bincount(variables[t], minlength=model.d)[variables[t]] == 2]
    t = t[np.argsort(variables[t], kind="stable")].reshape(-1, 2)  # each t's two entries
    t = np.r_[t, t[:, ::-1]]  # in both orders, of which the first is to be the tight row
    partners = 2 * np.searchsorted(rows, rows[t]) + 1 - t
    s, slopes = variables[partners], values[partners] / values[t]
    fits = (s[:, 0] == s[:, 1]) & (slopes[:, 0] * slopes[:, 1] < 0)
    t, s, slopes = t[fits], s[fits, 0], slopes[fits]
    kink = np.diff(model.rhs[rows[t]] / values[t])[:, 0] / np.diff(slopes)[:, 0]
    rises = slopes[:, 0] < 0  # the move of s that the first row resists
    bound = np.where(rises, entries.upper[s], entries.lower[s])
    is_only_lock = locks[1 * rises, s] == 1 + np.isfinite(bound)
    chosen = t[is_only_lock & (slopes[:, 0] * (kink - bound) >= 0), 0]
    return eliminated(model, rows[chosen], variables[chosen])


def equations(model: Model) -> Rewrite | None:
    """Join a·v ≥ b and −a·v ≥ −b into an equation. They are paired by a hash of their entries."""
    table = model.table
    usable = np.flatnonzero(~model.equal & (np.diff(model.rows.indptr) > 0))
    keys = table[usable] @ (2 + probe(np.zeros(model.d + 1)))
    pairs = np.intersect1d(keys[keys > 0], -keys[keys < 0], return_indices=True)[1:]
    first, second = usable[keys > 0][pairs[0]], usable[keys < 0][pairs[1]]
    are_opposite = abs(table[first] + table[second]).sum(axis=1) == 0
    if not are_opposite.any():
        return None
    return _merged(model, first[are_opposite], second[are_opposite], -np.ones(are_opposite.sum()))


def _merged(model: Model, kept: Array, dropped: Array, ratios: Array) -> Rewrite:
    """The model without the rows `dropped`, where row kept[k] is ratios[k] times dropped[k].

    A kept inequality becomes an equation if the other was one, or its opposite. A negative
    multiplier of such a row then belongs to the other.
    """
    equal = model.equal.copy()
    equal[kept] |= equal[dropped] | (ratios < 0)

    def multipliers(duals: Multipliers) -> Multipliers:
        rows = duals.rows.copy()
        moved = (rows[kept] < 0) & equal[kept] & ~model.equal[kept]
        rows[dropped[moved]], rows[kept[moved]] = (ratios * rows[kept])[moved], 0
        return replace(duals, rows=rows)

    joined = replace(model, equal=equal)
    return Rewrite(joined, multipliers).then(without_rows(joined, dropped))


def parallel_rows(model: Model) -> Rewrite | None:
    """Merge rows that describe one hyperplane, to rounding, since they leave no interior.

    Such rows come from the two triangles of a symmetric matrix, or from limits that meet in
    decimals. An inequality that merely repeats another is kept unless it does so exactly.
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
    model = replace(model, is_rounded=model.is_rounded or not is_exact[is_needed].all())
    return _merged(model, kept[is_needed], dropped[is_needed], ratios[is_needed])


def empty_rows(model: Model) -> Rewrite | None:
    """Drop rows such as 0 ≥ 0, which would leave the model no interior."""
    is_empty = is_vacuous(model.table[:, :-1], model.rhs, model.equal)
    return without_rows(model, is_empty) if is_empty.any() else None


def unused_variables(model: Model) -> Rewrite | None:
    """Set to zero the variables that have no cost and are in no constraint."""
    used = [np.flatnonzero(model.cost), model.rows.indices, *(c.variables for c in model.cones)]
    unused = np.setdiff1d(np.arange(model.d), np.concatenate(used))
    zeros = sp.csr_array((len(unused), model.d + 1))
    return substituted(model, unused, zeros) if len(unused) else None


def huge_limits(model: Model) -> Rewrite | None:
    """Drop rows such as x ≤ 1e20. This relaxes the model, so its answer must be checked."""
    is_huge = SplitModel(model).huge_limits()[1][: len(model.rhs)]
    return without_rows(model, is_huge) if is_huge.any() else None


def without_sign_constraints(model: Model, variables: Array) -> Rewrite:
    """The model without the rows vᵢ ≥ 0 of `variables`, whose multipliers are the reduced costs.

    The caller imposes their signs in another way.
    """
    signs = sign_constraints(model)
    rows, coefficients = signs.row[variables], signs.coefficient[variables]

    def multipliers(duals: Multipliers) -> Multipliers:
        found = duals.rows.copy()
        found[rows] = model.reduced_costs(duals)[variables] / coefficients
        return replace(duals, rows=found)

    return Rewrite(model, multipliers).then(without_rows(model, rows))
