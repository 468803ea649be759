"""A criterion's problem as its method takes it, and the way back."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..certificate.criteria import CriterionBracket
from ..certificate.faces import Face, Summed
from ..linalg.arrays import Array, adjoint, densified, reciprocal, selection
from ..linalg.basis import SAFE_LEVEL, from_basis
from ..linalg.definite import Prover
from ..linalg.dense import eigenpairs
from ..linalg.hermitian import Hermitian
from ..linalg.nullspace import exceeds, null_space
from ..model.information import Information, whitening_basis
from ..model.objectives import Criterion, Scenario
from ..model.program import Block, Candidate, Program, scaled_dual
from ..terms.operator import Operator
from .compression import charge_excluded
from .presolve import Presolve
from .tight_rows import onto_tight_rows

# Scaled to a unit diagonal, a weight's or a prior's eigenvalues below n·LEAST_LEVEL count as zero.
LEAST_LEVEL = 1e-14
# Variables that pack nothing are raised until they cover this multiple of the bounds.
FREE_LEVEL = 1 + 1e-6
# The diagonal of S, and the greatest entry of W, must lie between 1/LARGEST and LARGEST.
LARGEST = 2e307
# A number between 1/SQUARABLE and SQUARABLE can be squared and summed.
SQUARABLE = 1e145


class NoSpanError(ValueError):
    """An information matrix is singular at every x that the constraints allow."""


class CriterionPresolve(Presolve):
    """Reduces the constraints as if the objective were Σ x, and appends the information matrices.

    A trace is multiplied by `unit`, a power of four that brings it near 1.
    """

    def __init__(self, criterion: Criterion, bracket: CriterionBracket) -> None:
        source, faces, self._bracket = bracket.program, bracket.faces, bracket
        gains = Block.of_rows(1.0 * (faces.allowed & ~faces.free)[None], np.ones(1), False)
        row = Face(np.arange(1), np.ones(1), support=np.arange(1))
        whole = Program([*source.blocks, gains], source.d, source.prover, is_constrained=True)
        super().__init__(whole, replace(faces, blocks=[*faces.blocks, row]))
        if self.answer is not None:  # a covering bound is out of reach
            return
        if self.program is None:
            raise ValueError("the constraints leave no variable room to be positive")
        blocks, x = self.program.blocks[:-1], self.spread(np.ones(self.program.d))
        pairs = zip(criterion.scenarios, criterion.probabilities, strict=True)
        reduced = [_information(*pair, x, source.prover) for pair in pairs]
        self._bases = [basis for _, basis in reduced]
        self.unit = 1.0 if criterion.maximise else min(_unit(block) for block, _ in reduced)
        for block, _ in reduced:
            root, terms = block.root, self.equilibration.reduce_terms(block.operator)
            if root is not None:  # with at most n columns
                root = adjoint(np.linalg.qr(adjoint(root) * math.sqrt(self.unit), "r"))
            blocks.append(replace(block, operator=terms, root=root))
        self.program = Program(blocks, self.program.d, source.prover)

    def reduce_duals(self, duals: list[Array]) -> None:
        """The method makes its starting duals from the point."""

    def lift(self, candidate: Candidate) -> Candidate:
        """A candidate for the reduced program, as one for the problem.

        If the constraints have no interior, x is also projected onto the rows that it violates.
        """
        x, duals, unit = candidate.x, candidate.duals, self.unit
        if x is not None:
            x = super().lift(Candidate(candidate.method, x, 1.0, FREE_LEVEL / unit, lower=unit)).x
        if x is not None and self._bracket.no_room is not None:
            x = onto_tight_rows(self._bracket.program.blocks, x, candidate.packing_level - 1)
        lifted = None if duals is None else lambda: self._lift_gradient(duals())
        value = None if candidate.value is None else candidate.value / unit
        return replace(candidate, x=x, duals=lifted, lower=candidate.lower / unit, value=value)

    def _lift_gradient(self, duals: list[Array]) -> list[Array]:
        """The constraints' duals and then each scenario's factor U, for the problem.

        They are divided by `unit`, so that U·Uᴴ is the criterion's gradient, unless the proof's
        squares would then leave the range of doubles. Any multiple proves the same bound.
        """
        whole, count = self._bracket.whole, len(self._bases)
        lifted = self.lift_duals([*duals[:-count], np.zeros(1)])[:-1]
        parts = zip(whole.blocks[-count:], self._bases, duals[-count:], strict=True)
        for block, basis, reduced in parts:
            factor = reduced if basis is None else from_basis(basis, reduced)
            lifted.append(np.pad(factor, ((0, block.n - len(factor)), (0, 0))))
        sizes = [float(abs(factor).max()) / math.sqrt(self.unit) for factor in lifted[-count:]]
        if all(1 / SQUARABLE < size < SQUARABLE for size in [self.unit, *sizes]):
            lifted = [scaled_dual(dual, 1 / self.unit) for dual in lifted]
        return charge_excluded(whole, self._bracket.faces, lifted)


def _information(
    scenario: Scenario, probability: float, x: Array, prover: Prover
) -> tuple[Information, Array | None]:
    """The scenario as a block in the problem's variables, and its new basis T if it needs one.

    x is positive on the variables that may be used. A graph loses its last node. Scaling the
    variables will round the terms, so an S that is too ill conditioned for that gets a basis with
    Tᴴ·S·T ≈ I at x. Raises ValueError if S is singular at x, and so everywhere.
    """
    block, side, root = scenario.block, scenario.side, None
    terms, prior = block.operator.simplified().restricted(np.arange(side)), -block.bound.dense()
    if scenario.weight is not None:
        root = _weight_root(scenario.weight.operator)
    if scenario.is_centred:
        prior = prior - prior.mean(axis=0)
        prior = (prior - prior.mean(axis=1, keepdims=True))[:side, :side]
        root = None if root is None else (root - root.mean(axis=0))[:side]
    with np.errstate(all="ignore"):
        total = terms.matrix(x)
    require_in_range(terms, "M(x) + prior", total.diagonal() + prior.diagonal().real, x > 0)
    if (null := null_space(total, prover, Summed(terms, x, x > 0)).basis) is not None:
        sizes = abs(null).T ** 2 @ abs(prior.diagonal())
        if root_of(adjoint(null) @ prior @ densified(null), sizes).shape[1] < null.shape[1]:
            what = "connect the graph" if scenario.is_centred else f"span all {side} dimensions"
            raise NoSpanError(f"the terms that may be used, with any prior, do not {what}")
    if root is not None and not root.any():
        raise ValueError("TraceInverse: weight is zero off the constants")
    found = Information(
        terms,
        Hermitian(-prior),
        False,
        probability=probability,
        root=root,
        log_volume=math.log(block.n) * scenario.is_centred,
        total=total.dense() + prior,
    )
    if exceeds(Hermitian(found.total), SAFE_LEVEL, prover):
        return found, None
    found = found.in_basis(basis := whitening_basis(found, x))
    return replace(found, total=found.slack(x)), basis


def _unit(block: Information) -> float:
    """A power of four near 1/tr(Kᴴ·S⁻¹·K), which is estimated by the greatest |Kᵢⱼ|²/Sᵢᵢ."""
    assert block.root is not None
    top = float((abs(block.root).max(axis=1) / np.sqrt(block.total.diagonal().real)).max())
    if not 1 / SQUARABLE < top < SQUARABLE:
        raise ValueError("the criterion's value is beyond double precision; rescale the data")
    return 4.0 ** -math.frexp(top)[1]


@np.errstate(all="ignore")
def require_in_range(terms: Operator, name: str, sizes: Any = None, used: Any = True) -> None:
    """Raise ValueError if a sum of the terms in the mask `used` has overflowed or underflowed.

    `sizes` is that sum's diagonal, or just its greatest entry, which by default is that of the
    terms' mean. An entry may be zero if no term reaches its coordinate. `name` names the sum.
    """
    if sizes is None:
        sizes = terms.diagonal(np.full(terms.d, 1 / terms.d)).max()
    tiny = np.flatnonzero(np.broadcast_to(sizes, terms.n) < 1 / LARGEST)
    is_tiny = len(tiny) > 0 and (terms.reaching(selection(terms.n, tiny)) & used).any()
    if is_tiny or not np.max(sizes) < LARGEST:
        raise ValueError(
            f"{name} has entries that are too {'small' if is_tiny else 'large'} for double "
            "precision; rescale the data"
        )


def _weight_root(weight: Operator) -> Array:
    """K with K·Kᴴ = W. For W = Rᴴ·R it is Rᴴ, whose condition number W would square."""
    require_in_range(weight, "TraceInverse: weight")
    if isinstance(rows := weight.simplified().arrays().get("rows"), np.ndarray):
        return adjoint(rows)
    return root_of(weight.matrix(np.ones(1)).dense())


def root_of(matrix: Array, sizes: Array | None = None) -> Array:
    """K with K·Kᴴ = matrix and no more columns than its rank, judged against a diagonal `sizes`."""
    units = np.sqrt(np.maximum(matrix.diagonal().real if sizes is None else sizes, 0))
    levels, vectors = eigenpairs(matrix * np.outer(reciprocal(units), reciprocal(units)))
    kept = levels > LEAST_LEVEL * len(levels)
    return np.asarray(units[:, None] * vectors[:, kept] * np.sqrt(levels[kept]))
