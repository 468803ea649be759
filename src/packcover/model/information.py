"""A criterion's information matrix as its method takes it, and changes of its basis."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..linalg.arrays import Array, adjoint
from ..linalg.hermitian import Hermitian
from ..linalg.nullspace import Entrywise
from ..linalg.outer import whitening
from ..linalg.rounding import product
from .program import Block


@dataclass(frozen=True, eq=False, kw_only=True)
class Information(Block):
    """A block M(x) ⪰ −prior of a reduced program, whose slack is the information matrix S.

    The program minimises μ = Σ p·tr(Kᴴ·S⁻¹·K) over such blocks, where p is the `probability` and K
    the `root`. Without roots, μ = Π (exp(`log_volume`)·det S)^(−p/n).
    """

    probability: float
    root: Array | None
    log_volume: float  # what changes of basis have taken out of log det S
    total: Array  # S at x = 1 over all the variables, also once the block has only some of them

    def slack(self, x: Array) -> Array:
        """S = M(x) + prior."""
        return self.operator.matrix(x).dense() - self.bound.data

    def in_basis(self, basis: Array) -> Information:
        """The block of Tᴴ·S·T, with the same μ, for a triangular T = `basis`.

        The products lose little to cancellation. `total` is left as it is.
        """
        return replace(
            self,
            operator=self.operator.accurate_congruence(basis),
            bound=Hermitian(Entrywise(self.bound).in_basis(basis)),
            root=None if self.root is None else adjoint(product(adjoint(self.root), basis)[0]),
            log_volume=self.log_volume - 2 * np.log(abs(basis.diagonal())).sum(),
        )


def whitening_basis(block: Block, x: Array) -> Array:
    """An upper triangular T with Tᴴ·S·T ≈ I, for the definite S = M(x) − B of the block."""
    terms, bound = block.operator, block.bound
    basis = whitening(
        terms.matrix(x).dense() - bound.dense(),
        lambda trial: terms.in_basis(x, trial)[0] - Entrywise(bound).in_basis(trial),
    )
    return np.asarray(scipy.linalg.rq(basis, mode="r"))
