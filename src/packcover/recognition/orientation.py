"""A model's free variables as nonnegative ones, v = shift + signs·x, and its constraints in x."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..linalg import exact
from ..linalg.arrays import Array, Sparse, rescaled
from ..linalg.nullspace import NEGATIVE_LEVEL
from ..model.conic import CONSTANT, Cone
from ..terms.checks import DATA_ROUNDING, TermError
from ..terms.operator import Operator
from ..terms.stacks import stack_of_records
from .errors import NotPositiveError
from .rewriting import ROUNDING
from .tidy import Tidy


@dataclass(frozen=True, eq=False)
class Orientation:
    shift: Array
    signs: Array
    room: Array  # how far x may go
    moving: Array  # false for a variable that is fixed at its shift, or is the level
    # Whether a variable was fixed because its matrices are semidefinite, as they are to rounding.
    trusts_terms: bool = False
    # The objective's only variable, if no bound that the model states can hold it.
    unbounded_level: int | None = None

    @staticmethod
    def of(tidy: Tidy, level: int | None = None, signed: bool = True) -> Orientation:
        """Up from a stated lower bound if there is one; else from the bound that there is.

        If the `level` is `signed`, as in a mixed problem, bounds may be inferred without it.
        """
        below, above = tidy.implied_limits(level if signed else None)
        lower, upper = tidy.lower.value, tidy.upper.value
        floor = np.where(lower >= 0, lower, np.maximum(lower, np.minimum(below.value, 0)))
        ceiling = np.minimum(upper, above.value)
        up = np.isfinite(floor) | np.isinf(ceiling)
        shift = np.where(up, floor, ceiling)
        moving = _appears(tidy) & (lower != upper)
        if level is not None:
            shift[level], moving[level] = 0.0, False
        if (moving & np.isinf(shift)).any():
            name = tidy.model.variable_name(int(np.argmax(moving & np.isinf(shift))))
            cause = "nothing bounds it from below or from above"
            raise NotPositiveError(f"{name} is free: {cause}")
        shift = np.where(np.isinf(shift), 0.0, shift)
        room = np.where(up, upper - shift, np.inf)
        if level is not None:
            room[level] = np.inf
        if (room < 0).any():
            name = tidy.model.variable_name(int(np.argmin(room)))
            raise NotPositiveError(f"the bounds on {name} contradict each other")
        return Orientation(shift, np.where(up, 1.0, -1.0), room, moving)

    def with_one_sided_fixed(self, tidy: Tidy) -> Orientation:
        """Fix each variable that every constraint, and the objective, pushes against one bound."""
        # Otherwise a term's sign would say nothing of its effect.
        require_semidefinite(tidy, NEGATIVE_LEVEL)
        helps, hurts = tidy.cost < 0, tidy.cost > 0
        rows = tidy.rows[tidy.coupling]
        both = np.repeat(tidy.equal[tidy.coupling], np.diff(rows.indptr))
        helps[rows.indices[(rows.data > 0) | both]] = True
        hurts[rows.indices[(rows.data < 0) | both]] = True
        for cone in tidy.cones:
            signs = term_signs(cone, tidy.model.d)
            helps, hurts = helps | (signs > 0), hurts | (signs < 0)
        target = np.where(helps, tidy.upper.value, tidy.lower.value)
        fixed = (helps != hurts) & np.isfinite(target) & self.moving
        shift, moving = np.where(fixed, target, self.shift), self.moving & ~fixed
        in_cones = any(fixed[c.variables[c.variables != CONSTANT]].any() for c in tidy.cones)
        return replace(self, shift=shift, moving=moving, trusts_terms=in_cones)

    def complemented(self, tidy: Tidy) -> Orientation:
        """With variables between two bounds turned round, so that each constraint has one sign.

        Each variable and constraint is a pair of nodes, for its two directions, and an entry joins
        the directions that agree. Variables that cannot turn are all one pair, the first.
        """
        from scipy.sparse.csgraph import connected_components

        d, turns = tidy.model.d, np.isfinite(self.room) & (self.shift == tidy.lower.value)
        others = [tidy.cost, *(term_signs(cone, d) for cone in tidy.cones)]
        lines = sp.vstack([tidy.rows[tidy.coupling], sp.csr_array(np.array(others))], format="csr")
        cells = sp.coo_array(rescaled(lines, None, self.signs * self.moving))
        cells.eliminate_zeros()
        nodes, count = 2 * (1 + np.arange(d)) * turns, 2 * (1 + d + lines.shape[0])
        ends = np.array([nodes[cells.col], 2 * (1 + d + cells.row) + (cells.data < 0)], np.int32)
        links = sp.csr_array((np.ones(ends.size), tuple(np.c_[ends, ends ^ 1])), (count, count))
        labels = connected_components(links, directed=False)[1]
        turned = labels[nodes] > labels[nodes + 1]
        shift = np.where(turned, tidy.upper.value, self.shift)
        return replace(self, shift=shift, signs=np.where(turned, -1.0, self.signs))

    def rows(self, tidy: Tidy) -> tuple[Sparse, Array]:
        """The coupling rows in x: G·x ≥ h."""
        rows = tidy.rows[tidy.coupling]
        oriented = rescaled(rows, None, self.signs * self.moving).copy()
        oriented.eliminate_zeros()
        return oriented, cancelled(tidy.rhs[tidy.coupling], rows, self.shift)

    def is_rounded(self, tidy: Tidy) -> bool:
        """Whether a bound, or a constant once the variables are shifted, is not the model's own."""
        if tidy.model.is_rounded or self.trusts_terms:
            return True
        for limit in (tidy.lower, tidy.upper, *tidy.implied_limits()):
            is_used = (limit.value == self.shift) | (limit is tidy.upper)
            used = np.flatnonzero((limit.row >= 0) & is_used)
            if not _is_exact(
                tidy.rhs[limit.row[used]], sp.diags_array(limit.gain[used]), limit.value[used]
            ):
                return True
        if not self.shift.any():
            return False
        capped, moved = np.flatnonzero(np.isfinite(self.room)), np.r_[-self.shift, 1.0]
        rising, falling = np.c_[tidy.upper.value, self.shift], np.c_[self.shift, tidy.lower.value]
        ends = np.where(self.signs[:, None] > 0, rising, falling)[capped]
        rows = sp.hstack([tidy.rows[tidy.coupling], sp.csr_array(tidy.rhs[tidy.coupling, None])])
        checks = [
            (self.room[capped], sp.csr_array(ends), np.array([1.0, -1.0])),
            (self.rows(tidy)[1], rows, moved),
        ]
        for cone in tidy.cones:
            cells, table = cone.where(moved[cone.variables] != 0).table(tidy.model.d)
            if len(cells):
                checks.append(
                    (constant_at(cone, self.shift)[np.divmod(cells, cone.n)], table, moved)
                )
        return not all(_is_exact(*check) for check in checks)


def _is_exact(result: Array, table: Sparse, vector: Array) -> bool:
    """Whether result = table · vector with no rounding."""
    both = sp.hstack([table, sp.csr_array(result[:, None])], format="csr")
    return not len(exact.product_signs(both, np.r_[vector, -1.0][:, None])[2])


def cancelled(rhs: Array, rows: Sparse, shift: Array) -> Array:
    """rhs − rows·shift, with zero where that is only rounding."""
    difference = rhs - rows @ shift
    return np.where(abs(difference) > 1e-14 * (abs(rows) @ abs(shift)), difference, 0.0)


def constant_at(cone: Cone, shift: Array) -> Sparse:
    """F₀ − Σ shiftᵢ·Fᵢ, likewise."""
    constant = cone.combination(-shift, 1.0)
    if not shift.any():
        return constant
    gross = replace(cone, values=abs(cone.values)).combination(abs(shift), 1.0)
    constant = sp.csr_array(constant.multiply(abs(constant) > ROUNDING * gross))
    constant.eliminate_zeros()
    return constant


def _appears(tidy: Tidy) -> Array:
    appears: Array = tidy.cost != 0
    appears[tidy.rows[tidy.coupling].indices] = True
    for cone in tidy.cones:
        appears[cone.variables[cone.variables != CONSTANT]] = True
    return appears


def term_signs(cone: Cone, d: int) -> Array:
    """For each Fᵢ, the sign that it has if it is semidefinite; 0 only if it is zero."""
    traces = np.bincount(cone.variables + 1, cone.values.real * (cone.rows == cone.columns), d + 1)
    return np.where(traces < 0, -1.0, np.bincount(cone.variables + 1, minlength=d + 1) > 0)[1:]


def terms_of(
    tidy: Tidy,
    cone: Cone,
    weights: Array,
    positions: Array,
    d: int,
    negative: float = DATA_ROUNDING,
) -> Operator:
    """The terms weights[i]·Fᵢ, checked, for the variables positions[i]. F₀ is last in both."""
    own = cone.where(weights[cone.variables] != 0)
    values = own.values * weights[own.variables]
    try:
        return stack_of_records(
            own.rows, own.columns, positions[own.variables], values, cone.n, d, negative
        )
    except TermError as error:
        source = int(np.flatnonzero((positions == error.term) & (weights != 0))[0])
        if source == tidy.model.d:
            raise NotPositiveError(
                f"the constant matrix of {cone.name} has the wrong sign for a level"
            ) from None
        cause = error.cause
        if "semidefinite" in cause:
            cause = "is neither positive nor negative semidefinite"
        raise NotPositiveError(f"{tidy.model.term_name(source)} in {cone.name} {cause}") from None


def require_semidefinite(tidy: Tidy, negative: float = DATA_ROUNDING) -> None:
    d = tidy.model.d
    for cone in tidy.cones:
        terms_of(tidy, cone, np.r_[term_signs(cone, d), 0], np.arange(d + 1), d, negative)
