"""The ways to solve a conic model, fastest first. An answer counts once it holds on the model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from ..model.conic import Model
from ..problem import Problem, formulation_of, framed
from .errors import InfeasibleError, NotPositiveError
from .interpretation import Interpretation, interpret, interpret_criterion

Route = Interpretation


@dataclass(frozen=True, eq=False)
class Source:
    """A model from CVXPY or a file. If it `is_dual`, the file states the dual of this model."""

    model: Model
    is_file: bool
    is_dual: bool = False

    @property
    def problem(self) -> Problem:
        """The first route's problem. `solve` checks its answers on the model."""
        problem = self._first.problem
        return framed(problem, formulation_of(problem).frame, self)

    @cached_property
    def _first(self) -> Route:
        if not self.is_file:
            try:
                return interpret_criterion(self.model)
            except NotPositiveError as error:
                if isinstance(error, InfeasibleError) or self._has_log_det:
                    raise
        return self._positive()

    @property
    def _has_log_det(self) -> bool:
        return any(cone.goal for cone in self.model.cones)

    def _positive(self) -> Route:
        found = interpret(self.model, self.is_file)
        frame = replace(formulation_of(found.problem).frame, is_dual=self.is_dual != found.is_dual)
        return replace(found, problem=framed(found.problem, frame))

    def routes(self) -> Iterator[Route]:
        yield self._first
        if formulation_of(self._first.problem).criterion is not None:
            try:
                if not self._has_log_det:
                    yield self._positive()
            except NotPositiveError:
                return

    def __reduce__(self) -> tuple[Any, ...]:
        """Names and routes hold closures, so a pickle has only the model's numbers."""
        numbers = {
            f.name: getattr(self.model, f.name) for f in fields(Model) if "name" not in f.name
        }
        return Source, (Model(**numbers), self.is_file, self.is_dual)
