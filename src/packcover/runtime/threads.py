"""How many cores BLAS and the compiled kernels use during a solve."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from . import load

T = TypeVar("T")

# A pass over a sparse matrix can use 1 + entries/THREADED_ENTRIES threads: a shorter one loses more
# by moving its vectors between the cores' caches than it gains. Its rows are cut into
# PARTS_PER_THREAD parts for each thread, which evens out their loads.
THREADED_ENTRIES, PARTS_PER_THREAD = 250_000, 8
# While kernels have the cores, BLAS gets them only for a call of at least this many flops.
THREADED_FLOPS = 2e8
# The load is checked every WATCH seconds. A solve drops to one thread if its threads have waited
# for a core for more than WAITING_SHARE of that time.
WATCH, WAITING_SHARE = 0.01, 0.3
# After the k-th drop it stays there for min(FIRST_PAUSE·2ᵏ⁻¹, LONGEST_PAUSE) seconds.
FIRST_PAUSE, LONGEST_PAUSE = 0.05, 4.0

# The board of `kernels.team` has this many entries. Helpers stop spinning while entry LEAVE is set.
BOARD_ENTRIES, LEAVE = 48, 32


class _Team:
    """The threads of one solve: the caller's own, and `size` − 1 helpers."""

    def __init__(self, size: int) -> None:
        self.size, self.board = size, np.zeros(BOARD_ENTRIES, np.int64)
        self.helpers = ThreadPoolExecutor(size - 1) if size > 1 else None
        self.spinning: list[Future[None]] = []

    def dismiss(self) -> None:
        """Let the helpers that spin go to sleep, or on to other work."""
        self.board[LEAVE], self.spinning = 1, []


_ALONE = _Team(1)
_team: ContextVar[_Team] = ContextVar("team", default=_ALONE)


@cache
def _pools() -> list[Any]:
    """The controller of each BLAS library that is loaded."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _resize(pool: Any, threads: int) -> None:
    pool.set_num_threads(threads)
    # threadpoolctl 3.8 ignores every other thread until the one that resized OpenBLAS lets go.
    if hasattr(pool, "clear_controlling_thread"):
        pool.clear_controlling_thread()


class _Width:
    """BLAS's thread count belongs to the process: the first solve in sets it, the last restores.

    A BLAS thread spins while it waits for another, so on shared cores two are many times slower
    than one. Unless the count was stated, it therefore follows the load.
    """

    def __init__(self) -> None:
        self._lock, self._solves, self._before = threading.Lock(), 0, list[int]()
        self._most, self.now, self.is_lent = 1, 1, False
        self._due, self._since, self._waited, self._owner = math.inf, 0.0, 0.0, 0
        self._pause, self._narrow_until = FIRST_PAUSE, 0.0

    def enter(self, most: int, is_stated: bool) -> None:
        """Begin a solve that may use `most` threads, and exactly that many if it `is_stated`."""
        with self._lock:
            self._solves += 1
            if self._solves > 1:
                return
            self._before = [pool.num_threads for pool in _pools()]
            self._most = most if is_stated else min(most, max(self._before, default=most))
            self._due = math.inf if is_stated or most == 1 else 0.0
            self._owner, self.is_lent = threading.get_ident(), False
            self._set(most if is_stated else 1)
        self.adapt()

    def _set(self, threads: int) -> None:
        self.now = threads
        for pool in _pools():
            # NumPy's own pool would spin against SciPy's, which does the large products.
            spare = len(_pools()) > 1 and "numpy" in os.path.dirname(pool.filepath)[-16:]
            _resize(pool, 1 if spare or self.is_lent else threads)

    def lend(self, to_kernels: bool) -> None:
        """Hold BLAS to one thread while kernels have the cores, as its idle threads would spin."""
        if (
            to_kernels != self.is_lent
            and self._solves == 1
            and threading.get_ident() == self._owner
        ):
            self.is_lent = to_kernels
            self._set(self.now)

    def adapt(self) -> None:
        """Drop to one thread if ours wait for cores, or take idle cores once a pause is over."""
        if (now := time.perf_counter()) < self._due or threading.get_ident() != self._owner:
            return
        waited, threads = load.waited(), self.now
        if threads > 1 and waited - self._waited > WAITING_SHARE * (now - self._since):
            threads, self._narrow_until = 1, now + self._pause
            self._pause = min(2 * self._pause, LONGEST_PAUSE)
        elif threads > 1:
            self._pause = max(self._pause - (now - self._since), FIRST_PAUSE)
        elif now >= self._narrow_until:
            threads = int(max(min(self._most, load.idle_cores()), 1))
        self._due, self._since, self._waited = now + WATCH, now, waited
        if threads != self.now and self._solves == 1:
            self._set(threads)

    @property
    def is_narrowed(self) -> bool:
        """Whether the load, and not the user, holds the solve to one thread."""
        return self.now == 1 and self._due < math.inf

    def leave(self) -> None:
        """End a solve. The last one restores BLAS's thread counts."""
        with self._lock:
            self._solves -= 1
            if self._solves == 0:
                self._due, self._owner, self.is_lent = math.inf, 0, False
                for pool, before in zip(_pools(), self._before, strict=False):
                    _resize(pool, before)


_width = _Width()


@contextmanager
def cores(threads: int | None) -> Iterator[None]:
    """Use `threads` cores, or those that are free, and leave every setting as it was found."""
    size = threads or load.allowed_cores()
    token = _team.set(team := _Team(size))
    try:
        _width.enter(size, threads is not None)
        yield
    finally:
        _width.leave()
        _team.reset(token)
        if team.helpers is not None:
            team.dismiss()
            team.helpers.shutdown()


def team_size() -> int:
    """The number of threads that the current solve may use."""
    return _team.get().size


def parts_for(entries: float) -> int:
    """How many threads a pass over so many entries can use."""
    return min(team_size(), 1 + int(entries / THREADED_ENTRIES))


def before_blas(flops: float) -> None:
    """To be called before BLAS or LAPACK. A long call takes the cores back from the kernels."""
    _width.adapt()
    if _width.is_lent and flops >= THREADED_FLOPS:
        _team.get().dismiss()
        _width.lend(False)


def _available() -> ThreadPoolExecutor | None:
    """The solve's helpers, unless the load holds it to one thread."""
    _width.adapt()
    return None if _width.is_narrowed else _team.get().helpers


def in_parallel(task: Callable[[int], T], parts: int) -> list[T]:
    """[task(0), ..., task(parts - 1)], on the solve's cores. Tasks must release the GIL to gain."""
    if parts == 1 or (helpers := _available()) is None:
        return [task(part) for part in range(parts)]
    _team.get().dismiss()
    others = [helpers.submit(task, part) for part in range(1, parts)]
    return [task(0), *(other.result() for other in others)]


def in_ranges(kernel: Any, arguments: tuple[Any, ...], rows: range, work: float) -> None:
    """kernel(*arguments, start, stop) on parts of `rows`, at once if `work` entries make that pay.

    The result must not depend on where the rows are cut. See `kernels.team`.
    """
    if len(rows) < 2 or parts_for(work) == 1 or (helpers := _available()) is None:
        kernel(*arguments, rows.start, rows.stop)
        return
    team, (launch, serve) = _team.get(), kernel.on_team()
    _width.lend(True)
    team.spinning, team.board[LEAVE] = [job for job in team.spinning if not job.done()], 0
    while len(team.spinning) < team.size - 1:
        team.spinning.append(helpers.submit(serve, team.board))
    parts = min(len(rows), PARTS_PER_THREAD * team.size)
    if not launch(team.board, arguments, rows.start, len(rows), parts):
        raise MemoryError("a kernel could not allocate its workspace")
