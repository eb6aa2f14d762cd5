"""What numba does to compile a kernel, for each kind of caller."""

from typing import Any

from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

from voltswarm.grid.kernels.frames import entry_module


class _LowerWithEntry(Lower):
    def lower(self) -> None:
        super().lower()
        self.library.add_ir_module(entry_module(self.context, self.fndesc))


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringWithEntry(NativeLowering):
    _name = "voltswarm_lowering_with_entry"
    lowering_class = _LowerWithEntry


class ForPython(Compiler):
    pass


class ForKernels(Compiler):
    pass


class ForFrames(Compiler):
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_LoweringWithEntry if step is NativeLowering else step, text) for step, text in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
