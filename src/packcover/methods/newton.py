"""The interior method's linear system, (H + D)·dv = r, with Hᵢⱼ = Σ tr(Mᵢ·Y·Mⱼ·W) and D diagonal.

With few variables H is formed and factorised. With many, D dominates for all but a working set:
only that part is factorised, and it preconditions conjugate gradients on the whole system.
"""

from __future__ import annotations

import numpy as np

from ..linalg.arrays import Array
from ..linalg.dense import add_to_diagonal, cholesky, cholesky_solve
from .cones import Cone, LinearCone, MatrixCone
from .conic import ConicForm

# A variable is in the working set if its curvature is this large, relative to its entry of D.
THRESHOLD = 0.03
# Products with H that an iteration is expected to take, and the most before the set is widened.
EXPECTED_PRODUCTS, MOST_PRODUCTS = 20, 40
# The Python overhead of one product, in dense flops.
PRODUCT_OVERHEAD = 4e6
# A factorisation of this side takes 1.2 GB; a working set never outgrows it.
LARGEST_SET = 12_000


def factor_work(form: ConicForm, count: int) -> float:
    """The time to form and factorise H on `count` variables, in dense flops."""
    forming = sum(
        block.operator.schur_work(count)
        if not block.is_linear
        else _linear_work(block.operator.work / form.d, block.n, count)
        for block in form.blocks
    )
    return forming + count**3 / 3 + 150 * count**2


def _linear_work(per_variable: float, n: int, count: int) -> float:
    return per_variable * count * (1 + min(per_variable / 80 / n, 1) * count / 2)


def product_work(form: ConicForm, share: float = 1.0) -> float:
    """The same for one product with H, on a share of the variables."""
    return PRODUCT_OVERHEAD + sum(
        2 * share * block.operator.work
        + (0 if block.is_linear else 4 * block.n**3 + 60 * block.n**2)
        for block in form.blocks
    )


class NewtonSystem:
    """`barrier` is z/x, and `sizes` estimates H's diagonal for the matrix blocks."""

    def __init__(
        self, form: ConicForm, cones: list[Cone], barrier: Array, sizes: Array, threshold: float
    ) -> None:
        self._form, self._cones, self._barrier = form, cones, barrier
        self._diagonal, self._sizes = barrier.copy(), sizes.copy()
        for index, parts in form.linear_parts.items():
            weights = cones[index].y * cones[index].w
            self._diagonal += parts.single_squares.price_diagonal(weights)
            self._sizes += parts.coupling_squares.price_diagonal(weights[parts.coupling])
        self._border = self._mu_column() if form.has_mu else None
        self.threshold = threshold
        self._factorise()

    def _mu_column(self) -> Array:
        return self._form.adjoint(
            cone.response(cone.block.bound) if cone.block.packing else (np.zeros(self._form.d), 0.0)
            for cone in self._cones
        )

    def _working_set(self) -> Array:
        form, importance = self._form, self._sizes / self._diagonal
        chosen = np.flatnonzero(importance >= min(self.threshold, importance.max()))
        iterative = factor_work(form, len(chosen)) + EXPECTED_PRODUCTS * product_work(form)
        if form.d <= LARGEST_SET and factor_work(form, form.d) <= iterative:
            return np.arange(form.d)
        if len(chosen) > LARGEST_SET:
            chosen = np.sort(np.argpartition(-importance, LARGEST_SET)[:LARGEST_SET])
        return chosen

    def _matrix(self, chosen: Array) -> Array:
        form, count = self._form, len(chosen)
        matrix = np.zeros((count + form.has_mu, count + form.has_mu))
        inner = matrix[:count, :count]
        for index, cone in enumerate(self._cones):
            if isinstance(cone, MatrixCone):
                cone.block.operator.columns(chosen).add_schur(inner, cone.curvature)
            elif isinstance(cone, LinearCone) and len((parts := form.linear_parts[index]).coupling):
                weights = (cone.y * cone.w)[parts.coupling]
                parts.rows.columns(chosen).add_linear_schur(inner, weights)
        add_to_diagonal(inner, self._diagonal[chosen])
        if self._border is not None:
            matrix[:, count] = self._border[np.r_[chosen, form.d]]
        return matrix

    def _factorise(self) -> None:
        chosen = self._working_set()
        self._chosen = np.r_[chosen, self._form.d] if self._form.has_mu else chosen
        self._exact = len(chosen) == self._form.d
        for ridge in (0.0, 1e-13, 1e-10, 1e-7):  # rounding can leave H slightly indefinite
            matrix = self._matrix(chosen)
            factor = cholesky(add_to_diagonal(matrix, ridge * matrix.diagonal()), overwrite=True)
            if factor is not None:
                self._factor = factor
                return
            self._exact = False
        raise np.linalg.LinAlgError("the Newton system is not definite")

    def _precondition(self, residual: Array) -> Array:
        result = residual.copy()
        result[: self._form.d] /= self._diagonal + self._sizes
        result[self._chosen] = cholesky_solve(self._factor, residual[self._chosen])
        return result

    def _product(self, dv: Array) -> Array:
        changes = self._form.changes(dv)
        image = self._form.adjoint(
            cone.response(change) for cone, change in zip(self._cones, changes, strict=True)
        )
        image[: self._form.d] += self._barrier * dv[: self._form.d]
        return image

    def solve(self, right: Array, allowed: Array, guess: Array | None = None) -> Array:
        """dv whose residual is within `allowed`, entry by entry, or as close as can be had."""
        while True:
            if self._exact:
                return cholesky_solve(self._factor, right)
            guess, converged = self._conjugate_gradients(right, allowed, guess)
            if converged or len(self._chosen) >= min(self._form.d, LARGEST_SET):
                return guess
            self.threshold /= 8
            self._factorise()

    def _conjugate_gradients(
        self, right: Array, allowed: Array, guess: Array | None
    ) -> tuple[Array, bool]:
        solution = np.zeros_like(right) if guess is None else guess.copy()
        residual = right.copy() if guess is None else right - self._product(guess)
        direction = self._precondition(residual)
        size = residual @ direction
        for _ in range(MOST_PRODUCTS):
            image = self._product(direction)
            curvature = direction @ image
            if not curvature > 0:
                return solution, not residual.any()
            solution += size / curvature * direction
            residual -= size / curvature * image
            if (abs(residual) <= allowed).all():
                return solution, True
            scaled = self._precondition(residual)
            size, before = residual @ scaled, size
            direction = scaled + size / before * direction
        return solution, False
