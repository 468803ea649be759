"""Designs in raw units and at the ends of the range of doubles, against exact values."""

import numpy as np
import pytest

import packcover as pc
from packcover import apps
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
        (pc.DetRoot(pc.Factors(CUBIC * [1, 1j, 1, -1j])), 12**0.5 / 4),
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


@pytest.mark.parametrize("count", range(5, 10))
def test_a_singular_optimum_is_verified_at_a_tight_tolerance(count):
    rows = np.vander(2000.0 + np.arange(count), 4, increasing=True)
    budget = pc.Linear(np.ones((1, count))) <= 1
    problem = pc.Minimize(pc.TraceInverse(pc.Factors(rows), rows[1]), [budget])
    result = pc.solve(problem, tol=1e-9)
    assert 1 - 1e-9 < result.lower <= 1 <= result.upper < 1 + 1e-4  # it may stall
    pc.verify(problem, result)


@pytest.mark.parametrize("seed", [95, 164, 309, 364, 441, 1319, 1662, 1720, 4232])
def test_cubics_in_calendar_years_under_rules(seed):
    assert stress_designs.run(seed) == "optimal"


@pytest.mark.parametrize("seed", [100790, 101228])
def test_e_on_a_quadratic_in_degrees(seed):
    assert stress_designs.run(seed) == "optimal"


@pytest.mark.parametrize("seed", [501532, 601336])
def test_c_with_earlier_runs_that_say_nothing_about_it(seed):
    assert stress_designs.run(seed) == "optimal"


def test_a_dual_is_rounded_so_that_the_rows_see_little_of_it():
    basis, columns = np.linalg.inv(CUBIC), np.random.default_rng(0).standard_normal((4, 4))

    def error(found):
        return abs(exact(CUBIC) @ (exact(found) - exact(basis) @ exact(columns))).max()

    assert error(from_basis(basis, columns)) < 1e-8 < 1e-7 < error(basis @ columns)


QUADRATIC = np.vander(np.linspace(-1, 1, 5), 3)
# For each criterion: its optimum on QUADRATIC, its degree in S, and its arguments.
OPTIMA = {
    "D": ((4 / 27) ** (1 / 3), 1, {}),
    "A": (8, -1, {}),
    "E": (1 / 5, 1, {}),
    "c": (49, -1, {"c": [4, 2, 1]}),
    "I": (3, -1, {"region": QUADRATIC[::2]}),
}


@pytest.mark.parametrize("name", OPTIMA)
@pytest.mark.parametrize("scale", [1e-140, 1e-100, 1e100, 1e140])
def test_rows_and_costs_of_any_scale(name, scale):
    value, power, given = OPTIMA[name]
    for design in (
        apps.optimal_design(QUADRATIC * scale, name, **given),
        apps.optimal_design(QUADRATIC, name, np.full(5, scale**-2), **given),
    ):
        assert design.result.status == "optimal"
        assert design.value / scale ** (2 * power) == pytest.approx(value, rel=2e-6)
        assert design.round(60, effort=0.01).efficiency > 0.99


@pytest.mark.parametrize(
    ("name", "units", "expected"),
    [
        ("D", [1e-153, 1, 1], OPTIMA["D"][0] * 1e-102),
        ("D", 1e153, OPTIMA["D"][0] * 1e306),
        ("A", [1e153, 1, 1], 4),  # the variances of the other two parameters
        ("E", 1e153, 2e305),
        ("I", 1e-153, 3),
        ("I", 1e153, 3),
    ],
)
def test_rows_whose_squares_just_fit(name, units, expected):
    design = apps.optimal_design(QUADRATIC[::2] * units, name)
    assert design.result.status == "optimal"
    assert design.value / expected == pytest.approx(1, rel=2e-6)


@pytest.mark.parametrize("scale", [1e-140, 1e-20, 1e140])
def test_a_trace_of_any_scale_is_verified(scale):
    budget = pc.Linear(np.ones((1, 5))) <= 1
    problem = pc.Minimize(pc.TraceInverse(pc.Factors(QUADRATIC * scale)), [budget])
    result = pc.solve(problem, tol=1e-6)
    assert result.lower * scale**2 <= 8 <= result.upper * scale**2 <= 8 + 1e-5
    pc.verify(problem, result)
    if scale == 1e-20:  # the budget's multiplier is the optimum, unless its square is out of range
        assert result.duals[0] == pytest.approx(8e40, rel=1e-5)


@pytest.mark.parametrize(
    ("scale", "cause"), [(1e-200, "small"), (1e-160, "small"), (1e160, "large")]
)
def test_squares_beyond_double_precision_are_refused(scale, cause):
    message, budget = f"too {cause} for double precision", pc.Linear(np.ones((1, 5))) <= 1
    for name in "DAEIG":
        with pytest.raises(ValueError, match=message):
            apps.optimal_design(QUADRATIC * scale, name)
    for objective in (
        pc.TraceInverse(pc.Factors(QUADRATIC * [1, scale, 1])),
        pc.TraceInverse(pc.Factors(QUADRATIC), [scale, 0, 0]),
    ):
        with pytest.raises(ValueError, match=message):
            pc.solve(pc.Minimize(objective, [budget]))


def test_a_value_beyond_double_precision_is_refused():
    with pytest.raises(ValueError, match="value is beyond double precision"):
        apps.optimal_design(QUADRATIC * 1e-100, "c", c=[1e100, 0, 0])


def test_a_prior_makes_up_for_a_column_that_underflows():
    design = apps.optimal_design([[1, 1e-200], [-1, 1e-170]], "A", prior=1.0)
    assert design.value == pytest.approx(1 / 2 + 1, rel=2e-6)
