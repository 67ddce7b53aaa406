"""Publish a new state.

Every step but the last writes only new table versions and new files, which no published state names. So a writer
may die at any point: readers keep the old state, and the next writer starts again from it.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import os
import uuid
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from snoopy_duck.cells.vectors.embedder import Embedder
from snoopy_duck.errors import IndexBusy
from snoopy_duck.kernels import offsets_of
from snoopy_duck.store import derived, locks, tables
from snoopy_duck.store.folder import STATE, Folder
from snoopy_duck.store.huge import VALUE_FILES, sweep_value_files
from snoopy_duck.store.snapshot import Snapshot
from snoopy_duck.store.state import Root, SegmentSpan, State, commit_state, load_state, require_state
from snoopy_duck.tasks import advance

if TYPE_CHECKING:
    from lancedb.table import Table


def _memory() -> int:
    """The bytes of this machine, or of its container."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return min(limits)


# Fewer segments are smaller and quicker. Writing one takes about 130 bytes a cell, and may take a third of the memory.
SEGMENT_CELLS = min(max(_memory() // 400, 20_000_000), 64_000_000)
_SMALL_CELLS = 20_000
_STEPS = 10  # of about equal length, for the progress of a first build


@dataclass(frozen=True)
class Change:
    """The difference between the published state and the next."""

    base: State | None
    token: str
    entries: list[tables.DatasetEntry]  # all datasets, by id
    removed: list[int]  # ids of datasets whose columns go
    roots: list[Root]
    rules: dict[str, Any]
    next_id: int


def publish(
    folder: Folder,
    change: Change,
    added: list[SegmentSpan],
    model: tuple[str, int] | None,
    embedder: str | Embedder | None,
) -> State:
    """Make a change visible. The caller is the sole writer. Running it twice publishes once.

    `added` are segments whose columns LanceDB does not hold yet. `model` is the file and the dimension of a new
    model, if there is one; `added` then has every column.
    """
    base, current = change.base, load_state(folder)
    if current is not None and current.token == change.token:
        return current
    if current != base:
        raise IndexBusy(f"Another process changed {folder.uri!r} meanwhile. Run the command again.")
    generation = base.generation + 1 if base else 1
    kept = None if model else base

    if model:
        columns = folder.write_table(tables.COLUMNS, tables.columns_schema(model[1]).empty_table())
    else:
        columns = _roll_back(folder, current or require_state(folder))
        if change.removed:
            tables.delete_datasets(columns, change.removed)
    if added:
        segments = (derived.get(folder, span.name) for span in added)
        tables.append(columns, itertools.chain.from_iterable(segment.stored_rows() for segment in segments))
    advance(2, _STEPS)
    reindexed = tables.needs_indexing(columns)
    if reindexed:
        for index in columns.list_indices():
            columns.drop_index(index.name)
        tables.compact(folder, columns)
        advance(3, _STEPS)
        tables.index_vectors(columns)
    advance(9, _STEPS)
    written = {tables.COLUMNS: columns, tables.DATASETS: tables.write_entries(folder, change.entries)}
    if model:
        written[tables.MODEL] = tables.write_model(folder, folder.read(model[0]))
    versions = (kept.versions if kept else {}) | {name: table.version for name, table in written.items()}
    _tag(folder, generation, versions)

    state = State(
        generation=generation,
        token=change.token,
        versions=versions,
        spans=[*(kept.spans if kept else []), *added],
        roots=change.roots,
        rules=change.rules,
        next_id=change.next_id,
        learned_below=kept.learned_below if kept else change.next_id,
        hnsw_below=kept.hnsw_below if kept and not reindexed else change.next_id,
    )
    state = dataclasses.replace(state, spans=_merge_spans(Snapshot(folder, state, embedder), change))
    locks.announce(folder, generation, [*(span.name for span in state.spans), *tables.value_files(columns)])
    commit_state(folder, state)
    clean_up(folder, state, [name for name in written if base and (name != tables.COLUMNS or reindexed)])
    return state


def _roll_back(folder: Folder, state: State) -> Table:
    """Undo what a writer that died left in the `columns` table."""
    table = folder.connect().open_table(tables.COLUMNS)
    if table.version != state.versions[tables.COLUMNS]:
        table.restore(state.versions[tables.COLUMNS])
    return table


def is_settled(folder: Folder, state: State) -> bool:
    """Whether a plain LanceDB reader sees the published columns."""
    return folder.connect().open_table(tables.COLUMNS).version == state.versions[tables.COLUMNS]


def _tag(folder: Folder, generation: int, versions: dict[str, int]) -> None:
    """LanceDB prunes no tagged version."""
    for name, version in versions.items():
        tags = folder.connect().open_table(name).tags
        (tags.update if f"g{generation}" in tags.list() else tags.create)(f"g{generation}", version)


def _merge_spans(snapshot: Snapshot, change: Change) -> list[SegmentSpan]:
    """Mark dead datasets. Rewrite segments that are mostly dead, and join neighbours of like size.

    Sizes then fall by half from old to new, so segments stay few and a value is rewritten seldom.
    """
    ids = np.array([entry.id for entry in change.entries], np.int64)
    below = offsets_of(np.array([entry.cells for entry in change.entries], np.int64))
    spans: list[tuple[SegmentSpan, int]] = []  # each with its living cells; a span without a name is yet to be written
    for span in snapshot.state.spans:
        living = int(below[np.searchsorted(ids, span.last, side="right")] - below[np.searchsorted(ids, span.first)])
        if not living:
            continue
        dead = [*span.dead, *(one for one in change.removed if span.first <= one <= span.last)]
        span = dataclasses.replace(span, dead=dead, name=span.name if living >= 0.7 * span.cells else "")
        while spans and spans[-1][1] <= max(2 * living, _SMALL_CELLS) and spans[-1][1] + living <= SEGMENT_CELLS:
            earlier, its_living = spans.pop()
            span, living = dataclasses.replace(span, name="", first=earlier.first), living + its_living
        spans.append((span, living))
    merged = []
    for span, living in spans:
        if not span.name:
            span = SegmentSpan(uuid.uuid4().hex, span.first, span.last, living, [])
            derived.put(snapshot.folder, span.name, partial(snapshot.rebuild, span))
        merged.append(span)
    return merged


def clean_up(folder: Folder, state: State, prune: list[str]) -> None:
    """Remove the segments, value files and table versions that no reader can need."""
    in_use = locks.retire(folder, state.generation)
    derived.sweep(folder, {span.name for span in state.spans}.union(*in_use.values()))
    if folder.names(VALUE_FILES):
        current = tables.value_files(tables.open_version(folder, state, tables.COLUMNS))
        sweep_value_files(folder, set(current).union(*in_use.values()))
    needed = {f"g{generation}" for generation in (*in_use, state.generation)}
    database = folder.connect()
    for name in state.versions:
        table = database.open_table(name)
        for tag in set(table.tags.list()) - needed:
            if tag[0] == "g" and tag[1:].isdigit():
                table.tags.delete(tag)
        if name in prune:
            tables.compact(folder, table)
    if prune:
        tables.compact(folder, database.open_table(STATE), keep=timedelta(minutes=1))
