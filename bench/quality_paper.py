"""The paper's main table, on a part of one lake. Each slow result is kept in a folder, so a run resumes."""

from __future__ import annotations

import random
import shutil
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import polars as pl
from quality_methods import Lake, Rankings
from quality_models import BERT, SBERT, embedded, fine_tune

import snoopy_duck
from snoopy_duck.kernels import Array, offsets_of, owners_of, ranges
from snoopy_duck.proxies import train
from snoopy_duck.proxies.roles import TRAINING, roles
from snoopy_duck.search.evaluate import EvalQuestion, draw_questions
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.snapshot import IndexReader

HEADER = ["Method", "Recall@5", "Recall@25", "NDCG@25", "Links: NDCG@10", "Encoding, CPU s", "Training, CPU s"]
_DEPTH = 100  # of a ranking: enough to leave ten linked columns
_QUERIES, _LINKED, _JOINABLE = 400, 0.8, 0.3
_SAMPLED = 20  # cells, in CellSamp
_CHECK, _PATIENCE, _GAIN = 250, 6, 0.005  # it has levelled off once this many checks add less to validation recall


class Result(NamedTuple):
    name: str
    rankings: Rankings
    encoding: float | str = ""
    training: float | str = ""


def save(file: Path, found: dict[str, Any]) -> None:
    np.savez(file.with_name("draft.npz"), **found)
    file.with_name("draft.npz").rename(file)


def kept(file: Path, work: Callable[[], dict[str, Any]]) -> dict[str, Array]:
    if not file.exists():
        print(f"{time.process_time():5.0f} CPU s  starting on {file.stem}", file=sys.stderr, flush=True)
        save(file, work())
    with np.load(file) as saved:
        return dict(saved)


def build_part(tables: Path, count: int, work: Path) -> snoopy_duck.Index:
    """Random tables. As in the paper, only columns of text with more than five values."""
    files = sorted(file for file in tables.rglob("*") if file.is_file())
    for file in random.Random(0).sample(files, min(count, len(files))):
        if not (copy := work / "lake" / file.relative_to(tables)).exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
    return snoopy_duck.build_index(work / "lake", work / "index", kinds=["text"], min_values=6)


def entities(links: Path, index: snoopy_duck.Index, lake: Lake) -> dict[int, set[str]]:
    """For each column that is mostly links, the Wikipedia pages that it links to."""
    if not links.exists():
        return {}
    rows = pl.read_csv(links, schema_overrides={"text": pl.String}).filter(n_links=1).group_by("table", "col")
    pages = {(table, place): set(some) for table, place, some in rows.agg("entity").iter_rows()}
    headers = {table: index.read(table).column_names for table in {table for table, _ in lake.names}}
    found = (pages.get((table, headers[table].index(column)), set()) for table, column in lake.names)
    return {column: some for column, some in enumerate(found) if len(some) >= _LINKED * lake.sizes[column]}


def link_questions(lake: Lake, pages: dict[int, set[str]]) -> Iterator[EvalQuestion]:
    """With a truth that depends on no embedder: two cells match when they link to one page."""
    holders = defaultdict(list)
    for column, some in pages.items():
        for page in some:
            holders[page].append(column)
    for column, some in pages.items():
        shared = Counter(other for page in some for other in holders[page] if lake.tables[other] != lake.tables[column])
        if shared and max(shared.values()) >= _JOINABLE * len(some):
            others, counts = np.array(shared.most_common()).T
            values = lake.value_sets[column : column + 1].combine_chunks()
            yield EvalQuestion(
                lake.ids[column], lake.sources[column], values, np.zeros(0), lake.ids[others], counts / len(some)
            )


def cell_sample(lake: Lake) -> Rankings:
    """CellSamp: the mean, over sampled query cells, of the best cosine among a column's sampled cells."""
    offsets, items = lake.members
    items = items[np.lexsort((np.random.default_rng(0).random(len(items)), owners_of(offsets)))]
    sizes = np.minimum(lake.sizes, _SAMPLED)
    vectors, bounds = lake.corpus.cells.vectors(items[ranges(offsets[:-1], offsets[:-1] + sizes)]), offsets_of(sizes)
    cosines = (vectors[bounds[column] : bounds[column + 1]] @ vectors.T for column in lake.asked)
    scores = (np.maximum.reduceat(some, bounds[:-1], axis=1).mean(axis=0) for some in cosines)
    return [lake.best(column, some) for column, some in zip(lake.asked, scores, strict=True)]


def train_paper_preset(lake: Lake, most_steps: int, file: Path) -> dict[str, Any]:
    """The product's own learner, with a rule for stopping. An interrupted run stays in the file as cut short."""
    found: dict[str, Any] = {"proxies": [], "recalls": [], "losses": [], "levelled": False}

    def run(learner: Any, steps: int, validation: Any, device: str, progress: None) -> tuple[Array, dict[str, Any]]:
        for step in range(0, steps + 1, _CHECK):
            found["losses"].append(np.mean([learner.step(steps) for _ in range(_CHECK)]) if step else np.nan)
            found["proxies"].append(learner.proxies())
            (recalls := found["recalls"]).append(validation.recall(learner.proxies(), device))
            print(f"step {step}: loss {found['losses'][-1]:.3f}, recall {recalls[-1]:.3f}", file=sys.stderr, flush=True)
            found["seconds"] = time.process_time() - began
            save(file, found)
            if len(recalls) > _PATIENCE + 1 and max(recalls[-_PATIENCE:]) < max(recalls[1:-_PATIENCE]) + _GAIN:
                found["levelled"] = True
                break
        return learner.proxies(), {}

    began = time.process_time()
    with mock.patch.object(train, "_run", run):
        train.learn_proxies(lake.corpus, tau=lake.snapshot.model.tau, preset="paper", steps=most_steps, device="cpu")
    return found


def timed(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def results(lake: Lake, work: Path, most_steps: int) -> Iterator[Result]:
    model, corpus = lake.snapshot.model, lake.corpus
    cells = timed(lambda: model.encoder.encode(corpus.columns.values))
    ours = cells + timed(lambda: lake.embedded(model.proxies))
    training = timed(lambda: train.learn_proxies(corpus, tau=model.tau, device="cpu"))
    yield Result("`verified`", lake.searched(), ours, training)
    yield Result("`vector`", lake.searched(mode="vector"), ours, training)
    yield Result("CellSamp", cell_sample(lake), cells)

    columns = lake.value_sets.to_pylist()

    def language_model(name: str, file: str, source: str | Path, training: float | str = "") -> Result:
        found = kept(work / f"{file}.npz", lambda: embedded(source, columns) | {"names": np.array(lake.names)})
        if found["names"].tolist() != [list(name) for name in lake.names]:
            raise SystemExit(f"{work} holds the results for other columns. Empty it.")
        return Result(name, lake.nearest(found["vectors"]), float(found["seconds"]), training)

    yield language_model("SBERT", "sbert", SBERT)
    role = roles(lake.members, corpus.cells.hash, np.arange(len(columns)))
    anchors = [columns[i] for i in np.flatnonzero(role == TRAINING)]
    tuning = kept(work / "tuning.npz", lambda: fine_tune(SBERT, anchors, work / "tuned"))
    yield language_model(
        f"DeepJoin, {len(tuning['losses'])} steps", "deepjoin", work / "tuned", float(tuning["seconds"])
    )
    yield language_model("BERT", "bert", BERT)

    paper = kept(work / "paper.npz", lambda: train_paper_preset(lake, most_steps, work / "paper.npz"))
    encoding, last = cells + timed(lambda: lake.embedded(paper["proxies"][0])), len(paper["recalls"]) - 1
    yield Result("Paper preset, untrained", lake.projected(paper["proxies"][0]), encoding)
    for check in sorted({min(check, last) for check in (1, 4, 8, 16)} - {last}):
        yield Result(f"Paper preset, {check * _CHECK:,} steps", lake.projected(paper["proxies"][check]), encoding)
    name = f"Paper preset, {last * _CHECK:,} steps: {'levelled off' if paper['levelled'] else 'cut short'}"
    yield Result(name, lake.projected(paper["proxies"][last]), encoding, float(paper["seconds"]))


def compare(folder: Path, work: Path, tables: int, most_steps: int) -> Iterator[list[object]]:
    """The rows under HEADER."""
    index = build_part(folder / "tables", tables, work)
    with IndexReader(Folder(index.path)).snapshot() as snapshot:
        questions = list(draw_questions(snapshot, _QUERIES))
        lake = Lake(snapshot, questions, _DEPTH)
        pages = entities(folder / "links.csv", index, lake)
        by_links, linked = list(link_questions(lake, pages)), lake.ids[list(pages)]
        lake.ask(questions + by_links)
        counts = f"{snapshot.size:,} columns, {len(questions)} queries; {len(linked):,} linked, {len(by_links)} queries"
        print(counts, file=sys.stderr)
        for name, rankings, *seconds in results(lake, work, most_steps):
            at_5, at_25 = (
                np.array([q.grade(r, k) for q, r in zip(questions, rankings, strict=False)]) for k in (5, 25)
            )
            theirs = zip(by_links, rankings[len(questions) :], strict=True)
            links = np.array([question.grade(ids[np.isin(ids, linked)], 10).ndcg for question, ids in theirs])
            scores = [at_5[:, 0], at_25[:, 0], at_25[:, 2], links]
            means = [f"{some.mean():.3f} ± {some.std() / len(some) ** 0.5:.3f}" if len(some) else "" for some in scores]
            yield [name, *means, *(f"{one:.1f}" if one else "" for one in seconds)]
