"""One call from your data to the thing that you wanted, with its proven quality.

Each function passes further keyword arguments, such as `tol` and `time_limit`, on to `solve`.
"""

from .cuts import Cut, maxcut
from .designs import Design, e_optimal_design
from .edges import EdgeSelection, select_edges
from .knockoff import Knockoffs, knockoffs
from .means import RobustMean, robust_mean
from .preconditioners import Preconditioner, diagonal_preconditioner
from .sparsifiers import Sparsifier, sparsify

__all__ = [
    "Cut",
    "Design",
    "EdgeSelection",
    "Knockoffs",
    "Preconditioner",
    "RobustMean",
    "Sparsifier",
    "diagonal_preconditioner",
    "e_optimal_design",
    "knockoffs",
    "maxcut",
    "robust_mean",
    "select_edges",
    "sparsify",
]
