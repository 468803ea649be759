"""Programs in matrix variables whose answers are known exactly, solved, verified and judged.

    python matrix_stress.py COUNT [FIRST_SEED]

The data are whole numbers times powers of two. A complementary pair X, S is planted, and b and C
follow from it with no rounding, so the optimum is known as a fraction. Some programs have a thin
interior or none, dependent rows, raw units, or limits that stand in for infinity. Some are planted
infeasible or unbounded. Each is stated with `MatrixVariable`, or as the dual of a conic model.
"""

import warnings
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import scipy.sparse as sp
import seeds
from scipy.linalg import block_diag

import packcover as pc
from packcover.general.choice import METHODS
from packcover.general.conic import dual_program
from packcover.model import conic
from packcover.problem import matrix_problem

from rational import exact, is_semidefinite


@dataclass
class Planted:
    """Minimise ⟨cost, X⟩ + free_cost·z with ⟨rows[i], X⟩ + free[i]·z ≥ rhs[i], or = if equal[i].

    The matrices are block diagonal. `optimum` is ∞ or −∞ if it is infeasible or unbounded.
    """

    sides: list
    cost: np.ndarray
    rows: np.ndarray
    rhs: np.ndarray
    equal: np.ndarray
    free: np.ndarray
    free_cost: np.ndarray
    optimum: object
    is_well_posed: bool
    factors: dict = field(default_factory=dict)  # u for each row that is u·uᴴ on the first block

    @property
    def blocks(self):
        ends = np.cumsum(self.sides)
        return [slice(end - n, end) for end, n in zip(ends, self.sides, strict=True)]


def inner(left, right):
    return np.einsum("...ij,ij->...", left.conj(), right).real


def planted(rng, is_complex, free_count):
    sides = rng.choice([1, 1, 2, 2, 3, 4, 6], rng.integers(1, 4)).tolist()
    sides[0] = max(sides[0], 2)
    n, m = sum(sides), int(rng.integers(1, 2 + min(sum(k * k for k in sides) // 2, 12)))

    def whole(*shape):
        parts = rng.integers(-3, 4, (2, *shape)) * (rng.random((2, *shape)) < density)
        return parts[0] + 1j * parts[1] if is_complex else 1.0 * parts[0]

    def hermitian():
        matrix = block_diag(*(whole(k, k) for k in sides))
        return matrix + matrix.conj().T

    def complementary(k):
        """The columns of [I; M] are orthogonal to those of [−Mᴴ; I]."""
        rank, order = rng.integers(0, k + 1), rng.permutation(k)
        mixing = whole(k - rank, rank)
        left, right = np.r_[np.eye(rank), mixing], np.r_[-mixing.conj().T, np.eye(k - rank)]
        return [part[order] @ part[order].conj().T for part in (left, right)]

    density = rng.choice([0.3, 0.7, 1.0])
    X, S = (block_diag(*parts) for parts in zip(*map(complementary, sides), strict=True))
    rows, equal = np.array([hermitian() for _ in range(m)]), rng.random(m) < rng.choice([0, 0.6, 1])
    free, z = (1.0 * rng.integers(-3, 4, shape) for shape in ((m, free_count), free_count))
    is_well_posed, factors = bool(X.any()) and rng.random() < 0.7, {}
    if is_well_posed:  # a multiple of I is feasible too, and the first row bounds the trace
        inside = np.trace(X).real * np.eye(n) - n * X
        rows = rows * max(inner(inside, inside), 1) - inner(rows, inside)[:, None, None] * inside
        rows[0], equal[0], free[0] = np.eye(n), True, 0
    y = np.where(equal, rng.integers(-3, 4, m), rng.integers(0, 3, m)) * 1.0
    slacks = np.where(equal | (y > 0), 0, rng.integers(0, 3, m))
    if is_well_posed:
        rows[~equal] += np.multiply.outer(np.ones(m), inside)[~equal]
        is_well_posed = inside.any() and not free_count
    for i in np.flatnonzero(rng.random(m) < 0.15)[1:]:
        factors[i] = whole(sides[0])
        rows[i] = block_diag(np.outer(factors[i], factors[i].conj()), np.zeros((n - sides[0],) * 2))
        is_well_posed = False
    rhs, cost = inner(rows, X) + free @ z - slacks, S + np.tensordot(y, rows, 1)
    optimum = Fraction(inner(cost, X) + y @ free @ z)
    found = Planted(sides, cost, rows, rhs, equal, free, y @ free, optimum, is_well_posed, factors)
    _add_trap(rng, found, X, S, y)
    return found


def _add_trap(rng, found, X, S, y):
    def add(row, rhs, equal, free=0.0):
        found.rows, found.rhs = np.r_[found.rows, [row]], np.r_[found.rhs, rhs]
        found.equal = np.r_[found.equal, equal]
        found.free = np.r_[found.free, [free + np.zeros(found.free.shape[1])]]

    trap, n = (
        rng.choice(["", "", "thin", "dependent", "stand-in", "infeasible", "unbounded"]),
        len(X),
    )
    if trap == "thin":  # ⟨S, X⟩ is zero only on the optimal face
        width = rng.choice([0, 2.0**-40, 2.0**-20, 2.0**-10])
        add(-S, -width, not width and rng.random() < 0.5)
        found.is_well_posed &= width >= 2.0**-10
    elif trap == "dependent":
        weights = rng.integers(-2, 3, len(y)) * found.equal
        row = np.tensordot(weights, found.rows, 1)
        add(row, weights @ found.rhs, rng.random() < 0.7, weights @ found.free)
    elif trap == "stand-in":
        add(-np.eye(n), -rng.choice([1e12, 1e20, 1e30]), False)
    elif trap == "infeasible":  # the rows, weighted by y, then add up to −⟨slack, X⟩ ≥ margin
        margin, slack = rng.choice([1, 2.0**-12]), S + rng.integers(0, 2) * np.eye(n)
        add(-slack - np.tensordot(y, found.rows, 1), margin - y @ found.rhs, False, -y @ found.free)
        found.optimum, found.is_well_posed = np.inf, found.is_well_posed and margin == 1
    elif trap == "unbounded" and not found.factors:  # X stays feasible, and `ray` improves
        ray = X + rng.integers(0, 2) * np.eye(n) + (not X.any()) * np.eye(n)
        size, before = inner(ray, ray), inner(found.rows, X)
        found.rows = found.rows * size - inner(found.rows, ray)[:, None, None] * ray
        found.rhs = found.rhs + inner(found.rows, X) - before
        found.cost = found.cost * size - (inner(found.cost, ray) + 1) * ray
        found.optimum, found.is_well_posed = -np.inf, False


def in_raw_units(rng, found):
    """Indices, rows and the objective in other units, which round nothing."""
    units = 2.0 ** rng.integers(-12, 13, len(found.cost)) * rng.choice([1, 3, 5], len(found.cost))
    weights = 2.0 ** rng.integers(-20, 21, len(found.rhs))
    weights[list(found.factors)], gain = 1, 2.0 ** rng.integers(-30, 31)
    found.rows = found.rows * np.outer(units, units) * weights[:, None, None]
    found.factors = {i: u * units[: len(u)] for i, u in found.factors.items()}
    found.rhs, found.free = found.rhs * weights, found.free * weights[:, None]
    found.cost, found.free_cost = found.cost * np.outer(units, units) * gain, found.free_cost * gain
    found.optimum *= Fraction(gain)


def native(found, is_complex, sign):
    """With the objective times `sign`, which is maximised if that is negative."""
    variables = [pc.MatrixVariable(n, is_complex) for n in found.sides]

    def paired(matrix):
        return sum(X.inner(matrix[at, at]) for X, at in zip(variables, found.blocks, strict=True))

    rules = []
    for i, (row, rhs) in enumerate(zip(found.rows, found.rhs, strict=True)):
        factor = found.factors.get(i)
        left = paired(row) if factor is None else variables[0].inner(pc.Factors([factor]))
        rules.append(left == rhs if found.equal[i] else left >= rhs)
    return (pc.Minimize if sign > 0 else pc.Maximize)(sign * paired(found.cost), rules)


def as_conic_model(found):
    """The dual: maximise rhs·y with cost − Σ yᵢ·rows[i] ⪰ 0, freeᵀ·y = free_cost and y's signs."""
    cones, m = [], len(found.rhs)
    for at in found.blocks:
        stack = -np.r_[[found.cost], found.rows][:, at, at]
        term, i, j = np.nonzero(stack)
        cones.append(conic.Cone("cone", stack.shape[1], i, j, term - 1, stack[term, i, j]))
    signs = np.eye(m)[~found.equal]
    rows, rhs = np.r_[found.free.T, signs], np.r_[found.free_cost, np.zeros(len(signs))]
    equal = np.arange(len(rhs)) < len(found.free_cost)
    model = conic.Model(found.rhs, cones, sp.csr_array(rows), rhs, equal, maximise=True)
    return matrix_problem(dual_program(model))


def real_form(matrix):
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def check_point(found, matrices):
    """In rational arithmetic: X meets each row, and is semidefinite, to 1e-12 of its size."""
    X = block_diag(*map(np.asarray, matrices))
    root = np.sqrt(X.diagonal().real)
    sizes = inner(abs(found.rows), np.outer(root, root)) + abs(found.rhs)
    values = (exact([real_form(row) for row in found.rows]) * exact(real_form(X))).sum((1, 2)) / 2
    missed = exact(found.rhs) - values
    assert (np.where(found.equal, abs(missed), missed) <= exact(1.01e-12 * sizes)).all(), "a row"
    assert is_semidefinite(exact(real_form(X + 1e-12 * np.diag(root**2)))), "X is indefinite"


def stated(seed):
    """The planted data, the problem, its optimum and the options to solve it with."""
    rng = np.random.default_rng([seed, 28])
    is_dual = rng.random() < 0.35
    is_complex, sign = not is_dual and rng.random() < 0.25, 1 if is_dual else rng.choice([1, -1])
    found = planted(rng, is_complex, is_dual * rng.integers(0, 3))
    if rng.random() < 0.5:
        in_raw_units(rng, found)
    options = {"tol": rng.choice([1e-2, 1e-3, 1e-3, 1e-6])}
    if rng.random() < 0.25:
        options |= {
            "method": rng.choice([name for name in METHODS if name != "highs"]),
            "max_iter": int(rng.choice([1, 5, 200])),
        }
    problem = as_conic_model(found) if is_dual else native(found, is_complex, sign)
    return found, problem, found.optimum * int(sign), options


def run(seed):
    """Solve and check one program; returns its status, and whether it is well posed."""
    found, problem, optimum, options = stated(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        result = pc.solve(problem, **options)
        pc.verify(problem, result)
    is_dual, is_finite = not problem.constraints, abs(optimum) < np.inf
    if result.status in ("infeasible", "unbounded"):
        is_infeasible = (found.optimum > 0) != is_dual
        # A conic model may be infeasible although its dual is too.
        is_either = is_dual and found.optimum > 0
        assert not is_finite, f"{result.status}, but the optimum is {float(optimum)}"
        assert is_either or (result.status == "infeasible") == is_infeasible, result.status
    else:
        assert result.lower <= optimum <= result.upper, f"{float(optimum)} is not in {result}"
    if not is_dual and result.value in (result.lower, result.upper) and np.isfinite(result.value):
        check_point(found, result.matrices)
    return (
        result.status.value,
        "well posed" if found.is_well_posed and "method" not in options else "other",
    )


if __name__ == "__main__":
    seeds.main(run)
