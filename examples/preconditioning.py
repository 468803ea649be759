"""Conjugate gradients on normal equations, with Jacobi's scaling and with the best."""

import numpy as np
from drawing import panels, save
from scipy.sparse.linalg import cg

from packcover.apps import diagonal_preconditioner

rng = np.random.default_rng(0)
# Half of the features share one strong factor, and a few others nearly repeat each other.
features = rng.standard_normal((600, 120))
features[:, :60] += 2 * rng.standard_normal((600, 1))
features[:, 100:110] = features[:, 110:] + 0.1 * features[:, 100:110]
features *= rng.lognormal(0, 1, 120)
matrix = features.T @ features

found = diagonal_preconditioner(matrix)
scalings = {"none": np.ones(120), "Jacobi": matrix.diagonal() ** -0.5, "best": found.scaling}
conditions = {name: np.linalg.cond(matrix * np.outer(s, s)) for name, s in scalings.items()}
print(
    ", ".join(f"{name} {value:,.0f}" for name, value in conditions.items()),
    f"(none below {found.bound:,.0f})",
)
assert conditions["best"] <= found.condition < conditions["Jacobi"]
assert cg(matrix, matrix @ np.ones(120), M=found.operator)[1] == 0

axes = panels(1)
for name, s in scalings.items():
    levels = np.linalg.eigvalsh(matrix * np.outer(s, s))
    axes.semilogy(
        levels / levels[-1], ".", markersize=3, label=f"{name}: condition {conditions[name]:,.0f}"
    )
axes.set(xlabel="eigenvalue number", ylabel="relative to the largest")
axes.legend(fontsize=8)
save()
