"""Embed query columns. Of a long one, only a sample is embedded until a search finds that it needs more."""

from __future__ import annotations

import numpy as np

from snoopy_duck.cells.blocking.keys import BlockingKeys
from snoopy_duck.cells.columns import Columns, Lists
from snoopy_duck.cells.samples import held, of_names, sampled
from snoopy_duck.cells.vectors.encoder import Cells
from snoopy_duck.kernels import Array
from snoopy_duck.proxies.model import Model


def embed_queries(model: Model, columns: Columns, vectors: Array | None) -> tuple[Cells, BlockingKeys, Array]:
    """The values' cells and keys, and the columns' vectors unless they are given."""
    samples, count = sampled(columns.members), len(columns.values)
    needed = held(samples, count) & (vectors is None)
    cells, keys = model.encoder.encode(columns.values, held(samples, count, of_names(columns)), needed)
    if vectors is not None:
        return cells, keys, vectors
    if samples is columns.members:
        return cells, keys, model.embed(cells, samples)
    (rows,) = needed.nonzero()
    some = Cells(*(array[rows] for array in cells))
    return cells, keys, model.embed(some, Lists(samples.offsets, rows.searchsorted(samples.items).astype(np.int32)))
