"""The five kinds of terms as users write them, and the constraints that they make."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, SupportsFloat, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..linalg.arrays import Array, Matrix, conjugate, dense_if_small, has_few_cells, rescaled
from ..linalg.hermitian import Hermitian, leanest
from ..runtime import memory
from . import checks
from .factors import FactorTerms
from .operator import Operator
from .rows import RowTerms
from .sources import row_source
from .stacks import stack_of
from .streamed import StreamedTerms

# A solve needs about BYTES_PER_COORDINATE·max(n, d) bytes, for a few dozen vectors.
BYTES_PER_COORDINATE = 300.0

T = TypeVar("T", bound="Terms")


class SparseLike(Protocol):
    """A SciPy sparse array or matrix."""

    def toarray(self) -> object: ...


class SupportsArray(Protocol):
    """Anything that `np.asarray` can convert."""

    def __array__(self) -> object: ...


# Data frames, memory maps and Dask arrays are `ArrayLike`. So is a string, which no bound is.
# To mypy, [[1, 0], [0, 1.5]] is a list of objects.
MatrixLike: TypeAlias = ArrayLike | SparseLike | Sequence[object]
_Entries: TypeAlias = complex | SupportsFloat | SupportsArray
BoundLike: TypeAlias = (
    _Entries | Sequence[_Entries | Sequence[_Entries]] | list[object] | SparseLike
)


class Terms:
    """A sum M(x) = Σ xᵢMᵢ of d positive semidefinite terms of side n.

    This is the base class of `Matrices`, `Factors`, `Diagonal`, `Laplacian` and `Linear`. Compare
    one of them with a bound to get a `Constraint`: `<=` for packing, and `>=` for covering, both in
    the semidefinite order. A bound is a dense or sparse Hermitian matrix of shape (n, n), or a
    number for that multiple of the identity.

    Examples
    --------
    >>> terms = pc.Factors([[1, 0], [0, 1], [1, 1]])
    >>> isinstance(terms, pc.Terms), (terms >= 1).sense
    (True, '>=')
    """

    __array_ufunc__ = None  # makes `array >= terms` ask us, not compare entry by entry
    __array_priority__ = 1000.0  # the same, for SciPy's sparse matrices
    _operator: Operator

    def __le__(self, bound: BoundLike | Computed) -> Constraint:
        return Constraint(self, "<=", bound)

    def __ge__(self, bound: BoundLike | Computed) -> Constraint:
        return Constraint(self, ">=", bound)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._operator.d} terms of side {self._operator.n}>"


@dataclass(frozen=True, eq=False)
class Computed:
    """A bound that an application computed: the one it means is within ±diag(error_bound) of it."""

    value: Matrix
    error_bound: Array


@dataclass(frozen=True, eq=False)
class Constraint:
    """A packing constraint, `terms <= bound`, or a covering one, `terms >= bound`.

    Make one by comparing `Terms` with a bound. The bound is checked when a problem is made from it.

    Attributes
    ----------
    terms : Terms
        The left side, M(x).
    sense : {"<=", ">="}
        "<=" for M(x) ⪯ bound, and ">=" for M(x) ⪰ bound.
    bound : number or array of shape (n, n), or (n,) for `Linear`
        The right side, as it was given. A packing bound must be positive semidefinite.

    Raises
    ------
    TypeError
        If it is used as a truth value, as in `a <= terms <= b`. Write two constraints instead.

    Examples
    --------
    >>> constraint = pc.Diagonal(2) <= np.array([[2, 1], [1, 2]])
    >>> constraint.terms, constraint.sense
    (<Diagonal: 2 terms of side 2>, '<=')
    """

    terms: Terms
    sense: Literal["<=", ">="]
    bound: BoundLike | Computed

    def __bool__(self) -> bool:
        raise TypeError(
            "a constraint has no truth value; write `a <= terms <= b` as two constraints"
        )


class Matrices(Terms):
    """The sum Σ xᵢMᵢ of terms that are given as matrices.

    Parameters
    ----------
    matrices : array of shape (d, n, n), or sequence of d dense or sparse matrices
        Real symmetric or complex Hermitian, and positive semidefinite. Each may miss that by about
        1e-6 of its size, as after single precision. They are copied.

    Raises
    ------
    ValueError
        If a term has the wrong shape, or is not finite, Hermitian and semidefinite. The message
        names the term.

    Examples
    --------
    >>> terms = pc.Matrices([np.diag([1, 0]), np.diag([0, 2])])
    >>> round(pc.solve(pc.Minimize([1, 1], [terms >= 1]), tol=1e-6).value, 4)
    1.5
    """

    def __init__(self, matrices: MatrixLike | Iterable[MatrixLike]) -> None:
        self._operator = stack_of(matrices)


class Factors(Terms):
    """The sum Σₖ x[groups[k]]·aₖaₖᴴ over the rows aₖ of A.

    Parameters
    ----------
    A : array of shape (m, n)
        Real or complex, and dense or sparse. It is copied, unless it is a NumPy memory map or a
        Dask array or data frame. Those are read in blocks, and must not change.
    groups : array of m integers, optional
        The variable of each row, from 0 to d − 1. By default each row has its own, and d = m.

    Raises
    ------
    ValueError
        If A is not a finite table of numbers, or `groups` does not fit it. A Dask block that comes
        out differently when it is computed again raises this during the solve.

    Examples
    --------
    >>> pc.Factors([[1, 0], [0, 1], [1, 1]], groups=[0, 0, 1])
    <Factors: 2 terms of side 2>
    """

    def __init__(self, A: MatrixLike, groups: ArrayLike | None = None) -> None:
        source = row_source(A)
        if source is not None:
            owners = None if groups is None else _owners(groups, source.shape[0], "Factors: groups")
            self._operator = StreamedTerms.of(source, owners)
            return
        rows = conjugate(checks.table(A, "Factors: A"))
        self._operator = _grouped(rows, groups, "Factors: groups")


class Diagonal(Terms):
    """The matrix diag(x), in which each variable has its own coordinate.

    Parameters
    ----------
    n : int
        The side, which is also the number of variables.

    Raises
    ------
    ValueError
        If n is not a positive integer.

    Examples
    --------
    >>> problem = pc.Maximize([1, 1], [pc.Diagonal(2) <= np.array([[2, 1], [1, 2]])])
    >>> round(pc.solve(problem, tol=1e-6).value, 4)
    2.0
    """

    def __init__(self, n: int) -> None:
        memory.require(BYTES_PER_COORDINATE * checks.count(n, "Diagonal: n"), f"Diagonal({n})")
        self._operator = RowTerms(
            np.eye(n) if has_few_cells(n, n) else sp.eye_array(n, format="csr")
        )


class Laplacian(Terms):
    """The Laplacian Σₑ x[groups[e]]·weights[e]·Lₑ of a graph whose edge weights depend on x.

    For an edge e = (u, v), Lₑ = (eᵤ − eᵥ)(eᵤ − eᵥ)ᵀ. A scalar bound acts on the vectors that are
    orthogonal to the constants, so `Laplacian(edges) >= 1` says that λ₂ ≥ 1.

    Parameters
    ----------
    edges : array of integers of shape (m, 2)
        The ends of each edge, from 0 to n − 1. An edge may repeat, and a loop adds nothing.
    weights : array of shape (m,), optional
        A nonnegative factor for each edge, by default 1.
    groups : array of m integers, optional
        The variable of each edge. By default each edge has its own.
    n : int, optional
        The number of nodes, by default one more than the greatest in `edges`.

    Raises
    ------
    ValueError
        If an argument has the wrong shape, a weight is negative, or a node is not below n.

    Examples
    --------
    >>> triangle = pc.Laplacian([(0, 1), (1, 2), (0, 2)])
    >>> round(pc.solve(pc.Minimize([1, 1, 1], [triangle >= 3]), tol=1e-6).value, 4)
    3.0
    """

    def __init__(
        self,
        edges: ArrayLike | Collection[tuple[int, int]],
        weights: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        n: int | None = None,
    ) -> None:
        ends = checks.indices(edges, "Laplacian: edges")
        if ends.ndim != 2 or ends.shape[1] != 2 or len(ends) == 0:
            raise ValueError(f"Laplacian: edges must have shape (m, 2), but has shape {ends.shape}")
        m, nodes = len(ends), int(ends.max()) + 1
        n = nodes if n is None else checks.count(n, "Laplacian: n")
        if n < nodes:
            edge = int(ends.max(axis=1).argmax())
            raise ValueError(f"Laplacian: edge {edge} has the node {nodes - 1}, but n is {n}")
        memory.require(BYTES_PER_COORDINATE * n, f"a Laplacian on {n} nodes")
        starts = 2 * np.arange(m + 1, dtype=np.int32)
        layout = np.tile([1.0, -1.0], m), ends.ravel().astype(np.int32), starts
        rows = sp.csr_array(layout, shape=(m, n))
        rows.sum_duplicates()  # a loop cancels, and adds nothing
        rows.eliminate_zeros()
        self._operator = graph_terms(rows, weights, groups)


class Linear(Terms):
    """The vector A·x, which is compared row by row with a number or with a vector of shape (n,).

    Parameters
    ----------
    A : array of shape (n, d)
        Nonnegative, and dense or sparse. It is copied.

    Raises
    ------
    ValueError
        If an entry is negative, complex or not finite. The message gives its position.

    Examples
    --------
    >>> problem = pc.Maximize([1, 1], [pc.Linear([[1, 2], [2, 1]]) <= [3, 3]])
    >>> round(pc.solve(problem, tol=1e-6).value, 4)
    2.0
    """

    def __init__(self, A: MatrixLike) -> None:
        entries = checks.table(A, "Linear: A", real=True)
        checks.require_nonnegative(entries, "Linear: A")
        self._operator = RowTerms(dense_if_small(entries))

    def __repr__(self) -> str:
        return f"<Linear: {self._operator.n} rows in {self._operator.d} variables>"


def operator_of(terms: Terms) -> Operator:
    """The structure in which the solver keeps these terms."""
    return terms._operator


def terms_of_kind(kind: type[T], operator: Operator) -> T:
    """Public terms around an operator that has been checked."""
    terms = kind.__new__(kind)
    terms._operator = operator
    return terms


def kind_of(terms: Terms) -> str:
    """The name of the public class that the terms are an instance of."""
    kinds = Matrices, Factors, Diagonal, Laplacian, Linear
    return next(kind.__name__ for kind in kinds if isinstance(terms, kind))


def bound_of(terms: Terms, value: Matrix, packing: bool, place: str) -> Hermitian:
    """The matrix that a finite array or scalar stands for as a bound on these terms.

    A positive scalar t below a Laplacian is t·(I − 11ᵀ/n). `place` names the bound in errors.
    """
    n = terms._operator.n
    shape = (n,) if isinstance(terms, Linear) else (n, n)
    if value.shape not in ((), shape):
        raise ValueError(
            f"{place} must be a scalar or have shape {shape}, but has shape {value.shape}"
        )
    if value.ndim == 2:
        return Hermitian(leanest(checks.hermitian_part(dense_if_small(value), place)))
    if np.iscomplexobj(value):
        raise ValueError(f"{place} must be real")
    if isinstance(terms, Laplacian) and not packing and value > 0:  # or the constants do not matter
        return Hermitian(np.full(n, value), np.ones(n), -float(value) / n)
    return Hermitian(np.full(n, value))


def graph_terms(
    incidence: Matrix, weights: ArrayLike | None, groups: ArrayLike | None
) -> FactorTerms:
    """A Laplacian's terms, as factors: the rows of its incidence matrix times the weights' roots.

    Rounding a root only scales its summand, which the error bounds allow for.
    """
    rows, place = incidence, "Laplacian: groups"
    if weights is not None:
        weights = checks.vector(weights, "Laplacian: weights", rows.shape[0])
        rows = sp.csr_array(rescaled(incidence, np.sqrt(weights)), copy=True)
        rows.eliminate_zeros()
    terms = _grouped(rows, groups, place)
    terms.is_graph = True
    if weights is not None:
        owners = None if groups is None else _owners(groups, len(weights), place)
        terms.stated = {"rows": incidence, "weights": weights, "groups": owners}
    return terms


def _grouped(rows: Matrix, groups: ArrayLike | None, place: str) -> FactorTerms:
    """Factors in memory, from checked rows and the user's `groups`."""
    rows = dense_if_small(rows)
    if groups is None:
        return FactorTerms(rows, None, rows.shape[0])
    owners = _owners(groups, rows.shape[0], place)
    return FactorTerms.grouped(rows, owners, int(owners.max()) + 1)


def _owners(groups: ArrayLike, count: int, place: str) -> Array:
    """The user's `groups` as the variable of each of `count` rows, after checking them."""
    owners: Array = checks.indices(groups, place)
    if owners.shape != (count,):
        raise ValueError(f"{place} must have shape ({count},), but has shape {owners.shape}")
    memory.require(
        BYTES_PER_COORDINATE * (owners.max() + 1), f"{place}, with {owners.max() + 1} variables,"
    )
    return owners
