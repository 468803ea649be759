"""The check of an answer on the conic model as it came, after every restatement has been undone.

A solve proves its bounds for a problem that was derived from the model. This check catches a wrong
derivation, so it reads only the model's arrays and uses none of the code that restates them. It
works in floating point, and asks for a small componentwise backward error (Oettli and Prager):
each residual must be small beside the sum of the moduli of the terms that make it up.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..linalg import lanczos
from ..linalg.arrays import Array, Sparse, reciprocal, squared_rows
from ..linalg.dense import add_to_diagonal, cholesky
from .conic import CONSTANT, Answer, Cone, Factored, Model, Multipliers

# A residual may be BACKWARD_ERROR·Σ|aⱼ·vⱼ| + NOISE·Σ|aⱼ|·sizeⱼ. The second part is for a vⱼ that
# should cancel to zero; sizeⱼ is the size of the numbers that cancel in it.
BACKWARD_ERROR, NOISE = 1e-7, 1e-12
# A bound may pass what its evidence gives by (TOLERANCE_SHARE·tol + LEAST_SHARE)·|bound|.
TOLERANCE_SHARE, LEAST_SHARE = 0.05, 1e-9
# A sparse matrix beyond this side is not factorised, which could cost as much as the solve. So many
# Lanczos steps look for a negative eigenvalue instead. They start in the range of the cone's
# multiplier, which by complementarity is where the matrix is nearly singular.
LARGEST_FACTORISED, LANCZOS_STEPS = 200, 12


@dataclass(frozen=True)
class Findings:
    """Why each bound of an answer fails, or "" if it holds."""

    lower: str
    upper: str
    # Whether the answer's direction is a ray, even if no feasible point is known to start it from.
    has_ray: bool
    # The rounding error of the objective at the point. A gap below it is as good as none. It is
    # the less of two estimates: by the sizes that the variables take from their rows, which one
    # runaway variable inflates, and by the terms of the Lagrangian, which huge multipliers do.
    resolution: float


@np.errstate(all="ignore")  # what overflows or is undefined fails its comparison
def check(model: Model, answer: Answer, tol: float) -> Findings:
    """Whether the answer's point, multipliers and direction give the bounds that it claims.

    Most answers pass without the allowance for noise, which costs more than the rest.
    """
    found = _Checker(model, answer, tol, allows_noise=False).findings()
    is_closed = answer.upper - answer.lower <= 2 * tol * abs(answer.upper) < math.inf
    if is_closed and not (found.lower or found.upper):
        return found
    return _Checker(model, answer, tol, allows_noise=True).findings()


def objective(model: Model, point: Array | None) -> float:
    """The minimised objective at the point, with any −scale·log det S; ∞ if there is no point."""
    if point is None:
        return math.inf
    value = model.sense * (float(model.cost @ point) + model.offset)
    for cone in model.cones:
        if cone.goal is not None:
            value -= cone.goal.scale * _log_det(_slack(cone, np.r_[point, -1.0])[0])
    return value


class _Checker:
    """`_norms` has a row for each linear row and each cone, with each variable's weight in it."""

    def __init__(self, model: Model, answer: Answer, tol: float, allows_noise: bool) -> None:
        self._model, self._answer, self._moduli = model, answer, abs(model.rows)
        self._share, self._norms = TOLERANCE_SHARE * tol + LEAST_SHARE, None
        self._error = BACKWARD_ERROR + 4 * answer.violation
        self._noise, self._lagrangian_rounding = NOISE + 4 * answer.violation, math.inf
        if allows_noise:
            norms = [_norms(cone, model.d) for cone in model.cones]
            self._norms = sp.vstack([self._moduli, *norms], format="csr")

    def findings(self) -> Findings:
        model, answer, lower, upper = self._model, self._answer, "", ""
        point, offset = answer.point, model.sense * model.offset
        moduli = np.zeros(model.d) if point is None else abs(point)
        resolution = NOISE * float(abs(model.cost) @ self._natural_sizes(moduli) + abs(offset))
        has_ray = answer.direction is not None and self.is_ray(answer.direction)
        if has_ray and model.has_log_det and point is not None:  # S may be singular all along it
            has_ray = objective(model, point + answer.direction) < math.inf
        # A ray alone shows that the dual is infeasible, which is the claim if the source is that.
        if answer.upper < math.inf and not (model.is_dual and answer.upper == -math.inf):
            upper = "there is no point" if point is None else self.primal_fault(point, 1.0)
        if not upper and answer.upper == -math.inf:
            upper = "" if has_ray else "the objective does not fall along a feasible ray"
        elif not upper and answer.upper < math.inf:
            value = objective(model, point)
            if not value <= answer.upper + self._share * abs(answer.upper) + resolution:
                upper = f"the point's value is {model.sense * value:.9g}"
        if answer.lower > -math.inf:
            least = answer.lower - self._share * min(abs(answer.lower), 1e308) - resolution - offset
            duals = answer.multipliers
            lower = self.dual_fault(duals, least, moduli) if duals else "there are no multipliers"
        at_origin = NOISE * float(abs(model.cost) @ self._natural_sizes(0 * moduli) + abs(offset))
        return Findings(
            lower, upper, has_ray, min(resolution, at_origin + self._lagrangian_rounding)
        )

    def _natural_sizes(self, moduli: Array) -> Array:
        """At least the distance from the origin to the nearest constraint that misses it.

        Variables balance within a row or a diagonal entry. Two entries of one cone never cancel.
        """
        if self._norms is None:
            return moduli
        constants = [np.linalg.norm(c.values[c.variables == CONSTANT]) for c in self._model.cones]
        distances = np.r_[abs(self._model.rhs), constants] * reciprocal(self._norms.sum(axis=1))
        nearest = distances[distances > 0].min() if distances.any() else 0.0
        diagonals = [abs(cone.diagonal_rows(len(moduli))[0]) for cone in self._model.cones]
        return _sizes(sp.vstack([self._moduli, *diagonals], format="csr"), moduli + nearest)

    def primal_fault(self, point: Array, weight: float) -> str:
        """A constraint that fails among A·v ≥ weight·b and Σ vᵢFᵢ ⪰ weight·F₀, if one does."""
        model, count, duals = self._model, len(self._model.rhs), self._answer.multipliers
        if not np.isfinite(point).all():
            return "the point is not finite"
        noise = np.zeros(count + len(model.cones))
        if self._norms is not None:
            noise = self._noise * (self._norms @ _sizes(self._norms, abs(point)))
        slack = model.rows @ point - weight * model.rhs
        gross = self._moduli @ abs(point) + weight * abs(model.rhs)
        is_met = np.where(model.equal, abs(slack), -slack) <= self._error * gross + noise[:count]
        if not is_met.all():
            return f"the point misses {model.row_name(int(is_met.argmin()))}"
        for k, cone in enumerate(model.cones):
            matrix, gross = _slack(cone, np.r_[point, -weight])
            dual = duals.cones[k] if duals else None
            if not _is_semidefinite(matrix, self._error * gross + noise[count + k], dual):
                return f"the point misses {cone.name}"
        return ""

    def is_ray(self, direction: Array) -> bool:
        """Whether c·d < 0, or S grows in a log det S, while A·d ≥ 0 and Σ dᵢFᵢ ⪰ 0."""
        cost = self._model.minimised
        for cone in (cone for cone in self._model.cones if cone.goal):
            traces = cone.values.real * (cone.rows == cone.columns)
            cost = cost - np.bincount(cone.variables + 1, traces, len(cost) + 1)[1:]
        falls = cost @ direction < -NOISE * (abs(cost) @ abs(direction))
        return bool(falls) and not self.primal_fault(direction, 0.0)

    def dual_fault(self, multipliers: Multipliers, least: float, moduli: Array) -> str:
        """Why the multipliers do not prove c·v ≥ least, or infeasibility if that is +∞.

        With y ≥ 0, Y ⪰ 0 and r = c − Aᵀ·y − Σ ⟨Fᵢ, Y⟩, every feasible v has
        c·v ≥ b·y + Σ ⟨F₀, Y⟩ − |r|·|v|, where the point's `moduli` stand in for |v|. For a
        log det, −s·log det S ≥ s·n + s·log det(Y/s) − ⟨S, Y⟩. A Farkas certificate has c = 0 and
        a positive bound.
        """
        model, is_farkas = self._model, least == math.inf
        y = np.where(model.equal, multipliers.rows, np.maximum(multipliers.rows, 0))
        cost = model.minimised * (not is_farkas)
        residual, gross = model.rows.T @ y - cost, self._moduli.T @ abs(y) + abs(cost)
        bound, bound_gross = float(model.rhs @ y), float(abs(model.rhs) @ abs(y))
        diagonals = [abs(_diagonal(dual)) for dual in multipliers.cones]
        floors, noise = np.zeros(len(diagonals)), 0.0
        if self._norms is not None:
            sizes = self._noise * _sizes(self._norms.T, np.r_[abs(y), list(map(np.max, diagonals))])
            floors, noise = sizes[len(y) :], self._norms.T @ sizes
        for k, (cone, dual) in enumerate(zip(model.cones, multipliers.cones, strict=True)):
            tested = dual.remainder if isinstance(dual, Factored) else dual
            if not _is_semidefinite(tested, self._error * diagonals[k] + floors[k]):
                return f"the multiplier of {cone.name} is not semidefinite"
            terms, constant = (cone.where((cone.variables == CONSTANT) == b) for b in (False, True))
            products = (terms.values * dual[terms.columns, terms.rows]).real
            residual = residual + np.bincount(terms.variables, products, model.d)
            gross = gross + np.bincount(terms.variables, abs(products), model.d)
            roots = np.sqrt(diagonals[k])
            bound += _inner_product(constant, dual)
            bound_gross += float(
                abs(constant.values) @ (roots[constant.rows] * roots[constant.columns])
            )
            if cone.goal is not None and not is_farkas:
                bound += cone.goal.scale * (cone.n + _log_det(np.asarray(dual) / cone.goal.scale))
        if not (is_met := abs(residual) <= self._error * gross + noise).all():
            return f"the multipliers miss the cost of {model.variable_name(int(is_met.argmin()))}"
        if is_farkas:
            return "" if bound > self._noise * bound_gross else "the multipliers refute nothing"
        self._lagrangian_rounding = rounding = NOISE * float(gross @ moduli + bound_gross)
        holds = bound - abs(residual) @ moduli >= least - rounding
        return "" if holds else "the multipliers do not give the bound"


def _inner_product(entries: Cone, dual: Array | Factored) -> float:
    """⟨F, dual⟩ for the matrix F with these entries."""
    rows, columns, values = entries.rows, entries.columns, entries.values
    if not isinstance(dual, Factored) or not len(values):
        return float((values @ dual[columns, rows]).real)
    image = sp.coo_array((values, (rows, columns)), (entries.n, entries.n)) @ dual.factor
    return float((np.vdot(dual.factor, image) + values @ dual.remainder[columns, rows]).real)


def _norms(cone: Cone, d: int) -> Sparse:
    """The Frobenius norm of each Fᵢ, as one row."""
    squares = np.bincount(cone.variables + 1, abs(cone.values) ** 2, d + 1)[1:]
    return sp.csr_array(np.sqrt(squares)[None])


def _sizes(norms: Sparse, moduli: Array) -> Array:
    """For each unknown, the size at which it would balance the others in its rows of `norms`.

    That is the least-squares solution of norms[i, j]·sizeⱼ = Σₖ norms[i, k]·moduliₖ over the rows
    i with several entries, each scaled to a sum of 1. A second pass follows a chain of definitions.
    """
    cells = sp.coo_array(norms)
    (m, n), rows, columns = norms.shape, cells.row, cells.col
    is_shared = np.bincount(rows, cells.data > 0, m) > 1
    weights = cells.data * (is_shared * reciprocal(np.bincount(rows, cells.data, m)))[rows]
    scale = reciprocal(np.bincount(columns, weights**2, n))
    for _ in range(2):
        totals = np.bincount(rows, weights * moduli[columns], m)
        moduli = np.maximum(moduli, scale * np.bincount(columns, weights * totals[rows], n))
    return moduli


def _slack(cone: Cone, weights: Array) -> tuple[Array | sp.coo_array, Array]:
    """Σ weights[i]·Fᵢ, with F₀'s weight last; and the sums of moduli along its diagonal.

    The matrix is dense if it is small, nearly full or in a log det.
    """
    n, values = cone.n, cone.values * weights[cone.variables]
    gross = np.bincount(cone.rows, abs(values) * (cone.rows == cone.columns), n)
    if n > LARGEST_FACTORISED and 4 * len(values) <= n * n and cone.goal is None:
        return sp.coo_array((values, (cone.rows, cone.columns)), (n, n)), gross
    matrix = np.zeros(n * n, values.dtype)
    np.add.at(matrix, cone.rows.astype(np.int64) * n + cone.columns, values)
    return matrix.reshape(n, n), gross


def _diagonal(dual: Array | Factored) -> Array:
    """The diagonal of a multiplier, as real numbers."""
    if isinstance(dual, Factored):
        return np.asarray(squared_rows(dual.factor) + dual.remainder.diagonal().real)
    return np.asarray(dual.diagonal().real)


def _is_semidefinite(
    matrix: Array | sp.sparray, shift: Array, dual: Array | Factored | None = None
) -> bool:
    """Whether matrix + Diag(shift) ⪰ 0. `dual` is the matrix's multiplier, if it has one."""
    n, shift, stored = len(shift), np.maximum(shift, 1e-300), matrix.diagonal()
    diagonal = stored.real + shift
    if not (diagonal > 0).all() or not np.isfinite(diagonal).all():
        return False
    if isinstance(matrix, np.ndarray):
        return cholesky(add_to_diagonal(matrix.copy(), shift), overwrite=True) is not None
    if np.count_nonzero(matrix.data) == np.count_nonzero(stored):
        return True
    if n <= LARGEST_FACTORISED or 4 * matrix.nnz > n * n:
        return _is_semidefinite(matrix.toarray(), shift)
    scale, start = diagonal**-0.5, lanczos.probe(diagonal.astype(matrix.dtype))
    if dual is not None:
        columns = dual.factor if isinstance(dual, Factored) else dual
        likely = columns @ np.resize(start, columns.shape[1]) / scale
        start = likely + 1e-3 * (abs(likely).max() or 1.0) * start
    shift = shift / diagonal
    steps = lanczos.steps(lambda v: scale * (matrix @ (scale * v)) + shift * v, start)
    return lanczos.ritz_range(steps, LANCZOS_STEPS)[0] >= -NOISE


def _log_det(matrix: Array) -> float:
    factor = cholesky(matrix)
    return -math.inf if factor is None else 2 * float(np.log(factor.diagonal().real).sum())
