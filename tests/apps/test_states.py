"""Quantum state discrimination, against Helstrom's formula and symmetric ensembles."""

import numpy as np
import pandas as pd
import pytest

from packcover import apps

TRINE = np.array([[1, np.exp(2j * np.pi * k / 3)] for k in range(3)]) / 2**0.5


def density(vector):
    return np.outer(vector, np.conj(vector))


@pytest.mark.parametrize(
    "states",
    [TRINE, TRINE[..., None], [*map(density, TRINE)], [3 * TRINE[0], *map(density, TRINE[1:])]],
)
def test_three_symmetric_states_of_a_qubit(states):
    found = apps.discriminate(states, tol=1e-6)
    assert 2 / 3 - 1e-6 <= found.success <= 2 / 3 <= found.bound < 0.66667
    assert np.allclose(sum(found.measurement), np.eye(2), rtol=0, atol=1e-12)
    hits = [(v.conj() @ E @ v).real for v, E in zip(TRINE, found.measurement, strict=True)]
    assert np.mean(hits) == pytest.approx(found.success, abs=1e-9)


@pytest.mark.parametrize(("n", "unit"), [(5, 1), (5, 1j), (40, 1j)])
def test_two_mixed_states_with_raw_traces_and_priors(n, unit):
    roots = np.random.default_rng(0).standard_normal((2, n, 3, 2)) @ [1, unit]
    a, b = roots @ roots.conj().mT
    difference = 0.3 * a / np.trace(a) - 0.7 * b / np.trace(b)
    optimum = (1 + abs(np.linalg.eigvalsh(difference)).sum()) / 2
    found = apps.discriminate({"a": a, "b": b}, {"b": 7, "a": 3})
    assert 0.999 * optimum <= found.success <= optimum <= found.bound <= 1.001 * optimum
    assert list(found.measurement) == ["a", "b"]
    assert np.linalg.eigvalsh(found.measurement["a"])[0] > -1e-14


@pytest.mark.parametrize(
    ("states", "priors", "optimum"),
    [([[1, 1j]], None, 1), ([[2], [1]], [1, 3], 0.75), (TRINE, [0, 1, 0], 1), (np.eye(3), None, 1)],
)
def test_degenerate_ensembles(states, priors, optimum):
    found = apps.discriminate(states, priors)
    assert 0.999 * optimum <= found.success <= optimum <= found.bound <= min(1.001 * optimum, 1)


def test_without_time_the_likeliest_state_is_named():
    found = apps.discriminate(TRINE, [1, 2, 1], time_limit=0)
    assert (found.success, found.bound) == (pytest.approx(0.5), 1)
    assert np.array_equal(found.measurement[1], np.eye(2))
    assert not found.measurement[0].any()


@pytest.mark.parametrize(
    ("states", "priors", "message"),
    [
        ([], None, "at least one state"),
        ([[1, 0], [0, 0]], None, "state 1 has the trace 0"),
        ([[1, 0], [1, 0, 0]], None, "state 1 has dimension 3, not 2"),
        ([[1, 0], [1, np.nan]], None, "state 1"),
        ([1, 0], None, "state 0 must be a vector"),
        ([np.ones((2, 3))], None, "state 0"),
        ([np.diag([2, -1])], None, "state 0 has the eigenvalue -1"),
        ([[[1, 1], [0, 1]]], None, "state 0"),
        (TRINE, [1, 1], "priors must be 3"),
        (TRINE, [1, 1, -1], "priors must be 3"),
        ({"a": [1, 0]}, {"b": 1}, "priors have the keys"),
    ],
)
def test_bad_input_is_named(states, priors, message):
    with pytest.raises(ValueError, match=f"discriminate: .*{message}"):
        apps.discriminate(states, priors)


def test_a_series_of_priors_is_matched_by_label():
    priors = pd.Series({"b": 1, "c": 0, "a": 1})
    found = apps.discriminate({"a": [1, 0], "b": [1, 1], "c": [0, 1]}, priors)
    assert found.success <= (1 + 0.5**0.5) / 2 <= found.bound < 0.86


def test_rounded_density_matrices_give_a_probability():
    states = np.diag([1 + 5e-7, -5e-7]), np.diag([-5e-7, 1 + 5e-7])
    assert apps.discriminate(states, tol=1e-9).success == 1
