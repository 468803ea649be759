"""Models whose objective is a weighted sum of log det Sₖ, or of tr(Wₖ·Sₖ⁻¹).

A modelling tool states the second by Schur complements: it minimises tr(C·T) subject to
[[S, K], [Kᴴ, T]] ⪰ 0. The least T is Kᴴ·S⁻¹·K, so this is tr(W·S⁻¹) with W = K·C·Kᴴ.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.arrays import Array, adjoint, reciprocal
from ..linalg.exact import is_short
from ..linalg.nullspace import NEGATIVE_LEVEL
from ..model.conic import CONSTANT, Cone, Goal, Model, Multipliers
from ..problem import DetRoot, Maximize, Minimize, Scenarios, TraceInverse, formulation_of, framed
from ..result import Result
from ..terms.public import Matrices, terms_of_kind
from .assembly import Reading
from .bounds import SplitModel
from .cone_rules import solved_border
from .errors import NotPositiveError
from .orientation import constant_at, term_signs, terms_of
from .recognise import recognise
from .rewriting import Rewrite
from .trace_form import is_matrix_variable


class _Bordered:
    """A cone [[S, K], [Kᴴ, T]], where T holds the variables that `is_private` marks.

    It `fits` if K is constant, T is a matrix variable, and T's cost tr(C·T) has C ⪰ 0. S is on the
    coordinates `body` and T on `corner`. `border` is K, and `cost` is C.
    """

    def __init__(self, model: Model, cone: Cone, is_private: Array) -> None:
        self.cone, self.corner = cone, np.unique(cone.rows[is_private[cone.variables]])
        self.body, zero = np.setdiff1d(np.arange(cone.n), self.corner), np.zeros(model.d)
        self.variable, inner = cone.where(is_private[cone.variables]), cone.on(self.corner)
        self.border = cone.combination(zero, -1.0)[self.body][:, self.corner].toarray()
        costs = model.minimised * reciprocal(self.variable.squared_norms(model.d))
        self.cost = inner.combination(costs, 0.0).toarray()
        is_beside = np.isin(cone.rows, self.corner) != np.isin(cone.columns, self.corner)
        self.fits = bool(
            (is_matrix_variable(inner) if inner.n > 1 else inner.values.tolist() == [1])
            and len(inner.values) == len(self.variable.values)
            and len(self.body) > 0
            and (cone.variables[is_beside] == CONSTANT).all()
            and np.linalg.eigvalsh(self.cost)[0] >= -1e-14 * abs(self.cost).max()
        )


def _bordered_cones(model: Model) -> dict[int, _Bordered]:
    """The cones with a costly variable, by position; none if such a variable is used elsewhere."""
    uses = sum(np.isin(np.arange(model.d), cone.variables) * 1 for cone in model.cones)
    is_private = np.r_[(uses == 1) & (abs(model.rows).sum(axis=0) == 0), False]
    is_costly, parts = np.r_[model.cost != 0, False], {}
    for place, cone in enumerate([] if (is_costly & ~is_private).any() else model.cones):
        if len(corner := cone.rows[is_costly[cone.variables]]):
            inside = cone.variables[np.isin(cone.rows, corner) & np.isin(cone.columns, corner)]
            is_inside = np.isin(np.arange(model.d + 1), inside)
            parts[place] = _Bordered(model, cone, is_private & is_inside)
    return parts


def without_corners(model: Model) -> Rewrite | None:
    """The model with a goal tr(W·S⁻¹) for each distinct S, if the corners T have all the cost.

    A single corner of side 1 is left alone, since that model is a positive program.
    """
    parts = _bordered_cones(model)
    if sum(len(p.corner) for p in parts.values()) < 2 or not all(p.fits for p in parts.values()):
        return None
    groups: dict[tuple[Any, ...], dict[int, _Bordered]] = {}  # the parts that have the same S
    for place, part in parts.items():
        cells, table = part.cone.on(part.body).table(model.d)
        data = cells, table.indptr, table.indices, table.data
        groups.setdefault((len(part.body), *(each.tobytes() for each in data)), {})[place] = part
    cones = [cone for place, cone in enumerate(model.cones) if place not in parts]
    count, is_exact = len(cones), not model.is_rounded
    for group in (list(group.values()) for group in groups.values()):
        weight = np.asarray(sum(part.border @ part.cost @ adjoint(part.border) for part in group))
        cones.append(replace(group[0].cone.on(group[0].body), goal=Goal(weight)))
        factors = (matrix for part in group for matrix in (part.border, part.cost))
        is_exact &= is_short(weight) and all((each == np.round(each)).all() for each in factors)

    def point(v: Array) -> Array:
        """v with each corner T at its least value, Kᴴ·S⁻¹·K."""
        for part in parts.values():
            matrix = part.cone.combination(v, -1.0).toarray()
            solution = solved_border(matrix, part.body, part.corner)
            least = adjoint(part.border) @ solution - matrix[np.ix_(part.corner, part.corner)]
            v = v + part.variable.on(part.corner).nearest(least, model.d)
        return v

    def multipliers(given: Multipliers) -> Multipliers:
        """The multipliers with each S's dual split among the bordered cones that have it."""
        duals = given.cones[:count]
        found: dict[int, Array] = {}
        for group, dual in zip(groups.values(), given.cones[count:], strict=True):
            split = _split_dual(list(group.values()), np.asarray(dual), given.weight)
            found.update(zip(group, split, strict=True))
        for place in parts:
            duals.insert(place, found[place])
        return replace(given, cones=duals)

    rewritten = replace(model, cost=0 * model.cost, cones=cones, is_rounded=not is_exact)
    return Rewrite(rewritten, multipliers, point)


def _split_dual(parts: list[_Bordered], dual: Array, weight: float) -> Iterator[Array]:
    """The duals of the cones that share an S, from its dual R·Rᴴ and the objective's weight.

    Each is the Gram matrix of (R·Q, −√(weight·C)). The polar factor Q of Rᴴ·K·√C gives the best
    bound, and what Q leaves of R·Rᴴ is shared equally.
    """
    factor, roots = _root(dual), [_root(weight * part.cost) for part in parts]
    borders = np.hstack([part.border @ root for part, root in zip(parts, roots, strict=True)])
    left, _, right = np.linalg.svd(adjoint(factor) @ borders, full_matrices=False)
    rest = (factor - factor @ left @ adjoint(left)) / np.sqrt(len(parts))
    tops = np.split(factor @ left @ right, np.cumsum([len(root) for root in roots]), axis=1)
    for part, top, root in zip(parts, tops, roots, strict=False):
        rows = np.block([[top, rest], [-root, np.zeros((len(root), len(rest)))]])
        rows = rows[np.argsort(np.r_[part.body, part.corner])]
        yield rows @ adjoint(rows)


def _root(matrix: Array) -> Array:
    """An R with R·Rᴴ equal to the semidefinite matrix, found at a unit diagonal for accuracy."""
    units = np.sqrt(abs(matrix.diagonal()))
    values, vectors = np.linalg.eigh(matrix * np.outer(reciprocal(units), reciprocal(units)))
    return np.asarray(units[:, None] * vectors * np.sqrt(np.maximum(values, 0)))


def with_criterion(model: Model) -> Reading:
    """The model as a criterion with one scenario for each cone that has a goal.

    The constraints are read as those of a linear objective that rewards each variable which raises
    an S. The value is Σ tr(Wₖ·Sₖ⁻¹), or exp(Σ scaleₖ·log det Sₖ / Σ scaleₖ·nₖ).
    """
    goals = {place: cone for place, cone in enumerate(model.cones) if cone.goal}
    signs = np.array([term_signs(cone, model.d) for cone in goals.values()])
    if (is_torn := np.ptp(signs, axis=0) == 2).any():
        name = model.variable_name(int(is_torn.argmax()))
        raise NotPositiveError(f"{name} pulls in opposite directions in two terms of the objective")
    signs = np.sign(signs.sum(axis=0))
    others = [cone for cone in model.cones if not cone.goal]
    linear = replace(model, cost=-signs, offset=0.0, maximise=False, cones=others)
    reading, split = recognise(linear), SplitModel(linear)
    criteria: list[Any] = []
    stated, odds = formulation_of(reading.problem), []
    frame, gains, positions = stated.frame, stated.objective.weights, np.arange(model.d + 1)
    is_limited = stated.objective.maximise and any(block.packing for block in stated.blocks)
    for cone in goals.values():
        assert cone.goal is not None
        if gains is None or frame.shift is None or not is_limited:
            raise NotPositiveError(f"no packing constraint limits the terms of {cone.name}")
        if signs[gains == 0].any():  # a variable is fixed by its term's sign, so it must have one
            terms_of(
                split, cone, np.r_[signs * (gains == 0), 0], positions, model.d, NEGATIVE_LEVEL
            )
        moving = terms_of(split, cone, np.r_[signs * (gains > 0), 0], positions, model.d)
        terms, prior = terms_of_kind(Matrices, moving), -constant_at(cone, frame.shift)
        weight, is_shifted = cone.goal.weight, bool(frame.shift.any())
        criteria.append(
            DetRoot(terms, prior) if weight is None else TraceInverse(terms, weight, prior)
        )
        odds.append(cone.goal.scale * cone.n if weight is None else 1.0)
    objective: Any = criteria[0] if len(criteria) == 1 else Scenarios(criteria, odds)
    try:
        problem = (Maximize if weight is None else Minimize)(objective, reading.problem.constraints)
    except ValueError as error:
        raise NotPositiveError(f"in {next(iter(goals.values())).name}, {error}") from None
    gain = 1.0 if weight is None else sum(odds)
    frame = replace(frame, gain=gain, offset=0.0, is_rounded=frame.is_rounded or is_shifted)

    def weighted(duals: list[Any], objective_weight: float) -> Multipliers:
        """The model's multipliers, from the constraints' duals followed by each S's gradient.

        The constraints were read for the costs −signs, so each cost is weighted by the modulus of
        its variable's derivative.
        """
        gradients = [np.asarray(dual) for dual in duals[-len(goals) :]]
        pairs = zip(goals.values(), gradients, strict=True)
        prices = sum(cone.prices(gradient, model.d) for cone, gradient in pairs)
        found = reading.weighted(duals[: -len(goals)], signs * prices)
        for place, gradient in zip(goals, gradients, strict=True):
            found.cones.insert(place, gradient)
        return replace(found, weight=objective_weight)

    def multipliers(result: Result) -> Multipliers:
        """The duals hold the gradient of a mean; the model needs that of a sum, or of its log."""
        scale = sum(odds) / ((result.value or result.upper or 1.0) if weight is None else 1.0)
        return weighted([scale * np.asarray(dual) for dual in result.duals], 1.0)

    return Reading(framed(problem, frame), multipliers, weighted)
