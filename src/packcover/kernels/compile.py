"""The one way in which kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compiled(function: F, flags: set[str]) -> F:
    """Compile on first call, release the GIL, and cache on disk where a folder is writable."""
    options = {"nogil": True, "fastmath": flags, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Sums may be reordered, so that they vectorise; infinities and NaNs keep their meaning."""
    return _compiled(function, {"reassoc", "contract", "nsz"})


def ordered_kernel(function: F) -> F:
    """Sums keep their order: for short sparse rows, vector gathers are slower than scalar loads."""
    return _compiled(function, {"contract"})
