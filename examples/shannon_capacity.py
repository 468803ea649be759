"""Five letters, each confusable with its neighbours, carry √5 messages per letter."""

import networkx as nx
import numpy as np
from drawing import panels, save

from packcover.apps import lovasz_theta

pentagon = nx.cycle_graph(5)
found = lovasz_theta(nx.strong_product(pentagon, pentagon), tol=1e-6)
words = np.array(found.independent_set)
print(f"{len(words)} words of two letters are never confused; ϑ ≤ {found.upper:.5f}")
assert len(words) == int(found.upper) == 5

axes = panels(1, 3.9)
covered = np.full((5, 5), np.nan)
for index, (first, second) in enumerate(words):
    covered[np.ix_([second, (second + 1) % 5], [first, (first + 1) % 5])] = index
axes.imshow(covered, cmap="Pastel1", vmax=8, origin="lower")
axes.scatter(*words.T, c="black")
axes.set(xlabel="first letter", ylabel="second letter")
axes.set_title(f"5 words and what each may become; ϑ ≤ {found.upper:.3f}", fontsize=10)
save()
