"""The values that queries share with the lake's columns, for a caller that ranks by more than joinability.

Columns are numbered through all the segments of a snapshot, one after another.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.samples import LONG
from snoopy_duck.cells.vectors.encoder import least_cosine
from snoopy_duck.kernels import Array, offsets_of, owners_of
from snoopy_duck.lake.sketch import SKETCH
from snoopy_duck.search.matches.long import completed
from snoopy_duck.search.matches.lookup import look_up
from snoopy_duck.search.matches.synonyms import Synonyms
from snoopy_duck.search.matches.tally import MATCHED
from snoopy_duck.search.request import Queries
from snoopy_duck.search.results import Hits, examples_of
from snoopy_duck.store.segment import Segment
from snoopy_duck.store.snapshot import Snapshot


class Shared(NamedTuple):
    """For each pair of a query and a column."""

    matched: Array
    equal: Array


class Overlaps:
    """Looks the queries' values up once, and then answers for any column. At tau 0, no near match counts."""

    def __init__(self, snapshot: Snapshot, queries: Queries, tau: float | None = None) -> None:
        least = least_cosine(snapshot.model.tau if tau is None else tau)
        self.queries = (completed(snapshot.model, queries) if least <= 1 else None) or queries
        readings = bool(queries.sizes.min() <= LONG)
        self._starts, self._lookups = first_columns(snapshot), look_up(snapshot, self.queries, least, readings=readings)
        self._synonyms = [Synonyms(lookup) for lookup in self._lookups]

    def of_query(self, query: int) -> tuple[Array, Shared]:
        """Every living column that matches a value of the query. The count of near matches may be a little off."""
        columns, tallies = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for synonyms, start in zip(self._synonyms, self._starts, strict=False):
            found, tally = synonyms.touched(query)
            columns.append(found + start)
            tallies.append(tally)
        return np.concatenate(columns), Shared(*np.divmod(np.concatenate(tallies), MATCHED))

    def counted(self, query: Array, column: Array) -> Shared:
        """The counts that a `verified` search would give these pairs."""
        return Shared(*np.divmod(self._scored(query, column)[0], MATCHED))

    def with_examples(self, query: Array, column: Array) -> tuple[Shared, pa.Array]:
        """The same, and each pair's `examples`. There is at least one pair."""
        tally, found, rows = self._scored(query, column)
        return Shared(*np.divmod(tally, MATCHED)), examples_of(self.queries, found, np.concatenate(rows).argsort())

    def _scored(self, query: Array, column: Array) -> tuple[Array, list[Hits], list[Array]]:
        tally, found, rows = np.zeros(len(query), np.int64), [], []
        owner = self._starts.searchsorted(column, "right") - 1
        for number, lookup in enumerate(self._lookups):
            (here,) = (owner == number).nonzero()
            if len(here):
                found.append(lookup.score(query[here], column[here] - self._starts[number]))
                tally[here] = found[-1].score
                rows.append(here)
        return tally, found, rows


def first_columns(snapshot: Snapshot) -> Array:
    """The number of each segment's first column, and then the number of all columns."""
    return offsets_of(np.array([len(live.segment.ids) for live in snapshot.segments], np.int64))


def samples(columns: Columns, size: int) -> tuple[Array, pa.Array]:
    """Up to `size` normalised values of each column, as offsets and values. They are an even sample, in no order."""
    members = columns.members
    counts = members.offsets[1:] - members.offsets[:-1]
    offsets = offsets_of(np.minimum(counts, size))
    owner = owners_of(offsets)
    return offsets, columns.values.take(members.items[members.offsets[owner] + np.arange(len(owner)) - offsets[owner]])


def sketches(columns: Columns) -> list[frozenset[int]]:
    """Each column's least hashes. Two columns with nearly the same values have most of these in common."""
    offsets, values = samples(columns, SKETCH)
    return [frozenset(one.tolist()) for one in np.split(hash_strings(values), offsets[1:-1])]


def stored_sketches(segment: Segment, columns: Array) -> list[frozenset[int]]:
    """`sketches` of a segment's columns."""
    offsets, items = segment.members
    bounds = zip(offsets[columns].tolist(), offsets[columns + 1].tolist(), strict=True)
    return [frozenset(segment.cells.hash[items[start : min(start + SKETCH, stop)]].tolist()) for start, stop in bounds]
