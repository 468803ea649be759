"""Rules on a model's cones. Each gives a simpler model, or None if it finds nothing to do."""

from __future__ import annotations

from dataclasses import replace
from itertools import permutations

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, reciprocal, selection
from ..linalg.definite import Prover
from ..linalg.hermitian import Hermitian, leanest
from ..linalg.nullspace import is_nearly_semidefinite
from ..model.conic import CONSTANT, Cone, Factored, Model, Multipliers
from .rewriting import ROUNDING, Rewrite, substituted
from .tidy import Limit
from .trace_form import is_matrix_variable


def _terms(cone: Cone) -> Cone:
    return cone.where(cone.variables != CONSTANT)


def _without(model: Model, place: int) -> Rewrite:
    def multipliers(own: Multipliers) -> Multipliers:
        zero = Factored.of(sp.csr_array((model.cones[place].n,) * 2))
        return replace(own, cones=[*own.cones[:place], zero, *own.cones[place:]])

    return Rewrite(
        replace(model, cones=model.cones[:place] + model.cones[place + 1 :]), multipliers
    )


def repeated(model: Model) -> Rewrite | None:
    """A cone that follows from another with the same terms."""
    zero, known = np.zeros(model.d), dict[tuple[int, bytes], list[int]]()
    for place, cone in enumerate(model.cones):
        known.setdefault((cone.n, np.unique(_terms(cone).variables).tobytes()), []).append(place)
    for places in known.values():
        for place, other in permutations(places[:8], 2):
            weak, strong = model.cones[place], model.cones[other]
            if weak.goal is None and _terms(weak).same_as(_terms(strong), model.d):
                excess = strong.combination(zero, 1.0) - weak.combination(zero, 1.0)
                if is_nearly_semidefinite(Hermitian(leanest(excess)), Prover()):
                    rounded = model.is_rounded or bool(excess.nnz)
                    return _without(replace(model, is_rounded=rounded), place)
    return None


def shifted(model: Model) -> Rewrite | None:
    """A matrix variable above a constant, as its excess."""
    for cone in model.cones:
        constant = cone.combination(np.zeros(model.d), 1.0)
        if constant.nnz and is_matrix_variable(_terms(cone)):
            shift = cone.nearest(constant.toarray(), model.d)
            moved = np.flatnonzero(shift)
            values = (
                sp.csr_array(-shift[moved, None]) @ selection(model.d + 1, np.array([model.d])).T
            )
            if len(moved) and sum(np.isin(own.variables, moved).any() for own in model.cones) == 1:
                return substituted(model, moved, values, keep=True)
    return None


def second_eigenvalue(model: Model) -> Rewrite | None:
    """The sum of a Laplacian's two least eigenvalues, of which one is 0.

    That is the greatest −2·s − tr Z with L + s·I + Z ⪰ 0 and Z ⪰ 0, and Z = −s·11ᵀ/n attains it.
    """
    d, table = model.d, model.table[:, :-1]
    lines = sp.vstack([sp.csr_array(-model.minimised[None]), table], format="csc")
    lower = np.r_[Limit(table, model.rhs, 1 + model.equal, 1).value, 0]
    for place, own in enumerate(model.cones):
        if not is_matrix_variable(own) or np.iscomplexobj(own.values):
            continue
        inside, n = np.unique(own.variables), own.n
        users = [k for k, cone in enumerate(model.cones) if np.isin(cone.variables, inside).any()]
        cone = model.cones[user := sum(users) - place] if len(users) == 2 else own
        is_own = np.isin(cone.variables, inside)
        rest, free = (
            cone.where(~is_own),
            np.unique(cone.variables[~is_own & (lower[cone.variables] < 0)]),
        )
        if len(free) != 1 or not cone.where(is_own).same_as(own, d) or cone.goal or own.goal:
            continue
        unit, graph = 1.0 * (np.arange(d) == free[0]), rest.where(rest.variables != free[0])
        weights, traces = lines @ unit / 2, own.prices(np.eye(n), d)[inside]
        is_sum = not (
            lines[:, inside] != sp.csr_array(weights[:, None]) @ sp.csr_array(traces[None])
        ).nnz
        is_sum &= weights.max() <= 0 and not weights[1:][model.equal].any()
        is_sum &= sum(free[0] in other.variables for other in model.cones) == 1
        if (
            not is_sum
            or (rest.combination(unit, 0.0) != sp.eye_array(n)).nnz
            or not _is_graph(graph, d)
        ):
            continue
        values = sp.csr_array(-own.nearest(np.full((n, n), 1 / n), d)[inside, None])
        found = substituted(model, inside, values @ selection(d + 1, free).T)
        assert found.kept is not None
        found = found.then(_without(found.model, place))
        floor = sp.vstack([found.model.rows, sp.csr_array(-unit[found.kept][None])], format="csr")
        extra = {
            "rows": floor,
            "rhs": np.r_[found.model.rhs, 0],
            "equal": np.r_[model.equal, False],
        }

        def multipliers(
            given: Multipliers,
            n: int = n,
            at: tuple[int, int] = (place, user),
            found: Rewrite = found,
        ) -> Multipliers:
            cones, centring = found.multipliers(given).cones, np.eye(n) - 1 / n
            inner = centring @ np.asarray(cones[at[1]]) @ centring
            cones[at[1]] = inner + np.trace(inner) / n
            cones[at[0]] = np.trace(inner) * np.eye(n) - cones[at[1]]
            return replace(given, rows=given.rows[:-1], cones=cones)

        return replace(found, model=replace(found.model, **extra), multipliers=multipliers)
    return None


def _is_graph(cone: Cone, d: int) -> bool:
    """Whether every Fᵢ, and −F₀, is a Laplacian with no negative weight."""
    values = np.where(cone.variables == CONSTANT, -cone.values, cone.values)
    rows = np.unique(cone.variables.astype(np.int64) * cone.n + cone.rows, return_inverse=True)[1]
    if np.iscomplexobj(values) or (values[cone.rows != cone.columns] > 0).any():
        return False
    return bool((abs(np.bincount(rows, values)) <= ROUNDING * np.bincount(rows, abs(values))).all())


def open_corners(model: Model) -> Rewrite | None:
    """A corner whose entries off the diagonal matter nowhere else: one cone for each of its rows.

    Those entries can then be filled in, by Grone, Johnson, Sá and Wolkowicz (1984).
    """
    d = model.d
    uses = sum(np.bincount(cone.variables + 1, None, d + 1)[1:] for cone in model.cones)
    is_idle = (uses == 2) & (model.cost == 0) & (abs(model.rows).sum(axis=0) == 0)
    for place, cone in enumerate(model.cones):
        is_open = np.r_[is_idle, False][cone.variables] & (cone.rows != cone.columns)
        blanks, rest = cone.where(is_open), cone.where(~is_open)
        corner = np.unique(blanks.rows)
        parts = (blanks.values.imag == 0, blanks.values.real == 0)[
            : 1 + bool(cone.values.imag.any())
        ]
        counts = {len(blanks.where(part).table(d)[0]) for part in parts}
        if (
            1 < len(corner) < cone.n
            and counts == {len(corner) * (len(corner) - 1)}
            and len(blanks.values) == len(parts) * max(counts)
        ):
            return _split(model, place, blanks, rest, corner)
    return None


def _split(model: Model, place: int, blanks: Cone, rest: Cone, corner: Array) -> Rewrite:
    body = np.setdiff1d(np.arange(rest.n), corner)
    keeps, cones = [np.union1d(body, [row]) for row in corner], model.cones

    def multipliers(own: Multipliers) -> Multipliers:
        dual = np.zeros((rest.n, rest.n), rest.values.dtype)
        for keep, part in zip(keeps, own.cones[place:], strict=False):
            dual[np.ix_(keep, keep)] += np.asarray(part)
        return replace(own, cones=[*own.cones[:place], dual, *own.cones[place + len(keeps) :]])

    def point(v: Array) -> Array:
        matrix = rest.combination(v, -1.0).toarray()
        matrix[np.ix_(corner, corner)] -= matrix[np.ix_(corner, body)] @ solved_border(
            matrix, body, corner
        )
        return np.asarray(v + blanks.nearest(-matrix - blanks.combination(v, 0.0), model.d))

    parts = [*cones[:place], *map(rest.on, keeps), *cones[place + 1 :]]
    return Rewrite(replace(model, cones=parts), multipliers, point)


def solved_border(matrix: Array, body: Array, corner: Array) -> Array:
    """body⁻¹ · border, with which the border's adjoint gives the least corner."""
    units = np.sqrt(reciprocal(matrix.diagonal().real[body]))[:, None]
    inner, border = (
        units * matrix[np.ix_(body, body)] * units.T,
        units * matrix[np.ix_(body, corner)],
    )
    return np.asarray(units * np.linalg.lstsq(inner, border, rcond=1e-15)[0])
