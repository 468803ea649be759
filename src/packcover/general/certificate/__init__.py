"""Rigorous bounds from a point or from multipliers that meet their equations only to rounding.

Both proofs follow Jansson, Chaykin and Keil (SIAM J. Numer. Anal. 46, 2007). `equations` bounds the
distance ρ to an exact solution of the equations. `primal` and `dual` show that everything within ρ
meets the inequalities and lies in the cone, and bound the objective there.
"""
