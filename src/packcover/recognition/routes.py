"""The routes by which a conic model can be solved, the fastest first."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from functools import cached_property
from typing import Any

from ..model.conic import Model
from ..problem import Problem, with_source
from .errors import NotPositiveError
from .general_route import general_route
from .interpretation import interpret, interpret_criterion
from .rewriting import Rewrite
from .route import Route
from .row_rules import huge_limits


class Source:
    """A model from CVXPY or from a file, whose routes are built when they are first needed."""

    def __init__(self, model: Model, is_file: bool) -> None:
        self.model, self.is_file = model, is_file
        self.obstacle = ""  # why the model is not a positive program, once that is known

    @property
    def problem(self) -> Problem:
        """The first route's problem. `solve` checks its answers, and knows the other routes."""
        return with_source(next(self.routes()).problem, self)

    @property
    def description(self) -> str:
        """The first route, and what stood in the way of a faster one."""
        route = next(self.routes()).description
        return f"{route}, since {self.obstacle}" if self.obstacle else route

    def routes(self) -> Iterator[Route]:
        """A design criterion, a positive program and a general program, where each applies.

        The last is first tried without limits such as x ≤ 1e20, which make its proofs harder.
        """
        if not self.is_file and self._criterion:
            yield self._criterion
        if not self.model.has_log_det and self._positive:
            yield self._positive
        if not self.is_file and (relaxed := huge_limits(self.model)):
            yield general_route(self.model, self.is_file, relaxed)
        yield self.general

    @cached_property
    def _criterion(self) -> Route | None:
        try:
            return interpret_criterion(self.model)
        except NotPositiveError as cause:
            self.obstacle = str(cause) if self.model.has_log_det else ""
            return None

    @cached_property
    def _positive(self) -> Route | None:
        try:
            return interpret(self.model, self.is_file)
        except NotPositiveError as cause:
            self.obstacle = str(cause)
            return None

    @cached_property
    def general(self) -> Route:
        """The route that takes any model."""
        return general_route(self.model, self.is_file, Rewrite(self.model))

    def __reduce__(self) -> tuple[Any, ...]:
        """Names and routes hold closures, so a pickle has only the model's numbers."""
        names = [field.name for field in fields(Model) if not field.name.endswith("_name")]
        return Source, (Model(**{name: getattr(self.model, name) for name in names}), self.is_file)
