"""Whole numbers of runs from a design's weights: many short tabu walks, from random roundings.

The walks come in batches. Each has its own random numbers and starts from what the earlier batches
found, and effort is counted in scored moves, so the plan does not depend on the number of threads.
"""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from ..linalg.arrays import Array, adjoint
from ..reductions.criteria import root_of
from ..runtime import load
from ..runtime.threads import cores
from .budget import Budget
from .design_criteria import Determinant, Solved

if TYPE_CHECKING:
    from .design_walks import Pool, Walk

# The search ends after effort·WORK scored moves, or effort·STEPS·(runs·candidates + 100) steps.
# It takes up to OVERRUN times that while it is still on its first descent.
WORK, STEPS, OVERRUN = 1.2e9, 5, 10
# A batch has about BATCH_WORK scored moves, in 2 to MOST_WALKS walks.
BATCH_WORK, MOST_WALKS = 6e7, 16
# The pool has the LEAST_POOL candidates of steepest slope, and up to POOL_ENTRIES/n whose slope is
# at least NEAR_SLOPE times that of those in use.
LEAST_POOL, POOL_ENTRIES, NEAR_SLOPE = 1000, 2**19, 0.95
# Weights are first rounded to ticks, of which a run has max(LEAST_TICKS, pool/runs).
LEAST_TICKS = 16
# Where the best weights have S = I, S gets RIDGE·I, so that a singular plan has a finite loss. If
# every parameter is needed, W gets FLOOR·tr(W)·I, so that this loss is at least FLOOR/RIDGE·tr(W).
RIDGE, FLOOR = 1e-9, 1e-7
# Under caps on shares of the cost, this many roundings are tried for one that keeps to them.
CAP_TRIES = 100


class SearchOptions(TypedDict, total=False):
    """The keyword arguments of a search for whole runs."""

    seed: int | None
    time_limit: float | None
    threads: int | None
    effort: float


@dataclass(frozen=True, eq=False)
class Plan:
    """Each candidate's number of runs, with the proved value and efficiency."""

    counts: Array
    weights: Array  # the counts, scaled to the study's budget
    value: float
    efficiency: float


def best_plan(solved: Solved, runs: int, budget: Budget, effort: float) -> Plan:
    """The best plan found, or the first that is as good as the weights."""
    with cores(1), ThreadPoolExecutor(budget.threads or load.allowed_cores()) as team:
        start = None
        if solved.criterion.kind == "variance":  # the best plan for D is a good start for G
            value = (determinant := Determinant(solved.criterion.study)).value(solved.weights)
            like = replace(solved, criterion=determinant, value=value, bound=value)
            start = _Search(like, runs, budget.seed).run(team, budget, effort).counts
            effort /= 2
        return _Search(solved, runs, budget.seed, start).run(team, budget, effort)


class _Search:
    """The search among a pool of the candidates."""

    def __init__(
        self, solved: Solved, runs: int, seed: int | None, start: Array | None = None
    ) -> None:
        self._solved, self._study, self._runs = solved, solved.criterion.study, runs
        self._rng, study = np.random.default_rng(seed), self._study
        size = max(LEAST_POOL, POOL_ENTRIES // study.operator.n ** (1 if study.has_rows else 2))
        self._ticks = max(LEAST_TICKS, size // runs)
        self._sizes = study.sizes if len(study.sizes) > 1 else np.array([[0, runs]])
        shares, first = self._first_rounding()
        first, basis = first if start is None else start, study.basis(solved.weights)
        root = adjoint(basis) if solved.criterion.kind == "eigenvalue" else basis[:, :0]
        if (weight := solved.criterion.weight) is not None:
            root = root_of(weight.congruence(basis).matrix(np.ones(1)).dense())
        root = root * 2.0 ** -math.frexp(abs(root).max(initial=0))[1]  # so that no square overflows
        if root.size and study.needs_all:
            matrix = root @ adjoint(root)
            root = root_of(matrix + FLOOR * matrix.trace().real * np.eye(len(root)))
        is_pooled = shares + first > 0
        is_pooled[self._promising(basis @ root if root.size else basis, size)] = True
        self._chosen = np.flatnonzero(is_pooled)
        self._first, self._shares = first[self._chosen], shares[self._chosen]
        self._pool = self._pooled(basis, root)

    def _first_rounding(self) -> tuple[Array, Array]:
        """The weights as whole numbers of ticks that keep to the rules, and a plan from those."""
        study, weights, ticks, rng = self._study, self._solved.weights, self._ticks, self._rng
        ends = np.cumsum(np.bincount(study.groups))[:-1]
        members = np.split(np.argsort(study.groups, kind="stable"), ends)
        least, most = self._sizes.T * ticks
        spread = np.bincount(study.groups, weights)
        totals = _apportioned(self._runs * ticks, spread, least, most, rng)
        spent = self._runs * (study.costs @ weights) / weights.sum()
        caps = study.caps / study.budget
        for _ in range(CAP_TRIES):
            most = np.minimum(caps * spent * (1 + 1e-10), self._runs).astype(int) * ticks
            shares = np.zeros(study.d, int)
            for total, group in zip(totals, members, strict=True):
                shares[group] = _apportioned(total, weights[group], 0, most[group], rng)
            if (counts := _rounded(shares, ticks, study.groups, rng)).sum() < self._runs:
                break
            if _keeps(counts, study.costs, caps):
                return shares, counts
            spent = min(spent, 0.9 * spent + 0.1 * (study.costs @ counts))
        raise ValueError(
            f"round: no {self._runs} runs were found that keep to the caps; ask for more runs"
        )

    def _promising(self, factor: Array, size: int) -> Array:
        """The candidates of steepest slope ⟨Mᵢ, U·Uᴴ⟩/costᵢ in their groups, for U = `factor`."""
        study, weights = self._study, self._solved.weights + 1e-100
        slopes = study.operator.price_factor(factor)[: study.d] / study.costs
        usual = np.bincount(study.groups, slopes * weights) / np.bincount(study.groups, weights)
        slopes = np.round(slopes / np.maximum(usual[study.groups], 1e-100), 4) * (study.caps > 0)
        count = size if self._solved.criterion.kind == "variance" else (slopes >= NEAR_SLOPE).sum()
        return np.lexsort((self._rng.random(study.d), -slopes))[: np.clip(count, LEAST_POOL, size)]

    def _pooled(self, basis: Array, root: Array) -> Pool:
        """The pool in a basis in which the best weights have S ≈ I."""
        from .design_walks import Pool  # here, since it imports Numba

        study, chosen = self._study, self._chosen
        made = study.whitened(np.arange(study.d, study.operator.d), basis)
        prior = adjoint(basis) @ study.prior_matrix @ basis + RIDGE * np.eye(len(basis))
        prior = prior + (adjoint(made) @ made if study.has_rows else made.sum(axis=0))
        entries, costs = study.whitened(chosen, basis), study.costs[chosen] / study.budget
        is_complex = any(map(np.iscomplexobj, (entries, root, prior)))
        if study.has_rows and (is_complex or (study.has_prior and np.ptp(costs))):
            entries = entries.conj()[:, :, None] * entries[:, None]  # a move has rank above two
        rules = costs, study.caps[chosen], study.groups[chosen], np.ascontiguousarray(self._sizes)
        return Pool(self._solved.criterion.kind, entries, root, prior, rules)

    def run(self, team: ThreadPoolExecutor, budget: Budget, effort: float) -> Plan:
        """Batches of walks, until the plan is as good as the weights or the effort is spent."""
        best, least, plan = self._first, math.inf, self._plan(self._first)
        goal = max(self._solved.efficiency(self._solved.value), 1 - 1e-5) - 1e-8
        most_steps = STEPS * (len(best) * min(self._runs, len(best)) + 100)
        work, steps, walks, count, is_descending = 0.0, 0, 0, 2, True
        while plan.efficiency < goal and not budget.is_spent:
            if max(work / WORK, steps / most_steps) >= effort * (OVERRUN if is_descending else 1):
                break
            starts = [best] * count, [is_descending] * count, self._rng.spawn(count)
            before = least
            for walk in (batch := list(team.map(self._walk, *starts))):
                if walk.loss < least - 1e-7:
                    found = self._plan(walk.counts)
                    if found.efficiency >= plan.efficiency * (1 - 1e-8):
                        best, least, plan = walk.counts, walk.loss, found
                work, steps, walks = work + walk.work, steps + walk.steps, walks + 1
            is_descending &= least < before and any(walk.was_cut for walk in batch)
            count = 2 * int(np.clip(BATCH_WORK * walks / work / 2, 1, MOST_WALKS // 2))
        return plan

    def _plan(self, pooled: Array) -> Plan:
        """The plan with these counts of the pool's candidates."""
        counts = np.zeros(self._study.d, int)
        counts[self._chosen] = pooled
        weights = counts * (self._study.budget / math.fsum(self._study.costs * counts))
        value = self._solved.criterion.value(weights)
        return Plan(counts, weights, value, min(self._solved.efficiency(value), 1.0))

    def _walk(self, best: Array, is_descending: bool, rng: np.random.Generator) -> Walk:
        """From the best plan or a new rounding of the weights, after some random moves.

        Half the walks on a greatest eigenvalue or variance first lower the sum of them all.
        """
        from .design_walks import Walk

        pool, (costs, caps, groups, _) = self._pool, self._pool.rules
        if is_descending:
            return Walk(pool, best, 0, rng)
        fresh = _rounded(self._shares, self._ticks, groups, rng)
        counts = fresh if rng.random() < 0.5 and _keeps(fresh, costs, caps) else best
        kicks = int(min(self._runs, 2 * len(pool.root)) ** rng.random()) + 1
        if pool.kind in ("determinant", "trace") or pool.entries.ndim > 2 or rng.random() < 0.5:
            return Walk(pool, counts, kicks, rng)
        root = pool.root if pool.root.size else root_of(pool.entries.T @ pool.entries)
        smooth = Walk(replace(pool, kind="trace", root=root), counts, kicks, rng)
        walk = Walk(pool, smooth.counts, 0, rng)
        walk.work += smooth.work
        return walk


def _keeps(counts: Array, costs: Array, caps: Array) -> bool:
    """Whether counts/(costs·counts) ≤ caps."""
    return bool((counts <= caps * (costs @ counts) * (1 + 1e-10)).all())


def _apportioned(
    total: int, weights: Array, least: Array | int, most: Array, rng: np.random.Generator
) -> Array:
    """Whole numbers within bounds that sum to `total`, in proportion to the weights if possible."""
    sums = np.cumsum(weights) * (total / (weights.sum() or 1.0))
    parts = np.clip(np.diff((sums + rng.random()).astype(int), prepend=0), least, most)
    shares = np.ldexp(weights, -math.frexp(weights.sum())[1]).astype(np.float32)
    missing, order = total - parts.sum(), np.argsort(-shares, kind="stable")
    room = np.cumsum((most - parts if missing > 0 else parts - least)[order], dtype=float)
    moved = np.diff(np.minimum(room, abs(missing)).astype(int), prepend=0)
    parts[order] += np.sign(missing) * moved
    return np.asarray(parts)


def _rounded(shares: Array, ticks: int, groups: Array, rng: np.random.Generator) -> Array:
    """shares/ticks by systematic sampling, which rounds each entry and each group's sum up or down.

    The groups come in a random order, as do the entries within each.
    """
    used, counts = rng.permutation(np.flatnonzero(shares)), np.zeros(len(shares), int)
    used = used[np.argsort(rng.permutation(groups.max() + 1)[groups[used]], kind="stable")]
    counts[used] = np.diff((np.cumsum(shares[used]) + rng.integers(ticks)) // ticks, prepend=0)
    return counts
