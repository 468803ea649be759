"""Facial reduction: singular bounds, free variables and unreached directions are taken out.

A free variable has no packing term, so it can cover the range of its term at no cost. Afterwards
every packing bound is definite, and so is every covering block's C(x) for x > 0. Where that matrix
is ill conditioned, the block is taken to a basis in which it is the identity.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..certificate.faces import (
    Face,
    Faces,
    Summed,
    balanced_point,
    bound_source,
    covering_face,
    even_point,
    is_clear,
    kernel_dual,
)
from ..certificate.primal import BlockAt
from ..linalg.arrays import Array, Matrix, adjoint, densified, is_sparse, rescaled, selection
from ..linalg.basis import SAFE_LEVEL, from_basis
from ..linalg.dense import matmul
from ..linalg.hermitian import Hermitian
from ..linalg.nullspace import ACCURATE_SIDE, Entrywise, Source, exceeds, null_space
from ..linalg.outer import whitening
from ..model.program import Block, Program, scaled_dual, summed_duals

# Free variables are tried at FREE_GROWTHᵏ times their natural size, for k < FREE_TRIES, until the
# bounds are covered.
FREE_GROWTH, FREE_TRIES = 4.0, 40
# They make C(x) ill conditioned, and its rounding may cost the level the share FREE_PRECISION.
FREE_PRECISION = 1e-9


@dataclass(frozen=True, eq=False)
class _Coordinates:
    """The basis of the unit vectors `keep`, in a space of side n."""

    n: int
    keep: Array


@dataclass(frozen=True, eq=False)
class _Piece:
    """A reduced block, made from block `source` by the congruences with `bases`, in that order."""

    source: int
    block: Block
    bases: tuple[Matrix | _Coordinates, ...] = ()

    def reduce(self, dual: Array, is_graph: bool) -> Array:
        """A dual of the source block as one of this block, as nearly as `lift` can be undone."""
        for basis in self.bases:
            if isinstance(basis, _Coordinates):
                # A graph's dual is the same if it is moved until the lost node is at zero.
                lost = np.delete(dual, basis.keep, axis=0)
                is_grounded = is_graph and dual.ndim == 2 and len(lost) == 1
                dual = dual[basis.keep] - (lost if is_grounded else 0)
            elif dual.ndim == 2 and not is_sparse(basis):
                dual = np.linalg.lstsq(basis, dual)[0]
            else:
                return self.block.zero_dual()
        return dual

    def lift(self, dual: Array, target: Block) -> Array:
        """A dual Y of this block, with the basis T, as the dual T·Y·Tᴴ of the block `target`."""
        for basis in reversed(self.bases):
            if isinstance(basis, _Coordinates):
                inner, dual = dual, np.zeros((basis.n, *dual.shape[1:]), dual.dtype)
                dual[basis.keep] = inner
            elif dual.ndim == 2:
                is_square = isinstance(basis, np.ndarray) and len(basis) == len(dual)
                dual = from_basis(basis, dual) if is_square else matmul(basis, dual)
            elif is_sparse(basis) and np.diff(basis.tocsc().indptr).max(initial=0) <= 1:
                dual = abs(basis) ** 2 @ dual
            else:
                used = np.flatnonzero(dual)
                dual = densified(rescaled(basis[:, used], None, np.sqrt(dual[used])))
        assert dual.ndim == 1 or not target.is_linear
        return dual


class Compression:
    """`program` has the source's variables, of which only the `usable` ones may be positive.

    If some covering bound is out of reach, `ray` has the duals that prove it, and `program` is
    void.
    """

    def __init__(self, source: Program, faces: Faces) -> None:
        self._source, self._faces = source, faces
        self.usable = faces.allowed & ~faces.free
        self._pieces: list[_Piece] = []
        self._free_point = np.zeros(source.d)
        self.ray: list[Array] | None = None
        for index, (block, face) in enumerate(zip(source.blocks, faces.blocks, strict=True)):
            if face.ray is not None:
                duals = [other.zero_dual() for other in source.blocks]
                duals[index] = face.ray
                self.ray = charge_excluded(source, faces, duals)
                break
            piece = self._packing(index, face) if block.packing else self._covering(index, face)
            if piece is not None:
                self._pieces.append(piece)
        self.program = replace(source, blocks=[piece.block for piece in self._pieces])
        self.keeps_last = any(piece.source == len(source.blocks) - 1 for piece in self._pieces)

    def _packing(self, index: int, face: Face) -> _Piece | None:
        """A packing block on the range of its bound; None if the bound is zero."""
        whole = _Piece(index, self._source.blocks[index])
        if not len(face.keep):
            return None
        return self._conditioned(_restricted(whole, face.keep), face)

    def _conditioned(self, piece: _Piece, face: Face) -> _Piece:
        """The piece, in a basis in which its larger side is I if that side is ill conditioned."""
        block = piece.block
        if face.is_clear or block.n > ACCURATE_SIDE:
            return piece
        base: Hermitian = block.bound
        source: Source = bound_source(block)
        if not block.packing:
            x = even_point(self._faces.sizes, self.usable)
            base, source = block.operator.matrix(x), Summed(block.operator, x, self.usable)
        if not (base.diagonal() > 0).all() or is_clear(base, block, self._source.prover):
            return piece
        basis = whitening(base.dense(), source.in_basis)
        bound = Hermitian(Entrywise(block.bound).in_basis(basis))
        terms, is_safe = block.operator, exceeds(base, SAFE_LEVEL, self._source.prover)
        terms = terms.congruence(basis) if is_safe else terms.accurate_congruence(basis)
        whitened = Block(terms, bound, block.packing)
        return _Piece(piece.source, whitened, (*piece.bases, basis))

    def _covering(self, index: int, face: Face) -> _Piece | None:
        """A covering block on the subspace that remains to be covered; None if nothing does."""
        block, prover = self._source.blocks[index], self._source.prover
        piece = _Piece(index, block)
        free = balanced_point(block, self._faces.free) if self._faces.free.any() else None
        if free is not None and free.any() and not face.vacuous:
            # What free variables reach they can cover as often as needed; the rest remains.
            self._free_point = np.maximum(self._free_point, free * _bound_size(block))
            reached = Summed(block.operator, free, self._faces.free)
            basis = null_space(block.operator.matrix(free), prover, reached).basis
            if basis is None:
                return None
            rest = Block(block.operator.congruence(basis), _on(block.bound, basis), False)
            piece, face = _Piece(index, rest, (basis,)), covering_face(rest, self.usable, prover)
        if face.vacuous or face.support is None or len(face.support) == 0:
            return None
        if face.negative_basis is None:
            return self._conditioned(_restricted(piece, face.support), face)
        # The Schur complement of the directions in which the bound gives and no term reaches.
        block, basis = piece.block, selection(piece.block.n, face.support).toarray()
        coupling = (block.bound @ face.negative_basis)[face.support]
        basis = basis + matmul(face.negative_basis, adjoint(coupling))
        rest = Block(block.operator.restricted(face.support), _on(block.bound, basis), False)
        if covering_face(rest, self.usable, prover).vacuous:
            return None
        return self._conditioned(_Piece(index, rest, (*piece.bases, basis)), face)

    def reduce_duals(self, duals: list[Array]) -> list[Array]:
        """The source's duals as duals of the reduced blocks, for a warm start."""
        sources = [self._source.blocks[piece.source].operator for piece in self._pieces]
        pairs = zip(self._pieces, sources, strict=True)
        return [piece.reduce(duals[piece.source], terms.is_graph) for piece, terms in pairs]

    def lift_duals(self, duals: list[Array]) -> list[Array]:
        """The reduced duals as duals of the source, feasible for its excluded variables too."""
        blocks = self._source.blocks
        lifted = [block.zero_dual() for block in blocks]
        for piece, dual in zip(self._pieces, duals, strict=True):
            lifted[piece.source] = piece.lift(dual, blocks[piece.source])
        return charge_excluded(self._source, self._faces, lifted)

    def lift_point(self, x: Array, level: float) -> Array:
        """x with the free variables raised until the covering bounds are met at `level`."""
        if not self._free_point.any():
            return x
        source = self._source
        for power in range(FREE_TRIES):
            point = x + level * FREE_GROWTH**power * self._free_point
            sides = (
                BlockAt(
                    block, face, block.operator.matrix(point), point, source.prover, FREE_PRECISION
                )
                for block, face in zip(source.blocks, self._faces.blocks, strict=True)
                if not (block.packing or face.vacuous)
            )
            if all(side.proof(level) for side in sides):
                return point
        return x + level * FREE_GROWTH ** (FREE_TRIES // 4) * self._free_point

    @property
    def has_free_variables(self) -> bool:
        """Whether `lift_point` has to raise any variable."""
        return bool(self._free_point.any())


def charge_excluded(source: Program, faces: Faces, duals: list[Array]) -> list[Array]:
    """The duals, made feasible for the variables that a singular packing bound forces to zero.

    Adding t·N·Nᴴ to a packing dual, where N spans its bound's null space, leaves ⟨B, Y⟩ as it is
    and raises those variables' ⟨Pᵢ, Y⟩. t is large enough that none of them has the least price
    ratio.
    """
    barred, charged = ~faces.allowed, list(duals)
    if not barred.any():
        return duals
    prices = source.prices(duals)
    paid = faces.allowed & ~faces.free & (prices.covering > 0)
    ratio = (prices.packing[paid] / prices.covering[paid]).min(initial=math.inf)
    ratio = ratio if 0 < ratio < math.inf else 1.0
    weight = 2 * ratio * float((prices.covering[barred] / faces.charges[barred]).max())
    # A power of four leaves an exact null vector exact.
    weight = 4.0 ** math.ceil(math.log(weight, 4)) if 0 < weight < 1e300 else 1.0
    for index, (block, face) in enumerate(zip(source.blocks, faces.blocks, strict=False)):
        if block.packing:
            null_dual = scaled_dual(kernel_dual(block, face), weight)
            charged[index] = summed_duals(duals[index], null_dual)
    return charged


def _bound_size(block: Block) -> float:
    """The size of the bound in the units that `balanced_point` gives a term."""
    return 1.0 if block.bound.diagonal().all() else float(abs(block.bound.data).max())


def _on(bound: Hermitian, basis: Matrix) -> Hermitian:
    """basisᴴ·bound·basis, with the entries that are only rounding errors set to zero."""
    image = bound.congruence(basis)
    if image.spike is not None or is_sparse(image.data):
        return image
    sizes = Hermitian(abs(bound.data)).congruence(abs(basis))
    sizes_data = sizes.diagonal() if image.is_diagonal else sizes.dense()
    return Hermitian(np.where(abs(image.data) > 1e-13 * sizes_data, image.data, 0))


def _restricted(piece: _Piece, keep: Array) -> _Piece:
    """The piece on the coordinates `keep`."""
    block = piece.block
    if len(keep) == block.n:
        return piece
    smaller = Block(block.operator.restricted(keep), block.bound.restricted(keep), block.packing)
    return _Piece(piece.source, smaller, (*piece.bases, _Coordinates(block.n, keep)))
