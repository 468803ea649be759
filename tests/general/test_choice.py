"""Which method `auto` takes for a program in matrix variables, and how it hands over."""

import numpy as np
import pytest

import packcover as pc
from packcover.general import choice
from packcover.general.task import Method
from packcover.problem import matrix_program_of


def theta(n, density):
    X, cells = pc.MatrixVariable(n), np.triu(np.random.default_rng(0).random((n, n)) < density, 1)
    rules = [X.trace() == 1, X[np.nonzero(cells)] == 0]
    return pc.Maximize(X.inner(pc.Factors(np.ones((1, n)))), rules)


def order(problem, tol):
    return [method.name for _, method in choice.ranked(matrix_program_of(problem), tol)]


@pytest.mark.parametrize(
    ("n", "density", "tol", "first"),
    [
        (30, 0.5, 1e-3, "interior"),
        (100, 0.5, 1e-3, "splitting"),
        (100, 0.5, 1e-10, "interior"),
        (400, 0.5, 1e-3, "splitting"),
        (400, 0.5, 1e-7, "splitting"),  # 40,000 rows are beyond the interior method
        (1000, 0.005, 1e-3, "factored"),
    ],
)
def test_the_first_method(n, density, tol, first):
    assert order(theta(n, density), tol)[0] == first


def test_no_method_follows_the_interior_one():
    assert order(theta(30, 0.5), 1e-3) == ["interior"]
    assert order(theta(100, 0.5), 1e-3)[-1] == "interior"


def interior_after_splitting(monkeypatch, work):
    """Makes the interior method claim this work. Returns the starts that it is given."""
    starts, interior, splitting = [], choice.METHODS["interior"], choice.METHODS["splitting"]

    def run(task):
        starts.append(task.start_point)
        return interior.run(task)

    pairs = [(0.0, splitting), (work, Method("interior", run, interior.work))]
    monkeypatch.setattr(choice, "ranked", lambda *_: pairs)
    return starts


def test_splitting_that_falls_behind_hands_over_its_iterate(monkeypatch):
    starts = interior_after_splitting(monkeypatch, 1e8)
    result = pc.solve(problem := theta(30, 0.3), tol=1e-8)
    assert (result.status, result.method) == ("optimal", "interior")
    assert result.iterations < 70
    assert [start is not None for start in starts] == [True]
    pc.verify(problem, result)


def test_splitting_that_is_ahead_finishes(monkeypatch):
    starts = interior_after_splitting(monkeypatch, 1e13)
    result = pc.solve(theta(30, 0.3))
    assert (result.status, result.method, starts) == ("optimal", "splitting", [])


def test_splitting_that_proves_nothing_hands_over_without_a_start(monkeypatch):
    starts, X = interior_after_splitting(monkeypatch, 1e9), pc.MatrixVariable(2)
    result = pc.solve(pc.Minimize(X[0, 0], [X.trace() == 1, X[0, 1] == 2]))
    assert (result.status, result.method, starts) == ("infeasible", "interior", [None])
