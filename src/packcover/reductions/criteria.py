"""A criterion's problem as its method takes it, and the way back."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..certificate.criteria import CriterionBracket
from ..certificate.faces import Face, Summed
from ..linalg.arrays import Array, adjoint, densified, reciprocal
from ..linalg.dense import eigenpairs
from ..linalg.hermitian import Hermitian
from ..linalg.nullspace import null_space
from ..methods.interior.design.criteria import DesignProgram
from ..model.objectives import Criterion
from ..model.program import Block, Candidate, Program
from .compression import charge_excluded
from .presolve import Presolve

# Relative to its diagonal, a weight or a prior has no eigenvalue between zero and this.
LEAST_LEVEL = 1e-14


class CriterionPresolve(Presolve):
    """The packing constraints are reduced as if the objective were Σ x. A graph loses a node."""

    def __init__(self, criterion: Criterion, bracket: CriterionBracket) -> None:
        source, faces, terms = bracket.program, bracket.faces, criterion.block.operator
        self._bracket, self._n, usable = bracket, terms.n, faces.allowed & ~faces.free
        if not usable.any():
            raise ValueError("the constraints leave no variable room to be positive")
        gains = Block.of_rows(1.0 * usable[None], np.ones(1), False)
        row = Face(np.arange(1), np.ones(1), support=np.arange(1))
        whole = Program([*source.blocks, gains], source.d, source.prover)
        super().__init__(whole, replace(faces, blocks=[*faces.blocks, row]))
        assert self.program is not None
        self.unit, side, ones = 1.0, criterion.side, np.ones(self.program.d)
        terms = self.equilibration.reduce_terms(terms.simplified()).restricted(np.arange(side))
        prior, root = -criterion.block.bound.dense(), None
        if criterion.weight is not None:
            root = root_of(criterion.weight.operator.matrix(np.ones(1)).dense())
        if criterion.is_centred:
            prior = prior - prior.mean(axis=0)
            prior = (prior - prior.mean(axis=1, keepdims=True))[:side, :side]
            if root is not None:
                root = adjoint(np.linalg.qr(adjoint((root - root.mean(axis=0))[:side]), "r"))
        total = terms.matrix(ones)
        null = null_space(total, source.prover, Summed(terms, ones, ones > 0)).basis
        if (
            null is not None
            and root_of(
                adjoint(null) @ prior @ densified(null), abs(null).T ** 2 @ abs(prior.diagonal())
            ).shape[1]
            < null.shape[1]
        ):
            what = "connect the graph" if criterion.is_centred else f"span all {side} dimensions"
            raise ValueError(f"the terms that may be used, with any prior, do not {what}")
        if root is not None and not root.any():
            raise ValueError("TraceInverse: weight is zero off the constants")
        blocks = [*self.program.packing, Block(terms, Hermitian(-prior), False)]
        self.program = DesignProgram(
            blocks,
            len(ones),
            source.prover,
            root=root,
            volume=np.log(self._n) * criterion.is_centred,
            total=total.dense(),
        )

    def reduce_duals(self, duals: list[Array]) -> None:
        """The point has its own."""

    def lift(self, candidate: Candidate) -> Candidate:
        def lifted() -> list[Array]:
            assert candidate.duals is not None
            *packing, factor = candidate.duals()
            duals = self.lift_duals([*packing, np.zeros(1)])[:-1]
            factor = np.pad(factor, ((0, self._n - len(factor)), (0, 0)))
            return charge_excluded(self._bracket.whole, self._bracket.faces, [*duals, factor])

        x = None if candidate.x is None else self.spread(candidate.x)
        return replace(candidate, x=x, duals=None if candidate.duals is None else lifted)


def root_of(matrix: Array, sizes: Array | None = None) -> Array:
    """K with K·Kᴴ = matrix, and no more columns than its rank."""
    units = np.sqrt(np.maximum(matrix.diagonal().real if sizes is None else sizes, 0))
    levels, vectors = eigenpairs(matrix * np.outer(reciprocal(units), reciprocal(units)))
    kept = levels > LEAST_LEVEL * len(levels)
    return np.asarray(units[:, None] * vectors[:, kept] * np.sqrt(levels[kept]))
