"""Matrix products and Gauss-Jordan steps for small matrices, in LLVM's vector instructions.

A likelihood is a few hundred products of matrices with 10 to 40 rows. At that size BLAS spends most
of its time on packing and dispatch, and numba's own loops do not keep sums in registers. So a
product is computed in *tiles*: blocks of the result that fit in the registers.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from datarich.kernels.jit import Matrix, signed
from datarich.kernels.plain import multiply as blas_multiply

_BLAS_WINS = 200  # BLAS is faster once all three dimensions of a product reach this
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 8 if "+avx512f" in _FEATURES else 4

_INT = ir.IntType(64)
_INT32 = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_MASK = ir.VectorType(ir.IntType(1), LANES)
_ZERO = ir.Constant(_VECTOR, [0.0] * LANES)
_ALL = ir.Constant(_MASK, [1] * LANES)
_PLACES = ir.Constant(ir.VectorType(_INT, LANES), list(range(LANES)))


class _Emitter:
    """Shorthand for the few instructions that a tile needs."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def _call(self, name: str, result: ir.Type, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)

    def splat(self, scalar: Any) -> Any:
        """Return a vector with `scalar` in every lane."""
        empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
        first = self.builder.insert_element(empty, scalar, _INT32(0))
        lane_zero = ir.Constant(ir.VectorType(_INT32, LANES), [0] * LANES)
        return self.builder.shuffle_vector(first, empty, lane_zero)

    def first_lanes(self, count: Any) -> Any:
        """Return the mask that selects the first `count` lanes."""
        return self.builder.icmp_signed("<", _PLACES, self.splat(count))

    def at(self, pointer: Any, index: Any, stride: Any, offset: int = 0) -> Any:
        """Return the address of pointer[index × stride + offset]."""
        position = self.builder.add(self.builder.mul(index, stride), _INT(offset))
        return self.builder.gep(pointer, [position])

    def load(self, pointer: Any, mask: Any) -> Any:
        address = self.builder.bitcast(pointer, _VECTOR.as_pointer())
        name = f"llvm.masked.load.v{LANES}f64.p0v{LANES}f64"
        return self._call(name, _VECTOR, address, _INT32(8), mask, _ZERO)

    def store(self, value: Any, pointer: Any, mask: Any) -> None:
        address = self.builder.bitcast(pointer, _VECTOR.as_pointer())
        name = f"llvm.masked.store.v{LANES}f64.p0v{LANES}f64"
        self._call(name, ir.VoidType(), value, address, _INT32(8), mask)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self._call(f"llvm.fmuladd.v{LANES}f64", _VECTOR, a, b, c)


def tile(height: int, vectors: int) -> Callable[..., None]:
    """Make an intrinsic that computes one tile of c = scale · a b, or adds that to c.

    The tile has up to `height` rows, and is `vectors` vectors wide, of which the last may be
    partial. The intrinsic takes addresses, and strides in elements: a[i, l] is at a + i a_row + l
    a_step, and the rows of b and of c are `stride` apart.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        c, a, b = (builder.inttoptr(x, ir.DoubleType().as_pointer()) for x in arguments[:3])
        a_row, a_step, stride, rows, depth, columns, scale, accumulate = arguments[3:]
        emit = _Emitter(builder)
        masks = [_ALL] * (vectors - 1)
        masks.append(emit.first_lanes(builder.sub(columns, _INT((vectors - 1) * LANES))))
        present = [builder.icmp_signed("<", _INT(i), rows) for i in range(height)]
        # Rows past the edge repeat the first one, and are not stored.
        a_rows = [
            emit.at(a, builder.select(present[i], _INT(i), _INT(0)), a_row) for i in range(height)
        ]
        sums = [[cgutils.alloca_once_value(builder, _ZERO) for _ in masks] for _ in a_rows]

        with cgutils.for_range(builder, depth) as loop:
            b_row = [
                emit.load(emit.at(b, loop.index, stride, j * LANES), mask)
                for j, mask in enumerate(masks)
            ]
            for a_start, row in zip(a_rows, sums, strict=True):
                factor = emit.splat(builder.load(emit.at(a_start, loop.index, a_step)))
                for part, total in zip(b_row, row, strict=True):
                    builder.store(emit.multiply_add(factor, part, builder.load(total)), total)

        def finish(masks: list[Any], adding: bool) -> None:
            for i, row in enumerate(sums):
                with builder.if_then(present[i]):
                    for j, (total, mask) in enumerate(zip(row, masks, strict=True)):
                        place = emit.at(c, _INT(i), stride, j * LANES)
                        before = emit.load(place, mask) if adding else _ZERO
                        after = emit.multiply_add(emit.splat(scale), builder.load(total), before)
                        emit.store(after, place, mask)

        # A masked store is slow on AMD's processors, so whole vectors use no mask.
        whole = builder.icmp_signed(">=", columns, _INT(vectors * LANES))
        for test, chosen in ((whole, [_ALL] * vectors), (builder.not_(whole), masks)):
            for adding in (True, False):
                with builder.if_then(
                    builder.and_(test, accumulate if adding else builder.not_(accumulate))
                ):
                    finish(chosen, adding)

    def typer(  # type: ignore[no-untyped-def]
        context, c, a, b, a_row, a_step, stride, rows, depth, columns, scale, accumulate
    ):
        return types.void(*[types.int64] * 9, types.float64, types.boolean), generate

    return intrinsic(typer)


def _pivot_typer(context: Any, matrix: Any, rows: Any, column: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        array, (n, k) = context.make_array(matrix)(context, builder, arguments[0]), arguments[1:]
        a, width = array.data, builder.extract_value(array.shape, 1)
        emit, one = _Emitter(builder), ir.Constant(ir.DoubleType(), 1.0)
        row = emit.at(a, k, width)
        reciprocal = emit.splat(builder.fdiv(one, builder.load(builder.gep(row, [k]))))
        # The vector that holds column k goes last, since the others need that column.
        first = builder.add(builder.and_(k, _INT(-LANES)), _INT(LANES))
        with cgutils.for_range_slice(builder, _INT(0), width, _INT(LANES)) as (done, _):
            left = builder.add(first, done)
            wraps = builder.icmp_signed(">=", left, width)
            left = builder.select(wraps, builder.sub(left, width), left)
            own = builder.icmp_signed("==", _PLACES, emit.splat(builder.sub(k, left)))
            part = builder.select(own, emit.splat(one), emit.load(builder.gep(row, [left]), _ALL))
            part = builder.fmul(part, reciprocal)
            with cgutils.for_range(builder, n) as loop:
                start = emit.at(a, loop.index, width)
                factor = builder.fneg(emit.splat(builder.load(builder.gep(start, [k]))))
                place = builder.gep(start, [left])
                before = builder.select(own, _ZERO, emit.load(place, _ALL))
                emit.store(emit.multiply_add(factor, part, before), place, _ALL)
            emit.store(part, builder.gep(row, [left]), _ALL)

    return types.void(matrix, types.int64, types.int64), generate


# As `plain.pivot`. The rows are padded to whole vectors.
pivot = intrinsic(_pivot_typer)


def _address_typer(context: Any, array: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(
            context.make_array(array)(context, builder, arguments[0]).data, _INT
        )

    return types.int64(array), generate


def _cells_typer(context: Any, array: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(types.float64)(array), generate


# An array's data, as a number and as a flat pointer. Neither keeps the array alive.
address, cells = intrinsic(_address_typer), intrinsic(_cells_typer)
_three_vectors, _two_vectors, _one_vector = tile(4, 3), tile(4, 2), tile(8, 1)


@signed("void(i8, i8, i8, i8, i8, i8, i8, i8, f8, b1)")
def _product(
    c: int,
    a: int,
    b: int,
    a_row: int,
    a_step: int,
    rows: int,
    depth: int,
    columns: int,
    scale: float,
    add: bool,
) -> None:
    """Compute a product tile by tile. The addresses and strides are as in `tile`."""
    for j in range(0, columns, 3 * LANES):
        width = columns - j
        i = 0
        while i < rows:
            c_at, a_at, b_at = c + 8 * (i * columns + j), a + 8 * i * a_row, b + 8 * j
            left = rows - i
            if width > 2 * LANES:
                _three_vectors(
                    c_at, a_at, b_at, a_row, a_step, columns, left, depth, width, scale, add
                )
            elif width > LANES:
                _two_vectors(
                    c_at, a_at, b_at, a_row, a_step, columns, left, depth, width, scale, add
                )
            else:
                _one_vector(
                    c_at, a_at, b_at, a_row, a_step, columns, left, depth, width, scale, add
                )
                i += 4
            i += 4


@signed("void(f8[:, ::1], f8, f8[:, ::1], b1, f8[:, ::1], b1)", _nrt=False)
def multiply(out: Matrix, scale: float, a: Matrix, flip: bool, b: Matrix, add: bool) -> None:
    """Do as `plain.multiply` does. The arrays are arguments, so their addresses stay valid."""
    a_row, a_step = (1, a.shape[1]) if flip else (a.shape[1], 1)
    rows, (depth, columns) = out.shape[0], b.shape
    if min(rows, depth, columns) >= _BLAS_WINS:
        return blas_multiply(out, scale, a, flip, b, add)
    _product(address(out), address(a), address(b), a_row, a_step, rows, depth, columns, scale, add)
