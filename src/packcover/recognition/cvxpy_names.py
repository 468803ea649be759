"""What the user calls the rows and columns of CVXPY's standard form."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

# A list of variables is quoted up to this many characters.
LONGEST = 70


class Names:
    """Names for the rows of these `constraints`, and for `variables` with their first columns.

    CVXPY hands a solver only its own copies of them, so the user's problem is sought on the stack.
    """

    def __init__(
        self, cvxpy: Any, constraints: list[Any], variables: list[tuple[int, Any]]
    ) -> None:
        self._constraints, self._variables = constraints, variables
        self._ends = np.cumsum([constraint.size for constraint in constraints])
        frame = inspect.currentframe()
        while frame is not None and not isinstance(frame.f_locals.get("self"), cvxpy.Problem):
            frame = frame.f_back
        problem = cvxpy.Problem(cvxpy.Minimize(0)) if frame is None else frame.f_locals["self"]
        self._stated = {rule.id: (k, rule) for k, rule in enumerate(problem.constraints)}
        self._declared = {key: v for v in problem.variables() for key in (v.id, v.name())}

    def is_stated(self, constraint: Any) -> bool:
        """Whether the user wrote this constraint, and CVXPY did not add it."""
        return constraint.id in self._stated

    def _original(self, variable: Any) -> Any:
        """The user's variable for CVXPY's copy, or None if CVXPY added it."""
        return self._declared.get(variable.id, self._declared.get(variable.name()))

    def row(self, index: int) -> str:
        """The constraint that this row belongs to."""
        constraint = self._constraints[int(np.searchsorted(self._ends, index, "right"))]
        if self.is_stated(constraint):
            place, stated = self._stated[constraint.id]
            names = ", ".join(variable.name() for variable in stated.variables())
            return f"constraint {place} (on {names[:LONGEST]})"
        originals = [self._original(variable) for variable in constraint.variables()]
        names = ", ".join(each.name() for each in originals if each is not None)[:LONGEST]
        if len(originals) == 1 and names:
            return f"the domain of {names}"
        return "a constraint that CVXPY adds for a function" + f" of {names}" * bool(names)

    def column(self, index: int) -> str:
        """The variable's entry. CVXPY keeps only the upper triangle of a symmetric matrix."""
        start, variable = next(item for item in reversed(self._variables) if item[0] <= index)
        if (original := self._original(variable)) is None:
            return "a variable that CVXPY adds"
        at: Any = ()
        if original.size == variable.size:
            at = np.unravel_index(index - start, original.shape, order="F")
        elif original.ndim == 2 and 2 * variable.size == original.size + original.shape[0]:
            at = [side[index - start] for side in np.triu_indices(original.shape[0])]
        elif original.size > 1:
            return f"an entry of {original.name()}"
        return str(original.name() + (str([int(k) for k in at]) if original.size > 1 else ""))
