"""The three kinds of problem, and the objectives that are not linear."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .linalg.arrays import adjoint, has_few_cells, stored
from .linalg.definite import Prover
from .linalg.nullspace import is_nearly_semidefinite
from .model.expressions import Expression, MatrixVariable, Relation, program_from
from .model.formulation import Formulation
from .model.frame import Frame
from .model.matrix_program import MatrixProgram
from .model.objectives import Criterion, Objective, Scenario
from .model.program import Block
from .runtime import memory
from .terms import checks
from .terms.public import (
    BoundLike,
    Computed,
    Constraint,
    Factors,
    Linear,
    Matrices,
    Terms,
    bound_of,
    kind_of,
    operator_of,
)
from .terms.stacks import require_semidefinite_in, rounding_error_bound

P = TypeVar("P", bound="Problem")
Constraints = Iterable[Constraint | Relation] | Constraint | Relation


class Problem:
    """The base class of `Mixed`, `Maximize` and `Minimize`, which are what `solve` takes.

    The data are checked and copied when a problem is made, so later changes to the arrays do not
    affect it.

    Parameters
    ----------
    constraints : Constraint, or iterable of them
        At least one, and all on the same vector x ≥ 0 of d variables.

    Attributes
    ----------
    constraints : tuple
        The constraints as they were given, in the order of a result's duals.

    Raises
    ------
    ValueError
        If the constraints differ in d, or a bound does not fit its terms. The message names the
        constraint.

    Examples
    --------
    >>> problem = pc.Maximize([1, 2], [pc.Linear([[1, 1]]) <= 1])
    >>> isinstance(problem, pc.Problem), problem
    (True, <Maximize: 2 variables, 1 packing and 0 covering constraints>)
    """

    _matrix_program: MatrixProgram | None = None
    _source: object = None

    def __init__(self, constraints: Constraints) -> None:
        self.constraints = _listed(constraints)
        if not self.constraints:
            raise ValueError("a problem needs at least one constraint")
        blocks = [
            _block(item, f"constraint {index}") for index, item in enumerate(self.constraints)
        ]
        d, kinds = blocks[0].operator.d, tuple(kind_of(item.terms) for item in self.constraints)
        for index, block in enumerate(blocks):
            if block.operator.d != d:
                raise ValueError(
                    f"constraint {index} has {block.operator.d} variables, but constraint 0 has {d}"
                )
        self._formulation = Formulation(blocks, d, kinds=kinds)

    def __repr__(self) -> str:
        if self._matrix_program is not None:
            return f"<{type(self).__name__}: {self._matrix_program.description()}>"
        packing = sum(item.sense == "<=" for item in self.constraints)
        return (
            f"<{type(self).__name__}: {self._formulation.d} variables, {packing} packing and "
            f"{len(self.constraints) - packing} covering constraints>"
        )

    def _state(self, weights: object, constraints: Constraints, maximise: bool) -> None:
        """Check and keep an objective of any kind, with its constraints."""
        constraints, name = _listed(constraints), "gains" if maximise else "costs"
        if isinstance(weights, Expression) or any(isinstance(c, Relation) for c in constraints):
            self.constraints = constraints
            self._matrix_program = program_from(weights, constraints, -1.0 if maximise else 1.0)
            return
        Problem.__init__(self, constraints)
        d, objective = self._formulation.d, Objective()
        if isinstance(weights, DetRoot | TraceInverse | Scenarios):
            objective = _criterion(weights, maximise, d)
        else:
            weights = np.broadcast_to(weights, d) if np.isscalar(weights) else weights
            checked = checks.vector(weights, f"{type(self).__name__}: {name}", d)
            is_streamed = any(block.operator.is_streamed for block in self._formulation.blocks)
            if is_streamed and not np.ptp(checked):
                checked = np.broadcast_to(float(checked[0]), d)  # which takes no memory
            objective = Objective(maximise, checked)
        self._formulation = replace(self._formulation, objective=objective)


class Mixed(Problem):
    """Minimise μ subject to P(x) ⪯ μ·B for each packing constraint, and the covering ones.

    The constraints can all hold as they stand if and only if μ ≤ 1.

    Parameters
    ----------
    constraints : iterable of Constraint
        At least one packing constraint (`<=`) and one covering constraint (`>=`).

    Raises
    ------
    ValueError
        If one kind is missing, or as for `Problem`.

    Examples
    --------
    >>> A = np.array([[2, 1], [1, 2]])
    >>> problem = pc.Mixed([pc.Diagonal(2) <= A, pc.Diagonal(2) >= A])
    >>> round(pc.solve(problem, tol=1e-6).value, 4)
    3.0
    """

    def __init__(self, constraints: Iterable[Constraint] | Constraint) -> None:
        super().__init__(constraints)
        if len({item.sense for item in self.constraints}) < 2:
            missing = "covering (>=)" if self.constraints[0].sense == "<=" else "packing (<=)"
            raise ValueError(f"Mixed needs a {missing} constraint too")


class MaxMin(Mixed):
    """Maximise t subject to C(x) ⪰ t·B and the packing constraints. It is `Mixed` with t = 1/μ."""

    def __init__(self, constraints: Iterable[Constraint] | Constraint) -> None:
        super().__init__(constraints)
        self._formulation = replace(self._formulation, objective=Objective(maximise=True))


@dataclass(frozen=True, eq=False)
class DetRoot:
    """The D-criterion det(M(x) + prior)^(1/n), as the objective of `Maximize`.

    For a `Laplacian` on n nodes the matrix acts on the vectors orthogonal to the constants. Without
    a prior the value is then (n · the weighted count of spanning trees)^(1/(n − 1)).

    Parameters
    ----------
    terms : Matrices, Factors, Diagonal or Laplacian
        The information matrix M(x), of side n.
    prior : number or array of shape (n, n), optional
        A positive semidefinite matrix, or that multiple of the identity. The default is 0.

    Raises
    ------
    ValueError
        When the problem is made, if the prior does not fit. When it is solved, if the matrix is
        singular for every x, or no packing constraint limits one of its terms.

    Examples
    --------
    >>> line = pc.Factors([[1, -1], [1, 0], [1, 1]])
    >>> problem = pc.Maximize(pc.DetRoot(line), [pc.Linear([[1, 1, 1]]) <= 1])
    >>> pc.solve(problem, tol=1e-6).x.round(3)
    array([0.5, 0. , 0.5])
    """

    terms: Terms
    prior: BoundLike | None = None


@dataclass(frozen=True, eq=False)
class TraceInverse:
    """The A-, I- or c-criterion tr(weight·(M(x) + prior)⁻¹), as the objective of `Minimize`.

    For a `Laplacian` on n nodes the matrices act on the vectors orthogonal to the constants. By
    default the value is then the total effective resistance divided by n.

    Parameters
    ----------
    terms : Matrices, Factors, Diagonal or Laplacian
        The information matrix M(x), of side n.
    weight : number, or array of shape (n, n) or (n,), optional
        A positive semidefinite matrix, that multiple of the identity, or a vector c that stands
        for c·cᴴ. The default is the identity.
    prior : number or array of shape (n, n), optional
        A positive semidefinite matrix, or that multiple of the identity. The default is 0.

    Raises
    ------
    ValueError
        As for `DetRoot`, and if the weight is zero or not positive semidefinite.

    Examples
    --------
    >>> line = pc.Factors([[1, -1], [1, 0], [1, 1]])
    >>> at_two = pc.TraceInverse(line, [1, 2])
    >>> pc.solve(pc.Minimize(at_two, [pc.Linear([[1, 1, 1]]) <= 1]), tol=1e-8).x.round(3)
    array([0.25, 0.  , 0.75])
    """

    terms: Terms
    weight: BoundLike | None = None
    prior: BoundLike | None = None


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The weighted mean of several criteria of one kind, as in a Bayesian design.

    With pₖ = weightsₖ/Σ weights, it is the geometric mean Π DetRootₖ^pₖ for `Maximize`, and the
    arithmetic mean Σ pₖ·TraceInverseₖ for `Minimize`. A result's last duals are the scenarios'.

    Parameters
    ----------
    criteria : list of DetRoot, or list of TraceInverse
        They have the same variables, but their matrices may differ in side.
    weights : array with a positive number for each criterion, optional
        Only their ratios matter. By default they are equal.

    Raises
    ------
    ValueError
        When the problem is made, if a weight is not positive or a criterion is at fault. The
        message names the scenario.

    Examples
    --------
    >>> guesses = [pc.DetRoot(pc.Factors(rows)) for rows in ([[1], [0]], [[0], [1]])]
    >>> problem = pc.Maximize(pc.Scenarios(guesses, [1, 3]), [pc.Linear([[1, 1]]) <= 1])
    >>> pc.solve(problem, tol=1e-8).x.round(3)
    array([0.25, 0.75])
    """

    criteria: Sequence[DetRoot] | Sequence[TraceInverse]
    weights: ArrayLike | None = None


class Maximize(Problem):
    """Maximise gains·x over x ≥ 0, or a criterion, or an expression in matrix variables.

    Parameters
    ----------
    gains : number, array of shape (d,), DetRoot, Scenarios or Expression
        Nonnegative gains, where one number stands for d equal ones; or the objective itself.
    constraints : Constraint, or iterable of them
        Packing and covering constraints on x. For an `Expression`, comparisons of expressions.

    Raises
    ------
    ValueError
        If a gain is negative or not finite, the objective does not fit, or as for `Problem`.

    Examples
    --------
    >>> problem = pc.Maximize([1, 2], [pc.Factors([[1, 0], [0, 1]]) <= 3])
    >>> round(pc.solve(problem, tol=1e-6).value, 4)
    9.0
    """

    def __init__(
        self, gains: ArrayLike | DetRoot | Scenarios | Expression, constraints: Constraints
    ) -> None:
        self._state(gains, constraints, maximise=True)


class Minimize(Problem):
    """Minimise costs·x over x ≥ 0, or a criterion, or an expression in matrix variables.

    Parameters
    ----------
    costs : number, array of shape (d,), TraceInverse, Scenarios or Expression
        Nonnegative costs, where one number stands for d equal ones; or the objective itself.
    constraints : Constraint, or iterable of them
        Packing and covering constraints on x. For an `Expression`, comparisons of expressions.

    Raises
    ------
    ValueError
        If a cost is negative or not finite, the objective does not fit, or as for `Problem`.

    Examples
    --------
    >>> problem = pc.Minimize([1, 2], [pc.Factors([[1, 0], [0, 1]]) >= 3])
    >>> round(pc.solve(problem, tol=1e-6).value, 4)
    9.0
    """

    def __init__(
        self, costs: ArrayLike | TraceInverse | Scenarios | Expression, constraints: Constraints
    ) -> None:
        self._state(costs, constraints, maximise=False)


def _criterion(given: DetRoot | TraceInverse | Scenarios, maximise: bool, d: int) -> Criterion:
    if not isinstance(given, Scenarios):
        return Criterion(maximise, scenarios=(_scenario(given, maximise, d),))
    if not isinstance(given.criteria, Sequence) or not given.criteria:
        raise ValueError("Scenarios takes a list of at least one DetRoot or TraceInverse")
    odds = np.ones(len(given.criteria)) if given.weights is None else given.weights
    odds, scenarios = checks.vector(odds, "Scenarios: weights", len(given.criteria)), []
    for index, criterion in enumerate(given.criteria):
        if not odds[index] > 1e-100 * odds.max():
            raise ValueError(f"Scenarios: weights must be positive, but [{index}] is about zero")
        try:
            scenarios.append(_scenario(criterion, maximise, d))
        except ValueError as error:
            raise ValueError(f"scenario {index}: {error}") from None
    return Criterion(maximise, scenarios=tuple(scenarios), odds=tuple(odds.tolist()))


def _scenario(given: object, maximise: bool, variables: int) -> Scenario:
    if not isinstance(given, DetRoot | TraceInverse):
        raise ValueError(f"a {type(given).__name__} is no DetRoot or TraceInverse")
    name, terms = type(given).__name__, given.terms
    if maximise != isinstance(given, DetRoot):
        raise ValueError(f"a {name} goes in {'Minimize' if maximise else 'Maximize'}")
    if not isinstance(terms, Terms) or isinstance(terms, Linear):
        raise ValueError(f"{name} takes terms that are matrices, not a {type(terms).__name__}")
    n, d, kind = operator_of(terms).n, operator_of(terms).d, kind_of(terms)
    if d != variables:
        raise ValueError(f"{name} has {d} variables, but constraint 0 has {variables}")
    memory.require(200.0 * n**2, f"{name}, on a side of {n},")
    prior = checks.numbers(0.0 if given.prior is None else given.prior, f"{name}: prior")
    block = _block(terms >= -prior, name, "prior")
    if not is_nearly_semidefinite(block.bound * -1, Prover()):
        raise ValueError(f"{name}: prior must be positive semidefinite")
    if isinstance(given, DetRoot):
        return Scenario(block, None, (kind,))
    weight = given.weight if isinstance(given.weight, Terms) else _weight(given.weight, n)
    if (operator_of(weight).d, operator_of(weight).n) != (1, n):
        raise ValueError(f"{name}: weight must have shape ({n}, {n}) or ({n},)")
    return Scenario(block, _block(weight >= 0, name), (kind, kind_of(weight)))


def _weight(given: BoundLike | None, n: int) -> Terms:
    """The weight of a `TraceInverse`, as terms with one variable."""
    if given is None:
        return Factors(sp.eye_array(n), np.zeros(n, int))
    value = checks.numbers(given, "TraceInverse: weight")
    checks.require_finite(value, "TraceInverse: weight")
    if not (value != 0).sum():
        raise ValueError("TraceInverse: weight is zero")
    try:
        return (
            Factors(value[None])
            if value.ndim == 1
            else Matrices([value if value.ndim else value * np.eye(n)])
        )
    except ValueError:
        raise ValueError("TraceInverse: weight must be a vector or a semidefinite matrix") from None


def framed(problem: P, frame: Frame) -> P:
    """The same problem, with results in the terms of the source that it was read from."""
    other = copy.copy(problem)
    other._formulation = replace(problem._formulation, frame=frame)
    return other


def with_source(problem: P, source: object) -> P:
    """The same problem, as the first route of a `recognition.routes.Source`."""
    other = copy.copy(problem)
    other._source = source
    return other


def source_of(problem: Problem) -> Any:
    """The `recognition.routes.Source` on whose model the answers are checked, or None."""
    return problem._source


def _listed(constraints: Constraints) -> tuple[Any, ...]:
    if isinstance(constraints, Constraint | Relation | Expression | MatrixVariable):
        return (constraints,)
    if not isinstance(constraints, Iterable):
        raise ValueError(f"constraints must be a list, not a {type(constraints).__name__}")
    return tuple(constraints)


def matrix_problem(program: MatrixProgram) -> Problem:
    """The problem around a program in standard form."""
    statement = program.statement
    kind = Maximize if (statement.sign < 0) != statement.is_dual else Minimize
    problem = kind.__new__(kind)
    problem.constraints, problem._matrix_program = (), program
    return problem


def matrix_program_of(problem: object) -> MatrixProgram | None:
    """The standard form of a problem in matrix variables, or None for a positive program."""
    if not isinstance(problem, Mixed | Maximize | Minimize):
        raise ValueError(
            f"the problem must be a Mixed, Maximize or Minimize, not a {type(problem).__name__}"
        )
    return problem._matrix_program


def formulation_of(problem: Any) -> Formulation:
    """The checked data of a positive program."""
    if matrix_program_of(problem) is not None:
        raise ValueError("this takes a positive program, not one in matrix variables")
    formulation: Formulation = problem._formulation
    return formulation


def _block(constraint: Constraint, name: str, bound_name: str = "the bound") -> Block:
    """A constraint after its checks. Errors call it `name`, and its bound `bound_name`."""
    if not isinstance(constraint, Constraint):
        raise ValueError(
            f"{name} is a {type(constraint).__name__}; write `terms <= bound` or `terms >= bound`"
        )
    place, packing = f"{name}: {bound_name}", constraint.sense == "<="
    given, error_bound = constraint.bound, None
    if isinstance(given, Computed):
        error_bound = given.error_bound if given.error_bound.any() else None
        given = given.value
    value = checks.numbers(given, place)
    checks.require_finite(value, place)
    bound = bound_of(constraint.terms, value, packing, place)
    if packing and bound.is_diagonal and bound.data.min() < 0:
        raise ValueError(
            f"{place} of a packing constraint must be nonnegative (positive semidefinite), "
            f"but is {bound.data.min():g} at [{bound.data.argmin()}]"
        )
    is_as_given = np.may_share_memory(stored(value), stored(bound.data)) and bound.data.ndim == 2
    if value.ndim == 2 and not is_as_given and (value != adjoint(value)).sum():
        error_bound = rounding_error_bound(value) + (0.0 if error_bound is None else error_bound)
    terms = operator_of(constraint.terms)
    require_semidefinite_in(terms, abs(bound.diagonal()), name)
    is_bulky = value.ndim == 2 and bound.is_diagonal and not has_few_cells(*value.shape)
    return Block(terms, bound, packing, sp.csr_array(value) if is_bulky else value, error_bound)
