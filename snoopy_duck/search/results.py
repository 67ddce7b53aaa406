"""From scored candidates to the ranked table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.kernels import Array, Utf8, offsets_of
from snoopy_duck.search.matches.tally import MATCHED
from snoopy_duck.search.request import Queries
from snoopy_duck.search.schemas import EXAMPLE, RESULT
from snoopy_duck.store.segment import Segment
from snoopy_duck.store.segment_writer import NAMES

_FIELDS = list(zip(RESULT.names, RESULT.types, strict=True))
_EXAMPLES = RESULT.field("examples").type
_TYPES = {np.dtype(kind): pa.from_numpy_dtype(kind) for kind in (np.int32, np.int64, np.float64)}
_ORDER = ["query", "score", "size", *NAMES]


class Hits(NamedTuple):
    """Pairs of a query and a column of one segment, with their scores."""

    segment: Segment
    query: Array
    column: Array
    score: Array  # int64, larger is better: a tally, or in `vector` mode a rounded similarity
    examples: Array | None = None

    def where(self, rows: Array) -> Hits:
        examples = None if self.examples is None else self.examples[rows]
        return Hits(self.segment, self.query[rows], self.column[rows], self.score[rows], examples)


def similarities(ours: Array, theirs: Array) -> Array:
    """Rounded, so that the last bits of a sum, which depend on its order, break no tie."""
    return np.minimum(np.rint(np.vecdot(ours, theirs, dtype=np.float64) * 1e6) / 1e6, 1)


def _places(sorted_query: Array) -> Array:
    """Each row's place among its query's rows."""
    return np.arange(len(sorted_query)) - sorted_query.searchsorted(sorted_query)


def shortlist(found: list[Hits], k: int) -> list[Hits]:
    """Each query's best k over all segments, and those that only their names part from the last of them."""
    query, score = np.concatenate([one.query for one in found]), np.concatenate([one.score for one in found])
    sizes = np.concatenate([one.segment.sizes[one.column] for one in found])
    order = np.lexsort((sizes, -score, query))
    last = order[np.arange(len(order)) - np.maximum(_places(query[order]) - (k - 1), 0)]
    kept = np.empty(len(order), np.bool_)
    kept[order] = (score[order] == score[last]) & (sizes[order] == sizes[last])
    bounds = offsets_of(np.array([len(one.query) for one in found]))
    return [one.where(kept[bounds[i] : bounds[i + 1]]) for i, one in enumerate(found)]


def ranked(queries: Queries, found: list[Hits], k: int, least_joinability: float = 0) -> tuple[Array, pa.Table]:
    """The RESULT rows, by query and then by rank, and each row's query."""
    found = [one for one in found if len(one.query)]
    if not found:
        return np.zeros(0, np.int64), RESULT.empty_table()
    if len(found) == 1:  # its own order breaks ties, so the others' names need not be fetched
        order = np.lexsort((found[0].segment.order[found[0].column], -found[0].score, found[0].query))
        found = [found[0].where(order[_places(found[0].query[order]) < k])]
    facts = [(q, score, segment.sizes[c], segment.rows[c], segment.vectors[c]) for segment, q, c, score, _ in found]
    query, score, sizes, rows, vectors = facts[0] if len(found) == 1 else map(np.concatenate, zip(*facts, strict=True))
    names = [Utf8.concatenate([one.segment.names[n].take(one.column) for one in found]) for n in range(len(NAMES))]
    if len(found) == 1:
        order = np.arange(len(query))
    else:
        keys = pa.record_batch([*map(_as_arrow, (query, -score, sizes)), *map(Utf8.to_arrow, names)], names=_ORDER)
        order = pc.sort_indices(keys, [(name, "ascending") for name in _ORDER]).to_numpy().view(np.int64)
    scored, places = found[0].examples is not None, _places(query[order])
    kept = places < k
    if scored:
        matched, equal = np.divmod(score, MATCHED)
        whole = queries.sizes[query]
        kept &= ((matched > 0) & (matched / whole >= least_joinability))[order]
    order = order[kept]
    numbers = {"distinct_values": sizes, "uniqueness": sizes / rows}
    numbers["similarity"] = similarities(queries.vectors[query], vectors)
    columns = {name: text.take(order).to_arrow(pa.string()) for name, text in zip(NAMES, names, strict=True)}
    columns["rank"] = _as_arrow((places[kept] + 1).astype(np.int32))
    if scored:
        numbers |= {"joinability": matched / whole, "equi_joinability": equal / whole, "matched": matched}
        columns["examples"] = examples_of(queries, found, order)
    columns |= {name: _as_arrow(array[order]) for name, array in numbers.items()}
    arrays = [columns[name] if name in columns else pa.nulls(len(order), kind) for name, kind in _FIELDS]
    return query[order], pa.Table.from_arrays(arrays, schema=RESULT)


def examples_of(queries: Queries, found: list[Hits], rows: Array) -> pa.Array:
    """The `examples` of some of the candidates, which are numbered through all segments."""
    numbers = np.concatenate([one.examples for one in found])  # [candidates, EXAMPLES, 2]
    present = numbers[rows, :, 0] >= 0
    wanted = np.zeros(numbers.shape[:2], np.bool_)
    wanted[rows] = present
    parts, start = [], 0
    for one in found:
        its = slice(start, start := start + len(one.query))
        parts.append(one.segment.spellings_at(numbers[its, :, 1][wanted[its]]))
    places = wanted.cumsum().reshape(wanted.shape) - 1
    ours = Utf8.of(queries.columns.spellings).take(numbers[rows, :, 0][present])
    sides = [side.to_arrow(pa.string()) for side in (ours, Utf8.concatenate(parts).take(places[rows][present]))]
    pairs = pa.Array.from_buffers(EXAMPLE, len(sides[0]), [None], children=sides)
    offsets = pa.py_buffer(offsets_of(present.sum(axis=1)).astype(np.int32))
    return pa.Array.from_buffers(_EXAMPLES, len(rows), [None, offsets], children=[pairs])


def _as_arrow(numbers: Array) -> pa.Array:
    """Of a contiguous array. `pa.array` takes several times as long to get to the same."""
    return pa.Array.from_buffers(_TYPES[numbers.dtype], len(numbers), [None, pa.py_buffer(numbers)])
