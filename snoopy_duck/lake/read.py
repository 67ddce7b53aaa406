"""Read datasets as Arrow. Indexing, `search`, `join` and `index.read` all come through here."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

import pyarrow as pa

from snoopy_duck.errors import BadSource, NoTable, Unreadable, suggest
from snoopy_duck.lake import nested
from snoopy_duck.lake.find.datasets import file_dataset, folder_dataset
from snoopy_duck.lake.find.folders import Folders, folders_for
from snoopy_duck.lake.formats.readers import VALUES_ONLY, ReadOptions, readers
from snoopy_duck.lake.locations import canonical, cause, is_remote, readings
from snoopy_duck.lake.model import BatchReader, Dataset, Empty, KeyedReader, LakeTable
from snoopy_duck.lake.text.decoding import check_encoding
from snoopy_duck.lake.text.layout import column_names


def open_tables(dataset: Dataset) -> Iterator[LakeTable]:
    """The tables of a dataset, to be reduced. Every failure, here or in `batches()`, is an Unreadable with its cause.

    Read each before asking for the next: a text file shows its further tables only once it has been read.
    """
    with _as_unreadable():
        for part, reader in readers(
            dataset.uri, dataset.format, dataset.options | {VALUES_ONLY: "yes"}, everything=True
        ):
            suffix = "" if part is None else f"#{part}"
            yield lake_table(dataset.name + suffix, dataset.uri + suffix, reader)


def lake_table(name: str, source: str, reader: BatchReader) -> LakeTable:
    notes: list[str] = []
    keys = reader.foreign_keys if isinstance(reader, KeyedReader) else []
    return LakeTable(name, source, partial(_batches, reader, notes, None), notes, keys)


def read_table(source: str, *, notes: list[str] | None = None, options: ReadOptions | None = None) -> pa.Table:
    """The table at a path or URI, such as "geo/cities.csv" or "book.xlsx#Sheet1".

    `notes` receives what the reader set aside or guessed. `options` are a source's, such as "encoding".
    """
    return pa.Table.from_batches(list(read_batches(source, notes=notes, options=options)))


def read_column(
    source: str, column: str, *, notes: list[str] | None = None, options: ReadOptions | None = None
) -> pa.ChunkedArray:
    """One column of that table, or one key inside a nested column. A name in another case will do, as in SQL."""
    chunks = []
    for batch in read_batches(source, column, notes=notes, options=options):
        name = nested.key_name(batch.schema, column, canonical(source))
        key = nested.keys_of(batch.schema).get(name)
        chunks.append(nested.key_cells(batch, key) if key else batch[name])
    return pa.chunked_array(chunks)


def read_batches(
    source: str, column: str | None = None, *, notes: list[str] | None = None, options: ReadOptions | None = None
) -> Iterator[pa.RecordBatch]:
    """The table in batches, at least one. With `column`, a reader may leave out the others."""
    uri = canonical(source)
    given = {name: value for name, value in (options or {}).items() if value}
    check_encoding(given.get("encoding"))
    try:
        yield from _batches(_reader(uri, column, given), [] if notes is None else notes, column)
    except Unreadable as error:
        raise Unreadable(f"Cannot read {uri}: {error}") from None


def _reader(uri: str, column: str | None, options: ReadOptions) -> BatchReader:
    dataset, part = dataset_at(uri)
    found: dict[str | None, BatchReader] = {}
    with _as_unreadable():
        for everything in (False,) if part is None else (False, True):
            for name, reader in readers(dataset.uri, dataset.format, options, everything=everything):
                if name == part:
                    return reader
                found[name] = reader
            if part and len(inside := [name for name in found if name and name.startswith(f"{part}#")]) == 1:
                return found[inside[0]]  # the one table of a file in an archive
    parts = [name for name in found if name is not None]
    if part is None:
        if dataset.format == "excel" and len(found) > 1:  # beside empty sheets, or notes
            fitting = [reader for reader in found.values() if _offers(reader, column)]
            if len(fitting) == 1:
                return fitting[0]
        if len(found) == 1:
            return next(iter(found.values()))
        if not found:
            raise NoTable(f"{uri} holds no table.")
        raise NoTable(
            f"{uri} holds {len(found)} tables. Name one, as in '{dataset.name}#{parts[0]}'.{suggest('', parts)}"
        )
    if (name := nested.same_name(part, parts)) is None:
        hint = suggest(part, parts) if parts or not found else " Leave out the part after '#'."
        raise NoTable(f"{dataset.uri} has no table {part!r}.{hint}")
    return found[name]


def _offers(reader: BatchReader, column: str | None) -> bool:
    try:
        schema = next(_batches(reader, [], column)).schema
    except Unreadable as error:
        return not isinstance(error, Empty)
    return column is None or nested.same_name(column, schema.names) is not None


def dataset_at(uri: str) -> tuple[Dataset, str | None]:
    """The dataset at a canonical location, and the part that follows its name."""
    folders = folders_for(uri)
    try:
        for path, part in readings(uri):
            if entry := folders.entry(path):
                dataset = file_dataset(folders, entry) if entry.kind == "file" else folder_dataset(folders, entry)
                if dataset is None:
                    raise NoTable(f"{path} is a folder, not a table.{suggest('', _names(folders, path))}")
                return dataset, part
    except OSError as error:
        raise (BadSource if is_remote(uri) else Unreadable)(f"Cannot reach {uri}: {cause(error)}") from None
    parent, _, name = uri.rpartition("/")
    near = [] if is_remote(uri) else _names(folders, parent or "/")
    raise NoTable(f"There is no table at {uri}.{suggest(name, near)}")


def _names(folders: Folders, uri: str) -> list[str]:
    with suppress(OSError):
        return [entry.name for entry in folders.children(uri)]
    return []


def _batches(reader: BatchReader, notes: list[str], column: str | None) -> Iterator[pa.RecordBatch]:
    found: list[str] = []
    names = None
    with _as_unreadable():
        for batch in reader(found, column):
            if names is None:
                names = column_names(batch.schema.names)
                renamed = names != batch.schema.names
            yield batch.rename_columns(names) if renamed else batch
    notes += [note for note in dict.fromkeys(found) if note not in notes]


@contextmanager
def _as_unreadable() -> Iterator[None]:
    try:
        yield
    except Unreadable:
        raise
    except BaseException as error:
        # A panic in a Rust library is no Exception.
        if isinstance(error, Exception) or type(error).__name__ == "PanicException":
            raise Unreadable(cause(error)) from error
        raise
