"""A conic model in free variables v, as the dual of a program in matrix variables.

The model's v is the program's y. Each of its cones is a block of S, each inequality a block of
side 1, and each equation the condition Bᵀy = c of a free variable.
"""

from __future__ import annotations

import numpy as np

from ..linalg.arrays import entry_rows
from ..model import conic
from ..model.matrix_program import CONSTANT, OBJECTIVE, MatrixProgram, Records, Statement


def dual_program(model: conic.Model) -> MatrixProgram:
    """Minimise −⟨F₀, X⟩ subject to −⟨Fᵢ, X⟩ = −costᵢ, whose slack is the real Σ vᵢFᵢ − F₀."""
    sides = [cone.n for cone in model.cones] + [1] * int(np.count_nonzero(~model.equal))
    starts, table = np.cumsum([0, *sides]), model.table
    rows = np.argsort(np.argsort(model.equal, kind="stable"))[entry_rows(table)]
    rows += starts[len(model.cones)]
    owners = np.where(table.indices == model.d, OBJECTIVE, table.indices)
    sign, constants = 1.0 if model.maximise else -1.0, np.full(model.d + 1, CONSTANT)
    parts = [
        (owners, rows, rows, -table.data),
        (
            np.r_[: model.d, OBJECTIVE],
            constants,
            constants,
            np.r_[model.minimised, sign * model.offset],
        ),
    ]
    for cone, start in zip(model.cones, starts, strict=False):
        owners = np.where(cone.variables == conic.CONSTANT, OBJECTIVE, cone.variables)
        parts.append((owners, start + cone.rows, start + cone.columns, -cone.values))
    records = Records.joined([Records(*part, np.zeros(len(part[0]))) for part in parts])
    statement = Statement((False,) * len(model.cones), sign=sign, is_dual=True)
    free, equal = int(np.count_nonzero(model.equal)), np.ones(model.d, bool)
    return MatrixProgram.assemble(np.array(sides, int), free, equal, records, statement)
