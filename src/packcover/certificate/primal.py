"""What a point x ≥ 0 proves: levels μ and t with P(x) ⪯ μ·Bp and C(x) ⪰ t·Bc.

P(x) = Σ xᵢPᵢ is the left side of a packing block, and C(x) that of a covering block; M(x) and B
stand for either. A block's face gives the coordinates on which it has to be checked, and the
null space, or kernel, that is left out. A covering face is `vacuous` if B ⪯ 0, and has a `ray` if
no x can cover B. A `Slack` is ±(M(x) − level·B) with its rounding errors. A proof is `exact`,
`probable` if it rests on Lanczos, or `rounded` if it holds only for data within rounding of the
user's.

Every statement also holds for each point within a few roundings of x, and so survives scaling.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg import exact
from ..linalg.arrays import Array, Matrix, densified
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

# A level is relaxed by the factor 1 + margin. The margin is multiplied by MARGIN_GROWTH after each
# failed proof, as long as it is at most MOST_MARGIN.
MARGIN_GROWTH, MOST_MARGIN = 4.0, 1e6


class Point:
    """All the blocks at one x ≥ 0, which is zero on the variables that the faces do not allow.

    A block changes to a better basis if rounding would cost its level more than the share
    `precision`.
    """

    def __init__(self, program: Program, faces: Faces, x: Array, precision: float) -> None:
        """Form each M(x), and note how many Lanczos proofs the solve has relied on so far."""
        self.x, self._chance = x, program.prover.chance
        self._trusted = self._chance.trusted
        parts = zip(program.blocks, faces.blocks, matrices_at(program.blocks, x), strict=False)
        self._sides = [BlockAt(*part, x, program.prover, precision) for part in parts]

    @property
    def failure_probability(self) -> float:
        """A bound on the chance that a proof about x is wrong; 0 unless Lanczos gave one."""
        return self._chance.spent if self._chance.trusted > self._trusted else 0.0

    def levels(self, claims: tuple[float, float], gap: float) -> tuple[float, float]:
        """The least μ and the greatest t that can be proved, starting from the `claims` for them.

        A small share of the solve's relative `gap` may be given up to get a proof.
        """
        packing, covering = 0.0, math.inf
        for side in self._sides:
            if side.block.packing:
                packing = max(packing, side.level(claims[0], gap))
            elif not side.face.vacuous:
                covering = min(covering, side.level(claims[1], gap))
        return packing, covering

    def proof(self, packing: float, covering: float, unscaled: bool = False) -> Proof | None:
        """How P(x) ⪯ packing·Bp and C(x) ⪰ covering·Bc are proved; None if they are not.

        If x will be used `unscaled`, linear rows may hold with equality, which is checked exactly.
        """
        proofs = []
        for side in self._sides:
            proof = side.proof(packing if side.block.packing else covering, unscaled)
            if proof is None:
                return None
            proofs.append(proof)
        return weakest(*proofs, Proof.PROBABLE if self.failure_probability else Proof.EXACT)

    def proof_to_rounding(self, packing: float, covering: float) -> Proof | None:
        """The proof of these levels for x unscaled, or a `rounded` one if it misses by 1e-12."""
        if proof := self.proof(packing, covering, True):
            return proof
        nearly = self.proof(packing * (1 + NEGLIGIBLE), covering * (1 - NEGLIGIBLE), True)
        return nearly and weakest(nearly, Proof.ROUNDED)


class BlockAt:
    """Proves levels of one block at the point x, where `matrix` is the computed M(x)."""

    def __init__(
        self,
        block: Block,
        face: Face,
        matrix: Hermitian,
        x: Array,
        prover: Prover,
        precision: float,
    ) -> None:
        self.block, self.face, self._matrix, self._x = block, face, matrix, x
        self._prover, self._precision = prover, precision
        self._whitened: Slack | None = None
        self._is_basis_final = block.n > ACCURATE_SIDE
        self._proved: tuple[float, Proof] | None = None  # the level that `level` last proved

    @cached_property
    def _plain(self) -> Slack:
        """The inequality with its rounding errors, in the user's coordinates."""
        return Slack.of(self.block, self.face, self._x, self._matrix, self._prover)

    @property
    def _slack(self) -> Slack:
        """The inequality in the best basis so far."""
        return self._whitened or self._plain

    def _whiten(self) -> bool:
        """Change to a basis in which the larger side is about I, if rounding costs too much here.

        Returns whether it did. It is considered only once, and never for a large block.
        """
        if self._is_basis_final:
            return False
        self._is_basis_final = True
        if self._plain.loss() > self._precision:
            self._whitened = self._plain.whitened(self.block, self._x)
        return self._whitened is not None

    @cached_property
    def _is_zero(self) -> bool:
        """Whether M(x) is exactly zero, and not merely by underflow."""
        if self._matrix.diagonal().any():
            return False
        used, terms = self._x > 0, self.block.operator
        return not (used.any() and terms.has_entries()[used].any())

    def level(self, claim: float, gap: float) -> float:
        """The least proved μ with M(x) ⪯ μ·B if the block packs, or the greatest t with M(x) ⪰ t·B.

        A large block starts from the method's `claim`. A small one, or one without a claim, starts
        from an eigenvalue estimate. The level is relaxed until the slack matrix is proved
        semidefinite: first by the estimate's error, or by `gap`/8 once a claim has failed, and then
        geometrically. If the estimate falls short of the claim or a proof fails, a better basis is
        considered once. If nothing is proved the result is the trivial level, ∞ or 0.
        """
        packing = self.block.packing
        worst = math.inf if packing else 0.0
        if self.face.ray is not None:
            return worst
        if self.block.is_linear:
            return self._linear_level()
        if packing and self._is_zero:
            return 0.0
        estimate, margin, least_retry = claim, rounding(0), max(min(gap, 1.0) / 8, 1e-13)
        if self.block.n <= EXACT_SIDE or not 0 < claim < math.inf or self._whitened:
            estimate, margin = self._slack.estimate()
            if math.isnan(estimate) and not self._is_basis_final:
                self._plain = self._plain.anchored()
                estimate, margin = self._plain.estimate()
            least_retry, allowed = max(MARGIN_GROWTH * margin, 1e-13), 1 + self._precision
            if not (estimate <= claim * allowed if packing else estimate * allowed >= claim):
                if self._whiten():
                    return self.level(claim, gap)
                estimate = estimate if estimate > 0 else claim
        while 0 < estimate < math.inf and margin <= MOST_MARGIN:
            level = estimate * (1 + margin) if packing else estimate / (1 + margin)
            if proof := self._holds(level, min(max(margin, gap / 4, 1e-16), 1.0)):
                self._proved = level, proof
                return float(level)
            if self._whiten():
                return self.level(claim, gap)
            margin = max(MARGIN_GROWTH * margin, least_retry)
        return worst

    def proof(self, level: float, unscaled: bool = False) -> Proof | None:
        """How the constraint is proved with its bound multiplied by `level`; None if it is not.

        An earlier proof of a stronger level is reused if the terms are semidefinite. If x will be
        used `unscaled`, linear rows may hold with equality. On a vacuous face M(x) ⪰ 0 ⪰ B, so with
        semidefinite terms only −B ⪰ 0 has to be proved.
        """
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
        """The proof that the slack at `level` is definite on the face; None if there is none.

        It is `rounded` if the face's kernel is not exact. `expected` estimates the relative λmin.
        """
        if not self._slack.holds(level, expected):
            return None
        if not self.face.kernel_error:
            return Proof.EXACT
        return Proof.ROUNDED if self._nearly_holds(level) else None

    def _nearly_holds(self, level: float) -> bool:
        """Whether the slack S at `level` is semidefinite to rounding on the kernel too.

        With ε the kernel's error and D the sizes of the diagonal, that is so if ‖S·k‖ ≤ ε·‖k‖ in
        the units of D for each kernel vector k, or else if S + ε·D has a Cholesky factor.
        """
        plain, kernel = self._plain, self.face.kernel
        kernel_error = max(self.face.kernel_error, NEGLIGIBLE)
        sizes = plain.sizes(level)
        has_units = level * plain.bound.diagonal() > 0 if self.block.packing else sizes > 0
        sizes = np.where(has_units, sizes, sizes.max() or 1.0)
        slack = plain.at(level)
        if (error_bound := self.block.operator.error_bound) is not None:
            slack = slack + Hermitian(-(error_bound @ self._x))
        if kernel is not None and not self._is_negligible(kernel, level, sizes, kernel_error):
            return False
        if kernel is not None:
            is_sparse = not (isinstance(kernel, np.ndarray) or slack.is_dense)
            image = slack.sparse() @ kernel if is_sparse else slack @ densified(kernel)
            squares = (1 / sizes) @ abs(image) ** 2
            if (squares <= kernel_error**2 * (sizes @ abs(kernel) ** 2)).all():
                return True
        if slack.n > LARGEST_DENSE_SIDE:
            return False
        return cholesky((slack + Hermitian(kernel_error * sizes)).dense()) is not None

    def _is_negligible(self, kernel: Matrix, level: float, sizes: Array, error: float) -> bool:
        """False if the bound asks more of a kernel vector than rounding covering factors gives.

        With ε = `error` and D = diag(`sizes`), rounding the factors adds only about ε²·kᴴ·D·k along
        a null vector k. So level·kᴴ·B·k must be at most ε·(ε + β)·kᴴ·D·k, where level·|B| ⪯ β·D.
        """
        if (
            self.block.packing
            or not self.block.operator.is_gram
            or not isinstance(kernel, np.ndarray)
        ):
            return True
        bound, units = self.block.bound * level, sizes**-0.5
        beta = float((units * (bound.moduli() @ units)).max())
        asked = (kernel.conj() * (bound @ kernel)).sum(axis=0).real
        return bool((asked <= error * (error + beta) * (sizes @ abs(kernel) ** 2)).all())

    def _rows(self) -> tuple[Array, Array]:
        """A·x and b of a linear block, each moved by its error bound against the inequality."""
        block, sums = self.block, self._matrix.data
        sign, terms = 1.0 if block.packing else -1.0, block.operator
        worst = sums + sign * terms.sum_error(self._x, self._matrix)
        worst = np.maximum(worst, 0) if terms.is_gram else worst
        if terms.error_bound is not None:
            worst += sign * (1 + rounding(terms.d)) * (terms.error_bound @ self._x)
        bound = block.bound.data
        return worst, bound if block.error_bound is None else bound - sign * block.error_bound

    def _linear_level(self) -> float:
        """max (A·x)ⱼ/bⱼ over the face's rows, rounded up; if they cover, the min, rounded down.

        Where this is not yet a proof for all the rows, a few roundings of room are left for one.
        """
        (sums, bound), keep = self._rows(), self.face.keep
        if len(keep) < len(sums):
            sums, bound = sums[keep], bound[keep]
        ratios = sums / bound
        if self.block.packing:
            level = up(float(ratios.max())) if sums.any() else 0.0
        else:
            level = max(down(float(ratios.min())), 0.0)
        if self.block.operator.is_semidefinite and not self.face.kernel_error:
            self._proved = level, Proof.EXACT
            return level
        return float(level * (1 + rounding(0) if self.block.packing else 1 - rounding(0)))

    def _rows_hold(self, level: float, unscaled: bool) -> Proof | None:
        """How A·x ≤ level·b is proved, or ≥ if the rows cover; None if it is not.

        Floating point decides the rows that hold with room for their errors. If x is used
        `unscaled` and the data are exact, the others are decided in integer arithmetic. For data
        that carry an error bound, a row with b = 0 may miss by that error, and the proof is then
        `rounded`.
        """
        block, (sums, bound) = self.block, self._rows()
        sign, terms = 1 if block.packing else -1, block.operator
        excess = sign * (sums - level * bound)
        undecided = np.flatnonzero(~(excess <= 0))
        if not len(undecided):
            return Proof.EXACT
        if unscaled and terms.is_semidefinite and block.error_bound is None:
            if (coarse := block.rows.exact_sums(self._x, block.packing)) is not None and level == 1:
                undecided = undecided[sign * (coarse - bound)[undecided] > 0]
            if not len(undecided):
                return Proof.EXACT
            rows = sp.hstack([block.table[undecided], sp.csr_array(bound[undecided, None])], "csr")
            signs = exact.product_signs(rows, np.r_[self._x, -level][:, None])[2]
            return None if (signs == sign).any() else Proof.EXACT
        noise = NEGLIGIBLE * self._matrix.data.max() * (terms.error_bound is not None)
        noise += 0.0 if block.error_bound is None else 2 * level * block.error_bound[undecided]
        is_noise = (block.bound.data[undecided] == 0) & (excess[undecided] <= noise)
        return Proof.ROUNDED if is_noise.all() else None


def semidefinite(matrix: Hermitian, error_bound: Array | None, prover: Prover) -> Proof | None:
    """How matrix ⪰ 0 is proved, for data within ±diag(error_bound) of it; None if it is not.

    It is checked as the packing constraint 0 ⪯ matrix, whose face allows for a singular matrix.
    """
    zero = Block.of_rows(np.zeros((matrix.n, 1)), np.zeros(matrix.n), True)
    program = Program([replace(zero, bound=matrix, error_bound=error_bound)], 1, prover)
    try:
        return Point(program, find_faces(program), np.zeros(1), 0.0).proof(1.0, 0.0)
    except IndefiniteBoundError:
        return None
