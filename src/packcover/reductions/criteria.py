"""A criterion's problem as its method takes it, and the way back."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..certificate.criteria import CriterionBracket
from ..certificate.faces import Face, Summed
from ..linalg.arrays import Array, adjoint, densified, reciprocal
from ..linalg.basis import SAFE_LEVEL, from_basis
from ..linalg.dense import eigenpairs
from ..linalg.hermitian import Hermitian
from ..linalg.nullspace import exceeds, null_space
from ..model.information import Information, whitening_basis
from ..model.objectives import Criterion, Scenario
from ..model.program import Block, Candidate, Program
from ..terms.operator import Operator
from .compression import charge_excluded
from .presolve import Presolve
from .tight_rows import onto_tight_rows

# Scaled to a unit diagonal, a weight's or a prior's eigenvalues below n·LEAST_LEVEL count as zero.
LEAST_LEVEL = 1e-14
# Variables that pack nothing are raised until they cover this multiple of the bounds.
FREE_LEVEL = 1 + 1e-6


class CriterionPresolve(Presolve):
    """The constraints are reduced as if the objective were Σ x. A graph loses its last node."""

    def __init__(self, criterion: Criterion, bracket: CriterionBracket) -> None:
        source, faces = bracket.program, bracket.faces
        self._bracket, self._sides = bracket, [block.n for block in criterion.information]
        usable = faces.allowed & ~faces.free
        gains = Block.of_rows(1.0 * usable[None], np.ones(1), False)
        row = Face(np.arange(1), np.ones(1), support=np.arange(1))
        whole = Program([*source.blocks, gains], source.d, source.prover, is_constrained=True)
        super().__init__(whole, replace(faces, blocks=[*faces.blocks, row]))
        if self.answer is not None:  # a covering bound is out of reach
            return
        if self.program is None:
            raise ValueError("the constraints leave no variable room to be positive")
        pairs = zip(criterion.scenarios, criterion.probabilities, strict=True)
        blocks, self._bases = zip(*(self._reduced(*pair) for pair in pairs), strict=True)
        self.program = Program([*self.program.blocks[:-1], *blocks], self.program.d, source.prover)

    def _reduced(self, scenario: Scenario, probability: float) -> tuple[Information, Array | None]:
        """The scenario in the reduced variables, and its new basis T if it needs one.

        Scaling the variables rounds the terms, so an S that is too ill conditioned for that changes
        its basis first. Raises ValueError if its information matrix is singular at every x.
        """
        block, side, prover = scenario.block, scenario.side, self._bracket.program.prover
        terms, prior = block.operator.simplified().restricted(np.arange(side)), -block.bound.dense()
        root = None if scenario.weight is None else _weight_root(scenario.weight.operator)
        if scenario.is_centred:
            prior = prior - prior.mean(axis=0)
            prior = (prior - prior.mean(axis=1, keepdims=True))[:side, :side]
            root = None if root is None else (root - root.mean(axis=0))[:side]
        total = terms.matrix(x := self.spread(np.ones(self.equilibration.program.d)))
        if (null := null_space(total, prover, Summed(terms, x, x > 0)).basis) is not None:
            sizes = abs(null).T ** 2 @ abs(prior.diagonal())
            if root_of(adjoint(null) @ prior @ densified(null), sizes).shape[1] < null.shape[1]:
                what = "connect the graph" if scenario.is_centred else f"span all {side} dimensions"
                raise ValueError(f"the terms that may be used, with any prior, do not {what}")
        if root is not None and not root.any():
            raise ValueError("TraceInverse: weight is zero off the constants")
        found, basis = (
            Information(
                terms,
                Hermitian(-prior),
                False,
                probability=probability,
                root=root,
                log_volume=math.log(block.n) * scenario.is_centred,
                total=total.dense() + prior,
            ),
            None,
        )
        if not exceeds(Hermitian(found.total), SAFE_LEVEL, prover):
            found = found.in_basis(basis := whitening_basis(found, x))
            found = replace(found, total=found.slack(x))
        if found.root is not None:  # with at most n columns
            found = replace(found, root=adjoint(np.linalg.qr(adjoint(found.root), "r")))
        return replace(found, operator=self.equilibration.reduce_terms(found.operator)), basis

    def reduce_duals(self, duals: list[Array]) -> None:
        """The method makes its starting duals from the point."""

    def lift(self, candidate: Candidate) -> Candidate:
        def lifted() -> list[Array]:
            assert candidate.duals is not None
            given, count = candidate.duals(), len(self._sides)
            duals = self.lift_duals([*given[:-count], np.zeros(1)])[:-1]
            for n, basis, reduced in zip(self._sides, self._bases, given[-count:], strict=True):
                factor = reduced if basis is None else from_basis(basis, reduced)
                duals.append(np.pad(factor, ((0, n - len(factor)), (0, 0))))
            return charge_excluded(self._bracket.whole, self._bracket.faces, duals)

        if (x := candidate.x) is not None:
            x = super().lift(Candidate(candidate.method, x, 1.0, FREE_LEVEL, lower=1.0)).x
        if x is not None and self._bracket.no_room is not None:
            x = onto_tight_rows(self._bracket.program.blocks, x, candidate.packing_level - 1)
        return replace(candidate, x=x, duals=None if candidate.duals is None else lifted)


def _weight_root(weight: Operator) -> Array:
    """K with K·Kᴴ = W. For W = Rᴴ·R it is Rᴴ, whose condition number W would square."""
    if isinstance(rows := weight.simplified().arrays().get("rows"), np.ndarray):
        return adjoint(rows)
    return root_of(weight.matrix(np.ones(1)).dense())


def root_of(matrix: Array, sizes: Array | None = None) -> Array:
    """K with K·Kᴴ = matrix and no more columns than its rank, judged against a diagonal `sizes`."""
    units = np.sqrt(np.maximum(matrix.diagonal().real if sizes is None else sizes, 0))
    levels, vectors = eigenpairs(matrix * np.outer(reciprocal(units), reciprocal(units)))
    kept = levels > LEAST_LEVEL * len(levels)
    return np.asarray(units[:, None] * vectors[:, kept] * np.sqrt(levels[kept]))
