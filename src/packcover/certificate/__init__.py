"""Turns the methods' candidates into proved bounds, using only the problem's data.

bracket   the best proved point and duals of a solve
lagrange  the bracket of an objective under both packing and covering constraints
criteria  the bracket of a determinant or a trace of the inverse
primal    the levels at which a point meets its constraints
slack     one matrix inequality at one point, with its rounding errors
dual      the bounds that duals give by weak duality
faces     the null spaces of singular bounds and terms
"""
