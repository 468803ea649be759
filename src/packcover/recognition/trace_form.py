"""Models whose variables are the entries of semidefinite matrices, read as their dual."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, entry_rows, reciprocal, rescaled, selection
from ..model.conic import CONSTANT, Cone, Model, Multipliers
from .orientation import term_signs
from .tidy import Limit, says_nothing


def is_matrix_variable(cone: Cone) -> bool:
    """Whether the cone's entries are independent variables, and nothing else."""
    upper = cone.where(cone.rows <= cone.columns)
    is_complex = bool(np.iscomplexobj(cone.values) and cone.values.imag.any())
    count = cone.n**2 if is_complex else cone.n * (cone.n + 1) // 2
    if len(upper.values) != count or cone.n < 2 or (upper.variables == CONSTANT).any():
        return False
    slots = (upper.rows.astype(np.int64) * cone.n + upper.columns) * 2 + (upper.values.imag != 0)
    pure = not (upper.values.real * upper.values.imag).any()
    return pure and len(np.unique(upper.variables)) == count == len(np.unique(slots))


def is_trace_form(model: Model) -> bool:
    if not model.cones or not all(is_matrix_variable(cone) for cone in model.cones):
        return False
    owned = np.concatenate([np.unique(cone.variables) for cone in model.cones])
    return len(np.unique(owned)) == len(owned)


@dataclass(frozen=True, eq=False)
class TraceForm:
    """`dual` has a variable for each of the source's rows `kept`, and the same optimum."""

    source: Model
    dual: Model
    kept: Array
    scalars: Array  # the source's variables outside its matrices, one row of the dual each

    @staticmethod
    def of(source: Model, guessing: bool = False) -> TraceForm:
        """If `guessing`, the multipliers of equations get a bound that the optimum seldom passes.

        That relaxes the equations, so the source's point must be checked against them.
        """
        rows, d = source.rows, source.d
        sense = -1.0 if source.maximise else 1.0
        scalars = np.setdiff1d(
            np.arange(d), np.concatenate([cone.variables for cone in source.cones])
        )
        # A row that only says v ≥ 0 makes the dual's row an inequality, and needs no variable.
        floor = Limit(rows, source.rhs, 1 * (~source.equal & (source.rhs == 0)), 1).row[scalars]
        kept = np.setdiff1d(np.flatnonzero(~says_nothing(rows, source.rhs, source.equal)), floor)
        table = sp.vstack([rows[kept], sp.csr_array(sense * source.cost[None])], format="csc")
        cones, signs = (
            [_slack_cone(cone, table) for cone in source.cones],
            1.0 * ~source.equal[kept],
        )
        limits = np.zeros(len(kept))
        if guessing:
            signs = np.where(signs, 1, np.sign(sum(term_signs(cone, len(kept)) for cone in cones)))
            size = max(abs(cone.combination(limits, 1.0)).sum(axis=1).max() for cone in cones)
            entries = abs(sp.csr_array(table[:-1])).max(axis=1).toarray().ravel()
            limits = -2 * size * reciprocal(entries) * source.equal[kept]
        signed = np.flatnonzero(signs)

        def row_name(row: int) -> str:
            if row < len(scalars):
                return f"the column of {source.variable_name(int(scalars[row]))}"
            return source.row_name(int(kept[signed[row - len(scalars)]]))

        dual = Model(
            cost=sense * source.rhs[kept],
            cones=cones,
            rows=sp.vstack(
                [-rows[kept][:, scalars].T, rescaled(selection(len(kept), signed), signs).T],
                format="csr",
            ),
            rhs=np.r_[-sense * source.cost[scalars], limits[signed]],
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
        """The source's variables, from the dual's multipliers."""
        point = np.zeros(self.source.d)
        point[self.scalars] = multipliers.rows[: len(self.scalars)]
        for cone, matrix in zip(self.source.cones, multipliers.cones, strict=True):
            point += cone.nearest(matrix, len(point))
        return point

    def multipliers(self, y: Array, weight: float) -> Multipliers:
        """The source's multipliers, from the dual's point, or from its ray if the weight is 0."""
        source, rows = self.source, np.zeros(len(self.source.rhs))
        rows[self.kept] = y
        left = weight * source.minimised - source.rows.T @ rows
        floor = Limit(source.rows, source.rhs, 1 * (~source.equal & (source.rhs == 0)), 1)
        held = self.scalars[floor.row[self.scalars] >= 0]
        rows[floor.row[held]] = left[held] / floor.gain[held]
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
