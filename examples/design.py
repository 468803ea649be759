"""Where to measure on a triangle of mixtures, to fit a cubic response."""

import numpy as np
from drawing import panels, save

from packcover.apps import e_optimal_design

steps = 12
a, b = np.array([(i, j) for i in range(steps + 1) for j in range(steps + 1 - i)]).T / steps
c = 1 - a - b
pairs = [(a, b), (b, c), (c, a)]
candidates = np.array(
    [a, b, c, a * b * c, *(p * q for p, q in pairs), *(p * q * (p - q) for p, q in pairs)]
).T

found = e_optimal_design(candidates)
runs = found.round(40)
even = np.linalg.eigvalsh(candidates.T @ candidates / len(candidates))[0]
print(
    f"least eigenvalue {found.min_eigenvalue:.3g}, {found.min_eigenvalue / even:.1f} times an "
    "even design's"
)
assert runs.sum() == 40
assert found.min_eigenvalue > even

axes = panels(1, 3.6)
x, y = b + c / 2, c * np.sqrt(3) / 2
axes.scatter(x, y, s=2, c="0.75")
axes.scatter(x, y, s=1500 * found.weights, alpha=0.6)
for k in np.flatnonzero(runs):
    axes.annotate(runs[k], (x[k], y[k]), xytext=(7, 7), textcoords="offset points")
axes.set(aspect="equal", xticks=[], yticks=[])
axes.set_title("weights, and their rounding to 40 runs", fontsize=10)
axes.margins(0.1)
save()
