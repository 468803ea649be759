"""A block's few extreme levels, by block inverse iteration from the previous eigenvectors.

The levels λ are the generalised eigenvalues of the block's sum M(x) against its bound B. The
iteration applies a pencil base⁻¹·top, whose largest eigenvalues θ belong to the extreme levels.
"""

from __future__ import annotations

import math

import numpy as np

from ..linalg.arrays import Array, adjoint
from ..linalg.dense import (
    add_to_diagonal,
    cholesky,
    matmul,
    ritz_pairs,
    triangular_solve,
)
from ..linalg.hermitian import Hermitian
from ..linalg.lanczos import gaussian
from ..model.program import Block
from .pencil import Pencil, Pencils
from .spectrum import DenseOracle, Spectrum

# The block's width is a multiple of this, which is one vector register of doubles.
WIDTH_STEP = 8
# A level λ matters if (λ/λ_extreme)^±β > RELEVANT_WEIGHT.
RELEVANT_WEIGHT = 1e-4
# The iteration ends once the weighted error in β·log λ is below ACCURACY, or after MOST_SWEEPS. A
# method that is stuck can lower that to FINEST_ACCURACY.
ACCURACY, FINEST_ACCURACY = 1e-4, 1e-10
MOST_SWEEPS = 12
# The shift is λ_extreme·(1 ± s), where s starts at SHIFT_ROOM/β and grows by SHIFT_BACKOFF until
# the shifted matrix is definite.
SHIFT_ROOM, SHIFT_BACKOFF = 4.0, 5.0
# A full eigendecomposition is cheaper while more than FULL_SHARE·n levels matter.
FULL_SHARE = 0.25


class EigenpairOracle:
    """Finds the eigenpairs that carry weight, from those of the last call.

    With a `full` oracle it keeps any number, and uses that oracle while it is cheaper. Without one
    it keeps 16, until `widen` allows more.
    """

    def __init__(
        self,
        block: Block,
        pencils: Pencils,
        rng: np.random.Generator,
        full: DenseOracle | None = None,
    ) -> None:
        self._pencils, self._rng, self._full = pencils, rng, full
        self._n, self._packing, self._complex = block.n, block.packing, block.is_complex
        self._limit = 2 * WIDTH_STEP if full is None else block.n
        self._width = min(WIDTH_STEP, block.n)
        self._vectors = np.zeros((block.n, 0))
        self._extreme = math.nan
        self._sizes = block.sizes(np.ones(block.operator.d))
        self._saturated = False  # whether levels that matter were left out
        self.accuracy = ACCURACY

    def widen(self) -> bool:
        """Allow twice the pairs if some were left out, else more accuracy; False at the limit."""
        if self._saturated and self._limit < self._n:
            self._limit *= 2
        elif self.accuracy > FINEST_ACCURACY:
            self.accuracy /= 100
        else:
            return False
        return True

    def spectrum(self, block: Block, x: Array, beta: float) -> Spectrum:
        """Return the levels at x that carry weight at the sharpness β, with their vectors.

        If more of them matter than were iterated on, a sum over those would be too small, and a
        line search would be misled. The `full` oracle, if there is one, then finds them all.
        """
        width, full = self._width, self._full
        if full is None or (self._vectors.size and width <= FULL_SHARE * self._n):
            pencil = self._pencil(block.operator.matrix(x), beta)
            spectrum = None if pencil is None else self._iterate(pencil, beta)
            if spectrum is None:  # M(x) is singular
                level = math.inf if self._packing else 0.0
                return Spectrum(np.array([level]), np.zeros((self._n, 1)))
            self._remember(spectrum, beta)
            if full is None or self._width <= width:
                return spectrum
        return self._remember(full.spectrum(block, x, beta), beta)

    def _weights(self, levels: Array, beta: float) -> Array:
        """(λ/λmax)^β for a packing block, and (λmin/λ)^β for a covering one."""
        levels = np.maximum(levels, 1e-300)
        ratios = levels / levels.max() if self._packing else levels.min() / levels
        return np.asarray(ratios**beta)

    def _remember(self, spectrum: Spectrum, beta: float) -> Spectrum:
        """Keep the vectors, most extreme first, and fit the width to the levels that matter."""
        assert spectrum.vectors is not None
        order = np.argsort(-spectrum.levels if self._packing else spectrum.levels)
        if not spectrum.levels[order[0]] > 0:
            return spectrum
        relevant = int((self._weights(spectrum.levels, beta) > RELEVANT_WEIGHT).sum())
        wanted = -(-(relevant + 2 + relevant // 5) // WIDTH_STEP) * WIDTH_STEP
        self._saturated = wanted > self._limit
        if wanted > self._width or wanted < 0.8 * self._width:
            self._width = min(wanted, self._limit, self._n)
        self._extreme = float(spectrum.levels[order[0]])
        self._vectors = spectrum.vectors[:, order[: self._width]]
        return spectrum

    def _pencil(self, matrix: Hermitian, beta: float) -> Pencil | None:
        """The operator to iterate with, shifted to near the last extreme level if possible.

        A shift pays only where a dense matrix has to be factorised anyway.
        """
        pencils, room, sign = self._pencils, SHIFT_ROOM / beta, 1 if self._packing else -1
        while self._full is not None and room < 0.7 and not math.isnan(self._extreme):
            if (pencil := pencils.inverted(matrix, self._extreme * (1 + sign * room))) is not None:
                return pencil
            room *= SHIFT_BACKOFF
        return pencils.direct(matrix) if self._packing else pencils.inverted(matrix, 0.0)

    def _start(self, pencil: Pencil, known: Array) -> tuple[Array, Array]:
        """The known vectors and a fresh one, without which a new level can stay unseen."""
        known = known[:, : self._width - 1]
        fresh = gaussian(self._rng, (self._n, self._width - known.shape[1]), self._complex)
        vectors = np.hstack([known, fresh / np.sqrt(self._sizes)[:, None]])
        return vectors, pencil.top @ vectors

    def _iterate(self, pencil: Pencil, beta: float) -> Spectrum | None:
        """Subspace iteration with Rayleigh–Ritz steps; None if no eigenvalue is positive."""
        vectors, images = self._start(pencil, self._vectors)
        spectrum = None
        for _ in range(MOST_SWEEPS):
            solved = pencil.inverse.solve(images)
            top_solved = pencil.top @ solved
            energy = matmul(adjoint(solved), images)  # solvedᴴ · base · solved
            thetas, turn = ritz_pairs(matmul(adjoint(solved), top_solved), energy)
            if len(thetas) == 0:
                return None
            levels, outside = pencil.levels(thetas), _outside(vectors, images, energy, turn, thetas)
            vectors, images = matmul(solved, turn), matmul(top_solved, turn)
            unit = vectors if pencil.shift is None else vectors / np.sqrt(thetas)
            spectrum = Spectrum(np.maximum(levels, 0), unit)
            # A sweep shrinks a vector's error by θ_last/θ, and its level errs by the square.
            weights, last = self._weights(levels, beta), max(thetas.min(), 0) / thetas
            distance: Array | float = 1.0
            if pencil.shift is not None:
                distance = abs(levels - pencil.shift) / np.maximum(levels, 1e-300)
            error = beta * float(weights @ (outside * last * distance)) / float(weights.sum())
            if error <= self.accuracy or self._width == self._n:
                break
            if len(thetas) < self._width:
                vectors, images = self._start(pencil, vectors)
        return spectrum


def _outside(vectors: Array, images: Array, energy: Array, turn: Array, thetas: Array) -> Array:
    """Return the squared sine between each new Ritz vector and the span of the old `vectors`.

    Angles are in the inner product of `top`. `images` is top·vectors, and the Ritz vectors are
    base⁻¹·images·turn, with the Ritz values `thetas`. `energy` is imagesᴴ·base⁻¹·images.
    """
    gram = matmul(adjoint(vectors), images)
    factor = cholesky(add_to_diagonal(gram, 1e-13 * abs(gram.diagonal())))
    if factor is None:
        return np.ones(len(thetas))
    inside = (abs(triangular_solve(factor, energy @ turn)) ** 2).sum(axis=0) / thetas
    return np.asarray(np.clip(1 - inside, 0, 1))
