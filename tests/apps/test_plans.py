"""Plans of whole runs, against proved optima and against all plans of a small size."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from packcover import apps

import stress_designs

LINE = pd.DataFrame({"x": [-1, 0, 1]})


def grid(names, levels):
    return pd.DataFrame(itertools.product(levels, repeat=len(names)), columns=list(names))


def losses(name, stack, counts, before, c):
    """Each plan's criterion by its definition, inverted where more is better."""
    matrices = np.tensordot(counts, stack, 1) + before + 1e-12 * np.eye(len(c))
    levels, inverses = np.linalg.eigvalsh(matrices), np.linalg.inv(matrices)
    variances = np.einsum("pij,kji->pk", inverses, stack).real
    return {
        "D": abs(levels).prod(axis=1) ** (-1 / len(c)),
        "A": abs(1 / levels).sum(axis=1),
        "E": abs(1 / levels[:, 0]),
        "I": abs(variances).mean(axis=1),
        "G": abs(variances).max(axis=1),
        "c": abs(inverses @ c @ c),
    }[name]


@pytest.mark.parametrize("name", "DAEIcG")
@pytest.mark.parametrize("form", ["sparse", "complex", "matrices"])
def test_the_best_of_all_plans_under_every_rule(name, form):
    rng = np.random.default_rng(0)
    factors, c = rng.standard_normal((11, 1 + (form == "matrices"), 3)), np.array([1.0, 2, 0])
    factors = factors + 1j * factors[::-1] if form == "complex" else factors
    stack, groups = factors.mT @ factors.conj(), np.arange(10) % 3
    given = {"sparse": sp.csr_array(factors[:, 0]), "matrices": stack}.get(form, factors[:, 0])
    rules = {"existing": given[10:], "groups": groups, "sizes": {0: (2, None), 1: (0, 1)}}
    rules |= {"repeats": form != "sparse", "prior": 0.01, "c": c if name == "c" else None}
    if (name, form) == ("G", "matrices"):
        with pytest.raises(ValueError, match="needs rows as candidates"):
            apps.exact_design(given[:10], 4, name, **rules)
        return
    choices = itertools.combinations_with_replacement(range(10), 4)
    every = np.array([np.bincount(choice, minlength=10) for choice in choices])
    every = every[(every @ (groups == 0) >= 2) & (every @ (groups == 1) <= 1)]
    every = every[every.max(axis=1) <= (4 if rules["repeats"] else 1)]
    found = losses(name, stack[:10], every, stack[10] + 0.01 * np.eye(3), c)
    plan = apps.exact_design(given[:10], 4, name, effort=0.01, **rules)
    assert plan.counts.tolist() == every[found.argmin()].tolist()
    assert plan.value == pytest.approx(found.min() ** (-1 if name in "DE" else 1), rel=1e-7)
    assert plan.result.status == "optimal"
    score = apps.design_efficiency(plan, given[:10], criteria=name, **rules)[name]
    assert score == pytest.approx(plan.efficiency, rel=1e-7)


@pytest.mark.parametrize(
    ("names", "levels", "runs"), [("abcdefgh", [-1, 1], 12), ("abcd", "xyz", 9)]
)
def test_orthogonal_arrays(names, levels, runs):
    plan = apps.exact_design(grid(names, levels), runs, formula="+".join(names))
    assert plan.efficiency > 1 - 2e-6


def test_the_greatest_determinant_of_order_seven():
    """It is 576: OEIS A003433."""
    plan = apps.exact_design(grid("abcdef", [-1, 1]), 7, formula=".")
    assert plan.value == pytest.approx(576 ** (2 / 7))


def test_seven_treatments_in_blocks_of_three_make_the_fano_plane():
    sheet = apps.exact_design(grid("tb", "0123456"), 21, formula="t + b", groups="b").sheet()
    assert sheet.b.tolist() == sorted("0123456" * 3)
    incidence = pd.crosstab(sheet.t, sheet.b).to_numpy()
    np.testing.assert_array_equal(incidence @ incidence.T, 1 + 2 * np.eye(7))


@pytest.mark.parametrize("name", "DG")
def test_a_plan_depends_on_the_seed_and_not_on_the_threads(name):
    def counts(**options):
        frame = grid("abcde", [-1, 1])
        return tuple(apps.exact_design(frame, 9, name, formula=".", effort=0.1, **options).counts)

    assert counts(threads=1) == counts(threads=3) != counts(seed=1)


def test_a_plan_keeps_to_the_rules_without_any_time():
    rows, groups = np.random.default_rng(0).standard_normal((40, 3)), np.arange(40) % 4
    plan = apps.exact_design(rows, 12, groups=groups, sizes=3, repeats=False, time_limit=0)
    assert (plan.result.status, plan.counts.max()) == ("time_limit", 1)
    assert np.bincount(groups, plan.counts).tolist() == [3, 3, 3, 3]


def test_earlier_runs_may_have_a_block_of_their_own_and_are_not_repeated():
    made = pd.DataFrame({"x": [1, 1], "day": 1})
    days = LINE.assign(day=pd.Categorical([2, 2, 2]))
    plan = apps.exact_design(days, 2, formula="x + day", existing=made)
    assert (len(plan.columns), plan.counts.tolist()) == (3, [1, 0, 1])
    plan = apps.exact_design(LINE, 2, formula="x", existing=made, repeats=False)
    assert plan.counts.tolist() == [1, 1, 0]


def test_the_users_own_plan_is_scored():
    """Five even runs for a line. The best plan by every criterion puts half at each end."""
    scores = apps.design_efficiency(pd.DataFrame({"x": np.linspace(-1, 1, 5)}), LINE, formula="x")
    expected = {"D": 0.5**0.5, "A": 2 / 3, "E": 1 / 2, "G": 2 / 3, "I": 5 / 7}
    assert scores == pytest.approx(expected, rel=1e-5)
    assert all(scores[name] <= expected[name] for name in expected)
    assert set(apps.design_efficiency([4, 0, 0], LINE, formula="x").values()) == {0}


def test_a_singular_plan_for_a_contrast_is_exact_only_if_the_data_are():
    rows = np.vander([0.1, 0.3, 0.7], 3)
    exact = apps.exact_design(rows, 4, "c", c=rows[1])
    near = apps.exact_design(rows, 4, "c", c=np.vander([0.1 + 0.2], 3)[0])
    assert (exact.proof, near.proof) == ("exact", "rounded")
    there = apps.exact_design(rows, 4, "I", region=rows[1:2])
    assert (exact.value, near.value, there.value) == pytest.approx((0.25, 0.25, 0.25))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"formula": "a + p * q"}, "cannot estimate 'p:q': the column 'p:q' is zero"),
        ({"formula": "a + p + I(a - p)"}, r"'I\(a - p\)' is a combination of 'a', 'p'"),
        ({"runs": 2}, "4 parameters and needs at least 4 runs, not 2 .its columns are 'Intercept'"),
        ({"runs": 10**13}, "runs must be at most"),
        ({"runs": 16, "repeats": False}, "only 15 candidates"),
        ({"groups": "a", "sizes": 3}, "take at least 9 runs in all, but there are 6"),
        (
            {"groups": "a", "sizes": (2, 1)},
            "group 0, at most, must be a whole number of at least 2",
        ),
        ({"groups": "z"}, "no column 'z' of groups; there are 'a', 'p', 'q'"),
        ({"groups": [1, 2]}, "a label for each of the 15"),
        ({"groups": pd.array([None] * 15, "string")}, "a label for each of the 15"),
        ({"criterion": "c", "c": [1, 0]}, "each of the 4 parameters: 'Intercept', 'a'"),
        ({"sizes": 2}, "sizes= needs groups="),
        ({"existing": grid("ap", [1])}, "existing lacks the column 'q'"),
        ({"existing": grid("apq", "1")}, "'a' holds text in just one"),
        ({"effort": 0}, "effort must be a positive number"),
    ],
)
def test_messages(given, message):
    frame = grid("apq", range(3)).query("p * q == 0")
    with pytest.raises(ValueError, match=message):
        apps.exact_design(frame, **{"runs": 6, "formula": "a + p + q"} | given)


def test_designs_in_raw_units_give_no_false_statement():
    assert [stress_designs.run(seed) for seed in [*range(11), 764]] == ["optimal"] * 12


YEARS = np.vander(np.arange(2000.0, 2021), 3)


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("I", {}),
        ("E", {"prior": 1e-3}),
        ("G", {"costs": 1 + np.arange(21) % 3}),
        ("G", {"caps": 0.1}),
    ],
)
def test_raw_years(name, given):
    design = apps.optimal_design(YEARS, name, **given)
    assert (design.result.status, design.result.proof) == ("optimal", "exact")
    weights = stress_designs.exact(design.weights)
    given = {"prior": given.get("prior", 0) * np.eye(3)}
    assert stress_designs.reaches(name, YEARS, given, weights, design.value)
    assert not stress_designs.reaches(name, YEARS, given, weights, design.bound)


def test_g_among_many_candidates_brings_in_those_that_d_leaves_out():
    """With weights u at ±1 and v at 0, G is max(1/u, 1/v), whatever lies between them."""
    x = np.linspace(-1, 1, 1001)
    costs = np.where(x == 0, 3.0, np.where(abs(x) == 1, 1.0, 50.0))
    assert apps.optimal_design(np.vander(x, 3), "G", costs).value == pytest.approx(5, rel=1e-5)
    rng = np.random.default_rng(0)
    rows, costs = rng.standard_normal((500, 3)), rng.uniform(1, 9, 500)
    design = apps.optimal_design(rows, "G", costs)
    assert design.result.status == "optimal"
    assert design.weights[apps.optimal_design(rows, "D", costs).weights < 1e-6].sum() > 1e-2


def test_a_run_already_made_is_told_from_others_with_its_regressors():
    units = pd.DataFrame({"unit": [0, 0, 1, 1, 2, 2], "x": [-1, 1] * 3, "y": np.nan})
    rules = {"formula": "x", "existing": units[4:].assign(y=[3.0, 4.0]), "repeats": False}
    assert apps.exact_design(units, 4, **rules).counts.tolist() == [1, 1, 1, 1, 0, 0]
    rules |= {"groups": "unit", "sizes": {0: 2}, "criteria": "D"}
    assert apps.design_efficiency(units[:2], units, **rules)["D"] == pytest.approx(1)


def test_the_sheet_of_sparse_candidates():
    sheet = apps.exact_design(sp.coo_matrix(np.eye(2)), 4).sheet()
    assert sheet.sum(axis=0).tolist() == [[2, 2]]


def test_a_run_already_made_must_show_its_group():
    with pytest.raises(ValueError, match="matches candidates in several groups"):
        apps.exact_design([[1], [1], [2]], 1, existing=[[1]], repeats=False, groups=list("abb"))
