"""A model's oriented constraints as packing and covering ones, and their duals back again."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, entry_rows, selection
from ..linalg.definite import Prover
from ..linalg.hermitian import Hermitian, leanest
from ..linalg.nullspace import IndefiniteError, null_space
from ..model.conic import Cone, Factored, Multipliers
from ..model.frame import Frame
from ..problem import Problem, formulation_of, framed
from ..result import Dual, Result
from ..terms.operator import Operator
from ..terms.public import Constraint, Linear, Matrices, terms_of_kind
from .errors import NotPositiveError
from .orientation import Orientation
from .tidy import Tidy, row_signs


@dataclass(frozen=True, eq=False)
class Reading:
    """A model as a problem, whose results come out in the model's terms."""

    problem: Problem
    multipliers: Callable[[Result], Multipliers]
    # The same from duals, with the costs multiplied: by 0 for a proof of infeasibility.
    weighted: Callable[[list[Array | Dual], Any], Multipliers]


@dataclass(eq=False)
class Assembly:
    """Collects the constraints of a problem with d variables."""

    tidy: Tidy
    d: int
    orientation: Orientation
    constraints: list[Constraint] = field(default_factory=list)
    # For each constraint: the position of its cone, or the map from its dual to the tidy rows'.
    _sources: list[int | Sparse] = field(default_factory=list)

    def add_cone(self, position: int, terms: Operator, packing: bool, bound: Sparse) -> None:
        if packing:
            try:
                null_space(Hermitian(leanest(bound)), Prover())
            except IndefiniteError:
                raise _infeasible(self.tidy.cones[position].name) from None
        dense = bound.nnz > 0.25 * bound.shape[0] ** 2
        value = bound.toarray() if dense else bound
        self.constraints.append(
            Constraint(terms_of_kind(Matrices, terms), "<=" if packing else ">=", value)
        )
        self._sources.append(position)

    def add_rows(
        self,
        rows: Sparse,
        bound: Array,
        packing: bool,
        sources: Array | None,
        signs: Array | None = None,
    ) -> None:
        """Nonnegative rows; `sources` are the tidy rows that they are `signs` times."""
        if rows.shape[0] == 0:
            return
        if packing and bound.min() < 0:
            assert sources is not None
            raise _infeasible(self.tidy.row_name(int(sources[bound.argmin()])))
        self.constraints.append(Constraint(Linear(rows), "<=" if packing else ">=", bound))
        back = sp.csr_array((len(self.tidy.rhs), len(bound)))
        if sources is not None:
            back = selection(len(self.tidy.rhs), sources) @ sp.diags_array(
                np.ones(len(bound)) if signs is None else signs
            )
        self._sources.append(back)

    def add_inequalities(self, rows: Sparse, rhs: Array, sources: Array, signs: Array) -> None:
        """rows·x ≥ rhs, each row of one sign."""
        negative = row_signs(rows)[1]
        self.add_rows(rows[~negative], rhs[~negative], False, sources[~negative], signs[~negative])
        self.add_rows(-rows[negative], -rhs[negative], True, sources[negative], signs[negative])

    def add_caps(self, room: Array) -> None:
        """Their multipliers are found again from the costs."""
        capped = np.flatnonzero(np.isfinite(room))
        self.add_rows(sp.csr_array(selection(self.d, capped).T), room[capped], True, None)

    def reading(
        self, problem: Problem, frame: Frame, unit: float, level: int | None = None
    ) -> Reading:
        """`unit` is the model's cost of one unit of the problem's objective."""
        tidy, at = self.tidy, self.orientation.unbounded_level

        def scaled(duals: list[Array | Dual], cost: Any, weight: float) -> Multipliers:
            rows, cones = np.zeros(len(tidy.rhs)), []
            for source, dual in zip(self._sources, duals, strict=True):
                if isinstance(source, int):
                    cones.append(_scaled(dual, weight))
                else:
                    rows += weight * (source @ np.asarray(dual))
            return tidy.multipliers(rows, cones, level, cost, self.orientation.shift)

        def multipliers(duals: list[Array | Dual], cost: Any) -> Multipliers:
            if level is not None and np.any(cost) and not any(map(_is_nonzero, duals)):
                duals = _trivial_duals(problem)
            found = scaled(duals, cost, unit)
            if at is None or not np.any(cost):
                return found
            # No row can take the level's reduced cost, so scale the duals until it has none.
            share = 1 - tidy.model.unpaid(found)[at] / tidy.cost[at]
            return (
                scaled(duals, cost, unit / share) if share > 0 and abs(share - 1) > 1e-12 else found
            )

        return Reading(
            framed(problem, frame), lambda result: multipliers(result.duals, 1.0), multipliers
        )


def _scaled(dual: Array | Dual, weight: float) -> Array | Factored:
    """weight·dual. A result's sparse factor is that of a diagonal matrix."""
    if not isinstance(dual, Dual):
        return weight * dual
    if isinstance(dual.factor, np.ndarray):
        return Factored(math.sqrt(weight) * dual.factor, sp.csr_array((len(dual.factor),) * 2))
    return Factored.of(weight * (dual.factor @ dual.factor.T))


def _is_nonzero(dual: Array | Dual) -> bool:
    return bool(abs(dual.factor if isinstance(dual, Dual) else dual).sum())


def _trivial_duals(problem: Problem) -> list[Array | Dual]:
    """Multipliers for μ ≥ 0, which a result states without any: I/Σ tr B on the packing side."""
    stated = formulation_of(problem)
    total = sum(float(block.bound.diagonal().sum()) for block in stated.blocks if block.packing)
    diagonals = [np.full(block.n, block.packing / (total or 1)) for block in stated.blocks]
    pairs = zip(stated.kinds, diagonals, strict=True)
    return [
        y if kind == "Linear" else Dual(sp.diags_array(np.sqrt(y), format="csr"))
        for kind, y in pairs
    ]


def _infeasible(name: str) -> NotPositiveError:
    return NotPositiveError(f"{name} fails with every variable at its bound")


def as_inequalities(tidy: Tidy, rows: Sparse, rhs: Array) -> tuple[Sparse, Array, Array, Array]:
    """The coupling rows with each equation twice: (rows, rhs, the tidy rows, the signs)."""
    twice = np.flatnonzero(tidy.equal[tidy.coupling])
    signs = np.r_[np.ones(len(rhs)), -np.ones(len(twice))]
    stacked = sp.vstack([rows, -rows[twice]], format="csr")
    return stacked, np.r_[rhs, -rhs[twice]], np.r_[tidy.coupling, tidy.coupling[twice]], signs


def require_one_sign_rows(tidy: Tidy, rows: Sparse) -> None:
    positive, negative = row_signs(rows)
    if (positive & negative).any():
        row = int(np.argmax(positive & negative))
        own = entry_rows(rows) == row
        names = [
            tidy.model.variable_name(int(rows.indices[own & side][0]))
            for side in (rows.data > 0, rows.data < 0)
        ]
        raise NotPositiveError(
            f"{tidy.row_name(int(tidy.coupling[row]))} is neither packing nor covering: "
            f"{names[0]} and {names[1]} pull it in opposite directions"
        )


def is_packing(tidy: Tidy, cone: Cone, signs: Array) -> bool:
    """From the signs of the cone's oriented terms, which must agree."""
    if signs.max() > 0 > signs.min():
        first, second = (tidy.model.term_name(int(at)) for at in (signs.argmax(), signs.argmin()))
        raise NotPositiveError(
            f"{cone.name} is neither packing nor covering: {first} and {second} pull it in "
            "opposite directions"
        )
    return bool(signs.min() < 0)
