"""Find the bottleneck of a network, and prove that it has no worse one."""

import numpy as np
from drawing import draw_edges, panels, save
from scipy.spatial import KDTree

from packcover.apps import sparsest_cut

points = np.random.default_rng(1).random((30, 2))
edges = KDTree(points).query_pairs(0.36, output_type="ndarray")

found, spectral = sparsest_cut(edges), sparsest_cut(edges, max_iter=0).bound
print(f"sparsity {found.sparsity:.4f}; none is below {found.bound:.4f}; λ₂/n is {spectral:.4f}")
assert spectral < 0.99 * found.sparsity <= found.bound

left, right = panels(2)
is_cut = found.side[edges[:, 0]] != found.side[edges[:, 1]]
draw_edges(left, points, edges, colors=np.where(is_cut, "crimson", "0.8"), linewidths=0.9)
colors = np.where(found.side, "black", "white")
left.scatter(*points.T, c=colors, edgecolors="black", s=25, zorder=3)
left.set_title("the sparsest cut, in red", fontsize=10)
names, values = ["λ₂/n", "with triangles", "this cut"], [spectral, found.bound, found.sparsity]
right.bar_label(right.bar(names, values, color=["0.7", "0.4", "crimson"]), fmt="%.4f")
right.margins(y=0.12)
right.set_title("two bounds on the sparsity", fontsize=10)
save()
