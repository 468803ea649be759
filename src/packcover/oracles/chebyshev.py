"""A function of a pencil T = base⁻¹·top, applied to a thin matrix by a Chebyshev series."""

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
    if pencil.is_sparse:
        root, identity = pencil.base.data**-0.5, sp.eye_array(len(noise), format="csr")
        matrix = (rescaled(pencil.top.sparse(), root, root) - centre * identity) / radius
        dtype = np.float32 if accuracy >= SINGLE_PRECISION_ACCURACY else np.float64
        return np.asarray(_sparse_series(matrix, coefficients, noise, dtype) * root[:, None])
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


def _sparse_series(matrix: Sparse, coefficients: Array, noise: Array, dtype: type) -> Array:
    """Return Σₖ coefficients[k]·Tₖ(matrix)·noise, for Chebyshev's polynomials Tₖ, by a kernel.

    Complex data are replaced by their real form, of twice the side.
    """
    from ..kernels import csr, thin

    n, width = noise.shape
    if np.iscomplexobj(noise):
        real_noise = np.vstack([noise.real, noise.imag])
        stacked = _sparse_series(realified(matrix), coefficients, real_noise, dtype)
        return np.asarray(stacked[:n] + 1j * stacked[n:])
    line = 64 // np.dtype(dtype).itemsize
    lines = -(-width // line)
    current, other, total = aligned((3, n, lines * line), dtype)
    current[:, :width] = noise
    np.multiply(current, float(coefficients[0]), out=total)
    starts, columns, values = csr.unpack(matrix)
    packed: csr.Csr = starts, columns, values.astype(dtype)
    for order, coefficient in enumerate(coefficients[1:].tolist()):
        arguments = packed, (current, other, total), (2.0 if order else 1.0, coefficient)
        in_ranges(thin.chebyshev_step, arguments, range(n), matrix.nnz * lines)
        current, other = other, current
    return np.asarray(total[:, :width])
