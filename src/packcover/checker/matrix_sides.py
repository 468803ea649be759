"""The bounds that a point and multipliers prove for a program in matrix variables.

The program is: minimise c·φ with Tᵢ·φ = 0 or ≥ 0. The coordinates φ list some cells X[a, b] of a
real, block diagonal X ⪰ 0, the diagonal first; some quadratic forms uᵀ·X·u; the free variables z;
and last a constant. Multipliers y have the slack c − Tᵀ·y. Its entries on the cells and forms make
a matrix S, and its last entry is the dual objective.

Doubles seldom meet equations exactly. So each proof finds a distance ρ within which an exact
solution of the tight rows lies, and shows the rest for every point that near (Jansson, Chaykin and
Keil, SIAM J. Numer. Anal. 46, 2007). Distances are taken with each variable divided by its unit.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arithmetic import ABOVE, LEAST, Number, dense, exact_times, gamma, longest_row
from .errors import require
from .inertia import DENSE_SIDE, by_factor, by_lanczos, discs, lanczos
from .matrix_faces import guessed_null_vectors, lifts, on_dual_face, on_face
from .solvability import UNDERFLOW, distance
from .statement import Array

# A row whose value is at most TIGHT times its size is an equation, and is met to twice that.
TIGHT = 1e-12
# A variable in a cone has at least UNIT_FLOOR times the value at which it fills a row as its unit.
UNIT_FLOOR = 1e-3
# Blocks up to this side are factorised together, as one sparse matrix.
SMALL_SIDE = 64
# A residual counts the negative eigenvalue that RITZ_STEPS steps of Lanczos find.
RITZ_STEPS = 64


@dataclass(frozen=True, eq=False)
class Program:
    """The program: minimise c·φ with Tᵢ·φ = 0 where `equal`, and otherwise Tᵢ·φ ≥ 0.

    `table` has the rows Tᵢ, and last c. The true coefficients are within `radius` of it.
    """

    blocks: Array  # the block of each index of X
    first: Array  # the cells, of which the first are the diagonal
    second: Array
    vectors: Any  # the u of the quadratic forms
    table: Any
    radius: Any
    equal: Array
    by_chance: bool  # whether Lanczos may stand in for a factorisation

    @property
    def spans(self) -> tuple[slice, slice, slice]:
        """Where φ has the cells, the forms and the free variables."""
        cells, forms = len(self.first), len(self.first) + self.vectors.shape[0]
        return slice(cells), slice(cells, forms), slice(forms, -1)

    @cached_property
    def moduli(self) -> Any:
        """An upper bound on the modulus of each true coefficient."""
        return abs(self.table) + self.radius

    def symmetric(self, coefficients: Array) -> Any:
        """The matrix whose inner product with X is the sum of the cells with these coefficients."""
        shape = (len(self.blocks),) * 2
        half = sp.csr_array((coefficients[self.spans[0]] / 2, (self.first, self.second)), shape)
        return sp.csr_array(half + half.T)

    def diagonal(self, coefficients: Array) -> Array:
        """The diagonal of the M for which ⟨M, X⟩ sums the cells and forms with these weights."""
        forms = self.vectors.power(2).T @ coefficients[self.spans[1]]
        return np.asarray(coefficients[: len(self.blocks)] + forms)

    def row_sizes(self, values: Array) -> Array:
        """Σⱼ |Tᵢⱼ|·|φⱼ| for each row and for c, at φ = `values`, with √(Xₐₐ·Xᵦᵦ) for |X[a, b]|."""
        root = np.sqrt(abs(values[: len(self.blocks)]))
        cells, forms = root[self.first] * root[self.second], (abs(self.vectors) @ root) ** 2
        return np.asarray(self.moduli @ np.r_[cells, forms, abs(values[self.spans[1].stop :])])

    def slack_sizes(self, y: Array, weight: float) -> Array:
        """weight·|c| + |T|ᵀ·|y|, the size of each entry of the slack before cancellation.

        A cell [a, b] off the diagonal also gets the geometric mean of the sizes of Sₐₐ and Sᵦᵦ.
        """
        side, sizes = len(self.blocks), self.moduli.T @ np.r_[abs(y), weight]
        root = np.sqrt(self.diagonal(sizes))
        sizes[side : len(self.first)] += (root[self.first] * root[self.second])[side:]
        return np.asarray(sizes)


def upper_bound(
    stated: Program, factor: Array, remainder: Any, free: Array, constant: float
) -> Number:
    """An upper bound on c·φ at some exactly feasible point near the given one; ∞ if unproved.

    The given point has X = factor·factorᵀ + remainder, the `free` variables, and the `constant` 1,
    or 0 for a ray. A singular X that fails is tried again with its null vectors as equations.
    """
    point = factor, remainder, free, constant
    if (bound := _upper_bound(*on_face(stated), *point)) < math.inf or factor.any():
        return bound
    guessed = guessed_null_vectors(stated.blocks, remainder, remainder.diagonal())
    return bound if guessed is None else _upper_bound(*on_face(stated, guessed), *point)


def _upper_bound(
    program: Program, nulls: Any, factor: Array, remainder: Any, free: Array, constant: float
) -> Number:
    """`upper_bound` for a program whose equations include X·u = 0 for each row u of `nulls`.

    An exact solution of the tight rows lies within ρ, in the norm ‖D⁻¹·ΔX·D⁻¹‖_F with D = `scale`.
    Each other row must be at least ρ·‖row‖, and remainder − ρ·D² must be semidefinite off the u;
    the `lifts` D²·u raise those directions. The bound is c·φ + ρ·‖c‖, plus the rounding error.
    """
    (cells, forms, frees), side = program.spans, len(program.blocks)
    values, errors = _coordinates(program, factor, remainder, free, constant)
    moduli, vectors, root = program.moduli, program.vectors, np.sqrt(abs(values[:side]))
    sizes = program.row_sizes(values)
    reach = _reach(moduli, program.row_sizes(np.r_[values[:-1], 0]))
    # Dₐₐ is a power of two near √Xₐₐ, or near its floor, and 0 where Xₐₐ is 0 and must stay so.
    wanted = np.maximum(root, np.sqrt(UNIT_FLOOR * reach[:side])) * math.pi / 4
    scale = np.where(root != 0, 2.0 ** np.frexp(wanted)[1], 0.0)
    # The most by which a distance of 1 moves each cell and free variable, and each form.
    units, lengths = np.zeros((2, len(values)))
    units[cells] = scale[program.first] * scale[program.second]
    units[side : cells.stop] /= math.sqrt(2)
    units[frees] = np.maximum(reach[frees], abs(free))
    scaled = sp.csr_array(vectors * scale)
    lengths[forms] = scaled.power(2).sum(axis=1) + UNDERFLOW * (abs(vectors) @ scale > 0)

    def norms(rows: Any) -> Array:
        """For rows of moduli, the most by which each can change within a distance of 1."""
        return np.asarray(_norms(units, rows) + rows @ lengths)

    def gram(rows: Any) -> tuple[Any, int]:
        """The ⟨D·Aᵢ·D, D·Aⱼ·D⟩ of the rows' matrices A, and the length of the longest sum.

        With v = D·u, two forms have the product (v·v′)², and a form and a cell Dₐₐ·Dᵦᵦ·vₐ·vᵦ.
        """
        (products, count), on_forms = _gram(units, rows), rows[:, forms]
        if not on_forms.nnz:
            return products, count
        used, columns = np.unique(rows[:, cells].indices), sp.csr_array((scaled * scale).T)
        mixed = rows[:, used] @ (columns[program.first[used]] * columns[program.second[used]])
        mixed = mixed @ on_forms.T
        products = products + mixed + mixed.T + on_forms @ (scaled @ scaled.T).power(2) @ on_forms.T
        return products, 2 * (count + longest_row(vectors))

    exact, sums, sum_errors = _rows_at(program.table, program.radius, values, errors)
    is_tight = np.r_[program.equal | ~(sums > TIGHT * sizes)[:-1], False]
    tight, is_present = np.flatnonzero(is_tight), np.r_[(units + lengths)[:-1] > 0, constant != 0]
    residual = ABOVE * (abs(sums) + sum_errors)[tight]
    rho = distance(program.table[tight], program.radius[tight], residual, norms, gram, is_present)
    changes = ABOVE * (sum_errors + rho * norms(moduli))
    holds = (
        rho < math.inf
        and np.where(is_tight, abs(sums) <= 2 * TIGHT * sizes, sums >= changes)[:-1].all()
        and _is_semidefinite(
            program, remainder, 0 * remainder, *lifts(nulls, scale), rho * scale**2
        )
    )
    return exact + Fraction(changes[-1]) if holds and changes[-1] < math.inf else math.inf


def lower_bound(program: Program, y: Array, weight: float) -> Number:
    """weight·c·φ is at least this at every feasible point; −∞ if y proves nothing.

    A singular S that fails is tried again with its null vectors as equations.
    """
    if (bound := _lower_bound(program, None, y, weight)) > -math.inf or program.vectors.shape[0]:
        return bound
    slack, sizes = program.table.T @ np.r_[-y, weight], program.slack_sizes(y, weight)
    slack[~(abs(slack) > TIGHT * sizes) & (np.arange(len(slack)) < len(program.blocks))] = 0
    nulls = guessed_null_vectors(program.blocks, program.symmetric(slack), sizes)
    return bound if nulls is None else _lower_bound(on_dual_face(program, nulls), nulls, y, weight)


def _lower_bound(program: Program, nulls: Any, y: Array, weight: float) -> Number:
    """`lower_bound` for a program whose free variables say S·u = 0 for any rows u of `nulls`.

    With g = weight·c − Tᵀ·y, a feasible point has weight·c·φ = y·T·φ + g·φ ≥ g[−1], provided that
    y ≥ 0 on the inequalities, g = 0 on the free variables, and S ⪰ 0. The entries of g that must
    be zero are tight: those, and any that meet a row of S whose diagonal vanishes. Multipliers that
    make them exactly zero lie within ρ of y, and the other conditions are shown for all that near.
    """
    (cells, forms, _), side = program.spans, len(program.blocks)
    table, radius = sp.csr_array(program.table.T), sp.csr_array(program.radius.T)
    values, moduli = np.r_[-y, weight], sp.csr_array(program.moduli.T)
    reach = _reach(moduli, program.slack_sizes(y, 0.0))[:-1]
    units = np.r_[np.maximum(abs(y), reach * np.where(program.equal, 1, UNIT_FLOOR * (y != 0))), 0]
    norms, gram = partial(_norms, units), partial(_gram, units)
    exact, slack, sum_errors = _rows_at(table, radius, values, 0 * values)
    is_null = ~(program.diagonal(slack) > TIGHT * program.diagonal(program.slack_sizes(y, weight)))
    is_tight = np.arange(len(slack)) < len(slack) - 1
    is_tight[cells] = is_null[program.first] | is_null[program.second]
    is_tight[forms] = abs(program.vectors) @ is_null > 0
    tight, is_present = np.flatnonzero(is_tight), np.r_[units[:-1] > 0, weight != 0]
    residual = ABOVE * (abs(slack) + sum_errors)[tight]
    rho = distance(table[tight], radius[tight], residual, norms, gram, is_present)
    errors = ABOVE * (sum_errors + rho * norms(moduli))
    slack[tight] = errors[tight] = 0
    on_cells = program.symmetric(slack), program.symmetric(errors)
    on_forms = program.vectors, slack[forms], errors[forms]
    if nulls is not None:
        on_forms = lifts(nulls, (slack[:side] > 0) * 2.0 ** (np.frexp(slack[:side])[1] // 2))
    holds = (
        rho < math.inf
        and (y >= rho * units[:-1])[~program.equal].all()
        and _is_semidefinite(program, *on_cells, *on_forms, np.zeros(side))
    )
    return exact - Fraction(errors[-1]) if holds and errors[-1] < math.inf else -math.inf


def point_residual(stated: Program, factor: Array, remainder: Any, free: Array) -> float:
    """The most by which X = factor·factorᵀ + remainder and z miss a row or X ⪰ 0.

    A row's miss, beyond the rounding of φ, is relative to its size. An eigenvalue is relative to
    the diagonal of X before its two parts cancel.
    """
    program = on_face(stated)[0]
    values, errors = _coordinates(program, factor, remainder, free, 1.0)
    sums, sizes = (program.table @ values)[:-1], program.row_sizes(abs(values) + 2 * errors)[:-1]
    missed = np.where(program.equal, abs(sums), -sums) - 2 * (program.moduli @ errors)[:-1]
    side = len(program.blocks)
    members = sp.csr_array((np.ones(side), (program.blocks, np.arange(side))), (side, side))

    def multiply(vector: Array) -> Any:
        """X·vector, in which only the diagonal blocks of factor·factorᵀ count."""
        by_block = members @ (factor * vector[:, None])
        return (factor * by_block[program.blocks]).sum(axis=1) + remainder @ vector

    negative = _negative_part(multiply, (factor**2).sum(axis=1) + abs(remainder.diagonal()))
    return float((missed[sizes > 0] / sizes[sizes > 0]).max(initial=negative))


def multiplier_residual(program: Program, y: Array) -> float:
    """The most by which the slack c − Tᵀ·y is not 0 on a free variable, or S is not semidefinite.

    Each is relative to the sizes of the slack's entries before cancellation.
    """
    (_, forms, free), vectors = program.spans, program.vectors
    slack, sizes = program.table.T @ np.r_[-y, 1.0], program.slack_sizes(y, 1.0)
    missed = abs(slack[free])[sizes[free] > 0] / sizes[free][sizes[free] > 0]
    cells, weights, diagonal = program.symmetric(slack), slack[forms], program.diagonal(sizes)
    negative = _negative_part(lambda v: cells @ v + vectors.T @ (weights * (vectors @ v)), diagonal)
    return float(missed.max(initial=negative))


def _negative_part(multiply: Callable[[Array], Array], sizes: Array) -> float:
    """A lower bound on max(−λmin(D·A·D), 0), for v ↦ A·v and D = diag(sizes)^−½, or 0 at a zero.

    It is from the least Ritz value, which is never below λmin, and close to it for a small side.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    scale = np.where(sizes > 0, sizes, math.inf) ** -0.5
    start = np.random.default_rng(0).standard_normal(len(sizes))
    steps = np.array([*islice(lanczos(lambda v: scale * multiply(scale * v), start), RITZ_STEPS)])
    if not np.isfinite(steps).all():
        return 0.0
    return max(-float(eigvalsh_tridiagonal(steps[:, 0], steps[:-1, 1])[0]), 0.0)


def _gram(units: Array, rows: Any) -> tuple[Any, int]:
    """A·Aᵀ for A = rows·diag(units), and the length of its longest sum."""
    return (rows * units) @ (rows * units).T, longest_row(rows)


def _norms(units: Array, moduli: Any) -> Array:
    """An upper bound on the 2-norm of each row, with the columns in these units.

    `moduli` holds the |Tᵢⱼ|. A change δ with ‖δ/units‖₂ ≤ ρ moves Tᵢ·φ by at most ρ times this.
    """
    squares = (moduli * units).power(2).sum(axis=1)
    return np.asarray(np.sqrt(squares) + UNDERFLOW * (moduli @ (units > 0) > 0))


def _rows_at(
    table: Any, radius: Any, values: Array, errors: Array
) -> tuple[Fraction, Array, Array]:
    """The last entry of table·values exactly, every entry rounded, and a bound on each one's error.

    The error covers any true table within `radius` and true values within `errors`, and for all but
    the last entry the rounding too.
    """
    require(np.isfinite(np.r_[values, 2 * (abs(table) @ abs(values))]).all(), "a row overflows")
    whole, unit = exact_times(table, values[:, None])
    exact = [int(entry) * unit for entry in whole[:, 0]]
    sums = np.array([float(entry) for entry in exact])
    lost = np.array([entry != near for entry, near in zip(exact, sums.tolist(), strict=True)])
    lost[-1] = False
    sum_errors = lost * (gamma(0) / 4 * abs(sums) + LEAST)
    sum_errors += (abs(table) + radius) @ errors + radius @ abs(values)
    return exact[-1], sums, sum_errors


def _reach(moduli: Any, sizes: Array) -> Array:
    """For each column j, the least value at which it is as large as a row: minᵢ sizeᵢ/|Tᵢⱼ|.

    It is 0 for a column that no row has.
    """
    entries, least = sp.coo_array(moduli), np.full(moduli.shape[1], math.inf)
    np.fmin.at(least, entries.col, sizes[entries.row] / entries.data)
    return np.nan_to_num(least, posinf=0)


def _coordinates(
    program: Program, factor: Array, remainder: Any, free: Array, constant: float
) -> tuple[Array, Array]:
    """φ at X = factor·factorᵀ + remainder, and a bound on the error of each entry."""
    first, second, vectors = program.first, program.second, program.vectors
    cells = dense(remainder[first, second]) if len(first) else np.zeros(0)
    products, gross = np.zeros((2, len(first)))
    for column in factor.T:
        products += (term := column[first] * column[second])
        gross += abs(term)
    has_factor = np.count_nonzero(factor, axis=1) > 0
    cell_errors = gamma(factor.shape[1]) * (gross + abs(cells)) + UNDERFLOW
    cell_errors *= has_factor[first] & has_factor[second]
    images, relative = vectors @ factor, gamma(2 * longest_row(vectors))
    image_errors, squares = relative * (abs(vectors) @ abs(factor)), (images**2).sum(axis=1)
    forms = (vectors * (vectors @ remainder)).sum(axis=1) + squares
    form_errors = relative * (abs(vectors) * (abs(vectors) @ abs(remainder))).sum(axis=1)
    form_errors += (image_errors * (2 * abs(images) + image_errors)).sum(axis=1)
    is_nonzero = abs(vectors) @ (has_factor | (remainder.diagonal() != 0)) > 0
    form_errors += gamma(factor.shape[1]) * squares + UNDERFLOW * is_nonzero
    values = np.r_[cells + products, forms, free, constant]
    return values, np.r_[cell_errors, form_errors, 0 * free, 0]


def _is_semidefinite(
    program: Program,
    cells: Any,
    errors: Any,
    vectors: Any,
    weights: Array,
    weight_errors: Array,
    radii: Array,
) -> bool:
    """Whether cells + Σ weight·u·uᵀ − diag(radii) ⪰ 0, where u runs over the rows of `vectors`.

    Each cell may be off by its entry of `errors`, and each weight by its `weight_errors`. Those
    errors join the radii by Gershgorin's discs. A block that is diagonally dominant needs no more,
    and the others are factorised, or given to Lanczos if they are large and chance is allowed.

    A u with over DENSE_SIDE entries is not multiplied out. With a positive weight it is passed on
    as a `lift`, and with a negative one it is a border: A − u·uᵀ ⪰ 0 if [[A, u], [uᵀ, 1]] ⪰ 0.
    """
    moduli, diagonal = abs(vectors), cells.diagonal() + vectors.power(2).T @ weights
    has_form = moduli.T @ (abs(weights) + weight_errors > 0)
    is_used = (abs(cells) + errors).sum(axis=1) + has_form + radii != 0
    if not (diagonal[is_used] > 1e-250).all():  # so that underflow is far below rounding
        return False
    sizes = np.where(is_used, diagonal, 1.0)
    weight_errors = weight_errors + gamma(len(weights)) * abs(weights)
    root = np.sqrt(sizes)
    on_forms = ABOVE * root * (moduli.T @ (weight_errors * (moduli @ (1 / root))))
    radii = radii + discs(errors, sizes) + on_forms
    is_long = np.diff(vectors.indptr) > DENSE_SIDE
    matrix = sp.csr_array(cells + vectors.T @ sp.diags_array(weights * ~is_long) @ vectors)
    radii += discs(gamma(0) * abs(matrix), sizes)
    is_dominant = 2 * matrix.diagonal() >= (discs(abs(matrix), sizes) + radii)
    is_open = is_used & (~is_dominant | (moduli.T @ (is_long * weights < 0) > 0))
    blocks = np.unique(program.blocks[is_open])
    is_small = np.bincount(program.blocks)[blocks] <= SMALL_SIDE
    for chosen in filter(len, [blocks[is_small], *blocks[~is_small, None]]):
        keep = np.flatnonzero(np.isin(program.blocks, chosen) & is_used)
        long = sp.csr_array(vectors[is_long][:, keep] * np.sqrt(abs(weights[is_long]))[:, None])
        is_here = np.diff(long.indptr) > 0
        lift, border = (long[is_here & (sign * weights[is_long] > 0)] for sign in (1, -1))
        count = border.shape[0]
        corners = [[matrix[keep][:, keep], border.T], [border, sp.eye_array(count)]]
        whole = sp.block_array(corners, format="csr")
        lift = np.pad(lift.toarray().T, ((0, count), (0, 0)))
        is_iterative = len(keep) > DENSE_SIDE and len(chosen) == 1 and program.by_chance
        whole = whole if is_iterative or not lift.size else whole.toarray()
        test = by_lanczos if is_iterative else by_factor
        if not test(whole, np.pad(radii[keep], (0, count)), np.r_[sizes[keep], [1] * count], lift):
            return False
    return True
