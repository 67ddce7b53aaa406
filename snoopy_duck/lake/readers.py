"""Choose the reader for a format. Libraries are imported only by the readers that need them."""

from __future__ import annotations

from snoopy_duck.errors import Unreadable
from snoopy_duck.lake import columnar
from snoopy_duck.lake.delimited import delimited_batches, is_delimited
from snoopy_duck.lake.model import Reader
from snoopy_duck.lake.streams import chunks


def readers(uri: str, kind: str) -> dict[str | None, Reader]:
    """A reader for each table of a dataset, by part; the part is None where the dataset is the table."""
    if kind == "text" and not is_delimited(chunks(uri)):
        return {}
    if kind in ("csv", "tsv", "text", "unknown"):
        return {None: lambda notes, _: delimited_batches(chunks(uri), notes, "\t" if kind == "tsv" else None)}
    if kind == "parquet":
        return {None: lambda _, column: columnar.parquet_batches(uri, column)}
    if kind == "arrow":
        return {None: lambda *_: columnar.arrow_batches(uri)}
    raise Unreadable(f"the format {kind} is not supported")
