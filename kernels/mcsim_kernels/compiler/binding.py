"""Turn a task and a job of any type into two addresses, so that one loop can run them all."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

JOB_BYTES = 8192  # An array takes about 100, whatever its length.


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A value whose arrays count no references, since their counters end with this call."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        for place, member in enumerate(kind):
            borrowed = _borrowed(context, builder, member, builder.extract_value(value, place))
            value = builder.insert_value(value, borrowed, place)
    return value


def _emit_caller(context: Any, module: Any, task: Any, signature: Any) -> Any:
    """A function of (job's address, index, worker) that calls the task."""
    convention = context.call_conv
    integers = (types.int64,) * 3
    function_type = convention.get_function_type(types.none, integers)
    function = ir.Function(module, function_type, module.get_unique_name("call_task"))
    function.linkage = "internal"
    builder = ir.IRBuilder(function.append_basic_block())
    address, index, worker = convention.decode_arguments(builder, integers, function)
    pointer = context.get_value_type(signature.args[0]).as_pointer()
    job = builder.load(builder.inttoptr(address, pointer))
    context.get_function(task, signature)(builder, (job, index, worker))
    convention.return_native_none(builder)
    return function


@intrinsic
def bind(typing: Any, task: Any, job: Any, room: Any) -> Any:
    """Copy a job into `room`, all but its arrays' contents. Gives the addresses for
    `call_compiled(first, (second, index, worker))`, which hold while the job and the room live."""
    call = typing.resolve_function_type(task, (job, types.int64, types.int64), {})

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = _borrowed(context, builder, job, values[1])
        if context.get_abi_sizeof(value.type) > JOB_BYTES:
            raise TypeError(f"a job of type {job} needs more than JOB_BYTES")
        place = context.make_array(room)(context, builder, values[2]).data
        builder.store(value, builder.bitcast(place, value.type.as_pointer()))
        caller = _emit_caller(context, builder.module, task, call)
        addresses = [builder.ptrtoint(x, ir.IntType(64)) for x in (caller, place)]
        return context.make_tuple(builder, signature.return_type, addresses)

    return types.UniTuple(types.int64, 2)(task, job, room), emit
