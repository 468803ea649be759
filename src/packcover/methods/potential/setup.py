"""The start of `potential`: an eigenvalue oracle for each block, and an iteration to suit."""

from __future__ import annotations

import numpy as np

from ...linalg.arrays import CACHE_LINE, Array
from ...linalg.dense import EXACT_SIDE
from ...model.program import Block, Candidates, Program, Settings
from ...oracles.eigenpairs import EigenpairOracle
from ...oracles.pencil import Pencils
from ...oracles.sketch import Sketch
from ...oracles.spectrum import DenseOracle, DiagonalOracle, SpectrumOracle
from ..box import Box
from ..repair import EIGEN_SIDE, diagonal_block
from .descent import descend
from .momentum import momentum
from .smoothing import Potential, first_beta

# The error of a sketch's Chebyshev series, relative to the series' largest value.
SERIES_ACCURACY = 2e-4


def needs_sketch(block: Block, pencils: Pencils) -> bool:
    """Return whether a random sketch must take the place of the block's eigenvectors.

    That holds for a large sparse block if it cannot be factorised, or if its extreme eigenvalues
    are crowded. They are well apart only where they are the largest of a sparse matrix's inverse,
    against a diagonal matrix.
    """
    if not block.is_sparse or block.n <= EIGEN_SIDE:
        return False
    inverts_diagonal = block.bound.is_diagonal if block.packing else block.operator.is_diagonal
    neither_diagonal = not block.operator.is_diagonal and block.bound.data.ndim == 2
    return inverts_diagonal or neither_diagonal or not pencils.can_factorise


def _oracle(block: Block, program: Program, rng: np.random.Generator) -> SpectrumOracle:
    """Return the oracle that suits a block, by its size and sparsity.

    A small block gets a full eigendecomposition. A larger one gets a sketch or block inverse
    iteration, which can fall back on the full decomposition unless the block is large and sparse.
    """
    if block.is_linear:
        return DiagonalOracle()
    if block.n <= EXACT_SIDE:
        return DenseOracle(block)
    if needs_sketch(block, pencils := Pencils(block, program.prover.orderings)):
        return Sketch(block, pencils, rng, CACHE_LINE, SERIES_ACCURACY, block.operator.is_diagonal)
    full = None if block.is_sparse and block.n > EIGEN_SIDE else DenseOracle(block)
    return EigenpairOracle(block, pencils, rng, full)


def potential(program: Program, settings: Settings) -> Candidates:
    """Yield the candidates of L-BFGS on the smoothed objective, from x = 1 or from a warm start.

    If any block is sketched, momentum steps come first. Where a block has one diagonal entry for
    each variable, rescaling its dual's rows repairs the sketch's error, and they run until they
    stall. Otherwise they only find a start. With eigenpairs and upper bounds on x, the start is
    scaled so that its greatest packing eigenvalue is 1.
    """
    box, guess, beta = Box(program), settings.start, first_beta(settings)
    oracles = [_oracle(block, program, settings.rng) for block in box.program.blocks]
    smooth = Potential(box, oracles, settings.tol)
    x: Array = np.ones(program.d) if guess is None else guess + 0.1 / beta * guess.mean()
    if smooth.is_sketched:
        x, beta = yield from momentum(smooth, settings, diagonal_block(box.program) is None)
    elif box.cap is not None:
        top, reach = smooth.top(x, beta), float((x / box.cap).max())
        x = x / (max(top, reach) if guess is not None else top or reach)
    yield from descend(smooth, x, beta)
