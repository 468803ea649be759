"""What the user calls the rows and columns of CVXPY's matrix."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

# An expression is quoted up to this length.
LONGEST = 70


class Names:
    """CVXPY hands a solver only its own copies, so the user's problem is sought on the stack."""

    def __init__(
        self, cvxpy: Any, constraints: list[Any], variables: list[tuple[int, Any]]
    ) -> None:
        self._constraints, self._variables = constraints, variables
        self._ends = np.cumsum([constraint.size for constraint in constraints])
        self._problem, frame = cvxpy.Problem(cvxpy.Minimize(0)), inspect.currentframe()
        while frame is not None and not isinstance(frame.f_locals.get("self"), cvxpy.Problem):
            frame = frame.f_back
        self._problem = self._problem if frame is None else frame.f_locals["self"]
        self._stated = {own.id: k for k, own in enumerate(self._problem.constraints)}
        self._own = {key: own for own in self._problem.variables() for key in (own.id, own.name())}

    def is_stated(self, constraint: Any) -> bool:
        return constraint.id in self._stated

    def _users(self, variable: Any) -> Any:
        return self._own.get(variable.id, self._own.get(variable.name()))

    def row(self, index: int) -> str:
        constraint = self._constraints[int(np.searchsorted(self._ends, index, "right"))]
        if (place := self._stated.get(constraint.id)) is not None:
            stated = self._problem.constraints[place]
            names = ", ".join(variable.name() for variable in stated.variables())
            return f"constraint {place} (on {names[:LONGEST]})"
        own = [self._users(variable) for variable in constraint.variables()]
        names = ", ".join(variable.name() for variable in own if variable is not None)[:LONGEST]
        if len(own) == 1 and names:
            return f"the domain of {names}"
        return "a constraint that CVXPY adds for a function" + f" of {names}" * bool(names)

    def column(self, index: int) -> str:
        start, variable = next(item for item in reversed(self._variables) if item[0] <= index)
        if (own := self._users(variable)) is None:
            return "a variable that CVXPY adds"
        at: Any = ()
        if own.size == variable.size:
            at = np.unravel_index(index - start, own.shape, order="F")
        elif own.ndim == 2 and 2 * variable.size == own.size + own.shape[0]:
            at = [side[index - start] for side in np.triu_indices(own.shape[0])]
        elif own.size > 1:
            return f"an entry of {own.name()}"
        return str(own.name() + (str([int(k) for k in at]) if own.size > 1 else ""))
