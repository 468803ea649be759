"""The problems of the checkpoints in `stored`, whose data are stored differently than they were."""

import numpy as np
import scipy.sparse as sp

import packcover as pc


def problems():
    """From whole numbers by correctly rounded operations, so that they are the same everywhere."""
    whole = (np.arange(120) ** 2 % 23 - 11.0).reshape(10, 3, 4)
    stack = whole @ whole.transpose(0, 2, 1) / 7
    stack[:, 0, 1] *= 1 + 2.0**-40
    edges, weights = np.c_[np.arange(10) % 6, (np.arange(10) * 3 + 1) % 6], np.arange(1, 11) / 3
    edges[:6, 1] = (edges[:6, 0] + 1) % 6
    diagonals = [np.diag([k + 1.0, 10 - k, -1e-17 if k % 2 else 3]) for k in range(10)]
    total = pc.Linear(weights[None])
    return {
        "asymmetric": pc.Minimize(1, [pc.Matrices(stack) >= stack[0]]),
        "sparse": pc.Maximize(
            1, [pc.Matrices([sp.csr_array(np.pad(m, (0, 9))) for m in stack]) <= 1]
        ),
        "clipped": pc.Maximize(1, [pc.Matrices(diagonals) <= 1]),
        "graph": pc.Minimize(1, [pc.Laplacian(edges, weights) >= 1]),
        "equation": pc.Minimize(np.arange(10.0) ** 2 + 1, [total >= 1, total <= 1]),
    }


def matrix_problems():
    """Those of format 4: real, complex with factors and a rounded coefficient, and unbounded."""
    X, nodes, Y = pc.MatrixVariable(5), np.arange(5), pc.MatrixVariable(2, complex=True)
    edges, users = X[nodes, (nodes + 1) % 5], pc.Factors(np.array([[1, 1j], [1, -1j]]))
    return {
        "pentagon": pc.Maximize(X.inner(np.ones((5, 5))), [X.trace() == 1, edges == 0]),
        "complex": pc.Minimize(Y.trace() / 3, [Y.inner(users) >= 1, Y[0, 1] == 0.25j]),
        "unbounded": pc.Maximize(X[0, 0], [X[1, 1] == 1]),
    }
