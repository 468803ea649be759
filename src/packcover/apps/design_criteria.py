"""Each criterion of a design: its best weights with a bound, and the value of any weights.

Every value and bound is proved for the user's arrays. D, A, I and c are the solver's own criteria.
G, and E with a prior, need sums of the data that would round. They are solved in a basis T in
which S is well conditioned, and a dual factor U from there is then priced on the user's arrays:
⟨U·Uᴴ, S⟩ ≤ s(U) for all allowed weights, where s(U) is the optimum of a linear program.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..certificate.criteria import SPARE, proved_value, proved_whitening
from ..certificate.dual import Pairing
from ..driver.options import choice
from ..linalg import exact
from ..linalg.arrays import Array, adjoint, conjugate, densified, selection, squared_rows
from ..linalg.definite import Prover
from ..linalg.dense import cholesky, eigenvalues
from ..linalg.hermitian import Hermitian
from ..linalg.rounding import down, product, rounding, up
from ..methods.working_set import working_set
from ..model.frame import Frame
from ..problem import Maximize, MaxMin, Minimize, Problem, TraceInverse, framed
from ..reductions.criteria import root_of
from ..result import Proof, Result, Status, relative_gap, weakest
from ..solve import solve
from ..terms.operator import Operator
from ..terms.public import Factors, Linear, Matrices, Terms, operator_of, terms_of_kind
from .budget import Budget
from .design_study import Study, dependences, scenario_of

CriterionName: TypeAlias = Literal["D", "A", "E", "I", "c", "G"]

# Rounding may cost a proved figure about this share of its size.
ACCURACY = 1e-9
# Linear dependences among more columns than this are checked only if their entries are short.
MOST_EXACT_COLUMNS = 50
# G's working set has the candidates with wᵢ ≥ USED·max(w), and a round adds INTAKE of high price.
USED, INTAKE = 1e-4, 100


@dataclass(frozen=True, eq=False)
class Solved:
    """`weights` reach `value`, and no allowed weights beat `bound`."""

    criterion: Criterion
    weights: Array
    value: float
    bound: float
    result: Result

    def efficiency(self, value: float) -> float:
        """A lower bound on the ratio of a proved value to the best, or on its inverse."""
        top, bottom = (value, self.bound) if self.criterion.maximise else (self.bound, value)
        return max(down(top / bottom), 0.0)


class Criterion(ABC):
    """`kind` is the function of S⁻¹ that a search for whole runs has to lower."""

    kind: Literal["determinant", "trace", "eigenvalue", "variance"]
    maximise = False

    def __init__(self, study: Study) -> None:
        self.study = study

    def solved(self, run: Budget) -> Solved:
        """The result is `optimal` just if the efficiency meets the tolerance."""
        try:
            found = self._solve(run)
        except ValueError as error:
            if "do not span" not in str(error):
                raise
            raise self.study.inestimable() from None
        status, efficiency = found.result.status, found.efficiency(found.value)
        if status == Status.OPTIMAL or efficiency >= 1 - run.tol:
            status = Status.OPTIMAL if efficiency >= 1 - run.tol else Status.STALLED
        return replace(found, result=replace(found.result, status=status, tol=run.tol))

    @abstractmethod
    def _solve(self, run: Budget) -> Solved: ...

    @abstractmethod
    def value(self, weights: Array) -> float:
        """The criterion at any weights of the candidates, rounded to the worse side."""

    def proof_at(self, weights: Array) -> Proof:
        """How `value` holds at these weights."""
        return Proof.EXACT

    @property
    def weight(self) -> Operator | None:
        """For a trace tr(W·S⁻¹), terms whose sum is a multiple of W; None for W = I."""
        return None

    def _direct(self, problem: Problem, run: Budget) -> Solved:
        """For a problem whose objective is the criterion, and whose data are the user's."""
        result = solve(problem, **run.options())
        bound = result.upper if self.maximise else result.lower
        weights = self._weights(result)
        value = result.value if 0 < result.value < math.inf else self.value(weights)
        return Solved(self, weights, value, bound, result)

    def _weights(self, result: Result) -> Array:
        """The result's weights, or even ones if a limit came first."""
        if result.x is not None and 0 < result.value < math.inf:
            return result.x[: self.study.d]
        if result.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.INTERRUPTED):
            room = self.study.room
            return room * (self.study.budget / float(room @ self.study.costs))
        raise self.study.inestimable()

    def _restated(self, weights: Array, value: float, bound: float, result: Result) -> Solved:
        """Gives the result of an auxiliary problem the criterion's own weights and figures."""
        lower, upper = (value, bound) if self.maximise else (bound, value)
        result = replace(
            result, x=weights, value=value, lower=lower, upper=upper, proof=Proof.EXACT
        )
        return Solved(self, weights, value, bound, replace(result, gap=relative_gap(lower, upper)))

    def _max_min(
        self, basis: Array, bounds: list[Array], is_active: Array, run: Budget
    ) -> tuple[Array, list[Array], Result]:
        """Maximise t with Tᴴ·S·T ⪰ t·B for every B. Returns the weights and the duals' factors.

        Only the active candidates get weight, and the prior is one more term with a cap of 1. A
        group's least size q is kept by packing too: its candidates get second variables that sum to
        q or less, and the first ones of all groups share what the least sizes leave of the budget.
        """
        study, quotas, width = self.study, self.study.quotas, self.study.operator.d
        first, twice = (
            np.flatnonzero(study.padded(is_active)),
            np.flatnonzero(is_active * quotas[study.groups]),
        )
        owners = np.append(first, twice)
        sums = sp.hstack([selection(width, owners), sp.csr_array((width, 1))], "csr")
        rows = [(matrix @ sums, bound) for matrix, bound in study.packing]
        rows.append((np.eye(1, len(owners) + 1, len(owners)), np.ones(1)))
        if quotas.any():
            purses = np.r_[first < study.d, study.groups[twice] + 2, 0]
            rows.append(
                (
                    selection(len(quotas) + 2, purses)[1:],
                    np.append(study.budget - quotas.sum(), quotas),
                )
            )
        rules = [Linear(A[used]) <= b[used] for A, b in rows if (used := A.sum(axis=1) > 0).any()]
        entries = study.whitened(first, basis)[np.searchsorted(first, owners)]
        prior = adjoint(basis) @ study.prior_matrix @ basis
        root = adjoint(root_of(prior, np.ones(len(prior)))) if prior.any() else prior[:1]
        if study.has_rows:
            entries = conjugate(np.vstack([entries, root, prior[:1] * 0]))
            terms: Terms = Factors(entries, np.minimum(np.arange(len(entries)), len(owners)))
        else:
            terms = Matrices([*entries, adjoint(root) @ root])
        result = solve(
            MaxMin([*(terms >= bound for bound in bounds), *rules]), **run.interim(tol=run.tol / 2)
        )
        weights = self._weights(result if result.x is None else replace(result, x=sums @ result.x))
        return weights, [_factor(dual) for dual in result.duals[: len(bounds)]], result

    def _inverse(self, weights: Array) -> tuple[Array, float] | None:
        """T and g with S⁻¹ ⪯ T·Tᴴ/g, unless S may be singular."""
        scenario = scenario_of(self.study.determinant)
        found = proved_whitening(scenario, self.study.padded(weights), ACCURACY)
        return None if found is None else (found[0], float(found[1].min()) * (1 - SPARE))

    def _prices(self, factor: Array) -> tuple[Array, float]:
        """Upper bounds on every ⟨Mᵢ, U·Uᴴ⟩ and on ⟨prior, U·Uᴴ⟩, for U = `factor`."""
        pairing = Pairing(scenario_of(self.study.determinant).block, factor)
        pairing.sharpen(np.flatnonzero(pairing.errors > ACCURACY * pairing.prices.max()))
        return np.maximum(pairing.prices + pairing.errors, 0), pairing.total_error - pairing.total

    def _support(self, factor: Array, run: Budget) -> tuple[float, Array, Array]:
        """An upper bound on s(U), the greatest ⟨U·Uᴴ, S⟩ over the allowed weights.

        Also returns weights that come near it, and each candidate's ⟨Mᵢ, U·Uᴴ⟩.
        """
        (prices, prior), d = self._prices(factor), self.study.d
        prices = np.maximum(prices, 1e-30 * prices.max())  # a zero row's price is near underflow
        best = solve(Maximize(prices, self.study.constraints), tol=run.tol / 10)
        return (
            (best.upper + prior) * (1 + SPARE),
            (prices if best.x is None else best.x)[:d],
            prices[:d],
        )


class Determinant(Criterion):
    kind, maximise = "determinant", True

    def _solve(self, run: Budget) -> Solved:
        return self._direct(self.study.determinant, run)

    def value(self, weights: Array) -> float:
        scenario = scenario_of(self.study.determinant)
        return proved_value(scenario, self.study.padded(weights), ACCURACY)


class Trace(Criterion):
    """tr(W·S⁻¹)/m, where `_scaled_weight` gives W and m: by default c·cᴴ or I, and 1.

    A singular S has a value too if c, or each row of a region, is in its range. Leaving out
    parameters can only lower the value. It stays the same if their columns are the same
    combinations of the other columns, in those rows and in all that S is made of.
    """

    kind = "trace"

    @cached_property
    def _scaled_weight(self) -> tuple[Any, int]:
        return self.study.c, 1

    @cached_property
    def _problem(self) -> Problem:
        study, (weight, count) = self.study, self._scaled_weight
        problem = Minimize(TraceInverse(study.terms, weight, study.prior), study.constraints)
        return framed(problem, Frame(1 / count))

    @property
    def weight(self) -> Operator:
        block = scenario_of(self._problem).weight
        assert block is not None
        return block.operator

    def _solve(self, run: Budget) -> Solved:
        try:
            return self._direct(self._problem, run)
        except ValueError as error:
            if "do not span" not in str(error) or self.study.needs_all:
                raise
        if (found := self._reduced(self.study.room)) is None:
            name = "region" if self.study.c is None else "c"
            raise ValueError(f"{self.study.place}: {name} is not in the span of the candidates")
        solved = found[0].solved(run)
        return replace(
            solved, result=replace(solved.result, proof=weakest(solved.result.proof, found[1]))
        )

    def value(self, weights: Array) -> float:
        value = self._regular_value(weights)
        found = None if value < math.inf else self._reduced(weights)
        return value if found is None else found[0]._regular_value(weights)

    def proof_at(self, weights: Array) -> Proof:
        found = None if self._regular_value(weights) < math.inf else self._reduced(weights)
        return Proof.EXACT if found is None else found[1]

    def _regular_value(self, weights: Array) -> float:
        total = proved_value(scenario_of(self._problem), self.study.padded(weights), ACCURACY)
        return up(total / self._scaled_weight[1])

    def _reduced(self, weights: Array) -> tuple[Trace, Proof] | None:
        """Without the parameters that make S singular; None if W needs them."""
        study, terms = self.study, self.study.operator
        if study.needs_all or "rows" not in self.weight.arrays():
            return None
        rows = study.spanning_rows(np.flatnonzero(study.padded(weights)))
        wanted, sizes = densified(self.weight.arrays()["rows"]), np.linalg.norm(rows, axis=0)
        scale = (abs(wanted[:, sizes > 0]) / sizes[sizes > 0]).max(initial=0) or 1
        dropped = list(dependences(rows))
        if not dropped or list(dependences(np.vstack([rows, wanted / scale]))) != dropped:
            return None
        is_exact = terms.error_bound is None and (terms.n <= MOST_EXACT_COLUMNS or terms.is_short)
        is_exact = is_exact and exact.kernel([rows, wanted], np.ones(terms.n))[0].shape[1] == len(
            dropped
        )
        keep = np.delete(np.arange(terms.n), dropped)
        reduced = replace(
            study,
            terms=terms_of_kind(type(study.terms), terms.restricted(keep)),
            names=study.names and [study.names[k] for k in keep],
            prior=study.prior_matrix[np.ix_(keep, keep)],
            c=None if study.c is None else conjugate(wanted[0, keep]),
            region=study.region and Factors(conjugate(wanted[:, keep])),
        )
        return type(self)(reduced), Proof.EXACT if is_exact else Proof.ROUNDED


class Integrated(Trace):
    @cached_property
    def _scaled_weight(self) -> tuple[Terms, int]:
        """The mean of the region's terms with its rounding error, or their sum as its rows."""
        study, given = self.study, self.study.region
        region = study.operator.columns(np.arange(study.d)) if given is None else operator_of(given)
        if region.n != study.operator.n:
            sides = f"{region.n} parameters, but the candidates have {study.operator.n}"
            raise ValueError(f"{study.place}: region has {sides}")
        mean = region.matrix(shares := np.full(region.d, 1 / region.d))
        errors = region.sum_error(shares, mean)
        is_accurate = cholesky(mean.dense() - np.diag(errors / ACCURACY / 10)) is not None
        if isinstance(given or study.terms, Factors) and not (is_accurate or region.is_streamed):
            return Factors(conjugate(region.arrays()["rows"]), np.zeros(region.d, int)), region.d
        weight = Matrices([mean.dense()])
        for terms, x in ((region, shares), (operator_of(weight), np.ones(1))):
            errors = errors if terms.error_bound is None else errors + 2 * (terms.error_bound @ x)
        operator = operator_of(weight)
        operator.stated, operator.error_bound = {"stack": mean.dense()[None]}, errors[:, None]
        return weight, 1


class Eigenvalue(Criterion):
    """λmin(S), which is at most s(U)/‖U‖² for any U."""

    kind, maximise = "eigenvalue", True

    def value(self, weights: Array) -> float:
        """From S⁻¹ ⪯ T·Tᴴ/g and Tᴴ·T ⪯ top·I follows S ⪰ (g/top)·I."""
        if (found := self._inverse(weights)) is None:
            return 0.0
        gram, n = adjoint(found[0]) @ found[0], len(found[0])
        top, error = eigenvalues(gram)[-1] * (1 + ACCURACY), rounding(n, True) * gram.trace().real
        slack = Hermitian(top * np.eye(n) - (gram + adjoint(gram)) / 2)
        is_proved = Prover().is_semidefinite(slack, np.full(n, top), radius=error)
        return float(found[1] / top) if is_proved else 0.0

    def _solve(self, run: Budget) -> Solved:
        """In the basis T, S ⪰ t·I reads Tᴴ·S·T ⪰ t·Tᴴ·T, and T is turned to make that diagonal."""
        study = self.study
        if not (study.prior_matrix.any() or study.quotas.any()):
            return self._direct(MaxMin([study.terms >= 1, *study.constraints]), run)
        if dependences(study.spanning_rows(np.arange(study.operator.d))):
            raise study.inestimable()
        _, lengths, turn = np.linalg.svd(basis := study.basis(np.zeros(study.d)))
        basis = basis @ adjoint(turn)
        unit = np.diag(lengths / lengths[0]) ** 2
        weights, (factor,), result = self._max_min(basis, [unit], np.ones(study.d), run)
        factor = basis @ factor
        size = math.fsum(squared_rows(factor)) * (1 - rounding(factor.shape[1], True))
        bound = self._support(factor, run)[0] / size if size else math.inf
        return self._restated(weights, self.value(weights), bound, result)


class Greatest(Criterion):
    """G = max aᵢᴴ·S⁻¹·aᵢ over the candidates."""

    kind = "variance"

    def value(self, weights: Array) -> float:
        if (found := self._inverse(weights)) is None:
            return math.inf
        return float(self._prices(found[0])[0][: self.study.d].max() / found[1])

    def _solve(self, run: Budget) -> Solved:
        """Without a prior Σ wᵢ·aᵢᴴ·S⁻¹·aᵢ = n, so G ≥ n/Σ wᵢ.

        With one cost and no other rule, the D-optimal weights attain that (Kiefer and Wolfowitz).
        """
        study, n = self.study, self.study.operator.n
        is_plain = len(study.constraints) == 1 == len(study.sizes)
        is_plain = is_plain and not (study.has_prior or np.ptp(study.costs))
        if not (study.has_rows or is_plain):
            raise ValueError(
                f'{study.place}: "G" with costs, caps, groups or a prior needs rows as candidates'
            )
        result = solve(
            study.determinant, **(run.options if is_plain else run.interim)(tol=run.tol / 4)
        )
        value = self.value(weights := self._weights(result))
        bound = 0.0 if study.has_prior else n * study.costs.min() / study.budget * (1 - SPARE)
        found = Solved(self, weights, value, bound, result)
        return found if is_plain else self._generated(found, run)

    def _generated(self, start: Solved, run: Budget) -> Solved:
        """G is 1/t for the greatest t with S ⪰ t·aₖ·aₖᴴ for all k. Generate rows k and columns.

        The duals Yₖ, with rₖ = aₖᴴ·T, give the columns uₖ = T·Yₖ·rₖᴴ/√(rₖ·Yₖ·rₖᴴ) of U. For any U,
        G ≥ Σ |aₖᴴ·uₖ|²/s(U), since |aᴴ·u|² ≤ (aᴴ·S⁻¹·a)·(uᴴ·S·u).
        """
        study, weights, value, bound, result = (
            self.study,
            start.weights,
            start.value,
            start.bound,
            start.result,
        )
        basis, latest, watched, is_grown = study.basis(weights), weights, np.zeros(0, int), False
        is_active = (weights >= USED * weights.max()) | (study.d <= 4 * INTAKE)
        while value > bound * (1 + run.tol) and not (len(watched) and run.is_spent):
            if not (len(wanted := self._worst(latest, watched, bound)) or is_grown):
                break
            rows = study.whitened(watched := np.union1d(watched, wanted), basis)
            bounds = [np.outer(row.conj(), row) for row in rows]
            latest, duals, result = self._max_min(basis, bounds, is_active, run)
            if (found := self.value(latest)) < value:
                weights, value = latest, found
            columns = [
                Y @ (r @ Y).conj() / (np.linalg.norm(r @ Y) or 1)
                for r, Y in zip(rows, duals, strict=True)
            ]
            images, errors = product(
                study.entries(watched), factor := basis @ np.transpose(columns)
            )
            if total := math.fsum(np.maximum(abs(images.diagonal()) - errors.diagonal(), 0) ** 2):
                support, best, prices = self._support(factor, run)
                bound = max(bound, total / support * (1 - SPARE))
                if is_grown := bool((is_new := ~is_active & (best > USED * best.max())).any()):
                    is_active = working_set(prices / study.costs, is_active | is_new, most=INTAKE)
        return self._restated(weights, value, bound, result)

    def _worst(self, weights: Array, watched: Array, bound: float) -> Array:
        """Up to 2·n more candidates, unlike each other, whose variance is above `bound`.

        Each is the worst once the variances have been lowered as by a run at those before it.
        """
        study, chosen = self.study, list[int]()
        found = self._inverse(weights)
        rows = study.whitened(
            np.arange(study.d), study.basis(weights) if found is None else found[0]
        )
        rows[watched] = 0
        wanted = np.flatnonzero(squared_rows(rows) > bound)
        rows = rows[wanted]
        for _ in range(min(2 * study.operator.n, len(wanted))):
            chosen.append(k := int(squared_rows(rows).argmax()))
            rows -= np.outer(rows @ rows[k].conj(), rows[k] / (3 * squared_rows(rows[[k]])))
            rows[k] = 0
        return np.asarray(wanted[chosen])


def _factor(dual: Any) -> Array:
    return np.diag(np.sqrt(dual)) if isinstance(dual, np.ndarray) else densified(dual.factor)


CRITERIA: dict[str, type[Criterion]] = {
    "D": Determinant,
    "A": Trace,
    "E": Eigenvalue,
    "I": Integrated,
    "c": Trace,
    "G": Greatest,
}


def criterion_of(name: str, place: str, c: Any, region: Any) -> type[Criterion]:
    choice(name, f"{place}: criterion", CRITERIA)
    if (c is None) == (name == "c") or (region is not None and name != "I"):
        raise ValueError(
            f'{place}: criterion="c" needs c=, and only it takes c=; only "I" takes region='
        )
    return CRITERIA[name]
