"""How many cores this process may use, and whether anything else wants them."""

from __future__ import annotations

import math
import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from . import cgroups

_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "SLURM_CPUS_PER_TASK",
)


@cache
def _quota() -> float:
    """The cores' worth of time that a container or job may use; infinite without a limit."""
    quotas = cgroups.limits("", "cpu.max")
    quotas += cgroups.limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return min((allowed / period for allowed, period in quotas), default=math.inf)


def allowed_cores() -> int:
    """The least of the CPU affinity, a container's quota and the environment's thread limits."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    stated = (os.environ.get(name, "").split(",")[0].strip() for name in _LIMITS)
    limits = (int(text) or cores for text in stated if text.isdecimal())
    return max(int(min(cores, _quota(), *limits)), 1)


def _of_threads(name: str) -> list[bytes]:
    """The start of the file /proc/self/task/*/`name` for each thread; none outside Linux."""
    found = []
    with suppress(OSError):
        for thread in os.listdir("/proc/self/task"):
            with suppress(OSError), open(f"/proc/self/task/{thread}/{name}", "rb", 0) as file:
                found.append(file.read(1024))
    return found


def idle_cores() -> float:
    """The cores that no other process is running on at this moment; ∞ if that is not known."""
    try:
        running = int(Path("/proc/loadavg").read_bytes().split()[3].split(b"/")[0])
    except (OSError, ValueError, IndexError):
        return math.inf
    ours = sum(b") R " in stat for stat in _of_threads("stat")) if running > 1 else 1
    return (os.cpu_count() or 1) - max(running - ours, 0)


def waited() -> float:
    """The seconds that this process's threads have waited for a core, from an arbitrary origin.

    Outside Linux it is the time for which the calling thread has not been running.
    """
    delays = [int(stat.split()[1]) for stat in _of_threads("schedstat") if stat]
    return sum(delays) / 1e9 if delays else time.perf_counter() - time.thread_time()
