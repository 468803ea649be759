"""Models whose objective is one variable that stands for an extreme eigenvalue or a worst row.

Write τ for that variable with the sign that is minimised. Either τ·B ⪰ P(x), and τ is the μ of a
mixed problem; or C(x) ⪰ −τ·B, and −τ is 1/μ. A constant beside P or C becomes the term of one
more variable, which is held at 1.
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
from .errors import NotPositiveError
from .orientation import Orientation, constant_at, term_signs, terms_of
from .tidy import Tidy, row_signs


class _Level:
    """Where the level stands in the model. `packing` says which of the two kinds it is."""

    def __init__(self, tidy: Tidy, orientation: Orientation, level: int) -> None:
        d, self.sign = tidy.model.d, float(np.sign(tidy.cost[level]))
        self.name = tidy.model.variable_name(level)
        self.rows, self.rhs = orientation.rows(tidy)
        require_one_sign_rows(tidy, self.rows)
        self.in_rows = self.sign * tidy.rows[tidy.coupling][:, [level]].toarray()[:, 0]
        self.signs = [term_signs(cone, d) for cone in tidy.cones]
        directions = orientation.signs * orientation.moving
        pairs = list(zip(tidy.cones, self.signs, strict=True))
        self.cone_packs = [is_packing(tidy, cone, own * directions) for cone, own in pairs]
        in_cones = np.array([self.sign * own[level] for own in self.signs])
        self.in_cones = in_cones > 0
        if (
            (in_cones < 0).any()
            or (self.in_rows < 0).any()
            or self.in_rows[tidy.equal[tidy.coupling]].any()
        ):
            raise NotPositiveError(
                f"{self.name} is the objective, but does not bound its constraints from one side"
            )
        covers, packs = row_signs(self.rows[self.in_rows > 0])
        of_cones = np.array(self.cone_packs, bool)[self.in_cones]
        kinds = {*of_cones.tolist(), *packs[packs | covers].tolist()}
        if len(kinds) != 1:
            raise NotPositiveError(
                f"{self.name} must bound either packing or covering constraints, not both"
            )
        self.packing = bool(kinds.pop())
        ends = sorted(self.sign * limit.value[level] for limit in (tidy.lower, tidy.upper))
        self.least, self.most = float(ends[0]), float(ends[1])


def with_level(tidy: Tidy, orientation: Orientation, level: int) -> Reading:
    """As a mixed problem."""
    found, d = _Level(tidy, orientation, level), tidy.model.d
    side = -1.0 if found.packing else 1.0
    others = np.delete(np.arange(d), level)
    budget = _lone_budget(tidy, found, orientation)
    if found.most < (np.inf if found.packing else 0) or (not found.packing and found.least > 0):
        raise NotPositiveError(f"the bound on {found.name} conflicts with its being the level")
    constants = [constant_at(cone, orientation.shift) for cone in tidy.cones]
    soft = found.in_rows > 0
    floor = max(found.least, 0.0) if found.packing else -found.least
    floored = 0 < floor < np.inf or (floor == 0 and not found.packing)
    carried = (
        floored
        or found.rhs[soft].any()
        or any(c.nnz for c, own in zip(constants, found.in_cones, strict=True) if own)
    )
    orientation = replace(orientation, unbounded_level=None if floored else level)
    assembly = Assembly(tidy, d - 1 + carried, orientation)
    _add_cones(assembly, found, orientation, level, constants)
    if (side * found.rhs[soft] > 0).any():
        raise NotPositiveError(f"a row that {found.name} bounds has a constant of the wrong sign")

    def in_x(rows: Sparse, constant: Array) -> Sparse:
        table = sp.hstack([rows[:, others], sp.csr_array(constant[:, None])], format="csr")
        return table[:, : assembly.d]

    assembly.add_rows(
        side * in_x(found.rows[soft], -found.rhs[soft]),
        found.in_rows[soft],
        found.packing,
        tidy.coupling[soft],
    )
    rows, rhs, sources, signs = as_inequalities(tidy, found.rows, found.rhs)
    covers, packs = row_signs(rows)
    wrong = packs if found.packing else covers
    hard = ~np.isin(sources, tidy.coupling[soft]) & ~(wrong & (budget is not None))
    room = np.where(orientation.moving, orientation.room, np.inf)[others]
    if (wrong & hard).any() or (found.packing and np.isfinite(room).any()):
        raise NotPositiveError(_both_kinds(found))
    if not found.packing:  # empty rows go with the packing ones
        assembly.add_rows(
            -in_x(rows[hard], 0 * rhs[hard]), -rhs[hard], True, sources[hard], signs[hard]
        )
        assembly.add_caps(np.r_[room, 1.0][: assembly.d])
    else:
        assembly.add_inequalities(
            in_x(rows[hard], 0 * rhs[hard]), rhs[hard], sources[hard], signs[hard]
        )
    unit = sp.csr_array(np.eye(1, assembly.d, assembly.d - 1))
    if carried and found.packing:
        assembly.add_rows(unit, np.ones(1), False, None)
    if floored:
        assembly.add_rows(floor * unit, np.ones(1), found.packing, None)
    if len({constraint.sense for constraint in assembly.constraints}) < 2:
        assembly.add_rows(
            0 * unit, np.zeros(1) if found.packing else np.ones(1), not found.packing, None
        )
    problem = (Mixed if found.packing else MaxMin)(assembly.constraints)
    model, mu_sign = tidy.model, -side * found.sign
    frame = Frame(
        gain=mu_sign * float(model.cost[level]),
        offset=model.offset,
        shift=orientation.shift[others],
        signs=orientation.signs[others],
        mu_index=level,
        mu_sign=mu_sign,
        has_constant=bool(carried),
        budget=None if budget is None else budget[others],
        room=room,
        is_rounded=orientation.is_rounded(tidy),
    )
    return assembly.reading(problem, frame, abs(float(model.cost[level])), level)


def _both_kinds(found: _Level) -> str:
    kind = "packing" if found.packing else "covering"
    return f"{found.name} bounds some {kind} constraints but not all, and x has no upper bounds"


def _add_cones(
    assembly: Assembly, found: _Level, orientation: Orientation, level: int, constants: list[Sparse]
) -> None:
    tidy, d = assembly.tidy, assembly.tidy.model.d
    positions = np.r_[np.arange(d) - (np.arange(d) > level), d - 1]
    for position, (cone, constant) in enumerate(zip(tidy.cones, constants, strict=True)):
        weights = np.r_[found.signs[position] * orientation.moving, 0]
        packing = found.cone_packs[position]
        if found.in_cones[position]:
            weights[-1], packing = 1.0 if found.packing else -1.0, found.packing
            bound = cone.combination(found.sign * (np.arange(d) == level), 0.0)
            terms_of(
                tidy, cone, np.r_[found.sign * (np.arange(d) == level), 0], np.zeros(d + 1, int), 1
            )
            cone = _with_constant(cone, constant)
        elif not (packing or found.packing or constant.nnz):  # M(x) ⪰ 0 holds at any level
            bound = constant
        elif packing == found.packing:
            raise NotPositiveError(_both_kinds(found))
        else:
            bound = -constant if packing else constant
        assembly.add_cone(
            position, terms_of(tidy, cone, weights, positions, assembly.d), packing, bound
        )


def _with_constant(cone: Cone, constant: Sparse) -> Cone:
    own = cone.where(cone.variables != CONSTANT)
    records = (
        np.r_[own.rows, entry_rows(constant)],
        np.r_[own.columns, constant.indices],
        np.r_[own.variables, np.full(constant.nnz, CONSTANT)],
        np.r_[own.values, constant.data],
    )
    return Cone(cone.name, cone.n, *records)


def _lone_budget(tidy: Tidy, found: _Level, orientation: Orientation) -> Array | None:
    """a, if the level bounds everything but a·x = 1 and caps. Half the equation then suffices."""
    hard = np.flatnonzero((found.in_rows == 0) & (np.diff(found.rows.indptr) > 0))
    if not found.in_cones.all() or len(hard) != 1 or not tidy.equal[tidy.coupling[hard[0]]]:
        return None
    row, rhs = found.rows[hard].toarray()[0], found.rhs[hard[0]]
    if not row.sum() * rhs > 0:
        return None
    budget: Array = row / rhs
    return budget if budget[budget > 0] @ orientation.room[budget > 0] >= 1 else None


def bounded_level(tidy: Tidy, orientation: Orientation, level: int) -> Orientation:
    """The level as an ordinary variable, measured from a value that the optimum cannot pass."""
    found = _Level(tidy, orientation, level)
    start = found.most if found.packing else found.least
    if np.isinf(start):
        orientation = replace(orientation, unbounded_level=level)
        extreme = _level_at(tidy, found, orientation, level, _reach(tidy, found, orientation))
        spare = 0.1 * abs(extreme)
        start = max(extreme, found.least) + spare if found.packing else extreme - spare
    shift, signs, room, moving = (
        np.array(a)
        for a in (orientation.shift, orientation.signs, orientation.room, orientation.moving)
    )
    shift[level], signs[level] = found.sign * start, found.sign * (-1 if found.packing else 1)
    room[level], moving[level] = start - found.least if found.packing else found.most - start, True
    if room[level] < 0:
        raise NotPositiveError(f"the bound on {found.name} cannot be met")
    return replace(orientation, shift=shift, signs=signs, room=room, moving=moving)


def _reach(tidy: Tidy, found: _Level, orientation: Orientation) -> Array:
    """An upper bound on each x, from its cap and the packing rows."""
    reach = np.where(orientation.moving, orientation.room, 0.0)
    rows, rhs, sources, _ = as_inequalities(tidy, found.rows, found.rhs)
    owners = entry_rows(rows)
    own = (rows.data < 0) & ~np.isin(sources, tidy.coupling[found.in_rows > 0])[owners]
    np.minimum.at(reach, rows.indices[own], np.maximum(rhs[owners[own]] / rows.data[own], 0))
    if np.isinf(reach).any():
        raise NotPositiveError(_both_kinds(found))
    return reach


def _level_at(tidy: Tidy, found: _Level, orientation: Orientation, level: int, x: Array) -> float:
    """The least τ that the level's own constraints allow at x."""
    soft = found.in_rows > 0
    needed = ((found.rhs - found.rows @ x)[soft] / found.in_rows[soft]).tolist()
    for cone in (cone for cone, own in zip(tidy.cones, found.in_cones, strict=True) if own):
        sizes, basis = eigenpairs(
            cone.combination(found.sign * (np.arange(len(x)) == level), 0.0).toarray()
        )
        kept = sizes > 1e-9 * sizes[-1]
        if not kept.any() or (found.packing and not kept.all()):
            raise NotPositiveError(f"{tidy.model.term_name(level)} in {cone.name} is singular")
        basis = basis[:, kept] / np.sqrt(sizes[kept])
        excess = cone.combination(-orientation.shift - orientation.signs * x, 1.0)
        needed.append(float(eigenpairs(basis.conj().T @ (excess @ basis))[0][-1]))
    return float(max(needed))
