"""A reusable block of memory for a kernel's temporary matrices.

One gradient makes about a thousand small matrices. Allocating them and counting their references
would take a third of its time. So between `open_scratch` and `close_scratch`, `empty` returns
pieces of this block for as long as it has room. The next kernel overwrites them, so whatever goes
back to Python must be copied after `close_scratch`.

A kernel holds the global interpreter lock throughout, so threads can share the block.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from datarich.kernels.jit import Matrix, in_place, signed

# About the size of a processor's second-level cache. Without the lock, no block is used.
_BYTES = 2**21 if getattr(sys, "_is_gil_enabled", lambda: True)() else 0
_LINE = 64  # pieces start on a cache line
_BLOCK, _NEXT, _END = range(3)  # the addresses of the block, its next free byte and its end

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


# `_addresses()` points to those three integers, which start at zero and persist between calls.
# `_pointer(address)` turns an address into a pointer to floats.
_addresses, _pointer = intrinsic(_addresses_typer), intrinsic(_pointer_typer)


@in_place
def open_scratch() -> None:
    """Make `empty` use the block, from its beginning."""
    at = _addresses()
    if at[_BLOCK] == 0:
        at[_BLOCK] = _allocate(_BYTES + _LINE)
    if at[_BLOCK] != 0:
        at[_NEXT] = (at[_BLOCK] + _LINE - 1) & -_LINE
        at[_END] = at[_NEXT] + _BYTES


@in_place
def close_scratch() -> None:
    """Make `empty` allocate ordinary arrays. Pieces stay valid until the next `open_scratch`."""
    _addresses()[_END] = 0


@signed("f8[:, ::1](i8, i8)")
def empty(rows: int, columns: int) -> Matrix:
    """Return an uninitialised matrix, from the block if that is open and has room."""
    at, size = _addresses(), 8 * rows * columns
    start = at[_NEXT]
    if start + size >= at[_END]:
        return np.empty((rows, columns))
    at[_NEXT] += (size + _LINE - 1) & -_LINE
    return carray(_pointer(start), (rows, columns))
