"""Bring an index of an earlier format or normalisation up to date.

A new normalisation may split values that the old one merged, so a migration reads all sources again. What cannot be
read keeps its stored values. All is embedded again, with the index's model, and published in one step.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.distinct import value_sets
from snoopy_duck.cells.kinds.canonical import asked_codes
from snoopy_duck.cells.text import TEXT
from snoopy_duck.errors import BadSource
from snoopy_duck.jobs.engine import Engine
from snoopy_duck.jobs.scan import STAGING, Incoming, write_rows
from snoopy_duck.jobs.survey import root_uri
from snoopy_duck.kernels import offsets_of
from snoopy_duck.lake.kinds import Rules
from snoopy_duck.store import tables
from snoopy_duck.store.snapshot import Snapshot
from snoopy_duck.store.state import SegmentSpan, State

_OLD_DEFAULT_KINDS = {"text", "integer"}
_STALE = "stale:"  # before a fingerprint, so that the dataset is read as soon as it can be


def current_rules(state: State) -> dict[str, Any]:
    """The index's rules. One of format 1 with that format's default kinds gets today's."""
    if state.format == 1 and set(state.rules["kinds"]) == _OLD_DEFAULT_KINDS:
        return state.rules | {"kinds": Rules().kinds}
    return state.rules


def reachable(sources: list[Any], state: State, look: Callable[[list[Any]], object]) -> list[Any]:
    """The sources, without recorded ones that are gone: these must not hold a migration up."""
    recorded, found = {root.uri for root in state.roots}, []
    for source in sources:
        try:
            if root_uri(source) in recorded:
                look([source])
        except BadSource:
            continue
        found.append(source)
    return found


def note(kept: list[str]) -> str:
    """What to tell the user, given the names of the datasets that could not be read again."""
    if not kept:
        return "The index was migrated from an earlier release's format."
    names = ", ".join(kept[:5]) + (f" and {len(kept) - 5:,} more" if len(kept) > 5 else "")
    return f"{note([])} These could not be read again, and keep their stored values: {names}."


def as_incoming(snapshot: Snapshot, entries: list[tables.DatasetEntry], rules: Rules, engine: Engine) -> list[Incoming]:
    """Stage these datasets from LanceDB, by id. In an outdated index, their entries change to what was staged."""
    ids = np.array([entry.id for entry in entries if entry.columns], np.int64)
    spans = [span for span in snapshot.state.spans if ((span.first <= ids) & (ids <= span.last)).any()]
    exported = engine.map(_export, [(snapshot, span, ids, rules) for span in spans], heavy=True)
    incoming = {dataset.id: dataset for some in exported for dataset in some}
    for entry in entries if snapshot.state.outdated else ():
        dataset = incoming.get(entry.id)
        entry.columns, entry.cells = (dataset.columns, dataset.cells) if dataset else (0, 0)
        entry.fingerprint = entry.fingerprint and _STALE + entry.fingerprint
    return [incoming[one] for one in sorted(incoming)]


def _export(snapshot: Snapshot, span: SegmentSpan, wanted: np.ndarray, rules: Rules) -> list[Incoming]:
    """The task: stage some of a segment's datasets."""
    rows = snapshot.rows(span)
    rows = rows.filter(np.isin(rows["column_id"].to_numpy() >> tables.PLACE_BITS, wanted))
    if snapshot.state.outdated:
        rows = _read_again(rows, rules)
    file = f"{STAGING}/{snapshot.state.token}-{span.name}.arrow"
    write_rows(snapshot.folder, file, rows.select(tables.STORED.names))
    ids, starts, counts = np.unique(
        rows["column_id"].to_numpy() >> tables.PLACE_BITS, return_index=True, return_counts=True
    )
    cells = np.diff(offsets_of(pc.list_value_length(rows["values"]).to_numpy())[np.r_[starts, len(rows)]])
    return [
        Incoming(int(i), file, int(s), int(n), int(c)) for i, s, n, c in zip(ids, starts, counts, cells, strict=True)
    ]


def _read_again(rows: pa.Table, rules: Rules) -> pa.Table:
    """Stored rows under today's normalisation and layout. A column of nothing but placeholders goes."""
    names = zip(rows["table_name"].to_pylist(), rows["column_name"].to_pylist(), strict=True)
    found = value_sets(
        pc.list_flatten(rows["values"]).cast(TEXT).combine_chunks(),
        offsets_of(pc.list_value_length(rows["values"]).to_numpy()),
        asked_codes([rules.key_kind(*its_names) for its_names in names]),
    )
    sizes = np.diff(found.offsets)
    columns = {field.name: pa.nulls(len(rows), field.type) for field in tables.STORED}
    columns |= dict(zip(rows.column_names, rows.columns, strict=True))
    values = pa.LargeListArray.from_arrays(found.offsets, found.spellings)
    return pa.table(columns | {"values": values, "key": found.keys}).filter(sizes > 0)
