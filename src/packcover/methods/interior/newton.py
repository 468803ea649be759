"""The interior-point method's Newton system, (H + D)·dv = r.

Hᵢⱼ = Σ tr(Mᵢ·Y·Mⱼ·W) is the Schur complement, summed over blocks with the terms Mᵢ, the dual Y and
the inverse slack W. D is diagonal, and comes from the bounds on single variables. With few
variables H + D is formed and factorised. With many, D dominates for most of them. Then only the
principal submatrix of the others is factorised, and it preconditions conjugate gradients.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...linalg.arrays import Array
from ...linalg.hermitian import Hermitian
from ...linalg.inverse import conjugate_gradients
from . import schur
from .cones import Cone, Pair
from .conic import ConicForm

# At first, variable i is in the factorised set if Hᵢᵢ ≥ THRESHOLD·Dᵢᵢ.
THRESHOLD = 0.03
# An iteration is expected to take EXPECTED_PRODUCTS products with H. If a solve takes
# MOST_PRODUCTS, the factorised set is enlarged.
EXPECTED_PRODUCTS, MOST_PRODUCTS = 20, 40
# Factorise in single precision if a factorisation costs more than this many products with H.
SINGLE_PRODUCTS = 8
# The Python overhead of one product with H, in dense flops.
PRODUCT_OVERHEAD = 4e6


def product_work(form: ConicForm, share: float = 1.0) -> float:
    """Estimate the time of one product with H, in dense flops, on a `share` of the variables.

    It takes two passes over the terms, and two matrix products unless the terms are diagonal.
    """
    return PRODUCT_OVERHEAD + sum(
        2 * share * block.operator.work
        + (0 if block.is_linear else 60 * block.n**2)
        + (0 if block.operator.is_diagonal else 4 * block.n**3)
        for block in form.blocks
    )


@dataclass
class Strategy:
    """The preconditioner's settings, which each iteration passes on to the next."""

    threshold: float = THRESHOLD  # variable i is factorised if Hᵢᵢ ≥ threshold·Dᵢᵢ
    single: bool = True  # whether a factor in single precision is still a good preconditioner


class NewtonSystem:
    """H + D at one iterate, with a factorisation of all or part of it.

    `barrier` is z/x, the part of D from x ≥ 0. `sizes` estimates the matrix blocks' part of H's
    diagonal. If μ is a variable, it comes last and is always in the factorised set.
    """

    def __init__(
        self, form: ConicForm, cones: list[Cone], barrier: Array, sizes: Array, strategy: Strategy
    ) -> None:
        """Add the linear rows to D and to the estimate of H's diagonal, and factorise."""
        self._form, self._cones, self._barrier = form, cones, barrier
        self._diagonal, self._sizes = barrier.copy(), sizes.copy()
        for index, parts in form.linear_parts.items():
            weights = cones[index].y * cones[index].w
            self._diagonal += parts.single_squares.price_diagonal(weights)
            self._sizes += parts.coupling_squares.price_diagonal(weights[parts.coupling])
        self._border = self.level_column if form.has_mu else None
        self._strategy = strategy
        self._factorise()

    def _response(self, cone: Cone, change: Hermitian) -> Pair:
        """Return every ⟨Mᵢ, Y·change·W⟩ for one block's terms, and the same for its bound."""
        return cone.pair_with_inverse(cone.times(cone.y, change), self._form.scales(cone.block))

    @cached_property
    def level_column(self) -> Array:
        """The column of H for a variable that multiplies all the packing bounds, as μ does."""
        nothing = np.zeros(self._form.d), 0.0
        return self._form.adjoint(
            self._response(cone, cone.block.bound) if cone.block.packing else nothing
            for cone in self._cones
        )

    def _dominant(self) -> Array:
        """Return the variables to factorise: those whose Hᵢᵢ/Dᵢᵢ reaches the threshold.

        The greatest ratios are kept if they are too many. All the variables are returned if
        factorising them costs less than conjugate gradients would.
        """
        form = self._form
        importance = self._sizes / self._diagonal
        largest = schur.largest_set(self._form)
        chosen = np.flatnonzero(importance >= min(self._strategy.threshold, importance.max()))
        if len(chosen) > largest:
            return np.sort(np.argpartition(-importance, largest)[:largest])
        iterative = schur.factor_work(form, len(chosen)) + EXPECTED_PRODUCTS * product_work(form)
        return np.arange(form.d) if schur.factor_work(form, form.d) <= iterative else chosen

    def _factorise(self) -> None:
        """Choose the set of variables and the precision, and factorise H + D on that set."""
        form, chosen = self._form, self._dominant()
        self._chosen = np.r_[chosen, form.d] if form.has_mu else chosen
        border = None if self._border is None else self._border[self._chosen]
        pays = schur.factor_work(form, len(chosen)) > SINGLE_PRODUCTS * product_work(form)
        single = self._strategy.single and pays
        diagonal, sizes = self._diagonal[chosen], self._sizes[chosen]
        system = schur.System(form, self._cones, chosen, diagonal, sizes, border)
        self._factor = schur.factorise(system, single)
        if single and isinstance(self._factor, schur.ByVariables) and not self._factor.is_single:
            self._strategy.single = False

    def _precondition(self, residual: Array) -> Array:
        """Solve with the factor on the chosen variables, and with the diagonal on the others."""
        result = residual.copy()
        result[: self._form.d] /= self._diagonal + self._sizes
        result[self._chosen] = self._factor.solve(residual[self._chosen])
        return result

    def _product(self, dv: Array) -> Array:
        """Return (H + D)·dv, without forming H."""
        changes = self._form.changes(dv)
        image = self._form.adjoint(
            self._response(cone, change) for cone, change in zip(self._cones, changes, strict=True)
        )
        image[: self._form.d] += self._barrier * dv[: self._form.d]
        return image

    def solve(self, right: Array, allowed: Array, guess: Array | None = None) -> Array:
        """Return a dv with |(H + D)·dv − right| ≤ `allowed` in every entry, or the best found.

        An exact factor of the whole system solves it at once. Otherwise conjugate gradients start
        from `guess`. If they do not converge, the preconditioner is renewed: first in double
        precision, and then on ever more variables.
        """
        while True:
            if self._factor.is_exact and len(self._chosen) == len(right):
                return self._factor.solve(right)
            residual = right.copy() if guess is None else right - self._product(guess)
            change, converged = conjugate_gradients(
                self._product,
                self._precondition,
                residual,
                lambda r, _: abs(r) <= allowed,
                MOST_PRODUCTS,
            )
            guess = change if guess is None else guess + change
            if not converged and self._factor.is_single:
                self._strategy.single = False
                self._factorise()
                continue
            if converged or len(self._chosen) >= min(len(right), schur.largest_set(self._form)):
                return guess
            self._strategy.threshold /= 8
            self._factorise()
