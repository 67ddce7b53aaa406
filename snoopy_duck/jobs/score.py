"""Score every column of a lake, or of other sources, against the index."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.columns import Columns
from snoopy_duck.jobs import parts
from snoopy_duck.jobs.engine import Run
from snoopy_duck.jobs.parts import OutputPart, Summary, Task
from snoopy_duck.jobs.scan import Opener, chunks, reduce_datasets
from snoopy_duck.jobs.survey import as_list, survey
from snoopy_duck.kernels import Array, offsets_of
from snoopy_duck.lake.kinds import Rules
from snoopy_duck.lake.locations import Location, canonical
from snoopy_duck.lake.model import Dataset
from snoopy_duck.lake.read import open_tables
from snoopy_duck.search.joinable import search
from snoopy_duck.search.request import Queries, Request
from snoopy_duck.search.schemas import EDGES
from snoopy_duck.store.snapshot import IndexReader, Snapshot

# One search handles this many columns, values and result rows at most (or a single column).
_BATCH_COLUMNS, _BATCH_CELLS, _BATCH_ROWS = 2048, 200_000, 500_000


@dataclass
class Scored:
    """What a run, or one of its tasks, did."""

    columns: int = 0
    edges: int = 0
    skipped_columns: int = 0  # by the index's rules: fractions, prose and so on
    failed: list[tuple[str, str]] = field(default_factory=list)  # table, reason

    def add(self, other: Scored) -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


@dataclass(frozen=True)
class _Job:
    snapshot: Snapshot
    request: Request
    include_self: bool


def score(reader: IndexReader, sources: Any, request: Request, include_self: bool, out: Location, run: Run) -> Scored:
    """Write the edges to a Parquet file."""
    parts.check_output(out)
    with reader.snapshot() as snapshot:
        job = _Job(snapshot, request, include_self)
        found = survey(as_list(sources), [], None, None, reader.folder.uri)
        found.datasets.pop(canonical(out), None)  # the last run's output, if it lies in a source
        datasets = [dataset for _, dataset in found.datasets.values()]
        live = chunks([dataset for dataset in datasets if dataset.uri in found.live])
        files = chunks([dataset for dataset in datasets if dataset.uri not in found.live])
        # A connection belongs to this thread.
        tasks = [Task(_score_shard, (job, chunk, lambda one: [found.live[one.uri]]), here=True) for chunk in live]
        tasks += [
            Task(_score_shard, (job, shard)) for shard in (files if found.roots else _lake_shards(snapshot, request))
        ]
        question = [snapshot.state.token, repr(request), include_self, [(one.uri, one.fingerprint) for one in datasets]]
        total = Scored(failed=[(table, reason) for _, table, _, reason in found.failures])
        for summary in parts.write_in_parts(out, EDGES, question, tasks, run, "Scoring"):
            total.add(Scored(**summary))
    return total


def score_table(
    reader: IndexReader, sources: Any, request: Request, include_self: bool, out: Location | None, run: Run
) -> pa.Table:
    """The edges in memory."""
    with parts.output(out, run) as target:
        for table, reason in score(reader, sources, request, include_self, target, run).failed:
            warnings.warn(f"{table} was not scored: {reason}", stacklevel=3)
        return parts.read_output(target, EDGES)


def _batches(sizes: Array, request: Request) -> Iterator[tuple[int, int]]:
    ends, start = offsets_of(sizes), 0
    while start < len(sizes):
        fitting = int(np.searchsorted(ends, ends[start] + _BATCH_CELLS, side="right")) - 1
        stop = max(min(fitting, start + _BATCH_COLUMNS, start + _BATCH_ROWS // request.k), start + 1)
        yield start, stop
        start = stop


def _lake_shards(snapshot: Snapshot, request: Request) -> Iterator[tuple[int, int, int]]:
    """(segment, start, stop), counted among the segment's living columns."""
    for number, live in enumerate(snapshot.segments):
        yield from ((number, *batch) for batch in _batches(live.segment.sizes[live.columns()], request))


def _score_shard(
    out: OutputPart, job: _Job, shard: tuple[int, int, int] | list[Dataset], opener: Opener = open_tables
) -> Summary:
    """The task: score some columns of the index, or read some datasets and score theirs."""
    snapshot, scored = job.snapshot, Scored()
    vectors = None
    if isinstance(shard, tuple):
        live = snapshot.segments[shard[0]]
        columns = live.columns()[shard[1] : shard[2]]
        rows = pa.table(live.segment.labels.take(columns)).append_column("values", live.segment.value_sets(columns))
        rows, vectors = rows.append_column("key", pa.array(live.segment.keys[columns])), live.segment.vectors[columns]
    else:
        records, rows = reduce_datasets(shard, Rules(**snapshot.state.rules), opener)
        skips = [skip for record in records for skip in record.skipped]
        scored.skipped_columns = sum(skip["column_name"] is not None for skip in skips)
        scored.failed = [(one.name, record.error) for one, record in zip(shard, records, strict=True) if record.error]
        scored.failed += [(skip["table_name"], skip["reason"]) for skip in skips if skip["column_name"] is None]
    sizes = pc.list_value_length(rows["values"]).to_numpy()
    with out.writer() as writer:
        for start, stop in _batches(sizes, job.request):
            batch = rows[start:stop]
            own = [[] if job.include_self else [source] for source in batch["source"].to_pylist()]
            values = Columns.of(batch["values"], batch["key"].to_numpy(), snapshot.state.normalization)
            queries = Queries.of(snapshot.model, values, own, None if vectors is None else vectors[start:stop])
            query, results = search(snapshot, queries, job.request)
            table, column, source = (batch[name].take(query) for name in ("table_name", "column_name", "source"))
            writer.write_table(pa.table([table, column, *results.columns, source, queries.sizes[query]], schema=EDGES))
            scored.edges += len(results)
    scored.columns = len(rows)
    return dataclasses.asdict(scored)
