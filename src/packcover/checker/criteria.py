"""What a point and a dual prove of det(S)^(1/n) or of tr(W·S⁻¹), where S = M(x) + prior.

If Tᴴ·S·T = I + E with ‖E‖ ≤ 1/2 in Frobenius's norm, then log det(I + E) ≥ tr E − ‖E‖², and
(I + E)⁻¹ ⪯ I − E + 2·‖E‖²·I. For Z = U·Uᴴ, the means' inequality gives
n·(det Z·det S)^(1/n) ≤ ⟨Z, S⟩, and that of Cauchy and Schwarz (tr (Uᴴ·W·U)^½)² ≤ tr(W·S⁻¹)·⟨Z, S⟩.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arithmetic import ABOVE, LEAST, U, dense, exact_times, gamma
from .inertia import discs
from .point import SignedSum
from .statement import Array, Inequality, inequality

# A basis is improved at most this often, and while ‖E‖ is above this.
PASSES, SETTLED = 6, 1e-9


@dataclass(frozen=True, eq=False)
class Criterion:
    """`side` is M(x) ⪰ −prior, and `weight` has W as its one term."""

    side: Inequality
    weight: Inequality | None
    is_centred: bool  # whether S and W act only on the vectors orthogonal to the constants

    @staticmethod
    def of(stated: Any) -> Criterion:
        side, *weight = map(inequality, stated.stated, stated.kinds)
        return Criterion(side, weight[0] if weight else None, stated.kinds[0] == "Laplacian")

    def _enclosed(self, parts: list[Any], basis: Array | None) -> tuple[Array, Array]:
        n = self.side.terms.n if basis is None else basis.shape[1]
        matrix, errors, _ = SignedSum(parts, n).enclosed(basis)
        return dense(matrix), dense(errors + errors.T) / 2 + 2 * U * abs(dense(matrix))

    def _log_volume(self, basis: Array) -> tuple[float, float]:
        """log det(basisᴴ·basis), and its error. Columns that sum to zero gain the factor n."""
        top = basis[: len(basis) - self.is_centred]
        if top.shape[0] != top.shape[1] or np.tril(top, -1).any() or not top.diagonal().all():
            raise ValueError("the objective's dual is not triangular and regular")
        logs = np.r_[2 * np.log(abs(top.diagonal())), self.is_centred * math.log(len(basis))]
        return math.fsum(logs), 8 * U * float((abs(logs) + 1).sum())

    def value(self, x: Array) -> float:
        """Rounded to the worse side; 0 or infinite if S cannot be shown to be definite."""
        parts, n = [(self.side.terms, x), (self.side.bound, np.full(1, -1.0))], self.side.terms.n
        basis, matrix = np.eye(n, n - self.is_centred), self._enclosed(parts, None)[0]
        basis[-1] -= self.is_centred
        matrix, size = basis.T @ matrix @ basis, math.inf
        for _ in range(PASSES):
            if not (np.isfinite(matrix).all() and (matrix.diagonal().real > 0).all()):
                break
            basis = self._better(basis, matrix)
            matrix, errors = self._enclosed(parts, basis)
            excess = matrix - np.eye(len(matrix))
            size, before = ABOVE * float(np.linalg.norm(abs(excess) + errors)), size
            if size < SETTLED or before / 2 < size < 0.5:
                break
        if not size <= 0.5:
            return 0.0 if self.weight is None else math.inf
        if self.weight is None:
            volume, error = self._log_volume(basis)
            loss = float(errors.trace()) + size**2 + error + gamma(n) * n * size
            return math.exp(min((excess.trace().real - volume - loss) / len(matrix), 700)) * (
                1 - 4 * U
            )
        weight, own = self._enclosed([(self.weight.terms, np.ones(1))], basis)
        error_bound = (
            own * (abs(excess) + errors) + abs(weight) * (errors + gamma(n * n) * abs(excess))
        ).sum()
        trace = math.fsum(weight.diagonal().real + own.diagonal())
        return float(
            trace * (1 + 2 * size**2) - np.vdot(weight, excess).real + ABOVE * error_bound
        ) * (1 + 8 * U)

    def _better(self, basis: Array, matrix: Array) -> Array:
        """Still triangular, and with columns that sum to exactly zero if they must."""
        from scipy.linalg import solve_triangular

        top = basis[: len(matrix)]
        for ridge in (0, 1e-14, 1e-11, 1e-6, len(matrix)):
            try:
                lower = np.linalg.cholesky(matrix + ridge * np.diag(matrix.diagonal()))
            except np.linalg.LinAlgError:
                continue
            top = np.triu(solve_triangular(lower, top.conj().T, lower=True).conj().T)
            break
        if not self.is_centred:
            return top
        grid = np.ldexp(1.0, np.frexp(abs(top).sum(axis=0))[1] - 51)
        top = np.round(top / grid) * grid
        return np.vstack([top, -top.sum(axis=0)])

    def unit(self, dual: Any) -> float:
        """The bound on the optimum if ⟨Z, S⟩ ≤ 1 at every feasible point."""
        factor = dense(dual.factor).astype(complex if np.iscomplexobj(dual.factor) else float)
        if not factor.any():
            return math.inf if self.weight is None else 0.0
        ones, parts = sp.csr_array(np.ones((1, len(factor)))), np.c_[factor.real, factor.imag]
        if self.is_centred and exact_times(ones, parts)[0].any():
            raise ValueError("the objective's dual is not orthogonal to the constants")
        spare = 1 + float(gamma(16 + factor.shape[1]))  # a diagonal dual is priced by its squares
        if self.weight is None:
            (volume, error), n = self._log_volume(factor), factor.shape[1]
            return float(max(np.exp((error - volume) / n), LEAST) / n * spare)
        matrix, errors = self._enclosed([(self.weight.terms, np.ones(1))], factor)
        sizes = matrix.diagonal().real
        moduli = abs(matrix) * (1 - np.eye(len(sizes))) + errors
        sizes = sizes - discs(moduli, np.sqrt(abs(sizes) + errors.diagonal()) + 1e-300)
        return math.fsum(np.sqrt(np.maximum(sizes, 0))) ** 2 / spare
