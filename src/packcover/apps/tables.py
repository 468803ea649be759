"""The one way in for data frames: as checked doubles, with arguments aligned by their labels."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..linalg.arrays import Array, Matrix, densified
from ..terms import checks


def is_frame(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "iloc")


def is_null(label: Any) -> bool:
    """Whether a label is one of the marks that tables have for a missing value."""
    return not isinstance(label, str) and str(label) in ("None", "nan", "<NA>", "NaT")


def as_pandas(data: Any) -> Any:
    """A frame or series of Dask, Polars or Arrow as one of pandas, and anything else as it is.

    Call it once for each argument: Dask may give the rows in another order each time.
    """
    if hasattr(data, "npartitions") and hasattr(data, "loc"):
        return data.compute()
    return data.to_pandas() if hasattr(data, "to_pandas") and hasattr(data, "schema") else data


def table(data: Any, place: str, real: bool = False) -> Matrix:
    """A finite matrix of doubles. The error for a data frame names the faulty column."""
    if not is_frame(data := as_pandas(data)):
        return checks.table(data, place, real)
    try:
        return checks.table(data, place, real)
    except ValueError:
        for name, column in data.items():
            where = f"{place}: the column {name!r}"
            if (is_missing := column.isna().to_numpy()).any():
                row = listed(data.index[is_missing][:1])
                raise ValueError(f"{where} must be finite, but has no value at {row}") from None
            checks.require_finite(checks.numbers(column.to_numpy(), where), where)
        raise


def dense_table(data: Any, place: str, real: bool = False) -> Array:
    return densified(table(data, place, real))


def square(data: Any, place: str, axis: int = 1) -> Any:
    """A square data frame with its other axis in the order of `axis`, if they share any label.

    Labels are compared as text, since a CSV file's header is read as text and its index is not.
    """
    if not is_frame(data := as_pandas(data)) or len(data) != len(data.columns):
        return data
    labels, others = (data.axes[k].map(str) for k in (axis, 1 - axis))
    is_positional = any(list(each) == list(map(str, range(len(data)))) for each in (labels, others))
    if not others.isin(labels).any() or (is_positional and not others.isin(labels).all()):
        return data
    ordered = aligned(data.set_axis(others, axis=1 - axis), labels, place, 1 - axis)
    return ordered.set_axis(data.axes[axis], axis=1 - axis)


def labels_of(data: Any, axis: int) -> Any:
    """The labels of a data frame's rows (axis 0) or columns (axis 1); None for an array."""
    return data.axes[axis] if is_frame(data) else None


def labelled(values: Array, data: Any, axis: int) -> Any:
    """A pandas Series along that axis of `data` if it is a data frame, and otherwise `values`."""
    return sys.modules["pandas"].Series(values, data.axes[axis]) if is_frame(data) else values


def aligned(given: Any, labels: Any, place: str, axis: int = 0, fill: float | None = None) -> Any:
    """A series, a dict or one axis of a data frame, put in the order of `labels`.

    An array is returned as it is, and so is anything if `labels` is None. Surplus labels are
    dropped and missing ones refused; with `fill`, missing ones get that value and surplus ones are
    refused. The default labels 0, 1, 2, ... stand for positions unless they match.
    """
    given = as_pandas(given)
    if labels is None or not (isinstance(given, Mapping) or hasattr(given, "iloc")):
        return given
    pandas = sys.modules["pandas"]
    given = pandas.Series(given) if isinstance(given, Mapping) else given
    theirs, labels = given.axes[axis], pandas.Index(labels)
    if theirs.equals(labels):
        return given
    missing, surplus = labels[~labels.isin(theirs)], theirs[~theirs.isin(labels)]
    positions = pandas.Index(np.arange(len(labels)))
    if len(surplus) and theirs.equals(positions):
        return given
    if len(surplus) == len(theirs) == len(labels) and labels.equals(positions):
        return given
    if not (theirs.is_unique and labels.is_unique):
        twice = theirs.append(labels)[np.r_[theirs.duplicated(), labels.duplicated()]]
        raise ValueError(f"{place} cannot be matched by label, since {listed(twice[:1])} repeats")
    if fill is None and len(missing):
        raise ValueError(f"{place} is matched by label, and lacks {listed(missing)}")
    if fill is not None and len(surplus):
        raise ValueError(f"{place} has {listed(surplus)}, but the labels are {listed(labels)}")
    return given.reindex(labels, axis=axis, fill_value=fill)


def listed(labels: Iterable[Any], most: int = 8) -> str:
    """The first few labels, for a message."""
    texts = [repr(label.item() if isinstance(label, np.generic) else label) for label in labels]
    rest = len(texts) - most
    return ", ".join(texts[:most]) + (f" and {rest} more" if rest > 0 else "")
