"""`augmented`: an augmented Lagrangian method on the dual, with each dual a low-rank product V·Vᴴ.

The dual asks that every reduced cost zᵢ = ⟨Pᵢ, Y⟩ − ⟨Cᵢ, Z⟩ be nonnegative, and x are the
multipliers of those constraints. Given penalties σ, the factors take a few conjugate-gradient
steps on

    ⟨Bp, Y⟩ + Σ (max(xᵢ − σᵢ·zᵢ, 0)² − xᵢ²)/(2σᵢ),

whose gradient is each slack times its factor, and then x ← max(x − σ·z, 0). `lagrangian.py` adds
the covering level and the upper bounds on x. A step needs only products of the terms with the
factors. It needs no eigenvalue, and so is not slowed where hundreds of them meet at the bound. The
factors are Burer and Monteiro's (Math. Program. 95, 2003), and the treatment of inequalities is
Rockafellar's (Math. Program. 5, 1973).
"""

from __future__ import annotations

from ...model.program import Program
from ..method import Method, Pace, digits
from ..repair import favours_eigenvectors
from ..working_set import active_share
from .rounds import NAME, augmented, update_work

# A run has about ITERATIONS·(−log₁₀ tol)^1.8 iterations, each of which is one update of x.
ITERATIONS = 6.5


def pace(program: Program, tol: float) -> Pace:
    """Estimate the iterations, and the time of one in dense flops.

    The estimate is infinite for a linear program, and for one that `potential` suits better.
    """
    if not program.matrix_blocks or favours_eigenvectors(program):
        return Pace()
    return Pace(ITERATIONS * digits(tol) ** 1.8, update_work(program, active_share(program)))


METHOD = Method(NAME, augmented, pace)
