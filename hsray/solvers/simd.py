"""Vectors of eight numbers for numba kernels, in single or double precision, with +, - and *.

numba alone neither keeps a tile in registers nor vectorizes a stencil over many arrays. LLVM
lowers these vectors to whatever the processor has. No index is checked.

A function marked `@intrinsic` can be called only from compiled code, and without its first
argument, which numba supplies. It runs at compile time, on the types of its arguments, and returns
a signature and a function that emits LLVM instructions. The `emit_*` functions help with those.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, models, overload, register_model


def _cpu_features() -> str:
    """Return the features of the processor that numba compiles for, as LLVM spells them."""
    if config.CPU_FEATURES is None:
        return binding.get_host_cpu_features().flatten()
    return config.CPU_FEATURES


#: The numbers in a vector.
LANES = 8
#: Whether the processor has AVX-512, with 32 registers of eight doubles each.
HAS_32_WIDE_REGISTERS = "+avx512f" in _cpu_features()

_CACHE_LINE_BYTES = 64
_INT64 = ir.IntType(64)
_INT32 = ir.IntType(32)


class _Vector(types.Type):
    """The numba type of a vector of `LANES` numbers of the type `element`."""

    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"vector({element})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    """The rule by which numba stores a `_Vector`: as one LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        element = manager.lookup(numba_type.element).get_value_type()
        super().__init__(manager, numba_type, ir.VectorType(element, LANES))


def aligned_zeros(size: int, dtype: type = np.float64) -> np.ndarray:
    """Return `size` zeros that start on a cache line, with room for a vector to overrun the end."""
    padded: np.ndarray = np.zeros(size + 4 * LANES, dtype)
    bytes_to_next_line = -padded.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_next_line // padded.itemsize
    return padded[start : start + size]


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the `LANES` numbers from `index` on, of a contiguous array that is read as flat."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = emit_address(context, builder, signature, args, position=0)
        return emit_load(builder, address)

    return _Vector(array.dtype)(array, types.int64), build


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write `vector` from `index` on, into a contiguous array that is read as flat."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = emit_address(context, builder, signature, args, position=0)
        emit_store(builder, address, vector=args[2])

    return types.void(array, types.int64, _Vector(array.dtype)), build


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a vector with `value` in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_splat(builder, args[0])

    return _Vector(value)(value), build


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """Return `splat(array[index])`, without numba's test for a negative index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = emit_address(context, builder, signature, args, position=0)
        return emit_splat(builder, builder.load(address))

    return _Vector(array.dtype)(array, types.int64), build


@intrinsic
def first_lanes(_: Any, vector: Any, count: Any) -> Any:
    """Return `vector` with zeros from lane `count` on."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values, kept_count = args
        lane_numbers = ir.Constant(ir.VectorType(_INT64, LANES), list(range(LANES)))
        is_kept = builder.icmp_signed("<", lane_numbers, emit_splat(builder, kept_count))
        zeros = ir.Constant(values.type, None)
        return builder.select(is_kept, values, zeros)

    return vector(vector, types.int64), build


def _window(first_lane: int) -> Any:
    """Return an intrinsic that joins two vectors, and takes `LANES` lanes from `first_lane` on."""

    def typer(_: Any, low: Any, high: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            lanes = list(range(first_lane, first_lane + LANES))
            return builder.shuffle_vector(*args, ir.Constant(ir.VectorType(_INT32, LANES), lanes))

        return low(low, low), build

    return intrinsic(typer)


# Both take two vectors that follow each other in memory, and are quicker than a load that
# straddles them.
#: Gives the vector that starts one number after the first.
one_ahead = _window(first_lane=1)
#: Gives the vector that starts one number before the second.
one_behind = _window(first_lane=LANES - 1)


def _define_operator(python_operator: Any, llvm_operation: Any) -> None:
    """Make a Python operator act lane by lane on two vectors in compiled code."""

    @intrinsic
    def emit(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            # The flag lets LLVM fuse a product and a sum into one instruction.
            return llvm_operation(builder, *args, flags=["contract"])

        return first(first, first), build

    @overload(python_operator)
    def typed(first, second):  # type: ignore[no-untyped-def]  # numba matches the two signatures.
        if isinstance(first, _Vector):
            return lambda first, second: emit(first, second)
        return None


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)


def emit_address(context: Any, builder: Any, signature: Any, args: Any, position: int) -> Any:
    """Emit the address of `array[index]`, for an array and an index that an intrinsic was given.

    Args:
        context, builder, signature, args: What numba passes to the intrinsic's code generator.
        position: The array's place in `args`. The index comes next.

    Returns:
        An LLVM pointer to that number.
    """
    array_type = signature.args[position]
    array = context.make_array(array_type)(context, builder, args[position])
    index = args[position + 1]
    return builder.gep(array.data, [index])


def emit_load(builder: Any, address: Any) -> Any:
    """Emit the load of a vector from the pointer `address`, which need not be on a cache line."""
    vector_type = ir.VectorType(address.type.pointee, LANES)
    return builder.load(builder.bitcast(address, vector_type.as_pointer()), align=4)


def emit_store(builder: Any, address: Any, vector: Any) -> None:
    """Emit the store of `vector` at the pointer `address`, which need not be on a cache line."""
    builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)


def emit_splat(builder: Any, value: Any) -> Any:
    """Emit a vector that has the LLVM number `value` in every lane."""
    blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    in_lane_zero = builder.insert_element(blank, value, _INT64(0))
    all_from_lane_zero = ir.Constant(ir.VectorType(_INT32, LANES), None)
    return builder.shuffle_vector(in_lane_zero, blank, all_from_lane_zero)
