"""The routes from a conic model (`model/conic.py`) to a problem that `solve` can take.

Recognition looks for a positive program in the model, since that has the fast methods. Nothing here
is trusted: each answer is mapped back, and checked on the model by `model/check.py`.

| Module | Its job |
|---|---|
| `routes`, `route` | The routes of a model in order, and what each provides |
| `interpretation` | The positive routes: presolve rules in stages, with a reading after each |
| `rewriting`, `row_rules`, `cone_rules` | Those rules, each with its postsolve |
| `trace_form` | The dual of a model in matrix variables |
| `bounds`, `orientation` | Bounds on variables, and the substitution v = shift ± x with x ≥ 0 |
| `recognise`, `levels`, `criteria` | A linear objective, an extreme eigenvalue, a criterion |
| `assembly` | The packing and covering constraints, and their duals back again |
| `general_route`, `lifts` | Any model as a program in matrix variables |
| `cvxpy_names` | The user's names for rows and variables, for messages |
"""
