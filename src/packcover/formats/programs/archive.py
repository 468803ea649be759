"""The `.npz` container: named arrays and a JSON header with a version. Nothing is pickled."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from ...linalg.arrays import Array, Matrix
from ...runtime import memory
from .. import text
from ..text import FormatError, PathLike

VERSION = 4
_CSR_PARTS = ("data", "indices", "indptr", "shape")


class Archive:
    """Arrays by name; a sparse matrix is stored as four of them."""

    def __init__(self, arrays: dict[str, Array] | None = None) -> None:
        self.arrays = arrays or {}

    def put(self, name: str, value: Matrix | None) -> None:
        if isinstance(value, np.ndarray):
            self.arrays[name] = value
        elif value is not None:
            csr = sp.csr_array(value)
            self.arrays |= {f"{name}.{part}": np.asarray(getattr(csr, part)) for part in _CSR_PARTS}

    def get(self, name: str) -> Any:
        """The array or CSR matrix, or None if there is none."""
        if f"{name}.shape" not in self.arrays:
            return self.arrays.get(name)
        data, indices, indptr, shape = (self.arrays[f"{name}.{part}"] for part in _CSR_PARTS)
        memory.require(8.0 * float(shape.max()), f"the matrix {name}")
        matrix = sp.csr_array((data, indices, indptr), shape=tuple(shape.tolist()))
        matrix.check_format()
        return matrix

    def save(self, path: PathLike, kind: str, header: dict[str, Any]) -> None:
        label = json.dumps({"format": "packcover", "version": VERSION, "kind": kind, **header})
        arrays: dict[str, Any] = {"header": np.frombuffer(label.encode(), np.uint8), **self.arrays}
        with text.written(path) as file:
            if text.is_gzipped(path):  # a zip archive is written with seeks
                np.savez(buffer := io.BytesIO(), **arrays)
                file.write(buffer.getvalue())
            else:
                np.savez(file, **arrays)


@contextmanager
def opened(path: PathLike, kind: str) -> Iterator[tuple[dict[str, Any], Archive]]:
    """The header and the arrays. Whatever is missing or malformed in them is reported as damage."""
    source = io.BytesIO(text.read_bytes(path)) if text.is_gzipped(path) else open(path, "rb")  # noqa: SIM115
    with source, text.parsing(path, f"is damaged, or no packcover {kind}"):
        entries = (packed := zipfile.ZipFile(source)).infolist()
        memory.require(sum(entry.file_size for entry in entries), "its content")
        arrays = {entry.filename.removesuffix(".npy"): _array(packed, entry) for entry in entries}
        header = json.loads(arrays.pop("header").tobytes()) if "header" in arrays else {}
        if header.get("format") != "packcover":
            raise FormatError(path, None, "is an .npz file, but not one that packcover wrote")
        if header["version"] > VERSION:
            advice = f"upgrade packcover, which reads up to {VERSION}"
            raise FormatError(path, None, f"has format version {header['version']}; {advice}")
        if header["kind"] != kind:
            raise FormatError(path, None, f"holds a {header['kind']}, not a {kind}")
        yield header, Archive(arrays)


def _array(packed: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Array:
    """Read whole, so that its checksum is checked and its own header cannot claim more."""
    raw = io.BytesIO(packed.read(entry))
    is_first_version = npy.read_magic(raw) == (1, 0)
    reader = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, fortran, dtype = reader(raw)
    if dtype.kind not in "biufc":
        raise ValueError(f"{entry.filename} does not hold numbers")
    flat = np.frombuffer(raw.getbuffer(), dtype, offset=raw.tell())
    return flat.reshape(shape, order="F" if fortran else "C").copy()
