"""The projection onto the equations A(x) + B·z = b, in units that balance X against S."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, Sparse, reciprocal, rescaled
from ...linalg.elimination import Elimination, Orderings
from ..certificate.primal import FrobeniusMetric
from ..factorisation import DENSE_SIDE, Solve, factorised
from ..form import Form

# A column with k entries adds k² to Â·Âᵀ, and is kept out of it if k > LONG_COLUMN.
LONG_COLUMN = 24
# The δ of the system [[M + δ·I, B], [Bᵀ, −δ·I]], whose rows have norm 1. It can then be factorised
# in any order (Vanderbei, SIAM J. Optim. 5, 1995).
REGULARISATION = 1e-10


class ScaledEquations:
    """The program in x̂ = x/units and ŝ = units·s, so that Â = A·diag(units) and ĉ = units·c.

    `diagonal_units` are those of `form.diagonal`. The entry (a, b) has their geometric mean.
    """

    def __init__(self, form: Form, diagonal_units: Array, orderings: Orderings) -> None:
        self.form, self.diagonal_units, program = form, diagonal_units, form.program
        self.units = np.zeros(form.length)
        self.units[form.diagonal] = diagonal_units
        for blocks in (group.of(self.units) for group in form.groups if len(group.shape) > 1):
            roots = np.sqrt(np.einsum("...ii->...i", blocks))
            blocks[...] = roots[..., None] * roots[..., None, :]
        self.cost = self.units * form.cost
        slacks, roots = np.split(diagonal_units, [len(form.inequalities)])
        roots, rows = np.sqrt(roots), program.table[:-1]
        columns = np.zeros(rows.shape[1])
        columns[program.cells] = roots[program.first] * roots[program.second]
        columns[program.side : program.cells.stop] *= np.sqrt(0.5)
        is_long = (np.bincount(rows.indices, minlength=len(columns)) > LONG_COLUMN) & (columns > 0)
        if program.m <= DENSE_SIDE or is_long.sum() > program.m or rows[:, program.forms].nnz:
            is_long[:] = False
        is_short = ~is_long & (np.arange(len(columns)) < program.forms.stop)
        gram = FrobeniusMetric(columns, program, roots).gram(rows @ sp.diags_array(1.0 * is_short))[
            0
        ]
        gram = gram + sp.csr_array((slacks**2, (form.inequalities,) * 2), gram.shape)
        long = rescaled(rows[:, np.flatnonzero(is_long)], columns=columns[is_long])
        self._solve = _bordered(gram, long, form.on_free, orderings)

    def multipliers(self, v: Array, rhs: Array, free_cost: Array) -> tuple[Array, Array]:
        """The y and z with Â(v + Â*(y)) + B·z = rhs and Bᵀy = free_cost."""
        solution = self._solve(np.r_[rhs - self.form.apply(self.units * v), free_cost])
        return solution[: len(rhs)], solution[len(rhs) :]

    def adjoint(self, y: Array) -> Array:
        """Â*(y)."""
        return np.asarray(self.units * self.form.adjoint(y))


def _bordered(gram: Sparse, long: Sparse, free: Sparse, orderings: Orderings) -> Solve:
    """Solves with [[M + L·Lᵀ, B], [Bᵀ, 0]], through [[M, B, L], [Bᵀ, 0, 0], [Lᵀ, 0, −I]]."""
    (m, count), extra = free.shape, long.shape[1]
    if not count + extra:
        return factorised(gram, orderings)
    squares = gram.diagonal() + long.power(2).sum(axis=1)
    squares = np.where(squares > 0, squares, squares.max(initial=0) or 1.0)
    on_free = free.power(2).T @ reciprocal(squares)
    corner = np.r_[REGULARISATION * np.where(on_free > 0, on_free, 1.0), np.ones(extra)]
    border, gram = sp.hstack([free, long]), sp.csr_array(gram)
    matrix = sp.block_array([[gram, border], [border.T, None]], format="csr")
    matrix += sp.diags_array(np.r_[REGULARISATION * squares, -corner])
    if (plan := Elimination(matrix)).flops == np.inf:
        raise MemoryError(f"splitting cannot hold the factor of its {m} equations")
    factor = plan.factor(matrix)
    return lambda right: factor.solve(np.r_[right, np.zeros(extra)])[: m + count]
