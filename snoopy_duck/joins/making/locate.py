"""Find the table that a command names: a file, or a table of the index."""

from __future__ import annotations

from typing import NamedTuple

import pyarrow.compute as pc

from snoopy_duck.errors import NoTable, Unreadable
from snoopy_duck.lake.locations import canonical
from snoopy_duck.lake.model import LIVE
from snoopy_duck.lake.read import dataset_at
from snoopy_duck.search import catalog
from snoopy_duck.search.sources import recorded_options
from snoopy_duck.store.snapshot import Snapshot


class Located(NamedTuple):
    source: str
    options: dict[str, str]  # for its reader
    notes: list[str]
    fingerprint: str
    by_index: bool  # the index resolved the name


def locate(snapshot: Snapshot | None, name: str, *, lake_first: bool, encoding: str | None = None) -> Located:
    """A name that is both a path and a table of the index means the latter if `lake_first`."""
    missing = []
    for in_lake in (lake_first, not lake_first) if snapshot else (False,):
        try:
            source = catalog.source_of(snapshot, name) if snapshot and in_lake else canonical(name)
        except NoTable as error:
            missing.append(str(error))
            continue
        if source.startswith(LIVE):
            raise Unreadable(f"{name!r} is a table of a DuckDB connection. Join it there, with snoopy_match.")
        try:
            dataset = dataset_at(source)[0]
        except NoTable as error:
            if in_lake:
                raise NoTable(f"{error} The index is stale: run `snoopy-duck index`.") from None
            missing.append(str(error))
            continue
        if snapshot is None:
            return Located(source, {"encoding": encoding} if encoding else {}, [], dataset.fingerprint, by_index=False)
        known = snapshot.catalog["fingerprint"].filter(pc.equal(snapshot.catalog["uri"], dataset.uri)).to_pylist()
        changed = any(known) and dataset.fingerprint not in known
        notes = ["the file has changed since it was indexed; run `snoopy-duck index`"] * changed
        return Located(
            source, recorded_options(snapshot, source, encoding=encoding), notes, dataset.fingerprint, in_lake
        )
    raise NoTable(" ".join(missing))
