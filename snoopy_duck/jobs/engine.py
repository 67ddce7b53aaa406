"""Where tasks run. A task is a plain function that reads and writes files, and returns only a little."""

from __future__ import annotations

import contextlib
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar, cast

from snoopy_duck.errors import BadArgument
from snoopy_duck.machine import threads
from snoopy_duck.tasks import Watch

_REPORT_SECONDS = 0.5

T = TypeVar("T")
Progress = Callable[[str, int, int], None]
"""Told the stage, the work done and the work in all (0 if unknown)."""


def silent(stage: str, done: int, total: int) -> None:
    pass


class Engine(Protocol):
    in_process: bool

    def map(self, task: Callable[..., T], calls: Sequence[tuple[Any, ...]], *, heavy: bool = False) -> Iterator[T]:
        """Run `task(*call)` for each call, and yield the results as they come.

        A heavy task uses all the cores of its machine, its GPU, and gigabytes of memory.
        """
        ...


class LocalEngine:
    """Threads, since the work is in Arrow, torch and compiled kernels. Processes would need a `__main__` guard."""

    in_process = True

    def __init__(self, within: Callable[[float], None] = lambda share: None) -> None:
        self._within = within  # told what share of the unfinished calls is done

    def map(self, task: Callable[..., T], calls: Sequence[tuple[Any, ...]], *, heavy: bool = False) -> Iterator[T]:
        if not heavy and len(calls) > 1:
            yield from self._on_threads(task, calls)
            return
        for left, call in zip(range(len(calls), 0, -1), calls, strict=True):
            yield _watched(Watch(lambda share, left=left: self._within(share / left)), task, call)  # type: ignore[misc]

    def _on_threads(self, task: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        pool, finished = ThreadPoolExecutor(threads(), "snoopy-task"), queue.SimpleQueue[Future[T]]()
        watches: dict[Future[T], Watch] = {}
        try:
            for call in calls:
                future = pool.submit(_watched, watch := Watch(), task, call)
                watches[future] = watch
                future.add_done_callback(finished.put)
            while watches:
                try:
                    future = finished.get(timeout=_REPORT_SECONDS)
                except queue.Empty:
                    self._within(sum(watch.share for watch in watches.values()) / len(watches))
                else:
                    del watches[future]
                    yield future.result()
        finally:
            for watch in watches.values():
                watch.stopped = True
            pool.shutdown(cancel_futures=True)


def _watched(watch: Watch, task: Callable[..., T], call: tuple[Any, ...]) -> T:
    with watch.watching():
        return task(*call)


class _Finer:
    """A Progress that can also tell, in thousandths of the stage, how far the tasks under way have come."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._last, self._told = progress, ("", 0, 0), time.monotonic()

    def __call__(self, stage: str, done: int, total: int) -> None:
        self._last, self._told = (stage, done, total), time.monotonic()
        self._progress(stage, done, total)

    def within(self, share: float) -> None:
        stage, done, total = self._last
        if stage and share and time.monotonic() - self._told >= _REPORT_SECONDS:
            self._told, before = time.monotonic(), done / max(total, 1)
            self._progress(stage, int(1000 * (before + share * (1 - before))), 1000)


@dataclass(frozen=True)
class Run:
    """How a job runs."""

    engine: str = "local"
    ray_address: str | None = None
    progress: Progress = silent

    def __post_init__(self) -> None:
        if self.engine not in ("local", "ray"):
            raise BadArgument(f"engine must be 'local' or 'ray', not {self.engine!r}.")
        if self.ray_address and self.engine != "ray":
            raise BadArgument("A Ray address needs the engine 'ray'.")
        object.__setattr__(self, "progress", _Finer(self.progress))

    def start(self, device: str | None = None) -> contextlib.AbstractContextManager[Engine]:
        """A job that learns or embeds names its device."""
        if self.engine == "local":
            return contextlib.nullcontext(LocalEngine(cast(_Finer, self.progress).within))
        from snoopy_duck.jobs.ray_engine import RayEngine

        return contextlib.closing(RayEngine(self.ray_address, device or "cpu"))


def run_one(engine: Engine, task: Callable[..., T], *arguments: Any) -> T:
    (result,) = engine.map(task, [arguments], heavy=True)
    return result
