"""Tables that lie one below the other in a text file or a sheet. The first goes by the file's or the sheet's name."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import pyarrow as pa

from snoopy_duck.lake.formats.unify import conform
from snoopy_duck.lake.model import BatchReader

FIRST, ABOVE, LONG, ALL = "", "above the header", "long rows", "*"

Piece = tuple[str, pa.RecordBatch]  # a table's part, and some of its rows
Notes = Callable[[str], list[str]]  # those on one part, or on ALL


def part_name(number: int) -> str:
    return FIRST if number == 1 else f"table {number}"


def stacked(
    name: str | None, pieces: Callable[[Notes], Iterator[Piece]], everything: bool
) -> Iterator[tuple[str | None, BatchReader]]:
    """The first table's reader and, with `everything`, the others'. Reading the first shows which others there are."""
    prefix = "" if name is None else f"{name}#"
    schemas: dict[str, pa.Schema] = {}
    tried = False

    def batches(part: str, notes: list[str], column: str | None) -> Iterator[pa.RecordBatch]:
        nonlocal schemas, tried
        noted: dict[str, list[str]] = defaultdict(list)
        widest: dict[str, pa.Schema] = {}
        for owner, batch in pieces(noted.__getitem__):
            if owner != FIRST and batch.num_columns > len(widest.get(owner, ())):
                widest[owner] = batch.schema
            if owner == part:
                yield batch if part == FIRST else conform(batch, schemas[part])
        schemas, tried = widest, True
        notes += noted[ALL] + noted[part]
        if part == FIRST and (others := [f"'#{prefix}{other}'" for other in widest if other != LONG]):
            notes.append(f"other rows are read as tables of their own: {', '.join(others)}")

    yield name, partial(batches, FIRST)
    if everything:
        with suppress(Exception):  # the first table's reader reports it
            for _ in () if tried else batches(FIRST, [], None):
                pass
        yield from [(prefix + part, partial(batches, part)) for part in schemas]
