"""Refreshes, batch scoring and one very tall table. Each function runs in a fresh process."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from clock import memory, timed

import snoopy_duck

BATCH_K = 10
TALL_ROWS, TALL_VALUES = 50_000_000, 5_000_000


def compile_kernels(home: Path) -> None:
    """Kernels compile once for an installation. Do it now, so that no build is charged for it."""
    shutil.rmtree(home / "tiny", ignore_errors=True)
    (home / "tiny").mkdir(parents=True)
    for name in "abcdefgh":
        (home / f"tiny/{name}.csv").write_text("city\nZürich\nSão Paulo\nOslo\nLima\n", encoding="utf-8")
    snoopy_duck.build_index(home / "tiny", home / "tiny/index").joinable(["Oslo"])


def refresh(data: Path, home: Path, device: str) -> dict:
    """On ottqa. The libraries' import is part of neither the first build nor the refreshes."""
    compile_kernels(home)
    for name in ("lake", "index"):
        shutil.rmtree(home / name, ignore_errors=True)
    lake = shutil.copytree(data / "ottqa/tables", home / "lake")

    def build() -> float:
        return timed(lambda: snoopy_duck.build_index(lake, home / "index", device=device))

    first, unchanged = build(), build()
    for number, file in enumerate(sorted(lake.iterdir())[::100]):
        with file.open("a", encoding="utf-8") as table:
            table.write(f"new row {number}\n")
    return {"first": first, "unchanged": unchanged, "one percent": build()}


def batch(home: Path) -> dict:
    """Columns a second: all of ottqa in batch, and a loop over a sample whose values are already in memory."""
    index = snoopy_duck.open_index(home / "index")
    columns = index.columns()
    sample = columns.take(np.random.default_rng(0).choice(len(columns), 2000, replace=False)).to_pylist()
    queries = [(index.read(one["source"])[one["column_name"]], one["source"]) for one in sample]
    index.joinable(["warm"])
    singles = []
    loop = timed(lambda: singles.extend(index.joinable(values, BATCH_K, exclude=own) for values, own in queries))
    seconds = timed(lambda: index.score(k=BATCH_K, out=home / "edges.parquet"))
    compared = ["source", "column_name", "matched", "examples"]
    edges = pl.read_parquet(home / "edges.parquet").partition_by("query_source", "query_column", as_dict=True)
    empty = pl.from_arrow(singles[0]).clear()
    same = [
        edges.get((one["source"], one["column_name"]), empty)
        .select(compared)
        .equals(pl.from_arrow(single).select(compared))
        for one, single in zip(sample, singles, strict=True)
    ]
    return {"loop": len(sample) / loop, "batch": len(columns) / seconds, "same": np.mean(same)}


def batch_at_scale(home: Path) -> float:
    """Columns a second against a large index, for 500 of its tables."""
    files = sorted((home / "lake").iterdir())[:500]
    index = snoopy_duck.open_index(home / "index")
    index.score(files[:50], k=BATCH_K)
    seconds = timed(lambda: index.score(files, k=BATCH_K, out=home / "edges.parquet"))
    return pl.read_parquet(home / "edges.parquet").n_unique(["query_table", "query_column"]) / seconds


def _customers(numbers: np.ndarray) -> pl.Series:
    """A distinct name of two words for each number."""
    syllables = pl.Series([a + b for a in "bcdfghjklmnpqrstvwxz" for b in "aeiou"])
    mixed = numbers * 7_654_321 % 10**12
    parts = [syllables.gather(mixed // 100**place % 100) for place in range(6)]
    return pl.select(pl.concat_str(*parts[:3], pl.lit(" "), *parts[3:])).to_series()


def make_tall_table(home: Path) -> None:
    (home / "lake").mkdir(parents=True, exist_ok=True)
    schema = pa.schema([("customer", pa.string()), ("store", pa.int64()), ("amount", pa.float64())])
    random = np.random.default_rng(0)
    with pq.ParquetWriter(home / "lake/sales.parquet", schema) as writer:
        for start in range(0, TALL_ROWS, 1_000_000):
            customers = _customers(np.arange(start, start + 1_000_000) % TALL_VALUES).to_arrow()
            writer.write_table(
                pa.table([customers, random.integers(500, size=1_000_000), random.random(1_000_000)], schema=schema)
            )


def tall_table(home: Path, device: str) -> dict:
    shutil.rmtree(home / "index", ignore_errors=True)
    seconds = timed(lambda: snoopy_duck.build_index(home / "lake", home / "index", device=device))
    peak = memory("VmHWM")
    best = snoopy_duck.open_index(home / "index").joinable(_customers(np.arange(10) * 499_979)).to_pylist()[0]
    return {"seconds": seconds, "peak": peak} | {name: best[name] for name in ("joinability", "distinct_values")}
