"""The decorators that compile kernels with Numba, and cache them on disk."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:
    raise RuntimeError("packcover's kernels exist only in compiled form; unset NUMBA_DISABLE_JIT")


@cache
def _announce() -> None:
    """Log that kernels are being compiled, once in a process."""
    logging.getLogger("packcover").info("compiling kernels; this takes some seconds, once")


@cache
def _complain(cause: str | None) -> None:
    """Warn that the cache could not be written, once for each cause."""
    warnings.warn(f"packcover's compiled kernels could not be cached: {cause}", stacklevel=2)


class _Forgiving:
    """Wraps Numba's cache, so that a full disk or a damaged file costs a compilation and
    no error.
    """

    def __init__(self, cache: Any) -> None:
        self.inner = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    def load_overload(self, *arguments: Any) -> Any:
        """Return the cached machine code for a signature, or None if it must be compiled."""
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
        """Save machine code to the cache, and only warn if that fails."""
        try:
            self.inner.save_overload(*arguments)
        except Exception as error:
            _complain(getattr(error, "strerror", None) or str(error))


def _compiled(function: F, flags: set[str], allocates: bool = True) -> F:
    """Return the function as a kernel with these fast-math `flags`.

    It is compiled at its first call, releases the GIL, and is cached if some folder is writable.
    """
    options = {"nogil": True, "fastmath": flags, "error_model": "numpy"}
    options |= {"no_cfunc_wrapper": True, "_nrt": allocates}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        compiled = numba.njit(**options)(function)
    vars(compiled)["_cache"] = _Forgiving(vars(compiled)["_cache"])
    vars(compiled)["on_team"] = partial(_on_team, compiled)
    return cast(F, compiled)


def _on_team(function: Any) -> tuple[Callable[..., bool], Callable[..., None]]:
    """For `threads.in_ranges`: the kernel's launcher, and the loop in which helpers wait for it."""
    from . import team

    return team.launcher(function), team.serve


def kernel(function: F) -> F:
    """Compile a function whose sums may be reordered, so that they vectorise.

    Infinities and NaNs keep their meaning.
    """
    return _compiled(function, {"reassoc", "contract", "nsz"})


def in_place_kernel(function: F) -> F:
    """As `kernel`, for a function that neither allocates nor returns an array.

    It needs no reference counts, and compiles in about half the time.
    """
    return _compiled(function, {"reassoc", "contract", "nsz"}, allocates=False)


def ordered_kernel(function: F) -> F:
    """Compile a function whose sums keep their order, and so are not vectorised.

    For short sparse rows, scalar loads are faster than vector gathers.
    """
    return _compiled(function, {"contract"})
