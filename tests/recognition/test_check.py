"""The check of an answer on the model as it came, and the faults of translation that it guards."""

import json
import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
import stress_models

import packcover as pc
from packcover.cli import main
from packcover.cvxpy import PackCover
from packcover.model.check import check
from packcover.model.conic import Answer, Cone, Factored, Model, Multipliers
from packcover.recognition import general_route, interpretation
from packcover.recognition.rewriting import Rewrite

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

A = np.array([[1.0, 2], [2, 1]])
PACKING = "Maximize\n x + y\nSubject To\n x + 2 y <= 3\n 2 x + y <= 3\nEnd\n"
ROWS = np.random.default_rng(0).standard_normal((8, 3))


def assert_solves(objective, constraints, optimum):
    problem = cp.Problem(objective, constraints)
    problem.solve(solver=PackCover(max_iter=5000))
    assert (problem.status, problem.value) == ("optimal", pytest.approx(optimum, rel=2e-3))


def saved(folder, text):
    (folder / "a.lp").write_text(text)
    return folder / "a.lp"


# Minimise a + b with [[a, 1], [1, b]] ⪰ 0 and a ≥ 2. The optimum is 2.5, at (2, ½).
HYPERBOLA = Model(
    np.ones(2),
    [Cone.from_triangle("H", 2, *np.array([[0, 1, 0], [0, 1, 1], [0, 1, -1]]), np.r_[1.0, 1, -1])],
    sp.csr_array([[1.0, 0]]),
    np.array([2.0]),
    np.array([False]),
)
DUAL = np.outer([0.5, -1], [0.5, -1])
RIGHT = Answer(2.5, 2.5, np.array([2, 0.5]), Multipliers(np.array([0.75]), [DUAL]))


@pytest.mark.parametrize("dual", [DUAL, Factored(np.array([[0.5], [-1]]), sp.csr_array((2, 2)))])
def test_a_right_answer_holds(dual):
    found = check(
        HYPERBOLA, replace(RIGHT, multipliers=Multipliers(np.array([0.75]), [dual])), 1e-9
    )
    assert (found.lower, found.upper) == ("", "")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"point": np.array([1.99, 0.51])}, "misses row 0"),
        ({"point": np.array([2, 0.4999])}, "misses H"),
        ({"point": np.array([2, np.nan])}, "not finite"),
        ({"upper": 2.4999}, "value is 2.5"),
        ({"lower": 2.5001}, "do not give the bound"),
        ({"multipliers": Multipliers(np.array([0.76]), [DUAL])}, "cost of variable 0"),
        ({"multipliers": Multipliers(np.ones(1), [DUAL - np.diag([0.25, 0])])}, "not semidefinite"),
        ({"multipliers": Multipliers(-np.ones(1), [np.diag([2.0, 1])])}, "cost of variable 0"),
        ({"lower": np.inf, "upper": np.inf}, "cost of variable 0"),
        ({"lower": np.inf, "multipliers": Multipliers(np.zeros(1), [0 * DUAL])}, "refute nothing"),
        ({"upper": -np.inf, "direction": np.array([1.0, 0])}, "does not fall"),
        ({"upper": -np.inf, "direction": np.array([0, -1.0])}, "does not fall"),
    ],
)
def test_each_false_part_of_an_answer_is_found(change, cause):
    found = check(HYPERBOLA, replace(RIGHT, **change), 1e-6)
    assert cause in found.lower + found.upper


@pytest.mark.parametrize(
    ("shift", "has_dual", "cause"),
    [
        (2.0, True, ""),
        (2.0, False, ""),
        (1.9999, True, "the point misses C"),
        (1.9, False, "the point misses C"),
    ],
)
def test_a_large_sparse_cone_is_checked_by_lanczos(shift, has_dual, cause):
    """shift·I minus the adjacency matrix of a cycle, whose greatest eigenvalue is 2."""
    nodes = np.arange(n := 1000)
    entries = np.r_[nodes, nodes], np.r_[nodes, (nodes + 1) % n], np.repeat([0, -1], n)
    cone = Cone.from_triangle("C", n, *entries, np.ones(2 * n))
    model = Model(np.ones(1), [cone], sp.csr_array((0, 1)), np.zeros(0), np.zeros(0, bool))
    duals = Multipliers(np.zeros(0), [Factored(np.full((n, 1), n**-0.5), sp.csr_array((n, n)))])
    answer = Answer(
        2 if has_dual else -np.inf, shift, np.array([shift]), duals if has_dual else None
    )
    found = check(model, answer, 1e-3)
    assert (found.lower, found.upper) == ("", cause)


WRONG_RULES = {
    "loosens": lambda model: replace(model, rhs=1.01 * model.rhs),
    "tightens": lambda model: replace(model, rhs=0.99 * model.rhs),
    "misprices": lambda model: replace(model, cost=model.cost * [1, 1.5]),
    "shifts the objective": lambda model: replace(model, offset=0.1),
    "makes it unbounded": lambda model: replace(model, rows=model.rows.maximum(0)),
    "makes it infeasible": lambda model: replace(model, rhs=model.rhs + 2 * (model.rhs == 0)),
}


@pytest.mark.parametrize("rule", WRONG_RULES.values(), ids=WRONG_RULES)
def test_a_wrong_rule_costs_time_but_no_truth(rule, monkeypatch, tmp_path, capsys):
    """Maximise x + y under A·(x, y) ≤ 3. The optimum is 2, which the general route then finds."""
    monkeypatch.setattr(interpretation, "rewrites", lambda model, *_: [Rewrite(rule(model))])
    problem = pc.read(path := saved(tmp_path, PACKING))
    result = pc.solve(problem, verbose=True)
    assert "route: general" in capsys.readouterr().err
    assert (result.status, result.value) == ("optimal", pytest.approx(2))
    assert pc.verify(problem, result) == pytest.approx((2, 2))
    assert all(at.lower <= 2 + 1e-9 and at.upper >= 2 - 1e-9 for at in result.history)
    assert main(["solve", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(2)
    x = cp.Variable(2, nonneg=True)
    assert_solves(cp.Maximize(cp.sum(x)), [A @ x <= 3], 2)


def test_an_answer_that_fails_on_every_route_has_no_verdict(monkeypatch, tmp_path):
    wrong = WRONG_RULES["loosens"]
    monkeypatch.setattr(interpretation, "rewrites", lambda model, *_: [Rewrite(wrong(model))])
    monkeypatch.setattr(general_route, "exhausted", lambda done, _: Rewrite(wrong(done.model)))
    result = pc.solve(pc.read(saved(tmp_path, PACKING)))
    assert (result.status, result.x, result.lower) == ("stalled", None, -np.inf)
    x = cp.Variable(2, nonneg=True)
    with pytest.raises(cp.SolverError, match="the point misses constraint 0"):
        cp.Problem(cp.Maximize(cp.sum(x)), [A @ x <= 3]).solve(solver=PackCover())


def test_a_files_problem_is_still_checked_after_pickling(tmp_path):
    path = saved(tmp_path, PACKING)
    result = pc.solve(pickle.loads(pickle.dumps(pc.read(path))))
    assert pickle.loads(pickle.dumps(result)).answer.point == pytest.approx([1, 1], abs=1e-2)


def test_infinite_limits():
    x, y = cp.Variable(2, nonneg=True), cp.Variable(2)
    assert_solves(cp.Maximize(cp.sum(x)), [A @ x <= [1, np.inf]], 1)
    assert_solves(cp.Maximize(cp.sum(y)), [y >= 0, y[0] == 2 * y[1], y <= [1, np.inf]], 1.5)
    assert_solves(cp.Minimize(x[0] + 2 * x[1]), [cp.sum(x) >= 1, x[0] <= np.inf], 1)
    for impossible in (cp.sum(x) >= np.inf, cp.sum(x) == np.inf):
        (problem := cp.Problem(cp.Minimize(cp.sum(x)), [impossible])).solve(solver=PackCover())
        assert problem.status == "infeasible"


def test_an_indefinite_term_in_a_log_det_is_not_fixed_at_a_bound():
    w, z = cp.Variable(2, nonneg=True), cp.Variable(2, bounds=[-1, 1])
    S = 3 * np.eye(2) + cp.diag(w) + z[0] * np.array([[0, 1], [1, 0]]) + z[1] * np.diag([1, -1.5])
    assert_solves(cp.Maximize(cp.log_det(S)), [cp.sum(w) <= 1], np.log(13.5))


@pytest.mark.parametrize("limit", [1e9, 1e12, 1e20])
def test_a_huge_limit_is_no_origin(limit):
    x = cp.Variable(2, nonneg=True)
    assert_solves(cp.Minimize(cp.max(x)), [x <= limit, A @ x >= 1], 1 / 3)
    rules = [x[0] <= 1, x[1] <= limit, x[0] - 2 * x[1] <= 0.5]
    assert_solves(cp.Maximize(x[0] - x[1]), rules, 0.75)


def test_an_optimum_that_cancels_to_zero_ends():
    x, rows = (
        cp.Variable(4, bounds=[0, 1]),
        np.array([[0, 0, 2, 3], [0, 3, 2, 2], [0, 0, 0, 2]]) / 10,
    )
    problem = cp.Problem(cp.Minimize(cp.max(rows @ x)), [x[0] >= 0.9])
    assert problem.solve(solver=PackCover(tol=1e-6, max_iter=1000)) == pytest.approx(0, abs=1e-12)
    assert problem.status == "optimal"


def test_a_huge_limit_that_binds_is_kept():
    x = cp.Variable(2, nonneg=True)
    assert_solves(cp.Maximize(cp.sum(x)), [x[0] <= 1, x[1] <= 1e12], 1e12)


def test_an_unbounded_files_result_is_verified(tmp_path):
    problem = pc.read(saved(tmp_path, "Maximize\n t\nSubject To\n c: t - y <= 3\nEnd\n"))
    assert (result := pc.solve(problem)).status == "unbounded"
    assert pc.verify(problem, result) == (np.inf, np.inf)


def test_limits_that_meet_in_decimals(tmp_path):
    text = "Maximize\n x + y\nSubject To\n 0.7 x >= 2.1\n x + y <= 5\nBounds\n x <= 3\nEnd\n"
    result = pc.solve(pc.read(saved(tmp_path, text)), tol=1e-6)
    assert (result.value, result.proof) == (pytest.approx(5), "rounded")


def test_the_dual_of_a_batch_has_the_shape_of_its_constraint():
    pytest.importorskip("cvxpy", "1.8", reason="older versions have no batches")
    terms, x = np.array([[[9.0, 0], [0, 4]], [[2, 0], [0, 9]]]), cp.Variable(nonneg=True)
    batch = x * terms >> np.stack([np.eye(2)] * 2)
    cp.Problem(cp.Minimize(x), [batch]).solve(solver=PackCover(tol=1e-7))
    np.testing.assert_allclose(batch.dual_value, [np.zeros((2, 2)), np.diag([0.5, 0])], atol=1e-5)


def test_an_infeasible_log_det_is_infeasible():
    w = cp.Variable(8, nonneg=True)
    model = cp.Problem(
        cp.Maximize(cp.log_det(ROWS.T @ cp.diag(w) @ ROWS)), [cp.sum(w) == 1, w <= 0.1]
    )
    model.solve(solver=PackCover())
    assert model.status == "infeasible"


def test_seeded_models_agree_with_clarabel():
    outcomes = [stress_models.run(seed) for seed in range(100, 160)]
    assert outcomes.count("stalled") <= 1


def test_a_huge_entry_of_a_cone_excuses_no_bound_on_another():
    """With a ≥ 2 and b = 1e20, the least a is 2, and the multipliers give no more than that."""
    model = replace(HYPERBOLA, cost=np.array([1.0, 0]))
    answer = Answer(2, 3, np.array([3, 1e20]), Multipliers(np.ones(1), [0 * DUAL]))
    assert not check(model, answer, 1e-3).lower
    assert check(model, replace(answer, lower=3), 1e-3).lower
    assert check(model, replace(answer, upper=2), 1e-3).upper


def test_a_wide_gap_away_from_zero_is_not_optimal():
    """The optimum is √2, where the data's rounding leaves few digits."""
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.norm(x - 1e13 - np.array([1, -1]))))
    problem.solve(solver=PackCover(tol=1e-9))
    result = problem.solver_stats.extra_stats
    assert result.lower <= 2**0.5 <= result.upper
    assert (problem.status == "optimal") == (result.gap <= 1e-9)


def test_a_runaway_variable_does_not_make_a_gap_look_like_rounding():
    """The greatest t with t ≤ x, t ≤ y and x ≤ 1 is 1. The point has t = 1/4 and an idle y."""
    rows = sp.csr_array([[-1.0, 1, 0], [-1, 0, 1], [0, -1, 0]])
    model = Model(np.array([-1.0, 0, 0]), [], rows, np.array([0.0, 0, -1]), np.zeros(3, bool))
    duals = Multipliers(np.array([1.0, 0, 1]), [])
    for upper in (-0.25, 0.0):
        found = check(model, Answer(-1, upper, np.array([0.25, 0.5, 1e30]), duals), 1e-3)
        assert (found.lower, found.upper) == ("", "")
        assert found.resolution < 1e-10


@pytest.mark.parametrize("seed", [100_783, 102_705, 8223])
def test_a_runaway_point_gives_cvxpy_no_false_status(seed):
    """The first has a limit of 1e20 that binds, and the others are infeasible but have rays."""
    assert stress_models.run(seed) in ("limits bind", "stalled", "infeasible")


def test_verify_accepts_an_unbounded_level_beside_an_equation(tmp_path):
    """z raises both rows for ever, and x + y = 2 holds all the while."""
    (path := tmp_path / "model.lp").write_text(
        "Maximize\n t\nSubject To\n x + z - t >= 0\n y + 2 z - t >= -1\n x + y = 2\n"
        "Bounds\n t free\nEnd\n"
    )
    result = pc.solve(problem := pc.read(path))
    assert (result.status, result.matrices) == ("unbounded", None)
    assert pc.verify(problem, result) == (np.inf, np.inf)
    with pytest.raises(pc.VerificationError, match="violates"):
        pc.verify(problem, replace(result, x=result.x * [1, 1, 0, 1]))


@pytest.mark.parametrize("seed", [4113, 4261])
def test_a_value_of_zero_and_a_face_in_decimals_raise_nothing(seed):
    assert stress_models.run(seed) in ("no reference", "stalled", "optimal")
