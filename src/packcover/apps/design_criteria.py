"""Each criterion of a design as a problem, with a proof of any other weights' efficiency."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..certificate.criteria import CriterionBracket
from ..linalg.arrays import EPSILON, Array, adjoint, conjugate, densified
from ..linalg.definite import Prover
from ..linalg.rounding import down, up
from ..model.frame import Frame
from ..problem import (
    DetRoot,
    Maximize,
    MaxMin,
    Minimize,
    Problem,
    TraceInverse,
    formulation_of,
    framed,
)
from ..reductions.criteria import root_of
from ..result import Result
from ..solve import solve
from ..terms.public import (
    Computed,
    Constraint,
    Factors,
    Linear,
    Matrices,
    Terms,
    operator_of,
    terms_of_kind,
)
from .budget import Budget
from .rounding import Loss

# Beyond this many candidates, rounding follows the determinant rather than every variance.
MOST_WATCHED = 5000


@dataclass(frozen=True, eq=False)
class Study:
    """`target` is the vector of the c-criterion, or the terms of the I-criterion's region."""

    terms: Terms
    costs: Array
    caps: Array | None
    prior: Any
    target: Any

    def constraints(self, more: int = 0) -> list[Constraint]:
        """On the weights, which so many `more` variables follow."""
        d = len(self.costs)
        caps = [] if self.caps is None else [Linear(sp.eye_array(d, d + more)) <= self.caps]
        return [Linear(np.r_[self.costs, [0] * more][None]) <= 1, *caps]

    @cached_property
    def determinant(self) -> Problem:
        return Maximize(DetRoot(self.terms, self.prior), self.constraints())

    @cached_property
    def prior_matrix(self) -> Array:
        criterion = formulation_of(self.determinant).criterion
        assert criterion is not None
        return -criterion.block.bound.dense()

    @cached_property
    def rows(self) -> Array | None:
        """The regressors, unless the candidates are matrices."""
        is_rows = isinstance(self.terms, Factors)
        return conjugate(densified(operator_of(self.terms).arrays()["rows"])) if is_rows else None


@dataclass(frozen=True, eq=False)
class Solved:
    weights: Array
    value: float
    bound: float
    result: Result
    loss: Callable[[], Loss]
    value_at: Callable[[Array], float]  # proved, for other weights that are feasible

    def efficiency(self, weights: Array) -> float:
        figures = self.value_at(weights), self.bound
        return max(down(min(figures) / max(figures)), 0.0)


def _required(result: Result) -> Array:
    if result.x is None or not 0 < result.value < math.inf:
        raise ValueError(
            "optimal_design: the candidates are too nearly dependent to estimate every parameter; "
            "drop a redundant column, or add candidates"
        )
    return result.x


def _bracket(problem: Problem) -> CriterionBracket:
    stated = formulation_of(problem)
    assert stated.criterion is not None
    return CriterionBracket(stated, stated.criterion, Prover(), 1e-7)


def _determinant(study: Study, run: Budget) -> Solved:
    result = solve(study.determinant, **run.options())
    loss = partial(Loss, "determinant", np.eye(len(study.prior_matrix)))

    def value_at(weights: Array) -> float:
        return _bracket(study.determinant).value_of(weights, 0.0)

    return Solved(_required(result), result.value, result.upper, result, loss, value_at)


def _trace(study: Study, run: Budget, weight: Any = None) -> Solved:
    weight = study.target if weight is None else weight
    problem = Minimize(TraceInverse(study.terms, weight, study.prior), study.constraints())
    result, criterion = solve(problem, **run.options()), formulation_of(problem).criterion
    assert criterion is not None
    assert criterion.weight is not None
    matrix = criterion.weight.operator.matrix(np.ones(1)).dense()

    def value_at(weights: Array) -> float:
        value = _bracket(problem).value_of(weights, 0.0)
        if value < math.inf or np.ndim(weight) != 1 or study.prior_matrix.any():
            return value
        # A singular design has the variance 1/t for the greatest t with S ⪰ t·c·cᴴ.
        level = _level_at(study, weights, matrix)
        return 1 / level * (1 + 4 * EPSILON) if level else math.inf

    def loss() -> Loss:
        return Loss("trace", root_of(matrix))

    return Solved(_required(result), result.value, result.lower, result, loss, value_at)


def _contrast(study: Study, run: Budget) -> Solved:
    """Candidates that do not span may still estimate it, with the variance 1/t for S ⪰ t·c·cᴴ."""
    try:
        return _trace(study, run)
    except ValueError as error:
        if "do not span" not in str(error) or study.prior_matrix.any():
            raise
    root = np.asarray(study.target)[:, None]
    result = solve(
        MaxMin([study.terms >= root @ adjoint(root), *study.constraints()]), **run.options()
    )
    if result.x is None or not result.lower > 0:
        raise ValueError("optimal_design: c is not in the span of the candidates")

    def value_at(weights: Array) -> float:
        level = _level_at(study, weights, root @ adjoint(root))
        return up(1 / level) if level else math.inf

    figures = up(1 / result.lower), down(1 / result.upper)
    return Solved(result.x, *figures, result, partial(Loss, "trace", root), value_at)


def _level_at(study: Study, weights: Array, bound: Any) -> float:
    """The greatest t that is proved to have M(weights) ⪰ t·bound."""
    used = np.flatnonzero(weights)
    terms = terms_of_kind(type(study.terms), operator_of(study.terms).columns(used))
    held = Linear(sp.eye_array(len(used))) <= weights[used]
    return solve(MaxMin([terms >= bound, held]), tol=1e-7, warm_start=weights[used]).lower


def _integrated(study: Study, run: Budget) -> Solved:
    region = operator_of(study.terms if study.target is None else study.target)
    return _trace(study, run, region.matrix(np.full(region.d, 1 / region.d)).dense())


def _eigenvalue(study: Study, run: Budget) -> Solved:
    """With a prior the level is top − u, for the least u with S + u·I ⪰ top·I."""
    d, prior = len(study.costs), study.prior_matrix
    unit = np.eye(len(prior))
    if not prior.any():
        result = solve(MaxMin([study.terms >= 1, *study.constraints()]), **run.options())
        value_at = partial(_level_at, study, bound=1)
    else:
        terms, least = _extended(study, unit, 0), prior.diagonal().real
        traces = operator_of(study.terms).price_diagonal(np.ones(len(unit))) / study.costs
        top = 2 * float(least.sum() + traces.max()) / len(unit)
        covered = terms >= Computed(top * unit - prior, EPSILON * (top + least))

        def within(constraints: list[Constraint], **options: Any) -> Result:
            problem = Minimize(np.eye(1, d + 1, d)[0], [covered, *constraints])
            return solve(framed(problem, Frame(-1.0, top)), **options)

        def value_at(weights: Array) -> float:  # type: ignore[misc]
            return max(within([Linear(sp.eye_array(d, d + 1)) <= weights], tol=1e-7).lower, 0.0)

        result = within(study.constraints(1), **run.options())
    loss = partial(Loss, "eigenvalue", unit)
    return Solved(_required(result)[:d], result.value, result.upper, result, loss, value_at)


def _extended(study: Study, rows: Array, wider: int) -> Terms:
    """The terms on a side that is `wider`, then one more variable, whose term has these rows."""
    if study.rows is None:
        stack = np.pad(operator_of(study.terms).stacked(), ((0, 0), (0, wider), (0, wider)))
        return Matrices(np.r_[stack, [rows.T @ rows]])
    d = len(study.rows)
    return Factors(
        np.r_[np.pad(study.rows, ((0, 0), (0, wider))), rows],
        np.minimum(np.arange(d + len(rows)), d),
    )


def _greatest(study: Study, run: Budget) -> Solved:
    """The D-optimal design, by Kiefer and Wolfowitz; but not with costs, caps or a prior.

    Then each candidate whose variance matters gets a constraint [[S, a], [aᴴ, t]] ⪰ 0.
    """
    n, d, bracket = len(study.prior_matrix), len(study.costs), _bracket(study.determinant)
    is_plain = study.caps is None and not (study.prior_matrix.any() or np.ptp(study.costs))
    if study.rows is None and not is_plain:
        raise ValueError('optimal_design: "G" with costs, caps or a prior needs rows as candidates')
    result = solve(study.determinant, **(run.options if is_plain else run.interim)(tol=run.tol / 4))
    weights, watched = _required(result), np.zeros(0, int)
    value, bound = bracket.worst_variance(weights), down(n * study.costs[0]) if is_plain else 0.0
    latest = weights
    while study.rows is not None and not is_plain and value > bound * (1 + run.tol):
        slack = operator_of(study.terms).matrix(latest).dense() + study.prior_matrix
        variances = (
            (study.rows.conj().T * scipy.linalg.lstsq(slack, study.rows.T)[0]).sum(axis=0).real
        )
        variances[watched] = 0
        wanted = np.unique(variances, return_index=True)[1][::-1][: max(2 * n, len(watched) // 2)]
        wanted = wanted[variances[wanted] > bound]
        if not len(wanted) or (len(watched) and run.is_spent):
            break
        watched, terms = np.r_[watched, wanted], _extended(study, np.eye(1, n + 1, n), 1)
        bordered = [
            np.block([[study.prior_matrix, a[:, None]], [a.conj(), 0]]) for a in study.rows[watched]
        ]
        covering = [terms >= -own for own in bordered]
        problem = Minimize(np.eye(1, d + 1, d)[0], [*covering, *study.constraints(1)])
        result = solve(problem, **run.interim(tol=run.tol / 2))
        bound, latest = max(bound, result.lower), latest if result.x is None else result.x[:d]
        if (found := bracket.worst_variance(latest)) < value:
            weights, value = latest, found

    def loss() -> Loss:
        return (
            Loss("determinant", np.eye(n))
            if study.rows is None or d > MOST_WATCHED
            else Loss("entry", study.rows.T)
        )

    return Solved(weights, value, bound, result, loss, bracket.worst_variance)


CRITERIA: dict[str, Callable[[Study, Budget], Solved]] = {
    "D": _determinant,
    "A": _trace,
    "E": _eigenvalue,
    "I": _integrated,
    "c": _contrast,
    "G": _greatest,
}
