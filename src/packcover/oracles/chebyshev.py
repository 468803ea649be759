"""A function of a pencil applied to a thin matrix, by a Chebyshev series."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, realified, rescaled
from ..linalg.threads import THREADED_ENTRIES, in_parallel, team_size
from .pencil import Filter, Pencil

# A series is cut here whatever its tail; it is then only a cruder filter.
MOST_TERMS = 2**15
# Single precision serves a series that is asked for no more than this accuracy.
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
    """function(T) applied to the noise, once that has been given the covariance base⁻¹."""
    coefficients = series(function, low, high, accuracy)
    centre, radius = (high + low) / 2, (high - low) / 2
    if (root := pencil.root) is not None:
        matrix = rescaled(pencil.top.sparse(), root, root)
        mapped = (matrix - centre * sp.eye_array(len(root), format="csr")) / radius
        dtype = np.float32 if accuracy >= SINGLE_PRECISION_ACCURACY else np.float64
        if not np.iscomplexobj(noise):
            return np.asarray(_compiled(mapped, coefficients, noise, dtype) * root[:, None])
        stacked = _compiled(realified(mapped), coefficients, np.vstack([noise.real, noise.imag]), dtype)
        return np.asarray((stacked[: len(root)] + 1j * stacked[len(root) :]) * root[:, None])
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


def _compiled(matrix: Sparse, coefficients: Array, noise: Array, dtype: type) -> Array:
    from ..kernels import csr, thin

    n, width = noise.shape
    line = 64 // np.dtype(dtype).itemsize
    lines = -(-width // line)
    current, other, total = thin.aligned((3, n, lines * line), dtype)
    current[:, :width] = noise
    np.multiply(current, float(coefficients[0]), out=total)
    starts, columns, values = csr.unpack(matrix)
    packed = starts, columns, values.astype(dtype)
    parts = team_size() if matrix.nnz * lines > THREADED_ENTRIES else 1
    cuts = csr.split_rows(packed, parts).tolist()
    for order, coefficient in enumerate(coefficients[1:].tolist()):
        step = (packed, current, other, total, 2.0 if order else 1.0, coefficient)
        in_parallel(lambda k, step=step: thin.chebyshev_step(*step, cuts[k], cuts[k + 1]), parts)  # type: ignore[misc]
        current, other = other, current
    return np.asarray(total[:, :width])
