"""Equations that depend on each other in decimals, and contradict each other as doubles."""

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


@pytest.mark.parametrize("unit", [1, 2.0**-70, 2.0**40])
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
