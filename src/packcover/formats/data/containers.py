"""Workbooks and Parquet files as CSV text, and tables written as their name says."""

from __future__ import annotations

import csv
import io
import json
import zipfile
from typing import Any

import numpy as np

from ...runtime import extras, memory
from .. import text
from ..text import FormatError, PathLike
from .numerals import guarded
from .sheets import Choices, Sheet

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".npy", ".xlsx", ".parquet")
_NEEDS = {".xlsx": "openpyxl", ".xlsm": "openpyxl", ".parquet": "pyarrow.parquet"}


def library(path: PathLike) -> Any:
    """The one that a file of this name needs, if any."""
    kind = text.suffix(path)
    return extras.require(_NEEDS[kind], "tables", f"a {kind} file") if kind in _NEEDS else None


def read_delimited(path: PathLike, choices: Choices) -> tuple[bytes, bool | None]:
    """The text, and whether it is known to have a header."""
    if (module := library(path)) is None:
        return text.read_text(path, choices.encoding), choices.header
    source, is_parquet = io.BytesIO(text.read_bytes(path)), text.suffix(path) == ".parquet"
    try:
        if is_parquet:
            return _from_parquet(module, source), True
        return _from_workbook(path, module, source), choices.header
    except MemoryError:
        raise
    except Exception as error:  # each library has errors of many types
        kind = "Parquet file" if is_parquet else "workbook"
        raise FormatError(path, None, f"is a damaged {kind}, or none: {error}") from None


def read_sheet(path: PathLike, choices: Choices) -> Sheet:
    return Sheet(path, *read_delimited(path, choices))


def _from_workbook(path: PathLike, openpyxl: Any, source: io.BytesIO) -> bytes:
    memory.require(
        5.0 * sum(own.file_size for own in zipfile.ZipFile(source).infolist()), "its content"
    )
    book, out = openpyxl.load_workbook(source, read_only=True, data_only=True), io.StringIO()
    if len(book.worksheets) > 1:
        text.note(path, f"only the first of its sheets, {book.worksheets[0].title!r}, is read")
    book.worksheets[0].reset_dimensions()
    rows = [list(row) for row in book.worksheets[0].iter_rows(values_only=True)]
    used = sorted({k for row in rows for k, cell in enumerate(row) if cell is not None})
    cells = ([row[k] if k < len(row) else None for k in used] for row in rows)
    csv.writer(out, lineterminator="\n").writerows(cells)
    return out.getvalue().encode()


def _from_parquet(parquet: Any, source: io.BytesIO) -> bytes:
    """An index that pandas stored comes first, with no heading."""
    arrow, writer = (
        extras.require(name, "tables", "Parquet") for name in ("pyarrow", "pyarrow.csv")
    )
    about = (file := parquet.ParquetFile(source)).metadata
    memory.require(100.0 * about.num_rows * about.num_columns, "its content")
    table, out = file.read(), io.BytesIO()
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index = [own for own in index if isinstance(own, str) and (len(index) == 1 or "__index" in own)]
    names = [name for name in table.column_names if name not in index]
    levels = zip(*(table[name].to_pylist() for name in index), strict=True)
    columns = [arrow.array([" ".join(map(str, own)) for own in levels])] * bool(index)
    columns += [table[name] for name in names]
    columns = [own.cast("float64") if arrow.types.is_floating(own.type) else own for own in columns]
    writer.write_csv(arrow.table(columns, [""] * bool(index) + names), out)
    return out.getvalue()


def write_table(path: PathLike, labels: dict[str, list[Any]], values: dict[str, Any]) -> None:
    """CSV, unless the name says otherwise. An `.npy` file has the values alone."""
    kind, module, out = text.suffix(path), library(path), io.BytesIO()
    columns = labels | {name: np.asarray(column).tolist() for name, column in values.items()}
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    if kind == ".npy":
        table = np.column_stack(list(values.values()))
        np.save(out, table[:, 0] if len(values) == 1 else table)
    elif kind == ".npz":
        arrays: dict[str, Any] = {name: np.asarray(column) for name, column in columns.items()}
        np.savez(out, **arrays)
    elif kind == ".json":
        out.write(json.dumps([dict(zip(columns, row, strict=True)) for row in rows[1:]]).encode())
    elif kind == ".parquet":
        module.write_table(extras.require("pyarrow", "tables", "Parquet").table(columns), out)
    elif module is not None:
        sheet = (book := module.Workbook()).active
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"):
            cell.data_type = "s"  # a label, not a formula
        book.save(out)
    else:
        writer = csv.writer(
            lines := io.StringIO(), delimiter=",\t"[kind == ".tsv"], lineterminator="\n"
        )
        writer.writerows(map(guarded, row) for row in rows)
        out.write(lines.getvalue().encode("ascii" if lines.getvalue().isascii() else "utf-8-sig"))
    with text.written(path) as file:
        file.write(out.getvalue())
