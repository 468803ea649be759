"""The L-BFGS direction, against the two-loop recursion as textbooks give it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from packcover.methods.potential.lbfgs import MEMORY, Memory

D = 25
RNG = np.random.default_rng(0)
GRADIENT, METRIC = RNG.standard_normal(D), RNG.uniform(0.2, 5, D)


def pairs_of(count):
    """Steps, and changes of the gradient under a curvature that differs from step to step."""
    rng = np.random.default_rng(count)
    return [(s, s * rng.uniform(0.5, 4, D)) for s in rng.standard_normal((count, D))]


def remembering(pairs):
    memory = Memory(D)
    for step, change in pairs:
        memory.remember(step, change)
    return memory


def two_loops(pairs, gradient, metric):
    q, alphas = gradient.copy(), []
    for s, y in reversed(pairs):
        alphas.append(s @ q / (s @ y))
        q -= alphas[-1] * y
    s, y = pairs[-1]
    r = s @ y / (y @ (metric * y)) * metric * q
    for (s, y), alpha in zip(pairs, reversed(alphas), strict=True):
        r += (alpha - y @ r / (s @ y)) * s
    return -r


def assert_direction(memory, expected, metric=METRIC, gradient=GRADIENT):
    assert_allclose(memory.direction(gradient, metric, 0.3), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("count", [1, 2, MEMORY, MEMORY + 1, 2 * MEMORY + 3])
def test_direction_is_the_two_loop_recursion_on_the_newest_pairs(count):
    pairs = pairs_of(count)
    memory = remembering(pairs)
    assert len(memory) == min(count, MEMORY)
    assert_direction(memory, two_loops(pairs[-MEMORY:], GRADIENT, METRIC))


@pytest.mark.parametrize("count", [1, 4, MEMORY + 3])
def test_inverse_hessian_is_definite_and_meets_the_secant_equation(count):
    pairs = pairs_of(count)
    memory, (step, change) = remembering(pairs), pairs[-1]
    inverse = -np.array([memory.direction(unit, METRIC, 1) for unit in np.eye(D)])
    assert_allclose(inverse, inverse.T, atol=1e-13)
    assert_allclose(inverse @ change, step, atol=1e-12)
    assert np.linalg.eigvalsh(inverse)[0] > 0


def test_fixed_variables_stay_and_the_rest_move_as_if_alone():
    pairs, free = pairs_of(6), np.arange(D) % 3 > 0
    expected = np.zeros(D)
    expected[free] = two_loops([(s[free], y[free]) for s, y in pairs], GRADIENT[free], METRIC[free])
    assert_direction(remembering(pairs), expected, METRIC * free)
    assert not remembering(pairs).direction(GRADIENT, METRIC * free, 1)[~free].any()


def test_a_pair_whose_curvature_lies_in_fixed_variables_is_passed_over():
    pairs, metric = pairs_of(3), np.r_[0, METRIC[1:]]
    memory = remembering([*pairs, (np.ones(D), np.r_[100, -np.ones(D - 1)])])
    assert len(memory) == 4
    rest = two_loops([(s[1:], y[1:]) for s, y in pairs], GRADIENT[1:], METRIC[1:])
    assert_direction(memory, np.r_[0, rest], metric)


@pytest.mark.parametrize("curvature", [-1, 0, np.nan])
def test_without_positive_curvature_the_step_follows_the_gradient(curvature):
    memory = remembering([(np.ones(D), np.full(D, curvature))])
    assert len(memory) == 0
    assert_direction(memory, -0.3 * METRIC * GRADIENT)


def test_clearing_leaves_no_trace():
    memory, pairs = remembering(pairs_of(MEMORY + 2)), pairs_of(2)
    memory.clear()
    for pair in pairs:
        memory.remember(*pair)
    assert_direction(memory, two_loops(pairs, GRADIENT, METRIC))
