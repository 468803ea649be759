"""The semidefinite choice of s for Gaussian model-X knockoffs."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp

from ..driver.options import SolveOptions
from ..linalg.arrays import reciprocal, rescaled
from ..linalg.rounding import rounding, up
from ..problem import Maximize
from ..result import Result, relative_gap
from ..terms import checks
from ..terms.public import Computed, Diagonal, Linear, MatrixLike
from ..terms.stacks import rounding_error_bound
from .budget import Budget
from .tables import dense_table, labelled, square

# s is multiplied by 1 − SAFETY, so that 2Σ − diag(s) stays definite in the caller's arithmetic.
SAFETY = 1e-9

_PLACE = "knockoffs: Sigma"


@dataclass(frozen=True, eq=False)
class Knockoffs:
    """The answer of `knockoffs`.

    Attributes
    ----------
    s : array of shape (n,), or Series for a data frame
        In the units of Σ's diagonal. It is proved that diag(s) ⪯ 2Σ.
    mean : float
        A lower bound on the mean of sᵢ/Σᵢᵢ.
    bound : float
        No valid s has a greater mean. This is proved.
    result : Result
        The solve on the correlation matrix. It is `optimal` only if bound ≤ (1 + tol)·mean.

    Examples
    --------
    >>> found = pc.apps.knockoffs([[1, 0.8], [0.8, 1]])
    >>> found.mean <= 0.4 <= found.bound
    True
    """

    s: Any = field(repr=False)
    mean: float
    bound: float
    result: Result = field(repr=False)


def knockoffs(Sigma: MatrixLike, **options: Unpack[SolveOptions]) -> Knockoffs:
    """Maximise Σ sᵢ/Σᵢᵢ subject to 0 ≤ sᵢ ≤ Σᵢᵢ and diag(s) ⪯ 2Σ, for Gaussian knockoffs.

    Parameters
    ----------
    Sigma : array or data frame of shape (n, n)
        A covariance or correlation matrix. A data frame's rows are matched to its columns by label.
    **options
        Those of `packcover.solve`. The default `tol` is 1e-3.

    Returns
    -------
    Knockoffs
        The vector s, its mean and a bound on the best mean.

    Raises
    ------
    ValueError
        If Sigma is not square, symmetric and positive semidefinite.

    Warns
    -----
    UserWarning
        If Sigma is singular, since sᵢ is then 0 for each feature in a linear dependence.

    Examples
    --------
    >>> pc.apps.knockoffs([[4, 1.6], [1.6, 1]], tol=1e-6).s.round(2)
    array([1.6, 0.4])
    """
    budget, Sigma = Budget(options, 1e-3), square(Sigma, _PLACE)
    covariance = dense_table(Sigma, _PLACE)
    n = len(covariance)
    if covariance.shape != (n, n):
        raise ValueError(
            f"{_PLACE} must be square, but has shape {covariance.shape}; pass np.cov(X.T), not X"
        )
    variances = checks.vector(covariance.diagonal().real, f"{_PLACE}'s diagonal", n)
    if len(faulty := np.flatnonzero((variances == 0) & (covariance != 0).any(axis=1))):
        raise ValueError(
            f"{_PLACE} is not positive semidefinite: feature {faulty[0]} has no variance, "
            "but has a covariance"
        )
    unit = np.sqrt(reciprocal(variances))
    correlation = rescaled(checks.hermitian_part(covariance, _PLACE), unit, unit)
    # Each entry has been rounded in two roots, two products and a mean, unless Σ needed none of it.
    is_given = np.array_equal(correlation, covariance)
    error_bound = (
        np.zeros(n) if is_given else 8 * rounding_error_bound(rescaled(covariance, unit, unit))
    )
    constraints = [
        Diagonal(n) <= Computed(2 * correlation, error_bound),
        Linear(sp.eye_array(n)) <= 1,
    ]
    problem = Maximize(np.ones(n), constraints)
    try:
        result = budget.solve(problem)
    except checks.IndefiniteBoundError:
        least = np.linalg.eigvalsh(correlation)[0]
        raise ValueError(
            f"{_PLACE} is not positive semidefinite: as a correlation matrix it has the eigenvalue "
            f"{least:.3g}; shrink it towards its diagonal"
        ) from None
    assert result.x is not None
    if not result.x.all() and (rank := np.linalg.matrix_rank(correlation, hermitian=True)) < n:
        warnings.warn(
            f"Sigma is singular (rank {rank} of {n}). A feature that is a linear combination of "
            "others can only have itself as a knockoff, so s is 0 for "
            f"{n - np.count_nonzero(result.x)} features and they have no power; shrink Sigma "
            "towards its diagonal, or drop them",
            stacklevel=2,
        )
    s = result.x * variances * (1 - SAFETY)
    mean = result.value * (1 - SAFETY) * (1 - rounding(0)) / n
    bound = result.upper and up(result.upper / n)
    result = budget.judged(result, relative_gap(mean, bound))
    return Knockoffs(labelled(s, Sigma, 1), mean, bound, result)
