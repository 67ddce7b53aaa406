"""`snoopy-duck join`."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import snoopy_duck
from snoopy_duck.errors import BadArgument, NoColumn, NoIndex
from snoopy_duck.frontends.cli import options
from snoopy_duck.frontends.cli.output import count, progress_bars, tell

if TYPE_CHECKING:
    import pyarrow as pa

    from snoopy_duck.joins.making.make import Join, JoinOptions
    from snoopy_duck.joins.making.rows import Rows
    from snoopy_duck.joins.suggestion import Suggestion
    from snoopy_duck.store.snapshot import Snapshot

_LONG = 500_000  # rows


class _With(argparse.Action):
    """Also notes whether FILE came first, since `--with` swallows a FILE and a COLUMN that follow it."""

    def __call__(self, _: Any, args: argparse.Namespace, values: Any, flag: str | None = None) -> None:
        args.other, args.file_first = values, args.file is not None


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [COLUMN ...] [--with TABLE [COLUMN ...]] --out FILE [options]"
    file = parser.add_argument("file", metavar="FILE", help="a path or URI, or the name of a table in the index")
    key = parser.add_argument("columns", metavar="COLUMN", nargs="+", help="its key (default: the best join's)")
    file.required = key.required = False  # with nargs="*", argparse would lose a COLUMN that follows an option
    parser.add_argument(
        "--with",
        dest="other",
        nargs="+",
        action=_With,
        metavar=("TABLE", "COLUMN"),
        help="a table in the index, or a path or URI, and its key (default: the lake's best join)",
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="a .parquet or .csv file")
    parser.add_argument("--how", default="left", help="left (default), inner, full, semi or anti")
    parser.add_argument("--many", default="all", help="of several right rows: all (default), first or aggregate")
    parser.add_argument("--strictness", type=float, help="0 to 1; higher gives fewer, surer matches (default: 0.5)")
    parser.add_argument("--embedder", metavar="NAME", help="default or hf:NAME (default: the index's, for its tables)")
    parser.add_argument(
        "--key-kind", metavar="KIND", help="overrule the kind of key; for several columns, as in name,day-first"
    )
    review = parser.add_mutually_exclusive_group()
    review.add_argument("--pairs", metavar="FILE", help="also write the pairs of keys, for review")
    review.add_argument("--from-pairs", metavar="FILE", help="join by the pairs in this corrected file")
    parser.add_argument(
        "--encoding",
        metavar="NAME",
        help="the encoding of FILE, if it is not UTF-8 (default: as recorded with its source, else guessed)",
    )
    parser.add_argument("--raw-csv", action="store_true", help="put no ' before cells that look like formulas")
    options.add_index(parser)
    parser.set_defaults(misused=parser.error)


def run(args: argparse.Namespace) -> None:
    _sort_words(args)
    from snoopy_duck.joins.making import review
    from snoopy_duck.joins.making.make import JoinOptions, joining
    from snoopy_duck.joins.making.write import check_target, write
    from snoopy_duck.store.folder import Folder

    JoinOptions(args.how, args.many, args.strictness)
    check_target(args.out, [])
    left, right, embedder = _tables(args)
    inputs = [left.name, right.name]
    check_target(args.out, [*inputs, *filter(None, [args.from_pairs])])
    if args.pairs:
        check_target(args.pairs, inputs, "--pairs")
        if Folder(args.pairs).uri == Folder(args.out).uri:
            raise BadArgument("--pairs and --out name the same file.")

    tell(f"Joining {review.show(left.keys)} with {review.show(right.keys)} of {right.name}.")
    settings = JoinOptions(args.how, args.many, args.strictness, embedder, args.key_kind and args.key_kind.split(","))
    corrected = review.Corrected(args.from_pairs, left, right) if args.from_pairs else None
    with joining(left, right, settings, corrected) as join:
        for rows in (left, right):
            for note in rows.notes:
                tell(f"Note on {rows.name}: {note}")
        for note in corrected.notes if corrected else join.notes:
            tell(f"Note: {note}")
        _report(join, settings)
        pairs = review.pairs_file(join, args.pairs) if args.pairs else None
        with contextlib.closing(_with_progress(join)) as tables:
            marked = write(tables, args.out, raw=args.raw_csv)
    if marked:
        tell(
            f"Warning: put a ' before {count(marked, 'cell')} that a spreadsheet would run as a formula. "
            "To keep every cell as it is, use --raw-csv or write Parquet."
        )
    tell(f"Wrote {count(len(join), 'row')} to {args.out}.")
    if pairs is not None:
        folder, name = Folder.around(args.pairs)
        folder.write(name, pairs)
        tell(f"Wrote the pairs to {args.pairs}. To join by your corrections, use --from-pairs in place of --pairs.")


def _sort_words(args: argparse.Namespace) -> None:
    """Take back from `--with` what belongs to the left table."""
    ours, theirs = [*([] if args.file is None else [args.file]), *(args.columns or [])], args.other or []
    if not ours:
        theirs, ours = theirs[: len(theirs) // 2], theirs[len(theirs) // 2 :]
    elif len(ours) == 1 and len(theirs) == 3:
        ours = [*ours, theirs.pop()] if args.file_first else [theirs.pop(), *ours]
    if not ours:
        args.misused("the following arguments are required: FILE")
    args.file, args.columns, args.other = ours[0], ours[1:], theirs


def _tables(args: argparse.Namespace) -> tuple[Rows, Rows, Any]:
    """Both tables with their keys, and the embedder."""
    from snoopy_duck.joins.making.keys import key_names
    from snoopy_duck.joins.making.locate import locate
    from snoopy_duck.joins.making.rows import Rows
    from snoopy_duck.store.folder import Folder
    from snoopy_duck.store.snapshot import IndexReader

    with contextlib.ExitStack() as stack:
        snapshot: Snapshot | None = None
        with contextlib.suppress(NoIndex):
            snapshot = stack.enter_context(IndexReader(Folder(args.index), None).snapshot())
        ours = locate(snapshot, args.file, lake_first=False, encoding=args.encoding)
        theirs = locate(snapshot, args.other[0], lake_first=True) if args.other else None
        left_on, right_on, right = args.columns, args.other[1:], None
        if theirs and (left_on or right_on):
            left_on, right_on = key_names(left_on or right_on, right_on or None)
            try:
                right = Rows(theirs.source, right_on, "right", theirs.options)
            except NoColumn:
                if args.other[1:] or snapshot is None:
                    raise
        if theirs is None or right is None:
            best = _choose(snapshot, args, ours.source, theirs.source if theirs else None)
            left_on, theirs = best.query_columns, locate(snapshot, str(best.table.source), lake_first=True)
            right = Rows(theirs.source, best.columns, "right", theirs.options)
    left = Rows(ours.source, left_on, "left", ours.options)
    left.notes += ours.notes
    right.notes += theirs.notes
    return left, right, args.embedder or (snoopy_duck.open_index(args.index).embedder if theirs.by_index else None)


def _with_progress(join: Join) -> Generator[pa.Table]:
    done, total = 0, len(join)
    if total < _LONG:
        yield from join.tables()
        return
    with progress_bars() as progress:
        progress("Writing rows", done, total)
        for table in join.tables():
            yield table
            progress("Writing rows", done := done + len(table), total)


def _report(join: Join, settings: JoinOptions) -> None:
    from snoopy_duck.joins.making.review import report, show

    found, rows = report(join), len(join.links.left_keys)
    matched = found.equal + found.near
    tell(f"Matched {matched:,} of {count(rows, 'row')} ({matched / max(rows, 1):.1%}).")
    tell(f"  Equal: {found.equal:,}. Near: {found.near:,}. Unmatched: {found.unmatched:,}.")
    if found.doubtful:
        tell("Least certain pairs:")
    for ours, theirs, chance, times in found.doubtful:
        tell(f"  {show(ours)} ~ {show(theirs)} (chance {chance:.2f}, {count(times, 'row')})")
    if found.missed:
        tell("Commonest unmatched keys:")
    for key, times in found.missed:
        tell(f"  {show(key)} ({count(times, 'row')})")
    if found.repeated and not settings.filters:
        cause = (
            f"{show(join.right.keys)} repeats the partner of {count(found.repeated, 'row')} "
            f"(up to {join.partners.max():,} times)"
        )
        if settings.many == "all":
            tell(
                f"Warning: rows multiply from {rows:,} to {len(join):,} ({len(join) / rows:,.2f} times), because "
                f"{cause}. To keep the row count, add a key column, or use --many first or --many aggregate."
            )
        else:
            tell(f"Note: {cause}; took the {settings.many}.")


def _choose(snapshot: Snapshot | None, args: argparse.Namespace, source: str, within: str | None) -> Suggestion:
    from snoopy_duck.joins.choose import choose
    from snoopy_duck.joins.question import ask

    if snapshot is None:
        raise NoIndex(f"There is no index at {args.index!r}. Build one, or name both keys: --with TABLE COLUMN.")
    best, why = choose(snapshot, ask(snapshot, source, args.columns or None, encoding=args.encoding), within)
    for sentence in why:
        tell(sentence)
    return best
