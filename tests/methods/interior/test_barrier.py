"""Steps without duals solve large packing problems with diagonal terms by themselves."""

import numpy as np
import pytest
import scipy.linalg

import packcover as pc
from packcover.methods.interior import path


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
@pytest.mark.parametrize("is_complex", [False, True])
def test_knockoffs_of_equally_correlated_groups(monkeypatch, tol, is_complex):
    """In a group with the correlation ρ, each sᵢ is min(1, 2(1 − ρ)) (Barber and Candès, 2015)."""
    monkeypatch.setattr(path, "starting_point", lambda *_: None)  # nothing else may finish it
    rhos, size, n = np.linspace(0.1, 0.95, 10), 16, 160
    sigma = scipy.linalg.block_diag(*[rho + (1 - rho) * np.eye(size) for rho in rhos])
    phases = np.exp(1j * np.arange(n)) if is_complex else np.ones(n)
    bound = 2 * sigma * np.outer(phases, phases.conj())
    problem = pc.Maximize(np.ones(n), [pc.Diagonal(n) <= bound, pc.Linear(np.eye(n)) <= 1])
    result = pc.solve(problem, tol=tol, method="interior")
    assert result.status == "optimal"
    assert result.lower <= size * np.minimum(1, 2 * (1 - rhos)).sum() <= result.upper
    pc.verify(problem, result)
