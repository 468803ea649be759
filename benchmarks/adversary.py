"""A search for instances on which Algorithm 1's iterations grow with d.

python benchmarks/adversary.py [TRIALS]

The paper's step runs here on terms of side 2, whose exponentials have a closed form; `decide`
confirms the count on the first worst instance. The searching step runs in `decide`, on side 4.
Each d starts from the worst instance of the last, doubled, and keeps mutations that take longer.
"""

import sys

import numba
import numpy as np

import packcover as pc

PAPER_EPS, SEARCH_EPS = 0.75, 0.05


def terms(genes):
    """Rows (a, b, c) for [[a + b, c], [c, a − b]]: packing terms of norm 1, and covering ones."""
    angles, shares, sizes = (
        genes[:, :2],
        np.sin(genes[:, 2:4]) ** 2,
        np.exp(3 * np.sin(genes[:, 4])),
    )
    parts = [1 + shares, (1 - shares) * np.cos(angles), (1 - shares) * np.sin(angles)]
    packing, covering = np.ascontiguousarray(np.transpose(parts, (2, 1, 0)) / 2)
    return packing, covering * sizes[:, None], max(sizes.max(), 1)


@numba.njit
def paper_iterations(packing, covering, K, epsilon):
    x, sums, done = np.full(len(packing), 1 / len(packing)), np.zeros((2, 3)), 0
    while True:
        sums[:] = 0
        for i in range(len(x)):
            for k in range(3):
                sums[0, k] += x[i] * packing[i, k]
                sums[1, k] += x[i] * covering[i, k]
        top, low = (
            np.hypot(sums[0, 1], sums[0, 2]) + 1e-300,
            np.hypot(sums[1, 1], sums[1, 2]) + 1e-300,
        )
        if sums[0, 0] + top > K or sums[1, 0] - low > K:
            return done
        y, z, moved = np.tanh(top) / top, -np.tanh(low) / low, False
        for i in range(len(x)):
            p = packing[i, 0] + y * (packing[i, 1] * sums[0, 1] + packing[i, 2] * sums[0, 2])
            c = covering[i, 0] + z * (covering[i, 1] * sums[1, 1] + covering[i, 2] * sums[1, 2])
            if c > 0 and p <= (1 - epsilon / 2) * c:
                x[i], moved = x[i] * (1 + (1 - p / c) / (16 * K)), True
        if not moved:
            return done
        done += 1


def by_paper(genes):
    """The iterations over K·ln(K·d), which one variable alone may need; and the iterations."""
    packing, covering, width = terms(genes)
    K = 4 * np.log(2 * len(genes) * width) / (PAPER_EPS / 3)
    count = paper_iterations(packing, covering, K, PAPER_EPS / 3)
    return count / K / np.log(K * len(genes)), count


def by_search(genes):
    packing, covering = pc.Factors(genes[:, :4]), pc.Factors(genes[:, 4:])
    try:
        mu = pc.solve(pc.Mixed([packing <= 1, covering >= 1]), tol=1e-3, threads=1).upper
        count = pc.decide(pc.Mixed([packing <= mu, covering >= 1]), SEARCH_EPS).iterations
    except ValueError:
        count = 0
    return count, count


def climb(score, genes, trials, rng):
    best = score(genes)
    for _ in range(trials):
        chosen = rng.random(genes.shape) < rng.choice([1 / genes.size, 0.1, 1])
        other = genes + chosen * rng.choice([0.01, 0.1, 1]) * rng.standard_normal(genes.shape)
        if (found := score(other)) > best:
            genes, best = other, found
    return genes, best


def main():
    rng, trials = np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 400
    for score, shape, share in ((by_paper, (4, 5), 1), (by_search, (4, 8), 4)):
        genes = rng.standard_normal(shape)
        while len(genes) <= 128:
            genes, (figure, count) = climb(score, genes, trials // share, rng)
            print(
                f"{score.__name__}: d = {len(genes)}, {count} iterations, {figure:.1f}", flush=True
            )
            if score is by_paper and len(genes) == 4:
                P, C = (
                    pc.Matrices([[[a + b, c], [c, a - b]] for a, b, c in own])
                    for own in terms(genes)[:2]
                )
                print(
                    "  by decide:",
                    pc.decide(pc.Mixed([P <= 1, C >= 1]), PAPER_EPS, step="paper").iterations,
                )
            genes = np.r_[genes, genes + 0.01 * rng.standard_normal(genes.shape)]


if __name__ == "__main__":
    main()
