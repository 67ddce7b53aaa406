"""Print the figures of docs/embedders.md. DATA holds autofj/ and ottqa/; WORK keeps vectors and an index.

python bench/meaning.py DATA WORK                      every part
python bench/meaning.py DATA WORK --parts speed tau    some of them
python bench/meaning.py DATA WORK --parts fit          fit the weights of joins/partners/meaning.py
"""

import argparse
import csv
import json
import random
import shutil
import time
from pathlib import Path
from unittest import mock

import numpy as np
from matching_tasks import autofj, cities
from meaning_tasks import JUDGED, Cached, Static, for_fitting, names, translation
from quality import show
from scipy.optimize import minimize

import snoopy_duck
from snoopy_duck.cells.kinds.canonical import canonical
from snoopy_duck.cells.text import as_text
from snoopy_duck.cells.vectors.embedder import resolve, spread, unit_vectors
from snoopy_duck.cells.vectors.encoder import least_cosine
from snoopy_duck.joins.partners import meaning
from snoopy_duck.joins.partners.meaning_candidates import find_candidates
from snoopy_duck.search.evaluate import draw_questions, evaluate
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.snapshot import IndexReader

MODEL = "hf:sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
TABLES, K = 300, 25
_TURNS = 7


def judged(task, embedder):
    found = snoopy_duck.match(task.left, task.right, embedder=embedder)
    return task.judge(zip(found["left_value"].to_pylist(), found["right_value"].to_pylist(), strict=True))


def matches(data, work, model):
    groups = {what: [translation(what, one) for one in JUDGED] for what in ("countries", "languages")}
    groups |= {task.name: [task] for tasks in groups.values() for task in tasks}
    groups |= {"autofj": (sets := autofj(data)), "autofj, held out": sets[1::2]}
    scores, rows = {}, []
    for name, tasks in groups.items():
        for task in tasks:
            if task.name not in scores:
                scores[task.name] = [judged(task.without(gone), one) for gone in (0, 0.5) for one in (None, model)]
        rows.append([name, *(f"{p:.3f} / {r:.3f}" for p, r in np.mean([scores[task.name] for task in tasks], axis=0))])
    show("Precision / recall", ["Task", "Default", "Model", "Default, half removed", "Model, half removed"], rows)


def search(data, work, model):
    """Wikipedia's tables, with lists in English of countries, languages and currencies among them."""
    (lake := work / "lake").mkdir(exist_ok=True)
    for file in random.Random(0).sample(sorted((data / "ottqa/tables").glob("*.csv")), TABLES):
        if not (lake / file.name).exists():
            shutil.copyfile(file, lake / file.name)
    for what in "countries", "languages", "currencies":
        if not (lake / f"{what}.csv").exists():
            with (lake / f"{what}.csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows([("code", "name"), *names(what, "en").items()])
    index, rows = snoopy_duck.build_index(lake, work / f"index-{model.model.digest}", embedder=model.model), []
    for language in JUDGED:
        found, exact = (
            index.joinable(translation("countries", language).left, K, mode) for mode in ("verified", "exact")
        )
        recall = np.count_nonzero(found["matched"].to_numpy() >= exact["matched"][-1].as_py()) / len(exact)
        best = [f"{row['table_name']} {row['column_name']} {row['joinability']:.2f}" for row in found[:2].to_pylist()]
        rows.append([language, *best, recall])
    show("Countries as the query", ["Language", "First", "Second", f"Recall@{K}"], rows)
    with IndexReader(Folder(index.path)).snapshot() as snapshot:
        report = evaluate(snapshot, list(draw_questions(snapshot, 100)), [K]).select(["mode", "recall", "ndcg"])
    show(
        f"The lake's own columns as queries, at {K}", report.column_names, (row.values() for row in report.to_pylist())
    )


def tau(data, work, model):
    def cosines(left, right):
        ours, theirs = (unit_vectors(model, canonical(as_text(side)).values) for side in (left, right))
        return ours @ theirs.T

    true, wrong = [], []
    for task in (translation("countries", one) for one in JUDGED):
        found = cosines(task.left, task.right)
        right = np.array([[(a, b) in task.truth for b in task.right] for a in task.left])
        true.append(np.where(right, found, -1).max(axis=1))
        wrong.append(np.where(right, -1, found).max(axis=1))
    places, scale = cities(), spread(model)
    nearest = [np.concatenate(true), np.concatenate(wrong), cosines(places[:400], places[400:1600]).max(axis=1)]
    taus = {share: share * scale for share in (0.2, 0.25, 0.3, 0.35, 0.4, 0.5)}
    rows = ([share, one, *((some >= least_cosine(one)).mean() for some in nearest)] for share, one in taus.items())
    show(
        "Shares that match", ["Of the spread", "tau", "Its country", "Another country", "Another of 1,200 cities"], rows
    )


def speed(data, work, model):
    from sentence_transformers import SentenceTransformer

    plain, rows = SentenceTransformer(str(model.model.folder()), device="cpu"), []
    lists = {
        "Countries in six languages": translation("countries", *JUDGED).left,
        "autofj": [v for t in autofj(data) for v in t.left],
    }
    ways = [plain.encode, lambda values: model.model.run(values, "cpu")]
    for name, values in lists.items():
        values, seconds = random.Random(0).sample(values, 1200), np.zeros((_TURNS, 2))
        for turn, way in np.ndindex(seconds.shape):
            ways[way](values[:8])
            began = time.perf_counter()
            ways[way](values)
            seconds[turn, way] = time.perf_counter() - began
        theirs, ours = np.median(seconds, axis=0)
        rows.append([name, round(len(values) / theirs), round(len(values) / ours), f"{theirs / ours:.1f}"])
    show("Values a second", ["Values", "`SentenceTransformer.encode`", "`hf:`", "Ratio"], rows)


def static(data, work, model):
    from sentence_transformers import SentenceTransformer

    distilled, rows = Static(SentenceTransformer(str(model.model.folder()), device="cpu")), []
    for what in "countries", "languages":
        scores = [[judged(translation(what, one).without(gone), distilled) for gone in (0, 0.5)] for one in JUDGED]
        rows.append([what, *(f"{p:.3f} / {r:.3f}" for p, r in np.mean(scores, axis=0))])
    show("Precision / recall with static vectors", ["Task", "All partners", "Half removed"], rows)


def _examples(task, weight, model):
    """Features, allowed pairs, true pairs and weights, for the left keys that reach the model."""
    with mock.patch("snoopy_duck.joins.partners.match.by_meaning", return_value=meaning.NONE) as step:
        snoopy_duck.match(task.left, task.right, embedder=model)
    for (_, left, right, taken, _), _ in step.call_args_list:
        if found := find_candidates(model, left, right, np.flatnonzero(taken < 0)):
            ours, theirs = (dict(zip(side.spellings.to_pylist(), side.key, strict=True)) for side in (left, right))
            truth = {(ours.get(a), theirs.get(b)) for a, b in task.truth}
            features, allowed = meaning.evidence(found, taken)
            true = allowed & [[(a, b) in truth for b in row] for a, row in zip(found.left, found.right, strict=True)]
            facts = np.stack([features[name] for name in meaning.WEIGHTS], axis=-1)
            yield facts, allowed, true & (true.cumsum(axis=1) == 1), np.full(len(true), weight / len(taken))


def fit(data, work, model):
    tasks = [*for_fitting(), *((task.without(gone), 1) for task in autofj(data)[::2] for gone in (0, 0.5))]
    examples = [one for task, weight in tasks for one in _examples(task, weight, model)]
    facts, allowed, true, shares = map(np.concatenate, zip(*examples, strict=True))
    shares /= shares.sum()

    def loss(weights):
        scores = facts @ weights
        odds = np.exp(scores) * allowed
        total = 1 + odds.sum(axis=1)
        slope = np.tensordot((odds / total[:, None] - true) * shares[:, None], facts, 2)
        return shares @ (np.log(total) - (scores * true).sum(axis=1)) + 5e-6 * weights @ weights, slope + 1e-5 * weights

    weights = minimize(loss, np.zeros(len(meaning.WEIGHTS)), jac=True, method="L-BFGS-B").x.round(2)
    print("WEIGHTS =", json.dumps(dict(zip(meaning.WEIGHTS, weights.tolist(), strict=True)), indent=4))


def main():
    parts = {part.__name__: part for part in (matches, search, tau, speed, static, fit)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts)[:-1])
    parser.add_argument("--embedder", default=MODEL, metavar="hf:NAME")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    pretrained = resolve(args.embedder)
    model = Cached(pretrained, args.work / f"vectors-{pretrained.digest}.npz")
    for part in args.parts:
        try:
            parts[part](args.data, args.work, model)
        finally:
            model.save()


if __name__ == "__main__":
    main()
