"""`snoopy-duck eval`."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

from snoopy_duck.errors import BadArgument, NoColumn, require
from snoopy_duck.frontends.cli import options
from snoopy_duck.frontends.cli.output import count, emit, progress_bars, tell

_PICTURES = (".png", ".svg", ".pdf")


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_index(parser)
    parser.add_argument("--queries", type=int, default=200, metavar="N", help="lake columns to ask (default: 200)")
    parser.add_argument("-k", "--k", type=int, nargs="+", help="default: 5 15 25")
    parser.add_argument("--tau", type=float, help="largest distance of a match (default: the index's)")
    parser.add_argument("--seed", type=int, default=0, help="draws the queries (default: 0)")
    parser.add_argument(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("snoopy-eval.png"),
        metavar="FILE",
        help="draw the training curve and similarity against joinability, as PNG, SVG or PDF (default: %(const)s)",
    )
    options.add_format(parser)


def run(args: argparse.Namespace) -> None:
    from snoopy_duck.search import evaluate
    from snoopy_duck.search.request import Request
    from snoopy_duck.store.folder import Folder
    from snoopy_duck.store.snapshot import IndexReader

    ks = sorted({Request(k).k for k in args.k or evaluate.KS})
    if args.plot:
        _check_picture(args.plot)
    with IndexReader(Folder(args.index)).snapshot() as snapshot:
        questions = []
        with progress_bars() as progress:
            for question in evaluate.draw_questions(snapshot, args.queries, args.seed, args.tau):
                questions.append(question)
                progress("Finding exact answers", len(questions), args.queries)
            if not questions:
                raise NoColumn("No column that was tried matches a column of another table: nothing to measure.")
            report = evaluate.evaluate(snapshot, questions, ks, args.tau, partial(progress, "Asking each mode"))
        if len(questions) < args.queries:
            tell(f"Found only {count(len(questions), 'column')} with a match in another table to ask.")
        emit(report, args.format)
        if args.plot:
            from snoopy_duck.frontends.plot import draw

            draw(args.plot, snapshot.model.training, *evaluate.similarity_by_joinability(snapshot, questions))
            tell(f"Wrote {args.plot}.")


def _check_picture(path: Path) -> None:
    """Before the measuring, which can take minutes."""
    if path.suffix.lower() not in _PICTURES:
        raise BadArgument(f"The plot's name must end in {', '.join(_PICTURES)}, unlike {str(path)!r}.")
    if not path.parent.is_dir():
        raise BadArgument(f"The folder {str(path.parent)!r} for the plot does not exist.")
    require("matplotlib", "plot")
