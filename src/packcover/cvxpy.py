"""packcover as a solver for CVXPY: `problem.solve(solver=PackCover(), tol=1e-4)`."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np

from .driver.model_search import ModelResult
from .driver.options import SolveOptions
from .driver.warm_start import starting_point
from .formats.programs.cvxpy_data import ConeData
from .linalg.arrays import Array
from .model.check import objective
from .model.conic import Model, Multipliers
from .problem import formulation_of
from .recognition.cvxpy_names import Names
from .recognition.errors import InfeasibleError, NotPositiveError
from .recognition.routes import Source
from .result import Result, Status
from .runtime import extras
from .solve import solve

if not TYPE_CHECKING:
    extras.require("cvxpy", "cvxpy", "packcover.cvxpy")

import cvxpy
import cvxpy.settings as s
from cvxpy.constraints import PSD, ExpCone, NonNeg, Zero
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

__all__ = ["PackCover"]

_OPTIONS = SolveOptions.__annotations__.keys()
# What other solvers call them. The gap is always relative.
_ALIASES = {"eps": "tol", "eps_rel": "tol", "eps_abs": "tol", "max_iters": "max_iter"}
_ALIASES |= {"time_limit_secs": "time_limit"}
_CITATION = """@misc{packcover,
  title = {packcover: feasible answers with proven bounds for positive semidefinite programs},
  note = {After Jambulapati, Lee, Li, Padmanabhan and Tian, Positive Semidefinite Programming:
    Mixed, Parallel, and Width-Independent}
}"""
_STATUSES = {
    Status.OPTIMAL: s.OPTIMAL,
    Status.INFEASIBLE: s.INFEASIBLE,
    Status.UNBOUNDED: s.UNBOUNDED,
    Status.STALLED: s.OPTIMAL_INACCURATE,
}


@dataclass(frozen=True)
class _Answer:
    status: str
    result: Result | None = None
    point: Array | None = None
    value: float = math.nan
    multipliers: Multipliers | None = None
    duals: Array | None = None  # the same, as CVXPY lays them out


class PackCover(ConicSolver):  # type: ignore[misc]
    """Solves the models that are positive programs, and raises `SolverError` on any other.

    It takes the options of `packcover.solve`, which those given to `problem.solve` override.
    `problem.solver_stats.extra_stats` is packcover's own `Result`. Its bounds are on the objective
    as CVXPY passes it on: minimised, so a maximum has its sign changed.
    """

    SUPPORTED_CONSTRAINTS: ClassVar[list[Any]] = [Zero, NonNeg, PSD, ExpCone]
    EXP_CONE_ORDER: ClassVar[list[int]] = [0, 1, 2]
    MIP_CAPABLE = False

    def __init__(self, **options: Unpack[SolveOptions]) -> None:
        super().__init__()
        self._options = _checked(options)

    def name(self) -> str:
        return "PACKCOVER"

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        return _CITATION

    def __eq__(self, other: object) -> bool:  # CVXPY keys its compiled problem on the solver
        if not isinstance(other, PackCover) or other._options.keys() != self._options.keys():
            return False
        return all(
            np.array_equal(value, other._options[key]) for key, value in self._options.items()
        )

    def __hash__(self) -> int:
        return hash(self.name())

    def apply(self, problem: Any) -> tuple[Any, Any]:
        data, inverse = super().apply(problem)
        data["offset"] = float(np.squeeze(inverse[s.OFFSET]))
        data["constraints"] = [*inverse[self.EQ_CONSTR], *inverse[self.NEQ_CONSTR]]
        data["variables"] = sorted(
            ((problem.var_id_to_col[v.id], v) for v in problem.variables), key=lambda item: item[0]
        )
        return data, inverse

    def solve_via_data(
        self,
        data: Any,
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> _Answer:
        options = self._options | _checked(solver_opts) | ({"verbose": True} if verbose else {})
        dims, order = data[self.DIMS], _by_matrix(data["constraints"])
        matrix, constant = data[s.A].tocsr()[order], data[s.B][order]
        names = Names(cvxpy, data["constraints"], data["variables"])
        sizes = dims.zero, dims.nonneg, dims.psd, *_kinds(data["constraints"], names, matrix)
        cone_data = ConeData(data[s.C], matrix, constant, data["offset"], *sizes)
        cache = {} if solver_cache is None else solver_cache
        try:
            model = cone_data.model(names.row, names.column)
            answer = _answer(model, options, cache.get(self.name()) if warm_start else None)
        except InfeasibleError as error:
            return _Answer(s.INFEASIBLE_OR_UNBOUNDED if error.is_dual else s.INFEASIBLE)
        except NotPositiveError as error:
            raise SolverError(
                "packcover solves packing, covering and mixed programs, and this is none: "
                f"{error}. {names.advice(str(error))}"
            ) from None
        cache[self.name()] = answer.result
        if answer.multipliers is None:
            return answer
        return replace(answer, duals=cone_data.duals(answer.multipliers)[np.argsort(order)])

    def invert(self, solution: _Answer, inverse_data: Any) -> Any:
        result, attributes = solution.result, {}
        if result is not None:
            attributes = {
                s.SOLVE_TIME: result.solve_time,
                s.NUM_ITERS: result.iterations,
                s.EXTRA_STATS: result,
            }
        duals = {}
        if solution.duals is not None:
            constraints = [*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]]
            duals = utilities.get_dual_values(
                solution.duals, utilities.extract_dual_value, constraints
            )
            for batch in (each for each in constraints if len(each.shape) > 2):
                duals[batch.id] = duals[batch.id].reshape(batch.shape, order="F")
        if solution.point is None:
            failure = failure_solution(solution.status, attributes)
            failure.dual_vars = duals
            return failure
        primals = {inverse_data[self.VAR_ID]: solution.point}
        return Solution(solution.status, solution.value, primals, duals, attributes)


def _checked(given: Any) -> dict[str, Any]:
    """Under packcover's names, which win over the others."""
    names = sorted(given.keys() - {"use_quad_obj"}, key=lambda name: (name in _OPTIONS, name))
    if unknown := [name for name in names if name not in _OPTIONS | _ALIASES.keys()]:
        raise ValueError(
            f"PackCover has no option {unknown[0]!r}; it has {', '.join(sorted(_OPTIONS))}"
        )
    return {_ALIASES.get(name, name): given[name] for name in names}


def _by_matrix(constraints: list[Any]) -> Array:
    """The order that brings each matrix's rows together: in a batch they are interleaved."""
    order, start = [np.zeros(0, int)], 0
    for constraint in constraints:
        rows = np.arange(start, start := start + constraint.size)
        if isinstance(constraint, PSD):
            rows = rows.reshape(constraint.args[0].shape[-1] ** 2, -1).T.ravel()
        order.append(rows)
    return np.concatenate(order)


def _kinds(constraints: list[Any], names: Names, matrix: Any) -> tuple[Array, Array]:
    """Whether each row is in a matrix, and whether it may only say that one is Hermitian.

    That is so of the equations that CVXPY adds, and of those with nothing on their diagonal.
    """
    kinds, lengths, start = np.zeros((2, matrix.shape[0]), bool), np.diff(matrix.indptr), 0
    for own in constraints:
        rows, shape = slice(start, start := start + own.size), own.args[0].shape
        is_matrix = len(shape) > 1 and shape[-1] == shape[-2] and type(own) in (Zero, PSD)
        is_skew = is_matrix and not lengths[rows][:: shape[-1] + 1].any()
        kinds[:, rows] = [is_matrix], [type(own) is Zero and (is_skew or not names.is_stated(own))]
    return kinds[0], kinds[1]


def _answer(model: Model, options: dict[str, Any], last: Result | None) -> _Answer:
    """CVXPY's status and values, from the part of the result that holds on the model."""
    problem = Source(model, is_file=False).problem
    with suppress(ValueError):  # a parameter has changed the problem's form
        if last is not None and starting_point(formulation_of(problem), last):
            options = {"warm_start": last} | options
    try:
        found = solve(problem, **options)
    except ValueError as error:
        if not any(cone.goal for cone in model.cones):
            raise
        raise SolverError(f"packcover cannot solve this log_det: {error}") from None
    assert isinstance(found, ModelResult)
    answer, findings, status = (
        found.answer,
        found.findings,
        _STATUSES.get(found.status, s.USER_LIMIT),
    )
    if status in (s.INFEASIBLE, s.UNBOUNDED):
        return _Answer(
            status, found, multipliers=answer.multipliers if status == s.INFEASIBLE else None
        )
    if answer.point is not None:
        if found.status == Status.STALLED and answer.upper - answer.lower <= findings.resolution:
            status = s.OPTIMAL  # an optimum that cancels to 0 has no relative gap
        return _Answer(
            status, found, answer.point, objective(model, answer.point), answer.multipliers
        )
    if findings.has_ray:
        return _Answer(s.INFEASIBLE_OR_UNBOUNDED, found)
    cause = f": {findings.upper}" if findings.upper else ""
    raise SolverError(f"packcover stopped ({found.status}) without a feasible point{cause}")
