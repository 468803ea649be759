"""Explicit SIMD for Numba: 64 bytes of floats (a cache line) as one value inside a kernel.

Numba vectorises only long loops, and a row of a low-rank factor is a short one. LLVM lowers these
vector operations to whatever the processor has. An array must be C-contiguous, and an offset counts
its entries as if it were flat.

Each operation is a Numba intrinsic: a function that receives the types of the arguments, and
returns the signature together with a function that emits the LLVM instructions.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_FAST = ("contract", "reassoc")


class _Lanes(types.Type):  # type: ignore[misc]
    """The Numba type of a vector of `bits` bits whose entries have the type `dtype`."""

    def __init__(self, dtype: Any, bits: int = 512) -> None:
        self.dtype, self.count = dtype, bits // dtype.bitwidth
        super().__init__(f"Lanes({dtype}, {bits})")


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba to represent a `_Lanes` value as an LLVM vector."""

    def __init__(self, manager: Any, kind: _Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


register_model(_Lanes)(_Model)


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of array[offset], where those two are the first arguments."""
    if isinstance(signature.args[0], types.CPointer):
        return builder.gep(arguments[0], [arguments[1]])
    if signature.args[0].layout != "C":
        raise TypeError("a vector can only be read from or written to a C-contiguous array")
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


def _loaded(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a load of a vector of the return type, starting at array[offset]."""
    pointer = context.get_value_type(signature.return_type).as_pointer()
    address = builder.bitcast(_entry(context, builder, signature, arguments), pointer)
    return builder.load(address, align=4)


def _load(_typing: Any, array: Any, offset: Any) -> Any:
    """Define load(array, offset): the 64 bytes from array[offset] on, as a vector."""
    return _Lanes(array.dtype)(array, types.int64), _loaded


def _load_half(_typing: Any, array: Any, offset: Any) -> Any:
    """Define load_half(array, offset): the 32 bytes from array[offset] on, as a vector."""
    return _Lanes(array.dtype, 256)(array, types.int64), _loaded


def _count(_typing: Any, array: Any) -> Any:
    """Define count(array): the number of its entries in 64 bytes, as a compile-time constant."""
    return types.int64(array), lambda *_: ir.IntType(64)(_Lanes(array.dtype).count)


def _store(_typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Define store(array, offset, value), which writes a vector from array[offset] on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = _entry(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(entry, arguments[2].type.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(array, types.int64, value), generate


def _prefetch(_typing: Any, array: Any, offset: Any) -> Any:
    """Define prefetch(array, offset), which starts to load that entry into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_entry(context, builder, signature, arguments), cgutils.voidptr_t)
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


def _scratch(_typing: Any, array: Any, length: Any) -> Any:
    """Define scratch(array, length): room on the stack for entries of the array's type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = builder.alloca(context.get_data_type(array.dtype), arguments[1])
        room.align = 64
        return room

    return types.CPointer(array.dtype)(array, types.int64), generate


def _zero(_typing: Any, like: Any) -> Any:
    """Define zero(like): zeros of a vector's type, or 64 bytes of zeros of an array's type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return (like if isinstance(like, _Lanes) else _Lanes(like.dtype))(like), generate


def _axpy(_typing: Any, scalar: Any, vector: Any, addend: Any) -> Any:
    """Define axpy(a, x, y) = a·x + y, for a scalar a and vectors x and y."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty, word = ir.Constant(arguments[1].type, ir.Undefined), ir.IntType(32)
        first = builder.insert_element(empty, arguments[0], word(0))
        spread = builder.shuffle_vector(
            first, empty, ir.Constant(ir.VectorType(word, vector.count), None)
        )
        return builder.fadd(
            builder.fmul(spread, arguments[1], flags=_FAST), arguments[2], flags=_FAST
        )

    return vector(vector.dtype, vector, addend), generate


def _fma(_typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """Define fma(x, y, z) = x·y + z, entry by entry."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments[:2], flags=_FAST)
        return builder.fadd(product, arguments[2], flags=_FAST)

    return left(left, right, addend), generate


def _total(_typing: Any, vector: Any) -> Any:
    """Define total(x): the sum of a vector's entries, by repeatedly adding its two halves."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms, count, word = arguments[0], vector.count, ir.IntType(32)
        while count := count // 2:
            kind = ir.VectorType(word, count)
            masks = [ir.Constant(kind, list(range(at, at + count))) for at in (0, count)]
            halves = [builder.shuffle_vector(terms, terms, mask) for mask in masks]
            terms = builder.fadd(*halves, flags=_FAST)
        return builder.extract_element(terms, word(0))

    return vector.dtype(vector), generate


load = intrinsic(_load)
load_half = intrinsic(_load_half)
count = intrinsic(_count)
store = intrinsic(_store)
prefetch = intrinsic(_prefetch)
scratch = intrinsic(_scratch)
zero = intrinsic(_zero)
axpy = intrinsic(_axpy)
fma = intrinsic(_fma)
total = intrinsic(_total)
