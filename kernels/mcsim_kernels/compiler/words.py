"""Several elements of a flat array as one integer, least first, wherever they start."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WORD = ir.IntType(64)


def _pointer(context: Any, builder: Any, array: Any, values: Any, kind: Any) -> Any:
    first = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
    return builder.bitcast(first, kind.as_pointer())


@intrinsic
def load_word(_typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, values, _WORD), align=1)

    return types.int64(array, types.int64), emit


@intrinsic
def store_word(_typing: Any, array: Any, index: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, array, values, _WORD), align=1)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64), emit


@intrinsic
def nonzero_bits(_typing: Any, array: Any, index: Any) -> Any:
    """A bit for each of 64 integers, set unless it is 0."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(array.dtype), 64)
        integers = builder.load(_pointer(context, builder, array, values, vector), align=1)
        return builder.bitcast(builder.icmp_unsigned("!=", integers, vector(None)), _WORD)

    return types.int64(array, types.int64), emit
