"""Multicast beamforming: the least power that gives every user a signal of 1.

min tr W with hᵢᴴ·W·hᵢ ≥ 1 is the dual of the packing program max Σ xᵢ with Σ xᵢ·hᵢhᵢᴴ ⪯ I, so the
transmit covariance W is read from the dual, and is feasible as it stands.
"""

import numpy as np
from drawing import panels, save

import packcover as pc


def steering(degrees):
    return np.exp(1j * np.pi * np.outer(np.sin(np.radians(degrees)), np.arange(12)))


users = np.array([-52, -47, -41, -8, 20, 24, 28, 55])
channels = steering(users)
result = pc.solve(pc.Maximize(np.ones(len(users)), [pc.Factors(channels) <= 1]), tol=1e-6)
beams = result.duals[0].factor  # W = beams · beamsᴴ


def received(rows):
    return (abs(rows.conj() @ beams) ** 2).sum(axis=1)


power = (abs(beams) ** 2).sum()
print(f"power {power:.4f} (no less than {result.lower:.4f}); radiating evenly takes 1")
assert received(channels).min() >= 1
assert power <= result.lower * (1 + 2e-6)

axes, angles = panels(1), np.linspace(-90, 90, 721)
axes.plot(angles, received(steering(angles)), label=f"power {power:.2f}")
axes.plot(users, np.ones(len(users)), "v", color="crimson", label="users need 1")
axes.set(xlabel="direction in degrees", ylabel="received signal", ylim=(0, 2))
axes.legend(fontsize=8, ncols=2, loc="upper center")
save()
