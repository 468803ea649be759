"""Reading text in any encoding, within limits; errors that name a line; and atomic writing."""

from __future__ import annotations

import gzip
import json
import os
import re
import secrets
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..linalg.arrays import Array
from ..runtime import memory

PathLike: TypeAlias = str | os.PathLike[str]
_Content = TypeVar("_Content")

# No file may hold more bytes than this, once expanded.
LARGEST_CONTENT = 4 * 2**30
# A gzipped file of s bytes may expand to max(MOST_EXPANSION·s, FREE_EXPANSION) bytes. Numbers as
# text compress far less than that.
MOST_EXPANSION, FREE_EXPANSION = 200, 128 * 2**20
# Reading a file of s bytes takes up to about READING_BYTES·s bytes of memory.
READING_BYTES = 10

RELAXATION = "integer marks are ignored; this is the continuous relaxation"

_LOOKALIKES = {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\x1a": ""}
_FILLED = re.compile(rb"\S[^\n]*")
# How files that are not text begin, and what to do about each.
_BINARY: dict[bytes | tuple[bytes, ...], str] = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or give it its .xlsx or .npz name",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as .xlsx or CSV",
    b"\x89HDF": "an HDF5 file; export it as CSV or .npy",
    b"\x93NUMPY": "a NumPy array, which can be a table if its name ends in .npy",
    b"MATLAB 5.0 MAT": "a MATLAB file, which can be a SeDuMi program if its name ends in .mat",
    b"PAR1\x15": "a Parquet file, which can be a table or edges if its name ends in .parquet",
    (b"X\n\0\0", b"RDX3\nX"): "R's own format; export it with write.csv",
    (b"\x80\x04\x95", b"\x80\x05\x95"): "a pickle; export it as CSV or .npy",
    b"BZh9": "compressed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
}
# Fortran writes an exponent with D or Q too, and one of three digits without any letter.
_NUMBER = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdDqQ]([+-]?[0-9]+)|([+-][0-9]{3}))?"
)


class Line(NamedTuple):
    number: int
    content: str
    start: int  # in bytes
    end: int


class Numbering(dict[str, int]):
    """Numbers names from 0, in the order in which they are first looked up."""

    def __missing__(self, name: str) -> int:
        return self.setdefault(name, len(self))

    def numbers(self, names: Iterable[str]) -> Array:
        """The number of each name, without a Python loop. `np.fromiter` would be slower."""
        return np.frombuffer(array("I", list(map(self.__getitem__, names))), np.int32)


class FormatError(ValueError):
    """A fault in a file, as one line: the file, the line number if there is one, and the cause."""

    def __init__(self, path: PathLike, line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path = path

    def __str__(self) -> str:
        path, line, cause = self.args
        return f"{os.fspath(path)}{'' if line is None else f', line {line}'}: {cause}"


@contextmanager
def parsing(path: PathLike, cause: str) -> Iterator[None]:
    """Report a library's error, of whatever type, as a fault in the file with this `cause`."""
    try:
        yield
    except (FormatError, MemoryError):
        raise
    except Exception as error:
        raise FormatError(path, None, f"{cause}: {error}") from None


def first_reading(likely: Callable[[], _Content], other: Callable[[], _Content]) -> _Content:
    """A file as the `likely` reader or else the `other` reads it. The first's error is reported."""
    try:
        return likely()
    except FormatError:
        with suppress(FormatError):
            return other()
        raise


def note(path: PathLike, remark: str) -> None:
    """Tell the user something about a file that was read all the same."""
    warnings.warn(f"{os.fspath(path)}: {remark}", stacklevel=2)


def suffix(path: PathLike) -> str:
    """The file's extension in lower case, without any `.gz`."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def is_gzipped(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".gz"


def largest_content() -> int:
    """The most bytes that a file may hold, once expanded, on this machine."""
    return int(min(LARGEST_CONTENT, memory.installed() / READING_BYTES))


def require_room(size: int) -> None:
    """Refuse a file that has been found to hold at least `size` bytes, if those are too many."""
    if size > largest_content():
        limit = f"{LARGEST_CONTENT >> 30} GiB or 1/{READING_BYTES} of the memory, whichever is less"
        raise memory.TooLargeError(f"holds {size / 1e9:,.2f} GB or more; the limit is {limit}")


def read_bytes(path: PathLike) -> bytes:
    """The file's content, expanded if it is gzipped."""
    require_room(size := os.path.getsize(path))
    with open(path, "rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            return file.read()
        limit = max(MOST_EXPANSION * size, FREE_EXPANSION)
        with parsing(path, "is a damaged gzip file"), gzip.open(file) as stream:
            data = stream.read(min(limit, largest_content()) + 1)
    require_room(len(data))
    if len(data) > limit:
        cause = f"expands from {size} bytes to more than {limit >> 20} MiB"
        raise FormatError(path, None, f"{cause}; if that is meant, gunzip it first")
    return data


def read_text(path: PathLike, encoding: str | None = None) -> bytes:
    """The file as UTF-8 with plain line ends, whatever its compression and encoding."""
    data = read_bytes(path)
    for start, advice in _BINARY.items():
        if data.startswith(start):
            raise FormatError(path, None, f"is not text, but {advice}")
    if encoding or not data.isascii() or b"\0" in data or b"\x1a" in data:
        try:
            decoded = data.decode(encoding or _encoding(data))
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise FormatError(path, line, f"is not {error.encoding} text: {error.reason}") from None
        except LookupError:
            raise FormatError(path, None, f"there is no encoding called {encoding!r}") from None
        data = plain(decoded)
    if (at := data.find(b"\0")) >= 0:
        cause = "is not text: it has a NUL byte; export it from its program as text"
        raise FormatError(path, data.count(b"\n", 0, at) + 1, cause)
    while b"\r\r\n" in data:
        data = data.replace(b"\r\r", b"\r")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def plain(content: str) -> bytes:
    """As UTF-8, with ASCII for typographic minus signs and blanks, and no invisible marks."""
    for lookalike, meant in _LOOKALIKES.items():
        content = content.replace(lookalike, meant)
    return content.encode(errors="replace")


def lines(data: bytes, start: int = 0) -> Iterator[Line]:
    """The lines that are not blank, from the byte `start` on."""
    number, counted = 1, 0
    for found in _FILLED.finditer(data, start):
        begin = max(data.rfind(b"\n", start, found.start()) + 1, start)
        number, counted = number + data.count(b"\n", counted, begin), begin
        yield Line(number, data[begin : found.end()].decode(), begin, found.end())


def _encoding(data: bytes) -> str:
    """By the byte-order mark, or UTF-16's many zero bytes, or else the first that decodes it."""
    if (marked := json.detect_encoding(data)) in ("utf-8-sig", "utf-16", "utf-32"):
        return marked
    head = data[:1024]
    if 4 * head.count(0) > len(head) > 0:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for name in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            data.decode(name)
            return name
    return "latin-1"


def to_number(token: str) -> float | None:
    """A finite number as C or Fortran prints it; None for anything else."""
    if (found := _NUMBER.fullmatch(token)) is None:
        return None
    value = float(token if found.lastindex == 1 else f"{found[1]}e{found[2] or found[3]}")
    return value if abs(value) < float("inf") else None


def exact(token: str, value: float) -> float:
    """The token's `value`, with every digit if it is an integer. Doubles merge ids above 2⁵³."""
    return int(token) if re.fullmatch("[+-]?[0-9]{1,300}", token) else value


def require_folder(path: PathLike) -> None:
    if not os.path.isdir(folder := os.path.dirname(os.path.abspath(path))):
        raise FormatError(path, None, f"cannot be written: there is no folder {folder}")


@contextmanager
def written(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that replaces `path` only once it is complete; gzipped if the name ends in `.gz`."""
    if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe cannot be replaced
        with open(path, "wb") as device:
            yield device
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        with open(draft, "xb") as file:
            packed = gzip.GzipFile("", "wb", fileobj=file, mtime=0) if is_gzipped(path) else None
            with packed or nullcontext(file) as stream:
                yield stream  # type: ignore[misc]
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)
