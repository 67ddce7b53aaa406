"""`snoopy-duck suggest`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from snoopy_duck.errors import BadArgument
from snoopy_duck.frontends.cli import options
from snoopy_duck.frontends.cli.output import count, emit, progress_bars, tell

if TYPE_CHECKING:
    import pyarrow as pa

    from snoopy_duck.joins.suggest import Wanted
    from snoopy_duck.store.snapshot import IndexReader


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="a path or URI, or a table in the index (default: the whole lake)"
    )
    parser.add_argument("columns", nargs="*", metavar="COLUMN", help="one key (default: find the table's keys)")
    parser.add_argument("-k", "--k", type=int, default=10, help="joins for each table (default: 10)")
    parser.add_argument("--min-confidence", type=float, default=0.5, metavar="C", help="from 0 to 1 (default: 0.5)")
    parser.add_argument("--encoding", metavar="NAME", help="of FILE (default: as recorded with its source, or guessed)")
    parser.add_argument("--out", metavar="FILE", help="for the whole lake: write Parquet, and resume if interrupted")
    options.add_index(parser)
    options.add_format(parser)
    options.add_engine(parser)


def run(args: argparse.Namespace) -> None:
    from snoopy_duck.joins.suggest import Wanted
    from snoopy_duck.store.folder import Folder
    from snoopy_duck.store.snapshot import IndexReader

    wanted, reader = Wanted(args.k, args.min_confidence), IndexReader(Folder(args.index))
    found = (_of_lake if args.file is None else _of_table)(args, reader, wanted)
    if found is None:
        return
    if not len(found):
        tell(_none_found(wanted))
    if args.format != "table":
        emit(found, args.format)
    elif len(found):
        emit(_for_a_terminal(found, args.file is None), args.format)


def _of_table(args: argparse.Namespace, reader: IndexReader, wanted: Wanted) -> pa.Table:
    from snoopy_duck.joins.question import ask
    from snoopy_duck.joins.suggest import suggest
    from snoopy_duck.joins.suggestion import as_table

    if args.out or args.engine != "local":
        raise BadArgument("--out and --engine are for the whole lake. Leave out FILE, or use --format csv or json.")
    notes: list[str] = []
    with reader.snapshot() as snapshot:
        question = ask(snapshot, args.file, args.columns or None, notes=notes, encoding=args.encoding)
        for note in notes:
            tell(f"note: {args.file}: {note}")
        return as_table(suggest(snapshot, question, wanted))


def _of_lake(args: argparse.Namespace, reader: IndexReader, wanted: Wanted) -> pa.Table | None:
    """None if the rows went to a file."""
    from snoopy_duck.jobs.engine import Run
    from snoopy_duck.jobs.suggest import lake_table, suggest_lake

    with progress_bars() as progress:
        how = Run(args.engine, args.ray_address, progress)
        if not args.out:
            return lake_table(reader, wanted, None, how)
        joins, tables = suggest_lake(reader, wanted, args.out, how)
    print(f"Wrote {count(joins, 'join')} of {count(tables, 'table')} to {args.out}.")
    if not joins:
        tell(_none_found(wanted))
    return None


def _none_found(wanted: Wanted) -> str:
    if not wanted.min_confidence:
        return "No join: no other table of the lake shares enough values."
    return (
        f"No confident join: none reaches {wanted.min_confidence:g}. To see the doubtful ones, use --min-confidence 0."
    )


def _for_a_terminal(found: pa.Table, of_lake: bool) -> pa.Table:
    """What fits a screen. csv and json have every column."""
    import pyarrow as pa

    def shown(row: dict[str, Any]) -> dict[str, Any]:
        asides = [*(f"via {name}" for name in row["via"]), *[f"+ {len(row['copies'])} like it"] * bool(row["copies"])]
        return {
            **({"query_table": row["query_table"]} if of_lake else {}),
            "confidence": row["confidence"],
            "query_columns": row["query_columns"],
            "table_name": [row["table_name"], *asides],
            **{name: row[name] for name in ("columns", "relationship", "reasons")},
        }

    return pa.Table.from_pylist(list(map(shown, found.to_pylist())))
