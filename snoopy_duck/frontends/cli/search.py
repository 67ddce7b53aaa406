"""`snoopy-duck search`."""

from __future__ import annotations

import argparse

from snoopy_duck.frontends.cli import options
from snoopy_duck.frontends.cli.output import emit, tell


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a path or URI, or the name of a table in the index")
    parser.add_argument("column", metavar="COLUMN")
    options.add_index(parser)
    options.add_search(parser)
    parser.add_argument(
        "--key-kind",
        metavar="KIND",
        help="overrule what the column is taken for: name, identifier, number, date, day-first, month-first, "
        "decimal-comma or decimal-point",
    )
    parser.add_argument(
        "--encoding",
        metavar="NAME",
        help="the encoding of FILE, if it is not UTF-8 (default: as recorded with its source, else guessed)",
    )
    options.add_format(parser)


def run(args: argparse.Namespace) -> None:
    from snoopy_duck.cells.kinds.key_kinds import Key, overruling
    from snoopy_duck.cells.text import as_text
    from snoopy_duck.errors import BadArgument, NoTable
    from snoopy_duck.index import open_index, snapshot_of
    from snoopy_duck.lake.read import read_column
    from snoopy_duck.search.catalog import stored_column
    from snoopy_duck.search.notes import search_notes
    from snoopy_duck.search.sources import recorded_options

    index, key = open_index(args.index), overruling(args.key_kind)
    how = (args.k, args.mode, args.tau)
    notes: list[str] = []
    with snapshot_of(index) as snapshot:
        try:
            read_with = recorded_options(snapshot, args.file, encoding=args.encoding)
            cells = as_text(read_column(args.file, args.column, notes=notes, options=read_with))
        except NoTable as no_file:
            try:
                stored = stored_column(snapshot, args.file, args.column)[0]
            except NoTable as not_indexed:
                raise NoTable(f"{no_file} {not_indexed}") from None
            if key:
                raise BadArgument("A column of the index keeps its kind of key. Use `index --key-kind`.") from None
            cells, key = stored.spellings, Key.of(stored.keys[0])
            results = index.neighbors(
                args.file, args.column, *how, min_joinability=args.min_joinability, include_self=args.include_self
            )
        else:
            own = None if args.include_self else args.file
            results = index.joinable(
                cells, *how, min_joinability=args.min_joinability, exclude=own, key_kind=args.key_kind
            )
        for note in [f"{args.file}: {note}" for note in notes] + search_notes(snapshot, cells, key, results):
            tell(f"note: {note}")
    if args.format == "table":
        if not len(results):
            tell("No column of the lake matches.")
            return
        # What fits a terminal. csv and json have every column.
        scores = ["similarity"] if args.mode == "vector" else ["joinability", "equi_joinability", "examples"]
        results = results.select(["rank", "table_name", "column_name", *scores[:2], "distinct_values", *scores[2:]])
    emit(results, args.format)
