"""The paper's claims, on terms that do not commute."""

import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.special

import packcover as pc

from instances import Instance, make_instance

ORACLES = ["exact", "polynomial", "rational"]


def scaled(mu, kind="matrices", is_complex=False, bound="definite", n=4, d=7):
    """An instance whose optimum, by Clarabel, is `mu`."""
    instance = make_instance(0, "mixed", kind, is_complex, n, d, bound)
    packing, covering = instance.sides
    return Instance("mixed", [packing.times(instance.optimum() / mu), covering])


def levels(side, x):
    grounded = slice(isinstance(side.terms, pc.Laplacian), None)
    return scipy.linalg.eigvalsh(
        np.tensordot(x, side.stack, 1)[grounded, grounded], side.matrix[grounded, grounded]
    )


def whitened(side):
    root = np.linalg.inv(np.linalg.cholesky(side.matrix))
    return root @ side.stack @ root.conj().T


def softmax(stack, x):
    exponential = scipy.linalg.expm(np.tensordot(x, stack, 1))
    return np.einsum("kij,ji->k", stack, exponential).real / np.trace(exponential).real


def assert_outcome(instance, decision, eps):
    packing, covering = instance.sides
    if decision.status == "feasible":
        assert levels(packing, decision.x)[-1] <= (1 + eps) * levels(covering, decision.x)[0]
        return
    matrices = [
        np.diag(dual) if isinstance(dual, np.ndarray) else np.asarray(dual)
        for dual in decision.duals
    ]
    p, c = (
        np.einsum("kij,ji->k", side.stack, dual).real / np.vdot(side.matrix, dual).real
        for side, dual in zip(instance.sides, matrices, strict=True)
    )
    assert (p > (1 - eps) * c).all()


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize(
    ("mu", "status"),
    [(0.5, "feasible"), (0.89, "feasible"), (1.11, "infeasible"), (3, "infeasible")],
)
@pytest.mark.parametrize(
    ("kind", "is_complex"),
    [
        ("matrices", True),
        ("sparse factors", False),
        ("laplacian", False),
        ("diagonal", False),
        ("linear", False),
    ],
)
def test_both_outcomes_agree_with_clarabel(kind, is_complex, mu, status, oracle):
    instance = scaled(mu, kind, is_complex)
    decision = pc.decide(instance.problem(), 0.1, oracle=oracle)
    assert decision.status == status
    assert_outcome(instance, decision, 0.1)


@pytest.mark.parametrize(("mu", "status"), [(0.3, "feasible"), (1.6, "infeasible")])
def test_papers_step_reaches_both_outcomes(mu, status):
    instance = scaled(mu, n=2, d=3)
    slow, fast = (pc.decide(instance.problem(), 0.5, step=step) for step in ("paper", "search"))
    assert slow.status == fast.status == status
    assert_outcome(instance, slow, 0.5)
    assert status == "infeasible" or slow.iterations >= 100 * fast.iterations


@pytest.mark.parametrize("kind", ["matrices", "grouped", "linear"])
def test_papers_iterates_match_a_literal_transcription(kind):
    instance, epsilon = scaled(0.8, kind), 0.15 / 3
    P, C = (whitened(side) for side in instance.sides)
    tops = [np.linalg.eigvalsh(stack)[:, -1] for stack in (P, C)]
    rho = 1 if kind == "linear" else max((tops[1] / tops[0]).max(), 1)
    alpha = 1 / (8 * 4 * math.log(4 * 7 * rho) / epsilon)
    x = 1 / (7 * tops[0])
    for _ in range(25):
        p, c = softmax(P, x), -softmax(-C, x)
        x = x * (1 + alpha * np.where(p <= (1 - epsilon / 2) * c, (1 - p / c) / 2, 0))
    decision = pc.decide(instance.problem(), 0.15, step="paper", max_iter=25)
    assert (decision.status, decision.iterations) == ("iteration_limit", 25)
    np.testing.assert_allclose(decision.x, x, rtol=1e-10)


def test_width_drops_out_of_k_in_a_common_eigenbasis():
    rng = np.random.default_rng(0)
    rows, turn = 100 * rng.random((3, 5)), np.linalg.qr(rng.standard_normal((3, 3)))[0]
    packing = pc.Factors(rng.standard_normal((5, 3))) <= 1
    forms = [pc.Linear(rows), pc.Matrices([turn @ np.diag(column) @ turn.T for column in rows.T])]
    linear, turned = (
        pc.decide(pc.Mixed([packing, terms >= 1]), 0.15, step="paper", max_iter=9)
        for terms in forms
    )
    np.testing.assert_allclose(turned.x, linear.x, rtol=1e-10)


@pytest.mark.parametrize(("step", "count"), [("paper", 3000), ("search", 200)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_potential_never_rises(step, count, is_complex):
    instance, seen = scaled(0.97, is_complex=is_complex), []
    pc.decide(instance.problem(), 0.03, step=step, max_iter=count, callback=seen.append)
    packing, covering = instance.sides
    soft = scipy.special.logsumexp
    values = [0.99 * soft(levels(packing, now.x)) + soft(-levels(covering, now.x)) for now in seen]
    np.testing.assert_allclose([now.potential for now in seen], values, atol=1e-9)
    assert len(values) > 5
    assert np.diff(values).max() <= 1e-10


@pytest.mark.parametrize("oracle", ["polynomial", "rational"])
@pytest.mark.parametrize(("bound", "status"), [(1.3, "feasible"), (0.6, "infeasible")])
def test_sketches_decide_a_hypercube(oracle, bound, status):
    # Its edges are all alike, so equal weights are best, and give λmax/λ₂ = the dimension.
    k, nodes = 10, np.arange(1024)
    edges = np.concatenate([np.c_[nodes, nodes ^ 2**bit][nodes & 2**bit == 0] for bit in range(k)])
    terms = pc.Laplacian(edges, np.random.default_rng(0).uniform(0.5, 2, len(edges)))
    assert (
        pc.decide(pc.Mixed([terms <= bound * k, terms >= 1]), 0.25, oracle=oracle).status == status
    )


def test_zero_terms_and_pure_problems():
    zero, eye = np.zeros((2, 2)), np.eye(2)
    free = pc.Mixed([pc.Matrices([zero, eye]) <= 1, pc.Matrices([eye, zero]) >= 1])
    uncovered = pc.Mixed([pc.Linear([[1, 1]]) <= 9, pc.Factors([[1, 0], [2, 0]]) >= 1])
    packing = pc.Mixed([pc.Diagonal(2) <= [[2, 1], [1, 2]], pc.Linear([[1, 1]]) >= 1.5])
    covering = pc.Mixed([pc.Linear([[1, 1]]) <= 4, pc.Diagonal(2) >= [[2, 1], [1, 2]]])
    statuses = [pc.decide(problem, 0.1).status for problem in (free, uncovered, packing, covering)]
    assert statuses == ["feasible", "infeasible", "feasible", "infeasible"]


def test_limits():
    problem = scaled(0.99).problem()
    assert pc.decide(problem, 0.01, time_limit=0).status == "time_limit"
    assert pc.decide(problem, 0.01, callback=lambda now: now.iterations == 2).iterations == 2


def test_the_monotonicity_that_the_erratum_withdraws_fails_at_the_first_step():
    P, C, steps = np.array([[-2, 3], [-1, 0], [4, 3]]), np.array([[1, 4], [0, 3], [-4, 4]]), []
    problem = pc.Mixed([pc.Factors(P) <= 1, pc.Factors(C) >= 1])
    pc.decide(problem, 0.15, step="paper", max_iter=1, callback=lambda now: steps.append(now.x))
    before, after = steps
    np.testing.assert_allclose(before, 1 / (3 * (P**2).sum(axis=1)))
    assert (after >= before).all()

    def growth(rows, sign):
        """Of each ⟨Mᵢ, exp(±M(x))⟩. For commuting terms it has that sign."""
        first, second = (
            (rows @ scipy.linalg.expm(sign * rows.T * x @ rows) * rows).sum(1) for x in steps
        )
        return second / first

    assert growth(P, 1).min() < 1 - 5e-9
    assert growth(C, -1).max() > 1 + 1e-6
    assert (growth(P, 1) / growth(C, -1)).min() < 1 - 1e-6
