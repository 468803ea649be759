"""Small problems as plain arrays, with their packcover form and their optimum by Clarabel."""

import sys
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp

import packcover as pc
from packcover.linalg import arrays
from packcover.methods.interior import small as interior_small

KINDS = ["matrices", "sparse matrices", "factors", "sparse factors", "grouped", "diagonal"]
REAL_KINDS = [*KINDS, "laplacian", "linear", "sparse linear"]
# A solve of p.npz that runs long enough to be interrupted.
SLOW_SOLVE = [sys.executable, "-m", "packcover", "solve", "p.npz", "--method=mmw", "--tol=1e-6"]


@contextmanager
def as_if_large():
    """Small problems keep their sparse storage, and take the paths that large ones take."""
    with patch.object(arrays, "FEW_CELLS", 0), patch.object(interior_small, "WORK_PER_BLOCK", 0):
        yield


@dataclass
class Side:
    """One constraint. `stack` and `matrix` are its terms and bound written out in full."""

    terms: object
    stack: np.ndarray
    packing: bool
    bound: object
    matrix: np.ndarray
    # The (rows, weights, groups) that the stack is a rounded sum of, if the terms were given so.
    factors: tuple | None = None

    def constraint(self):
        return self.terms <= self.bound if self.packing else self.terms >= self.bound

    def slack(self, x, level=1.0):
        difference = np.tensordot(x, self.stack, 1) - level * self.matrix
        return -difference if self.packing else difference

    def times(self, factor):
        return replace(self, bound=self.bound * factor, matrix=self.matrix * factor)


@dataclass
class Instance:
    goal: str  # mixed, max or min
    sides: list
    weights: np.ndarray | None = None
    planted: object = None  # the optimum, where it is known exactly

    def problem(self):
        constraints = [side.constraint() for side in self.sides]
        if self.goal == "mixed":
            return pc.Mixed(constraints)
        return (pc.Maximize if self.goal == "max" else pc.Minimize)(self.weights, constraints)

    def level(self, side, result):
        if not side.packing:
            return 1.0
        return result.value if self.goal == "mixed" else 1 + result.violation

    def worst_violation(self, result):
        """The most negative eigenvalue of a slack, relative to the size of the constraint."""
        worst = 0.0
        for side in self.sides:
            level = self.level(side, result)
            size = np.linalg.norm(side.slack(result.x, 0.0), 2) + level * np.linalg.norm(
                side.matrix, 2
            )
            worst = max(worst, -np.linalg.eigvalsh(side.slack(result.x, level))[0] / (size or 1))
        return worst

    def optimum(self):
        """By Clarabel, or by SCS where Clarabel falls short of its own accuracy."""
        import cvxpy as cp

        x, mu = cp.Variable(len(self.sides[0].stack), nonneg=True), cp.Variable()
        constraints = []
        for side in self.sides:
            stack, matrix = side.stack, side.matrix
            if np.iscomplexobj(stack) or np.iscomplexobj(matrix):
                stack, matrix = realified(stack), realified(matrix)
            if isinstance(side.terms, pc.Laplacian) and not (matrix.sum(axis=0) > 1e-12).any():
                stack, matrix = stack[:, 1:, 1:], matrix[1:, 1:]  # so that there is an interior
            value = cp.reshape(stack.reshape(len(stack), -1).T @ x, matrix.shape, order="C")
            level = mu if side.packing and self.goal == "mixed" else 1.0
            slack = level * matrix - value if side.packing else value - matrix
            constraints.append(
                cp.diag(slack) >= 0 if isinstance(side.terms, pc.Linear) else slack >> 0
            )
        goal = mu if self.goal == "mixed" else self.weights @ x
        model = cp.Problem((cp.Maximize if self.goal == "max" else cp.Minimize)(goal), constraints)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model.solve(solver="CLARABEL")
        if "inaccurate" in model.status:  # the real form of a complex block is degenerate
            model.solve(solver="SCS", eps=1e-9)
        assert model.status in ("optimal", "infeasible", "unbounded")
        return model.value


def realified(matrix):
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def noise(rng, shape, is_complex=False):
    real = rng.standard_normal(shape)
    return real + 1j * rng.standard_normal(shape) if is_complex else real


def outer_products(rows, groups, d):
    stack = np.zeros((d, rows.shape[1], rows.shape[1]), rows.dtype)
    np.add.at(stack, groups, rows[:, :, None] * rows[:, None, :].conj())
    return stack


def make_terms(rng, kind, n, d, is_complex=False, scales=None):
    """(terms, stack, factors); `scales` multiplies each term where the kind allows."""
    scales = np.ones(d) if scales is None else scales
    if kind == "diagonal":
        return pc.Diagonal(d), outer_products(np.eye(d), np.arange(d), d), None
    if "linear" in kind:
        table = rng.random((n, d)) * (rng.random((n, d)) < 0.6)
        table[rng.integers(0, n, d), np.arange(d)] += 0.5
        table[np.arange(n), rng.integers(0, d, n)] += 0.5
        table *= scales
        stack = table.T[:, :, None] * np.eye(n)
        return pc.Linear(sp.csr_array(table) if "sparse" in kind else table), stack, None
    if kind == "laplacian":
        n, m = max(n, 2), max(n, d) + 2
        tails = np.r_[np.arange(n), rng.integers(0, n, m - n)]
        edges = np.c_[tails, (tails + np.r_[np.ones(n, int), rng.integers(1, n, m - n)]) % n]
        groups = rng.permutation(np.arange(m) % d)
        weights = (0.5 + rng.random(m)) * scales[groups]
        rows = np.eye(n)[edges[:, 0]] - np.eye(n)[edges[:, 1]]
        stack = outer_products(rows * np.sqrt(weights)[:, None], groups, d)
        return pc.Laplacian(edges, weights, groups, n), stack, (rows, weights, groups)
    groups = np.arange(d) if "factors" in kind else rng.permutation(np.arange(2 * d + 1) % d)
    rows = noise(rng, (len(groups), n), is_complex)
    if "sparse" in kind:
        mask = rng.random(rows.shape) < 0.3
        mask[np.arange(len(groups)), np.arange(len(groups)) % n] = True
        rows = rows * mask
    rows = rows * np.sqrt(scales[groups])[:, None]
    stack = outer_products(rows, groups, d)
    if "matrices" in kind:
        given = [sp.csr_array(term) for term in stack] if "sparse" in kind else stack
        return pc.Matrices(given), stack, None
    given = sp.csr_array(rows) if "sparse" in kind else rows
    terms = pc.Factors(given, groups if kind == "grouped" else None)
    return terms, stack, (rows, np.ones(len(rows)), groups)


def make_side(rng, kind, n, d, packing, is_complex=False, bound="definite", scales=None):
    """`bound` is scalar, definite, singular or indefinite."""
    terms, stack, factors = make_terms(rng, kind, n, d, is_complex, scales)
    n = stack.shape[1]
    if bound == "scalar" or (kind == "laplacian" and bound == "definite"):
        value = 0.5 + rng.random()
        centre = np.ones((n, n)) / n if kind == "laplacian" else 0
        return Side(terms, stack, packing, value, value * (np.eye(n) - centre), factors)
    if "linear" in kind:
        vector = 0.5 + rng.random(n)
        vector[0] *= {"definite": 1, "singular": 0, "indefinite": 0 if packing else -1}[bound]
        return Side(terms, stack, packing, vector, np.diag(vector))
    root = noise(rng, (n, max(n - 1, 1) if bound == "singular" else 2 * n), is_complex)
    if kind == "laplacian":
        root -= root.mean(axis=0)
    signs = (
        np.where(np.arange(root.shape[1]) % 3 == 2, -2, 1)
        if bound == "indefinite" and not packing
        else 1
    )
    matrix = (root * signs) @ root.conj().T / n
    matrix = (matrix + matrix.conj().T) / 2
    given = sp.csr_array(matrix) if "sparse" in kind else matrix
    return Side(terms, stack, packing, given, matrix, factors)


def make_instance(seed, goal, kind, is_complex=False, n=5, d=12, bound="definite"):
    """A well-posed problem with one kind of terms."""
    rng = np.random.default_rng(seed)
    packing = {"mixed": [True, False], "max": [True], "min": [False]}[goal]
    sides = [make_side(rng, kind, n, d, side, is_complex, bound) for side in packing]
    return Instance(goal, sides, None if goal == "mixed" else 0.5 + rng.random(d))


def make_constrained(seed, linear=False):
    """An objective under both kinds of constraint; about one in four is infeasible."""
    rng = np.random.default_rng(seed)
    d, kinds = int(rng.integers(6, 14)), ["linear", "sparse linear"] if linear else REAL_KINDS
    sides = [
        make_side(rng, rng.choice(kinds), int(rng.integers(2, 5)), d, packing)
        for packing in (True, False)
    ]
    threshold = Instance("mixed", sides).optimum()
    sides[0] = sides[0].times(threshold * rng.choice([0.8, 1.02, 1.3, 3.0]))
    return Instance(rng.choice(["min", "max"]), sides, 0.2 + rng.random(d))


def assert_solved(problem, expected, accuracy=1e-9, **options):
    """Solve, verify, and check that the bounds are close and hold `expected`."""
    result = pc.solve(problem, **options)
    assert result.status == "optimal"
    assert result.gap <= options.get("tol", 1e-3)
    assert_brackets(result, expected, accuracy)
    pc.verify(problem, result)
    return result


def assert_brackets(result, expected, accuracy=1e-9):
    margin = accuracy * abs(expected)
    assert result.lower - margin <= expected <= result.upper + margin


def design(n, d, seed=0):
    """Minimise Σ xᵢ with Σ xᵢ·aᵢaᵢᵀ ⪰ I, for random rows."""
    return pc.Minimize(np.ones(d), [pc.Factors(noise(np.random.default_rng(seed), (d, n))) >= 1])


def cycle_edges(n):
    return np.c_[np.arange(n), (np.arange(n) + 1) % n]


def random_edges(rng, n, m):
    """A cycle and random chords."""
    tails = rng.integers(0, n, m - n)
    return np.r_[cycle_edges(n), np.c_[tails, (tails + rng.integers(1, n, m - n)) % n]]


def laplacian(edges, weights=None, n=None):
    n = n or int(np.max(edges)) + 1
    weights = np.ones(len(edges)) if weights is None else weights
    half = sp.csr_array((weights, tuple(np.transpose(edges))), shape=(n, n))
    return sp.csr_array(sp.diags_array((half + half.T).sum(axis=1)) - half - half.T)
