"""How one call of a kernel lies in memory, in words of eight bytes, and the machine code that reads it.

    the address of the kernel's *entry*, then room for its results, then its arguments

A number takes one word. An array takes the address of its data, its shape and its strides. The entry takes
the address of a frame, calls the kernel, and returns the address that follows the frame.
"""

from collections.abc import Callable, Iterator
from ctypes import c_ssize_t
from itertools import count
from struct import Struct
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

_WORD = 8
# In numpy's C interface an array's first field is its data's address. `.ctypes.data` is ten times slower.
_DATA_FIELD = object.__basicsize__
_word_at = c_ssize_t.from_address
ENTRY = types.intp(types.intp)
ENTRY_PREFIX = "entry."
_CODE_OF = {types.float64: "d", types.int64: "q", types.boolean: "q"}  # as `struct` has them
_WRITER_OF = {code: Struct(code).pack_into for code in "dq"}


class Frame:
    """For calls of one `compiled` kernel, of whose arguments so many are `bound`."""

    def __init__(self, compiled: Any, bound: int) -> None:
        self._entry = compiled.library.get_pointer_to_function(_entry_name(compiled.fndesc))
        returned = _numbers_in(compiled.signature.return_type)
        kinds = compiled.signature.args
        given = "".join(map(_codes_of, kinds[:bound]))
        left_open = "".join(map(_codes_of, kinds[bound:]))
        self._pack = Struct(f"=q{_WORD * len(returned)}x{given}{_WORD * len(left_open)}x").pack
        offsets = count(_WORD * (1 + len(returned) + len(given)), _WORD)
        self.left_open: list[tuple[Callable[..., None], int]] = [
            (_WRITER_OF[code], next(offsets)) for code in left_open
        ]
        of_results = "".join("?7x" if kind == types.boolean else _CODE_OF[kind] for kind in returned)
        # The format that reads the results from a whole frame.
        self.results = f"{_WORD}x{of_results}{_WORD * len(given + left_open)}x"

    def filled(self, arguments: tuple[Any, ...], owners: list[Any]) -> bytes:
        """Whatever owns the arrays' memory is added to `owners`, which must live as long as the frame."""
        words = [self._entry]
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                words.append(_word_at(id(argument) + _DATA_FIELD).value)
                words += argument.shape
                words += argument.strides
                owners.append(argument if argument.base is None else argument.base)
            else:
                words.append(argument)
        return self._pack(*words)


def _codes_of(kind: Any) -> str:
    return "q" * (1 + 2 * kind.ndim) if isinstance(kind, types.Array) else _CODE_OF[kind]


def _numbers_in(returned: Any) -> list[Any]:
    if returned == types.none:
        return []
    kinds: Any = returned if isinstance(returned, types.BaseTuple) else [returned]
    return [types.unliteral(kind) for kind in kinds]


def _entry_name(kernel: Any) -> str:
    return ENTRY_PREFIX + kernel.llvm_func_name


def entry_module(context: Any, kernel: Any) -> ir.Module:
    """The entry of the kernel that numba describes so. What the kernel raises, the entry raises too."""
    calling = context.call_conv
    module = context.create_module("entry")
    callee = context.declare_function(module, kernel)
    entry = ir.Function(module, _entry_type(context), _entry_name(kernel))
    builder = ir.IRBuilder(entry.append_basic_block())
    (frame,) = calling.get_arguments(entry)
    words = _Words(context, builder, frame)

    words.take(types.intp)  # the entry's own address
    returned = _numbers_in(kernel.restype)
    places = [words.take(kind) for kind in returned]
    arguments = [words.read(kind) for kind in kernel.argtypes]
    status, result = calling.call_function(builder, callee, kernel.restype, kernel.argtypes, arguments)
    _pass_on_error(context, builder, status)
    is_tuple = isinstance(kernel.restype, types.BaseTuple)
    numbers = cgutils.unpack_tuple(builder, result) if is_tuple else [result]
    for kind, place, number in zip(returned, places, numbers, strict=False):
        context.pack_value(builder, kind, number, place)
    calling.return_value(builder, words.next_address())
    return module


def call_entry(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
    """Writes the code that calls the entry which a frame names. The one argument is the frame's address."""
    calling = context.call_conv
    address = _Words(context, builder, arguments[0]).read(types.intp)
    entry = builder.inttoptr(address, _entry_type(context).as_pointer())
    status, following = calling.call_function(builder, entry, ENTRY.return_type, ENTRY.args, arguments)
    _pass_on_error(context, builder, status)
    return following


def _entry_type(context: Any) -> ir.FunctionType:
    return context.call_conv.get_function_type(ENTRY.return_type, ENTRY.args)


def _pass_on_error(context: Any, builder: ir.IRBuilder, status: Any) -> None:
    with builder.if_then(status.is_error, likely=False):
        context.call_conv.return_status_propagate(builder, status)


class _Words:
    """Writes the code that goes through a frame, word by word."""

    def __init__(self, context: Any, builder: ir.IRBuilder, frame: ir.Value) -> None:
        self._context = context
        self._builder = builder
        self._addresses: Iterator[ir.Value] = (
            builder.add(frame, frame.type(offset)) for offset in count(0, _WORD)
        )

    def next_address(self) -> ir.Value:
        return next(self._addresses)

    def take(self, kind: Any) -> ir.Value:
        """A pointer to the next word, as a number of this kind."""
        return self._builder.inttoptr(self.next_address(), self._context.get_data_type(kind).as_pointer())

    def read(self, kind: Any) -> ir.Value:
        if isinstance(kind, types.Array):
            return self._read_array(kind)
        stored = types.float64 if kind == types.float64 else types.int64
        return self._context.cast(self._builder, self._builder.load(self.take(stored)), stored, kind)

    def _read_array(self, kind: Any) -> ir.Value:
        context = self._context
        array = context.make_array(kind)(context, self._builder)
        data = self._builder.inttoptr(self.read(types.intp), array.data.type)
        shape = [self.read(types.intp) for _ in range(kind.ndim)]
        strides = [self.read(types.intp) for _ in range(kind.ndim)]
        item_size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=item_size, meminfo=None
        )
        return array._getvalue()
