"""Where the data are singular: variables that must be zero, and directions that nothing reaches."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import (
    Array,
    Matrix,
    adjoint,
    densified,
    is_sparse,
    reciprocal,
    rescaled,
    squared_rows,
)
from ..linalg.definite import Prover
from ..linalg.dense import eigenpairs, matmul
from ..linalg.hermitian import Hermitian
from ..linalg.nullspace import IndefiniteError, complement, null_space
from ..program import Block, Program
from ..terms.checks import IndefiniteBoundError

# A bound annihilates a computed null vector if its image is this small, relatively.
NEGLIGIBLE = 1e-12
# A null vector of a bound is known this well, so a term that leaks less lies within the bound.
LEAK = 1e-14


@dataclass(frozen=True, eq=False)
class Face:
    """Every slack matrix annihilates `kernel`, so it is enough to check the coordinates `keep`."""

    keep: Array
    metric: Array  # positive: the natural size of each coordinate
    kernel: Matrix | None = None
    vacuous: bool = False  # a covering bound with no positive part
    # A covering block's terms are definite on `support`; the bound is negative on `beyond`.
    support: Array | None = None
    beyond: Array | None = None
    ray: Array | None = None  # a dual that no allowed variable covers and the bound asks for


@dataclass(frozen=True, eq=False)
class Faces:
    blocks: list[Face]
    allowed: Array  # the variables that no singular packing bound forces to zero
    free: Array  # those with no packing term


def find_faces(program: Program) -> Faces:
    allowed, free = np.ones(program.d, bool), np.ones(program.d, bool)
    found: dict[int, Face] = {}
    for index, block in enumerate(program.blocks):
        if not block.packing:
            continue
        try:
            found[index] = face = _packing_face(block, program.prover)
        except IndefiniteError:
            raise IndefiniteBoundError(
                f"constraint {index}: the bound of a packing constraint must be positive "
                "semidefinite, but has a negative eigenvalue"
            ) from None
        sizes = block.operator.price_diagonal(1 / face.metric)
        free &= sizes <= 0
        if face.kernel is not None:
            allowed &= ~_leaks(block, face, sizes)
    for index, block in enumerate(program.blocks):
        if not block.packing:
            found[index] = covering_face(block, allowed, program.prover)
    return Faces([found[index] for index in range(len(found))], allowed, free)


def kernel_dual(block: Block, face: Face) -> Array:
    """A dual whose range is a packing bound's null space."""
    if face.kernel is None:
        return block.zero_dual()
    if block.bound.is_diagonal:
        return np.where(block.bound.data > 0, 0.0, 1 / face.metric)
    basis = densified(face.kernel)
    result: Array = basis / np.sqrt(face.metric @ abs(basis) ** 2)
    return result


def _filled(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, sizes.max() if sizes.max() > 0 else 1.0)


def _packing_face(block: Block, prover: Prover) -> Face:
    null = null_space(block.bound, prover)
    return Face(null.keep, _filled(block.bound.diagonal()), null.basis)


def _leaks(block: Block, face: Face, sizes: Array) -> Array:
    """The variables whose terms reach outside the range of the bound."""
    empty = block.bound.diagonal() <= 0
    leaks: Array = block.operator.price_diagonal(1.0 * empty) > 0
    if block.n - len(face.keep) > empty.sum():
        leaks |= block.operator.price(kernel_dual(block, face)) > LEAK * sizes
    return leaks


def balanced_point(block: Block, variables: Array) -> Array:
    """An x > 0 on `variables` that gives each term about the same weight in the block."""
    metric = abs(block.bound.diagonal())
    metric = metric if metric.all() else np.ones(block.n)
    x: Array = variables * reciprocal(block.operator.price_diagonal(1 / metric))
    return x


def covering_face(block: Block, allowed: Array, prover: Prover) -> Face:
    x = balanced_point(block, allowed)
    total = block.operator.matrix(x)
    if block.is_linear:
        return _linear_face(block.bound.data, total.data)
    null = null_space(total, prover, lambda columns: block.operator.multiply(x, columns))
    if _is_nonpositive(block.bound, prover):
        return Face(null.keep, _filled(total.diagonal()), vacuous=True)
    if null.basis is None:
        return Face(null.keep, total.diagonal(), support=null.keep)
    return _split_null_space(block, total.diagonal(), null.basis, null.keep)


def _linear_face(bound: Array, total: Array) -> Face:
    asked, missed = np.flatnonzero(bound > 0), (bound > 0) & (total <= 0)
    ray = np.where(missed, reciprocal(bound), 0.0) if missed.any() else None
    return Face(asked, _filled(total), vacuous=len(asked) == 0, support=asked, ray=ray)


def _is_nonpositive(bound: Hermitian, prover: Prover) -> bool:
    diagonal = bound.diagonal()
    if (diagonal > 0).any():
        return False
    return prover.is_semidefinite(bound * -1, -diagonal, lenience=3)


def _split_null_space(block: Block, diagonal: Array, basis: Matrix, support: Array) -> Face:
    """What the bound does where no term reaches: asks for something, for nothing, or gives."""
    bound, moduli = block.bound, Hermitian(abs(block.bound.data))
    inverse_root = np.sqrt(reciprocal(diagonal))
    coupling = moduli @ inverse_root
    size = float((coupling * inverse_root).max()) or 1.0
    metric = _filled(
        np.where(diagonal > 0, diagonal, (coupling / size) ** 2 + moduli.diagonal() / size)
    )
    basis = rescaled(basis, None, (metric @ abs(basis) ** 2) ** -0.5)
    if is_sparse(basis):  # there may be very many components, of which few matter
        gains = bound.congruence(basis).diagonal() / size
        if gains.max() > NEGLIGIBLE:
            return Face(support, metric, ray=densified(basis[:, [gains.argmax()]]))
        if bound.spike is None and not bound.is_dense:
            images = rescaled(sp.csr_array(bound.sparse() @ basis), metric**-0.5)
            if abs(images).max() <= NEGLIGIBLE * size:
                return Face(support, metric, basis, support=support)
    columns = densified(basis)
    gains, turn = eigenpairs(matmul(adjoint(columns), bound @ columns) / size)
    columns = matmul(columns, turn)
    if gains[-1] > NEGLIGIBLE:
        return Face(support, metric, ray=columns[:, -1:])
    giving = gains < -NEGLIGIBLE
    kernel = columns[:, ~giving]
    images = (bound @ kernel) / size
    lengths = np.sqrt(squared_rows(np.ascontiguousarray(images.T) / np.sqrt(metric)))
    if (lengths > NEGLIGIBLE).any():
        # Infeasible only in the limit: a null vector, tilted by less than a price can show.
        worst = [int(lengths.argmax())]
        tilt = math.sqrt(block.operator.noise) / 4 / lengths.max()
        return Face(
            support, metric, ray=kernel[:, worst] + tilt * images[:, worst] / metric[:, None]
        )
    if not giving.any():
        return Face(support, metric, basis, support=support)
    keep = complement(kernel, metric) if kernel.size else np.arange(block.n)
    beyond = columns[:, giving] / np.sqrt(-gains[giving] * size)
    return Face(keep, metric, kernel if kernel.size else None, support=support, beyond=beyond)
