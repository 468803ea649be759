"""Block inverse iteration, on a matrix whose eigenvalues are its variables."""

import numpy as np
import pytest

import packcover as pc
from packcover.linalg.elimination import Orderings
from packcover.linalg.hermitian import Hermitian
from packcover.model.program import Block
from packcover.oracles.eigenpairs import EigenpairOracle
from packcover.oracles.pencil import Pencils
from packcover.oracles.spectrum import DenseOracle
from packcover.terms.public import operator_of


def test_no_weight_is_missed_when_many_levels_suddenly_matter():
    rng, n, beta = np.random.default_rng(0), 140, 6.0
    rows = np.linalg.qr(rng.standard_normal((n, n)))[0]
    block = Block(operator_of(pc.Factors(rows)), Hermitian(np.ones(n)), True)
    oracle = EigenpairOracle(block, Pencils(block, Orderings()), rng, DenseOracle(block))
    spiked, flat = np.r_[10.0, np.ones(n - 1)], np.linspace(1, 2, n)
    for x in (spiked, spiked, flat):
        levels = oracle.spectrum(block, x, beta).levels
        assert (levels**beta).sum() == pytest.approx((x**beta).sum(), rel=1e-3)
