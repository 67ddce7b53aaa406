"""Print the tables of docs/quality.md.

    python bench/quality.py DATA
    python bench/quality.py DATA --paper WORK      the paper's main table; WORK keeps what a later run resumes from

DATA holds a folder for each lake, with its files in `tables/`.
"""

from __future__ import annotations

import argparse
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from quality_methods import K, Lake, Rankings, methods

import snoopy_duck
from snoopy_duck.kernels import Array
from snoopy_duck.search.evaluate import EvalQuestion, draw_questions
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.snapshot import IndexReader

LAKES = ["ottqa", "tabfact", "fivethirtyeight"]
QUERIES, MORE_QUERIES = 200, {"ottqa": 1000, "tabfact": 1000}  # where columns are short, exact answers are cheap
SIZES = {"2-5": (2, 5), "6-10": (6, 10), "11-20": (11, 20), "21-100": (21, 100), "over 100": (101, np.inf)}
BY_SIZE = ["`verified`", "SQL equality", "`vector`", "Mean pooling"]
SHARES = [70, 80, 90, 100]
RECALL, NDCG = 0, 2  # places in a Grade


def graded(questions: list[EvalQuestion], rankings: Rankings) -> Array:
    """[questions, 3]: tie-aware recall, the paper's recall and NDCG."""
    return np.array([question.grade(ranking, K) for question, ranking in zip(questions, rankings, strict=True)])


def measure(tables: Path, path: Path, queries: int) -> tuple[dict[str, Array], Array, int]:
    """Each method's grades, each query's size, and the number of columns."""
    snoopy_duck.build_index(tables, path)
    with IndexReader(Folder(path)).snapshot() as snapshot:
        lake, grades = Lake(snapshot, list(draw_questions(snapshot, queries))), {}
        for name, rankings in methods(lake):
            grades[name] = graded(lake.questions, rankings)
            print(f"{time.process_time():5.0f} CPU s  {name}: {grades[name].mean(axis=0).round(3)}", file=sys.stderr)
        return grades, lake.sizes[lake.asked], snapshot.size


def grow(tables: Path, scratch: Path, queries: int) -> Iterable[list[object]]:
    """Learn the model on 70% of the tables, then add the rest in three batches without learning again."""
    files = sorted(file for file in tables.rglob("*") if file.is_file())
    files = [files[i] for i in np.random.default_rng(0).permutation(len(files))]
    for before, share in zip([0, *SHARES], SHARES, strict=False):
        for file in files[len(files) * before // 100 : len(files) * share // 100]:
            copy = scratch / "lake" / file.relative_to(tables)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        snoopy_duck.build_index(scratch / "lake", scratch / "index")
        with IndexReader(Folder(scratch / "index")).snapshot() as snapshot:
            lake = Lake(snapshot, list(draw_questions(snapshot, queries)))
            rankings = lake.searched(), lake.searched(mode="vector"), lake.mean_pooled()
            means = [graded(lake.questions, one).mean(axis=0) for one in rankings]
            yield [f"{share}%", snapshot.size, *(mean[place] for mean in means for place in (RECALL, NDCG))]


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def text(cell: object) -> str:
        return f"{cell:.3f}" if isinstance(cell, float) else f"{cell:,}" if isinstance(cell, int) else str(cell)

    print(f"\n{title}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(text, row))} |", flush=True)


def lead(grades: dict[str, Array], other: str) -> str:
    """How far `vector` is ahead in recall, with the standard error over queries."""
    gaps = grades["`vector`"][:, RECALL] - grades[other][:, RECALL]
    return f"{gaps.mean():+.3f} ± {gaps.std() / np.sqrt(len(gaps)):.3f}"


def report(results: dict[str, tuple[dict[str, Array], Array, int]]) -> None:
    grades = {lake: found[0] for lake, found in results.items()}
    show(
        "The lakes",
        ["Lake", "Columns", "Queries", "`vector` over mean pooling", "`vector` over its untrained start"],
        (
            [lake, columns, len(sizes), lead(its, "Mean pooling"), lead(its, "Default proxies, untrained")]
            for lake, (its, sizes, columns) in results.items()
        ),
    )
    show(
        f"Recall@{K} / the paper's Recall@{K} / NDCG@{K}",
        ["Method", *grades],
        (
            [name, *(" / ".join(f"{mean:.3f}" for mean in its[name].mean(axis=0)) for its in grades.values())]
            for name in next(iter(grades.values()))
        ),
    )
    sizes = np.concatenate([found[1] for found in results.values()])
    recalls = np.array([np.concatenate([its[name][:, RECALL] for its in grades.values()]) for name in BY_SIZE])
    groups = {label: (low <= sizes) & (sizes <= high) for label, (low, high) in SIZES.items()}
    show(
        f"Recall@{K} by query size, over all lakes",
        ["Distinct values", "Queries", *BY_SIZE],
        ([label, int(rows.sum()), *recalls[:, rows].mean(axis=1)] for label, rows in groups.items() if rows.any()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Print the tables of docs/quality.md.")
    parser.add_argument("data", type=Path, help="holds LAKE/tables for each lake")
    parser.add_argument("--lakes", nargs="+", default=LAKES, help="the first one also grows (default: %(default)s)")
    parser.add_argument("--queries", type=int, help=f"for each lake (default: {QUERIES}, but {MORE_QUERIES})")
    parser.add_argument("--paper", type=Path, metavar="WORK", help="compare as the paper does, on the first lake")
    parser.add_argument("--tables", type=int, default=1200, help="how many of it, for --paper (default: %(default)s)")
    parser.add_argument("--steps", type=int, default=5000, help="the most, for the paper preset (default: %(default)s)")
    args = parser.parse_args()
    folders = {lake: args.data / lake / "tables" for lake in args.lakes}
    for folder in folders.values():
        if not folder.is_dir():
            parser.error(f"{folder} is not a folder")
    if args.paper:
        from quality_paper import HEADER, compare  # it needs the `hf` extra

        rows = compare(args.data / args.lakes[0], args.paper, args.tables, args.steps)
        return show(f"The paper's comparison: {args.lakes[0]}", HEADER, rows)
    with tempfile.TemporaryDirectory() as scratch:
        counts = {lake: args.queries or MORE_QUERIES.get(lake, QUERIES) for lake in folders}
        report({lake: measure(folder, Path(scratch, lake), counts[lake]) for lake, folder in folders.items()})
        names = [f"{name} {what}" for name in ("`verified`", "`vector`", "Mean pooling") for what in ("Recall", "NDCG")]
        rows = grow(folders[args.lakes[0]], Path(scratch, "growing-lake"), args.queries or QUERIES)
        show(f"A growing lake: {args.lakes[0]}", ["Tables", "Columns", *names], rows)


if __name__ == "__main__":
    main()
