"""Arrays and data frames as checked matrices, and answers with the frame's labels."""

from __future__ import annotations

import sys
from typing import Any

from ..linalg.arrays import Array, Matrix, densified
from ..terms import checks


def is_frame(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "iloc")


def table(data: Any, place: str, real: bool = False) -> Matrix:
    """A finite matrix; a data frame's faulty column is named."""
    if is_frame(data):
        for position, name in enumerate(data.columns):
            column = f"{place}: the column {name!r}"
            checks.require_finite(checks.numbers(data.iloc[:, position].to_numpy(), column), column)
    return checks.table(data, place, real)


def dense_table(data: Any, place: str, real: bool = False) -> Array:
    return densified(table(data, place, real))


def labelled(values: Array, data: Any, axis: int) -> Any:
    """A pandas Series along that axis of `data` if it is a data frame, and otherwise `values`."""
    return sys.modules["pandas"].Series(values, data.axes[axis]) if is_frame(data) else values
