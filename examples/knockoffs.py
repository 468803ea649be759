"""How unlike its original each knockoff can be, when a few features are nearly duplicates."""

import numpy as np
from drawing import panels, save

from packcover.apps import knockoffs

position = np.cumsum(np.random.default_rng(0).exponential(0.8, 80) + 0.02)
sigma = np.exp(-abs(position[:, None] - position))

found = knockoffs(sigma)
equal = min(2 * np.linalg.eigvalsh(sigma)[0], 1)
print(
    f"mean s {found.mean:.3f} (none above {found.bound:.3f}); the equicorrelated choice has "
    f"{equal:.3f}"
)
assert np.linalg.cholesky(2 * sigma - np.diag(found.s)).diagonal().min() > 0

axes = panels(1)
axes.bar(range(80), found.s, label=f"knockoffs: mean {found.mean:.2f}")
axes.axhline(equal, color="crimson", label=f"equicorrelated: {equal:.2f}")
axes.set(xlabel="feature", ylabel="s", ylim=(0, 1.25))
axes.legend(fontsize=8, loc="upper right")
save()
