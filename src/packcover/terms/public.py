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

# A solve keeps a few dozen vectors as long as a side, or as x.
BYTES_PER_COORDINATE = 300.0

T = TypeVar("T", bound="Terms")


class SparseLike(Protocol):
    def toarray(self) -> object: ...


class SupportsArray(Protocol):
    def __array__(self) -> object: ...


# Data frames, memory maps and Dask arrays are `ArrayLike`. So is a string, which no bound is.
# To mypy, [[1, 0], [0, 1.5]] is a list of objects.
MatrixLike: TypeAlias = ArrayLike | SparseLike | Sequence[object]
_Entries: TypeAlias = complex | SupportsFloat | SupportsArray
BoundLike: TypeAlias = (
    _Entries | Sequence[_Entries | Sequence[_Entries]] | list[object] | SparseLike
)


class Terms:
    """A sum M(x) = Σ xᵢMᵢ of positive semidefinite terms. Compare it with a bound."""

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
    """`terms <= bound` (packing) or `terms >= bound` (covering)."""

    terms: Terms
    sense: Literal["<=", ">="]
    bound: BoundLike | Computed

    def __bool__(self) -> bool:
        raise TypeError(
            "a constraint has no truth value; write `a <= terms <= b` as two constraints"
        )


class Matrices(Terms):
    """Σ xᵢMᵢ, from a (d, n, n) array or a sequence of dense or sparse matrices."""

    def __init__(self, matrices: MatrixLike | Iterable[MatrixLike]) -> None:
        self._operator = stack_of(matrices)


class Factors(Terms):
    """Σ x[groups[k]] · aₖaₖᴴ over the rows aₖ of A, dense or sparse; by default x has one per row.

    A NumPy memory map or a Dask array is not copied: it is read in blocks, and must not change.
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
    """diag(x), of side n."""

    def __init__(self, n: int) -> None:
        memory.require(BYTES_PER_COORDINATE * checks.count(n, "Diagonal: n"), f"Diagonal({n})")
        self._operator = RowTerms(
            np.eye(n) if has_few_cells(n, n) else sp.eye_array(n, format="csr")
        )


class Laplacian(Terms):
    """Σ x[groups[e]] · weights[e] · Lₑ over the edges of a graph with nodes 0 to n − 1.

    A scalar bound acts on the vectors orthogonal to the constants: `Laplacian(e) >= 1` is λ₂ ≥ 1.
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
    """The vector A·x, for A ≥ 0, dense or sparse."""

    def __init__(self, A: MatrixLike) -> None:
        entries = checks.table(A, "Linear: A", real=True)
        checks.require_nonnegative(entries, "Linear: A")
        self._operator = RowTerms(dense_if_small(entries))

    def __repr__(self) -> str:
        return f"<Linear: {self._operator.n} rows in {self._operator.d} variables>"


def operator_of(terms: Terms) -> Operator:
    return terms._operator


def terms_of_kind(kind: type[T], operator: Operator) -> T:
    """Public terms around an operator that has been checked."""
    terms = kind.__new__(kind)
    terms._operator = operator
    return terms


def kind_of(terms: Terms) -> str:
    kinds = Matrices, Factors, Diagonal, Laplacian, Linear
    return next(kind.__name__ for kind in kinds if isinstance(terms, kind))


def bound_of(terms: Terms, value: Matrix, packing: bool, place: str) -> Hermitian:
    """The bound that a finite array or scalar stands for."""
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
    """The rows carry the weights' roots, whose rounding is that of a factor on each summand."""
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
    rows = dense_if_small(rows)
    if groups is None:
        return FactorTerms(rows, None, rows.shape[0])
    owners = _owners(groups, rows.shape[0], place)
    return FactorTerms.grouped(rows, owners, int(owners.max()) + 1)


def _owners(groups: ArrayLike, count: int, place: str) -> Array:
    owners: Array = checks.indices(groups, place)
    if owners.shape != (count,):
        raise ValueError(f"{place} must have shape ({count},), but has shape {owners.shape}")
    memory.require(
        BYTES_PER_COORDINATE * (owners.max() + 1), f"{place}, with {owners.max() + 1} variables,"
    )
    return owners
