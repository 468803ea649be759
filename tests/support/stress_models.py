"""Seeded conic models through CVXPY and through files, against Clarabel.

python tests/support/stress_models.py COUNT [FIRST_SEED]

A model is a positive program in a random spelling, or has data of any sign. It then gets huge,
infinite or meeting limits. Clarabel solves it without the first two kinds, which it mishandles.
"""

import tempfile
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.io
import seeds

import packcover as pc
from packcover.cvxpy import PackCover

import spellings

# A solve that reaches this many iterations counts as a hang.
MOST_ITERATIONS = 20_000
# Clarabel's own error, relative to 1 + |optimum|.
ACCURACY = 2e-6
VERDICTS = "optimal", "infeasible", "unbounded"


def signed_model(rng):
    """Small integers of one sign or of both, in rows, matrix inequalities, norms and criteria."""
    d, n, least = int(rng.integers(1, 6)), int(rng.integers(2, 4)), rng.choice([0, 0, -3])
    x, rules = cp.Variable(d), []

    def draw(*shape):
        return rng.integers(least, 4, shape) * (rng.random(shape) < 0.8) / rng.choice([1, 1, 10])

    def matrix():
        factors = draw(d, n, 2)
        signs = np.where(rng.random((d, 1, 2)) < 0.3 * (least < 0), -1, 1)
        return sum(x[i] * ((factors * signs)[i] @ factors[i].T) for i in range(d))

    lower = rng.choice([0, 0, 0, -1, 0.1, -np.inf], d) if rng.random() < 0.5 else np.zeros(d)
    upper = rng.choice([1, 2.5, np.inf], d) if rng.random() < 0.6 else np.full(d, np.inf)
    rules += [x[i] >= lower[i] for i in np.flatnonzero(np.isfinite(lower))]
    rules += [x[i] <= upper[i] for i in np.flatnonzero(np.isfinite(upper))]
    for kind in rng.choice(8, rng.integers(1, 4), p=np.array([5, 5, 2, 2, 2, 1, 1, 1]) / 19):
        rows, side = draw(int(rng.integers(1, 3)), d), int(rng.integers(1, 7))
        if kind < 3:
            rules.append([rows @ x <= side, rows @ x >= 1, rows[0] @ x == side][kind])
        elif kind < 5:
            rules.append([matrix() << side * np.eye(n), matrix() >> np.eye(n) / side][kind - 3])
        elif kind == 5:
            rules.append(cp.norm(rows @ x - 1) <= side)
        elif kind == 6:
            gram = cp.Variable((n, n), PSD=True)
            rules += [cp.diag(gram) == 1, cp.sum(cp.multiply(draw(n, n), gram)) >= rows[0] @ x]
        else:  # limits that meet in decimals, and may cross as doubles
            gain = rng.choice([0.7, 0.1, 0.3, 1.1])
            rules += [gain * x[0] >= round(gain * 0.9, 2), x[0] <= 0.9]
    kind, gains = rng.choice(7, p=np.array([5, 5, 2, 2, 1, 1, 1]) / 17), draw(d) + (least == 0)
    goals = [
        lambda: cp.Minimize(gains @ x + rng.choice([0, 7])),
        lambda: cp.Maximize(gains @ x),
        lambda: cp.Minimize(cp.max(draw(3, d) @ x)),
        lambda: cp.Maximize(cp.min(draw(3, d) @ x + draw(3))),
        lambda: cp.Minimize(cp.lambda_max(matrix())),
        lambda: cp.Maximize(cp.lambda_min(matrix())),
        lambda: cp.Maximize(cp.log_det(matrix() + np.eye(n))),
    ]
    return cp.Problem(goals[kind](), rules)


def with_idle_limits(rng, problem):
    """The same model with limits that are infinite, or far beyond any sensible point."""
    variable = max(problem.variables(), key=lambda each: (each.ndim == 1, not each.is_complex()))
    if variable.is_complex() or rng.random() < 0.4:
        return problem, False
    limit, flat = rng.choice([1e9, 1e12, 1e20, np.inf]), cp.vec(variable, order="F")
    choices = [
        flat <= limit,
        flat >= -limit,
        rng.random(flat.size) @ flat <= limit,
        flat[0] <= limit,
    ]
    extra = [choices[k] for k in rng.choice(4, rng.integers(1, 3), replace=False)]
    return cp.Problem(problem.objective, problem.constraints + extra), limit < np.inf


def write(problem, kind, folder):
    """CVXPY's standard form as a file, and the map from the file's value to the model's."""
    data = problem.get_problem_data(PackCover())[0]
    A, b, c, dims = data["A"].toarray(), data["b"], data["c"], data["dims"]
    count, sign = dims.zero + dims.nonneg, 1 if isinstance(problem.objective, cp.Minimize) else -1
    table, equal = np.c_[b, -A], np.arange(count) < dims.zero
    kept = np.isfinite(b[:count]) & (abs(table[:count]).max(axis=1) > 1e-13)
    ends = count + np.cumsum([0, *dims.soc, *np.square(dims.psd)]).astype(int)
    parts = np.split(table, ends)[1:-1]
    rows, equal, norms = table[:count][kept], equal[kept], parts[: len(dims.soc)]
    blocks = [
        part.T.reshape(-1, n, n) for part, n in zip(parts[len(norms) :], dims.psd, strict=True)
    ]
    blocks = [(block + block.transpose(0, 2, 1)) / 2 for block in blocks]
    kind = "dat-s" if kind == ("lp" if parts else "mat") else kind
    path, writers = (
        Path(folder, f"model.{kind}"),
        {"dat-s": _sdpa, "cbf": _cbf, "mat": _sedumi, "lp": _lp},
    )
    writers[kind](path, c, rows, equal, norms, blocks)
    return path, lambda value: sign * ((-value if kind == "mat" else value) + data["offset"])


def _arrow(norm):
    """The matrices [[t, xᵀ], [x, t·I]] of a second-order cone's columns (t, x)."""
    stack = norm[0][:, None, None] * np.eye(len(norm))
    stack[:, 0] = stack[:, :, 0] = norm.T
    return stack


def _entries(array, prefix="", first=0):
    cells = zip(np.argwhere(array).tolist(), array[array != 0].tolist(), strict=True)
    return [prefix + " ".join(str(k + first) for k in at) + f" {value!r}" for at, value in cells]


def _sdpa(path, c, rows, equal, norms, blocks):
    blocks = [*blocks, *map(_arrow, norms)]
    rows = np.r_[rows, -rows[equal], np.zeros((1, len(c) + 1))]
    sizes = [*(block.shape[1] for block in blocks), -len(rows)]
    lines = [
        str(len(c)),
        str(len(sizes)),
        *(" ".join(map(repr, each)) for each in (sizes, c.tolist())),
    ]
    for number, block in enumerate([*blocks, [np.diag(column) for column in rows.T]], 1):
        for k, matrix in enumerate(block):
            lines += _entries(np.triu(matrix if k else -matrix), f"{k} {number} ", 1)
    path.write_text("\n".join([*lines, ""]))


def _cbf(path, c, rows, equal, norms, blocks):
    cones = [*np.where(equal, "L= 1", "L+ 1"), *(f"Q {len(norm)}" for norm in norms)]
    lines, rows = (
        ["VER", 1, "OBJSENSE", "MIN", "VAR", f"{len(c)} 1", f"F {len(c)}"],
        np.vstack([rows, *norms]),
    )
    lines += ["CON", f"{len(rows)} {len(cones)}", *cones]
    lines += ["PSDCON", len(blocks), *(block.shape[1] for block in blocks)]
    sections = {
        "OBJACOORD": _entries(c),
        "ACOORD": _entries(rows[:, 1:]),
        "BCOORD": _entries(rows[:, 0]),
    }
    for name, part in (("HCOORD", slice(1, None)), ("DCOORD", 0)):
        sections[name] = [
            line
            for k, block in enumerate(blocks)
            for line in _entries(np.tril(block[part]), f"{k} ")
        ]
    for name, entries in sections.items():
        lines += [name, len(entries), *entries] * bool(entries)
    path.write_text("\n".join(map(str, [*lines, ""])))


def _sedumi(path, c, rows, equal, norms, blocks):
    """The model is the file's dual, max −c·y."""
    table = np.vstack([rows, *norms, *(block.reshape(len(block), -1).T for block in blocks)])
    cones = {"f": equal.sum(), "l": (~equal).sum(), "s": [block.shape[1] for block in blocks]}
    cones["q"] = list(map(len, norms))
    scipy.io.savemat(path, {"At": -table[:, 1:], "b": -c, "c": table[:, 0], "K": cones})


def _lp(path, c, rows, equal, *_):
    def total(weights):
        return " ".join(f"{weight:+.17g} x{j}" for j, weight in enumerate(weights))

    senses = np.where(equal, "=", ">=")
    lines = [
        f"{total(row[1:])} {sense} {-row[0]:.17g}" for row, sense in zip(rows, senses, strict=True)
    ]
    free = [f"x{j} free" for j in range(len(c))]
    path.write_text(
        "\n".join(["Minimize", total(c), "Subject To", *lines, "Bounds", *free, "End\n"])
    )


def through_cvxpy(problem, tol):
    """The status, and the least and greatest value that the optimum may have."""
    try:
        value = problem.solve(solver=PackCover(tol=tol, max_iter=MOST_ITERATIONS, threads=1))
    except cp.SolverError as error:
        kind = "iteration_limit" if "iteration_limit" in str(error) else "stalled"
        return kind if "stopped" in str(error) else "refused", -np.inf, np.inf
    if problem.status != "optimal":
        names = {"user_limit": "iteration_limit"}
        return names.get(problem.status, problem.status), -np.inf, np.inf
    size = 1 + max(abs(variable.value).max() for variable in problem.variables())
    for rule in problem.constraints:
        missed = np.nan_to_num(rule.violation()).max()
        assert missed <= 1e-6 * size, f"the point misses a constraint by {missed:g}"
    result, maximise = problem.solver_stats.extra_stats, isinstance(problem.objective, cp.Maximize)
    lower, upper = result.answer.lower, result.answer.upper
    assert result.gap <= tol or upper - lower <= 1e-9, f"the gap is {result.gap:g}"
    lower, upper = (-upper, -lower) if maximise else (lower, upper)
    error = 1e-9 * (1 + abs(value)) + 1e-14 * size  # CVXPY evaluates the objective in doubles
    assert value >= lower - error if maximise else value <= upper + error, f"the value is {value}"
    return "optimal", lower, upper


def through_file(problem, tol, kind):
    with tempfile.TemporaryDirectory() as folder:
        path, restated = write(problem, kind, folder)
        read = pc.read(path)
    result = pc.solve(read, tol=tol, max_iter=MOST_ITERATIONS, threads=1)
    pc.verify(read, result)
    swapped = (
        {"infeasible": "unbounded", "unbounded": "infeasible"} if path.suffix == ".mat" else {}
    )
    status = swapped.get(result.status.value, result.status.value)
    return status, *sorted(map(restated, (result.lower, result.upper)))


def case(seed):
    """A model, the same with idle limits, whether those are finite, the tolerance and the route."""
    rng = np.random.default_rng([seed, 1])
    plain = spellings.model(seed)[0] if rng.random() < 0.3 else signed_model(rng)
    is_batched = any(len(rule.shape) > 2 for rule in plain.constraints)
    route = rng.choice(["cvxpy"] * 4 + ["dat-s", "cbf", "mat", "lp"])
    route = "cvxpy" if is_batched or cp.log_det in plain.atoms() else str(route)
    return plain, *with_idle_limits(rng, plain), rng.choice([1e-3, 1e-3, 1e-6]), route


def run(seed):
    """The outcome: a status, or "refused". A false statement or a hang raises an AssertionError."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plain, problem, is_limited, tol, route = case(seed)
        try:
            optimum, expected = plain.solve(solver="CLARABEL"), plain.status
            if expected == "unbounded":  # Clarabel means that the dual is infeasible
                (bare := cp.Problem(cp.Minimize(0), plain.constraints)).solve(solver="CLARABEL")
                expected = expected if bare.status == "optimal" else bare.status
        except cp.SolverError:
            optimum, expected = np.nan, "unknown"
        size = (
            max(np.max(abs(each.value)) for each in plain.variables())
            if expected == "optimal"
            else 0
        )
        warnings.filterwarnings("error", category=RuntimeWarning, module="packcover")
        if route == "cvxpy":
            status, lower, upper = through_cvxpy(problem, tol)
        else:
            status, lower, upper = through_file(problem, tol, route)
    assert status != "iteration_limit", "it hangs"
    if (route, status, expected) == ("mat", "unbounded", "infeasible"):
        return "no reference"  # the file says that this model's dual is infeasible, as may be too
    if expected == "unbounded" and is_limited:  # the limits may bind
        assert status != "infeasible", "a feasible model is called infeasible"
        return "limits bind"
    if expected not in VERDICTS or size > 1e4:
        return "no reference"
    claim = status.removesuffix("_inaccurate")
    assert claim not in VERDICTS or claim == expected, f"{status}, but it is {expected}"
    assert status != "infeasible_or_unbounded" or expected != "optimal", (
        f"{status}, but it is optimal"
    )
    if expected == "optimal":
        error = ACCURACY * (1 + abs(optimum)) * (1 + size)
        assert lower - error <= optimum <= upper + error, f"{optimum} is not in [{lower}, {upper}]"
    return status if claim == status else "stalled"


if __name__ == "__main__":
    seeds.main(run)
