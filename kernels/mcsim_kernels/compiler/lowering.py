"""Turn Numba's typed IR into LLVM's, for better vector code.

- Loops are vectorised but not unrolled, and a stage is not inlined. Unrolled lane loops run no
  faster and take a third longer to compile, and a profiler can tell a stage from its caller.
- A function that only kernels call is optimised and turned into machine code once, with its
  outermost caller, and not again at every level in between.
- A row of a record is indexed directly, so a negative index does not count from its end.
"""

import copy
import math
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import ir as numba_ir
from numba.core.runtime import rtsys

from .shortcuts import ShortLower

_DATA = 4  # The place of the address in Numba's struct for an array.


def _keep_rolled(module: Any, back_edge: Any) -> None:
    """Tell LLVM neither to unroll nor to interleave the loop that this branch closes."""
    hints = [
        module.add_metadata(["llvm.loop.unroll.disable"]),
        module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(1)]),
    ]
    loop = ir.MDValue(module, hints, name=str(len(module.metadata)))
    loop.operands = (loop, *hints)  # LLVM knows a loop's hints by this reference to itself.
    back_edge.set_metadata("llvm.loop", loop)


def _leave_to_callers(library: Any) -> None:
    """Keep a function as LLVM's IR, to be optimised and emitted only as part of its callers."""

    def set_layout_only(module: Any) -> None:
        module.data_layout = library.codegen._data_layout

    def mark_as_finished() -> None:
        # Callers need this linkage, and Numba would copy the module to give it to them.
        for function in library._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        library._finalized = True

    def link_unless_runtime(other: Any) -> None:
        if other is not rtsys.library:  # The outermost caller links that.
            type(library).add_linking_library(library, other)

    library.add_linking_library = link_unless_runtime
    library._optimize_functions = set_layout_only
    library._codegen = copy.copy(library.codegen)
    library._codegen.set_env = lambda name, environment: None  # There is no code to give it to.
    library._optimize_final_module = lambda: None
    library._finalize_final_module = mark_as_finished


class KernelLower(ShortLower):
    def pre_lower(self) -> None:
        super().pre_lower()
        if self.flags.no_cpython_wrapper:
            _leave_to_callers(self.library)
        if self.flags.forceinline:
            return
        self.function.attributes.add("noinline")
        # Records never overlap, and may be read anywhere. Knowing so spares checks and masks.
        values = list(self.call_conv.get_arguments(self.function))
        for kind in self.fndesc.argtypes:
            if isinstance(kind, types.Record):
                values[0].add_attribute("noalias")
                values[0].attributes.dereferenceable = kind.size
                values[0].attributes.align = 8
            # One argument may be passed as several values.
            del values[: len(self.context.get_arg_packer([kind]).argument_types)]

    def lower_block(self, block: Any) -> None:
        super().lower_block(block)
        label = next(label for label, known in self.blocks.items() if known is block)
        is_loop = any(target <= label for target in block.terminator.get_targets())
        if is_loop and not self.flags.forceinline:
            _keep_rolled(self.module, self.builder.block.terminator)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op == "getattr" and isinstance(kind, types.NestedArray):
            return self._rows(kind, expression.value.name, expression.attr)
        if expression.op in ("getitem", "static_getitem"):
            index = expression.index if expression.op == "getitem" else expression.index_var
            if place := self._element(expression.value, index):
                # Numba holds a record by its address.
                return place if isinstance(kind, types.Record) else self.builder.load(place)
        return super().lower_expr(kind, expression)

    def lower_inst(self, statement: Any) -> None:
        if isinstance(statement, numba_ir.SetItem | numba_ir.StaticSetItem):
            index = getattr(statement, "index_var", statement.index)
            name = statement.value.name
            is_number = not isinstance(self.typeof(name), types.Record)
            if is_number and (place := self._element(statement.target, index)):
                kind = self.typeof(statement.target.name).dtype
                self.builder.store(self.load_as(name, kind), place)
                return
        super().lower_inst(statement)

    def _rows(self, kind: Any, record: str, field: str) -> Any:
        """A field that is an array, of which all but the address is constant."""
        array = self.context.get_value_type(kind)
        item_size = kind.strides[-1]
        offset = ir.IntType(64)(self.typeof(record).offset(field))
        start = self.builder.bitcast(self.loadvar(record), ir.IntType(8).as_pointer())
        place = self.builder.gep(start, [offset], inbounds=True)
        data = self.builder.bitcast(place, array.elements[_DATA])
        count = math.prod(kind.shape)
        # Numba's struct: meminfo, parent, nitems, itemsize, data, shape, strides.
        known = None, None, count, item_size, None, list(kind.shape), list(kind.strides)
        return self.builder.insert_value(array(known), data, _DATA)

    def _element(self, array: Any, index: Any) -> Any:
        """The address of one number or record in such a field. None for any other indexing."""
        kind = self.typeof(array.name)
        if index is None or not isinstance(kind, types.NestedArray):
            return None
        index_kind = self.typeof(index.name)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        if len(kinds) != kind.ndim or not all(isinstance(x, types.Integer) for x in kinds):
            return None
        value = self.loadvar(index.name)
        place = self.builder.extract_value(self.loadvar(array.name), _DATA)
        for axis, integer in enumerate(kinds):
            number = self.builder.extract_value(value, axis) if is_tuple else value
            number = self.context.cast(self.builder, number, integer, types.intp)
            if axis < kind.ndim - 1:
                stride = number.type(math.prod(kind.shape[axis + 1 :]))
                number = self.builder.mul(number, stride, flags=["nsw"])
            place = self.builder.gep(place, [number], inbounds=True)
        return place
