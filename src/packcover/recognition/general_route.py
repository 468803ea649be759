"""Any conic model as a program in matrix variables, in the form with the smaller Newton system."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..general.conic import dual_program, primal_program
from ..linalg.arrays import Array, reciprocal
from ..model.conic import Factored, Model, Multipliers
from ..problem import matrix_problem
from ..result import FactoredMatrix, Result
from . import cone_rules, lifts, row_rules
from .bounds import sign_constraints
from .dependence import dependent_equations
from .rewriting import Rewrite, Rule, exhausted
from .route import Evidence, Route
from .trace_form import is_matrix_variable

# Rules that round the model's numbers weaken the proof. They are used only if they divide the size
# of the Newton system by this much.
ROUNDING_GAIN = 1.5


@dataclass(frozen=True, eq=False)
class GeneralRoute(Route):
    """A route to a program in matrix variables, in its dual or its primal form.

    In the dual form the model's variables are the multipliers y, and `scalars` is None. In the
    primal form they are the entries of X, apart from those that `scalars` lists: first the
    nonnegative ones, and then the free.
    """

    scalars: Array | None = None

    @property
    def description(self) -> str:
        return f"general, in the {'dual' if self.scalars is None else 'primal'} form"

    @property
    def is_dual(self) -> bool:
        return self.model.is_dual

    def evidence(self, result: Result, lower: float, upper: float) -> Evidence:
        """The restated model's point, multipliers and ray, given these bounds on its minimum."""
        weight = float(lower < math.inf)
        blocks: Any = None if result.matrices is None else [result.x, *result.matrices]
        ray: Any = result.ray
        if self.scalars is not None:
            duals = self._primal_multipliers(result.duals[0], weight)
            return blocks and self._primal_point(blocks), duals, ray and self._primal_point(ray)
        if self.is_dual:  # the user's variables are X, and its rays are the model's certificates
            y, blocks = np.asarray(result.duals[0]), ray or blocks
            point, ray = (None, y) if upper == -math.inf else (y, None)
        else:
            point, ray, blocks = result.x, ray and ray[0], blocks and [result.duals[0], *blocks[1:]]
        return point, blocks and self._dual_multipliers(blocks, weight), ray

    def _dual_multipliers(self, blocks: list[Any], weight: float) -> Multipliers:
        """The model's multipliers in the dual form, from the program's scalars and matrices.

        A complex block's multiplier is twice the Hermitian matrix that its real form holds.
        """
        model = self.rewrite.model
        rows = blocks[0][np.argsort(np.argsort(model.equal, kind="stable"))]
        pairs = zip(blocks[1:], model.cones, strict=True)
        return Multipliers(rows, [_times(1.0 + cone.is_complex, X) for X, cone in pairs], weight)

    def _primal_point(self, blocks: list[Any]) -> Array:
        """The model's variables in the primal form, from the program's scalars and matrices."""
        model = self.rewrite.model
        point = np.zeros(model.d)
        point[self.scalars] = blocks[0]
        pairs = zip(blocks[1:], model.cones, strict=True)
        return point + sum(cone.nearest(np.asarray(X), model.d) for X, cone in pairs)

    def _primal_multipliers(self, y: Any, weight: float) -> Multipliers:
        """The model's multipliers in the primal form, from those of the rows, y.

        A cone's multiplier is Σ Fᵢ·rᵢ/⟨Fᵢ, Fᵢ⟩, where r are the reduced costs of its entries.
        """
        model = self.rewrite.model
        reduced = weight * model.minimised - model.rows.T @ y
        slacks = [
            cone.combination(reduced * reciprocal(cone.squared_norms(model.d)), 0.0)
            for cone in model.cones
        ]
        return Multipliers(y, [Factored.of(slack) for slack in slacks], weight)


def _times(weight: float, matrix: Array | FactoredMatrix) -> Array | Factored:
    """weight·matrix for a cone's multiplier and a weight ≥ 0. A factored one stays factored."""
    if not isinstance(matrix, FactoredMatrix):
        return weight * matrix
    return Factored(math.sqrt(weight) * matrix.factor, weight * sp.csr_array(matrix.remainder))


def general_route(model: Model, is_file: bool, rewrite: Rewrite) -> GeneralRoute:
    """The route with the smallest Newton system, for the model after `rewrite`.

    A file's model gets only the rules that keep its variables.
    """
    if model.has_log_det:  # CVXPY's own variables for it are no longer in any constraint
        rewrite = rewrite.then(lifts.determinant_root(rewrite.model))
        rewrite = exhausted(rewrite, [row_rules.unused_variables])
    rules: list[Rule] = [row_rules.empty_rows, row_rules.parallel_rows, lifts.split_second_order]
    rewrites = [exhausted(exhausted(rewrite, rules), [dependent_equations])]
    if not is_file and model.cones:
        more = [row_rules.aliases, cone_rules.repeated, cone_rules.shifted]
        rewrites.append(exhausted(rewrites[0], [*rules, *more]))
    forms = [
        (size * gain, build)
        for gain, each in zip((1, ROUNDING_GAIN), rewrites, strict=False)
        for size, build in _forms(model, each, is_file)
    ]
    return min(forms, key=lambda form: form[0])[1]()


def _forms(
    source: Model, rewrite: Rewrite, is_file: bool
) -> list[tuple[int, Callable[[], GeneralRoute]]]:
    """For each form that applies, the size of its Newton system and a function that builds it."""
    model = rewrite.model

    def dual() -> GeneralRoute:
        return GeneralRoute(source, matrix_problem(dual_program(model)), rewrite)

    forms = [(model.d + int(model.equal.sum()), dual)]
    is_entry, others = np.zeros(model.d, bool), []
    for place, cone in enumerate(model.cones):
        is_exact = (np.frexp(abs(cone.values))[0] == 0.5).all()
        if is_matrix_variable(cone) and is_exact and not is_entry[cone.variables].any():
            is_entry[cone.variables] = True
        else:
            others.append(place)
    if model.is_dual or not is_entry.any():
        return forms
    scalars = np.flatnonzero(~is_entry)
    is_signed = sign_constraints(model).row[scalars] >= 0
    if is_file:  # x lists the signed scalars first, and must keep the file's order
        is_signed = np.logical_and.accumulate(is_signed)
    signed, free = scalars[is_signed], scalars[~is_signed]

    def primal() -> GeneralRoute:
        found = rewrite.then(row_rules.without_sign_constraints(model, signed))
        found = found.then(lifts.with_slack_matrices(found.model, others))
        problem = matrix_problem(primal_program(found.model, signed, free))
        return GeneralRoute(source, problem, found, np.r_[signed, free])

    slacks = sum(model.cones[place].dimension for place in others)
    return [*forms, (len(model.rhs) - len(signed) + slacks + len(free), primal)]
