"""What snoopy_duck costs. Each function runs in a fresh process."""

import collections
import dataclasses
import json
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from unittest import mock

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from clock import K, best_times, disk, memory, side_by_side, timed

import snoopy_duck
from snoopy_duck.cells.columns import Columns
from snoopy_duck.search import joinable, nearest
from snoopy_duck.search.matches import lookup
from snoopy_duck.search.request import Queries
from snoopy_duck.store import segment_writer
from snoopy_duck.store.snapshot import Snapshot
from snoopy_duck.store.state import SegmentSpan

TRUTH_DEPTH = 5000


def build(home: Path, device: str) -> dict:
    shutil.rmtree(home / "index", ignore_errors=True)
    began = {}
    started = time.perf_counter()
    index = snoopy_duck.build_index(
        home / "lake",
        home / "index",
        device=device,
        progress=lambda stage, *_: began.setdefault(stage, time.perf_counter()),
    )
    ended, peak = time.perf_counter(), memory("VmHWM")
    return {
        "seconds": ended - started,
        "stages": dict(zip(began, np.diff([*began.values(), ended]).tolist(), strict=True)),
        "peak": peak,
        "columns": len(index.columns()),
        "disk": disk(home / "index"),
    }


def queries(home: Path) -> dict:
    columns = json.loads((home / "queries.json").read_text())
    index = snoopy_duck.open_index(home / "index")
    con = snoopy_duck.register(duckdb.connect(config={"autoinstall_known_extensions": False}), index)
    peak = 0.0
    for number, values in enumerate(columns):
        con.from_arrow(pa.table({"v": values})).create(f"q{number}")
        for mode in ("verified", "vector"):  # brings the index into the page cache, with other queries than the timed
            index.joinable(values[::2], K, mode)
        peak = max(peak, memory("RssAnon"))
    vectors = [index.embed(values) for values in columns]

    def sql(mode: str):
        return lambda n: con.execute(f"FROM snoopy_joinable('q{n}', 'v', {K}, '{mode}')").fetchall()

    with index._reader.snapshot() as snapshot:

        def bare(n: int):
            return snapshot.table.search(vectors[n]).select(["_distance"]).with_row_id(True).limit(K)

        calls = {
            "verified": lambda n: index.joinable(columns[n], K),
            "vector": lambda n: index.joinable(columns[n], K, "vector"),
            "bare": lambda n: bare(n).to_arrow(),
            "bare tuned": lambda n: nearest.tuned(bare(n), K, nearest.thorough(snapshot.size)).to_arrow(),
            "verified sql": sql("verified"),
            "vector sql": sql("vector"),
        }
        found = side_by_side(calls, len(columns))
        found["memory"] = max(peak, memory("RssAnon"))
        ids = np.concatenate([live.segment.ids for live in snapshot.segments])
        stored = np.concatenate([live.segment.vectors for live in snapshot.segments], dtype=np.float32)
        recalls = collections.defaultdict(list)
        for n, vector in enumerate(vectors):
            cosines = stored @ vector
            last = np.partition(cosines, -K)[-K] - 1e-5
            recalls["vector"].append(np.sum(calls["vector"](n)["similarity"].to_numpy() >= last) / K)
            for name in ("bare", "bare tuned"):
                places = ids.searchsorted(snapshot.column_ids(calls[name](n)["_rowid"].to_numpy()))
                recalls[name].append(np.sum(cosines[places] >= last) / K)
    for name, values in recalls.items():
        found[name]["hnsw recall"] = np.mean(values)
    found["stages"] = _stage_shares(index, columns)
    long = pq.read_table(home / "long.parquet")["v"]
    index.joinable(long, K)
    parts = {10_000: long[100_000:], 100_000: long[:100_000]}
    found["long"] = best_times({size: partial(index.joinable, part, K) for size, part in parts.items()}, 3)
    return found


def _stage_shares(index: snoopy_duck.Index, columns: list) -> dict:
    """Shares of a `verified` query's time."""
    spent = collections.Counter()

    def watch(owner, name, label):
        real = getattr(owner, name)

        def watched(*arguments, **options):
            started = time.perf_counter()
            result = real(*arguments, **options)
            spent[label] += time.perf_counter() - started
            return result

        return mock.patch.object(owner, name, watched)

    with (
        watch(Columns, "of_cells", "reading the values"),
        watch(Queries, "of", "embedding"),
        watch(lookup, "find_pairs", "value index"),
        watch(lookup, "count_postings", "postings"),
        watch(nearest, "nearest", "HNSW"),
        watch(joinable, "score_all", "scoring"),
        watch(joinable, "ranked", "result table"),
    ):
        total = sum(timed(lambda values=values: index.joinable(values, K)) for values in columns)
    return {label: seconds / total for label, seconds in spent.items()} | {"other": 1 - spent.total() / total}


def split(index: snoopy_duck.Index, count: int) -> snoopy_duck.Index:
    """The same index with each segment cut into `count`. The pieces are packed if the whole is."""
    pieces = snoopy_duck.open_index(index.path)
    marker, whole = pieces._reader._seen
    spans = [
        SegmentSpan(f"{span.name}-{number}-of-{count}", int(ids[0]), int(ids[-1]), span.cells // count, [])
        for span in whole.state.spans
        for number, ids in enumerate(np.array_split(np.arange(span.first, span.last + 1), count))
    ]
    snapshot = Snapshot(whole.folder, dataclasses.replace(whole.state, spans=spans))
    plain = segment_writer.PLAIN_VALUES if whole.values <= segment_writer.PLAIN_VALUES else 0
    with mock.patch.object(segment_writer, "PLAIN_VALUES", plain):
        assert len(snapshot.segments) == len(spans)  # this derives them from LanceDB
    pieces._reader._seen = marker, snapshot
    return pieces


def segments(home: Path) -> dict:
    """`verified` on one segment, and on the same lake in ten."""
    whole = snoopy_duck.open_index(home / "index")
    indexes, columns = {1: whole, 10: split(whole, 10)}, json.loads((home / "queries.json").read_text())
    found = {count: [_names(index.joinable(values, K)) for values in columns] for count, index in indexes.items()}
    calls = {count: lambda n, index=index: index.joinable(columns[n], K) for count, index in indexes.items()}
    times = side_by_side(calls, len(columns))
    return {count: times[count] | {"recall": recall(home, found[count])} for count in indexes}


def truth(home: Path, sample: int) -> dict:
    """Save the exact answers to the first queries, and give each mode's recall against them."""
    index = snoopy_duck.open_index(home / "index")
    answers, found = [], collections.defaultdict(list)
    for values in json.loads((home / "queries.json").read_text())[:sample]:
        exact = index.joinable(values, TRUTH_DEPTH, "exact")
        matched = exact["matched"].to_numpy()
        # Any column as good as the k-th is a right answer.
        right = exact[: int(np.sum(matched >= matched[:K].min(initial=1 << 60)))]
        answers.append({"right": _names(right), "wanted": min(K, len(exact))})
        for mode in ("verified", "vector"):
            found[mode].append(_names(index.joinable(values, K, mode)))
    (home / "truth.json").write_text(json.dumps(answers))
    return {mode: recall(home, lists) for mode, lists in found.items()}


def _names(results: pa.Table) -> list[str]:
    return [f"{row['table_name']}:{row['column_name']}" for row in results.select([1, 2]).to_pylist()]


def recall(home: Path, found: list[list[str]]) -> float:
    """Tie-aware Recall@K, over the queries that have an answer."""
    pairs = zip(json.loads((home / "truth.json").read_text()), found, strict=False)
    return np.mean([min(len({*names} & {*one["right"]}) / one["wanted"], 1) for one, names in pairs if one["wanted"]])


def cold_start(home: Path) -> dict:
    values = json.loads((home / "queries.json").read_text())[0]
    pq.write_table(pa.table({"v": values}), home / "cold.parquet")
    commands = {
        "search": ["-m", "snoopy_duck", "search", home / "cold.parquet", "v", "--index", home / "index"],
        "import": ["-c", "import lancedb"],
    }
    run = partial(subprocess.run, check=True, capture_output=True)
    return best_times({name: partial(run, [sys.executable, *command]) for name, command in commands.items()}, 5)


def projection(home: Path, device: str) -> dict:
    """Values a second, beside a bare matrix product of the same size in the batches that suit it best."""
    import torch

    from snoopy_duck.proxies.agm import Projector
    from snoopy_duck.proxies.devices import pick_device

    with snoopy_duck.open_index(home / "index")._reader.snapshot() as snapshot:
        proxies, cells = snapshot.model.proxies, snapshot.segments[0].segment.cells
    count, where = 1 << 17, pick_device(device)
    codes, scales, project = np.array(cells.codes[:count]), np.array(cells.scales[:count]), Projector(proxies, device)
    left, right = (
        torch.tensor(codes, device=where).float(),
        torch.randn(proxies.shape[2], proxies[:, :, 0].size, device=where),
    )

    def bare(rows: int) -> None:
        out = left.new_empty(rows, right.shape[1])
        for batch in left.split(rows):
            torch.mm(batch, right, out=out)
        out[0, 0].item()  # waits for a GPU

    calls = {"ours": partial(project, codes, scales)} | {rows: partial(bare, rows) for rows in (1024, 4096, 32768)}
    seconds = best_times(calls, 10)
    return {"ours": count / seconds.pop("ours"), "bare": count / min(seconds.values())}
