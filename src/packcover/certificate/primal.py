"""What a point proves: the levels at which it meets the packing and the covering bounds.

Every statement also holds for each point within a few roundings of x, and so survives scaling.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg import exact
from ..linalg.arrays import Array, densified
from ..linalg.definite import LARGEST_DENSE_SIDE, Prover
from ..linalg.dense import EXACT_SIDE, cholesky
from ..linalg.hermitian import Hermitian
from ..linalg.nullspace import ACCURATE_SIDE
from ..linalg.rounding import down, rounding, up
from ..model.program import Block, Program, matrices_at
from ..result import Proof, weakest
from ..terms.checks import IndefiniteBoundError
from .faces import NEGLIGIBLE, Face, Faces, find_faces
from .slack import Slack

# A level that fails is relaxed by this factor more at each try, up to the last figure.
SLACK_GROWTH, MOST_SLACK = 4.0, 1e6


class Point:
    """x ≥ 0, which is zero where the faces bar it. Rounding may cost a level the share `spare`."""

    def __init__(self, program: Program, faces: Faces, x: Array, spare: float) -> None:
        self.x, self._chance = x, program.prover.chance
        self._trusted = self._chance.trusted
        parts = zip(program.blocks, faces.blocks, matrices_at(program.blocks, x), strict=False)
        self._sides = [BlockAt(*part, x, program.prover, spare) for part in parts]

    @property
    def failure_probability(self) -> float:
        """A bound on the chance that a proof about x is wrong; 0 unless Lanczos gave one."""
        return self._chance.spent if self._chance.trusted > self._trusted else 0.0

    def levels(self, claims: tuple[float, float], gap: float) -> tuple[float, float]:
        """The best packing and covering levels that each block proves, starting from claimed ones.

        A claim that fails is first relaxed by a share of `gap`, which the bounds have anyway.
        """
        packing, covering = 0.0, math.inf
        for side in self._sides:
            if side.block.packing:
                packing = max(packing, side.level(claims[0], gap))
            elif not side.face.vacuous:
                covering = min(covering, side.level(claims[1], gap))
        return packing, covering

    def proof(self, packing: float, covering: float, unscaled: bool = False) -> Proof | None:
        """How P(x) ⪯ packing · Bp and C(x) ⪰ covering · Bc are proved, if they are.

        For x itself, `unscaled`, rows may hold with equality.
        """
        proofs = []
        for side in self._sides:
            proof = side.proof(packing if side.block.packing else covering, unscaled)
            if proof is None:
                return None
            proofs.append(proof)
        return weakest(*proofs, Proof.PROBABLE if self.failure_probability else Proof.EXACT)

    def proof_to_rounding(self, packing: float, covering: float) -> Proof | None:
        """The proof of these levels for x itself, else a `rounded` one of levels 1e-12 weaker."""
        if proof := self.proof(packing, covering, True):
            return proof
        nearly = self.proof(packing * (1 + NEGLIGIBLE), covering * (1 - NEGLIGIBLE), True)
        return nearly and weakest(nearly, Proof.ROUNDED)


class BlockAt:
    """One block at x, whose computed M(x) is `matrix`."""

    def __init__(
        self, block: Block, face: Face, matrix: Hermitian, x: Array, prover: Prover, spare: float
    ) -> None:
        self.block, self.face, self._matrix, self._x = block, face, matrix, x
        self._prover, self._spare = prover, spare
        self._whitened: Slack | None = None
        self._is_settled = block.n > ACCURATE_SIDE
        self._proved: tuple[float, Proof] | None = None

    @cached_property
    def _plain(self) -> Slack:
        return Slack.of(self.block, self.face, self._x, self._matrix, self._prover)

    @property
    def _slack(self) -> Slack:
        return self._whitened or self._plain

    def _whiten(self) -> bool:
        """Change to a well-conditioned basis, if rounding costs too much in this one."""
        if self._is_settled:
            return False
        self._is_settled = True
        if self._plain.loss() > self._spare:
            self._whitened = self._plain.whitened(self.block, self._x)
        return self._whitened is not None

    @cached_property
    def _is_zero(self) -> bool:
        if self._matrix.diagonal().any():
            return False
        used, terms = self._x > 0, self.block.operator
        return not (used.any() and terms.has_entries()[used].any())

    def level(self, claim: float, gap: float) -> float:
        """The best that can be proved, starting from a claim."""
        packing = self.block.packing
        worst = math.inf if packing else 0.0
        if self.face.ray is not None:
            return worst
        if self.block.is_linear:
            return self._linear_level()
        if packing and self._is_zero:
            return 0.0
        start, slack, retry = claim, rounding(0), max(min(gap, 1.0) / 8, 1e-13)
        if self.block.n <= EXACT_SIDE or not 0 < claim < math.inf or self._whitened:
            start, slack = self._slack.estimate()
            if math.isnan(start) and not self._is_settled:
                self._plain = self._plain.anchored()
                start, slack = self._plain.estimate()
            retry, allowed = max(SLACK_GROWTH * slack, 1e-13), 1 + self._spare
            if not (start <= claim * allowed if packing else start * allowed >= claim):
                if self._whiten():
                    return self.level(claim, gap)
                start = start if start > 0 else claim
        while 0 < start < math.inf and slack <= MOST_SLACK:
            level = start * (1 + slack) if packing else start / (1 + slack)
            if proof := self._holds(level, min(max(slack, gap / 4, 1e-16), 1.0)):
                self._proved = level, proof
                return float(level)
            if self._whiten():
                return self.level(claim, gap)
            slack = max(SLACK_GROWTH * slack, retry)
        return worst

    def proof(self, level: float, unscaled: bool = False) -> Proof | None:
        """How the constraint is proved to hold with its bound multiplied by `level`, if it is."""
        block, is_monotone = self.block, self.block.operator.is_semidefinite
        if self._proved is not None:
            proved, known = self._proved
            is_weaker = level > proved if block.packing else level < proved
            if level == proved or (is_monotone and is_weaker):
                return known
        if block.is_linear:
            return self._rows_hold(level, unscaled)
        if level == 0 and self._is_zero:
            return Proof.EXACT
        if self.face.vacuous and (is_monotone or self._is_zero):
            return semidefinite(block.bound * -1, block.error_bound, self._prover)
        proof = self._holds(level) or (self._holds(level) if self._whiten() else None)
        if proof is None and self.face.vacuous and self._nearly_holds(level):
            return Proof.ROUNDED
        return proof

    def _holds(self, level: float, expected: float = 1e-4) -> Proof | None:
        if not self._slack.holds(level, expected):
            return None
        if not self.face.blur:
            return Proof.EXACT
        return Proof.ROUNDED if self._nearly_holds(level) else None

    def _nearly_holds(self, level: float) -> bool:
        """Whether what was taken for null is: the whole slack is semidefinite to rounding."""
        plain, kernel, blur = self._plain, self.face.kernel, max(self.face.blur, NEGLIGIBLE)
        sizes = plain.sizes(level)
        has_units = level * plain.bound.diagonal() > 0 if self.block.packing else sizes > 0
        sizes = np.where(has_units, sizes, sizes.max() or 1.0)
        slack = plain.at(level)
        if (error_bound := self.block.operator.error_bound) is not None:
            slack = slack + Hermitian(-(error_bound @ self._x))
        if kernel is not None:
            is_sparse = not (isinstance(kernel, np.ndarray) or slack.is_dense)
            image = slack.sparse() @ kernel if is_sparse else slack @ densified(kernel)
            squares = (1 / sizes) @ abs(image) ** 2
            if (squares <= blur**2 * (sizes @ abs(kernel) ** 2)).all():
                return True
        if slack.n > LARGEST_DENSE_SIDE:
            return False
        return cholesky((slack + Hermitian(blur * sizes)).dense()) is not None

    def _rows(self) -> tuple[Array, Array]:
        """M(x) and the bound, each at its worst."""
        block, sums = self.block, self._matrix.data
        sign, terms = 1.0 if block.packing else -1.0, block.operator
        worst = sums + sign * terms.sum_error(self._x, self._matrix)
        worst = np.maximum(worst, 0) if terms.is_gram else worst
        if terms.error_bound is not None:
            worst += sign * (1 + rounding(terms.d)) * (terms.error_bound @ self._x)
        bound = block.bound.data
        return worst, bound if block.error_bound is None else bound - sign * block.error_bound

    def _linear_level(self) -> float:
        (sums, bound), keep = self._rows(), self.face.keep
        if len(keep) < len(sums):
            sums, bound = sums[keep], bound[keep]
        ratios = sums / bound
        if self.block.packing:
            level = up(float(ratios.max())) if sums.any() else 0.0
        else:
            level = max(down(float(ratios.min())), 0.0)
        if self.block.operator.is_semidefinite and not self.face.blur:
            self._proved = level, Proof.EXACT
            return level
        return float(level * (1 + rounding(0) if self.block.packing else 1 - rounding(0)))

    def _rows_hold(self, level: float, unscaled: bool) -> Proof | None:
        block, (sums, bound) = self.block, self._rows()
        sign, terms = 1 if block.packing else -1, block.operator
        short = sign * (sums - level * bound)
        doubtful = np.flatnonzero(~(short <= 0))
        if not len(doubtful):
            return Proof.EXACT
        if unscaled and terms.is_semidefinite and block.error_bound is None:
            if (coarse := block.rows.exact_sums(self._x, block.packing)) is not None and level == 1:
                doubtful = doubtful[sign * (coarse - bound)[doubtful] > 0]
            if not len(doubtful):
                return Proof.EXACT
            rows = sp.hstack([block.table[doubtful], sp.csr_array(bound[doubtful, None])], "csr")
            signs = exact.product_signs(rows, np.r_[self._x, -level][:, None])[2]
            return None if (signs == sign).any() else Proof.EXACT
        # Only where the bound is zero can the doubt about tidied or computed data go unpaid.
        noise = NEGLIGIBLE * self._matrix.data.max() * (terms.error_bound is not None)
        noise += 0.0 if block.error_bound is None else 2 * level * block.error_bound[doubtful]
        is_noise = (block.bound.data[doubtful] == 0) & (short[doubtful] <= noise)
        return Proof.ROUNDED if is_noise.all() else None


def semidefinite(matrix: Hermitian, error_bound: Array | None, prover: Prover) -> Proof | None:
    """How a matrix is proved to be, if it is: as a packing bound that holds at x = 0."""
    zero = Block.of_rows(np.zeros((matrix.n, 1)), np.zeros(matrix.n), True)
    program = Program([replace(zero, bound=matrix, error_bound=error_bound)], 1, prover)
    try:
        return Point(program, find_faces(program), np.zeros(1), 0.0).proof(1.0, 0.0)
    except IndefiniteBoundError:
        return None
