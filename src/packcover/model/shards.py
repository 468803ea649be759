"""A program whose rows lie in blocks on disk or on a cluster, as a small program for each block.

The variables of one block of rows are a shard. A pass over the shards runs where the blocks are and
returns only what decides each one, so its traffic does not grow with the rows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..linalg.arrays import Array, Matrix
from ..terms.operator import Operator
from ..terms.sources import RowSource
from ..terms.streamed import block_terms
from .program import Block, Program

T = TypeVar("T")

# A linear block with more than MOST_ROWS rows has a dual that is too long to send with each pass.
MOST_ROWS = 10_000

Part = list[tuple[Block, Callable[[Array], Operator]]]
"""Each block without its terms, and the function that makes a shard's terms from its rows."""


class Shards:
    """Runs tasks on the program of each shard. The linear rows are sent to the shards only once."""

    def __init__(self, program: Program, source: RowSource) -> None:
        nothing: Any = None
        parts = [
            [(replace(b, operator=nothing), _maker(b, slice(*span))) for b in program.blocks]
            for span in pairwise(source.cuts)
        ]
        self._source, self._parts = source, source.placed(parts)

    @staticmethod
    def source(program: Program) -> RowSource | None:
        """The one source whose rows are all of the program's terms, but for a few linear rows."""
        sources = {block.operator.row_source for block in program.blocks if not _is_light(block)}
        return sources.pop() if len(sources) == 1 else None

    @staticmethod
    def of(program: Program) -> Shards | None:
        """The program's shards, which are made once; None if it has no `source`."""
        if (source := Shards.source(program)) is None:
            return None
        if program not in _KNOWN:
            _KNOWN[program] = Shards(program, source)
        return _KNOWN[program]

    def visit(self, task: Callable[[Program, int, Any], T], argument: Any) -> list[T]:
        """task(a shard's program, the index of its first variable, argument) for each shard."""
        spans = enumerate(pairwise(self._source.cuts.tolist()))
        filled = ((k, start) for k, (start, end) in spans if start < end)
        given = {k: (self._parts[k], task, start, argument) for k, start in filled}
        return self._source.visit(_on_shard, given)


_KNOWN: WeakKeyDictionary[Program, Shards] = WeakKeyDictionary()


def _is_light(block: Block) -> bool:
    """Whether the block is a few exact linear rows, whose columns can go with each shard."""
    return block.is_linear and block.n <= MOST_ROWS and block.operator.error_bound is None


def _maker(block: Block, span: slice) -> Callable[[Array], Operator]:
    """The function from a shard's rows to its terms. Of equal columns, only one is sent."""
    if block.operator.is_streamed:
        return block_terms
    table = block.rows.entries[:, span]
    is_constant = isinstance(table, np.ndarray) and (table == table[:, :1]).all()
    return partial(_linear_terms, table[:, :1].copy() if is_constant else table)


def _linear_terms(table: Matrix, rows: Array) -> Operator:
    """The linear terms of a shard. A single column stands for all of them."""
    table = table if table.shape[1] == len(rows) else table.repeat(len(rows), axis=1)
    return Block.of_rows(table, np.ones(table.shape[0]), True).operator


def _on_shard(rows: Array, given: tuple[Part, Callable[[Program, int, Any], T], int, Any]) -> T:
    """Put a shard's program together beside its rows, and run a task of `Shards.visit` on it."""
    part, task, start, argument = given
    blocks = [replace(block, operator=make(rows)) for block, make in part]
    return task(Program(blocks, len(rows)), start, argument)
