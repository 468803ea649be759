"""One matrix inequality at one point, with the rounding errors of both of its sides.

The slack at a level ℓ is ℓ·B − M(x) for a packing constraint, and M(x) − ℓ·B for a covering one.
The larger side, or base, is B in the first case and M(x) in the second. A block is one constraint.
Its face has the null vectors, or `kernel`, of every slack, and coordinates to `keep` that span the
rest. A `Hermitian` made from a vector is that diagonal matrix.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..linalg import lanczos
from ..linalg.arrays import Array, Matrix, adjoint, selection
from ..linalg.definite import DENSE_SIDE, PRIOR_SIDE, Prover
from ..linalg.dense import cholesky, eigenvalues, matmul
from ..linalg.hermitian import Hermitian
from ..linalg.inverse import invert
from ..linalg.nullspace import is_nearly_semidefinite
from ..linalg.outer import in_basis, whitening
from ..linalg.rounding import rounding
from ..model.program import Block
from .faces import Face, bound_source

# A large block's level is estimated by ESTIMATE_STEPS steps of Lanczos, whose relative error is
# taken to be ESTIMATE_SLACK.
ESTIMATE_STEPS, ESTIMATE_SLACK = 150, 1e-4
# Unless the base is diagonal, the slack's expected λmin is multiplied by UNKNOWN_CONDITION.
UNKNOWN_CONDITION = 1e-3
# An anchor is sought among the levels ℓ₀·4^(ANCHOR_TRIES/3 − k), for k = 1, …, ANCHOR_TRIES.
ANCHOR_TRIES = 60


@dataclass(frozen=True, eq=False)
class Slack:
    """M(x) lies in `matrix` ± diag(radius), and B in `bound` ± diag(bound_radius).

    Both annihilate `kernel`, so the inequality holds if it does on the coordinates `keep`.
    """

    packing: bool
    matrix: Hermitian
    radius: Array
    bound: Hermitian
    bound_radius: Array | float
    keep: Array
    kernel: Matrix | None
    prover: Prover
    # If C(x) is singular and B indefinite: a level with C(x) − anchor·B ≻ 0, which is then the
    # base.
    anchor: float = 0.0

    @staticmethod
    def of(block: Block, face: Face, x: Array, matrix: Hermitian, prover: Prover) -> Slack:
        """The block's inequality at x, where `matrix` is the computed M(x), on the block's face."""
        terms, keep = block.operator, face.keep
        radius = terms.sum_error(x, matrix) + _data_error(block, x)
        idle = (matrix.diagonal()[keep] == 0) & (block.bound.diagonal()[keep] == 0)
        if idle.any():  # a row that is exactly zero needs no margin, and can give none
            units = selection(block.n, keep[idle])
            if bound_source(block).annihilates(units) and not terms.reaching(units)[x > 0].any():
                keep = keep[~idle]
        error_bound = 0.0 if block.error_bound is None else block.error_bound
        return Slack(
            block.packing, matrix, radius, block.bound, error_bound, keep, face.kernel, prover
        )

    def anchored(self) -> Slack:
        """With an `anchor` if the block covers and its bound is indefinite; else unchanged.

        M(x) may then be singular although a level holds, so M(x) − anchor·B serves as the base.
        """
        terms, bound = (side.restricted(self.keep) for side in (self.matrix, self.bound))
        if self.packing or not terms.n or is_nearly_semidefinite(bound, self.prover):
            return self
        return replace(self, anchor=_anchor(terms.dense(), bound.dense()))

    def at(self, level: float) -> Hermitian:
        """The slack matrix with the bound multiplied by `level`, as computed."""
        if self.packing:
            return self.bound * level + self.matrix * -1
        return self.matrix + self.bound * -level

    def sizes(self, level: float) -> Array:
        """The size of the slack's diagonal before cancellation: |diag M(x)| + level·|diag B|."""
        return np.asarray(abs(self.matrix.diagonal()) + level * abs(self.bound.diagonal()))

    def holds(self, level: float, expected: float) -> bool:
        """Whether slack(level) ⪰ diag(radius + level·bound_radius) is proved on `keep`.

        The exact slack is then semidefinite. `expected` estimates its relative λmin, and only
        chooses between a factorisation and Lanczos.
        """
        sizes, radius = self.sizes(level), self.radius + level * self.bound_radius
        if not (np.isfinite(sizes + radius).all() and sizes[self.keep].all()):
            return False
        if not (self.bound if self.packing else self.matrix).is_diagonal:
            expected *= UNKNOWN_CONDITION
        slack = self.at(level)
        return self.prover.is_semidefinite(slack, sizes, self.keep, self.kernel, expected, radius)

    def _base(self) -> tuple[Hermitian, Array]:
        """The base on `keep`, and the margin that a proof will take off its diagonal."""
        if self.packing:
            return self._padded(self.bound, self.bound_radius)
        if not self.anchor:
            return self._padded(self.matrix, self.radius)
        return self._padded(self.at(self.anchor), self.radius + self.anchor * self.bound_radius)

    def _padded(self, side: Hermitian, radius: Array | float) -> tuple[Hermitian, Array]:
        """One side on `keep`, and its `radius` plus the margin of a Cholesky factorisation."""
        n = len(self.keep)
        share = 2 * min(n + 1, PRIOR_SIDE) * rounding(min(n, DENSE_SIDE), side.is_complex)
        return side.restricted(self.keep), (radius + share * abs(side.diagonal()))[self.keep]

    def estimate(self) -> tuple[float, float]:
        """An estimate of the best provable level, or NaN, and the estimate's relative error.

        With θ the largest generalised eigenvalue of the smaller side against the base, each moved
        by its margin, the level is θ for a packing block and anchor + 1/θ for a covering one.
        """
        other = (self.matrix, self.radius) if self.packing else (self.bound, self.bound_radius)
        (base, margin), (top, top_margin) = self._base(), self._padded(*other)
        top, base = top + Hermitian(top_margin), base + Hermitian(-margin)
        largest, error = self._largest(top, base) if top.n else (math.nan, 0.0)
        if not largest > 0:
            return math.nan, 0.0
        return largest if self.packing else self.anchor + 1 / largest, error

    def _largest(self, top: Hermitian, base: Hermitian) -> tuple[float, float]:
        """λmax(base⁻¹·top) and its relative error, by LAPACK or Lanczos; NaN unless base ≻ 0."""
        if top.n <= DENSE_SIDE or top.is_dense or base.is_dense:
            factor = cholesky(base.dense())
            if factor is None or not np.isfinite(top.diagonal()).all():
                return math.nan, 0.0
            return float(eigenvalues(top.dense(), factor)[-1]), rounding(0)
        inverse = invert(base, self.prover.orderings)
        if inverse is None:
            return math.nan, 0.0
        noise = lanczos.gaussian(self.prover.chance.rng, top.n, top.is_complex or base.is_complex)
        entries = lanczos.steps(top.__matmul__, noise * np.sqrt(base.diagonal()), inverse.solve)
        return lanczos.ritz_range(entries, ESTIMATE_STEPS)[1], ESTIMATE_SLACK

    def loss(self) -> float:
        """About the share of the level that the margins cost: λmax(base⁻¹·diag(margin)).

        Two steps of the power method estimate it. It is 0 where no change of basis could help.
        """
        base, margin = self._base()
        if base.is_diagonal or not (np.isfinite(margin).all() and (base.diagonal() > 0).all()):
            return 0.0
        base = Hermitian(base.dense()) if base.n <= DENSE_SIDE else base
        if (inverse := invert(base, self.prover.orderings)) is None:
            return math.inf
        root, vector = np.sqrt(margin), lanczos.probe(margin)
        for _ in range(2):
            vector = root * inverse.solve(root * vector / np.linalg.norm(vector))
        return float(np.linalg.norm(vector))

    def whitened(self, block: Block, x: Array) -> Slack:
        """The inequality Tᴴ·slack·T ⪰ 0, in a basis T in which the base is about the identity.

        Both sides are formed anew from the data, with accurate products. T needs no proof, since
        only a nonsingular T can make the slack definite.
        """
        parts = bound_source(block).parts()

        def padded(inner: Array) -> Array:
            """Columns on the coordinates `keep`, with zeros on the others."""
            return np.asarray(selection(block.n, self.keep) @ inner)

        def base(inner: Array) -> Array:
            """The larger side in the basis `inner`, formed accurately from the data."""
            bound = in_basis(parts, padded(inner))[0] if self.packing or self.anchor else 0.0
            terms = 0.0 if self.packing else block.operator.in_basis(x, padded(inner))[0]
            return np.asarray(bound if self.packing else terms - self.anchor * bound)

        basis = padded(whitening(self._base()[0].dense(), base))
        matrix, radius = _enclosed(*block.operator.in_basis(x, basis), _data_error(block, x), basis)
        bound, bound_radius = _enclosed(*in_basis(parts, basis), self.bound_radius, basis)
        keep = np.arange(len(self.keep))
        return Slack(
            self.packing, matrix, radius, bound, bound_radius, keep, None, self.prover, self.anchor
        )


def _data_error(block: Block, x: Array) -> Array | float:
    """r such that the user's terms sum to within ±diag(r) of the symmetrised, stored ones."""
    error_bound = block.operator.error_bound
    return 0.0 if error_bound is None else matmul(error_bound, x) * (1 + rounding(len(x)))


def _enclosed(
    matrix: Array, errors: Array, error_bound: Array | float, basis: Array
) -> tuple[Hermitian, Array]:
    """A matrix that was computed in a basis T, and r such that the exact one is within ±diag(r).

    r is the row sums (Gershgorin's radii) of `errors`, the entries' rounding, and of
    |T|ᵀ·diag(error_bound)·|T|, the error of the data in that basis.
    """
    moduli = abs(basis)
    carried = matmul(adjoint(moduli), error_bound * moduli.sum(axis=1))
    return Hermitian(matrix), (errors.sum(axis=1) + carried) * (1 + rounding(sum(basis.shape)))


def _anchor(terms: Array, bound: Array) -> float:
    """A level ℓ with terms − 2ℓ·bound ≻ 0, so that ℓ is well inside the cone; 0 if none is found.

    The levels that are tried fall by factors of 4, from far above the least ratio of the diagonals.
    """
    reached = terms.diagonal().real > 0
    with np.errstate(divide="ignore", over="ignore"):
        ratios = terms.diagonal().real[reached] / abs(bound.diagonal()[reached])
        level = float(ratios.min(initial=math.inf))
        level = level if level < math.inf else float(abs(terms).max() / abs(bound).max())
    level *= 4.0 ** (ANCHOR_TRIES // 3)
    for _ in range(ANCHOR_TRIES if level < math.inf else 0):
        level /= 4
        if cholesky(terms - level * bound, overwrite=True) is not None:
            return level / 2
    return 0.0
