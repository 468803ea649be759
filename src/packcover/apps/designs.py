"""Optimal experimental design: how to share the runs out among the candidates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..driver.options import SolveOptions, choice
from ..linalg.arrays import Array, is_sparse
from ..linalg.rounding import down, up
from ..model.frame import on_budget
from ..problem import Minimize
from ..result import Result, Status
from ..solve import solve
from ..terms import checks
from ..terms.operator import Operator
from ..terms.public import BoundLike, Factors, Matrices, MatrixLike, Terms, operator_of
from .budget import Budget
from .design_criteria import CRITERIA, Solved, Study
from .formulas import Formula
from .rounding import Loss, Rounding
from .tables import aligned, as_pandas, is_frame, labelled, labels_of, table

# With unequal costs, rounding under caps is tried this often.
CAP_TRIES = 8


@dataclass(frozen=True, eq=False)
class ExactDesign:
    """`counts` of runs for each candidate, whose `efficiency` is a proved lower bound.

    It is relative to the best weights, which no whole numbers may reach.
    """

    counts: Any
    efficiency: float
    _candidates: Any = field(repr=False)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self.counts, dtype)

    def sheet(self, seed: int | None = 0) -> Any:
        """The candidates' rows, one for each run, in a random order."""
        runs = np.repeat(np.arange(len(self.counts)), np.asarray(self.counts))
        runs = np.random.default_rng(seed).permutation(runs)
        given = self._candidates
        if is_frame(given):
            return given.iloc[runs]
        return [given[run] for run in runs] if isinstance(given, list | tuple) else given[runs]


@dataclass(frozen=True, eq=False)
class OptimalDesign:
    """`weights` cost 1 in all, and reach `value`; no design beats `bound`.

    `efficiency` is the ratio of the two, rounded down. `columns` name a formula's parameters.
    """

    weights: Any = field(repr=False)
    criterion: str
    value: float
    bound: float
    efficiency: float
    columns: list[str] | None
    result: Result = field(repr=False)
    _round: Callable[[int], ExactDesign] = field(repr=False)

    def round(self, runs: int) -> ExactDesign:
        """Whole numbers of runs that sum to `runs`. Their shares of the cost keep to the caps."""
        return self._round(checks.count(runs, "runs"))


def optimal_design(
    candidates: MatrixLike,
    criterion: Literal["D", "A", "E", "I", "c", "G"] = "D",
    costs: ArrayLike | None = None,
    *,
    caps: ArrayLike | None = None,
    prior: BoundLike | None = None,
    c: ArrayLike | None = None,
    region: MatrixLike | None = None,
    formula: str | None = None,
    **options: Unpack[SolveOptions],
) -> OptimalDesign:
    """Weights 0 ≤ w ≤ `caps` with costs·w = 1 that make S = Σ wᵢMᵢ + `prior` best.

    `candidates` has a row aᵢ of regressors for each, so that Mᵢ = aᵢaᵢᴴ; or is a sequence of
    information matrices Mᵢ; or is a data frame of factors, from which `formula` makes the rows.
    "D" maximises det(S)^(1/n) and "E" the least eigenvalue. "A" minimises tr S⁻¹, "c" the variance
    cᴴ·S⁻¹·c, "I" the mean variance of a prediction over `region` (by default the candidates), and
    "G" the greatest over the candidates. The default tolerance is 1e-6.
    """
    place, columns = "optimal_design", None
    rows = candidates = as_pandas(candidates)
    choice(criterion, f"{place}: criterion", CRITERIA)
    if (c is None) == (criterion == "c") or (region is not None and criterion != "I"):
        raise ValueError(
            f'{place}: criterion="c" needs c=, and only it takes c=; only "I" takes region='
        )
    if formula is not None:
        if not (is_frame(candidates) and (region is None or is_frame(region := as_pandas(region)))):
            raise ValueError(f"{place}: with a formula, candidates and region are data frames")
        model = Formula(formula, labels_of(candidates, 1))
        rows = model.rows(candidates, "candidates")
        region = None if region is None else model.rows(region, "region")
        columns = list(labels_of(rows, 1))
    index, names = labels_of(rows, 0), labels_of(rows, 1)
    costs, caps = aligned(costs, index, f"{place}: costs"), aligned(caps, index, f"{place}: caps")
    c = aligned(c, names, f"{place}: c", fill=0.0)
    region = aligned(region, names, f"{place}: region", 1)
    for axis in (0, 1) if is_frame(prior) else ():
        prior = aligned(prior, names, f"{place}: prior", axis, 0.0)
    terms = _terms(rows, place)
    d = operator_of(terms).d
    limits = None if caps is None else np.broadcast_to(caps, d) if np.ndim(caps) == 0 else caps
    study = Study(
        terms,
        _costs(costs, d, place),
        None if limits is None else checks.vector(limits, f"{place}: caps", d),
        prior,
        c if region is None else _terms(region, place),
    )
    if study.caps is not None and study.caps @ study.costs < 1 - 1e-12:
        raise ValueError(f"{place}: the caps allow a cost of {study.caps @ study.costs:g}, not 1")
    found = CRITERIA[criterion](study, Budget(options, 1e-6))

    room = np.full(d, np.inf) if study.caps is None else study.caps
    found = replace(found, weights=on_budget(found.weights, study.costs, room))  # more never hurts

    def rounded(runs: int) -> ExactDesign:
        counts = _counts(study, found, runs)
        efficiency = found.efficiency(counts / float(study.costs @ counts))
        return ExactDesign(labelled(counts, candidates, 0), efficiency, candidates)

    weights, figures = labelled(found.weights, candidates, 0), (found.value, found.bound)
    efficiency = max(down(min(figures) / max(figures)), 0.0)
    return OptimalDesign(weights, criterion, *figures, efficiency, columns, found.result, rounded)


def _counts(study: Study, found: Solved, runs: int) -> Array:
    terms, caps = operator_of(study.terms), study.caps
    rounding = Rounding(terms, found.loss(), study.prior_matrix, study.costs, found.weights)
    spent = runs / found.weights.sum() if np.ptp(study.costs) else runs * study.costs[0]
    for _ in range(CAP_TRIES):
        limits = np.full(terms.d, runs) if caps is None else np.floor(caps * spent * (1 + 1e-9))
        if (counts := rounding.run(runs, limits)) is None:
            break
        spent = min(spent, float(study.costs @ counts))
        if caps is None or (counts <= caps * spent * (1 + 1e-9)).all():
            return counts
    raise ValueError(f"round: no {runs} runs were found that keep to the caps; ask for more runs")


@dataclass(frozen=True, eq=False)
class Design:
    """`weights` cost 1 in all and reach `min_eigenvalue`; no design beats `bound`."""

    weights: Any = field(repr=False)
    min_eigenvalue: float
    bound: float
    result: Result = field(repr=False)
    _terms: Operator = field(repr=False)
    _costs: Array = field(repr=False)

    def round(self, runs: int) -> Any:
        """Whole numbers of runs that sum to `runs`, as near to the optimal design as found."""
        unit, runs = np.eye(self._terms.n), checks.count(runs, "runs")
        rounding = Rounding(
            self._terms, Loss("eigenvalue", unit), 0 * unit, self._costs, np.asarray(self.weights)
        )
        counts = rounding.run(runs, np.full(self._terms.d, runs))
        return (
            type(self.weights)(counts, self.weights.index)
            if hasattr(self.weights, "iloc")
            else counts
        )


def e_optimal_design(
    candidates: MatrixLike, costs: ArrayLike | None = None, **options: Unpack[SolveOptions]
) -> Design:
    """Weights w ≥ 0 with costs·w = 1 that maximise the least eigenvalue of Σ wᵢMᵢ.

    `candidates` has a row aᵢ of regressors for each, so that Mᵢ = aᵢaᵢᴴ, or is a sequence of
    information matrices Mᵢ. The default tolerance is 1e-6.
    """
    terms = _terms(candidates := as_pandas(candidates), "e_optimal_design")
    costs = aligned(costs, labels_of(candidates, 0), "e_optimal_design: costs")
    operator = operator_of(terms)
    prices = _costs(costs, operator.d, "e_optimal_design")
    result = solve(Minimize(prices, [terms >= 1]), **Budget(options, 1e-6).options())
    if result.x is None:
        infeasible = result.status == Status.INFEASIBLE
        cause = "do not span all" if infeasible else "are too nearly dependent in their"
        raise ValueError(
            f"e_optimal_design: the candidates {cause} {operator.n} dimensions, so no "
            "design estimates every parameter; drop a redundant column, or add candidates"
        )
    weights = labelled(result.x / result.value, candidates, 0)
    bound = up(1 / result.lower) if result.lower > 0 else np.inf
    return Design(weights, down(1 / result.value), bound, result, operator, prices)


def _costs(costs: ArrayLike | None, d: int, place: str) -> Array:
    prices = np.ones(d) if costs is None else checks.vector(costs, f"{place}: costs", d)
    if not prices.all():
        raise ValueError(f"{place}: costs must be positive, but is 0 at [{prices.argmin()}]")
    return prices


def _terms(candidates: Any, place: str) -> Terms:
    if is_frame(candidates):
        return Factors(table(candidates, f"{place}: candidates"))
    if isinstance(candidates, list | tuple) and len(candidates) > 0:
        stacked = is_sparse(candidates[0]) or np.ndim(candidates[0]) == 2
    else:
        stacked = getattr(candidates, "ndim", 2) == 3
    return Matrices(candidates) if stacked else Factors(candidates)
