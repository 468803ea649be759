"""Workbooks and Parquet files as CSV text, and tables written as their name says."""

from __future__ import annotations

import csv
import io
import json
import re
import zipfile
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ...runtime import extras, memory
from .. import text
from ..text import FormatError, PathLike
from .numerals import guarded
from .sheets import Choices

# A table as text, and the user's choices together with what the file's types settle.
Delimited = tuple[bytes, Choices]

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".npy", ".xlsx", ".parquet")
# A workbook of s bytes may expand to max(WORKBOOK_EXPANSION·s, FREE_WORKBOOK) bytes of XML. Those
# that spreadsheets save expand far less, since each cell has another address.
WORKBOOK_EXPANSION, FREE_WORKBOOK = 100, 16 * 2**20
# A sheet has at most this many rows. In x bytes of XML it may span 16·SHEET_ROWS + x cells.
SHEET_ROWS = 2**20
# Reading a Parquet file takes about this many bytes for each cell.
PARQUET_BYTES = 100.0
_NEEDS = {".xlsx": "openpyxl", ".xlsm": "openpyxl", ".parquet": "pyarrow.parquet"}
# A formula that no value follows, in a cell that does not hold text.
_UNCOMPUTED = re.compile(rb'<c (?![^>]*"str")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>|</c>)')
# XML cannot hold these characters, so a workbook spells them as _x001B_.
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def library(path: PathLike) -> Any:
    """The module that a file of this name needs, or None."""
    kind = text.suffix(path)
    return extras.require(_NEEDS[kind], "tables", f"a {kind} file") if kind in _NEEDS else None


def read_delimited(path: PathLike, choices: Choices) -> Delimited:
    """A workbook or a Parquet file is turned into CSV."""
    if (module := library(path)) is None:
        return text.read_text(path, choices.encoding), choices
    source, is_parquet = io.BytesIO(text.read_bytes(path)), text.suffix(path) == ".parquet"
    kind = "Parquet file" if is_parquet else "workbook"
    with text.parsing(path, f"is a damaged {kind}, or none"):
        if is_parquet:
            return _from_parquet(path, module, source, choices)
        return _from_workbook(path, module, source, choices), choices


def _from_workbook(path: PathLike, openpyxl: Any, source: io.BytesIO, choices: Choices) -> bytes:
    """One sheet, without its empty columns: the first, or the first that fits a formula best."""
    archive, advice = zipfile.ZipFile(source), "save the table as CSV"
    size = sum(part.file_size for part in archive.infolist())
    if size > (limit := max(WORKBOOK_EXPANSION * len(source.getvalue()), FREE_WORKBOOK)):
        raise FormatError(path, None, f"expands to more than {limit >> 20} MiB of XML; {advice}")
    text.require_room(size)
    sheets = openpyxl.load_workbook(source, read_only=True, data_only=True).worksheets
    sheet = max(sheets, key=lambda x: _fit(x, choices)) if choices.formula else sheets[0]
    if len(sheets) > 1:
        text.note(path, f"of its {len(sheets)} sheets, only {sheet.title!r} is read")
    sheet.reset_dimensions()
    rows, used, visited, limit = [], set[int](), 0, 16 * SHEET_ROWS + size
    for row in sheet.iter_rows(values_only=True):
        rows.append({k: cell for k, cell in enumerate(row) if cell is not None})
        used.update(rows[-1])
        visited += len(row)
        if len(rows) > SHEET_ROWS or max(visited, len(rows) * len(used)) > limit:
            raise FormatError(path, None, f"its few values span too many empty cells; {advice}")
    if any(_UNCOMPUTED.search(archive.read(name)) for name in archive.namelist()):
        formulas = openpyxl.load_workbook(source, read_only=True)[sheet.title]
        formulas.reset_dimensions()
        for line, (cells, values) in enumerate(zip(formulas.rows, rows, strict=False), 1):
            if any(cell.data_type == "f" and k not in values for k, cell in enumerate(cells)):
                advice = "open the file in a spreadsheet and save it"
                raise FormatError(path, line, f"has a formula without its value; {advice}")
    columns, out = sorted(used), io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(row.get, columns) for row in rows)
    return text.plain(out.getvalue())


def _fit(sheet: Any, choices: Choices) -> tuple[int, bool]:
    """The most of the formula's names in one of the top rows, and whether those rows are no notes.

    Notes are lines of text. A table has three rows with a number, or with several cells.
    """
    sheet.reset_dimensions()
    rows = [[x for x in row if x is not None] for row in islice(sheet.values, 20)]
    names = ({choices.spelling(str(x).strip()) for x in row} - {""} for row in rows)
    filled = sum(len(row) > 1 or not isinstance(row[0], str) for row in rows if row)
    return max(map(len, names), default=0), filled > 2


def _from_parquet(path: PathLike, parquet: Any, source: io.BytesIO, choices: Choices) -> Delimited:
    """An index that pandas stored comes first, with no heading unless the formula names it."""
    arrow, writer = (extras.require(f"pyarrow{part}", "tables", "Parquet") for part in ("", ".csv"))
    about = (file := parquet.ParquetFile(source)).metadata
    memory.require(PARQUET_BYTES * about.num_rows * about.num_columns, "its content")
    table, out = file.read(), io.BytesIO()
    pandas, levels = table.schema.pandas_metadata or {}, list[Any]()
    for level in (index := pandas.get("index_columns", [])):
        if isinstance(level, dict):  # a RangeIndex, which is stale if rows were dropped later
            counted = range(level["start"], level["stop"], level["step"])
            if len(counted) == len(table) and counted != range(len(table)):
                levels.append(counted)
        elif (len(index) == 1 or "__index" in level) and not choices.spelling(level):
            levels.append(table[level].to_pylist())
            table = table.drop_columns(level)
    if all(column.null_count for column in table.columns):
        for row in np.flatnonzero(np.all([x.is_null().to_numpy() for x in table.columns], axis=0)):
            raise FormatError(path, None, f"row {row}, counted from 0, is all nulls")
    words = {field.name for field in table.schema if "string" in str(field.type)}
    words |= {c["name"] for c in pandas.get("columns", []) if c["pandas_type"] == "categorical"}
    columns = [_for_csv(arrow, column) for column in table.columns]
    labels = [[" ".join(map(str, row)) for row in zip(*levels, strict=True)]] * bool(levels)
    writer.write_csv(arrow.table(labels + columns, [""] * bool(levels) + table.column_names), out)
    return out.getvalue(), replace(choices, header=True, categorical=words)


def _for_csv(arrow: Any, column: Any) -> Any:
    """Floats as doubles; and lists, records and bytes, which Arrow does not write, as text."""
    if arrow.types.is_nested(column.type) or re.search("binary|extension", str(column.type)):
        return [None if cell is None else str(cell) for cell in column.to_pylist()]
    return column.cast("float64") if arrow.types.is_floating(column.type) else column


def write_table(path: PathLike, labels: dict[str, list[Any]], values: dict[str, Any]) -> None:
    """CSV, unless the name says otherwise. An `.npy` file has the values alone."""
    kind, module, out = text.suffix(path), library(path), io.BytesIO()
    columns: dict[str, Any] = labels | {name: np.asarray(x).tolist() for name, x in values.items()}
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    if kind == ".npy":
        table = np.column_stack(list(values.values()))
        np.save(out, table[:, 0] if len(values) == 1 else table)
    elif kind == ".npz":
        np.savez(out, **columns)
    elif kind == ".json":
        out.write(json.dumps([dict(zip(columns, row, strict=True)) for row in rows[1:]]).encode())
    elif kind == ".parquet":
        module.write_table(extras.require("pyarrow", "tables", "Parquet").table(columns), out)
    elif module is not None:
        if len(rows) > SHEET_ROWS:
            raise FormatError(path, None, f"a sheet holds {SHEET_ROWS:,} rows at most; use .csv")
        sheet = (book := module.Workbook()).active
        for row in rows:
            sheet.append(list(map(_for_workbook, row)))
        for cell in (cell for row in sheet.rows for cell in row if isinstance(cell.value, str)):
            cell.data_type = "s"  # text, even if it looks like a formula or an error
        book.save(out)
    else:
        lines, delimiter = io.StringIO(), "\t" if kind == ".tsv" else ","
        writer = csv.writer(lines, delimiter=delimiter, lineterminator="\n")
        writer.writerows(map(guarded, row) for row in rows)
        out.write(lines.getvalue().encode("ascii" if lines.getvalue().isascii() else "utf-8-sig"))
    with text.written(path) as file:
        file.write(out.getvalue())


def _for_workbook(cell: object) -> object:
    """A spreadsheet keeps 15 digits of a number, so a longer id is written as text."""
    if isinstance(cell, str) or (isinstance(cell, int) and abs(cell) >= 10**15):
        return _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", str(cell))
    return cell
