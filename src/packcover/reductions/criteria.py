"""A criterion's problem as its method takes it, and the way back."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..certificate.criteria import CriterionBracket
from ..certificate.faces import Face, Summed
from ..linalg.arrays import Array, adjoint, densified, reciprocal
from ..linalg.dense import eigenpairs
from ..linalg.hermitian import Hermitian
from ..linalg.nullspace import null_space
from ..model.objectives import Criterion, Information, Scenario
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
        blocks = [self._reduced(scenario, probability) for scenario, probability in pairs]
        self.program = Program([*self.program.blocks[:-1], *blocks], self.program.d, source.prover)

    def _reduced(self, scenario: Scenario, probability: float) -> Information:
        """Raises ValueError if its information matrix is singular at every x."""
        block, side = scenario.block, scenario.side
        terms = self.equilibration.reduce_terms(block.operator.simplified())
        terms, prior, root = terms.restricted(np.arange(side)), -block.bound.dense(), None
        if scenario.weight is not None:
            root = _weight_root(scenario.weight.operator)
        if scenario.is_centred:
            prior = prior - prior.mean(axis=0)
            prior = (prior - prior.mean(axis=1, keepdims=True))[:side, :side]
            if root is not None:
                root = adjoint(np.linalg.qr(adjoint((root - root.mean(axis=0))[:side]), "r"))
        total = terms.matrix(ones := np.ones(terms.d))
        null = null_space(total, self._bracket.program.prover, Summed(terms, ones, ones > 0)).basis
        if null is not None:
            sizes = abs(null).T ** 2 @ abs(prior.diagonal())
            if root_of(adjoint(null) @ prior @ densified(null), sizes).shape[1] < null.shape[1]:
                what = "connect the graph" if scenario.is_centred else f"span all {side} dimensions"
                raise ValueError(f"the terms that may be used, with any prior, do not {what}")
        if root is not None and not root.any():
            raise ValueError("TraceInverse: weight is zero off the constants")
        return Information(
            terms,
            Hermitian(-prior),
            False,
            probability=probability,
            root=root,
            log_volume=math.log(block.n) * scenario.is_centred,
            total=total.dense(),
        )

    def reduce_duals(self, duals: list[Array]) -> None:
        """The method makes its starting duals from the point."""

    def lift(self, candidate: Candidate) -> Candidate:
        def lifted() -> list[Array]:
            assert candidate.duals is not None
            given, count = candidate.duals(), len(self._sides)
            duals = self.lift_duals([*given[:-count], np.zeros(1)])[:-1]
            for n, factor in zip(self._sides, given[-count:], strict=True):
                duals.append(np.pad(factor, ((0, n - len(factor)), (0, 0))))
            return charge_excluded(self._bracket.whole, self._bracket.faces, duals)

        if (x := candidate.x) is not None:
            x = super().lift(Candidate(candidate.method, x, 1.0, FREE_LEVEL, lower=1.0)).x
        if x is not None and self._bracket.no_room is not None:
            x = onto_tight_rows(self._bracket.program.blocks, x, candidate.packing_level - 1)
        return replace(candidate, x=x, duals=None if candidate.duals is None else lifted)


def _weight_root(weight: Operator) -> Array:
    """K with K·Kᴴ = W. For W = Rᴴ·R it comes from R, whose condition number W would square."""
    if isinstance(rows := weight.arrays().get("rows"), np.ndarray):
        return adjoint(np.linalg.qr(rows, "r"))
    return root_of(weight.matrix(np.ones(1)).dense())


def root_of(matrix: Array, sizes: Array | None = None) -> Array:
    """K with K·Kᴴ = matrix and no more columns than its rank, judged against a diagonal `sizes`."""
    units = np.sqrt(np.maximum(matrix.diagonal().real if sizes is None else sizes, 0))
    levels, vectors = eigenpairs(matrix * np.outer(reciprocal(units), reciprocal(units)))
    kept = levels > LEAST_LEVEL * len(levels)
    return np.asarray(units[:, None] * vectors[:, kept] * np.sqrt(levels[kept]))
