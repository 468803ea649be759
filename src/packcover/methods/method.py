"""How a method describes itself to `auto`, and the test by which methods detect a stall."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..model.program import Block, Candidates, Program, Proposer, Settings

# Estimates of extreme eigenvalues are optimistic, so a method claims λmax·m and λmin/m, where
# m = 1 + MARGIN_SHARE·gap.
MARGIN_SHARE = 0.05


@dataclass(frozen=True)
class Pace:
    """An estimate of a method's cost: its `iterations`, and the time of one `step`.

    Times are counted in the flops that a dense matrix product would do in them. The default, an
    infinite cost, means that `auto` should not choose the method.
    """

    iterations: float = math.inf
    step: float = math.inf

    @property
    def work(self) -> float:
        """The time of the whole run."""
        return self.iterations * self.step


@dataclass(frozen=True)
class Method:
    """A method, with what `auto` needs to know in order to choose it.

    `run` yields candidates for a program, and `pace` estimates its cost at a tolerance. If
    `applies` excludes some programs, `needs` says in words what is required; `auto` prefers such a
    specialised method where it applies.
    """

    name: str
    run: Proposer
    pace: Callable[[Program, float], Pace] = lambda *_: Pace()
    applies: Callable[[Program], bool] = lambda _: True
    needs: str = ""
    is_direct: bool = False  # it reaches high accuracy in few steps, so it is never interrupted
    is_erratic: bool = False  # its estimate is unreliable, so any other method may take over

    def __call__(self, program: Program, settings: Settings) -> Candidates:
        """Run the method, or raise ValueError if it does not apply to the program."""
        if not self.applies(program):
            raise ValueError(f'method="{self.name}" needs {self.needs}; use method="auto"')
        return self.run(program, settings)


class Stall:
    """Detects that a gap has stopped falling.

    Progress is a gap below 0.9 times that of the last progress. A run has stalled once it has made
    none for max(patience, memory·k) steps, where k is the step of the last progress.
    """

    def __init__(self, patience: float, memory: float = 1.0) -> None:
        self._patience, self._memory = patience, memory
        self._best, self._progress_step, self._step = math.inf, 0.0, 0.0

    def note(self, gap: float, steps: float = 1) -> None:
        """Record the gap after `steps` more steps."""
        self._step += steps
        if gap < 0.9 * self._best:
            self._best, self._progress_step = gap, self._step

    def restart(self) -> None:
        """Count the current step as progress."""
        self._progress_step = self._step

    @property
    def is_over(self) -> bool:
        """Whether the run has stalled."""
        allowed = max(self._patience, self._memory * self._progress_step)
        return self._step - self._progress_step >= allowed


def digits(tol: float) -> float:
    """Return the decimal digits that a tolerance asks for, but at least 1."""
    return -math.log10(min(tol, 0.1))


def in_real_flops(block: Block, work: float) -> float:
    """Scale a count of flops by 2.5 if the block is complex, which is the measured slowdown."""
    return work * (2.5 if block.is_complex else 1)
