"""The substitution v = shift + signs·x, which makes a model's free variables v nonnegative ones x.

It also turns a cone Σ vᵢFᵢ − F₀ ⪰ 0 into terms ±Fᵢ ⪰ 0 and a constant F₀ − Σ shiftᵢ·Fᵢ.
"""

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
from .bounds import SplitModel
from .errors import NotPositiveError
from .rewriting import ROUNDING

# A right side b − a·shift is taken as zero if it is at most CANCELLED·Σ|aⱼ·shiftⱼ|.
CANCELLED = 1e-14


@dataclass(frozen=True, eq=False)
class Orientation:
    """v = shift + signs·x with 0 ≤ x ≤ caps.

    The *level* is the objective's only variable, where that stands for an extreme eigenvalue.
    """

    shift: Array
    signs: Array
    caps: Array
    moving: Array  # false for a variable that is fixed at its shift, and for the level
    # Whether a variable was fixed because its matrices are semidefinite, as they are to rounding.
    assumes_semidefinite: bool = False
    # The level's index, if no bound that the model states can hold it at the optimum.
    unbounded_level: int | None = None

    @staticmethod
    def of(split: SplitModel, level: int | None = None, signed: bool = True) -> Orientation:
        """Measure each variable up from a lower bound, or else down from an upper bound.

        A stated lower bound of 0 or more is preferred to an implied one. If the `level` is
        `signed`, as μ ≥ 0 is in a mixed problem, implied bounds are found with the level at 0.
        """
        below, above = split.implied_bounds(level if signed else None)
        lower, upper = split.lower.value, split.upper.value
        floor = np.where(lower >= 0, lower, np.maximum(lower, np.minimum(below.value, 0)))
        ceiling = np.minimum(upper, above.value)
        rises = np.isfinite(floor) | np.isinf(ceiling)
        shift, moving = np.where(rises, floor, ceiling), _appears(split) & (lower != upper)
        if level is not None:
            shift[level], moving[level] = 0.0, False
        if (is_free := moving & np.isinf(shift)).any():
            name = split.model.variable_name(int(is_free.argmax()))
            raise NotPositiveError(f"{name} is free: nothing bounds it from below or from above")
        shift = np.where(np.isinf(shift), 0.0, shift)
        caps = np.where(rises, upper - shift, np.inf)
        if level is not None:
            caps[level] = np.inf
        if (caps < 0).any():
            name = split.model.variable_name(int(caps.argmin()))
            raise NotPositiveError(f"the bounds on {name} contradict each other")
        return Orientation(shift, np.where(rises, 1.0, -1.0), caps, moving)

    def with_dominated_fixed(self, split: SplitModel) -> Orientation:
        """The orientation after dual fixing.

        A variable that the objective and all constraints push one way is fixed at its bound on that
        side. That needs semidefinite terms, whose sign gives their effect.
        """
        require_semidefinite(split, NEGATIVE_LEVEL)
        helps, hurts = split.cost < 0, split.cost > 0  # what raising each variable does
        rows = split.rows[split.coupling]
        in_equation = np.repeat(split.equal[split.coupling], np.diff(rows.indptr))
        helps[rows.indices[(rows.data > 0) | in_equation]] = True
        hurts[rows.indices[(rows.data < 0) | in_equation]] = True
        for cone in split.cones:
            signs = term_signs(cone, split.model.d)
            helps, hurts = helps | (signs > 0), hurts | (signs < 0)
        target = np.where(helps, split.upper.value, split.lower.value)
        fixed = (helps != hurts) & np.isfinite(target) & self.moving
        shift, moving = np.where(fixed, target, self.shift), self.moving & ~fixed
        in_cones = any(fixed[c.variables[c.variables != CONSTANT]].any() for c in split.cones)
        return replace(self, shift=shift, moving=moving, assumes_semidefinite=in_cones)

    def complemented(self, split: SplitModel) -> Orientation:
        """The orientation in which the objective and each constraint have one sign.

        Some variables with two bounds are complemented, that is, measured from the upper one.

        This two-colours a graph. Each variable and each constraint is a pair of nodes, for its two
        signs, and an entry joins the signs that agree. The variables that cannot be complemented
        share the first pair.
        """
        from scipy.sparse.csgraph import connected_components

        d, is_boxed = split.model.d, np.isfinite(self.caps) & (self.shift == split.lower.value)
        others = [split.cost, *(term_signs(cone, d) for cone in split.cones)]
        lines = sp.vstack([split.rows[split.coupling], sp.csr_array(np.array(others))], "csr")
        cells = sp.coo_array(rescaled(lines, None, self.signs * self.moving))
        cells.eliminate_zeros()
        nodes, count = 2 * (1 + np.arange(d)) * is_boxed, 2 * (1 + d + lines.shape[0])
        ends = np.array([nodes[cells.col], 2 * (1 + d + cells.row) + (cells.data < 0)], np.int32)
        edges = sp.csr_array((np.ones(ends.size), tuple(np.c_[ends, ends ^ 1])), (count, count))
        labels = connected_components(edges, directed=False)[1]
        is_flipped = labels[nodes] > labels[nodes + 1]
        shift = np.where(is_flipped, split.upper.value, self.shift)
        return replace(self, shift=shift, signs=np.where(is_flipped, -1.0, self.signs))

    def require_near(self, split: SplitModel) -> None:
        """Refuse a shift by a stand-in for infinity, in whose rounding the gap would be lost."""
        distances = abs(self.shift) * self.moving
        if distances.any() and distances.max() > split.huge_limits()[0]:
            name = split.model.variable_name(int(distances.argmax()))
            raise NotPositiveError(
                f"{name} would be measured from the huge limit {distances.max():g}"
            )

    def rows(self, split: SplitModel) -> tuple[Sparse, Array]:
        """(G, h) such that the coupling rows are G·x ≥ h."""
        rows = split.rows[split.coupling]
        oriented = rescaled(rows, None, self.signs * self.moving).copy()
        oriented.eliminate_zeros()
        rhs = split.rhs[split.coupling] - rows @ self.shift
        return oriented, np.where(abs(rhs) > CANCELLED * (abs(rows) @ abs(self.shift)), rhs, 0.0)

    def is_rounded(self, split: SplitModel) -> bool:
        """Whether computing any bound, cap or shifted constant has rounded it."""
        if split.model.is_rounded or self.assumes_semidefinite:
            return True
        for bounds in (split.lower, split.upper, *split.implied_bounds()):
            is_used = (bounds.value == self.shift) | (bounds is split.upper)
            used = np.flatnonzero((bounds.row >= 0) & is_used)
            coefficients = sp.diags_array(bounds.coefficient[used])
            if not _is_exact(split.rhs[bounds.row[used]], coefficients, bounds.value[used]):
                return True
        if not self.shift.any():
            return False
        capped, weights = np.flatnonzero(np.isfinite(self.caps)), np.r_[-self.shift, 1.0]
        rising, falling = np.c_[split.upper.value, self.shift], np.c_[self.shift, split.lower.value]
        ends = np.where(self.signs[:, None] > 0, rising, falling)[capped]
        rows = sp.hstack(
            [split.rows[split.coupling], sp.csr_array(split.rhs[split.coupling, None])]
        )
        products = [
            (self.caps[capped], sp.csr_array(ends), np.array([1.0, -1.0])),
            (self.rows(split)[1], rows, weights),
        ]
        for cone in split.cones:
            cells, table = cone.where(weights[cone.variables] != 0).table(split.model.d)
            if len(cells):
                constant = constant_at(cone, self.shift)[np.divmod(cells, cone.n)]
                products.append((constant, table, weights))
        return not all(_is_exact(*product) for product in products)


def _is_exact(result: Array, table: Sparse, vector: Array) -> bool:
    """Whether result = table·vector in exact arithmetic."""
    both = sp.hstack([table, sp.csr_array(result[:, None])], format="csr")
    return not len(exact.product_signs(both, np.r_[vector, -1.0][:, None])[2])


def constant_at(cone: Cone, shift: Array) -> Sparse:
    """F₀ − Σ shiftᵢ·Fᵢ, with zeros for the entries that cancel to rounding."""
    constant = cone.combination(-shift, 1.0)
    if not shift.any():
        return constant
    gross = replace(cone, values=abs(cone.values)).combination(abs(shift), 1.0)
    constant = sp.csr_array(constant.multiply(abs(constant) > ROUNDING * gross))
    constant.eliminate_zeros()
    return constant


def _appears(split: SplitModel) -> Array:
    """Whether each variable is in the objective, a coupling row or a cone."""
    appears: Array = split.cost != 0
    appears[split.rows[split.coupling].indices] = True
    for cone in split.cones:
        appears[cone.variables[cone.variables != CONSTANT]] = True
    return appears


def term_signs(cone: Cone, d: int) -> Array:
    """For each Fᵢ, the sign that it has if it is semidefinite; 0 only if it is zero."""
    traces = np.bincount(cone.variables + 1, cone.values.real * (cone.rows == cone.columns), d + 1)
    return np.where(traces < 0, -1.0, np.bincount(cone.variables + 1, minlength=d + 1) > 0)[1:]


def terms_of(
    split: SplitModel,
    cone: Cone,
    weights: Array,
    positions: Array,
    d: int,
    negative: float = DATA_ROUNDING,
) -> Operator:
    """The d terms of a constraint, where weights[i]·Fᵢ is the term at positions[i].

    F₀ is last in both arrays. Raises `NotPositiveError` if a term has an eigenvalue below
    −negative times its size.
    """
    used = cone.where(weights[cone.variables] != 0)
    values = used.values * weights[used.variables]
    try:
        return stack_of_records(
            used.rows, used.columns, positions[used.variables], values, cone.n, d, negative
        )
    except TermError as error:
        variable = int(np.flatnonzero((positions == error.term) & (weights != 0))[0])
        cause = error.cause
    if variable == split.model.d:
        raise NotPositiveError(f"the constant matrix of {cone.name} has the wrong sign")
    if "semidefinite" in cause:
        cause = "is neither positive nor negative semidefinite"
    raise NotPositiveError(f"{split.model.term_name(variable)} in {cone.name} {cause}")


def require_semidefinite(split: SplitModel, negative: float = DATA_ROUNDING) -> None:
    """Raise `NotPositiveError` unless every Fᵢ is positive or negative semidefinite."""
    d = split.model.d
    for cone in split.cones:
        terms_of(split, cone, np.r_[term_signs(cone, d), 0], np.arange(d + 1), d, negative)
