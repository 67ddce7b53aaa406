"""Precision, recall, time and memory of the match step, beside skrub and RapidFuzz.

python bench/matching.py DATA              DATA holds autofj/ and ottqa/
python bench/matching.py DATA --fit        fit the weights of joins/partners/model.py, and cross-validate them
python bench/matching.py DATA --decorated  autofj with a decoration on every name of one side
python bench/matching.py DATA --scale      100,000 values against 1,000,000, and a tenth of both
"""

import argparse
import json
import multiprocessing
import random
import resource
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa
from matching_tasks import (
    DECORATIONS,
    Task,
    airports,
    autofj,
    cities,
    mistyped,
    stray_typos,
    typos,
    web_tables,
    with_typo,
)

from snoopy_duck import match
from snoopy_duck.cells.kinds.canonical import canonical
from snoopy_duck.joins.partners import model as match_model
from snoopy_duck.joins.partners.columns import Written, column_of, equal_keys
from snoopy_duck.joins.partners.evidence import gather_evidence
from snoopy_duck.joins.partners.match import STRICTNESS


def snoopy(strictness):
    def run(left, right):
        found = match(left, right, strictness=strictness)
        return zip(found["left_value"].to_pylist(), found["right_value"].to_pylist(), strict=True)

    return run


def skrub(max_dist):
    def run(left, right):
        import pandas as pd
        from skrub import fuzzy_join

        frames = pd.DataFrame({"a": left}), pd.DataFrame({"b": right})
        joined = fuzzy_join(*frames, left_on="a", right_on="b", max_dist=max_dist, drop_unmatched=True)
        return zip(joined["a"], joined["b"], strict=True)

    return run


def rapidfuzz(scorer, cutoff):
    def run(left, right):
        from rapidfuzz import fuzz, process, utils

        how = {"scorer": getattr(fuzz, scorer), "processor": utils.default_process, "score_cutoff": cutoff}
        scores = process.cdist(left, right, **how, workers=-1)
        return [(value, right[row.argmax()]) for value, row in zip(left, scores, strict=True) if row.max()]

    return run


def judged(tasks, run):
    """A row of precision and recall for each task."""
    return np.array([task.judge(run(task.left, task.right)) for task in tasks])


def compare(data, others):
    sets = autofj(data)
    groups = {"autofj": sets, "half removed": [task.without(0.5) for task in sets]}
    groups |= {"airports": [airports()], "typos": [typos()], "web tables": web_tables(data)}
    methods = {f"`match`, strictness {level}": snoopy(level) for level in (0.2, STRICTNESS, 0.8, 1)}
    if others:
        methods |= {f"skrub `fuzzy_join`, max_dist {most}": skrub(most) for most in (0.4, 0.6)}
        methods |= {f"RapidFuzz `token_sort_ratio` from {c}": rapidfuzz("token_sort_ratio", c) for c in (80, 90)}
    print("| Method |", " | ".join(groups), "| Seconds, autofj |\n" + "|---" * (len(groups) + 2) + "|")
    for name, run in methods.items():
        run(sets[0].left, sets[0].right)  # imports and compilation
        figures, seconds = [], []
        for group, tasks in groups.items():
            if group == "web tables" and name.startswith("skrub"):
                figures.append("not run")
                continue
            start = time.process_time()
            precision, recall = judged(tasks, run).mean(axis=0)
            seconds.append(time.process_time() - start)
            figures.append(f"{precision:.3f} / {recall:.3f}")
        print(f"| {name} | {' | '.join(figures)} | {seconds[0]:.1f} |", flush=True)


def decorated(data):
    def f1(tasks):
        precision, recall = judged(tasks, snoopy(None)).T
        return f"{np.mean(2 * precision * recall / np.maximum(precision + recall, 1e-9)):.3f}"

    sets = autofj(data)
    print(f"| Decoration | F1, on the left | F1, on the right |\n|---|---|---|\n| None | {f1(sets)} | |")
    for pattern in DECORATIONS:
        scores = (f1([task.decorated(pattern, side) for task in sets]) for side in (0, 1))
        print(f"| `{pattern}` | {' | '.join(scores)} |", flush=True)


class Labelled:
    """A task's candidates, with the truth about each."""

    def __init__(self, task, weight):
        written = [Written.of(cells) for cells in (task.left, task.right)]
        columns = [column_of(side, side.spellings, canonical(side.spellings)) for side in written]
        left, right = (dict(zip(side.spellings.to_pylist(), side.key, strict=True)) for side in columns)
        truth = {(left.get(a), right.get(b)) for a, b in task.truth}
        found = gather_evidence(*columns, equal_keys(*columns))
        self.names = list(found.features)
        self.features = np.array(list(found.features.values())).T
        self.true = np.array([pair in truth for pair in zip(found.left, found.right, strict=True)], bool)
        self.opens = np.diff(found.left, prepend=-1) > 0
        self.weights = np.full(self.opens.sum(), weight / max(len(task.left), 100))


def learn(examples):
    """The weights under which the true partner, or none, is likeliest."""
    from scipy.optimize import minimize

    examples = [example for example in examples if example.names]
    features, true, opens, shares = (
        np.concatenate([getattr(example, name) for example in examples])
        for name in ("features", "true", "opens", "weights")
    )
    groups, shares = np.cumsum(opens) - 1, shares / shares.sum()
    none = np.bincount(groups, true) == 0
    # The first feature is the constant. The others are centred and scaled, so that one penalty suits them all.
    mean, spread = features.mean(axis=0) * (np.arange(features.shape[1]) > 0), np.maximum(features.std(axis=0), 0.25)
    features = (features - mean) / spread

    def loss(weights):
        odds = np.exp(np.clip(features @ weights, -30, 30))
        every, right = 1 + np.bincount(groups, odds), none + np.bincount(groups, odds * true)
        slope = (odds * ((shares / every)[groups] - true * (shares / right)[groups])) @ features
        return shares @ np.log(every / right) + 5e-4 * weights @ weights, slope + 1e-3 * weights

    best = minimize(loss, np.zeros(features.shape[1]), jac=True, method="L-BFGS-B").x / spread
    best[0] -= best @ mean
    return dict(zip(examples[0].names, best.round(2).tolist(), strict=True))


def variants(task):
    """The task as it is and in harder forms, each with its weight in the fit."""
    few = task.sample(10)
    return {
        task.name: (task, 1),
        "half removed": (task.without(0.5), 0.6),
        "90% removed": (task.without(0.9), 0.1),
        "10 left values": (task._replace(left=few.left, truth=few.truth).without(0.2), 1),
        "40 values": (task.sample(40).without(0.3), 0.5),
    }


def fit(data):
    """Each task, in all its forms, is judged through `match` with weights from the other four fifths of the tasks."""
    families = [variants(task._replace(name="autofj")) | {"mistyped": (mistyped(task), 0.15)} for task in autofj(data)]
    for task, weight in (airports(), 2), (typos(), 3):
        forms = variants(task).items()
        families.append(
            {
                f"{task.name}, {name}".removesuffix(f", {task.name}"): (form, weight * share)
                for name, (form, share) in forms
            }
        )
    families += [{"web tables": (task, 0.2)} for task in web_tables(data)]
    families += [{task.name: (task, 2)} for task in stray_typos()]
    examples = [[Labelled(*form) for form in family.values()] for family in families]
    held_out = {}
    for fold in range(5):
        weights = learn([example for n, family in enumerate(examples) if n % 5 != fold for example in family])
        with mock.patch.object(match_model, "WEIGHTS", weights):
            for name, (task, _) in (form for family in families[fold::5] for form in family.items()):
                held_out.setdefault(name, []).extend(judged([task], snoopy(None)))
    for name, figures in held_out.items():
        print("held out, {}: {:.3f} / {:.3f}".format(name, *np.mean(figures, axis=0)))
    print("WEIGHTS =", json.dumps(learn([example for family in examples for example in family]), indent=4))


def at_scale(size):
    """Run in a process of its own, for its peak memory. Names of two to four words, some far commoner than others."""
    rng, words = (
        np.random.default_rng(0),
        np.array(sorted({word for name in cities() for word in name.split()}), object),
    )
    words = rng.permutation(words[[word.isalpha() for word in words]])
    picks = (len(words) * rng.random((size * 11 // 10, 4)) ** 2.5).astype(int)
    names = list(dict.fromkeys(" ".join(words[row[: 2 + n % 3]]) for n, row in enumerate(picks)))[:size]
    typist = random.Random(0)
    truth = {(with_typo(name, typist), name) for name in names[::10]}
    left, right = pa.array(sorted(left for left, _ in truth)), pa.array(names)
    match(left[:100], right[:100])
    start, busy = time.perf_counter(), time.process_time()
    pairs = snoopy(None)(left, right)
    seconds, busy = time.perf_counter() - start, time.process_time() - busy
    precision, recall = Task("", [], [], truth).judge(pairs)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"| {len(left):,} | {len(right):,} | {seconds:.1f} | {busy:.1f} | {peak:.2f} | {precision:.3f} / {recall:.3f} |"
    )


def scale():
    print("| Left | Right | Seconds | CPU seconds | Peak GB | Precision / recall |\n" + "|---" * 6 + "|", flush=True)
    for size in (100_000, 1_000_000):
        process = multiprocessing.get_context("spawn").Process(target=at_scale, args=(size,))
        process.start()
        process.join()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--fit", action="store_true")
    parser.add_argument("--decorated", action="store_true")
    parser.add_argument("--scale", action="store_true")
    parser.add_argument("--alone", action="store_true", help="leave out skrub and RapidFuzz")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "The (left|right) ")  # the readings taken
    if args.fit:
        fit(args.data)
    elif args.decorated:
        decorated(args.data)
    elif args.scale:
        scale()
    else:
        compare(args.data, not args.alone)
