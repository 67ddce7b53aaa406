"""What the catalog records of a table as a whole."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from snoopy_duck.lake.model import LakeTable


class TableOutline:
    """Notes a table's columns and counts its rows, as its batches pass."""

    def __init__(self, table: LakeTable) -> None:
        self._table = table
        self._columns: list[str] = []
        self._rows = 0

    def batches(self) -> Iterator[pa.RecordBatch]:
        self._rows = 0
        for batch in self._table.batches():
            self._columns = self._columns or batch.schema.names
            self._rows += len(batch)
            yield batch

    def record(self) -> dict[str, Any]:
        return {
            "name": self._table.name,
            "source": self._table.source,
            "columns": self._columns,
            "rows": self._rows,
            "foreign_keys": [dataclasses.asdict(key) for key in self._table.foreign_keys],
        }
