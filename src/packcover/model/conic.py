"""A model as files and modelling tools state it: free variables, rows, matrix inequalities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, entry_rows, reciprocal

CONSTANT = -1


@dataclass(frozen=True, eq=False)
class Goal:
    """A cone's matrix S as the whole objective: tr(weight·S⁻¹), or else −scale·log det S."""

    weight: Array | None
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Cone:
    """Σ vᵢFᵢ − F₀ ⪰ 0, with a record for each entry of both triangles. CONSTANT marks F₀'s."""

    name: str
    n: int
    rows: Array
    columns: Array
    variables: Array
    values: Array
    goal: Goal | None = None

    @staticmethod
    def from_triangle(
        name: str, n: int, rows: Array, columns: Array, variables: Array, values: Array
    ) -> Cone:
        """From records that each stand for both positions."""
        off = rows != columns
        others = np.r_[variables, variables[off]]
        both = np.r_[rows, columns[off]], np.r_[columns, rows[off]], others
        values = np.r_[values, values[off].conj()]
        return Cone(name, n, *both, values).where(values != 0)

    def where(self, kept: Array) -> Cone:
        rows, columns, variables, values = (
            own[kept] for own in (self.rows, self.columns, self.variables, self.values)
        )
        return Cone(self.name, self.n, rows, columns, variables, values, self.goal)

    def with_table(self, cells: Array, table: Sparse) -> Cone:
        variables = np.where(table.indices == table.shape[1] - 1, CONSTANT, table.indices)
        rows, columns = np.divmod(cells[entry_rows(table)], self.n)
        return Cone(self.name, self.n, rows, columns, variables, table.data, self.goal)

    def table(self, d: int) -> tuple[Array, Sparse]:
        """The cells that are used, counted by rows; and for each its Fᵢ's entries, then F₀'s."""
        cells, at = np.unique(
            self.rows.astype(np.int64) * self.n + self.columns, return_inverse=True
        )
        return cells, sp.csr_array(
            (self.values, (at, self.variables % (d + 1))), (len(cells), d + 1)
        )

    def on(self, keep: Array) -> Cone:
        """The principal submatrices on ascending coordinates."""
        if len(keep) == self.n:
            return self
        position = np.full(self.n, -1)
        position[keep] = np.arange(len(keep))
        own = self.where((position[self.rows] >= 0) & (position[self.columns] >= 0))
        return replace(own, n=len(keep), rows=position[own.rows], columns=position[own.columns])

    def same_as(self, other: Cone, d: int) -> bool:
        if (self.n, len(self.values)) != (other.n, len(other.values)):
            return False
        (cells, table), (others, other_table) = self.table(d), other.table(d)
        return np.array_equal(cells, others) and not (table != other_table).nnz

    def nearest(self, matrix: Array, d: int) -> Array:
        """The v with Σ vᵢFᵢ nearest to the matrix, if the Fᵢ are orthogonal."""
        return np.asarray(self.prices(matrix, d) * reciprocal(self.squared_norms(d)))

    def squared_norms(self, d: int) -> Array:
        return np.bincount(self.variables + 1, abs(self.values) ** 2, d + 1)[1:]

    def combination(self, weights: Array, constant: float) -> Sparse:
        """Σ weights[i]·Fᵢ + constant·F₀."""
        values = self.values * np.r_[weights, constant][self.variables]
        used = values != 0
        cells = self.rows[used], self.columns[used]
        return sp.csr_array((values[used], cells), shape=(self.n, self.n))

    def prices(self, dual: Array, d: int) -> Array:
        """Every ⟨Fᵢ, dual⟩."""
        products = (self.values * dual[self.columns, self.rows]).real
        return np.bincount(self.variables + 1, products, d + 1)[1:]

    def diagonal_rows(self, d: int) -> tuple[Sparse, Array]:
        """(G, h) such that the diagonal is G·v − h."""
        own = self.where(self.rows == self.columns)
        table = sp.csr_array(
            (own.values.real, (own.rows, own.variables + 1)), shape=(self.n, d + 1)
        )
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
    row_name: Callable[[int], str] = field(default=lambda row: f"row {row}")
    variable_name: Callable[[int], str] = field(default=lambda variable: f"variable {variable}")
    # What to call Fᵢ; by default "the matrix of" the variable.
    matrix_name: Callable[[int], str] | None = None
    # Whether it differs, by rounding, from what its source stated.
    is_rounded: bool = False

    @property
    def d(self) -> int:
        return len(self.cost)

    @property
    def minimised(self) -> Array:
        return -self.cost if self.maximise else self.cost

    @property
    def table(self) -> Sparse:
        """The rows, then their right sides."""
        table = sp.hstack([self.rows, sp.csr_array(self.rhs[:, None])], format="csr")
        table.sum_duplicates()
        table.eliminate_zeros()
        return table

    def unpaid(self, multipliers: Multipliers) -> Array:
        """What the multipliers leave of each variable's cost."""
        pairs = zip(self.cones, multipliers.cones, strict=True)
        prices = sum(cone.prices(dual, self.d) for cone, dual in pairs)
        return np.asarray(
            multipliers.weight * self.minimised - self.rows.T @ multipliers.rows - prices
        )

    def term_name(self, variable: int) -> str:
        named = self.matrix_name
        return named(variable) if named else f"the matrix of {self.variable_name(variable)}"


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A model's duals, as for minimising: weight·cost = rowsᵀ·`rows` + Σ ⟨Fᵢ, `cones`[k]⟩."""

    rows: Array
    cones: list[Array]
    weight: float = 1.0  # 0 in a proof that no point is feasible
