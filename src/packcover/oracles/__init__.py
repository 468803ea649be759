"""The extreme levels of one constraint at a point, and duals that weight them.

The levels of M(x) = Σ xᵢMᵢ against a bound B are the generalised eigenvalues λ of M(x)·v = λ·B·v.
The extreme one is the greatest for a packing constraint, and the least for a covering one. A soft
extreme weights the levels by λ^±β or exp(±λ), and its gradient in xᵢ is ⟨Mᵢ, Σ w·vvᴴ⟩.
"""
