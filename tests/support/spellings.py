"""Random positive programs, each written in a random one of many equivalent ways.

python tests/support/spellings.py COUNT   compares that many with Clarabel
"""

import warnings

import cvxpy as cp
import numpy as np
import seeds

from packcover.cvxpy import PackCover

from instances import noise


class Speller:
    def __init__(self, seed):
        self.rng, self.rules = np.random.default_rng(seed), []
        self.is_complex = self.rng.random() < 0.2

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def weights(self, d, cap=None):
        """An expression for x with 0 ≤ x ≤ cap."""
        shift, scale = self.pick(0, 0, 1, -2.5, 0.1), self.pick(1, 1, -1, 4, -0.3)
        v = cp.Variable(d, nonneg=shift == 0 and scale > 0)
        x = scale * (v - shift)
        if not v.is_nonneg():
            self.rules.append(self.pick(x >= 0, -x <= 0, 2 * x + 1 >= 1))
        if cap is not None:
            self.rules.append(self.pick(x <= cap, cap - x >= 0))
        if self.rng.random() < 0.25:
            alias = cp.Variable(d)
            self.rules.append(self.pick(alias == x, x - alias == 0))
            return alias
        return x

    def moment(self, x, rows):
        terms = [np.outer(row, row.conj()) for row in rows]
        matrix = self.pick(
            rows.T @ cp.diag(x) @ rows.conj(),
            sum(x[i] * term for i, term in enumerate(terms)),
            (rows.conj().T @ cp.diag(x) @ rows).T,
        )
        if self.rng.random() < 0.25:
            kind = "hermitian" if self.is_complex else self.pick("symmetric", "PSD", "integer")
            named = cp.Variable(terms[0].shape, **{kind: kind != "integer"})
            self.rules.append(named == matrix)
            return named
        return matrix

    def below(self, small, large):
        """small ⪯ large."""
        scale, zero = self.pick(1, 1, 3, 0.1), np.zeros(large.shape)
        kind = self.pick("plain", "plain", "turned", "level", "twice", "slack", "batch")
        if kind == "level":
            self.rules.append(cp.lambda_min(cp.hermitian_wrap(large - small)) >= 0)
        elif kind == "slack" and not self.is_complex:
            self.rules.append(small + cp.Variable(large.shape, PSD=True) == large)
        elif kind == "batch" and not self.is_complex and hasattr(cp, "stack"):
            looser = large - small + np.diag(self.rng.random(large.shape[0]) + 0.1)
            self.rules.append(cp.stack([looser, large - small]) >> 0)
        elif kind == "turned":
            self.rules.append(scale * (small - large) << zero)
        else:
            self.rules += [scale * large >> scale * small for _ in range(1 + (kind == "twice"))]

    def at_most(self, small, large):
        kind = self.pick("plain", "plain", "turned", "slack", "named", "max")
        if kind == "slack":
            self.rules.append(small + cp.Variable((small - large).shape, nonneg=True) == large)
        elif kind == "named":
            excess = cp.Variable((small - large).shape)
            self.rules += [excess == small - large, excess <= 0]
        else:
            self.rules.append(
                {"plain": small <= large, "turned": -2 * large <= -2 * small}.get(
                    kind, cp.max(small - large) <= 0
                )
            )

    def goal(self, value, maximise):
        value, sign = self.pick(1, 2.5) * value + self.pick(0, 0, 7), self.pick(1, -1)
        if self.rng.random() < 0.15:
            bound = cp.Variable()
            self.rules.append(bound <= value if maximise else bound >= value)
            value = bound
        return (cp.Maximize if maximise == (sign > 0) else cp.Minimize)(sign * value)


def model(seed):
    """With whether it has only one solution."""
    speller = Speller(seed)
    rng, n, d = speller.rng, int(speller.rng.integers(2, 5)), int(speller.rng.integers(7, 11))
    rows, costs, table = (
        noise(rng, (d, n), speller.is_complex),
        0.5 + rng.random(d),
        rng.random((3, d)),
    )
    whole, eye = rows.T @ rows.conj(), np.eye(n)
    kind = speller.pick("cover", "pack", "both", "level", "ratio", "linear", "trace", "variance")
    if kind == "trace":
        matrix = cp.Variable((n, n), **{"hermitian" if speller.is_complex else "symmetric": True})
        floor = speller.pick(0, 0, 0.01) * eye
        speller.rules += [matrix >> floor] + [matrix >> 0] * speller.pick(0, 1)
        real = cp.real if speller.is_complex else lambda value: value
        speller.rules += [real(row.conj() @ matrix @ row) >= 1 for row in rows]
        return cp.Problem(speller.goal(real(cp.trace(matrix)), False), speller.rules), True
    x = speller.weights(d, speller.pick(None, 2.0))
    value, maximise = (
        costs @ x,
        kind == "pack" or (kind in ("both", "linear") and speller.pick(0, 1)),
    )
    if kind in ("cover", "both"):
        speller.below(whole / 2, speller.moment(x, rows))
    if kind in ("pack", "both"):
        speller.below(speller.moment(x, rows), 1.5 * whole)
    if kind == "linear":
        speller.at_most(table @ x, table.sum(axis=1))
        speller.at_most(np.ones(3), table[::-1] ** 2 @ x)
    if kind in ("level", "variance"):
        speller.at_most(costs @ x, 5.0) if speller.pick(0, 1) else speller.rules.append(
            costs @ x == 5
        )
    if kind == "level":
        value, maximise = cp.Variable(), True
        speller.below(value * eye, speller.moment(x, rows))
    if kind == "ratio":
        value = cp.Variable()
        speller.below(whole, speller.moment(x, rows))
        speller.below(speller.moment(x, rows * np.arange(1, n + 1)), value * eye)
    if kind == "variance":
        speller.is_complex, border = False, rng.standard_normal((n, 2))
        matrix = speller.moment(x, rows.real)
        each = cp.hstack([cp.matrix_frac(column, matrix) for column in border.T])
        value = speller.pick(cp.sum(each), cp.max(each), cp.matrix_frac(border, matrix))
    return cp.Problem(speller.goal(value, maximise), speller.rules), kind not in (
        "level",
        "ratio",
        "variance",
    )


def compare(seed):
    """The route that was taken, "positive" or "general". A wrong answer is an error."""
    problem, is_unique = model(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = problem.solve(solver="CLARABEL")
        status, variables = problem.status, [np.copy(each.value) for each in problem.variables()]
        value = problem.solve(solver=PackCover(tol=1e-6))
        assert problem.status == status.removesuffix("_inaccurate"), (problem.status, status)
        if status == "optimal":
            assert abs(value - expected) <= 1e-5 * max(abs(expected), 1), (value, expected)
            assert max(np.max(rule.violation()) for rule in problem.constraints) < 1e-6
            for variable, other in zip(problem.variables(), variables, strict=True):
                assert not is_unique or abs(variable.value - other).max() <= 0.05 * max(
                    abs(other).max(), 1
                )
            assert_duals(problem, value)
    return "positive" if problem.solver_stats.extra_stats.matrices is None else "general"


def assert_duals(problem, value):
    """They need not be unique, so they are judged by their Lagrangian, as Clarabel's would be."""
    data, chain, _ = problem.get_problem_data(PackCover(tol=1e-6))
    answer = chain.solver.solve_via_data(data, False, False, {})
    residual, size = data["c"] + data["A"].T @ answer.duals, max(abs(answer.duals).max(), 1)
    assert abs(residual).max() <= 1e-5 * size, abs(residual).max()
    assert abs(data["offset"] - data["b"] @ answer.duals - answer.value) <= 1e-4 * max(
        abs(value), 1
    )
    dims = data["dims"]
    assert answer.duals[dims.zero : dims.zero + dims.nonneg].min(initial=0) >= -1e-6 * size
    assert (
        min(
            np.linalg.eigvalsh(each)[0]
            for each in [[[0]], *map(np.asarray, answer.result.answer.multipliers.cones)]
        )
        >= -1e-6 * size
    )


if __name__ == "__main__":
    seeds.main(compare)
