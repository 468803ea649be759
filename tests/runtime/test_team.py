"""Kernels that the solve's threads share. The references are NumPy's and SciPy's products."""

import threading

import numpy as np
import pytest
import scipy.sparse as sp

import packcover as pc
from packcover.kernels import csr, thin
from packcover.runtime import threads

MATRIX = sp.random_array((3001, 3001), density=0.03, format="csr", rng=0)


def shared_product(vector, rows=range(3001)):
    out, block = np.full((3001, 8), np.nan), np.tile(vector[:, None], 8)
    arguments = csr.unpack(MATRIX), np.zeros(3001), np.zeros(8), block, out
    threads.in_ranges(thin.product, arguments, rows, 1e9)
    return out[:, 0]


@pytest.mark.parametrize("count", [2, 5])
def test_every_row_is_done_once_for_any_number_of_threads(count):
    rng = np.random.default_rng(0)
    with threads.cores(count):
        for vector in rng.standard_normal((20, 3001)):
            assert shared_product(vector) == pytest.approx(MATRIX @ vector)
        assert np.flatnonzero(~np.isnan(shared_product(vector, range(7, 10)))).tolist() == [7, 8, 9]


def test_a_kernel_does_not_wait_for_a_helper_that_is_busy():
    released, vector = threading.Event(), np.ones(3001)

    def task(part):
        if part:
            return released.wait(30)
        product = shared_product(vector)
        released.set()
        return product

    with threads.cores(2):
        product, was_released = threads.in_parallel(task, 2)
    assert was_released
    assert product == pytest.approx(MATRIX @ vector)


def test_no_helper_outlives_its_solve():
    before = threading.active_count()
    with threads.cores(3):
        shared_product(np.ones(3001))
        assert threading.active_count() > before
    assert threading.active_count() == before


def test_a_stated_number_of_threads_repeats(monkeypatch):
    monkeypatch.setattr(threads, "THREADED_ENTRIES", 1000)
    problem = pc.Minimize(1, [pc.Linear(MATRIX[:500]) >= 1])
    first, second = (pc.solve(problem, threads=3, tol=1e-2, method="pdhg") for _ in "12")
    assert (first.status, first.lower, first.upper) == ("optimal", second.lower, second.upper)
    assert np.array_equal(first.x, second.x)
    pc.verify(problem, first)
