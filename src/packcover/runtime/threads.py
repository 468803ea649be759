"""How many cores BLAS and the compiled kernels use during a solve."""

from __future__ import annotations

import os
import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

# A pass over fewer entries of a sparse matrix is over before a second thread has started.
THREADED_ENTRIES = 250_000

_team: ContextVar[tuple[int, ThreadPoolExecutor | None]] = ContextVar("team", default=(1, None))


@cache
def _pools() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _resize(pool: Any, threads: int) -> None:
    pool.set_num_threads(threads)
    # threadpoolctl 3.8 ignores every other thread until the one that resized OpenBLAS lets go.
    if hasattr(pool, "clear_controlling_thread"):
        pool.clear_controlling_thread()


class _BlasLimit:
    """BLAS's thread count belongs to the process: the first solve in sets it, the last restores."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._solves = 0
        self._before: list[int] = []

    def enter(self, threads: int | None) -> None:
        with self._lock:
            self._solves += 1
            if self._solves > 1:
                return
            self._before = [pool.num_threads for pool in _pools()]
            for pool, before in zip(_pools(), self._before, strict=True):
                # NumPy's own pool would spin against SciPy's, which does the large products.
                spare = len(_pools()) > 1 and "numpy" in os.path.dirname(pool.filepath)[-16:]
                _resize(pool, 1 if spare else threads or before)

    def leave(self) -> None:
        with self._lock:
            self._solves -= 1
            if self._solves == 0:
                for pool, before in zip(_pools(), self._before, strict=True):
                    _resize(pool, before)


_blas = _BlasLimit()


def _available() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def cores(threads: int | None) -> Iterator[None]:
    """Use `threads` cores, or all of them, and leave every setting as it was found."""
    size = threads or _available()
    helpers = ThreadPoolExecutor(size - 1) if size > 1 else None
    token = _team.set((size, helpers))
    _blas.enter(threads)
    try:
        yield
    finally:
        _blas.leave()
        _team.reset(token)
        if helpers is not None:
            helpers.shutdown()


def team_size() -> int:
    return _team.get()[0]


def parts_for(entries: float) -> int:
    """Into how many parts a pass over so many entries is best split."""
    return min(team_size(), 1 + int(entries / THREADED_ENTRIES))


def in_parallel(task: Callable[[int], T], parts: int) -> list[T]:
    """[task(0), ..., task(parts - 1)], on the solve's cores. Tasks must release the GIL to gain."""
    helpers = _team.get()[1]
    if parts == 1:
        return [task(0)]
    if helpers is None:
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
    goals = [(int(starts[-1]) + rows) * part // parts for part in range(parts + 1)]
    cuts = [
        bisect_left(range(rows), goal, key=lambda row: int(starts[row]) + row) for goal in goals
    ]
    in_parallel(lambda k: kernel(*arguments, cuts[k], cuts[k + 1]), parts)
