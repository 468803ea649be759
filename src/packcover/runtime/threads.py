"""How many cores BLAS and the compiled kernels use during a solve."""

from __future__ import annotations

import math
import os
import threading
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from . import load

T = TypeVar("T")

# A pass over a sparse matrix is split into at most 1 + entries/THREADED_ENTRIES parts.
THREADED_ENTRIES = 250_000
# The load is checked every WATCH seconds. A solve drops to one thread if its threads have waited
# for a core for more than WAITING_SHARE of that time.
WATCH, WAITING_SHARE = 0.01, 0.3
# After the k-th drop it stays there for min(FIRST_PAUSE·2ᵏ⁻¹, LONGEST_PAUSE) seconds.
FIRST_PAUSE, LONGEST_PAUSE = 0.05, 4.0

_team: ContextVar[tuple[int, ThreadPoolExecutor | None]] = ContextVar("team", default=(1, None))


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
        self._most = self.now = 1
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
            self._owner = threading.get_ident()
            self._set(most if is_stated else 1)
        self.adapt()

    def _set(self, threads: int) -> None:
        self.now = threads
        for pool in _pools():
            # NumPy's own pool would spin against SciPy's, which does the large products.
            spare = len(_pools()) > 1 and "numpy" in os.path.dirname(pool.filepath)[-16:]
            _resize(pool, 1 if spare else threads)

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
                self._due = math.inf
                for pool, before in zip(_pools(), self._before, strict=True):
                    _resize(pool, before)


_width = _Width()
# To be called before work that is threaded. It only reads a clock, unless a check is due.
heed_load = _width.adapt


@contextmanager
def cores(threads: int | None) -> Iterator[None]:
    """Use `threads` cores, or those that are free, and leave every setting as it was found."""
    size = threads or load.allowed_cores()
    helpers = ThreadPoolExecutor(size - 1) if size > 1 else None
    token = _team.set((size, helpers))
    _width.enter(size, threads is not None)
    try:
        yield
    finally:
        _width.leave()
        _team.reset(token)
        if helpers is not None:
            helpers.shutdown()


def team_size() -> int:
    """The number of threads that the current solve may use."""
    return _team.get()[0]


def parts_for(entries: float) -> int:
    """Into how many parts a pass over so many entries is best split."""
    return min(team_size(), 1 + int(entries / THREADED_ENTRIES))


def in_parallel(task: Callable[[int], T], parts: int) -> list[T]:
    """[task(0), ..., task(parts - 1)], on the solve's cores. Tasks must release the GIL to gain."""
    helpers = _team.get()[1]
    if parts == 1:
        return [task(0)]
    heed_load()
    if helpers is None or _width.is_narrowed:
        return [task(part) for part in range(parts)]
    others = [helpers.submit(task, part) for part in range(1, parts)]
    return [task(0), *(other.result() for other in others)]


def in_ranges(
    kernel: Callable[..., None], arguments: tuple[Any, ...], starts: Any, work: float
) -> None:
    """kernel(*arguments, start, stop) on runs of rows, at once if `work` entries make that pay.

    `starts` are where the rows' entries begin and the last one's end, which evens out the runs.
    """
    parts, rows = parts_for(work), len(starts) - 1
    if parts == 1:
        return kernel(*arguments, 0, rows)
    goals = [(int(starts[-1]) + rows) * part // parts for part in range(parts + 1)]
    cuts = [
        bisect_left(range(rows), goal, key=lambda row: int(starts[row]) + row) for goal in goals
    ]
    in_parallel(lambda k: kernel(*arguments, cuts[k], cuts[k + 1]), parts)
