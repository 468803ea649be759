"""What a solve returns."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from .linalg.arrays import Array, Matrix, adjoint, densified
from .runtime import memory

# A violation is allowed only where duals prove that no point lies further inside than this.
NO_ROOM = 1e-8
# It is never above the tolerance, nor above this.
MOST_VIOLATION = 1e-2


class Status(StrEnum):
    """What was proved, or else why the work stopped. Each member equals its name in lower case.

    Attributes
    ----------
    OPTIMAL
        The gap between the bounds is at most `tol`.
    FEASIBLE
        A point meets the constraints. Only `decide` gives this.
    INFEASIBLE
        The duals prove that no point meets the constraints.
    UNBOUNDED
        Feasible points make the objective as good as you like.
    TIME_LIMIT, ITERATION_LIMIT
        The limit came first. The bounds still hold.
    INTERRUPTED
        Ctrl-C, a signal or the callback stopped the solve. The bounds still hold.
    STALLED
        No method could narrow the bounds any further. They still hold.

    Examples
    --------
    >>> problem = pc.Maximize([1, 1], [pc.Linear([[1, 2], [2, 1]]) <= 3])
    >>> pc.solve(problem).status == pc.Status.OPTIMAL == "optimal"
    True
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"

    def __repr__(self) -> str:
        return repr(self.value)


class Proof(StrEnum):
    """In what sense a result's status, point and bounds hold, from the strongest sense.

    Attributes
    ----------
    EXACT
        In exact arithmetic, for the numbers that were passed in.
    PROBABLE
        The same, except with the result's `failure_probability`, which is at most 1e-9.
    ROUNDED
        For some data within a relative 1e-10 of those that were passed in.
    RELAXED
        For the packing bounds multiplied by 1 + the result's `violation`.

    Examples
    --------
    >>> problem = pc.Maximize([1, 1], [pc.Linear([[1, 2], [2, 1]]) <= 3])
    >>> pc.solve(problem).proof
    'exact'
    """

    EXACT = "exact"
    PROBABLE = "probable"
    ROUNDED = "rounded"
    RELAXED = "relaxed"

    def __repr__(self) -> str:
        return repr(self.value)


_WEAKNESS = {proof: rank for rank, proof in enumerate(Proof)}


def weakest(*proofs: Proof) -> Proof:
    return max(proofs, key=_WEAKNESS.__getitem__)


@dataclass(frozen=True, eq=False)
class Dual:
    """The dual matrix factor·factorᴴ of a matrix constraint, which `np.asarray` expands.

    Attributes
    ----------
    factor : array or sparse matrix of shape (n, r)
        The factor, whose r columns may be far fewer than n.

    Examples
    --------
    >>> result = pc.solve(pc.Minimize([1, 1], [pc.Factors([[1, 0], [1, 1]]) >= 1]))
    >>> np.asarray(result.duals[0]).shape
    (2, 2)
    """

    factor: Matrix

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        memory.require(8.0 * self.factor.shape[0] ** 2, "expanding this dual", "use its .factor")
        return np.asarray(densified(self.factor @ adjoint(self.factor)), dtype)

    def __repr__(self) -> str:
        return f"<Dual of side {self.factor.shape[0]} and rank at most {self.factor.shape[1]}>"


@dataclass(frozen=True, eq=False)
class FactoredMatrix:
    """The semidefinite matrix factor·factorᴴ + remainder, which `np.asarray` expands.

    Attributes
    ----------
    factor : array of shape (n, r)
        The part of low rank. Its rows are the vectors that roundings use.
    remainder : array or sparse matrix of shape (n, n)
        A semidefinite part, usually sparse and small, with which the sum meets the constraints.

    Examples
    --------
    >>> np.asarray(pc.FactoredMatrix(np.ones((2, 1)), np.eye(2)))
    array([[2., 1.],
           [1., 2.]])
    """

    factor: Array
    remainder: Matrix

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        memory.require(24.0 * len(self.factor) ** 2, "expanding this matrix", "use its .factor")
        return np.asarray(self.factor @ adjoint(self.factor) + densified(self.remainder), dtype)

    def __repr__(self) -> str:
        return "<FactoredMatrix of side {}, with a factor of {} columns>".format(*self.factor.shape)


def relative_gap(lower: float, upper: float, unit: float = 0.0) -> float:
    """(upper − lower)/min(|lower|, |upper|), or (upper − lower)/unit if the bounds enclose 0."""
    if upper <= lower:
        return 0.0
    size = unit if lower <= 0 <= upper else min(abs(lower), abs(upper))
    return (upper - lower) / size if size and math.isfinite(upper - lower) else math.inf


@dataclass(frozen=True)
class Progress:
    """The proven bounds at one moment of a solve.

    Attributes
    ----------
    iterations : int
        The iterations so far.
    solve_time : float
        The seconds since `solve` was called.
    lower, upper : float
        The bounds on the optimum. One that is not yet proved may be infinite.
    method : str
        The method that is running.
    unit : float
        What `gap` is relative to while the bounds enclose 0. It is 0 for a positive program.

    Examples
    --------
    >>> problem = pc.Maximize([1, 1], [pc.Linear([[1, 2], [2, 1]]) <= 3])
    >>> pc.solve(problem).history[-1].gap <= 1e-3
    True
    """

    iterations: int
    solve_time: float
    lower: float
    upper: float
    method: str
    unit: float = field(default=0.0, repr=False)

    @property
    def gap(self) -> float:
        """(upper − lower)/min(|lower|, |upper|), or (upper − lower)/`unit` if they enclose 0."""
        return relative_gap(self.lower, self.upper, self.unit)


class AxesLike(Protocol):
    def fill_between(self, *args: Any, **kwargs: Any) -> object: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A feasible point, and bounds on the optimum with their proof.

    Attributes
    ----------
    status : Status
        What was proved, or else why the solve stopped.
    x : array of shape (d,), or None
        The best feasible point, or None if there is none. Beside matrix variables it has the scalar
        variables, and so may be empty.
    value : float
        The objective at the point, rounded to the safe side. It equals one of the bounds, unless
        the point is not proved feasible.
    lower, upper : float
        The proven bounds on the optimum. One that could not be proved is infinite.
    gap : float
        (upper − lower)/min(|lower|, |upper|). See `Progress.unit` for bounds that enclose 0.
    duals : list of arrays and Dual
        For each constraint, the multipliers that prove the other bound, or infeasibility.
    failure_probability : float
        The chance that a randomised check was wrong. It is 0 if the proof is exact.
    violation : float
        If the proof is relaxed, the packing bounds are multiplied by 1 + violation. Otherwise 0.
    method : str
        The method that ran last.
    iterations : int
        The iterations of all methods.
    solve_time : float
        The seconds that the solve took.
    history : list of Progress
        An entry for each time that a bound moved.
    proof : Proof
        In what sense the status, the point and the bounds hold.
    tol : float
        The tolerance of the solve.
    violation_duals : list of arrays and Dual, or None
        If the proof is relaxed, the duals which show that the feasible set has no interior.
    matrices : list of arrays and FactoredMatrix, or None
        The value of each `MatrixVariable`, in the order of first use. `np.asarray` expands either
        kind. For a file of matrix inequalities that is no positive program, they are its duals.
    residual : float
        If the point is not proved feasible, the most by which it misses a constraint, relative to
        that constraint's size. Otherwise 0.
    ray : list of arrays and FactoredMatrix, or None
        If a program in matrix variables is unbounded, a direction in which the objective improves
        for ever: its `x`, and then its `matrices`.

    Examples
    --------
    >>> problem = pc.Maximize([1, 1], [pc.Linear([[1, 2], [2, 1]]) <= 3])
    >>> result = pc.solve(problem, tol=1e-6)
    >>> result.x.round(3), result.lower <= 2 <= result.upper
    (array([1., 1.]), True)
    """

    status: Status
    x: Array | None = field(repr=False)
    value: float
    lower: float
    upper: float
    gap: float
    duals: list[Array | Dual] = field(repr=False)
    failure_probability: float
    violation: float
    method: str
    iterations: int
    solve_time: float
    history: list[Progress] = field(repr=False)
    # The defaults are those of a result from before these were recorded.
    proof: Proof = Proof.ROUNDED
    tol: float = math.inf
    violation_duals: list[Array | Dual] | None = field(default=None, repr=False)
    matrices: list[Array | FactoredMatrix] | None = field(default=None, repr=False)
    residual: float = field(default=0.0, repr=False)
    ray: list[Array | FactoredMatrix] | None = field(default=None, repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with its certificate, as an `.npz` file.

        Parameters
        ----------
        path : str or path
            The file to write. It is replaced in one step, so a failure leaves the old one.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> problem = pc.Maximize([1, 1], [pc.Linear([[1, 2], [2, 1]]) <= 3])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     pc.solve(problem).save(path := pathlib.Path(folder, "result.npz"))
        ...     pc.Result.load(path).status
        'optimal'
        """
        from .formats.programs.results import save_result

        save_result(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Result:
        """Read a result or a checkpoint that any release has saved.

        Parameters
        ----------
        path : str or path
            The `.npz` file.

        Returns
        -------
        Result
            With its certificate, which `verify` can check against the problem.

        Raises
        ------
        ValueError
            If the file is damaged, holds no result, or is from a later release.
        OSError
            If the file cannot be opened.

        Examples
        --------
        >>> result = pc.Result.load("result.npz")  # doctest: +SKIP
        """
        from .formats.programs.results import load_result

        return load_result(path)[0]

    def plot(self, axes: AxesLike | None = None) -> Any:
        """Draw both bounds over time.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        ImportError
            If Matplotlib is not installed.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> problem = pc.Maximize([1, 1], [pc.Linear([[1, 2], [2, 1]]) <= 3])
        >>> axes = Figure().subplots()
        >>> pc.solve(problem).plot(axes) is axes
        True
        """
        from .driver.plotting import plot_bounds

        bounds = [(at.solve_time, at.lower, at.upper) for at in self.history]
        return plot_bounds(bounds, self.solve_time, axes)


def is_unrated(result: Result) -> bool:
    """Whether it is of format 1, which has no tolerance and whose margins were not worst cases."""
    return result.tol == math.inf


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve.

    Parameters
    ----------
    result : Result
        The best answer so far, with true bounds. It is kept as the attribute `result`.

    Examples
    --------
    >>> def ctrl_c(now):
    ...     raise KeyboardInterrupt
    >>> try:
    ...     pc.solve(pc.Maximize([1, 1], [pc.Factors([[1, 2], [2, 1]]) <= 3]), callback=ctrl_c)
    ... except pc.Interrupted as stop:
    ...     stop.result.lower <= stop.result.upper
    True
    """

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result
