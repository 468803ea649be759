"""Restatements that add variables to a model, so that the general methods can take it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Sparse, reciprocal
from ..model.conic import CONSTANT, Cone, Factored, Model, Multipliers
from .errors import NotPositiveError
from .rewriting import ROUNDING, Rewrite

# A second-order cone of more than LONG_CONE entries is cut into pieces of PIECE entries, since as
# one matrix it would take side³ flops in each iteration.
LONG_CONE, PIECE = 100, 15
# The weights of several log dets must be whole multiples of the least, up to this one.
GREATEST_WEIGHT = 16


def _widened(model: Model, count: int, cones: list[Cone], rows: list[Sparse], equal: bool) -> Model:
    """The model with `count` more variables, these cones, and more rows as tables [A, b]."""
    table, d = sp.vstack([sp.csr_array((0, model.d + count + 1)), *rows], format="csr"), model.d
    stated = sp.hstack([model.rows, sp.csr_array((len(model.rhs), count))], format="csr")
    return replace(
        model,
        cost=np.r_[model.cost, np.zeros(count)],
        cones=cones,
        rows=sp.vstack([stated, table[:, : d + count]], format="csr"),
        rhs=np.r_[model.rhs, table[:, [-1]].toarray()[:, 0]],
        equal=np.r_[model.equal, np.full(table.shape[0], equal)],
    )


def with_slack_matrices(model: Model, places: list[int]) -> Rewrite:
    """The model with each cone at `places` as a new matrix variable, tied by equations."""
    cones, rows, start = list(model.cones), [], model.d
    count = sum(cones[place].dimension for place in places)
    for place in places:
        cone, (i, j) = cones[place], np.triu_indices(cones[place].n)
        real = np.zeros((cone.n, cone.n), np.int64)
        imaginary, above = real.copy(), (i < j) & cone.is_complex
        real[i, j], imaginary[i[above], j[above]] = np.split(np.arange(cone.dimension), [len(i)])
        upper, slots = cone.where(cone.rows <= cone.columns), np.arange(cone.dimension)
        at = np.r_[real[upper.rows, upper.columns], imaginary[upper.rows, upper.columns], slots]
        columns = np.r_[np.tile(upper.variables % (model.d + count + 1), 2), start + slots]
        values = np.r_[upper.values.real, upper.values.imag, -np.ones(len(slots))]
        rows.append(sp.csr_array((values, (at, columns)), (len(slots), model.d + count + 1)))
        units = np.where(slots < len(i), 1.0, 1j if cone.is_complex else 0.0)
        cells = np.r_[i, i[above]], np.r_[j, j[above]]
        cones[place] = Cone.from_triangle(cone.name, cone.n, *cells, start + slots, units)
        start += len(slots)
    return Rewrite(
        _widened(model, count, cones, rows, equal=True),
        lambda duals: replace(duals, rows=duals.rows[: len(model.rhs)]),
        lambda v: v[: model.d],
    )


def split_second_order(model: Model) -> Rewrite | None:
    """A long cone [[a, xᵀ], [x, t·I]] as the cones [[sₖ, xₖᵀ], [xₖ, t·I]], with Σ sₖ ≤ a.

    Both say that ‖x‖² ≤ a·t. The cone's multiplier is rebuilt as the one of least rank with the
    same first row and the same trace.
    """
    is_long = [cone.is_second_order and cone.n > LONG_CONE for cone in model.cones]
    if not any(is_long):
        return None
    place, d = is_long.index(True), model.d
    cone, pieces = model.cones[place], []
    groups = np.split(np.arange(1, cone.n), np.arange(PIECE, cone.n - 1, PIECE))
    is_corner, width = (cone.rows == 0) & (cone.columns == 0), d + len(groups) + 1
    rest, corner = cone.where(~is_corner), cone.where(is_corner)
    for k, group in enumerate(groups):
        piece = rest.on(np.r_[0, group])
        entries = zip(
            (piece.rows, piece.columns, piece.variables, piece.values),
            (0, 0, d + k, 1.0),
            strict=True,
        )
        pieces.append(Cone(cone.name, piece.n, *(np.r_[old, new] for old, new in entries)))
    row = np.bincount(corner.variables % width, corner.values, width)
    row[d:-1] = -1

    def multipliers(duals: Multipliers) -> Multipliers:
        parts = [np.asarray(part) for part in duals.cones[place : place + len(pieces)]]
        column = np.concatenate([duals.rows[-1:], *(part[1:, 0] for part in parts)])
        column = column * np.sqrt(reciprocal(column[:1]))
        spare = sum(np.trace(part[1:, 1:]) for part in parts) - column[1:] @ column[1:]
        diagonal = np.r_[0, np.full(cone.n - 1, max(spare, 0) / (cone.n - 1))]
        joined = Factored(column[:, None], sp.diags_array(diagonal, format="csr"))
        cones = [*duals.cones[:place], joined, *duals.cones[place + len(pieces) :]]
        return Multipliers(duals.rows[:-1], cones, duals.weight)

    cones = [*model.cones[:place], *pieces, *model.cones[place + 1 :]]
    widened = _widened(model, len(groups), cones, [sp.csr_array(row[None])], equal=False)
    return Rewrite(widened, multipliers, lambda v: v[:d])


def determinant_root(model: Model) -> Rewrite:
    """Maximise t ≤ det(S)^(1/n) in place of log det S, with matrix inequalities alone.

    That holds if [[S, Z], [Zᵀ, Diag(Z)]] ⪰ 0 for a lower triangular Z with tⁿ ≤ Π Zᵢᵢ. The product
    is a binary tree of blocks [[a, u], [u, b]] ⪰ 0, whose spare leaves and whose root are t
    (Ben-Tal and Nemirovski, Lectures on Modern Convex Optimization, section 4.2). Several log dets
    share one tree, with their leaves repeated by their weights.
    """
    goals = {k: (cone, cone.goal.scale) for k, cone in enumerate(model.cones) if cone.goal}
    weights = np.array([scale / (1 + cone.is_complex) for cone, scale in goals.values()])
    repeats = np.round(ratios := weights / weights.min())
    if (abs(ratios - repeats) > ROUNDING * ratios).any() or repeats.max() > GREATEST_WEIGHT:
        raise NotPositiveError(
            "its log dets have weights that are not small multiples of the least"
        )
    cones, level, t, start = list(model.cones), list[int](), model.d, model.d + 1
    for (place, (stated, _)), count in zip(goals.items(), repeats.astype(int), strict=True):
        cone = stated.realified()
        upper, (i, j), n = cone.where(cone.rows <= cone.columns), np.tril_indices(cone.n), cone.n
        z, corner = start + np.arange(len(i)), n + np.arange(n)
        cells = np.r_[upper.rows, i, corner], np.r_[upper.columns, n + j, corner]
        values = np.r_[upper.values, np.ones(len(z) + n)]
        cones[place] = Cone.from_triangle(
            cone.name, 2 * n, *cells, np.r_[upper.variables, z, z[i == j]], values
        )
        level, start = level + z[i == j].tolist() * count, start + len(z)
    level += [t] * (2 ** max((len(level) - 1).bit_length(), 1) - len(level))
    while len(level) > 1:
        means = list(range(start, start := start + len(level) // 2)) if len(level) > 2 else [t]
        for nodes in zip(level[::2], level[1::2], means, strict=True):
            i, j, variables = np.array([[0, 1, 0], [0, 1, 1], nodes])
            cones.append(Cone.from_triangle("a log det", 2, i, j, variables, np.ones(3)))
        level = means

    def multipliers(duals: Multipliers) -> Multipliers:
        """Scaled by degree/t, the derivative of degree·log t, where t is the bound they prove."""
        matrices = [np.asarray(dual) for dual in duals.cones[: len(model.cones)]]
        for place, (cone, _) in goals.items():
            side = len(matrices[place]) // 2
            matrices[place] = cone.from_real_dual(matrices[place][:side, :side])
        pairs = zip((c.where(c.variables == CONSTANT) for c in model.cones), matrices, strict=True)
        constants = sum((c.values @ dual[c.columns, c.rows]).real for c, dual in pairs)
        bound, degree = -model.rhs @ duals.rows - constants, sum(s * c.n for c, s in goals.values())
        scale = degree / bound if duals.weight and bound > 0 else 1.0
        return Multipliers(scale * duals.rows, [scale * dual for dual in matrices], duals.weight)

    widened = _widened(model, start - model.d, cones, [], equal=False)
    cost = 1.0 * (np.arange(start) == t)
    is_rounded = model.is_rounded or bool((ratios != repeats).any())
    rooted = replace(widened, cost=cost, offset=0.0, maximise=True, is_rounded=is_rounded)
    return Rewrite(rooted, multipliers, lambda v: v[: model.d])
