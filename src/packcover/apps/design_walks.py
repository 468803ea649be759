"""One tabu walk among the plans of whole runs, for each kind of criterion.

A step moves one run, by the best move that is not tabu. The loss of a plan is the logarithm of its
criterion, with the sign that makes less better, for S = prior + Σ counts[j]·Mⱼ/(costs·counts).
The symbols H, Z, v, c and Δ are those of `kernels.exchange`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..kernels import exchange
from ..linalg.arrays import Array, adjoint

# A walk ends after PATIENCE steps without a better plan, or after WALK_WORK scored moves.
PATIENCE, WALK_WORK = 40, 2e8
# A step takes a run from one of max(LEAST_WIDTH, STEP_ENTRIES/(n·d)) candidates.
LEAST_WIDTH, STEP_ENTRIES = 16, 2**21
# A step that is not compiled takes as long as scoring this many moves.
CALL_WORK = 1e5
# A step on the greatest variance evaluates at most this many moves on all candidates.
MOST_CUTS = 16
# For terms of higher rank, a step evaluates the moves from SOURCES candidates to TARGETS others.
SOURCES, TARGETS = 6, 24
# A walk on λ = λmax(C) uses the barrier at t = (1 − m)/λ, for m log-uniform in [LEAST_MARGIN, 1].
LEAST_MARGIN = 1e-3


@dataclass(frozen=True, eq=False)
class Pool:
    """The candidates, as real rows aⱼ or as a stack of matrices Mⱼ, and the rules of `Tabu`.

    `kind` says which function of C = Kᴴ·S⁻¹·K is lowered, for K = `root`: its "trace" or greatest
    "eigenvalue"; or else the "determinant" of S⁻¹, or the greatest "variance" ⟨Mⱼ, S⁻¹⟩.
    """

    kind: str
    entries: Array
    root: Array
    prior: Array
    rules: tuple[Array, Array, Array, Array]


class Walk:
    """A finished walk, which started at `counts` and made `kicks` random moves first.

    `counts` and `loss` are its best plan's, `work` is in scored moves, and `was_cut` says that it
    was still improving when it reached WALK_WORK. In each step, `spent` is costs·counts.
    """

    def __init__(self, pool: Pool, counts: Array, kicks: int, rng: np.random.Generator) -> None:
        (d, n), record = pool.entries.shape[:2], np.array([0, kicks, math.inf])
        arrays = counts.copy(), np.zeros(d, int), counts.copy(), record, rng.random(2 * d + 1000)
        self._pool, self._rng, self._tabu = pool, rng, exchange.Tabu(*arrays, *pool.rules)
        self._margin = LEAST_MARGIN ** rng.random()
        self._width = max(LEAST_WIDTH, STEP_ENTRIES // (n * d))
        for _ in range(kicks):
            leaving, gains = exchange.moves(self._tabu, rng.random([d]), 1, 0.0)
            exchange.make_best(self._tabu, gains, leaving)
        width = min(self._width, np.count_nonzero(counts)) + 12
        products = 1 if pool.kind == "determinant" else 2  # with H, or with H and Z
        self._step_work = width * (d + 32) * (n + 50) / 50 * products
        self.work = kicks * (CALL_WORK / 10 + 20 * d)
        step = self._step_on_rows if pool.entries.ndim == 2 else self._step_on_matrices
        while record[0] < record[1] + PATIENCE and self.work < WALK_WORK:
            self.work += CALL_WORK
            step(float(self._tabu.costs @ self._tabu.counts))
        self.counts, self.loss, self.steps = self._tabu.best, record[2], record[0]
        self.was_cut = bool(record[0] < record[1] + PATIENCE)

    def _step_on_rows(self, spent: float) -> None:
        """The determinant and the trace take many steps at once, by rank-one updates."""
        pool, tabu, used = self._pool, self._tabu, np.flatnonzero(self._tabu.counts)
        matrix = pool.entries[used].T * tabu.counts[used] @ pool.entries[used] + spent * pool.prior
        levels, vectors = np.linalg.eigh(matrix)
        basis = (vectors / np.sqrt(abs(levels))).T
        root, n = basis @ pool.root, len(basis)
        self.work += n * n * (len(pool.entries) / 20 + n + 100)
        if pool.kind == "eigenvalue":
            return self._step_on_eigenvalue(basis, root, spent)
        H = basis @ pool.entries.T
        if pool.kind == "variance":
            return self._step_on_variance(H, spent)
        loss = math.log((root**2).sum()) if pool.kind == "trace" else -np.log(abs(levels)).mean()
        exchange.note(tabu, loss := loss + math.log(spent))
        first = tabu.record[0]
        stop = int(first + 1 + min(100, max(WALK_WORK - self.work, 0) / self._step_work))
        exchange.descend(tabu, H, root.T @ H, loss, spent, (self._width, stop, PATIENCE))
        self.work += (tabu.record[0] - first) * self._step_work

    def _step_on_eigenvalue(self, basis: Array, root: Array, spent: float) -> None:
        """Moves are scored on the barrier det(S − t·K·Kᵀ), for a random t below 1/λmax(C).

        That rewards lowering any eigenvalue near the greatest. The greatest alone has plateaus,
        since one move cannot lower a multiple eigenvalue.
        """
        levels, vectors = np.linalg.eigh(root @ root.T)
        exchange.note(self._tabu, math.log(levels[-1] * spent))
        inverse = 1 / (1 - (1 - self._margin) * levels / levels[-1])
        H = (vectors * np.sqrt(inverse)).T @ basis @ self._pool.entries.T
        v = np.einsum("ij,ij->j", H, H)
        leaving, gains = exchange.moves(self._tabu, v, self._width, inverse.sum())
        exchange.scale_by_determinant(gains, H[:, leaving].T @ H, v, leaving)
        exchange.make_best(self._tabu, gains, leaving)
        self.work += self._step_work + len(H) ** 2 * (len(H) + 100)

    def _step_on_variance(self, H: Array, spent: float) -> None:
        """The best move by cutting planes: the variance at any candidate bounds every gain.

        The move with the greatest bound is evaluated, and the candidate whose variance is then
        greatest gives the next bound. The first is from i itself, where it is (1 + vⱼ)/Δ − 1.
        """
        v = np.einsum("ij,ij->j", H, H)
        exchange.note(self._tabu, math.log((level := v[worst := v.argmax()]) * spent))
        leaving, factors = exchange.moves(self._tabu, v, self._width, 1.0)
        cross, gains = H[:, leaving].T @ H, np.zeros(factors.shape)
        ratios = abs(np.outer(1 - v[leaving], 1 + v) + cross**2) + 1e-100
        bounds = factors * level * ratios / (abs(1 + v - ratios) + 1e-100)
        for _ in range(MOST_CUTS if factors.any() else 0):
            z, cut = H[:, worst] @ H, factors * (level / v[worst])
            mixed = np.outer(z[leaving], z)
            exchange.scale_by_variance(cut, cross, v, leaving, mixed, z * z, v[worst])
            a, j = divmod(int(np.minimum(bounds, cut, out=bounds).argmax()), len(v))
            self.work += CALL_WORK / 3 + 4 * cut.size
            zi, zj, rest = cross[a], H[:, j] @ H, 1 - v[leaving[a]]
            fall = (rest * zj**2 + 2 * zi[j] * zi * zj - (1 + v[j]) * zi**2) / ratios[a, j]
            after = abs(v - fall)  # each candidate's variance after the move
            gains[a, j] = factors[a, j] * level / after[worst := after.argmax()]
            if gains[a, j] >= bounds[a, j] * (1 - exchange.PROGRESS):
                break
        exchange.make_best(self._tabu, gains, leaving)
        self.work += 4 * self._step_work

    def _step_on_matrices(self, spent: float) -> None:
        """A shortlist of moves is evaluated in full: in turns the steepest, and random ones."""
        pool, tabu, (d, n, _) = self._pool, self._tabu, self._pool.entries.shape
        matrix = np.tensordot(tabu.counts, pool.entries, 1)
        exchange.note(tabu, loss := self._losses((matrix / spent + pool.prior)[None])[0])
        gradient: Array = np.linalg.inv(matrix / spent + pool.prior)
        if pool.root.size:
            gradient = gradient @ pool.root @ adjoint(gradient @ pool.root)
        slopes = abs(pool.entries.reshape(d, -1) @ gradient.conj().ravel())
        leaving, gains = exchange.moves(tabu, slopes, SOURCES, 0.0)
        keys = gains * (slopes / tabu.costs if self._rng.random() < 0.5 else self._rng.random(d))
        rows, targets = np.arange(len(leaving))[:, None], np.argsort(-keys)[:, :TARGETS]
        costs = (spent + tabu.costs[targets] - tabu.costs[leaving, None])[..., None, None]
        trials = (matrix + pool.entries[targets] - pool.entries[leaving, None]) / costs
        found = np.zeros(gains.shape)
        found[rows, targets] = np.exp(loss - self._losses(trials + pool.prior))
        exchange.make_best(tabu, gains * found, leaving)
        pricing = d / 8 if pool.kind == "variance" else 0
        self.work += 2 * CALL_WORK + targets.size * n * n * (n + 100 + pricing)

    def _losses(self, matrices: Array) -> Array:
        """The loss of each information matrix in a stack."""
        pool = self._pool
        if pool.kind == "determinant":
            return np.asarray(-np.linalg.slogdet(matrices)[1] / len(pool.prior))
        inverses = np.linalg.inv(matrices)
        if pool.kind == "variance":
            levels: Array = np.tensordot(inverses.conj(), pool.entries, ((-2, -1), (1, 2))).real
        else:
            levels = np.linalg.eigvalsh(adjoint(pool.root) @ inverses @ pool.root)
        return np.asarray(np.log(abs(levels.sum(-1) if pool.kind == "trace" else levels.max(-1))))
