"""X and S on one group of blocks. A stack of small blocks behaves as the other cones do."""

from __future__ import annotations

import numpy as np

from ...linalg.arrays import Array
from ...linalg.dense import cholesky
from ...linalg.hermitian import Hermitian
from ...methods.interior.cones import Orthant, SemidefiniteCone, to_boundary


class StackedCone:
    """Definite matrices S and Y of shape (k, n, n), with W = S⁻¹. Others raise `LinAlgError`."""

    def __init__(self, slack: Array, y: Array) -> None:
        self._inverse_roots = np.linalg.inv(np.linalg.cholesky(np.stack([slack, y])))
        self.y, self.w = y, self._inverse_roots[0].mT @ self._inverse_roots[0]

    def times(self, left: Array, change: Hermitian) -> Array:
        return np.asarray(left @ change.data)

    def dual_change(self, left: Array, target: float) -> Array:
        """τ·W − Y − sym(left·W), where τ is the target."""
        half = (target * self.w - left @ self.w) / 2
        return np.asarray(half + half.mT - self.y)

    def slack_step(self, change: Hermitian) -> float:
        return _longest_step(self._inverse_roots[0], change.data)

    def dual_step(self, change: Array) -> float:
        return _longest_step(self._inverse_roots[1], change)


def _longest_step(inverse_root: Array, change: Array) -> float:
    """The largest t with L·Lᵀ + t·change ⪰ 0 throughout the stack, given L⁻¹."""
    return to_boundary(np.linalg.eigvalsh(inverse_root @ change @ inverse_root.mT).min())


Cone = Orthant | SemidefiniteCone | StackedCone


def cone_of(slack: Array, x: Array) -> Cone:
    """The cone of these shapes, in which x takes the place of the dual Y.

    Raises `LinAlgError` unless both are finite and definite.
    """
    if np.isfinite(slack).all() and np.isfinite(x).all():
        if x.ndim == 3:
            return StackedCone(slack, x)
        if x.ndim == 1 and min(slack.min(), x.min()) > 0:
            return Orthant(slack, x)
        if x.ndim == 2:
            slack_root, x_root = cholesky(slack), cholesky(x)
            if slack_root is not None and x_root is not None:
                return SemidefiniteCone(slack_root, x, x_root)
    raise np.linalg.LinAlgError("the point is not inside the cone")
