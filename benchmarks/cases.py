"""The benchmark's problems, named `family-size`, or by a path under `PACKCOVER_DATA`."""

import os
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import packcover as pc

GENERATED = [
    "design-1000",
    "reweighting-400",
    "knockoff-400",
    "dense-100",
    "maxcut-800",
    "scaling-400",
    "network-800",
    "hubs-300",
    "cover-20000",
    "balance-4000",
]
PUBLIC = ["sdplib/mcp500-1.dat-s", "lp/seymour.mps"]
LEAST_SIZES = {"network": 110, "dense": 6}


def graph(rng, n, m):
    """A ring, and chords that are mostly short."""
    tails = np.r_[np.arange(n), rng.integers(0, n, m - n)]
    hops = np.r_[np.ones(n, int), (n ** rng.random(m - n)).astype(int) % (n - 1) + 1]
    return np.c_[tails, (tails + hops) % n]


def social(rng, n):
    """Communities of many sizes, with hubs and leaves: about 4n edges, connected."""
    fame, sizes = rng.pareto(1.5, n) + 1, rng.pareto(1.2, n // 40 + 1) + 1
    ends = np.unique(np.r_[0, np.cumsum(sizes) / sizes.sum() * n].round().astype(int))
    cumulative, nodes = np.r_[0, np.cumsum(fame)], np.arange(1, n)

    def drawn(low, high):
        """Nodes in those ranges, by their fame."""
        return np.searchsorted(cumulative, rng.uniform(cumulative[low], cumulative[high])) - 1

    start = ends[np.searchsorted(ends, nodes, "right") - 1]
    tree = np.c_[nodes, drawn(np.where(start == nodes, 0, start), nodes)]
    tails = drawn(np.zeros(4 * n, int), n)
    tails = tails[fame[tails] > 1.2]  # the others stay leaves, unless they are drawn
    own, is_local = np.searchsorted(ends, tails, "right"), rng.random(len(tails)) < 0.95
    heads = drawn(np.where(is_local, ends[own - 1], 0), np.where(is_local, ends[own], n))
    edges = np.unique(np.sort(np.r_[tree, np.c_[tails, heads]]), axis=0)
    return edges[edges[:, 0] != edges[:, 1]]


def laplacian(edges, weights, n):
    adjacency = sp.csr_array((weights, tuple(edges.T)), shape=(n, n))
    adjacency = adjacency + adjacency.T
    return sp.diags_array(adjacency.sum(axis=1)) - adjacency


def regressors(rng, d):
    return (
        rng.standard_t(5, (d, 20))
        @ np.linalg.cholesky(0.6 ** abs(np.subtract.outer(*[np.arange(20)] * 2))).T
    )


def incidence(rng, m, d):
    rows = np.r_[rng.integers(0, m, 6 * d), np.arange(m)]
    columns = np.r_[np.arange(6 * d) // 6, rng.integers(0, d, m)]
    return sp.csr_array((rng.uniform(0.2, 1, len(rows)), (rows, columns)), shape=(m, d))


def design(rng, d):
    """E-optimal design with 20 parameters and d candidates."""
    return pc.Minimize(np.ones(d), [pc.Factors(regressors(rng, d)) >= 1])


def reweighting(rng, d):
    """The weights of d rows that give 20 columns their least condition number."""
    terms = pc.Factors(regressors(rng, d))
    return pc.Mixed([terms <= 1, terms >= 1])


def knockoff(rng, n):
    """Knockoffs for the sample correlation of n features."""
    samples = rng.standard_normal((3 * n, n))
    samples[:, 1:] += 0.8 * samples[:, :-1]
    return pc.Maximize(
        np.ones(n), [pc.Diagonal(n) <= 2 * np.corrcoef(samples.T), pc.Linear(sp.eye_array(n)) <= 1]
    )


def dense(rng, d):
    """d full packing and covering matrices of side 50."""
    packing, covering = (
        root @ root.transpose(0, 2, 1) for root in rng.standard_normal((2, d, 50, 15))
    )
    return pc.Mixed([pc.Matrices(packing) <= 1, pc.Matrices(covering) >= 1])


def maxcut(rng, n):
    """The max-cut relaxation of n nodes and 5n edges."""
    return pc.Minimize(
        np.ones(n), [pc.Diagonal(n) >= laplacian(graph(rng, n, 5 * n), np.full(5 * n, 0.25), n)]
    )


def scaling(rng, n):
    """The best diagonal scaling of a grounded network's matrix."""
    matrix = (
        laplacian(graph(rng, n, n + n // 4), rng.lognormal(0, 1, n + n // 4), n)
        + sp.eye_array(n) / 100
    )
    unit = sp.diags_array(matrix.diagonal() ** -0.5)
    return pc.Mixed(
        [pc.Diagonal(n) <= unit @ matrix @ unit, pc.Diagonal(n) >= unit @ matrix @ unit]
    )


def network(rng, d):
    """The cheapest weights of d edges that give 100 nodes an algebraic connectivity of 1."""
    return pc.Minimize(rng.uniform(1, 2, d), [pc.Laplacian(graph(rng, 100, d)) >= 1])


def hubs(rng, n):
    """The least total weight that gives a social graph of n nodes a connectivity of 1."""
    edges = social(rng, n)
    return pc.Minimize(np.ones(len(edges)), [pc.Laplacian(edges) >= 1])


def cover(rng, d):
    """A covering LP with d columns and d/20 rows."""
    return pc.Minimize(rng.uniform(1, 3, d), [pc.Linear(incidence(rng, d // 20, d)) >= 1])


def balance(rng, d):
    """A mixed LP with d columns and d/4 rows on each side."""
    return pc.Mixed(
        [pc.Linear(incidence(rng, d // 4, d)) <= 1, pc.Linear(incidence(rng, d // 4, d)) >= 1]
    )


FAMILIES = {
    f.__name__: f
    for f in (design, reweighting, knockoff, dense, maxcut, scaling, network, hubs, cover, balance)
}


def public_files(pattern):
    folder = os.environ.get("PACKCOVER_DATA")
    return sorted(Path(folder).glob(pattern)) if folder else []


def path_of(name):
    """The file of that name under `PACKCOVER_DATA`, gzipped or not, or None."""
    return next(iter(public_files(name) + public_files(f"{name}.gz")), None)


def default_names():
    return GENERATED + [name for name in PUBLIC if path_of(name)]


def resized(name, factor):
    """The case of the same family with `factor` times the size, and at least the least size."""
    family, size = name.split("-")
    return f"{family}-{max(round(int(size) * factor), LEAST_SIZES.get(family, 25))}"


def load(name):
    if "/" in name:
        if not (path := path_of(name)):
            raise FileNotFoundError(f"{name} is not in the folder PACKCOVER_DATA")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pc.read(path)
    family, size = name.split("-")
    return FAMILIES[family](np.random.default_rng(0), int(size))
