"""Records whose constants are the same in all lanes or differ by lane, and rows by address.

Such a record has a field `lanes`, itself a record of float64. In a uniform record each of its
numbers stands once. In a wide one each is the first of a row. A kernel reads either through `lane`,
and is compiled for each kind.
"""

from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

_ENDLESS = 2**56  # the length of a row whose end is not known


class WideRecord(types.Record):
    """A class of its own gives its kernels symbols of their own. Numba tells records apart by a
    counter that restarts in each process, so that two cached kernels could otherwise share one."""


register_model(WideRecord)(models.RecordModel)


def wide_example(dtype: np.dtype) -> Any:
    """What stands for a wide record among the arguments of `address_of`."""
    plain = numba.from_dtype(dtype)
    fields = [(x, {"type": plain.typeof(x), "offset": plain.offset(x)}) for x in plain.fields]
    return SimpleNamespace(_numba_type_=WideRecord(fields, plain.size, plain.aligned))


@intrinsic
def lane(_typing: Any, record: Any, i: Any) -> Any:
    """The constants of lane i. The compiler takes a uniform record's out of the loop, and loads
    a wide one's as vectors."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.bitcast(values[0], ir.IntType(8).as_pointer())
        place = builder.gep(start, [ir.IntType(64)(record.offset("lanes"))], inbounds=True)
        if isinstance(record, WideRecord):
            row = builder.bitcast(place, ir.DoubleType().as_pointer())
            place = builder.gep(row, [values[1]], inbounds=True)
        return builder.bitcast(place, context.get_value_type(signature.return_type))

    return record.typeof("lanes")(record, types.int64), emit


@intrinsic
def is_wide(_typing: Any, record: Any) -> Any:
    """A constant of the compiled code."""

    def emit(context: Any, _builder: Any, _signature: Any, _values: Any) -> Any:
        return context.get_constant(types.boolean, isinstance(record, WideRecord))

    return types.boolean(record), emit


@intrinsic
def floats_at(_typing: Any, address: Any) -> Any:
    """The row of float64 at an address. The caller keeps it alive, and knows where it ends."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        row = context.make_array(signature.return_type)(context, builder)
        row.data = builder.inttoptr(values[0], ir.DoubleType().as_pointer())
        row.nitems = word(_ENDLESS)
        row.itemsize = word(8)
        row.shape = row.shape.type([_ENDLESS])
        row.strides = row.strides.type([8])
        return row._getvalue()

    return types.float64[::1](types.int64), emit
