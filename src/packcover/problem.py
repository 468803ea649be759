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
from .model.expressions import Expression, Relation, program_from
from .model.formulation import Formulation
from .model.frame import Frame
from .model.matrix_program import MatrixProgram
from .model.objectives import Criterion, LinearObjective, Objective, Scenario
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
    """Constraints on one vector x ≥ 0, checked and copied when the problem is made."""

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

    def _state(self, weights: Any, constraints: Constraints, maximise: bool) -> None:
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
            if any(b.operator.is_streamed for b in self._formulation.blocks) and not np.ptp(
                checked
            ):
                checked = np.broadcast_to(float(checked[0]), d)  # which takes no memory
            objective = LinearObjective(maximise, weights=checked)
        self._formulation = replace(self._formulation, objective=objective)


class Mixed(Problem):
    """Minimise μ such that the packing constraints hold with their bounds multiplied by μ."""

    def __init__(self, constraints: Iterable[Constraint] | Constraint) -> None:
        super().__init__(constraints)
        if len({item.sense for item in self.constraints}) < 2:
            missing = "covering (>=)" if self.constraints[0].sense == "<=" else "packing (<=)"
            raise ValueError(f"Mixed needs a {missing} constraint too")


class MaxMin(Mixed):
    """The mixed problem read the other way: maximise the t = 1/μ that scales covering bounds."""

    def __init__(self, constraints: Iterable[Constraint] | Constraint) -> None:
        super().__init__(constraints)
        self._formulation = replace(self._formulation, objective=Objective(maximise=True))


@dataclass(frozen=True, eq=False)
class DetRoot:
    """det(M(x) + prior)^(1/n), to maximise: the D-criterion.

    `prior` is a semidefinite matrix, or a multiple of the identity. For a `Laplacian` on n nodes
    this acts off the constants, and is (n · the count of spanning trees)^(1/(n − 1)).
    """

    terms: Terms
    prior: BoundLike | None = None


@dataclass(frozen=True, eq=False)
class TraceInverse:
    """tr(weight · (M(x) + prior)⁻¹), to minimise: the A-, I- and c-criteria.

    `weight` is a semidefinite matrix, by default the identity, or a vector c that stands for c·cᴴ.
    For a `Laplacian` on n nodes this acts off the constants, and is the total effective resistance
    over n.
    """

    terms: Terms
    weight: BoundLike | None = None
    prior: BoundLike | None = None


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The weighted mean of several criteria of one kind, as in a Bayesian design."""

    criteria: Sequence[DetRoot] | Sequence[TraceInverse]
    weights: ArrayLike | None = None


class Maximize(Problem):
    """Maximise gains · x, for gains ≥ 0; or a `DetRoot`."""

    def __init__(
        self, gains: ArrayLike | DetRoot | Scenarios | Expression, constraints: Constraints
    ) -> None:
        self._state(gains, constraints, maximise=True)


class Minimize(Problem):
    """Minimise costs · x, for costs ≥ 0; or a `TraceInverse`."""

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
    """As one term."""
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


def framed(problem: P, frame: Frame, source: object = None) -> P:
    """The same problem, with results in the terms of the `source` that it was read from."""
    other = copy.copy(problem)
    other._formulation = replace(problem._formulation, frame=frame)
    other._source = source
    return other


def source_of(problem: Problem) -> Any:
    """The `recognition.routes.Source` on whose model the answers are checked, or None."""
    return problem._source


def _listed(constraints: Constraints) -> tuple[Any, ...]:
    if isinstance(constraints, Constraint | Relation):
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
