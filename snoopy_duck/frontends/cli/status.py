"""`snoopy-duck status`."""

from __future__ import annotations

import argparse
import collections
import json
import re
from typing import TYPE_CHECKING, Any

from snoopy_duck.frontends.cli import options
from snoopy_duck.frontends.cli.output import count, emit, printable, tell

if TYPE_CHECKING:
    import pyarrow as pa

_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_index(parser)
    parser.add_argument(
        "--list", choices=("columns", "skipped", "stale"), help="print that list in full instead of the overview"
    )
    options.add_format(parser)


def run(args: argparse.Namespace) -> None:
    import pyarrow as pa

    from snoopy_duck.jobs.status import status_of
    from snoopy_duck.search.catalog import indexed_columns, skipped_columns
    from snoopy_duck.store.folder import Folder
    from snoopy_duck.store.snapshot import IndexReader

    with IndexReader(Folder(args.index)).snapshot() as snapshot:
        if args.list in ("columns", "skipped"):
            emit((indexed_columns if args.list == "columns" else skipped_columns)(snapshot), args.format)
            return
        status = status_of(snapshot)
        if args.list:
            schema = pa.schema([(name, pa.string()) for name in ("table_name", "change", "source")])
            emit(pa.Table.from_pylist(status["stale"], schema), args.format)
        elif args.format == "json":
            print(json.dumps(status, indent=2))
        elif args.format == "csv":
            emit(pa.Table.from_pylist([status]), "csv")
        else:
            _overview(status, summary(indexed_columns(snapshot), skipped_columns(snapshot)))


def summary(columns: pa.Table, skipped: pa.Table) -> str:
    """What is indexed and what is not, in a few lines."""
    import pyarrow.compute as pc

    from snoopy_duck.lake.find.passing import PASSED_OVER
    from snoopy_duck.search.catalog import with_reader_notes

    others = pc.or_(pc.starts_with(skipped["reason"], PASSED_OVER), pc.equal(skipped["reason"], "no tables"))
    passed, skipped = skipped["table_name"].filter(others), skipped.filter(pc.invert(others))
    lines = [f"Indexed: {count(len(columns), 'column')} in {count(len(columns['source'].unique()), 'table')}."]
    reasons = skipped.filter(skipped["column_name"].is_valid())["reason"].to_pylist()
    tables = skipped["column_name"].null_count
    if len(skipped):
        kinds = collections.Counter(re.split(r":| \(| of \d", reason)[0] for reason in reasons)
        detail = ", ".join(f"{printable(reason)} {number:,}" for reason, number in kinds.most_common())
        lines.append(
            f"Skipped: {count(tables, 'table')} and {count(len(reasons), 'column')}{f' ({detail})' if detail else ''}. "
            "See `snoopy-duck status --list skipped`."
        )
    if len(passed):
        more = f" and {len(passed) - 3:,} more" if len(passed) > 3 else ""
        lines.append(
            f"Not tables: {', '.join(map(printable, passed[:3].to_pylist()))}{more}."
            + " See `snoopy-duck status --list skipped`." * (not len(skipped))
        )
    noted = len(with_reader_notes(columns)["source"].unique())
    if noted:
        lines.append(
            f"Read with a guess, or with lines set aside: {count(noted, 'table')}. "
            "See the notes in `snoopy-duck status --list columns`."
        )
    return "\n".join(lines)


def tell_failures(failed: list[tuple[str, str]], what: str) -> None:
    for name, reason in failed[:_SHOWN]:
        tell(f"warning: {name} {what}: {reason}")
    if len(failed) > _SHOWN:
        tell(f"warning: {len(failed) - _SHOWN:,} more {what}.")


def _overview(status: dict[str, Any], contents: str) -> None:
    lines = [
        f"Index: {status['path']} (format {status['format']})",
        f"Model: embedder {status['embedder']}, tau {status['tau']:g}, {status['proxies']} proxies",
        *(f"Source: {source}" for source in status["sources"]),
        *contents.splitlines(),
        *(f"Unreachable: {reason}" for reason in status["unreachable"]),
    ]
    stale = status["stale"]
    if stale:
        lines.append(f"Stale: {count(len(stale), 'file')}. Run `snoopy-duck index` to refresh.")
        lines += [f"  {one['change']:<8}{one['table_name']}" for one in stale[:_SHOWN]]
        lines += ["  ... see `snoopy-duck status --list stale`"] * (len(stale) > _SHOWN)
    elif not status["unreachable"]:
        lines.append("Up to date.")
    if status["outdated"]:
        lines.append("An earlier release wrote this index. The next `snoopy-duck index` migrates it.")
    advice = "`snoopy-duck train` would help" if status["retrain"] else "no need to train again"
    lines.append(f"{status['share_since_training']:.0%} of the values came after the model was learned: {advice}.")
    print("\n".join(map(printable, lines)))
