"""Columns too large to hold a vector for each value, or to gather in memory. They match by equality only.

The values of such a column go to a Parquet file of their own, in the order of their hashes.
"""

from __future__ import annotations

import itertools
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.distinct import least_spellings
from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.kinds import forms
from snoopy_duck.cells.kinds.key_kinds import Key
from snoopy_duck.cells.kinds.values import read_cells
from snoopy_duck.cells.samples import LONG, SAMPLE
from snoopy_duck.cells.text import TEXT
from snoopy_duck.kernels import Array, Utf8, offsets_of
from snoopy_duck.tasks import advance

MOST_VALUES, MOST_BYTES = 1_000_000, 32 << 20
PROSE_BYTES = 60  # in the average value of a long column
FEWEST_BYTES = min(LONG * PROSE_BYTES, 8 * MOST_VALUES)  # that a huge column takes in Arrow
NOTE = "matched by equality only, because of its size"
VALUE_FILE = pa.schema([("hash", pa.uint64()), ("value", TEXT)])
GROUP = 4096  # rows in each row group: what one example costs to read

_BUCKET_BITS, _RUN_BYTES = 8, 16 << 20

Create = Callable[[str], AbstractContextManager[pa.NativeFile]]  # opens a value file, by its name, for writing


def looks_huge(cells: pa.Array) -> bool:
    """Whether large_string cells have too many distinct spellings, or too long ones."""
    cells = cells.drop_null()
    hashes, offsets = np.sort(hash_strings(cells)), Utf8.of(cells).offsets
    count = np.count_nonzero(hashes[1:] != hashes[:-1]) + 1
    mean = (offsets[-1] - offsets[0]) / max(len(cells), 1)
    return bool(count > MOST_VALUES or count * mean > MOST_BYTES or (count > LONG and mean > PROSE_BYTES))


class Shelved(NamedTuple):
    """A column whose value file is written."""

    file: str
    sample: pa.Array
    rows: int  # cells that are not blank


class Spill:
    """Sorts a column's cells on disk: runs are split into buckets by hash, and each bucket is then sorted alone."""

    def __init__(self, key: Key) -> None:
        self.key = key
        self._file = tempfile.TemporaryFile(prefix="snoopy-")  # noqa: SIM115  nameless, so it goes with its owner
        self._places: list[Array] = []  # for each run, where its buckets start in the file, and the last one ends
        self._waiting: list[pa.Array] = []
        self._size = self._rows = 0

    def add(self, cells: pa.Array) -> None:
        """Take large_string cells, NULLs and repeats included."""
        self._waiting.append(cells)
        self._size += cells.nbytes
        if self._size > _RUN_BYTES:
            self._write_run()

    def finish(self, create: Create) -> Shelved:
        import pyarrow.parquet as pq

        self._write_run()
        name, sample, rest = f"{uuid.uuid4().hex}.parquet", VALUE_FILE.empty_table(), VALUE_FILE.empty_table()
        options = {
            "compression": {"hash": "none", "value": "snappy"},
            "use_dictionary": False,
            "write_statistics": False,
        }
        with self._file, create(name) as stream, pq.ParquetWriter(stream, VALUE_FILE, **options) as writer:
            for bucket in self._buckets():
                sample = pa.concat_tables([sample, bucket[: SAMPLE - len(sample)]]) if len(sample) < SAMPLE else sample
                rest = pa.concat_tables([rest, bucket])
                if whole := len(rest) // GROUP * GROUP:
                    writer.write_table(rest[:whole], GROUP)
                    rest = rest[whole:]
            if len(rest):
                writer.write_table(rest)
        return Shelved(name, sample["value"].combine_chunks(), self._rows)

    def _write_run(self) -> None:
        cells, self._waiting, self._size = pa.concat_arrays([pa.array([], TEXT), *self._waiting]), [], 0
        read = read_cells(cells, self.key.style)
        filled = np.flatnonzero(read.forms != forms.BLANK)
        self._rows += len(filled)
        hashes = hash_strings(read.values)[filled]
        buckets = (hashes >> np.uint64(64 - _BUCKET_BITS)).astype(np.uint8)
        order, bounds = buckets.argsort(kind="stable"), offsets_of(np.bincount(buckets, minlength=1 << _BUCKET_BITS))
        run = pa.record_batch([hashes[order], cells.take(filled[order])], schema=VALUE_FILE)
        start = self._file.seek(0, 2)
        sizes = [self._file.write(run[a:b].serialize()) for a, b in itertools.pairwise(bounds)]
        self._places.append(start + offsets_of(np.array(sizes)))

    def _buckets(self) -> Iterator[pa.Table]:
        for bucket in range(1 << _BUCKET_BITS):
            advance()
            pieces = []
            for places in self._places:
                self._file.seek(places[bucket])
                pieces.append(
                    pa.ipc.read_record_batch(self._file.read(places[bucket + 1] - places[bucket]), VALUE_FILE)
                )
            yield pa.table(_distinct(pa.concat_batches(pieces)))


def _distinct(rows: pa.RecordBatch) -> pa.RecordBatch:
    """Each value in its least spelling, so that row order changes nothing, by hash."""
    hashes = rows["hash"].to_numpy()
    picked = least_spellings(rows["value"], hashes)
    return rows.take(picked[hashes[picked].argsort()])
