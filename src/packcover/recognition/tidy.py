"""A model sorted into bounds on single variables, coupling rows and true matrix inequalities."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import EPSILON, Array, Sparse, entry_rows, reciprocal, selection
from ..model.conic import Cone, Factored, Model, Multipliers
from .rewriting import ROUNDING

# Measuring variables from a limit HUGE times their size would cost log₁₀(HUGE) digits of the gap.
HUGE = 1e7
# The duals in a Farkas certificate are scaled by numbers of 26 bits, and so are off by this share.
FARKAS_ROUNDING = 3e-8


class Limit:
    """The tightest bound from one side that single rows put on each variable, and its row."""

    def __init__(self, rows: Sparse, rhs: Array, usable: Array, sign: int) -> None:
        """For rows·v ≥ rhs, or = where `usable` is 2. `sign` is 1 from below and −1 from above."""
        single = np.flatnonzero((np.diff(rows.indptr) == 1) & (usable > 0))
        gains, variables = rows.data[rows.indptr[single]], rows.indices[rows.indptr[single]]
        fits = (gains * sign > 0) | (usable[single] == 2)
        single, gains, variables = single[fits], gains[fits], variables[fits]
        order = np.argsort(sign * rhs[single] / gains, kind="stable")  # the tightest last
        self.value, self.row = np.full(rows.shape[1], -sign * np.inf), np.full(rows.shape[1], -1)
        self.gain = np.ones(rows.shape[1])
        self.value[variables[order]] = (rhs[single] / gains)[order] + 0.0
        self.row[variables[order]], self.gain[variables[order]] = single[order], gains[order]


def floors(model: Model) -> Limit:
    """For each variable, a row that says just vᵢ ≥ 0."""
    return Limit(model.table[:, :-1], model.rhs, 1 * (~model.equal & (model.rhs == 0)), 1)


class Tidy:
    """`rows` are the model's, then every cone's diagonal.

    A coordinate with nothing off the diagonal leaves its cone and is a constraint as a row. The
    other diagonal entries are implied, and serve only to bound variables.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.cost = model, model.minimised
        diagonals = [cone.diagonal_rows(model.d) for cone in model.cones]
        self.rows: Sparse = sp.vstack([model.rows, *(rows for rows, _ in diagonals)], format="csr")
        self.rows.sum_duplicates()
        self.rows.eliminate_zeros()
        self.rhs = np.concatenate([model.rhs, *(rhs for _, rhs in diagonals)])
        self._starts = np.cumsum([len(model.rhs), *(cone.n for cone in model.cones)])
        self._coupled = [
            np.flatnonzero(np.bincount(cone.rows[cone.rows != cone.columns]))
            for cone in model.cones
        ]
        self.implied = np.zeros(len(self.rhs), bool)
        for start, coupled in zip(self._starts, self._coupled, strict=False):
            self.implied[start + coupled] = True
        self.equal = np.r_[model.equal, np.zeros(len(self.rhs) - len(model.rhs), bool)]
        pairs = zip(model.cones, self._coupled, strict=True)
        self.cones = [cone.on(keep) for cone, keep in pairs if len(keep)]
        stated = ~self.implied * (1 + self.equal)
        self.lower, self.upper = (Limit(self.rows, self.rhs, stated, sign) for sign in (1, -1))
        # Limits such as 2.1/0.7 and 3 meet in decimals, and cross only by rounding.
        lower, upper = self.lower.value, self.upper.value
        crossed = np.flatnonzero(lower > upper)
        meet = crossed[lower[crossed] - upper[crossed] <= 4 * EPSILON * abs(upper[crossed])]
        lower[meet] = upper[meet]
        idle = says_nothing(self.rows, self.rhs, self.equal)
        self.coupling = np.flatnonzero(~self.implied & ~idle & (np.diff(self.rows.indptr) != 1))

    def implied_limits(self, ignored: int | None = None) -> tuple[Limit, Limit]:
        """The bounds that the cones' diagonals imply, with the variable `ignored` taken as 0."""
        rows = self.rows
        if ignored is not None:
            rows = rows.copy()
            rows.data[rows.indices == ignored] = 0
            rows.eliminate_zeros()
        usable = 1 * self.implied
        return Limit(rows, self.rhs, usable, 1), Limit(rows, self.rhs, usable, -1)

    def row_name(self, row: int) -> str:
        if row < self._starts[0]:
            return self.model.row_name(row)
        cone = int(np.searchsorted(self._starts, row, "right")) - 1
        return f"diagonal entry {row - self._starts[cone] + 1} of {self.model.cones[cone].name}"

    def multipliers(
        self,
        rows: Array,
        cones: list[Array | Factored],
        ignored: int | None,
        cost: Any,
        origin: Array,
    ) -> Multipliers:
        """The model's multipliers for the objective cost·c, from those of coupling rows and cones.

        Each variable's reduced cost becomes the multiplier of the bound that holds it. One that is
        only rounding is not put on a bound other than the variable's `origin`, which may be huge.
        `ignored` is as for `implied_limits`.
        """
        pairs = zip(self.cones, cones, strict=True)
        prices = [cone.prices(dual, self.model.d) for cone, dual in pairs]
        reduced = cost * self.cost - self.rows.T @ rows - sum(prices)
        gross = abs(self.rows).T @ abs(rows) + sum(map(abs, prices))
        is_clear = abs(reduced) > (ROUNDING if np.any(cost) else FARKAS_ROUNDING) * gross
        rows, implied = rows.copy(), self.implied_limits(ignored)
        for sign, stated, hidden in ((1, self.lower, implied[0]), (-1, self.upper, implied[1])):
            tighter = sign * hidden.value > sign * stated.value
            row = np.where(tighter, hidden.row, stated.row)
            gain = np.where(tighter, hidden.gain, stated.gain)
            is_origin = (origin == hidden.value) | (origin == stated.value)
            held = (sign * reduced > 0) & (row >= 0) & (is_clear | is_origin)
            np.add.at(rows, row[held], reduced[held] / gain[held])
        inner, matrices = iter(cones), []
        for start, keep, cone in zip(self._starts, self._coupled, self.model.cones, strict=False):
            dual = next(inner) if len(keep) else Factored.of(sp.csr_array((0, 0)))
            matrices.append(_embedded(dual, keep, rows[start : start + cone.n], cone))
        return Multipliers(rows[: self._starts[0]], matrices, cost)


def _embedded(dual: Array | Factored, keep: Array, diagonal: Array, cone: Cone) -> Array | Factored:
    """Diag(diagonal), plus the dual on the coordinates `keep`."""
    if isinstance(dual, Factored):
        factor, places = (
            np.zeros((cone.n, dual.factor.shape[1]), dual.factor.dtype),
            selection(cone.n, keep),
        )
        factor[keep] = dual.factor
        remainder = sp.csr_array(places @ dual.remainder @ places.T + sp.diags_array(diagonal))
        is_real = np.iscomplexobj(factor) and not np.iscomplexobj(cone.values)
        return Factored(np.c_[factor.real, factor.imag] if is_real else factor, remainder)
    matrix = np.diag(diagonal).astype(np.result_type(cone.values, float))
    matrix[np.ix_(keep, keep)] += dual if np.iscomplexobj(matrix) else dual.real
    return matrix


def says_nothing(rows: Sparse, rhs: Array, equal: Array) -> Array:
    return np.asarray((np.diff(rows.indptr) == 0) & np.where(equal, rhs == 0, rhs <= 0))


def largest_entries(rows: Sparse) -> Array:
    """maxⱼ|aᵢⱼ| for each row."""
    largest = np.zeros(rows.shape[0])
    np.maximum.at(largest, entry_rows(rows), abs(rows.data))
    return largest


def horizon(rows: Sparse, rhs: Array, equal: Array) -> tuple[float, Array]:
    """The size of variables beyond which only stand-ins for "no limit" lie, and those rows.

    Row i is met at a distance |bᵢ|/maxⱼ|aᵢⱼ| from the origin. The stand-ins are the rows beyond the
    first jump of these distances by HUGE, provided that the origin meets them all.
    """
    distances = abs(rhs) * reciprocal(largest_entries(rows))
    levels = np.unique(distances[distances > 0])
    demanded = distances[equal | (rhs > 0)].max(initial=0)
    jumps = levels[1:][(levels[1:] / HUGE > levels[:-1]) & (levels[1:] > demanded)]
    limit = float(jumps[0]) / math.sqrt(HUGE) if len(jumps) else math.inf
    return limit, distances > limit


def row_signs(rows: Sparse) -> tuple[Array, Array]:
    """Whether each row has a positive entry, and whether it has a negative one."""
    owners, count = entry_rows(rows), rows.shape[0]
    positive, negative = (np.bincount(owners, s, count) > 0 for s in (rows.data > 0, rows.data < 0))
    return positive, negative
