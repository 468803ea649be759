"""Every solve ends, and none that is still converging is cut short."""

import itertools
import math

import numpy as np
import pytest

import packcover as pc
from packcover.driver import stall
from packcover.methods.auto.choice import METHODS
from packcover.model.program import Candidate
from packcover.result import Progress

MOST = 30_000


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(stall, "PATIENCE", 100)


def stalls_at(bounds, estimate=lambda _: None):
    rule = stall.StallRule()
    steps = (Progress(k, 0.0, *bounds(k), "") for k in range(1, MOST))
    return next(
        (at.iterations for at in steps if rule.is_stalled(at, estimate(at.iterations))), None
    )


@pytest.mark.parametrize(
    ("bounds", "last"),
    [
        (lambda k: (1, 2), 101),
        (lambda k: (0, math.inf), 101),
        (lambda k: (1, 2 - 1e-9 * k), 101),
        (lambda k: (1, 1 + max(0.8**k, 0.8**50)), 50 + 6 * 50),
        (lambda k: (0, 1 / k), 127 + 100),  # the last halving that takes under 100 iterations
        (lambda k: (k, math.inf), 127 + 100),
    ],
)
def test_bounds_that_rest_or_creep_stall(impatient, bounds, last):
    assert stalls_at(bounds) == last


def test_slow_convergence_does_not_stall(impatient):
    assert stalls_at(lambda k: (1, 1 + k**-0.1)) is None
    assert stalls_at(lambda k: (0, math.inf), lambda k: k**-0.5) is None


def test_stages_that_repeat_without_moving_the_bounds_stall(impatient):
    assert stalls_at(lambda k: (1, 2), lambda k: 0.5 ** (k % 10)) == 9 + 100


def test_a_method_that_never_ends_is_stopped_with_true_bounds(impatient, monkeypatch):
    def endless(program, settings):
        return (Candidate("mmw", 1 + settings.rng.random(program.d)) for _ in itertools.count())

    monkeypatch.setitem(METHODS, "mmw", endless)
    problem = pc.Minimize([1, 2], [pc.Linear([[1, 1]]) >= 1])
    first, second = (pc.solve(problem, method="mmw") for _ in range(2))
    assert (first.status, first.iterations) == ("stalled", second.iterations)
    assert pc.verify(problem, first)[0] <= 1 < first.upper < 2


@pytest.mark.parametrize(("entry", "proof"), [(1, "exact"), (4, "exact"), (3, "rounded")])
def test_a_least_cost_of_zero_on_a_face_with_no_interior(entry, proof):
    """The only such point is (0, 0, 1/entry), which for 3 is no double."""
    constraints = [pc.Linear([[1, 1, entry]]) >= 1, pc.Linear([[0, 2, entry]]) <= 1]
    problem = pc.Minimize([1, 1, 0], constraints)
    result = pc.solve(problem, max_iter=1000)
    assert (result.status, result.proof, result.value) == ("optimal", proof, 0)
    pc.verify(problem, result)


def test_a_least_cost_of_zero_between_equal_matrix_bounds():
    rows = np.array([[5.0, 1, -2], [0, 4, 3], [1, -1, 6]])
    terms = [pc.Factors(np.r_[rows, extra * np.eye(3)], [0, 1, 2, 3, 3, 3]) for extra in (0, 1)]
    problem = pc.Minimize([0, 0, 0, 1], [terms[0] <= rows.T @ rows, terms[1] >= rows.T @ rows])
    result = pc.solve(problem, max_iter=1000)
    assert (result.status, result.value) == ("optimal", 0)
    pc.verify(problem, result)
