"""Limits on the sizes that a file's header may claim."""

from __future__ import annotations

from ..runtime import memory
from .text import FormatError, PathLike

# Indices are 32 bits wide.
LARGEST_SIZE = 2**31 - 1
# Reading takes BYTES_EACH·n bytes of memory for n variables, rows or nodes, used or not.
BYTES_EACH = 400
# A file of s characters may claim n ≤ max(FREE_COUNT, COUNT_PER_CHARACTER·s) of them.
FREE_COUNT, COUNT_PER_CHARACTER = 2_000_000, 10


def require_plausible(path: PathLike, line: int | None, count: int, what: str, size: int) -> None:
    """Refuse a count that `size` characters are far too few to describe, or memory cannot hold."""
    need = count * BYTES_EACH
    if count > max(FREE_COUNT, COUNT_PER_CHARACTER * size) or need > memory.installed():
        cause = f"claims {count:,} {what}, which would need about {need / 1e9:,.1f} GB of memory"
        raise FormatError(path, line, f"{cause}, in a file of {size:,} characters")
