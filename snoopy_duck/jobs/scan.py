"""Read datasets into staged files of distinct values. What is staged survives a crash, and is not read again."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.kinds.values import VERSION
from snoopy_duck.errors import Unreadable
from snoopy_duck.kernels import offsets_of, ranges
from snoopy_duck.lake.huge import Create
from snoopy_duck.lake.kinds import Rules
from snoopy_duck.lake.model import Dataset, LakeTable
from snoopy_duck.lake.outline import TableOutline
from snoopy_duck.lake.read import open_tables
from snoopy_duck.lake.reduce import REDUCED, Gathered, gather, reduce_columns
from snoopy_duck.store.folder import WORK, Folder
from snoopy_duck.store.huge import create_value_file
from snoopy_duck.store.state import FORMAT
from snoopy_duck.store.tables import PLACE_BITS, SKIP_FIELDS, STORED

STAGING = f"{WORK}/staged"
_VERSIONS = [FORMAT, VERSION]  # what another release staged is read again
_CHUNK_DATASETS, _CHUNK_BYTES = 256, 16 << 20  # for one task

Opener = Callable[[Dataset], Iterable[LakeTable]]


@dataclass(slots=True)
class Staged:
    """A dataset after reading: where its columns wait, and all that the catalog records of it."""

    uri: str
    fingerprint: str
    file: str
    start: int = 0  # its first row in the file
    columns: int = 0
    cells: int = 0
    error: str | None = None  # set if it could not be read at all
    tables: list[dict[str, Any]] = field(default_factory=list)
    skipped: list[dict[str, Any]] = field(default_factory=list)


def chunks(datasets: list[Dataset]) -> Iterator[list[Dataset]]:
    chunk: list[Dataset] = []
    size = 0
    for dataset in datasets:
        if chunk and (len(chunk) == _CHUNK_DATASETS or size + dataset.size > _CHUNK_BYTES):
            yield chunk
            chunk, size = [], 0
        chunk.append(dataset)
        size += dataset.size
    if chunk:
        yield chunk


def scan(folder: Folder, datasets: list[Dataset], rules: Rules, opener: Opener = open_tables) -> list[Staged]:
    """The task: read and reduce some datasets into one staged file."""
    file = f"{STAGING}/{uuid.uuid4().hex}"
    staged, rows = reduce_datasets(datasets, rules, opener, f"{file}.arrow", partial(create_value_file, folder))
    write_rows(folder, f"{file}.arrow", rows)
    done = [[getattr(record, name) for name in Staged.__slots__] for record in staged]
    listing = {"versions": _VERSIONS, "rules": dataclasses.asdict(rules), "datasets": done}
    folder.write(f"{file}.json", json.dumps(listing).encode())
    return staged


def reduce_datasets(
    datasets: list[Dataset], rules: Rules, opener: Opener, file: str = "", create: Create | None = None
) -> tuple[list[Staged], pa.Table]:
    """A record of each dataset, and the REDUCED rows of the columns to index."""
    staged = [Staged(dataset.uri, dataset.fingerprint, file) for dataset in datasets]
    gathered = [
        _gather(dataset, record, rules, opener, create) for dataset, record in zip(datasets, staged, strict=True)
    ]
    owners = np.repeat(np.arange(len(staged)), [len(columns) for columns in gathered])
    rows = reduce_columns([column for columns in gathered for column in columns], rules)
    indexed = rows["reason"].is_null().to_numpy()
    skips = rows.select([*SKIP_FIELDS, "sketch"]).filter(~indexed).to_pylist()
    for owner, skip in zip(owners[~indexed], skips, strict=True):
        staged[owner].skipped.append(skip)
    rows, owners = rows.filter(indexed), owners[indexed]
    counts = np.bincount(owners, minlength=len(staged))
    cells = np.bincount(owners, pc.list_value_length(rows["values"]).to_numpy(), minlength=len(staged))
    for record, start, count, its_cells in zip(staged, offsets_of(counts), counts, cells, strict=False):
        record.start, record.columns, record.cells = int(start), int(count), int(its_cells)
    return staged, rows


def _gather(dataset: Dataset, record: Staged, rules: Rules, opener: Opener, create: Create | None) -> list[Gathered]:
    columns: list[Gathered] = []
    try:
        for table in opener(dataset):
            try:
                outline = TableOutline(table)
                found = gather(dataclasses.replace(table, batches=outline.batches), rules, create)
                record.tables.append(outline.record())
                reason = None if found else "no columns"
            except Unreadable as error:
                if table.source == dataset.uri:
                    raise
                found, reason = [], str(error)
            columns += found
            if reason:
                record.skipped.append(dict(zip(SKIP_FIELDS, (table.name, None, reason, table.source), strict=True)))
        if len(columns) >> PLACE_BITS:
            raise Unreadable(f"It has {len(columns):,} columns in all, past the limit of {(1 << PLACE_BITS) - 1:,}.")
    except Unreadable as error:
        record.error, record.tables, record.skipped = str(error), [], []
        return []
    if not record.tables and not record.skipped:
        record.skipped.append(dict(zip(SKIP_FIELDS, (dataset.name, None, "no tables", dataset.uri), strict=True)))
    return columns


def write_rows(folder: Folder, file: str, rows: pa.Table) -> None:
    with folder.create(file) as stream, pa.ipc.new_file(stream, rows.schema) as writer:
        writer.write_table(rows)


def already_staged(folder: Folder, rules: Rules) -> dict[tuple[str, str], Staged]:
    """What an interrupted run read, by URI and fingerprint."""
    found: dict[tuple[str, str], Staged] = {}
    names = folder.names(STAGING)
    for name in sorted(names):
        if name.endswith(".json") and name.replace(".json", ".arrow") in names:
            with contextlib.suppress(ValueError, TypeError, KeyError, OSError):  # a damaged one is read again
                listing = json.loads(folder.read(f"{STAGING}/{name}"))
                records = [Staged(*fields) for fields in listing["datasets"]]
                pa.ipc.open_file(folder.map(records[0].file))
                if listing["versions"] == _VERSIONS and Rules(**listing["rules"]) == rules:
                    found |= {(record.uri, record.fingerprint): record for record in records if not record.error}
    return found


@dataclass(frozen=True, slots=True)
class Incoming:
    """A dataset on its way into a segment: its staged columns, under the id that it is given."""

    id: int
    file: str
    start: int
    columns: int
    cells: int


def read_incoming(folder: Folder, incoming: list[Incoming]) -> pa.Table:
    """STORED rows in the order of the datasets, mapped rather than copied where the staging is local."""
    files = {file: pa.ipc.open_file(folder.map(file)).read_all() for file in {dataset.file for dataset in incoming}}
    runs: list[tuple[str, int, int]] = []
    for dataset in incoming:
        if runs and runs[-1][0] == dataset.file and runs[-1][2] == dataset.start:
            runs[-1] = (dataset.file, runs[-1][1], dataset.start + dataset.columns)
        else:
            runs.append((dataset.file, dataset.start, dataset.start + dataset.columns))
    names = STORED.names[1:]
    pieces = [files[file].select(names)[start:stop] for file, start, stop in runs]
    rows = pa.concat_tables(pieces or [REDUCED.empty_table().select(names)])
    firsts = np.array([dataset.id << PLACE_BITS for dataset in incoming], np.int64)
    ids = ranges(firsts, firsts + np.array([dataset.columns for dataset in incoming], np.int64))
    return rows.add_column(0, "column_id", pa.array(ids))


def groups(incoming: list[Incoming], cells: int) -> list[list[Incoming]]:
    """Runs of datasets of about equal size, none above `cells` unless a single dataset is."""
    total = sum(dataset.cells for dataset in incoming)
    target = total / max(-(-total // cells), 1)
    found: list[list[Incoming]] = []
    size = 0
    for dataset in incoming:
        if not found or size >= target or size + dataset.cells > cells:
            found.append([])
            size = 0
        found[-1].append(dataset)
        size += dataset.cells
    return found
