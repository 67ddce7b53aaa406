"""The LanceDB tables that hold the truth: `columns`, `datasets` and `model`."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from snoopy_duck.errors import BadIndex
from snoopy_duck.lake.locations import cause
from snoopy_duck.lake.reduce import REDUCED
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.state import State

if TYPE_CHECKING:
    from lancedb.table import Table

COLUMNS, DATASETS, MODEL = "columns", "datasets", "model"

# A column's id is its dataset's id, then its place in the dataset. Ids are never used twice.
PLACE_BITS = 24
# What is stored of a column, but for its vector.
STORED = pa.schema(
    [("column_id", pa.int64()), *(column for column in REDUCED if column.name not in ("reason", "sketch"))]
)

SKIP_FIELDS = ["table_name", "column_name", "reason", "source"]

_PARTITION = 65_536  # columns in one HNSW graph
_NAMES = pa.list_(pa.string())
_FOREIGN_KEY = pa.struct([("columns", _NAMES), ("target", pa.string()), ("target_columns", _NAMES)])
# Format 1 has a table's name and source alone.
_TABLE = pa.struct(
    [
        ("name", pa.string()),
        ("source", pa.string()),
        ("columns", _NAMES),
        ("rows", pa.int64()),
        ("foreign_keys", pa.list_(_FOREIGN_KEY)),
    ]
)
_CATALOG = pa.schema(
    [
        ("id", pa.int64()),
        ("root", pa.string()),
        ("name", pa.string()),
        ("uri", pa.string()),
        ("fingerprint", pa.string()),
        ("columns", pa.int64()),
        ("cells", pa.int64()),
        ("error", pa.string()),
        ("tables", pa.list_(_TABLE)),
        ("skipped", pa.list_(pa.struct([REDUCED.field(name) for name in (*SKIP_FIELDS, "sketch")]))),
    ]
)


@dataclass(slots=True)
class DatasetEntry:
    """A row of `datasets`: what the index knows of one file or folder."""

    id: int
    root: str
    name: str
    uri: str
    fingerprint: str = ""  # of the content that is indexed; empty if none is
    columns: int = 0
    cells: int = 0  # the sum of its columns' distinct values
    error: str | None = None  # why the last attempt to read it failed
    tables: list[dict[str, Any]] = field(default_factory=list)  # those that were read
    skipped: list[dict[str, Any]] = field(default_factory=list)


@contextlib.contextmanager
def reading(folder: Folder, name: str) -> Iterator[None]:
    """Turn LanceDB's failures into an error that names the table."""
    try:
        yield
    except (ValueError, RuntimeError, OSError) as error:
        raise BadIndex(
            f"The index at {folder.uri!r} is damaged or out of reach: its table {name!r} cannot be read "
            f"({cause(error)}). Restore it, or delete the index and build it again."
        ) from error


def open_version(folder: Folder, state: State, name: str) -> Table:
    with reading(folder, name):
        return folder.connect().open_table(name, version=state.versions[name])


def read_version(folder: Folder, state: State, name: str) -> pa.Table:
    with reading(folder, name):
        return open_version(folder, state, name).to_arrow()


def read_entries(catalog: pa.Table) -> list[DatasetEntry]:
    return [DatasetEntry(**row) for row in catalog.to_pylist()]


def write_entries(folder: Folder, entries: list[DatasetEntry]) -> Table:
    rows = pa.table({name: [getattr(entry, name) for entry in entries] for name in _CATALOG.names}, schema=_CATALOG)
    return folder.write_table(DATASETS, rows)


def read_model(folder: Folder, state: State) -> bytes:
    return read_version(folder, state, MODEL)["safetensors"][0].as_py()


def write_model(folder: Folder, blob: bytes) -> Table:
    row = pa.table({"safetensors": pa.array([blob], pa.large_binary())})
    return folder.write_table(MODEL, row)


def columns_schema(dimension: int) -> pa.Schema:
    more = [pa.field("distinct_values", pa.int64()), pa.field("vector", pa.list_(pa.float32(), dimension))]
    return pa.schema([*STORED, *more])


def read_columns(table: Table, first: int, last: int) -> pa.Table:
    """The rows of the datasets with ids from `first` to `last`, in order."""
    where = f"column_id >= {int(first) << PLACE_BITS} AND column_id < {(int(last) + 1) << PLACE_BITS}"
    return table.search().where(where).limit(None).to_arrow().sort_by("column_id")


def value_files(table: Table) -> list[str]:
    """The files that hold the values of huge columns."""
    if "value_file" not in table.schema.names:
        return []
    rows = table.search().where("value_file IS NOT NULL").select(["value_file"]).limit(None)
    return rows.to_arrow()["value_file"].to_pylist()


def delete_datasets(table: Table, ids: list[int]) -> None:
    table.delete(f"column_id / {1 << PLACE_BITS} IN ({', '.join(str(int(one)) for one in ids)})")


def append(table: Table, batches: Iterator[pa.RecordBatch]) -> None:
    table.add(pa.RecordBatchReader.from_batches(table.schema, batches))


def needs_indexing(table: Table) -> bool:
    """Whether enough has changed to pay for a new HNSW index. Until then a search scans the new rows."""
    stats: Any = table.stats()
    rows = stats["num_rows"]
    indices = list(table.list_indices())
    if not indices:
        return bool(rows)
    about = table.index_stats(indices[0].name)
    fresh = about.num_unindexed_rows if about else rows
    deleted = stats.get("num_deleted_rows") or 0
    return (
        fresh > min(rows / 10, 20_000)
        or deleted > rows / 5
        or stats["fragment_stats"]["num_fragments"] > 24 + rows / 1e6
    )


def index_vectors(table: Table) -> None:
    from lancedb.index import HnswSq

    rows = table.count_rows()
    if rows:
        # On unit vectors, l2 ranks as cosine does, and it is what a plain LanceDB search asks for.
        config = HnswSq(distance_type="l2", num_partitions=math.ceil(rows / _PARTITION), m=16, ef_construction=80)
        table.create_index("vector", config=config)


def compact(folder: Folder, table: Table, keep: timedelta = timedelta(microseconds=1)) -> None:
    """Merge small files and remove the versions that no tag holds. Only the writer may call it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about other readers, which tags protect
        table.optimize(cleanup_older_than=keep, delete_unverified=folder.local)
