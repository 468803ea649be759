"""A block at x as an operator T = base⁻¹·top, whose eigenvalues θ map to the block's levels.

The levels are the generalised eigenvalues of the block's sum M(x) against its bound B.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import lanczos
from ..linalg.arrays import Array
from ..linalg.elimination import Elimination, Orderings
from ..linalg.hermitian import Hermitian
from ..linalg.inverse import Inverse, invert, plan_for
from ..model.program import Block

# A block with n ≤ DENSE_FACTOR_SIDE whose pattern fills in is factorised as a dense matrix.
DENSE_FACTOR_SIDE = 2500


@dataclass(frozen=True, eq=False)
class Pencil:
    """`base` is definite. The level is θ if `shift` is None, and otherwise shift + sign/θ."""

    top: Hermitian
    base: Hermitian
    inverse: Inverse
    shift: float | None = None
    sign: float = 1.0

    def levels(self, thetas: Array) -> Array:
        """The block's levels for these eigenvalues of T."""
        if self.shift is None:
            return thetas
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(self.shift + self.sign / np.maximum(thetas, 0))

    def apply(self, columns: Array) -> Array:
        """T·columns."""
        return self.inverse.solve(self.top @ columns)

    @property
    def is_sparse(self) -> bool:
        """Whether T is sparse: the base is diagonal, and the top sparse, with no rank-one part."""
        return self.base.is_diagonal and not self.top.is_dense and self.top.spike is None

    def ritz_range(self, start: Array, count: int) -> tuple[float, float]:
        """Lanczos's estimate of the least and greatest θ."""
        entries = lanczos.steps(self.top.__matmul__, self.base @ start, self.inverse.solve)
        return lanczos.ritz_range(entries, count)


class Pencils:
    """Makes a block's pencils, and keeps what does not change with x."""

    def __init__(self, block: Block, orderings: Orderings, may_densify: bool = True) -> None:
        self._block, self._orderings = block, orderings
        self._is_small = may_densify and block.n <= DENSE_FACTOR_SIDE

    @cached_property
    def bound_inverse(self) -> Inverse | None:
        """The inverse of the block's bound; None if that is not definite."""
        return invert(self._block.bound, self._orderings)

    @cached_property
    def bound_is_semidefinite(self) -> bool:
        """Whether B ⪰ 0 is known cheaply, from a dominant diagonal or a sparse factor."""
        bound = self._block.bound
        if bound.data.ndim == 1:
            return bool(bound.data.min() >= 0 and (bound.spike is None or self.bound_inverse))
        dominant = (abs(bound.data) @ np.ones(bound.n) <= (2 + 1e-12) * bound.diagonal()).all()
        return bool(dominant or (self.plan is not None and self.bound_inverse is not None))

    @cached_property
    def plan(self) -> Elimination | None:
        """The sparse elimination of M(x) − σ·B, if there is one that beats the alternatives."""
        block = self._block
        if not block.is_sparse or block.n <= 100:
            return None
        plan = plan_for(abs(block.operator.pattern()) + abs(block.bound.sparse()), self._orderings)
        dense_is_faster = plan and self._is_small and 40 * plan.flops > block.n**3
        return None if dense_is_faster else plan

    @property
    def can_factorise(self) -> bool:
        """Whether M(x) − σ·B has an affordable factor, sparse or dense."""
        return self.plan is not None or not self._block.is_sparse or self._is_small

    def direct(self, matrix: Hermitian) -> Pencil | None:
        """B⁻¹·M(x), for a definite bound."""
        inverse = self.bound_inverse
        return None if inverse is None else Pencil(matrix, self._block.bound, inverse)

    def inverted(self, matrix: Hermitian, shift: float) -> Pencil | None:
        """±(M(x) − shift·B)⁻¹·B; None if some level lies beyond the shift."""
        bound, sign = self._block.bound, -1.0 if self._block.packing else 1.0
        base = matrix if shift == 0 else matrix * sign + bound * (-sign * shift)
        if not base.is_diagonal and self.plan is None and self.can_factorise:
            base = Hermitian(base.dense())
        inverse = invert(base, self._orderings, None if base.is_diagonal else self.plan)
        return None if inverse is None else Pencil(bound, base, inverse, shift, sign)


Filter = Callable[[Array], Array]
