"""The innermost blocks of the factorization, emitted unrolled so that they stay in registers.

Each takes (array, index) pairs that point at its operands, then plain integers.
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

#: Columns in a tile. A tile has LANES rows, and as many as fit in registers are done at once.
PANEL = 24 if HAS_32_WIDE_REGISTERS else 8
ROWS_AT_ONCE = 8 if HAS_32_WIDE_REGISTERS else 4
_INDEX = ir.IntType(64)
_PREFETCH_DOUBLES = 512


class _Operand:
    """Doubles at an address, which emits the code to read and write them."""

    def __init__(self, builder: Any, address: Any) -> None:
        self._builder, self.address = builder, address

    def __add__(self, offset: Any) -> "_Operand":
        offset = _INDEX(offset) if isinstance(offset, int) else offset
        return _Operand(self._builder, self._builder.gep(self.address, [offset]))

    def row(self, number: Any, stride: Any) -> "_Operand":
        number, stride = (_INDEX(n) if isinstance(n, int) else n for n in (number, stride))
        return self + self._builder.mul(number, stride)

    def load(self) -> Any:
        return emit_load(self._builder, self.address)

    def spread(self) -> Any:
        return emit_splat(self._builder, self._builder.load(self.address))

    def store(self, vector: Any) -> None:
        emit_store(self._builder, self.address, vector)

    def prefetch(self) -> None:
        """A hint, which is harmless outside the array."""
        arguments = [self._builder.bitcast(self.address, cgutils.voidptr_t)]
        arguments += map(cgutils.int32_t, (0, 3, 1))  # To read, to keep close, as data.
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        hint = cgutils.get_or_insert_function(self._builder.module, kind, "llvm.prefetch.p0")
        self._builder.call(hint, arguments)


def _tile(emit: Callable[..., None]) -> Any:
    """Make `emit(builder, *operands, *integers)` callable from compiled code."""
    parameters = list(inspect.signature(emit).parameters.values())[1:]
    operands = sum(parameter.annotation is _Operand for parameter in parameters)
    argument_types = [types.float64[::1], types.int64] * operands
    argument_types += [types.int64] * (len(parameters) - operands)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        places = (emit_address(context, builder, signature, args, 2 * n) for n in range(operands))
        emit(builder, *(_Operand(builder, place) for place in places), *args[2 * operands :])

    def typer(*_: Any) -> Any:
        return types.void(*argument_types), build

    # numba reads the number of arguments off the signature; the first is its typing context.
    names = (f"argument_{n}" for n in range(len(argument_types) + 1))
    typer.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    )
    typer.__name__ = emit.__name__
    return intrinsic(typer)


def _minus_product(builder: Any, total: Any, first: Any, second: Any) -> Any:
    return builder.fsub(total, builder.fmul(first, second, flags=["contract"]), flags=["contract"])


@_tile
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
    """target = source - left.T @ right, for left (depth, LANES) and right (depth, PANEL)."""
    columns = range(0, PANEL, LANES)
    for first_row in range(0, LANES, ROWS_AT_ONCE):
        sums = {
            (row, column): cgutils.alloca_once_value(
                builder, (source.row(row, source_stride) + column).load()
            )
            for row in range(first_row, first_row + ROWS_AT_ONCE)
            for column in columns
        }
        with cgutils.for_range(builder, depth) as loop:
            line = {column: (right.row(loop.index, PANEL) + column).load() for column in columns}
            for (row, column), total in sums.items():
                weight = (left.row(loop.index, LANES) + row).spread()
                builder.store(
                    _minus_product(builder, builder.load(total), weight, line[column]), total
                )
        for (row, column), total in sums.items():
            (target.row(row, target_stride) + column).store(builder.load(total))


@_tile
def factor_block(builder: Any, block: _Operand, inverses: _Operand, factor: _Operand) -> None:
    """LDL^T of a diagonal block in a panel: L^T goes to `factor`, and D L^T stays in `block`."""
    lines = [block.row(row, PANEL).load() for row in range(LANES)]
    for pivot in range(LANES):
        entries = [builder.extract_element(lines[pivot], _INDEX(lane)) for lane in range(LANES)]
        inverse = builder.fdiv(ir.DoubleType()(1), entries[pivot])
        scaled = builder.fmul(lines[pivot], emit_splat(builder, inverse))
        builder.store(inverse, (inverses + pivot).address)
        block.row(pivot, PANEL).store(lines[pivot])
        factor.row(pivot, LANES).store(scaled)
        for row in range(pivot + 1, LANES):
            lines[row] = _minus_product(
                builder, lines[row], emit_splat(builder, entries[row]), scaled
            )


@_tile
def solve_block(
    builder: Any, block: _Operand, inverses: _Operand, factor: _Operand, diagonal: _Operand
) -> None:
    """As `factor_block`, for a block to the right of the one whose factor is `diagonal`."""
    lines = [block.row(row, PANEL).load() for row in range(LANES)]
    for pivot in range(LANES):
        for row in range(pivot + 1, LANES):
            weight = (diagonal.row(pivot, LANES) + row).spread()
            lines[row] = _minus_product(builder, lines[row], weight, lines[pivot])
    for pivot, line in enumerate(lines):
        block.row(pivot, PANEL).store(line)
        factor.row(pivot, LANES).store(builder.fmul(line, (inverses + pivot).spread()))


@_tile
def solve_unit_triangle(builder: Any, triangle: _Operand, values: _Operand) -> None:
    """Back substitution in place, with a diagonal block of L^T and LANES rows of values."""
    lines = [values.row(row, LANES).load() for row in range(LANES)]
    for known in reversed(range(LANES)):
        for row in range(known):
            weight = (triangle.row(row, LANES) + known).spread()
            lines[row] = _minus_product(builder, lines[row], weight, lines[known])
    for row, line in enumerate(lines):
        values.row(row, LANES).store(line)


@_tile
def subtract_products(
    builder: Any, weights: _Operand, known: _Operand, values: _Operand, count: Any
) -> None:
    """values -= weights @ known, for weights (count, LANES) and known (LANES, LANES)."""
    lines = [known.row(row, LANES).load() for row in range(LANES)]
    with cgutils.for_range(builder, count) as loop:
        # Backwards, as the blocks are visited, so that memory is read in one stream.
        row = builder.sub(builder.sub(count, _INDEX(1)), loop.index)
        (weights.row(row, LANES) + -_PREFETCH_DOUBLES).prefetch()
        total = values.row(row, LANES).load()
        for lane, line in enumerate(lines):
            total = _minus_product(builder, total, (weights.row(row, LANES) + lane).spread(), line)
        values.row(row, LANES).store(total)
