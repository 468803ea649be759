"""Proofs that a Hermitian matrix A has few eigenvalues that are not positive.

A is matrix − diag(radii), where the radii cover the rounding errors in `matrix`, and `sizes` is the
size of its diagonal. `lift` has k columns. Each test shows that A has at most k eigenvalues ≤ 0:
either A + lift·liftᴴ ≻ 0, or L·D·Lᴴ = A has at most k such pivots. A caller who knows k null
vectors of the exact matrix can conclude that it is semidefinite. gamma(k), or γₖ, is the relative
error of a sum of k products, and LEAST is more than a product loses to underflow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arithmetic import ABOVE, LEAST, dense, gamma, longest_row
from .statement import Array

# A sparse matrix with n ≤ DENSE_SIDE is first factorised as a dense one.
DENSE_SIDE = 3000
# Lanczos misses an eigenvalue with probability below FAILURE, and gives up after MOST_STEPS steps.
FAILURE, MOST_STEPS = 1e-10, 200_000


def discs(errors: Any, sizes: Array) -> Array:
    """Radii r with −diag(r) ⪯ E ⪯ diag(r) for every Hermitian E with |E| ≤ (errors + errorsᵀ)/2.

    They are Gershgorin's, taken in the coordinates in which `sizes` are 1.
    """
    root = np.sqrt(sizes)
    radii = ABOVE * root * (errors @ (1 / root) + errors.T @ (1 / root)) / 2
    has_errors = (errors + errors.T).sum(axis=1) > 0
    return np.asarray(radii + LEAST * (len(root) * root + 1) * has_errors)


def by_factor(matrix: Any, radii: Array, sizes: Array, lift: Any) -> bool:
    """Whether a factorisation shows that matrix − diag(radii) has at most k eigenvalues ≤ 0.

    A margin is taken off the diagonal first. The proof stands if that covers the factorisation's
    rounding errors, and is otherwise tried again with the margin that they need.
    """
    n = len(sizes)
    underflow = LEAST * (n + sizes.max())
    sparse_tests = [_cholesky, _elimination] if n <= DENSE_SIDE else [_elimination]
    for test in sparse_tests if sp.issparse(matrix) else [_cholesky]:
        margin = gamma(longest_row(matrix), matrix) * sizes + underflow
        for _ in range(4):
            if (needed := test(matrix, radii + margin, sizes, lift)) is None:
                break
            if (needed + underflow <= margin).all():
                return True
            margin = np.maximum(margin, 1.25 * (needed + underflow))
    return False


def _cholesky(matrix: Any, shift: Array, sizes: Array, lift: Any) -> Array | None:
    """Factorise A = matrix + lift·liftᴴ − diag(shift), and return a diagonal that bounds the error.

    The error has |L·Lᴴ − A| ≤ γₙ₊₁·|L|·|L|ᴴ (Higham, Accuracy and Stability of Numerical
    Algorithms, Theorem 10.3). Returns None if the factorisation fails.
    """
    from scipy.linalg import cholesky

    n, root, lift = len(sizes), np.sqrt(sizes), dense(lift)
    shifted = dense(matrix) + lift @ lift.conj().T
    shifted[np.diag_indices(n)] -= shift
    try:
        lower = abs(cholesky(shifted, lower=True, overwrite_a=True))
    except ValueError:  # it is not definite, or not finite
        return None
    needed = gamma(n + 1, shifted) * (lower @ (lower.T @ (1 / root)))
    needed += gamma(lift.shape[1], lift) * (abs(lift) @ (abs(lift).T @ (1 / root)))
    return np.asarray(root * needed + gamma(0) * shift)


def sparse_lu(matrix: Any, **options: Any) -> Any:
    """SuperLU's factors of a matrix with a symmetric pattern, in a minimum degree order."""
    from scipy.sparse.linalg import splu

    matrix = sp.csc_array(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return splu(matrix, "MMD_AT_PLUS_A", **options)


def _elimination(matrix: Any, shift: Array, sizes: Array, lift: Any) -> Array | None:
    """Factorise matrix − diag(shift) = A as a sparse L·D·Lᴴ; return a diagonal bound on the error.

    The pivots D have the signs of the eigenvalues of L·D·Lᴴ. Returns None if more of them are ≤ 0
    than `lift` has columns, or if SuperLU left the diagonal. Its factors have |L·U − A| ≤ γ·|L|·|U|
    (Higham, Theorem 9.3), and `skew` bounds the difference between U and D·Lᴴ.
    """
    try:
        shifted = matrix - sp.diags_array(shift)
        lu = sparse_lu(shifted, diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    lower, upper, rank = sp.csr_array(lu.L), sp.csr_array(lu.U), lu.perm_c
    pivots = upper.diagonal().real
    if (lu.perm_r != rank).any() or np.count_nonzero(~(pivots > 0)) > lift.shape[1]:
        return None
    skew = ABOVE * abs(upper - sp.diags_array(pivots) @ lower.conj().T)
    skew = skew + gamma(0, upper) * abs(upper)
    share, moduli = gamma(np.diff(lower.indptr), upper), abs(lower)
    root = np.sqrt(sizes)[np.argsort(rank)]
    across = share * (moduli @ (abs(upper) @ (1 / root))) + moduli @ (skew @ (1 / root))
    down = abs(upper).T @ (moduli.T @ (share / root)) + skew.T @ (moduli.T @ (1 / root))
    return np.asarray((ABOVE * root * (across + down) / 2)[rank] + gamma(0) * shift)


def by_lanczos(matrix: Any, radii: Array, sizes: Array, lift: Any) -> bool:
    """Whether A = matrix − diag(radii) + lift·liftᴴ ≻ 0, wrongly with probability < `FAILURE`.

    From a random unit v, the k-th Lanczos vector is p(A)·v and has length 1. While the tridiagonal
    is definite, |p| only grows to the left of zero, so an eigenvector there has a component below
    1/|p(0)| in v. A component below δ has probability below δ·√n. So the proof is complete once
    |p(0)| = Π pivot/β reaches √n/FAILURE.
    """
    n, root, rng = len(sizes), np.sqrt(sizes), np.random.default_rng()
    start: Array = rng.standard_normal(n)
    start = start + 1j * rng.standard_normal(n) if matrix.dtype.kind == "c" else start
    radii, turned = radii + gamma(longest_row(matrix), matrix) * sizes, lift.conj().T

    def multiply(vector: Array) -> Any:
        """A·vector, with A scaled to the diagonal sizes 1."""
        scaled = vector / root
        return (matrix @ scaled - radii * scaled + lift @ (turned @ scaled)) / root

    carried, log_growth = 0.0, 0.0  # what the next pivot loses, and log |p(0)|
    for alpha, beta in islice(lanczos(multiply, start), MOST_STEPS):
        if not (pivot := alpha - carried) > 0:
            return False
        log_growth += math.log(pivot / beta) if beta else math.inf
        if log_growth >= math.log(math.sqrt(n) / FAILURE):
            return True
        carried = beta**2 / pivot
    return False


def lanczos(multiply: Callable[[Array], Array], start: Array) -> Iterator[tuple[float, float]]:
    """Lanczos's diagonal αₖ and off-diagonal βₖ for the map v ↦ A·v, until a βₖ is 0."""
    vector, before, beta = start / np.linalg.norm(start), np.zeros(len(start)), 1.0
    while beta > 0:
        image = multiply(vector) - beta * before
        alpha = float(np.vdot(vector, image).real)
        image = image - alpha * vector
        yield alpha, (beta := float(np.linalg.norm(image)))
        vector, before = image / beta, vector


def exact_pivots(matrix: Array, most: float = math.inf) -> list[int] | None:
    """The rows with a positive pivot in Bareiss's exact elimination of a symmetric integer matrix.

    They span its range. The result is None unless it is semidefinite and its rank is ≤ `most`.
    """
    found, divisor = list[int](), 1
    for index in range(len(matrix)):
        pivot, row, matrix = matrix[0, 0], matrix[0, 1:], matrix[1:, 1:]
        if pivot < 0 or (pivot == 0 and any(row)) or (pivot > 0 and len(found) >= most):
            return None
        if pivot:
            matrix, divisor = (pivot * matrix - np.outer(row, row)) // divisor, pivot
            found.append(index)
    return found
