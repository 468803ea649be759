"""The data of a design problem: the user's arguments, checked and aligned, and its constraints."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Matrix, adjoint, densified, is_sparse, selection
from ..linalg.rounding import product
from ..model.information import whitening_basis
from ..model.objectives import Scenario
from ..problem import DetRoot, Maximize, Problem, formulation_of
from ..terms import checks
from ..terms.operator import Operator
from ..terms.public import Constraint, Factors, Linear, Matrices, Terms, operator_of
from .formulas import Formula
from .tables import aligned, as_pandas, is_frame, labels_of, listed, table

# A basis is orthonormal for the given weights plus EVEN_SHARE of the budget, spread evenly.
EVEN_SHARE = 0.05
# A column depends on others if its residual is below this share of the sizes of what cancels.
DEPENDENT = 2e-15


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """Weights 0 ≤ w ≤ `caps` with costs·w ≤ `budget`, and the information S = Σ wᵢMᵢ + `prior`.

    The first d terms are the candidates. Any further ones are runs already made: they cost nothing
    and have a cap of 1, so that no rounded sum of them is needed. The cost of group g lies
    between the two entries of `sizes[g]`. `c` and `region` belong to the criteria c and I.
    """

    place: str  # the function that the user called
    terms: Terms
    names: list[Any] | None  # of the parameters
    costs: Array
    caps: Array
    groups: Array
    sizes: Array
    budget: float = 1.0
    prior: Any = None
    c: Any = None
    region: Terms | None = None

    @property
    def d(self) -> int:
        """The number of candidates."""
        return len(self.costs)

    @property
    def operator(self) -> Operator:
        """The terms of the candidates, and then of the runs already made."""
        return operator_of(self.terms)

    def padded(self, weights: Array) -> Array:
        """The candidates' weights, followed by those of the runs already made."""
        return np.append(weights, np.ones(self.operator.d - self.d))

    @cached_property
    def packing(self) -> list[tuple[Matrix, Array]]:
        """A and b of each A·w ≤ b: the budget, the caps and the groups' greatest sizes."""
        caps, most = self.padded(self.caps), self.sizes[:, 1]
        is_fixed = len(most) > 1 and most.sum() == self.budget
        costs = np.pad(self.costs, (0, len(caps) - self.d))
        rows: list[tuple[Matrix, Array]] = []
        if not is_fixed:  # otherwise the groups' greatest sizes imply the budget
            rows.append((costs[None], np.full(1, self.budget)))
        if len(capped := np.flatnonzero(caps < np.inf)):
            rows.append((selection(len(caps), capped).T, caps[capped]))
        if (is_limit := (most < self.budget) | is_fixed).any():
            rows.append((self._members(is_limit), most[is_limit]))
        return rows

    @property
    def quotas(self) -> Array:
        """The groups' least sizes, with 0 for those that follow once the whole budget is spent."""
        least, most = self.sizes.T
        return np.where(least > self.budget - most.sum() + most, least, 0)

    @cached_property
    def constraints(self) -> list[Constraint]:
        """The `packing` rows, and the `quotas` as covering rows."""
        rows, quotas = [Linear(matrix) <= bound for matrix, bound in self.packing], self.quotas
        if quotas.any():
            rows.append(Linear(self._members(quotas > 0)) >= quotas[quotas > 0])
        return rows

    def _members(self, is_wanted: Array) -> Matrix:
        """For each wanted group, a row with the costs of its candidates."""
        shape = len(self.sizes), self.operator.d
        return sp.csr_array((self.costs, (self.groups, np.arange(self.d))), shape)[is_wanted]

    @cached_property
    def determinant(self) -> Problem:
        """The D-criterion's problem, whose scenario gives S to every criterion."""
        return Maximize(DetRoot(self.terms, self.prior), self.constraints)

    @cached_property
    def prior_matrix(self) -> Array:
        """The prior as a dense matrix, which is zero if there is none."""
        return -scenario_of(self.determinant).block.bound.dense()

    @property
    def has_prior(self) -> bool:
        """Whether there is any information that costs nothing."""
        return bool(self.prior_matrix.any()) or self.operator.d > self.d

    @property
    def needs_all(self) -> bool:
        """Whether the criterion has no value unless every parameter can be estimated."""
        return self.c is None and self.region is None

    @property
    def has_rows(self) -> bool:
        """Whether each run is a row of regressors, and not an information matrix."""
        return isinstance(self.terms, Factors)

    def basis(self, weights: Array) -> Array:
        """A triangular T with Tᴴ·S·T ≈ I, for these weights plus a little on every candidate."""
        x = self.padded(weights + EVEN_SHARE * self.budget / self.costs.sum())
        return whitening_basis(scenario_of(self.determinant).block, x)

    def entries(self, chosen: Array) -> Array:
        """The chosen terms, as rows rᵢ with Mᵢ = rᵢᴴ·rᵢ or as a stack of matrices."""
        if not len(chosen):
            return np.zeros((0, *[self.operator.n] * (1 if self.has_rows else 2)))
        terms = self.operator.columns(chosen)
        return densified(terms.arrays()["rows"]) if self.has_rows else terms.stacked()

    def whitened(self, chosen: Array, basis: Array) -> Array:
        """The `entries` of the chosen terms Tᴴ·Mᵢ·T, for T = `basis`."""
        entries = self.entries(chosen)
        if not self.has_rows:
            return np.asarray(adjoint(basis) @ entries @ basis)
        return np.asarray(product(entries, basis)[0]) if len(chosen) else entries

    def spanning_rows(self, chosen: Array) -> Array:
        """Rows that span the range of the chosen terms and the prior."""
        return np.vstack([self.entries(chosen).reshape(-1, self.operator.n), self.prior_matrix])

    @property
    def room(self) -> Array:
        """The greatest weight that each candidate can have."""
        return np.asarray(np.minimum(self.caps, self.sizes[self.groups, 1] / self.costs))

    def inestimable(self) -> ValueError:
        """The error for candidates that do not span, which names the parameters at fault."""
        n, names = self.operator.n, np.array(self.names or range(self.operator.n), object)
        found = dependences(self.spanning_rows(np.flatnonzero(self.padded(self.room))))
        cause = "are too nearly dependent"
        if found:
            column, others = next(iter(found.items()))
            how = f"a combination of {listed(names[others])}" if len(others) else "zero throughout"
            cause = f"do not span all {n} dimensions, and cannot estimate "
            cause += f"{listed(names[list(found)])}: the column {names[column]!r} is {how}"
        return ValueError(
            f"{self.place}: the candidates {cause}. Drop a redundant column or add candidates "
            f"(the model's columns are {listed(names, 40)})"
        )


def scenario_of(problem: Problem) -> Scenario:
    """The information matrix and the weight of a criterion, as the certificate takes them."""
    criterion = formulation_of(problem).criterion
    assert criterion is not None
    return criterion.scenarios[0]


def dependences(rows: Array) -> dict[int, Array]:
    """Each column that is, to rounding, a combination of earlier ones; and those that it needs.

    This is Gram and Schmidt's process, applied twice. Row k of `mixes` gives the k-th orthonormal
    vector as a combination of the columns.
    """
    lengths, found, k = np.linalg.norm(rows, axis=0), {}, 0
    columns = np.asarray(np.linalg.qr(rows / np.where(lengths > 0, lengths, 1), "r")).T
    vectors, mixes = np.zeros_like(columns), np.zeros((len(columns),) * 2, rows.dtype)
    for j, (rest, mix) in enumerate(zip(columns, np.eye(len(columns)), strict=True)):
        for _ in range(2):
            parts = (vectors[:k] @ rest.conj()).conj()
            rest, mix = rest - parts @ vectors[:k], mix - parts @ mixes[:k]
        if (residual := np.linalg.norm(rest)) > DEPENDENT * len(mix) ** 0.5 * abs(mix).sum():
            vectors[k], mixes[k], k = rest / residual, mix / residual, k + 1
        else:
            found[j] = np.flatnonzero(abs(mix[:j]) > 1e-9 * abs(mix).max())
    return found


def study_of(place: str, candidates: Any, formula: str | None = None, **given: Any) -> Study:
    """The study of the arguments of the function `place`, checked and aligned by label.

    `given` may hold costs, caps, prior, c, region, existing and plan, as the user passed them.
    The runs of `existing`, and then those of `plan`, follow the candidates as runs already made.
    """
    tables = {name: as_pandas(given.get(name)) for name in ("region", "existing", "plan")}
    tables = {name: runs for name, runs in tables.items() if runs is not None}
    if "existing" in tables and not count_of(tables["existing"]):
        del tables["existing"]
    rows = candidates
    if formula is not None:
        if not all(map(is_frame, [candidates, *tables.values()])):
            which = listed(["candidates", *tables])
            raise ValueError(f"{place}: with a formula, {which} must be data frames")
        model = Formula(formula, labels_of(candidates, 1))
        rows = model.fit(candidates, tables.get("existing"))
        tables = {name: model.rows(runs, name) for name, runs in tables.items()}
    index, names, d = labels_of(rows, 0), labels_of(rows, 1), count_of(rows)
    tables = {name: aligned(runs, names, f"{place}: {name}", 1) for name, runs in tables.items()}
    region = _terms(tables.pop("region"), f"{place}: region") if "region" in tables else None
    for name, runs in tables.items():
        rows = _stacked(rows, runs, place, name)
    terms, prior = _terms(rows, f"{place}: candidates"), as_pandas(given.get("prior"))
    d = d if tables else operator_of(terms).d
    for axis in (0, 1) if is_frame(prior) else ():
        prior = aligned(prior, names, f"{place}: prior", axis, 0.0)
    vectors = {"costs": np.ones(d), "caps": np.broadcast_to(np.inf, d)}
    for name in (name for name in vectors if given.get(name) is not None):
        values = checks.numbers(aligned(given[name], index, f"{place}: {name}"), name, real=True)
        values = np.full(d, values) if values.ndim == 0 else densified(values)
        checks.vector(np.minimum(values, 1) if name == "caps" else values, f"{place}: {name}", d)
        vectors[name] = values
    if not (costs := vectors["costs"]).all():
        raise ValueError(f"{place}: costs must be positive, but is 0 at [{costs.argmin()}]")
    c, n = aligned(given.get("c"), names, f"{place}: c", fill=0.0), operator_of(terms).n
    if c is not None and np.shape(c)[:1] != (n,):
        known = "" if names is None else f": {listed(names, 40)}"
        raise ValueError(f"{place}: c needs an entry for each of the {n} parameters{known}")
    return Study(
        place=place,
        terms=terms,
        names=None if names is None else list(names),
        costs=costs,
        caps=vectors["caps"],
        groups=np.broadcast_to(0, d),
        sizes=np.array([[0, 1]]),
        prior=prior,
        c=c,
        region=region,
    )


def _is_stack(runs: Any) -> bool:
    """Whether each run is an information matrix, and not a row of regressors."""
    if isinstance(runs, list | tuple) and len(runs) > 0:
        return is_sparse(runs[0]) or np.ndim(runs[0]) == 2
    return getattr(runs, "ndim", 2) == 3


def count_of(runs: Any) -> int:
    """The number of runs in a list, an array or a frame; 0 for a scalar."""
    return len(runs) if isinstance(runs, list | tuple) else int((*np.shape(runs), 0)[0])


def _terms(runs: Any, place: str) -> Terms:
    """Information matrices, or rows of regressors, as terms."""
    if _is_stack(runs):
        return Matrices(runs)
    return Factors(table(runs, place) if is_frame(runs) else runs)


def _stacked(candidates: Any, more: Any, place: str, name: str) -> Any:
    """The candidates, followed by more runs of the same form."""
    if _is_stack(candidates):
        return [*candidates, *more]
    parts = table(candidates, f"{place}: candidates"), table(more, f"{place}: {name}")
    if parts[0].shape[1] != parts[1].shape[1]:
        widths = f"{parts[1].shape[1]} columns, but the candidates have {parts[0].shape[1]}"
        raise ValueError(f"{place}: {name} has {widths}")
    if any(map(is_sparse, parts)):
        return sp.vstack(list(map(sp.csr_array, parts)))
    return np.vstack(parts)
