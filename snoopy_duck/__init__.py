"""Semantic join discovery for DuckDB.

index = snoopy_duck.build_index("lake/", "snoopy-index")
con = snoopy_duck.register(duckdb.connect(), index)
con.sql("FROM snoopy_joinable('orders.csv', 'city', k := 5)")
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from snoopy_duck.errors import SnoopyError

if TYPE_CHECKING:
    from snoopy_duck.cells.vectors.embedder import Embedder
    from snoopy_duck.frontends.sql import register
    from snoopy_duck.index import Index, build_index, open_index
    from snoopy_duck.joins.making.make import join
    from snoopy_duck.joins.partners.match import match

__version__ = "0.2.0"
__all__ = ["Embedder", "Index", "SnoopyError", "build_index", "join", "match", "open_index", "register"]

# Loaded on first use, so that `import snoopy_duck` and `snoopy-duck --help` pull in no heavy library.
_HOMES = {
    "Embedder": "cells.embedder",
    "Index": "index",
    "build_index": "index",
    "join": "joins.making.make",
    "match": "joins.partners.match",
    "open_index": "index",
    "register": "frontends.sql",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
