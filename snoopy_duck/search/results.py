"""From scored candidates to the ranked table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.kernels import Array, offsets_of
from snoopy_duck.search.matches.tally import MATCHED
from snoopy_duck.search.request import Queries
from snoopy_duck.search.schemas import EXAMPLE, RESULT
from snoopy_duck.store.segment import Segment
from snoopy_duck.store.segment_writer import NAMES

_FIELDS = list(zip(RESULT.names, RESULT.types, strict=True))


class Found(NamedTuple):
    """Candidates in one segment."""

    segment: Segment
    query: Array
    column: Array
    merit: Array  # int64, larger is better: a tally, or in `vector` mode a rounded similarity
    examples: Array | None = None

    def where(self, rows: Array) -> Found:
        examples = None if self.examples is None else self.examples[rows]
        return Found(self.segment, self.query[rows], self.column[rows], self.merit[rows], examples)


def similarities(ours: Array, theirs: Array) -> Array:
    """Rounded, so that the last bits of a sum, which depend on its order, break no tie."""
    products = np.einsum("ij,ij->i", ours, theirs, dtype=np.float64)
    return products.round(6).clip(max=1)


def _places(sorted_query: Array) -> Array:
    """Each row's place among its query's rows."""
    return np.arange(len(sorted_query)) - sorted_query.searchsorted(sorted_query)


def shortlist(found: list[Found], k: int) -> list[Found]:
    """Each query's best k over all segments, and those that only their names part from the last of them."""
    query, merit = np.concatenate([one.query for one in found]), np.concatenate([one.merit for one in found])
    sizes = np.concatenate([one.segment.sizes(one.column) for one in found])
    order = np.lexsort((sizes, -merit, query))
    last = order[np.arange(len(order)) - np.maximum(_places(query[order]) - (k - 1), 0)]
    kept = np.empty(len(order), np.bool_)
    kept[order] = (merit[order] == merit[last]) & (sizes[order] == sizes[last])
    bounds = offsets_of(np.array([len(one.query) for one in found]))
    return [one.where(kept[bounds[i] : bounds[i + 1]]) for i, one in enumerate(found)]


def ranked(queries: Queries, found: list[Found], k: int) -> tuple[Array, pa.Table]:
    """The RESULT rows, by query and then by rank, and each row's query."""
    found = [one for one in found if len(one.query)]
    if not found:
        return np.zeros(0, np.int64), RESULT.empty_table()
    facts = [(q, merit, segment.sizes(c), segment.rows[c], segment.vectors[c]) for segment, q, c, merit, _ in found]
    query, merit, sizes, rows, vectors = facts[0] if len(found) == 1 else map(np.concatenate, zip(*facts, strict=True))
    if len(found) == 1:
        names, at = found[0].segment.names, found[0].column
        order = np.lexsort((found[0].segment.order[at], -merit, query))
    else:
        names, at = pa.concat_batches([one.segment.names.take(one.column) for one in found]), np.arange(len(query))
        keys = pa.record_batch([query, -merit, sizes, *names.columns], names=["query", "merit", "size", *NAMES])
        order = pc.sort_indices(keys, [(name, "ascending") for name in keys.schema.names]).to_numpy()
    places = _places(query[order])
    order, places = order[places < k], places[places < k]
    query, merit, sizes, names = query[order], merit[order], sizes[order], names.take(at[order])
    columns = {
        "rank": (places + 1).astype(np.int32),
        **dict(zip(NAMES, names.columns, strict=True)),
        "distinct_values": sizes,
        "uniqueness": sizes / rows[order],
        "similarity": similarities(queries.vectors[query], vectors[order]),
    }
    if found[0].examples is not None:
        matched, equal = np.divmod(merit, MATCHED)
        whole = queries.sizes[query]
        columns |= {"joinability": matched / whole, "equi_joinability": equal / whole, "matched": matched}
        columns["examples"] = examples_of(queries, found).take(order)
    arrays = [columns[name] if name in columns else pa.nulls(len(order), kind) for name, kind in _FIELDS]
    return query, pa.Table.from_batches([pa.RecordBatch.from_arrays(arrays, schema=RESULT)])


def examples_of(queries: Queries, found: list[Found]) -> pa.Array:
    counts, ours, theirs = [], [], []
    for one in found:
        assert one.examples is not None
        present = one.examples[:, :, 0] >= 0
        counts.append(present.sum(axis=1))
        ours.append(one.examples[:, :, 0][present])
        theirs.append(one.segment.spellings_at(one.examples[:, :, 1][present]).cast(pa.string()))
    sides = queries.columns.spellings.take(np.concatenate(ours)), pa.concat_arrays(theirs)
    pairs = pa.StructArray.from_arrays([side.cast(pa.string()) for side in sides], fields=list(EXAMPLE))
    return pa.ListArray.from_arrays(offsets_of(np.concatenate(counts)).astype(np.int32), pairs)
