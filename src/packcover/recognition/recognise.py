"""The positive program inside a conic model, or the reason why there is none."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..model.conic import Model
from ..model.frame import Frame
from ..problem import Maximize, Minimize
from .assembly import Assembly, Reading, as_inequalities, is_packing, require_one_sign_rows
from .errors import NotPositiveError
from .levels import bounded_level, with_level
from .orientation import Orientation, constant_at, require_semidefinite, term_signs, terms_of
from .tidy import Tidy, horizon


def recognise(model: Model) -> Reading:
    """Raises `NotPositiveError` with the most telling cause if no way of reading the model fits."""
    try:
        with np.errstate(over="raise"):
            return _first_fit(Tidy(model))
    except (FloatingPointError, OverflowError):
        raise NotPositiveError("its numbers are too far apart for double precision") from None


def _first_fit(tidy: Tidy) -> Reading:
    def plain(level: int | None = None) -> Orientation:
        return Orientation.of(tidy, level)

    def fixed(level: int | None = None) -> Orientation:
        return plain(level).with_one_sided_fixed(tidy)

    def turned(level: int | None = None) -> Orientation:
        return plain(level).complemented(tidy)

    def both(level: int | None = None) -> Orientation:
        return fixed(level).complemented(tidy)

    def near(orientation: Orientation) -> Orientation:
        """Refuses an origin so far away that the gap would be lost in its rounding."""
        distances = abs(orientation.shift) * orientation.moving
        if distances.any() and distances.max() > horizon(tidy.rows, tidy.rhs, tidy.equal)[0]:
            name = tidy.model.variable_name(int(distances.argmax()))
            raise NotPositiveError(
                f"{name} would be measured from the huge limit {distances.max():g}"
            )
        return orientation

    def read(orient: Callable[[int | None], Orientation], level: int | None) -> Reading:
        own = near(orient(level))
        return with_objective(tidy, own) if level is None else with_level(tidy, own, level)

    def bounded(level: int) -> Reading:
        return with_objective(
            tidy, near(bounded_level(tidy, Orientation.of(tidy, level, False), level))
        )

    levels = np.flatnonzero(tidy.cost).tolist() if np.count_nonzero(tidy.cost) == 1 else []
    attempts = [partial(read, own, level) for level in (None, *levels) for own in (plain, fixed)]
    attempts += [partial(bounded, level) for level in levels]
    attempts += [partial(read, own, level) for level in (None, *levels) for own in (turned, both)]
    causes: list[NotPositiveError] = []
    for attempt in attempts:
        try:
            return attempt()
        except NotPositiveError as cause:
            causes.append(cause)
    require_semidefinite(tidy)
    raise NotPositiveError(*causes[2 * len(levels)].args)


def with_objective(tidy: Tidy, orientation: Orientation) -> Reading:
    """As `Minimize` or `Maximize`."""
    model, d = tidy.model, tidy.model.d
    directions, assembly = (
        orientation.signs * orientation.moving,
        Assembly(tidy, d, orientation),
    )
    rows, rhs = orientation.rows(tidy)
    require_one_sign_rows(tidy, rows)
    signs = [term_signs(cone, d) for cone in tidy.cones]
    pairs = zip(tidy.cones, signs, strict=True)
    sides = [is_packing(tidy, cone, own * directions) for cone, own in pairs]
    cost = tidy.cost * directions
    if cost.max() > 0 > cost.min():
        names = [model.variable_name(int(at)) for at in (cost.argmax(), cost.argmin())]
        raise NotPositiveError(
            f"the objective has mixed signs: it charges for {names[0]} and rewards {names[1]}"
        )
    for position, (cone, own, packing) in enumerate(zip(tidy.cones, signs, sides, strict=True)):
        terms = terms_of(tidy, cone, np.r_[own * orientation.moving, 0], np.arange(d + 1), d)
        bound = constant_at(cone, orientation.shift)
        assembly.add_cone(position, terms, packing, -bound if packing else bound)
    assembly.add_inequalities(*as_inequalities(tidy, rows, rhs))
    assembly.add_caps(np.where(orientation.moving, orientation.room, np.inf))
    if not assembly.constraints:  # a problem needs one; this one says nothing
        assembly.add_rows(sp.csr_array((1, d)), np.zeros(1), False, None)
    maximise = bool(cost.min() < 0)
    problem = (Maximize if maximise else Minimize)(abs(cost), assembly.constraints)
    gain = 1.0 if maximise == model.maximise else -1.0
    shifted = np.flatnonzero(orientation.shift)
    parts = zip(model.cost[shifted].tolist(), orientation.shift[shifted].tolist(), strict=True)
    offset = float(sum((Fraction(a) * Fraction(b) for a, b in parts), Fraction(model.offset)))
    is_rounded = orientation.is_rounded(tidy)
    frame = Frame(gain, offset, orientation.shift, orientation.signs, is_rounded=is_rounded)
    return assembly.reading(problem, frame, 1.0)
