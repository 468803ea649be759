"""Designs in raw units and at the ends of the range of doubles, against exact values."""

import numpy as np
import pytest

import packcover as pc
from packcover.linalg.basis import from_basis

import stress_designs
from instances import assert_solved
from rational import exact

# A cubic on four years. Its columns, scaled to length 1, have the condition number 8e10.
CUBIC = np.vander(2000.0 + np.arange(4), 4)
BUDGET = [pc.Linear(np.ones((1, 4))) <= 1]


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        (pc.DetRoot(pc.Factors(CUBIC)), 12**0.5 / 4),  # Vandermonde's determinant is 12
        # With as many points as parameters, c = Σ aᵢ·rowᵢ has the least variance (Σ |aᵢ|)².
        (pc.TraceInverse(pc.Factors(CUBIC), [1, 0, 0, 0]), (4 / 3) ** 2),
        (pc.TraceInverse(pc.Factors(CUBIC), 2004.0 ** np.arange(4)[::-1]), 15**2),
        (pc.TraceInverse(pc.Factors(CUBIC), 2 * CUBIC[3] - CUBIC[0]), 3**2),  # singular
        (pc.TraceInverse(pc.Factors(CUBIC), CUBIC[1]), 1),  # singular
        (pc.TraceInverse(pc.Factors(CUBIC), pc.Factors(CUBIC, np.zeros(4, int))), 4**2),
    ],
)
def test_a_cubic_in_calendar_years_is_solved_and_verified(objective, expected):
    goal = pc.Maximize if isinstance(objective, pc.DetRoot) else pc.Minimize
    assert assert_solved(goal(objective, BUDGET), expected, 1e-12, tol=1e-6).proof == "exact"


@pytest.mark.parametrize("seed", [95, 164, 309, 364, 441, 1319, 1662, 1720, 4232])
def test_cubics_in_calendar_years_under_rules(seed):
    assert stress_designs.run(seed) == "optimal"


def test_a_dual_is_rounded_so_that_the_rows_see_little_of_it():
    basis, columns = np.linalg.inv(CUBIC), np.random.default_rng(0).standard_normal((4, 4))

    def error(found):
        return abs(exact(CUBIC) @ (exact(found) - exact(basis) @ exact(columns))).max()

    assert error(from_basis(basis, columns)) < 1e-8 < 1e-7 < error(basis @ columns)
