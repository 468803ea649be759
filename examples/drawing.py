"""Where the examples put their pictures: the path given on the command line, or beside you."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt


def panels(count, height=3.2):
    return plt.subplots(1, count, figsize=(3.9 * count, height), layout="constrained")[1]


def draw_edges(axes, points, edges, **style):
    from matplotlib.collections import LineCollection

    axes.add_collection(LineCollection(points[edges], **style))
    axes.autoscale()
    axes.set(aspect="equal", xticks=[], yticks=[])


def save():
    path = Path(sys.argv[1] if len(sys.argv) > 1 else Path(sys.argv[0]).with_suffix(".png").name)
    plt.savefig(path, dpi=110)
    print(f"wrote {path}")
