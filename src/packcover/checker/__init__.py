"""`verify`: a second implementation of every proof, on NumPy and SciPy alone.

It shares no numerical code with the solver, and reads only the numbers that the user passed in.

    statement     the problem, with every matrix as a sum of outer products
    arithmetic    products with worst-case error bounds, and exact ones in integers
    inertia       that a matrix has few eigenvalues below zero: Cholesky, elimination or Lanczos
    point         that x is feasible
    duals         what the duals prove
    criteria      what both prove of a determinant or a trace of the inverse
    verify        that the result claims no more

For a program in matrix variables:

    solvability   that equations have an exact solution near a point
    matrix_faces  the equations X·u = 0 and S·u = 0, which let a singular matrix be proved
    matrix_sides  what the point and the multipliers prove, or by how much they miss
    matrices      that the result claims no more
"""
