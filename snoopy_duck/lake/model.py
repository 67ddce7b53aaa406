"""What a lake is made of: datasets, which hold tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import pyarrow as pa

from snoopy_duck.errors import Unreadable

LIVE = "connection:"  # before its name, the source of a table of a live DuckDB connection

# Streams one table. It adds to the notes that it is given, and may leave out all but the one column that is named.
BatchReader = Callable[[list[str], str | None], Iterator[pa.RecordBatch]]


@dataclass(frozen=True)
class ForeignKey:
    """A key that a database declares. The names may differ in case from the columns' own."""

    columns: list[str]
    target: str  # a table's source
    target_columns: list[str]


@dataclass(frozen=True)
class KeyedReader:
    """A reader whose table declares foreign keys."""

    read: BatchReader
    foreign_keys: list[ForeignKey]

    def __call__(self, notes: list[str], column: str | None) -> Iterator[pa.RecordBatch]:
        return self.read(notes, column)


class Empty(Unreadable):
    """The sheet was read, and holds nothing."""


@dataclass(frozen=True)
class Dataset:
    """A file, or a folder read as one, that holds one or more tables. It is the unit of change."""

    name: str  # the path below its source, with "/"
    uri: str  # an absolute path or a URI, free of credentials
    format: str
    fingerprint: str  # differs whenever the content may differ; found without reading the content
    size: int  # bytes, to balance the work
    options: dict[str, str] = field(default_factory=dict)  # its source's, such as "encoding"


@dataclass
class LakeTable:
    """One table of a dataset. A sheet or a database table has "#part" after its dataset's name and URI."""

    name: str
    source: str
    batches: Callable[[], Iterator[pa.RecordBatch]]  # at least one batch, all of one schema; may raise Unreadable
    # What the reader set aside or guessed; complete after the last batch.
    notes: list[str] = field(default_factory=list)
    foreign_keys: list[ForeignKey] = field(default_factory=list)
