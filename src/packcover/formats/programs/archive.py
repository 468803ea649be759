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

from ...runtime import memory
from ..text import FormatError, PathLike, is_gzipped, parsing, read_bytes, written

VERSION = 4
_CSR_PARTS = ("data", "indices", "indptr", "shape")
# Arrays and sparse matrices, by name. None stands for one that is left out.
Arrays = dict[str, Any]


def flattened(arrays: Arrays) -> dict[str, Any]:
    """The arrays as they are stored: a sparse matrix as the four parts of its CSR form."""
    flat = {}
    for name, value in arrays.items():
        if isinstance(value, np.ndarray):
            flat[name] = value
        elif value is not None:
            csr = sp.csr_array(value)
            flat |= {f"{name}.{part}": np.asarray(getattr(csr, part)) for part in _CSR_PARTS}
    return flat


def save(path: PathLike, kind: str, header: dict[str, Any], arrays: Arrays) -> None:
    """`kind` is "problem" or "result"."""
    label = json.dumps({"format": "packcover", "version": VERSION, "kind": kind, **header})
    flat = flattened({"header": np.frombuffer(label.encode(), np.uint8), **arrays})
    with written(path) as file:
        if is_gzipped(path):  # a zip archive is written with seeks
            np.savez(buffer := io.BytesIO(), **flat)
            file.write(buffer.getvalue())
        else:
            np.savez(file, **flat)


@contextmanager
def opened(path: PathLike, kind: str) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """The header and the arrays. Whatever is missing or malformed in them is reported as damage."""
    source = io.BytesIO(read_bytes(path)) if is_gzipped(path) else open(path, "rb")  # noqa: SIM115
    with source, parsing(path, f"is damaged, or no packcover {kind}"):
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
        for name in [name.removesuffix(".shape") for name in arrays if name.endswith(".shape")]:
            data, indices, indptr, shape = (arrays.pop(f"{name}.{part}") for part in _CSR_PARTS)
            memory.require(8.0 * float(shape.max()), f"the matrix {name}")
            arrays[name] = sp.csr_array((data, indices, indptr), shape=tuple(shape.tolist()))
            arrays[name].check_format()
        yield header, arrays


def _array(packed: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    """Read whole, so that its checksum is checked and its own header cannot claim more."""
    raw = io.BytesIO(packed.read(entry))
    is_first_version = npy.read_magic(raw) == (1, 0)
    reader = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, fortran, dtype = reader(raw)
    if dtype.kind not in "biufc":
        raise ValueError(f"{entry.filename} does not hold numbers")
    flat = np.frombuffer(raw.getbuffer(), dtype, offset=raw.tell())
    return flat.reshape(shape, order="F" if fortran else "C").copy()
