"""A tenth of the samples form a cluster that is no further out than the rest."""

import numpy as np
from drawing import panels, save

from packcover.apps import robust_mean

rng, sizes, errors = np.random.default_rng(0), [10, 20, 40, 80], []
for n in sizes:
    samples = rng.standard_normal((30 * n, n))
    samples[: 3 * n] = 1 + 0.1 * rng.standard_normal((3 * n, n))
    estimates = samples.mean(axis=0), np.median(samples, axis=0), robust_mean(samples, 0.1).mean
    errors.append(np.linalg.norm(estimates, axis=1))
    print(f"{n} dimensions: errors of mean, median and robust mean {np.round(errors[-1], 2)}")
assert errors[-1][2] < errors[-1][0] / 3

axes = panels(1)
axes.plot(sizes, errors, "o-", label=["mean", "coordinate-wise median", "robust_mean"])
axes.set(xlabel="dimensions", ylabel="distance from the true mean", ylim=(0, None))
axes.legend(fontsize=8)
save()
