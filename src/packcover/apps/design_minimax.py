"""The criteria of a design that are worst cases, E and G; and the table of all criteria.

G, and E with a prior, need products of the data that would round. They are solved in a basis T in
which S is well conditioned, and a dual factor U from there is then priced on the user's arrays:
⟨U·Uᴴ, S⟩ ≤ s(U) for all allowed weights, where s(U) is the optimum of a linear program.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..certificate.criteria import SPARE, proved_whitening
from ..certificate.dual import Pairing
from ..driver.options import choice
from ..linalg.arrays import Array, adjoint, conjugate, densified, selection, squared_rows
from ..linalg.basis import from_basis
from ..linalg.definite import Prover
from ..linalg.dense import eigenvalues
from ..linalg.hermitian import Hermitian
from ..linalg.rounding import product, rounding
from ..methods.working_set import working_set
from ..problem import Maximize, MaxMin
from ..reductions.criteria import require_in_range, root_of
from ..result import Proof, Result, Status, relative_gap
from ..solve import solve
from ..terms.public import Factors, Linear, Matrices, Terms
from .budget import Budget
from .design_criteria import ACCURACY, Criterion, Determinant, Integrated, Solved, Trace
from .design_study import dependences, scenario_of

CriterionName: TypeAlias = Literal["D", "A", "E", "I", "c", "G"]

# G's working set has the candidates with wᵢ ≥ USED·max(w), and a round adds INTAKE of high price.
USED, INTAKE = 1e-4, 100


class _Minimax(Criterion):
    """A criterion whose optimum is the greatest t with S ⪰ t·B for some matrices B, or 1/t."""

    def _restated(self, weights: Array, value: float, bound: float, result: Result) -> Solved:
        """Gives the result of an auxiliary problem the criterion's weights and figures."""
        lower, upper = (value, bound) if self.maximise else (bound, value)
        result = replace(
            result, x=weights, value=value, lower=lower, upper=upper, proof=Proof.EXACT
        )
        return Solved(self, weights, value, bound, replace(result, gap=relative_gap(lower, upper)))

    def _max_min(
        self, basis: Array, bounds: list[Array], is_active: Array, run: Budget
    ) -> tuple[Array, list[Array], Result]:
        """Maximise t with Tᴴ·S·T ⪰ t·B, for T = `basis` and every B in `bounds`.

        Returns the weights, a factor of the dual of each B, and the result.

        Only the active candidates get weight, and the prior is one more term with a cap of 1. A
        group's least size q is kept by packing too: its candidates get second variables that sum to
        q or less, and the first ones of all groups share what the least sizes leave of the budget.
        """
        study, quotas, width = self.study, self.study.quotas, self.study.operator.d
        first = np.flatnonzero(study.padded(is_active))
        twice = np.flatnonzero(is_active * quotas[study.groups])
        owners = np.append(first, twice)
        sums = sp.hstack([selection(width, owners), sp.csr_array((width, 1))], "csr")
        rows = [(matrix @ sums, bound) for matrix, bound in study.packing]
        rows.append((np.eye(1, len(owners) + 1, len(owners)), np.ones(1)))
        if quotas.any():
            # Row 0 is for what costs nothing, row 1 for the first variables, and the rest by group.
            table = selection(len(quotas) + 2, np.r_[first < study.d, study.groups[twice] + 2, 0])
            rows.append((table[1:], np.append(study.budget - quotas.sum(), quotas)))
        rules = [Linear(A[used]) <= b[used] for A, b in rows if (used := A.sum(axis=1) > 0).any()]
        entries = study.whitened(first, basis)[np.searchsorted(first, owners)]
        prior = adjoint(basis) @ study.prior_matrix @ basis
        root = adjoint(root_of(prior, np.ones(len(prior)))) if prior.any() else prior[:1]
        if study.has_rows:
            entries = conjugate(np.vstack([entries, root, prior[:1] * 0]))
            terms: Terms = Factors(entries, np.minimum(np.arange(len(entries)), len(owners)))
        else:
            terms = Matrices([*entries, adjoint(root) @ root])
        problem = MaxMin([*(terms >= bound for bound in bounds), *rules])
        result = run.solve_auxiliary(problem, tol=run.tol / 2)
        weights = self.weights_of(replace(result, x=None if result.x is None else sums @ result.x))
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
        weights = prices if best.x is None else best.x
        return (best.upper + prior) * (1 + SPARE), weights[:d], prices[:d]


class Eigenvalue(_Minimax):
    """λmin(S), which is at most s(U)/‖U‖² for any U."""

    kind, maximise = "eigenvalue", True

    def value(self, weights: Array) -> float:
        """A lower bound on λmin(S): from S⁻¹ ⪯ T·Tᴴ/g and Tᴴ·T ⪯ top·I follows S ⪰ (g/top)·I."""
        if (found := self._inverse(weights)) is None:
            return 0.0
        unit, n = 2.0 ** -math.frexp(abs(found[0]).max())[1], len(found[0])
        gram = adjoint(unit * found[0]) @ (unit * found[0])  # with no overflow or underflow
        top, error = eigenvalues(gram)[-1] * (1 + ACCURACY), rounding(n, True) * gram.trace().real
        slack = Hermitian(top * np.eye(n) - (gram + adjoint(gram)) / 2)
        is_proved = Prover().is_semidefinite(slack, np.full(n, top), radius=error)
        return float(found[1] / top * unit * unit) if is_proved else 0.0

    def optimum(self, run: Budget) -> Solved:
        """The best weights, by a direct solve unless there is a prior or a group's least size.

        In the basis T, S ⪰ t·I reads Tᴴ·S·T ⪰ t·Tᴴ·T, and T is rotated to make Tᴴ·T diagonal.
        """
        study = self.study
        if not study.operator.is_streamed:
            require_in_range(study.operator, f"{study.place}: the candidates' mean term")
        if not (study.prior_matrix.any() or study.quotas.any()):
            return self.direct(MaxMin([study.terms >= 1, *study.constraints]), run)
        if dependences(study.spanning_rows(np.arange(study.operator.d))):
            raise study.inestimable()
        _, lengths, turn = np.linalg.svd(basis := study.basis(np.zeros(study.d)))
        basis = basis @ adjoint(turn)
        unit = np.diag(lengths / lengths[0]) ** 2
        weights, (factor,), result = self._max_min(basis, [unit], np.ones(study.d), run)
        factor = from_basis(basis, factor)
        size = math.fsum(squared_rows(factor)) * (1 - rounding(factor.shape[1], True))
        bound = self._support(factor, run)[0] / size if size else math.inf
        return self._restated(weights, self.value(weights), bound, result)


class Greatest(_Minimax):
    """G = max aᵢᴴ·S⁻¹·aᵢ over the candidates."""

    kind = "variance"

    def value(self, weights: Array) -> float:
        """An upper bound on G: if S⁻¹ ⪯ T·Tᴴ/g, each variance is at most ⟨Mᵢ, T·Tᴴ⟩/g."""
        if (found := self._inverse(weights)) is None:
            return math.inf
        return float(self._prices(found[0])[0][: self.study.d].max() / found[1])

    def optimum(self, run: Budget) -> Solved:
        """The best weights, starting from the D-optimal ones.

        Without a prior Σ wᵢ·aᵢᴴ·S⁻¹·aᵢ = n, so G ≥ n/Σ wᵢ. With one cost and no other rule, the
        D-optimal weights attain that (Kiefer and Wolfowitz).
        """
        study, n = self.study, self.study.operator.n
        is_plain = len(study.constraints) == 1 == len(study.sizes)
        is_plain = is_plain and not (study.has_prior or np.ptp(study.costs))
        if not (study.has_rows or is_plain):
            raise ValueError(
                f'{study.place}: "G" with costs, caps, groups or a prior needs rows as candidates'
            )
        solver = run.solve if is_plain else run.solve_auxiliary
        result = solver(study.determinant, tol=run.tol / 4)
        value = self.value(weights := self.weights_of(result))
        bound = 0.0 if study.has_prior else n * study.costs.min() / study.budget * (1 - SPARE)
        found = Solved(self, weights, value, bound, result)
        return found if is_plain else self._generated(found, run)

    def _generated(self, start: Solved, run: Budget) -> Solved:
        """Improve the weights and the bound of `start`, by generating constraints and variables.

        G is 1/t for the greatest t with S ⪰ t·aₖ·aₖᴴ for all k. Each round solves that for the
        `watched` k and the active candidates, and then adds to both.

        The duals Yₖ, with rₖ = aₖᴴ·T, give the columns uₖ = T·Yₖ·rₖᴴ/√(rₖ·Yₖ·rₖᴴ) of U. For any
        U, G ≥ Σ |aₖᴴ·uₖ|²/s(U), since |aᴴ·u|² ≤ (aᴴ·S⁻¹·a)·(uᴴ·S·u).
        """
        study, weights, result = self.study, start.weights, start.result
        value, bound = start.value, start.bound
        basis, latest, watched, is_grown = study.basis(weights), weights, np.zeros(0, int), False
        is_active = (weights >= USED * weights.max()) | (study.d <= 4 * INTAKE)
        while value > bound * (1 + run.tol) and result.status in (Status.OPTIMAL, Status.STALLED):
            if not (len(wanted := self._worst(latest, watched, bound)) or is_grown):
                break
            rows = study.whitened(watched := np.union1d(watched, wanted), basis)
            bounds = [np.outer(row.conj(), row) for row in rows]
            latest, duals, result = self._max_min(basis, bounds, is_active, run)
            if (found := self.value(latest)) < value:
                weights, value = latest, found
            pairs = zip(duals, map(np.matmul, rows, duals), strict=True)
            columns = [dual @ image.conj() / (np.linalg.norm(image) or 1) for dual, image in pairs]
            factor = from_basis(basis, np.transpose(columns))
            images, errors = product(study.entries(watched), factor)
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
        basis = (self._inverse(weights) or [study.basis(weights)])[0]
        rows = study.whitened(np.arange(study.d), basis)
        rows[watched] = 0
        wanted = np.flatnonzero(squared_rows(rows) > bound)
        rows = rows[wanted]
        for _ in range(min(2 * study.operator.n, len(wanted))):
            chosen.append(k := int(squared_rows(rows).argmax()))
            rows -= np.outer(rows @ rows[k].conj(), rows[k] / (3 * squared_rows(rows[[k]])))
            rows[k] = 0
        return np.asarray(wanted[chosen])


def _factor(dual: Any) -> Array:
    """V with V·Vᴴ = a result's dual, which is a `Dual` or the vector of its diagonal."""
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
    """The class of the criterion `name`. Raises ValueError if `c` or `region` does not suit it."""
    choice(name, f"{place}: criterion", CRITERIA)
    if (c is None) == (name == "c") or (region is not None and name != "I"):
        raise ValueError(
            f'{place}: criterion="c" needs c=, and only it takes c=; only "I" takes region='
        )
    return CRITERIA[name]
