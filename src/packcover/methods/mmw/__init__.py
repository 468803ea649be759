"""`mmw`: Algorithm 1 of Jambulapati, Lee, Li, Padmanabhan and Tian, inside their bisection on μ.

This is a matrix multiplicative weights method. It keeps f(x) = (1 − ε)·smax(P(x)) − smin(C(x)) from
rising while x grows, where smax(A) = log tr exp(A) and smin(A) = −smax(−A). With Y ∝ exp(P(x)) and
Z ∝ exp(−C(x)) of trace 1, and the prices pᵢ = ⟨Pᵢ, Y⟩ and cᵢ = ⟨Cᵢ, Z⟩, it sets

    xᵢ ← xᵢ·(1 + α·(1 − pᵢ/cᵢ)/2)   wherever pᵢ ≤ (1 − ε/2)·cᵢ.

If there is no such i, Y and Z prove that μ > 1 − ε/2. `docs/theory.md` has the analysis.
"""

from ..method import Method
from .algorithm import NAME
from .bisection import mmw

METHOD = Method(NAME, mmw)
