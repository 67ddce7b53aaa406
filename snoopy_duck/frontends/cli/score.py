"""`snoopy-duck score`."""

from __future__ import annotations

import argparse
import time

from snoopy_duck.frontends.cli import options
from snoopy_duck.frontends.cli.output import count, progress_bars
from snoopy_duck.frontends.cli.status import tell_failures


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sources", nargs="*", metavar="SOURCE", help="whose columns to score (default: the lake's)")
    parser.add_argument("--out", default="edges.parquet", metavar="FILE", help="Parquet (default: edges.parquet)")
    options.add_index(parser)
    options.add_search(parser)
    options.add_engine(parser)


def run(args: argparse.Namespace) -> None:
    from snoopy_duck.jobs.engine import Run
    from snoopy_duck.jobs.score import score
    from snoopy_duck.search.request import Request
    from snoopy_duck.store.folder import Folder
    from snoopy_duck.store.snapshot import IndexReader

    request, started = Request(args.k, args.mode, args.tau, args.min_joinability), time.monotonic()
    reader = IndexReader(Folder(args.index))
    with progress_bars() as progress:
        how = Run(args.engine, args.ray_address, progress)
        scored = score(reader, args.sources, request, args.include_self, args.out, how)
    seconds = time.monotonic() - started
    print(f"Wrote {count(scored.edges, 'edge')} of {count(scored.columns, 'column')} in {seconds:.1f} s.")
    if scored.skipped_columns:
        print(f"Skipped {count(scored.skipped_columns, 'column')} that the index would skip too.")
    tell_failures(scored.failed, "was not scored")
