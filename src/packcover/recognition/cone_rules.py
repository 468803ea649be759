"""Presolve rules on a model's cones. Each gives a simpler model, or None if it does not apply."""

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
from .bounds import Bounds
from .rewriting import ROUNDING, Rewrite, substituted
from .trace_form import is_matrix_variable

# Of the cones on the same variables, only this many are compared in pairs.
MOST_COMPARED = 8


def _terms(cone: Cone) -> Cone:
    """The cone without its constant F₀."""
    return cone.where(cone.variables != CONSTANT)


def _without(model: Model, place: int) -> Rewrite:
    """The model without the cone at `place`, whose multiplier is then zero."""
    zero = Factored.of(sp.csr_array((model.cones[place].n,) * 2))
    return Rewrite(
        replace(model, cones=model.cones[:place] + model.cones[place + 1 :]),
        lambda duals: replace(duals, cones=[*duals.cones[:place], zero, *duals.cones[place:]]),
    )


def repeated(model: Model) -> Rewrite | None:
    """Drop F(v) ⪰ F₀ where another cone says F(v) ⪰ G₀ with G₀ ⪰ F₀."""
    zero, groups = np.zeros(model.d), dict[tuple[int, bytes], list[int]]()
    for place, cone in enumerate(model.cones):
        groups.setdefault((cone.n, np.unique(_terms(cone).variables).tobytes()), []).append(place)
    for places in groups.values():
        for place, other in permutations(places[:MOST_COMPARED], 2):
            weak, strong = model.cones[place], model.cones[other]
            if weak.goal is None and _terms(weak).same_as(_terms(strong), model.d):
                excess = strong.combination(zero, 1.0) - weak.combination(zero, 1.0)
                if is_nearly_semidefinite(Hermitian(leanest(excess)), Prover()):
                    is_rounded = model.is_rounded or bool(excess.nnz)
                    return _without(replace(model, is_rounded=is_rounded), place)
    return None


def shifted(model: Model) -> Rewrite | None:
    """For a matrix variable X ⪰ F₀ that is in no other cone, take X − F₀ as the variable."""
    for cone in model.cones:
        constant = cone.combination(np.zeros(model.d), 1.0)
        if constant.nnz and is_matrix_variable(_terms(cone)):
            shift = cone.nearest(constant.toarray(), model.d)
            moved, last = np.flatnonzero(shift), selection(model.d + 1, np.array([model.d]))
            if sum(np.isin(each.variables, moved).any() for each in model.cones) == 1:
                values = sp.csr_array(-shift[moved, None]) @ last.T
                return substituted(model, moved, values, keep=True)
    return None


def second_eigenvalue(model: Model) -> Rewrite | None:
    """The sum of a Laplacian L's two least eigenvalues, of which one is 0, as its second.

    CVXPY states that sum as the greatest −2·s − tr Z with L + s·I + Z ⪰ 0 and Z ⪰ 0. The choice
    Z = −s·11ᵀ/n with s ≤ 0 attains it, and leaves L ⪰ −s·(I − 11ᵀ/n).
    """
    d, rows = model.d, model.table[:, :-1]
    gains = sp.vstack([sp.csr_array(-model.minimised[None]), rows], format="csc")
    lower = np.r_[Bounds(rows, model.rhs, model.equal, 1).value, 0]
    for place, matrix in enumerate(model.cones):  # the candidates for Z
        if not is_matrix_variable(matrix) or np.iscomplexobj(matrix.values):
            continue
        entries, n = np.unique(matrix.variables), matrix.n
        users = [k for k, cone in enumerate(model.cones) if np.isin(cone.variables, entries).any()]
        if len(users) != 2:
            continue
        cone = model.cones[user := sum(users) - place]
        is_entry = np.isin(cone.variables, entries)
        rest = cone.where(~is_entry)
        s = np.unique(rest.variables[lower[rest.variables] < 0])
        if len(s) != 1 or not cone.where(is_entry).same_as(matrix, d) or cone.goal or matrix.goal:
            continue
        # The objective and the rows may have s and Z only as a multiple of −2·s − tr Z.
        unit = 1.0 * (np.arange(d) == s[0])
        weights, traces = gains @ unit / 2, matrix.prices(np.eye(n), d)[entries]
        if (
            not (
                gains[:, entries] != sp.csr_array(weights[:, None]) @ sp.csr_array(traces[None])
            ).nnz
            and weights.max() <= 0
            and not weights[1:][model.equal].any()
            and sum(s[0] in other.variables for other in model.cones) == 1
            and not (rest.combination(unit, 0.0) != sp.eye_array(n)).nnz
            and _is_laplacian(rest.where(rest.variables != s[0]))
        ):
            return _centred(model, place, user, s)
    return None


def _centred(model: Model, place: int, user: int, s: Array) -> Rewrite:
    """Put Z = −s·11ᵀ/n for the matrix variable at `place` into the cone `user`, and add s ≤ 0.

    That cone is L + s·I + Z ⪰ 0 for a Laplacian L, and `s` holds the index of the scalar s. The
    rest of the model has s and Z only in −2·s − tr Z, whose greatest value this Z attains.
    """
    matrix, d, n = model.cones[place], model.d, model.cones[place].n
    entries = np.unique(matrix.variables)
    values = sp.csr_array(-matrix.nearest(np.full((n, n), 1 / n), d)[entries, None])
    found = substituted(model, entries, values @ selection(d + 1, s).T)
    found = found.then(_without(found.model, place))

    def multipliers(given: Multipliers) -> Multipliers:
        """With Y centred and y = tr Y, the two cones get Y + y·11ᵀ/n, and y·I minus that."""
        cones, centring = found.multipliers(given).cones, np.eye(n) - 1 / n
        centred = centring @ np.asarray(cones[user]) @ centring
        cones[user] = centred + np.trace(centred) / n
        cones[place] = np.trace(centred) * np.eye(n) - cones[user]
        return replace(given, rows=given.rows[:-1], cones=cones)

    smaller, row = found.model, sp.csr_array(-1.0 * np.atleast_2d(found.kept == s))
    rows, rhs = sp.vstack([smaller.rows, row], format="csr"), np.r_[smaller.rhs, 0]
    signed = replace(smaller, rows=rows, rhs=rhs, equal=np.r_[model.equal, False])
    return replace(found, model=signed, multipliers=multipliers)


def _is_laplacian(cone: Cone) -> bool:
    """Whether every Fᵢ, and −F₀, is the Laplacian of a graph with no negative weight."""
    values = np.where(cone.variables == CONSTANT, -cone.values, cone.values)
    rows = np.unique(cone.variables.astype(np.int64) * cone.n + cone.rows, return_inverse=True)[1]
    if np.iscomplexobj(values) or (values[cone.rows != cone.columns] > 0).any():
        return False
    return bool((abs(np.bincount(rows, values)) <= ROUNDING * np.bincount(rows, abs(values))).all())


def open_corners(model: Model) -> Rewrite | None:
    """A cone [[S, K], [Kᴴ, T]] whose entries of T off the diagonal matter nowhere else.

    It becomes one cone for each row of T. Those entries can then be filled in, by the chordal
    completion theorem of Grone, Johnson, Sá and Wolkowicz (1984).
    """
    d = model.d
    uses = sum(np.bincount(cone.variables + 1, None, d + 1)[1:] for cone in model.cones)
    is_idle = (uses == 2) & (model.cost == 0) & (abs(model.rows).sum(axis=0) == 0)
    for place, cone in enumerate(model.cones):
        is_open = np.r_[is_idle, False][cone.variables] & (cone.rows != cone.columns)
        blanks, rest = cone.where(is_open), cone.where(~is_open)
        corner = np.unique(blanks.rows)
        # Each cell of T off the diagonal needs a real variable, and an imaginary one if complex.
        parts = (blanks.values.imag == 0, blanks.values.real == 0)[: 1 + cone.is_complex]
        cells = len(corner) * (len(corner) - 1)
        counts = {len(blanks.where(part).table(d)[0]) for part in parts}
        if (
            1 < len(corner) < cone.n
            and counts == {cells}
            and len(blanks.values) == len(parts) * cells
        ):
            return _decomposed(model, place, blanks, rest, corner)
    return None


def _decomposed(model: Model, place: int, blanks: Cone, rest: Cone, corner: Array) -> Rewrite:
    """The cone at `place` as the principal submatrices of `rest` with one row of the corner each.

    `blanks` has the corner's entries off the diagonal, which become those of Kᴴ·S⁻¹·K.
    """
    body = np.setdiff1d(np.arange(rest.n), corner)
    cliques, cones = [np.union1d(body, [row]) for row in corner], model.cones

    def multipliers(duals: Multipliers) -> Multipliers:
        """The cone's multiplier is the sum of its parts', each put in its rows and columns."""
        total = np.zeros((rest.n, rest.n), rest.values.dtype)
        for clique, part in zip(cliques, duals.cones[place:], strict=False):
            total[np.ix_(clique, clique)] += np.asarray(part)
        return replace(
            duals, cones=[*duals.cones[:place], total, *duals.cones[place + len(cliques) :]]
        )

    def point(v: Array) -> Array:
        matrix = rest.combination(v, -1.0).toarray()
        least = matrix[np.ix_(corner, body)] @ solved_border(matrix, body, corner)
        matrix[np.ix_(corner, corner)] -= least
        return np.asarray(v + blanks.nearest(-matrix - blanks.combination(v, 0.0), model.d))

    parts = [*cones[:place], *map(rest.on, cliques), *cones[place + 1 :]]
    return Rewrite(replace(model, cones=parts), multipliers, point)


def solved_border(matrix: Array, body: Array, corner: Array) -> Array:
    """S⁺·K for the matrix [[S, K], [Kᴴ, T]] on the coordinates `body` and `corner`."""
    units = np.sqrt(reciprocal(matrix.diagonal().real[body]))[:, None]
    inner = units * matrix[np.ix_(body, body)] * units.T
    border = units * matrix[np.ix_(body, corner)]
    return np.asarray(units * np.linalg.lstsq(inner, border, rcond=1e-15)[0])
