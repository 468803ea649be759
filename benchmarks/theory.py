"""Algorithm 1's iterations against width, d and 1/eps; and the sketched oracles' time against size.

python benchmarks/theory.py [PICTURE]
"""

import sys
import time

import matplotlib.pyplot as plt
import numpy as np
from cases import graph

import packcover as pc

SIDE, SEEDS = 6, range(5)
# The paper's step takes too long to sweep at an eps that its proof covers. It is run on the
# feasible side, where it has to go all the way to K.
PAPER_EPS, PAPER_MU = 0.75, 0.5


def instance(seed, d=16, width=1.0, mu=1.0):
    """Terms of rank two that do not commute, with the optimum `mu`.

    Each covering term also has a random part on two of the coordinates, `width` times as large.
    """
    rng = np.random.default_rng(seed)
    packing, covering, wide = rng.standard_normal((3, d, 2, SIDE))
    covering = np.concatenate(
        [covering, np.sqrt(width) * wide[:, :1] * (np.arange(SIDE) < 2)], axis=1
    )
    P = pc.Factors(packing.reshape(-1, SIDE), np.repeat(np.arange(d), 2))
    C = pc.Factors(covering.reshape(-1, SIDE), np.repeat(np.arange(d), 3))
    return pc.Mixed([pc.solve(pc.Mixed([P <= 1, C >= 1]), tol=1e-5).upper / mu >= P, C >= 1])


def iterations(problem, eps, step="search"):
    decision = pc.decide(problem, eps, step=step)
    if decision.status not in ("feasible", "infeasible"):
        raise SystemExit(f"an instance ended as {decision.status}")
    return max(decision.iterations, 1)


def sweep(axes, name, values, make, paper=True):
    counts = np.array([[iterations(*make(seed, value, 1.0)) for seed in SEEDS] for value in values])
    axes.loglog(values, np.median(counts, axis=1), "o-", label="search")
    axes.fill_between(values, counts.min(axis=1), counts.max(axis=1), alpha=0.2)
    print(name, values, "search", np.median(counts, axis=1), flush=True)
    if paper:
        slow = [
            iterations(make(0, value, PAPER_MU)[0], PAPER_EPS, "paper") for value in values[::2]
        ]
        axes.loglog(values[::2], slow, "s-", label=f"paper, eps {PAPER_EPS}")
        print(name, values[::2], "paper", slow, flush=True)
    axes.set(xlabel=name, ylabel="iterations")
    axes.legend(fontsize=8)


def seconds_per_iteration(oracle, n):
    terms, stamps = pc.Laplacian(graph(np.random.default_rng(0), n, 4 * n)), []
    problem = pc.Mixed([terms <= 1e3, terms >= 1])
    pc.decide(
        problem,
        0.3,
        step="paper",
        oracle=oracle,
        sketch_size=16,
        max_iter=3,
        callback=lambda _: stamps.append(time.perf_counter()),
    )
    return np.diff(stamps).min()


def main():
    (first, second), (third, fourth) = plt.subplots(2, 2, figsize=(8, 6), layout="constrained")[1]
    sizes = np.array([2000, 8000, 32000])
    for oracle in ("polynomial", "rational"):
        times = [seconds_per_iteration(oracle, n) for n in sizes]
        fourth.loglog(9 * sizes, times, "o-", label=oracle)
        print(oracle, 9 * sizes, np.round(times, 3), flush=True)
    fourth.set(xlabel="nonzeros", ylabel="seconds per iteration")
    fourth.set_xticks(9 * sizes, [f"{count:,}" for count in 9 * sizes])
    fourth.set_xticks([], minor=True)
    fourth.legend(fontsize=8)
    sweep(
        first,
        "width",
        [1, 1e3, 1e6, 1e9, 1e12],
        lambda seed, width, mu: (instance(seed, width=width, mu=mu), 0.05),
    )
    sweep(
        second, "d", [8, 32, 128, 512, 2048], lambda seed, d, mu: (instance(seed, d, mu=mu), 0.05)
    )
    sweep(
        third,
        "1/eps",
        [5, 10, 20, 40, 80, 160],
        lambda seed, k, mu: (instance(seed, mu=mu), 1 / k),
        paper=False,
    )
    plt.savefig(sys.argv[1] if len(sys.argv) > 1 else "theory.png", dpi=110)


if __name__ == "__main__":
    main()
