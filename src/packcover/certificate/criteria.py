"""Bounds on det(S)^(1/n) and on tr(W·S⁻¹), where S = M(x) + prior.

For a point, a triangular T with Tᴴ·S·T ⪰ diag(g) gives det S ≥ Π gᵢ/|Tᵢᵢ|² and
tr(W·S⁻¹) ≤ Σ (Tᴴ·W·T)ᵢᵢ/gᵢ. For a dual Z = U·Uᴴ, the packing duals bound ⟨Z, S⟩ by some s, and

    det(S)^(1/n) ≤ s/(n·det(Z)^(1/n)),      tr(W·S⁻¹) ≥ (tr (Uᴴ·W·U)^½)²/s.

Off the constants, T and U have one more row, which makes each column sum to exactly zero.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg

from ..linalg.arrays import EPSILON, Array, adjoint, real_view
from ..linalg.definite import Prover
from ..linalg.dense import add_to_diagonal, cholesky, matmul, triangular_inverse
from ..linalg.outer import added, in_basis
from ..linalg.rounding import dominating, rounding
from ..model.formulation import Formulation
from ..model.objectives import Criterion
from ..model.program import Block, Candidate, Program
from ..result import Proof, weakest
from .bracket import Bracket, ProvedDuals
from .dual import Pairing, safe_prices
from .faces import bound_source, require_visible
from .lagrange import weighted_bound
from .primal import Point, semidefinite

# A basis is improved at most this often. Each time resolves a condition number of 1/RIDGE.
PASSES, RIDGE = 4, 1e-13
# Every error is charged this many times, and each figure this share more, for `verify` to confirm.
CAUTION, SPARE = 4.0, 1e-13


class CriterionBracket(Bracket):
    """Its program has the packing constraints. Duals come with the factor U last."""

    def __init__(
        self, problem: Formulation, criterion: Criterion, prover: Prover, tol: float
    ) -> None:
        super().__init__(problem, Program(problem.blocks, problem.d, prover), tol)
        self._criterion, self._weight_proof = criterion, Proof.EXACT
        self.whole = replace(self.program, blocks=[*problem.blocks, criterion.block])
        self.no_duals = self.dual = replace(
            self.dual, duals=[*self.dual.duals, np.zeros((criterion.block.n, 0))]
        )
        free = np.flatnonzero(self.faces.free)
        if len(free) and (used := criterion.block.operator.columns(free).has_entries()).any():
            require_visible(self.program, self.faces.free)
            raise ValueError(
                f"no constraint limits x[{free[used.argmax()]}], so there is no optimum"
            )
        if (
            criterion.weight is not None
            and not (terms := criterion.weight.operator).is_semidefinite
        ):
            error_bound = None if terms.error_bound is None else terms.error_bound @ np.ones(1)
            if (proof := semidefinite(terms.matrix(np.ones(1)), error_bound, prover)) is None:
                raise ValueError("TraceInverse: weight must be positive semidefinite")
            self._weight_proof = proof

    @property
    def proof(self) -> Proof:
        return weakest(super().proof, self._weight_proof)

    def looseness(self, candidate: Candidate) -> float:
        return replace(candidate, lower=self.lower).gap

    def offer_point(self, point: Point, packing: float, covering: float) -> None:
        unit = packing or 1.0
        self.offer_scaled(point, unit, (unit, 1.0))

    def value_of(self, x: Array, level: float) -> float:
        criterion = self._criterion
        if (found := self._whitening(x)) is None:
            return 0.0 if self.maximise else math.inf
        basis, sizes = found
        if criterion.weight is None:
            return _mean(sizes, basis.diagonal(), -1, criterion.is_centred)
        matrix, errors = _enclosed(criterion.weight, np.ones(1), basis)
        traces = (matrix.diagonal().real + CAUTION * errors.diagonal()) / sizes
        return math.fsum(traces) * (1 + SPARE)

    def worst_variance(self, x: Array) -> float:
        """At least the greatest ⟨Mᵢ, S⁻¹⟩."""
        if (found := self._whitening(x)) is None:
            return math.inf
        pairing = Pairing(self._criterion.block, found[0])
        pairing.sharpen(
            np.flatnonzero(
                pairing.prices + pairing.errors > pairing.prices.max() * (1 + self.spare)
            )
        )
        return float(pairing.bounded(1)[1].max() / found[1].min()) * (1 + SPARE)

    def _whitening(self, x: Array) -> tuple[Array, Array] | None:
        """T and g, unless S is singular as far as can be told."""
        block, is_centred, side = (
            self._criterion.block,
            self._criterion.is_centred,
            self._criterion.side,
        )
        matrix, top = (block.operator.matrix(x) + block.bound * -1).dense(), np.eye(side)
        if is_centred:
            matrix = matrix[:-1, :-1] - matrix[-1:, :-1] - matrix[:-1, -1:] + matrix[-1, -1]
        for _ in range(PASSES):
            root = cholesky(matrix)
            if (
                root is None
                and (
                    root := cholesky(add_to_diagonal(matrix.copy(), RIDGE * matrix.diagonal().real))
                )
                is None
            ):
                return None
            basis = _centred(np.triu(matmul(top, adjoint(triangular_inverse(root)))), is_centred)
            (matrix, errors), top = _enclosed(block, x, basis), basis[:side]
            sizes = _below(matrix, errors, np.ones(side))
            if abs(sizes - 1).max() < self.spare:
                break
        return (basis, sizes) if sizes.min() > 0 else None

    def prove_duals(self, duals: list[Array], claim: float) -> tuple[ProvedDuals, bool]:
        criterion, factor = self._criterion, duals[-1]
        if factor.ndim != 2 or not factor.any():
            return self.no_duals, False
        if criterion.is_centred:
            factor = (factor - factor.mean(axis=0))[:-1]
        if self.maximise and (factor.shape[1] != len(factor) or np.tril(factor, -1).any()):
            if factor.shape[1] < len(factor):
                return self.no_duals, False
            factor = scipy.linalg.rq(factor, mode="economic")[0]
        duals = [*duals[:-1], factor := _centred(factor, criterion.is_centred)]
        merit = partial(weighted_bound, True)  # s is the greatest of a gain
        found = safe_prices(self.whole, self.faces, duals, merit, self.spare, False)
        reach, ratio = -merit(found.prices) * (1 + SPARE), found.prices.safe_ratio
        if not 0 < reach < math.inf:
            return self.no_duals, False
        if criterion.weight is None:
            mean = _mean(np.ones(criterion.side), factor.diagonal(), 1, criterion.is_centred)
            bound = reach / (criterion.side * mean) if mean > 0 else math.inf
        else:
            matrix, errors = _enclosed(criterion.weight, np.ones(1), factor)
            sizes = _below(matrix, errors, np.sqrt(abs(matrix.diagonal()) + errors.diagonal()))
            bound = math.fsum(np.sqrt(np.maximum(sizes, 0))) ** 2 / reach
        if not 0 < bound < math.inf:
            return self.no_duals, False
        scaled = self.scaled_duals(duals, 1.0, 1 / ratio, False)
        return ProvedDuals([*scaled, factor], bound, found.proof), found.is_delicate


def _centred(top: Array, is_centred: bool) -> Array:
    """With the row that makes each column sum to zero, on a grid on which the sums are exact."""
    if not is_centred:
        return top
    parts = real_view(np.ascontiguousarray(top))
    grid = np.spacing(4 * abs(parts).sum(axis=0))
    top = (np.rint(parts / grid) * grid).view(top.dtype)
    return np.vstack([top, -top.sum(axis=0)])


def _enclosed(block: Block, x: Array, basis: Array) -> tuple[Array, Array]:
    """basisᴴ · (M(x) − bound) · basis, and the error of each entry."""
    terms, error_bound = (
        block.operator,
        np.zeros(block.n) if block.error_bound is None else block.error_bound,
    )
    parts = [terms.in_basis(x, basis)] if x.any() else []
    if block.bound.diagonal().any():
        parts.append(in_basis(bound_source(block).parts(-1.0), basis))
    matrix, errors = added(parts, basis.shape[1])
    if terms.error_bound is not None:
        error_bound = error_bound + matmul(terms.error_bound, x) * (1 + rounding(len(x)))
    if error_bound.any():
        errors = errors + matmul(abs(basis).T, error_bound[:, None] * abs(basis)) * (
            1 + rounding(block.n)
        )
    return matrix, errors


def _below(matrix: Array, errors: Array, units: Array) -> Array:
    """g with diag(g) ⪯ each matrix within the errors: Gershgorin's discs, in these units."""
    diagonal = matrix.diagonal().real
    moduli = add_to_diagonal(abs(matrix), -abs(matrix.diagonal())) + errors
    return np.asarray(diagonal * (1 - SPARE) - CAUTION * dominating(moduli, units + 1e-300))


def _mean(sizes: Array, diagonal: Array, power: int, is_centred: bool) -> float:
    """The geometric mean of sizes · |diagonal|^(2·power), rounded down.

    Off the constants the basis of differences adds the determinant n.
    """
    count = len(sizes)
    logs = np.r_[
        np.log(sizes), 2 * power * np.log(abs(diagonal)), power * is_centred * math.log(count + 1)
    ]
    mean = (
        (math.fsum(logs) - 16 * EPSILON * abs(logs).sum()) / count
        if np.isfinite(logs).all()
        else -math.inf
    )
    return math.exp(min(mean, 700.0)) * (1 - SPARE) if mean > -700 else 0.0
