"""A program whose rows lie in blocks elsewhere, as a small program beside each block.

A pass then returns only each block's best variables, so its traffic does not grow with the rows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..linalg.arrays import Array
from ..terms.operator import Operator
from .program import Block, Prices, Program

T = TypeVar("T")

# A linear block with more rows than this has a dual that is too long to send with each pass.
MOST_ROWS = 10_000


@dataclass(frozen=True, eq=False)
class _Part:
    """The blocks on one shard's variables, each with how to make its terms from the rows."""

    blocks: list[tuple[Block, Callable[[Array], Operator]]]
    start: int


def _sliced(block: Block, start: int, stop: int) -> Callable[[Array], Operator]:
    """A linear block's columns. If they are all the same, as unit costs are, only one travels."""
    terms = block.operator.columns(np.arange(start, stop))
    if (
        block.n == 1
        and stop > start
        and not np.ptp(row := replace(block, operator=terms).signed_row())
    ):
        return partial(_even, abs(float(row[0])), stop - start)
    return partial(_given, terms)


def _even(value: float, count: int, _: Array) -> Operator:
    return Block.of_rows(np.full((1, count), value), np.ones(1), True).operator


def _given(terms: Operator, _: Array) -> Operator:
    return terms


def _on_part(rows: Array, given: tuple[_Part, Callable[[Program, int, Any], Any], Any]) -> Any:
    part, task, argument = given
    blocks = [replace(own, operator=make(rows)) for own, make in part.blocks]
    return task(Program(blocks, blocks[0].operator.d), part.start, argument)


class Shards:
    def __init__(self, program: Program, found: list[Any]) -> None:
        self._source, first = next(filter(None, found))
        self._used, parts = [k for k, own in enumerate(first) if own.span[1] > own.span[0]], []
        nothing: Any = None
        hollow = [replace(block, operator=nothing) for block in program.blocks]
        for k, shard in enumerate(first):
            pairs = zip(program.blocks, found, strict=True)
            makers = [own[1][k] if own else _sliced(block, *shard.span) for block, own in pairs]
            blocks = list(zip(hollow, makers, strict=True))
            parts.append(_Part(blocks, shard.span[0]))
        self._parts = self._source.placed(parts)

    @staticmethod
    def of(program: Program) -> Shards | None:
        """None unless the streamed terms have the same shards, and all else is a few rows."""
        if not any(block.operator.is_streamed for block in program.blocks):
            return None
        if program not in _KNOWN:
            found = [block.operator.shards() for block in program.blocks]
            layouts = {(id(own[0]), *(shard.span for shard in own[1])) for own in found if own}
            rest = [block for block, own in zip(program.blocks, found, strict=True) if not own]
            fits = len(layouts) == 1 and all(
                b.is_linear and b.n <= MOST_ROWS and b.operator.error_bound is None for b in rest
            )
            _KNOWN[program] = Shards(program, found) if fits else None
        return _KNOWN[program]

    def visit(self, task: Callable[[Program, int, Any], T], argument: Any) -> list[T]:
        """task(a shard's program, the index of its first variable, argument) for each shard."""
        return list(
            self._source.visit(_on_part, {k: (self._parts[k], task, argument) for k in self._used})
        )


_KNOWN: WeakKeyDictionary[Program, Shards | None] = WeakKeyDictionary()


def _best(
    program: Program, start: int, given: tuple[list[Array], int, Array]
) -> tuple[Array, Prices]:
    duals, count, wanted = given
    prices = program.prices(duals)
    ratios = prices.covering / np.maximum(prices.packing, 1e-100)
    best = np.argpartition(-ratios, count)[:count] if count < program.d else np.arange(program.d)
    own = np.union1d(best, wanted[(wanted >= start) & (wanted < start + program.d)] - start)
    return own + start, replace(prices, packing=prices.packing[own], covering=prices.covering[own])


def best_prices(program: Program, duals: list[Array], count: int, wanted: Array) -> Prices:
    """Right for the variables `wanted`, and the `count` that pay best. Others may seem idle."""
    if (shards := Shards.of(program)) is None:
        return program.prices(duals)
    packing, covering = np.ones(program.d), np.zeros(program.d)
    for own, prices in shards.visit(_best, (duals, count, wanted)):
        packing[own], covering[own] = prices.packing, prices.covering
    return replace(prices, packing=packing, covering=covering)
