"""Users' matrices, checked one by one and stored in the leanest structure that is exact.

A term that is asymmetric or negative by no more than rounding is symmetrised or clipped for the
methods. The operator then keeps the `stated` arrays, and an `error_bound` on the difference, so
that proofs are still about the user's numbers.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import EPSILON, Array, Matrix, conjugate, entry_rows, is_sparse
from ..linalg.definite import Prover
from ..linalg.dense import add_to_diagonal, cholesky, eigenvalues
from ..linalg.hermitian import Hermitian
from ..linalg.nullspace import IndefiniteError, null_space
from ..linalg.rounding import TINY, rounding
from .checks import DATA_ROUNDING, TermError, numbers
from .dense_stack import DenseStack, dense_envelope
from .operator import Operator
from .rows import RowTerms
from .sparse_stack import DENSE_SHARE, SparseStack, sparse_envelope

# Dense terms with nnz ≤ SPARSE_SHARE·d·n² are stored as sparse ones.
SPARSE_SHARE = 0.02

_NOT_FINITE = "is not finite: it has a NaN or an infinite entry"
_NOT_HERMITIAN = "is not symmetric (Hermitian)"


def stack_of(matrices: Any) -> Operator:
    """The checked terms from a (d, n, n) array, or from a sequence of dense or sparse matrices."""
    if is_sparse(matrices) or (isinstance(matrices, np.ndarray) and matrices.dtype.kind != "O"):
        if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or 0 in matrices.shape:
            raise ValueError(
                f"Matrices: an array must have shape (d, n, n), but has shape {matrices.shape}"
            )
        if isinstance(matrices, np.ndarray):
            return _dense(numbers(matrices, "Matrices: the array"))
    try:
        listed = list(matrices)
    except TypeError:
        raise ValueError("Matrices takes a sequence of matrices or a (d, n, n) array") from None
    if not listed:
        raise ValueError("Matrices needs at least one matrix")
    terms: list[Any] = [
        term if is_sparse(term) else numbers(term, f"Matrices: term {index}")
        for index, term in enumerate(listed)
    ]
    n = terms[0].shape[0] if terms[0].ndim else 1
    for index, term in enumerate(terms):
        if term.shape != (n, n) or n == 0:
            raise TermError(
                index, f"has shape {term.shape}, not that of a square matrix of side {n}"
            )
    if not any(is_sparse(term) for term in terms):
        return _dense(np.stack(terms))
    cells = [term.tocoo() if is_sparse(term) else sp.coo_array(term) for term in terms]
    rows, columns, values = (
        np.concatenate([getattr(cell, name) for cell in cells]) for name in ("row", "col", "data")
    )
    variables = np.repeat(np.arange(len(cells)), [cell.nnz for cell in cells])
    return stack_of_records(rows, columns, variables, numbers(values, "Matrices"), n, len(terms))


def _dense(stack: Array) -> Operator:
    """The checked terms from a dense stack, stored sparsely if it is diagonal or nearly empty."""
    d, n = stack.shape[:2]
    nonzero = np.count_nonzero(stack)
    diagonals = np.einsum("kii->ki", stack)
    if nonzero <= SPARSE_SHARE * stack.size or nonzero == np.count_nonzero(diagonals):
        variables, rows, columns = np.nonzero(stack)
        return stack_of_records(rows, columns, variables, stack[variables, rows, columns], n, d)
    return _checked_stack(stack)


def _checked_stack(stack: Array, negative: float = DATA_ROUNDING) -> DenseStack:
    """The stack, symmetrised in place. Each term must have λmin ≥ −negative·√n·max|entry|."""
    n, stated, error_bound = stack.shape[1], stack, None
    for index, term in enumerate(stack):
        size = float(abs(term).max())
        if not np.isfinite(size):
            raise TermError(index, _NOT_FINITE)
        skew = term - conjugate(term).T
        if abs(skew).max() > DATA_ROUNDING * size:
            raise TermError(index, _NOT_HERMITIAN)
        if skew.any():
            if error_bound is None:
                stated, error_bound = stack.copy(), np.zeros((n, len(stack)))
            error_bound[:, index] = rounding_error_bound(term)
            term -= skew / 2
        allowed = negative * np.sqrt(n) * size
        if size > 0 and cholesky(add_to_diagonal(term.copy(), allowed), overwrite=True) is None:
            raise _indefinite(index, eigenvalues(term)[0])
    operator = DenseStack(stack)
    if error_bound is not None:
        operator.stated, operator.error_bound = {"stack": stated}, error_bound
    return operator


def rounding_error_bound(matrix: Matrix) -> Array:
    """r such that rounding each entry twice moves the Hermitian part by no more than ±diag(r)."""
    moduli = abs(matrix) + abs(matrix).T
    moduli = EPSILON * moduli + TINY * (moduli > 0)
    if isinstance(moduli, np.ndarray):
        return dense_envelope(moduli[None])[:, 0]
    cells = moduli.tocoo()
    records = cells.row, cells.col, np.zeros(cells.nnz, int), cells.data
    return np.asarray(sparse_envelope(records, matrix.shape[0], 1).toarray()[:, 0])


def _indefinite(index: int, eigenvalue: float | None = None) -> TermError:
    detail = "a negative eigenvalue" if eigenvalue is None else f"the eigenvalue {eigenvalue:.3g}"
    return TermError(int(index), f"is not positive semidefinite: it has {detail}")


def stack_of_records(
    rows: Array,
    columns: Array,
    variables: Array,
    values: Array,
    n: int,
    d: int,
    negative: float = DATA_ROUNDING,
) -> Operator:
    """From one record per entry of a term, both triangles listed.

    Eigenvalues may be below zero by the share `negative` of their term.
    """
    if not np.isfinite(values).all():
        raise TermError(int(variables[~np.isfinite(values)].min()), _NOT_FINITE)
    if len(values) > DENSE_SHARE * d * n * n and (rows != columns).any():
        stack = np.zeros(d * n * n, values.dtype)
        np.add.at(stack, (variables.astype(np.int64) * n + rows) * n + columns, values)
        return _checked_stack(stack.reshape(d, n, n), negative)
    stored = values != 0
    rows, columns, variables, values = (a[stored] for a in (rows, columns, variables, values))
    both = (np.r_[rows, columns], np.r_[columns, rows], np.r_[variables, variables])
    sizes = np.zeros(d)
    np.maximum.at(sizes, variables, abs(values))
    cells = np.unique(both[0].astype(np.int64) * n + both[1], return_inverse=True)[1]
    differences = np.r_[values, -values.conj()]
    skew = sp.csr_array((differences, (both[2], cells)), shape=(d, len(cells) + 1))
    uneven = abs(skew.data) > DATA_ROUNDING * sizes[entry_rows(skew)]
    if uneven.any():
        raise TermError(int(entry_rows(skew)[uneven][0]), _NOT_HERMITIAN)
    operator, error_bound = SparseStack.of(*both, np.r_[values, values.conj()] / 2, n, d), None
    if skew.data.any() or len(values) > skew.nnz or (abs(values) < 2 * TINY).any():
        repeats = int(np.unique(cells * d + both[2], return_counts=True)[1].max())
        errors = rounding(repeats) * np.tile(abs(values), 2) + TINY
        error_bound = sparse_envelope((*both, errors), n, d)
    if isinstance(operator, SparseStack):
        _require_semidefinite(operator, negative * sizes)
    elif isinstance(operator, RowTerms) and (operator.csr.data < 0).any():
        entries = operator.csr
        if (bad := entries.data < -negative * sizes[entries.indices]).any():
            raise _indefinite(entries.indices[bad][0], entries.data[bad][0])
        operator, clipped = RowTerms(entries.maximum(0)), -entries.minimum(0)
        error_bound = clipped if error_bound is None else clipped + error_bound
    if error_bound is not None:
        operator.error_bound = error_bound
        stated = np.array([rows, columns, variables], np.int64)
        operator.stated = {"cells": stated, "values": values}
    return operator


def require_semidefinite_in(operator: Operator, sizes: Array, place: str) -> None:
    """Raise ValueError if a term's diagonal is negative beyond rounding, in the bound's units.

    `sizes` is the bound's diagonal. An entry can be tiny within its term and still decide its row.
    """
    if operator.is_semidefinite:
        return
    stated = operator.stated_arrays()
    if "stack" in stated:
        diagonals = sp.csr_array(np.einsum("kii->ik", stated["stack"]).real.clip(max=0))
    else:
        (rows, columns, variables), values = stated["cells"], stated["values"].real
        at = rows[rows == columns], variables[rows == columns]
        diagonals = sp.csr_array((values[rows == columns], at), shape=(operator.n, operator.d))
    if not (diagonals.data < 0).any():
        return
    units = 1 / np.where(sizes > 0, sizes, sizes.max() or 1.0)
    allowed = DATA_ROUNDING * np.sqrt(operator.n) * abs(operator.price_diagonal(units))
    places = entry_rows(diagonals)
    if (bad := diagonals.data * units[places] < -allowed[diagonals.indices]).any():
        first = int(bad.argmax())
        raise ValueError(
            f"{place}: term {diagonals.indices[first]} is not positive semidefinite: it has "
            f"{diagonals.data[first]:g} at [{places[first]}, {places[first]}], where the bound has "
            f"{sizes[places[first]]:g}"
        )


def _require_semidefinite(stack: SparseStack, sizes: Array) -> None:
    """Raise `TermError` unless each term has λmin ≥ −√(entries in a row)·sizes[i]."""
    unchecked = sizes > 0
    for members, supports, terms in stack.small_terms():
        least = np.linalg.eigvalsh(terms)[:, 0]
        bad = least < -np.sqrt(supports.shape[1]) * sizes[members]
        if bad.any():
            raise _indefinite(members[bad][0], least[bad][0])
        unchecked[members] = False
    for index in np.flatnonzero(unchecked).tolist():
        support, term = stack.term(index)
        allowed = np.sqrt(np.diff(term.indptr).max(initial=0)) * sizes[index]
        try:
            if len(support):
                null_space(Hermitian(term) + Hermitian(np.full(len(support), allowed)), Prover())
        except IndefiniteError:
            raise _indefinite(index) from None
