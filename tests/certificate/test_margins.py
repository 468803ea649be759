"""Each allowance for rounding holds, and a test would notice if it were wrong."""

import numpy as np
import pytest

import packcover as pc
from packcover.checker.point import holds
from packcover.checker.statement import inequality
from packcover.linalg.rounding import dot_range
from packcover.model.program import Block
from packcover.problem import formulation_of
from packcover.terms.public import operator_of

import margins
from rational import exact


def usual(count, is_complex=False):
    """The size that rounding errors have when they are independent."""
    return (8 + count**0.5) * 2.0**-52


def shrunk(count, *_):
    return (count + 8) * 2.0**-66


MUTATIONS = [
    (margins.factor_sums, "terms.factors.rounding", usual),
    (margins.row_sums, "terms.rows.rounding", usual),
    (margins.row_prices, "terms.rows.rounding", usual),
    (margins.stack_sums, "terms.dense_stack.rounding", usual),
    (margins.underflowing(margins.factor_sums), "terms.factors.TINY", 0.0),
    (margins.underflowing(margins.row_sums), "terms.rows.TINY", 0.0),
    (margins.underflowing(margins.stack_sums), "terms.dense_stack.TINY", 0.0),
    (margins.factor_prices, "terms.factors.rounding", shrunk),
    (margins.stack_prices, "terms.dense_stack.rounding", shrunk),
    (margins.stack_prices, "certificate.dual.rounding", shrunk),
    (margins.objective, "linalg.rounding.rounding", shrunk),
    (margins.products, "linalg.rounding.rounding", shrunk),
    (margins.change_of_basis, "linalg.outer.rounding", shrunk),
    (margins.asymmetry, "terms.stacks.EPSILON", 2.0**-66),
    (margins.cholesky, "linalg.definite.rounding", shrunk),
    (margins.elimination, "linalg.definite.rounding", shrunk),
    (margins.lanczos, "linalg.definite.FAILURE_BUDGET", 0.5),
    (margins.checker_products, "checker.arithmetic.gamma", shrunk),
    (margins.checker_factors, "checker.inertia.gamma", shrunk),
    (margins.checker_lanczos, "checker.inertia.FAILURE", 0.5),
]
test_a_margin_holds_and_is_needed = margins.mutation_test(MUTATIONS)


def _signed_cases():
    rng = np.random.default_rng(0)
    rows = np.tile(rng.standard_normal((20, 3)), (2, 1))
    stack, table = rows[:, :, None] * rows[:, None], np.r_[rows[:20], -rows[:20] / 3].T
    diagonals = [np.array([np.diag(column) for column in exact(a.T)]) for a in (abs(rows.T), table)]
    return [
        (operator_of(pc.Factors(rows)), exact(rows)[:, :, None] * exact(rows)[:, None]),
        (operator_of(pc.Matrices(stack)), exact(stack)),
        (operator_of(pc.Linear(abs(rows.T))), diagonals[0]),
        (Block.of_rows(table, np.ones(3), True).operator, diagonals[1]),
    ]


@pytest.mark.parametrize(("terms", "true"), _signed_cases())
def test_error_bounds_hold_when_signs_make_everything_cancel(terms, true):
    half = np.random.default_rng(1).random(20)
    for x in (np.r_[half, -half * (1 + 1e-12)], np.r_[half, 3 * half], -np.r_[half, half]):
        matrix = terms.matrix(x)
        margins.assert_within(true.T @ exact(x), matrix.dense(), terms.sum_error(x, matrix))
    dual = np.array([0.1, -0.7, -0.3])
    prices, expected = terms.price(dual), true.diagonal(0, 1, 2) @ exact(dual)
    margins.assert_close(expected, prices, terms.price_error(dual, prices))


def test_error_bounds_refuse_what_they_do_not_cover():
    terms = operator_of(pc.Matrices([np.eye(3) + 0.1] * 3)).single()
    with pytest.raises(TypeError, match="single precision"):
        terms.sum_error(np.ones(3), terms.matrix(np.ones(3)))
    with pytest.raises(ValueError, match="nonnegative"):
        dot_range(np.ones(2), np.array([1.0, -2.0]))


def test_the_checker_takes_no_sign_for_granted():
    block = formulation_of(pc.Minimize(1, [pc.Factors(np.eye(2) + 1) >= 0])).blocks[0]
    assert not holds(inequality(block, "Factors"), np.array([1.0, -1.0]), 1.0, False)
