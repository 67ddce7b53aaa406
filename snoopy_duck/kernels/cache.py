"""Keep compiled kernels on disk, and find them again where nothing may be written.

numba looks only in the first folder that it can write to, so on a read-only installation it would overlook the kernels
that lie beside the source.
"""

from __future__ import annotations

import contextlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core import caching, config

from snoopy_duck.machine import cache_home

# Damage, or a type that an upgrade has moved.
_STALE = (OSError, EOFError, pickle.UnpicklingError, ImportError, AttributeError)


def cached(dispatcher: Any) -> Any:
    """Give a numba function our cache. Its `__qualname__` must hold a checksum of all that it is compiled from."""
    if getattr(config, "CACHE_LOCATOR_CLASSES", ""):  # the user has told numba exactly where to look
        dispatcher.enable_caching()
    else:
        dispatcher._cache = _Layers(dispatcher.py_func)
    return dispatcher


class _Layers(caching.NullCache):
    """Loads from any of the folders, and saves to the first that takes the files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _caches(self) -> Iterator[caching.FunctionCache]:
        if config.CACHE_DIR:  # type: ignore[attr-defined]
            yield _cache_in(Path(config.CACHE_DIR, "snoopy_duck"), self._function)  # type: ignore[attr-defined]
        yield _cache_in(Path(inspect.getfile(self._function)).with_name("__pycache__"), self._function)
        yield _cache_in(cache_home() / "kernels", self._function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for cache in self._caches():
            try:
                if (found := cache.load_overload(sig, target_context)) is not None:
                    return found
            except _STALE:
                with contextlib.suppress(OSError):
                    cache.flush()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        for cache in self._caches():
            with contextlib.suppress(*_STALE):
                cache.save_overload(sig, cres)
                return


class _Locator:
    """What numba asks of a cache's place. Its own classes for this change their names from release to release."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._line, self._py_file = folder, function.__code__.co_firstlineno, inspect.getfile(function)

    def from_function(self, function: Callable[..., Any], file: str) -> _Locator:
        return self

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_disambiguator(self) -> str:
        return str(self._line)

    def get_source_stamp(self) -> int:
        return 0  # not the file's time, which copying an installation into an image changes


def _cache_in(folder: Path, function: Callable[..., Any]) -> caching.FunctionCache:
    files = type("Files", (caching.CompileResultCacheImpl,), {"_locator_classes": [_Locator(folder, function)]})
    return type("Cache", (caching.FunctionCache,), {"_impl_class": files})(function)
