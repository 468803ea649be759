"""Feasible answers with proven bounds for semidefinite and linear programs.

The public API is `__all__`; the modules behind it are private.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from .checker.errors import VerificationError
from .checker.verify import verify
from .decide import Decision, Step, decide
from .formats.programs.files import read, write
from .model.expressions import Expression, MatrixVariable
from .problem import DetRoot, Maximize, Minimize, Mixed, Problem, Scenarios, TraceInverse
from .result import Dual, FactoredMatrix, Interrupted, Progress, Proof, Result, Status
from .solve import solve
from .terms.public import Constraint, Diagonal, Factors, Laplacian, Linear, Matrices, Terms

__version__ = "0.2.0"

__all__ = [
    "Constraint",
    "Decision",
    "DetRoot",
    "Diagonal",
    "Dual",
    "Expression",
    "FactoredMatrix",
    "Factors",
    "Interrupted",
    "Laplacian",
    "Linear",
    "Matrices",
    "MatrixVariable",
    "Maximize",
    "Minimize",
    "Mixed",
    "Problem",
    "Progress",
    "Proof",
    "Result",
    "Scenarios",
    "Status",
    "Step",
    "Terms",
    "TraceInverse",
    "VerificationError",
    "decide",
    "read",
    "solve",
    "verify",
    "write",
]

if TYPE_CHECKING:  # a checker that saw `__getattr__` would accept any misspelt name
    from . import apps as apps
    from . import cvxpy as cvxpy
else:

    def __getattr__(name: str) -> ModuleType:
        """`packcover.apps` and `packcover.cvxpy` are imported when they are first used."""
        if name in ("apps", "cvxpy"):
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
