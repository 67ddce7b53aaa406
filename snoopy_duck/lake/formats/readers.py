"""Choose the reader for a format. A library is imported only when its format turns up."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import pyarrow as pa

from snoopy_duck.errors import Unreadable
from snoopy_duck.lake.file_types import (
    DATABASE_FORMATS,
    STATISTICS_FORMATS,
    TEXT_FORMATS,
    format_in,
    format_of,
    is_markup,
)
from snoopy_duck.lake.formats import columnar
from snoopy_duck.lake.formats.delimited import delimited_batches, delimited_pieces, is_delimited
from snoopy_duck.lake.formats.json_tables import json_batches
from snoopy_duck.lake.formats.parts import part_batches
from snoopy_duck.lake.formats.stacks import stacked
from snoopy_duck.lake.locations import cause
from snoopy_duck.lake.model import BatchReader, KeyedReader
from snoopy_duck.lake.streams import LocalFile, chunks, first_chunk

if TYPE_CHECKING:
    from snoopy_duck.lake.formats.archives import Archive

ReadOptions = Mapping[str, str]  # a source's, such as "encoding"
VALUES_ONLY = "values only"  # an option: the caller counts values, and need not get the file's own types
Tables = Iterator[tuple[str | None, BatchReader]]  # each table's part, which is None where the dataset is the table


def readers(uri: str, kind: str, options: ReadOptions, *, everything: bool) -> Tables:
    """A reader for each table of a dataset.

    `everything` adds the tables that lie below the first of a text file or a sheet, which takes reading it, and a
    reader that refuses for each other file of an archive.
    """
    if kind in ("unknown", "database", "excel"):
        kind = _by_content(uri, kind)
    if kind == "bare":  # found without a suffix, so it need not be a table
        kind = format_in(first_chunk(uri)) or "text"
    if kind in (*TEXT_FORMATS, "text"):
        yield from _text_tables(partial(chunks, uri), kind, options, everything)
    elif kind == "excel":
        from snoopy_duck.lake.formats.excel import sheet_readers

        yield from sheet_readers(uri, options.get("encoding"), everything)
    elif kind in ("duckdb", "sqlite"):
        from snoopy_duck.lake.formats import databases

        yield from (databases.duckdb_readers(uri) if kind == "duckdb" else databases.sqlite_readers(uri)).items()
    elif kind == "parquet" and options.get(VALUES_ONLY):
        yield None, lambda _, column: columnar.parquet_batches(uri, column, coded=True)
    elif kind == "zip":
        from snoopy_duck.lake.formats.archives import Archive

        yield from _zip_tables(Archive(uri), uri, options, everything)
    else:
        yield None, _reader(uri, kind, options)


def _reader(uri: str, kind: str, options: ReadOptions) -> BatchReader:
    """For a dataset or a part file that is one table. "headless" and "hive" are text without a header."""
    encoding = options.get("encoding")
    if kind == "unknown":
        kind = _by_content(uri, kind)
    if kind == "json":
        return lambda notes, _: json_batches(partial(chunks, uri), notes, encoding)
    if kind in (*TEXT_FORMATS, "text", "headless", "hive"):
        return lambda notes, _: delimited_batches(chunks(uri), notes, kind, encoding)
    if kind == "parquet":
        return lambda _, column: columnar.parquet_batches(uri, column)
    if kind == "arrow":
        return lambda *_: columnar.arrow_batches(uri)
    if kind == "orc":
        return lambda _, column: columnar.orc_batches(uri, column)
    if kind == "avro":
        from snoopy_duck.lake.formats.avro import avro_batches

        return lambda *_: avro_batches(uri)
    if kind == "dbase":
        from snoopy_duck.lake.formats.dbase import dbase_batches

        return lambda notes, _: dbase_batches(uri, notes, encoding)
    if kind in STATISTICS_FORMATS:
        from snoopy_duck.lake.formats.statistics import statistics_batches

        return lambda notes, _: statistics_batches(uri, kind, notes, encoding)
    if kind.endswith(" parts"):
        return partial(part_batches, uri, kind.removesuffix(" parts"), partial(_reader, options=options))
    if kind in ("delta", "iceberg", "lance"):
        from snoopy_duck.lake.formats.snapshots import delta_batches, iceberg_batches, lance_batches

        return partial({"delta": delta_batches, "iceberg": iceberg_batches, "lance": lance_batches}[kind], uri)
    name = uri.rpartition("/")[2]
    raise Unreadable(f"the format .{name.partition('.')[2] or name} is not supported; convert it to Parquet or CSV")


def _text_tables(content: Callable[[], Iterator[bytes]], kind: str, options: ReadOptions, everything: bool) -> Tables:
    encoding = options.get("encoding")
    if kind == "json":
        yield None, lambda notes, _: json_batches(content, notes, encoding)
    elif kind != "text" or is_delimited(content(), encoding):
        yield from stacked(None, lambda notes: delimited_pieces(content(), notes, kind, encoding), everything)


def _by_content(uri: str, named: str) -> str:
    """Both kinds of database go by .db, and many programs export delimited text as .xls."""
    start = first_chunk(uri)
    if not start:
        raise Unreadable("the file is empty")
    found = format_in(start)
    if named == "database" and found not in ("duckdb", "sqlite"):
        raise Unreadable("the file is neither a DuckDB nor a SQLite database, or it is encrypted")
    if named == "excel":
        return "csv" if found is None and not is_markup(start) and is_delimited(iter([start])) else "excel"
    return found or "csv"


def _zip_tables(archive: Archive, source: str, options: ReadOptions, everything: bool) -> Tables:
    kinds = {name: _member_kind(archive, name) for name in archive.members}
    tables = [name for name, kind in kinds.items() if kind]
    # cities.csv.zip is its one table.
    whole = (
        len(tables) == 1 and source.lower().endswith(".zip") and format_of(source.rpartition("/")[2][: -len(".zip")])
    )
    for name in tables:
        its_source = source if whole else f"{source}#{name}"
        try:
            for part, reader in _member_tables(archive, name, str(kinds[name]), its_source, options, everything):
                yield part if whole else name if part is None else f"{name}#{part}", reader
        except Exception as error:  # it must not take the other members with it
            yield None if whole else name, _refusal(cause(error))
    if everything:
        for name in sorted(kinds.keys() - tables - archive.helpers()):
            yield name, _refusal("not a table")


def _member_kind(archive: Archive, name: str) -> str | None:
    base = name.rpartition("/")[2]
    kind = format_of(base) if "." in base else "text"
    if kind != "text" or archive.members[name].flag_bits & 1:  # a locked file is refused when it is read
        return kind
    found = None if "." in base else format_in(next(archive.chunks(name), b""))
    return found or ("csv" if is_delimited(archive.chunks(name)) else None)


def _member_tables(
    archive: Archive, name: str, kind: str, source: str, options: ReadOptions, everything: bool
) -> Tables:
    if archive.is_versioned(name):
        raise Unreadable("the file is part of a Delta Lake, Iceberg or Hudi table; unpack the archive")
    if kind in (*TEXT_FORMATS, "text"):
        yield from _text_tables(partial(archive.chunks, name), "csv" if kind == "text" else kind, options, everything)
    elif kind in ("zip", "excel", *DATABASE_FORMATS):
        copy = archive.unpack(name)
        if kind == "zip":
            tables = _zip_tables(type(archive)(copy.path, archive), source, options, everything)
        else:
            tables = readers(copy.path, kind, options, everything=everything)
        yield from ((part, _keeping(copy, reader, source)) for part, reader in tables)
    else:

        def batches(notes: list[str], column: str | None) -> Iterator[pa.RecordBatch]:
            copy = archive.unpack(name)
            yield from _reader(copy.path, kind, options)(notes, column)

        yield None, batches


def _keeping(copy: LocalFile, reader: BatchReader, source: str) -> BatchReader:
    """A reader that keeps the unpacked file alive, and whose declared keys point to `source` and not to the copy."""

    def batches(notes: list[str], column: str | None, _: LocalFile = copy) -> Iterator[pa.RecordBatch]:
        yield from reader(notes, column)

    keys = reader.foreign_keys if isinstance(reader, KeyedReader) else []
    return KeyedReader(
        batches, [dataclasses.replace(key, target=key.target.replace(copy.path, source, 1)) for key in keys]
    )


def _refusal(reason: str) -> BatchReader:
    def batches(notes: list[str], column: str | None) -> Iterator[pa.RecordBatch]:
        raise Unreadable(reason)

    return batches
