"""A conic model in free variables v as a program in matrix variables, in either of two forms.

In the *dual form* the model's v is the program's y. Each cone is a block of S, each inequality a
block of side 1, and each equation the condition Bᵀy = c of a free variable. In the *primal form*
every cone must be a matrix variable, and is a block of X; each row of the model is a row.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, entry_rows
from ..model import conic
from ..model.matrix_program import CONSTANT, OBJECTIVE, MatrixProgram, Records, Statement


def dual_program(model: conic.Model) -> MatrixProgram:
    """Minimise −⟨F₀, X⟩ subject to −⟨Fᵢ, X⟩ = −costᵢ, whose slack is Σ vᵢFᵢ − F₀.

    If the model `is_dual`, the user stated this program, and results are in its terms.
    """
    cones = [cone.realified() for cone in model.cones]
    sides = [cone.n for cone in cones] + [1] * int(np.count_nonzero(~model.equal))
    starts, table = np.cumsum([0, *sides]), model.table
    rows = (
        starts[len(cones)] + np.argsort(np.argsort(model.equal, kind="stable"))[entry_rows(table)]
    )
    owners = np.where(table.indices == model.d, OBJECTIVE, table.indices)
    constants, costs = np.full(model.d + 1, CONSTANT), np.r_[model.cost, -model.offset]
    parts = [
        (owners, rows, rows, -table.data),
        (np.r_[: model.d, OBJECTIVE], constants, constants, model.sense * costs),
    ]
    for cone, start in zip(cones, starts, strict=False):
        owners = np.where(cone.variables == conic.CONSTANT, OBJECTIVE, cone.variables)
        parts.append((owners, start + cone.rows, start + cone.columns, -cone.values))
    records = Records.joined([Records(*part, np.zeros(len(part[0]))) for part in parts])
    kinds = tuple(cone.is_complex for cone in model.cones)
    statement = Statement(kinds, sign=-model.sense, is_dual=not model.is_dual)
    free, equal = int(np.count_nonzero(model.equal)), np.ones(model.d, bool)
    return MatrixProgram.assemble(np.array(sides, int), free, equal, records, statement)


def primal_program(model: conic.Model, signed: Array, free: Array) -> MatrixProgram:
    """With vᵢ = ⟨Fᵢ, X⟩/⟨Fᵢ, Fᵢ⟩ in the cones. The other variables are ≥ 0 if `signed`, or `free`.

    No number is rounded if the entries of the Fᵢ are powers of two.
    """
    cones = [cone.realified() for cone in model.cones]
    starts, scalars = np.cumsum([0, *(cone.n for cone in cones)]), np.r_[signed, free]
    indices = np.r_[starts[-1] + np.arange(len(scalars)), CONSTANT]
    parts = [(np.r_[scalars, model.d], indices, indices, np.r_[np.ones(len(scalars)), -1.0])]
    for cone, start in zip(cones, starts, strict=False):
        gains = cone.values / cone.squared_norms(model.d)[cone.variables]
        parts.append((cone.variables, start + cone.rows, start + cone.columns, gains))
    variables, first, second, gains = map(np.concatenate, zip(*parts, strict=True))
    objective = sp.csr_array(model.sense * np.r_[model.cost, -model.offset][None])
    table = sp.coo_array(sp.vstack([model.table, objective], format="csc")[:, variables])
    rows, at = np.where(table.row == len(model.rhs), OBJECTIVE, table.row), table.col
    records = Records(rows, first[at], second[at], table.data * gains[at], np.zeros(table.nnz))
    sides = np.array([cone.n for cone in cones] + [1] * len(signed), int)
    statement = Statement(tuple(cone.is_complex for cone in model.cones), sign=model.sense)
    return MatrixProgram.assemble(sides, len(free), model.equal, records, statement)
