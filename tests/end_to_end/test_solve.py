"""Every kind of terms by every general method, against closed forms and Clarabel."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

import packcover as pc
from packcover.methods.interior import barrier

from instances import (
    KINDS,
    REAL_KINDS,
    Instance,
    assert_solved,
    cycle_edges,
    laplacian,
    make_instance,
    make_side,
)

METHODS = ["auto", "interior", "potential", "augmented"]
CASES = [(kind, False) for kind in REAL_KINDS] + [(kind, True) for kind in KINDS]
CLARABEL = 1e-6


@cache
def reference(goal, kind, is_complex, path, bound="definite"):
    """Kept for each `path`, since the terms' storage depends on it."""
    instance = make_instance(1, goal, kind, is_complex, bound=bound)
    return instance, instance.optimum()


@pytest.mark.parametrize("method", [*METHODS, "mmw"])
@pytest.mark.parametrize("goal", ["mixed", "max", "min"])
@pytest.mark.parametrize(("kind", "is_complex"), CASES)
def test_matches_clarabel(kind, is_complex, goal, method, both_paths):
    instance, expected = reference(goal, kind, is_complex, both_paths)
    tol = 0.1 if method == "mmw" else 1e-3
    result = assert_solved(instance.problem(), expected, CLARABEL, method=method, tol=tol)
    assert instance.worst_violation(result) <= 1e-15
    assert result.method == method or method == "auto"
    assert (result.failure_probability, result.violation) == (0, 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bound", ["singular", "indefinite"])
@pytest.mark.parametrize(("kind", "is_complex"), CASES)
def test_covering_bounds_that_are_not_definite(kind, is_complex, bound, method, both_paths):
    instance, expected = reference("min", kind, is_complex, both_paths, bound)
    result = assert_solved(instance.problem(), expected, CLARABEL, method=method)
    assert instance.worst_violation(result) <= 1e-14


@pytest.mark.parametrize("method", METHODS)
def test_several_constraints_on_each_side(method, both_paths):
    rng = np.random.default_rng(3)
    kinds = [
        ("factors", True),
        ("linear", True),
        ("diagonal", True),
        ("laplacian", False),
        ("matrices", False),
    ]
    instance = Instance(
        "mixed", [make_side(rng, kind, 4, 10, packing, True) for kind, packing in kinds]
    )
    assert_solved(instance.problem(), instance.optimum(), CLARABEL, method=method)


def closed_forms():
    n = 9
    ring, grid = cycle_edges(n), np.vander(np.linspace(-1, 1, 11), 3)
    equal = 0.3 * np.eye(n) + 0.7
    fourier = pc.Factors(np.fft.fft(np.eye(n)))
    return {
        "max-cut of an odd cycle": (
            pc.Minimize(np.ones(n), [pc.Diagonal(n) >= laplacian(ring) / 4]),
            n * (1 + np.cos(np.pi / n)) / 2,
        ),
        "connectivity of a cycle": (
            pc.Minimize(np.ones(n), [pc.Laplacian(ring) >= 1]),
            n / (2 - 2 * np.cos(2 * np.pi / n)),
        ),
        "quadratic regression": (pc.Minimize(np.ones(11), [pc.Factors(grid) >= 1]), 5),
        "equicorrelated knockoffs": (
            pc.Maximize(np.ones(n), [pc.Diagonal(n) <= 2 * equal]),
            n * 0.6,
        ),
        "Fourier basis": (pc.Mixed([fourier <= 2, fourier >= 3]), 1.5),
        "edge cover of a cycle": (
            pc.Minimize(np.ones(n), [pc.Linear(np.eye(n) + np.roll(np.eye(n), 1, 0)) >= 1]),
            n / 2,
        ),
    }


@pytest.mark.parametrize(
    ("method", "tol"),
    [("auto", 1e-3), ("auto", 1e-8), ("interior", 1e-8), ("potential", 1e-4), ("augmented", 1e-5)],
)
@pytest.mark.parametrize("name", closed_forms())
def test_closed_forms(name, method, tol, both_paths):
    assert_solved(*closed_forms()[name], accuracy=1e-14, method=method, tol=tol)


@pytest.mark.parametrize("goal", ["mixed", "max", "min"])
def test_duals_are_lagrange_multipliers(goal, both_paths):
    instance, expected = reference(goal, "matrices", True, both_paths)
    result = pc.solve(instance.problem(), tol=1e-8)
    reduced = np.zeros(12) if goal == "mixed" else instance.weights * (1 if goal == "min" else -1)
    totals = {True: 0.0, False: 0.0}
    for side, dual in zip(instance.sides, result.duals, strict=True):
        reduced = reduced + np.einsum("kij,ji->k", side.stack, np.asarray(dual)).real * (
            1 if side.packing else -1
        )
        totals[side.packing] += np.vdot(side.matrix, np.asarray(dual)).real
    assert reduced.min() >= -1e-12
    assert totals[goal == "max"] == pytest.approx(expected, rel=CLARABEL)
    assert totals[True] == pytest.approx(1) or goal != "mixed"


@pytest.mark.parametrize("shape", [(12, 4000), (6, 120_000)])
@pytest.mark.parametrize("tol", [1e-3, 1e-7])
def test_many_variables_hidden_among_an_optimal_basis(shape, tol):
    # Every row has norm at most 1, so the trace shows that no design costs less than n.
    (n, d), rng = shape, np.random.default_rng(0)
    rows = rng.standard_normal((d, n))
    rows *= rng.uniform(0.5, 0.999, (d, 1)) / np.linalg.norm(rows, axis=1, keepdims=True)
    rows[rng.choice(d, n, replace=False)] = np.linalg.qr(rng.standard_normal((n, n)))[0]
    assert_solved(pc.Minimize(np.ones(d), [pc.Factors(rows) >= 1]), n, tol=tol)


@pytest.mark.parametrize("method", METHODS)
def test_caps_with_many_variables(method):
    rng = np.random.default_rng(0)
    side = make_side(rng, "factors", 6, 900, True, bound="scalar").times(300)
    problem = pc.Maximize(np.ones(900), [side.constraint(), pc.Linear(sp.eye_array(900)) <= 1])
    import cvxpy as cp

    x = cp.Variable(900, nonneg=True)
    moment = cp.reshape(side.stack.reshape(900, -1).T @ x, (6, 6), order="C")
    expected = cp.Problem(cp.Maximize(cp.sum(x)), [moment << side.matrix, x <= 1]).solve(
        solver="CLARABEL"
    )
    assert assert_solved(problem, expected, CLARABEL, method=method).x.max() <= 1


def test_inputs_are_neither_changed_nor_kept():
    rows, bound = np.eye(2), sp.csr_array(np.array([[2.0, 1], [1, 2]]))
    problem = pc.Maximize(np.ones(2), [pc.Factors(rows) <= bound])
    pc.solve(problem)
    assert (rows == np.eye(2)).all()
    assert (bound.toarray() == [[2, 1], [1, 2]]).all()
    rows *= 5
    bound.data *= 7
    assert_solved(problem, 2)


@pytest.mark.parametrize("is_complex", [False, True])
def test_dense_grid_of_nearly_equal_candidates(is_complex):
    # Chebyshev's T₅ = 16t⁵ − 20t³ + 5t is extremal, and its extrema are on the grid.
    points = np.cos(np.linspace(0, np.pi, 5001))
    rows = np.vander(points, 6) * (
        np.exp(1j * points)[:, None] * 1j ** np.arange(6) if is_complex else 1
    )
    problem = pc.Minimize(np.ones(5001), [pc.Factors(rows) >= 1])
    assert_solved(problem, 16**2 + 20**2 + 5**2, tol=1e-7, method="interior")


def large_closed_forms(n=160):
    ring, turn = cycle_edges(n), np.exp(1j * np.arange(n))
    equal = 0.3 * np.eye(n) + 0.7
    second = 2 - 2 * np.cos(2 * np.pi / n)
    grounded = laplacian(ring) + 0.05 * sp.eye_array(n)
    # Scaling a variable's term and its weight together changes nothing, but hides the answer.
    units = np.random.default_rng(0).uniform(1, 3, n)
    scaled = pc.Factors(sp.diags_array(np.sqrt(units)))
    return {
        "knockoffs": (lambda k: pc.Maximize(units, [scaled <= 2 * k * equal]), n * 0.6),
        "complex knockoffs": (
            lambda k: pc.Maximize(
                np.ones(n), [pc.Diagonal(n) <= 2 * k * equal * np.outer(turn, turn.conj())]
            ),
            n * 0.6,
        ),
        "connectivity": (
            lambda k: pc.Minimize(units, [pc.Laplacian(ring, units) >= k]),
            n / second,
        ),
        "scaling": (
            lambda k: pc.Mixed([pc.Diagonal(n) <= grounded, pc.Diagonal(n) >= k * grounded]),
            4.05 / 0.05,
        ),
    }


@pytest.mark.parametrize("unit", [1.0, 1e-30, 1e30])
@pytest.mark.parametrize("tol", [1e-2, 1e-7])
@pytest.mark.parametrize("name", large_closed_forms())
def test_interior_method_from_single_precision_to_double(name, tol, unit, monkeypatch):
    monkeypatch.setattr(barrier, "suits", lambda _: False)  # these are the steps with duals
    make, optimum = large_closed_forms()[name]
    result = assert_solved(make(unit), unit * optimum, 1e-11, method="interior", tol=tol)
    assert result.iterations <= 16  # starting again in double precision would take more
    assert result.duals[0].factor.real.dtype == float


def test_steps_with_duals_go_on_from_those_without(monkeypatch):
    make, optimum = large_closed_forms()["complex knockoffs"]
    monkeypatch.setattr(barrier, "LEAST_FALL", 1e9)  # they end as soon as they may
    monkeypatch.delattr("packcover.methods.interior.path.starting_point")
    assert_solved(make(1.0), optimum, 1e-11, method="interior", tol=1e-7)
