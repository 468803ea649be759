"""The outer loop of `pdhg`, the restarted Halpern primal-dual hybrid gradient method."""

from __future__ import annotations

import math

import numpy as np

from ...model.program import Candidate, Candidates, Program, Settings
from ..method import Stall
from .form import LinearForm
from .halpern import Halpern
from .shortlist import Violations

NAME = "pdhg"


def pdhg(program: Program, settings: Settings) -> Candidates:
    """Yield candidates for a linear program, until the gap stalls or the iteration diverges.

    From time to time, and whenever a restart is due, all columns are priced and the iterate is
    repaired into a candidate. The iteration also restarts, on a new working set, if the worst
    violation lies outside the current one. Empty candidates in between let the caller
    check its limits.
    """
    form = LinearForm(program)
    yield _uniform_candidate(form)
    run = Halpern(form, settings)
    lower, upper, priced, stall = 0.0, math.inf, 0, Stall(20_000, 6)
    while not stall.is_over:
        restart = run.advance()
        if not restart and run.steps - priced < max(run.pricing_period, run.steps // 10):
            yield Candidate(NAME)
            continue
        run.read_iterate()
        x, (y, z) = run.x, form.split(run.dual)
        if not (np.isfinite(x).all() and np.isfinite(run.dual).all()):
            return
        prices = form.prices(y, z)
        candidate = form.repaired(NAME, x, prices, y, z)
        yield candidate
        lower, upper = max(lower, candidate.lower), min(upper, candidate.upper)
        stall.note(upper / lower - 1 if lower > 0 else math.inf, run.steps - priced)
        priced = run.steps
        violations = Violations(form, x, run.mu, run.dual, prices)
        if restart or violations.outgrow(run.listed):
            run.restart(violations.shortlist())


def _uniform_candidate(form: LinearForm) -> Candidate:
    """Return x = 1 with uniform duals on its tightest rows, which solves a symmetric program."""
    x = np.ones(form.d)
    load, cover = form.packing.rows @ x, form.covering.rows @ x
    y, z = 1.0 * (load >= load.max() * (1 - 1e-9)), 1.0 * (cover <= cover.min() * (1 + 1e-9))
    return form.candidate(NAME, x, y, z)
