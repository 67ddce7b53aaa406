"""The evidence for the default embedder and its tau, from labels that depend on no embedder.

python bench/embedder.py DATA      DATA holds ottqa/ and autofj/
"""

import argparse
import csv
import random
import time
from pathlib import Path

import numpy as np
import polars as pl
from matching import airports, autofj, cities, with_typo
from scipy import sparse

from snoopy_duck.cells.distinct import distinct_values
from snoopy_duck.cells.kinds.values import read_cells
from snoopy_duck.cells.text import as_text
from snoopy_duck.cells.vectors.default import SPELLING, TAU
from snoopy_duck.cells.vectors.encoder import Encoder, least_cosine

# Which dimensions of the default embedder's vectors are used, and at which taus.
VARIANTS = {
    "Default": (slice(None), (0, 0.55, 0.6, TAU, 0.7, 0.8)),
    "Its spelling part alone": (slice(SPELLING), (TAU,)),
    "Its WordLlama part alone": (slice(SPELLING, None), (TAU,)),
}


def near_pairs(encoder, left, right, dimensions, tau):
    """Every pair of values within tau under the number rule: left row, right row, cosine (2 if equal)."""
    sides = [encoder.encode(values)[0] for values in (left, right)]
    vectors = [cells.vectors()[:, dimensions] for cells in sides]
    vectors = [rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9) for rows in vectors]
    order = np.argsort(sides[1].guard, kind="stable")
    guards, found = sides[1].guard[order], [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for guard in np.intersect1d(sides[0].guard, guards):
        ours = np.flatnonzero(sides[0].guard == guard)
        theirs = order[np.searchsorted(guards, guard) : np.searchsorted(guards, guard, "right")]
        targets = vectors[1][theirs].T
        for rows in np.array_split(ours, -(-len(ours) // 500)):
            cosines = vectors[0][rows] @ targets
            i, j = np.nonzero(cosines >= least_cosine(tau))
            equal = sides[0].hash[rows[i]] == sides[1].hash[theirs[j]]
            found.append((rows[i], theirs[j], np.where(equal, 2, cosines[i, j])))
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def incidence(rows, columns, shape=None):
    return (sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape) > 0).astype(np.float64)


class Links:
    """Columns with at least 80% of their values linked. Two cells truly match when they link to one entity."""

    def __init__(self, data):
        cells = []
        for path in sorted((data / "ottqa/tables").glob("*.csv")):
            with path.open(encoding="utf-8", newline="") as file:
                rows = list(csv.reader(file))[1:]
            cells += [(path.name, c, r, cell) for r, row in enumerate(rows) for c, cell in enumerate(row)]
        frame = pl.DataFrame(cells, ["table", "col", "row", "cell"], orient="row")
        frame = frame.with_columns(value=pl.Series(read_cells(as_text(frame["cell"])).values)).filter(
            pl.col("value") != ""
        )
        self.lake = as_text(frame["value"].unique())
        self.encoder = Encoder.fit(self.lake)

        links = pl.read_csv(data / "ottqa/links.csv", schema_overrides={"text": pl.String}).filter(n_links=1)
        frame = frame.join(links, on=["table", "col", "row"], how="left")
        frame = frame.group_by("table", "col", "value").agg(pl.col("entity").min())
        linked = (pl.col("entity").is_not_null().mean() >= 0.8) & (pl.len() > 1)
        frame = frame.filter(linked.over("table", "col"))
        self.values = as_text(frame["value"].unique().sort())
        frame = frame.select(pl.struct("table", "col").alias("column"), "table", "value", "entity")
        frame = frame.select(pl.all().rank("dense").cast(pl.Int64) - 1)

        self.members = incidence(frame["column"].to_numpy(), frame["value"].to_numpy())
        self.sizes = np.diff(self.members.indptr)
        self.tables = frame.unique("column").sort("column")["table"].to_numpy()
        known = frame.drop_nulls()
        entities = sparse.csr_matrix((np.ones(len(known)), (known["column"].to_numpy(), known["entity"].to_numpy())))
        shared = (entities @ (entities > 0).T).tocoo()
        apart = self.tables[shared.row] != self.tables[shared.col]
        truth = sparse.csr_matrix((apart * shared.data / self.sizes[shared.row], (shared.row, shared.col)))
        self.queries = np.flatnonzero(truth.max(axis=1).toarray() >= 0.3)
        self.truth = truth[self.queries]
        self.asked = np.unique(self.members[self.queries].indices)

    def ndcg(self, lefts, rights):
        """NDCG@10 of ranking by joinability under these matches, with the product's rule for ties."""
        asking = self.members[self.queries]
        matches = incidence(self.asked[lefts], rights, (len(self.values),) * 2)
        scores = (asking @ (matches @ self.members.T > 0) + asking @ self.members.T / 1e4).tocsr()
        discounts, gains = 1 / np.log2(np.arange(2, 12)), []
        for query, row, true in zip(self.queries, scores, self.truth, strict=True):
            truth = true.toarray()[0]
            columns = row.indices[np.lexsort((row.indices, self.sizes[row.indices], -row.data))]
            best = columns[self.tables[columns] != self.tables[query]][:10]
            gains.append(truth[best] @ discounts[: len(best)] / (-np.sort(-truth)[:10] @ discounts))
        return np.mean(gains)


def nearest(left, right, dimensions, taus):
    """For each tau, each left cell's nearest right cell within it. The right cells are the lake."""
    ours, theirs = (read_cells(as_text(cells)).values for cells in (left, right))
    encoder = Encoder.fit(distinct_values(theirs).values)
    lefts, rights, cosines = near_pairs(encoder, ours, theirs, dimensions, max(taus))
    order = np.argsort(cosines, kind="stable")
    return [{left[lefts[p]]: right[rights[p]] for p in order if cosines[p] >= least_cosine(tau)} for tau in taus]


def main(data):
    links, sets, names, places = Links(data), autofj(data), airports(), cities()
    rng = random.Random(0)
    meant = {with_typo(name, rng): name for name in places[2000:7000] if len(name) >= 6}
    meant = {typo: name for typo, name in meant.items() if typo != name}
    # Given names as the lake has them before many surnames, so that no list of ours picks them.
    two_words = pl.Series("value", links.lake).sort().to_frame().filter(pl.col("value").str.contains("^[a-z]+ [a-z]+$"))
    people = two_words.filter(pl.len().over(pl.col("value").str.extract("^([a-z]+)")) >= 50)["value"].to_list()
    rng.shuffle(people)

    print(f"{len(links.queries):,} ottqa queries against {len(links.sizes):,} linked columns; {len(people):,} names\n")
    print("| Embedder | tau | ottqa NDCG@10 | autofj | Airports | Typos | Other cities | Other people |")
    print("|---" * 8 + "|")
    for name, (dimensions, taus) in VARIANTS.items():
        asked = links.values.take(links.asked)
        lefts, rights, cosines = near_pairs(links.encoder, asked, links.values, dimensions, max(taus))
        by_set = [nearest(task.left, task.right, dimensions, taus) for task in sets]
        others = [
            (names.left, names.right),
            (list(meant), places[2000:7000]),
            (places[:2000], places[2000:7000]),
            (people[:2000], people[2000:7000]),
        ]
        results = zip(taus, *(nearest(*sides, dimensions, taus) for sides in others), strict=True)
        for n, (tau, fields, typos, towns, persons) in enumerate(results):
            near = cosines >= least_cosine(tau)
            precision, recall = np.mean([task.judge(at[n].items()) for task, at in zip(sets, by_set, strict=True)], 0)
            figures = [
                f"{links.ndcg(lefts[near], rights[near]):.3f}",
                f"{precision:.2f} / {recall:.2f}",
                f"{names.judge(fields.items())[1]:.2f}",
                f"{len(typos.items() & meant.items()) / len(meant):.2f}",
                f"{len(towns) / 2000:.3f}",
                f"{len(persons) / 2000:.3f}",
            ]
            print(f"| {name if tau else 'Equality'} | {tau} | {' | '.join(figures)} |", flush=True)

    start = time.process_time()
    links.encoder.encode(links.lake)
    print(f"\n{len(links.lake) / (time.process_time() - start):,.0f} values encoded for each CPU second")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    main(parser.parse_args().data)
