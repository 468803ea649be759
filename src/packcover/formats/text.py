"""Files as people save them, as text; and files written whole or not at all."""

from __future__ import annotations

import codecs
import gzip
import os
import re
import secrets
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

# No text file may be larger than this, once expanded.
LARGEST_TEXT = 4 * 2**30
# A compressed file may expand this many times, or to this size; numbers compress far less.
MOST_EXPANSION, FREE_EXPANSION = 200, 128 * 2**20

RELAXATION = "integer marks are ignored; this is the continuous relaxation"

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None}
)
_NUMBER = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdDqQ]([+-]?[0-9]+)|([+-][0-9]{3}))?"
)


class FormatError(ValueError):
    """A fault in a file, as one line: the file, the line number if there is one, and the cause."""

    def __init__(self, path: PathLike, line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path = path

    def __str__(self) -> str:
        path, line, cause = self.args
        return f"{os.fspath(path)}{'' if line is None else f', line {line}'}: {cause}"


def note(path: PathLike, remark: str) -> None:
    """Tell the user something about a file that was read all the same."""
    warnings.warn(f"{os.fspath(path)}: {remark}", stacklevel=2)


def suffix(path: PathLike) -> str:
    """The file's extension in lower case, without any `.gz`."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def is_gzipped(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".gz"


def read_bytes(path: PathLike) -> bytes:
    """The file's content, expanded if it is gzipped."""
    size = os.path.getsize(path)
    if size > LARGEST_TEXT:
        raise FormatError(
            path, None, f"has {size / 2**30:.1f} GiB; the limit is {LARGEST_TEXT >> 30} GiB"
        )
    with open(path, "rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            return file.read()
        limit, parts, total = min(max(MOST_EXPANSION * size, FREE_EXPANSION), LARGEST_TEXT), [], 0
        try:
            with gzip.open(file) as stream:
                while total <= limit and (part := stream.read(2**24)):
                    parts.append(part)
                    total += len(part)
        except (EOFError, OSError, zlib.error) as error:
            raise FormatError(path, None, f"is a damaged gzip file: {error}") from None
    if total > limit:
        raise FormatError(
            path,
            None,
            f"expands from {size} bytes to more than {limit >> 20} MiB; if that is meant, gunzip "
            "it first",
        )
    return b"".join(parts)


def read_lines(path: PathLike, encoding: str | None = None) -> list[str]:
    """The file's lines, whatever its compression, encoding and line ends."""
    data = read_bytes(path)
    try:
        text = data.decode(encoding or _encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise FormatError(path, line, f"is not {error.encoding} text: {error.reason}") from None
    except LookupError:
        raise FormatError(path, None, f"there is no encoding called {encoding!r}") from None
    if "\0" in text:
        raise FormatError(
            path, text.count("\n", 0, text.index("\0")) + 1, "is not text: it has a NUL byte"
        )
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_LOOKALIKES)
    return re.sub(r"\r+\n|\r", "\n", text).split("\n")


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:1024]
    if 4 * head.count(0) > len(head) > 0:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for name in ("utf-8", "cp1252"):
        try:
            data.decode(name)
        except UnicodeDecodeError:
            continue
        return name
    return "latin-1"


def to_number(token: str) -> float | None:
    """A finite number as C or Fortran prints it; None for anything else."""
    found = _NUMBER.fullmatch(token)
    if found is None:
        return None
    value = float(f"{found[1]}e{found[2] or found[3] or 0}")
    return value if abs(value) < float("inf") else None


def number(path: PathLike, line: int, token: str, what: str) -> float:
    value = to_number(token)
    if value is None:
        raise FormatError(path, line, f"{what} must be a finite number, not {token[:40]!r}")
    return value


def whole(path: PathLike, line: int, token: str, what: str, least: int, most: int) -> int:
    value = to_number(token)
    if value is None or value != int(value) or not least <= value <= most:
        raise FormatError(
            path, line, f"{what} must be a whole number from {least} to {most}, not {token[:40]!r}"
        )
    return int(value)


def require_folder(path: PathLike) -> None:
    if not os.path.isdir(folder := os.path.dirname(os.path.abspath(path))):
        raise FormatError(path, None, f"cannot be written: there is no folder {folder}")


@contextmanager
def written(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that replaces `path` only once it is complete; gzipped if the name ends in `.gz`."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():  # a device or a pipe cannot be replaced
        with open(target, "wb") as device:
            yield device
        return
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        with open(draft, "xb") as file:
            if is_gzipped(path):
                with gzip.GzipFile("", "wb", fileobj=file, mtime=0) as packed:
                    yield packed  # type: ignore[misc]
            else:
                yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)
