"""A Numba pipeline for functions that LLVM is to vectorise, but neither unroll nor inline.

Unrolled lane loops run no faster, and on some CPUs they take twice as long to compile. A function
that is not inlined is optimised less often, and a profiler can tell it from its caller.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


def _keep_rolled(module: Any, back_edge: Any) -> None:
    hints = [
        module.add_metadata(["llvm.loop.unroll.disable"]),
        module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(1)]),
    ]
    loop = ir.MDValue(module, hints, name=str(len(module.metadata)))
    loop.operands = (loop, *hints)  # LLVM knows a loop's hints by this reference to itself.
    back_edge.set_metadata("llvm.loop", loop)


class _Lower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("noinline")
        # Records never overlap, and may be read anywhere. Knowing so spares checks and masks.
        values = list(self.call_conv.get_arguments(self.function))
        for kind in self.fndesc.argtypes:
            if isinstance(kind, types.Record):
                values[0].add_attribute("noalias")
                values[0].attributes.dereferenceable = kind.size
            del values[: len(self.context.get_arg_packer([kind]).argument_types)]

    def lower_block(self, block: Any) -> None:
        super().lower_block(block)
        label = next(label for label, known in self.blocks.items() if known is block)
        if any(target <= label for target in block.terminator.get_targets()):
            _keep_rolled(self.module, self.builder.block.terminator)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "mcsim_rolled_lowering"
    lowering_class = _Lower


class RolledLoops(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is NativeLowering else step, text) for step, text in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
