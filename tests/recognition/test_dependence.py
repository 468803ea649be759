"""Equations that depend on each other in decimals, and contradict each other as doubles."""

import contextlib
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import packcover as pc
from packcover.cvxpy import PackCover

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SUPPLY, DEMAND = np.array([0.1, 0.2, 0.7]), np.array([0.4, 0.2, 0.15, 0.25])
GAINS = np.array([[1.0, -2, 0, 3], [-1, 2, 1, 0], [2, 1, -3, -1]])


def solved(objective, rules):
    (model := cp.Problem(objective, rules)).solve(solver=PackCover(tol=1e-6))
    return model.status, model.value, model.solver_stats.extra_stats.proof


def transport(supply, demand):
    plan = cp.Variable((len(supply), len(demand)), nonneg=True)
    rules = [cp.sum(plan, axis=1) == supply, cp.sum(plan, axis=0) == demand]
    return solved(cp.Minimize(cp.sum(cp.multiply(GAINS, plan))), rules)


def least_cost(supply, demand):
    sums = np.r_[np.kron(np.eye(3), np.ones(4)), np.kron(np.ones(3), np.eye(4))]
    return pytest.approx(linprog(GAINS.ravel(), A_eq=sums, b_eq=np.r_[supply, demand]).fun)


@pytest.mark.parametrize("unit", [1, 2.0**-70, 2.0**70])
def test_marginals_that_agree_in_decimals(unit):
    assert sum(map(Fraction, SUPPLY)) != sum(map(Fraction, DEMAND))
    status, value, proof = transport(unit * SUPPLY, unit * DEMAND)
    assert (status, value / unit, proof) == ("optimal", least_cost(SUPPLY, DEMAND), "rounded")


def test_marginals_that_agree_exactly_need_no_rounding():
    supply, demand = [2, 4, 14], [6, 6, 3, 5]
    assert transport(supply, demand) == ("optimal", least_cost(supply, demand), "exact")


@pytest.mark.parametrize("excess", [1e-3, 1e-6])
def test_marginals_that_disagree_are_infeasible(excess):
    assert transport(SUPPLY, DEMAND * (1 + excess))[0] == "infeasible"


def test_a_small_coefficient_is_no_rounding():
    """The difference of the equations says z = 0, however large z may otherwise be."""
    x, y, z = cp.Variable(3)
    rules = [x - y == 0.1, x - y + 1e-15 * z == 0.1, cp.abs(x) <= 1, cp.abs(z) <= 1]
    model = cp.Problem(cp.Maximize(x + z), rules)
    model.solve(solver=PackCover())
    result = model.solver_stats.extra_stats
    assert result.lower <= -1 <= result.upper


def test_a_state_with_given_marginals():
    """The energy is a sum of one-body terms, so the marginals fix it."""
    rng, states = np.random.default_rng(0), []
    for n in (2, 3):
        root = rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n))
        states.append(root @ root.conj().T / np.vdot(root, root).real)
    levels, joint = (
        (np.array([-1.0, 1]), np.array([-2.0, 0, 3])),
        cp.Variable((6, 6), hermitian=True),
    )
    rules = [cp.partial_trace(joint, (2, 3), 1 - k) == states[k] for k in (0, 1)]
    energy = cp.real(cp.trace(np.diag(np.add.outer(*levels).ravel()) @ joint))
    expected = sum(each @ state.diagonal().real for each, state in zip(levels, states, strict=True))
    status, value, _ = solved(cp.Minimize(energy), [joint >> 0, *rules])
    assert (status, value) == ("optimal", pytest.approx(expected))


def test_marginals_in_a_file(tmp_path):
    names = np.array([[f"x{i}{j}" for j in range(4)] for i in range(3)])
    cost = " ".join(f"{gain:+g} {name}" for gain, name in zip(GAINS.flat, names.flat, strict=True))
    totals = zip([*names, *names.T], [*SUPPLY, *DEMAND], strict=True)
    rows = [f"{' + '.join(line)} = {total}" for line, total in totals]
    (path := tmp_path / "plan.lp").write_text("\n".join(["Min", cost, "Subject To", *rows, "End"]))
    result = pc.solve(problem := pc.read(path))
    assert (result.status, result.proof) == ("optimal", "rounded")
    assert result.value == least_cost(SUPPLY, DEMAND)
    pc.verify(problem, result)


@pytest.mark.parametrize(("large", "miss"), [(1e14, 1), (1e6, 5e-8)])
def test_large_constants_elsewhere_excuse_no_contradiction(large, miss):
    """x = 2, y = 1 and x − y = 1 + miss each follow from the other rows, to their rounding."""
    x, y, z, w, free = cp.Variable(5)
    rules = [x == 2, y == 1, x - y == 1 + miss, z == large, w == large, cp.abs(free) <= 1]
    rules += [x - z == 2 - large, y - w == 1 - large]
    model = cp.Problem(cp.Minimize(free + cp.norm(cp.hstack([x - free, y]))), rules)
    with contextlib.suppress(cp.SolverError):
        model.solve(solver=PackCover())
    assert model.status != "optimal"


def test_an_empty_row_is_not_implied():
    X = cp.Variable((2, 2), PSD=True)
    rules = [X[0, 0] == 1, X[0, 1] == -0.5, 0 * X[1, 1] == 5]
    assert solved(cp.Minimize(cp.trace(X)), rules)[0] == "infeasible"


def test_several_dependences_among_the_same_rows():
    """Three marginals of a table, whose cost is a sum of terms for one index each."""
    marginals, levels = [SUPPLY, DEMAND, np.array([0.9, 0.1])], [GAINS[:, 0], GAINS[1], [-1, 4]]
    cells = np.indices((3, 4, 2)).reshape(3, -1)
    sums = [np.equal.outer(range(max(at) + 1), at) * 1.0 for at in cells]
    plan, cost = cp.Variable(24, nonneg=True), sum(map(np.dot, levels, sums))
    rules = [rows @ plan == total for rows, total in zip(sums, marginals, strict=True)]
    expected = pytest.approx(sum(map(np.dot, levels, marginals)))
    assert solved(cp.Minimize(cost @ plan), rules) == ("optimal", expected, "rounded")


@pytest.mark.parametrize("rate", [0.1, 1e-4])
def test_the_stationary_law_of_a_markov_chain(rate):
    """The rows of the chain sum to 1 only to rounding. It is reversible, for the law ∝ 1, 2, 3."""
    chain, law = rate * np.tile([1, 2, 3], (3, 1)) / 7, cp.Variable(3)
    chain += np.diag(1 - chain.sum(axis=1))
    rules = [chain.T @ law == law, cp.sum(law) == 1]
    status, value, _ = solved(cp.Minimize(cp.norm(law - [1, 0, -1], 1)), rules)
    assert (status, value) == ("optimal", pytest.approx(5 / 6 + 1 / 3 + 3 / 2, rel=1e-5))
