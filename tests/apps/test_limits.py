"""Every application in extreme units, and with a time limit that runs out on a fake clock."""

import time
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from packcover import apps
from packcover.apps import sparsest
from packcover.kernels import local_search
from packcover.linalg import lanczos

UNITS = [2.0**-664, 2.0**-100, 2.0**100, 2.0**664]
CYCLE = np.array(nx.cycle_graph(8).edges)
ROWS = np.array([[1.0, 0], [0, 2], [1, 1]])


def cycle(weight):
    return np.c_[CYCLE, np.full(8, weight)]


def ring_with_chords(n, chords):
    return np.r_[nx.cycle_graph(n).edges, nx.gnm_random_graph(n, chords, seed=0).edges]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", UNITS)
def test_answers_on_graphs_scale_with_the_weights(unit):
    found = apps.maxcut(cycle(unit))
    assert found.cut / unit == 8 <= found.bound / unit <= 8.01
    halves, relaxed = apps.bisection(cycle(unit)), 4 * (1 - np.cos(np.pi / 4))
    assert halves.cut / unit == 2
    assert 0.995 * relaxed <= halves.bound / unit == halves.result.lower / unit <= relaxed
    side = apps.sparsest_cut(cycle(unit))
    assert 0.99 / 8 <= side.bound / unit <= side.sparsity / unit == 1 / 8
    theta = apps.lovasz_theta(nx.cycle_graph(5), np.full(5, unit))
    assert 2.23 < theta.lower / unit <= 5**0.5 <= theta.upper / unit < 2.24
    assert {each.result.status for each in (found, halves, side, theta)} == {"optimal"}
    assert apps.sparsify(cycle(unit), 7).distortion == pytest.approx(8, rel=0.011)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", UNITS[::3])
def test_the_connectivity_of_a_large_cycle_scales_with_the_weights(unit):
    edges = np.array(nx.cycle_graph(600).edges)
    found = apps.select_edges(edges, np.full(600, unit), 599, max_iter=1)
    assert found.connectivity / unit == pytest.approx(2 - 2 * np.cos(np.pi / 600))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", UNITS)
def test_states_and_covariances_may_have_any_size(unit):
    found = apps.discriminate([np.array([unit, 0]), np.full((2, 2), 1 / unit)], [unit, unit])
    assert found.success <= (1 + 0.5**0.5) / 2 <= found.bound < found.success + 1e-3
    matrix = unit * np.array([[1, 0.8], [0.8, 1]])
    assert apps.knockoffs(matrix).s / unit == pytest.approx([0.4, 0.4], abs=0.02)
    assert apps.diagonal_preconditioner(matrix).condition == pytest.approx(9, rel=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", UNITS[::3])
@pytest.mark.parametrize(
    "application",
    [
        lambda rows: apps.diagonal_preconditioner(rows, "rows"),
        lambda rows: apps.diagonal_preconditioner(rows, "columns"),
        lambda rows: apps.robust_mean(rows, 0.1),
    ],
)
def test_data_whose_squares_do_not_fit_are_refused(application, unit):
    with pytest.raises(ValueError, match="square"):
        application(ROWS * unit)


@pytest.mark.parametrize("unit", UNITS[::3])
@pytest.mark.parametrize(
    "application",
    [apps.enclosing_ellipsoid, apps.optimal_design, lambda rows: apps.exact_design(rows, 3, "E")],
)
def test_information_that_does_not_fit_is_refused(application, unit):
    with pytest.raises(ValueError, match="for double precision; rescale"):
        application(ROWS * unit)


@pytest.mark.parametrize(
    ("weights", "cause"), [((1e305, 1), "beyond 1e±300"), ((1e200, 1e-200), "differ by more")]
)
def test_weights_that_cannot_be_scaled_exactly_are_refused(weights, cause):
    with pytest.raises(ValueError, match=f"bisection: the weights.*{cause}"):
        apps.bisection([(0, 1, weights[0]), (1, 2, weights[1])])


@pytest.mark.parametrize("application", [apps.bisection, apps.sparsest_cut])
def test_a_bound_of_zero_below_a_light_bridge_is_not_optimal(application):
    graph = nx.barbell_graph(4, 0)
    graph[3][4]["weight"] = 1e-200
    found = application(graph)
    assert (found.bound, found.result.status) == (0, "stalled")


@pytest.mark.parametrize("outlier", [1e-30, 1.0, 1e30])
def test_an_outlier_among_zeros_gets_no_weight_in_any_units(outlier):
    assert abs(apps.robust_mean([[0]] * 20 + [[outlier]], 0.1).mean[0]) <= 1e-12 * outlier


@pytest.fixture
def slow(monkeypatch):
    """Makes each call of a function take an hour on the clock, and returns the counts of calls."""
    calls, clock = Counter(), time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * calls.total())

    def slow_down(owner, name):
        function = getattr(owner, name)

        def counted(*arguments):
            calls[name] += 1
            return function(*arguments)

        monkeypatch.setattr(owner, name, counted)
        return calls

    return slow_down


class SlowToRead(list):
    def read(self):
        return super().__iter__()

    def __iter__(self):
        return self.read()


@pytest.mark.parametrize(
    ("application", "data"),
    [
        (apps.discriminate, ROWS),
        (apps.maxcut, CYCLE[:7]),
        (apps.bisection, CYCLE),
        (apps.coloring, CYCLE),
        (apps.sparsest_cut, CYCLE),
        (lambda edges, **limit: apps.lovasz_theta(edges, nonnegative=True, **limit), CYCLE),
        (lambda edges, **limit: apps.select_edges(edges, None, 7, **limit), CYCLE),
    ],
)
def test_the_set_up_counts_towards_the_time_limit(application, data, slow):
    slow(SlowToRead, "read")
    result = application(SlowToRead(data.tolist()), time_limit=1000).result
    assert (result.status, result.iterations) == ("time_limit", 0)


@pytest.mark.parametrize(("hours", "rounds"), [(0, 0), (1.5, 1), (2.5, 2)])
def test_no_round_of_triangles_starts_that_cannot_end_in_time(hours, rounds, slow):
    calls = slow(sparsest, "_violated")
    found = apps.sparsest_cut(nx.grid_2d_graph(4, 7), tol=1e-9, time_limit=3600 * hours)
    assert (found.result.status, calls["_violated"]) == ("time_limit", rounds)


@pytest.mark.parametrize(
    ("application", "kernel"), [(apps.bisection, "exchange"), (apps.coloring, "without_last_color")]
)
def test_a_local_search_stops_after_the_stage_in_which_time_runs_out(application, kernel, slow):
    calls = slow(local_search, kernel)
    application(nx.gnp_random_graph(40, 0.5, seed=0), max_iter=0, time_limit=1000)
    assert calls[kernel] == 1


def test_annealing_stops_cooling_when_time_runs_out(monkeypatch, slow):
    sweeps, anneal = [], local_search.anneal

    def recorded(*arguments):
        sweeps.extend(arguments[3])
        return anneal(*arguments)

    monkeypatch.setattr(local_search, "anneal", recorded)
    slow(local_search, "anneal")
    apps.maxcut(1 - np.eye(300), max_iter=0, time_limit=1000)
    assert 0 < np.count_nonzero(sweeps) <= 100


def test_the_reductions_of_theta_unravel_a_long_path_in_any_order():
    order = np.random.default_rng(0).permutation(20_001)
    found = apps.lovasz_theta(np.c_[order[:-1], order[1:]], time_limit=0)
    assert found.lower <= 10_001 == len(found.independent_set) <= found.upper < 10_001.001


def test_select_edges_without_time_takes_few_steps(monkeypatch):
    steps, ascend, edges = [], lanczos.ascend, ring_with_chords(1500, 4500)

    def counted(*arguments):
        for step in ascend(*arguments):
            steps.append(step[0])
            yield step

    monkeypatch.setattr(lanczos, "ascend", counted)
    found = apps.select_edges(edges, None, 3000, time_limit=0)
    graph = nx.MultiGraph(edges[found.selected].tolist())
    assert found.connectivity == pytest.approx(
        nx.algebraic_connectivity(graph, method="lobpcg"), 1e-3
    )
    assert len(steps) < 600


@pytest.mark.parametrize("weight", [1e302, 1e306])
def test_edges_are_selected_at_the_top_of_the_range(weight):
    found = apps.select_edges(CYCLE, np.full(8, weight), 8)
    assert found.connectivity / weight == pytest.approx(2 - 2**0.5)
    assert found.bound / weight >= 2 - 2**0.5


def test_edges_are_selected_although_a_weight_underflows_when_scaled():
    found = apps.select_edges([(0, 1), (1, 2), (0, 2)], [1e30, 1e30, 1e-295], 2)
    assert found.selected.tolist() == [True, True, False]
    assert found.connectivity == pytest.approx(1e30)


@pytest.mark.parametrize(("side", "unit"), [("columns", 1e-151), ("rows", 1e153)])
def test_a_preconditioner_is_found_while_the_squares_fit(side, unit):
    found = apps.diagonal_preconditioner(np.diag([unit, 3 * unit]), side)
    assert found.condition == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-143, 1e-151])
def test_a_mean_is_found_while_the_squares_fit(unit):
    found = apps.robust_mean(np.array([[1.0], [3.0]] * 10) * unit, 0)
    assert found.mean[0] / unit == pytest.approx(2)
    assert 1 <= found.variance / unit**2 < 1.02
