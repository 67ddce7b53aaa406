"""The columns that a model is learned from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.blocking.keys import BlockingKeys
from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.samples import held, of_names
from snoopy_duck.cells.vectors.embedder import Embedder
from snoopy_duck.cells.vectors.encoder import Cells, Encoder
from snoopy_duck.kernels import Array
from snoopy_duck.proxies.batches import LONGEST, take


@dataclass(frozen=True)
class Corpus:
    """A lake's columns, or a bounded sample of them, with the values that training sees embedded."""

    columns: Columns
    tables: Array  # for each column, a number that only the columns of its table share
    encoder: Encoder
    cells: Cells  # beside `columns.values`
    keys: BlockingKeys

    @classmethod
    def of(
        cls,
        value_sets: pa.Array | pa.ChunkedArray,
        tables: Array,
        embedder: Embedder | None = None,
        keys: Array | None = None,
    ) -> Corpus:
        columns = Columns.of(value_sets, keys)
        encoder, count = Encoder.fit(columns.values, embedder), len(columns.values)
        used = held(take(columns.members, np.arange(len(tables)), LONGEST), count)
        named = (
            used & held(columns.members, count, of_names(columns)) if getattr(embedder, "names_only", False) else used
        )
        return cls(columns, tables, encoder, *encoder.encode(columns.values, named, used))
