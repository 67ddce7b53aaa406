"""`snoopy-duck shell`: the stock DuckDB shell with the snoopy_* functions."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

from snoopy_duck.frontends.cli.options import add_index


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [--index PATH] [--print-sql] [DUCKDB ARGUMENTS ...]"
    parser.epilog = "Every other argument goes to DuckDB as it is; -help lists those."
    add_index(parser)
    parser.add_argument("--print-sql", action="store_true", help="print the SQL that sets up your own duckdb -unsigned")
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    parse_ours = parser.parse_known_args

    # argparse would read DuckDB's -header and -html as -h, so it sees only our own arguments.
    def parse(arguments: Sequence[str], namespace: Any = None) -> tuple[argparse.Namespace, list[str]]:
        ours, theirs = _split(arguments)
        return parse_ours(ours, namespace)[0], theirs

    parser.parse_known_args = parse  # type: ignore[assignment, method-assign]


def run(args: argparse.Namespace) -> None:
    if args.worker:
        from snoopy_duck.frontends.shell.worker import serve

        return serve()
    from snoopy_duck.frontends.shell.launch import launch, locate, setup_sql

    index = locate(args.index)
    if args.print_sql:
        return print(setup_sql(index))
    launch(index, args.rest)


def _split(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    ours: list[str] = []
    theirs: list[str] = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        is_ours = argument in ("--index", "--print-sql", "--worker", "-h", "--help") or argument.startswith("--index=")
        (ours if is_ours or previous == "--index" else theirs).append(argument)
    return ours, theirs
