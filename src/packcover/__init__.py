"""Feasible answers with proven bounds for packing, covering and mixed SDPs and LPs.

The public API is `__all__`; the modules behind it are private.
"""

from .certificate.verify import VerificationError, verify
from .problem import Maximize, Minimize, Mixed, Problem
from .result import Dual, Interrupted, Progress, Result, Status
from .solve import solve
from .terms.public import Constraint, Diagonal, Factors, Laplacian, Linear, Matrices

__version__ = "0.1.0"

__all__ = [
    "Constraint",
    "Diagonal",
    "Dual",
    "Factors",
    "Interrupted",
    "Laplacian",
    "Linear",
    "Matrices",
    "Maximize",
    "Minimize",
    "Mixed",
    "Problem",
    "Progress",
    "Result",
    "Status",
    "VerificationError",
    "solve",
    "verify",
]
