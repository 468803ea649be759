"""The norms of single terms, which set the paper's starting point and its width ρ."""

from __future__ import annotations

import numpy as np

from ...linalg.arrays import Array, adjoint, reciprocal
from ...linalg.definite import DENSE_SIDE
from ...linalg.dense import cholesky, triangular_inverse
from ...linalg.lanczos import gaussian
from ...model.program import Block, Program
from ...oracles.pencil import Pencils

# For a large sparse bound B, tr(B⁻¹·Mᵢ) is estimated from SKETCH_WIDTH random vectors, and
# multiplied by SKETCH_MARGIN so that it errs upwards.
SKETCH_WIDTH, SKETCH_MARGIN = 32, 2.0


def term_norms(program: Program, packing: bool, rng: np.random.Generator) -> Array:
    """Return each variable's greatest λmax(B⁻¹·Mᵢ) over the packing blocks, or the covering ones.

    Mᵢ is its term in a block and B is that block's bound. The value is exact for linear rows and
    for blocks that are small or dense and have a definite bound. Otherwise it is about tr(B⁻¹·Mᵢ),
    which is the same for terms of rank one and greater for others.
    """
    blocks = program.packing if packing else program.covering
    return np.asarray(np.max([_norms(block, program, rng) for block in blocks], axis=0))


def _norms(block: Block, program: Program, rng: np.random.Generator) -> Array:
    """Return every λmax(B⁻¹·Mᵢ) of one block, or a trace in its place.

    A large sparse block gets tr(B⁻¹·Mᵢ) if B is diagonal, and else SKETCH_MARGIN times a random
    estimate of that. If B is not definite, any block gets tr(Mᵢ) over B's largest entry.
    """
    operator, sizes = block.operator, block.bound.diagonal()
    if block.is_linear:
        return np.asarray(block.table.max(axis=0).toarray().ravel())
    if block.n <= DENSE_SIDE or not block.is_sparse:
        factor = cholesky(block.bound.dense())
        if factor is not None:
            return operator.norms(adjoint(triangular_inverse(factor)))
    elif block.bound.is_diagonal and sizes.min() > 0:
        return operator.price_diagonal(1 / sizes)
    elif (inverse := Pencils(block, program.prover.orderings).bound_inverse) is not None:
        noise = gaussian(rng, (block.n, SKETCH_WIDTH), block.is_complex)
        return SKETCH_MARGIN / SKETCH_WIDTH * operator.price(inverse.colour(noise))
    return operator.price_diagonal(reciprocal(np.full(block.n, abs(block.bound.data).max())))


def covering_terms_commute(program: Program, rng: np.random.Generator) -> bool:
    """Return whether each covering block's terms commute with each other and with its bound.

    The test applies the commutators of random combinations of the terms to a random vector.
    """
    for block in program.covering:
        if block.is_linear:
            continue
        if block.operator.is_diagonal:  # their bound is not diagonal
            return False
        first, second = (block.operator.matrix(rng.random(program.d)) for _ in range(2))
        probe = gaussian(rng, block.n, block.is_complex)
        for other in (second, block.bound):
            one_way, other_way = first @ (other @ probe), other @ (first @ probe)
            if np.linalg.norm(one_way - other_way) > 1e-10 * np.linalg.norm(one_way):
                return False
    return True
