"""What numba does to compile a kernel, for each kind of caller.

By default it optimises each function twice and makes machine code of it, and does all that again for every
kernel that calls the function. Here only the outermost kernel is optimised, with all that it calls.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes, WithLifting

from voltswarm.grid.compiled.frames import ENTRY_PREFIX, entry_module

_PYTHONS_ENTRY_PREFIX = "_ZN7cpython"
# They serve comprehensions, expressions on whole arrays and `with`. Only a kernel that allocates has those.
_NEEDLESS_PASSES = (InlineClosureLikes, NopythonRewrites, WithLifting)


class _Outermost(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        # A function that nobody outside can call is dropped once it has been inlined.
        for function in self._final_module.functions:
            is_entry = function.name.startswith((ENTRY_PREFIX, _PYTHONS_ENTRY_PREFIX))
            if not (function.is_declaration or is_entry):
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _Inner(_Outermost):
    """It is only ever linked into others."""

    # numba would store a pointer in the machine code, and there is none.
    codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LowerWithEntry(Lower):
    def lower(self) -> None:
        super().lower()
        self.library.add_ir_module(entry_module(self.context, self.fndesc))


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringWithEntry(NativeLowering):
    _name = "voltswarm_lowering_with_entry"
    lowering_class = _LowerWithEntry


class ForPython(Compiler):
    _library: type = _Outermost
    _lowering: type = NativeLowering

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        passes = [
            (self._lowering if step is NativeLowering else step, text) for step, text in pipeline.passes
        ]
        state = self.state
        # Counts of references must be pruned between the optimisations, so such a kernel goes the usual way.
        if not state.flags.nrt:
            passes = [(step, text) for step, text in passes if step not in _NEEDLESS_PASSES]
            state.library = self._library(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        pipeline.passes = passes
        pipeline.finalize()
        return [pipeline]


class ForKernels(ForPython):
    _library = _Inner


class ForFrames(ForPython):
    _lowering = _LoweringWithEntry
