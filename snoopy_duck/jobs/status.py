"""How an index stands against its lake."""

from __future__ import annotations

from typing import Any

import pyarrow.compute as pc

from snoopy_duck.errors import BadSource
from snoopy_duck.jobs.survey import survey
from snoopy_duck.lake.model import LIVE
from snoopy_duck.proxies.model import describe
from snoopy_duck.store import tables
from snoopy_duck.store.snapshot import Snapshot

# A model learned on most of a lake serves the rest about as well (docs/quality.md); on less than half, learn again.
_RETRAIN_SHARE = 0.5


def status_of(snapshot: Snapshot) -> dict[str, Any]:
    """Plain data. It lists the sources, but reads no table and needs no embedder."""
    state, catalog = snapshot.state, snapshot.catalog
    entries = {entry.uri: entry for entry in tables.read_entries(catalog)}
    stale: dict[str, tuple[str, str]] = {}
    unreachable = []
    for root in state.roots:
        if root.uri == LIVE:
            continue
        try:
            found = survey([root.uri], state.roots, None, None, snapshot.folder.uri)
        except BadSource as error:
            unreachable.append(str(error))
            continue
        stale |= {entry.uri: (entry.name, "deleted") for entry in found.gone(entries.values())}
        for uri, (_, dataset) in found.datasets.items():
            entry = entries.get(uri)
            if entry is None or entry.fingerprint != dataset.fingerprint:
                stale[uri] = dataset.name, "new" if entry is None else "failed" if entry.error else "changed"
    cells = sum(entry.cells for entry in entries.values())
    later = sum(entry.cells for entry in entries.values() if entry.id >= state.learned_below) / max(cells, 1)
    return {
        "path": snapshot.folder.uri,
        "format": state.format,
        "outdated": state.outdated,
        **describe(tables.read_model(snapshot.folder, state)),
        "sources": [root.uri for root in state.roots],
        "tables": sum(len(entry.tables) for entry in entries.values()),
        "columns": sum(entry.columns for entry in entries.values()),
        "values": cells,
        "skipped": len(pc.list_flatten(catalog["skipped"])) + len(catalog) - catalog["error"].null_count,
        "stale": [{"table_name": name, "change": change, "source": uri} for uri, (name, change) in stale.items()],
        "unreachable": unreachable,
        "share_since_training": later,
        "retrain": later > _RETRAIN_SHARE,
    }
