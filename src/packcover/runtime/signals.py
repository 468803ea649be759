"""A scheduler's SIGTERM, heard as a request to stop and hand over what there is."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

terminated = threading.Event()


@contextmanager
def deferring_termination(is_wanted: bool, is_resent: bool = True) -> Iterator[None]:
    """A context in which SIGTERM only sets `terminated`. If `is_resent`, it is raised at the end.

    Nothing changes off the main thread, or if the program has its own handler.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_wanted and is_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL):
        yield
        return

    def heard(*_: object) -> None:
        terminated.set()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a second one does not wait

    signal.signal(signal.SIGTERM, heard)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if terminated.is_set() and is_resent:
            signal.raise_signal(signal.SIGTERM)
        terminated.clear()
