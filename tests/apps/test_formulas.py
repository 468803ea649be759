"""Data frames and formulas, as people write them."""

import itertools
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from packcover import apps
from packcover.apps.formulas import Formula
from packcover.apps.tables import aligned, table

LEVELS = itertools.product([160, 190, 220], [20, 35, 50], ["rye", "wheat"])
BAKES = pd.DataFrame(LEVELS, columns=["heat", "minutes", "flour"], index=range(100, 118))
PLAIN = BAKES[["heat", "minutes"]].assign(one=1.0)
HEAT, MINUTES = BAKES.heat.to_numpy(float), BAKES.minutes.to_numpy(float)


def rows(formula, frame=BAKES):
    return Formula(formula, frame.columns).fit(frame)


@pytest.mark.parametrize("kind", ["uint8", "int16", "float16", "Int16", "int16[pyarrow]"])
@pytest.mark.parametrize("power", ["**", "^"])
def test_arithmetic_is_in_doubles_and_a_caret_is_a_power(kind, power):
    frame = BAKES.astype({"heat": kind, "minutes": kind})
    found = rows(f"0 + I(-heat{power}3 + 1) + heat:minutes", frame)
    np.testing.assert_array_equal(found, np.c_[1 - HEAT**3, HEAT * MINUTES])


def test_truth_values_and_decimals_are_numbers():
    price = pd.array([Decimal("1.5")] * 18, pd.ArrowDtype(pa.decimal128(3, 1)))
    frame = BAKES.assign(hot=HEAT > 170, slow=MINUTES > 30, price=price)
    assert rows("0 + I(hot + slow) + price", frame).max().tolist() == [2, 1.5]
    assert rows("0 + I(hot & ~slow)", frame).sum().item() == 4


@pytest.mark.parametrize(
    "kind",
    [
        object,
        "string",
        "string[pyarrow]",
        pd.ArrowDtype(pa.large_string()),
        pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string())),
        pd.CategoricalDtype(["1", "2", "3", "unused"]),
    ],
    ids=str,
)
def test_every_kind_of_text_is_a_factor(kind):
    frame = pd.DataFrame({"site": pd.Series(["1", "2", "3"], dtype=kind)})
    np.testing.assert_array_equal(rows("site", frame), [[1, 0, 0], [1, 1, 0], [1, 0, 1]])


def test_names_are_read_as_r_reads_them():
    frame = pd.DataFrame({"C": [1, 2, 3], "I": [7, 8, 7], "dose.mg": [2, 3, 4], "a^b": 5, "y": 0})
    found = rows("y ~ I(C^2) + C(I) + I(dose.mg^2) + `a^b` - 1", frame)
    assert list(found)[:3] == ["I(C ** 2)", "C(I)[7]", "C(I)[8]"]
    np.testing.assert_array_equal(found, [[1, 1, 0, 4, 5], [4, 0, 1, 9, 5], [9, 1, 0, 16, 5]])
    assert Formula("log(y) ~ .", frame).named == ["C", "I", "dose.mg", "a^b"]
    assert Formula("C(y) + I(Q('a^b') - C.mean())", frame).named == ["C", "a^b", "y"]
    with pytest.warns(UserWarning, match=r"write I\(heat\^2\)"):
        assert list(rows("heat^2")) == ["Intercept", "heat"]
    assert list(rows("(heat + minutes)^1000")) == ["Intercept", "heat", "minutes", "heat:minutes"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("heat | flour", r"\|"),
        ("heat + day", "'day' holds times"),
        ("heat + gap", "null in the column 'gap', at 100"),
        ("(heat + minutes)**flour", "positive integer"),
        ("0", "no terms"),
        ("(.)**6", "more than 5,000 columns"),
        ("*".join(f"x{k}" for k in range(30)), "more than 5,000 columns"),
        ("C(x0):C(x1):C(x2)", "more than 5,000 columns"),
    ],
)
def test_faulty_formulas(formula, message):
    frame = BAKES.assign(day=pd.date_range("2020", periods=18), gap=np.nan)
    with pytest.raises(ValueError, match=message):
        rows(formula, frame.assign(**{f"x{k}": range(18) for k in range(30)}))


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [("flour", {"flour": "oat"}, "oat"), ("C(heat)", {"heat": 175}, "175")],
)
def test_a_level_that_only_the_region_has(formula, change, message):
    with pytest.raises(ValueError, match=message):
        apps.optimal_design(BAKES, "I", formula=formula, region=BAKES.assign(**change))


@pytest.mark.parametrize(
    ("criterion", "name", "given"),
    [
        ("I", "region", PLAIN[PLAIN.heat < 190]),
        ("c", "c", pd.Series({"heat": 1.0, "minutes": 0.0, "one": 0.0})),
        ("A", "costs", PLAIN.heat / 100),
        ("A", "caps", PLAIN.heat / 2000),
        ("A", "prior", pd.DataFrame(np.diag([1.0, 2, 3]), PLAIN.columns, PLAIN.columns)),
    ],
)
def test_arguments_are_matched_by_label(criterion, name, given):
    turned = given.iloc[::-1, ::-1] if given.ndim == 2 else given.iloc[::-1]
    right = apps.optimal_design(PLAIN, criterion, **{name: given.to_numpy()}).value
    found = apps.optimal_design(PLAIN, criterion, **{name: turned}).value
    assert found == pytest.approx(right, rel=1e-5)


def test_labels_that_do_not_match():
    assert aligned(pd.Series([5, 6]), ["a", "b"], "costs").tolist() == [5, 6]
    assert aligned({"z": 1, "b": 2, "a": 3}, ["a", "b"], "costs").tolist() == [3, 2]
    assert aligned({"b": 2}, ["a", "b"], "c", fill=0).tolist() == [0, 2]
    with pytest.raises(ValueError, match="costs is matched by label, and lacks 'a'"):
        aligned({"b": 2, "z": 1}, ["a", "b"], "costs")
    with pytest.raises(ValueError, match="c has 'z', but the labels are 'a', 'b'"):
        aligned({"z": 1}, ["a", "b"], "c", fill=0)
    with pytest.raises(ValueError, match="'a' repeats"):
        aligned(pd.Series([1, 2, 3], list("aab")), list("aba"), "costs")


def test_frames_of_other_libraries_and_missing_values():
    import dask.dataframe as dd

    for frame in (dd.from_pandas(BAKES, 2), pa.Table.from_pandas(BAKES)):
        design = apps.optimal_design(frame, formula="heat")
        assert design.weights[BAKES.heat == 160].sum() == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(ValueError, match="'heat' must be finite, but has no value at 106"):
        table(PLAIN.convert_dtypes().replace(190, pd.NA), "X")


@pytest.mark.parametrize("name", ["1", "class", "lambda", "in"])
def test_a_column_may_have_a_reserved_name(name):
    frame = BAKES[["heat", "minutes"]].rename(columns={"heat": name})
    found = rows(".", frame)
    assert list(found) == ["Intercept", name, "minutes"]
    np.testing.assert_array_equal(found[name], HEAT)
    for spelled in {f"`{name}`", name} - {"1"}:
        found = rows(f"0 + C({spelled}) + I({spelled}^2) + {spelled}:minutes", frame)
        levels = HEAT[:, None] == [160, 190, 220]
        np.testing.assert_array_equal(found, np.c_[levels, HEAT**2, HEAT * MINUTES])


@pytest.mark.parametrize(("kind", "later"), [(object, int), (int, object), (int, "category")])
def test_numbers_stay_numbers_whatever_holds_them(kind, later):
    line = pd.DataFrame({"x": [-1, 0, 1]})
    design = apps.optimal_design(line.astype(kind), "I", formula="x", region=line.astype(later))
    assert design.columns == ["Intercept", "x"]
    assert design.bound <= 5 / 3 <= design.value
