"""Compile ahead on the other cores, while a new installation's first run compiles what it needs at once.

numba compiles on one thread. So helper processes work through `first_run.json` from its end, and leave their machine
code in the cache. A stale list costs only time. `python bench/speed/first_run.py` writes it anew.
"""

from __future__ import annotations

import atexit
import contextlib
import fcntl
import functools
import json
import os
import pkgutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from numba import types

from snoopy_duck.machine import cache_home, threads

_LIST = Path(__file__).with_name("first_run.json")
_MOST_HELPERS = 3

called: dict[str, Any] = {}  # each kernel's dispatcher by its name, in the order of their first calls


@functools.cache
def _listed() -> list[tuple[str, list[Any]]]:
    """Each kernel that a first `index` and `join` call, with its arguments' types."""
    return json.loads(_LIST.read_bytes()) if _LIST.exists() else []


def on_compile(name: str) -> None:
    if any(name == listed for listed, _ in _listed()):
        _start_helpers()


@functools.cache
def _start_helpers() -> None:
    count = min(threads() - 1, _MOST_HELPERS)
    if not Path(sys.executable or "").name.startswith("python"):  # Python is embedded in another program
        return
    with contextlib.suppress(OSError):  # another process has helpers, or there is nowhere to keep their work
        cache_home().mkdir(parents=True, exist_ok=True)
        with (cache_home() / "compiling.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the helpers inherit it
            for number in range(count):
                helper = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"import {__name__} as ahead; ahead.compile_share({number}, {count})"],
                    env=os.environ | {"SNOOPY_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    pass_fds=[lock.fileno()],
                )
                atexit.register(_end, helper, os.getpid())


def _end(helper: subprocess.Popen[bytes], parent: int) -> None:
    if os.getpid() == parent:  # and not a fork of it
        helper.kill()
        helper.wait()


def compile_share(number: int, count: int) -> None:
    """A helper's work: every `count`th kernel, for as long as its parent lives."""
    parent = os.getppid()
    for name, arguments in _listed()[::-1][number::count]:
        if os.getppid() != parent:
            return
        with contextlib.suppress(Exception):  # the list is stale
            pkgutil.resolve_name(name).dispatcher().compile(tuple(map(_typed, arguments)))


def _described(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout} {'out' if kind.mutable else 'in'}"
    if hasattr(kind, "instance_class"):  # a NamedTuple
        return [f"{kind.instance_class.__module__}:{kind.instance_class.__name__}", *map(_described, kind)]
    return str(kind)


def _typed(described: Any) -> Any:
    if isinstance(described, list):
        return types.BaseTuple.from_types([*map(_typed, described[1:])], pkgutil.resolve_name(described[0]))
    name, *shape = described.split()
    item = getattr(types, "boolean" if name == "bool" else name)
    return types.Array(item, int(shape[0]), shape[1], readonly=shape[2] == "in") if shape else item


def write_list() -> None:
    """List the kernels that this process has called."""
    rows = [[name, [*map(_described, kinds)]] for name, kernel in called.items() for kinds in kernel.signatures]
    _LIST.write_text("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n")
