"""Measure snoopy_duck beside its peers and floors, and print the tables of docs/performance.md.

    python bench/speed DATA WORK [--sizes 100000 1000000] [--device auto]

DATA holds ottqa/tables and tabfact/tables. WORK needs 25 GB. Figures are kept in WORK/results.json as they come, and a
second run measures only what that file lacks. It reads memory from /proc, so it needs Linux.
"""

import argparse
import json
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jobs
import lakes
import ours
import peers
import report


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--sizes", type=int, nargs="*", default=[100_000, 1_000_000], help="of the synthetic lakes")
    parser.add_argument("--device", default="auto")
    parser.add_argument("--sample", type=int, default=150, help="queries that get an exact answer")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    saved = args.work / "results.json"
    results = json.loads(saved.read_text()) if saved.exists() else {}

    def measure(lake: str, name: str, function, *arguments) -> None:
        if name not in results.setdefault(lake, {}):
            print(f"{lake}: {name}", file=sys.stderr, flush=True)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                results[lake][name] = pool.submit(function, *arguments).result()
            saved.write_text(json.dumps(results, indent=1))

    measure("jobs", "compile", jobs.compile_kernels, args.work / "jobs")
    for size in [None, *args.sizes]:
        lake = str(size or "real")
        home = args.work / lake
        if size:
            measure(lake, "lake", lakes.make_synthetic, args.work / "real/index", home, size)
        else:
            measure(lake, "lake", lakes.make_real, args.data, home)
        measure(lake, "build", ours.build, home, args.device)
        measure(lake, "values", lakes.make_queries, home)
    for lake in ["real", *map(str, args.sizes)]:
        home = args.work / lake
        measure(lake, "recall", ours.truth, home, args.sample)
        measure(lake, "queries", ours.queries, home)
        measure(lake, "cold", ours.cold_start, home)
        measure(lake, "duckdb", peers.duckdb_count, home)
        measure(lake, "lsh", peers.lsh_ensemble, home, results[lake]["build"]["columns"])
    measure("jobs", "projection", ours.projection, args.work / "real", args.device)
    measure("jobs", "refresh", jobs.refresh, args.data, args.work / "jobs", args.device)
    measure("jobs", "batch", jobs.batch, args.work / "jobs")
    measure("jobs", "make tall", jobs.make_tall_table, args.work / "tall")
    measure("jobs", "tall", jobs.tall_table, args.work / "tall", args.device)
    if args.sizes:
        measure("jobs", "batch at scale", jobs.batch_at_scale, args.work / str(args.sizes[-1]))
    print(report.tables(json.loads(saved.read_text())))


if __name__ == "__main__":
    main()
