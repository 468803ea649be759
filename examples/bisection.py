"""Share a mesh between two processors, with few edges between them."""

import numpy as np
from drawing import draw_edges, panels, save
from scipy.spatial import Delaunay

from packcover.apps import bisection

points = np.random.default_rng(0).random((100, 2))
triangles = Delaunay(points).simplices
edges = np.unique(np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)

found = bisection(edges)
print(f"the halves share {found.cut:.0f} edges; none share fewer than {found.bound:.1f}")
assert found.side.sum() == 50

axes = panels(1, 3.9)
is_cut = found.side[edges[:, 0]] != found.side[edges[:, 1]]
draw_edges(axes, points, edges, colors=np.where(is_cut, "crimson", "0.8"), linewidths=0.9)
colors = np.where(found.side, "black", "white")
axes.scatter(*points.T, c=colors, edgecolors="black", s=20, zorder=3)
axes.set_title(f"cut {found.cut:.0f} in red, bound {found.bound:.1f}", fontsize=10)
save()
