"""The one way in which kernels are compiled."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:
    raise RuntimeError("packcover's kernels exist only in compiled form; unset NUMBA_DISABLE_JIT")


@cache
def _announce() -> None:
    logging.getLogger("packcover").info("compiling kernels; this takes some seconds, once")


@cache
def _complain(cause: str | None) -> None:
    warnings.warn(f"packcover's compiled kernels could not be cached: {cause}", stacklevel=2)


class _Forgiving:
    """Numba's cache, except that a full disk or a damaged file costs only time."""

    def __init__(self, cache: Any) -> None:
        self.inner = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            found = self.inner.load_overload(*arguments)
        except Exception:  # unpickling raises errors of many types
            found = None
            with suppress(OSError):
                self.inner.flush()  # a damaged index would also make every save fail
        if found is None:
            _announce()
        return found

    def save_overload(self, *arguments: Any) -> None:
        try:
            self.inner.save_overload(*arguments)
        except Exception as error:
            _complain(getattr(error, "strerror", None) or str(error))


def _compiled(function: F, flags: set[str]) -> F:
    """Compile on first call, release the GIL, and cache on disk where a folder is writable."""
    options = {"nogil": True, "fastmath": flags, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        compiled = numba.njit(**options)(function)
    vars(compiled)["_cache"] = _Forgiving(vars(compiled)["_cache"])
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Sums may be reordered, so that they vectorise; infinities and NaNs keep their meaning."""
    return _compiled(function, {"reassoc", "contract", "nsz"})


def ordered_kernel(function: F) -> F:
    """Sums keep their order: for short sparse rows, vector gathers are slower than scalar loads."""
    return _compiled(function, {"contract"})
