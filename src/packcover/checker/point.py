"""Proofs that a constraint holds at x: that its slack, ±(M(x) − level·B), is semidefinite.

M(x) = Σ xᵢMᵢ and the bound B come in pieces: rows lₖ and rₖ with weights wₖ, of which each adds
wₖ·xᵢ·lₖᴴ·rₖ for the variable i that owns it. A task runs on one piece, and is given (the x of the
piece's variables, its argument). The slack is tried in floating point with error bounds, then in
better bases, and last in integers. A centred bound is a graph's t·(I − 11ᵀ/n).

U is the unit roundoff, gamma(k) the relative error of a sum of k products, and LEAST more than a
product loses to underflow. `integers` writes doubles as Python integers times one power of two.
"""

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

# A slack is also tried in a better basis if n ≤ BASIS_SIDE, and in integers if n ≤ INTEGER_SIDE.
BASIS_SIDE, INTEGER_SIDE = 2000, 60
# A `rounded` proof may change each entry of the data by ROUNDING times its size.
ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class SignedSum:
    """The matrix Σ M(x) of side n, over pairs (M, x) of terms and exact weights of any sign."""

    parts: list[tuple[Sum, Array]]
    n: int

    def map(self, task: Any, given: Any = None, width: int = 1) -> list[Any]:
        """The results of a task on every piece of every part."""
        return [found for terms, x in self.parts for _, found in terms.map(task, x, given, width)]

    def enclosed(self, basis: Array | None = None) -> tuple[Any, Any, Array]:
        """The matrix, or basisᴴ·matrix·basis, with a bound on each entry's error.

        Also returns the size of its diagonal before cancellation, Σ |diagonal| over the pieces.
        """
        total = errors = sp.csr_array((self.n, self.n))
        sizes = np.zeros(self.n)
        found = self.map(_plain) if basis is None else self.map(_in_basis, basis, self.n)
        for value, error in found:
            total, sizes = total + value, sizes + abs(value.diagonal())
            errors = errors + error + 2 * ABOVE * U * abs(total)
        return (total + total.conj().T) / 2, errors, sizes


def _plain(piece: Piece, given: tuple[Array, None]) -> tuple[Any, Any]:
    """The piece's Σ wₖ·xᵢ·lₖᴴ·rₖ by a plain product, and a bound on the error of each entry."""
    weights, turned = piece.weights * given[0][piece.owners], piece.left.conj().T
    right = sp.diags_array(weights) @ piece.right
    gross = sp.diags_array(abs(weights) + LEAST) @ abs(piece.right)
    gross = gamma(longest_row(turned), right) * gross + LEAST * (piece.right != 0)
    error = abs(turned) @ gross
    return turned @ right, error + LEAST * ((turned != 0) * 1.0 @ (piece.right != 0))


def _in_basis(piece: Piece, given: tuple[Array, Array]) -> tuple[Array, Array]:
    """basisᴴ·(the piece's sum)·basis by accurate products, and a bound on each entry's error."""
    left, left_error, right, right_error = images(piece, given[1])
    weights = (piece.weights * given[0][piece.owners])[:, None]
    right_error = (abs(weights) + LEAST) * right_error + LEAST * (1 + abs(right))
    right = weights * right
    right_error += gamma(0, right) * abs(right)
    value, error = times(left.conj().T, right)
    error += abs(left).T @ right_error + left_error.T @ (abs(right) + right_error)
    return value, ABOVE * error


def _in_integers(piece: Piece, given: tuple[Array, tuple[Array, bool]]) -> tuple[Array, Any]:
    """basisᴴ·(the piece's sum)·basis exactly, as integers and their unit.

    The argument is (basis, whether to use the real form of complex matrices).
    """
    left, right, rows, unit = exact_images(piece, *given[1])
    (weights, first), (x, second) = integers(piece.weights), integers(given[0])
    return left.T.dot(right * (weights * x[piece.owners])[rows, None]), unit * first * second


def _is_complex(piece: Piece, _: Any) -> bool:
    """Whether the piece has complex entries. Its `left` is its `right`, or else real."""
    return bool(piece.right.dtype.kind == "c")


def _not_annihilated(piece: Piece, given: tuple[Array, Array]) -> Array:
    """The components whose indicator vectors the piece does not annihilate exactly.

    The argument labels each coordinate with its component.
    """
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
    """Exact null vectors of the slack, as columns: indicators of components of its pattern.

    Floating point picks the components whose rows seem to sum to zero, and integers confirm that
    every term and the bound annihilate them.
    """
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(sp.csr_array(errors), directed=False)
    ones = np.ones(slack.n)
    is_null = np.bincount(labels, abs(matrix @ ones) > 1e6 * (errors @ ones), count) == 0
    for components in slack.map(_not_annihilated, labels) if is_null.any() else []:
        is_null[components] = False
    return sp.csr_array((ones, labels, np.arange(slack.n + 1)), (slack.n, count))[:, is_null]


def holds(side: Inequality, x: Array, level: float, rounded: bool, by_chance: bool = False) -> bool:
    """Whether M(x) ⪯ level·B is proved, or ⪰ for a covering constraint.

    If `rounded`, it need only hold for data within rounding of the user's. If `by_chance`, Lanczos
    may prove it. A slack with k known null vectors, or a centred one with k = 1, is semidefinite if
    at most k of its eigenvalues are ≤ 0. The k columns of `lift` raise just those.
    """
    if side.rows is not None and _rows_hold(*side.rows, x, level, side.packing):
        return True
    if side.rows is not None and not rounded:  # rows are decided exactly
        return False
    asks_nothing = level == 0 or side.bound.has_sign(-1 if level > 0 else 1)
    if not side.packing and asks_nothing and side.terms.is_gram and x.min() >= 0:
        return True
    sign, n = -1.0 if side.packing else 1.0, side.terms.n
    parts = [(side.terms, sign * x), (side.bound, np.full(1, -sign * level))]
    slack = SignedSum([*parts, (_data_allowance(side, parts), np.ones(1))] if rounded else parts, n)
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
    if verdict is not None:
        return verdict
    return n <= INTEGER_SIDE and _holds_in_integers(slack, is_centred)


def _data_allowance(side: Inequality, parts: list[tuple[Sum, Array]]) -> Sum:
    """The diagonal that a `rounded` proof adds to the slack, for the rounding of the data.

    `parts` are the terms and the bound, with their weights. By Gershgorin's discs, the diagonal
    outweighs a change of each entry by ROUNDING times its modulus. Near a null vector, rounding
    the factors of covering terms adds only ROUNDING² times it.
    """
    (terms, _, terms_sizes), (bound, _, bound_sizes) = (
        SignedSum([part], side.terms.n).enclosed() for part in parts
    )
    has_units = bound_sizes > 0 if side.packing else terms_sizes + bound_sizes > 0
    sizes = np.where(has_units, terms_sizes + bound_sizes, (terms_sizes + bound_sizes).max() or 1.0)
    share = ROUNDING if side.terms.is_gram and not side.packing else 1.0
    largest = (inertia.discs(share * abs(terms) + abs(bound), sizes) / sizes).max()
    return diagonal_sum(ROUNDING * largest * sizes[:, None])


def _in_better_bases(
    slack: SignedSum, matrix: Array, errors: Any, sizes: Array, lift: Array
) -> bool | None:
    """Whether slack + lift·liftᴴ ≻ 0, tried in three bases of scaled eigenvectors; or None.

    Definiteness in any basis is a proof. In each one the slack is formed anew from the data, which
    resolves smaller eigenvalues and so gives the next. False means a clearly negative eigenvalue.
    """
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
    """Whether the slack is semidefinite, decided exactly.

    A centred slack is taken on the differences of neighbouring unit vectors, which span the
    complement of the constants.
    """
    basis = np.diff(np.eye(slack.n)) if is_centred else np.eye(slack.n)
    parts = slack.map(_in_integers, (basis, any(slack.map(_is_complex))))
    least = min((unit for _, unit in parts), default=1)
    total = sum((part * int(unit / least) for part, unit in parts), np.zeros((1, 1), object))
    return inertia.exact_pivots(total + total.T) is not None


def _rows_hold(table: Any, bound: Array, x: Array, level: float, packing: bool) -> bool:
    """Whether table·x ≤ level·bound, or ≥ if not `packing`, decided exactly.

    A row that does not hold by more than γ·(|table|·|x| + |level·bound|) is taken in integers.
    """
    sums, sign = table @ x, 1 if packing else -1
    gross = abs(table) @ abs(x) + abs(level * bound)
    error = gamma(longest_row(table)) * gross + (len(x) + 1) * LEAST
    unclear = np.flatnonzero(~(sign * (level * bound - sums) >= error))
    rows = sp.hstack([sp.csr_array(table)[unclear], sp.csr_array(bound[unclear, None])], "csr")
    return bool((sign * exact_times(rows, np.r_[x, -level][:, None])[0] <= 0).all())
