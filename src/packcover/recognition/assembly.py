"""A model's constraints in x ≥ 0 as packing and covering ones, and their duals back again."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, selection
from ..linalg.definite import Prover
from ..linalg.hermitian import Hermitian, leanest
from ..linalg.nullspace import IndefiniteError, null_space
from ..model.conic import Cone, Factored, Multipliers
from ..model.frame import Frame
from ..problem import Problem, formulation_of, framed
from ..result import Dual, Result
from ..terms.operator import Operator
from ..terms.public import Constraint, Linear, Matrices, terms_of_kind
from .bounds import SplitModel, row_signs
from .errors import NotPositiveError
from .orientation import Orientation

# A constraint's bound is passed on as an array if more than this share of its entries is not zero.
DENSE_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Reading:
    """A positive problem whose results state x in a model's variables, and the way to its duals."""

    problem: Problem
    # The model's multipliers, from a result with a finite dual bound.
    multipliers: Callable[[Result], Multipliers]
    # The same from duals and the objective's weight: 1, or 0 for a Farkas certificate. Under a
    # criterion it is a vector, which turns each variable's cost into the criterion's gradient.
    weighted: Callable[[list[Array | Dual], Any], Multipliers]


@dataclass(eq=False)
class Assembly:
    """Collects the constraints of a problem with d variables, and where each came from.

    `split` is the model, with its bounds on single variables set apart from its coupling rows.
    `orientation` is the substitution v = shift ± x.
    """

    split: SplitModel
    d: int
    orientation: Orientation
    constraints: list[Constraint] = field(default_factory=list)
    # For each constraint, the matrix that maps its dual to the split model's rows; None for a cone.
    _postsolve: list[Sparse | None] = field(default_factory=list)

    def add_cone(self, cone: Cone, terms: Operator, packing: bool, bound: Sparse) -> None:
        """Σ xᵢ·termsᵢ ⪯ bound, or ⪰ bound. The cones must be added in the split model's order."""
        if packing:
            try:
                null_space(Hermitian(leanest(bound)), Prover())
            except IndefiniteError:
                raise _fails_at_origin(cone.name) from None
        value = bound.toarray() if bound.nnz > DENSE_SHARE * cone.n**2 else bound
        matrices = terms_of_kind(Matrices, terms)
        self.constraints.append(Constraint(matrices, "<=" if packing else ">=", value))
        self._postsolve.append(None)

    def add_rows(
        self, rows: Sparse, bound: Array, packing: bool, sources: Array | None, signs: Any = 1.0
    ) -> None:
        """rows·x ≤ bound, or ≥ bound, for rows ≥ 0.

        Their duals, times `signs`, are the multipliers of the split model's rows `sources`.
        """
        if rows.shape[0] == 0:
            return
        if packing and bound.min() < 0:
            assert sources is not None
            raise _fails_at_origin(self.split.row_name(int(sources[bound.argmin()])))
        self.constraints.append(Constraint(Linear(rows), "<=" if packing else ">=", bound))
        postsolve = sp.csr_array((len(self.split.rhs), len(bound)))
        if sources is not None:
            postsolve = selection(len(self.split.rhs), sources) @ sp.diags_array(signs + 0 * bound)
        self._postsolve.append(postsolve)

    def add_inequalities(self, rows: Sparse, rhs: Array, sources: Array, signs: Array) -> None:
        """Add rows·x ≥ rhs, where a nonnegative row covers and a nonpositive one packs.

        Row k is signs[k] times the split model's row sources[k].
        """
        packs = row_signs(rows)[1]
        self.add_rows(rows[~packs], rhs[~packs], False, sources[~packs], signs[~packs])
        self.add_rows(-rows[packs], -rhs[packs], True, sources[packs], signs[packs])

    def add_caps(self, caps: Array) -> None:
        """x ≤ caps. Their duals are not mapped back, since the reduced costs give them again."""
        capped = np.flatnonzero(np.isfinite(caps))
        self.add_rows(sp.csr_array(selection(self.d, capped).T), caps[capped], True, None)

    def reading(
        self, problem: Problem, frame: Frame, unit: float, level: int | None = None
    ) -> Reading:
        """`problem` in this `frame`, with the maps from its duals to the model's multipliers.

        `unit` is the model's cost of one unit of the problem's objective. `level` is the index of
        the model's variable that is the objective of a mixed problem, if there is one.
        """
        split, unbounded = self.split, self.orientation.unbounded_level

        def mapped(
            duals: list[Array | Dual], weight: Any, scale: float, at_origin: bool
        ) -> Multipliers:
            """The model's multipliers from scale·duals, for an objective of this weight."""
            rows, cones = np.zeros(len(split.rhs)), []
            for postsolve, dual in zip(self._postsolve, duals, strict=True):
                if postsolve is None:
                    cones.append(_scaled(dual, scale))
                else:
                    rows += scale * (postsolve @ np.asarray(dual))
            return split.multipliers(
                Multipliers(rows, cones, weight), level, self.orientation.shift, at_origin
            )

        def weighted(
            duals: list[Array | Dual], weight: Any, at_origin: bool = False
        ) -> Multipliers:
            """The model's multipliers from the problem's duals, as `Reading.weighted` has it.

            If the objective is a variable without a bound, whose index is `unbounded`, they are
            scaled so that its reduced cost is zero.
            """
            if level is not None and np.any(weight) and not any(map(_is_nonzero, duals)):
                duals = _trivial_duals(problem)
            found = mapped(duals, weight, unit, at_origin)
            if unbounded is None or not np.any(weight):
                return found
            # No row can take the level's reduced cost, so scale the duals until it has none.
            share = 1 - split.model.reduced_costs(found)[unbounded] / split.cost[unbounded]
            is_off = share > 0 and not math.isclose(share, 1, rel_tol=1e-12)
            return mapped(duals, weight, unit / share, at_origin) if is_off else found

        def multipliers(result: Result) -> Multipliers:
            return weighted(result.duals, 1.0, result.lower == result.upper)

        return Reading(framed(problem, frame), multipliers, weighted)


def _scaled(dual: Array | Dual, scale: float) -> Array | Factored:
    """scale·dual. A result's sparse factor is that of a diagonal matrix."""
    if not isinstance(dual, Dual):
        return scale * dual
    if isinstance(dual.factor, np.ndarray):
        return Factored(math.sqrt(scale) * dual.factor, sp.csr_array((len(dual.factor),) * 2))
    return Factored.of(scale * (dual.factor @ dual.factor.T))


def _is_nonzero(dual: Array | Dual) -> bool:
    return bool(abs(dual.factor if isinstance(dual, Dual) else dual).sum())


def _trivial_duals(problem: Problem) -> list[Array | Dual]:
    """Multipliers for μ ≥ 0, which a result states without any: I/Σ tr B on the packing side."""
    stated = formulation_of(problem)
    total = sum(float(block.bound.diagonal().sum()) for block in stated.blocks if block.packing)
    diagonals = [np.full(block.n, block.packing / (total or 1)) for block in stated.blocks]
    return [
        y if kind == "Linear" else Dual(sp.diags_array(np.sqrt(y), format="csr"))
        for kind, y in zip(stated.kinds, diagonals, strict=True)
    ]


def _fails_at_origin(name: str) -> NotPositiveError:
    return NotPositiveError(f"{name} fails with every variable at its bound")


def as_inequalities(
    split: SplitModel, rows: Sparse, rhs: Array
) -> tuple[Sparse, Array, Array, Array]:
    """The coupling rows with each equation once more, negated; and each row's source and sign."""
    twice = np.flatnonzero(split.equal[split.coupling])
    signs = np.r_[np.ones(len(rhs)), -np.ones(len(twice))]
    stacked = sp.vstack([rows, -rows[twice]], format="csr")
    return stacked, np.r_[rhs, -rhs[twice]], np.r_[split.coupling, split.coupling[twice]], signs


def require_one_sign_rows(split: SplitModel, rows: Sparse) -> None:
    """Raise `NotPositiveError` if a coupling row, as given in x, has entries of both signs."""
    if (is_mixed := np.logical_and(*row_signs(rows))).any():
        row = rows[[at := int(is_mixed.argmax())]]
        names = [
            split.model.variable_name(int(row.indices[k]))
            for k in (row.data.argmax(), row.data.argmin())
        ]
        raise _mixed_signs(split.row_name(int(split.coupling[at])), names)


def is_packing(split: SplitModel, cone: Cone, signs: Array) -> bool:
    """Whether the cone's terms in x are negative. Their `signs` must agree."""
    if signs.max() > 0 > signs.min():
        raise _mixed_signs(
            cone.name, [split.model.term_name(int(k)) for k in (signs.argmax(), signs.argmin())]
        )
    return bool(signs.min() < 0)


def _mixed_signs(constraint: str, names: list[str]) -> NotPositiveError:
    return NotPositiveError(
        f"{constraint} is neither packing nor covering: {' and '.join(names)} have opposite signs"
    )
