"""A model split into bounds on single variables, coupling rows and true matrix inequalities."""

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
# Duals that prove infeasibility, or that x = 0 is optimal, are scaled by numbers of 26 bits, and so
# are off by this share.
RAY_ROUNDING = 3e-8


class Bounds:
    """The tightest lower (`sign` 1) or upper (−1) bound that singleton rows put on each variable.

    Of the rows a·v ≥ rhs, or = where `equal`, only the `usable` ones count. Variable j has the
    bound `value[j]`, from the row `row[j]` with the entry `coefficient[j]`. If there is none, the
    value is infinite and the row is −1.
    """

    def __init__(
        self, rows: Sparse, rhs: Array, equal: Array, sign: int, usable: Any = True
    ) -> None:
        single = np.flatnonzero((np.diff(rows.indptr) == 1) & usable)
        single = single[(rows.data[rows.indptr[single]] * sign > 0) | equal[single]]
        values = rhs[single] / rows.data[rows.indptr[single]]
        single = single[np.argsort(sign * values, kind="stable")]  # the tightest is written last
        entries, variables = rows.data[rows.indptr[single]], rows.indices[rows.indptr[single]]
        d = rows.shape[1]
        self.value, self.row = np.full(d, -sign * np.inf), np.full(d, -1)
        self.coefficient = np.ones(d)
        self.value[variables] = rhs[single] / entries + 0.0
        self.row[variables], self.coefficient[variables] = single, entries


def sign_constraints(model: Model) -> Bounds:
    """For each variable, a row that says just vⱼ ≥ 0."""
    return Bounds(model.table[:, :-1], model.rhs, model.equal, 1, ~model.equal & (model.rhs == 0))


class SplitModel:
    """A model with its bounds on single variables set apart from its other rows.

    `rows`, `rhs` and `equal` have the model's rows, followed by every cone's diagonal. A coordinate
    of a cone with nothing off the diagonal is an ordinary row, and is left out of `cones`. The
    other diagonal entries are `implied` by their cone, and serve only to bound variables. Of the
    rows that are not implied, the singletons give the bounds `lower` and `upper`, and the others
    are listed in `coupling`. `cost` is as for minimising.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.cost = model, model.minimised
        diagonals = [cone.diagonal_rows(model.d) for cone in model.cones]
        self.rows: Sparse = sp.vstack([model.rows, *(rows for rows, _ in diagonals)], format="csr")
        self.rows.sum_duplicates()
        self.rows.eliminate_zeros()
        self.rhs = np.concatenate([model.rhs, *(rhs for _, rhs in diagonals)])
        self.equal = np.r_[model.equal, np.zeros(len(self.rhs) - len(model.rhs), bool)]
        # Where each cone's diagonal starts, and its coordinates that have entries off the diagonal.
        self._starts = np.cumsum([len(model.rhs), *(cone.n for cone in model.cones)])
        self._coupled = [
            np.flatnonzero(np.bincount(cone.rows[cone.rows != cone.columns]))
            for cone in model.cones
        ]
        self.implied = np.zeros(len(self.rhs), bool)
        for start, coupled in zip(self._starts, self._coupled, strict=False):
            self.implied[start + coupled] = True
        pairs = zip(model.cones, self._coupled, strict=True)
        self.cones = [cone.on(coupled) for cone, coupled in pairs if len(coupled)]
        self.lower, self.upper = self._bounds(self.rows, ~self.implied)
        self._implied: dict[int | None, tuple[Bounds, Bounds]] = {}
        # Limits such as 2.1/0.7 and 3 meet in decimals, and differ only by rounding.
        lower, upper = self.lower.value, self.upper.value
        meet = np.isclose(lower, upper, rtol=4 * EPSILON, atol=0)
        lower[meet] = upper[meet]
        is_stated = ~self.implied & ~is_vacuous(self.rows, self.rhs, self.equal)
        self.coupling = np.flatnonzero(is_stated & (np.diff(self.rows.indptr) != 1))

    def _bounds(self, rows: Sparse, usable: Array) -> tuple[Bounds, Bounds]:
        lower, upper = (Bounds(rows, self.rhs, self.equal, sign, usable) for sign in (1, -1))
        return lower, upper

    def implied_bounds(self, ignored: int | None = None) -> tuple[Bounds, Bounds]:
        """The lower and upper bounds from the cones' diagonals, with variable `ignored` at 0."""
        if ignored in self._implied:
            return self._implied[ignored]
        rows = self.rows
        if ignored is not None:
            rows = rows.copy()
            rows.data[rows.indices == ignored] = 0
            rows.eliminate_zeros()
        return self._implied.setdefault(ignored, self._bounds(rows, self.implied))

    def huge_limits(self) -> tuple[float, Array]:
        """The size of variables beyond which only stand-ins for "no limit" lie, and those rows.

        Row i is at the distance |bᵢ|/maxⱼ|aᵢⱼ| from the origin. The stand-ins are the rows beyond
        the first jump of these distances by the factor HUGE, if the origin meets them all.
        """
        distances = abs(self.rhs) * reciprocal(largest_entries(self.rows))
        steps = np.unique(distances[distances > 0])
        demanded = distances[self.equal | (self.rhs > 0)].max(initial=0)
        jumps = steps[1:][(steps[1:] / HUGE > steps[:-1]) & (steps[1:] > demanded)]
        size = float(jumps[0]) / math.sqrt(HUGE) if len(jumps) else math.inf
        return size, distances > size

    def row_name(self, row: int) -> str:
        """What messages call one of `rows`."""
        if row < self._starts[0]:
            return self.model.row_name(row)
        cone = int(np.searchsorted(self._starts, row, "right")) - 1
        return f"diagonal entry {row - self._starts[cone] + 1} of {self.model.cones[cone].name}"

    def multipliers(
        self, given: Multipliers, ignored: int | None, origin: Array, at_origin: bool
    ) -> Multipliers:
        """The model's multipliers, from those `given` for the coupling rows and for `cones`.

        Each variable's reduced cost becomes the multiplier of the bound that holds it. One that is
        only rounding is not put on a bound other than the variable's `origin`, which may be huge.
        `at_origin` says that the origin is optimal. `ignored` is a variable, the level, that is
        taken as 0 when the cones' diagonals give bounds on the others.
        """
        pairs = zip(self.cones, given.cones, strict=True)
        prices = [cone.prices(dual, self.model.d) for cone, dual in pairs]
        reduced = given.weight * self.cost - self.rows.T @ given.rows - sum(prices)
        gross = abs(self.rows).T @ abs(given.rows) + sum(map(abs, prices))
        is_homogeneous = not np.any(given.weight) or at_origin
        is_clear = abs(reduced) > (RAY_ROUNDING if is_homogeneous else ROUNDING) * gross
        rows, sides = given.rows.copy(), (self.lower, self.upper)
        for sign, stated, implied in zip((1, -1), sides, self.implied_bounds(ignored), strict=True):
            is_tighter = sign * implied.value > sign * stated.value
            row = np.where(is_tighter, implied.row, stated.row)
            coefficient = np.where(is_tighter, implied.coefficient, stated.coefficient)
            is_origin = (origin == implied.value) | (origin == stated.value)
            held = (sign * reduced > 0) & (row >= 0) & (is_clear | is_origin)
            np.add.at(rows, row[held], reduced[held] / coefficient[held])
        duals, matrices = iter(given.cones), []
        for start, coupled, cone in zip(
            self._starts, self._coupled, self.model.cones, strict=False
        ):
            dual = next(duals) if len(coupled) else Factored.of(sp.csr_array((0, 0)))
            matrices.append(_embedded(dual, coupled, rows[start : start + cone.n], cone))
        return Multipliers(rows[: self._starts[0]], matrices, given.weight)


def _embedded(dual: Array | Factored, keep: Array, diagonal: Array, cone: Cone) -> Array | Factored:
    """Diag(diagonal) plus the dual on the coordinates `keep`. A real cone gets its real part."""
    if isinstance(dual, Factored):
        factor, diagonal, index = dual.factor, diagonal.copy(), np.arange(cone.n + 1)
        factor = factor if len(keep) == cone.n else np.asarray(selection(cone.n, keep) @ factor)
        diagonal[keep] += dual.remainder.diagonal()  # a positive problem's remainder is diagonal
        remainder = sp.csr_array((diagonal, index[:-1], index), (cone.n, cone.n))
        is_real = np.iscomplexobj(factor) and not np.iscomplexobj(cone.values)
        return Factored(np.c_[factor.real, factor.imag] if is_real else factor, remainder)
    matrix = np.diag(diagonal).astype(np.result_type(cone.values, float))
    matrix[np.ix_(keep, keep)] += dual if np.iscomplexobj(matrix) else dual.real
    return matrix


def is_vacuous(rows: Sparse, rhs: Array, equal: Array) -> Array:
    """Whether each row has no entries and holds anyway, as 0 ≥ −1 does."""
    return np.asarray((np.diff(rows.indptr) == 0) & np.where(equal, rhs == 0, rhs <= 0))


def largest_entries(rows: Sparse) -> Array:
    """maxⱼ|aᵢⱼ| for each row."""
    largest = np.zeros(rows.shape[0])
    np.maximum.at(largest, entry_rows(rows), abs(rows.data))
    return largest


def row_signs(rows: Sparse) -> tuple[Array, Array]:
    """Whether each row has a positive entry, and whether it has a negative one."""
    owners, count = entry_rows(rows), rows.shape[0]
    positive, negative = (np.bincount(owners, s, count) > 0 for s in (rows.data > 0, rows.data < 0))
    return positive, negative
