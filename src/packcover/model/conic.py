"""A conic model as files and modelling tools state it, and an answer in that model's own terms.

    minimise or maximise  c·v + offset   subject to   A·v ≥ b,   Σ vᵢFᵢ − F₀ ⪰ 0 for each cone

The variables v are free, some rows are equations, and the Hermitian Fᵢ may have any sign.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ..linalg.arrays import Array, Sparse, adjoint, entry_rows, reciprocal, squared_rows
from ..linalg.dense import matmul

# In a cone's `variables`, this marks the entries of F₀.
CONSTANT = -1
# Entries of a factored matrix are gathered in batches whose rows hold this many numbers.
BATCH = 200_000


@dataclass(frozen=True, eq=False)
class Goal:
    """Makes a cone's matrix S the objective: tr(weight·S⁻¹), or −scale·log det S without weight."""

    weight: Array | None
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Factored:
    """The matrix factor·factorᴴ + remainder, for a multiplier too large to hold densely."""

    factor: Array
    remainder: Sparse

    @staticmethod
    def of(remainder: Sparse) -> Factored:
        """With a factor of zeros."""
        return Factored(np.zeros((remainder.shape[0], 1)), sp.csr_array(remainder))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(
            matmul(self.factor, adjoint(self.factor)) + self.remainder.toarray(), dtype
        )

    def __getitem__(self, cells: tuple[Array, Array]) -> Array:
        """The entries at these rows and columns. The matrix is formed only if they fill much."""
        (rows, columns), (n, rank) = cells, self.factor.shape
        if n * n <= 30 * len(rows) or not len(rows):
            return np.asarray(np.asarray(self)[cells] if len(rows) else np.zeros(0))
        if (rows == columns).all():
            return np.asarray(squared_rows(self.factor) + self.remainder.diagonal())[rows]
        step = max(BATCH // max(rank, 1), 1)
        batches = (slice(start, start + step) for start in range(0, len(rows), step))
        pairs = ((self.factor[rows[at]], self.factor[columns[at]].conj()) for at in batches)
        entries = np.concatenate([np.einsum("ik,ik->i", *pair) for pair in pairs])
        return np.asarray(entries + self.remainder[cells])


@dataclass(frozen=True, eq=False)
class Cone:
    """The constraint Σ vᵢFᵢ − F₀ ⪰ 0 on matrices of side n.

    The four arrays list the entries of both triangles: F[variables[k]] has values[k] at
    (rows[k], columns[k]).
    """

    name: str
    n: int
    rows: Array
    columns: Array
    variables: Array
    values: Array
    goal: Goal | None = None
    is_second_order: bool = False  # whether it was made as [[a, xᵀ], [x, t·I]]

    @staticmethod
    def second_order(name: str, table: Sparse, is_rotated: bool = False) -> Cone:
        """‖x‖ ≤ t, where the rows of table·(−1, v) are (t, x); or ‖x‖² ≤ 2·a·t for (a, t, x).

        The matrix is [[t, xᵀ], [x, t·I]], with 2·a in the corner if it is rotated.
        """
        first = 1 + is_rotated
        n = max(table.shape[0] - is_rotated, 2 * is_rotated)
        tail, border = np.arange(1, n), np.arange(1, 1 + table.shape[0] - first)
        stacked = sp.vstack([first * table[[0]], table[0 * tail + first - 1], table[first:]], "csr")
        rows, columns = (np.r_[0, tail, ends][entry_rows(stacked)] for ends in (0 * border, border))
        cone = Cone.from_triangle(name, n, rows, columns, stacked.indices - 1, stacked.data)
        return replace(cone, is_second_order=True)

    @staticmethod
    def from_triangle(
        name: str, n: int, rows: Array, columns: Array, variables: Array, values: Array
    ) -> Cone:
        """From the entries of one triangle, which are mirrored."""
        off = rows != columns
        others = np.r_[variables, variables[off]]
        both = np.r_[rows, columns[off]], np.r_[columns, rows[off]], others
        values = np.r_[values, values[off].conj()]
        return Cone(name, n, *both, values).where(values != 0)

    def where(self, kept: Array) -> Cone:
        """With only the entries for which `kept` is true."""
        if kept.all():
            return self
        rows, columns, variables, values = (
            array[kept] for array in (self.rows, self.columns, self.variables, self.values)
        )
        return replace(self, rows=rows, columns=columns, variables=variables, values=values)

    @property
    def is_complex(self) -> bool:
        """Whether any entry has an imaginary part."""
        return bool(np.iscomplexobj(self.values) and self.values.imag.any())

    @property
    def dimension(self) -> int:
        """The number of real parameters of a Hermitian matrix of this side and kind."""
        return self.n**2 if self.is_complex else self.n * (self.n + 1) // 2

    def realified(self) -> Cone:
        """The same constraint on real matrices: [[Re, −Im], [Im, Re]] if it is complex."""
        real, imaginary, n = self.values.real, self.values.imag, self.n
        if not self.is_complex:
            return replace(self, values=real)
        rows = np.r_[self.rows, self.rows + n, self.rows + n, self.rows]
        columns = np.r_[self.columns, self.columns + n, self.columns, self.columns + n]
        values = np.r_[real, real, imaginary, -imaginary]
        return Cone(self.name, 2 * n, rows, columns, np.tile(self.variables, 4), values).where(
            values != 0
        )

    def from_real_dual(self, dual: Array) -> Array:
        """The multiplier that gives the same inner products as `dual` does with `realified`."""
        n = self.n
        return (
            dual[:n, :n] + dual[n:, n:] + 1j * (dual[n:, :n] - dual[:n, n:])
            if self.is_complex
            else dual
        )

    def table(self, d: int) -> tuple[Array, Sparse]:
        """The cells row·n + column that are used, and a row (F₁, ..., F_d, F₀) for each."""
        cells, at = np.unique(
            self.rows.astype(np.int64) * self.n + self.columns, return_inverse=True
        )
        return cells, sp.csr_array(
            (self.values, (at, self.variables % (d + 1))), (len(cells), d + 1)
        )

    def with_table(self, cells: Array, table: Sparse) -> Cone:
        """The inverse of `table`."""
        variables = np.where(table.indices == table.shape[1] - 1, CONSTANT, table.indices)
        rows, columns = np.divmod(cells[entry_rows(table)], self.n)
        return replace(self, rows=rows, columns=columns, variables=variables, values=table.data)

    def on(self, keep: Array) -> Cone:
        """The principal submatrices on the ascending coordinates `keep`."""
        if len(keep) == self.n:
            return self
        position = np.full(self.n, -1)
        position[keep] = np.arange(len(keep))
        inner = self.where((position[self.rows] >= 0) & (position[self.columns] >= 0))
        rows, columns = position[inner.rows], position[inner.columns]
        return replace(inner, n=len(keep), rows=rows, columns=columns)

    def same_as(self, other: Cone, d: int) -> bool:
        """Whether all d + 1 matrices of the two cones are equal."""
        if (self.n, len(self.values)) != (other.n, len(other.values)):
            return False
        (cells, table), (others, other_table) = self.table(d), other.table(d)
        return np.array_equal(cells, others) and not (table != other_table).nnz

    def nearest(self, matrix: Array | Factored, d: int) -> Array:
        """The v that minimises ‖Σ vᵢFᵢ − matrix‖, if the Fᵢ are orthogonal."""
        return np.asarray(self.prices(matrix, d) * reciprocal(self.squared_norms(d)))

    def squared_norms(self, d: int) -> Array:
        """⟨Fᵢ, Fᵢ⟩ for each of the d variables."""
        return np.bincount(self.variables + 1, abs(self.values) ** 2, d + 1)[1:]

    def combination(self, weights: Array, constant: float) -> Sparse:
        """Σ weights[i]·Fᵢ + constant·F₀."""
        values = self.values * np.r_[weights, constant][self.variables]
        used = values != 0
        cells = self.rows[used], self.columns[used]
        return sp.csr_array((values[used], cells), shape=(self.n, self.n))

    def prices(self, dual: Array | Factored, d: int) -> Array:
        """⟨Fᵢ, dual⟩ for each of the d variables."""
        terms = self.where(self.variables != CONSTANT)
        return np.bincount(
            terms.variables, (terms.values * dual[terms.columns, terms.rows]).real, d
        )

    def diagonal_rows(self, d: int) -> tuple[Sparse, Array]:
        """(G, h) such that the diagonal of Σ vᵢFᵢ − F₀ is G·v − h."""
        diagonal = self.where(self.rows == self.columns)
        cells = diagonal.rows, diagonal.variables + 1
        table = sp.csr_array((diagonal.values.real, cells), shape=(self.n, d + 1))
        return table[:, 1:], table[:, [0]].toarray()[:, 0]


@dataclass(frozen=True, eq=False)
class Model:
    """Optimise cost·v + offset subject to the cones and rows·v ≥ rhs, with = where `equal`."""

    cost: Array
    cones: list[Cone]
    rows: Sparse
    rhs: Array
    equal: Array
    offset: float = 0.0
    maximise: bool = False
    row_name: Callable[[int], str] = field(default="row {}".format)
    variable_name: Callable[[int], str] = field(default="variable {}".format)
    # What to call Fᵢ; by default "the matrix of" the variable.
    matrix_name: Callable[[int], str] | None = None
    # Whether its numbers differ, by rounding, from those that its source stated.
    is_rounded: bool = False
    # Whether the source states this model's dual, so that infeasible and unbounded change places.
    is_dual: bool = False

    @property
    def has_log_det(self) -> bool:
        """Whether the objective is a sum of log dets."""
        return any(cone.goal and cone.goal.weight is None for cone in self.cones)

    @property
    def d(self) -> int:
        """The number of variables."""
        return len(self.cost)

    @property
    def sense(self) -> float:
        """The factor, 1 or −1, that turns the objective into one to minimise."""
        return -1.0 if self.maximise else 1.0

    @property
    def minimised(self) -> Array:
        """The costs of the equivalent minimisation."""
        return self.sense * self.cost

    @property
    def table(self) -> Sparse:
        """The matrix [rows, rhs], without stored zeros."""
        table = sp.hstack([self.rows, sp.csr_array(self.rhs[:, None])], format="csr")
        table.sum_duplicates()
        table.eliminate_zeros()
        return table

    def reduced_costs(self, multipliers: Multipliers) -> Array:
        """The reduced costs weight·c − Aᵀ·y − Σ ⟨Fᵢ, Y⟩, which vanish if the duals are feasible."""
        pairs = zip(self.cones, multipliers.cones, strict=True)
        prices = sum(cone.prices(dual, self.d) for cone, dual in pairs)
        return np.asarray(
            multipliers.weight * self.minimised - self.rows.T @ multipliers.rows - prices
        )

    def term_name(self, variable: int) -> str:
        """What messages call a variable's matrix."""
        named = self.matrix_name
        return named(variable) if named else f"the matrix of {self.variable_name(variable)}"


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The duals y of the rows and Y of the cones, with weight·c = Aᵀ·y + Σ ⟨Fᵢ, Y⟩.

    c is the cost as for minimising. The weight is 1, or 0 in a Farkas certificate.
    """

    rows: Array
    cones: list[Array | Factored]
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Answer:
    """The claim lower ≤ optimum ≤ upper about a model's minimised objective, with its evidence.

    A `point` backs the upper bound, and if that is −∞ a `direction` of recession does too. The
    `multipliers` back the lower bound; if that is +∞ they are a Farkas certificate. The point may
    miss a constraint by the share `violation` of its size.
    """

    lower: float
    upper: float
    point: Array | None = None
    multipliers: Multipliers | None = None
    direction: Array | None = None
    violation: float = 0.0
