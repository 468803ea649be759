"""Every statement of a result for a program in matrix variables, checked afresh.

The program's standard form is a minimum over a point (X ⪰ 0, free z), whose rows have multipliers
y. The user's variables are the point, or y if the statement `is_dual`, as for a linear matrix
inequality. The user's objective is the program's times the statement's `sign`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..result import FactoredMatrix, Proof, Result, Status
from .arithmetic import Number, dense, real_form, rounded
from .errors import require
from .matrix_sides import Program, lower_bound, multiplier_residual, point_residual, upper_bound
from .statement import Array

# The residual that is found here may be (1 + RESIDUAL_SHARE)·(the result's) + RESIDUAL_NOISE.
RESIDUAL_SHARE, RESIDUAL_NOISE = 0.01, 1e-11


def verify_matrices(stated: Any, result: Result) -> tuple[float, float]:
    """The bounds that the result proves. A side on which it claims none is taken as infinite.

    `stated` is the `MatrixProgram`. `claims` are the result's bounds as those of its minimum: both
    are ∞ if no point is feasible, and −∞ if no multipliers are. That needs a ray, and unboundedness
    also feasible variables of the user's. If those come unproved, their residual is checked.
    """
    require(result.proof != Proof.RELAXED, f"the proof cannot be {result.proof}")
    require(result.violation == 0, "this problem allows no violation")
    sign, is_dual = stated.statement.sign, stated.statement.is_dual
    claims = [sign * end for end in (result.lower, result.upper)][:: int(sign)]
    require(claims[0] <= claims[1], "the bounds are not in order")
    check = _Check(stated, result)
    if math.inf in (claims[0], -claims[1]):
        is_unbounded = (claims[0] == math.inf) == is_dual
        require(check.has_ray(claims[0] == math.inf, is_unbounded), "its ray proves nothing")
        if is_unbounded:
            value = check.lower() if is_dual else check.upper()
            require(-math.inf < value < math.inf, "its point is not feasible")
        status = Status.UNBOUNDED if is_unbounded else Status.INFEASIBLE
        agrees = result.status == status and claims[0] == claims[1]
        require(agrees, f"its bounds say that it is {status}")
        return result.lower, result.upper
    require(
        result.status not in (Status.INFEASIBLE, Status.UNBOUNDED, Status.FEASIBLE),
        f"its bounds do not make it {result.status}",
    )
    ends = (
        rounded(check.lower(), False) if claims[0] > -math.inf else -math.inf,
        rounded(check.upper(), True) if claims[1] < math.inf else math.inf,
    )
    lower, upper = [sign * end + 0.0 for end in ends][:: int(sign)]
    require(
        result.lower <= lower and upper <= result.upper,
        f"the result claims [{result.lower:.12g}, {result.upper:.12g}], "
        f"but proves only [{lower:.12g}, {upper:.12g}]",
    )
    claimed = claims[0 if is_dual else 1]
    require(math.isinf(claimed) or result.value == sign * claimed, "its value is not its bound")
    if math.isinf(claimed) and result.x is not None:
        found, allowed = check.residual(), (1 + RESIDUAL_SHARE) * result.residual + RESIDUAL_NOISE
        cause = f"its residual is at least {found:.3g}, not {result.residual:.3g}"
        require(found <= allowed or not math.isfinite(found), cause)
    encloses_zero = result.lower <= 0 <= result.upper
    size = stated.unit if encloses_zero else min(abs(result.lower), abs(result.upper))
    width = result.upper - result.lower
    require(result.gap >= width / size * (1 - 1e-9), "its gap is too small")
    if result.status == Status.OPTIMAL:
        require(result.gap <= result.tol, "its gap is above its tolerance")
    return lower, upper


class _Check:
    """Reads a result's arrays as the point and the multipliers of the standard form."""

    def __init__(self, stated: Any, result: Result) -> None:
        """If the statement `is_dual`, x holds the multipliers, and duals[0] the point's scalars."""
        self._stated, self._result = stated, result
        blocks = np.repeat(np.arange(len(stated.sides)), stated.sides)
        coordinates = stated.first, stated.second, sp.csr_array(stated.vectors)
        rows = stated.table, stated.radius, stated.equal
        self._program = Program(blocks, *coordinates, *rows, result.proof == Proof.PROBABLE)
        if stated.statement.is_dual:
            self._point: list[Any] = [next(iter(result.duals), None), *(result.matrices or [])]
            self._multipliers: list[Any] = [result.x]
        else:
            self._point, self._multipliers = [result.x, *(result.matrices or [])], result.duals

    def has_ray(self, of_multipliers: bool, is_improving: bool) -> bool:
        """Whether the result has a ray, of multipliers or else of points, that proves its claim.

        A ray that `is_improving` shows unboundedness, and is in the result's `ray`. One that shows
        infeasibility stands in place of the multipliers or the point. Multipliers must prove a
        positive lower bound for the objective 0, and a point a negative value with the constants 0.
        """
        arrays: Any = (self._result.ray or [None]) if is_improving else None
        return self.lower(arrays, 0.0) > 0 if of_multipliers else self.upper(arrays, 0.0) < 0

    def lower(self, arrays: list[Any] | None = None, weight: float = 1.0) -> Number:
        """The lower bound that the result's multipliers, or `arrays`, prove on weight·objective."""
        y = self._read_multipliers(arrays or self._multipliers)
        _require_in_range("multipliers", y)
        return lower_bound(self._program, y, weight)

    def upper(self, arrays: list[Any] | None = None, constant: float = 1.0) -> Number:
        """The upper bound that the result's point, or `arrays`, proves. A ray has `constant` 0."""
        factor, remainder, free = self._read_point(arrays or self._point)
        _require_in_range("matrices or scalars", np.r_[factor.ravel(), remainder.data, free])
        require(not (remainder != remainder.T).nnz, "a matrix is not Hermitian")
        return upper_bound(self._program, factor, remainder, free, constant)

    def residual(self) -> float:
        """The most by which the user's variables are found to miss a constraint, relatively."""
        if self._stated.statement.is_dual:
            return multiplier_residual(self._program, self._read_multipliers(self._multipliers))
        return point_residual(self._program, *self._read_point(self._point))

    def _read_multipliers(self, arrays: list[Any]) -> Array:
        """y from one array for each constraint. A complex entry is two rows, Re and then Im."""
        parts = [np.ravel(_doubles(part, "multipliers")) for part in arrays]
        parts = [np.c_[p.real, p.imag].ravel() if np.iscomplexobj(p) else p for p in parts]
        y = np.concatenate([np.zeros(0), *parts])
        require(y.shape == self._program.equal.shape, f"it has {len(y)} multipliers")
        return y

    def _read_point(self, arrays: list[Any]) -> tuple[Array, Any, Array]:
        """V, R and z, with X = V·Vᵀ + R, from a vector of scalars and then the matrices.

        The scalars are the blocks of side 1 that follow the matrices in X, and then z.
        """
        (scalars, *matrices), stated = arrays, self._stated
        kinds, scalars = stated.statement.is_complex, _doubles(scalars, "scalars")
        count = len(stated.sides) - len(kinds)
        require(len(matrices) == len(kinds), f"it has {len(matrices)} matrices")
        fits = scalars.shape == (count + stated.free_count,) and np.isrealobj(scalars)
        require(fits, "its scalars do not fit")
        pairs = list(map(_real_block, matrices, kinds, stated.sides))
        width = max((factor.shape[1] for factor, _ in pairs), default=0)
        factors = [np.pad(factor, ((0, 0), (0, width - factor.shape[1]))) for factor, _ in pairs]
        remainders = [rest for _, rest in pairs] + [sp.diags_array(scalars[:count])]
        remainder = sp.csr_array(sp.block_diag(remainders))
        return np.vstack([*factors, np.zeros((count, width))]), remainder, scalars[count:]


def _doubles(given: Any, name: str) -> Any:
    """`given` as a dense or CSR array of doubles. The error for anything else calls it `name`."""
    require(given is not None, f"it has no {name}")
    array = sp.csr_array(given) if sp.issparse(given) else np.asarray(given)
    require(array.dtype.kind in "fc", f"its {name} are not floating-point numbers")
    return array.astype(np.result_type(array.dtype, float))


def _require_in_range(name: str, entries: Array) -> None:
    """Require each entry to be 0, or of a size whose products neither underflow nor overflow."""
    is_in_range = (entries == 0) | ((abs(entries) > 1e-76) & (abs(entries) < 1e150))
    require(is_in_range.all(), f"its {name} are out of range")


def _real_block(matrix: Any, is_complex: bool, side: int) -> tuple[Array, Any]:
    """V and R of a matrix V·Vᴴ + R. A complex one is taken as [[Re, −Im], [Im, Re]], of `side`."""
    n, is_factored = side // (1 + is_complex), isinstance(matrix, FactoredMatrix)
    factor = dense(_doubles(matrix.factor, "factors")) if is_factored else np.zeros((n, 0))
    remainder = _doubles(matrix.remainder if is_factored else matrix, "matrices")
    fits = factor.ndim == 2 and len(factor) == n and remainder.shape == (n, n)
    require(fits, f"a matrix is not of side {n}")
    remainder = sp.csr_array(remainder)
    is_real = np.isrealobj(factor) and np.isrealobj(remainder)
    require(is_complex or is_real, "a real matrix is complex")
    return (real_form(factor), real_form(remainder)) if is_complex else (factor, remainder)
