"""Where should sensors go, so that the worst-seen pattern of a field is seen as well as can be?

The field on an L-shaped plate is a polynomial of degree 6 in two variables: 28 unknowns. Any of
30,000 places may get a share of the measurements. That is an E-optimal design: a covering SDP
with 30,000 variables, whose answer comes with a proof of how close to the best it is.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

import packcover as pc

DEGREE, GRID = 6, 200

u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, GRID)] * 2))
on_plate = (u <= 0) | (v <= 0)
u, v = u[on_plate], v[on_plate]
in_u, in_v = legvander(u, DEGREE), legvander(v, DEGREE)
modes = np.array(
    [in_u[:, i] * in_v[:, j] for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)]
).T
cost = 1 + 4 * (u + 1)  # cables run from the left edge

problem = pc.Minimize(cost, [pc.Factors(modes) >= 1])
result = pc.solve(problem, verbose=True)
lower, upper = pc.verify(problem, result)

information = modes.T * result.x @ modes
print(
    f"{len(u):,} candidate places, {modes.shape[1]} unknowns, solved in {result.solve_time:.2f} s"
)
even = cost.sum() / np.linalg.eigvalsh(modes.T @ modes)[0]
print(f"cost of even coverage:      {even:,.0f}")
print(f"cost of this design:        {upper:,.0f}")
print(f"no design costs less than:  {lower:,.0f}   (checked afresh by pc.verify)")
print(f"least eigenvalue, needs 1:  {np.linalg.eigvalsh(information)[0]:.12f}")
