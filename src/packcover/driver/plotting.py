"""The picture of a solve: its two bounds closing in."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..runtime import extras

# The vertical axis is fitted to the first bounds with upper/lower ≤ VISIBLE_RATIO.
VISIBLE_RATIO = 2.0


def plot_bounds(history: list[tuple[float, float, float]], end: float, axes: Any = None) -> Any:
    """Draw both bounds as steps up to the time `end`, on `axes` or new ones; return the axes.

    `history` has (time, lower, upper) for each moment at which a bound moved.
    """
    if axes is None:
        pyplot = extras.require("matplotlib.pyplot", "plot", "plotting")
        axes = pyplot.subplots(figsize=(6.4, 3.6), layout="constrained")[1]
    table = np.array([*history, (end, *history[-1][1:])])
    times, lower, upper = np.where(np.isfinite(table), table, np.nan).T
    axes.fill_between(times, lower, upper, step="post", alpha=0.15, label="the optimum is in here")
    for bound, label in ((upper, "proven upper bound"), (lower, "proven lower bound")):
        axes.plot(times, bound, drawstyle="steps-post", marker=".", label=label)
    close = np.flatnonzero(upper - lower <= (VISIBLE_RATIO - 1) * np.fmin(abs(lower), abs(upper)))
    if len(close) and (width := upper[close[0]] - lower[close[0]]) > 0:
        axes.set_ylim(lower[close[0]] - 0.1 * width, upper[close[0]] + 0.1 * width)
    axes.set(xlabel="seconds", ylabel="objective", xlim=(0, None))
    axes.legend()
    return axes
