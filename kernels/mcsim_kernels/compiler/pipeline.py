"""A Numba pipeline that compiles kernels in half the time, and to better vector code.

Passes for features that kernels do not use are left out, and so are the checks between passes.
lowering.py and shortcuts.py have the changes to the last pass.
"""

import gc
from typing import Any

from numba import types
from numba.core.codegen import CPUCodeLibrary, JITCPUCodegen
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonTypeInference

from .lowering import KernelLower

_SIGNATURES: dict[Any, Any] = {}  # by function and types of arguments


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "mcsim_lowering"
    lowering_class = KernelLower


@register_pass(mutates_CFG=True, analysis_only=False)
class _Typing(NopythonTypeInference):
    """Remembers each operator's signature, which Numba resolves afresh in every round."""

    _name = "mcsim_typing"

    def run_pass(self, state: Any) -> Any:
        context = state.typingctx
        if "resolve_function_type" in vars(context):  # A caller is being typed already.
            return super().run_pass(state)
        resolve = context.resolve_function_type

        def remembered(function: Any, arguments: Any, keywords: Any) -> Any:
            if keywords or not all(isinstance(x, types.Type) for x in arguments):
                return resolve(function, arguments, keywords)
            if isinstance(function, types.Dispatcher):  # Or each constant compiles it anew.
                arguments = tuple(map(types.unliteral, arguments))
            key = function, tuple(arguments)
            if _SIGNATURES.get(key) is None:
                _SIGNATURES[key] = resolve(function, arguments, keywords)
            return _SIGNATURES[key]

        context.resolve_function_type = remembered
        try:
            return super().run_pass(state)
        finally:
            del context.resolve_function_type


_REPLACED = {NativeLowering: _Lowering, NopythonTypeInference: _Typing}
# Kernels have no array expressions, inner functions, `with`, `raise` or unrolling by literals.
_UNNEEDED = {
    *("InlineClosureLikes", "InlineInlinables", "InlineOverloads", "MakeFunctionToJitFunction"),
    *("NopythonRewrites", "WithLifting", "RewriteDynamicRaises", "RewriteSemanticConstants"),
    *("FindLiterallyCalls", "LiteralUnroll", "LiteralPropagationSubPipelinePass"),
    *("DeadBranchPrune", "AnnotateTypes", "DumpParforDiagnostics"),
}
_FOR_REFERENCE_COUNTS = {"IRLegalization"}  # It marks where each variable is last used.


class _Passes(PassManager):
    """Numba describes each pass for listeners and checks its result, which takes a tenth of the
    time: the description of a block alone is thousands of characters."""

    def _runPass(self, _index: int, step: Any, state: Any) -> None:
        step.run_pass(state)


_PRIVATE_NAMES = {
    CPUCodeLibrary: ("_optimize_functions", "_optimize_final_module", "_finalize_final_module"),
    JITCPUCodegen: ("set_env",),
    Lower: (
        *("pre_lower", "lower_block", "lower_expr", "lower_inst", "lower_binop"),
        *(
            "_lower_call_normal",
            "_find_singly_assigned_variable",
            "fold_call_args",
            "loadvar",
            "typeof",
        ),
    ),
    NativeLowering: ("lowering_class",),
    NopythonTypeInference: ("run_pass",),
    DefaultPassBuilder: ("define_nopython_pipeline",),
    PassManager: ("_runPass",),
    CompilerBase: ("define_pipelines", "compile_extra"),
}


def check_private_names() -> None:
    """Raise AttributeError at once, and not in the middle of a compilation."""
    for owner, names in _PRIVATE_NAMES.items():
        for name in names:
            getattr(owner, name)


class Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        left_out = _UNNEEDED if self.state.flags.nrt else _UNNEEDED | _FOR_REFERENCE_COUNTS
        pipeline = _Passes("mcsim")
        for step, text in DefaultPassBuilder.define_nopython_pipeline(self.state).passes:
            if step.__name__ not in left_out:
                pipeline.add_pass(_REPLACED.get(step, step), text)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        # The compiler makes millions of objects, and looking for garbage takes a fifth of its time.
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()
