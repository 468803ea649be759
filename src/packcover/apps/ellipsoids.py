"""The least ellipsoid around points: the dual of the D-criterion on the rows (p, 1)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from ..driver.options import SolveOptions
from ..linalg.arrays import Array, densified, row_products
from ..linalg.dense import matmul
from ..linalg.rounding import rounding
from ..problem import DetRoot, Maximize
from ..reductions.criteria import NoSpanError
from ..result import Dual, Result
from ..solve import solve
from ..terms.public import Factors, Linear, Matrices, MatrixLike
from .budget import Budget
from .tables import dense_table


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The answer of `enclosing_ellipsoid`: the set of p with (p − c)ᵀ·A·(p − c) ≤ 1.

    Attributes
    ----------
    center : array of shape (n,)
        The point c.
    matrix : array of shape (n, n)
        The positive definite A. Every given point is inside, in exact arithmetic.
    log_volume : float
        The logarithm of the ellipsoid's volume.
    excess : float
        The volume is at most 1 + `excess` times the least possible. This is proved.
    weights : array of shape (m,)
        The D-optimal weights, which sum to 1. They are large on the points that hold the ellipsoid.
    result : Result
        The solve of the D-criterion. It is `optimal` only if excess ≤ tol.

    Examples
    --------
    >>> found = pc.apps.enclosing_ellipsoid([[1], [2], [5]])
    >>> found.center.round(3), found.matrix.round(3), found.weights.round(3)
    (array([3.]), array([[0.25]]), array([0.5, 0. , 0.5]))
    """

    center: Array
    matrix: Array = field(repr=False)
    log_volume: float
    excess: float
    weights: Array = field(repr=False)
    result: Result = field(repr=False)


def enclosing_ellipsoid(points: MatrixLike, **options: Unpack[SolveOptions]) -> Ellipsoid:
    """Find the ellipsoid of least volume around some points.

    Parameters
    ----------
    points : array or data frame of shape (m, n)
        One real point in each row.
    **options
        Those of `packcover.solve`. `tol`, by default 1e-6, is the excess volume to aim at.

    Returns
    -------
    Ellipsoid
        Its centre and matrix, and how far its volume may be above the least.

    Raises
    ------
    ValueError
        If the points lie in a hyperplane, or too nearly so for double precision.

    Examples
    --------
    >>> found = pc.apps.enclosing_ellipsoid([[0, 0], [0, 2], [2, 0], [2, 2]])
    >>> round(float(np.exp(found.log_volume) / np.pi), 3), found.excess <= 1e-6
    (2.0, True)
    """
    rows, run = dense_table(points, "enclosing_ellipsoid: points", real=True), Budget(options, 1e-6)
    (count, n), budget = rows.shape, Linear(np.ones((1, len(rows)))) <= 1
    # Numbers within a factor of two of each other are subtracted exactly.
    low, high = rows.min(axis=0), rows.max(axis=0)
    origin = low * (np.maximum(abs(low), abs(high)) <= 2 * np.maximum(low, -high))
    problem = Maximize(DetRoot(Factors(np.c_[rows - origin, np.ones(count)])), [budget])
    flat = f"enclosing_ellipsoid: the points lie in a flat of fewer than {n} dimensions"
    try:
        result = run.solve(problem, tol=run.tol / (n + 2))
    except NoSpanError:
        raise ValueError(flat) from None
    if result.x is None or not 0 < result.lower <= result.upper < math.inf:
        raise ValueError(f"{flat}, as far as double precision tells")
    weights = result.x / result.x.sum()
    # The dual Z = RᵀR bounds (p, 1)ᵀ·Z·(p, 1) = ‖R₁₁·p + r₁₂‖² + r₂₂² at every point p.
    dual = result.duals[-1]
    assert isinstance(dual, Dual)
    root = np.asarray(np.linalg.qr(densified(dual.factor).T, "r"))[:n]
    moved = rows - (center := origin - np.linalg.solve(root[:, :n], root[:, n]))
    matrix = root[:, :n].T @ root[:, :n]
    matrix = (matrix + matrix.T) / 2
    gross = row_products(matmul(abs(moved), abs(matrix)), abs(moved))
    matrix /= (row_products(matmul(moved, matrix), moved) + rounding(2 * n) * gross).max()
    try:
        size = solve(Maximize(DetRoot(Matrices([matrix])), [Linear([[1]]) <= 1]), max_iter=0).lower
    except ValueError:
        raise ValueError(f"{flat}, as far as its matrix can tell; rescale or turn them") from None
    # For any weights with the covariance C, every enclosing A has det A ≤ 1/det(n·C), and
    # det C ≥ lower^(n + 1). So (volume / least volume)² ≤ 1/(det A · nⁿ · lower^(n + 1)).
    logs = np.array([n * math.log(size), n * math.log(n), (n + 1) * math.log(result.lower)])
    excess = math.expm1(-(logs.sum() - rounding(0) * (abs(logs).sum() + 1)) / 2) * (1 + rounding(0))
    log_unit_ball = n / 2 * math.log(math.pi) - math.lgamma(n / 2 + 1)
    return Ellipsoid(
        center, matrix, log_unit_ball - logs[0] / 2, excess, weights, run.judged(result, excess)
    )
