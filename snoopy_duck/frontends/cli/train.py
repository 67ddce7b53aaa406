"""`snoopy-duck train`."""

from __future__ import annotations

import argparse

from snoopy_duck.frontends.cli import options
from snoopy_duck.frontends.cli.output import count, progress_bars


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_index(parser)
    options.add_learning(parser)
    parser.add_argument("--save", metavar="FILE", help="also write the model there, for `index --model`")
    options.add_engine(parser)


def run(args: argparse.Namespace) -> None:
    from snoopy_duck.index import open_index

    index = open_index(args.index)
    with progress_bars() as progress:
        index.train(
            embedder=args.embedder,
            tau=args.tau,
            preset=args.preset,
            steps=args.steps,
            seed=args.seed,
            model=args.model,
            device=args.device,
            engine=args.engine,
            ray_address=args.ray_address,
            progress=progress,
        )
    print(f"Re-embedded {count(len(index.columns()), 'column')} with {index.dimension} proxies.")
    if args.save:
        index.save_model(args.save)
        print(f"Saved the model to {args.save}.")
