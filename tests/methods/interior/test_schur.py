"""The Newton system in the space of the matrix entries, against its definition."""

import numpy as np
import pytest
import scipy.sparse as sp

import packcover as pc
from packcover.linalg.definite import Prover
from packcover.methods.interior import schur
from packcover.methods.interior.cones import make_cone, roots
from packcover.methods.interior.conic import ConicForm
from packcover.problem import formulation_of

from instances import assert_solved, noise


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shares_terms", [False, True])
def test_woodbury_solves_the_newton_system(is_complex, shares_terms):
    rng, n, d = np.random.default_rng(0), 4, 60
    terms, other = (pc.Factors(noise(rng, (d, n), is_complex)) for _ in range(2))
    rows = pc.Linear(rng.random((2, d)))
    problem = pc.Mixed([terms <= 1, rows <= 1, (terms if shares_terms else other) >= 1])
    form, cones = ConicForm(formulation_of(problem).program(Prover())), []
    expected = np.diag(diagonal := rng.lognormal(0, 2, d))
    for block in form.blocks:
        factors = noise(rng, (2, n, 2 * n), is_complex)
        s, y = rng.random((2, 2)) if block.is_linear else factors @ factors.conj().swapaxes(1, 2)
        slack_root, dual_root = roots([block, block], [s, y])
        cones.append(make_cone(block, slack_root, y, dual_root))
        s, y = (np.diag(s), np.diag(y)) if block.is_linear else (s, y)
        stack = block.operator.stacked()
        expected += np.einsum("iab,jba->ij", stack @ y, stack @ np.linalg.inv(s)).real
    system = schur.System(form, cones, np.arange(d), diagonal, expected.diagonal(), None)
    right = rng.standard_normal(d)
    np.testing.assert_allclose(expected @ schur.ByEntries(system).solve(right), right, atol=1e-7)


def test_an_optimum_that_uses_every_variable_is_reached_to_eight_digits():
    # The rows come in pairs (a, ±b) with |a| = |b|, so that any weights leave M₁₁ = M₂₂, and M is
    # best where it is diagonal. The third coordinate is 2a, or -2a, so M₃₃ = 4·M₁₁.
    rng = np.random.default_rng(0)
    signs = np.array([[1, 1, 2], [1, -1, 2], [1, 1, -2], [1, -1, -2]])
    terms = pc.Factors(np.tile(signs, (750, 1)) * rng.lognormal(0, 1, (3000, 1)))
    result = assert_solved(pc.Mixed([terms <= 1, terms >= 1]), 4, method="interior", tol=1e-8)
    assert result.iterations <= 12


def test_the_caps_of_variables_outside_a_working_set_add_nothing_to_the_newton_system():
    rows = np.random.default_rng(0).standard_normal((400, 2))
    limits = [pc.Linear(sp.eye_array(400)) <= 1, pc.Linear(np.ones((1, 400))) <= 40]
    program = formulation_of(pc.Mixed([*limits, pc.Factors(rows) >= 1])).program(Prover())
    parts = ConicForm(program.columns(np.arange(50))).linear_parts.values()
    assert sum(len(part.coupling) for part in parts) == 1  # the budget


def test_caps_on_thousands_of_variables_do_not_shorten_the_steps():
    # In one dimension the best tenth of the rows are the longest.
    rows = np.random.default_rng(0).standard_normal((4000, 1))
    limits = [pc.Linear(sp.eye_array(4000)) <= 1, pc.Linear(np.ones((1, 4000))) <= 400]
    bound = np.eye(2) * np.sort(rows[:, 0] ** 2)[-400:].sum()
    terms = pc.Factors(np.kron(rows, np.eye(2)), np.repeat(np.arange(4000), 2))
    result = assert_solved(pc.Mixed([*limits, terms >= bound]), 1, method="interior", tol=1e-7)
    assert result.iterations <= 30
