"""Each margin of the proofs in matrix variables holds, and a test would notice its loss."""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp

import packcover as pc
from packcover.checker import matrix_sides
from packcover.general.certificate.cone import Enclosure
from packcover.general.certificate.dual import DualSide
from packcover.general.certificate.equations import Equations, Metric, Rows
from packcover.general.certificate.primal import PrimalSide
from packcover.general.conic import dual_program
from packcover.general.iterate import Multipliers, Point
from packcover.general.operator import coordinates
from packcover.linalg.compensated import accurate_product
from packcover.linalg.definite import Prover
from packcover.model.conic import Model
from packcover.problem import matrix_program_of

import margins
from rational import exact

RNG = np.random.default_rng
X = pc.MatrixVariable(2)


def program_of(objective, *rules):
    return matrix_program_of(pc.Minimize(objective, rules))


def as_checked(program):
    blocks, vectors = program.block_of, sp.csr_array(program.vectors)
    arrays = program.first, program.second, vectors, program.table, program.radius, program.equal
    return matrix_sides.Program(blocks, *arrays, False)


def upper_bounds(program, matrix):
    """By the solver and by the checker."""
    point = Point.of(sp.csr_array(matrix), np.zeros(0))
    checked = matrix_sides.upper_bound(as_checked(program), *vars(point).values())
    return PrimalSide(program, Prover()).bound(point), checked


def lower_bounds(costs, rows, rhs, equal, v):
    """On the maximum of costs·v with rows·v ≥ rhs, or = where `equal`."""
    model = Model(
        np.array(costs), [], sp.csr_array(rows), np.array(rhs), np.array(equal), maximise=True
    )
    program, v = dual_program(model), np.array(v)
    checked = matrix_sides.lower_bound(as_checked(program), v, 1.0)
    return DualSide(program, Prover()).bound(Multipliers(v)), checked


def a_point_beside_an_empty_set():
    program = program_of(X.trace(), X.diagonal() == 1, X[0, 1] == 1 + 2.0**-50)
    assert min(upper_bounds(program, [[1, 1 - 2e-13], [1 - 2e-13, 1]])) == np.inf


def the_objective_at_the_exact_point():
    bounds = upper_bounds(program_of(X[0, 0], X[0, 0] == 1), np.diag([1 - 2e-13, 1]))
    assert 1 <= min(bounds) <= max(bounds) < 1 + 1e-10


def an_inequality_at_the_exact_point():
    """The equations have only the solution (1, 1)."""
    steep = X[0, 0] + (1 + 2.0**-14) * X[1, 1] == 2 + 2.0**-14
    program = program_of(X.trace(), X.trace() == 2, steep, X[0, 0] >= 1 + 5e-10)
    assert min(upper_bounds(program, np.diag([1 + 1e-9, 1 - 1e-9]))) == np.inf


def the_objective_at_the_exact_multipliers():
    bounds = lower_bounds([1.0], [[1.0]], [1.0], [True], [1 + 2e-13])
    assert 1 - 1e-10 < min(bounds) <= max(bounds) <= 1


def the_slack_at_the_exact_multipliers():
    rows, rhs = [[1, 1], [1, 1 + 2.0**-14], [1, 0]], [2, 2 + 2.0**-14, 1 + 5e-10]
    bounds = lower_bounds([1.0, 0], rows, rhs, [True, True, False], [1 + 1e-9, 1 - 1e-9])
    assert max(bounds) == -np.inf


def the_coordinates():
    rng, Y = RNG(0), pc.MatrixVariable(30)
    vectors, factor, square = (rng.standard_normal((count, 30)) for count in (4, 30, 30))
    program = program_of(Y.inner(np.ones((30, 30))), Y.inner(pc.Factors(vectors)) >= 1)
    for V, R in ((factor, 0 * square), (factor[:, :0], square + square.T)):
        true = exact(V) @ exact(V).T + exact(R)
        true = np.r_[
            true[program.first, program.second], (exact(vectors) @ true * exact(vectors)).sum(1), 1
        ]
        point = Point(V, sp.csr_array(R), np.zeros(0))
        checked = matrix_sides._coordinates(as_checked(program), *vars(point).values())
        for values, errors in (coordinates(program, point), checked):
            assert (abs(exact(values) - true) <= exact(errors)).all()


def the_sums_of_rows():
    rng = RNG(0)
    matrix = rng.standard_normal((20, 50)) * 10.0 ** rng.integers(-40, 40, (20, 50))
    vector = rng.standard_normal(50)
    sums, errors = accurate_product(sp.csr_array(matrix), vector)
    assert (abs(exact(matrix) @ exact(vector) - exact(sums)) <= exact(errors)).all()
    assert (errors <= 2.0**-52 * abs(sums)).all()


def the_arithmetic_of_expressions():
    for a, b, c in RNG(0).standard_normal((30, 3)):
        program = program_of(a * (b * X[0, 0]) + X[1, 1] / c)
        true = [Fraction(a) * Fraction(b), 1 / Fraction(c)]
        table, radius = (exact(part.toarray()[0, :2]) for part in (program.table, program.radius))
        assert (abs(table - true) <= radius).all()


def factors_that_are_multiplied_out():
    rows = RNG(0).standard_normal((500, 2))
    program = program_of(X.inner(pc.Factors(rows, np.zeros(500, int))))
    true = (exact(rows).T @ exact(rows) * [[1, 2], [2, 1]])[program.first, program.second]
    table, radius = (exact(part.toarray()[0, :3]) for part in (program.table, program.radius))
    assert (abs(table - true) <= radius).all()


def rows_that_are_known_to_a_radius():
    """The true row may be x = 1 + 1e-13, although the table says x = 1."""
    rows = Rows.of(sp.csr_array([[1.0, -1]]), sp.csr_array([[0, 1e-13]]))
    assert rows.at(np.ones(2), np.zeros(2))[1] >= 1e-13


def forms_that_cancel():
    """Each sum is negative in exact arithmetic."""
    program, nothing = program_of(pc.MatrixVariable(1).trace()), sp.csr_array((1, 1))
    for vectors in 1 + RNG(0).random((60, 8, 1)):
        weights = np.r_[-(vectors[1:] ** 2).sum() / vectors[0] ** 2, np.ones(7)]
        if exact(weights) @ exact(vectors[:, 0]) ** 2 < 0:
            enclosure = Enclosure(nothing, nothing, vectors, weights, 0 * weights, np.zeros(1))
            assert not enclosure.is_semidefinite(program, Prover(), 1e-4)


def nearly_parallel_rows():
    """Long sums whose terms round one way make A·Aᵀ look far less singular than it is."""
    count, step = 40_000, 2.0**-27
    pair = np.c_[[1, 1], np.outer([1.01 * step, 0.97 * step], np.ones(count)), [0, 0]]
    table = sp.csr_array(sp.block_diag([sp.eye_array(30), pair]))
    metric = Metric(np.r_[np.ones(count + 31), 0])
    equations = Equations(Rows.of(table, sp.csr_array(table.shape)), metric, True, Prover())
    least_distance = 1 / (0.04 * step * count**0.5)  # for the residuals (1, 0)
    assert equations.distance(np.eye(32)[30]) >= least_distance


def no_rounding(count, *_):
    return 0.0 * count


def no_distance(*_):
    return 0.0


SOLVER, CHECKER = "general.certificate.equations.SAFETY", "checker.matrix_sides.distance"
BY_DISTANCE = [
    a_point_beside_an_empty_set,
    the_objective_at_the_exact_point,
    an_inequality_at_the_exact_point,
    the_objective_at_the_exact_multipliers,
    the_slack_at_the_exact_multipliers,
]
MUTATIONS = [
    *((check, SOLVER, 0.0) for check in BY_DISTANCE),
    *((check, CHECKER, no_distance) for check in BY_DISTANCE),
    (the_coordinates, "general.operator.rounding", no_rounding),
    (the_coordinates, "checker.matrix_sides.gamma", no_rounding),
    (the_sums_of_rows, "linalg.compensated.rounding", lambda _: -0.5),
    (the_arithmetic_of_expressions, "model.expressions.EPSILON", 0.0),
    (the_arithmetic_of_expressions, "model.expressions.two_product", lambda a, b: (a * b, 0 * a)),
    (factors_that_are_multiplied_out, "model.expressions.rounding", lambda *_: 1e-30),
    (rows_that_are_known_to_a_radius, "general.certificate.equations.rounding", lambda _: -0.5),
    (forms_that_cancel, "general.certificate.cone.rounding", no_rounding),
    (nearly_parallel_rows, "general.certificate.equations.rounding", no_rounding),
]
test_a_margin_holds_and_is_needed = margins.mutation_test(MUTATIONS)


def test_rows_that_depend_only_to_rounding_prove_nothing():
    """0.1 + 0.2 ≠ 0.3 in doubles, so no X meets all three."""
    program = program_of(X.trace(), X[0, 0] == 0.1, X[1, 1] == 0.2, X.trace() == 0.3)
    assert min(upper_bounds(program, np.diag([0.1, 0.2]))) == np.inf


def test_a_matrix_of_rank_one_only_to_rounding_is_no_face():
    u = np.array([0.1, 0.7])
    program = program_of(X.trace(), X.inner(np.outer(u, u)) == 0)
    assert not PrimalSide(program, Prover()).null_vectors.shape[0]
    assert min(upper_bounds(program, np.outer([0.7, -0.1], [0.7, -0.1]))) == np.inf
