"""Programs in matrix variables, with data of any sign. See `model/matrix_program.py` for the form.

    primal   minimise ⟨C, X⟩ + c·z   subject to   A(X) + B·z = b or ≥ b,   X ⪰ 0
    dual     maximise b·y            subject to   S = C − A*(y) ⪰ 0,   Bᵀy = c,   y ≥ 0 where ≥

| Module | Its job |
|---|---|
| `iterate` | What a method is given, and what it proposes: `Point`s and `Multipliers` |
| `operator` | The map from X to the coordinates φ, and its adjoint |
| `form` | X and S as flat arrays, with A and A* on them |
| `certificate/` | Proposals to bounds. Nothing else is trusted |
| `interior/` | The primal-dual interior method |
| `splitting/` | Douglas–Rachford splitting, for dense blocks with many rows |
| `factored/` | An augmented Lagrangian on a thin factor, for sparse programs |
| `structure` | Traces, fixed entries and dense parts of rank one, found in the rows |
| `choice` | The table of methods, and the order in which `auto` tries them |
| `search` | The `Search`: when to prove, and what has been proved |
| `results` | Points and multipliers in the user's terms, and back |
"""
