"""The paper's oracles: exp(P(x)) and exp(−C(x)), normalised, with their trace products.

Levels are relative to each block's bound, and every exponential is shifted by its extreme level,
since the paper's K is far outside the range of exp in double precision.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from ..model.program import Program, lone_row
from .pencil import Pencils
from .sketch import Sketch
from .spectrum import DenseOracle, DiagonalOracle, SpectrumOracle

KINDS = ("auto", "exact", "polynomial", "rational")
# The oracle "auto" takes eigendecompositions of sparse blocks with n ≤ UNSKETCHED_SIDE.
UNSKETCHED_SIDE = 300
# A series is accurate to SERIES_SHARE·eps, where eps is the error allowed to the sketch.
SERIES_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Softmax:
    """The packing or the covering blocks at one x, with Y = exp(±M(x)).

    It has their extreme level, ±log tr Y, each block's part of Y/tr Y, and every ⟨Mᵢ, Y⟩/tr Y.
    """

    extreme: float
    soft: float
    duals: list[Array]
    gradient: Array


def sketch_width(n: int, d: int, eps: float) -> int:
    """Columns that put all d trace products within eps, with probability 1 − 1/(nd).

    A Gaussian sketch of k columns errs by more than eps with probability at most
    2·exp(−k·(eps² − eps³)/4). No more than n are needed, since n make the sketch exact.
    """
    return min(n, math.ceil(4 * math.log(2 * d * n * d) / (eps**2 - eps**3)))


class Side:
    """The exponential of all the packing blocks, or all the covering ones."""

    def __init__(
        self,
        program: Program,
        packing: bool,
        kind: str,
        width: int,
        eps: float,
        rng: np.random.Generator,
    ) -> None:
        self.blocks = program.packing if packing else program.covering
        self._sign = 1.0 if packing else -1.0
        self._oracles: list[SpectrumOracle] = []
        for block in self.blocks:
            pencils = Pencils(block, program.prover.orderings, may_densify=False)
            small = block.n <= UNSKETCHED_SIDE or not block.is_sparse
            if block.is_linear or kind == "exact" or (kind == "auto" and small):
                self._oracles.append(DiagonalOracle() if block.is_linear else DenseOracle(block))
                continue
            rational = kind == "rational" or (kind == "auto" and pencils.can_factorise)
            self._oracles.append(
                Sketch(
                    block, pencils, rng, width, SERIES_SHARE * eps, rational, is_exponential=True
                )
            )
        self.sketches = [oracle for oracle in self._oracles if isinstance(oracle, Sketch)]
        # A side that is one row, as in pure packing or covering, has a constant gradient.
        row = lone_row(self.blocks)
        self._constant = None if row is None else abs(row.signed_row())

    def at(self, x: Array) -> Softmax:
        """The soft extreme at x. Raises `LinAlgError` if a covering matrix is singular."""
        if self._constant is not None:
            level = float(self._constant @ x)
            return Softmax(level, level, [np.ones(1)], self._constant)
        pairs = zip(self._oracles, self.blocks, strict=True)
        spectra = [oracle.spectrum(block, x, 1.0) for oracle, block in pairs]
        peak = max(float((self._sign * s.levels).max(initial=-math.inf)) for s in spectra)
        with np.errstate(invalid="ignore"):
            parts = [(s, np.exp(self._sign * s.levels - peak)) for s in spectra]
        trace = sum(spectrum.scale * float(weights.sum()) for spectrum, weights in parts)
        if not trace > 0:
            raise np.linalg.LinAlgError("a covering matrix is singular")
        duals = [spectrum.dual(weights / trace) for spectrum, weights in parts]
        gradient = sum(block.operator.price(y) for block, y in zip(self.blocks, duals, strict=True))
        soft = self._sign * (peak + math.log(trace))
        return Softmax(self._sign * peak, soft, duals, np.asarray(gradient))
