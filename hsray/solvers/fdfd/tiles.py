"""The innermost blocks of the L D L^T factorization, unrolled so that they stay in registers.

The functions here run at compile time and emit LLVM instructions, so their Python loops unroll.
A kernel calls one without `builder`. It gives each operand as two arguments, a flat array of
doubles and the index at which the operand starts, and then the plain integers.

A block has LANES rows and LANES columns. A tile has LANES rows and PANEL columns.
"""

import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hsray.solvers.simd import (
    HAS_32_WIDE_REGISTERS,
    LANES,
    emit_address,
    emit_load,
    emit_splat,
    emit_store,
)

# A tile has PANEL columns. As many of its rows as fit in registers are done at once.
if HAS_32_WIDE_REGISTERS:
    PANEL = 24
    _ROWS_AT_ONCE = 8
else:
    PANEL = 8
    _ROWS_AT_ONCE = 4

_INT64 = ir.IntType(64)
_PREFETCH_DOUBLES = 512


def _as_llvm_integer(number: Any) -> Any:
    """Return a Python integer as an LLVM constant, and an LLVM value as it is."""
    if isinstance(number, int):
        return _INT64(number)
    return number


class _Operand:
    """A pointer to doubles, whose methods emit the instructions that read and write them."""

    def __init__(self, builder: Any, address: Any) -> None:
        self._builder = builder
        self.address = address

    def __add__(self, offset: Any) -> "_Operand":
        address = self._builder.gep(self.address, [_as_llvm_integer(offset)])
        return _Operand(self._builder, address)

    def row(self, number: Any, stride: Any) -> "_Operand":
        """Return the start of a row, in a matrix whose rows lie `stride` doubles apart."""
        return self + self._builder.mul(_as_llvm_integer(number), _as_llvm_integer(stride))

    def load(self) -> Any:
        """Read the vector that starts here."""
        return emit_load(self._builder, self.address)

    def spread(self) -> Any:
        """Read the one double here into every lane of a vector."""
        return emit_splat(self._builder, self._builder.load(self.address))

    def store(self, vector: Any) -> None:
        """Write a vector from here on."""
        emit_store(self._builder, self.address, vector)

    def prefetch(self) -> None:
        """Ask the processor to fetch this address early. That is harmless outside the array."""
        address = self._builder.bitcast(self.address, cgutils.voidptr_t)
        for_reading = cgutils.int32_t(0)
        keep_in_nearest_cache = cgutils.int32_t(3)
        as_data = cgutils.int32_t(1)
        arguments = [address, for_reading, keep_in_nearest_cache, as_data]
        hint_type = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        hint = cgutils.get_or_insert_function(self._builder.module, hint_type, "llvm.prefetch.p0")
        self._builder.call(hint, arguments)


def _tile_intrinsic(emit: Callable[..., None]) -> Any:
    """Make `emit(builder, *operands, *integers)` callable from compiled code."""
    parameters = list(inspect.signature(emit).parameters.values())[1:]
    operand_count = sum(parameter.annotation is _Operand for parameter in parameters)
    integer_count = len(parameters) - operand_count
    argument_types = [types.float64[::1], types.int64] * operand_count
    argument_types += [types.int64] * integer_count

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        operands = []
        for number in range(operand_count):
            address = emit_address(context, builder, signature, args, position=2 * number)
            operands.append(_Operand(builder, address))
        integers = args[2 * operand_count :]
        emit(builder, *operands, *integers)

    def typer(*_: Any) -> Any:
        return types.void(*argument_types), build

    # numba reads the number of arguments off the signature; the first is its typing context.
    names = [f"argument_{number}" for number in range(len(argument_types) + 1)]
    typer.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    )
    typer.__name__ = emit.__name__
    return intrinsic(typer)


def _minus_product(builder: Any, total: Any, first: Any, second: Any) -> Any:
    """Emit total - first * second, which LLVM may fuse into one instruction."""
    product = builder.fmul(first, second, flags=["contract"])
    return builder.fsub(total, product, flags=["contract"])


@_tile_intrinsic
def update_tile(
    builder: Any,
    source: _Operand,
    target: _Operand,
    left: _Operand,
    right: _Operand,
    source_stride: Any,
    target_stride: Any,
    depth: Any,
) -> None:
    """Compute target = source - left^T right for one tile.

    Args:
        source: A tile, (LANES, PANEL), whose rows lie `source_stride` doubles apart.
        target: The tile to write, whose rows lie `target_stride` apart. It may be `source`.
        left: A contiguous matrix, (depth, LANES).
        right: A contiguous matrix, (depth, PANEL).
    """
    columns = range(0, PANEL, LANES)
    for first_row in range(0, LANES, _ROWS_AT_ONCE):
        totals = {}
        for row in range(first_row, first_row + _ROWS_AT_ONCE):
            for column in columns:
                initial = (source.row(row, source_stride) + column).load()
                totals[row, column] = cgutils.alloca_once_value(builder, initial)

        with cgutils.for_range(builder, depth) as loop:
            line = {column: (right.row(loop.index, PANEL) + column).load() for column in columns}
            for (row, column), total in totals.items():
                weight = (left.row(loop.index, LANES) + row).spread()
                updated = _minus_product(builder, builder.load(total), weight, line[column])
                builder.store(updated, total)

        for (row, column), total in totals.items():
            (target.row(row, target_stride) + column).store(builder.load(total))


@_tile_intrinsic
def factor_block(builder: Any, block: _Operand, inverse_pivots: _Operand, factor: _Operand) -> None:
    """Factor a block on the diagonal as L D L^T.

    Args:
        block: The block, within a tile whose rows lie PANEL apart. It becomes D L^T.
        inverse_pivots: Receives the diagonal of 1 / D, (LANES,).
        factor: Receives L^T, (LANES, LANES).
    """
    lines = [block.row(row, PANEL).load() for row in range(LANES)]
    for pivot in range(LANES):
        entries = [builder.extract_element(lines[pivot], _INT64(lane)) for lane in range(LANES)]
        inverse = builder.fdiv(ir.DoubleType()(1), entries[pivot])
        scaled = builder.fmul(lines[pivot], emit_splat(builder, inverse))
        builder.store(inverse, (inverse_pivots + pivot).address)
        block.row(pivot, PANEL).store(lines[pivot])
        factor.row(pivot, LANES).store(scaled)
        for row in range(pivot + 1, LANES):
            weight = emit_splat(builder, entries[row])
            lines[row] = _minus_product(builder, lines[row], weight, scaled)


@_tile_intrinsic
def solve_block(
    builder: Any, block: _Operand, inverse_pivots: _Operand, factor: _Operand, diagonal: _Operand
) -> None:
    """Continue the factorization into a block to the right of a factored one on the diagonal.

    Args:
        block: The block, within a tile whose rows lie PANEL apart. It becomes its part of D L^T.
        inverse_pivots: The diagonal block's 1 / D, (LANES,).
        factor: Receives this block's part of L^T, (LANES, LANES).
        diagonal: The diagonal block's L^T, (LANES, LANES).
    """
    lines = [block.row(row, PANEL).load() for row in range(LANES)]
    for pivot in range(LANES):
        for row in range(pivot + 1, LANES):
            weight = (diagonal.row(pivot, LANES) + row).spread()
            lines[row] = _minus_product(builder, lines[row], weight, lines[pivot])
    for pivot, line in enumerate(lines):
        block.row(pivot, PANEL).store(line)
        factor.row(pivot, LANES).store(builder.fmul(line, (inverse_pivots + pivot).spread()))


@_tile_intrinsic
def solve_unit_triangle(builder: Any, triangle: _Operand, values: _Operand) -> None:
    """Solve triangle @ x = values by back substitution, and write x over `values`.

    Args:
        triangle: A diagonal block of L^T, (LANES, LANES).
        values: The right-hand sides, (LANES, LANES), one to a column.
    """
    lines = [values.row(row, LANES).load() for row in range(LANES)]
    for known in reversed(range(LANES)):
        for row in range(known):
            weight = (triangle.row(row, LANES) + known).spread()
            lines[row] = _minus_product(builder, lines[row], weight, lines[known])
    for row, line in enumerate(lines):
        values.row(row, LANES).store(line)


@_tile_intrinsic
def subtract_products(
    builder: Any, weights: _Operand, known: _Operand, values: _Operand, count: Any
) -> None:
    """Compute values -= weights @ known.

    Args:
        weights: A part of L^T, (count, LANES).
        known: The unknowns that are already solved, (LANES, LANES).
        values: The right-hand sides, (count, LANES).
    """
    lines = [known.row(row, LANES).load() for row in range(LANES)]
    with cgutils.for_range(builder, count) as loop:
        # Rows go backwards, as the blocks do, so that memory is read in one stream.
        last_row = builder.sub(count, _INT64(1))
        row = builder.sub(last_row, loop.index)
        (weights.row(row, LANES) + -_PREFETCH_DOUBLES).prefetch()
        total = values.row(row, LANES).load()
        for lane, line in enumerate(lines):
            weight = (weights.row(row, LANES) + lane).spread()
            total = _minus_product(builder, total, weight, line)
        values.row(row, LANES).store(total)
