"""Facial reduction: the null spaces of singular data, and the variables that they force to zero.

A block is one constraint: packing, Σ xᵢPᵢ ⪯ B, or covering, Σ xᵢCᵢ ⪰ B. Its slack is the larger
side less the smaller. If a packing B has a null vector u, then xᵢ = 0 wherever Pᵢ·u ≠ 0. If all
covering terms have a null vector u, then uᴴ·B·u > 0 makes the problem infeasible. The price of a
term Mᵢ under a dual Y is ⟨Mᵢ, Y⟩; a dual is stored as its diagonal or as a factor V of V·Vᴴ.

These are findings, not proofs. They steer the reductions and say on which coordinates to check a
point. A proof takes only one thing from them: whether a null space is exact.

A `NullSpace` has a floating-point `basis`; an `exact` one too, if the data annihilate one exactly;
otherwise columns that bound its `error`; and the `deficit` by which the matrix's least eigenvalue
is negative. `Operator.reaching(N)` is the mask of the terms with Mᵢ·N not exactly zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import (
    EPSILON,
    Array,
    Matrix,
    adjoint,
    densified,
    is_sparse,
    reciprocal,
    rescaled,
    selection,
    squared_rows,
)
from ..linalg.definite import Prover
from ..linalg.dense import eigenpairs, matmul
from ..linalg.hermitian import Hermitian
from ..linalg.nullspace import (
    NEGATIVE_LEVEL,
    SHORT_NOISE,
    Entrywise,
    IndefiniteError,
    NullSpace,
    complement,
    exceeds,
    is_nearly_semidefinite,
    null_space,
)
from ..linalg.rounding import TINY
from ..model.program import Block, Program
from ..terms.checks import IndefiniteBoundError
from ..terms.operator import FACTOR_NOISE, Operator

# A quantity below NEGLIGIBLE·(the size of the data) counts as rounding, as in numbers that were
# printed with twelve digits.
NEGLIGIBLE = 1e-12
# A block keeps its basis if λmin > CLEAR_DENSE, with its diagonal scaled to 1. A sparse block with
# n > SMALL_SIDE would fill in another basis, and needs only λmin > CLEAR_SPARSE.
CLEAR_DENSE, CLEAR_SPARSE, SMALL_SIDE = 1e-6, 1e-11, 64
# Dense terms whose sum takes under CHEAP_WORK flops need λmin > CLEAR_CHEAP. Their change of basis
# costs next to nothing, and at λmin ≈ 1e-6 the interior method may stall near a gap of 1e-6.
CLEAR_CHEAP, CHEAP_WORK = 1e-4, 1e6
# An exact null space is sought if d·rank·n ≤ INTEGER_ENTRIES, which is about a second's work.
INTEGER_ENTRIES = 5e6


@dataclass(frozen=True, eq=False)
class Face:
    """The subspace on which one block has to be checked.

    Every slack matrix annihilates the columns of `kernel`, so it is semidefinite if its principal
    submatrix on the complementary coordinates `keep` is.
    """

    keep: Array
    metric: Array  # a positive size for each coordinate, in which lengths are measured
    kernel: Matrix | None = None
    # ‖S·k‖ ≤ kernel_error·‖k‖ for each slack S, scaled to unit diagonal, and each k in the kernel.
    kernel_error: float = 0.0
    # Whether the block is well enough conditioned for the methods without a change of basis.
    is_clear: bool = True
    vacuous: bool = False  # whether it is a covering constraint with B ⪯ 0, which any x meets
    # For a covering block: the coordinates on which C(x) ≻ 0 for x > 0.
    support: Array | None = None
    # For a covering block: columns N with Cᵢ·N = 0 for all i and Nᴴ·B·N = −I.
    negative_basis: Array | None = None
    # For a covering block: a dual Z with ⟨B, Z⟩ > 0 and ⟨Cᵢ, Z⟩ = 0 for every allowed variable.
    ray: Array | None = None


@dataclass(frozen=True, eq=False)
class Faces:
    """The face of each block, and what the faces imply for each variable."""

    blocks: list[Face]
    # Σ ⟨Pᵢ, N·Nᴴ⟩ over the null spaces N of the packing bounds. If it is positive, xᵢ must be 0.
    charges: Array
    allowed: Array  # the mask of the variables whose charge is 0
    sizes: Array  # Σ |tr(Pᵢ·diag(metric)⁻¹)| over the packing blocks

    @staticmethod
    def regular(d: int) -> Faces:
        """All d variables allowed and none free, which is always safe for proving duals."""
        zeros, ones = np.broadcast_to(0.0, d), np.broadcast_to(1.0, d)
        return Faces([], zeros, np.broadcast_to(True, d), ones)

    @cached_property
    def free(self) -> Array:
        """The mask of the variables that have no packing term, and so can grow without limit."""
        return self.sizes <= 0


@dataclass(frozen=True, eq=False)
class Summed:
    """M(x) as a `linalg.nullspace.Source`, which works on the terms, not their rounded sum.

    x is positive on the mask `variables`, so the null space of M(x) is that of all those terms.
    """

    terms: Operator
    x: Array
    variables: Array

    @property
    def noise(self) -> float:
        """The relative eigenvalue below which the terms' rounding leaves the rank undecided."""
        return self.terms.noise

    def in_basis(self, basis: Array) -> Array:
        """basisᴴ·M(x)·basis, by products that lose little to cancellation."""
        return self.terms.in_basis(self.x, basis)[0]

    def row_sums(self) -> Array:
        """M(x)·1, which is exactly zero for a graph's Laplacian."""
        if self.terms.is_graph:
            return np.zeros(self.terms.n)
        return self.terms.multiply(self.x, np.ones((self.terms.n, 1)))[:, 0]

    def annihilates(self, basis: Matrix) -> bool:
        """Whether Mᵢ·basis is exactly zero for each of the variables."""
        return not self.terms.reaching(basis)[self.variables].any()

    def row_batches(self) -> list[Matrix] | None:
        """Rows with the terms' common null space; None if they are inexact or too many."""
        terms = self.terms
        if terms.error_bound is not None or terms.d * terms.rank * terms.n > INTEGER_ENTRIES:
            return None
        return [rows[self.variables[owners]] for rows, _, owners in terms.row_batches()]


def find_faces(program: Program) -> Faces:
    """Find each block's face, and the variables that singular packing bounds force to zero.

    The packing blocks go first, since a covering block can count only on the variables that they
    allow. If an allowed term is not exactly zero on a bound's null space, that kernel is marked as
    inexact. Raises `IndefiniteBoundError` if a packing bound has a negative eigenvalue.
    """
    charges, total = np.zeros((2, program.d))
    found: dict[int, Face] = {}
    reaching: dict[int, Array] = {}
    for index, block in enumerate(program.blocks):
        if not block.packing:
            continue
        try:
            null = null_space(block.bound, program.prover, bound_source(block), _clear(block))
        except IndefiniteError:
            raise IndefiniteBoundError(
                f"constraint {index}: the bound of a packing constraint must be positive "
                "semidefinite, but has a negative eigenvalue"
            ) from None
        metric = _filled(block.bound.diagonal())
        found[index] = face = Face(
            null.keep, metric, null.basis, _kernel_error(null), null.is_clear
        )
        sizes = block.operator.price_diagonal(1 / metric)
        total += abs(sizes)
        if null.basis is not None:
            block_charges, reaching[index] = _charges(block, face, null, sizes)
            charges += block_charges
    allowed = charges == 0
    for index, block in enumerate(program.blocks):
        if not block.packing:
            found[index] = covering_face(block, allowed, program.prover, total)
            if found[index].ray is not None and not block.is_linear:
                _require_reached(index, block, allowed)
        elif index in reaching and reaching[index][allowed].any():
            kernel_error = max(found[index].kernel_error, NEGLIGIBLE)
            found[index] = replace(found[index], kernel_error=kernel_error)
    return Faces([found[index] for index in range(len(found))], charges, allowed, total)


def require_visible(program: Program, variables: Array) -> None:
    """Raise ValueError if one of `variables`, which seem to have no packing term, has a tiny one.

    Its squares have underflowed, and taking it for zero could give a false `unbounded`.
    """
    chosen = np.flatnonzero(variables)
    for index, block in enumerate(program.blocks if len(chosen) else []):
        if block.packing and (hidden := block.operator.columns(chosen).has_entries()).any():
            raise _too_small(index, chosen[hidden.argmax()])


def _require_reached(index: int, block: Block, allowed: Array) -> None:
    """Raise ValueError if a covering term seems to miss a coordinate only because it underflows.

    The bound is positive there, so taking the term for zero could give a false `infeasible`.
    """
    terms = block.operator
    missed = (terms.diagonal(balanced_point(block, allowed)) == 0) & (block.bound.diagonal() > 0)
    hidden = terms.reaching(selection(block.n, np.flatnonzero(missed))) & allowed
    if terms.is_semidefinite and hidden.any():
        raise _too_small(index, hidden.argmax())


def _too_small(index: int, term: np.integer) -> ValueError:
    """The error for a term of constraint `index` whose entries underflow."""
    return ValueError(
        f"constraint {index}: term {term} has entries that are too small for double precision to "
        "tell from zero; rescale its variable, or the coordinates"
    )


def bound_source(block: Block) -> Entrywise:
    """The block's bound with its error bound, in a form that has exact and accurate products."""
    return Entrywise(block.bound, block.error_bound)


def _is_large_sparse(block: Block) -> bool:
    """Whether a change of basis would cost the block a sparsity that matters."""
    return block.operator.is_sparse and block.n > SMALL_SIDE


def _clear(block: Block) -> float:
    """The least eigenvalue, at unit diagonal, with which the block keeps its basis."""
    if not block.operator.is_sparse and block.operator.work < CHEAP_WORK:
        return CLEAR_CHEAP
    return CLEAR_SPARSE if _is_large_sparse(block) else CLEAR_DENSE


def is_clear(matrix: Hermitian, block: Block, prover: Prover) -> bool:
    """Whether `matrix`, the larger side of the block's inequality, needs no change of basis."""
    return exceeds(matrix, _clear(block), prover)


def _kernel_error(null: NullSpace) -> float:
    """0 for an exact null space; else the data's rounding plus twice their negative eigenvalue."""
    is_exact = null.basis is None or null.exact is not None
    return 0.0 if is_exact else NEGLIGIBLE + 2 * null.deficit


def _filled(sizes: Array) -> Array:
    """`sizes` with each entry that is not positive replaced by the largest, or by 1."""
    return np.where(sizes > 0, sizes, sizes.max() if sizes.max() > 0 else 1.0)


def _unit_columns(basis: Matrix, metric: Array) -> Matrix:
    """The columns scaled to lengths in [½, 1) in the metric, by powers of two, which are exact."""
    lengths = np.sqrt(metric @ abs(basis) ** 2)
    return rescaled(basis, None, np.ldexp(1.0, -np.frexp(lengths)[1]))


def kernel_dual(block: Block, face: Face) -> Array:
    """A dual Y ⪰ 0 whose range is a packing bound's null space, so that ⟨B, Y⟩ = 0."""
    if face.kernel is None:
        return block.zero_dual()
    if block.bound.is_diagonal:
        return np.where(block.bound.data > 0, 0.0, 1 / face.metric)
    return np.asarray(_unit_columns(densified(face.kernel), face.metric))


def _charges(block: Block, face: Face, null: NullSpace, sizes: Array) -> tuple[Array, Array]:
    """Which packing terms have a part in the null space N of their bound.

    Returns ⟨Pᵢ, N·Nᴴ⟩ for the terms that clearly do and 0 for the rest, and the mask of all terms
    for which Pᵢ·N is not exactly zero. "Clearly" means by more than the rounding of the term and
    the error of N can explain, or by any amount if neither was rounded. `sizes` are the terms'
    traces in the face's metric.
    """
    terms, dual = block.operator, kernel_dual(block, face)
    if block.is_linear:
        reaching = terms.price(1.0 * (dual > 0)) > 0
        return (terms.price(dual) + TINY) * reaching, reaching
    reaching = terms.reaching(null.basis if null.exact is None else null.exact)
    charges = terms.price_diagonal(np.where(block.bound.diagonal() > 0, 0.0, 1 / face.metric))
    if dual.ndim == 2 and len(suspects := np.flatnonzero(reaching)):
        chosen = terms.columns(suspects)
        prices, rounding_level = chosen.accurate_prices(dual)[0], terms.noise * sizes[suspects]
        if null.error is not None:
            rounding_level += 4 * chosen.price(null.error)
        leaks = (prices > dual.shape[1] * rounding_level) | (charges[suspects] > 0)
        leaks |= null.exact is not None and terms.is_short
        charges[suspects] = np.maximum(prices, FACTOR_NOISE * abs(sizes[suspects]) + TINY) * leaks
    return np.maximum(charges, 0), reaching


def balanced_point(block: Block, variables: Array) -> Array:
    """An x > 0 on the mask `variables` that gives each term a trace of 1, in the bound's units."""
    return even_point(block.operator.price_diagonal(1 / block.units), variables)


def even_point(sizes: Array, variables: Array) -> Array:
    """xᵢ = 1/sizes[i] on the mask `variables`; 0 elsewhere, and where that would overflow."""
    return np.asarray(variables * reciprocal(sizes * (sizes > 1e-300)))


def covering_face(block: Block, allowed: Array, prover: Prover, sizes: Array | None = None) -> Face:
    """The face of a covering block, from the null space that its `allowed` terms have in common.

    That is the null space of C(x) for any x > 0. The methods start at xᵢ = 1/sizes[i], for the
    variables' packing `sizes`, so conditioning is judged there. If C(x) is well conditioned at that
    point, there is no null space to find. Otherwise it is sought where every term has the trace 1.
    A null space that B annihilates exactly too is the face's kernel, and any other is split by the
    sign of B on it.
    """
    if block.is_linear:
        return _linear_face(block.bound.data, block.operator.diagonal(1.0 * allowed))
    terms, null = block.operator, NullSpace(None, np.arange(block.n))
    keeps_basis = terms.is_graph or terms.is_diagonal or _is_large_sparse(block)
    if not keeps_basis and sizes is not None:
        total = terms.matrix(even_point(sizes, allowed))
        is_regular = bool((total.diagonal() > 0).all()) and is_clear(total, block, prover)
    if keeps_basis or sizes is None or not is_regular:
        total, null = _common_null_space(block, allowed, prover)
        null = replace(null, is_clear=keeps_basis)
    face = Face(null.keep, _filled(total.diagonal()), is_clear=null.is_clear, support=null.keep)
    if not (block.bound.diagonal() > 0).any() and is_nearly_semidefinite(block.bound * -1, prover):
        return Face(np.arange(block.n), face.metric, vacuous=True)
    if null.basis is None:
        return face
    if null.exact is not None and bound_source(block).annihilates(null.exact):
        return replace(face, kernel=null.basis)
    return _split_null_space(block, face, total.diagonal(), null)


def _common_null_space(block: Block, allowed: Array, prover: Prover) -> tuple[Hermitian, NullSpace]:
    """C(x) at an x that is positive on the `allowed` variables, and its null space.

    Each term first gets the trace 1 in the bound's units. If one coordinate then dwarfs the others,
    the terms that use it are lost on the rest, and false null vectors appear. So a null space that
    is not exact is sought again in the units of C(1), and the smaller one is taken.
    """
    terms, x = block.operator, balanced_point(block, allowed)
    null = null_space(total := terms.matrix(x), prover, Summed(terms, x, allowed))
    if null.basis is None or null.exact is not None:
        return total, null
    x = even_point(terms.price_diagonal(1 / _filled(terms.diagonal(1.0 * allowed))), allowed)
    other = null_space(second := terms.matrix(x), prover, Summed(terms, x, allowed))
    return (second, other) if len(other.keep) > len(null.keep) else (total, null)


def _linear_face(bound: Array, total: Array) -> Face:
    """The face of rows A·x ≥ bound, where `total` is A·1 over the allowed variables.

    Only rows with a positive bound matter. Those of them that are empty give a ray of
    infeasibility.
    """
    asked, missed = np.flatnonzero(bound > 0), (bound > 0) & (total <= 0)
    ray = np.where(missed, reciprocal(bound), 0.0) if missed.any() else None
    return Face(asked, _filled(total), vacuous=len(asked) == 0, support=asked, ray=ray)


def _split_null_space(block: Block, face: Face, diagonal: Array, null: NullSpace) -> Face:
    """Complete a covering face by the sign of the bound B on the terms' common null space N.

    `diagonal` is that of C(x) at some x > 0. The eigenvectors u of Nᴴ·B·N fall into three cases.

    - uᴴ·B·u > 0: no x can cover u, so uuᴴ is a ray that proves infeasibility.
    - uᴴ·B·u = 0: if B·u = 0, then u belongs to the kernel. Otherwise the slack has a zero diagonal
      entry in a row that is not zero, and u tilted slightly towards B·u is a ray, to rounding.
    - uᴴ·B·u < 0: the constraint holds strictly along u, which goes into `negative_basis`.

    An eigenvalue counts as zero if the rounding of B and the error of N can explain it.
    """
    bound, moduli, source = block.bound, Hermitian(abs(block.bound.data)), bound_source(block)
    inverse_root = np.sqrt(reciprocal(diagonal))
    coupling = moduli @ inverse_root
    size = float((coupling * inverse_root).max()) or 1.0
    implied = (coupling / size) ** 2 + moduli.diagonal() / size
    metric = _filled(np.where(diagonal > 0, diagonal, implied))
    face, basis = replace(face, metric=metric), _unit_columns(null.basis, metric)
    # An eigenvalue's noise has two parts: the rounding of B, and B on the error of N.
    is_exact = null.exact is not None and source.noise == SHORT_NOISE
    noise = SHORT_NOISE if is_exact else NEGLIGIBLE / 4
    on_error = 0.0 if null.error is None else source.in_basis(null.error)
    basis_noise = 4 * float(np.linalg.norm(on_error))
    basis_noise /= size
    if is_sparse(basis):  # there may be very many components, of which few matter
        eigenvalues = bound.congruence(basis).diagonal() / size
        if eigenvalues.max() > NEGLIGIBLE + basis_noise:
            return replace(face, ray=densified(basis[:, [eigenvalues.argmax()]]))
        if bound.spike is None and not bound.is_dense and not is_exact:
            images = rescaled(sp.csr_array(bound.sparse() @ basis), metric**-0.5)
            if abs(images).max() <= NEGLIGIBLE * size:
                return replace(face, kernel=basis, kernel_error=4 * NEGLIGIBLE)
    columns = densified(basis)
    square = source.in_basis(columns) / size
    eigenvalues, turn = eigenpairs(square)
    noise += basis_noise + len(eigenvalues) * EPSILON * abs(eigenvalues).max()
    if eigenvalues[-1] > noise:
        coarse = np.round(1024 * turn[:, -1:]) / 1024  # which keeps a sum of exact columns exact
        is_close = (adjoint(coarse) @ square @ coarse).real.item() > eigenvalues[-1] / 2
        return replace(face, ray=matmul(columns, coarse if is_close else turn[:, -1:]))
    is_negative = eigenvalues < -noise
    kernel = matmul(columns, turn[:, ~is_negative])
    images = (bound @ kernel) / size
    lengths = np.sqrt(squared_rows(np.ascontiguousarray(images.T) / np.sqrt(metric)))
    if (lengths > NEGLIGIBLE + math.sqrt(basis_noise)).any():
        # Weakly infeasible. The tilt is so small that the ray's prices stay negligible.
        worst = [int(lengths.argmax())]
        tilt = math.sqrt(negligible_price(block)) / 16 / lengths.max()
        return replace(face, ray=kernel[:, worst] + tilt * images[:, worst] / metric[:, None])
    kernel_error = 4 * NEGLIGIBLE + 2 * min(null.deficit, NEGATIVE_LEVEL)
    if not is_negative.any():
        return replace(face, kernel=basis, kernel_error=kernel_error)
    negative = matmul(columns, turn[:, is_negative]) / np.sqrt(-eigenvalues[is_negative] * size)
    face = replace(face, negative_basis=negative)
    if not kernel.size:
        return replace(face, keep=np.arange(block.n))
    if null.exact is not None:
        known = [k for k in range(len(eigenvalues)) if source.annihilates(null.exact[:, [k]])]
        if len(known) == kernel.shape[1]:
            kernel, kernel_error = columns[:, known], 0.0
    return replace(face, keep=complement(kernel, metric), kernel=kernel, kernel_error=kernel_error)


def negligible_price(block: Block) -> float:
    """The ⟨Mᵢ, Y⟩/(tr Mᵢ·tr Y) that rounding the data can explain.

    For terms given by factors a price is a square, and so is that level.
    """
    return NEGLIGIBLE**2 if block.operator.is_gram else NEGLIGIBLE
