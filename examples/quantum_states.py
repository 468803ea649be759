"""How well can a receiver tell four phases of a faint laser pulse apart?"""

import numpy as np
from drawing import panels, save
from scipy.special import erf, factorial

from packcover.apps import discriminate

photons, levels = np.array([0.1, 0.3, 0.6, 1.0, 1.5, 2.0]), np.arange(10)
found = [
    discriminate([(mean**0.5 * 1j**k) ** levels / factorial(levels) ** 0.5 for k in range(4)])
    for mean in photons
]
heterodyne = (1 + erf(np.sqrt(photons / 2))) ** 2 / 4
print(f"with one photon: {found[3].success:.3f}, against {heterodyne[3]:.3f} by heterodyning")
assert all(best.success > usual for best, usual in zip(found, heterodyne, strict=True))

axes = panels(1)
axes.plot(photons, [best.bound for best in found], color="0.6", label="proved bound")
axes.plot(photons, [best.success for best in found], "o", color="crimson", label="measurement")
axes.plot(photons, heterodyne, "--", color="black", label="heterodyne receiver")
axes.set(xlabel="mean number of photons", ylabel="probability of success")
axes.legend()
save()
