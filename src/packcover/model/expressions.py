"""Matrix variables, the affine expressions in them, and their constraints, as users write them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import EllipsisType
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..linalg.arrays import EPSILON, Array, Matrix, Sparse, adjoint, densified, entry_rows, rescaled
from ..linalg.compensated import two_product
from ..linalg.rounding import TINY, rounding
from ..terms import checks
from ..terms.public import MatrixLike, Terms, operator_of
from .matrix_program import CONSTANT, OBJECTIVE, SMALLEST, MatrixProgram, Records, Statement

Index = int | slice | EllipsisType | Sequence[int] | Array


class MatrixVariable:
    """A positive semidefinite matrix X to solve for.

    Its methods, and `X[rows, columns]`, give an `Expression`. Indexing follows NumPy, so
    `X[:, :]` is every entry. A variable of side 1 is a nonnegative number.

    Parameters
    ----------
    n : int
        The side of the matrix.
    complex : bool, default False
        Whether X is complex Hermitian rather than real symmetric.

    Raises
    ------
    ValueError
        If `n` is not a positive whole number.

    Examples
    --------
    The Lovász number of the pentagon is √5.

    >>> X, nodes = pc.MatrixVariable(5), np.arange(5)
    >>> rules = [X.trace() == 1, X[nodes, (nodes + 1) % 5] == 0]
    >>> result = pc.solve(pc.Maximize(X.inner(np.ones((5, 5))), rules))
    >>> result.lower <= 5**0.5 <= result.upper, np.asarray(result.matrices[0]).shape
    (True, (5, 5))
    """

    def __init__(self, n: int, complex: bool = False) -> None:
        if not isinstance(complex, bool | np.bool_):
            raise ValueError(f"MatrixVariable: complex must be True or False, not {complex!r}")
        self._n, self._is_complex = checks.count(n, "MatrixVariable: n"), bool(complex)

    def __repr__(self) -> str:
        return f"<MatrixVariable: {'complex' if self._is_complex else 'real'}, of side {self._n}>"

    def _refuse(self, *_: object) -> NoReturn:
        """Say what to write where the variable itself is used as if it were an expression."""
        raise TypeError(
            "a MatrixVariable X is no expression; write X[:, :] for its entries, "
            "X[:, :].sum() for their sum, or X.trace()"
        )

    __iter__ = __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse

    def __getitem__(self, key: Index | tuple[Index, ...]) -> Expression:
        shape, indices = (self._n, self._n), np.arange(self._n)
        try:
            i, j = (np.broadcast_to(grid, shape)[key] for grid in (indices[:, None], indices))
        except IndexError as error:
            raise _BadIndexError(f"X[rows, columns], for a side of {self._n}: {error}") from None
        is_hermitian = np.array_equal(i, j.T) and (i.ndim == 2 or i.size == 1)
        shape, i, j = np.shape(i), np.ravel(i), np.ravel(j)
        entries, ones = np.arange(len(i)), np.ones(len(i))
        parts = [self._paired(2 * entries, i, j, ones, 0 * ones)]
        is_complex = self._is_complex and bool((i != j).any())
        if is_complex:
            parts.append(self._paired(2 * entries + 1, i, j, 1j * (i != j), 0 * ones))
        return Expression(shape, tuple(parts), is_complex, is_hermitian)

    def diagonal(self) -> Expression:
        """The diagonal of X.

        Returns
        -------
        Expression
            Of shape (n,).

        Examples
        --------
        >>> pc.MatrixVariable(3).diagonal()
        <Expression of shape (3,)>
        """
        return self[np.arange(self._n), np.arange(self._n)]

    def trace(self) -> Expression:
        """The trace of X.

        Returns
        -------
        Expression
            A scalar.

        Examples
        --------
        >>> pc.MatrixVariable(3).trace()
        <Expression of shape ()>
        """
        return self.inner(sp.eye_array(self._n))

    def inner(self, C: MatrixLike | Terms) -> Expression:
        """The inner product ⟨C, X⟩ = tr(C·X), or the vector of ⟨Mᵢ, X⟩ for several matrices.

        Parameters
        ----------
        C : array or sparse matrix of shape (n, n), array of shape (d, n, n), or Terms
            Hermitian, and of any sign. `Factors` are not multiplied out, so
            `X.inner(pc.Factors(np.ones((1, n))))` is the sum of all entries and takes n numbers.

        Returns
        -------
        Expression
            A scalar for one matrix, and otherwise of shape (d,). It is real.

        Raises
        ------
        ValueError
            If C has another side than X, is not finite or not Hermitian, or is not in memory.

        Examples
        --------
        >>> pc.MatrixVariable(2).inner(pc.Factors([[1, 0], [1, 1], [0, 1]]))
        <Expression of shape (3,)>
        """
        if isinstance(C, Terms):
            return self._with_terms(C)
        value, n = checks.numbers(C, "inner: C"), self._n
        if value.ndim not in (2, 3) or value.shape[-2:] != (n, n) or not value.shape[0]:
            raise ValueError(f"inner: C must have shape ({n}, {n}), but has shape {value.shape}")
        checks.require_finite(value, "inner: C")
        if value.ndim == 2:
            checks.hermitian_part(value, "inner: C")
            return Expression((), (self._with_matrix(0, value),), _is_hermitian=True)
        for index, matrix in enumerate(value):
            checks.hermitian_part(matrix, f"inner: C[{index}]")
        return Expression((len(value),), (self._with_stack(value),))

    def _with_terms(self, terms: Terms) -> Expression:
        """From the numbers that the user gave the terms, before any tidying."""
        operator = operator_of(terms)
        if operator.n != self._n:
            raise ValueError(f"inner: the terms have side {operator.n}, but X has side {self._n}")
        if operator.is_streamed:
            raise ValueError("inner: the terms must be in memory; pass np.array(rows) to Factors")
        arrays = operator.stated_arrays()
        if "rows" in arrays:
            parts = self._with_factors(arrays, operator.d)
        elif "stack" in arrays:
            parts = [self._with_stack(arrays["stack"])]
        elif "cells" in arrays:
            (i, j, term), values = arrays["cells"], arrays["values"]
            parts = [self._paired(2 * term, i, j, values, np.zeros(len(i)))]
        else:
            table = sp.coo_array(arrays["entries"])
            parts = [self._paired(2 * table.col, table.row, table.row, table.data, 0 * table.data)]
        return Expression((operator.d,), tuple(parts))

    def _with_factors(self, arrays: Mapping[str, Matrix], d: int) -> list[_Part]:
        """Mᵢ = Σ wₖ·rₖᴴ·rₖ over its rows rₖ: as quadratic forms, or multiplied out if smaller."""
        rows, count, n = arrays["rows"], arrays["rows"].shape[0], self._n
        groups = np.arange(count) if arrays.get("groups") is None else arrays["groups"]
        weights = np.ones(count) if arrays.get("weights") is None else arrays["weights"]
        if count > d * n:
            members = (np.flatnonzero(groups == term) for term in range(d))
            grams = (_gram(rows[chosen], weights[chosen]) for chosen in members)
            return [self._with_matrix(term, *gram) for term, gram in enumerate(grams)]
        real, imaginary = sp.csr_array(rows.real), -sp.csr_array(rows.imag)
        if self._is_complex:  # aᴴ·X·a is the mean of the forms of (Re a, Im a) and (−Im a, Re a)
            vectors = sp.block_array([[real, imaginary], [-imaginary, real]], format="csr")
        else:
            vectors = sp.vstack([real, imaginary], "csr") if np.iscomplexobj(rows) else real
        forms, copies = vectors.shape[1] + np.arange(vectors.shape[0]), vectors.shape[0] // count
        columns = np.tile(2 * groups, copies), forms, forms, np.tile(weights, copies), 0.0 * forms
        return [_Part(self, _halved(*columns) if self._is_complex else Records(*columns), vectors)]

    def _with_stack(self, stack: Array) -> _Part:
        term, i, j = np.nonzero(stack)
        return self._paired(2 * term, i, j, stack[term, i, j], np.zeros(len(i)))

    def _with_matrix(self, entry: int, matrix: Matrix, errors: Matrix | None = None) -> _Part:
        cells = sp.coo_array(matrix if errors is None else errors)
        i, j, rows = cells.row, cells.col, np.full(cells.nnz, 2 * entry)
        if errors is None or not cells.nnz:
            return self._paired(rows, i, j, cells.data, np.zeros(cells.nnz))
        return self._paired(rows, i, j, densified(matrix[i, j]), cells.data)

    def _paired(self, rows: Array, i: Array, j: Array, values: Array, errors: Array) -> _Part:
        """Re(conj(value)·X[i, j]) in each row, on the real form [[Re, −Im], [Im, Re]] of X."""
        n, real, imaginary = self._n, values.real, values.imag
        if not self._is_complex:
            return _Part(self, Records(rows, i, j, real, errors))
        corners = (i, j, real), (i + n, j + n, real), (i + n, j, imaginary), (i, j + n, -imaginary)
        records = Records.joined([_halved(rows, *corner, errors) for corner in corners])
        return _Part(self, records.taken((records.values != 0) | (records.errors != 0)))


class _BadIndexError(IndexError, ValueError):
    """NumPy raises the first for such a key, and packcover the second for any bad input."""


def _halved(rows: Array, i: Array, j: Array, values: Array, errors: Array) -> Records:
    """Records of half these values, which is exact unless they are subnormal."""
    return Records(rows, i, j, values / 2, errors + TINY * (values / 2 * 2 != values))


@np.errstate(all="ignore")  # `MatrixProgram.assemble` reports an overflow
def _gram(rows: Matrix, weights: Array) -> tuple[Matrix, Matrix]:
    """Σ wₖ·rₖᴴ·rₖ, and a bound on the error of each entry."""
    weighted, gamma = rescaled(rows, weights), rounding(len(weights), np.iscomplexobj(rows))
    pattern = rescaled(1.0 * (rows != 0), 1.0 * (weights != 0))
    underflow = SMALLEST**2 * (pattern.T @ pattern)
    return adjoint(rows) @ weighted, gamma * (abs(rows).T @ abs(weighted)) + underflow


@dataclass(frozen=True, eq=False)
class _Part:
    """Records in one variable's own indices, or constants if there is no variable.

    Rows 2k and 2k + 1 are the real and the imaginary part of an expression's k-th entry.
    """

    variable: MatrixVariable | None
    records: Records
    vectors: Sparse | None = None  # the u of the quadratic forms uᵀ·X·u, if the records are forms

    def taken(self, sources: Array, size: int) -> _Part:
        """The part whose entry k is the entry sources[k] of this one, which has `size` entries."""
        rows, count = self.records.rows, len(self.records.rows)
        table = sp.csr_array((np.ones(count), (rows // 2, np.arange(count))), (size, count))
        copies = table[sources]
        records = self.records.taken(copies.indices)
        records = replace(records, rows=2 * entry_rows(copies) + records.rows % 2)
        if self.vectors is None:
            return replace(self, records=records)
        side = self.vectors.shape[1]
        used, forms = np.unique(records.first - side, return_inverse=True)
        records = replace(records, first=side + forms, second=side + forms)
        return _Part(self.variable, records, self.vectors[used])


@dataclass(frozen=True, eq=False)
class Expression:
    """An array of affine functions of matrix variables, as a `MatrixVariable` gives them.

    Expressions add and subtract, with each other and with arrays, and are multiplied and divided
    by real arrays. They broadcast, and are indexed, iterated over and summed, as NumPy's arrays
    are. The bounds of a solve allow for the rounding of these operations. Comparing with `<=`, `>=`
    or `==` gives a constraint on each entry; complex entries take only `==`.

    Attributes
    ----------
    shape : tuple of int
        The shape of the array.

    Examples
    --------
    >>> X = pc.MatrixVariable(3)
    >>> X.diagonal() <= 2 * X.trace() / 3
    <Relation: 3 inequalities>
    """

    shape: tuple[int, ...]
    _parts: tuple[_Part, ...] = field(repr=False)
    _is_complex: bool = False
    # Whether entry [j, i] is known to be the conjugate of [i, j], also after broadcasting.
    _is_hermitian: bool = False

    __array_ufunc__ = None  # makes `array >= expression` ask us, not compare entry by entry
    __array_priority__ = __pandas_priority__ = 5000.0  # the same, for SciPy and for pandas

    def __repr__(self) -> str:
        return f"<Expression of shape {self.shape}>"

    def __getitem__(self, key: Index | tuple[Index, ...]) -> Expression:
        try:
            chosen = np.asarray(_numbered(self.shape)[key])
        except IndexError as error:
            raise _BadIndexError(f"an expression of shape {self.shape}: {error}") from None
        parts = tuple(part.taken(chosen.ravel(), math.prod(self.shape)) for part in self._parts)
        is_real_number = chosen.size == 1 and not self._is_complex
        return Expression(chosen.shape, parts, self._is_complex, is_real_number)

    def __iter__(self) -> Iterator[Expression]:
        if not self.shape:
            raise TypeError("a scalar expression has no entries to iterate over; use it as it is")
        return (self[index] for index in range(self.shape[0]))

    def sum(self, axis: int | None = None, out: None = None) -> Expression:
        """The sum of the entries. Python's `sum` gives that along the first axis, more slowly.

        Parameters
        ----------
        axis : int, optional
            The axis to sum along. By default all the entries are added.
        out : None
            Only there so that `np.sum` can call this method.

        Returns
        -------
        Expression
            A scalar, or of this shape without the axis.

        Raises
        ------
        ValueError
            If the expression has no such axis, or `out` is given.

        Examples
        --------
        >>> pc.MatrixVariable(3)[:, :].sum(axis=1) == 1
        <Relation: 3 equations>
        """
        if out is not None:
            raise ValueError("sum: an expression cannot be written into `out`")
        sums = np.broadcast_to(0, self.shape).sum(axis, keepdims=True)
        targets, parts = np.broadcast_to(_numbered(sums.shape), self.shape).ravel(), []
        is_complex = self._is_complex and not (self._is_hermitian and axis is None)
        for part in self._parts:  # the imaginary parts of a Hermitian matrix cancel
            records = part.records.taken(is_complex | (part.records.rows % 2 == 0))
            rows = 2 * targets[records.rows // 2] + records.rows % 2
            parts.append(replace(part, records=replace(records, rows=rows)))
        shape = sums.squeeze(axis).shape
        return Expression(shape, tuple(parts), is_complex, not (shape or is_complex))

    def __add__(self, other: Expression | ArrayLike) -> Expression:
        other = other if isinstance(other, Expression) else _constant(other)
        shape = _common_shape(self.shape, other.shape)
        parts = self._broadcast(shape) + other._broadcast(shape)
        is_hermitian = self._is_hermitian and other._is_hermitian
        return Expression(shape, parts, self._is_complex or other._is_complex, is_hermitian)

    def __radd__(self, other: ArrayLike) -> Expression:
        return self + other

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Expression | ArrayLike) -> Expression:
        return self + -(other if isinstance(other, Expression) else _constant(other))

    def __rsub__(self, other: ArrayLike) -> Expression:
        return -self + other

    def __mul__(self, factor: ArrayLike) -> Expression:
        return self._scaled(_numbers(factor, "the factor of an expression", real=True), False)

    def __rmul__(self, factor: ArrayLike) -> Expression:
        return self * factor

    def __truediv__(self, divisor: ArrayLike) -> Expression:
        values = _numbers(divisor, "the divisor of an expression", real=True)
        if not ((abs(values) > TINY) & (abs(values) < 1 / TINY)).all():
            raise ValueError("the divisor of an expression must not be zero, or beyond 1e±307")
        return self._scaled(values, True)

    def __ge__(self, other: Expression | ArrayLike) -> Relation:
        return Relation(self - other, False)

    def __le__(self, other: Expression | ArrayLike) -> Relation:
        return Relation(-(self - other), False)

    def __eq__(self, other: Expression | ArrayLike) -> Relation:  # type: ignore[override]
        return Relation(self - other, True)

    def _broadcast(self, shape: tuple[int, ...]) -> tuple[_Part, ...]:
        """The parts, with their records repeated for each entry that broadcasting copies."""
        size = math.prod(self.shape)
        if size == math.prod(shape):
            return self._parts
        sources = np.broadcast_to(_numbered(self.shape), shape).ravel()
        return tuple(part.taken(sources, size) for part in self._parts)

    def _scaled(self, given: Array, divides: bool) -> Expression:
        """Times these numbers, or over them. The reciprocal of a power of two has no error."""
        factors = 1 / given if divides else given
        factor_error = divides * EPSILON * (abs(np.frexp(given)[0]) != 0.5)
        shape, parts = _common_shape(self.shape, factors.shape), []
        by_entry = [np.broadcast_to(array, shape).ravel() for array in (factors, factor_error)]
        for part in self._broadcast(shape):
            records = part.records
            factor, relative = (array[records.rows // 2] for array in by_entry)
            with np.errstate(all="ignore"):
                values, lost = two_product(records.values, factor)
            if not np.isfinite(lost).all():
                raise ValueError("scaling an expression overflows")
            errors = abs(lost) + abs(values) * relative + abs(factor) * records.errors
            is_zero = (factor == 0) | (abs(records.values) + records.errors == 0)
            errors = errors * (1 + rounding(0)) + SMALLEST * ((abs(values) < SMALLEST) & ~is_zero)
            parts.append(replace(part, records=replace(records, values=values, errors=errors)))
        is_hermitian = self._is_hermitian and _is_hermitian(given)
        return Expression(shape, tuple(parts), self._is_complex, is_hermitian)


@dataclass(frozen=True, eq=False)
class Relation:
    """A constraint on matrix variables: each entry of `difference` is zero, or is nonnegative."""

    difference: Expression
    is_equation: bool

    def __post_init__(self) -> None:
        if self.difference._is_complex and not self.is_equation:
            raise ValueError(
                "complex entries have no order, so they take only ==; "
                "for a real part, use X.inner(C) with a real C"
            )

    def __repr__(self) -> str:
        kind = "equations" if self.is_equation else "inequalities"
        return f"<Relation: {math.prod(self.difference.shape)} {kind}>"

    def __bool__(self) -> bool:
        raise TypeError(
            "a constraint has no truth value; write `a <= expression <= b` as two constraints"
        )


def _numbers(value: Any, place: str, real: bool = False) -> Array:
    if isinstance(value, Expression | MatrixVariable):
        raise ValueError(f"{place} must be numbers; expressions are affine, and X is X[:, :]")
    values = densified(checks.numbers(value, place, real))
    checks.require_finite(values, place)
    return values


def _constant(value: ArrayLike, place: str = "the constant of an expression") -> Expression:
    values = _numbers(value, place)
    flat = np.stack([values.real, values.imag], axis=-1).ravel()
    rows = np.flatnonzero(flat)
    at = np.full(len(rows), CONSTANT)
    parts = (_Part(None, Records(rows, at, at, flat[rows], np.zeros(len(rows)))),)
    return Expression(values.shape, parts, np.iscomplexobj(values), _is_hermitian(values))


def _numbered(shape: tuple[int, ...]) -> Array:
    """An array of this shape that holds the row-major index of each entry."""
    return np.arange(math.prod(shape)).reshape(shape)


def _is_hermitian(values: Array) -> bool:
    return (values.ndim == 2 or values.size == 1) and np.array_equal(values, values.conj().T)


def _common_shape(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(first, second)
    except ValueError:
        message = f"an expression of shape {first} does not fit the shape {second}"
        raise ValueError(message) from None


def program_from(objective: Any, relations: Iterable[Any], sign: float) -> MatrixProgram:
    """The standard form of: minimise sign·objective subject to the relations."""
    if not isinstance(objective, Expression):
        objective = _constant(objective, "an objective that is no expression in matrix variables")
    if math.prod(objective.shape) != 1 or objective._is_complex:
        kind = "is complex" if objective._is_complex else f"has shape {objective.shape}"
        raise ValueError(f"the objective must be one real number, but {kind}")
    placed = [(part, part.records.rows * 0 + OBJECTIVE) for part in (objective * sign)._parts]
    equal, repeated, shapes, m = [np.zeros(0, bool)], [], [], 0
    for index, relation in enumerate(relations):
        if not isinstance(relation, Relation):
            raise ValueError(
                f"constraint {index} is a {type(relation).__name__}; beside a matrix variable X it "
                "must compare an expression, such as X.trace() or X[:, :], by <=, >= or =="
            )
        shape, is_complex = relation.difference.shape, relation.difference._is_complex
        parts = relation.difference._parts
        placed += [(part, m + part.records.rows // (2 - is_complex)) for part in parts]
        equal.append(np.full(math.prod(shape) * (1 + is_complex), relation.is_equation))
        if relation.is_equation and relation.difference._is_hermitian and len(shape) == 2:
            repeated += list(m + np.flatnonzero(np.repeat(np.tri(*shape, -1), 1 + is_complex)))
        shapes.append((shape, is_complex))
        m += len(equal[-1])
    variables = list(dict.fromkeys(part.variable for part, _ in placed if part.variable))
    sides = np.array([variable._n * (1 + variable._is_complex) for variable in variables])
    starts = dict(zip(variables, np.cumsum(sides) - sides, strict=True))
    records, vectors = _in_one_matrix(placed, starts, sides.sum())
    statement = Statement(tuple(X._is_complex for X in variables), tuple(shapes), sign)
    program = MatrixProgram.assemble(sides, 0, np.concatenate(equal), records, statement, vectors)
    # No proof could tell that two rounded copies of an equation agree, so the second is emptied.
    is_copy = np.isin(np.arange(m + 1), repeated) & (np.diff(program.radius.indptr) > 0)
    kept = sp.diags_array(1.0 * ~is_copy, format="csr")
    table, radius = ((kept @ part).sorted_indices() for part in (program.table, program.radius))
    return replace(program, table=table, radius=radius)


def _in_one_matrix(
    placed: list[tuple[_Part, Array]], starts: dict[MatrixVariable, int], side: int
) -> tuple[Records, Sparse]:
    """The parts, with their new rows, in the indices of the block diagonal matrix of variables."""
    records, vectors, forms = [], [sp.csr_array((0, side))], side
    for part, rows in placed:
        shift = 0 if part.variable is None else starts[part.variable]
        if (local := part.vectors) is not None:
            layout = local.data, local.indices + shift, local.indptr
            vectors.append(sp.csr_array(layout, (local.shape[0], side)))
            shift, forms = forms - local.shape[1], forms + local.shape[0]
        first, second = part.records.first + shift, part.records.second + shift
        records.append(replace(part.records, rows=rows, first=first, second=second))
    return Records.joined(records), sp.vstack(vectors, "csr")
