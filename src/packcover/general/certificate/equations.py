"""How far an approximate solution of linear equations is from an exact one.

Let the rows A have the residual r at a point, and let λ ≤ λmin(A·Aᵀ) be positive. Then the
correction Aᵀ·(A·Aᵀ)⁻¹·r solves the equations exactly, and its norm is at most ρ = ‖r‖/√λ. Norms are
taken in units that suit the point, and a variable whose unit is zero is zero and stays so.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...linalg.arrays import Array, Matrix, Sparse, entry_rows, reciprocal, rescaled
from ...linalg.compensated import accurate_product
from ...linalg.definite import Prover
from ...linalg.dense import matmul
from ...linalg.exact import integers
from ...linalg.hermitian import Hermitian
from ...linalg.lanczos import probe
from ...linalg.rounding import TINY, rounding
from ..factorisation import factorised
from ..operator import stored_for_products

# An inequality is treated as an equation if its slack is at most TIGHT times its size. An equation
# must be met to that share.
TIGHT = 1e-12
# A variable v in a cone has the unit max(v, UNIT_FLOOR·reach), where reach = minᵢ sizeᵢ/|Aᵢᵥ|. With
# v itself as the unit, A·Aᵀ would be nearly singular at a degenerate optimum.
UNIT_FLOOR = 1e-3
# λ is the estimate of λmin after INVERSE_STEPS inverse iterations, divided by ESTIMATE_MARGIN.
INVERSE_STEPS, ESTIMATE_MARGIN = 6, 4.0
# A 2-norm loses less than this to the underflow of its squares.
UNDERFLOW = math.sqrt(TINY)
# ρ is taken this many times too large, which covers its own rounding and that of every product
# with it, and lets `verify` confirm it with other estimates.
SAFETY = 4.0
# Rows are searched for exact dependence if λmin is below SINGULAR. Those are looked at whose entry
# in the eigenvector is above INVOLVED times the largest.
SINGULAR, INVOLVED = 1e-10, 1e-9
# That search stops after ELIMINATION_STEPS + 2·nnz steps, or at a multiplier of over MOST_BITS.
ELIMINATION_STEPS, MOST_BITS = 3_000_000, 400


@dataclass(frozen=True, eq=False)
class Metric:
    """The norm ‖Δ/units‖ on changes Δ of variables. The last variable is a constant, of unit 0."""

    units: Array

    def norms(self, moduli: Sparse) -> Array:
        """The most that each row, given by its entries' moduli, changes along a Δ of norm 1."""
        squares = rescaled(moduli, columns=self.units).power(2).sum(axis=1)
        return np.asarray(np.sqrt(squares) + UNDERFLOW * (moduli @ (self.units > 0) > 0))

    def gram(self, rows: Sparse) -> tuple[Matrix, int]:
        """A·Aᵀ, and the most products that are summed for one of its entries."""
        rows = rescaled(rows, columns=self.units)
        # The constant's column is left out with its stored zeros, which would fill the product.
        used = stored_for_products(
            rows[:, np.flatnonzero(np.bincount(rows.indices, rows.data != 0))]
        )
        return matmul(used, used.T), int(np.diff(rows.indptr).max(initial=0))


@dataclass(frozen=True, eq=False)
class Rows:
    """Linear functions of some variables. The true coefficients are within `radius` of `table`."""

    table: Sparse
    radius: Sparse
    moduli: Sparse  # |table| + radius

    @staticmethod
    def of(table: Sparse, radius: Sparse) -> Rows:
        return Rows(table, radius, abs(table) + radius)

    def taken(self, chosen: Array) -> Rows:
        return Rows(self.table[chosen], self.radius[chosen], self.moduli[chosen])

    def at(self, values: Array, errors: Array) -> tuple[Array, Array]:
        """Each row's value and a bound on its error, for variables that have these errors."""
        sums, lost = accurate_product(self.table, values)
        carried = self.moduli @ errors + self.radius @ abs(values)
        return sums, (lost + carried) * (1 + rounding(len(values)))

    def reach(self, sizes: Array) -> Array:
        """For each variable, the least value that makes it as large as a whole row; 0 if none."""
        least = np.full(self.table.shape[1], math.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = sizes[entry_rows(self.moduli)] / self.moduli.data
        np.fmin.at(least, self.moduli.indices, ratios)
        return np.where(least < math.inf, least, 0.0)


class Equations:
    """Rows that must be zero, scaled to norm 1, without those that the others imply exactly.

    `has_constant` says whether the last variable is 1 rather than 0.
    """

    def __init__(self, rows: Rows, metric: Metric, has_constant: bool, prover: Prover) -> None:
        self._rows, self._metric, self._prover = rows, metric, prover
        norms = metric.norms(rows.moduli)
        self._scales, self._is_fixed = reciprocal(norms), ~(norms > 0)
        self._factorise(np.flatnonzero(norms > 0))
        if self._least < SINGULAR:
            involved = self.kept[abs(self._eigenvector) > INVOLVED * abs(self._eigenvector).max()]
            involved = involved[np.diff(rows.radius.indptr)[involved] == 0]
            present = np.flatnonzero(np.r_[metric.units[:-1] > 0, has_constant])
            if implied := implied_rows(rows.table[involved][:, present]):
                self._factorise(np.setdiff1d(self.kept, involved[implied]))

    def _factorise(self, kept: Array) -> None:
        """Form and factorise A·Aᵀ for these rows, and estimate its least eigenpair."""
        self.kept, self._scaled = kept, rescaled(self._rows.table[kept], self._scales[kept])
        self._gram, self._terms = self._metric.gram(self._scaled)
        self._solve = factorised(self._gram, self._prover.orderings)
        vector, self._least = probe(np.zeros(len(kept))), 1.0
        for _ in range(INVERSE_STEPS if len(kept) else 0):
            vector = self._solve(vector / np.linalg.norm(vector))
            self._least = 1 / (float(np.linalg.norm(vector)) or math.inf)  # 0 after an overflow
        self._eigenvector = vector

    def correction(self, residual: Array) -> Array:
        """−Aᵀ·(A·Aᵀ)⁻¹·residual, as a combination of the rows. It is not yet in the units."""
        return np.asarray(self._scaled.T @ self._solve(-(residual * self._scales)[self.kept]))

    def distance(self, residual: Array) -> float:
        """ρ, from bounds on the modulus of each row's residual; infinite if none can be proved.

        The computed A·Aᵀ errs by at most γ in each entry, and so by m·γ in norm. If the true rows
        differ from A by E, their least singular value is at least √λ − ‖E‖.
        """
        if not residual.any():
            return 0.0
        if not (residual[self._is_fixed] == 0).all():
            return math.inf
        kept, scales = self.kept, self._scales[self.kept]
        least, ones = self._least / ESTIMATE_MARGIN, np.ones(len(kept))
        shift = (least + len(kept) * rounding(self._terms)) * ones
        is_dominant = (2 * self._gram.diagonal() - abs(self._gram) @ ones > 2 * shift).all()
        if not is_dominant and not self._prover.is_semidefinite(
            Hermitian((self._gram + self._gram.T) / 2), ones, expected=least, radius=shift
        ):
            return math.inf
        perturbation = np.linalg.norm(self._metric.norms(self._rows.radius[kept]) * scales)
        if not 4 * perturbation < math.sqrt(least):
            return math.inf
        return (
            SAFETY * float(np.linalg.norm(residual[kept] * scales) + UNDERFLOW) / math.sqrt(least)
        )


def implied_rows(rows: Sparse) -> list[int]:
    """Rows that are combinations of the others, by Gaussian elimination in whole numbers.

    Short rows go first. The list may be incomplete, since the work is limited.
    """
    implied: list[int] = []
    pivots: dict[int, dict[int, int]] = {}
    steps = ELIMINATION_STEPS + 2 * rows.nnz
    for index in np.argsort(np.diff(rows.indptr), kind="stable").tolist():
        stored = slice(*rows.indptr[index : index + 2])
        entries = zip(rows.indices[stored].tolist(), integers(rows.data[stored]), strict=True)
        row = _primitive({column: value for column, value in entries if value})
        while row and (leading := min(row)) in pivots:
            pivot, steps = pivots[leading], steps - len(pivots[leading])
            multiplier, scale = Fraction(row[leading], pivot[leading]).as_integer_ratio()
            if steps < 0 or scale.bit_length() > MOST_BITS:
                return implied
            if scale > 1:
                row = {column: scale * value for column, value in row.items()}
            for column, value in pivot.items():
                row[column] = row.get(column, 0) - multiplier * value
                if not row[column]:
                    del row[column]
            row = _primitive(row) if scale > 1 else row
        if row:
            pivots[min(row)] = _primitive(row)
        else:
            implied.append(index)
    return implied


def _primitive(row: dict[int, int]) -> dict[int, int]:
    """The row, divided by the greatest common divisor of its entries."""
    divisor = math.gcd(*row.values())
    return {column: value // divisor for column, value in row.items()}
