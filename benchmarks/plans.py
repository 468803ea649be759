"""Plans of whole runs: beside proved optima, beside an earlier version's, and beside pyDOE3's.

    python benchmarks/plans.py [optima] [earlier] [rivals]

The earlier version is the commit in `EARLIER`, which git provides. `pip install pyDOE3` for the
rivals. The exit status is 1 if a plan is worse than the earlier version's.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from rivals import grid, has, quadratic, timed
from run import header, row

from packcover import apps

EARLIER = "c59c066"
# The greatest determinants of matrices of signs, which are proved: OEIS A003433.
RECORDS = {
    7: 576,
    9: 14336,
    10: 73728,
    11: 327680,
    12: 2985984,
    13: 14929920,
    14: 77635584,
    15: 418037760,
    16: 4294967296,
}


def main_effects(factors, levels):
    points = grid(factors, levels)
    indicators = (points == level for level in np.unique(points)[1:])
    return np.column_stack([np.ones(len(points)), *(2.0 * each - 1 for each in indicators)])


def merit(criterion, rows, counts):
    """The criterion of one run's share of the information, inverted where less is better."""
    levels, vectors = np.linalg.eigh(rows.T * counts @ rows / counts.sum())
    if levels[0] < 1e-13 * levels[-1]:
        return 0.0
    variances = (rows @ vectors) ** 2 @ (1 / levels)
    return {
        "D": np.exp(np.log(levels).mean()),
        "A": 1 / (1 / levels).sum(),
        "E": levels[0],
        "I": 1 / variances.mean(),
        "G": 1 / variances.max(),
    }[criterion]


def rounded(rows, criterion, runs):
    """The plan's merit, and the seconds that rounding took."""
    design, start = apps.optimal_design(rows, criterion), time.perf_counter()
    counts = design.round(runs).counts
    return merit(criterion, rows, counts), time.perf_counter() - start


def optima():
    """An orthogonal array has the information of the full factorial, which no plan beats."""
    header("Plan", "Runs", "Share of the optimum", "Time")
    known = [(n - 1, 2, n, record ** (2 / n) / n) for n, record in RECORDS.items()]
    arrays = [(8, 2, 12), (12, 2, 16), (12, 2, 20), (7, 3, 18), (5, 4, 16), (6, 5, 25)]
    for factors, levels, runs, best in known + [(*array, None) for array in arrays]:
        rows = main_effects(factors, levels)
        found, seconds = rounded(rows, "D", runs)
        share = found / (best or merit("D", rows, np.ones(len(rows))))
        row(f"{factors} factors at {levels} levels", runs, f"{share:.4f}", f"{seconds:.2g} s")


def compared():
    """The name, the rows, the criterion and the runs of each case."""
    rng = np.random.default_rng(0)
    for factors, levels, runs in [(3, 3, 11), (3, 5, 20), (4, 3, 17), (4, 5, 100), (6, 3, 28)]:
        name, rows = f"Quadratic, {levels}^{factors}", quadratic(grid(factors, levels))
        yield from ((name, rows, criterion, runs) for criterion in "DAEIG")
    rows = rng.standard_normal((3000, 12))
    yield from (("Gaussian, 3,000 × 12", rows, criterion, 40) for criterion in "DAEG")
    rows = np.c_[np.ones(2000), rng.integers(-1, 2, (2000, 197))]
    yield "Three levels, 2,000 × 198", rows, "D", 1215


def earlier():
    root, task = (
        Path(__file__).parent,
        "import pickle, plans; pickle.dump(plans.measured(), open('out', 'wb'))",
    )
    archive = subprocess.run(
        ["git", "archive", EARLIER, "src"], cwd=root.parent, capture_output=True
    )
    if archive.returncode:
        return print(f"\ngit has no commit {EARLIER} here, so the earlier version is left out")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
        settings = os.environ | {"PYTHONPATH": f"{folder}/src{os.pathsep}{root.resolve()}"}
        subprocess.run([sys.executable, "-c", task], cwd=folder, env=settings, check=True)
        before = pickle.loads(Path(folder, "out").read_bytes())
    header(
        "Candidates", "Criterion", "Runs", f"Merit over {EARLIER}'s", "Time", f"{EARLIER}'s time"
    )
    worst = np.inf
    for (name, _, *case), new, old in zip(compared(), measured(), before, strict=True):
        worst = min(worst, ratio := new[0] / max(old[0], 1e-300))
        row(name, *case, f"{ratio:.4f}", f"{new[1]:.2g} s", f"{old[1]:.2g} s")
    return worst < 1 - 1e-9


def measured():
    return [rounded(*case) for _, *case in compared()]


def plan(tool, points, runs):
    if tool == "packcover":
        return np.repeat(points, apps.exact_design(quadratic(points), runs).counts, axis=0)
    from pyDOE3.doe_optimal import optimal_design

    return optimal_design(points, runs, 2, "D", tool.split()[1])[0]


def rivals():
    tools = ["packcover", *["pyDOE3 sequential", "pyDOE3 fedorov", "pyDOE3 detmax"] * has("pyDOE3")]
    header("Quadratic model, D", *tools)

    def judge(chosen):
        return f"{merit('D', quadratic(chosen), np.ones(len(chosen))):.4f}"

    for factors, levels, runs in ((3, 5, 20), (4, 5, 30), (6, 3, 50)):
        points = grid(factors, levels)
        cells = (timed(plan, judge, (tool, grid(1, 3), 4), tool, points, runs) for tool in tools)
        row(f"{factors} factors at {levels} levels, {runs} runs", *cells)


if __name__ == "__main__":
    rounded(quadratic(grid(1, 3)), "D", 4)  # loads the kernel
    parts = {part.__name__: part for part in (optima, earlier, rivals)}
    sys.exit(sum(bool(parts[name]()) for name in sys.argv[1:] or parts))
