"""The paper's decision problem: feasible to within eps at μ = 1, or proved not to be."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from .certificate.bracket import MixedBracket
from .driver import options
from .driver.duals import public_duals
from .linalg.arrays import Array
from .linalg.definite import Prover
from .linalg.rounding import down, up
from .methods.mmw.algorithm import Instance, Iterate, algorithm_1, with_search
from .model.formulation import Formulation
from .model.program import Candidate
from .oracles.exponential import KINDS
from .problem import MaxMin, Mixed, Problem, formulation_of
from .reductions.presolve import Presolve
from .result import Dual, Proof, Status
from .runtime.threads import cores

# After a claim at iteration k fails its proof, the next is tried at k·(1 + RETRY_SHARE).
RETRY_SHARE = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Decision:
    """What `decide` proved. Eigenvalues are relative to the constraints' bounds.

    Attributes
    ----------
    status : Status
        `feasible` if λmax(P(x)) ≤ (1 + eps)·λmin(C(x)), and `infeasible` if the duals prove that
        the least μ is above 1 − eps. Any other status says why the algorithm stopped.
    x : array of shape (d,) or None
        If `feasible`, a point that meets the covering bounds and 1 + eps times the packing bounds.
        Otherwise the algorithm's last iterate, unscaled, if there was one.
    duals : list or None
        If `infeasible`, a vector for each `Linear` constraint and a `Dual` for each other one.
    iterations : int
        The steps that were taken.
    failure_probability : float
        A bound on the chance that a randomised proof of feasibility is wrong, or 0.
    proof : Proof
        How strong the statement is.

    Examples
    --------
    >>> terms = pc.Factors(np.eye(2))
    >>> decision = pc.decide(pc.Mixed([terms <= 1, terms >= 2]), 0.1)
    >>> decision.status, len(decision.duals)
    ('infeasible', 2)
    """

    status: Status
    x: Array | None = field(repr=False)
    duals: list[Array | Dual] | None = field(repr=False)
    iterations: int
    failure_probability: float = 0.0
    proof: Proof = Proof.ROUNDED


@dataclass(frozen=True, eq=False)
class Step:
    """What `decide` passes to its callback at each iterate.

    Attributes
    ----------
    iterations : int
        The steps taken so far.
    x : array of shape (d,)
        The iterate, at the scale that the paper gives it.
    potential : float
        (1 − ε)·log tr exp(P(x)) + log tr exp(−C(x)), with ε = eps/3 and the bounds scaled to I.

    Examples
    --------
    >>> terms, steps = pc.Factors([[1, 0], [1, 1], [0, 3]]), []
    >>> decision = pc.decide(pc.Mixed([terms <= 2, terms >= 1]), 0.1, callback=steps.append)
    >>> steps[0].iterations, steps[0].x.shape
    (0, (3,))
    """

    iterations: int
    x: Array = field(repr=False)
    potential: float


def decide(
    problem: Problem,
    eps: float,
    *,
    step: Literal["search", "paper"] = "search",
    oracle: Literal["auto", "exact", "polynomial", "rational"] = "auto",
    sketch_size: int | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    seed: int | None = 0,
    callback: Callable[[Step], object] | None = None,
    proof: options.ProofName = "auto",
) -> Decision:
    """Decide, to within `eps`, whether some x ≥ 0 has P(x) ⪯ Bp and C(x) ⪰ Bc.

    This is Algorithm 1 of Jambulapati, Lee, Li, Padmanabhan and Tian, run at ε = eps/3. Either
    outcome is proved before it is returned. `docs/theory.md` has the details, and `solve` is much
    faster.

    Parameters
    ----------
    problem : Mixed
        The packing and the covering constraints.
    eps : float
        The accuracy, between 0 and 1. If the least μ is within eps of 1, either answer may come.
    step : {"search", "paper"}, default "search"
        "paper" keeps the paper's constants. "search" takes the longest step that does not raise the
        potential, and stops as soon as either outcome can be proved.
    oracle : {"auto", "exact", "polynomial", "rational"}, default "auto"
        How matrix exponentials are applied: by eigendecomposition, or to a random sketch by a
        polynomial or a rational approximation. "auto" sketches only large sparse constraints.
    sketch_size : int, optional
        The number of columns of a sketch. By default it is chosen from the sizes and `eps`.
    max_iter : int, optional
        Stop after this many steps.
    time_limit : float, optional
        Stop after this many seconds.
    seed : int or None, default 0
        Seeds the sketches and the randomised proofs. None takes a seed from the system.
    callback : callable, optional
        Called with a `Step` at each iterate. A true value stops the run.
    proof : {"auto", "exact"}, default "auto"
        "exact" checks every matrix by a factorisation, even where Lanczos would be faster.

    Returns
    -------
    Decision
        The outcome, with the point or the duals that prove it.

    Raises
    ------
    ValueError
        If the problem is not `Mixed`, or an option is invalid.

    Examples
    --------
    >>> terms = pc.Factors(np.eye(2))
    >>> pc.decide(pc.Mixed([terms <= 2, terms >= 1]), 0.1).status
    'feasible'
    """
    limits = options.Limits(max_iter, time_limit)
    if not isinstance(problem, Mixed) or isinstance(problem, MaxMin):
        raise ValueError(f"decide takes a Mixed problem, not a {type(problem).__name__}")
    eps = options.positive(eps, "eps", below=1.0)
    search = options.choice(step, "step", ("search", "paper")) == "search"
    options.choice(oracle, "oracle", KINDS)
    options.optional_count(sketch_size, "sketch_size", 1)
    options.require_callable(callback)
    for_method, prover = options.randomness(seed, proof)
    with cores(None):
        judge = _Judge(formulation_of(problem), eps, prover)
        if judge.presolve.program is None:
            return judge.decision(judge.outcome(judge.presolve.answer) or Status.STALLED, None, 0)
        instance = Instance(
            judge.presolve.program, eps / 3, oracle, sketch_size, search, for_method
        )
        instance.mu = judge.presolve.unit
        points = (with_search if search else algorithm_1)(instance, eps / 3)
        status, x = _follow(points, instance, judge, limits, search, callback)
        return judge.decision(status, x, limits.iterations)


def _follow(
    points: Iterator[Iterate],
    instance: Instance,
    judge: _Judge,
    limits: options.Limits,
    eager: bool,
    callback: Callable[[Step], object] | None,
) -> tuple[Status, Array | None]:
    """Take iterates until an outcome is proved or a limit is met; return the status and the last x.

    The algorithm's verdict is always put to the proof. If `eager`, so is any iterate that seems
    to settle the question.
    """
    x, next_try = None, 0
    try:
        for limits.iterations, point in enumerate(points):
            x = point.x
            if callback is not None and callback(
                Step(limits.iterations, judge.raw(x), point.potential(judge.eps / 3))
            ):
                return Status.INTERRUPTED, x
            if point.verdict or (eager and limits.iterations >= next_try):
                candidate = instance.candidate(point)
                claim = judge.promising(candidate, bool(instance.sketches), point.verdict)
                if claim is not None and (status := judge.outcome(judge.presolve.lift(claim))):
                    return status, x
                if claim is not None:
                    next_try = math.ceil(limits.iterations * (1 + RETRY_SHARE))
            if point.verdict is None and (reason := limits.reached()):
                return reason, x
    except np.linalg.LinAlgError:
        pass
    return Status.STALLED, x


class _Judge:
    """Proves the algorithm's claims on the user's problem, and words the decision."""

    def __init__(self, problem: Formulation, eps: float, prover: Prover) -> None:
        self._problem, self.eps = problem, eps
        self._bracket = MixedBracket(problem, problem.program(prover), eps)
        self.presolve = Presolve(self._bracket.program, self._bracket.faces)

    def raw(self, x: Array) -> Array:
        """An iterate in the problem's variables, at the scale that the paper gives it."""
        return self.presolve.spread(x) / self.presolve.unit

    def promising(
        self, candidate: Candidate, estimated: bool, verdict: str | None
    ) -> Candidate | None:
        """The candidate's point if it claims μ ≤ 1 + eps, or its duals if they claim μ > 1 − eps.

        Levels that were only `estimated` are relaxed by what the first claim has to spare.
        """
        allowed = (1 + self.eps) * self.presolve.unit
        room = allowed / candidate.upper if candidate.upper > 0 else math.inf
        if verdict == "feasible" or room > 1 + estimated * self.eps / 10:
            margin = min(max(room, 1.0), 2.0) ** (0.49 if estimated else 0.0)
            levels = {
                "packing_level": candidate.packing_level * margin,
                "covering_level": candidate.covering_level / margin,
            }
            return replace(candidate, duals=None, lower=candidate.upper, **levels)
        if verdict == "infeasible" or candidate.lower > (1 - self.eps) * self.presolve.unit:
            return replace(candidate, x=None)
        return None

    def outcome(self, candidate: Candidate | None) -> Status | None:
        """Try to prove the candidate; return `feasible` or `infeasible` if either is proved."""
        if candidate is not None:
            self._bracket.offer(candidate)
        if self._bracket.upper <= down(1 + self.eps):
            return Status.FEASIBLE
        return Status.INFEASIBLE if self._bracket.lower > up(1 - self.eps) else None

    def decision(self, status: Status, x: Array | None, iterations: int) -> Decision:
        """The public answer for this status, where x is the last presolved iterate."""
        bracket = self._bracket
        if status == Status.FEASIBLE:
            primal = bracket.primal
            return Decision(
                status=status,
                x=primal.x,
                duals=None,
                iterations=iterations,
                failure_probability=primal.failure_probability,
                proof=primal.proof,
            )
        is_refuted = status == Status.INFEASIBLE
        return Decision(
            status=status,
            x=None if x is None else self.raw(x),
            duals=public_duals(self._problem, bracket.dual.duals) if is_refuted else None,
            iterations=iterations,
            proof=bracket.dual.proof if is_refuted else Proof.EXACT,
        )
