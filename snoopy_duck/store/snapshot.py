"""Reading an index: one published state at a time, and always the newest."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.vectors.embedder import Embedder
from snoopy_duck.kernels import Array
from snoopy_duck.proxies.model import Model
from snoopy_duck.store import derived, locks, tables
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.segment import Segment
from snoopy_duck.store.segment_writer import write_segment
from snoopy_duck.store.state import SegmentSpan, State, marker, require_state
from snoopy_duck.store.vectors import stored_vectors

if TYPE_CHECKING:
    from lancedb.table import Table

_REMOTE_POLL_SECONDS = 1.0


@dataclass(frozen=True)
class LiveSegment:
    """A segment as one state sees it: without the columns of tables that have since changed or gone."""

    segment: Segment
    alive: Array  # bool for each column; empty if all are

    @cached_property
    def posted(self) -> Array:
        """As `alive`, for the columns whose values are all in the postings."""
        huge = self.segment.huge.columns
        if not len(huge):
            return self.alive
        posted = self.alive.copy() if len(self.alive) else np.ones(len(self.segment.ids), np.bool_)
        posted[huge] = False
        return posted

    def living(self, columns: Array) -> Array:
        return columns[self.alive[columns]] if len(self.alive) else columns

    def columns(self) -> Array:
        return self.living(np.arange(len(self.segment.ids)))


class Snapshot:
    """One state of an index. Each piece loads when it is first needed."""

    def __init__(self, folder: Folder, state: State, embedder: str | Embedder | None = None) -> None:
        self.folder, self.state, self.embedder = folder, state, embedder

    def __reduce__(self) -> tuple[object, ...]:
        return _received, (self.folder, self.state, self.embedder)

    @cached_property
    def model(self) -> Model:
        model = Model.from_bytes(tables.read_model(self.folder, self.state), self.embedder)
        return model.remembering(partial(stored_vectors, self.folder, self.state))

    @cached_property
    def table(self) -> Table:
        return tables.open_version(self.folder, self.state, tables.COLUMNS)

    @cached_property
    def catalog(self) -> pa.Table:
        return tables.read_version(self.folder, self.state, tables.DATASETS)

    @cached_property
    def segments(self) -> list[LiveSegment]:
        segments = []
        for span in self.state.spans:
            segment = derived.get(self.folder, span.name, partial(self.rebuild, span))
            alive = ~np.isin(segment.ids >> tables.PLACE_BITS, span.dead) if span.dead else np.zeros(0, np.bool_)
            segments.append(LiveSegment(segment, alive))
        derived.sweep_cache(self.folder, {span.name for span in self.state.spans})
        return segments

    @cached_property
    def size(self) -> int:
        """The number of indexed columns."""
        return sum(int(live.alive.sum()) if len(live.alive) else len(live.segment.ids) for live in self.segments)

    @cached_property
    def values(self) -> int:
        """The number of values in all segments, apart from those of huge columns."""
        return sum(len(live.segment.cells.hash) for live in self.segments)

    @cached_property
    def _row_ids(self) -> tuple[Array, Array]:
        with tables.reading(self.folder, tables.COLUMNS):
            rows = self.table.search().select(["column_id"]).with_row_id(True).limit(None).to_arrow()
        row_ids = rows["_rowid"].to_numpy()
        order = np.argsort(row_ids, kind="stable")
        return row_ids[order], rows["column_id"].to_numpy()[order]

    def column_ids(self, row_ids: Array) -> Array:
        """The columns in these LanceDB rows. Fetching them with each search would take a third of its time."""
        known, ids = self._row_ids
        return ids[known.searchsorted(row_ids)]

    def rows(self, span: SegmentSpan) -> pa.Table:
        """A segment's living columns, from LanceDB."""
        with tables.reading(self.folder, tables.COLUMNS):
            return tables.read_columns(self.table, span.first, span.last)

    def rebuild(self, span: SegmentSpan, path: Path) -> None:
        """Derive a segment from the LanceDB table."""
        write_segment(path, self.rows(span), self.model, None, self.folder, self.state.normalization)


_last_received: list[Snapshot] = []


def _received(folder: Folder, state: State, embedder: str | Embedder | None) -> Snapshot:
    """A Ray worker is sent the same snapshot with task after task. It keeps the one that it has loaded."""
    if not any(one.folder.uri == folder.uri and one.state == state for one in _last_received):
        _last_received[:] = [Snapshot(folder, state, embedder)]
    return _last_received[0]


class IndexReader:
    """Follows an index as writers change it. Threads may share one."""

    def __init__(self, folder: Folder, embedder: str | Embedder | None = None) -> None:
        self.folder, self._embedder = folder, embedder
        self._reloading = threading.Lock()
        self._polled = time.monotonic()
        self._seen = marker(folder), Snapshot(folder, require_state(folder), embedder)

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[Snapshot]:
        """The newest state. Its files stay while this lasts."""
        while True:
            seen, snapshot = self._seen
            with locks.reading(self.folder, snapshot.state.generation):
                # Looked at under the lock: if no newer state is there now, no clean-up can have begun.
                now = self._marker(seen)
                if now == seen:
                    yield snapshot
                    return
            with self._reloading:
                state, newest = require_state(self.folder), self._seen[1]
                changed = state.token != newest.state.token
                self._seen = now, Snapshot(self.folder, state, self._embedder) if changed else newest

    def _marker(self, seen: object) -> object:
        if not self.folder.local:
            if time.monotonic() - self._polled < _REMOTE_POLL_SECONDS:
                return seen
            self._polled = time.monotonic()
        return marker(self.folder)
