"""Give transmitters few channels, so that those within range of each other differ."""

import numpy as np
from drawing import draw_edges, panels, save
from scipy.spatial import KDTree

from packcover.apps import coloring

points = np.random.default_rng(0).random((60, 2))
edges = KDTree(points).query_pairs(0.22, output_type="ndarray")

found = coloring(edges)
print(f"{found.count} channels suffice; at least {found.bound:.2f} are needed")
assert (found.colors[edges[:, 0]] != found.colors[edges[:, 1]]).all()

axes = panels(1, 3.9)
draw_edges(axes, points, edges, colors="0.8", linewidths=0.7)
axes.scatter(*points.T, c=found.colors, cmap="tab10", vmax=9, s=45, zorder=3)
axes.set_title(f"{found.count} colours, bound {found.bound:.2f}", fontsize=10)
save()
