"""Plans of whole runs under the rules of an experiment, and the efficiency of any plan."""

from __future__ import annotations

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, Unpack

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..driver.options import SolveOptions, positive
from ..linalg.arrays import Array, is_sparse
from ..result import Proof, Result, weakest
from ..terms import checks
from ..terms.public import BoundLike, MatrixLike, terms_of_kind
from .budget import Budget
from .design_criteria import Solved
from .design_minimax import CriterionName, criterion_of
from .design_search import SearchOptions, best_plan
from .design_study import Study, count_of, dependences, study_of
from .tables import aligned, as_pandas, is_frame, is_null, labelled, labels_of, listed

# The search counts in fractions of a run, which must stay exact in a double.
MOST_RUNS = 10**12

# The label of the one group that there is without `groups`.
_ALL = object()

Size: TypeAlias = int | tuple[int, int | None]


@dataclass(frozen=True, eq=False)
class ExactDesign:
    """A plan of whole runs, from `exact_design` or `OptimalDesign.round`.

    Attributes
    ----------
    counts : ndarray or pandas.Series, shape (d,)
        The number of runs of each candidate. `np.asarray` of the plan gives them too.
    efficiency : float
        A lower bound on the plan's efficiency, relative to the best weights under the same rules.
        Whole numbers may be unable to reach 1.
    value : float
        The plan reaches this value of the criterion, or a better one. From `exact_design` it is
        that of all the runs together, and from `round` that of a unit of cost.
    bound : float
        No plan under the same rules beats this value.
    columns : list of str or None
        The names of the n parameters, if a formula made them.
    proof : Proof
        How `efficiency`, `value` and `bound` hold.
    result : Result
        The solve for the best weights.

    Examples
    --------
    >>> plan = pc.apps.exact_design([[1, -1], [1, 0], [1, 1]], 3)
    >>> round(plan.efficiency**2, 4)  # det S is 8, and 9 for the best weights
    0.8889
    """

    counts: Any
    efficiency: float
    value: float
    bound: float
    columns: list[str] | None
    proof: Proof
    result: Result = field(repr=False)
    _candidates: Any = field(repr=False)
    _groups: Array = field(repr=False)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self.counts, dtype)

    def sheet(self, seed: int | None = 0) -> Any:
        """List the runs in a random order, group by group if there are groups.

        Parameters
        ----------
        seed : int or None, default 0
            The seed of the order. None gives a new order each time.

        Returns
        -------
        data frame, ndarray or list
            The candidates' rows, in the form in which they were given, one for each run.

        Examples
        --------
        >>> sorted(pc.apps.exact_design([[1, -1], [1, 0], [1, 1]], 4).sheet())
        [[1, -1], [1, -1], [1, 1], [1, 1]]
        """
        runs = np.repeat(np.arange(len(self.counts)), np.asarray(self.counts))
        runs = np.random.default_rng(seed).permutation(runs)
        return _taken(self._candidates, runs[np.argsort(self._groups[runs], kind="stable")])


@dataclass(frozen=True, eq=False)
class Rounder:
    """Makes plans from solved weights, in the terms of the user's `candidates`."""

    solved: Solved
    candidates: Any
    columns: list[str] | None
    run: Budget

    def plan(self, runs: int, options: SearchOptions) -> ExactDesign:
        """The search has its own clock, and by default the seed and the threads of the solve."""
        if unknown := options.keys() - SearchOptions.__annotations__.keys():
            raise TypeError(f"round() got an unexpected keyword argument {listed(unknown)}")
        solved, criterion = self.solved, self.solved.criterion
        given: Any = {"seed": self.run.seed, "threads": self.run.threads, **options}
        effort = positive(given.pop("effort", 1.0), "effort")
        found = best_plan(solved, _checked(runs), Budget(given, self.run.tol), effort)
        if not 0 < found.value < math.inf:
            cause = _shortage(criterion.study, runs) or "no plan that was found can"
            warnings.warn(f"this plan cannot estimate the model: {cause}", stacklevel=3)
        return ExactDesign(
            counts=labelled(found.counts, self.candidates, 0),
            efficiency=found.efficiency,
            value=found.value,
            bound=solved.bound,
            columns=self.columns,
            proof=weakest(solved.result.proof, criterion.proof_at(found.weights)),
            result=solved.result,
            _candidates=self.candidates,
            _groups=criterion.study.groups,
        )


def exact_design(
    candidates: MatrixLike,
    runs: int,
    criterion: CriterionName = "D",
    *,
    formula: str | None = None,
    existing: MatrixLike | None = None,
    repeats: bool = True,
    groups: ArrayLike | None = None,
    sizes: Size | Mapping[Any, Size] | None = None,
    prior: BoundLike | None = None,
    c: ArrayLike | None = None,
    region: MatrixLike | None = None,
    effort: float = 1.0,
    **options: Unpack[SolveOptions],
) -> ExactDesign:
    """Choose whole numbers kᵢ of runs that make S = Σ kᵢMᵢ + Σ `existing` + `prior` best.

    The best weights under the same rules give the bound, and a tabu search starts from them. It
    ends at the bound or when its effort is spent, and gives the same plan for the same seed.

    Parameters
    ----------
    candidates : array_like or data frame, shape (d, n) or (d, n, n)
        Rows of regressors, information matrices, or a data frame of factors with a `formula`.
    runs : int
        The number of new runs.
    criterion : {"D", "A", "E", "I", "c", "G"}, default "D"
        As for `optimal_design`.
    formula : str, optional
        A model in R's notation, such as ``"a * b + I(a^2)"``.
    existing : array_like or data frame, optional
        The runs already made, in the form of `candidates`. They need not be candidates, and count
        towards neither `runs` nor `sizes`.
    repeats : bool, default True
        If false, a candidate is run at most once, and not again if it is among `existing`. Rows
        of data frames are the same run if they agree in all the columns that both have.
    groups : str or array_like, shape (d,), optional
        A label for each candidate, or the name of the column that holds them. Without a formula,
        that column is no regressor.
    sizes : int, (least, most) or dict, optional
        The number of runs in every group, or a dict of them by label. A group that the dict leaves
        out is free, and `most` may be None. By default the groups are as equal as possible.
    prior, c, region : optional
        As for `optimal_design`. `prior` is added as it stands, like the information of runs.
    effort : float, default 1.0
        The search's work, as a multiple of the default.
    **options
        Passed on to `solve`. The search takes `seed` too, has the `threads` to itself, and gets at
        least half of a `time_limit`, which can only shorten it. The default `tol` is 1e-6.

    Returns
    -------
    ExactDesign
        The counts, their efficiency and the bound.

    Raises
    ------
    ValueError
        If an argument is faulty, no plan keeps to the rules, the runs are fewer than the
        parameters, or the candidates cannot estimate some term, which the message names.

    Examples
    --------
    >>> rows = np.vander([-1, -0.5, 0, 0.5, 1], 3)
    >>> pc.apps.exact_design(rows, 6).counts
    array([2, 0, 2, 0, 2])
    >>> pc.apps.exact_design(rows, 2, existing=rows[[0]]).counts
    array([0, 0, 1, 0, 1])
    """
    place, run, candidates = "exact_design", Budget(options, 1e-6), as_pandas(candidates)
    kind = criterion_of(criterion, place, c, region)
    factors, labels = _without_groups(candidates, groups, formula, place)
    existing = as_pandas(existing)
    study = study_of(place, factors, formula, existing=existing, prior=prior, c=c, region=region)
    keys = None if repeats else _identities(study, candidates, existing)
    study = _ruled(study, _checked(runs), keys, labels, sizes)
    if study.needs_all and (cause := _shortage(study, runs)):
        raise ValueError(f"{place}: {cause}")
    # With more threads the weights would differ in their last digits, and so might the plan.
    first_half = Budget(options | {"threads": 1, "time_limit": run.seconds_left / 2}, 1e-6)
    solved = kind(study).solved(first_half)
    rounder = Rounder(solved, candidates, study.names if formula else None, run)
    return rounder.plan(runs, {"effort": effort, "time_limit": run.seconds_left})


def design_efficiency(
    plan: MatrixLike | ExactDesign,
    candidates: MatrixLike,
    *,
    formula: str | None = None,
    existing: MatrixLike | None = None,
    repeats: bool = True,
    groups: ArrayLike | None = None,
    sizes: Size | Mapping[Any, Size] | None = None,
    prior: BoundLike | None = None,
    c: ArrayLike | None = None,
    region: MatrixLike | None = None,
    criteria: Iterable[str] | None = None,
    **options: Unpack[SolveOptions],
) -> dict[str, float]:
    """Score a plan against the best weights for as many runs, under the same rules.

    An efficiency e says that the best weights would need at least the share e of the runs to do as
    well, if there are no earlier runs and no prior.

    Parameters
    ----------
    plan : array_like, data frame or ExactDesign
        A row for each run, in the form of `candidates`, or a vector with each candidate's count.
        Its runs need not be candidates or keep to the rules; it may then score above 1.
    candidates, formula, existing, repeats, groups, sizes, prior, c, region
        As for `exact_design`.
    criteria : iterable of str, optional
        The letters of the criteria. By default "DAEGI", and "c" if `c` is given.
    **options
        Passed on to `solve`. The default `tol` is 1e-6.

    Returns
    -------
    dict
        A proved lower bound on the efficiency for each criterion. It is 0 for a plan that cannot
        estimate the model.

    Raises
    ------
    ValueError
        If an argument is faulty, no plan keeps to the rules, or the candidates cannot estimate
        some term, which the message names.

    Examples
    --------
    >>> line = [[1, -1], [1, 0], [1, 1]]
    >>> scores = pc.apps.design_efficiency(line, line, criteria="EG")
    >>> {name: round(score, 3) for name, score in scores.items()}
    {'E': 0.667, 'G': 0.8}
    """
    run = Budget(options | {"checkpoint": None}, 1e-6)
    place, candidates, existing = "design_efficiency", as_pandas(candidates), as_pandas(existing)
    factors, labels = _without_groups(candidates, groups, formula, place)
    plan = plan.counts if isinstance(plan, ExactDesign) else as_pandas(plan)
    is_list = isinstance(plan, list)
    if (is_list and plan and np.ndim(plan[0]) == 0) or (not is_list and np.ndim(plan) == 1):
        counts = aligned(plan, labels_of(candidates, 0), f"{place}: plan", fill=0)
        counts = checks.indices(checks.vector(counts, f"{place}: plan", count_of(factors)), place)
        plan = _taken(factors, np.repeat(np.arange(len(counts)), counts))
    runs, given = _checked(count_of(plan)), {"prior": prior, "c": c, "region": region}
    made = study_of(place, factors, formula, existing=existing, plan=plan, **given)
    before = made.operator.columns(np.arange(made.operator.d - runs))  # all but the plan's runs
    study = replace(made, terms=terms_of_kind(type(made.terms), before))
    keys = None if repeats else _identities(study, candidates, existing)
    study, scores = _ruled(study, runs, keys, labels, sizes), {}
    for name in criteria or [name for name in "DAEGIc" if name != "c" or c is not None]:
        contrast, rows = made.c if name == "c" else None, made.region if name == "I" else None
        kind = criterion_of(name, place, contrast, rows)
        value = kind(replace(made, c=contrast, region=rows)).value(np.zeros(made.d))
        scores[name] = kind(replace(study, c=contrast, region=rows)).solved(run).efficiency(value)
    return scores


def _checked(runs: int) -> int:
    """The number of runs, which must be whole and from 1 to MOST_RUNS."""
    if checks.count(runs, "runs") > MOST_RUNS:
        raise ValueError(f"runs must be at most {MOST_RUNS:,}, not {runs:,}")
    return int(runs)


def _taken(candidates: Any, runs: Array) -> Any:
    """The candidates at the positions `runs`, in the form in which they were given."""
    if isinstance(candidates, list | tuple):
        return [candidates[k] for k in runs]
    if is_frame(candidates):
        return candidates.iloc[runs]
    return (candidates.tocsr() if is_sparse(candidates) else candidates)[runs]


def _shortage(study: Study, runs: int) -> str | None:
    """Why so few runs cannot estimate every parameter, if that is certain."""
    if not study.has_rows or runs >= (n := study.operator.n):
        return None
    needed = len(dependences(study.spanning_rows(np.arange(study.d, study.operator.d))))
    names = "" if study.names is None else f" (its columns are {listed(study.names, 40)})"
    cause = f"the model has {n} parameters and needs at least {needed} runs, not {runs}{names}"
    return cause if runs < needed else None


def _without_groups(
    candidates: Any, groups: Any, formula: str | None, place: str
) -> tuple[Any, Any]:
    """The candidates as the model reads them, and each one's label."""
    if groups is None or not np.isscalar(groups):
        return candidates, aligned(groups, labels_of(candidates, 0), f"{place}: groups")
    if not is_frame(candidates) or groups not in candidates.columns:
        known = f"; there are {listed(candidates.columns, 40)}" if is_frame(candidates) else ""
        raise ValueError(f"{place}: the candidates have no column {groups!r} of groups{known}")
    return candidates if formula else candidates.drop(columns=groups), candidates[groups]


def _identities(study: Study, candidates: Any, existing: Any) -> list[Any]:
    """A key for each candidate and then each run already made, which is equal for the same run.

    Different candidates may have the same regressors, so data frames must also agree in the other
    columns that both have. One with gaps among the candidates, such as a response, does not count.
    """
    if study.operator.d == study.d:
        return list(range(study.d))
    keys = [row.tobytes() for row in study.entries(np.arange(study.operator.d)) + 0.0]
    if not (is_frame(candidates) and is_frame(existing)):
        return keys
    shared = [k for k, cells in candidates.items() if k in existing and not cells.hasnans]
    return list(zip(keys, *([*candidates[k], *existing[k]] for k in shared), strict=True))


def _unused(keys: list[Any], groups: Array, place: str) -> Array:
    """Caps of 1, and of 0 for one candidate with the key of each run already made."""
    caps, made = np.ones(len(groups)), Counter(keys[len(groups) :])
    owners = defaultdict[Any, set[int]](set)  # the groups that the runs with a key were put in
    for k, (key, group) in enumerate(zip(keys, groups.tolist(), strict=False)):
        caps[k], made[key] = made[key] <= 0, made[key] - 1
        if not caps[k]:
            owners[key].add(group)
        elif owners[key] - {group}:
            raise ValueError(
                f"{place}: a run already made matches candidates in several groups; "
                "both need the column of groups, and the command line needs a --formula"
            )
    return caps


def _ruled(study: Study, runs: int, keys: list[Any] | None, labels: Any, sizes: Any) -> Study:
    """The study in units of runs, with its caps and groups. Raises if no plan can keep to them.

    `keys` are the `_identities` of the runs, or None if they may be repeated.
    """
    place, d = study.place, study.d
    if labels is None and sizes is not None:
        raise ValueError(f"{place}: sizes= needs groups=")
    labels = [_ALL] * d if labels is None else np.asarray(labels, object).tolist()
    if np.ndim(labels) != 1 or len(labels) != d or any(map(is_null, labels)):
        raise ValueError(f"{place}: groups must have a label for each of the {d} candidates")
    numbers = {label: k for k, label in enumerate(dict.fromkeys(labels))}
    groups = np.array([numbers[label] for label in labels])
    caps = np.full(d, np.inf) if keys is None else _unused(keys, groups, place)
    sizes = (runs // len(numbers), -(-runs // len(numbers))) if sizes is None else sizes
    sizes = dict(sizes.items()) if hasattr(sizes, "items") else dict.fromkeys(numbers, sizes)
    if unknown := [label for label in sizes if label not in numbers]:
        raise ValueError(
            f"{place}: sizes has {listed(unknown)}, but the groups are {listed(numbers)}"
        )
    ranges = np.zeros((len(numbers), 2), int)
    for label, room in zip(numbers, np.bincount(groups, caps), strict=True):
        size, where = sizes.get(label, (0, None)), f"{place}: the size of the group {label!r}"
        least, most = size if isinstance(size, tuple | list) and len(size) == 2 else (size, size)
        least = checks.count(least, where, 0)
        most = runs if most in (None, math.inf) else checks.count(most, f"{where}, at most,", least)
        if least > room:
            subject = "there are" if label is _ALL else f"the group {label!r} has"
            raise ValueError(
                f"{place}: {least} runs are wanted without repeats, but {subject} only "
                f"{room:.0f} candidates to choose from"
            )
        ranges[numbers[label]] = least, min(most, room, runs)
    least, most = ranges.sum(axis=0)
    if not least <= runs <= most:
        allowed = f"at least {least}" if runs < least else f"at most {most}"
        raise ValueError(f"{place}: the groups take {allowed} runs in all, but there are {runs}")
    ranges[:, 1] = ranges[:, 0] if least == runs else ranges[:, 1]
    return replace(study, budget=runs, caps=caps, groups=groups, sizes=ranges)
