"""Eight bytes of a flat array as one integer, least first, wherever they start."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _pointer(context: Any, builder: Any, array: Any, values: Any) -> Any:
    first = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
    return builder.bitcast(first, ir.IntType(64).as_pointer())


@intrinsic
def load_word(_typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, values), align=1)

    return types.int64(array, types.int64), emit


@intrinsic
def store_word(_typing: Any, array: Any, index: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, array, values), align=1)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64), emit
