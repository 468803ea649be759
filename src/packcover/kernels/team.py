"""A kernel's rows shared among the solve's threads, with no system call and without the GIL.

Waking a sleeping thread takes some 50 µs, which is as long as many kernels run. So between kernels
the helpers spin, in `serve`, on a small array: the board. The caller posts there a function, its
arguments and a range of rows in equal parts. It then takes parts from the front while the helpers
take them from the back. It never waits for a helper that has not started, so one that is asleep or
busy costs only its share of the speed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..runtime.threads import LEAVE
from . import Array
from .compile import in_place_kernel, kernel

# The entries of the board. The unclaimed parts are front ≤ k < back, held as front + back·BACK.
OPEN, TASK, ARGUMENTS, FIRST, ROWS, PARTS, FINISHED, FAILED = 0, 1, 2, 3, 4, 5, 16, 17
BACK = 1 << 32
# A helper goes to sleep after reading the board this many times in vain, which is about 1 ms.
SPINS = 2_000_000

_WORD = ir.IntType(64)
# A task is called with the address of its arguments, and with the start and the stop of a part.
_TASK = ir.FunctionType(_WORD, [_WORD] * 3)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of board[index], where those two are the first arguments."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@intrinsic  # type: ignore[untyped-decorator]
def _read(_typing: Any, board: Any, index: Any) -> Any:
    """Define _read(board, index), which also sees whatever its writer wrote before."""

    def generate(*call: Any) -> Any:
        return call[1].load_atomic(_address(*call), "acquire", 8)

    return types.int64(board, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _exchange(_typing: Any, board: Any, index: Any, old: Any, new: Any) -> Any:
    """Define _exchange(board, index, old, new): store `new` if `old` is there; true if so."""

    def generate(*call: Any) -> Any:
        outcome = call[1].cmpxchg(_address(*call), *call[3][2:], "acq_rel", "acquire")
        return call[1].extract_value(outcome, 1)

    return types.boolean(board, types.int64, types.int64, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _call(_typing: Any, task: Any, arguments: Any, start: Any, stop: Any) -> Any:
    """Define _call(task, arguments, start, stop) on two addresses. It is 0 unless that raises."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _TASK.as_pointer()), values[1:])

    return types.int64(*[types.int64] * 4), generate


@intrinsic  # type: ignore[untyped-decorator]
def _as_task(typing: Any, function: Any, arguments: Any) -> Any:
    """Define _as_task(function, arguments): the addresses of a task, which calls
    function(*arguments, start, stop), and of a copy of the arguments on the stack."""
    called = typing.resolve_function_type(function, (*arguments, types.int64, types.int64), {})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compiled, module = function.dispatcher.overloads[called.args], builder.module
        context.add_linking_libs([compiled.library])
        task = ir.Function(module, _TASK, module.get_unique_name("task"))
        task.linkage, inner = "internal", ir.IRBuilder(task.append_basic_block())
        given = inner.load(inner.inttoptr(task.args[0], values[1].type.as_pointer()))
        passed = zip(cgutils.unpack_tuple(inner, given), arguments, called.args, strict=False)
        status, _ = context.call_conv.call_function(
            inner,
            context.declare_function(module, compiled.fndesc),
            called.return_type,
            called.args,
            [context.cast(inner, *value) for value in passed] + list(task.args[1:]),
        )
        inner.ret(inner.zext(status.is_error, _WORD))
        addresses = task, cgutils.alloca_once_value(builder, values[1])
        words = [builder.ptrtoint(address, _WORD) for address in addresses]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.int64, 2)(function, arguments), generate


@in_place_kernel
def _take_part(board: Array, from_front: bool) -> bool:
    """Run one part of the posted task, and return whether any was left."""
    unclaimed = _read(board, OPEN)
    front, back = unclaimed & (BACK - 1), unclaimed >> 32
    if front >= back:
        return False
    if _exchange(board, OPEN, unclaimed, unclaimed + 1 if from_front else unclaimed - BACK):
        part = front if from_front else back - 1
        first, rows, parts = board[FIRST], board[ROWS], board[PARTS]
        start, stop = first + rows * part // parts, first + rows * (part + 1) // parts
        if _call(board[TASK], board[ARGUMENTS], start, stop):
            board[FAILED] = 1
        finished = _read(board, FINISHED)
        while not _exchange(board, FINISHED, finished, finished + 1):
            finished = _read(board, FINISHED)
    return True


@in_place_kernel
def serve(board: Array) -> None:
    """A helper's loop, which ends when no task has come for a while or it is told to leave."""
    idle = 0
    while idle < SPINS and not _read(board, LEAVE):
        unclaimed = _read(board, OPEN)
        is_open = unclaimed & (BACK - 1) < unclaimed >> 32
        idle = 0 if is_open and _take_part(board, False) else idle + 1


@in_place_kernel
def _complete(board: Array, task: tuple[int, int], first: int, rows: int, parts: int) -> bool:
    """Post a task, work on it, and wait for the helpers' parts. Returns whether all succeeded."""
    board[TASK], board[ARGUMENTS] = task
    board[FIRST], board[ROWS], board[PARTS] = first, rows, parts
    board[FINISHED] = board[FAILED] = 0
    _exchange(board, OPEN, _read(board, OPEN), parts * BACK)
    while _read(board, FINISHED) < parts:
        _take_part(board, True)
    return not board[FAILED]


def _launch(board: Array, arguments: tuple[Any, ...], first: int, rows: int, parts: int) -> bool:
    """Compiled for each kernel, which is then the global `shared`."""
    task = _as_task(shared, arguments)  # type: ignore[name-defined]  # noqa: F821
    return _complete(board, task, first, rows, parts)


@cache
def launcher(function: Any) -> Callable[..., bool]:
    """`_launch` for one kernel. It takes that kernel's file and name, to be cached beside it."""
    source = function.py_func
    code = _launch.__code__.replace(co_filename=source.__code__.co_filename)
    launch = FunctionType(code, globals() | {"shared": function})
    launch.__qualname__ = f"{source.__qualname__}_on_team"
    return kernel(launch)
