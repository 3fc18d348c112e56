"""Lower variables, loops, calls and operators in fewer steps than Numba takes, to the same results.

Compiling takes time in proportion to the LLVM instructions that are first written out, and
Numba's provide for much that no kernel does.
"""

import operator
from collections import defaultdict
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs
from numba.core.cgutils import alloca_once, alloca_once_value
from numba.core.ir import Assign
from numba.core.lowering import Lower

_INTEGER = ir.IntType(64)


class ShortLower(Lower):
    def _find_singly_assigned_variable(self) -> None:
        """Numba holds these as values, with no place on the stack, but only within one block.

        One that is assigned once is as good in every block that comes after, and cannot be reached
        without it. With reference counts, variables are also deleted, and Numba's rule stays.
        """
        if self.flags.nrt:
            super()._find_singly_assigned_variable()
            return
        blocks = self.func_ir.blocks
        assigned_in = defaultdict(list)
        for label, block in blocks.items():
            for statement in block.find_insts(Assign):
                assigned_in[statement.target.name].append(label)
        once = {name: labels[0] for name, labels in assigned_in.items() if len(labels) == 1}
        dominators = compute_cfg_from_blocks(blocks).dominators()
        for label, names in compute_use_defs(blocks).usemap.items():
            for name in names & once.keys():
                if once[name] >= label or once[name] not in dominators[label]:
                    del once[name]
        self._singly_assigned_vars = set(once)
        self._blk_local_varmap: dict[str, Any] = {}

    def load_as(self, name: str, kind: Any) -> Any:
        """A variable's value, cast to this type."""
        return self.context.cast(self.builder, self.loadvar(name), self.typeof(name), kind)

    def lower_binop(self, kind: Any, expression: Any, function: Any) -> Any:
        """Numba types an operator up to four times more, to find a form for constant operands.
        Among numbers, only a power has one."""
        signature = self.fndesc.calltypes[expression]
        are_numbers = all(isinstance(x, types.Number | types.Boolean) for x in signature.args)
        if function is operator.pow or not are_numbers:
            return super().lower_binop(kind, expression, function)
        left = self.load_as(expression.lhs.name, signature.args[0])
        right = self.load_as(expression.rhs.name, signature.args[1])
        result = self.context.get_function(function, signature)(self.builder, [left, right])
        return self.context.cast(self.builder, result, signature.return_type, kind)

    def _lower_call_normal(self, function: Any, expression: Any, signature: Any) -> Any:
        if isinstance(function, types.Dispatcher) and not self.flags.nrt:
            return self._call_kernel(function, expression, signature)
        is_range = isinstance(function, types.Function) and function.typing_key is range
        if is_range and signature.return_type == types.range_state64_type:
            return self._range(expression)
        return super()._lower_call_normal(function, expression, signature)

    def _call_kernel(self, function: Any, expression: Any, signature: Any) -> Any:
        """A call that does not look for an exception, since kernels raise none."""
        callee = function.dispatcher.overloads[signature.args]
        self.library.add_linking_library(callee.library)
        declared = self.context.declare_function(self.module, callee.fndesc)
        arguments = self.fold_call_args(
            function, signature, expression.args, expression.vararg, expression.kws
        )
        packed = self.context.get_arg_packer(signature.args).as_arguments(self.builder, arguments)
        # In Numba's convention, the places for the result and for an exception come first.
        result, exception = (alloca_once(self.builder, x.type.pointee) for x in declared.args[:2])
        self.builder.call(declared, [result, exception, *packed])
        value = self.builder.load(result)
        return self.context.get_returned_value(self.builder, signature.return_type, value)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        """A loop over a range becomes a plain counter, where Numba divides to count the turns.

        Its IR has `getiter` of the range, and in each turn `iternext`, which gives a pair of the
        value and whether there is one.
        """
        if expression.op not in ("getiter", "iternext"):
            return super().lower_expr(kind, expression)
        source = expression.value.name
        if expression.op == "getiter" and self.typeof(source) == types.range_state64_type:
            start, stop, step = self._first_three(source)
            return self._struct(kind, alloca_once_value(self.builder, start), stop, step)
        if expression.op == "iternext" and self.typeof(source) == types.range_iter64_type:
            return self._struct(kind, *self._count_on(*self._first_three(source)))
        return super().lower_expr(kind, expression)

    def _range(self, call: Any) -> Any:
        numbers = [self.load_as(argument.name, types.int64) for argument in call.args]
        if len(numbers) == 1:
            numbers.insert(0, _INTEGER(0))
        if len(numbers) == 2:
            numbers.append(_INTEGER(1))
        return self._struct(types.range_state64_type, *numbers)

    def _count_on(self, counter: Any, stop: Any, step: Any) -> tuple[Any, Any]:
        """The counter's value, and whether it is within the range."""
        builder = self.builder
        value = builder.load(counter)
        builder.store(builder.add(value, step, flags=["nsw"]), counter)
        is_rising = builder.icmp_signed(">", step, _INTEGER(0))
        is_below = builder.icmp_signed("<", value, stop)
        is_above = builder.icmp_signed(">", value, stop)
        return value, builder.select(is_rising, is_below, is_above)

    def _struct(self, kind: Any, *members: Any) -> Any:
        value = self.context.get_value_type(kind)(None)
        for place, member in enumerate(members):
            value = self.builder.insert_value(value, member, place)
        return value

    def _first_three(self, name: str) -> list[Any]:
        """A range's start, stop and step. Its iterator has a counter in place of the start."""
        struct = self.loadvar(name)
        return [self.builder.extract_value(struct, place) for place in range(3)]
