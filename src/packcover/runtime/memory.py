"""A refusal, with the figure needed, for what cannot fit in memory."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from functools import cache

from . import cgroups


class TooLargeError(MemoryError, ValueError):
    """Raised before the memory is asked for."""


@cache
def installed() -> float:
    """The machine's memory in bytes, or the limit of its container or job; infinite if unknown."""
    sizes = [math.inf]
    if hasattr(os, "sysconf") and "SC_PHYS_PAGES" in os.sysconf_names:
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):  # Windows has no such limit
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        sizes.append(limit if limit > 0 else math.inf)
    groups = cgroups.limits("", "memory.max") + cgroups.limits("memory", "memory.limit_in_bytes")
    return min(sizes + [size for (size,) in groups])


def require(size: float, what: str, advice: str = "") -> None:
    """Refuse `what` if its `size` in bytes cannot fit."""
    if size > installed():
        raise TooLargeError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, but there are "
            f"{installed() / 1e9:,.1f} GB" + (f"; {advice}" if advice else "")
        )
