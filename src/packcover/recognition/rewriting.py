"""A model restated with the same optimum, and the way back for its points and multipliers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, rescaled, selection
from ..model.conic import Model, Multipliers

# A sum is taken to cancel if it is at most ROUNDING times the sum of its terms' moduli.
ROUNDING = 1e-13
# At most this many rules are applied in a row, which bounds the length of a chain y = x, z = y.
MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Rewrite:
    """A restated `model`, with the postsolve maps of its `multipliers` and its `point`.

    Where variables were substituted, the model has the source's variables `kept`, and the source's
    (v, −1) is `expansion`·(the model's v, −1). A problem stores that matrix in place of `point`.
    """

    model: Model
    multipliers: Callable[[Multipliers], Multipliers] = lambda duals: duals
    point: Callable[[Array], Array] = lambda v: v
    expansion: Sparse | None = None
    kept: Array | None = None

    def then(self, later: Rewrite) -> Rewrite:
        """The composition with `later`, which restates this one's model."""
        expansion, kept = self.expansion, self.kept
        if later.expansion is not None:
            expansion = later.expansion if expansion is None else expansion @ later.expansion
            kept = later.kept if kept is None else kept[later.kept]
        return Rewrite(
            later.model,
            lambda duals: self.multipliers(later.multipliers(duals)),
            lambda v: self.point(later.point(v)),
            expansion,
            kept,
        )


Rule = Callable[[Model], Rewrite | None]
"""Gives a simpler model, or None if it finds nothing to do."""


def exhausted(current: Rewrite, rules: list[Rule]) -> Rewrite:
    """`current`, followed by the first rule that applies, again and again."""
    for _ in range(MOST_STEPS):
        if (step := next(filter(None, (rule(current.model) for rule in rules)), None)) is None:
            break
        current = current.then(step)
    return current


def without_rows(model: Model, dropped: Array) -> Rewrite:
    """The model without the rows `dropped`, whose multipliers are then zero."""
    kept = np.delete(np.arange(len(model.rhs)), dropped)
    smaller = replace(
        model,
        rows=model.rows[kept],
        rhs=model.rhs[kept],
        equal=model.equal[kept],
        row_name=lambda row: model.row_name(int(kept[row])),
    )
    return Rewrite(
        smaller, lambda duals: replace(duals, rows=selection(len(model.rhs), kept) @ duals.rows)
    )


def substituted(model: Model, variables: Array, values: Sparse, keep: bool = False) -> Rewrite:
    """The model with `variables` replaced by values·(v, −1), in which none of them takes part.

    With `keep`, they remain as variables, and the values are added to them.
    """
    d = model.d
    kept = np.arange(d) if keep else np.setdiff1d(np.arange(d), variables)
    expansion = sp.eye_array(d + 1, format="csr") + selection(d + 1, variables) @ values
    expansion = sp.csr_array(expansion[:, np.r_[kept, d]])

    def moved(table: Sparse) -> Sparse:
        """A table of coefficients on (v, −1), in the new variables."""
        product, gross = table @ expansion, abs(table) @ abs(expansion)
        product = sp.csr_array(product.multiply(abs(product) > ROUNDING * gross))
        product.eliminate_zeros()
        return product

    table, tables = moved(model.table), [cone.table(d) for cone in model.cones]
    cost = moved(sp.csr_array(np.r_[model.cost, -model.offset][None])).toarray()[0]
    smaller = replace(
        model,
        cost=cost[:-1],
        offset=-float(cost[-1]),
        cones=[
            cone.with_table(cells, moved(entries))
            for cone, (cells, entries) in zip(model.cones, tables, strict=True)
        ],
        rows=table[:, :-1],
        rhs=table[:, [-1]].toarray()[:, 0],
        variable_name=lambda at: model.variable_name(int(kept[at])),
        matrix_name=lambda at: model.term_name(int(kept[at])),
        is_rounded=True,
    )
    return Rewrite(
        smaller, point=lambda v: (expansion @ np.r_[v, -1.0])[:-1], expansion=expansion, kept=kept
    )


def eliminated(model: Model, rows: Array, variables: Array) -> Rewrite | None:
    """The model with each of `rows` taken as an equation, and solved for its variable.

    Only pivots whose rows contain no other pivot's variable are taken at once, or else the first. A
    pivot row's multiplier is then whatever cancels its variable's reduced cost. Returns None if
    no row is given.
    """
    first = np.unique(rows, return_index=True)[1]
    first = first[np.unique(variables[first], return_index=True)[1]]
    if not len(first):
        return None
    rows, variables, whole = rows[first], variables[first], model.table
    is_alone = np.diff(whole[rows][:, variables].indptr) == 1
    chosen = np.flatnonzero(is_alone) if is_alone.any() else np.arange(1)
    rows, variables = rows[chosen], variables[chosen]
    pivots = whole[rows][:, variables].diagonal()
    values = sp.csr_array(rescaled(whole[rows], -1 / pivots))
    values.data[np.isin(values.indices, variables)] = 0

    def multipliers(duals: Multipliers) -> Multipliers:
        found = duals.rows.copy()
        found[rows] += model.reduced_costs(duals)[variables] / pivots
        return replace(duals, rows=found)

    return replace(substituted(model, variables, values), multipliers=multipliers)
