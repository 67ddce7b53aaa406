"""Suggest the joins of every table of a lake."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from snoopy_duck import __version__
from snoopy_duck.jobs import parts
from snoopy_duck.jobs.engine import Run
from snoopy_duck.jobs.parts import OutputPart, Summary, Task
from snoopy_duck.joins.judge.candidates import chooser_of
from snoopy_duck.joins.judge.directory import OUTSIDE
from snoopy_duck.joins.question import about_stored
from snoopy_duck.joins.suggest import Wanted, suggest
from snoopy_duck.joins.suggestion import SUGGESTIONS, as_table
from snoopy_duck.lake.locations import Location
from snoopy_duck.search.overlaps import first_columns
from snoopy_duck.store.snapshot import IndexReader, Snapshot

# One task takes this many columns and values, and then the rest of its last table.
_BATCH_COLUMNS, _BATCH_CELLS = 512, 200_000


def suggest_lake(reader: IndexReader, wanted: Wanted, out: Location, run: Run) -> tuple[int, int]:
    """Write the joins to a Parquet file. Gives their number, and that of the tables that have one."""
    parts.check_output(out)
    with reader.snapshot() as snapshot:
        batches = list(_batches(snapshot))
        tasks = [Task(_suggest_batch, (snapshot, wanted, *batch)) for batch in batches]
        question = [snapshot.state.token, __version__, repr(wanted), batches]
        done = parts.write_in_parts(out, SUGGESTIONS, question, tasks, run, "Judging joins")
    return sum(one["joins"] for one in done), sum(one["tables"] for one in done)


def lake_table(reader: IndexReader, wanted: Wanted, out: Location | None, run: Run) -> pa.Table:
    """The joins in memory."""
    with parts.output(out, run) as target:
        suggest_lake(reader, wanted, target, run)
        return parts.read_output(target, SUGGESTIONS)


def _batches(snapshot: Snapshot) -> Iterator[tuple[int, int]]:
    """Ranges of columns that hold whole tables of one segment."""
    directory, segments = chooser_of(snapshot).directory, set(first_columns(snapshot).tolist())
    living = directory.table_of != OUTSIDE
    load = np.r_[0, np.cumsum(np.maximum(directory.sizes / _BATCH_CELLS, 1 / _BATCH_COLUMNS) * living)]
    start = 0
    for stop in sorted(segments.union((np.flatnonzero(np.diff(directory.table_of)) + 1).tolist())):
        if stop in segments or load[stop] - load[start] >= 1:
            if load[stop] > load[start]:
                yield start, stop
            start = stop


def _suggest_batch(part: OutputPart, snapshot: Snapshot, wanted: Wanted, start: int, stop: int) -> Summary:
    directory = chooser_of(snapshot).directory
    columns = start + np.flatnonzero(directory.table_of[start:stop] != OUTSIDE)
    found = suggest(snapshot, about_stored(snapshot, directory, columns), wanted)
    with part.writer() as writer:
        writer.write_table(as_table(found))
    return {"joins": sum(map(len, found)), "tables": sum(map(bool, found))}
