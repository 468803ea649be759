"""A program in scaled units, with each coordinate of φ an inner product of two rows of a factor.

The factor W has these rows, in order:

    V      X = D·V·Vᵀ·D, and then one slack for each trace that is bounded rather than fixed
    Z, e   e is a fixed unit vector, a free variable is ⟨Zₖ, e⟩, and the constant is ⟨e, e⟩
    U·V    a quadratic form is the squared norm of its row

The program's rows are of three kinds. A *trace* puts a group of k rows of V on a sphere of radius
√k. A *ball* is a row uᵀ·X·u ≤ r² or = 0, which is read as ‖Vᵀu‖ ≤ r. The rest are *penalised*.
"""

from __future__ import annotations

import math
from itertools import islice

import numpy as np
import scipy.sparse as sp

from ...linalg import lanczos
from ...linalg.arrays import Array, Sparse, reciprocal, rescaled, with_entries
from ...model.matrix_program import MatrixProgram
from ...runtime.threads import in_ranges
from ..scaling import Scaling, typical_size
from ..structure import Traces, sole_coordinates, with_rank_one_parts

# Lanczos takes at least ROOT_STEPS/√|λ| and at most MOST_STEPS steps, and stops once λ has moved by
# under SETTLED in the last third of them. Its estimate is trusted to the factor SAFETY.
ROOT_STEPS, MOST_STEPS, SETTLED, SAFETY = 2.0, 5000, 0.02, 1.05


class FactorForm:
    """Multipliers of the scaled rows are those of the program, divided by `row_units`."""

    def __init__(self, stated: MatrixProgram) -> None:
        self.program = program = with_rank_one_parts(stated)
        self.traces = traces = Traces.of(program)
        slack_groups = np.flatnonzero(~program.equal[traces.rows])
        self.n = program.side + len(slack_groups)  # the rows of V
        self.unit_row = self.n + program.free_count  # that of e, and the number of those that move
        # The last group has the rows that are on no sphere.
        groups = np.r_[traces.group_of, slack_groups, np.full(program.free_count, -1)]
        self.groups = groups % (len(traces.rows) + 1)
        self.sizes = 1.0 * np.bincount(self.groups, minlength=len(traces.rows) + 1)
        self.is_loose, at = groups[: self.n] < 0, (self.groups[: self.n], np.arange(self.n))
        self.membership = sp.csr_array((np.ones(self.n), at), (len(self.sizes), self.n))
        self.leaders = self.membership.indices[self.membership.indptr[:-2]]  # one row of each trace
        table = self._scale()
        self._sort_rows(table)
        self._lay_out()
        # The value of each penalised row at X = I, without its constant.
        self.identity = self.table[:, :-1] @ (self.first == self.second)[:-1]

    def _scale(self) -> Sparse:
        """The table with rows of norm 1, in units that give X a diagonal of about 1."""
        from ...kernels import csr

        program, traces = self.program, self.traces
        self.scale = np.sqrt(reciprocal(traces.weights * self.sizes[traces.group_of]))  # D
        self.free_scale = np.ones(program.free_count)
        if (is_loose := traces.group_of < 0).any():
            scaling = Scaling.of(program)
            size = typical_size(program.rhs / scaling.rows[:-1], ~program.equal & (program.rhs < 0))
            self.scale[is_loose] = size**0.5 * scaling.indices[is_loose]
            self.free_scale = size * scaling.free
        vectors = rescaled(sp.csr_array(program.vectors), columns=self.scale)
        squares = vectors.power(2).sum(axis=1)
        self.vectors = rescaled(vectors, reciprocal(np.sqrt(squares)))  # U
        self.vectors.resize(len(squares), self.n)
        self._vectors = csr.unpack(self.vectors), np.zeros(self.vectors.nnz, np.uint32), np.ones(1)
        cells = self.scale[program.first] * self.scale[program.second]
        table = rescaled(program.table, columns=np.r_[cells, squares, self.free_scale, 1.0])
        norms = np.sqrt(table[:, : program.forms.stop].power(2).sum(axis=1))
        norms = np.where(norms > 0, norms, np.sqrt(table.power(2).sum(axis=1)))
        norms[traces.rows] = abs(program.rhs[traces.rows]) / self.sizes[:-1]
        norms[norms == 0] = 1
        self.cost_unit, self.row_units = float(norms[-1]), norms[-1] / norms[:-1]
        self.row_units[traces.rows] *= np.sign(program.rhs[traces.rows])
        return sp.csr_array(rescaled(table, 1 / norms))

    def _sort_rows(self, table: Sparse) -> None:
        program, sole = self.program, sole_coordinates(self.program)
        self.cost, constants = table[[-1]].toarray()[0], table[:-1, [-1]].toarray()[:, 0]
        signs = table[:-1, :-1].sum(axis=1)  # ±1 for a row with a sole coordinate
        is_form = (
            (sole >= program.forms.start) & (sole < program.forms.stop) & (self.cost[sole] == 0)
        )
        is_ball = is_form & np.where(program.equal, constants == 0, (signs < 0) & (constants >= 0))
        self.balls, self.radii = np.flatnonzero(is_ball), np.sqrt(constants[is_ball])
        self.ball_forms = sole[is_ball] - program.forms.start
        self.ball_vectors = self.vectors[self.ball_forms]
        self.ball_rows = self.unit_row + 1 + self.ball_forms
        self.row_units[is_ball] *= -signs[is_ball]
        is_penalised = ~is_ball & (np.diff(table.indptr)[:-1] > (constants != 0))
        is_penalised[self.traces.rows] = False
        self.penalised = np.flatnonzero(is_penalised)
        self.table, self.equal = table[self.penalised], program.equal[self.penalised]
        # A free variable absorbs the violations of its rows if raising it, or lowering it, loosens
        # them all. Scaling V's rows keeps a fixed entry if it is zero, or is on no sphere.
        free = self.table[:, program.free]
        directions = np.sign(free.sum(axis=0))
        is_mixed = (rescaled(free, ~self.equal * 1.0, directions) != abs(free)).sum(axis=0) > 0
        self.directions = directions * ~is_mixed
        self.absorbing = sp.coo_array(rescaled(abs(free), columns=1.0 * ~is_mixed))
        self.absorbing.eliminate_zeros()
        self.is_absorbed, sole = self.absorbing.sum(axis=1) > 0, sole[self.penalised]
        is_tied = ~(self.is_loose[program.first] & self.is_loose[program.second])
        is_entry = (sole >= program.side) & (sole < program.cells.stop)
        is_entry[is_entry] = (constants[self.penalised][is_entry] == 0) | ~is_tied[sole[is_entry]]
        self.is_repairable = bool((self.is_absorbed | (is_entry & (not len(self.balls)))).all())

    def _lay_out(self) -> None:
        """The gradient of g·φ in the rows that move is M·W, where M is `pattern` with each entry
        times the g of the coordinate that `places` has for it."""
        program, e, vectors = self.program, self.unit_row, sp.coo_array(self.vectors)
        forms, free = e + 1 + np.arange(vectors.shape[0]), np.arange(self.n, e + 1)
        self.first = np.r_[program.first, forms, free].astype(np.uint32)
        self.second = np.r_[program.second, forms, 0 * free + e].astype(np.uint32)
        index = np.arange(len(self.first))
        at = np.r_[index[program.cells], index[program.free]]
        above = index[program.side : program.cells.stop]
        rows = np.r_[self.first[at], self.second[above], vectors.col]
        columns = np.r_[self.second[at], self.first[above], forms[vectors.row]]
        values = np.r_[1.0 + (at < program.side), np.ones(len(above)), 2 * vectors.data]
        order = sp.csr_array((np.arange(len(rows)), (rows, columns)), (e, e + 1 + len(forms)))
        self.pattern = with_entries(order, values[order.data])
        self.places = np.r_[at, above, program.forms.start + vectors.row].astype(np.uint32)[
            order.data
        ]

    def group_means(self, values: Array) -> Array:
        """For each row of V, the mean of the values over its group."""
        groups = self.groups[: self.n]
        return np.asarray(np.bincount(groups, values)[groups] / self.sizes[groups])

    def matrix(self, gradient: Array) -> Sparse:
        """The symmetric matrix on the rows of V that has these coefficients for its cells."""
        entries = self.pattern.data * gradient[self.places] / 2
        return with_entries(self.pattern, entries)[: self.n, : self.n]

    def coordinates(self, factor: Array, pairs: tuple[Array, Array] | None = None) -> Array:
        """φ, or the products of these pairs of rows. The factor's rows U·V are filled in first."""
        from ...kernels import spheres

        first, second = pairs or (self.first, self.second)
        values, lines = np.empty(len(first)), factor[0].nbytes // 64
        arguments = *self._vectors, factor, factor[self.unit_row + 1 :]
        in_ranges(
            spheres.product, arguments, range(self.vectors.shape[0]), self.vectors.nnz * lines
        )
        work = len(first) * lines
        in_ranges(spheres.cells, (factor, first, second, values), range(len(first)), work)
        return values

    def deficit(
        self, matrix: Sparse, sizes: Array, least: float, weights: Array | None = None
    ) -> float:
        """An estimate of the least k ≥ 0 with matrix + Uᵀ·diag(weights)·U + k·diag(sizes) ⪰ 0, to a
        few percent of max(k, least)."""
        scale, table, deficit, count = np.sqrt(reciprocal(sizes)), list[Array](), -math.inf, 16
        starts = np.random.default_rng(0).standard_normal((self.n, lanczos.RUNS))
        vectors = rescaled(self.vectors, columns=scale)
        entries = lanczos.sparse_steps(matrix, scale, starts, vectors, weights)
        while True:
            table += islice(entries, count - len(table))
            before, deficit = deficit, max(-lanczos.widest_range(iter(table), count)[0], 0.0)
            size = max(deficit, least)
            is_settled = deficit - before <= SETTLED * size and count**2 * size >= ROOT_STEPS**2
            if is_settled or len(table) < count or count >= min(MOST_STEPS, 4 * self.n + 16):
                return deficit
            count += count // 2
