"""A start for `augmented` on graphs, by multiplicative steps that uneven degrees do not slow.

Each covering block's dual factor is the sketch (M(x)⁻¹·B)ᵏ·G, for its sum M(x), its bound B, a
fixed Gaussian G and k = 1, 2, 3. That weights an eigenvalue λ of (M(x), B) by λ⁻²ᵏ. With cᵢ and pᵢ
the inner products of variable i's terms with the covering and the packing duals, a step takes
xᵢ ← xᵢ·(cᵢ/pᵢ)^(1/(2k + 1)), which minimises a majorant of Σ λ¹⁻²ᵏ. Each packing dual's factor is
multiplied by B⁻¹·M(x), so that it grows where the load is high.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...linalg.arrays import (
    CACHE_LINE,
    Array,
    fits_single,
    in_precision,
    inner,
    is_single,
)
from ...linalg.dense import EXACT_SIDE, add_scaled
from ...linalg.elimination import is_graph
from ...linalg.hermitian import Hermitian
from ...linalg.inverse import Inverse, approximate_inverse
from ...linalg.lanczos import gaussian
from ...model.program import Block, Program, Settings, matrices_at
from ...terms.tracks import track
from ..box import Box

# k rises to POWERS, with STEPS steps for each. In a step, x and the packing duals are updated in
# turn PACKING_UPDATES times.
POWERS, STEPS, PACKING_UPDATES = 3, 6, 3
# cᵢ/pᵢ is clipped to this range, since either price can be zero.
RATIO_RANGE = 1e-9, 1e9


def applies(program: Program) -> bool:
    """Whether all matrix blocks are large, sparse and real, and the covering ones Laplacians."""
    blocks = [block for block in program.covering if not block.is_linear]
    if not all(
        b.is_sparse and b.n > EXACT_SIDE and not b.is_complex for b in program.matrix_blocks
    ):
        return False
    matrices = matrices_at(blocks, np.ones(program.d))
    return bool(blocks) and all(is_graph(matrix.data) for matrix in matrices)


def even_load(program: Program) -> Array:
    """Return an x that loads the packing side about evenly.

    xᵢ is the reciprocal of the average load that x = 1 puts on the coordinates of its packing
    terms. For an edge under bounds on the degrees, that is one over the mean degree of its ends.
    """
    ones, side = np.ones(program.d), program.packing
    loads = sum(b.operator.price(b.operator.diagonal(ones) / b.units**2) for b in side)
    return np.asarray(sum(block.operator.price(1 / block.units) for block in side) / loads)


class _Dual:
    """One block's dual factor, which is the last entry of `chain`.

    For a covering block, chain[k] approximates (M(x)⁻¹·B)ᵏ·G. A packing block has only chain[0].
    """

    def __init__(self, block: Block, x: Array, rng: np.random.Generator) -> None:
        """Start from a Gaussian G with rows scaled to the bound, or from ones for linear rows."""
        self.block, noise = block, np.ones((block.n, 1))
        if not block.is_linear:
            noise = gaussian(rng, (block.n, CACHE_LINE), False) / np.sqrt(block.units)[:, None]
            noise = in_precision(noise, fits_single(block.sizes(x)) and fits_single(block.units))
        self.chain, self._single = [noise], is_single(noise)
        self._bound = block.bound.in_precision(self._single)
        self._inverse = approximate_inverse(block.bound) if block.packing else None

    def prices(self) -> Array:
        """Return every ⟨Mᵢ, V·Vᴴ⟩, for the factor V."""
        return track(self.block.operator, self.chain[-1], copy=False).prices()

    def total(self) -> float:
        """Return ⟨B, V·Vᴴ⟩, for the factor V."""
        return inner(self.chain[-1], self._bound @ self.chain[-1])

    def sharpen(self, matrix: Hermitian, power: int, level: float, renew: bool) -> None:
        """Update chain[k] ≈ level·M(x)⁻¹·B·chain[k − 1] for k ≤ `power`, with M(x) = `matrix`.

        Each solve is one preconditioned step from its previous value. `level` is a typical
        eigenvalue, which keeps the entries of the chain of one size.
        `renew` rebuilds the preconditioner.
        """
        if renew or self._inverse is None:
            self._inverse = approximate_inverse(matrix)
        inverse, chain = self._inverse, self.chain
        for k in range(1, power + 1):
            right = self._bound @ chain[k - 1]
            right *= level
            if k == len(chain):
                chain.append(inverse.solve(right))
            chain[k] = _nearer(chain[k], matrix.in_precision(self._single), inverse, right)

    def load(self, matrix: Hermitian, power: int) -> None:
        """Multiply a packing block's factor by (B⁻¹·M(x))^power, where M(x) is `matrix`."""
        assert self._inverse is not None
        for _ in range(power):
            image = matrix.in_precision(self._single) @ self.chain[0]
            self.chain[0] = in_precision(self._inverse.solve(image), self._single)


def _nearer(guess: Array, matrix: Hermitian, inverse: Inverse, right: Array) -> Array:
    """Improve a `guess` at matrix⁻¹·right: scale it optimally, then take one preconditioned step.

    The step is steepest descent with an exact line search. It overwrites `guess` and `right`.
    """
    image = matrix @ guess
    gain = inner(guess, right) / inner(guess, image)
    residual = add_scaled(right, -gain, image)
    step = inverse.solve(residual)
    guess *= gain
    return add_scaled(guess, inner(step, residual) / (inner(step, matrix @ step) or 1.0), step)


def steps(box: Box, x: Array, settings: Settings) -> Iterator[tuple[Array, list[Array]] | None]:
    """Take the multiplicative steps from x, yielding once for each.

    The last step of each power k yields x and every block's dual factor, and the others yield None.
    A warm start's x is held fixed, and only the duals are computed, for the last power. `gains` is
    c, scaled so that x·c = 1, and `costs` is p. After each update x is scaled so that its packing
    eigenvalues average 1 under the packing duals, and is clipped to its upper bounds `box.cap`.
    """
    program, level, is_warm = box.program, 1.0, settings.start is not None
    duals = [_Dual(block, x, settings.rng) for block in program.blocks]
    packing = [dual for dual in duals if dual.block.packing]
    covering = [dual for dual in duals if not dual.block.packing]
    for step in range(STEPS * (POWERS - 1) * is_warm, STEPS * POWERS):
        power, base = 1 + step // STEPS, x
        for dual, matrix in zip(covering, matrices_at(program.covering, x), strict=True):
            dual.sharpen(matrix, power, level, not is_warm)
        gains = sum(dual.prices() for dual in covering)
        level = float(x @ gains) / sum(dual.total() for dual in covering)
        gains /= x @ gains
        for _ in range(PACKING_UPDATES):
            costs = sum((dual.prices() for dual in packing), np.zeros(program.d))
            spent = float(base @ costs) or 1.0
            if not is_warm:
                ratios = np.clip(spent * gains / np.maximum(costs, 1e-200), *RATIO_RANGE)
                x = base * ratios ** (1 / (2 * power + 1))
                x = x / (float(x @ costs) / sum(dual.total() for dual in packing))
                x = x if box.cap is None else np.minimum(x, box.cap)
            for dual, matrix in zip(packing, matrices_at(program.packing, x), strict=True):
                dual.chain[0] /= math.sqrt(spent)
                dual.load(matrix, power)
        yield None if (step + 1) % STEPS else (x, [dual.chain[-1] for dual in duals])
