"""Data in extreme units, which are scaled by a power of two or else refused."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array, Matrix, densified
from ..linalg.rounding import down, up
from ..result import Result

# Data are scaled unless their greatest modulus lies in [1/USUAL, USUAL]. A program in matrix
# variables takes coefficients below 1e-75 for rounding errors, and some have the data's squares.
USUAL = 1e20
# Sums of numbers up to LARGEST fit a double.
LARGEST = 1e300
# The squares of numbers from LEAST_ROOT to GREATEST_ROOT neither underflow nor overflow.
LEAST_ROOT, GREATEST_ROOT = 1e-153, 1e154


def unit_of(greatest: float) -> float:
    """The power of two just below the modulus `greatest`, or 1 if that is 0 or of a usual size."""
    is_usual = not greatest or 1 / USUAL <= greatest <= USUAL
    return 1.0 if is_usual else 2.0 ** (math.frexp(greatest)[1] - 1)


def normalised(values: Array, place: str) -> tuple[Array, float]:
    """values/unit, exactly, and the unit: a power of two, which is 1 for values of a usual size."""
    greatest = float(abs(values).max(initial=0))
    if (unit := unit_of(greatest)) == 1:
        return values, 1.0
    if not 1 / LARGEST <= greatest <= LARGEST:
        raise ValueError(f"{place}: the greatest is {greatest:.3g}, beyond 1e±300; use other units")
    if (values / unit * unit != values).any():
        raise ValueError(f"{place}: they differ by more than the range of double precision")
    return values / unit, unit


def in_units(result: Result, unit: float) -> Result:
    """The result with its value and its bounds times `unit`. Its point and duals stay the same."""
    if unit == 1:
        return result
    history = [  # a product that underflows is rounded
        replace(at, lower=down(at.lower * unit), upper=up(at.upper * unit), unit=at.unit * unit)
        for at in result.history
    ]
    lower, upper = down(result.lower * unit), up(result.upper * unit)
    value = {result.lower: lower, result.upper: upper}.get(result.value, result.value * unit)
    return replace(result, value=value, lower=lower, upper=upper, history=history)


def require_squarable(matrix: Matrix, place: str, axis: int = 0) -> None:
    """Raise ValueError if a column's squared length overflows or underflows; a row's for axis 1."""
    sizes = densified(abs(matrix).max(axis=axis)).ravel()
    if len(at := np.flatnonzero((sizes > GREATEST_ROOT) | ((sizes > 0) & (sizes < LEAST_ROOT)))):
        raise ValueError(
            f"{place}: {('column', 'row')[axis]} {at[0]} has entries of size {sizes[at[0]]:.3g}, "
            "whose squares double precision cannot hold; use other units"
        )
