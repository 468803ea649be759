"""One call from your data to the thing that you wanted, with its proven quality.

Each function passes further keyword arguments, such as `tol` and `time_limit`, on to `solve`.
"""

from .bisections import Bisection, bisection
from .colorings import Coloring, coloring
from .cuts import Cut, maxcut
from .designs import Design, OptimalDesign, e_optimal_design, optimal_design
from .edges import EdgeSelection, select_edges
from .ellipsoids import Ellipsoid, enclosing_ellipsoid
from .knockoff import Knockoffs, knockoffs
from .means import RobustMean, robust_mean
from .plans import ExactDesign, design_efficiency, exact_design
from .preconditioners import Preconditioner, diagonal_preconditioner
from .sparsest import SparsestCut, sparsest_cut
from .sparsifiers import Sparsifier, sparsify
from .states import Discrimination, discriminate
from .theta import Theta, lovasz_theta

__all__ = [
    "Bisection",
    "Coloring",
    "Cut",
    "Design",
    "Discrimination",
    "EdgeSelection",
    "Ellipsoid",
    "ExactDesign",
    "Knockoffs",
    "OptimalDesign",
    "Preconditioner",
    "RobustMean",
    "SparsestCut",
    "Sparsifier",
    "Theta",
    "bisection",
    "coloring",
    "design_efficiency",
    "diagonal_preconditioner",
    "discriminate",
    "e_optimal_design",
    "enclosing_ellipsoid",
    "exact_design",
    "knockoffs",
    "lovasz_theta",
    "maxcut",
    "optimal_design",
    "robust_mean",
    "select_edges",
    "sparsest_cut",
    "sparsify",
]
