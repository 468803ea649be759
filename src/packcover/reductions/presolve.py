"""All the reductions in their order, and the way back through them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..certificate.faces import Faces
from ..linalg.arrays import Array
from ..model.program import Candidate, Program
from .compression import Compression
from .equilibration import Equilibration

# Free variables reach the infimum only in the limit, so the covering level is divided by 1 +
# FREE_SHARE·gap to keep them finite.
FREE_SHARE = 0.05


class Presolve:
    """`program` is what the methods see; it is None where `answer` already settles the problem."""

    def __init__(self, source: Program, faces: Faces) -> None:
        self._compression = compression = Compression(source, faces)
        self.program: Program | None = None
        self.answer: Candidate | None = None
        self.unit = 1.0  # the reduced μ, divided by the source's
        if compression.ray is not None:
            ray = compression.ray
            self.answer = Candidate("presolve", duals=lambda: ray, lower=math.inf)
        elif source.is_constrained and not _has_objective(compression):
            return  # the objective is zero or unbounded
        elif not compression.program.covering:
            self.answer = Candidate("presolve", compression.lift_point(np.zeros(source.d), 1.0))
        else:
            self.equilibration = Equilibration(compression.program, compression.usable)
            self.program, self.unit = self.equilibration.program, self.equilibration.covering_unit

    def reduce_point(self, x: Array) -> Array:
        """A point of the source in the reduced variables."""
        return self.equilibration.reduce_point(x)

    def spread(self, x: Array) -> Array:
        """A reduced point in the source's variables, with those that were taken out at zero."""
        return self.equilibration.lift_point(x)

    def reduce_duals(self, duals: list[Array]) -> list[Array] | None:
        """The source's duals for the reduced blocks; None unless each block gets a usable start."""
        reduced = self._compression.reduce_duals(duals)
        pairs = zip(self._compression.program.blocks, reduced, strict=True)
        if not all(
            dual.ndim == 2 - block.is_linear and (block.is_linear or dual.any())
            for block, dual in pairs
        ):
            return None
        return self.equilibration.lift_duals(reduced, -1)

    def lift_duals(self, duals: list[Array]) -> list[Array]:
        """Duals of the reduced blocks as duals of the source."""
        return self._compression.lift_duals(self.equilibration.lift_duals(duals))

    def lift(self, candidate: Candidate) -> Candidate:
        """A candidate for the reduced program, as one for the source."""
        x, duals, level = candidate.x, candidate.duals, candidate.covering_level * self.unit
        if x is not None:
            x = self.spread(x)
            if self._compression.has_free_variables:
                level /= 1 + FREE_SHARE * min(max(candidate.gap, 1e-9), 1.0)
                x = self._compression.lift_point(x, level if level > 0 else self.unit)

        def lifted() -> list[Array]:
            assert duals is not None
            return self.lift_duals(duals())

        return replace(
            candidate,
            x=x,
            covering_level=level,
            duals=None if duals is None else lifted,
            lower=candidate.lower / self.unit,
        )


def _has_objective(compression: Compression) -> bool:
    """Whether the objective, which is the last block, is limited and depends on what is left."""
    program = compression.program
    if not (compression.keeps_last and program.packing):
        return False
    return bool(program.blocks[-1].signed_row()[compression.usable].any())
