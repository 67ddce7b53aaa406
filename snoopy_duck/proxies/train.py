"""Learn proxy columns from a corpus."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from snoopy_duck.kernels import Array
from snoopy_duck.machine import check_fork
from snoopy_duck.proxies.batches import LONGEST, Matrices, take
from snoopy_duck.proxies.contrastive import Learner
from snoopy_duck.proxies.corpus import Corpus
from snoopy_duck.proxies.devices import on_device, pick_device
from snoopy_duck.proxies.mining import Mined
from snoopy_duck.proxies.options import TrainingOptions, check_options
from snoopy_duck.proxies.roles import TRAINING, VALIDATION, roles
from snoopy_duck.proxies.start import starting_proxies
from snoopy_duck.proxies.synthesis import Synthesized
from snoopy_duck.proxies.validation import Validation

_FEW = 16  # anchors or validation queries: fewer say nothing about the lake
_LEAST_STEPS = 8
_CHECKPOINTS = 3  # after the start
_NOISE = 0.01  # in validation recall: an earlier checkpoint must be better by more to be chosen
_CURVE = 500  # points recorded of the loss


def learn_proxies(
    corpus: Corpus,
    *,
    tau: float,
    preset: str | TrainingOptions = "default",
    steps: int | None = None,
    seed: int = 0,
    device: str = "auto",
    progress: Callable[[int, int], None] | None = None,
) -> tuple[Array, dict[str, Any]]:
    """Proxies, float32 [l, m, d], and a record of how they were learned. `steps=0` gives the untrained start."""
    return on_device(device, lambda chosen: _learn(corpus, tau, preset, steps, seed, chosen, progress))


def _learn(
    corpus: Corpus,
    tau: float,
    preset: str | TrainingOptions,
    steps: int | None,
    seed: int,
    device: str,
    progress: Callable[[int, int], None] | None,
) -> tuple[Array, dict[str, Any]]:
    options, processor = check_options(preset, steps, seed), pick_device(device)
    random = np.random.default_rng(seed)
    cells, tables = corpus.cells, np.asarray(corpus.tables, np.int64)
    members = take(corpus.columns.members, np.arange(len(tables)), LONGEST)
    start = starting_proxies(cells, members, options, random)
    record: dict[str, Any] = {
        "preset": preset if isinstance(preset, str) else None,
        "options": asdict(options),
        "seed": int(seed),
        "steps": 0,
        "chosen_step": 0,
        "loss": [],  # [step, loss]
        "validation": [],  # [step, recall]
    }
    if steps == 0 or not len(tables):
        return start, record

    order = random.permutation(len(tables))
    role = roles(corpus.columns.members, cells.hash, order)
    training, validating = order[role == TRAINING], order[role == VALIDATION]
    if len(training) < _FEW:
        training, validating = order, order[:0]
    validation = Validation(cells, members, tables, validating, random)
    column_cells = (1 + options.ranks) * len(members.items) / len(tables)  # of an anchor with its positives

    source: Mined | Synthesized
    if options.positives == "mined":
        source = Mined(cells, members, tables, training, math.ceil(options.cells / column_cells))
        if len(source.anchors) < _FEW:
            options = replace(options, positives="embedding")
    if options.positives != "mined":
        check_fork()
        source = Synthesized(corpus, members, training, tau, options.positives)
    if not len(source.anchors):
        return start, record
    if len(source.anchors) < options.batch:
        # Adam's steps are as long for a small batch, and would only fit its noise.
        rate = options.learning_rate * (len(source.anchors) / options.batch if options.decay else 1)
        options = replace(options, batch=len(source.anchors), learning_rate=rate)
    if steps is None:
        drawn = min(options.epochs * len(source.anchors), options.cells / column_cells)
        steps = max(int(drawn / options.batch), _LEAST_STEPS)

    learner = Learner(
        start,
        options,
        processor,
        _epochs(source.anchors, options.batch, random),
        lambda anchors: source.batch(anchors, options.ranks, random),
        lambda columns: Matrices.of(cells, take(members, columns)),
    )
    proxies, history = _run(learner, int(steps), validation, device, progress)
    return proxies, record | {"options": asdict(options), "anchors": len(source.anchors)} | history


def _epochs(anchors: Array, size: int, random: np.random.Generator) -> Iterator[Array]:
    while True:
        yield from random.permutation(anchors)[: len(anchors) // size * size].reshape(-1, size)


def _run(
    learner: Learner, steps: int, validation: Validation, device: str, progress: Callable[[int, int], None] | None
) -> tuple[Array, dict[str, Any]]:
    """Take the steps and choose a checkpoint; the last one if the lake is too small to validate on."""
    marks = {math.ceil(steps * i / _CHECKPOINTS) for i in range(_CHECKPOINTS + 1)}
    checkpoints, losses = {0: learner.proxies()}, []
    for step in range(1, steps + 1):
        losses.append([step, round(learner.step(steps), 4)])
        if step in marks:
            checkpoints[step] = learner.proxies()
        if progress:
            progress(step, steps)
    chosen, recalls = steps, {}
    if validation.queries >= _FEW:
        recalls = {step: validation.recall(proxies, device) for step, proxies in checkpoints.items()}
        chosen = max(step for step, recall in recalls.items() if recall >= max(recalls.values()) - _NOISE)
    return checkpoints[chosen], {
        "steps": steps,
        "chosen_step": chosen,
        "loss": losses[:: math.ceil(steps / _CURVE)],
        "validation": [[step, round(recall, 4)] for step, recall in recalls.items()],
    }
