"""What a point and a dual prove of det(S)^(1/n) or of tr(W·S⁻¹), where S = M(x) + prior.

If Tᴴ·S·T = I + E with ‖E‖ ≤ 1/2 in Frobenius's norm, then log det(I + E) ≥ tr E − ‖E‖², and
(I + E)⁻¹ ⪯ I − E + 2·E². For Z = U·Uᴴ, the AM–GM inequality gives
n·(det Z·det S)^(1/n) ≤ ⟨Z, S⟩, and Cauchy–Schwarz gives (tr (Uᴴ·W·U)^½)² ≤ tr(W·S⁻¹)·⟨Z, S⟩.
The same two inequalities, taken over the scenarios, bound a mean of several such criteria.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arithmetic import ABOVE, LEAST, U, dense, exact_times, gamma, times
from .inertia import discs
from .point import SignedSum
from .statement import Array, Inequality, inequality

# T is refined at most PASSES times, until ‖Tᴴ·S·T − I‖ < SETTLED.
PASSES, SETTLED = 6, 1e-3


@dataclass(frozen=True, eq=False)
class Scenario:
    """One information matrix S = M(x) + prior, with the weight W if the criterion is a trace.

    `side` is the inequality M(x) ⪰ −prior, and `weight` has W as its one term.
    """

    side: Inequality
    weight: Inequality | None
    is_centred: bool  # whether S and W act only on the vectors orthogonal to the constants

    @staticmethod
    def of(stated: Any) -> Scenario:
        """The checker's form of a scenario, from the problem's terms, prior and weight."""
        side, *weight = map(inequality, stated.stated, stated.kinds)
        return Scenario(side, weight[0] if weight else None, stated.kinds[0] == "Laplacian")

    def _enclosed(self, parts: list[Any], basis: Array | None) -> tuple[Array, Array]:
        """The sum A of M(x) over the (terms, x) in `parts`, or Tᴴ·A·T if T = `basis` is given.

        It comes as a dense matrix, with a bound on the error of each entry.
        """
        n = self.side.terms.n if basis is None else basis.shape[1]
        matrix, errors, _ = SignedSum(parts, n).enclosed(basis)
        return dense(matrix), dense(errors + errors.T) / 2 + 2 * U * abs(dense(matrix))

    def _whitening(self, x: Array) -> tuple[Array, Array, Array]:
        """A triangular T that brings S near I, with Tᴴ·S·T and the errors of its entries.

        For a graph the columns of T sum to exactly zero. Raises LinAlgError if S is not definite.
        """
        parts, n = [(self.side.terms, x), (self.side.bound, np.full(1, -1.0))], self.side.terms.n
        basis = np.eye(n, n - self.is_centred)
        basis[-1] -= self.is_centred
        matrix = basis.T @ self._enclosed(parts, None)[0] @ basis
        for _ in range(PASSES):
            basis = np.triu(basis[: len(matrix)] @ _inverse_root(matrix))
            if self.is_centred:
                grid = np.ldexp(1.0, np.frexp(abs(basis).sum(axis=0))[1] - 51)
                basis = np.round(basis / grid) * grid
                basis = np.vstack([basis, -basis.sum(axis=0)])
            matrix, errors = self._enclosed(parts, basis)
            if np.linalg.norm(matrix - np.eye(len(matrix))) < SETTLED:
                break
        return basis, matrix, errors

    def value(self, x: Array) -> float:
        """The criterion at x, rounded to the worse side; 0 or infinite if S may be singular.

        The inequalities at the top of this file are applied in the basis T·V. Rounding T leaves
        Tᴴ·S·T about ε·cond(T) from I, which the triangular V mends. T·V is never formed.
        """
        try:
            basis, matrix, errors = self._whitening(x)
            turn = _inverse_root(matrix)
        except np.linalg.LinAlgError:
            return 0.0 if self.weight is None else math.inf
        matrix, errors = _congruent(matrix, errors, turn)
        excess, n = matrix - np.eye(len(matrix)), len(matrix)
        size = ABOVE * float(np.linalg.norm(moduli := abs(excess) + errors))
        if not size <= 0.5:
            return 0.0 if self.weight is None else math.inf
        if self.weight is None:
            volume, error = np.add(_log_volume(basis, self.is_centred), _log_volume(turn, False))
            loss = float(errors.trace()) + size**2 + error + gamma(n) * n * size
            return math.exp(min((excess.trace().real - volume - loss) / n, 709)) * (1 - 4 * U)
        weight, weight_errors = self._enclosed([(self.weight.terms, np.ones(1))], basis)
        weight, weight_errors = _congruent(weight, weight_errors, turn)
        # Entry by entry: the error of ⟨W, E⟩, and a bound on 2·⟨W, E²⟩.
        slack = weight_errors * moduli + abs(weight) * (errors + gamma(n * n) * abs(excess))
        slack += 2 * (abs(weight) + weight_errors) * (moduli @ moduli)
        trace = math.fsum(weight.diagonal().real + weight_errors.diagonal())
        bound = trace - np.vdot(weight, excess).real + ABOVE * slack.sum()
        return float(bound) * (1 + 8 * U)

    def unit(self, dual: Any) -> float:
        """The u with det(S)^(1/n) ≤ u·⟨Z, S⟩, or with tr(W·S⁻¹) ≥ u/⟨Z, S⟩, for every S.

        The `dual` is Z = U·Uᴴ. Then u ≥ 1/(n·det(Z)^(1/n)), or u = (Σ √gᵢ)² where Gershgorin's
        discs give Uᴴ·W·U ⪰ diag(g). Raises ValueError if U is not of the form that the proof needs.
        """
        factor = dense(dual.factor).astype(complex if np.iscomplexobj(dual.factor) else float)
        if not factor.any():
            return math.inf if self.weight is None else 0.0
        ones, parts = sp.csr_array(np.ones((1, len(factor)))), np.c_[factor.real, factor.imag]
        if self.is_centred and exact_times(ones, parts)[0].any():
            raise ValueError("the objective's dual is not orthogonal to the constants")
        spare = 1 + float(gamma(16 + factor.shape[1]))  # a diagonal dual is priced by its squares
        if self.weight is None:
            (volume, error), n = _log_volume(factor, self.is_centred), factor.shape[1]
            return float(max(np.exp((error - volume) / n), LEAST) / n * spare)
        matrix, errors = self._enclosed([(self.weight.terms, np.ones(1))], factor)
        sizes = matrix.diagonal().real
        moduli = abs(matrix) * (1 - np.eye(len(sizes))) + errors
        sizes = sizes - discs(moduli, np.sqrt(abs(sizes) + errors.diagonal()) + 1e-300)
        return math.fsum(np.sqrt(np.maximum(sizes, 0))) ** 2 / spare


def _inverse_root(matrix: Array) -> Array:
    """The upper triangular L⁻ᴴ for matrix ≈ L·Lᴴ, with the diagonal raised if need be."""
    from scipy.linalg import solve_triangular

    for ridge in (0, 1e-14, 1e-11, 1e-6, len(matrix)) if np.isfinite(matrix).all() else ():
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(matrix + ridge * np.diag(matrix.diagonal()))
            inverse: Array = solve_triangular(lower, np.eye(len(lower)), lower=True)
            return np.triu(inverse.conj().T)
    raise np.linalg.LinAlgError("the matrix is not definite")


def _congruent(matrix: Array, errors: Array, turn: Array) -> tuple[Array, Array]:
    """Vᴴ·A·V for V = `turn`, and its entries' errors, where |A − matrix| ≤ `errors`."""
    half, half_errors = times(matrix, turn)
    whole, whole_errors = times(turn.conj().T, half)
    return whole, ABOVE * (whole_errors + abs(turn).T @ (half_errors + errors @ abs(turn)))


def _log_volume(basis: Array, is_centred: bool) -> tuple[float, float]:
    """log det(Tᴴ·T) for a triangular T = `basis`, and its error.

    If `is_centred`, T has one more row, with which its columns sum to zero. That multiplies the
    determinant by the number of rows.
    """
    top = basis[: len(basis) - is_centred]
    if top.shape[0] != top.shape[1] or np.tril(top, -1).any() or not top.diagonal().all():
        raise ValueError("the objective's dual is not triangular and regular")
    logs = np.r_[2 * np.log(abs(top.diagonal())), is_centred * math.log(len(basis))]
    return math.fsum(logs), 8 * U * float((abs(logs) + 1).sum())


class Criterion:
    """The geometric mean of the scenarios' det(S)^(1/n), or the mean of their tr(W·S⁻¹)."""

    def __init__(self, stated: Any) -> None:
        self.scenarios = list(map(Scenario.of, stated.scenarios))
        self._shares = np.array(stated.odds) / math.fsum(stated.odds)
        self._is_determinant = self.scenarios[0].weight is None

    def _geometric_mean(self, values: Array, side: int) -> float:
        """Π valuesₖ^pₖ over the scenarios, rounded up if `side` is 1 and down if it is −1."""
        if not 0 < values.min() <= values.max() < math.inf:
            return 0.0 if side < 0 else math.inf
        logs = self._shares * np.log(values)
        return float(np.exp(math.fsum(logs) + side * 12 * U * (abs(logs).sum() + 1)))

    def value(self, x: Array) -> float:
        """The criterion at x, rounded down for a determinant and up for a trace."""
        values = np.array([scenario.value(x) for scenario in self.scenarios])
        if len(values) == 1:
            return float(values[0])
        if self._is_determinant:
            return self._geometric_mean(values, -1)
        return math.fsum(self._shares * values) * (1 + 8 * U)

    def unit(self, duals: list[Any]) -> float:
        """The bound on the optimum if Σ ⟨Zₖ, Sₖ⟩ ≤ 1: Π (pₖ·uₖ)^pₖ, or (Σ √(pₖ·uₖ))²."""
        units = self._shares * list(map(Scenario.unit, self.scenarios, duals))
        if len(units) == 1:
            return float(units[0])
        if self._is_determinant:
            return self._geometric_mean(units, 1)
        return math.fsum(np.sqrt(units)) ** 2 * (1 - 16 * U)
