"""Bounds on det(S)^(1/n) and on tr(W·S⁻¹), where S = M(x) + prior, and on their means.

For a point, a triangular T with Tᴴ·S·T ⪰ diag(g) gives det S ≥ Π gᵢ/|Tᵢᵢ|² and
tr(W·S⁻¹) ≤ Σ (Tᴴ·W·T)ᵢᵢ/gᵢ. If Tᴴ·S·T = I + E with ‖E‖ ≤ 1/2, the bound
(I + E)⁻¹ ⪯ I − E + 2·‖E‖²·I is sharper. For any Z = U·Uᴴ and s = ⟨Z, S⟩,

    det(S)^(1/n) ≤ u·s  with  u = 1/(n·det(Z)^(1/n)),
    tr(W·S⁻¹) ≥ u/s     with  u = (tr (Uᴴ·W·U)^½)².

Over scenarios k with probabilities pₖ and s = Σ sₖ, the geometric mean of the first is at most
s·Π (pₖ·uₖ)^pₖ, and the mean of the second at least (Σ √(pₖ·uₖ))²/s. Since s is affine in x, the
constraints' duals bound it as they would any linear gain.

A scenario's `block` is the inequality M(x) ⪰ −prior, and its `weight` a block whose one term is W,
or None for a determinant. For a graph the scenario `is_centred`: S acts on the vectors orthogonal
to the constants, and T and U have one more row, which makes each column sum to exactly zero.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg

from ..linalg.arrays import EPSILON, Array, adjoint, inner, real_view
from ..linalg.basis import from_basis
from ..linalg.definite import Prover
from ..linalg.dense import add_to_diagonal, cholesky, matmul, triangular_inverse
from ..linalg.outer import added, in_basis
from ..linalg.rounding import dominating, rounding, up
from ..model.formulation import Formulation
from ..model.objectives import Criterion, Scenario
from ..model.program import Block, Candidate
from ..result import Proof, weakest
from .bracket import ProvedDuals
from .dual import safe_prices
from .faces import bound_source, require_visible
from .lagrange import ConstrainedBracket, weighted_bound
from .primal import semidefinite

# T is refined at most PASSES times. Each pass factorises S + RIDGE·diag(S) if it cannot S itself.
PASSES, RIDGE = 4, 1e-13
# So that `verify` can confirm a figure with its different roundings, the figure is moved by
# CAUTION·(its error bound) + SPARE·(its size).
CAUTION, SPARE = 4.0, 1e-13
# (I + E)⁻¹ ⪯ I − E + SECOND_ORDER·‖E‖²·I. It holds from 2 on; the rest is room for `verify`.
SECOND_ORDER = 400.0
# Plainly rounded, as in `verify`, T is off by skew = ε·max(|T⁻¹|·|T|) in the basis T. That costs
# a trace up to the share SKEW_SHARE·skew², which is therefore given up here too.
SKEW_SHARE = 1e-6
# exp(t) neither overflows nor underflows for |t| ≤ LOG_RANGE.
LOG_RANGE = 708.0


class CriterionBracket(ConstrainedBracket):
    """The best proved point and duals for a criterion.

    `program` has the constraints alone, and `whole` also the information matrices. A list of duals
    has those of the constraints, followed by each scenario's factor U.
    """

    def __init__(
        self, problem: Formulation, criterion: Criterion, prover: Prover, tol: float
    ) -> None:
        super().__init__(problem, prover, tol)
        self._criterion, self._weight_proof = criterion, Proof.EXACT
        self.whole = replace(self.program, blocks=[*problem.blocks, *criterion.information])
        self._no_factors = [np.zeros((block.n, 0)) for block in criterion.information]
        self.no_duals = self.dual = replace(self.dual, duals=self.dual.duals + self._no_factors)
        free = np.flatnonzero(self.faces.free)
        for scenario in criterion.scenarios:
            if len(free) and (used := scenario.block.operator.columns(free).has_entries()).any():
                require_visible(self.program, self.faces.free)
                raise ValueError(
                    f"no constraint limits x[{free[used.argmax()]}], so there is no optimum"
                )
            if scenario.weight is not None:
                self._weight_proof = weakest(self._weight_proof, _convex(scenario.weight, prover))

    @property
    def proof(self) -> Proof:
        """The weakest of the bracket's proofs, and those that each weight W is semidefinite."""
        return weakest(super().proof, self._weight_proof)

    def claimed_gap(self, candidate: Candidate) -> float:
        """The relative gap between the candidate's claimed value and the proved bound.

        Under covering constraints it is at most the distance of its packing level from 1, since a
        proof that gave up more than that could not show the point feasible.
        """
        gap = replace(candidate, lower=self.lower).gap
        return min(gap, abs(1 - candidate.packing_level)) if self.program.covering else gap

    def value_of(self, x: Array, level: float) -> float:
        """The criterion at x, rounded to the worse side; 0 or infinite if an S may be singular."""
        scenarios, probabilities = self._criterion.scenarios, self._criterion.probabilities
        values = np.array([proved_value(scenario, x, self.precision) for scenario in scenarios])
        if len(values) == 1:
            return float(values[0])
        if self.maximise:
            return _power_product(values, probabilities, upward=False)
        return math.fsum(probabilities * values) * (1 + SPARE)

    def prove_duals(self, duals: list[Array], claim: float) -> tuple[ProvedDuals, bool]:
        """The bound that these duals prove, and whether their rescaling needs a second proof.

        The bound is s·Π (pₖ·uₖ)^pₖ or (Σ √(pₖ·uₖ))²/s, where `reach` is the s ≥ Σ ⟨Uₖ·Uₖᴴ, Sₖ⟩ that
        the constraints' duals prove for every feasible x.

        Without the scenarios' factors U, the duals can only prove that no x is feasible. A `claim`
        of ∞ says that they are meant to do so whatever the packing bounds.
        """
        criterion, count = self._criterion, len(self.program.blocks)
        duals, factors = duals[:count], duals[count:]
        if not any(factor.any() for factor in factors):
            if (ray := self.prove_infeasible(duals, claim == math.inf)) is None:
                return self.no_duals, False
            return replace(ray[0], duals=ray[0].duals + self._no_factors), ray[1]
        if any(factor.ndim != 2 or not factor.any() for factor in factors):
            return self.no_duals, False
        factors = list(map(_admissible, criterion.scenarios, factors))
        merit = partial(weighted_bound, True)  # −s, as s is the greatest value of a gain
        found = safe_prices(self.whole, self.faces, duals + factors, merit, self.precision, False)
        reach, ratio = -merit(found.prices) * (1 + SPARE), found.prices.safe_ratio
        if not 0 < reach < math.inf:
            return self.no_duals, False
        units = np.array(list(map(_unit, criterion.scenarios, factors))) * criterion.probabilities
        if self.maximise:
            bound = reach * _power_product(units, criterion.probabilities, upward=True)
        else:
            bound = math.fsum(np.sqrt(units)) ** 2 / reach * (1 - SPARE)
        if not 0 < bound < math.inf:
            return self.no_duals, False
        # Packing bounds Bp multiplied by 1 + v raise s by v·⟨Bp, Y⟩/ρ, for their duals Y and the
        # least price ratio ρ. The bound is linear or convex in s.
        slope = up(bound * (max(found.prices.packing_total, 0.0) / ratio / reach) * (1 + SPARE))
        scaled = self.scaled_duals(duals, 1.0, 1 / ratio, False)
        return ProvedDuals(scaled + factors, bound, found.proof, slope), found.is_delicate


def _convex(weight: Block, prover: Prover) -> Proof:
    """How W is proved semidefinite, which the bound on tr(W·S⁻¹) needs."""
    if (terms := weight.operator).is_semidefinite:
        return Proof.EXACT
    error_bound = None if terms.error_bound is None else terms.error_bound @ np.ones(1)
    if (proof := semidefinite(terms.matrix(np.ones(1)), error_bound, prover)) is None:
        raise ValueError("TraceInverse: weight must be positive semidefinite")
    return proof


def proved_value(scenario: Scenario, x: Array, accuracy: float) -> float:
    """A lower bound on det(S)^(1/n), or an upper bound on tr(W·S⁻¹), at x.

    With Tᴴ·S·T = I + E ⪰ diag(g) and V = Tᴴ·W·T, these are (Π gᵢ/|Tᵢᵢ|²)^(1/n), and the lesser of
    Σ Vᵢᵢ/gᵢ and (1 + SECOND_ORDER·‖E‖²)·tr V − ⟨V, E⟩. It is 0 or ∞ if S may be singular.
    """
    if (found := proved_whitening(scenario, x, accuracy)) is None:
        return 0.0 if scenario.weight is None else math.inf
    basis, sizes, excess, excess_errors = found
    if scenario.weight is None:
        values, exponents = _volume_factors(scenario, basis)
        exponents = np.r_[np.full(len(sizes), 1 / len(sizes)), exponents]
        return _power_product(np.r_[sizes, values], exponents, upward=False)
    matrix, errors = _enclosed(scenario.weight, np.ones(1), basis)
    traces = matrix.diagonal().real + CAUTION * errors.diagonal()
    bound, moduli = math.fsum(traces / sizes), abs(excess) + excess_errors
    if (square := SECOND_ORDER * inner(moduli, moduli)) < 1:  # so ‖E‖ < ½
        excess_errors = excess_errors + rounding(matrix.size) * moduli
        error = inner(errors, moduli) + inner(abs(matrix), excess_errors)
        sharper = math.fsum(traces) * (1 + square) - float(np.vdot(matrix, excess).real)
        bound = min(bound, sharper + CAUTION * error)
    top = basis[: scenario.side]
    inverse = triangular_inverse(adjoint(top))
    skew = EPSILON * float(matmul(abs(inverse).T, abs(top)).max())
    return bound * (1 + SPARE + SKEW_SHARE * skew * skew)


def proved_whitening(scenario: Scenario, x: Array, accuracy: float) -> tuple[Array, ...] | None:
    """A triangular T, g > 0 with Tᴴ·S·T ⪰ diag(g), E = Tᴴ·S·T − I, and the errors of E's entries.

    T starts as the inverse of S's Cholesky factor, and is refined in the same way until
    |g − 1| < `accuracy`, if it can be. Returns None unless S is proved definite.
    """
    block, is_centred, side = scenario.block, scenario.is_centred, scenario.side
    matrix, basis = (block.operator.matrix(x) + block.bound * -1).dense(), None
    if is_centred:  # in the basis of the differences from the last node
        matrix = matrix[:-1, :-1] - matrix[-1:, :-1] - matrix[:-1, -1:] + matrix[-1, -1]
    for _ in range(PASSES):
        if (root := cholesky(matrix)) is None:
            root = cholesky(add_to_diagonal(matrix.copy(), RIDGE * matrix.diagonal().real))
        if root is None:
            return None
        turn = np.triu(adjoint(triangular_inverse(root)))
        basis = _centred(turn if basis is None else from_basis(basis[:side], turn), is_centred)
        matrix, errors = _enclosed(block, x, basis)
        sizes = _below(matrix, errors, np.ones(side))
        if abs(sizes - 1).max() < accuracy:
            break
    assert basis is not None
    return (basis, sizes, matrix - np.eye(side), errors) if sizes.min() > 0 else None


def _admissible(scenario: Scenario, factor: Array) -> Array:
    """A factor U with about the same U·Uᴴ as `factor`, in the form that the proof needs.

    That is square and upper triangular for a determinant, and with zero column sums for a graph.
    """
    if scenario.is_centred:
        factor = (factor - factor.mean(axis=0))[:-1]
    if scenario.weight is None and (factor.shape[1] != len(factor) or np.tril(factor, -1).any()):
        factor = np.pad(factor, ((0, 0), (0, max(len(factor) - factor.shape[1], 0))))
        factor = scipy.linalg.rq(factor, mode="economic")[0]
    return _centred(factor, scenario.is_centred)


def _unit(scenario: Scenario, factor: Array) -> float:
    """An upper bound on 1/(n·det(U·Uᴴ)^(1/n)), or a lower bound on (tr (Uᴴ·W·U)^½)².

    U is the `factor`. The second follows from Uᴴ·W·U ⪰ diag(g), as the square root is monotone.
    """
    if scenario.weight is None:
        return _power_product(*_volume_factors(scenario, factor), upward=True) / scenario.side
    matrix, errors = _enclosed(scenario.weight, np.ones(1), factor)
    sizes = _below(matrix, errors, np.sqrt(abs(matrix.diagonal()) + errors.diagonal()))
    return math.fsum(np.sqrt(np.maximum(sizes, 0))) ** 2


def _volume_factors(scenario: Scenario, basis: Array) -> tuple[Array, Array]:
    """Values v and exponents e with Π vᵢ^eᵢ = det(Tᴴ·T)^(−1/n), for T = `basis` with n columns.

    T is triangular. For a graph it has a last row that makes its columns sum to zero, and that
    multiplies the determinant by n + 1.
    """
    n = scenario.side
    return np.r_[abs(basis.diagonal()), n + 1], -np.r_[np.full(n, 2), scenario.is_centred] / n


def _power_product(values: Array, exponents: Array, upward: bool) -> float:
    """Π valuesᵢ^exponentsᵢ, rounded up or down; ∞ or 0 if a value is not in (0, ∞)."""
    if not 0 < values.min() <= values.max() < math.inf:
        return math.inf if upward else 0.0
    logs = exponents * np.log(values)
    total, error = math.fsum(logs), SPARE + 16 * EPSILON * abs(logs).sum()
    if upward:
        return math.exp(max(total + error, -LOG_RANGE)) if total < LOG_RANGE else math.inf
    return math.exp(min(total - error, LOG_RANGE)) if total > -LOG_RANGE else 0.0


def _centred(top: Array, is_centred: bool) -> Array:
    """For a graph, adds the row −Σ rows, after rounding each column so that its sum is exact."""
    if not is_centred:
        return top
    parts = real_view(np.ascontiguousarray(top))
    grid = np.spacing(4 * abs(parts).sum(axis=0))
    top = (np.rint(parts / grid) * grid).view(top.dtype)
    return np.vstack([top, -top.sum(axis=0)])


def _enclosed(block: Block, x: Array, basis: Array) -> tuple[Array, Array]:
    """Tᴴ·(M(x) − B)·T for T = `basis`, and a bound on the error of each entry.

    For a scenario's block B is minus the prior, so this is Tᴴ·S·T. For a weight's block at x = 1 it
    is Tᴴ·W·T. The errors include those of the stored data.
    """
    terms = block.operator
    error_bound = np.zeros(block.n) if block.error_bound is None else block.error_bound
    parts = [terms.in_basis(x, basis)] if x.any() else []
    if block.bound.diagonal().any():
        parts.append(in_basis(bound_source(block).parts(-1.0), basis))
    matrix, errors = added(parts, basis.shape[1])
    if terms.error_bound is not None:
        error_bound = error_bound + matmul(terms.error_bound, x) * (1 + rounding(len(x)))
    if error_bound.any():
        data_errors = matmul(abs(basis).T, error_bound[:, None] * abs(basis))
        errors = errors + data_errors * (1 + rounding(block.n))
    return matrix, errors


def _below(matrix: Array, errors: Array, units: Array) -> Array:
    """g with diag(g) ⪯ A whenever |A − matrix| ≤ `errors`, by Gershgorin's discs.

    The radius of disc i is Σⱼ √(unitsᵢ/unitsⱼ)·|Aᵢⱼ| off the diagonal, and is taken CAUTION times.
    """
    diagonal = matrix.diagonal().real
    moduli = add_to_diagonal(abs(matrix), -abs(matrix.diagonal())) + errors
    return np.asarray(diagonal * (1 - SPARE) - CAUTION * dominating(moduli, units + 1e-300))
