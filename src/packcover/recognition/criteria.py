"""Models whose objective is log det S, or the trace of a corner that is at least Kᴴ·S⁻¹·K."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.arrays import Array, adjoint, reciprocal
from ..linalg.exact import is_short
from ..linalg.nullspace import NEGATIVE_LEVEL
from ..model.conic import CONSTANT, Cone, Goal, Model, Multipliers
from ..problem import DetRoot, Maximize, Minimize, TraceInverse, formulation_of, framed
from ..result import Result
from ..terms.public import Matrices, terms_of_kind
from .assembly import Reading
from .cone_rules import solved_border
from .errors import NotPositiveError
from .orientation import constant_at, term_signs, terms_of
from .recognise import recognise
from .rewriting import Rewrite
from .tidy import Tidy
from .trace_form import is_matrix_variable


class _Bordered:
    """A cone [[S, K], [Kᴴ, T]] with a constant K, and a variable T that costs tr(`weight`·T)."""

    def __init__(self, model: Model, cone: Cone, is_own: Array) -> None:
        self.cone, self.corner = cone, np.unique(cone.rows[is_own[cone.variables]])
        self.body, zero = np.setdiff1d(np.arange(cone.n), self.corner), np.zeros(model.d)
        self.variable, inner = cone.where(is_own[cone.variables]), cone.on(self.corner)
        is_beside = np.isin(cone.rows, self.corner) != np.isin(cone.columns, self.corner)
        is_plain = is_matrix_variable(inner) if inner.n > 1 else inner.values.tolist() == [1]
        self.fits = (
            is_plain and len(inner.values) == len(self.variable.values) and len(self.body) > 0
        )
        self.fits &= bool((cone.variables[is_beside] == CONSTANT).all())
        self.border = cone.combination(zero, -1.0)[self.body][:, self.corner].toarray()
        costs = model.minimised * reciprocal(self.variable.squared_norms(model.d))
        self.weight = inner.combination(costs, 0.0).toarray()


def without_corners(model: Model) -> Rewrite | None:
    """With S's cone as the goal, if corners of more than one row in all have all the cost."""
    uses = sum(np.isin(np.arange(model.d), cone.variables) * 1 for cone in model.cones)
    is_own = np.r_[(uses == 1) & (abs(model.rows).sum(axis=0) == 0), False]
    is_costly, places, parts = np.r_[model.cost != 0, False], [], []
    for place, cone in enumerate(model.cones if not (is_costly & ~is_own).any() else []):
        corner = cone.rows[is_costly[cone.variables]]
        inside = np.isin(cone.rows, corner) & np.isin(cone.columns, corner)
        if len(corner):
            places.append(place)
            parts.append(
                _Bordered(
                    model, cone, is_own & np.isin(np.arange(model.d + 1), cone.variables[inside])
                )
            )
    if sum(len(own.corner) for own in parts) < 2 or not all(own.fits for own in parts):
        return None
    first, *others = (own.cone.on(own.body) for own in parts)
    if not all(first.same_as(other, model.d) for other in others) or any(
        np.linalg.eigvalsh(own.weight)[0] < -1e-14 * abs(own.weight).max() for own in parts
    ):
        return None
    weight = sum(own.border @ own.weight @ adjoint(own.border) for own in parts)
    is_exact = all(
        (own == np.round(own)).all() for part in parts for own in (part.border, part.weight)
    )

    def point(v: Array) -> Array:
        for own in parts:
            matrix = own.cone.combination(v, -1.0).toarray()
            solution = solved_border(matrix, own.body, own.corner)
            least = adjoint(own.border) @ solution - matrix[np.ix_(own.corner, own.corner)]
            v = v + own.variable.on(own.corner).nearest(least, model.d)
        return v

    def multipliers(given: Multipliers) -> Multipliers:
        """S's dual R·Rᴴ becomes the Gram matrix of (R·Q, −√weight) in each cone.

        The polar factor Q of Rᴴ·K·√weight gives the best bound. What it leaves of R·Rᴴ is shared.
        """
        duals, factor = given.cones[:-1], _root(np.asarray(given.cones[-1]))
        roots = [_root(own.weight) for own in parts]
        borders = np.hstack([own.border @ root for own, root in zip(parts, roots, strict=True)])
        left, _, right = np.linalg.svd(adjoint(factor) @ borders, full_matrices=False)
        rest = (factor - factor @ left @ adjoint(left)) / np.sqrt(len(parts))
        tops = np.split(factor @ left @ right, np.cumsum([len(root) for root in roots]), axis=1)
        for place, own, top, root in zip(places, parts, tops, roots, strict=False):
            rows = np.block([[top, rest], [-root, np.zeros((len(root), len(rest)))]])
            rows = rows[np.argsort(np.r_[own.body, own.corner])]
            duals.insert(place, rows @ adjoint(rows))
        return replace(given, cones=duals)

    cones = [cone for place, cone in enumerate(model.cones) if place not in places]
    cones.append(replace(first, goal=Goal(np.asarray(weight))))
    rounded = model.is_rounded or not (is_exact and is_short(np.asarray(weight)))
    return Rewrite(
        replace(model, cost=0 * model.cost, cones=cones, is_rounded=rounded), multipliers, point
    )


def _root(matrix: Array) -> Array:
    """An R with R·Rᴴ equal to the semidefinite matrix, found at a unit diagonal for accuracy."""
    units = np.sqrt(abs(matrix.diagonal()))
    values, vectors = np.linalg.eigh(matrix * np.outer(reciprocal(units), reciprocal(units)))
    return np.asarray(units[:, None] * vectors * np.sqrt(np.maximum(values, 0)))


def with_criterion(model: Model) -> Reading:
    """Covering constraints are left out: a criterion that only gains from x seldom needs them."""
    place, cone = next((k, cone) for k, cone in enumerate(model.cones) if cone.goal)
    assert cone.goal is not None
    signs, goal, others = (
        term_signs(cone, model.d),
        cone.goal,
        [c for c in model.cones if c is not cone],
    )
    linear = replace(model, cost=-signs, offset=0.0, maximise=False, cones=others)
    reading = recognise(linear)
    stated = formulation_of(reading.problem)
    frame, gains = stated.frame, stated.objective.weights
    packs = [block.packing for block in stated.blocks]
    if gains is None or frame.shift is None or not (stated.objective.maximise and any(packs)):
        raise NotPositiveError(f"no packing constraint limits the terms of {cone.name}")
    if signs[gains == 0].any():  # a variable is fixed by its term's sign, so it must have one
        is_fixed = np.r_[signs * (gains == 0), 0]
        terms_of(Tidy(linear), cone, is_fixed, np.arange(model.d + 1), model.d, NEGATIVE_LEVEL)
    weights, prior = np.r_[signs * (gains > 0), 0], -constant_at(cone, frame.shift)
    terms = terms_of_kind(
        Matrices, terms_of(Tidy(linear), cone, weights, np.arange(model.d + 1), model.d)
    )
    kept = [own for own in reading.problem.constraints if own.sense == "<="]
    try:
        problem: Any = (
            Maximize(DetRoot(terms, prior), kept)
            if goal.weight is None
            else Minimize(TraceInverse(terms, goal.weight, prior), kept)
        )
    except ValueError as error:
        raise NotPositiveError(f"in {cone.name}, {error}") from None
    frame = replace(
        frame, gain=1.0, offset=0.0, is_rounded=frame.is_rounded or bool(frame.shift.any())
    )

    def multipliers(result: Result) -> Multipliers:
        gradient, scale, own = np.asarray(result.duals[-1]), 1.0, iter(result.duals)
        if goal.weight is None:  # from the gradient of det(S)^(1/n) to that of the logarithm
            scale = goal.scale * cone.n / result.value
        blocks = zip(packs, stated.blocks, stated.kinds, strict=True)
        all_duals: list[Any] = [
            scale * np.asarray(next(own))
            if packing
            else np.zeros((block.n,) * (1 + (kind != "Linear")))
            for packing, block, kind in blocks
        ]
        found = reading.weighted(all_duals, signs * cone.prices(scale * gradient, model.d))
        return Multipliers(
            found.rows, [*found.cones[:place], scale * gradient, *found.cones[place:]]
        )

    return Reading(framed(problem, frame), multipliers, reading.weighted)
