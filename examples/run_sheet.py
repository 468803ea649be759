"""From a table of factors to a run sheet: twelve bakes that fit a quadratic response."""

import itertools

import numpy as np
import pandas as pd
from drawing import panels, save

from packcover.apps import optimal_design

levels = itertools.product(range(160, 221, 5), range(20, 51, 2), ["rye", "wheat"])
bakes = pd.DataFrame(levels, columns=["heat", "minutes", "flour"])
bakes = bakes[bakes.heat + 2 * bakes.minutes <= 290]  # the others burn
model = "heat * minutes + I(heat**2) + I(minutes**2) + flour"

design = optimal_design(bakes, "D", formula=model)
plan = design.round(12)
print(plan.sheet().to_string(index=False))
print(f"efficiency: {design.efficiency:.6f} for the weights, {plan.efficiency:.3f} for 12 runs")
assert plan.efficiency > 0.9

for axes, (flour, own) in zip(panels(2), bakes.groupby("flour"), strict=True):
    axes.scatter(own.heat, own.minutes, s=2, c="0.75")
    axes.scatter(own.heat, own.minutes, s=3000 * design.weights[own.index], alpha=0.4)
    used = own.iloc[np.flatnonzero(plan.counts[own.index])]
    axes.scatter(used.heat, used.minutes, marker="x", c="k")
    axes.set(xlabel="heat", ylabel="minutes")
    axes.set_title(f"{flour}: weights, and runs (×)", fontsize=10)
    axes.margins(0.1)
save()
