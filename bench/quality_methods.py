"""The ways to rank a lake's columns that bench/quality.py compares. Each gives column ids, best first."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import duckdb
import numpy as np
import pyarrow as pa
from datasketch import MinHash, MinHashLSHEnsemble

from snoopy_duck.cells.columns import Columns
from snoopy_duck.kernels import Array, owners_of
from snoopy_duck.proxies.agm import Projector
from snoopy_duck.proxies.corpus import Corpus
from snoopy_duck.proxies.model import add_to_columns, unit_rows
from snoopy_duck.proxies.options import TrainingOptions
from snoopy_duck.proxies.train import learn_proxies
from snoopy_duck.search.evaluate import EvalQuestion, ask
from snoopy_duck.search.request import Request
from snoopy_duck.store.snapshot import Snapshot

K = 25
PAPER_STEPS = 200
_SLICE = 1 << 16
_THRESHOLD, _PERMUTATIONS = 0.2, 128  # of LSH Ensemble

Rankings = list[Array]


class Lake:
    """All of an index's columns in memory, with the index's own cell vectors, and the questions to ask."""

    def __init__(self, snapshot: Snapshot, questions: list[EvalQuestion], depth: int = K) -> None:
        self.snapshot, self.depth = snapshot, depth
        parts = [(live.segment, live.columns()) for live in snapshot.segments]
        self.ids = np.concatenate([segment.ids[living] for segment, living in parts])
        labels = pa.concat_batches([segment.labels.take(living) for segment, living in parts])
        self.names = list(zip(labels["table_name"].to_pylist(), labels["column_name"].to_pylist(), strict=True))
        self.sources = labels["source"].to_pylist()
        self.tables = labels["source"].dictionary_encode().indices.to_numpy()
        self.value_sets = pa.chunked_array([segment.value_sets(living) for segment, living in parts])
        columns = Columns.of(self.value_sets, np.concatenate([segment.keys[living] for segment, living in parts]))
        encoder = snapshot.model.encoder
        self.corpus = Corpus(columns, self.tables, encoder, *encoder.encode(columns.values))
        self.members, self.sizes = columns.members, np.diff(columns.members.offsets)
        self.ask(questions)

    def ask(self, questions: list[EvalQuestion]) -> None:
        self.questions, self.asked = questions, np.searchsorted(self.ids, [question.id for question in questions])

    def values(self, column: int) -> Array:
        return self.members.items[self.members.offsets[column] : self.members.offsets[column + 1]]

    def searched(self, **request: object) -> Rankings:
        return [ask(self.snapshot, question, Request(self.depth, **request))[0] for question in self.questions]

    def nearest(self, vectors: Array) -> Rankings:
        """By a full scan, so that no baseline loses anything to HNSW."""
        vectors, rankings = unit_rows(vectors), []
        for start in range(0, len(self.asked), 100):
            asked = self.asked[start : start + 100]
            rankings += map(self.best, asked, vectors[asked] @ vectors.T)
        return rankings

    def best(self, column: int, scores: Array) -> Array:
        others = np.flatnonzero(self.tables != self.tables[column])
        others = others[np.argpartition(-scores[others], min(self.depth, len(others) - 1))[: self.depth]]
        return self.ids[others[np.argsort(-scores[others])]]

    def summed(self, project: Callable[[Array, Array], Array], width: int) -> Array:
        cells, sums = self.corpus.cells, np.zeros((len(self.ids), width))
        holders = self.members.transposed(len(cells.hash))
        for start in range(0, len(cells.hash), _SLICE):
            rows = slice(start, start + _SLICE)
            add_to_columns(project(cells.codes[rows], cells.scales[rows]), start, holders, sums)
        return sums

    def embedded(self, proxies: Array) -> Array:
        return self.summed(Projector(proxies, "auto"), len(proxies))

    def projected(self, proxies: Array) -> Rankings:
        return self.nearest(self.embedded(proxies))

    def learned(self, preset: str | TrainingOptions, steps: int) -> Rankings:
        return self.projected(learn_proxies(self.corpus, tau=self.snapshot.model.tau, preset=preset, steps=steps)[0])

    def mean_pooled(self) -> Rankings:
        width = self.corpus.cells.codes.shape[1]
        return self.nearest(self.summed(lambda codes, scales: codes * scales[:, None], width))

    def pooled(self, reduce: np.ufunc) -> Rankings:
        vectors = self.corpus.cells.vectors
        return self.nearest(np.array([reduce.reduce(vectors(self.values(i))) for i in range(len(self.ids))]))

    def equal_in_sql(self) -> Rankings:
        """On normalised values, which is kinder than SQL on the cells as they are spelled."""
        con = duckdb.connect(config={"autoinstall_known_extensions": False})
        col = owners_of(self.members.offsets)
        facts = {"value": self.members.items, "col": col, "tbl": self.tables[col], "size": self.sizes[col]}
        con.from_arrow(pa.table(facts)).create("cells")
        sql = f"""
            SELECT lake.col FROM cells asked JOIN cells lake ON asked.value = lake.value AND asked.tbl <> lake.tbl
            WHERE asked.col = ? GROUP BY lake.col, lake.size ORDER BY count(*) DESC, lake.size, lake.col LIMIT {K}
        """
        return [self.ids[con.execute(sql, [int(column)]).fetchnumpy()["col"]] for column in self.asked]

    def lsh_ensemble(self) -> Rankings:
        """It gives a set of candidates, which are then ranked by their numbers of equal values."""
        hashes = self.corpus.cells.hash & np.uint64(0xFFFFFFFF)
        sets = (hashes[self.values(i)].tolist() for i in range(len(self.ids)))
        sketches = MinHash.bulk(sets, num_perm=_PERMUTATIONS, hashfunc=int)
        ensemble = MinHashLSHEnsemble(threshold=_THRESHOLD, num_perm=_PERMUTATIONS, m=4)
        ensemble.index(list(zip(range(len(self.ids)), sketches, self.sizes.tolist(), strict=True)))
        rankings, owners = [], owners_of(self.members.offsets)
        for column in self.asked:
            found = np.unique(np.fromiter(ensemble.query(sketches[column], self.sizes[column]), np.int64))
            found = found[self.tables[found] != self.tables[column]]
            held = np.zeros(len(hashes), np.bool_)
            held[self.values(column)] = True
            shared = np.bincount(owners[held[self.members.items]], minlength=len(self.ids))[found]
            rankings.append(self.ids[found[np.lexsort((self.sizes[found], -shared))[:K]]])
        return rankings


def methods(lake: Lake) -> Iterator[tuple[str, Rankings]]:
    yield "`exact`", [question.answer[:K] for question in lake.questions]
    yield "`verified`", lake.searched()
    yield "`verified` without HNSW", lake.searched(use_hnsw=False)
    yield "`verified` without the value index", lake.searched(use_values=False)
    yield "SQL equality", lake.equal_in_sql()
    yield "LSH Ensemble", lake.lsh_ensemble()
    yield "`vector`", lake.searched(mode="vector")
    yield "Default proxies, full scan", lake.projected(lake.snapshot.model.proxies)
    yield "Default proxies, untrained", lake.learned("default", 0)
    yield f"Paper preset, {PAPER_STEPS} steps", lake.learned("paper", PAPER_STEPS)
    yield "Paper preset, untrained", lake.learned("paper", 0)
    yield "Proxies picked from the lake", lake.learned(TrainingOptions(proxies=90, elements=50, start="columns"), 0)
    yield "Mean pooling", lake.mean_pooled()
    yield "Max pooling", lake.pooled(np.maximum)
    yield "Min pooling", lake.pooled(np.minimum)
