"""The Lanczos iteration: estimates of extreme eigenvalues, and a randomised proof."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh_tridiagonal, lapack

from ..runtime.threads import in_ranges
from .arrays import EPSILON, Array, Sparse, aligned, realified, reciprocal
from .dense import add_outer, ritz_pairs

# Up to ALL_VALUES_STEPS steps, all the Ritz values take less time than bisecting for two.
ALL_VALUES_STEPS = 40
# Convergence is first tested after LEAST_STEPS steps. Before that a Ritz value can rest and move
# on.
LEAST_STEPS = 16
# RUNS independent runs share each product, which takes little longer than with one vector.
RUNS = 4

Steps = Iterator[tuple[float, float]]
Product = Callable[[Array], Array]


def gaussian(rng: np.random.Generator, shape: int | tuple[int, int], is_complex: bool) -> Array:
    """Independent entries of unit variance."""
    noise: Array = rng.standard_normal(shape)
    return (noise + 1j * rng.standard_normal(shape)) / math.sqrt(2) if is_complex else noise


def probe(like: Array) -> Array:
    """A fixed vector as long as `like` and of its type, with no pattern that data could share."""
    return np.asarray(np.cos(np.arange(len(like)) ** 2 + 1.0), like.dtype)


def steps(multiply: Product, start: Array, solve: Product | None = None) -> Steps:
    """Lanczos's (αₖ, βₖ) for the pencil (A, B), given v ↦ A·v and v ↦ B⁻¹·v. By default B = I.

    The first vector is B⁻¹·start. The iteration ends if it finds an invariant subspace.
    """
    image, previous, beta = start, np.zeros_like(start), 0.0
    vector = solve(image) if solve else image
    norm = math.sqrt(max(float(np.vdot(image, vector).real), 0.0))
    while norm > 0:
        image, vector = image / norm, vector / norm
        residual = multiply(vector) - beta * previous
        alpha = float(np.vdot(vector, residual).real)
        previous, image = image, residual - alpha * image
        vector = solve(image) if solve else image
        norm = math.sqrt(max(float(np.vdot(image, vector).real), 0.0))
        yield alpha, norm
        if norm <= 1e3 * EPSILON * (abs(alpha) + beta):
            return
        beta = norm


def sparse_steps(
    matrix: Sparse,
    scale: Array,
    starts: Array,
    low_rank: Sparse | None = None,
    weights: Array | None = None,
    diagonal: Array | None = None,
) -> Iterator[Array]:
    """Lanczos's (αₖ, βₖ), compiled, for S·matrix·S + diag(diagonal) + Σ weights[k]·wₖwₖᴴ.

    S is diag(scale), and the wₖ are the rows of `low_rank`. There is a run from each of the RUNS
    columns of `starts`, so α and β are rows. A run that is over goes on with zeros.
    """
    from ..kernels import csr, krylov

    if low_rank is None or weights is None:
        low_rank, weights = sp.csr_array((0, len(scale))), np.zeros(0)
    diagonal = np.zeros(len(scale)) if diagonal is None else diagonal
    if any(map(np.iscomplexobj, (matrix, starts, low_rank))):
        matrix, low_rank = realified(matrix), realified(low_rank.conj())
        scale, weights, diagonal = (np.tile(part, 2) for part in (scale, weights, diagonal))
        starts = np.r_[starts.real, starts.imag]
    n, lengths = len(scale), np.diff(matrix.indptr)
    order = np.argsort((lengths.max() - lengths).astype(np.min_scalar_type(n)), kind="stable")
    (place := np.empty(n, np.uint32))[order] = np.arange(n)
    bands = krylov.banded(csr.unpack(matrix), scale, order, place)
    first, columns, values = csr.unpack(low_rank)
    extra, diagonal = (first, place[columns], values), np.r_[diagonal[order], np.zeros(krylov.BAND)]
    chunks = range(-(-n // krylov.CHUNK))
    # The vectors are not normalised, which saves a pass: each has the norm that was its β.
    current, other = (aligned((len(diagonal), RUNS), np.float64) for _ in range(2))
    current[:n], shares, work = starts[order], np.zeros((len(chunks), RUNS)), matrix.nnz + n
    gains = np.vstack([reciprocal(np.linalg.norm(starts, axis=0)), np.zeros((3, RUNS))])
    while gains[0].any():
        in_ranges(krylov.multiply, (bands, diagonal, (current, other), gains, shares), chunks, work)
        krylov.finish(extra, weights, (current, other), gains, shares)
        yield gains[2:].copy()
        current, other = other, current


def widest_range(entries: Iterator[Array], count: int) -> tuple[float, float]:
    """The least and greatest Ritz value of all runs of `sparse_steps`, after `count` steps."""
    tables = np.array(list(islice(entries, count))).reshape(-1, 2, RUNS).transpose(2, 0, 1)
    ends = np.array([_ends(run[: np.count_nonzero(run[:, 1]) + 1]) for run in tables])
    return float(ends[:, 0].min()), float(ends[:, 1].max())


def ritz_range(entries: Steps, count: int) -> tuple[float, float]:
    """The least and greatest Ritz value after `count` steps. Both lie inside the spectrum."""
    return _ends(np.array(list(islice(entries, count))))


class Run:
    """A Lanczos run that remembers its tridiagonal, so that a second pass can form Ritz vectors."""

    def __init__(self, multiply: Product, start: Array, solve: Product) -> None:
        self._multiply, self._start, self._solve = multiply, start, solve
        self._table: list[tuple[float, float]] = []

    def largest(self, most: int, accuracy: float) -> float:
        """The greatest Ritz value, after `most` steps or once it has settled.

        It has settled when half as many steps again move it by at most the share `accuracy`.
        """
        entries, table = steps(self._multiply, self._start, self._solve), self._table
        table += islice(entries, LEAST_STEPS)
        before = math.inf
        while abs((value := _ends(np.array(table))[1]) - before) > accuracy * abs(value):
            table += islice(entries, min(len(table) // 2, max(most - len(table), 0)))
            before = value
        return value

    def ritz_vectors(self, count: int) -> Array:
        """The Ritz vectors of up to `count` of the greatest values, as columns."""
        table, length = np.array(self._table), len(self._table)
        chosen = max(length - count, 0), length - 1
        weights = iter(eigh_tridiagonal(table[:, 0], table[:-1, 1], False, "i", chosen)[1])
        vectors = np.zeros((chosen[1] - chosen[0] + 1, len(self._start)), self._start.dtype)

        def multiply(vector: Array) -> Array:
            nonlocal vectors
            vectors = add_outer(vectors, next(weights), vector)
            return self._multiply(vector)

        deque(islice(steps(multiply, self._start, self._solve), length), 0)
        return vectors.T


def ascend(
    top: Product, base: Product, solve: Product, start: Array
) -> Iterator[tuple[float, Array]]:
    """Rising Rayleigh quotients of (top, base), and their vectors. `solve` is roughly base⁻¹.

    Knyazev's locally optimal conjugate gradients (SIAM J. Sci. Comput. 23, 2001).
    """
    space = np.zeros((3, 3, len(start)), start.dtype)  # the vector, its residual and its last step
    space[0] = start, top(start), base(start)
    for count in itertools.chain([1, 2], itertools.repeat(3)):
        grams = space[:count, 0].conj() @ space[:count].reshape(3 * count, -1).T
        values, turn = ritz_pairs(grams[:, 1::3], grams[:, 2::3])
        if not len(values):
            return
        mix = np.zeros((2, 3), space.dtype)
        mix[0, :count], mix[1, 1:count] = turn[:, 0], turn[1:, 0]
        space[::2] = (mix @ space.reshape(3, -1)).reshape(2, 3, -1)
        yield float(values[0]), space[0, 0]
        step = solve(space[0, 1] - values[0] * space[0, 2])
        space[1, 0], space[1, 1], space[1, 2] = step, top(step), base(step)


def _ends(table: Array) -> tuple[float, float]:
    """The least and the greatest eigenvalue of the tridiagonal whose rows of (α, β) are given."""
    if len(table) <= 1:
        value = float(table[0, 0]) if len(table) else 0.0
        return value, value
    diagonal, beside = table[:, 0], table[:-1, 1]
    if len(table) <= ALL_VALUES_STEPS or not np.isfinite(table).all():
        values = lapack.dsterf(diagonal, beside)[0]
    else:
        ends = (1, len(table))
        values = [lapack.dstebz(diagonal, beside, 2, 0, 0, k, k, 0, "E")[1][0] for k in ends]
    return float(values[0]), float(values[-1])


def proves_definite(
    entries: Iterator[Array], n: int, failure: float, most_steps: int
) -> bool | None:
    """Whether runs from fresh Gaussian starts show that no eigenvalue is below zero.

    The k-th Lanczos vector is pₖ(A)·v and has norm 1, so an eigenvector u with eigenvalue λ has
    |⟨u, v⟩| ≤ 1/|pₖ(λ)|. While every Ritz value is positive, |pₖ| only grows to the left of zero.
    A uniform unit vector has |⟨u, v⟩| < δ with probability below δ·√n, and the starts are
    independent. So the answer is wrong with probability below `failure`, whichever step each run
    stops at. None means that the steps ran out.
    """
    needed = math.log(n) / 2 - math.log(failure) / RUNS
    going = dict.fromkeys(range(RUNS), (0.0, 0.0))  # log |pₖ(0)|, and what the next pivot loses
    for alphas, betas in map(np.ndarray.tolist, islice(entries, most_steps)):
        for run, (growth, carried) in list(going.items()):
            if not (pivot := alphas[run] - carried) > 0:
                return False
            growth += math.log(pivot / betas[run]) if betas[run] else math.inf
            going[run] = growth, betas[run] ** 2 / pivot
            if growth >= needed:
                del going[run]
        if not going:
            return True
    return None
