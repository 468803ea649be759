"""That an inequality holds at x: its slack, ±(M(x) − level · bound), is semidefinite."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import inertia
from .arithmetic import (
    ABOVE,
    LEAST,
    U,
    dense,
    exact_images,
    exact_times,
    gamma,
    images,
    integers,
    longest_row,
    times,
)
from .statement import Array, Inequality, Piece, Sum, diagonal_sum

# Up to these sides a slack is also tried in a better basis, and in integers.
BASIS_SIDE, INTEGER_SIDE = 2000, 60
# "Within rounding" is at most this far, relative to the sizes of the entries.
ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class SignedSum:
    """A sum of M(x) over pairs (M, x). Each x is exact."""

    parts: list[tuple[Sum, Array]]
    n: int

    def map(self, task: Any, given: Any = None, width: int = 1) -> list[Any]:
        return [found for terms, x in self.parts for _, found in terms.map(task, x, given, width)]

    def enclosed(self, basis: Array | None = None) -> tuple[Any, Any, Array]:
        """The matrix, perhaps in a basis; its entries' errors; and the size of its diagonal."""
        total = errors = sp.csr_array((self.n, self.n))
        sizes = np.zeros(self.n)
        found = self.map(_plain) if basis is None else self.map(_in_basis, basis, self.n)
        for value, error in found:
            total, sizes = total + value, sizes + abs(value.diagonal())
            errors = errors + error + 2 * ABOVE * U * abs(total)
        return (total + total.conj().T) / 2, errors, sizes


def _plain(piece: Piece, given: tuple[Array, None]) -> tuple[Any, Any]:
    weights, turned = piece.weights * given[0][piece.owners], piece.left.conj().T
    right = sp.diags_array(weights) @ piece.right
    gross = sp.diags_array(abs(weights) + LEAST) @ abs(piece.right)
    gross = gamma(longest_row(turned), right) * gross + LEAST * (piece.right != 0)
    error = abs(turned) @ gross
    return turned @ right, error + LEAST * ((turned != 0) * 1.0 @ (piece.right != 0))


def _in_basis(piece: Piece, given: tuple[Array, Array]) -> tuple[Array, Array]:
    left, left_error, right, right_error = images(piece, given[1])
    weights = (piece.weights * given[0][piece.owners])[:, None]
    right_error = (abs(weights) + LEAST) * right_error + LEAST * (1 + abs(right))
    right = weights * right
    right_error += gamma(0, right) * abs(right)
    value, error = times(left.conj().T, right)
    error += abs(left).T @ right_error + left_error.T @ (abs(right) + right_error)
    return value, ABOVE * error


def _in_integers(piece: Piece, given: tuple[Array, tuple[Array, bool]]) -> tuple[Array, Any]:
    left, right, rows, unit = exact_images(piece, *given[1])
    (weights, first), (x, second) = integers(piece.weights), integers(given[0])
    return left.T.dot(right * (weights * x[piece.owners])[rows, None]), unit * first * second


def _is_complex(piece: Piece, _: Any) -> bool:
    return bool(piece.right.dtype.kind == "c")


def _leaves(piece: Piece, given: tuple[Array, Array]) -> Array:
    """The components, by the labels given, whose indicators the piece does not annihilate."""
    labels, cells = given[1], sp.coo_array(piece.right)
    # Each row must sum to zero on a component; for entries, each column of each term as well.
    groupings = [np.c_[cells.row, labels[cells.col]]]
    if piece.left is not piece.right:
        places = piece.left.indices[cells.row]
        groupings.append(np.c_[piece.owners[cells.row], cells.col, labels[places]])
    found, values = [], integers(np.c_[cells.data.real, cells.data.imag])[0]
    for grouping in groupings:
        keys, group = np.unique(grouping, axis=0, return_inverse=True)
        sums = np.zeros((len(keys), 2), object)
        np.add.at(sums, group.ravel(), values * (piece.weights[cells.row, None] != 0))
        found.append(keys[(sums != 0).any(axis=1), -1])
    return np.concatenate(found)


def _kernel(slack: SignedSum, matrix: Any, errors: Any) -> Any:
    """Indicators of the connected components that every term and the bound annihilate exactly."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(sp.csr_array(errors), directed=False)
    ones = np.ones(slack.n)
    is_null = np.bincount(labels, abs(matrix @ ones) > 1e6 * (errors @ ones), count) == 0
    for leaves in slack.map(_leaves, labels) if is_null.any() else []:
        is_null[leaves] = False
    return sp.csr_array((ones, labels, np.arange(slack.n + 1)), (slack.n, count))[:, is_null]


def holds(side: Inequality, x: Array, level: float, rounded: bool, by_chance: bool = False) -> bool:
    """Whether it does with its bound times `level`; if `rounded`, for data within rounding."""
    if (
        side.rows is not None
        and (is_met := _rows_hold(*side.rows, x, level, side.packing)) >= rounded
    ):
        return is_met
    asks_nothing = level == 0 or side.bound.has_sign(-1 if level > 0 else 1)
    if not side.packing and asks_nothing and side.terms.is_gram and x.min() >= 0:
        return True
    sign, n = -1.0 if side.packing else 1.0, side.terms.n
    parts = [(side.terms, sign * x), (side.bound, np.full(1, -sign * level))]
    slack = SignedSum([*parts, (_lenience(side, parts), np.ones(1))] if rounded else parts, n)
    matrix, errors, sizes = slack.enclosed()
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    radii, is_centred = inertia.discs(errors, sizes), side.is_centred and level > 0
    if not np.isfinite(radii + sizes).all():
        return False
    if is_centred:  # the constants have the one eigenvalue that may be negative
        lift = np.full((n, 1), math.sqrt(2 * level * side.diagonal[0] / n))
    else:
        kernel = _kernel(slack, matrix, errors)
        lift = sp.diags_array(sizes) @ kernel @ sp.diags_array((sizes @ kernel) ** -0.5)
    if by_chance and sp.issparse(matrix) and inertia.by_lanczos(matrix, radii, sizes, lift):
        return True
    if inertia.by_factor(matrix, radii, sizes, lift):
        return True
    verdict = n <= BASIS_SIDE and _in_better_bases(slack, dense(matrix), errors, sizes, dense(lift))
    return (
        n <= INTEGER_SIDE and _holds_in_integers(slack, is_centred) if verdict is None else verdict
    )


def _lenience(side: Inequality, parts: list[tuple[Sum, Array]]) -> Sum:
    """What rounding the data can add to the diagonal. Covering factors only add its square."""
    (terms, _, own), (bound, _, other) = (
        SignedSum([part], side.terms.n).enclosed() for part in parts
    )
    has_units = other > 0 if side.packing else own + other > 0
    sizes = np.where(has_units, own + other, (own + other).max() or 1.0)
    share = ROUNDING if side.terms.is_gram and not side.packing else 1.0
    largest = (inertia.discs(share * abs(terms) + abs(bound), sizes) / sizes).max()
    return diagonal_sum(ROUNDING * largest * sizes[:, None])


def _in_better_bases(
    slack: SignedSum, matrix: Array, errors: Any, sizes: Array, lift: Array
) -> bool | None:
    """Any basis in which the slack is definite proves it so, and each leads to a better one."""
    basis, ones = np.diag(sizes**-0.5), np.ones(slack.n)
    matrix, errors, lifted = basis @ matrix @ basis, basis @ errors @ basis, basis @ lift
    for _ in range(3):
        values, vectors = np.linalg.eigh(matrix + lifted @ lifted.conj().T)
        if values[0] < -2 * (inertia.discs(errors, ones).max() + gamma(slack.n) * values[-1]):
            return False
        basis = basis @ vectors / np.sqrt(np.maximum(abs(values), 1e-14 * abs(values).max()))
        (matrix, errors, _), lifted = slack.enclosed(basis), basis.conj().T @ lift
        if not np.isfinite(dense(errors)).all():
            break
        if inertia.by_factor(matrix, inertia.discs(errors, ones), ones, lifted):
            return True
    return None


def _holds_in_integers(slack: SignedSum, is_centred: bool) -> bool:
    """The differences of neighbouring unit vectors span what is orthogonal to the constants."""
    basis = np.diff(np.eye(slack.n)) if is_centred else np.eye(slack.n)
    parts = slack.map(_in_integers, (basis, any(slack.map(_is_complex))))
    least = min((unit for _, unit in parts), default=1)
    total = sum((part * int(unit / least) for part, unit in parts), np.zeros((1, 1), object))
    return inertia.by_fractions(total + total.T)


def _rows_hold(table: Any, bound: Array, x: Array, level: float, packing: bool) -> bool:
    sums, sign = table @ x, 1 if packing else -1
    gross = abs(table) @ abs(x) + abs(level * bound)
    error = gamma(longest_row(table)) * gross + (len(x) + 1) * LEAST
    unclear = np.flatnonzero(~(sign * (level * bound - sums) >= error))
    rows = sp.hstack([sp.csr_array(table)[unclear], sp.csr_array(bound[unclear, None])], "csr")
    return bool((sign * exact_times(rows, np.r_[x, -level][:, None])[0] <= 0).all())
