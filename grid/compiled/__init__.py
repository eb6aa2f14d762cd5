"""Kernels: the numerical inner loops, written in the part of Python that numba compiles.

A kernel becomes machine code at its first call, and numba is not imported before that. Compiling takes
seconds, so the code is kept on disk. Even loading it takes about a second, which is more than a small job
needs in all. So within `plain_python_first`, each kernel runs as plain Python until it has used up an
allowance of work.

The two ways agree to rounding, but not to the last bit. The allowance is therefore counted in steps and
never in seconds, so that a command gives the same digits every time. Simulations use machine code alone.

Most kernels only fill arrays that they are given. Such a kernel needs no count of references, so it is
quicker to compile and to call. One that makes arrays must say so with `compiled_allocating`.

| module | job |
|---|---|
| `source` | what a kernel is made from |
| `interpreted` | running it as plain Python |
| `programs` | making several calls as one |
| `frames`, `runner` | how those calls lie in memory, and going through them |
| `machine_code` | compiling a kernel, or loading it |
| `pipelines` | what numba does to compile it |
| `cache`, `fingerprint` | keeping the result on disk |
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, partial, update_wrapper
from typing import TYPE_CHECKING, Any, NamedTuple

from voltswarm.grid.compiled.interpreted import Interpreter, NeedsMachineCodeError
from voltswarm.grid.compiled.source import KernelSource

if TYPE_CHECKING:
    from voltswarm.grid.compiled.machine_code import FramedCode, MachineCode


class Call(NamedTuple):
    """A kernel with its first arguments. It is made as a step of a `program`."""

    kernel: "Kernel"
    arguments: tuple[Any, ...]


class Need(NamedTuple):
    code: "MachineCode"
    signature: tuple[Any, ...]  # numba's types of the arguments


_interpreters: ContextVar[dict["Kernel", Interpreter] | None] = ContextVar("interpreters", default=None)
_needs: ContextVar[list[Need] | None] = ContextVar("needs", default=None)


class Kernel(KernelSource):
    """A function that Python and other kernels can call."""

    def __init__(self, function: Callable[..., Any], fastmath: set[str], **traits: bool) -> None:
        super().__init__(function, fastmath, **traits)
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if _interpreters.get() is None:
            return self._machine_code.call(*arguments, **named)
        needs = _needs.get()
        if needs is not None and not named:
            needs.append(_need_of(self._machine_code, arguments))
        return self._interpreted(*arguments, **named)

    def bound(self, *arguments: Any) -> Call:
        """The arguments are arrays and numbers. Those left open must be annotated as float, int or bool."""
        return Call(self, arguments)

    def unchecked(self, *examples: Any) -> Callable[..., Any]:
        """Its machine code for arguments like these. It is quicker to call, since it looks up no types."""
        return self._machine_code.compiled_for(examples)

    def interpreted_step(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """What stands in for a bound call within `plain_python_first`."""
        needs = _needs.get()
        if needs is not None:
            needs.append(_need_of(self.framed_code, arguments))
        return partial(self._interpreted, *arguments)

    def _interpreted(self, *arguments: Any, **named: Any) -> Any:
        interpreters = _interpreters.get()
        if interpreters is not None:
            if self not in interpreters:
                interpreters[self] = Interpreter(self)
            try:
                return interpreters[self].call(arguments, named)
            except NeedsMachineCodeError:
                pass
        return self._machine_code.call(*arguments, **named)

    @cached_property
    def _machine_code(self) -> "MachineCode":
        from voltswarm.grid.compiled.machine_code import MachineCode

        return MachineCode(self)

    @cached_property
    def framed_code(self) -> "FramedCode":
        from voltswarm.grid.compiled.machine_code import FramedCode

        return FramedCode(self)

    @cached_property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets the kernel inside another."""
        from voltswarm.grid.compiled.machine_code import for_kernels

        self._callee = for_kernels(self)  # held here, since its type holds it only weakly
        return self._callee._numba_type_


def _need_of(code: "MachineCode", arguments: tuple[Any, ...]) -> Need:
    return Need(code, code.signature_of(arguments))


def compiled(function: Callable[..., Any]) -> Kernel:
    """Make a kernel. It is compiled on first call, and kept on disk if any cache folder is writable."""
    return Kernel(function, fastmath={"contract"})


def compiled_allocating(function: Callable[..., Any]) -> Kernel:
    """For a kernel that makes an array, or assigns one array to a slice of another."""
    return Kernel(function, fastmath={"contract"}, allocates=True)


def compiled_sum(function: Callable[..., Any]) -> Kernel:
    """Also let the compiler reorder additions, so that it vectorises a sum whose order does not matter."""
    return Kernel(function, fastmath={"contract", "reassoc"})


@contextmanager
def plain_python_first() -> Iterator[None]:
    """For a process that does one short job: use machine code only for kernels that have much to do."""
    token = _interpreters.set({})
    try:
        yield
    finally:
        _interpreters.reset(token)


def is_plain_python_first() -> bool:
    return _interpreters.get() is not None


def needs_of(job: Callable[[], object]) -> list[Need]:
    """Do a small job as plain Python, to learn what machine code it would need, and in which order."""
    needs: list[Need] = []
    token = _needs.set(needs)
    try:
        with plain_python_first():
            job()
    finally:
        _needs.reset(token)
    return list(dict.fromkeys(needs))
