"""What a method for matrix variables proposes. Nothing here is trusted."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array, Sparse


@dataclass(frozen=True, eq=False)
class Point:
    """X = factor·factorᵀ + remainder, of which only the diagonal blocks count, and z.

    It can be proved feasible if it meets the equations to rounding, and if the remainder is
    definite by more than it takes to correct that: about 1e-10 of the diagonal of X. An index
    whose row of X is exactly zero needs no such margin.
    """

    factor: Array
    remainder: Sparse
    free: Array
    constant: float = 1.0  # the last coordinate of φ: 0 makes this a ray

    @staticmethod
    def of(matrix: Sparse, free: Array, constant: float = 1.0) -> Point:
        return Point(np.zeros((matrix.shape[0], 0)), matrix, free, constant)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """y, whose slack is S = weight·C − A*(y). The weight 0 makes it a ray."""

    y: Array
    weight: float = 1.0
    # A guess at the least eigenvalue of S relative to its diagonal, by which its proof is chosen.
    least_eigenvalue: float = 1e-4


@dataclass(frozen=True, eq=False)
class Iterate:
    """One iteration of a method. It supersedes the one before, and its arrays never change.

    `lower` and `upper` are the bounds that the method expects to be proved: infinite if it expects
    none, and infinite with the other sign for a ray. The search decides when that is worth a try.
    It then takes `points` and `multipliers` in turn until one of each is proved, so they are lazy.
    `latest` gives the iterate as it is, for when nothing can be proved.
    """

    method: str
    latest: Callable[[], tuple[Point, Multipliers]]
    points: Callable[[], Iterable[Point]] = tuple
    multipliers: Callable[[], Iterable[Multipliers]] = tuple
    lower: float = -math.inf
    upper: float = math.inf
