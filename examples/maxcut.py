"""Two-colour a map so that as many neighbours as possible differ."""

import numpy as np
from drawing import draw_edges, panels, save
from scipy.spatial import Delaunay

from packcover.apps import maxcut

points = np.random.default_rng(0).random((150, 2))
triangles = Delaunay(points).simplices
edges = np.unique(np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)

found = maxcut(edges)
print(f"cut {found.cut:.0f} of {len(edges)} edges; no cut exceeds {found.bound:.1f}")
assert found.cut >= 0.878 * found.bound

axes = panels(1, 3.9)
is_cut = found.side[edges[:, 0]] != found.side[edges[:, 1]]
draw_edges(axes, points, edges[is_cut], colors="0.8", linewidths=0.7)
draw_edges(axes, points, edges[~is_cut], colors="crimson", linewidths=1.2)
axes.scatter(
    *points.T, c=np.where(found.side, "black", "white"), edgecolors="black", s=20, zorder=3
)
axes.set_title(f"cut {found.cut:.0f}, bound {found.bound:.0f}; uncut edges in red", fontsize=10)
save()
