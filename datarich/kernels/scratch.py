"""A fixed block of memory for a kernel's temporaries.

A gradient makes a thousand small matrices, and allocating and counting references to them took a
third of its time. Between `open_scratch` and `close_scratch`, `empty` hands out pieces of
this block instead, while it lasts. They are not counted, and the next kernel overwrites them, so
whatever goes back to Python must be copied after `close_scratch`.

A kernel holds the interpreter's lock throughout, so threads can share the block.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from datarich.kernels.jit import Matrix, in_place, signed

# About what a processor's second-level cache holds; and nothing where there is no such lock.
_BYTES = 2**21 if getattr(sys, "_is_gil_enabled", lambda: True)() else 0
_LINE = 64  # pieces start on a cache line
_BLOCK, _NEXT, _END = range(3)  # addresses

_allocate = types.ExternalFunction("malloc", types.int64(types.int64))


def _addresses_typer(context: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        number, name = ir.IntType(64), "datarich_scratch"
        if (kept := builder.module.globals.get(name)) is None:
            kept = ir.GlobalVariable(builder.module, ir.ArrayType(number, 3), name)
            kept.linkage, kept.initializer = "linkonce_odr", ir.Constant(kept.value_type, None)
        return builder.bitcast(kept, number.as_pointer())

    return types.CPointer(types.int64)(), generate


def _pointer_typer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(types.int64), generate


# Three numbers that start at zero and outlive each call; and an address as a pointer.
_addresses, _pointer = intrinsic(_addresses_typer), intrinsic(_pointer_typer)


@in_place
def open_scratch() -> None:
    at = _addresses()
    if at[_BLOCK] == 0:
        at[_BLOCK] = _allocate(_BYTES + _LINE)
    if at[_BLOCK] != 0:
        at[_NEXT] = (at[_BLOCK] + _LINE - 1) & -_LINE
        at[_END] = at[_NEXT] + _BYTES


@in_place
def close_scratch() -> None:
    _addresses()[_END] = 0


@signed("f8[:, ::1](i8, i8)")
def empty(rows: int, columns: int) -> Matrix:
    at, size = _addresses(), 8 * rows * columns
    start = at[_NEXT]
    if start + size >= at[_END]:
        return np.empty((rows, columns))
    at[_NEXT] += (size + _LINE - 1) & -_LINE
    return carray(_pointer(start), (rows, columns))
