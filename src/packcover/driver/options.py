"""Types and checks of the options that `solve` and `decide` share."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Collection
from numbers import Real
from typing import Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..linalg.definite import Chance, Prover
from ..result import Progress, Proof, Result, Status
from ..runtime.signals import terminated
from ..terms import checks

PROOFS = ("auto", "exact")
ProofName = Literal["auto", "exact", Proof.EXACT]
MethodName = Literal[
    "auto",
    "augmented",
    "potential",
    "interior",
    "lowrank",
    "pdhg",
    "highs",
    "mmw",
    "splitting",
    "factored",
]
Callback = Callable[[Progress], object]


class SolveOptions(TypedDict, total=False):
    """The keyword arguments of `solve`, for the functions that pass them on."""

    tol: float
    method: MethodName
    max_iter: int | None
    time_limit: float | None
    warm_start: Result | ArrayLike | None
    seed: int | None
    threads: int | None
    verbose: bool
    callback: Callback | None
    checkpoint: str | os.PathLike[str] | None
    proof: ProofName


def positive(value: object, name: str, below: float = math.inf) -> float:
    """The option `name` as a float. Raises ValueError unless it is a number in (0, below)."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        limit = "" if below == math.inf else f" below {below:g}"
        raise ValueError(f"{name} must be a positive number{limit}, not {value!r}")
    return float(value)


def choice(value: object, name: str, known: Collection[str]) -> str:
    """The option `name` as a string. Raises ValueError unless it is one of `known`."""
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name} must be one of {', '.join(known)}; not {value!r}")
    return value


def optional_count(value: object, name: str, least: int) -> int | None:
    """None, or the option `name` as an integer. Raises ValueError if it is below `least`."""
    return None if value is None else checks.count(value, name, least)


def require_callable(callback: object) -> None:
    """Raise ValueError unless the callback is None or can be called."""
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be callable, not {callback!r}")


def randomness(seed: object, proof: object) -> tuple[np.random.Generator, Prover]:
    """A generator for the methods, and the prover that the option `proof` asks for.

    The prover's Lanczos starts have an independent stream, since its failure probability holds only
    for matrices that do not depend on them.
    """
    entropy = optional_count(seed, "seed", 0)
    seeds = (np.random.SeedSequence(entropy, spawn_key=[k]) for k in (0, 1))
    streams = list(map(np.random.default_rng, seeds))
    must_factorise = choice(proof, "proof", PROOFS) == "exact"
    return streams[0], Prover(chance=Chance(streams[1]), must_factorise=must_factorise)


class Limits:
    """The limits on iterations and time, with a counter and a clock that starts now."""

    def __init__(self, max_iter: int | None, time_limit: float | None) -> None:
        self._start = time.perf_counter()
        self._max_iter = optional_count(max_iter, "max_iter", 0)
        if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
            raise ValueError(f"time_limit must be a number of seconds, not {time_limit!r}")
        self._time_limit = math.inf if time_limit is None else time_limit
        self.iterations = 0

    @property
    def elapsed(self) -> float:
        """The seconds since the solve began."""
        return time.perf_counter() - self._start

    def seconds_left(self) -> float:
        """The seconds until the time limit; negative once it has passed, or SIGTERM has arrived."""
        return -1.0 if terminated.is_set() else self._time_limit - self.elapsed

    def reached(self) -> Status | None:
        """The status for a limit that is met, or for SIGTERM; None if the solve may go on."""
        if terminated.is_set():
            return Status.INTERRUPTED
        if self._max_iter is not None and self.iterations >= self._max_iter:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self.elapsed >= self._time_limit else None
