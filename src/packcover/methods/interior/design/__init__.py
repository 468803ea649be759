"""The method for det(S)^(1/n) and tr(W·S⁻¹), where S = M(x) + prior, under packing constraints.

The gradient's factor U prices every variable, and few pay enough to be used. So all the work is on
a working set, between passes that price them all. Multiplicative steps x ← x·(c/p)^γ find that set
(Silvey, Titterington and Torsney, 1978), and a primal-dual interior method finishes on it.
"""
