"""Compiling a kernel with numba, in the form that its caller needs, or loading it from the `cache`."""

import inspect
import logging
from contextlib import suppress
from typing import Any

import numba
from numba._dispatcher import compute_fingerprint

from voltswarm.grid.compiled.cache import Cache
from voltswarm.grid.compiled.frames import Frame
from voltswarm.grid.compiled.pipelines import ForFrames, ForKernels, ForPython
from voltswarm.grid.compiled.source import KernelSource

# Division by zero gives inf, which the kernels test for. No fast-math flag here assumes finite values.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_EXAMPLE_OF = {float: 0.0, int: 0, bool: False}
_LONGEST_WAIT = 120  # seconds; the process that holds a lock may have been suspended
_log = logging.getLogger("voltswarm.compiling")


class MachineCode:
    """A kernel as Python calls it. `call` compiles or loads it for the types of its arguments."""

    _pipeline: type = ForPython
    _suffix = ""

    def __init__(self, kernel: KernelSource) -> None:
        dispatcher = _dispatcher_of(kernel, self._pipeline)
        self._function = kernel.function
        self.call: Any = dispatcher
        self._load_or_compile = dispatcher.compile
        self._cache: Cache | None = None
        with suppress(RuntimeError):  # no folder is writable
            self._cache = dispatcher._cache = Cache(kernel, dispatcher.targetctx.codegen(), self._suffix)
        dispatcher.compile = self._compile_in_turn

    def signature_of(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        """Parameters beyond these arguments have the type that they are annotated with."""
        left_open = list(inspect.signature(self._function).parameters.values())[len(arguments) :]
        examples = [_EXAMPLE_OF[parameter.annotation] for parameter in left_open]
        return tuple(numba.typeof(argument) for argument in (*arguments, *examples))

    def compiled_for(self, examples: tuple[Any, ...]) -> Any:
        return self._compile_in_turn(self.signature_of(examples))

    def compile_ahead(self, signature: tuple[Any, ...]) -> None:
        """Put the code for these types on disk, unless it is there or another process is at it."""
        if self._cache is None or self._cache.has(signature):
            return
        with self._cache.claim(signature, wait=0) as claimed:
            if claimed:
                self._load_or_compile(signature)

    def is_begun(self, signature: tuple[Any, ...]) -> bool:
        """Whether the code for these types is on disk, or some process is compiling it."""
        if self._cache is None:
            return False
        with self._cache.claim(signature, wait=0) as claimed:
            return not claimed or self._cache.has(signature)

    def _compile_in_turn(self, signature: Any) -> Any:
        if self._cache is None or self._cache.has(signature):
            return self._load_or_compile(signature)
        _log.info("%s is not compiled yet", self._cache.kernel_name)
        with self._cache.claim(signature, wait=_LONGEST_WAIT):
            return self._load_or_compile(signature)


class FramedCode(MachineCode):
    """A kernel as a program calls it, with its arguments in a frame. Its `call` is not for Python."""

    _pipeline = ForFrames
    _suffix = ".framed"

    def __init__(self, kernel: KernelSource) -> None:
        super().__init__(kernel)
        self._frames: dict[tuple[bytes, ...], Frame] = {}

    def frame_for(self, first_arguments: tuple[Any, ...]) -> Frame:
        # One by one, since numba 0.60 garbles the start of a long fingerprint.
        types = tuple(map(compute_fingerprint, first_arguments))
        if types not in self._frames:
            signature = self.signature_of(first_arguments)
            self._compile_in_turn(signature)
            self._frames[types] = Frame(self.call.overloads[signature], len(first_arguments))
        return self._frames[types]


def _dispatcher_of(kernel: KernelSource, pipeline: type) -> Any:
    options: dict[str, Any] = _OPTIONS | {"fastmath": kernel.fastmath, "_nrt": kernel.allocates}
    options["nogil"] = not kernel.holds_gil
    # The unpacking of Python objects is slow to compile.
    options["no_cpython_wrapper"] = pipeline is not ForPython
    return numba.njit(pipeline_class=pipeline, **options)(kernel.function)


def for_kernels(kernel: KernelSource) -> Any:
    """The kernel as other kernels call it."""
    dispatcher = _dispatcher_of(kernel, ForKernels)
    template_for = dispatcher.get_call_template

    # numba would compile the kernel anew for each constant that it is called with.
    def template_for_any_value(arguments: Any, named: Any) -> Any:
        return template_for([numba.types.unliteral(argument) for argument in arguments], named)

    dispatcher.get_call_template = template_for_any_value
    return dispatcher
