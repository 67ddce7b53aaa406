"""The tasks of bench/meaning.py, and a cache that spares the model a second run."""

import random
import string
import unicodedata

import numpy as np
from babel import Locale
from matching_tasks import Task, cities

JUDGED = ["de", "fr", "es", "ru", "zh", "ja"]
FITTED = ["it", "pt", "pl", "tr", "nl", "sv", "ko", "ar", "el", "uk", "hi"]


def names(what, language):
    """Unicode CLDR's names by code. Countries and languages are those with a two-letter code."""
    if what == "units":
        return {unit: its["long"] for unit, its in Locale(language).unit_display_names.items() if "long" in its}
    found = getattr(Locale(language), "territories" if what == "countries" else what)
    return {code: name for code, name in found.items() if len(code) == 2 or what in ("scripts", "currencies")}


def translation(what, *languages, into="en"):
    theirs = names(what, into)
    truth = {(name, theirs[code]) for one in languages for code, name in names(what, one).items() if code in theirs}
    left, right = (sorted(set(side)) for side in zip(*truth, strict=True))
    return Task(f"{what} {' '.join(languages)}", left, right, truth)


def few(task, size, rights, seed):
    """Some left values, against the partners of about half of them and as many other right values as asked."""
    rng = random.Random(seed)
    left = rng.sample(task.left, size)
    partners = sorted({theirs for ours, theirs in task.truth if ours in left})
    right = {name for name in partners if rng.random() < 0.6} | set(rng.sample(task.right, rights))
    return Task(task.name, left, sorted(right), {(a, b) for a, b in task.truth if a in left and b in right})


def for_fitting():
    """Tasks with their weights. None holds a judged language."""
    lists = [translation(what, one) for what in ("countries", "languages") for one in FITTED]
    lists += [translation(what, one) for what in ("scripts", "currencies", "units") for one in ("it", "pl", "ko", "uk")]
    lists += [translation("countries", "en", into=one) for one in ("it", "ko", "uk")]
    lists += [translation("countries", *FITTED[start::4]) for start in range(4)]
    for seed, task in enumerate(lists):
        yield from ((task, 1), (task.without(0.5), 1.5), (task.without(0.9), 0.5))
        for size, rights in (1, 2), (3, 3), (3, 100), (10, 10), (30, 30):
            yield few(task, size, rights, seed), 0.3
    # Siblings, and things of another sort: no partner is right.
    places = cities()
    none = [translation(what, one, into=one).without(0.5) for what in ("countries", "languages") for one in FITTED[:3]]
    none += [
        translation(what, "en").without(0.5) for what in ("countries", "languages", "scripts", "currencies", "units")
    ]
    none += [Task("cities", places[:400], places[400:1600], set())]
    english = translation("languages", "en").right
    none += [Task("sorts", translation("countries", one).left, english, set()) for one in ("it", "ko", "uk")]
    for seed, task in enumerate(none):
        yield task, 1
        for size, rights in (3, 3), (10, 10), (10, 60), (30, 30):
            yield few(task, size, rights, seed), 0.6


class Cached:
    """A pretrained model whose vectors are kept in a file from run to run."""

    def __init__(self, model, file):
        self.model, self.name, self.file, self.vectors = model, model.name, file, {}
        if file.exists():
            with np.load(file) as saved:
                self.vectors = dict(zip(saved["values"].tobytes().decode().split("\n"), saved["codes"], strict=True))

    @property
    def tau(self):
        return self.model.tau

    def embed(self, values):
        if new := [value for value in values if value not in self.vectors]:
            self.vectors.update(zip(new, self.model.embed(new), strict=True))
        return np.array([self.vectors[value] for value in values])

    def save(self):
        if self.vectors:
            values = np.frombuffer("\n".join(self.vectors).encode(), np.uint8)
            np.savez(self.file, values=values, codes=np.array(list(self.vectors.values())))


class Static:
    """A model distilled as model2vec does it: a value is the mean of its tokens, each of which the model saw alone."""

    name, tau, names_only = "static", 0.5, True

    def __init__(self, model):
        self.model, self.tokens = model, {}
        self.centre = self._vectors(random.Random(0).sample(range(len(model.tokenizer)), 2000)).mean(axis=0)

    def _vectors(self, ids):
        import torch

        if new := sorted(set(ids) - set(self.tokens)):
            framed = torch.tensor(
                [[self.model.tokenizer.cls_token_id, one, self.model.tokenizer.sep_token_id] for one in new]
            )
            with torch.inference_mode():
                found = self.model({"input_ids": framed, "attention_mask": torch.ones_like(framed)})
            self.tokens.update(zip(new, found["sentence_embedding"].numpy(), strict=True))
        return np.array([self.tokens[one] for one in ids])

    def embed(self, values):
        cased = [string.capwords(unicodedata.normalize("NFC", value)) for value in values]
        each = self.model.tokenizer(cased, add_special_tokens=False)["input_ids"]
        self._vectors([one for ids in each for one in ids])
        return np.array([self._vectors(ids).mean(axis=0) - self.centre for ids in each])
