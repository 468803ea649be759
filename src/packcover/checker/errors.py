"""How the checker says that a statement does not hold."""

from __future__ import annotations

from typing import Any


class VerificationError(ValueError):
    """A result claims something that its point and duals do not prove.

    Examples
    --------
    >>> from dataclasses import replace
    >>> problem = pc.Maximize([1, 1], [pc.Linear([[1, 2], [2, 1]]) <= 3])
    >>> try:
    ...     pc.verify(problem, replace(pc.solve(problem), upper=1.5))
    ... except pc.VerificationError:
    ...     print("refused")
    refused
    """


def require(condition: Any, cause: str) -> None:
    """Raise `VerificationError` with the cause unless the condition holds."""
    if not condition:
        raise VerificationError(cause)
