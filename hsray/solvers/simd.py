"""Vectors of eight numbers for numba, single or double, with +, - and *.

numba alone neither keeps a tile in registers nor vectorizes a stencil over many arrays. LLVM
lowers these vectors to whatever the processor has. No index is checked.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
HAS_32_WIDE_REGISTERS = "+avx512f" in (
    binding.get_host_cpu_features().flatten()
    if config.CPU_FEATURES is None
    else config.CPU_FEATURES
)
_INDEX, _LANE = ir.IntType(64), ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"vector({element})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        element = manager.lookup(numba_type.element).get_value_type()
        super().__init__(manager, numba_type, ir.VectorType(element, LANES))


def aligned_zeros(size: int, dtype: type = np.float64) -> np.ndarray:
    """Starts on a cache line, and has room for a vector that runs over its end."""
    spare: np.ndarray = np.zeros(size + 4 * LANES, dtype)
    return spare[-spare.ctypes.data % 64 // spare.itemsize :][:size]


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_load(builder, emit_address(context, builder, signature, args, 0))

    return _Vector(array.dtype)(array, types.int64), build


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        emit_store(builder, emit_address(context, builder, signature, args, 0), args[2])

    return types.void(array, types.int64, _Vector(array.dtype)), build


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The same number in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_splat(builder, args[0])

    return _Vector(value)(value), build


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """`splat(array[index])`, without the test for a negative index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_splat(builder, builder.load(emit_address(context, builder, signature, args, 0)))

    return _Vector(array.dtype)(array, types.int64), build


@intrinsic
def first_lanes(_: Any, vector: Any, count: Any) -> Any:
    """`vector` with zeros from lane `count` on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = ir.Constant(ir.VectorType(_INDEX, LANES), list(range(LANES)))
        wanted = builder.icmp_signed("<", lanes, emit_splat(builder, args[1]))
        return builder.select(wanted, args[0], ir.Constant(args[0].type, None))

    return vector(vector, types.int64), build


def _window(first_lane: int) -> Any:
    def typer(_: Any, low: Any, high: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            lanes = list(range(first_lane, first_lane + LANES))
            return builder.shuffle_vector(*args, ir.Constant(ir.VectorType(_LANE, LANES), lanes))

        return low(low, low), build

    return intrinsic(typer)


#: Of two vectors that follow each other in memory: the first moved on by a lane, and the second
#: moved back by one. That is quicker than a load that straddles them.
one_ahead, one_behind = _window(1), _window(LANES - 1)


def _define(python_operator: Any, operation: Any) -> None:
    @intrinsic
    def emit(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return operation(builder, *args, flags=["contract"])

        return first(first, first), build

    @overload(python_operator)
    def typed(first, second):  # type: ignore[no-untyped-def]  # numba matches the two signatures.
        return (lambda first, second: emit(first, second)) if isinstance(first, _Vector) else None


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)


def emit_address(context: Any, builder: Any, signature: Any, args: Any, position: int) -> Any:
    array = context.make_array(signature.args[position])(context, builder, args[position])
    return builder.gep(array.data, [args[position + 1]])


def emit_load(builder: Any, address: Any) -> Any:
    vector = ir.VectorType(address.type.pointee, LANES)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=4)


def emit_store(builder: Any, address: Any, vector: Any) -> None:
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)


def emit_splat(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    lane_zero = ir.Constant(ir.VectorType(_LANE, LANES), None)
    return builder.shuffle_vector(builder.insert_element(blank, value, _INDEX(0)), blank, lane_zero)
