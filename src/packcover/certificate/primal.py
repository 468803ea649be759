"""What a point proves: the levels at which it meets the packing and the covering bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..linalg import lanczos
from ..linalg.arrays import EPSILON, Array, rounding
from ..linalg.definite import DENSE_SIDE, Prover
from ..linalg.dense import cholesky, eigenvalues
from ..linalg.hermitian import Hermitian
from ..linalg.inverse import invert
from ..program import Block, Program, matrices_at
from .faces import Face, Faces

# Up to this side the exact level costs less than a method's iteration, so no claim is needed.
EXACT_SIDE = 128
# Lanczos steps for the level of a large block that came with no claim, and their accuracy.
ESTIMATE_STEPS, ESTIMATE_SLACK = 150, 1e-4
# Unless the larger side of an inequality is diagonal, expect its slack to be this much thinner.
UNKNOWN_CONDITION = 1e-3
# A level that fails is relaxed by this factor more at each try, up to the last figure.
SLACK_GROWTH, MOST_SLACK = 4.0, 1e6


@dataclass(frozen=True)
class Levels:
    """Proved: P(x) ⪯ packing · Bp and C(x) ⪰ covering · Bc."""

    packing: float
    covering: float
    randomised: bool = False


def prove_levels(
    program: Program,
    faces: Faces,
    x: Array,
    claims: tuple[float, float] = (math.nan, math.nan),
    gap: float = 1.0,
) -> Levels:
    """The best levels that can be proved, starting from the (packing, covering) levels claimed.

    `gap` is how loose the bounds are anyway, which sets how far a failed claim is first relaxed.
    """
    if not (np.isfinite(x).all() and x.min() >= 0) or x[~faces.allowed].any():
        return Levels(math.inf, 0.0)
    checks, levels = program.prover.chance.checks, [math.inf, 0.0]
    live = [pair for pair in zip(program.blocks, faces.blocks, strict=True) if not pair[1].vacuous]
    matrices = matrices_at([block for block, _ in live], x)
    for (block, face), matrix in zip(live, matrices, strict=True):
        side = Side(block, face, matrix, program.prover)
        level = side.level(claims[not block.packing], gap)
        levels[block.packing] = (max if block.packing else min)(levels[block.packing], level)
    return Levels(levels[True], levels[False], program.prover.chance.checks > checks)


@dataclass(frozen=True, eq=False)
class Side:
    """One block at one point, whose M(x) is `matrix`."""

    block: Block
    face: Face
    matrix: Hermitian
    prover: Prover

    @property
    def _rounding(self) -> float:
        """Of the factorisation, and of the sums that make the entries of M(x)."""
        operator = self.block.operator
        summands = operator.d * operator.rank / (operator.n if operator.is_sparse else 1)
        return rounding(operator.n) + EPSILON * math.sqrt(summands)

    def holds(self, level: float, expected: float = 1e-4, lenience: float = 0.0) -> bool:
        """Whether the constraint holds with its bound multiplied by `level`."""
        block, face = self.block, self.face
        if block.packing and face.kernel is not None and not self.matrix.diagonal().any():
            return True
        if block.packing:
            slack = block.bound * level + self.matrix * -1
        else:
            slack = self.matrix + block.bound * -level
        scale = abs(self.matrix.diagonal()) + level * abs(block.bound.diagonal())
        scale *= self._rounding / rounding(block.n)
        if not np.isfinite(scale).all():
            return False
        if not (block.bound if block.packing else self.matrix).is_diagonal:
            expected *= UNKNOWN_CONDITION
        keep = face.keep if face.ray is None else np.arange(block.n)
        return self.prover.is_semidefinite(slack, scale, keep, face.kernel, expected, lenience)

    def level(self, claim: float, gap: float) -> float:
        block = self.block
        worst = math.inf if block.packing else 0.0
        if self.face.ray is not None:
            return worst
        if block.is_linear:
            return self._linear_level()
        if block.packing and not self.matrix.diagonal().any():
            return 0.0
        slack, retry = rounding(block.n), max(min(gap, 1.0) / 8, 1e-13)
        if block.n <= EXACT_SIDE or not 0 < claim < math.inf:
            claim, slack = self._estimate()
            retry = max(SLACK_GROWTH * slack, 1e-13)
        while 0 < claim < math.inf and slack <= MOST_SLACK:
            level = claim * (1 + slack) if block.packing else claim / (1 + slack)
            if self.holds(level, min(max(slack, gap / 4, 1e-16), 1.0)):
                return level
            slack = max(SLACK_GROWTH * slack, retry)
        return worst

    def _linear_level(self) -> float:
        keep, margin = self.face.keep, 3 * rounding(self.block.operator.d)
        ratios = self.matrix.data[keep] / self.block.bound.data[keep]
        if self.block.packing:
            return float(ratios.max(initial=0)) * (1 + margin)
        return float(ratios.min()) * (1 - margin)

    def _estimate(self) -> tuple[float, float]:
        """The level, unproved, from the pencil's largest eigenvalue; and its likely error."""
        pair = (self.matrix.restricted(self.face.keep), self.block.bound.restricted(self.face.keep))
        top, base = pair if self.block.packing else pair[::-1]
        margin = 2 * self._rounding
        top = top + Hermitian(margin * abs(top.diagonal()))
        sizes, metric = base.diagonal(), self.face.metric[self.face.keep]
        floor = margin * np.where(sizes > 0, sizes, margin * metric * (sizes / metric).max())
        for shift in (-floor, floor):  # the second lets a singular matrix be factorised
            largest, slack = self._largest(top, base + Hermitian(shift))
            if largest > 0:
                return largest if self.block.packing else 1 / largest, slack
        return math.nan, 0.0

    def _largest(self, top: Hermitian, base: Hermitian) -> tuple[float, float]:
        if top.n <= DENSE_SIDE or top.is_dense or base.is_dense:
            factor = cholesky(base.dense())
            if factor is None or not np.isfinite(top.diagonal()).all():
                return math.nan, 0.0
            return float(eigenvalues(top.dense(), factor)[-1]), rounding(top.n)
        inverse = invert(base, self.prover.orderings)
        if inverse is None:
            return math.nan, 0.0
        noise = lanczos.gaussian(self.prover.chance.rng, top.n, self.block.is_complex)
        entries = lanczos.steps(top.__matmul__, noise * np.sqrt(base.diagonal()), inverse.solve)
        return lanczos.ritz_range(entries, ESTIMATE_STEPS)[1], ESTIMATE_SLACK
