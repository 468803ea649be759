"""The two criteria as smooth convex functions of S: −log det S, and tr(Kᴴ·S⁻¹·K)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ....certificate.faces import Summed, is_clear
from ....linalg.arrays import Array, adjoint, inner
from ....linalg.dense import cholesky, matmul, triangular_inverse
from ....linalg.hermitian import Hermitian
from ....linalg.nullspace import Entrywise
from ....linalg.outer import whitening
from ....model.program import Block, Program


@dataclass(frozen=True, eq=False, kw_only=True)
class DesignProgram(Program):
    """The last block's slack is S. The others pack, and must hold as they stand.

    μ is tr(Kᴴ·S⁻¹·K) for K = `root`, and without one it is 1/(exp(volume)·det S)^(1/n).
    """

    root: Array | None
    volume: float
    total: Array  # the source's M(1)

    @property
    def information(self) -> Block:
        return self.blocks[-1]

    def slack(self, x: Array) -> Array:
        return self.information.operator.matrix(x).dense() - self.information.bound.data

    def whitened(self, x: Array) -> tuple[DesignProgram, Array | None]:
        """In a basis in which S is about I at x, if it is ill conditioned there; and that basis."""
        block, slack = self.information, self.slack(x)
        if is_clear(Hermitian(slack), block, self.prover):
            return self, None
        terms, bound = Summed(block.operator, x, x > 0), Entrywise(block.bound)
        basis = whitening(slack, lambda own: terms.in_basis(own) - bound.in_basis(own))
        moved = Block(block.operator.congruence(basis), Hermitian(bound.in_basis(basis)), False)
        sizes = np.linalg.norm(basis, axis=1)
        volume = self.volume - 2 * (
            np.linalg.slogdet(basis / sizes[:, None])[1] + np.log(sizes).sum()
        )
        root = None if self.root is None else adjoint(basis) @ self.root
        return replace(self, blocks=[*self.packing, moved], root=root, volume=volume), basis

    def at(self, x: Array) -> Slope:
        if (lower := cholesky(self.slack(x))) is None:
            raise np.linalg.LinAlgError("the information matrix is not definite")
        inverse = triangular_inverse(lower)
        if self.root is None:
            logs = self.volume + 2 * np.log(lower.diagonal().real).sum()
            return Slope(math.exp(-logs / len(lower)), adjoint(inverse), lower)
        half = matmul(inverse, self.root)
        return Slope(inner(half, half), matmul(adjoint(inverse), half), lower)

    def dual(self, factor: Array) -> tuple[Array, float]:
        """The factor as the certificate takes it, and the p for which μ ≥ p/⟨U·Uᴴ, S⟩.

        The determinant's is upper triangular, and is scaled to be the gradient of det(S)^(1/n).
        """
        if self.root is None:
            logs = 2 * np.log(abs(factor.diagonal())).sum() - self.volume
            return factor / math.sqrt(len(factor) * math.exp(logs / len(factor))), 1.0
        turn, levels, _ = np.linalg.svd(matmul(adjoint(factor), self.root))
        return matmul(factor, turn), float(levels.sum()) ** 2


@dataclass(frozen=True, eq=False)
class Slope:
    """μ at a point, the U for which the function's gradient is −U·Uᴴ, and S's Cholesky factor."""

    mu: float
    factor: Array
    lower: Array
