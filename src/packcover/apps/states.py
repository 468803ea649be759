"""The measurement that best tells quantum states apart.

    maximise Σ pᵢ·⟨ρᵢ, Eᵢ⟩   subject to   Σ Eᵢ = I,   Eᵢ ⪰ 0

The user's numbers Rᵢ enter as they are, or times a power of two, with the weights pᵢ/tr Rᵢ. Each
computed weight has a relative error of at most γ, and |⟨ρᵢ, Eᵢ⟩| ≤ 2, so that the objective is off
by at most 2·γ.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from ..driver.options import SolveOptions
from ..linalg.arrays import Array, densified
from ..linalg.rounding import rounding
from ..model.expressions import MatrixVariable
from ..problem import Maximize
from ..result import Result, relative_gap
from ..terms import checks
from ..terms.public import Factors
from .budget import Budget
from .tables import is_frame
from .units import normalised

# A density matrix may have eigenvalues down to −NEGATIVE times its trace, as rounding leaves them.
NEGATIVE = 1e-6


@dataclass(frozen=True, eq=False)
class Discrimination:
    """A measurement, with a bound on how well any measurement can do.

    Attributes
    ----------
    measurement : list of arrays of shape (n, n), or dict if the states were one
        The operator Eᵢ of the answer "state i". They are semidefinite, and add up to I.
    success : float
        The probability of a right answer, rounded down.
    bound : float
        No measurement is right with a greater probability.
    result : Result
        That of the semidefinite program.

    Examples
    --------
    >>> found = pc.apps.discriminate({"up": [1, 0], "down": [0, 1]})
    >>> found.measurement["up"].round(2).tolist()
    [[1.0, 0.0], [0.0, 0.0]]
    """

    measurement: Any = field(repr=False)
    success: float
    bound: float
    result: Result = field(repr=False)


def discriminate(
    states: Iterable[ArrayLike] | Mapping[Hashable, ArrayLike],
    priors: ArrayLike | Mapping[Hashable, float] | None = None,
    **options: Unpack[SolveOptions],
) -> Discrimination:
    """The measurement that most often names the right one of several quantum states.

    Parameters
    ----------
    states : sequence or dict of k arrays, each of shape (n,), (n, 1) or (n, n)
        State vectors or density matrices, real or complex. Each is taken at norm or trace 1.
    priors : array of shape (k,), or dict or series with the keys of `states`, optional
        The probability of each state, up to a common factor. By default they are equal.
    **options
        Those of `packcover.solve`. The default `tol` is 1e-3.

    Returns
    -------
    Discrimination
        If a limit leaves nothing better, the measurement always names the likeliest state.

    Raises
    ------
    ValueError
        If a state is zero, has another dimension than the first, or is a matrix that is not
        Hermitian and semidefinite; or if the priors are not k nonnegative numbers.

    Examples
    --------
    Helstrom's bound for |0⟩ and |+⟩ is (1 + √½)/2.

    >>> found = pc.apps.discriminate([[1, 0], [1, 1]], tol=1e-6)
    >>> found.success <= (1 + 0.5**0.5) / 2 <= found.bound < found.success + 1e-6
    True
    """
    budget, has_keys = Budget(options, 1e-3), hasattr(states, "keys") and not is_frame(states)
    named: dict[Any, Any] = dict(cast(Any, states) if has_keys else enumerate(states))
    if not named:
        raise ValueError("discriminate: there must be at least one state")
    checked = [_state(state, f"discriminate: state {name!r}") for name, state in named.items()]
    n, is_complex = len(checked[0][0]), any(np.iscomplexobj(state) for state, _ in checked)
    shares, terms = _shares(priors, list(named)), []
    variables = [MatrixVariable(n, is_complex) for _ in named]
    for name, (state, trace), share, E in zip(named, checked, shares, variables, strict=True):
        if len(state) != n:
            raise ValueError(f"discriminate: state {name!r} has dimension {len(state)}, not {n}")
        terms.append(share / trace * E.inner(Factors([state]) if state.ndim == 1 else state))
    rules = [reduce(add, (E.diagonal() for E in variables)) == 1]
    rules.append(reduce(add, (E[np.triu_indices(n, 1)] for E in variables)) == 0)
    result, error = budget.solve(Maximize(reduce(add, terms), rules)), 2 * rounding(0)
    success, likeliest = float(shares.max()) - error, np.arange(len(named)) == shares.argmax()
    measurement = [np.eye(n) * is_named for is_named in likeliest]
    if result.matrices is not None and result.lower - error > success:
        success, measurement = result.lower - error, [np.asarray(E) for E in result.matrices]
    labelled = dict(zip(named, measurement, strict=True))
    bound = min(result.upper + error, 1.0)
    result = budget.judged(result, relative_gap(success, bound))
    return Discrimination(labelled if has_keys else measurement, min(success, bound), bound, result)


def _state(given: Any, place: str) -> tuple[Array, float]:
    """The vector or the matrix, and its squared norm or its trace, to two roundings."""
    state = densified(checks.numbers(given, place))
    checks.require_finite(state, place)
    state = state.ravel() if state.ndim == 2 and 1 in state.shape else state
    if state.ndim not in (1, 2) or state.shape[0] != state.shape[-1]:
        raise ValueError(f"{place} must be a vector or a square matrix, not of shape {state.shape}")
    state, unit = normalised(state, f"{place}: the entries")
    if state.ndim == 1:
        trace, least = math.fsum(np.r_[state.real, state.imag] ** 2), 0.0
    else:
        least = np.linalg.eigvalsh(checks.hermitian_part(state, place))[0]
        trace = math.fsum(state.diagonal().real)
    if not (trace > 0 and least >= -NEGATIVE * trace):
        cause = f"the eigenvalue {least * unit:.3g}" if least < 0 else f"the trace {trace:.3g}"
        raise ValueError(f"{place} has {cause}, so it is no quantum state")
    return state, trace


def _shares(priors: Any, names: list[Hashable]) -> Array:
    """The priors over their sum."""
    place = "discriminate: the priors"
    if hasattr(priors, "keys"):
        if set(keys := list(priors.keys())) != set(names):
            raise ValueError(f"{place} have the keys {keys}, but the states have {names}")
        priors = [priors[name] for name in names]
    values = np.ones(len(names)) if priors is None else checks.numbers(priors, place, real=True)
    checks.require_finite(values, place)
    if values.shape != (len(names),) or values.min() < 0 or not values.any():
        raise ValueError(f"{place} must be {len(names)} nonnegative numbers, and not all zero")
    return np.asarray(values / math.fsum(values))
