"""The paper's baselines that read a column as one text: BERT, SBERT, and SBERT fine-tuned as DeepJoin does."""

from __future__ import annotations

import random
import time
from pathlib import Path

import numpy as np
import torch

from snoopy_duck.cells.pretrained.files import download
from snoopy_duck.cells.pretrained.network import Network
from snoopy_duck.kernels import Array

BERT, SBERT = "google-bert/bert-base-uncased", "sentence-transformers/all-MiniLM-L6-v2"
_TOKENS = 512
_BATCH, _RATE, _SCALE, _EPOCHS = 32, 5e-5, 20, 2
_TRAINING_TOKENS = 128


def embedded(model: str | Path, columns: list[list[str]]) -> dict[str, Array | float]:
    """Mean-pooled, and as fast as `hf:` runs a model. The time leaves out loading it."""
    folder = model if isinstance(model, Path) else download(model, None)
    network = Network(folder, str(model), on_cpu=True, most_tokens=_TOKENS)
    began = time.process_time()
    vectors = network.run([", ".join(cells) for cells in columns], "cpu")
    return {"vectors": vectors, "seconds": time.process_time() - began}


def _synthetic_pair(cells: list[str], rng: random.Random) -> tuple[str, str]:
    """The paper's text-level synthesis: half of a column; and most of that half, some misspelt, with the other."""
    cells = rng.sample(cells, len(cells))
    half = (len(cells) + 1) // 2
    shared = rng.sample(cells[:half], max(round(half * rng.uniform(0.6, 0.9)), 1))
    cuts = [rng.randrange(len(cell)) if len(cell) > 8 and rng.random() < 0.3 else len(cell) for cell in shared]
    positive = [cell[:at] + cell[at + 1 :] for cell, at in zip(shared, cuts, strict=True)] + cells[half:]
    return ", ".join(cells[:half]), ", ".join(rng.sample(positive, len(positive)))


def fine_tune(name: str, columns: list[list[str]], out: Path) -> dict[str, Array | float]:
    """DeepJoin's loss: each positive against the others of its batch."""
    from sentence_transformers import SentenceTransformer

    torch.manual_seed(0)
    rng, model = random.Random(0), SentenceTransformer(str(download(name, None)), device="cpu").train()
    model.max_seq_length = _TRAINING_TOKENS
    model[0].auto_model.embeddings.word_embeddings.requires_grad_(False)  # half of the weights, and few are seen
    batches = []
    for _ in range(_EPOCHS):
        # Pairs of like length share a batch: less padding, and length is no clue.
        pairs = sorted((_synthetic_pair(cells, rng) for cells in columns), key=lambda pair: len(pair[1]))
        some = [pairs[start : start + _BATCH] for start in range(0, len(pairs) - _BATCH + 1, _BATCH)]
        batches += rng.sample(some, len(some))
    optimizer = torch.optim.AdamW([weight for weight in model.parameters() if weight.requires_grad], _RATE)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda n: min((n + 1) / 10, 1) * (1 - n / len(batches)))
    began, losses = time.process_time(), []
    for batch in batches:
        sides = [model(model.preprocess(list(side)))["sentence_embedding"] for side in zip(*batch, strict=True)]
        anchors, positives = map(torch.nn.functional.normalize, sides)
        loss = torch.nn.functional.cross_entropy(_SCALE * anchors @ positives.T, torch.arange(len(batch)))
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
        losses.append(loss.item())
    model.save(str(out), create_model_card=False)
    return {"losses": np.array(losses), "seconds": time.process_time() - began}
