"""Where the data are singular: variables that must be zero, and directions that nothing reaches.

These are findings, not proofs. They steer the reductions and say where to check a point; the one
thing that a proof takes from them is whether a kernel is exact.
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

# What is this small beside the data is their rounding, as in numbers printed with twelve digits.
NEGLIGIBLE = 1e-12
# Dense terms gain by a better basis once an eigenvalue is below the first of these, with a unit
# diagonal. Sparse ones beyond this side would lose their structure in it, and wait for the second.
CLEAR_DENSE, CLEAR_SPARSE, SMALL_SIDE = 1e-6, 1e-11, 64
# Rows are searched for an exact null space up to this many entries: about a second's work.
INTEGER_ENTRIES = 5e6


@dataclass(frozen=True, eq=False)
class Face:
    """Every slack matrix annihilates `kernel`, so it is enough to check the coordinates `keep`."""

    keep: Array
    metric: Array  # positive: the natural size of each coordinate
    kernel: Matrix | None = None
    # How far, relative to its diagonal, a slack may be from doing so; 0 if it does exactly.
    blur: float = 0.0
    # Whether the methods can take the block in these coordinates, well conditioned or not.
    is_clear: bool = True
    vacuous: bool = False  # a covering bound with no positive part
    # A covering block's terms are definite on `support`; the bound is negative on `beyond`.
    support: Array | None = None
    beyond: Array | None = None
    ray: Array | None = None  # a dual that no allowed variable covers and the bound asks for


@dataclass(frozen=True, eq=False)
class Faces:
    blocks: list[Face]
    # What the null spaces of the packing bounds charge each variable that they force to zero.
    charges: Array
    allowed: Array  # the other variables
    sizes: Array  # of each variable's packing terms

    @cached_property
    def free(self) -> Array:
        """The variables with no packing term."""
        return self.sizes <= 0


@dataclass(frozen=True, eq=False)
class Summed:
    """The terms of `variables` as the source of M(x), where x is positive on all but tiny ones."""

    terms: Operator
    x: Array
    variables: Array

    @property
    def noise(self) -> float:
        return self.terms.noise

    def in_basis(self, basis: Array) -> Array:
        return self.terms.in_basis(self.x, basis)[0]

    def row_sums(self) -> Array:
        if self.terms.is_graph:
            return np.zeros(self.terms.n)
        return self.terms.multiply(self.x, np.ones((self.terms.n, 1)))[:, 0]

    def annihilates(self, basis: Matrix) -> bool:
        return not self.terms.reaching(basis)[self.variables].any()

    def row_batches(self) -> list[Matrix] | None:
        terms = self.terms
        if terms.error_bound is not None or terms.d * terms.rank * terms.n > INTEGER_ENTRIES:
            return None
        return [rows[self.variables[owners]] for rows, _, owners in terms.row_batches()]


def find_faces(program: Program) -> Faces:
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
        found[index] = face = Face(null.keep, metric, null.basis, _blur(null), null.is_clear)
        sizes = block.operator.price_diagonal(1 / metric)
        total += abs(sizes)
        if null.basis is not None:
            own, reaching[index] = _charges(block, face, null, sizes)
            charges += own
    allowed = charges == 0
    for index, block in enumerate(program.blocks):
        if not block.packing:
            found[index] = covering_face(block, allowed, program.prover, total)
            if found[index].ray is not None and not block.is_linear:
                _require_reached(index, block, allowed)
        elif index in reaching and reaching[index][allowed].any():
            found[index] = replace(found[index], blur=max(found[index].blur, NEGLIGIBLE))
    return Faces([found[index] for index in range(len(found))], charges, allowed, total)


def require_visible(program: Program, variables: Array) -> None:
    """Refuse those of the free `variables` that seem so only because their terms underflow."""
    chosen = np.flatnonzero(variables)
    for index, block in enumerate(program.blocks if len(chosen) else []):
        if block.packing and (hidden := block.operator.columns(chosen).has_entries()).any():
            raise _too_small(index, chosen[hidden.argmax()])


def _require_reached(index: int, block: Block, allowed: Array) -> None:
    """Likewise a term that seems to miss a coordinate which its bound asks for."""
    terms = block.operator
    missed = (terms.diagonal(balanced_point(block, allowed)) == 0) & (block.bound.diagonal() > 0)
    hidden = terms.reaching(selection(block.n, np.flatnonzero(missed))) & allowed
    if terms.is_semidefinite and hidden.any():
        raise _too_small(index, hidden.argmax())


def _too_small(index: int, term: np.integer) -> ValueError:
    return ValueError(
        f"constraint {index}: term {term} has entries that are too small for double precision to "
        "tell from zero; rescale its variable, or the coordinates"
    )


def bound_source(block: Block) -> Entrywise:
    return Entrywise(block.bound, block.error_bound)


def _is_large_sparse(block: Block) -> bool:
    return block.operator.is_sparse and block.n > SMALL_SIDE


def _clear(block: Block) -> float:
    return CLEAR_SPARSE if _is_large_sparse(block) else CLEAR_DENSE


def is_clear(matrix: Hermitian, block: Block, prover: Prover) -> bool:
    """Whether the block's methods can do with a larger side that is conditioned like this."""
    return exceeds(matrix, _clear(block), prover)


def _blur(null: NullSpace) -> float:
    is_exact = null.basis is None or null.exact is not None
    return 0.0 if is_exact else NEGLIGIBLE + 2 * null.deficit


def _filled(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, sizes.max() if sizes.max() > 0 else 1.0)


def _unit_columns(basis: Matrix, metric: Array) -> Matrix:
    """Of length 1/2 to 1. Powers of two leave exact columns exact."""
    lengths = np.sqrt(metric @ abs(basis) ** 2)
    return rescaled(basis, None, np.ldexp(1.0, -np.frexp(lengths)[1]))


def kernel_dual(block: Block, face: Face) -> Array:
    """A dual whose range is a packing bound's null space."""
    if face.kernel is None:
        return block.zero_dual()
    if block.bound.is_diagonal:
        return np.where(block.bound.data > 0, 0.0, 1 / face.metric)
    return np.asarray(_unit_columns(densified(face.kernel), face.metric))


def _charges(block: Block, face: Face, null: NullSpace, sizes: Array) -> tuple[Array, Array]:
    """The price of each term that leaves the bound's range; and which may, however slightly.

    A term's leak is judged against its own rounding, and against the null vectors' error.
    """
    terms, dual = block.operator, kernel_dual(block, face)
    if block.is_linear:
        reaching = terms.price(1.0 * (dual > 0)) > 0
        return (terms.price(dual) + TINY) * reaching, reaching
    reaching = terms.reaching(null.basis if null.exact is None else null.exact)
    charges = terms.price_diagonal(np.where(block.bound.diagonal() > 0, 0.0, 1 / face.metric))
    if dual.ndim == 2 and len(suspects := np.flatnonzero(reaching)):
        chosen = terms.columns(suspects)
        prices, excused = chosen.accurate_prices(dual)[0], terms.noise * sizes[suspects]
        if null.error is not None:
            excused += 4 * chosen.price(null.error)
        leaks = (prices > dual.shape[1] * excused) | (charges[suspects] > 0)
        leaks |= null.exact is not None and terms.is_short
        charges[suspects] = np.maximum(prices, FACTOR_NOISE * abs(sizes[suspects]) + TINY) * leaks
    return np.maximum(charges, 0), reaching


def balanced_point(block: Block, variables: Array) -> Array:
    """An x > 0 on `variables` that gives each term about the same weight in the block."""
    return even_point(block.operator.price_diagonal(1 / block.units), variables)


def even_point(sizes: Array, variables: Array) -> Array:
    """An x on `variables` that gives each the same share of its `sizes`, or none if they are 0."""
    return np.asarray(variables * reciprocal(sizes * (sizes > 1e-300)))


def covering_face(block: Block, allowed: Array, prover: Prover, sizes: Array | None = None) -> Face:
    """The methods start where every variable has the same share of its packing `sizes`."""
    if block.is_linear:
        return _linear_face(block.bound.data, block.operator.diagonal(1.0 * allowed))
    terms, null = block.operator, NullSpace(None, np.arange(block.n))
    is_settled = terms.is_graph or terms.is_diagonal or _is_large_sparse(block)
    if not is_settled and sizes is not None:
        total = terms.matrix(even_point(sizes, allowed))
        is_regular = bool((total.diagonal() > 0).all()) and is_clear(total, block, prover)
    if is_settled or sizes is None or not is_regular:
        x = balanced_point(block, allowed)
        total = terms.matrix(x)
        null = replace(null_space(total, prover, Summed(terms, x, allowed)), is_clear=is_settled)
    face = Face(null.keep, _filled(total.diagonal()), is_clear=null.is_clear, support=null.keep)
    if not (block.bound.diagonal() > 0).any() and is_nearly_semidefinite(block.bound * -1, prover):
        return Face(np.arange(block.n), face.metric, vacuous=True)
    if null.basis is None:
        return face
    if null.exact is not None and bound_source(block).annihilates(null.exact):
        return replace(face, kernel=null.basis)
    return _split_null_space(block, face, total.diagonal(), null)


def _linear_face(bound: Array, total: Array) -> Face:
    asked, missed = np.flatnonzero(bound > 0), (bound > 0) & (total <= 0)
    ray = np.where(missed, reciprocal(bound), 0.0) if missed.any() else None
    return Face(asked, _filled(total), vacuous=len(asked) == 0, support=asked, ray=ray)


def _split_null_space(block: Block, face: Face, diagonal: Array, null: NullSpace) -> Face:
    """What the bound does where no term reaches: asks for something, for nothing, or gives."""
    bound, moduli, source = block.bound, Hermitian(abs(block.bound.data)), bound_source(block)
    inverse_root = np.sqrt(reciprocal(diagonal))
    coupling = moduli @ inverse_root
    size = float((coupling * inverse_root).max()) or 1.0
    implied = (coupling / size) ** 2 + moduli.diagonal() / size
    metric = _filled(np.where(diagonal > 0, diagonal, implied))
    face, basis = replace(face, metric=metric), _unit_columns(null.basis, metric)
    # The bound's own rounding, and what it makes of the null vectors' error.
    is_exact = null.exact is not None and source.noise == SHORT_NOISE
    noise = SHORT_NOISE if is_exact else NEGLIGIBLE / 4
    stray = 0.0 if null.error is None else 4 * float(np.linalg.norm(source.in_basis(null.error)))
    stray /= size
    if is_sparse(basis):  # there may be very many components, of which few matter
        gains = bound.congruence(basis).diagonal() / size
        if gains.max() > NEGLIGIBLE + stray:
            return replace(face, ray=densified(basis[:, [gains.argmax()]]))
        if bound.spike is None and not bound.is_dense and not is_exact:
            images = rescaled(sp.csr_array(bound.sparse() @ basis), metric**-0.5)
            if abs(images).max() <= NEGLIGIBLE * size:
                return replace(face, kernel=basis, blur=4 * NEGLIGIBLE)
    columns = densified(basis)
    square = source.in_basis(columns) / size
    gains, turn = eigenpairs(square)
    noise += stray + len(gains) * EPSILON * abs(gains).max()
    if gains[-1] > noise:
        short = np.round(1024 * turn[:, -1:]) / 1024  # which keeps a sum of exact columns exact
        is_close = (adjoint(short) @ square @ short).real.item() > gains[-1] / 2
        return replace(face, ray=matmul(columns, short if is_close else turn[:, -1:]))
    giving = gains < -noise
    kernel = matmul(columns, turn[:, ~giving])
    images = (bound @ kernel) / size
    lengths = np.sqrt(squared_rows(np.ascontiguousarray(images.T) / np.sqrt(metric)))
    if (lengths > NEGLIGIBLE + math.sqrt(stray)).any():
        # Infeasible only in the limit: a null vector, tilted by less than a price can show.
        worst = [int(lengths.argmax())]
        tilt = math.sqrt(negligible_price(block)) / 16 / lengths.max()
        return replace(face, ray=kernel[:, worst] + tilt * images[:, worst] / metric[:, None])
    blur = 4 * NEGLIGIBLE + 2 * min(null.deficit, NEGATIVE_LEVEL)
    if not giving.any():
        return replace(face, kernel=basis, blur=blur)
    beyond = matmul(columns, turn[:, giving]) / np.sqrt(-gains[giving] * size)
    if not kernel.size:
        return replace(face, keep=np.arange(block.n), beyond=beyond)
    if null.exact is not None:
        known = [k for k in range(len(gains)) if source.annihilates(null.exact[:, [k]])]
        if len(known) == kernel.shape[1]:
            kernel, blur = columns[:, known], 0.0
    return replace(face, keep=complement(kernel, metric), kernel=kernel, blur=blur, beyond=beyond)


def negligible_price(block: Block) -> float:
    """Relative to the sizes of a term and a dual. Factors' prices are squares."""
    return NEGLIGIBLE**2 if block.operator.is_gram else NEGLIGIBLE
