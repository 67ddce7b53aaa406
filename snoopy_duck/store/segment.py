"""A segment of the value index: immutable, memory-mapped arrays over some of the lake's columns."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.blocking.blocks import PackedBlocks
from snoopy_duck.cells.blocking.sketches import Sketches
from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.kinds.key_kinds import NAME, kinds_of
from snoopy_duck.cells.readings.bare import Bare
from snoopy_duck.cells.text import TEXT
from snoopy_duck.cells.vectors.encoder import Cells
from snoopy_duck.kernels import Array, Utf8, offsets_of, ranges
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.huge import HugeColumns
from snoopy_duck.store.segment_writer import ARRAYS, CODES, NAMES
from snoopy_duck.store.tables import columns_schema

_TEXTS = [*NAMES, "kind", "notes"]
_BATCH_BITS = 20  # of the number of values that go to LanceDB at a time


class Segment:
    """Columns are numbered in the order of their ids, and values in the order of their hashes.

    A plain segment has a vector for each value. A packed one has a sketch, and numbers each spelling as a value.
    The members of a huge column are its sample; `huge` has the whole.
    """

    def __init__(self, path: Path, folder: Folder) -> None:
        batch = pa.ipc.open_file(pa.memory_map(str(path / ARRAYS))).get_batch(0)
        self._arrays = {name: batch[name].values for name in batch.schema.names}
        self.ids, self.rows, self.order = map(self._numbers, ("column_id", "rows", "order"))
        self.vectors = self._numbers("vectors").reshape(len(self.ids), int(batch.schema.metadata[b"l"]))
        self.labels = pa.record_batch({name: self._arrays[name] for name in _TEXTS})
        self.keys = self._numbers("key", np.zeros(len(self.ids), np.uint8))
        self.members = Lists(self._numbers("member_offsets"), self._numbers("members"))  # column -> values
        self.postings = Lists(self._numbers("posting_offsets"), self._numbers("postings"))  # value -> columns
        self.spellings, self.spelled = self._arrays["spellings"], self._numbers("spelled", self.members.items)
        self._table_offsets = self._numbers("table_offsets")  # table -> columns

        stream = np.frombuffer(pa.memory_map(str(path / CODES)).read_buffer(), np.int8)
        stream.flags.writeable = False
        offsets = self._numbers("huge_offsets", np.zeros(1, np.int64))
        huge_hashes, codes = np.split(stream, [8 * offsets[-1]])
        self.huge = HugeColumns(
            folder,
            self._numbers("huge_columns", offsets[:0]),
            self._arrays.get("huge_files", pa.array([], pa.string())),
            offsets,
            huge_hashes.view(np.uint64),
        )
        hashes = self._numbers("hash")
        codes = codes.reshape(len(hashes), -1)
        self.cells: Cells | Sketches
        self.blocks: Array | PackedBlocks
        if "block_starts" in self._arrays:
            self.cells = Sketches(hashes, codes.view(np.uint64))
            self.blocks = PackedBlocks.of(self._numbers("block_starts"), self._numbers("blocks"), len(hashes))
        else:
            self.cells = Cells(hashes, self._numbers("guard"), codes, self._numbers("scales"))
            self.blocks = self._numbers("blocks")

    def _numbers(self, name: str, otherwise: Array | None = None) -> Array:
        """An array. Format 1 lacks some, and a packed segment one."""
        return self._arrays[name].to_numpy() if name in self._arrays or otherwise is None else otherwise

    @cached_property
    def bare(self) -> Bare:
        if "bare_hash" not in self._arrays:  # format 1
            return Bare.none(len(self.ids))
        return Bare(*(self._numbers(f"bare_{name}") for name in Bare._fields))

    @cached_property
    def near(self) -> Array:
        """For each column, whether its values may match by nearness."""
        near = kinds_of(self.keys) == NAME
        near[self.huge.columns] = False
        return near

    @cached_property
    def text(self) -> Utf8:
        return Utf8.of(self.spellings)

    @cached_property
    def names(self) -> list[Utf8]:
        """Each of NAMES, for each column."""
        return [Utf8.of(self.labels[name]) for name in NAMES]

    @cached_property
    def sizes(self) -> Array:
        """The number of each column's distinct values."""
        sizes = np.diff(self.members.offsets)
        sizes[self.huge.columns] = np.diff(self.huge.offsets)
        return sizes

    def columns_of(self, labels: tuple[str, ...], hashes: Array) -> list[Array]:
        """For each hash, the columns of the tables that have it as one of these labels: table_name, source, file."""
        found: list[set[int]] = [set() for _ in hashes]
        for label in labels:
            known, tables = self._tables[label]
            starts, stops = known.searchsorted(hashes), known.searchsorted(hashes, "right")
            for i in (stops > starts).nonzero()[0]:
                found[i].update(tables[starts[i] : stops[i]].tolist())
        bounds, none = self._table_offsets, np.zeros(0, np.int64)
        return [
            np.concatenate([np.arange(bounds[t], bounds[t + 1]) for t in sorted(one)]) if one else none for one in found
        ]

    @cached_property
    def _tables(self) -> dict[str, tuple[Array, Array]]:
        labels = ("table_name", "source", "file")
        return {label: (self._numbers(f"{label}_hashes"), self._numbers(f"{label}_tables")) for label in labels}

    def spellings_at(self, numbers: Array) -> Utf8:
        """Spellings by their numbers, which go on through the huge columns' values."""
        if not len(self.huge.columns) or not (huge := numbers >= len(self.spellings)).any():
            return self.text.take(numbers)
        of_huge = Utf8.of(self.huge.spellings(numbers[huge] - len(self.spellings)))
        return Utf8.concatenate([self.text.take(numbers[~huge]), of_huge]).take(huge.argsort(kind="stable").argsort())

    def samples(self, columns: Array) -> pa.Array:
        """Each column's spellings, in the order of their values' hashes; of a huge column, only the first."""
        starts, stops = self.members.offsets[columns], self.members.offsets[columns + 1]
        spellings = self.spellings.take(self.spelled[ranges(starts, stops)]).cast(TEXT)
        return pa.LargeListArray.from_arrays(offsets_of(stops - starts), spellings)

    def value_sets(self, columns: Array) -> pa.Array:
        """All of each column's spellings."""
        sets, numbers = self.samples(columns), self.huge.numbers(columns)
        if (numbers < 0).all():
            return sets
        whole = [one.values if n < 0 else self.huge.values(n) for one, n in zip(sets, numbers.tolist(), strict=True)]
        return pa.LargeListArray.from_arrays(offsets_of(self.sizes[columns]), pa.concat_arrays(whole))

    def stored_rows(self) -> Iterator[pa.RecordBatch]:
        """The segment's columns as rows of the LanceDB table, in batches."""
        dimension = self.vectors.shape[1]
        schema = columns_schema(dimension)
        cuts = np.flatnonzero(np.diff(self.members.offsets[1:] >> _BATCH_BITS)) + 1
        for columns in np.split(np.arange(len(self.ids)), cuts):
            labels, numbers = self.labels.take(columns), self.huge.numbers(columns)
            vectors = self.vectors[columns].astype(np.float32).ravel()
            rows = {name: labels[name] for name in _TEXTS} | {
                "column_id": self.ids[columns],
                "rows": self.rows[columns],
                "key": self.keys[columns],
                "values": self.samples(columns),
                "value_file": self.huge.files.take(pa.array(numbers, mask=numbers < 0)),
                "distinct_values": self.sizes[columns],
                "vector": pa.FixedSizeListArray.from_arrays(vectors, dimension),
            }
            yield pa.record_batch(rows, schema=schema)
