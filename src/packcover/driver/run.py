"""The one loop of a solve, which handles the limits, the progress and the interrupts."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace

from ..linalg.definite import Prover
from ..model.program import Settings
from ..result import Interrupted, Progress, Result, Status
from .checkpoint import Checkpoint
from .model_search import ModelSearch
from .options import Callback, Limits
from .progress import Display
from .search import Search
from .stall import until_stalled


@dataclass(eq=False)
class Run:
    """One solve: a search, with whatever limits it, watches it and stores its results."""

    search: Search
    limits: Limits
    view: Display
    store: Checkpoint | None
    callback: Callback | None
    _history: list[Progress] = field(default_factory=list)
    _is_prepared: bool = False

    def complete(self, settings: Settings, prover: Prover, saved: Result | None) -> Result:
        """Search until something is proved or a limit is met. `saved` is the checkpoint's result.

        Ctrl-C raises `Interrupted`, and any other error carries the best result so far.
        """
        try:
            if self.store is not None and saved is not None:
                saved = self.store.take_over(saved, prover.must_factorise)
            self.search.prepare(settings, prover, saved)
            self._is_prepared = True
            reason = self._iterate()
            self.search.conclude()
        except KeyboardInterrupt:
            with suppress(KeyboardInterrupt):  # a second Ctrl-C settles for what is proved
                self.search.conclude()
            raise Interrupted(self._finish(Status.INTERRUPTED)) from None
        except Exception as error:
            self._hand_over(error)
            raise
        return self._finish(reason)

    def _iterate(self) -> Status:
        """Iterate until a verdict, a limit, the callback or a stall, writing checkpoints.

        Returns why the iterations ended, which is the status unless the search has a verdict.
        """
        search, limits = self.search, self.limits
        if search.verdict() or limits.reached():
            return limits.reached() or Status.STALLED
        # A model's search applies the stall rule to each of its routes.
        for _ in search.iterations() if isinstance(search, ModelSearch) else until_stalled(search):
            limits.iterations += 1
            now = self._record(search.progress(limits.iterations, limits.elapsed))
            if self.store is not None and self.store.is_due(now):
                search.certify()
                self.store.save(self._result(Status.INTERRUPTED))
            if self.callback is not None and self.callback(now):
                return Status.INTERRUPTED
            if search.verdict() or limits.reached():
                break
        return limits.reached() or Status.STALLED

    def _hand_over(self, error: Exception) -> None:
        """Leave what is proved in the checkpoint, and on the error as its `result`."""
        if self.limits.iterations:
            with suppress(Exception):  # the error may have left nothing that works
                self.search.certify()
            with suppress(Exception):
                vars(error).setdefault("result", self._finish(Status.INTERRUPTED))
                error.add_note("packcover's best result so far is this exception's `result`.")

    def _record(self, now: Progress) -> Progress:
        """Show the bounds, and add them to the history if they have moved."""
        last = self._history[-1] if self._history else None
        if last is None or (now.lower, now.upper) != (last.lower, last.upper):
            self._history.append(now)
        self.view.update(now)
        return now

    def _result(self, reason: Status) -> Result:
        """The search's best result so far, with the history of its bounds added."""
        iterations = self.limits.iterations
        result = self.search.result(reason, iterations, self.limits.elapsed)
        now = self._record(self.search.progress(iterations, self.limits.elapsed))
        # A model's route whose answer failed its check may have left bounds that are now refuted.
        history = [at for at in self._history if at.lower <= now.upper and now.lower <= at.upper]
        history = history if isinstance(self.search, ModelSearch) else self._history
        return replace(result, history=history, solve_time=now.solve_time)

    def _finish(self, reason: Status) -> Result:
        """The final result, which is also written to the checkpoint and shown."""
        result = self._result(reason)
        if self.store is not None and self._is_prepared:
            self.store.save(result)
        self.view.finish(result)
        return result
