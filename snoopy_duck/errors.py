"""The errors that a user can cause and fix. The command line prints them without a traceback."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class SnoopyError(Exception):
    """Base of every error that snoopy_duck raises on purpose."""


class BadArgument(SnoopyError, ValueError):
    """An argument or option is out of range or of the wrong kind."""


class NoTable(SnoopyError, LookupError):
    """No table goes by that name."""


class NoColumn(SnoopyError, LookupError):
    """The table has no such column."""


class NoIndex(SnoopyError):
    """The path holds no index."""


class BadIndex(SnoopyError):
    """The index is damaged, has a newer format, or was built with another embedder."""


class IndexBusy(SnoopyError):
    """Another process is writing the index."""


class BadSource(SnoopyError):
    """A source cannot be listed: it is missing, unreachable or unmounted."""


class Unreadable(SnoopyError):
    """A file or table cannot be read, or is past a limit."""


class MissingExtra(SnoopyError, ImportError):
    """An optional dependency is not installed."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the names nearest to `name`; empty if there are none."""
    names = list(dict.fromkeys(known))
    folded = {other.casefold(): other for other in names}
    near = [other for other in names if other.casefold().endswith("/" + name.casefold())][:3]
    near = near or [folded[key] for key in difflib.get_close_matches(name.casefold(), folded, n=3)]
    if near:
        return f" Did you mean {' or '.join(map(repr, near))}?"
    more = f" and {len(names) - 10} more" if len(names) > 10 else ""
    return f" Available: {', '.join(map(repr, names[:10]))}{more}." if names else ""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"This needs the package {module.partition('.')[0]!r}. In the snoopy_duck checkout, run: "
            f"pip install '.[{extra}]'"
        ) from error
