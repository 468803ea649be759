"""A problem as the user stated it, with every matrix as a sum of outer products of rows.

That one form serves factors, edges, linear rows and matrices given by their entries, so the rest of
the checker has one case for them all. A constraint is M(x) = Σ xᵢMᵢ ⪯ B (packing) or ⪰ B
(covering).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[Any]
T = TypeVar("T")

# A piece has about PIECE_ENTRIES/(entries in a row) rows, which bounds the memory of a pass.
PIECE_ENTRIES = 1_000_000


@dataclass(frozen=True, eq=False)
class Piece:
    """The Hermitian part of Σₖ weights[k]·x[owners[k]]·left[k]ᴴ·right[k], over rows k.

    Factors and edges have left = right. For a matrix given by its entries, right[k] is one of its
    rows, and left[k] is the unit vector that says which.
    """

    left: Any
    right: Any
    owners: Array
    weights: Array

    def where(self, kept: Any) -> Piece:
        """The piece of the rows `kept`. If left and right were one array, they still are."""
        right = self.right[kept]
        left = right if self.left is self.right else self.left[kept]
        return Piece(left, right, self.owners[kept], self.weights[kept])


@dataclass(frozen=True, eq=False)
class Sum:
    """The map x ↦ M(x) of side n: one `piece` in memory, or factors in the blocks of a `source`.

    A source is a memory map or a Dask array. Its row k belongs to the variable groups[k], or to k.
    """

    n: int
    piece: Piece | None = None
    source: Any = None
    groups: Array | None = None

    @property
    def is_gram(self) -> bool:
        """Whether each term is semidefinite by its form, Σ wₖ·aₖᴴaₖ with w ≥ 0."""
        return self.has_sign(1)

    def has_sign(self, sign: int) -> bool:
        """Whether each term has the form Σ wₖ·aₖᴴaₖ with sign·w ≥ 0."""
        if self.piece is None:
            return sign > 0
        return self.piece.left is self.piece.right and bool((sign * self.piece.weights >= 0).all())

    def map(
        self, task: Callable[[Piece, Any], T], x: Array, given: Any = None, width: int = 1
    ) -> list[tuple[Array, T]]:
        """Run a task on the terms with xᵢ ≠ 0, a piece at a time, where their rows are stored.

        Returns (variables, task(piece, (x[variables], given))) for each piece. The piece's owners
        index `variables`. Pieces are kept small enough for the task to hold `width` numbers for
        each row.
        """
        if self.piece is None:
            cuts, arguments, used = self.source.cuts, {}, []
            for k, (start, stop) in enumerate(pairwise(cuts)):
                owners = np.arange(start, stop) if self.groups is None else self.groups[start:stop]
                if len(rows := np.flatnonzero(x[owners])):
                    variables, owners = np.unique(owners[rows], return_inverse=True)
                    arguments[k] = task, rows, owners, (x[variables], given)
                    used.append(variables)
            return list(zip(used, self.source.visit(_on_block, arguments), strict=True))
        rows, found = np.flatnonzero(x[self.piece.owners]), []
        per_row = self.piece.right.size // (len(self.piece.owners) or 1)
        step = PIECE_ENTRIES // max(per_row, width, 1)
        for start in range(0, len(rows), step + 1):
            piece = self.piece.where(rows[start : start + step + 1])
            variables, owners = np.unique(piece.owners, return_inverse=True)
            found.append((variables, task(replace(piece, owners=owners), (x[variables], given))))
        return found

    def touching(self, x: Array, coordinates: Array) -> Array:
        """The mask of the variables with xᵢ ≠ 0 and an entry in a column of the mask given."""
        found = np.zeros(len(x), bool)
        for variables, touches in self.map(_touches, x, coordinates):
            found[variables] |= touches
        return found


def _touches(piece: Piece, given: tuple[Array, Array]) -> Array:
    """Whether each of a piece's variables has an entry in a column that the mask given[1] marks."""
    filled = ((piece.right != 0) @ (1.0 * given[1]) > 0) & (piece.weights != 0)
    return np.asarray(np.bincount(piece.owners, filled) > 0)


def _on_block(block: Array, argument: Any) -> Any:
    """Run a task of `Sum.map` on some rows of a source's block, taken as a piece of factors."""
    task, rows, owners, given = argument
    factors = np.asarray(block[rows], complex if np.iscomplexobj(block) else float).conj()
    return task(Piece(factors, factors, owners, np.ones(len(rows))), given)


@dataclass(frozen=True, eq=False)
class Inequality:
    """`terms` ⪯ `bound` if it is `packing`, else ⪰. The bound is a `Sum` of one term at x = 1."""

    terms: Sum
    bound: Sum
    packing: bool
    # The matrix A and the vector b, if the constraint is diag(A·x) against diag(b).
    rows: tuple[Any, Array] | None
    # Whether the constraint is `Linear`, so that its dual is a vector.
    is_vector: bool
    # Whether the bound is a graph's t·(I − 11ᵀ/n), of which `bound` holds only t·I.
    is_centred: bool
    diagonal: Array  # of the bound

    def dual(self, given: Any) -> Array:
        """A result's dual for this constraint: a factor V of V·Vᴴ, or its diagonal if that is all.

        Rounding the diagonal does no harm, since any nonnegative vector is a dual. Raises
        ValueError if the dual has the wrong shape, a negative weight or an entry that is not
        finite.
        """
        array: Any = given if self.is_vector else getattr(given, "factor", None)
        if np.ndim(array) != 2 - self.is_vector or np.shape(array)[0] != self.terms.n:
            kind = "a vector" if self.is_vector else "a Dual"
            raise ValueError(f"a dual must be {kind} of size {self.terms.n}")
        array = sp.csr_array(array) if sp.issparse(array) else np.asarray(array)
        array = array.astype(complex if np.iscomplexobj(array) else float)
        if array.ndim == 2 and np.max((array != 0).sum(axis=0), initial=0) <= 1:
            array = np.asarray((abs(sp.csr_array(array)) ** 2).sum(axis=1))
        array = array.toarray() if sp.issparse(array) else array
        if not np.isfinite(array).all() or (array.ndim == 1 and (array != abs(array)).any()):
            raise ValueError("a dual has a negative weight or is not finite")
        return np.asarray(array.real if array.ndim == 1 else array)


def _placed(rows: Any, places: Array, owners: Array, n: int) -> Sum:
    """The terms in which rows[k] is row places[k] of the matrix of the variable owners[k]."""
    count = len(places)
    left = sp.csr_array((np.ones(count), places, np.arange(count + 1)), (count, n))
    return Sum(n, Piece(left, rows, owners, np.ones(len(places))))


def diagonal_sum(table: Any) -> Sum:
    """The map x ↦ diag(table·x), in which table[j, i] is the weight of eⱼeⱼᵀ in term i."""
    cells = sp.coo_array(table)
    units = sp.eye_array(table.shape[0], format="csr")[cells.row]
    return Sum(table.shape[0], Piece(units, units, cells.col, cells.data))


def _terms(arrays: dict[str, Any], n: int) -> Sum:
    """The `Sum` for a constraint's arrays, whose names tell how the user gave the terms.

    They are a streamed `source`, the `entries` of linear rows, a dense `stack` of matrices, the
    `cells` (row, column, variable) of sparse ones, or the `rows` of factors or edges.
    """
    if "source" in arrays:
        return Sum(n, None, arrays["source"], arrays["groups"])
    if "entries" in arrays:
        return diagonal_sum(arrays["entries"])
    if "stack" in arrays:
        owners, places = np.divmod(np.arange(len(arrays["stack"]) * n), n)
        return _placed(arrays["stack"].reshape(-1, n), places, owners, n)
    if "cells" in arrays:
        places, columns, owners = arrays["cells"]
        order = np.lexsort((places, owners))
        first = np.flatnonzero(np.diff(owners[order] * n + places[order], prepend=-1))
        layout = arrays["values"][order], columns[order], np.r_[first, len(order)]
        heads = order[first]
        return _placed(sp.csr_array(layout, (len(first), n)), places[heads], owners[heads], n)
    rows, groups, weights = arrays["rows"], arrays["groups"], arrays.get("weights")
    count = rows.shape[0]
    owners = np.arange(count) if groups is None else groups
    return Sum(n, Piece(rows, rows, owners, np.ones(count) if weights is None else weights))


def inequality(block: Any, kind: str) -> Inequality:
    """A constraint from the copy that its problem took of the user's numbers.

    `kind` is the name of the terms' public class. A scalar bound is that multiple of the identity.
    """
    arrays, n, bound, packing = block.operator.stated_arrays(), block.n, block.stated, block.packing
    diagonal = np.full(n, bound) if bound.ndim < 2 else bound.diagonal().real
    if bound.ndim < 2 or (bound != 0).sum() == np.count_nonzero(diagonal):
        stated = diagonal_sum(diagonal[:, None])
        rows = (arrays["entries"], diagonal) if "entries" in arrays else None
    else:
        stated, rows = _placed(bound, np.arange(n), np.zeros(n, int), n), None
    is_centred = kind == "Laplacian" and bound.ndim == 0 and bound > 0 and not packing
    return Inequality(
        _terms(arrays, n), stated, packing, rows, kind == "Linear", bool(is_centred), diagonal
    )
