"""Single machine instructions that numba does not offer. They work inside kernels only."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Callers leave out the first argument, which numba supplies.
_instruction: Callable[..., Any] = intrinsic


@_instruction
def popcount(_context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.ctpop(args[0])


@_instruction
def lowest_bit(_context: Any, word: Any) -> Any:
    """The position of the lowest set bit of a word that is not zero."""
    never_zero = ir.Constant(ir.IntType(1), 1)
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.cttz(
        args[0], never_zero
    )


@_instruction
def prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Start loading the element at a flat index. Any index is safe."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        small = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, small, small, small])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, small(0), small(3), small(1)])

    return types.void(array, types.int64), generate


@_instruction
def nth_bit(_context: Any, word: Any, n: Any) -> Any:
    """The position of the set bit that has n set bits below it."""

    def by_clearing(rest: Any, count: Any) -> Any:
        for _ in range(count):
            rest &= rest - np.uint64(1)
        return lowest_bit(rest)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if "+bmi2" not in context.codegen().magic_tuple()[2]:
            return context.compile_internal(builder, by_clearing, signature, args)
        kind = ir.FunctionType(args[0].type, [args[0].type] * 2)
        deposit = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.bmi.pdep.64")
        alone = builder.call(deposit, [builder.shl(args[0].type(1), args[1]), args[0]])
        return builder.cttz(alone, ir.Constant(ir.IntType(1), 1))

    return types.int64(types.uint64, types.int64), generate
