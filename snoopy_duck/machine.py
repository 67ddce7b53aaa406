"""What this process may use of its machine: cores, a cache folder, and the threads that a fork leaves behind."""

from __future__ import annotations

import contextlib
import functools
import gc
import math
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from snoopy_duck.errors import BadArgument, SnoopyError

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_MANY_OBJECTS = 50_000


def threads() -> int:
    """How many threads to work on. Ask at each use: a Ray worker gets another grant with each task."""
    if asked := os.environ.get("SNOOPY_THREADS"):
        if not asked.isdecimal() or not int(asked):
            raise BadArgument(f"SNOOPY_THREADS must be a whole number from 1, not {asked!r}.")
        return int(asked)
    return min(_cores(), _ray_grant() or _cores())


@functools.cache
def _cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.ceil(min([allowed, *_quotas()])), 1)


def _quotas() -> list[float]:
    """The CPU quota, in cores, of our control group and of each above it."""
    groups = []
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):  # version 2 names none
                # A container may be told its path on the host, while its own group is mounted as the root.
                own = Path(path.lstrip("/"))
                groups += [_CGROUPS / controllers / level for level in (own, *own.parents)]
    quotas = []
    for group in groups:
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # "max" means no limit, as -1 does
                quota, period = (int(word) for file in files for word in (group / file).read_text().split())
                quotas += [quota / period] * (quota > 0)
    return quotas


def _ray_grant() -> int:
    """The CPUs of the Ray task or actor that we run in; 0 if there is none."""
    ray: Any = sys.modules.get("ray")
    if hasattr(ray, "get_runtime_context") and ray.is_initialized():
        with contextlib.suppress(AssertionError):  # as it answers a driver
            return math.ceil(ray.get_runtime_context().get_assigned_resources().get("CPU", 0))
    return 0


def cache_home() -> Path:
    """The folder for files that can be made again. Without a home to write in, a private temporary one."""
    if named := os.environ.get("SNOOPY_CACHE"):
        return Path(named, "snoopy_duck")
    with contextlib.suppress(RuntimeError):  # no HOME, and no entry in the user database
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "snoopy_duck")
        if os.access(next(path for path in (usual, *usual.parents) if os.access(path, os.F_OK)), os.W_OK):
            return usual
    return _temporary_home()


@functools.cache
def _temporary_home() -> Path:
    """Kernels trust what is cached, so a folder that another user made, or may write to, will not do."""
    try:
        home = Path(tempfile.gettempdir(), f"snoopy_duck-{os.getuid()}")
        home.mkdir(0o700, exist_ok=True)
        found = home.lstat()
        if found.st_uid == os.getuid() and stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o077:
            return home
        return Path(tempfile.mkdtemp(prefix="snoopy_duck-"))
    except OSError:  # nowhere to write, which a search of a local index does not need
        return Path(os.devnull, "snoopy_duck")


@functools.cache
def background() -> ThreadPoolExecutor:
    """A pool that lasts as long as the process. A forked child gets its own."""
    return ThreadPoolExecutor(threads(), "snoopy-background")


class _Fork:
    """Threads do not survive a fork, and polars, torch and LanceDB's indexer would wait for theirs for ever."""

    has_polars = has_built = False
    lost_polars = lost_torch = lost_indexer = False

    @classmethod
    def before(cls) -> None:
        cls.has_polars = "polars" in sys.modules and _has_thread("polars")

    @classmethod
    def in_child(cls) -> None:
        cls.lost_polars |= cls.has_polars
        cls.lost_indexer |= cls.has_built
        cls.lost_torch |= "torch" in sys.modules
        background.cache_clear()


def _has_thread(prefix: str) -> bool:
    """Where the system does not tell, there may be one."""
    tasks = list(Path("/proc/self/task").glob("*/comm"))
    for task in tasks:
        with contextlib.suppress(OSError):
            if task.read_bytes().startswith(prefix.encode()):
                return True
    return not tasks


os.register_at_fork(before=_Fork.before, after_in_child=_Fork.in_child)


def check_fork() -> None:
    """Call this before any work in polars."""
    if _Fork.lost_polars:
        raise _forked("used polars")


def check_fork_to_build() -> None:
    """Call this before writing an index."""
    if _Fork.lost_indexer:
        raise _forked("built an index")
    _Fork.has_built = True


def _forked(deed: str) -> SnoopyError:
    return SnoopyError(
        f"This process was forked from one that had {deed}, and the threads for that do not survive a fork. "
        'Start it with spawn instead: multiprocessing.get_context("spawn").'
    )


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Around the import of a large library, a fifth of whose time would go to collecting garbage that is not there."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting and gc.get_count()[0] > _MANY_OBJECTS and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()  # they are now among the oldest, which are seldom looked at
        if collecting:
            gc.enable()


def limit_torch() -> None:
    """Call this before any work in torch, which knows of no quota."""
    import torch

    allowed = 1 if _Fork.lost_torch else threads()
    if torch.get_num_threads() > allowed:
        torch.set_num_threads(allowed)
