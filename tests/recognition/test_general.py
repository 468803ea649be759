"""Models that are no positive programs, through CVXPY and files. References are closed forms."""

import contextlib
import json

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.io

import packcover as pc
from packcover.cli import main
from packcover.cvxpy import PackCover
from packcover.runtime import memory

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PETERSEN = nx.petersen_graph()
TRINE = [np.array([1, np.exp(2j * np.pi * k / 3)]) / 2**0.5 for k in range(3)]


def ends(graph):
    return np.array(graph.edges).T


def state(vector):
    return np.outer(vector, np.conj(vector))


def assert_solves(objective, constraints, optimum):
    model = cp.Problem(objective, constraints)
    model.solve(solver=PackCover(tol=1e-6, time_limit=20))
    assert (model.status, model.value) == ("optimal", pytest.approx(optimum, rel=3e-6))
    assert max(np.max(rule.violation()) for rule in constraints) < 1e-8


def test_theta():
    X, (u, v) = cp.Variable((10, 10), PSD=True), ends(PETERSEN)
    assert_solves(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, X[u, v] == 0], 4)


def test_theta_by_its_greatest_eigenvalue():
    A, (u, v) = cp.Variable((5, 5), symmetric=True), ends(nx.complement(nx.cycle_graph(5)))
    assert_solves(cp.Minimize(cp.lambda_max(A)), [cp.diag(A) == 1, A[u, v] == 1], 5**0.5)


def test_vector_colouring():
    X, t, (u, v) = cp.Variable((10, 10), PSD=True), cp.Variable(), ends(PETERSEN)
    assert_solves(cp.Minimize(t), [cp.diag(X) == 1, X[u, v] <= t], -2 / 3)


def test_k_means():
    points, Z = np.array([0.0, 1, 2, 10, 11, 12]), cp.Variable((6, 6), PSD=True)
    cost = cp.sum(cp.multiply(np.subtract.outer(points, points) ** 2, Z)) / 2
    assert_solves(cp.Minimize(cost), [Z >= 0, cp.sum(Z, axis=1) == 1, cp.trace(Z) == 2], 4)


def test_three_states_are_told_apart():
    E = [cp.Variable((2, 2), hermitian=True) for _ in TRINE]
    success = sum(cp.real(cp.trace(state(v) @ e)) for v, e in zip(TRINE, E, strict=True)) / 3
    assert_solves(cp.Maximize(success), [sum(E) == np.eye(2), *(e >> 0 for e in E)], 2 / 3)


def test_bell_states_under_positive_partial_transposes():
    bell = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0]]) / 2**0.5
    E = [cp.Variable((4, 4), PSD=True) for _ in bell]
    rules = [sum(E) == np.eye(4), *(cp.partial_transpose(e, (2, 2), 1) >> 0 for e in E)]
    assert_solves(
        cp.Maximize(sum(v @ e @ v for v, e in zip(bell, E, strict=True)) / 3), rules, 2 / 3
    )


def test_fair_components():
    X, groups = cp.Variable((3, 3), PSD=True), [np.diag([2.0, 0, 0]), np.diag([0, 1.0, 0])]
    least = cp.min(cp.hstack([cp.trace(own @ X) for own in groups]))
    assert_solves(cp.Maximize(least), [X << np.eye(3), cp.trace(X) == 1], 2 / 3)


def test_fastest_averaging_with_free_weights():
    B, w = nx.incidence_matrix(nx.path_graph(6), oriented=True).toarray(), cp.Variable(5)
    rest, s = np.eye(6) - B @ cp.diag(w) @ B.T - 1 / 6, cp.Variable()
    assert_solves(
        cp.Minimize(s), [rest << s * np.eye(6), rest >> -s * np.eye(6)], np.cos(np.pi / 6)
    )


def test_lyapunov_inequality():
    A, P = np.array([[-1.0, 1], [0, -2]]), cp.Variable((2, 2), symmetric=True)
    assert_solves(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A << -np.eye(2)], 5 / 6)


def test_nearest_correlation_matrix():
    X = cp.Variable((2, 2), PSD=True)
    assert_solves(
        cp.Minimize(cp.norm(X - np.array([[1, 3], [3, 1]]), "fro")), [cp.diag(X) == 1], 8**0.5
    )


def test_variable_that_is_only_declared_complex():
    h, W = np.array([1, 1j, 1 - 1j]), cp.Variable((3, 3), complex=True)
    rules = [W == W.H, W >> 0, cp.real(cp.trace(state(h) @ W)) >= 1]
    assert_solves(cp.Minimize(cp.real(cp.trace(W))), rules, 1 / 4)


def test_without_a_point_is_infeasible():
    X = cp.Variable((2, 2), PSD=True)
    model = cp.Problem(cp.Minimize(X[0, 0]), [cp.trace(X) == 1, X[0, 1] == 2, X[1, 1] >= 0.1])
    model.solve(solver=PackCover())
    assert model.status == "infeasible"


def assert_matches_clarabel(objective, constraints):
    model = cp.Problem(objective, constraints)
    optimum = model.solve(solver="CLARABEL")
    duals = [np.copy(rule.dual_value) for rule in constraints]
    assert model.solve(solver=PackCover(tol=1e-7)) == pytest.approx(optimum, rel=1e-5)
    assert model.status == "optimal"
    for rule, dual in zip(constraints, duals, strict=True):
        np.testing.assert_allclose(rule.dual_value, dual, atol=2e-3 * max(abs(dual).max(), 1))


@pytest.mark.parametrize("count", [6, 140], ids=["one block", "in pieces"])
def test_least_squares_and_its_duals(count):
    rows, x = np.random.default_rng(0).standard_normal((count, 4)), cp.Variable(3)
    assert_matches_clarabel(
        cp.Minimize(cp.norm(rows[:, :3] @ x - rows[:, 3])), [cp.sum(x) == 5, x <= 2]
    )


def test_a_complex_inequality_and_its_dual():
    x, turn = cp.Variable(2), np.array([[0, 1j, 0], [-1j, 0, 2], [0, 2, 0]])
    rule = x[0] * turn + x[1] * np.diag([1.0, -1, 0]) << np.diag([1.0, 2, 3])
    assert_matches_clarabel(cp.Maximize(x[0] + 0.2 * x[1]), [rule, x[1] <= 0.1])


def test_the_largest_ellipse_in_a_box():
    shape, centre = cp.Variable((2, 2), PSD=True), cp.Variable(2)
    sides = zip(np.r_[np.eye(2), -np.eye(2)], [4, 1, 2, 3], strict=True)
    rules = [cp.norm(shape @ normal) + normal @ centre <= reach for normal, reach in sides]
    assert_solves(cp.Maximize(cp.log_det(shape)), rules, np.log(3 * 2))


def test_a_complex_log_det():
    X = cp.Variable((3, 3), hermitian=True)
    rules = [cp.real(cp.trace(X)) <= 6, X[0, 1] == 1j]
    a = 1 + 2 / 3**0.5  # the root of 3a² − 6a − 1
    assert_solves(cp.Maximize(cp.log_det(X)), rules, np.log((a * a - 1) * (6 - 2 * a)))


def test_an_unbounded_model():
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(x[0] - 2 * x[1]), [cp.norm(cp.hstack([x[1], 1])) <= x[0]])
    model.solve(solver=PackCover())
    assert model.status == "unbounded"


def test_the_form_with_the_smaller_newton_system_is_taken(capsys):
    X = cp.Variable((6, 6), PSD=True)
    for rule, form in ((X[0, 1] == 1, "primal"), (X << np.eye(6) + 1, "dual")):
        cp.Problem(cp.Minimize(cp.trace(X) + X[1, 2]), [rule, X[0, 2] == 0.5]).solve(
            PackCover(verbose=True)
        )
        assert f"general, in the {form} form" in capsys.readouterr().err


def test_a_linear_program_goes_to_highs():
    x = cp.Variable(3)
    model = cp.Problem(
        cp.Maximize(x[0] - x[2]),
        [x[0] - x[1] <= 0.3, x[1] - x[2] <= 0.1, x[0] + x[1] + x[2] == 1, x[2] - x[0] <= 5],
    )
    assert model.solve(solver=PackCover(tol=1e-9)) == pytest.approx(0.4)
    assert (model.status, model.solver_stats.extra_stats.method) == ("optimal", "highs")


@pytest.mark.parametrize(("cap", "status"), [(0.4, "infeasible"), (np.inf, "unbounded")])
def test_highs_finds_the_rays_of_a_flow(cap, status):
    incidence = nx.incidence_matrix(nx.cycle_graph(9).to_directed(), oriented=True)
    flow, demand = cp.Variable(18, nonneg=True), np.r_[1.0, np.zeros(7), -1]
    model = cp.Problem(cp.Maximize(cp.sum(flow)), [incidence @ flow == demand, flow <= cap])
    model.solve(solver=PackCover(method="highs"))
    assert model.status == status


def test_an_infeasible_model_with_an_epigraph():
    """The norm allows 3·x₀ + 2·x₁ ≤ 1 + √8, so that x₀ + 3·x₁ stays under 10."""
    x = cp.Variable(2, nonneg=True)
    rules = [cp.norm(cp.hstack([3 * x[0] + 2 * x[1] - 1, -1])) <= 3, 0.1 * x[0] + 0.3 * x[1] >= 1]
    (model := cp.Problem(cp.Minimize(cp.max(x)), rules)).solve(solver=PackCover())
    assert model.status == "infeasible"


def test_a_contradiction_beside_a_cone_that_is_singular_in_decimals():
    x, term = cp.Variable(nonneg=True), np.array([[2, 2, 1], [2, 1, -1]]) / 10
    rules = [x * (term.T @ term) >> np.eye(3), 0 * x >= 1]
    goal = cp.log_det(x * np.array([[4, 6, 0], [6, 18, 9], [0, 9, 9]]) + np.eye(3))
    (model := cp.Problem(cp.Maximize(goal), rules)).solve(solver=PackCover())
    assert model.status == "infeasible"


def test_a_contradiction_beside_cones_that_are_feasible():
    """The cones take no part in the ray, and the iterates of the whole model never get there."""
    x, term = cp.Variable(), np.array([[9, 6, 6], [6, 4, 4], [6, 4, 3]])
    cover = np.array([[4, 4, -6], [4, 5, -9], [-6, -9, 18]])
    rules = [x * cover >> np.eye(3), x <= 1, 2 * x >= 1, 0 * x >= 1]
    (model := cp.Problem(cp.Minimize(cp.lambda_max(x * term)), rules)).solve(solver=PackCover())
    assert model.status == "infeasible"


@pytest.mark.parametrize(
    ("a", "b", "c", "status"), [(3, 4, 5, "optimal"), (119, 120, 169, "optimal_inaccurate")]
)
def test_a_disc_and_a_half_plane_that_touch(a, b, c, status):
    """No double is the one feasible point. It is proved if its face is of small whole numbers."""
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(x[0]), [cp.norm(x) <= 1, a * x[0] + b * x[1] >= c])
    assert model.solve(solver=PackCover()) == pytest.approx(a / c, abs=2e-3)
    assert model.status == status


def test_what_is_refused_has_a_reason(monkeypatch):
    x, X = cp.Variable(2), cp.Variable((40, 40), PSD=True)
    with pytest.raises(cp.SolverError, match="logarithms and exponentials only"):
        cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1]).solve(PackCover())
    with pytest.raises(cp.SolverError, match=r"mixed-integer|no conic solvers"):  # CVXPY's words
        cp.Problem(cp.Minimize(cp.abs(cp.Variable(integer=True)))).solve(PackCover())
    monkeypatch.setattr(memory, "installed", lambda: 1e4)
    with pytest.raises(cp.SolverError, match="GB of memory"):
        cp.Problem(cp.Minimize(cp.trace(X)), [X[0, 1] == 1]).solve(PackCover())


def solved_file(path, optimum):
    result = pc.solve(problem := pc.read(path), tol=1e-7)
    assert (result.status, result.proof) == ("optimal", "exact")
    lower, upper = pc.verify(problem, result)
    assert lower <= optimum <= upper
    return result


def test_cbf_with_both_second_order_cones(tmp_path):
    """Minimise t + a with ‖(3, 4)‖ ≤ t and 6² ≤ 2·a·b, where b = 2."""
    (path := tmp_path / "a.cbf").write_text(
        "VER\n3\nOBJSENSE\nMIN\nVAR\n4 2\nF 1\nQR 3\nCON\n5 2\nQ 3\nL= 2\nOBJACOORD\n2\n0 1\n1 1\n"
        "ACOORD\n3\n0 0 1\n3 2 1\n4 3 1\nBCOORD\n4\n1 3\n2 4\n3 -2\n4 -6\n"
    )
    np.testing.assert_allclose(solved_file(path, 14).x, [5, 9, 2, 6], atol=1e-4)


def test_cbf_with_a_matrix_variable_gives_that_matrix(tmp_path):
    """Minimise tr X with 2·X₁₂ = 2, on a side of 3."""
    (path := tmp_path / "a.cbf").write_text(
        "VER\n3\nOBJSENSE\nMIN\nPSDVAR\n1\n3\nCON\n1 1\nL= 1\nOBJFCOORD\n3\n0 0 0 1\n0 1 1 1\n"
        "0 2 2 1\nFCOORD\n1\n0 0 1 0 1\nBCOORD\n1\n0 -2\n"
    )
    np.testing.assert_allclose(
        solved_file(path, 2).matrices[0], np.outer(*[[1, 1, 0]] * 2), atol=1e-3
    )


@pytest.mark.parametrize(
    ("b", "c", "status"), [(2, 1, "optimal"), (-2, 1, "infeasible"), (2, -2, "unbounded")]
)
def test_sedumi_has_the_status_of_its_primal(tmp_path, b, c, status):
    """Minimise t + c·X₂₂ with ‖(3, 4)‖ ≤ t, X₁₂ = 2 and X₁₁ = b."""
    table = np.zeros((4, 7))
    table[[0, 1, 2, 3], [1, 2, 4, 3]] = 1
    data = {"A": table, "b": [3, 4, 2, b], "c": [1, 0, 0, 0, 0, 0, c], "K": {"q": 3, "s": 2}}
    scipy.io.savemat(path := tmp_path / "a.mat", data)
    result = pc.solve(problem := pc.read(path), tol=1e-6)
    pc.verify(problem, result)
    assert result.status == status
    assert status != "optimal" or result.value == pytest.approx(7)


def test_the_command_line_takes_the_general_route(tmp_path, capsys):
    """Minimise x₁ + x₂ with [[x₁ − 1, x₂], [x₂, x₁]] ⪰ 0 and x₂ ≥ −√2."""
    text = "2\n2\n2 -1\n1 1\n0 1 1 1 1\n1 1 1 1 1\n1 1 2 2 1\n2 1 1 2 1\n2 2 1 1 1\n"
    (path := tmp_path / "a.dat-s").write_text(text + f"0 2 1 1 {-(2**0.5)}\n")
    assert main(["info", str(path), "--json"]) == 0
    assert "matrix 2 in block 1 is neither" in json.loads(capsys.readouterr().out)["route"]
    for name in ("a.sol", "a.csv", "a.npz"):
        assert main(["solve", str(path), "--tol", "1e-7", "-o", str(tmp_path / name)]) == 0
    assert main(["verify", str(path), str(tmp_path / "a.npz")]) == 0
    x = np.array((tmp_path / "a.sol").read_text().splitlines()[0].split(), float)
    np.testing.assert_allclose(x, [2, -(2**0.5)], atol=1e-4)
    assert "x2,-1.414" in (tmp_path / "a.csv").read_text()
    pc.write(pc.read(path), tmp_path / "p.npz")
    assert solved_file(tmp_path / "p.npz", 2 - 2**0.5).x == pytest.approx(x, abs=1e-4)


@pytest.mark.parametrize("unit", [1.0, 1e3, 1e6])
def test_least_squares_in_raw_units(unit):
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - unit)), [total := cp.sum(x) <= 0])
    model.solve(solver=PackCover(tol=1e-6))
    assert (model.status, model.value) == ("optimal", pytest.approx(2 * unit**2, rel=3e-6))
    assert total.dual_value == pytest.approx(2 * unit, rel=1e-2)


def test_the_dual_of_a_rotated_cone():
    """Minimise t with 1 ≤ t·u and u ≤ 2, as the cone ‖(u − t, 2)‖ ≤ u + t."""
    t, u = cp.Variable(), cp.Variable()
    cone = cp.SOC(u + t, cp.hstack([u - t, 2]))
    assert_solves(cp.Minimize(t), [cone, u <= 2], 0.5)
    dual = np.concatenate([np.ravel(part) for part in cone.dual_value])
    assert dual == pytest.approx([5 / 8, -3 / 8, -1 / 2], abs=1e-3)


def test_a_model_whose_only_constraint_is_its_cone(tmp_path):
    X = cp.Variable((2, 2), PSD=True)
    model = cp.Problem(cp.Minimize(X[0, 1]))
    assert (model.solve(solver=PackCover()), model.status) == (-np.inf, "unbounded")
    text = "VER\n3\nOBJSENSE\nMIN\nPSDVAR\n1\n2\nOBJFCOORD\n1\n0 0 0 1\nOBJBCOORD\n2\n"
    (tmp_path / "a.cbf").write_text(text)
    result = pc.solve(problem := pc.read(tmp_path / "a.cbf"))
    assert pc.verify(problem, result) == pytest.approx((2, 2), rel=1e-3)


def test_log_dets_whose_weights_are_multiples_in_decimals():
    X, identity = cp.Variable((2, 2), symmetric=True), np.eye(2)
    goal = cp.Maximize(0.1 * cp.log_det(X) + 0.3 * cp.log_det(identity - X))
    assert_solves(goal, [X[0, 1] <= 1], 0.2 * np.log(1 / 4) + 0.6 * np.log(3 / 4))


def test_a_log_det_that_is_unbounded_along_no_ray_is_not_called_optimal():
    X = cp.Variable((2, 2), symmetric=True)
    model = cp.Problem(cp.Maximize(cp.log_det(X)), [X[0, 0] <= 1])
    with contextlib.suppress(cp.SolverError):
        model.solve(solver=PackCover())
    assert model.status in (None, "unbounded_inaccurate")


def test_a_checkpoint_resumes_on_the_route_that_wrote_it(tmp_path):
    """Minimise 3·z with y = −2/3, 3·(x + y) + ⟨A, X⟩ = 0. The positive route finds no point."""
    lines = "VER|3|OBJSENSE|MIN|PSDVAR|1|2|VAR|3 1|F 3|CON|2 1|L= 2|OBJACOORD|1|2 3|FCOORD|3"
    lines += "|1 0 0 0 -13|1 0 1 0 -8|1 0 1 1 -5|ACOORD|3|0 1 3|1 0 -3|1 1 -3|BCOORD|1|0 2|"
    (tmp_path / "a.cbf").write_text(lines.replace("|", "\n"))
    problem, path = pc.read(tmp_path / "a.cbf"), tmp_path / "state.npz"
    assert pc.solve(problem, checkpoint=path, max_iter=2).status == "iteration_limit"
    assert pc.solve(problem, checkpoint=path).status == "unbounded"
