"""A robot drove a spiral. Which few of its loop closures hold the map together best?"""

import numpy as np
from drawing import draw_edges, panels, save
from scipy.spatial import KDTree

from packcover.apps import select_edges

angle = np.sqrt(np.linspace(40, 2000, 400))
points = np.c_[angle * np.cos(angle), angle * np.sin(angle)]
odometry = np.c_[np.arange(399), np.arange(1, 400)]
near = KDTree(points).query_pairs(7.0, output_type="ndarray")
closures = near[near[:, 1] - near[:, 0] > 10]
edges = np.r_[odometry, closures]

found = select_edges(edges, None, 25, fixed=np.arange(len(odometry)))
print(
    f"25 of {len(closures)} closures give connectivity {found.connectivity:.4f}; none exceed "
    f"{found.bound:.4f}"
)
assert found.selected.sum() == len(odometry) + 25

axes = panels(1, 3.9)
draw_edges(axes, points, closures, colors="0.88", linewidths=0.5)
draw_edges(axes, points, odometry, colors="black", linewidths=0.8)
draw_edges(axes, points, closures[found.selected[len(odometry) :]], colors="crimson", linewidths=2)
axes.set_title(f"25 closures: λ₂ {found.connectivity:.4f}, bound {found.bound:.4f}", fontsize=10)
save()
