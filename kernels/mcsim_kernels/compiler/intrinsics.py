"""Single machine operations that Numba does not expose.

An `intrinsic` gets the types of its arguments. It returns its signature, and a function that emits
its LLVM instructions.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _float_type(*operands: Any) -> Any:
    """float32 only if all of them are."""
    return types.float32 if all(kind == types.float32 for kind in operands) else types.float64


def _emit_fma(builder: Any, operands: Any) -> Any:
    real = operands[0].type
    fmuladd = builder.module.declare_intrinsic(
        "llvm.fmuladd", [real], ir.FunctionType(real, [real] * 3)
    )
    return builder.call(fmuladd, operands)


def _emit_bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def fma(_typing: Any, x: Any, y: Any, z: Any) -> Any:
    """x * y + z, rounded once on a CPU that can."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _emit_fma(builder, arguments)

    real = _float_type(x, y, z)
    return real(real, real, real), emit


@intrinsic
def polynomial(_typing: Any, x: Any, coefficients: Any) -> Any:
    """The sum of coefficients[n] * x**n by Estrin's scheme, whose steps can overlap."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        power = arguments[0]
        terms = [builder.extract_value(arguments[1], n) for n in range(len(coefficients))]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            unpaired = terms[-1:] if len(terms) % 2 else []
            terms = [_emit_fma(builder, (high, power, low)) for low, high in pairs] + unpaired
            power = builder.fmul(power, power)
        return terms[0]

    return coefficients[0](coefficients[0], coefficients), emit


def _reinterpreting(source: Any, target: Any) -> Any:
    def reinterpret(_typing: Any, value: Any) -> Any:
        return target(source), _emit_bitcast

    return intrinsic(reinterpret)


to_bits = _reinterpreting(types.float64, types.int64)
from_bits = _reinterpreting(types.int64, types.float64)
single_to_bits = _reinterpreting(types.float32, types.int32)
single_from_bits = _reinterpreting(types.int32, types.float32)


def _comparing(operator: str) -> Any:
    def choose(_typing: Any, x: Any, y: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return builder.select(builder.fcmp_ordered(operator, *values), *values)

        real = _float_type(x, y)
        return real(real, real), emit

    return intrinsic(choose)


# The lesser and the greater of two floats in one instruction; the second if either is NaN.
lesser, greater = _comparing("<"), _comparing(">")


def _opaque(builder: Any, value: Any) -> Any:
    """The same number, by a step that the compiler cannot remove. Otherwise, if one choice is what
    the destination holds already, it stores the other under a mask."""
    kind = value.type
    if not isinstance(kind, ir.IntType):
        return builder.fadd(value, kind(0))
    larger = builder.module.declare_intrinsic(
        "llvm.smax", [kind], ir.FunctionType(kind, [kind] * 2)
    )
    return builder.call(larger, [value, kind(1 - 2**63)])


@intrinsic
def select(_typing: Any, condition: Any, x: Any, y: Any) -> Any:
    """x if the condition holds, else y, without a branch. Around an `if`, the compiler may store
    under a mask, which AVX2 does slowly, or choose between addresses, one lane at a time.

    Two integers give an integer, which must exceed -2^63. A float of -0 becomes 0.
    """

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _opaque(builder, builder.select(*values))

    if all(isinstance(choice, types.Integer | types.Boolean) for choice in (x, y)):
        kind = types.int64
    else:
        kind = _float_type(x, y)
    return kind(types.boolean, kind, kind), emit


@intrinsic
def fetch_and_increment(_typing: Any, table: Any, row: Any, column: Any) -> Any:
    """Atomically add 1 to table[row, column], and return its old value."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        array = context.make_array(table)(context, builder, values[0])
        address = cgutils.get_item_pointer(context, builder, table, array, values[1:])
        return builder.atomic_rmw("add", address, ir.IntType(64)(1), "monotonic")

    return types.int64(table, types.int64, types.int64), emit


@intrinsic
def call_compiled(_typing: Any, address: Any, arguments: Any) -> Any:
    """Call the Numba function at an address. It must take exactly these types and return None."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        convention = context.call_conv
        argument_types = tuple(arguments)
        function_type = convention.get_function_type(types.none, argument_types)
        function = builder.inttoptr(values[0], function_type.as_pointer())
        unpacked = cgutils.unpack_tuple(builder, values[1])
        convention.call_function(builder, function, types.none, argument_types, unpacked)
        return context.get_dummy_value()

    return types.none(types.int64, arguments), emit


@intrinsic
def trailing_zeros(_typing: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start to bring an element of a flat array into the cache. It may lie beyond the end."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        start = context.make_array(array)(context, builder, values[0]).data
        place = builder.gep(start, [values[1]])
        word = ir.IntType(32)
        pointer = ir.IntType(8).as_pointer()
        signature = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        for_reading, locality, is_data = word(0), word(2), word(1)
        builder.call(function, [builder.bitcast(place, pointer), for_reading, locality, is_data])
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


def _comparing_integers(operator: str) -> Any:
    """`min` or `max`. Numba compiles its own anew for each type."""

    def choose(_typing: Any, x: Any, y: Any) -> Any:
        if not (isinstance(x, types.Integer) and isinstance(y, types.Integer)):
            return None
        if x.signed != y.signed:
            return None

        def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            compare = builder.icmp_signed if x.signed else builder.icmp_unsigned
            return builder.select(compare(operator, *values), *values)

        kind = types.int64 if x.signed else types.uint64
        return kind(kind, kind), emit

    return intrinsic(choose)


smaller, larger = _comparing_integers("<"), _comparing_integers(">")
integer: Any = np.int64
