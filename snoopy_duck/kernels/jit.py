"""Compiled loops over Arrow and NumPy buffers, through numba."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from snoopy_duck.kernels import ahead
from snoopy_duck.kernels.arrays import Array
from snoopy_duck.kernels.compiler import entry, freezing, helper

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile a function that only kernels call. It counts no references unless it makes an array, so it may return
    no array that it was given."""
    return cast(F, helper(function))


def kernel(function: F) -> F:
    """Compile a function that Python calls, with arguments by position. It may write only to those named `out*`.

    The others arrive read-only, so that arrays in memory and in mapped files share one compiled version. It releases
    the GIL, and its machine code is cached on disk.
    """

    made: list[Any] = []

    def dispatcher() -> Any:
        """Made once, at the first call, when all that the function names is defined."""
        with global_compiler_lock:
            if not made:
                ahead.called[_name(function)] = found = entry(function)
                made.extend([found, freezing(found)])
        return made[0]

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not made:
            dispatcher()
        return made[1](*arguments)

    call.dispatcher = dispatcher  # type: ignore[attr-defined]
    return cast(F, call)


def _name(function: Callable[..., Any]) -> str:
    return f"{function.__module__}:{function.__name__}"


class _CompileNotice(event.Listener):
    """Tells a person at a terminal why the first run pauses, and gets it help."""

    told = False

    def on_start(self, started: event.Event) -> None:
        function = started.data["dispatcher"].py_func
        if not function.__module__.startswith("snoopy_duck."):
            return
        ahead.on_compile(_name(function))
        if not self.told:
            self.told = True
            if sys.stderr and sys.stderr.isatty():
                print("snoopy_duck is compiling its kernels. This happens once for an installation.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())


@intrinsic
def _prefetch(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, pointer = ir.IntType(32), builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, word(0), word(3), word(1)])  # to read; keep in all caches; data

    return numba.void(numba.uintp), generate


@compiled
def prefetch(array: Array, row: Any) -> None:
    """Start loading a row that will be needed soon. In a large index, waiting for memory is most of a comparison."""
    for offset in range(0, array.strides[0], 64):
        _prefetch(array.ctypes.data + np.uintp(row * array.strides[0] + offset))  # type: ignore[call-arg]


@intrinsic
def _set_bits(_: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


set_bits: Callable[[Any], Any] = _set_bits  # type: ignore[assignment]  # how many bits of a uint64 are 1
