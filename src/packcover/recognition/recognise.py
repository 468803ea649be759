"""The positive program that a conic model is once its variables are measured from their bounds."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from ..model.conic import Model
from ..model.frame import Frame
from ..problem import Maximize, Minimize
from .assembly import Assembly, Reading, as_inequalities, is_packing, require_one_sign_rows
from .bounds import SplitModel
from .errors import NotPositiveError
from .levels import bounded_level, with_level
from .orientation import Orientation, constant_at, require_semidefinite, term_signs, terms_of


def recognise(model: Model) -> Reading:
    """The first reading that fits, or a `NotPositiveError` with the most telling cause."""
    if not model.d:  # the dual of a model whose only constraints are X ⪰ 0
        raise NotPositiveError("it has no constraints but its cones")
    try:
        with np.errstate(over="raise"):
            return _first_reading(SplitModel(model))
    except (FloatingPointError, OverflowError):
        raise NotPositiveError("its numbers are too far apart for double precision") from None


def _first_reading(split: SplitModel) -> Reading:
    """Try a linear objective and, if the objective is one variable, that variable as a level.

    A level stands for an extreme eigenvalue or a worst row. Then it is tried as an ordinary
    variable with a bound, and last the first two again with variables measured from their upper
    bounds. Each is tried as it is, and with the variables fixed that dual fixing allows.
    """
    levels = np.flatnonzero(split.cost).tolist() if np.count_nonzero(split.cost) == 1 else []
    plain = [(level, step) for level in (None, *levels) for step in ("", "fix")]
    attempts = [*plain, *((level, f"{step} bound") for level, step in plain if level is not None)]
    attempts += [(level, f"{step} complement") for level, step in plain]
    causes: list[str] = []
    for level, steps in attempts:
        try:
            orientation = Orientation.of(split, level, signed="bound" not in steps)
            orientation = orientation.with_dominated_fixed(split) if "fix" in steps else orientation
            if level is not None and "bound" in steps:
                orientation = bounded_level(split, orientation, level)
            orientation = orientation.complemented(split) if "complement" in steps else orientation
            orientation.require_near(split)
            if level is None or "bound" in steps:
                return with_objective(split, orientation)
            return with_level(split, orientation, level)
        except NotPositiveError as cause:
            causes.append(str(cause))
    require_semidefinite(split)  # an indefinite term rules out every reading
    raise NotPositiveError(causes[attempts.index((levels[0] if levels else None, ""))])


def with_objective(split: SplitModel, orientation: Orientation) -> Reading:
    """The model as a `Minimize` or a `Maximize` in x ≥ 0, with the way back to its multipliers.

    `split` is the model, with its bounds on single variables set apart from its coupling rows.
    `orientation` gives its variables as v = shift ± x. Raises `NotPositiveError` unless the costs,
    and the terms of each constraint, have one sign in x.
    """
    model, d, directions = split.model, split.model.d, orientation.signs * orientation.moving
    rows, rhs = orientation.rows(split)
    require_one_sign_rows(split, rows)
    cones = [(cone, term_signs(cone, d)) for cone in split.cones]
    packs = [is_packing(split, cone, signs * directions) for cone, signs in cones]
    cost, assembly = split.cost * directions, Assembly(split, d, orientation)
    if cost.max() > 0 > cost.min():
        names = [model.variable_name(int(at)) for at in (cost.argmax(), cost.argmin())]
        raise NotPositiveError(
            f"the objective has mixed signs: it charges for {names[0]} and rewards {names[1]}"
        )
    for (cone, signs), packing in zip(cones, packs, strict=True):
        terms = terms_of(split, cone, np.r_[signs * orientation.moving, 0], np.arange(d + 1), d)
        constant = constant_at(cone, orientation.shift)
        assembly.add_cone(cone, terms, packing, -constant if packing else constant)
    assembly.add_inequalities(*as_inequalities(split, rows, rhs))
    assembly.add_caps(np.where(orientation.moving, orientation.caps, np.inf))
    if not assembly.constraints:  # a problem needs one, so state 0 ≥ 0
        assembly.add_rows(sp.csr_array((1, d)), np.zeros(1), False, None)
    maximise = bool(cost.min() < 0)
    problem = (Maximize if maximise else Minimize)(abs(cost), assembly.constraints)
    shifted = np.flatnonzero(orientation.shift)
    parts = zip(model.cost[shifted].tolist(), orientation.shift[shifted].tolist(), strict=True)
    offset = float(sum((Fraction(a) * Fraction(b) for a, b in parts), Fraction(model.offset)))
    gain, is_rounded = 1.0 if maximise == model.maximise else -1.0, orientation.is_rounded(split)
    frame = Frame(gain, offset, orientation.shift, orientation.signs, is_rounded=is_rounded)
    return assembly.reading(problem, frame, 1.0)
