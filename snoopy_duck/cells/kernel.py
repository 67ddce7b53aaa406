"""Compiled loops over Arrow and NumPy buffers, through numba."""

from __future__ import annotations

import functools
import inspect
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compiled(function: F) -> F:
    """Compile a function that kernels call. It releases the GIL, and its machine code is cached on disk.

    numba notices an edit only in the kernel's own file: after changing a function that other files' kernels call,
    run `make clean`.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder to cache in
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile a function that Python calls, with arguments by position. It may write only to those named `out*`.

    The others arrive read-only, so that arrays in memory and in mapped files share one compiled version.
    """
    machine_code = compiled(function)
    writes = [name.startswith("out") for name in inspect.signature(function).parameters]

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return machine_code(*[a if out else _frozen(a) for a, out in zip(arguments, writes, strict=True)])

    return cast(F, call)


def _frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.flags.writeable or not value.flags.c_contiguous:
            value = np.ascontiguousarray(value).view()
            value.flags.writeable = False
    elif isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_frozen, value))
    return value


def in_slices(work: Callable[[int, int], T], count: int, step: int) -> list[T]:
    """`work(start, stop)` for each slice of `range(count)`, on all cores; the results in order."""
    if count <= step:
        return [work(0, count)]
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(lambda start: work(start, min(start + step, count)), range(0, count, step)))


class Utf8(NamedTuple):
    """Strings as a kernel sees them: string i is `data[offsets[i]:offsets[i + 1]]`."""

    offsets: Array  # int64
    data: Array  # uint8

    @classmethod
    def of(cls, strings: pa.Array) -> Utf8:
        """The buffers of a large_string array without NULLs, not copied."""
        _, offsets, data = strings.buffers()
        if not len(strings):
            return cls(np.zeros(1, np.int64), np.zeros(0, np.uint8))
        return cls(
            np.frombuffer(offsets, np.int64, len(strings) + 1, strings.offset * 8), np.frombuffer(data or b"", np.uint8)
        )

    def to_arrow(self) -> pa.Array:
        return pa.LargeStringArray.from_buffers(
            len(self.offsets) - 1, pa.py_buffer(self.offsets), pa.py_buffer(self.data)
        )


def offsets_of(counts: Array) -> Array:
    """Where each run starts, and the last one ends, for runs of these lengths."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def owners_of(offsets: Array) -> Array:
    """For each item, the number of the run that holds it."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def ranges(starts: Array, stops: Array) -> Array:
    """All of `range(start, stop)` for each pair, one after another."""
    offsets = offsets_of(stops - starts)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], stops - starts)
