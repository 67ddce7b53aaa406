"""The benchmark's lakes: one real, the others synthetic but made from its values. Queries are never in the lake."""

import json
import os
import shutil
from pathlib import Path

import lancedb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from snoopy_duck.kernels import offsets_of, owners_of
from snoopy_duck.lake.kinds import Rules
from snoopy_duck.lake.model import LakeTable
from snoopy_duck.lake.read import read_table
from snoopy_duck.lake.reduce import gather, reduce_columns

QUERIES, COMMON_QUERIES = 270, 30
MEAN_VALUES, TABLE_WIDTH = 50, 20


def make_real(data: Path, home: Path) -> None:
    """ottqa with tabfact, less the tables that the queries come from."""
    random = np.random.default_rng(0)
    files = [(name, file) for name in ("ottqa", "tabfact") for file in sorted((data / name / "tables").iterdir())]
    held_out = set(random.choice(len(files), QUERIES, replace=False).tolist())
    queries = []
    for number, (name, file) in enumerate(files):
        if number in held_out:
            table = LakeTable("", "", read_table(str(file)).to_batches)
            sets = [one for one in reduce_columns(gather(table, Rules()), Rules())["values"].to_pylist() if one]
            queries += [sets[random.integers(len(sets))]] if sets else []
        else:
            (home / "lake" / name).mkdir(parents=True, exist_ok=True)
            try:
                os.link(file, home / "lake" / name / file.name)
            except OSError:
                shutil.copy(file, home / "lake" / name)
    (home / "unseen.json").write_text(json.dumps(queries))


def value_sets(index: Path) -> pl.Series:
    rows = lancedb.connect(index).open_table("columns").search().select(["column_id", "values"]).limit(None)
    return pl.from_arrow(rows.to_arrow()).sort("column_id")["values"]


def make_synthetic(real_index: Path, home: Path, columns: int) -> None:
    """Each column draws from one topic, and there is a topic for every 20 columns, some far more popular.

    A topic's ranked values start with those of a real column, so the real lake's overlaps carry over. They go on
    with variants of these in which one word is replaced: by a real word at its real frequency, or by a new word from
    a vocabulary that grows with the lake. Sizes are log-normal. One cell in twenty is respelled.
    """
    random = np.random.default_rng(columns)
    real = value_sets(real_index)
    cells, starts = real.explode(), offsets_of(real.list.len().to_numpy())
    tables = columns // TABLE_WIDTH + QUERIES
    sizes = random.lognormal(0, 1.1, tables)
    sizes = np.maximum(np.rint(sizes * MEAN_VALUES / sizes.mean()), 2).astype(np.int64)
    offsets = offsets_of(np.repeat(sizes, TABLE_WIDTH))
    column = owners_of(offsets)
    topics = columns // 20
    topic = (topics * random.random(len(offsets) - 1) ** 2).astype(np.int64)[column]
    place, size = np.arange(len(column)) - offsets[column], np.diff(offsets)[column]
    # Rising with `place`, so distinct within a column; low ranks are shared widely, high ones hardly.
    rank = place + (((place + random.random(len(place))) / size) ** 3 * (10 * size + 100)).astype(np.int64)
    wanted, which = np.unique(topic << 32 | rank, return_inverse=True)
    del column, topic, place, size, rank

    seed, rank = random.integers(len(real), size=topics)[wanted >> 32], wanted & 0xFFFFFFFF
    length = np.diff(starts)[seed]
    words = cells.str.extract_all(r"\p{L}{3,}").explode().drop_nulls()
    new = _new_words(random, int(40 * columns**0.75))
    count = len(wanted)
    values = pl.DataFrame(
        {
            "base": cells.gather(starts[seed] + rank % length),
            "real": rank < length,
            "known": words.gather(random.integers(len(words), size=count)),
            "new": new.gather((len(new) * random.random(count) ** 2).astype(np.int64)),
            "coin": random.random(count),
            "number": rank + random.integers(0, 10 ** random.integers(1, 7, topics))[wanted >> 32],
        }
    )
    base, word = pl.col("base"), pl.when(pl.col("coin") < 0.6).then("known").otherwise("new")
    values = values.select(
        pl.when("real")
        .then(base)
        .when(base.str.contains(r"^[\d\W]+$"))
        .then(pl.col("number").cast(pl.String))
        .when(pl.col("number") % 2 == 0)
        .then(pl.concat_str(word, base.str.replace(r"^\S+ ", ""), separator=" "))
        .otherwise(pl.concat_str(base.str.replace(r" \S+$", ""), word, separator=" "))
    ).to_series()

    (home / "lake").mkdir(parents=True, exist_ok=True)
    queries = []
    for first in range(0, tables, 1000):
        bounds = offsets[first * TABLE_WIDTH : min(first + 1000, tables) * TABLE_WIDTH + 1]
        text = _respelled(values.gather(which[bounds[0] : bounds[-1]]), random).to_arrow().cast(pa.string())
        sets = [text[a:b] for a, b in zip(bounds[:-1] - bounds[0], bounds[1:] - bounds[0], strict=True)]
        for number, at in enumerate(range(0, len(sets), TABLE_WIDTH), first):
            if number < QUERIES:
                queries.append(sets[at].to_pylist())
            else:
                table = pa.table(sets[at : at + TABLE_WIDTH], names=[f"c{i}" for i in range(TABLE_WIDTH)])
                pq.write_table(table, home / "lake" / f"table_{number}.parquet")
    (home / "unseen.json").write_text(json.dumps(queries))


def _new_words(random: np.random.Generator, count: int) -> pl.Series:
    syllables = pl.Series([a + b + c for a in "bcdfghjklmnprstvwz" for b in "aeiou" for c in ("", "n", "r", "l", "s")])
    return pl.select(
        pl.concat_str(syllables.gather(random.integers(len(syllables), size=count)) for _ in range(3))
    ).to_series()


def _respelled(cells: pl.Series, random: np.random.Generator) -> pl.Series:
    coin = pl.Series(random.random(len(cells)))
    return pl.select(
        pl.when(coin < 0.02)
        .then(cells.str.to_uppercase())
        .when(coin < 0.035)
        .then(cells.str.replace(r"^(\p{L}+) (.+)$", "${2}, ${1}"))
        .when(coin < 0.05)
        .then(cells.str.replace(r"(\p{L}{4})\p{L}(\p{L}{2})", "${1}${2}"))
        .otherwise(cells)
    ).to_series()


def make_queries(home: Path) -> dict:
    """The unseen columns, and a tenth more that hold nothing but the lake's most common values."""
    random = np.random.default_rng(2)
    cells = value_sets(home / "index").explode()
    counts = cells.value_counts(name="n").sort("n", "values", descending=True)
    common = counts["values"][:200].to_list()
    queries = json.loads((home / "unseen.json").read_text())
    queries += [random.choice(common, MEAN_VALUES, replace=False).tolist() for _ in range(COMMON_QUERIES)]
    (home / "queries.json").write_text(json.dumps([queries[i] for i in random.permutation(len(queries))]))
    pq.write_table(pa.table({"v": counts["values"].sample(min(110_000, len(counts)), seed=0)}), home / "long.parquet")
    return {"cells": len(cells), "spellings": len(counts)}
