"""Runs a solve: it draws iterates from a method, and decides when to prove them and when to stop.

search       the protocol that the loop needs of any kind of program
run, stall   the loop, and the rule that ends it when the bounds stop moving
model_search the search for a file's or CVXPY's model: each route, and the check of its answer
positive     the search for a positive program, which picks one of the next four
mixed        problems in which any point can be scaled to feasibility
constrained  an objective under both packing and covering constraints
criteria     a determinant or a trace of the inverse as the objective
sifted       rows on disk or on a cluster, by column generation
options, warm_start, duals, checkpoint, progress, plotting    what goes in and comes out
"""
