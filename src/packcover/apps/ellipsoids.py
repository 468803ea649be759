"""The least ellipsoid around points: the dual of the D-criterion on the rows (p, 1)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from ..driver.options import SolveOptions
from ..linalg.arrays import Array, row_products
from ..linalg.dense import matmul
from ..linalg.rounding import rounding
from ..problem import DetRoot, Maximize
from ..result import Result
from ..solve import solve
from ..terms.public import Factors, Linear, Matrices, MatrixLike
from .budget import Budget
from .tables import dense_table


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """Every point p has (p − center)ᵀ·matrix·(p − center) ≤ 1, in exact arithmetic.

    Its volume is at most 1 + `excess` times the least. `weights` show the points that hold it.
    """

    center: Array
    matrix: Array = field(repr=False)
    log_volume: float
    excess: float
    weights: Array = field(repr=False)
    result: Result = field(repr=False)


def enclosing_ellipsoid(points: MatrixLike, **options: Unpack[SolveOptions]) -> Ellipsoid:
    """Around the rows of `points`. `tol`, by default 1e-6, is the excess volume to aim at."""
    rows, run = dense_table(points, "enclosing_ellipsoid: points", real=True), Budget(options, 1e-6)
    (count, n), budget = rows.shape, Linear(np.ones((1, len(rows)))) <= 1
    # Numbers within a factor of two of each other are subtracted exactly.
    low, high = rows.min(axis=0), rows.max(axis=0)
    origin = low * (np.maximum(abs(low), abs(high)) <= 2 * np.maximum(low, -high))
    problem = Maximize(DetRoot(Factors(np.c_[rows - origin, np.ones(count)])), [budget])
    flat = f"enclosing_ellipsoid: the points lie in a flat of fewer than {n} dimensions"
    try:
        result = solve(problem, **run.options(tol=run.tol / (n + 2)))
    except ValueError as error:
        raise ValueError(flat) if "do not span" in str(error) else error from None
    if result.x is None or not result.value > 0:
        raise ValueError(f"{flat}, as far as double precision tells")
    weights = result.x / result.x.sum()
    moved = rows - (center := origin + weights @ (rows - origin))
    root = np.linalg.inv(
        np.linalg.qr(moved[weights > 0] * np.sqrt(weights[weights > 0, None]), "r")
    )
    matrix = (root @ root.T + (root @ root.T).T) / 2
    gross = row_products(matmul(abs(moved), abs(matrix)), abs(moved))
    matrix /= (row_products(matmul(moved, matrix), moved) + rounding(2 * n) * gross).max()
    try:
        size = solve(Maximize(DetRoot(Matrices([matrix])), [Linear([[1]]) <= 1]), max_iter=0).lower
    except ValueError:
        raise ValueError(f"{flat}, as far as its matrix can tell; rescale or turn them") from None
    # For any weights, no ellipsoid has less than the volume of that with n times their covariance.
    logs = np.array([n * math.log(size), n * math.log(n), (n + 1) * math.log(result.lower)])
    excess = math.expm1(-(logs.sum() - rounding(0) * (abs(logs).sum() + 1)) / 2) * (1 + rounding(0))
    ball = n / 2 * math.log(math.pi) - math.lgamma(n / 2 + 1)
    return Ellipsoid(center, matrix, ball - logs[0] / 2, excess, weights, result)
