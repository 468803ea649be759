"""The entry point: it checks the options, and runs the search that suits the problem."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .driver import options
from .driver.checkpoint import Checkpoint
from .driver.model_search import ModelSearch
from .driver.options import Callback, MethodName, ProofName
from .driver.positive import PositiveSearch
from .driver.progress import display
from .driver.run import Run
from .driver.search import Search
from .formats.text import PathLike
from .general.search import GeneralSearch
from .model.program import Settings
from .problem import Problem, formulation_of, matrix_program_of, source_of
from .result import Result
from .runtime.signals import deferring_termination
from .runtime.threads import cores


def solve(
    problem: Problem,
    *,
    tol: float = 1e-3,
    method: MethodName = "auto",
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: Result | ArrayLike | None = None,
    seed: int | None = 0,
    threads: int | None = None,
    verbose: bool = False,
    callback: Callback | None = None,
    checkpoint: PathLike | None = None,
    proof: ProofName = "auto",
) -> Result:
    """Find a feasible point, and proven bounds on the optimum that are within `tol` of each other.

    If the solve stops early, the point is still feasible and the bounds still hold.

    Parameters
    ----------
    problem : Minimize, Maximize or Mixed
        A problem that you stated, or that `read` returned.
    tol : float, default 1e-3
        The relative gap between the bounds at which the status is `optimal`.
    method : str, default "auto"
        "auto" chooses by the size and the structure of the problem. The others are "interior",
        "augmented", "potential", "lowrank", "pdhg", "highs" and "mmw"; see `docs/methods.md`.
        A program in matrix variables takes "interior", "splitting" or "factored", or "highs" if it
        is linear; see `docs/matrix-methods.md`.
    max_iter : int, optional
        Stop after this many iterations, with the status `iteration_limit`.
    time_limit : float, optional
        Stop after this many seconds, with the status `time_limit`. The iteration that is under
        way and the last proof are still finished.
    warm_start : Result or array of shape (d,), optional
        An earlier result or a point to start from. It need not be feasible.
    seed : int or None, default 0
        Seeds the methods and the randomised proofs. None takes a seed from the system.
    threads : int, optional
        The number of threads. By default the idle cores are used, and one for a small problem.
        With a stated number and a seed, a solve repeats exactly, unless it overlaps another.
    verbose : bool, default False
        Show the bounds on standard error as they move.
    callback : callable, optional
        Called with a `Progress` after each iteration. A true value stops the solve, with the
        status `interrupted`.
    checkpoint : path, optional
        An `.npz` file to which the best result is written at intervals. The same call resumes
        from it.
    proof : {"auto", "exact"}, default "auto"
        "exact" checks every matrix by a factorisation, even where Lanczos would be faster.

    Returns
    -------
    Result
        The status, the point, both bounds, the duals that prove them, and the kind of proof.

    Raises
    ------
    ValueError
        If an option is invalid, or `method` does not apply to the problem.
    Interrupted
        On Ctrl-C. Its `result` is the best answer so far.

    Examples
    --------
    >>> problem = pc.Maximize([1, 1], [pc.Linear([[1, 2], [2, 1]]) <= 3])
    >>> result = pc.solve(problem, tol=1e-6)
    >>> result.status, result.lower <= 2 <= result.upper
    ('optimal', True)
    """
    limits = options.Limits(max_iter, time_limit)
    matrix_program_of(problem)  # or it is no problem at all
    tol = options.positive(tol, "tol")
    options.require_callable(callback)
    for_methods, prover = options.randomness(seed, proof)
    threads = options.optional_count(threads, "threads", 1)
    store = None if checkpoint is None else Checkpoint(checkpoint, problem)
    saved = None if store is None else store.load()
    watched = verbose or callback is not None or store is not None

    source, start = source_of(problem), saved or warm_start

    def search_of(stated: Problem, start: Result | ArrayLike | None) -> Search:
        if program := matrix_program_of(stated):
            return GeneralSearch(program, tol, method, start, watched)
        return PositiveSearch(formulation_of(stated), tol, method, start, watched)

    def route_search(stated: Problem) -> Search:
        """A model's earlier result may be of another route, and is then no start."""
        try:
            return search_of(stated, start)
        except ValueError:
            may_differ = isinstance(start, Result) and (
                saved or start.matrices or not source.is_file
            )
            if not may_differ and stated.constraints is problem.constraints:  # the first route
                raise
            return search_of(stated, None)

    search = (
        ModelSearch(source, tol, verbose, route_search) if source else search_of(problem, start)
    )
    with (
        deferring_termination(store is not None),
        cores(threads or (1 if search.is_small else None)),
        display(problem, tol, verbose) as view,
    ):
        settings = Settings(tol, for_methods, seconds_left=limits.seconds_left)
        return Run(search, limits, view, store, callback).complete(settings, prover, saved)
