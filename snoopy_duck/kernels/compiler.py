"""Make numba compile less, and less often."""

from __future__ import annotations

import inspect
import zlib
from collections.abc import Callable, Iterable
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.core import codegen, compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.extending import overload

from snoopy_duck.kernels.cache import cached

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_ALLOCATORS = frozenset({"empty", "zeros", "full"})
# `_options`, `_Linked` and `freezing` lean on numba's internals, but only in the release that they were tried with.
_TRIED = numba.version_info.short == (0, 68)


def _options(names: Iterable[str]) -> Any:
    """Code that makes no array needs no reference counts. They are atomic, and can take most of a loop's time."""
    return _OPTIONS | ({"_nrt": not _ALLOCATORS.isdisjoint(names)} if _TRIED else {})


def helper(function: Callable[..., Any]) -> Any:
    """The dispatcher of a function that only kernels call."""
    options: Any = (
        _options(function.__code__.co_names)
        | {"no_cpython_wrapper": True}
        | ({"pipeline_class": _LinkOnly} if _TRIED else {})
    )
    dispatcher = numba.njit(**options)(function)
    if isinstance(dispatcher, Dispatcher):  # it is not under NUMBA_DISABLE_JIT
        # numba would compile the function again for each constant that it is called with.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda given, named: template(tuple(map(types.unliteral, given)), named)  # type: ignore[method-assign, assignment]
    return dispatcher


def by_type(bodies: dict[type, Callable[..., Any]]) -> Any:
    """A helper that runs the body for the type of its first argument: a NamedTuple's class, or np.ndarray."""

    def chosen(*arguments: Any) -> Any:
        return bodies[type(arguments[0])](*arguments)

    def choose(*kinds: Any) -> Any:
        return bodies[getattr(kinds[0], "instance_class", np.ndarray)]

    overload(chosen, jit_options=_options(()), strict=False)(choose)
    chosen.bodies = list(bodies.values())  # type: ignore[attr-defined]
    return chosen


def entry(function: Callable[..., Any]) -> Any:
    """The dispatcher of a function that Python calls. Its machine code is cached on disk."""
    # The name goes into the cache files' names. numba itself watches only the function's own file.
    recipe = _recipe(function, set())
    options = _options(recipe.split())
    function.__qualname__ = f"{function.__name__}_{zlib.crc32(f'{recipe}{options}'.encode()):08x}"
    return cached(numba.njit(**options)(function))


def freezing(dispatcher: Any) -> Callable[..., Any]:
    """Calls a kernel with all arguments read-only and contiguous, but those named `out*`."""
    writes = [
        name.startswith("out") for name in inspect.signature(getattr(dispatcher, "py_func", dispatcher)).parameters
    ]

    def frozen(arguments: tuple[Any, ...]) -> list[Any]:
        return [one if out else _frozen(one) for one, out in zip(arguments, writes, strict=True)]

    if not _TRIED or not isinstance(dispatcher, Dispatcher):
        return lambda *arguments: dispatcher(*frozen(arguments))

    def meet(*arguments: Any) -> Callable[..., Any]:
        """numba calls this for types that it has not met. Freezing at each call would take a tenth of a search."""
        ready = frozen(arguments)
        with global_compiler_lock:
            given, wanted = [*map(numba.typeof, arguments)], [*map(numba.typeof, ready)]
            code = dispatcher.compile(tuple(wanted))
            if given != wanted and (*given,) not in met and all(map(_is_contiguous, given)):
                met.add((*given,))
                dispatcher._insert([kind._code for kind in given], code, False)  # type: ignore[attr-defined]
        return lambda *_: code(*ready)

    met: set[tuple[Any, ...]] = set()
    # Two threads that make one type at once give it two codes, and every later call would then take the slow way.
    dispatcher.typeof_pyval = global_compiler_lock(dispatcher.typeof_pyval)  # type: ignore[method-assign]
    dispatcher._compile_for_args = meet  # type: ignore[attr-defined]
    return dispatcher


def _frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.view() if value.flags.c_contiguous else value.copy()
        value.setflags(False)
    elif isinstance(value, tuple):
        return tuple.__new__(type(value), map(_frozen, value))
    return value


def _is_contiguous(kind: Any) -> bool:
    return all(map(_is_contiguous, kind.types)) if hasattr(kind, "types") else getattr(kind, "layout", "C") == "C"


def _recipe(function: Any, seen: set[Any]) -> str:
    """A function's code, with the constants, helpers and tuples' fields that get compiled into it."""
    if function in seen:
        return ""
    seen.add(function)
    codes, parts = [function.__code__], [repr(function.__defaults__)]
    parts += [
        repr(getattr(function.__globals__.get(kind), "_fields", "")) for kind in function.__annotations__.values()
    ]
    for code in codes:
        codes += [one for one in code.co_consts if isinstance(one, CodeType)]
        parts += [code.co_code.hex(), repr([one for one in code.co_consts if not isinstance(one, CodeType)])]
        for name in code.co_names:
            value = function.__globals__.get(name)
            if hasattr(value, "py_func"):
                parts.append(_recipe(value.py_func, seen))
            elif hasattr(value, "bodies"):
                parts += [_recipe(body, seen) for body in value.bodies]
            elif isinstance(value, np.ndarray):
                parts.append(value.tobytes().hex())
            elif not isinstance(value, ModuleType) and not callable(value):
                parts.append(repr(value))
            parts.append(name)
    return "\n".join(parts)


class _Linked(codegen.JITCodeLibrary):
    """Code that is only ever linked into a kernel and optimised there. It needs no machine code of its own."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)


class _LinkOnly(compiler.Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Linked(self.state.targetctx.codegen(), "helper")
