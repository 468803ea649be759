"""Optimal experimental design: how to share the runs out among the candidates."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..driver.options import SolveOptions
from ..linalg.rounding import down, up
from ..model.frame import on_budget
from ..problem import Minimize
from ..result import Result, Status
from ..terms.public import BoundLike, MatrixLike
from .budget import Budget
from .design_criteria import Solved
from .design_minimax import CriterionName, Eigenvalue, criterion_of
from .design_search import SearchOptions
from .design_study import study_of
from .plans import ExactDesign, Rounder
from .tables import as_pandas, labelled


@dataclass(frozen=True, eq=False)
class OptimalDesign:
    """The best weights for the candidates of an experiment, from `optimal_design`.

    Attributes
    ----------
    weights : ndarray or pandas.Series, shape (d,)
        Each candidate's weight. Their total cost is 1.
    criterion : str
        The criterion's letter.
    value : float
        The weights reach this value of the criterion, or a better one.
    bound : float
        No weights that keep to the costs and caps beat this value.
    efficiency : float
        The lesser of `value` and `bound` divided by the greater, rounded down.
    columns : list of str or None
        The names of the n parameters, if a formula made them.
    result : Result
        The solve behind the design. Its status is `optimal` just if `efficiency` ≥ 1 − `tol`, and
        its `proof` says how the figures above hold.

    Examples
    --------
    >>> design = pc.apps.optimal_design([[1, -1], [1, 0], [1, 1]], "A")
    >>> design.bound <= 2 <= design.value
    True
    """

    weights: Any = field(repr=False)
    criterion: str
    value: float
    bound: float
    efficiency: float
    columns: list[str] | None
    result: Result = field(repr=False)
    _rounder: Rounder = field(repr=False)

    def round(self, runs: int, **options: Unpack[SearchOptions]) -> ExactDesign:
        """Search for the best plan of whole runs, starting from the weights.

        A plan is scored as the weights counts/(costs·counts), and these keep to the caps.

        Parameters
        ----------
        runs : int
            The number of runs.
        **options
            `seed`, `threads`, `time_limit` and `effort`, as for `exact_design`. The first two
            default to those of the design.

        Returns
        -------
        ExactDesign
            With a warning if the plan cannot estimate the model, as when the runs are too few.

        Raises
        ------
        ValueError
            If no plan is found that keeps to the caps.

        Examples
        --------
        >>> pc.apps.optimal_design([[1, -1], [1, 0], [1, 1]]).round(6).counts
        array([3, 0, 3])
        """
        return self._rounder.plan(runs, options)


def optimal_design(
    candidates: MatrixLike,
    criterion: CriterionName = "D",
    costs: ArrayLike | None = None,
    *,
    caps: ArrayLike | None = None,
    prior: BoundLike | None = None,
    c: ArrayLike | None = None,
    region: MatrixLike | None = None,
    formula: str | None = None,
    **options: Unpack[SolveOptions],
) -> OptimalDesign:
    """Find weights 0 ≤ w ≤ `caps` with costs·w = 1 that make S = Σ wᵢMᵢ + `prior` best.

    If `candidates` is a data frame, every series, dict or data frame among the other arguments is
    matched to it by label.

    Parameters
    ----------
    candidates : array_like or data frame, shape (d, n) or (d, n, n)
        A row aᵢ of regressors for each candidate, so that Mᵢ = aᵢaᵢᴴ; or the information matrices
        Mᵢ; or a data frame of factors, from which `formula` makes the rows.
    criterion : {"D", "A", "E", "I", "c", "G"}, default "D"
        "D" maximises det(S)^(1/n) and "E" the least eigenvalue of S. "A" minimises tr S⁻¹, "c" the
        variance cᴴ·S⁻¹·c, "I" the mean of the variance aᴴ·S⁻¹·a over `region`, and "G" the greatest
        such variance over the candidates.
    costs : array_like, shape (d,), optional
        The positive cost of a run of each candidate, by default 1.
    caps : float or array_like, shape (d,), optional
        The greatest weight of each candidate.
    prior : float or array_like, shape (n, n), optional
        Semidefinite information that is there already. A number is a multiple of the identity.
    c : array_like, shape (n,)
        For "c" only: the combination of the parameters to estimate. Labels left out count as 0.
    region : array_like or data frame, optional
        For "I" only: where to predict, in the form of `candidates`. By default, the candidates.
    formula : str, optional
        A model in R's notation, such as ``"a * b + I(a^2)"``.
    **options
        Passed on to `solve`. The default `tol` is 1e-6, since weights converge more slowly than
        their value.

    Returns
    -------
    OptimalDesign

    Raises
    ------
    ValueError
        If an argument is faulty, or no weights can estimate the model. The message then names the
        columns that depend on others.

    Examples
    --------
    >>> rows = np.vander([-1, -0.5, 0, 0.5, 1], 3)
    >>> pc.apps.optimal_design(rows, "A").weights.round(2)
    array([0.25, 0.  , 0.5 , 0.  , 0.25])
    """
    place, candidates, run = "optimal_design", as_pandas(candidates), Budget(options, 1e-6)
    kind = criterion_of(criterion, place, c, region)
    study = study_of(
        place, candidates, formula, costs=costs, caps=caps, prior=prior, c=c, region=region
    )
    if study.caps @ study.costs < 1 - 1e-12:
        raise ValueError(f"{place}: the caps allow a cost of {study.caps @ study.costs:g}, not 1")
    found = kind(study).solved(run)
    weights = labelled(on_budget(found.weights, study.costs, study.caps), candidates, 0)
    figures = found.value, found.bound, found.efficiency(found.value)
    rounder = Rounder(found, candidates, None if formula is None else study.names, run)
    return OptimalDesign(weights, criterion, *figures, rounder.columns, found.result, rounder)


@dataclass(frozen=True, eq=False)
class Design:
    """E-optimal weights, from `e_optimal_design`.

    Attributes
    ----------
    weights : ndarray or pandas.Series, shape (d,)
        Each candidate's weight. Their total cost is 1.
    min_eigenvalue : float
        A lower bound on the least eigenvalue of Σ wᵢMᵢ.
    bound : float
        No weights of cost 1 have a greater least eigenvalue.
    result : Result
        The solve of min costs·x with Σ xᵢMᵢ ⪰ I, of whose x the weights are a multiple.

    Examples
    --------
    >>> design = pc.apps.e_optimal_design(np.eye(4))
    >>> design.min_eigenvalue <= 0.25 <= design.bound
    True
    """

    weights: Any = field(repr=False)
    min_eigenvalue: float
    bound: float
    result: Result = field(repr=False)
    _rounder: Rounder = field(repr=False)

    def round(self, runs: int, **options: Unpack[SearchOptions]) -> Any:
        """Search for the best plan of whole runs, starting from the weights.

        Parameters
        ----------
        runs : int
            The number of runs.
        **options
            As for `OptimalDesign.round`.

        Returns
        -------
        ndarray or pandas.Series, shape (d,)
            The number of runs of each candidate.

        Examples
        --------
        >>> pc.apps.e_optimal_design(np.vander([-1, 0, 1], 3)).round(10)
        array([2, 6, 2])
        """
        return self._rounder.plan(runs, options).counts


def e_optimal_design(
    candidates: MatrixLike, costs: ArrayLike | None = None, **options: Unpack[SolveOptions]
) -> Design:
    """Find weights w ≥ 0 with costs·w = 1 that maximise the least eigenvalue of Σ wᵢMᵢ.

    Parameters
    ----------
    candidates : array_like or data frame, shape (d, n) or (d, n, n)
        A row aᵢ of regressors for each candidate, so that Mᵢ = aᵢaᵢᴴ, or the matrices Mᵢ.
    costs : array_like, shape (d,), optional
        The positive cost of a run of each candidate, by default 1.
    **options
        Passed on to `solve`. The default `tol` is 1e-6.

    Returns
    -------
    Design

    Raises
    ------
    ValueError
        If an argument is faulty, or the candidates do not span all n dimensions.

    Examples
    --------
    >>> pc.apps.e_optimal_design(np.vander([-1, 0, 1], 3)).weights.round(2)
    array([0.2, 0.6, 0.2])
    """
    candidates, run = as_pandas(candidates), Budget(options, 1e-6)
    study = study_of("e_optimal_design", candidates, costs=costs)
    result = run.solve(Minimize(study.costs, [study.terms >= 1]))
    if result.x is None:
        if result.status in (Status.INFEASIBLE, Status.STALLED):
            raise study.inestimable()
        raise ValueError(f"e_optimal_design: no weights were found before the {result.status}")
    figures = down(1 / result.value), up(1 / result.lower) if result.lower > 0 else np.inf
    found = Solved(Eigenvalue(study), result.x / result.value, *figures, result)
    rounder = Rounder(found, candidates, None, run)
    return Design(labelled(found.weights, candidates, 0), *figures, result, rounder)
