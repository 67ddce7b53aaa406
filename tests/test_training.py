import itertools
import json
import math
import random
import subprocess
import sys
import zlib
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from lakes import names

from snoopy_duck.errors import BadArgument
from snoopy_duck.proxies import train
from snoopy_duck.proxies.batches import LONGEST, Matrices, take
from snoopy_duck.proxies.contrastive import Learner, rank_aware_loss
from snoopy_duck.proxies.corpus import Corpus
from snoopy_duck.proxies.mining import BEST, Mined
from snoopy_duck.proxies.options import PRESETS, TrainingOptions, check_options
from snoopy_duck.proxies.roles import TRAINING, roles
from snoopy_duck.proxies.synthesis import Synthesized, misspell, perturb
from snoopy_duck.proxies.train import learn_proxies

POOL = names(1500)
SMALL_PAPER = replace(PRESETS["paper"], proxies=12, elements=4, batch=16, queue=3)


def corpus_of(columns, embedder=None):
    """Two columns to a table."""
    return Corpus.of(pa.array(columns, pa.large_list(pa.large_string())), np.arange(len(columns)) // 2, embedder)


def sets_of(members):
    return [set(members.items[start:stop].tolist()) for start, stop in itertools.pairwise(members.offsets)]


@pytest.fixture(scope="module")
def corpus():
    """Columns of a few names that their neighbours share, and of serial numbers that only distract."""
    rng, columns = random.Random(0), []
    for number in range(900):
        start = rng.randrange(200)
        serials = [f"lot {number * 10 + i}" for i in range(rng.randrange(8))]
        columns.append(rng.sample(POOL[start : start + 16], rng.randint(3, 8)) + serials)
    return corpus_of(columns)


@settings(max_examples=30)
@given(st.integers(1, 4), st.integers(0, 99))
def test_the_loss_is_the_papers(ranks, seed):
    rng = np.random.default_rng(seed)
    positives, negatives, barred = rng.normal(size=(3, ranks)), rng.normal(size=(3, 5)), rng.random((3, 5)) < 0.3
    expected = 0
    for i, j in itertools.product(range(3), range(ranks)):
        z = math.exp(positives[i, j]) + np.exp(negatives[i][~barred[i]]).sum()
        expected -= math.log(math.exp(positives[i, j]) / (z + np.exp(positives[i, j + 1 :]).sum())) / 3
    falling = np.tile(-np.arange(ranks), (3, 1))
    assert rank_aware_loss(*map(torch.tensor, (positives, falling, negatives, barred))).item() == pytest.approx(
        expected
    )


def test_equally_joinable_positives_do_not_compete():
    nothing = torch.zeros(1, 1), torch.ones(1, 1, dtype=torch.bool)
    assert rank_aware_loss(torch.tensor([[1.0, 5.0]]), torch.tensor([[0.5, 0.5]]), *nothing) == 0


def test_the_paper_preset_has_the_papers_values():
    paper = PRESETS["paper"]
    assert (paper.proxies, paper.elements, paper.ranks, paper.temperature) == (90, 50, 3, 0.08)
    assert (paper.batch, paper.queue, paper.momentum, paper.learning_rate) == (64, 32, 0.9999, 0.01)


def learner_on(corpus, options):
    members, rng = corpus.columns.members, np.random.default_rng(0)
    source = Synthesized(corpus, members, np.arange(len(corpus.tables)), 0.2, "embedding")
    return Learner(
        learn_proxies(corpus, tau=0.2, preset=options, steps=0)[0],
        options,
        torch.device("cpu"),
        itertools.repeat(source.anchors[:8]),
        lambda anchors: source.batch(anchors, options.ranks, rng),
        lambda columns: Matrices.of(corpus.cells, take(members, columns)),
    )


def test_momentum_proxies_start_as_a_copy_and_trail(corpus):
    learner = learner_on(corpus, replace(SMALL_PAPER, momentum=0.9))
    start = learner.target.detach().clone()
    assert torch.equal(learner.momentum, start)
    learner.step(1)
    assert (learner.target - start).abs().max().item() == pytest.approx(0.01, rel=1e-3)  # Adam's first step
    assert torch.allclose(learner.momentum, 0.9 * start + 0.1 * learner.target, atol=1e-6)


def test_the_optimiser_is_adam(corpus):
    learner = learner_on(corpus, SMALL_PAPER)
    twin = learner.target.detach().clone().requires_grad_()
    adam, generator = torch.optim.Adam([twin], 0.01), torch.Generator().manual_seed(0)
    for _ in range(5):
        twin.grad = torch.randn(twin.shape, generator=generator)
        learner._adam(twin.grad, 0.01)
        adam.step()
    assert torch.allclose(learner.target, twin, atol=1e-6)


@pytest.mark.parametrize("queue", [0, 32])
def test_a_column_is_never_its_own_negative(queue):
    options = replace(SMALL_PAPER, ranks=1, queue=queue)
    _, alone = learn_proxies(corpus_of([POOL[:10]]), tau=0.2, preset=options, steps=3)
    _, pair = learn_proxies(corpus_of([POOL[:10], POOL[10:20]]), tau=0.2, preset=options, steps=3)
    assert [loss for _, loss in alone["loss"]] == [0, 0, 0]
    assert pair["loss"][0][1] > 0


@pytest.mark.parametrize("disguise", [perturb, misspell])
@pytest.mark.parametrize("tau", [0, 1e-9, 0.2, 0.7])
def test_a_disguised_value_still_matches(disguise, tau):
    corpus = corpus_of([[*POOL[:200], "a", "北京市", "42"]])
    values = np.arange(203)
    moved = disguise(corpus, values, tau, np.random.default_rng(0))
    distances = np.linalg.norm(moved - corpus.cells.vectors(), axis=1)
    assert distances.max() <= tau + (2e-3 if tau else 0)
    assert distances[corpus.columns.values.to_pylist().index("42")] == 0
    if tau == 0.7:
        assert np.mean(distances > 0.05) > 0.3


def test_a_synthetic_positive_has_its_joinability_and_the_residual():
    corpus = corpus_of([POOL[:40], POOL[40:101], POOL[101:103]])
    source = Synthesized(corpus, corpus.columns.members, np.arange(3), 0, "embedding")
    batch = source.batch(source.anchors, 3, np.random.default_rng(0))
    columns = [{batch.matrices.vectors[row].tobytes() for row in rows} for rows in sets_of(batch.matrices.members)]
    assert [*map(len, columns[:3])] == [20, 31, 1]
    for i, j in itertools.product(range(3), range(3)):
        anchor, positive = columns[i], columns[3 + 3 * i + j]
        assert len(anchor & positive) / len(anchor) == batch.joinability[i, j]
        assert len(positive - anchor) == [20, 30, 1][i]
    assert (np.diff(batch.joinability) <= 0).all()
    assert ((batch.joinability[:2] > 0.58) & (batch.joinability[:2] < 0.92)).all()


def test_mined_positives_are_the_best_overlaps_in_other_tables(corpus):
    sets, tables = sets_of(corpus.columns.members), corpus.tables
    mined = Mined(corpus.cells, corpus.columns.members, tables, np.arange(900), 40)
    batch = mined.batch(mined.anchors, 2, np.random.default_rng(0))
    assert mined.anchors.tolist() == list(range(40))
    for anchor in mined.anchors:
        shared = np.array([len(sets[anchor] & other) for other in sets]) * (tables != tables[anchor])
        best = mined.best[anchor, : mined.found[anchor]]
        assert shared[best].tolist() == sorted(shared[shared > 0], reverse=True)[:BEST]
        assert batch.barred[anchor, [anchor, anchor ^ 1, 40 + 2 * anchor, 41 + 2 * anchor]].all()
        assert not batch.barred[anchor, :40][(shared[:40] == 0) & (tables[:40] != tables[anchor])].any()


def test_training_beats_its_start_on_validation_columns(corpus):
    seen = []
    options = TrainingOptions(proxies=24)
    _, record = learn_proxies(corpus, tau=0.7, preset=options, steps=60, progress=lambda *done: seen.append(done))
    recall = dict(record["validation"])
    assert recall[record["chosen_step"]] > recall[0] + 0.05
    assert seen == [(step, 60) for step in range(1, 61)]
    role = roles(corpus.columns.members, corpus.cells.hash, np.arange(900))
    assert record["anchors"] == np.count_nonzero(role == TRAINING) < 800


def test_the_papers_training_lowers_its_loss(corpus):
    losses = [loss for _, loss in learn_proxies(corpus, tau=0.2, preset=SMALL_PAPER, steps=150)[1]["loss"]]
    assert np.mean(losses[-20:]) < 0.95 * np.mean(losses[:20])


def test_a_checkpoint_that_validates_worse_is_not_used(corpus, monkeypatch):
    recalls = iter([0.9, 0.5, 0.6, 0.7])
    monkeypatch.setattr(train.Validation, "recall", lambda *_: next(recalls))
    proxies, record = learn_proxies(corpus, tau=0.7, steps=3)
    assert record["chosen_step"] == 0
    assert np.array_equal(proxies, learn_proxies(corpus, tau=0.7, steps=0)[0])


@pytest.mark.parametrize("preset", ["default", SMALL_PAPER, replace(SMALL_PAPER, positives="text")])
def test_the_seed_alone_decides(corpus, preset):
    before = torch.get_rng_state(), np.random.get_state()[1].copy(), random.getstate()
    first, again, other = (learn_proxies(corpus, tau=0.7, preset=preset, steps=3, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first[0], again[0])
    assert first[1] == again[1]
    assert not np.array_equal(first[0], other[0])
    assert torch.equal(before[0], torch.get_rng_state())
    assert np.array_equal(before[1], np.random.get_state()[1])
    assert before[2] == random.getstate()


class Narrow:
    name, tau = "narrow", 0.3

    def __init__(self, width):
        self.width = width

    def embed(self, values):
        return [np.random.default_rng(zlib.crc32(value.encode())).normal(size=self.width) for value in values]


LAKES = {
    "empty": [],
    "one value": [["a"]],
    "one column": [["a", "b"]],
    "copies": [["1", "2", "3"]] * 80,
    "no overlap": [POOL[i : i + 3] for i in range(0, 120, 3)],
    "long": [POOL[: 3 * LONGEST], POOL[:2], POOL[LONGEST:]],
}


@pytest.mark.parametrize("columns", LAKES.values(), ids=LAKES)
@pytest.mark.parametrize(("preset", "tau"), [("default", 0.7), ("paper-text", 0.7), ("paper-infonce", 0)])
@pytest.mark.parametrize("width", [1, 300])
def test_any_lake_and_embedder_train(columns, preset, tau, width):
    options = replace(PRESETS[preset], queue=min(PRESETS[preset].queue, 2))
    with torch.no_grad():  # as a caller may have it
        proxies, record = learn_proxies(corpus_of(columns, Narrow(width)), tau=tau, preset=options, steps=2)
    assert proxies.shape == (options.proxies, options.elements, width)
    assert proxies.dtype == np.float32
    assert np.isfinite(proxies).all()
    assert json.loads(json.dumps(record, allow_nan=False))["steps"] == (2 if sum(map(len, columns)) > 1 else 0)


def test_picked_proxies_are_columns_of_the_lake():
    corpus = corpus_of([POOL[:3], POOL[3:7]])
    proxies, _ = learn_proxies(corpus, tau=0.7, preset=TrainingOptions(proxies=2, elements=5, start="columns"), steps=0)
    columns = [corpus.cells.vectors(list(values)) for values in sets_of(corpus.columns.members)]
    assert {frozenset(map(bytes, rows)) for rows in proxies} == {frozenset(map(bytes, rows)) for rows in columns}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("papr", None, 0), "Did you mean 'paper'"),
        (("default", -1, 0), "steps"),
        (("default", 1.5, 0), "steps"),
        (("default", True, 0), "steps"),
        (("default", None, -1), "seed"),
        (("default", None, "1"), "seed"),
    ],
)
def test_bad_options_are_refused(arguments, message):
    with pytest.raises(BadArgument, match=message):
        check_options(*arguments)


def test_checking_options_and_evaluating_need_no_torch():
    code = "import sys, snoopy_duck.proxies.options, snoopy_duck.search.evaluate; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
