"""For each allowance for rounding, data that need it, and a check of it in rational arithmetic.

`test_margins.py` runs each check, and sees it fail once its allowance is shrunk.
"""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import packcover as pc
from packcover.certificate.dual import Pairing
from packcover.checker import arithmetic, inertia
from packcover.linalg import rounding
from packcover.linalg.definite import Chance, Prover
from packcover.linalg.elimination import Elimination
from packcover.linalg.hermitian import Hermitian
from packcover.problem import formulation_of
from packcover.terms.public import operator_of

from instances import as_if_large, laplacian, random_edges
from rational import exact, gram, is_semidefinite, symmetric

# Equal summands round the same way, so the error of this many grows with their number.
COPIES = 3000
LEVELS = 0.7 * np.array([[1, 1], [1, 1 + 2.0**-14]])


def mutation_test(mutations):
    """A test that each check passes, and fails if `packcover.<target>` is replaced by `weaker`."""

    @pytest.mark.parametrize(("check", "target", "weaker"), mutations)
    def test(check, target, weaker, monkeypatch):
        check()
        monkeypatch.setattr(f"packcover.{target}", weaker)
        with pytest.raises(AssertionError):
            check()

    return test


def assert_within(true, computed, radius):
    for sign in (1, -1):
        assert is_semidefinite(np.diag(exact(radius)) + sign * (true - exact(computed)))


def assert_close(true, computed, error):
    assert (abs(true - exact(computed)) <= exact(error)).all()


def _sum_is_enclosed(terms, x, true):
    matrix = operator_of(terms).matrix(x)
    assert_within(true, matrix.dense(), operator_of(terms).sum_error(x, matrix))


def factor_sums(unit=1.0):
    rows = np.repeat(unit * LEVELS, COPIES, axis=0)
    for given in (rows, sp.csr_array(rows)):
        true = gram(unit * LEVELS, COPIES * Fraction(0.1))
        _sum_is_enclosed(pc.Factors(given), np.full(len(rows), 0.1), true)


def stack_sums(unit=1.0):
    term = unit * LEVELS.T @ LEVELS
    for size in (2, 6):  # the second is stored as a sparse stack
        padded = np.pad(term, (0, size - 2))
        terms = pc.Matrices(
            np.tile(padded, (COPIES, 1, 1)) if size == 2 else [sp.csr_array(padded)] * COPIES
        )
        _sum_is_enclosed(
            terms, np.full(COPIES, 0.1 * unit), exact(padded) * COPIES * Fraction(0.1 * unit)
        )


def row_sums(unit=1.0):
    terms = pc.Linear(sp.csr_array(np.full((1, COPIES), 0.7 * unit)))
    true = exact([[0.7 * unit]]) * COPIES * Fraction(0.1 * unit)
    _sum_is_enclosed(terms, np.full(COPIES, 0.1 * unit), true)


def underflowing(check):
    return lambda: check(1e-160)


def _cancelling():
    """Rows, and a factor that they nearly annihilate."""
    rows = np.random.default_rng(0).standard_normal((4, 6))
    return rows, np.linalg.svd(rows)[2][4:].T + 1e-9 * rows[:2].T


def _prices_are_enclosed(constraint, dual, terms, bound):
    pairing = Pairing(formulation_of(pc.Maximize(1, [constraint])).blocks[0], dual)
    matrix = np.diag(exact(dual)) if dual.ndim == 1 else exact(dual) @ exact(dual).T
    for _ in range(2):
        assert_close(
            np.array([(term * matrix).sum() for term in terms]), pairing.prices, pairing.errors
        )
        assert abs((bound * matrix).sum() - Fraction(pairing.total)) <= pairing.total_error
        pairing.sharpen(np.arange(len(terms)))


def factor_prices():
    rows, dual = _cancelling()
    terms = [gram(row[None], 1) for row in rows]
    _prices_are_enclosed(pc.Factors(rows) <= 1, dual, terms, exact(np.eye(6)))


def stack_prices():
    rows, dual = _cancelling()
    stack, bound = rows[:, :, None] * rows[:, None], rows.T @ rows
    _prices_are_enclosed(pc.Matrices(stack) <= bound, dual, exact(stack), exact(bound))


def row_prices():
    pairing = Pairing(
        formulation_of(
            pc.Maximize(1, [pc.Linear(sp.csr_array(np.full((COPIES, 1), 0.7))) <= 1])
        ).blocks[0],
        np.full(COPIES, 0.1),
    )
    assert_close(exact([0.7]) * COPIES * Fraction(0.1), pairing.prices, pairing.errors)


def objective():
    low, high = rounding.dot_range(np.full(COPIES, 0.7), np.full(COPIES, 0.1))
    assert low <= COPIES * Fraction(0.7) * Fraction(0.1) <= high


def products(times=None):
    rows, dual = _cancelling()
    for left in (rows, sp.csr_array(rows)):
        for right in (dual, dual - 1e-9 * rows[:2].T):
            value, error = (times or rounding.product)(left, right)
            assert_close(exact(rows) @ exact(right), value, error)
            assert error.max() < 1e-20


def checker_products():
    products(arithmetic.times)


def change_of_basis():
    rng = np.random.default_rng(0)
    rows, x = np.vander(np.linspace(0, 1, 9), 7), rng.random(9)
    basis, stack = np.linalg.inv(np.linalg.qr(rows)[1]), rows[:, :, None] * rows[:, None]
    cases = [
        (pc.Factors(rows), x, gram(rows, exact(x))),
        (pc.Matrices(stack), x, exact(stack).T @ exact(x)),
        (pc.Factors(np.tile(rows[3], (COPIES, 1))), np.ones(COPIES), gram(rows[3:4], COPIES)),
    ]
    for terms, weights, true in cases:
        value, error = operator_of(terms).in_basis(weights, basis)
        assert_close(exact(basis).T @ true @ exact(basis), value, error)
        assert error.max() < 1e-8


def asymmetry():
    rng = np.random.default_rng(0)
    given = (np.eye(5) + 0.3) * (1 + 1e-9 * rng.random((5, 5)))
    block = formulation_of(pc.Maximize(1, [pc.Matrices([given]) <= given])).blocks[0]
    assert_within(symmetric(exact(given)), block.bound.dense(), block.error_bound)
    assert_within(
        symmetric(exact(given)), block.operator.stacked()[0], block.operator.error_bound[:, 0]
    )


def _barely_indefinite():
    """Rounded singular matrices that are indefinite, though Cholesky's method may not notice."""
    rng = np.random.default_rng(0)
    for _ in range(60):
        root = rng.standard_normal((8, 7))
        if not is_semidefinite(exact(matrix := root @ root.T)):
            yield matrix


def cholesky():
    for matrix in _barely_indefinite():
        assert not Prover().is_semidefinite(Hermitian(matrix), matrix.diagonal())


def elimination():
    prover = Prover()
    prover.plan = lambda matrix, _: Elimination(matrix.sparse())
    for matrix in _barely_indefinite():
        assert not prover.is_semidefinite(Hermitian(sp.csr_array(matrix)), matrix.diagonal())


def checker_factors():
    for matrix in _barely_indefinite():
        assert not inertia.by_factor(matrix, np.zeros(8), matrix.diagonal(), np.zeros((8, 0)))


def _hidden_eigenvalue():
    """One just below zero and far from the rest, which Lanczos finds only from a fair start."""
    n = 600
    graph = laplacian(random_edges(np.random.default_rng(0), n, 12 * n))
    return graph - 1e-3 * sp.eye_array(n, format="csr"), graph.diagonal()


def lanczos():
    matrix, sizes = _hidden_eigenvalue()
    for seed in range(300):
        prover = Prover(chance=Chance(np.random.default_rng(seed)))
        prover.plan = lambda *_: "lanczos"
        assert not prover.is_semidefinite(Hermitian(matrix), sizes)


def checker_lanczos():
    matrix, sizes = _hidden_eigenvalue()
    for _ in range(300):
        assert not inertia.by_lanczos(matrix, 0 * sizes, sizes, np.zeros((len(sizes), 0)))


def solves():
    """Each kind of terms on each side, verified."""
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((12, 5))
    thin = rows * (np.add.outer(np.arange(12), np.arange(5)) % 5 < 2)
    with as_if_large():
        kinds = [
            pc.Factors(rows),
            pc.Matrices(rows[:, :, None] * rows[:, None]),
            pc.Matrices([sp.csr_array(np.outer(row, row)) for row in thin]),
            pc.Linear(abs(rows.T)),
        ]
    for terms in kinds:
        for problem in (pc.Minimize(1, [terms >= 1]), pc.Maximize(1, [terms <= 1])):
            pc.verify(problem, pc.solve(problem, tol=1e-5, max_iter=30))
