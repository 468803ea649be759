"""The first digit on a graph, by the paper's multiplicative steps, which do not feel the width.

A covering dual is the sketch (M(x)⁻¹·B)ᵏ·G of the weights λ⁻²ᵏ, for a fixed G and k = 1, 2, 3. A
step takes x ← x·(c/p)^(1/(2k + 1)), which minimises a majorant of Σ λ¹⁻²ᵏ at the packing prices p.
Those rise and fall with the loads: each packing dual's factor is multiplied by B⁻¹·M(x).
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

# The greatest k, the steps for each, and the rounds in which a step's packing prices settle.
POWERS, STEPS, FILLINGS = 3, 6, 3
# The ratio of a variable's prices is kept within these: either can be zero.
RATIO_RANGE = 1e-9, 1e9


def applies(program: Program) -> bool:
    """Whether the matrices that cover are large graphs, which can be solved with cheaply."""
    blocks = [block for block in program.covering if not block.is_linear]
    if not all(
        b.is_sparse and b.n > EXACT_SIDE and not b.is_complex for b in program.matrix_blocks
    ):
        return False
    matrices = matrices_at(blocks, np.ones(program.d))
    return bool(blocks) and all(is_graph(own.data) for own in matrices)


def even_load(program: Program) -> Array:
    """Each variable at the inverse of the load that x = 1 puts on its coordinates, on average."""
    ones, side = np.ones(program.d), program.packing
    loads = sum(b.operator.price(b.operator.diagonal(ones) / b.units**2) for b in side)
    return np.asarray(sum(block.operator.price(1 / block.units) for block in side) / loads)


class _Dual:
    """One block's factor: the end of `chain`, which starts with G if the block covers."""

    def __init__(self, block: Block, x: Array, rng: np.random.Generator) -> None:
        self.block, noise = block, np.ones((block.n, 1))
        if not block.is_linear:
            noise = gaussian(rng, (block.n, CACHE_LINE), False) / np.sqrt(block.units)[:, None]
            noise = in_precision(noise, fits_single(block.sizes(x)) and fits_single(block.units))
        self.chain, self._single = [noise], is_single(noise)
        self._bound = block.bound.in_precision(self._single)
        self._inverse = approximate_inverse(block.bound) if block.packing else None

    def prices(self) -> Array:
        return track(self.block.operator, self.chain[-1], copy=False).prices()

    def total(self) -> float:
        return inner(self.chain[-1], self._bound @ self.chain[-1])

    def sharpen(self, matrix: Hermitian, power: int, level: float, renew: bool) -> None:
        """Each link from its last value. The mean `level` keeps them all of about one size."""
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
        assert self._inverse is not None
        for _ in range(power):
            image = matrix.in_precision(self._single) @ self.chain[0]
            self.chain[0] = in_precision(self._inverse.solve(image), self._single)


def _nearer(guess: Array, matrix: Hermitian, inverse: Inverse, right: Array) -> Array:
    """To matrix⁻¹ · right: the guess at its best scale, and one step of descent from there."""
    image = matrix @ guess
    gain = inner(guess, right) / inner(guess, image)
    residual = add_scaled(right, -gain, image)
    step = inverse.solve(residual)
    guess *= gain
    return add_scaled(guess, inner(step, residual) / (inner(step, matrix @ step) or 1.0), step)


def steps(box: Box, x: Array, settings: Settings) -> Iterator[tuple[Array, list[Array]] | None]:
    """None for each, but x and every block's factor for a power's last. A start is held still."""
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
        for _ in range(FILLINGS):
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
