"""Two dense clusters and the few edges between them, with a fifth of the edges."""

import numpy as np
from drawing import draw_edges, panels, save
from scipy.spatial.distance import pdist, squareform

from packcover.apps import sparsify

rng = np.random.default_rng(0)
points = rng.standard_normal((70, 2)) * 0.7 + np.repeat([[-1.4, 0], [1.4, 0]], 35, axis=0)
adjacency = squareform(1.0 * (pdist(points) < 1.9))
count = int(adjacency.sum() / 2)

found = sparsify(adjacency, count // 5)
print(
    f"{count // 5} of {count} edges keep every quadratic form within a factor of "
    f"{found.distortion:.2f}"
)
assert found.graph.nnz <= 2 * (count // 5)

titles = f"{count} edges", f"{found.graph.nnz // 2} edges, distortion {found.distortion:.2f}"
for axes, weights, title in zip(
    panels(2, 2.6), (adjacency, found.graph.toarray()), titles, strict=True
):
    edges = np.argwhere(np.triu(weights))
    draw_edges(axes, points, edges, linewidths=0.15 * weights[tuple(edges.T)], colors="tab:blue")
    axes.scatter(*points.T, s=6, c="black", zorder=3)
    axes.set_title(title, fontsize=10)
save()
