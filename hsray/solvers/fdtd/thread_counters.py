"""Counters by which the threads of a numba kernel wait for each other, without a lock.

Each function is a numba intrinsic: it gives a signature, and a builder of LLVM instructions. A
kernel calls it without the first argument, which is numba's typing context.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hsray.solvers.simd import emit_address

_COUNTER_BYTES = 8


@intrinsic
def observe(_: Any, array: Any, index: Any) -> Any:
    """Read the int64 `array[index]` that another thread published, and all it wrote before."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = emit_address(context, builder, signature, args, 0)
        return builder.load_atomic(address, ordering="acquire", align=_COUNTER_BYTES)

    return types.int64(array, types.int64), build


@intrinsic
def publish(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set the int64 `array[index]`. A thread that observes it also sees all earlier writes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = emit_address(context, builder, signature, args, 0)
        builder.store_atomic(args[2], address, ordering="release", align=_COUNTER_BYTES)

    return types.void(array, types.int64, types.int64), build


@intrinsic
def give_way(_: Any) -> Any:
    """Let another thread have this core, by the system's `sched_yield`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        function_type = ir.FunctionType(ir.IntType(32), [])
        sched_yield = cgutils.get_or_insert_function(builder.module, function_type, "sched_yield")
        builder.call(sched_yield, [])

    return types.void(), build
