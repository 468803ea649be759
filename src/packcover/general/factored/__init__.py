"""An augmented Lagrangian on a thin factor X = V·Vᵀ (Burer and Monteiro, Math. Program. 95, 2003).

`form` scales the program and sorts its rows, `lagrangian` takes the steps, and `primal` and `dual`
turn an iterate into proposals. This file adapts the penalty, margins, rank and precision.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from operator import attrgetter

import numpy as np

from ...linalg.arrays import Array, squared_rows
from ...linalg.dense import eigenpairs, eigenvalues
from ...model.matrix_program import MatrixProgram
from ...result import relative_gap
from ...runtime import memory
from ..iterate import Iterate, Point
from ..structure import Traces, sole_coordinates, with_rank_one_parts
from ..task import Method, Task
from .dual import DualRepair
from .form import FactorForm
from .lagrangian import Lagrangian, State
from .primal import PrimalRepair

NAME = "factored"
# The rank is a multiple of LANE, a cache line of single precision, which serves if tol ≥ SINGLE.
LANE, SINGLE = 16, 3e-4
# An iteration has STEPS steps of descent, or twice as many if no row is penalised.
STEPS = 12
# After a check at iteration k, the next is at PACE·k + 1, or at NEAR_PACE·k + 1 if the gap is
# under NEAR·tol.
PACE, NEAR_PACE, NEAR = 1.3, 1.1, 2.0
# A check multiplies the penalty by (primal error/min(dual error, INNER·gradient))^¼, but by at most
# CHANGE. A dual error far above the gradient is a saddle point's, and a lower penalty is no help.
FIRST_PENALTY, INNER, CHANGE = 2.0, 4.0, 1.5
# The rank grows by half if λmin(VᵀV) is over FULL times the mean, and −λmin(S) is over SADDLE times
# the gradient, so that more descent would not remove it. New columns have NOISE times V's size.
FULL, SADDLE, NOISE = 1e-2, 3.0, 0.03
# Each of the two margins costs MARGIN_SHARE·tol of the objective. δ is at most LARGEST_MARGIN, and
# so is the norm of the change of the cost.
MARGIN_SHARE, LARGEST_MARGIN = 0.3, 1e-2
# If the error last halved at iteration k, the method has stalled at PATIENCE + MEMORY·k.
PATIENCE, MEMORY = 300, 4
# An evaluation takes OVERHEAD flops, and LINE_FLOPS for each cell and each LANE columns.
OVERHEAD, LINE_FLOPS = 3e6, 150.0
# Evaluations to tol = 1e-3 at rank 32: with only traces and balls, with fixed entries too, and with
# any rows. They grow like √(rank/tol).
EVALUATIONS = 400, 2000, 30_000
# The bytes that a solve holds for each entry of the factor.
ENTRY_BYTES = 100.0
# An iterate with an entry this large has diverged.
HUGE = 1e15

Repairs = tuple[PrimalRepair, DualRepair]


def factored(task: Task) -> Iterator[Iterate]:
    """One iterate for each update of the multipliers."""
    form, tol = FactorForm(task.program), task.settings.tol
    lagrangian, state = Lagrangian(form), _start(task, form)
    penalty, steps = FIRST_PENALTY, STEPS * (1 if len(form.penalised) else 2)
    due, deadline, least_error, spent = 3.0, PATIENCE, math.inf, 0.0
    best: list[Repairs] = []  # the checked iterates with the best lower and the best upper bound
    for count in itertools.count(1):
        with np.errstate(all="ignore"):  # what overflows ends the method
            state = lagrangian.advanced(state, penalty, steps)
            if not abs(state.factor).max() + abs(state.y).sum() < HUGE:
                return
            repairs = cache(partial(_repairs, task, form, state, tol))
            if count >= due:
                best, errors = _best([*best, repairs()]), _errors(form, *repairs())
                due = (PACE if sum(errors) > NEAR else NEAR_PACE) * count + 1
                inner = max(min(errors[1], INNER * repairs()[1].gradient), 1e-2)
                penalty *= np.clip((errors[0] / inner) ** 0.25, 1 / CHANGE, CHANGE)
                state = _adapted(task, form, state, repairs()[1], errors[0])
                if sum(errors) < least_error / 2:
                    least_error, deadline = sum(errors), PATIENCE + MEMORY * count
        yield (iterate := _iterate(task, repairs, best))
        if relative_gap(iterate.lower, iterate.upper, task.program.unit) <= tol:
            tol, best = tol / 2, []  # a proof has failed
        spent += 1.3 * steps * _evaluation_work(form.program, state.factor.shape[1])
        if spent > task.allowed_work or (count > deadline and state.factor.dtype == float):
            return
        if count > deadline:
            state, deadline = replace(state, factor=state.factor.astype(float)), 2 * count


@np.errstate(all="ignore")
def _repairs(task: Task, form: FactorForm, state: State, tol: float) -> Repairs:
    return PrimalRepair(form, state), DualRepair(task, form, state, tol)


def _best(pairs: list[Repairs]) -> list[Repairs]:
    """The best repair of each side, as one pair. Of equals, the latest is taken."""
    primals, duals = zip(*pairs[::-1], strict=True)
    return [(min(primals, key=attrgetter("bound")), max(duals, key=attrgetter("bound")))]


def _errors(form: FactorForm, primal: PrimalRepair, dual: DualRepair) -> tuple[float, float]:
    """What it costs to make X feasible, and S, as multiples of the allowed gap."""
    loss = (abs(primal.bound - dual.value) / form.cost_unit + dual.ball_error) / dual.allowed
    return max(loss if form.is_repairable else primal.excess, 1e-2), max(dual.deficit, 1e-2)


def _iterate(task: Task, repairs: Callable[[], Repairs], best: list[Repairs]) -> Iterate:
    return Iterate(
        NAME,
        lambda: (repairs()[0].point(), repairs()[1].multipliers()),
        lambda: _best([*best, repairs()])[0][0].proposals(task.primal),
        lambda: _best([*best, repairs()])[0][1].proposals(),
        best[0][1].bound if best else -math.inf,
        best[0][0].bound if best else math.inf,
    )


def _adapted(task: Task, form: FactorForm, state: State, dual: DualRepair, loss: float) -> State:
    """The state with margins that suit the tolerance, and with more columns if it needs them."""
    rows, share = state.factor[: form.n].astype(float), MARGIN_SHARE * dual.allowed
    if not form.is_repairable:
        state = replace(state, margin=share / max(dual.margin_price, share / LARGEST_MARGIN))
    if form.is_loose.any():
        trace = max(squared_rows(rows) @ form.is_loose, share * form.n**0.5 / LARGEST_MARGIN)
        state = replace(state, cost_margin=share / trace)
    width, spectrum = rows.shape[1], eigenvalues((rows.T * dual.shifts) @ rows)
    is_saddle = dual.deficit > max(SADDLE * dual.gradient, loss / 2, 0.5)
    if is_saddle and spectrum[0] > FULL * spectrum[:-1].mean():
        state = _widened(task, form, state, width + max(width // 2 // LANE, 1) * LANE, NOISE)
    return state


def _widened(task: Task, form: FactorForm, state: State, width: int, noise: float) -> State:
    """With columns added up to this width, and with noise of this relative size in V."""
    memory.require(ENTRY_BYTES * form.n * width, f"a factor of {form.n} rows and {width} columns")
    padding = (0, 0), (0, width - state.factor.shape[1])
    factor, pulls = np.pad(state.factor, padding), np.pad(state.ball_multipliers, padding)
    sizes = noise * np.sqrt((squared_rows(factor[: form.n]) + 1e-2) / width)
    factor[: form.n] += sizes[:, None] * task.settings.rng.standard_normal((form.n, width))
    return replace(state, factor=factor, ball_multipliers=pulls)


def _start(task: Task, form: FactorForm) -> State:
    """The warm start with a little noise, or else a random factor."""
    point, multipliers, balls = task.start_point, task.start_multipliers, len(form.balls)
    rows = np.zeros((task.program.side, 1)) if point is None else _thin(task, point)
    is_single = task.settings.tol >= SINGLE and form.is_repairable
    factor = np.zeros((form.pattern.shape[1], rows.shape[1]), np.float32 if is_single else float)
    factor[: len(rows)], factor[form.unit_row, 0] = rows / form.scale[:, None], 1
    if point is not None:
        factor[form.n : form.unit_row, 0] = point.free / form.free_scale
    y = np.zeros(task.program.m) if multipliers is None else multipliers.y / form.row_units
    y = np.where(task.program.equal, y, np.maximum(y, 0))[form.penalised]
    state = State(factor, y, np.zeros((balls, rows.shape[1])), np.zeros(balls), 0.0, 0.0)
    width = LANE * math.ceil(rows.shape[1] / LANE)
    return _widened(task, form, state, width, NOISE / 10 if rows.any() else 10.0)


def _thin(task: Task, point: Point) -> Array:
    """The point's factor, or else Nyström's X·Ω·(Ωᵀ·X·Ω)^−½ for a Gaussian Ω."""
    if point.factor.any():
        return point.factor
    shape = task.program.side, min(task.program.side, 4 * LANE)
    sketch = task.settings.rng.standard_normal(shape)
    image = point.remainder @ sketch
    values, vectors = eigenpairs(sketch.T @ image)
    return np.asarray(image @ vectors / np.sqrt(np.maximum(values, 1e-12 * abs(values).max() or 1)))


def _evaluation_work(program: MatrixProgram, rank: float) -> float:
    entries = len(program.first) + 2 * program.side + program.vectors.size
    return float(OVERHEAD + LINE_FLOPS * (entries * rank / LANE + program.table.nnz))


def work(stated: MatrixProgram, tol: float) -> float:
    """The rank is taken to be LANE plus twice the number of penalised rows for each row of X."""
    program = with_rank_one_parts(stated)
    sole, traces = sole_coordinates(program), Traces.of(program)
    is_penalised = sole < program.forms.start
    is_penalised[traces.rows] = False
    is_absorbed = ~program.equal & (np.diff(program.table[:-1, program.free].indptr) > 0)
    is_general = (is_penalised & (sole < 0) & ~is_absorbed).any() or (traces.group_of < 0).any()
    rank = LANE + min(2 * is_penalised.sum() / max(program.side, 1), program.sides.max(initial=0))
    if not program.side or ENTRY_BYTES * program.side * rank > memory.installed():
        return math.inf
    evaluations = EVALUATIONS[2 if is_general else int(is_penalised.any())]
    return float(
        evaluations * math.sqrt(1e-3 / tol * rank / (2 * LANE)) * _evaluation_work(program, rank)
    )


METHOD = Method(NAME, factored, work)
