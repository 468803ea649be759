"""Rows that stay where they are, on disk or on Dask's workers, and are visited block by block."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..linalg.arrays import Array
from ..runtime import extras

# A block of a memory map has about BLOCK_ENTRIES entries, which are 16 MB of doubles.
BLOCK_ENTRIES = 2_000_000

Task = Callable[[Array, Any], Any]


class RowSource(Protocol):
    """A table that is read in blocks of rows, by tasks that run where the blocks are."""

    shape: tuple[int, int]
    is_complex: bool
    cuts: Array  # block k has the rows cuts[k] to cuts[k + 1]

    def visit(self, task: Task, arguments: dict[int, Any]) -> list[Any]:
        """task(block k, arguments[k]) for each k given, where the block is."""

    def placed(self, parts: list[Any]) -> list[Any]:
        """One part for each block, as arguments that need not be sent again."""


class _Mapped:
    """A memory map, whose blocks are read in turn by this process."""

    def __init__(self, array: Array) -> None:
        self._array, self.is_complex = array, array.dtype.kind == "c"
        self.shape = m, n = array.shape[0], array.shape[1]
        self.cuts = np.r_[0 : m : max(BLOCK_ENTRIES // n, 1), m]

    def visit(self, task: Task, arguments: dict[int, Any]) -> list[Any]:
        array, cuts = self._array, self.cuts
        return [task(array[cuts[k] : cuts[k + 1]], given) for k, given in arguments.items()]

    def placed(self, parts: list[Any]) -> list[Any]:
        return parts


class _Distributed:
    """A Dask array. Dask schedules the tasks, and recomputes the blocks of a worker that is lost.

    A recomputed block need not be the same, as after a merge, and a proof that mixed two versions
    would be false. So every computation of a block is checked against the first one's checksum.
    """

    def __init__(self, array: Any) -> None:
        import dask.base

        if np.isnan(array.shape).any():
            raise ValueError(
                "Factors: A has chunks of unknown size; call A.compute_chunk_sizes() first"
            )
        self._given = array = array.rechunk({1: -1})
        self.shape, self.is_complex = array.shape, array.dtype.kind == "c"
        self.cuts = np.cumsum([0, *array.chunks[0]])
        self._client = getattr(dask.base.get_scheduler(), "__self__", None)
        self._is_on_workers = self._is_connected
        array = array.persist() if self._is_on_workers else array
        self._blocks = array.to_delayed(optimize_graph=False).ravel()
        self._checksums = self.visit(_checksum, dict.fromkeys(range(len(self._blocks))))
        self._guard(array)

    def _guard(self, array: Any) -> None:
        """Put the check behind each block. Workers keep checked blocks, so a pass repeats none."""
        import dask

        blocks = array.to_delayed(optimize_graph=False).ravel()
        checked = map(dask.delayed(_unchanged, pure=False), blocks, self._checksums, self.cuts)
        self._blocks = dask.persist(*checked) if self._is_on_workers else tuple(checked)

    @property
    def _is_connected(self) -> bool:
        return getattr(self._client, "status", None) == "running"

    def visit(self, task: Task, arguments: dict[int, Any]) -> list[Any]:
        import dask

        if self._is_on_workers and not self._is_connected:
            if extras.require("distributed", "dask", "a cluster").futures_of(self._given):
                raise ValueError("Factors: A was kept on a cluster whose client has closed")
            self._is_on_workers = False
            self._guard(self._given)
        run = dask.delayed(_on_plain, pure=False)
        tasks = (run(task, self._blocks[k], given) for k, given in arguments.items())
        return list(dask.compute(*tasks))

    def placed(self, parts: list[Any]) -> list[Any]:
        import dask

        if not self._is_connected:
            return parts
        beside = dask.delayed(_beside, pure=False)
        return list(dask.persist(*map(beside, self._blocks, parts)))


def _beside(_block: Any, part: Any) -> Any:
    """Depending on a block puts the part on its worker."""
    return part


def _on_plain(task: Task, block: Any, given: Any) -> Any:
    """task(block, given), with the block as a dense NumPy array."""
    if np.ma.is_masked(block):
        raise ValueError("Factors: A has masked entries; fill them in, or drop their rows")
    return task(np.asarray(block.todense() if hasattr(block, "todense") else block), given)


def _checksum(block: Array, _: None) -> int:
    """The CRC-32 of the block's entries in row-major order."""
    return zlib.crc32(np.ascontiguousarray(block).ravel().view(np.uint8).data)


def _unchanged(block: Any, checksum: int, first_row: int) -> Any:
    """The block, if it has the checksum that it had when it was first computed."""
    if _on_plain(_checksum, block, None) != checksum:
        raise ValueError(
            f"Factors: the block of A that starts at row {first_row} changed when Dask computed it "
            "again, as it may after a merge or a shuffle; pass A.persist(), or store A first"
        )
    return block


def _frame_rows(frame: Any) -> Any:
    """A Dask data frame as a Dask array of doubles, with chunks of known size."""
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biufc":
            raise ValueError(f"Factors: A must hold numbers, but its column {name!r} is {dtype}")
    is_complex = any(dtype.kind == "c" for dtype in frame.dtypes)
    return frame.astype(complex if is_complex else float).to_dask_array(lengths=True)


def row_source(array: Any) -> RowSource | None:
    """The source for a memory map, or a Dask array or frame; None for anything else."""
    if hasattr(type(array), "dims") and hasattr(type(array), "dtype"):  # xarray's
        array = array.data
    if hasattr(type(array), "to_dask_array"):
        array = _frame_rows(array) if array.ndim == 2 else array.to_dask_array(lengths=True)
    is_dask = hasattr(array, "__dask_graph__") and hasattr(array, "chunks")
    if not (is_dask or isinstance(array, np.memmap)):
        return None
    if array.ndim != 2 or 0 in array.shape:
        raise ValueError(
            f"Factors: A must have two non-empty dimensions, but has shape {array.shape}"
        )
    if array.dtype.kind not in "biufc":
        raise ValueError(f"Factors: A must hold numbers, not {array.dtype.name} values")
    return _Distributed(array) if is_dask else _Mapped(np.asarray(array))
