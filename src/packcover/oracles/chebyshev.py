"""A function of a pencil applied to a thin matrix, by a Chebyshev series."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, aligned, realified, rescaled
from ..runtime.threads import in_ranges
from .pencil import Filter, Pencil

# A series has at most MOST_TERMS terms whatever its tail; it is then only a cruder filter.
MOST_TERMS = 2**15
# Single precision is used if accuracy ≥ SINGLE_PRECISION_ACCURACY.
SINGLE_PRECISION_ACCURACY = 1e-5


def series(function: Filter, low: float, high: float, accuracy: float) -> Array:
    """Coefficients that give `function` on [low, high], to `accuracy` times its largest value."""
    count = 32
    while True:
        nodes = np.cos(np.pi * np.arange(count + 1) / count)
        values = function(low + (high - low) * (nodes + 1) / 2)
        coefficients = np.fft.rfft(np.r_[values, values[-2:0:-1]]).real / count
        coefficients[0] /= 2
        tails = np.cumsum(abs(coefficients[::-1]))[::-1]
        length = int((tails > accuracy * abs(values).max()).sum())
        if length <= count // 2 or count >= MOST_TERMS:
            return np.asarray(coefficients[: max(length, 2)])
        count *= 2


def apply_function(
    pencil: Pencil, function: Filter, low: float, high: float, accuracy: float, noise: Array
) -> Array:
    """function(T)·G for the pencil's T, whose spectrum is in [low, high].

    G is the white `noise`, transformed to have the covariance base⁻¹.
    """
    coefficients = series(function, low, high, accuracy)
    centre, radius = (high + low) / 2, (high - low) / 2
    if pencil.is_sparse and not (np.iscomplexobj(noise) and pencil.base.spike is not None):
        single = accuracy >= SINGLE_PRECISION_ACCURACY
        return _in_kernels(pencil, coefficients, centre, radius, noise, single)
    previous = pencil.inverse.colour(noise)
    current = (pencil.apply(previous) - centre * previous) / radius
    total: Array = coefficients[0] * previous + coefficients[1] * current
    for coefficient in coefficients[2:]:
        following = pencil.apply(current)
        following -= centre * current
        following *= 2 / radius
        following -= previous
        previous, current = current, following
        total += coefficient * current
    return total


def _in_kernels(
    pencil: Pencil, coefficients: Array, centre: float, radius: float, noise: Array, single: bool
) -> Array:
    """`apply_function` by compiled kernels, for a sparse top and a base that is nearly diagonal.

    In the coordinates that give the base's diagonal part the value 1, T is sparse plus rank one.
    """
    base, n = pencil.base, len(noise)
    root = base.data**-0.5
    matrix, rank_one = rescaled(pencil.top.sparse(), root, root), np.zeros((2, n))
    if base.spike is not None:
        spike = base.spike * root
        gain = -base.weight / (1 + base.weight * (spike @ spike))
        rank_one[:] = gain / radius * spike, matrix @ spike
        noise, single = pencil.inverse.colour(noise) / root[:, None], False  # the two parts cancel
    matrix = (matrix - centre * sp.eye_array(n, format="csr")) / radius
    dtype = np.float32 if single else np.float64
    if not np.iscomplexobj(noise):
        return np.asarray(_recurrence(matrix, rank_one, coefficients, noise, dtype) * root[:, None])
    noise, no_rank_one = np.vstack([noise.real, noise.imag]), np.zeros((2, 2 * n))
    stacked = _recurrence(realified(matrix), no_rank_one, coefficients, noise, dtype)
    return np.asarray((stacked[:n] + 1j * stacked[n:]) * root[:, None])


def _recurrence(
    matrix: Sparse, rank_one: Array, coefficients: Array, noise: Array, dtype: type
) -> Array:
    """Σₖ coefficients[k]·Tₖ(A)·noise, by the three-term recurrence of Chebyshev's polynomials.

    A is `matrix` plus the outer product of the two rows of `rank_one`.
    """
    from ..kernels import csr, thin

    n, width = noise.shape
    line = 64 // np.dtype(dtype).itemsize
    lines = -(-width // line)
    current, other, total = aligned((3, n, lines * line), dtype)
    current[:, :width] = noise
    np.multiply(current, float(coefficients[0]), out=total)
    starts, columns, values = csr.unpack(matrix)
    packed: csr.Csr = starts, columns, values.astype(dtype)
    rank_one = rank_one.astype(dtype)
    chunks = range(-(-n // thin.CHUNK))
    along, shares = rank_one[1] @ current, np.zeros((len(chunks), lines * line), dtype)
    for order, coefficient in enumerate(coefficients[1:].tolist()):
        gains = 2.0 if order else 1.0, coefficient
        arguments = packed, rank_one, (current, other, total), (along, shares), gains
        in_ranges(thin.chebyshev_step, arguments, chunks, matrix.nnz * lines)
        current, other, along = other, current, shares.sum(axis=0)
    return np.asarray(total[:, :width])
