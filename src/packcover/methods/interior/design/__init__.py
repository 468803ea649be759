"""The method for det(S)^(1/n) and tr(W·S⁻¹), where S = M(x) + prior, and for their means.

The criterion's gradient in S is −U·Uᴴ, so variable i gains ⟨Mᵢ, U·Uᴴ⟩. Few gain enough to be used.
All the work is therefore on a working set, between passes that price every variable. Multiplicative
steps xᵢ ← xᵢ·(gainᵢ/costᵢ)^γ find that set (Silvey, Titterington and Torsney, 1978), and a
primal-dual interior method finishes on it.
"""
