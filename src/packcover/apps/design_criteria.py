"""The criteria of a design that the solver has itself: D, A, I and c.

Each gives its best weights with a bound, and the value of any weights. All are proved for the
user's arrays: no sum of them is formed unless its rounding error goes along.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..certificate.criteria import proved_value
from ..linalg import exact
from ..linalg.arrays import Array, conjugate, densified
from ..linalg.dense import cholesky
from ..linalg.rounding import down, up
from ..model.frame import Frame
from ..problem import Minimize, Problem, TraceInverse, framed
from ..reductions.criteria import NoSpanError, require_in_range
from ..result import Proof, Result, Status, weakest
from ..terms.operator import Operator
from ..terms.public import Factors, Matrices, Terms, operator_of, terms_of_kind
from .budget import Budget
from .design_study import Study, dependences, scenario_of

# Rounding may cost a proved figure about this share of its size.
ACCURACY = 1e-9
# Linear dependences among more columns than this are checked only if their entries are short.
MOST_EXACT_COLUMNS = 50


@dataclass(frozen=True, eq=False)
class Solved:
    """A criterion's best `weights`. They reach `value`, and no allowed weights beat `bound`."""

    criterion: Criterion
    weights: Array
    value: float
    bound: float
    result: Result

    def efficiency(self, value: float) -> float:
        """A lower bound on value/optimum for a maximum, or on optimum/value for a minimum."""
        top, bottom = (value, self.bound) if self.criterion.maximise else (self.bound, value)
        return max(down(top / bottom), 0.0)


class Criterion(ABC):
    """A function of a study's information matrix S = Σ wᵢMᵢ + prior, and its best weights w.

    `kind` names the function of S⁻¹ that a search for whole runs has to lower.
    """

    kind: Literal["determinant", "trace", "eigenvalue", "variance"]
    maximise = False

    def __init__(self, study: Study) -> None:
        self.study = study

    def solved(self, run: Budget) -> Solved:
        """The best weights, with the status `optimal` just if their efficiency is ≥ 1 − tol."""
        try:
            found = self.optimum(run)
        except NoSpanError:
            raise self.study.inestimable() from None
        status, efficiency = found.result.status, found.efficiency(found.value)
        if status == Status.OPTIMAL or efficiency >= 1 - run.tol:
            status = Status.OPTIMAL if efficiency >= 1 - run.tol else Status.STALLED
        return replace(found, result=replace(found.result, status=status, tol=run.tol))

    @abstractmethod
    def optimum(self, run: Budget) -> Solved:
        """The best weights, with the status that the solver gave."""

    @abstractmethod
    def value(self, weights: Array) -> float:
        """The criterion at any weights of the candidates, rounded to the worse side."""

    def proof_at(self, weights: Array) -> Proof:
        """How `value` holds at these weights."""
        return Proof.EXACT

    @property
    def weight(self) -> Operator | None:
        """For a trace tr(W·S⁻¹), terms whose sum is a multiple of W; None for W = I."""
        return None

    def direct(self, problem: Problem, run: Budget) -> Solved:
        """Solve a `problem` in the user's data whose objective is the criterion itself."""
        result = run.solve(problem)
        bound = result.upper if self.maximise else result.lower
        weights = self.weights_of(result)
        value = result.value if 0 < result.value < math.inf else self.value(weights)
        return Solved(self, weights, value, bound, result)

    def weights_of(self, result: Result) -> Array:
        """The result's weights, or even ones if a limit came first. Raises if S stayed singular."""
        if result.x is not None and 0 < result.value < math.inf:
            return result.x[: self.study.d]
        if result.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.INTERRUPTED):
            room = self.study.room
            return room * (self.study.budget / float(room @ self.study.costs))
        raise self.study.inestimable()


class Determinant(Criterion):
    """The D-criterion det(S)^(1/n)."""

    kind, maximise = "determinant", True

    def optimum(self, run: Budget) -> Solved:
        return self.direct(self.study.determinant, run)

    def value(self, weights: Array) -> float:
        scenario = scenario_of(self.study.determinant)
        return proved_value(scenario, self.study.padded(weights), ACCURACY)


class Trace(Criterion):
    """tr(W·S⁻¹)/m, where `_scaled_weight` gives W and m: by default c·cᴴ or I, and 1.

    A singular S has a value too if c, or each row of a region, is in its range. Leaving out
    parameters can only lower the value. It stays the same if their columns are the same
    combinations of the other columns, in those rows and in all that S is made of.
    """

    kind = "trace"

    @cached_property
    def _scaled_weight(self) -> tuple[Any, int]:
        """W as `TraceInverse` takes it, and the divisor m."""
        return self.study.c, 1

    @cached_property
    def _problem(self) -> Problem:
        """The problem of the best weights, whose results are divided by m."""
        study, (weight, count) = self.study, self._scaled_weight
        problem = Minimize(TraceInverse(study.terms, weight, study.prior), study.constraints)
        return framed(problem, Frame(1 / count))

    @property
    def weight(self) -> Operator:
        block = scenario_of(self._problem).weight
        assert block is not None
        return block.operator

    def optimum(self, run: Budget) -> Solved:
        try:
            return self.direct(self._problem, run)
        except NoSpanError:
            if self.study.needs_all:
                raise
        if (found := self._reduced(self.study.room)) is None:
            name = "region" if self.study.c is None else "c"
            raise ValueError(f"{self.study.place}: {name} is not in the span of the candidates")
        solved = found[0].solved(run)
        proof = weakest(solved.result.proof, found[1])
        return replace(solved, result=replace(solved.result, proof=proof))

    def value(self, weights: Array) -> float:
        value = self._regular_value(weights)
        found = None if value < math.inf else self._reduced(weights)
        return value if found is None else found[0]._regular_value(weights)

    def proof_at(self, weights: Array) -> Proof:
        found = None if self._regular_value(weights) < math.inf else self._reduced(weights)
        return Proof.EXACT if found is None else found[1]

    def _regular_value(self, weights: Array) -> float:
        """An upper bound on the criterion, which is ∞ unless S is proved definite."""
        total = proved_value(scenario_of(self._problem), self.study.padded(weights), ACCURACY)
        return up(total / self._scaled_weight[1])

    def _reduced(self, weights: Array) -> tuple[Trace, Proof] | None:
        """The criterion without the parameters that make S singular at these weights.

        It comes with the proof that its value is the same, which is `exact` if elimination in
        integers confirms the dependences. Returns None if S is regular, or W is not in its range.
        """
        study, terms = self.study, self.study.operator
        if study.needs_all or "rows" not in self.weight.arrays():
            return None
        rows = study.spanning_rows(np.flatnonzero(study.padded(weights)))
        wanted, sizes = densified(self.weight.arrays()["rows"]), np.linalg.norm(rows, axis=0)
        scale = (abs(wanted[:, sizes > 0]) / sizes[sizes > 0]).max(initial=0) or 1
        dropped = list(dependences(rows))
        if not dropped or list(dependences(np.vstack([rows, wanted / scale]))) != dropped:
            return None
        proof, is_small = Proof.ROUNDED, terms.n <= MOST_EXACT_COLUMNS
        if terms.error_bound is None and (is_small or terms.is_short):
            nullity = exact.kernel([rows, wanted], np.ones(terms.n))[0].shape[1]
            proof = Proof.EXACT if nullity == len(dropped) else proof
        keep = np.delete(np.arange(terms.n), dropped)
        reduced = replace(
            study,
            terms=terms_of_kind(type(study.terms), terms.restricted(keep)),
            names=study.names and [study.names[k] for k in keep],
            prior=study.prior_matrix[np.ix_(keep, keep)],
            c=None if study.c is None else conjugate(wanted[0, keep]),
            region=study.region and Factors(conjugate(wanted[:, keep])),
        )
        return type(self)(reduced), proof


class Integrated(Trace):
    """The I-criterion, whose W is the mean of the region's terms, or of the candidates'."""

    @cached_property
    def _scaled_weight(self) -> tuple[Terms, int]:
        """W and m: the computed mean of the region's terms, with its rounding error, and 1.

        If that error exceeds the share ACCURACY in some direction, W is the terms' sum instead,
        held as their rows, and m is their number.
        """
        study, given = self.study, self.study.region
        region = study.operator.columns(np.arange(study.d)) if given is None else operator_of(given)
        if region.n != study.operator.n:
            sides = f"{region.n} parameters, but the candidates have {study.operator.n}"
            raise ValueError(f"{study.place}: region has {sides}")
        with np.errstate(all="ignore"):
            mean = region.matrix(shares := np.full(region.d, 1 / region.d))
        require_in_range(region, f"{study.place}: the region's mean term", mean.diagonal().max())
        errors = region.sum_error(shares, mean)
        is_accurate = cholesky(mean.dense() - np.diag(errors / ACCURACY / 10)) is not None
        if isinstance(given or study.terms, Factors) and not (is_accurate or region.is_streamed):
            return Factors(conjugate(region.arrays()["rows"]), np.zeros(region.d, int)), region.d
        weight = Matrices([mean.dense()])
        for terms, x in ((region, shares), (operator_of(weight), np.ones(1))):
            errors = errors if terms.error_bound is None else errors + 2 * (terms.error_bound @ x)
        operator = operator_of(weight)
        operator.stated, operator.error_bound = {"stack": mean.dense()[None]}, errors[:, None]
        return weight, 1
