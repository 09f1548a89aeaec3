"""Vectors of eight doubles for numba.

Most fronts are too small for BLAS to be quick, and numba alone does not keep a tile in registers.
LLVM lowers these vectors to whatever the processor has. No index is checked.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, models, register_model

LANES = 8
_HAS_32_WIDE_REGISTERS = "+avx512f" in (
    binding.get_host_cpu_features().flatten()
    if config.CPU_FEATURES is None
    else config.CPU_FEATURES
)
#: Columns in a tile. A tile has LANES rows, and as many as fit in registers are done at once.
PANEL = 24 if _HAS_32_WIDE_REGISTERS else 8
ROWS_AT_ONCE = 8 if _HAS_32_WIDE_REGISTERS else 4

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(64)


class _VectorType(types.Type):
    pass


_vector = _VectorType("vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def aligned_zeros(size: int) -> np.ndarray:
    """Starts on a cache line, and has room for a vector that runs over its end."""
    spare = np.zeros(size + 2 * LANES)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_load(builder, emit_address(context, builder, signature, args, 0))

    return _vector(array, types.int64), build


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        emit_store(builder, emit_address(context, builder, signature, args, 0), args[2])

    return types.void(array, types.int64, _vector), build


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The same number in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_splat(builder, args[0])

    return _vector(types.float64), build


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """`splat(array[index])`, without the test for a negative index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_splat(builder, builder.load(emit_address(context, builder, signature, args, 0)))

    return _vector(array, types.int64), build


@intrinsic
def first_lanes(_: Any, vector: Any, count: Any) -> Any:
    """`vector` with zeros from lane `count` on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = ir.Constant(ir.VectorType(_INDEX, LANES), list(range(LANES)))
        wanted = builder.icmp_signed("<", lanes, emit_splat(builder, args[1]))
        return builder.select(wanted, args[0], ir.Constant(_VECTOR, None))

    return _vector(_vector, types.int64), build


def _arithmetic(operation: Any) -> Any:
    def typer(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return operation(builder, *args, flags=["contract"])

        return _vector(_vector, _vector), build

    return intrinsic(typer)


add = _arithmetic(ir.IRBuilder.fadd)
subtract = _arithmetic(ir.IRBuilder.fsub)
multiply = _arithmetic(ir.IRBuilder.fmul)


def emit_address(context: Any, builder: Any, signature: Any, args: Any, position: int) -> Any:
    array = context.make_array(signature.args[position])(context, builder, args[position])
    return builder.gep(array.data, [args[position + 1]])


def emit_load(builder: Any, address: Any) -> Any:
    return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)


def emit_store(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(address, _VECTOR.as_pointer()), align=8)


def emit_splat(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    lane_zero = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(builder.insert_element(blank, value, _INDEX(0)), blank, lane_zero)
