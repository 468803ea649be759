"""The criteria as smooth convex functions: −Σ (pₖ/nₖ)·log det Sₖ, and Σ pₖ·tr(Kₖᴴ·Sₖ⁻¹·Kₖ).

Each `Information` block has a matrix S = Σ xᵢMᵢ + prior of side n, a `probability` p, and for a
trace a `root` K. The μ that is minimised is the second function, or the exponential of the first.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ....certificate.faces import is_clear
from ....linalg.arrays import Array, adjoint, inner
from ....linalg.definite import Prover
from ....linalg.dense import cholesky, matmul, triangular_inverse
from ....linalg.hermitian import Hermitian
from ....model.information import Information, whitening_basis
from ....model.program import Block, Program


def information(program: Program) -> list[Information]:
    """The blocks of the criterion, which follow the constraints."""
    return [block for block in program.blocks if isinstance(block, Information)]


def constraints(program: Program) -> list[Block]:
    """The program's blocks that are constraints, and not part of the criterion."""
    return [block for block in program.blocks if not isinstance(block, Information)]


def whitened(block: Information, x: Array, prover: Prover) -> tuple[Information, Array | None]:
    """The block in a basis T with Tᴴ·S·T ≈ I at x, and T; or (block, None) if S needs none."""
    if is_clear(Hermitian(block.slack(x)), block, prover):
        return block, None
    basis = whitening_basis(block, x)
    return block.in_basis(basis), basis


@dataclass(frozen=True, eq=False)
class Evaluation:
    """μ at a point. For each S there: its Cholesky factor, and the U of its gradient −U·Uᴴ."""

    mu: float
    lowers: list[Array]
    factors: list[Array]


def evaluate(blocks: list[Information], x: Array) -> Evaluation:
    """The criterion and its gradient at x. Raises LinAlgError if an S is not definite there.

    U is √(p/n)·L⁻ᴴ for a determinant, where S = L·Lᴴ, and √p·S⁻¹·K for a trace.
    """
    total, lowers, factors = 0.0, [], []
    for block in blocks:
        if (lower := cholesky(block.slack(x))) is None:
            raise np.linalg.LinAlgError("the information matrix is not definite")
        inverse = triangular_inverse(lower)
        lowers.append(lower)
        if block.root is None:
            exponent = block.probability / block.n
            total += exponent * (block.log_volume + 2 * np.log(lower.diagonal().real).sum())
            factors.append(math.sqrt(exponent) * adjoint(inverse))
        else:
            half = math.sqrt(block.probability) * matmul(inverse, block.root)
            total += inner(half, half)
            factors.append(matmul(adjoint(inverse), half))
    return Evaluation(math.exp(-total) if blocks[0].root is None else total, lowers, factors)


def gains_of(blocks: list[Information], factors: list[Array]) -> Array:
    """Σ ⟨Mᵢ, U·Uᴴ⟩ over the blocks, for each variable i."""
    pairs = zip(blocks, factors, strict=True)
    return np.asarray(sum(block.operator.price_factor(factor) for block, factor in pairs))


def dual_numerator(blocks: list[Information], factors: list[Array]) -> tuple[float, list[Array]]:
    """The q with μ ≥ q/Σ⟨U·Uᴴ, S⟩ at every x, and the factors U as the certificate takes them.

    For determinants q = Π (n·det(U·Uᴴ)^(1/n)/p)^p, and each U is upper triangular. For traces
    q = (Σ √p·‖Uᴴ·K‖_*)², with the nuclear norm, and each U is rotated to make Uᴴ·K·Kᴴ·U diagonal.
    """
    total, rotated = 0.0, []
    for block, factor in zip(blocks, factors, strict=True):
        if block.root is None:
            log_det = 2 * np.log(abs(factor.diagonal())).sum() - block.log_volume
            total += block.probability * (math.log(block.n / block.probability) + log_det / block.n)
        else:
            rotation, singular_values, _ = np.linalg.svd(matmul(adjoint(factor), block.root))
            total += math.sqrt(block.probability) * float(singular_values.sum())
            rotated.append(matmul(factor, rotation))
    return (total**2, rotated) if rotated else (math.exp(total), factors)
