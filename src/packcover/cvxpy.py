"""packcover as a solver for CVXPY: `problem.solve(solver=PackCover(), tol=1e-4)`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np

from .driver.model_search import ModelResult
from .driver.options import SolveOptions
from .linalg.arrays import Array
from .model.check import check, objective
from .model.conic import Model
from .recognition.cvxpy_data import ConeData, UnsupportedModelError
from .recognition.cvxpy_names import Names
from .recognition.errors import NotPositiveError
from .recognition.routes import Source
from .result import Status
from .runtime import extras
from .runtime.memory import TooLargeError
from .solve import solve

if not TYPE_CHECKING:
    extras.require("cvxpy", "cvxpy", "packcover.cvxpy")

import cvxpy
import cvxpy.settings as s
from cvxpy.constraints import PSD, SOC, ExpCone, NonNeg, Zero
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

__all__ = ["PackCover"]

_OPTIONS = SolveOptions.__annotations__.keys()
# What other solvers call them. The gap is always relative.
_ALIASES = {"eps": "tol", "eps_rel": "tol", "eps_abs": "tol", "max_iters": "max_iter"}
_ALIASES |= {"time_limit_secs": "time_limit"}
# An answer that is not proved is still returned if it misses its constraints, and those of the
# dual, by at most this share of their size, and has a gap of at most max(tol, INACCURATE_GAP).
INACCURATE_RESIDUAL, INACCURATE_GAP = 1e-6, 1e-2
_CITATION = """@misc{packcover,
  title = {packcover: feasible answers with proven bounds for positive semidefinite programs},
  note = {After Jambulapati, Lee, Li, Padmanabhan and Tian, Positive Semidefinite Programming:
    Mixed, Parallel, and Width-Independent}
}"""
_VERDICTS = {
    Status.OPTIMAL: s.OPTIMAL,
    Status.INFEASIBLE: s.INFEASIBLE,
    Status.UNBOUNDED: s.UNBOUNDED,
}


@dataclass(frozen=True)
class _Outcome:
    """What `solve_via_data` hands to `invert`. The duals have CVXPY's layout."""

    status: str
    result: ModelResult
    value: float
    duals: Array | None


class PackCover(ConicSolver):  # type: ignore[misc]
    """A CVXPY solver for linear, second-order and semidefinite models, with proven bounds.

    A packing, covering or design problem takes the fast methods, and any other model the general
    ones. Every answer is checked on the model as CVXPY passed it on. See `docs/cvxpy.md`.

    Parameters
    ----------
    **options
        Those of `packcover.solve`, such as `tol`, `time_limit` and `method`. Options that are
        given to `problem.solve` override them. `eps`, `eps_rel` and `eps_abs` mean `tol`,
        `max_iters` means `max_iter`, and `time_limit_secs` means `time_limit`.

    Raises
    ------
    ValueError
        If an option is unknown.
    cvxpy.SolverError
        From `problem.solve`: if the model has integer variables or exponential cones other than
        those of a `log_det` objective, if it does not fit in memory, or if the solve ends without
        a feasible point.

    Notes
    -----
    `problem.solver_stats.extra_stats` is packcover's `Result`. Its bounds are on the objective as
    CVXPY passes it on, which is minimised, so those of a maximum have their signs changed.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from packcover.cvxpy import PackCover
    >>> X = cp.Variable((2, 2), PSD=True)
    >>> problem = cp.Problem(cp.Minimize(cp.trace(X)), [X[0, 1] == 1])
    >>> round(float(problem.solve(solver=PackCover(tol=1e-6))), 4), problem.status
    (2.0, 'optimal')
    """

    SUPPORTED_CONSTRAINTS: ClassVar[list[Any]] = [Zero, NonNeg, SOC, PSD, ExpCone]
    EXP_CONE_ORDER: ClassVar[list[int]] = [0, 1, 2]
    MIP_CAPABLE = False

    def __init__(self, **options: Unpack[SolveOptions]) -> None:
        super().__init__()
        self._options = _canonical(options)

    def name(self) -> str:
        """The name in `problem.solver_stats`."""
        return "PACKCOVER"

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        """The BibTeX entry that CVXPY prints."""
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
        """CVXPY's standard form, with the constraints and variables that give its rows names."""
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
    ) -> _Outcome:
        """Solve the standard form. With `warm_start`, begin at the result in `solver_cache`."""
        cache = {} if solver_cache is None else solver_cache
        options: dict[str, Any] = {"warm_start": cache.get(self.name()) if warm_start else None}
        options |= self._options | _canonical(solver_opts) | ({"verbose": True} if verbose else {})
        dims, order = data[self.DIMS], _by_matrix(data["constraints"])
        matrix, constant = data[s.A].tocsr()[order], data[s.B][order]
        names = Names(cvxpy, data["constraints"], data["variables"])
        sizes = dims.zero, dims.nonneg, dims.soc, dims.psd
        kinds = _row_kinds(data["constraints"], names, matrix)
        cone_data = ConeData(data[s.C], matrix, constant, data["offset"], *sizes, *kinds)
        try:
            model = cone_data.model(names.row, names.column)
            result = cache[self.name()] = solve(Source(model, is_file=False).problem, **options)
        except (UnsupportedModelError, NotPositiveError, TooLargeError) as error:
            raise SolverError(f"packcover cannot solve this model: {error}") from None
        assert isinstance(result, ModelResult)
        status, multipliers = _status(model, result), result.answer.multipliers
        value = objective(model, result.answer.point)
        duals = None if multipliers is None else cone_data.duals(multipliers)[np.argsort(order)]
        return _Outcome(status, result, value, duals)

    def invert(self, solution: _Outcome, inverse_data: Any) -> Any:
        """The solution by variable and by constraint. An infeasible model's duals are its proof."""
        result, duals = solution.result, {}
        attributes = {
            s.SOLVE_TIME: result.solve_time,
            s.NUM_ITERS: result.iterations,
            s.EXTRA_STATS: result,
        }
        if solution.duals is not None and solution.status in (*s.SOLUTION_PRESENT, s.INFEASIBLE):
            constraints = [*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]]
            duals = utilities.get_dual_values(
                solution.duals, utilities.extract_dual_value, constraints
            )
            for batch in (c for c in constraints if isinstance(c, PSD) and len(c.shape) > 2):
                duals[batch.id] = duals[batch.id].reshape(batch.shape, order="F")
        if solution.status not in s.SOLUTION_PRESENT:
            failure = failure_solution(solution.status, attributes)
            failure.dual_vars = duals
            return failure
        primals = {inverse_data[self.VAR_ID]: result.answer.point}
        return Solution(solution.status, solution.value, primals, duals, attributes)


def _canonical(given: Any) -> dict[str, Any]:
    """The options under packcover's names, which win over their aliases."""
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


def _row_kinds(constraints: list[Any], names: Names, matrix: Any) -> tuple[Array, Array]:
    """Whether each row is an entry of a square matrix, and whether it may only say M = Mᴴ.

    That is so of the equations that CVXPY adds, and of those with nothing on their diagonal.
    """
    kinds, lengths, start = np.zeros((2, matrix.shape[0]), bool), np.diff(matrix.indptr), 0
    for constraint in constraints:
        rows, shape = slice(start, start := start + constraint.size), constraint.args[0].shape
        is_square = len(shape) > 1 and shape[-1] == shape[-2] and type(constraint) in (Zero, PSD)
        is_skew = is_square and not lengths[rows][:: shape[-1] + 1].any()
        is_symmetry = type(constraint) is Zero and (is_skew or not names.is_stated(constraint))
        kinds[:, rows] = [is_square], [is_symmetry]
    return kinds[0], kinds[1]


def _status(model: Model, result: ModelResult) -> str:
    """CVXPY's status. Raises `SolverError` if there is neither a verdict nor a usable answer.

    Where a side is not proved, each claim that the last iterate may support is checked loosely.
    """
    answer, findings, is_stalled = result.answer, result.findings, result.status == Status.STALLED
    if result.status in _VERDICTS or findings.has_ray:
        return str(_VERDICTS.get(result.status, s.INFEASIBLE_OR_UNBOUNDED))
    if is_stalled and result.is_resolved:
        return str(s.OPTIMAL)
    if answer.upper < math.inf and (answer.lower > -math.inf or not is_stalled):
        return str(s.OPTIMAL_INACCURATE if is_stalled else s.USER_LIMIT)
    gap, value = max(result.tol, INACCURATE_GAP), float(objective(model, answer.point))
    claims = {s.USER_LIMIT: (-math.inf, value)}
    if is_stalled:
        degree = sum(cone.goal.scale * cone.n for cone in model.cones if cone.goal)
        size = degree or max(abs(value), result.history[-1].unit)  # a log det's gap is on its root
        is_possible = answer.lower <= value + gap * size  # or the point is far from feasible
        claims = {s.OPTIMAL_INACCURATE: (value - gap * size, value)} if is_possible else {}
        if answer.upper < math.inf:  # far along a ray, any point is feasible beside its own size
            claims[s.UNBOUNDED_INACCURATE] = -math.inf, -math.inf
        else:
            claims[s.INFEASIBLE_INACCURATE] = math.inf, math.inf
    loose = replace(answer, direction=answer.point, violation=INACCURATE_RESIDUAL)
    for status, (lower, upper) in claims.items():
        found = check(model, replace(loose, lower=lower, upper=upper), gap)
        if not (found.lower or found.upper) and (status in s.INF_OR_UNB or math.isfinite(value)):
            return str(status)
    cause = findings.upper or findings.lower or "its last iterate is not feasible and optimal"
    raise SolverError(f"packcover stopped ({result.status}) without an answer: {cause}")
