"""Which method `auto` starts with, and when it hands over to the next."""

from itertools import groupby, islice

import numpy as np
import pytest
import scipy.sparse as sp

import packcover as pc
from packcover.linalg.definite import Prover
from packcover.methods import augmented, interior, lowrank, potential
from packcover.methods.auto import choice, sifting
from packcover.methods.method import Method, Pace, digits
from packcover.model.program import Candidate, Settings
from packcover.problem import formulation_of

from instances import laplacian, random_edges

RNG = np.random.default_rng(0)


def program_of(problem):
    return formulation_of(problem).program(Prover())


def design(n, d):
    return pc.Minimize(np.ones(d), [pc.Factors(RNG.standard_normal((d, n))) >= 1])


def subsample(n, d):
    rows = RNG.standard_normal((d, n))
    limits = [pc.Linear(sp.eye_array(d)) <= 1, pc.Linear(np.ones((1, d))) <= d / 10]
    return pc.Mixed([*limits, pc.Factors(rows) >= 1])


def cut(n):
    return pc.Minimize(np.ones(n), [pc.Diagonal(n) >= laplacian(random_edges(RNG, n, 3 * n))])


def scaling(n):
    matrix = sp.csr_array(laplacian(random_edges(RNG, n, 2 * n)) + sp.eye_array(n))
    return pc.Mixed([pc.Diagonal(n) <= matrix, pc.Diagonal(n) >= matrix])


def knockoffs(n):
    return pc.Maximize(np.ones(n), [pc.Diagonal(n) <= 0.5 + np.eye(n)])


def graph_packing(n):
    return pc.Maximize(np.ones(4 * n), [pc.Laplacian(random_edges(RNG, n, 4 * n)[: 4 * n]) <= 1])


def cover(rows, d, density):
    table = sp.random_array((rows, d), density=density, rng=RNG) + sp.eye_array(rows, d)
    return pc.Minimize(np.ones(d), [pc.Linear(table) >= 1])


@pytest.mark.parametrize(
    ("make", "sizes", "tol", "expected"),
    [
        (design, (10, 50), 1e-1, "interior"),
        (design, (100, 150), 1e-6, "interior"),
        (design, (50, 10_000), 1e-3, "augmented"),
        (design, (50, 10_000), 1e-8, "augmented"),  # to find the support
        (subsample, (5, 3000), 1e-7, "interior"),  # its Newton system has only 16 dimensions
        (subsample, (50, 5000), 1e-3, "augmented"),
        (cut, (20,), 1e-3, "interior"),
        (cut, (500,), 1e-3, "lowrank"),
        (scaling, (3000,), 1e-2, "potential"),
        (knockoffs, (300,), 1e-4, "interior"),
        (graph_packing, (3000,), 1e-2, "augmented"),
        (cover, (20, 40, 0.1), 1e-3, "interior"),
        (cover, (20, 40, 0.1), 1e-9, "highs"),
        (cover, (2000, 4000, 0.002), 1e-3, "pdhg"),
    ],
)
def test_the_first_method(make, sizes, tol, expected):
    assert choice.first_choice(program_of(make(*sizes)), tol) == expected


@pytest.mark.parametrize(("n", "expected"), [(200, "interior"), (3000, "lowrank")])
def test_a_single_solve_avoids_loading_the_kernels_if_that_takes_longer(n, expected):
    token = choice.is_only_solve.set(True)
    try:
        assert choice.first_choice(program_of(cut(n)), 1e-3) == expected
    finally:
        choice.is_only_solve.reset(token)


def test_sifting_needs_far_more_variables_than_the_optimum_uses():
    assert sifting.pays(program_of(design(10, 200_000)))
    assert not sifting.pays(program_of(design(100, 10_000)))


def test_only_two_methods_take_a_constrained_program_as_it_is():
    program = program_of(design(10, 50))
    names = [choice.direct_choice(m, program, 1e-3) for m in (augmented.METHOD, potential.METHOD)]
    assert names == ["augmented", ""]
    assert choice.direct_choice(choice.auto, program, 1e-3) == "interior"


def scripted(name, gaps, pace, extra_iterations=0.0, **traits):
    def run(program, settings):
        for gap in gaps:
            x = np.ones(program.d)
            yield Candidate(name, x, 1 + gap, 1.0, list, 1.0, None, extra_iterations)

    return Method(name, run, lambda _, tol: pace(tol), **traits)


def turns(monkeypatch, first_gaps, direct_gaps, **traits):
    """The runs of a method whose 60 steps cost 1 each, and of a direct one that costs 100."""
    first = scripted("first", first_gaps, lambda tol: Pace(10 * digits(tol), 1), **traits)
    direct = scripted("direct", direct_gaps, lambda _: Pace(10, 10), is_direct=True)
    monkeypatch.setattr(choice, "TABLE", (first, direct))
    monkeypatch.setattr(interior.small, "WORK_PER_BLOCK", 0)
    found = islice(choice.auto(program_of(design(3, 8)), Settings(1e-6, RNG)), 2000)
    return [(name, len(list(run))) for name, run in groupby(c.method for c in found)]


def test_a_method_that_overruns_hands_over_and_resumes_if_the_next_fails(monkeypatch):
    expected = [("first", 121), ("direct", 3), ("first", 179)]
    assert turns(monkeypatch, [0.5] * 300, [0.5] * 3) == expected


def test_a_method_that_is_nearly_done_gets_twice_as_long(monkeypatch):
    assert turns(monkeypatch, [2e-6] * 300, [0.5])[0] == ("first", 241)


def test_slow_progress_hands_over_early(monkeypatch):
    # The gap is first below 3% at step 55. Those 1.55 digits of 6 predict 157 more steps, not 120.
    gaps = [min(0.0099 * (61 / k) ** 10, 0.5) for k in range(1, 300)]
    assert turns(monkeypatch, gaps, [0.5])[0] == ("first", 55)


def test_a_gap_that_stays_put_hands_over_after_a_quarter_of_the_time(monkeypatch):
    assert turns(monkeypatch, [1e-4] * 300, [0.5])[0] == ("first", 31)


def test_a_method_that_limits_itself_is_left_to_do_so():
    queue = choice._Queue(program_of(cut(500)), 1e-6)
    assert not queue.enough(lowrank.METHOD, interior.METHOD)(3, 1e-3, Candidate(""))


def test_costly_iterations_count_for_more(monkeypatch):
    assert turns(monkeypatch, [0.5] * 300, [0.5], extra_iterations=3)[0] == ("first", 31)


def test_a_method_that_ends_hands_over_at_once(monkeypatch):
    assert turns(monkeypatch, [0.5] * 4, [1e-5] * 2) == [("first", 4), ("direct", 2)]


def test_the_interior_method_finishes_on_the_support(monkeypatch):
    sizes, pace, run = [], interior.METHOD.pace, interior.METHOD.run

    def recorded(program, settings):
        sizes.append(program.d)
        return run(program, settings)

    spy = Method("interior", recorded, pace, is_direct=True)
    monkeypatch.setattr(choice, "TABLE", (potential.METHOD, augmented.METHOD, spy))
    monkeypatch.setattr(interior, "METHOD", spy)
    assert pc.solve(design(30, 4000), tol=1e-7).status == "optimal"
    assert 0 < max(sizes) < 2000
