"""What a method for matrix variables is given, and what it tells `auto` about itself."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from ..linalg.definite import Prover
from ..model.matrix_program import MatrixProgram
from ..model.program import Settings
from .certificate.dual import DualSide
from .certificate.primal import PrimalSide
from .iterate import Iterate, Multipliers, Point


@dataclass(eq=False)
class Task:
    """A program to solve. A method may use both sides to project its proposals."""

    program: MatrixProgram
    settings: Settings
    prover: Prover
    # From a warm start or an earlier method. Neither need be feasible.
    start_point: Point | None = None
    start_multipliers: Multipliers | None = None
    # What the next method would take, in flops. A method that is behind that should return.
    allowed_work: float = float("inf")

    @cached_property
    def primal(self) -> PrimalSide:
        return PrimalSide(self.program, self.prover)

    @cached_property
    def dual(self) -> DualSide:
        return DualSide(self.program, self.prover)


@dataclass(frozen=True)
class Method:
    """`run` yields at least every half second if it can, and returns when it can do no better.

    `work` guesses its time to a tolerance, in the flops of a dense matrix product. It is infinite
    where the method does not apply or does not fit in memory.
    """

    name: str
    run: Callable[[Task], Iterator[Iterate]]
    work: Callable[[MatrixProgram, float], float]
