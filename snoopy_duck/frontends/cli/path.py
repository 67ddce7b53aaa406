"""`snoopy-duck path`."""

from __future__ import annotations

import argparse
import sys
from typing import Any

from snoopy_duck.errors import NoTable
from snoopy_duck.frontends.cli import options
from snoopy_duck.frontends.cli.output import emit, printable, tell


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("start", metavar="FROM", help="a path or URI, or the name of a table in the index")
    parser.add_argument("goal", metavar="TO", help="the same")
    parser.add_argument("-k", "--k", type=int, default=3, help="the most ways to show (default: 3)")
    parser.add_argument("--min-confidence", type=float, default=0.5, metavar="C", help="of each join (default: 0.5)")
    parser.add_argument("--format", choices=("sql", "csv", "json"), default="sql", help="default: sql")
    options.add_index(parser)


def run(args: argparse.Namespace) -> None:
    import pyarrow as pa

    from snoopy_duck.joins.making.locate import locate
    from snoopy_duck.joins.paths import find_ways
    from snoopy_duck.joins.question import ask
    from snoopy_duck.joins.suggest import Wanted
    from snoopy_duck.store.folder import Folder
    from snoopy_duck.store.snapshot import IndexReader

    wanted = Wanted(args.k, args.min_confidence)
    with IndexReader(Folder(args.index), None).snapshot() as snapshot:
        for end in (locate(snapshot, name, lake_first=False) for name in (args.start, args.goal)):
            for note in end.notes:
                tell(f"Note on {end.source}: {note}")
        ways = find_ways(snapshot, ask(snapshot, args.start, None), ask(snapshot, args.goal, None), wanted)
    if not ways:
        raise NoTable(
            f"No way of up to three joins leads from {args.start} to {args.goal} with a confidence of "
            f"{args.min_confidence} each. To see doubtful ones, lower --min-confidence."
        )
    rows: list[dict[str, Any]] = [
        {
            "rank": rank,
            "confidence": round(way.confidence, 2),
            "joins": [
                f"{hop.start.name} ({', '.join(hop.left_on)}) to {hop.end.name} ({', '.join(hop.right_on)}): "
                f"{hop.relationship}, confidence {hop.confidence:.2f}"
                for hop in way.hops
            ],
            "warnings": way.warnings,
            "sql": way.sql,
        }
        for rank, way in enumerate(ways, 1)
    ]
    if args.format != "sql":
        emit(pa.Table.from_pylist(rows), args.format)
        return
    for row, way in zip(rows, ways, strict=True):
        remarks = [f"Way {row['rank']}, confidence {way.confidence:.2f}", *row["joins"]]
        # `printable` spells out a line break in a name, which would end the comment.
        for remark in [*remarks, *(f"Warning: {warning}." for warning in way.warnings)]:
            print("--", printable(remark))
        print("\n".join(map(printable, way.sql.split("\n"))) if sys.stdout.isatty() else way.sql, end=";\n\n")
