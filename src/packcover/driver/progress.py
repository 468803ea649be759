"""What `verbose` shows, on standard error: a live view on a terminal, and plain rows elsewhere."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..problem import Problem, matrix_program_of, source_of
from ..result import Progress, Proof, Result

# A plain row appears when a bound moves, and otherwise every HEARTBEAT seconds.
HEARTBEAT = 5.0
# The summary lists the first MOST_LISTED constraints.
MOST_LISTED = 8

_HEADINGS = f"{'iteration':>9}  {'time':>8}  {'lower':>15}  {'upper':>15}  {'gap':>8}  method"


def _row(now: Progress) -> str:
    """One line of the table, in the columns of `_HEADINGS`."""
    return (
        f"{now.iterations:>9}  {now.solve_time:>7.2f}s  {now.lower:>15.9g}  {now.upper:>15.9g}  "
        f"{now.gap:>8.1e}  {now.method}"
    )


def say(line: str) -> None:
    """Print a line on standard error at once."""
    print(line, file=sys.stderr, flush=True)


class Display:
    """The interface of a view of the solve. This base class shows nothing."""

    def update(self, now: Progress) -> None:
        """Called after every iteration."""

    def finish(self, result: Result) -> None:
        """Called once, with the answer."""


class _Rows(Display):
    """A table that grows by a line at a time, for a log file or a pipe."""

    def __init__(self) -> None:
        self._shown: Progress | None = None
        say(_HEADINGS)

    def update(self, now: Progress) -> None:
        """Print a row if a bound has moved, or if none has been printed for HEARTBEAT seconds."""
        last = self._shown
        moved = last is None or (now.lower, now.upper) != (last.lower, last.upper)
        if last is None or moved or now.solve_time - last.solve_time >= HEARTBEAT:
            say(_row(now))
            self._shown = now

    def finish(self, result: Result) -> None:
        """Print the closing line."""
        say(_closing(result))


class _Live(Display):
    """One row and a progress bar, which Rich redraws in place on a terminal."""

    def __init__(self, tol: float) -> None:
        from rich.console import Console
        from rich.live import Live

        self._tol, self._now = tol, Progress(0, 0.0, -math.inf, math.inf, "starting")
        self.live = Live(
            console=Console(stderr=True), get_renderable=self._render, refresh_per_second=10
        )

    def _render(self) -> Any:
        """The headings, the latest row, and a bar that is filled to log(gap)/log(tol)."""
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        gap = self._now.gap
        digits = 1.0
        if gap > self._tol:
            digits = max(math.log(min(gap, 1.0)) / math.log(min(self._tol, 0.5)), 0)
        bar = ProgressBar(total=1.0, completed=digits, width=len(_HEADINGS))
        return Group(Text(_HEADINGS, "bold"), Text(_row(self._now)), bar)

    def update(self, now: Progress) -> None:
        """Keep the bounds for the next redraw."""
        self._now = now

    def finish(self, result: Result) -> None:
        """Stop redrawing, and print the closing line."""
        self.live.stop()
        say(_closing(result))


def _closing(result: Result) -> str:
    """The last line: the status, the bounds, the effort, and any caveat of the proof."""
    caveat = {
        Proof.PROBABLE: f"except with probability {result.failure_probability:.1e}",
        Proof.ROUNDED: "for data within rounding of yours",
        Proof.RELAXED: f"for packing bounds that are relaxed by {result.violation:.1e}",
    }.get(result.proof)
    return (
        f"{result.status}: the optimum is in [{result.lower:.9g}, {result.upper:.9g}], gap "
        f"{result.gap:.1e}, after {result.iterations} iterations and {result.solve_time:.2f} s"
    ) + (f"; the proof is {result.proof}: it holds {caveat}" if caveat else "")


def summary(problem: Problem) -> list[str]:
    """Lines that describe the problem and its first constraints."""
    lines = [repr(problem)[1:-1]]
    if source := source_of(problem):
        lines.append(f"  route: {source.description}")
    if matrix_program_of(problem) is not None:
        return lines
    listed = problem.constraints[:MOST_LISTED]
    lines += [f"  {repr(item.terms)[1:-1]} {item.sense} bound" for item in listed]
    if len(problem.constraints) > MOST_LISTED:
        lines.append(f"  and {len(problem.constraints) - MOST_LISTED} more")
    return lines


@contextmanager
def display(problem: Problem, tol: float, verbose: bool) -> Iterator[Display]:
    """Print the summary, and give the view that suits `verbose` and standard error."""
    if not verbose or sys.stderr is None:  # as under pythonw.exe
        yield Display()
        return
    say("\n".join([*summary(problem), f"  to a gap of {tol:g}"]))
    if not sys.stderr.isatty():
        yield _Rows()
        return
    view = _Live(tol)
    with view.live:
        yield view
