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
    options.add_format(parser)


def run(args: argparse.Namespace) -> None:
    from snoopy_duck.errors import NoTable
    from snoopy_duck.index import open_index
    from snoopy_duck.lake.read import read_column

    index = open_index(args.index)
    how = (args.k, args.mode, args.tau)
    notes: list[str] = []
    try:
        values = read_column(args.file, args.column, notes=notes)
    except NoTable as no_file:
        try:
            results = index.neighbors(
                args.file, args.column, *how, min_joinability=args.min_joinability, include_self=args.include_self
            )
        except NoTable as not_indexed:
            raise NoTable(f"{no_file} {not_indexed}") from None
    else:
        for note in notes:
            tell(f"note: {args.file}: {note}")
        own = None if args.include_self else args.file
        results = index.joinable(values, *how, min_joinability=args.min_joinability, exclude=own)
    if args.format == "table":
        if not len(results):
            tell("No column of the lake matches.")
            return
        # What fits a terminal. csv and json have every column.
        scores = ["similarity"] if args.mode == "vector" else ["joinability", "equi_joinability", "examples"]
        results = results.select(["rank", "table_name", "column_name", *scores[:2], "distinct_values", *scores[2:]])
    emit(results, args.format)
