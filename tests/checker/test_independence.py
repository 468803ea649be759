"""`verify` notices an operator of the solver that is wrong."""

import pytest

import packcover as pc
from packcover.terms.dense_stack import DenseStack
from packcover.terms.factors import FactorTerms
from packcover.terms.rows import RowTerms
from packcover.terms.sparse_stack import SparseStack

import margins


@pytest.mark.parametrize("kind", [FactorTerms, DenseStack, SparseStack, RowTerms])
@pytest.mark.parametrize("operation", ["matrix", "price"])
@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_verify_notices_a_corrupt_operator(kind, operation, factor, monkeypatch):
    sound = getattr(kind, operation)
    monkeypatch.setattr(kind, operation, lambda *given: sound(*given) * factor)
    with pytest.raises(pc.VerificationError, match=r"but proves only|x violates constraint"):
        margins.solves()


def test_verify_passes_sound_operators():
    margins.solves()
