"""Hermitian matrices as sums of outer products, evaluated past the reach of plain rounding.

Factors, entries and bounds all have this one form, so each accurate operation is written once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from . import exact
from .arrays import EPSILON, Array, Matrix, adjoint, row_products
from .dense import eigenpairs, matmul
from .rounding import TINY, product, rounding

# An eigendecomposition resolves the eigenvalues above RESOLVED·λmax.
RESOLVED = 1e-13
# PASSES of them, each in the basis of the last, reach RESOLVED^PASSES, beyond any data's digits.
PASSES = 3


@dataclass(frozen=True, eq=False)
class Outer:
    """Σₖ weights[k] · lₖᴴ·rₖ over the rows rₖ of `rows`.

    lₖ is rₖ itself, or the unit row `places[k]`: then rₖ is that row of a matrix.
    """

    rows: Matrix
    places: Array | None
    weights: Array

    def _images(self, basis: Array) -> tuple[Array, Array, Array, Array]:
        """lₖ·basis and rₖ·basis, each with its error."""
        right, right_error = product(self.rows, basis)
        if self.places is None:
            return right, right_error, right, right_error
        return basis[self.places], np.zeros(right.shape), right, right_error

    def in_basis(self, basis: Array) -> tuple[Array, Array]:
        """basisᴴ · self · basis, and the error of each entry."""
        left, left_error, right, right_error = self._images(basis)
        weights = self.weights[:, None]
        right = right * weights
        right_error = abs(weights) * right_error + rounding(0) * abs(right) + TINY
        if self.places is not None:
            value, error = product(adjoint(left), right)
            return value, error + matmul(abs(left).T, right_error)
        right_error += rounding(len(right), np.iscomplexobj(right)) * abs(right)
        error = matmul(abs(left).T, right_error) + matmul(left_error.T, abs(right) + right_error)
        return matmul(adjoint(left), right), error + len(right) * TINY

    def pairings(self, factor: Array) -> tuple[Array, Array, Array]:
        """Each summand's ⟨lₖᴴ·rₖ, factor·factorᴴ⟩, unweighted; its error; and its gross size."""
        left, left_error, right, right_error = self._images(factor)
        width, gross = factor.shape[1], row_products(abs(left), abs(right))
        error = row_products(abs(left), right_error)
        error += row_products(left_error, abs(right) + right_error)
        error = error + rounding(width, True) * gross + width * TINY
        return row_products(left, right), error, gross

    def reaching(self, basis: Matrix) -> Array:
        """Whether each rₖ·basis has an entry that is not exactly zero."""
        found = np.zeros(self.rows.shape[0], bool)
        if isinstance(basis, np.ndarray) and basis.dtype != object:
            image, error = product(self.rows, basis)
            found |= (abs(image) > error).any(axis=1)
        unknown = np.flatnonzero(~found)
        found[unknown[exact.product_signs(self.rows[unknown], basis)[0]]] = True
        return found


def in_basis(parts: Iterable[Outer], basis: Array) -> tuple[Array, Array]:
    """basisᴴ · Σ parts · basis, and the error of each entry."""
    return added((part.in_basis(basis) for part in parts), basis.shape[1])


def added(parts: Iterable[tuple[Array, Array]], n: int) -> tuple[Array, Array]:
    """The Hermitian part of a sum of (matrix, entrywise error) pairs of side n, and its error."""
    total, error = np.zeros((n, n)), np.zeros((n, n))
    for value, part_error in parts:
        total = total + value
        error += part_error + 2 * EPSILON * abs(total)
    return (total + adjoint(total)) / 2, (error + error.T) / 2


def whitening(matrix: Array, accurately: Callable[[Array], Array], ridge: float = 0.0) -> Array:
    """A basis in which a semidefinite matrix, plus `ridge` times its diagonal, is about I.

    `accurately(basis)` is the matrix in that basis, from the data that it was computed from.
    """
    root = np.sqrt(matrix.diagonal().real)
    unit, current = np.eye(len(root)), matrix / root / root[:, None]
    for step in range(PASSES):
        if step:
            current = accurately(unit / root[:, None])
        values, vectors = eigenpairs(current + ridge * matmul(adjoint(unit), unit))
        floor = RESOLVED * abs(values).max()
        unit = matmul(unit, vectors) / np.sqrt(np.maximum(abs(values), floor))
        if abs(values).min() > floor:
            break
    return np.asarray(unit / root[:, None])
