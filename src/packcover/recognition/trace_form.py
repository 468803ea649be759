"""Models whose variables are the entries of semidefinite matrices, read as their dual.

minimise ⟨C, X⟩ + c·z   subject to   ⟨Aₖ, X⟩ + Bₖ·z ≥ bₖ or = bₖ,   X ⪰ 0
maximise b·y            subject to   C − Σ yₖAₖ ⪰ 0,   Bᵀ·y = c,   yₖ ≥ 0 for an inequality
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, entry_rows, rescaled, selection
from ..model.conic import CONSTANT, Cone, Model, Multipliers
from .bounds import is_vacuous, sign_constraints


def is_matrix_variable(cone: Cone) -> bool:
    """Whether each real parameter of the cone's matrix is a multiple of a variable of its own."""
    upper, count = cone.where(cone.rows <= cone.columns), cone.dimension
    if len(upper.values) != count or cone.n < 2 or (upper.variables == CONSTANT).any():
        return False
    slots = (upper.rows.astype(np.int64) * cone.n + upper.columns) * 2 + (upper.values.imag != 0)
    is_real_or_imaginary = not (upper.values.real * upper.values.imag).any()
    return is_real_or_imaginary and len(np.unique(upper.variables)) == count == len(
        np.unique(slots)
    )


def is_trace_form(model: Model) -> bool:
    """Whether every cone is a matrix variable, and no two share a variable."""
    if not model.cones or not all(is_matrix_variable(cone) for cone in model.cones):
        return False
    entries = np.concatenate([np.unique(cone.variables) for cone in model.cones])
    return len(np.unique(entries)) == len(entries)


@dataclass(frozen=True, eq=False)
class TraceForm:
    """`dual` has the same optimum as `source`, and a variable yₖ for each of its rows `kept`."""

    source: Model
    dual: Model
    kept: Array
    scalars: Array  # the source's variables z outside its matrices, with one row of the dual each

    @staticmethod
    def of(source: Model) -> TraceForm:
        """The dual. A row that only says zⱼ ≥ 0 needs no yₖ, and makes row j an inequality."""
        rows, entries = source.rows, np.concatenate([cone.variables for cone in source.cones])
        scalars = np.setdiff1d(np.arange(source.d), entries)
        floor = sign_constraints(source).row[scalars]
        kept = np.setdiff1d(np.flatnonzero(~is_vacuous(rows, source.rhs, source.equal)), floor)
        table = sp.vstack([rows[kept], sp.csr_array(source.minimised[None])], format="csc")
        signed = np.flatnonzero(~source.equal[kept])

        def row_name(row: int) -> str:
            if row < len(scalars):
                return f"the column of {source.variable_name(int(scalars[row]))}"
            return source.row_name(int(kept[signed[row - len(scalars)]]))

        dual = Model(
            cost=source.sense * source.rhs[kept],
            cones=[_slack_cone(cone, table) for cone in source.cones],
            rows=sp.vstack([-rows[kept][:, scalars].T, selection(len(kept), signed).T], "csr"),
            rhs=np.r_[-source.minimised[scalars], np.zeros(len(signed))],
            equal=np.r_[floor < 0, np.zeros(len(signed), bool)],
            offset=source.offset,
            maximise=not source.maximise,
            row_name=row_name,
            variable_name=lambda k: f"the multiplier of {source.row_name(int(kept[k]))}",
            matrix_name=lambda k: f"the matrix of {source.row_name(int(kept[k]))}",
            is_rounded=source.is_rounded,
        )
        return TraceForm(source, dual, kept, scalars)

    def point(self, multipliers: Multipliers) -> Array:
        """The source's variables, which are the dual's multipliers."""
        point = np.zeros(self.source.d)
        point[self.scalars] = multipliers.rows[: len(self.scalars)]
        for cone, matrix in zip(self.source.cones, multipliers.cones, strict=True):
            point += cone.nearest(matrix, len(point))
        return point

    def multipliers(self, point: Array, ray: Array | None) -> Multipliers:
        """The source's multipliers from the dual's point; or a Farkas certificate from its ray."""
        source, rows = self.source, np.zeros(len(self.source.rhs))
        y, weight = (point, 1.0) if ray is None else (ray, 0.0)
        rows[self.kept] = y
        reduced, floor = weight * source.minimised - source.rows.T @ rows, sign_constraints(source)
        signed = self.scalars[floor.row[self.scalars] >= 0]
        rows[floor.row[signed]] = reduced[signed] / floor.coefficient[signed]
        slacks = [cone.combination(y, -weight).toarray() for cone in self.dual.cones]
        return Multipliers(rows, slacks, weight)


def _slack_cone(cone: Cone, table: sp.csc_array) -> Cone:
    """C − Σ yₖAₖ ⪰ 0, where `table`'s rows give ⟨Aₖ, X⟩ and, last, ⟨C, X⟩ in the variables."""
    gains = cone.values / cone.squared_norms(table.shape[1])[cone.variables]
    entries = rescaled(sp.csr_array(table[:, cone.variables].T), -gains)
    record, variables = entry_rows(entries), entries.indices.astype(np.int64)
    variables[variables == table.shape[0] - 1] = CONSTANT
    rows, columns = cone.rows[record], cone.columns[record]
    return replace(cone, rows=rows, columns=columns, variables=variables, values=entries.data)
