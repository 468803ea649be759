"""Fit the constants of each method's `pace` to its measured times.

python fit_costs.py [--cases CASE ...] [--tol TOL ...]

Each method is run alone on each case. A pace counts dense flops, which a matrix product turns into
seconds. The constants minimise the squared logarithm of estimate over measurement, first for the
iterations and then for the time of one. They are printed, to be copied into the method's module.
"""

import argparse
import time
from contextlib import ExitStack

import cases
import numpy as np
from scipy.optimize import least_squares
from sweep import changed, constants

import packcover as pc
from packcover.driver.mixed import MixedSearch
from packcover.linalg.definite import Prover
from packcover.methods import augmented, interior, potential
from packcover.model.program import Settings
from packcover.problem import formulation_of

# For each method, the constants of its iterations and of its step.
FITTED = {
    potential: (["ITERATIONS"], ["OVERHEAD"]),
    augmented: (["ITERATIONS"], ["rounds.OVERHEAD"]),
    interior: (["FIRST_ITERATIONS"], ["OVERHEAD"]),
}
# A method is not run where it expects to take longer than this many seconds.
LONGEST = 5.0


def flops_per_second(side=1500):
    matrix, times = np.ones((side, side)), []
    for _ in range(5):
        start = time.perf_counter()
        matrix @ matrix.copy()
        times.append(time.perf_counter() - start)
    return 2 * side**3 / min(times)


def measurements(method, problems, tols, speed):
    """(program, tol, iterations, flops of each), wherever the method offers itself and finishes."""
    for problem in problems:
        settings = Settings(min(tols), np.random.default_rng(0))
        program = MixedSearch(formulation_of(problem), settings, Prover(), False).presolve.program
        for tol in tols:
            if method.pace(program, tol).work < LONGEST * speed:
                options = {"tol": tol, "method": method.name, "time_limit": 2 * LONGEST}
                best = min((pc.solve(problem, **options) for _ in "12"), key=lambda r: r.solve_time)
                if best.status == "optimal":
                    yield program, tol, best.iterations, speed * best.solve_time / best.iterations


def fit(module, names, part, samples):
    """`samples` are (program, tol, the measured value of that `part` of the pace)."""
    names = [f"{module.__name__.removeprefix('packcover.')}.{name}" for name in names]
    before = np.array([constants()[name] for name in names])

    def errors(logs):
        with ExitStack() as stack:
            for name, value in zip(names, before * np.exp(logs), strict=True):
                stack.enter_context(changed(name, value))
            return np.log([getattr(module.pace(p, tol), part) / own for p, tol, own in samples])

    found = least_squares(errors, 0 * before, diff_step=1e-3, bounds=(-5, 5))
    for name, old, new in zip(names, before, before * np.exp(found.x), strict=True):
        print(f"{name:40} {old:8.3g} -> {new:8.3g}")
    old, new = (np.exp(np.sqrt(np.mean(errors(logs) ** 2))) for logs in (0 * before, found.x))
    print(f"  {part}: typically off by {old:.2f} -> {new:.2f} times, in {len(samples)} runs")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", default=cases.default_names())
    parser.add_argument("--tol", nargs="+", type=float, default=[1e-2, 1e-3, 1e-4])
    options = parser.parse_args()
    problems, speed = [cases.load(name) for name in options.cases], flops_per_second()
    print(f"{speed:.2g} dense flops a second")
    for module, (of_iterations, of_step) in FITTED.items():
        runs = list(measurements(module.METHOD, problems, options.tol, speed))
        if runs:
            fit(module, of_iterations, "iterations", [(p, tol, n) for p, tol, n, _ in runs])
            fit(module, of_step, "step", [(p, tol, step) for p, tol, _, step in runs])


if __name__ == "__main__":
    main()
