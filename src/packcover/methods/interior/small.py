"""The interior-point iterate for programs so small that Python's overhead would set the pace.

The program is to minimise cost·v, where v is x or (x, μ), subject to a slack S(v) ⪰ 0 with the dual
Y. Here S and Y are flat vectors. First come the n² entries of one real matrix that has all the
matrix blocks on its diagonal, and then the scalars: the linear rows, and x ≥ 0. No structure is
used, so each operation is one call to BLAS. The steps are Mehrotra's, in the HKM direction

    dY = τ·W − Y − sym((Y·dS + E)·W),   with W = S⁻¹ and E the predictor's dY·dS.

At these sizes `a.dot(b)` takes half the time of `a @ b`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dsyev, dtrtri

from ...linalg.arrays import Array
from ...model.program import Block, Candidate, Prices
from . import mehrotra
from .cones import to_boundary
from .conic import ConicForm
from .start import balanced_point, scalar_weight

# The first duals have ⟨S, Y⟩ = FIRST_GAP·level·|cost·v|.
FIRST_GAP = 3.0
# A program is small if an iteration here takes at most WORK_PER_BLOCK·(1 + its blocks) flops.
WORK_PER_BLOCK = 1.2e7


def _real_side(block: Block) -> int:
    """Return the side of the block's real matrix: 2n if it is complex, and 0 for linear rows."""
    return 0 if block.is_linear else block.n * (1 + block.is_complex)


def _shape(form: ConicForm) -> tuple[int, int]:
    """Return the side n of the one real matrix, and the length of a flat vector."""
    n = sum(map(_real_side, form.blocks))
    return n, n * n + form.d + sum(block.n for block in form.blocks if block.is_linear)


def is_small(form: ConicForm) -> bool:
    """Return whether an iteration on flat vectors beats one that uses the blocks' structure."""
    (n, length), d = _shape(form), form.d
    work = (d + 150) * d * length + (6 * d + 30) * n**3 + 8000 * n**2 + d**3
    return work <= WORK_PER_BLOCK * (1 + len(form.blocks))


class _Table:
    """The program as one dense table, in which row i of `changes` is ∂S/∂vᵢ as a flat vector.

    The packing bounds are multiplied by a `level`, so that S = v·changes − offset +
    (level − 1)·packing_bounds. `weight` is that of each scalar's barrier, where a matrix's is 1.
    """

    def __init__(self, form: ConicForm) -> None:
        """Lay out every block's terms and bound. A complex A + iB becomes [[A, −B], [B, A]]."""
        (n, length), d = _shape(form), form.d
        self.form, self.n, self.weight = form, n, scalar_weight(form)
        # For covering and then packing, a flat vector for each term and a last one for the bound.
        self._sides = np.zeros((2, d + 1, length))
        self._spans, corner, row = [], 0, n * n  # each block's place in the matrix or the vector
        for block in form.blocks:
            side = self._sides[int(block.packing)]
            if block.is_linear:
                span = slice(row, row := row + block.n)
                side[:d, span], side[d, span] = block.rows.dense().T, block.bound.data
            else:
                span = slice(corner, corner := corner + _real_side(block))
                stack = np.concatenate((block.operator.stacked(), block.bound.dense()[None]))
                if block.is_complex:
                    stack = np.block([[stack.real, -stack.imag], [stack.imag, stack.real]])
                side[:, : n * n].reshape(d + 1, n, n)[:, span, span] = stack
            self._spans.append(span)
        covering, packing = self._sides
        self.changes, self.packing_bounds = covering[:d] - packing[:d], packing[d]
        self.changes[:, -d:] = np.eye(d)
        self._objective = np.zeros((2, d + 1))  # its row and its bound, laid out by side
        if form.objective is None:
            self.changes, self.offset = np.vstack((self.changes, packing[d])), covering[d]
        else:
            self.offset = covering[d] - packing[d]
            self._objective[int(form.objective.packing)] = np.append(abs(form.cost), 1.0)

    def slack(self, v: Array, level: float) -> _Point:
        """Return S at v."""
        return _Point(v.dot(self.changes) - self.offset + (level - 1) * self.packing_bounds, self.n)

    def lower(self, dual: Array) -> float:
        """Return the bound on μ from a definite flat dual: minᵢ(⟨Pᵢ, Y⟩/⟨Cᵢ, Y⟩)·⟨Bc, Y⟩/⟨Bp, Y⟩.

        Pᵢ and Bp are the packing terms and bounds, and Cᵢ and Bc the covering ones. A program with
        an objective and constraints of both kinds has its own formula.
        """
        covering, packing = self._sides.dot(dual) + self._objective
        if self.form.program.is_constrained:
            prices = Prices(packing[:-1], covering[:-1], float(packing[-1]), float(covering[-1]))
            return self.form.program.lower(prices)
        ratios = covering / packing
        worst = float(ratios[ratios[:-1].argmax()])
        return max(float(ratios[-1]) / worst, 0.0) if 0 < worst < math.inf else 0.0

    def by_block(self, dual: _Point) -> list[Array]:
        """Return the program's duals: a vector for linear rows, and otherwise a factor V of VVᴴ."""
        duals = []
        for block, span in zip(self.form.blocks, self._spans, strict=True):
            part = dual.flat[span] if block.is_linear else dual.root[span, span].copy()
            duals.append(part[: block.n] + 1j * part[block.n :] if block.is_complex else part)
        return self.form.all_duals(duals)


class _Point:
    """A `flat` slack or dual, with its `scalars`, and its matrix's Cholesky factor as `root`.

    Raises LinAlgError unless the matrix is definite and the scalars are positive.
    """

    def __init__(self, flat: Array, n: int) -> None:
        self.flat, self.scalars = flat, flat[n * n :]
        self.root, failed = dpotrf(flat[: n * n].reshape(n, n), 1)
        if failed or not self.scalars[self.scalars.argmin()] > 0:
            raise np.linalg.LinAlgError("the iterate has left its cone")
        self.inverse_root = dtrtri(self.root, 1)[0] if n else self.root

    def longest_step(self, change: Array) -> float:
        """Return the largest t for which flat + t·change stays in the cone."""
        n, inverse = len(self.root), self.inverse_root
        rates = change[n * n :] / self.scalars
        least = rates[rates.argmin()]
        if n:
            whitened = inverse.dot(change[: n * n].reshape(n, n)).dot(inverse.T)
            least = min(least, dsyev(whitened.T, 0, 0, 3 * n, 1)[0][0])
        return to_boundary(least)

    def inverse(self, weight: float) -> Array:
        """Return the inverse as a flat vector, with the scalars' part multiplied by `weight`."""
        matrix = self.inverse_root.T.dot(self.inverse_root)
        return np.concatenate((matrix.ravel(), weight / self.scalars))


@dataclass(eq=False)
class FlatIterate:
    """A strictly feasible v with its slack S, and a definite dual Y, which need not be feasible.

    `level` multiplies the packing bounds. It exceeds 1 only while the start is not yet feasible.
    """

    table: _Table
    v: Array
    level: float
    slack: _Point
    dual: _Point

    @property
    def complementarity(self) -> float:
        """⟨S, Y⟩."""
        return float(self.slack.flat.dot(self.dual.flat))

    def candidate(self) -> Candidate:
        """Return the point and its duals, with the bounds that they claim."""
        table, duals = self.table, partial(self.table.by_block, self.dual)
        return table.form.candidate(self.v, self.level, duals, table.lower(self.dual.flat))

    def _factorise(self) -> Array:
        """Return the Cholesky factor of the Schur complement tr(Mᵢ·Y·Mⱼ·W), with Mᵢ = ∂S/∂vᵢ."""
        n, changes = self.table.n, self.table.changes
        scaled = changes[:, n * n :] * np.sqrt(self.dual.scalars / self.slack.scalars)
        schur = scaled.dot(scaled.T)
        if n:
            terms = changes[:, : n * n].reshape(-1, n, n)
            scaled = (self.slack.inverse_root @ terms @ self.dual.root).reshape(-1, n * n)
            schur += scaled.dot(scaled.T)
        for ridge in mehrotra.RIDGES[:2]:
            raised = schur + np.diag(ridge * schur.diagonal()) if ridge else schur
            factor, failed = dpotrf(raised.T, 1, 0)
            if not failed:
                return np.asarray(factor)
        raise np.linalg.LinAlgError("the Newton system is not definite")

    def _product(self, dual: Array, slack: Array) -> Array:
        """Return sym(dual·slack·W), where all three are flat vectors."""
        n, square = self.table.n, self.table.n**2
        result: Array = dual * slack
        result[square:] /= self.slack.scalars
        if n:
            half = dual[:square].reshape(n, n).dot(slack[:square].reshape(n, n))
            half = half.dot(self._inverse[:square].reshape(n, n))
            np.multiply((half + half.T).ravel(), 0.5, result[:square])
        return result

    def predict(self) -> tuple[float, float]:
        """Factorise the Newton system, and compute the predictor, which has τ = 0 and E = 0.

        Returns the shorter of its primal and dual step, and ⟨S, Y⟩ after both. The system, the
        change of S that lowers the level, and sym(E·W) are kept for `correct`.
        """
        table, slack, y = self.table, self.slack, self.dual.flat
        self._factor, self._inverse = self._factorise(), slack.inverse(table.weight)
        self._right, self._fall = -table.form.cost, mehrotra.fall(self.level) * table.packing_bounds
        if self.level > 1:
            self._right = self._right - table.changes.dot(self._product(y, self._fall))
        ds = dpotrs(self._factor, self._right, 1)[0].dot(table.changes) + self._fall
        dy = -y - self._product(y, ds)
        self._correction = self._product(dy, ds)
        primal = mehrotra.limited(slack.longest_step(ds), self.level)[0]
        dual = min(self.dual.longest_step(dy), 1.0)
        return min(primal, dual), float((slack.flat + primal * ds).dot(y + dual * dy))

    def correct(self, aim: float, fraction: float) -> FlatIterate:
        """Return the iterate after the corrector, which aims at ⟨S, Y⟩ = `aim`.

        The primal and the dual step each go this `fraction` of the way to the boundary.
        """
        table, slack, y = self.table, self.slack, self.dual.flat
        tau = aim / (table.n + table.weight * len(slack.scalars))
        centre = tau * self._inverse - self._correction
        dv = dpotrs(self._factor, table.changes.dot(centre) + self._right, 1)[0]
        ds = dv.dot(table.changes) + self._fall
        dy = centre - y - self._product(y, ds)
        step, level = mehrotra.limited(fraction * slack.longest_step(ds), self.level)
        v = self.v + step * dv
        dual = _Point(y + min(fraction * self.dual.longest_step(dy), 1.0) * dy, table.n)
        return FlatIterate(table, v, level, table.slack(v, level), dual)


def first_iterate(form: ConicForm, guess: Array | None) -> FlatIterate | None:
    """Return a start whose Y is a multiple of S⁻¹, or None if rounding leaves no interior.

    `guess` suggests the proportions of x.
    """
    if (start := balanced_point(form, guess, False, 0)) is None:
        return None
    table, (v, level, *_) = _Table(form), start
    try:
        slack = table.slack(v, level)
        inverse = slack.inverse(table.weight)
        scale = FIRST_GAP * level * abs(form.cost.dot(v)) / inverse.dot(slack.flat)
        return FlatIterate(table, v, level, slack, _Point(scale * inverse, table.n))
    except np.linalg.LinAlgError:
        return None
