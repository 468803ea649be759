"""An estimate of the one level that decides a block: its greatest if it packs, else its least."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..linalg import lanczos
from ..linalg.arrays import Array
from ..linalg.dense import EXACT_SIDE, cholesky, eigenpairs, eigenvalues
from ..linalg.elimination import Orderings, is_graph
from ..linalg.hermitian import Hermitian
from ..linalg.inverse import Inverse, approximate_inverse
from ..model.program import Block
from .pencil import Pencil, Pencils

# An estimate that has not settled after MOST_STEPS steps is left as it is.
MOST_STEPS = 3000
# An ascent's first test of convergence comes at the step LEAST_STEPS + STEPS_PER_ROOT/√accuracy.
LEAST_STEPS, STEPS_PER_ROOT = 8, 0.3
# An exact factor of a graph beats the sampled one while its flops ≤ CHEAP_FLOPS·nnz.
CHEAP_FLOPS = 1000


@dataclass(frozen=True, eq=False)
class Extreme:
    """A block's extreme level, and a way to get eigenvectors near it."""

    level: float
    # directions(k) computes up to k columns whose levels are the most extreme.
    directions: Callable[[int], Array] | None = None


Largest = tuple[float, Callable[[int], Array] | None]


class ExtremeOracle:
    """Estimates λmax(M(x), B) for a packing block, or λmin(M(x), B) = 1/λmax(B, M(x))."""

    def __init__(self, block: Block, orderings: Orderings, rng: np.random.Generator) -> None:
        self._block, self._pencils, self._rng = block, Pencils(block, orderings), rng
        self._orderings = orderings
        self._singular = Extreme(math.inf if block.packing else 0.0)

    def extreme(self, matrix: Hermitian, accuracy: float) -> Extreme:
        """The extreme level of `matrix`, which is M(x), to about this relative accuracy."""
        block = self._block
        if block.is_linear:
            return Extreme(float(matrix.data.max() if block.packing else matrix.data.min()))
        top, base = (matrix, block.bound) if block.packing else (block.bound, matrix)
        if block.n <= EXACT_SIDE:
            largest, directions = _exact(top, base)
        elif base.data.ndim == 2 and not self._factorises(base):
            largest, directions = self._by_ascent(top, base, accuracy / 2)
        else:
            pencils = self._pencils
            pencil = pencils.direct(matrix) if block.packing else pencils.inverted(matrix, 0.0)
            largest, directions = self._by_lanczos(pencil, accuracy / 2) if pencil else (0.0, None)
        if not largest > 0:
            return self._singular
        return Extreme(largest if block.packing else 1 / largest, directions)

    def _factorises(self, base: Hermitian) -> bool:
        """Whether an exact factor of the definite matrix `base` is affordable."""
        if not is_graph(base.data):
            return self._pencils.can_factorise
        return self._orderings.plan(base.data, CHEAP_FLOPS * base.data.size) is not None

    def _start(self, inverse: Inverse) -> Array:
        """A random vector. One near the known eigenvectors would rest there, and miss others."""
        noise = lanczos.gaussian(self._rng, (self._block.n, 1), self._block.is_complex)
        return inverse.colour(noise)[:, 0]

    def _by_lanczos(self, pencil: Pencil, accuracy: float) -> Largest:
        """The pencil's largest eigenvalue by Lanczos, and a function for its Ritz vectors."""
        start = pencil.base @ self._start(pencil.inverse)
        run = lanczos.Run(pencil.top.__matmul__, start, pencil.inverse.solve)
        return run.largest(MOST_STEPS, accuracy), run.ritz_vectors

    def _by_ascent(self, top: Hermitian, base: Hermitian, accuracy: float) -> Largest:
        """λmax(top, base) by preconditioned ascent of the Rayleigh quotient; and its iterates."""
        if not (base.diagonal() > 0).all():
            return 0.0, None
        inverse, value, before, vectors = approximate_inverse(base), 0.0, 0.0, []
        start = self._start(inverse)
        next_test = LEAST_STEPS + int(STEPS_PER_ROOT / math.sqrt(accuracy))
        steps = lanczos.ascend(top.__matmul__, base.__matmul__, inverse.solve, start)
        for done, (value, vector) in enumerate(islice(steps, MOST_STEPS)):
            if done == next_test:
                vectors.append(vector.copy())
                if value - before <= accuracy * value:
                    break
                next_test, before = next_test + next_test // 2, value
        return value, (lambda count: np.array(vectors[-count:]).T) if vectors else None


def _exact(top: Hermitian, base: Hermitian) -> Largest:
    """λmax(top, base) by LAPACK, and a function for its eigenvectors; 0 unless base ≻ 0."""
    if (root := cholesky(base.dense())) is None:
        return 0.0, None
    largest = float(eigenvalues(top.dense(), root)[-1])
    return largest, lambda count: eigenpairs(top.dense(), root)[1][:, -count:]
