"""The start of `potential`: an eigenvalue oracle for each block, and an iteration to suit."""

from __future__ import annotations

import numpy as np

from ...linalg.arrays import CACHE_LINE, Array
from ...linalg.dense import EXACT_SIDE
from ...model.program import Block, Candidates, Program, Settings
from ...oracles.eigenpairs import EigenpairOracle
from ...oracles.pencil import Pencils
from ...oracles.sketch import Sketch
from ...oracles.soft import Oracle
from ...oracles.spectrum import DenseOracle, DiagonalOracle, SpectrumOracle
from ..box import Box
from ..repair import EIGEN_SIDE, diagonal_block
from .descent import descend
from .momentum import momentum
from .sketched import SketchedPotential
from .smoothing import Potential, first_beta

# If another block is sketched, eigenpairs need only this accuracy in β·log λ.
ROUGH_ACCURACY = 2e-2


def oracle_kind(block: Block, pencils: Pencils) -> str:
    """Return the name of the oracle that suits a block, by its size and sparsity.

    Small blocks get a full eigendecomposition. Block inverse iteration ("eigenpairs") suits a
    pencil whose extreme eigenvalues are those of an inverse, which has only a few large ones. Where
    they are crowded, or the block cannot be factorised, a random sketch takes the place of
    eigenvectors.
    """
    if block.is_linear:
        return "diagonal"
    if block.n <= EXACT_SIDE:
        return "dense"
    if not block.is_sparse or block.n <= EIGEN_SIDE:
        return "dense, then eigenpairs"
    base_is_diagonal = block.bound.is_diagonal if block.packing else block.operator.is_diagonal
    both_full = not block.operator.is_diagonal and block.bound.data.ndim == 2
    return "sketch" if base_is_diagonal or both_full or not pencils.can_factorise else "eigenpairs"


def _oracle(block: Block, program: Program, rng: np.random.Generator) -> Oracle:
    """Return the oracle that `oracle_kind` names for the block."""
    pencils = Pencils(block, program.prover.orderings)
    match oracle_kind(block, pencils):
        case "diagonal":
            return DiagonalOracle()
        case "dense":
            return DenseOracle(block)
        case "eigenpairs":
            return EigenpairOracle(block, pencils, rng)
        case "sketch":
            return Sketch(block, pencils, block.operator.is_diagonal, CACHE_LINE, rng)
    return EigenpairOracle(block, pencils, rng, DenseOracle(block))


def potential(program: Program, settings: Settings) -> Candidates:
    """Minimise the smoothed objective: by L-BFGS, or first by momentum if any block is sketched."""
    box = Box(program)
    oracles = [_oracle(block, program, settings.rng) for block in box.program.blocks]
    exact = [oracle for oracle in oracles if not isinstance(oracle, Sketch)]
    if len(exact) == len(oracles):
        return _exact(box, exact, settings)
    return _sketched(box, oracles, settings)


def _exact(box: Box, oracles: list[SpectrumOracle], settings: Settings) -> Candidates:
    """Run L-BFGS with oracles that give eigenpairs, from x = 1 or from a warm start.

    If x has upper bounds, the start is first scaled so that its greatest packing eigenvalue is 1.
    """
    program, guess, beta = box.program, settings.start, first_beta(settings)
    smooth = Potential(oracles, box.cap is not None)
    x: Array = np.ones(program.d) if guess is None else guess + 0.1 / beta * guess.mean()
    if box.cap is not None:
        top, reach = smooth.top(program, x, beta), float((x / box.cap).max())
        x = x / (max(top, reach) if guess is not None else top or reach)
    return descend(box, smooth, x, beta, settings.tol)


def _sketched(box: Box, oracles: list[Oracle], settings: Settings) -> Candidates:
    """Run momentum steps and then L-BFGS, where some oracles are sketches.

    If a block has one diagonal entry for each variable, rescaling its dual's rows repairs the
    sketch's error, and momentum runs until it stalls. Otherwise it only finds a start for L-BFGS.
    """
    for oracle in oracles:
        if isinstance(oracle, EigenpairOracle):
            oracle.accuracy = ROUGH_ACCURACY
    smooth = SketchedPotential(oracles, box.cap is not None)
    repairable = diagonal_block(box.program) is not None
    x, beta = yield from momentum(box, smooth, settings, first_stage_only=not repairable)
    yield from descend(box, smooth, x, beta, settings.tol)
