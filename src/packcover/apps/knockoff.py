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
from ..result import Result
from ..solve import solve
from ..terms import checks
from ..terms.public import Computed, Diagonal, Linear, MatrixLike
from ..terms.stacks import rounding_error_bound
from .budget import Budget
from .tables import dense_table, labelled

# s is shrunk by this much, so that 2Σ − diag(s) stays definite through the caller's own rounding.
SAFETY = 1e-9

_PLACE = "knockoffs: Sigma"


@dataclass(frozen=True, eq=False)
class Knockoffs:
    """`s` is in Σ's units. The sᵢ/Σᵢᵢ average `mean`, and for no valid s more than `bound`."""

    s: Any = field(repr=False)
    mean: float
    bound: float
    result: Result = field(repr=False)


def knockoffs(Sigma: MatrixLike, **options: Unpack[SolveOptions]) -> Knockoffs:
    """The greatest Σ sᵢ/Σᵢᵢ with 0 ≤ sᵢ ≤ Σᵢᵢ and diag(s) ⪯ 2Σ, for a covariance or correlation."""
    covariance = dense_table(Sigma, _PLACE)
    n = len(covariance)
    if covariance.shape != (n, n):
        raise ValueError(
            f"{_PLACE} must be square, but has shape {covariance.shape}; pass np.cov(X.T), not X"
        )
    variances = checks.vector(covariance.diagonal().real, f"{_PLACE}'s diagonal", n)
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
        result = solve(problem, **Budget(options, 1e-3).options())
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
    return Knockoffs(labelled(s, Sigma, 1), mean, result.upper and up(result.upper / n), result)
