"""Models whose objective is one variable, the *level*: an extreme eigenvalue or a worst row.

Write τ for that variable, with the sign that makes it minimised. The constraints that contain it
must all be of one of two kinds, with B ⪰ 0:

    packing    P(x) + P₀ ⪯ τ·B     τ is the μ of a `Mixed` problem
    covering   C(x) + C₀ ⪰ −τ·B    −τ is the level of a `MaxMin` problem

The constraints without τ must then be of the other kind. A constant P₀ or C₀ becomes the term of
one more variable, which is held at 1. Where this fails, τ may still be an ordinary variable.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, entry_rows
from ..linalg.dense import eigenpairs
from ..model.conic import CONSTANT, Cone
from ..model.frame import Frame
from ..problem import MaxMin, Mixed
from .assembly import Assembly, Reading, as_inequalities, is_packing, require_one_sign_rows
from .bounds import SplitModel, row_signs
from .errors import NotPositiveError
from .orientation import Orientation, constant_at, term_signs, terms_of

# A level without a bound gets one that lies MARGIN·|τ| beyond the furthest that its optimum can be.
MARGIN = 0.1
# Eigenvalues of B below SINGULAR times the greatest count as zero.
SINGULAR = 1e-9


class _Level:
    """Where τ = sign·v[index] stands in the model. Raises `NotPositiveError` if it is no level.

    `rows`·x + `in_rows`·τ ≥ `rhs` are the coupling rows, and `in_cones` says which cones have τ.
    `packing` is the kind of the constraints with τ, and `least` ≤ τ ≤ `most` are its stated bounds.
    """

    def __init__(self, split: SplitModel, orientation: Orientation, index: int) -> None:
        self.split, self.orientation, self.index = split, orientation, index
        self.sign, self.name = float(np.sign(split.cost[index])), split.model.variable_name(index)
        self.unit = self.sign * (np.arange(split.model.d) == index)  # τ = unit·v
        self.rows, self.rhs = orientation.rows(split)
        require_one_sign_rows(split, self.rows)
        self.in_rows = split.rows[split.coupling] @ self.unit
        self.signs = [term_signs(cone, split.model.d) for cone in split.cones]
        pairs = zip(split.cones, self.signs, strict=True)
        directions = orientation.signs * orientation.moving
        self.cone_packs = [is_packing(split, cone, signs * directions) for cone, signs in pairs]
        in_cones = np.array([self.sign * signs[index] for signs in self.signs])
        self.in_cones, in_equations = in_cones > 0, self.in_rows[split.equal[split.coupling]]
        if (in_cones < 0).any() or (self.in_rows < 0).any() or in_equations.any():
            raise NotPositiveError(
                f"{self.name} is the objective, but does not bound its constraints from one side"
            )
        covers, packs = row_signs(self.rows[self.in_rows > 0])
        of_cones = np.array(self.cone_packs, bool)[self.in_cones]
        kinds = {*of_cones.tolist(), *packs[packs | covers].tolist()}
        if len(kinds) != 1:
            raise NotPositiveError(f"{self.name} bounds both packing and covering constraints")
        self.packing = bool(kinds.pop())
        ends = sorted(self.sign * bounds.value[index] for bounds in (split.lower, split.upper))
        self.least, self.most = float(ends[0]), float(ends[1])

    def both_kinds(self) -> NotPositiveError:
        """The error for a constraint without τ that is of the same kind as those with it."""
        kind = "packing" if self.packing else "covering"
        return NotPositiveError(
            f"{self.name} bounds some {kind} constraints but not all, and x has no upper bounds"
        )


def with_level(split: SplitModel, orientation: Orientation, index: int) -> Reading:
    """The model as a `Mixed` or a `MaxMin` problem, whose objective is the variable `index`."""
    level, model = _Level(split, orientation, index), split.model
    if level.most < (np.inf if level.packing else 0) or (not level.packing and level.least > 0):
        raise NotPositiveError(f"the bound on {level.name} conflicts with its being the objective")
    constants = [constant_at(cone, orientation.shift) for cone in split.cones]
    # A stated bound τ ≥ least is one more row with τ, whose only term is a constant.
    limit = max(level.least, 0.0) if level.packing else -level.least
    is_limited = 0 < limit < np.inf or (limit == 0 and not level.packing)
    beside_level = [c.nnz for c, has in zip(constants, level.in_cones, strict=True) if has]
    has_constant = bool(is_limited or level.rhs[level.in_rows > 0].any() or any(beside_level))
    orientation = replace(orientation, unbounded_level=None if is_limited else index)
    assembly = Assembly(split, model.d - 1 + has_constant, orientation)
    others, budget = np.delete(np.arange(model.d), index), _lone_budget(level)
    caps = np.where(orientation.moving, orientation.caps, np.inf)[others]
    _add_cones(assembly, level, constants)
    _add_rows(assembly, level, caps, has_budget=budget is not None)
    last = sp.csr_array(np.eye(1, assembly.d, assembly.d - 1))
    if has_constant and level.packing:
        assembly.add_rows(last, np.ones(1), False, None)
    if is_limited:
        assembly.add_rows(limit * last, np.ones(1), level.packing, None)
    if len({constraint.sense for constraint in assembly.constraints}) < 2:  # 0 ≥ 0, or 0 ≤ 1
        assembly.add_rows(0 * last, np.full(1, 1.0 - level.packing), not level.packing, None)
    problem = (Mixed if level.packing else MaxMin)(assembly.constraints)
    mu_sign = level.sign if level.packing else -level.sign
    frame = Frame(
        gain=mu_sign * float(model.cost[index]),
        offset=model.offset,
        shift=orientation.shift[others],
        signs=orientation.signs[others],
        mu_index=index,
        mu_sign=mu_sign,
        has_constant=has_constant,
        budget=None if budget is None else budget[others],
        room=caps,
        is_rounded=orientation.is_rounded(split),
    )
    return assembly.reading(problem, frame, abs(float(model.cost[index])), index)


def _add_cones(assembly: Assembly, level: _Level, constants: list[Sparse]) -> None:
    """Add each cone as a constraint, given its constant F₀ − Σ shiftᵢ·Fᵢ in `constants`.

    A cone with τ has τ's matrix as its bound, and its constant as the last variable's term.
    """
    split, d = level.split, level.split.model.d
    positions = np.r_[np.arange(d) - (np.arange(d) > level.index), d - 1]
    for k, (cone, constant) in enumerate(zip(split.cones, constants, strict=True)):
        weights, packing = np.r_[level.signs[k] * level.orientation.moving, 0], level.cone_packs[k]
        stated = cone
        if level.in_cones[k]:
            terms_of(split, cone, np.r_[level.unit, 0], np.zeros(d + 1, int), 1)  # B must be ⪰ 0
            weights[-1], packing = 1.0 if level.packing else -1.0, level.packing
            bound, stated = cone.combination(level.unit, 0.0), _with_constant(cone, constant)
        elif packing == level.packing and (packing or constant.nnz):  # C(x) ⪰ 0 holds at any level
            raise level.both_kinds()
        else:
            bound = -constant if packing else constant
        assembly.add_cone(
            cone, terms_of(split, stated, weights, positions, assembly.d), packing, bound
        )


def _add_rows(assembly: Assembly, level: _Level, caps: Array, has_budget: bool) -> None:
    """Add the rows with τ, then the others and the caps.

    If the model `has_budget`, a lone equation a·x = 1, only its binding half is added.
    """
    split, side, has_level = level.split, -1.0 if level.packing else 1.0, level.in_rows > 0
    others = np.delete(np.arange(split.model.d), level.index)

    def in_x(rows: Sparse, constant: Array) -> Sparse:
        table = sp.hstack([rows[:, others], sp.csr_array(constant[:, None])], format="csr")
        return table[:, : assembly.d]

    if (side * level.rhs[has_level] > 0).any():
        raise NotPositiveError(f"a row that {level.name} bounds has a constant of the wrong sign")
    terms = side * in_x(level.rows[has_level], -level.rhs[has_level])
    assembly.add_rows(terms, level.in_rows[has_level], level.packing, split.coupling[has_level])
    rows, rhs, sources, signs = as_inequalities(split, level.rows, level.rhs)
    is_like_level = row_signs(rows)[int(level.packing)]
    kept = ~np.isin(sources, split.coupling[has_level]) & ~(is_like_level & has_budget)
    if (is_like_level & kept).any() or (level.packing and np.isfinite(caps).any()):
        raise level.both_kinds()
    rhs, sources, signs = rhs[kept], sources[kept], signs[kept]
    rows = in_x(rows[kept], 0 * rhs)
    if level.packing:
        assembly.add_inequalities(rows, rhs, sources, signs)
    else:  # empty rows go with the packing ones
        assembly.add_rows(-rows, -rhs, True, sources, signs)
        assembly.add_caps(np.r_[caps, 1.0][: assembly.d])


def _with_constant(cone: Cone, constant: Sparse) -> Cone:
    """The cone with this matrix as its F₀."""
    terms = cone.where(cone.variables != CONSTANT)
    rows, columns = np.r_[terms.rows, entry_rows(constant)], np.r_[terms.columns, constant.indices]
    variables = np.r_[terms.variables, np.full(constant.nnz, CONSTANT)]
    return Cone(cone.name, cone.n, rows, columns, variables, np.r_[terms.values, constant.data])


def _lone_budget(level: _Level) -> Array | None:
    """a, if a·x = 1 and caps are the only constraints without τ, and the caps allow a·x = 1.

    One half of that equation is then enough: a point that meets it can be moved onto the equation
    without harming τ.
    """
    split, caps = level.split, level.orientation.caps
    others = np.flatnonzero((level.in_rows == 0) & (np.diff(level.rows.indptr) > 0))
    if not level.in_cones.all() or len(others) != 1 or not split.equal[split.coupling[others[0]]]:
        return None
    row, rhs = level.rows[others].toarray()[0], level.rhs[others[0]]
    if not row.sum() * rhs > 0:
        return None
    budget: Array = row / rhs
    return budget if budget[budget > 0] @ caps[budget > 0] >= 1 else None


def bounded_level(split: SplitModel, orientation: Orientation, index: int) -> Orientation:
    """The level as an ordinary variable, measured from a value that its optimum cannot pass.

    That is its stated bound, or else the τ that x needs when each xᵢ is at its greatest.
    """
    level = _Level(split, orientation, index)
    start = level.most if level.packing else level.least
    if np.isinf(start):
        orientation = replace(orientation, unbounded_level=index)
        extreme = _least_level(level, _greatest_x(level))
        margin = MARGIN * abs(extreme)
        start = max(extreme, level.least) + margin if level.packing else extreme - margin
    arrays = orientation.shift, orientation.signs, orientation.caps, orientation.moving
    shift, signs, caps, moving = map(np.array, arrays)
    shift[index], signs[index] = level.sign * start, -level.sign if level.packing else level.sign
    caps[index], moving[index] = start - level.least if level.packing else level.most - start, True
    if caps[index] < 0:
        raise NotPositiveError(f"the bound on {level.name} cannot be met")
    return replace(orientation, shift=shift, signs=signs, caps=caps, moving=moving)


def _greatest_x(level: _Level) -> Array:
    """An upper bound on each xᵢ, from its cap and from the packing rows without τ."""
    split, greatest = level.split, np.where(level.orientation.moving, level.orientation.caps, 0.0)
    rows, rhs, sources, _ = as_inequalities(split, level.rows, level.rhs)
    at = entry_rows(rows)
    packs = (rows.data < 0) & ~np.isin(sources, split.coupling[level.in_rows > 0])[at]
    np.minimum.at(greatest, rows.indices[packs], np.maximum(rhs[at[packs]] / rows.data[packs], 0))
    if np.isinf(greatest).any():
        raise level.both_kinds()
    return greatest


def _least_level(level: _Level, x: Array) -> float:
    """The least τ that meets the constraints with τ at x: the greatest generalised eigenvalue."""
    split, orientation, has_level = level.split, level.orientation, level.in_rows > 0
    needed = ((level.rhs - level.rows @ x)[has_level] / level.in_rows[has_level]).tolist()
    for cone in (cone for cone, has in zip(split.cones, level.in_cones, strict=True) if has):
        values, basis = eigenpairs(cone.combination(level.unit, 0.0).toarray())
        kept = values > SINGULAR * values[-1]
        if not kept.any() or (level.packing and not kept.all()):
            raise NotPositiveError(
                f"{split.model.term_name(level.index)} in {cone.name} is singular"
            )
        basis = basis[:, kept] / np.sqrt(values[kept])
        excess = cone.combination(-orientation.shift - orientation.signs * x, 1.0)
        needed.append(float(eigenpairs(basis.conj().T @ (excess @ basis))[0][-1]))
    return float(max(needed))
