"""The tasks that need torch: learning a model, and embedding staged columns with it."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.pretrained.model import Pretrained
from snoopy_duck.cells.vectors.embedder import DEFAULT, Embedder, resolve
from snoopy_duck.cells.vectors.encoder import check_tau
from snoopy_duck.errors import BadArgument
from snoopy_duck.jobs.engine import Engine, Progress, Run
from snoopy_duck.jobs.scan import STAGING, Incoming, read_incoming
from snoopy_duck.jobs.vectors import stage_vectors, with_staged
from snoopy_duck.kernels import Array, offsets_of
from snoopy_duck.machine import importing
from snoopy_duck.proxies.corpus import Corpus
from snoopy_duck.proxies.model import Model
from snoopy_duck.proxies.options import check_options
from snoopy_duck.store import derived
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.segment_writer import write_segment
from snoopy_duck.store.state import SegmentSpan, State
from snoopy_duck.store.tables import PLACE_BITS

# Training and word weights see a sample of a large lake.
_SAMPLE_CELLS = 1_500_000
_SAMPLE_OF_COLUMN = 50_000


@dataclass(frozen=True)
class Learning:
    """How a model comes about. None means: as before, or else the default."""

    embedder: str | Embedder | None = None
    tau: float | None = None
    preset: str | None = None
    steps: int | None = None
    seed: int | None = None
    model: str | os.PathLike[str] | None = None  # a saved model, to use instead of learning
    device: str = "auto"

    def check(self, run: Run) -> None:
        resolve(self.embedder)
        if self.tau is not None:
            check_tau(self.tau)
        check_options(self.preset or "default", self.steps, self.seed or 0)
        if self.device not in ("auto", "cpu") and not (self.device == "cuda" and run.engine == "ray"):
            from snoopy_duck.proxies.devices import pick_device

            pick_device(self.device)
        if self.model is not None and (self.preset, self.steps, self.seed) != (None, None, None):
            raise BadArgument("A saved model is already learned: `preset`, `steps` and `seed` do not apply to it.")

    def saved_model(self) -> Model | None:
        if self.model is None:
            return None
        try:
            model = Model.from_bytes(Path(self.model).read_bytes(), self.embedder)
        except OSError as error:
            raise BadArgument(f"The model file {os.fspath(self.model)!r} cannot be read: {error.strerror}.") from error
        return model if self.tau is None else dataclasses.replace(model, tau=float(self.tau))

    def conflicts(self, model: Model) -> list[str]:
        """The options that ask for another model than this one."""
        asked = model.training.get("asked", {})
        found = [name for name in ("preset", "steps", "seed") if getattr(self, name) not in (None, asked.get(name))]
        if self.tau not in (None, model.tau):
            found.append("tau")
        saved = self.saved_model()
        if saved is not None and not np.array_equal(saved.proxies, model.proxies):
            found.append("model")
        return found


@dataclass(frozen=True)
class StagedModel:
    file: str
    digest: str
    dimension: int


def stage_model(folder: Folder, model: Model, file: str = f"{STAGING}/model.safetensors") -> StagedModel:
    blob = model.to_bytes()
    folder.write(file, blob)
    return StagedModel(file, hashlib.sha256(blob).hexdigest()[:32], model.dimension)


def run_pretrained(
    folder: Folder,
    base: State | None,
    incoming: list[Incoming],
    staged: StagedModel | None,
    learning: Learning,
    engine: Engine,
    progress: Progress,
) -> Learning:
    """If the embedder is a pretrained model, stage its vectors, and pin its revision for the tasks that follow."""
    if staged:
        embedder = Model.from_bytes(folder.read(staged.file), learning.embedder).embedder
    else:
        embedder = resolve(learning.embedder)
    if not isinstance(embedder, Pretrained):
        return learning
    stage_vectors(folder, base, incoming, embedder, learning.device, engine, progress)
    return dataclasses.replace(learning, embedder=embedder)


def learn(folder: Folder, incoming: list[Incoming], learning: Learning, progress: Progress) -> StagedModel:
    """The task: learn word weights and proxies, unless an interrupted run has, from the same columns."""
    embedder = with_staged(folder, resolve(learning.embedder))
    asked = {"preset": learning.preset or "default", "steps": learning.steps, "seed": learning.seed or 0}
    file = f"{STAGING}/{_digest(embedder.name if embedder else DEFAULT, learning.tau, asked, incoming)}.safetensors"
    if folder.exists(file):
        return stage_model(folder, Model.from_bytes(folder.read(file), embedder), file)
    with importing():
        from snoopy_duck.proxies.train import learn_proxies

    sets, tables, keys = _sample(folder, incoming, learning.seed or 0)
    corpus = Corpus.of(sets, tables, embedder, keys)
    tau = corpus.encoder.tau if learning.tau is None else float(learning.tau)
    proxies, record = learn_proxies(
        corpus,
        tau=tau,
        preset=learning.preset or "default",
        steps=learning.steps,
        seed=learning.seed or 0,
        device=learning.device,
        progress=partial(progress, "Learning proxies"),
    )
    return stage_model(folder, Model(corpus.encoder, proxies, tau, record | {"asked": asked}), file)


def _sample(folder: Folder, incoming: list[Incoming], seed: int) -> tuple[pa.ChunkedArray, Array, Array]:
    """The value sets of whole datasets, drawn at random, and each set's table and key."""
    random = np.random.default_rng(seed)
    order = random.permutation(len(incoming))
    sizes = np.array([min(dataset.cells, dataset.columns * _SAMPLE_OF_COLUMN) for dataset in incoming], np.int64)
    drawn = order[offsets_of(sizes[order])[:-1] < _SAMPLE_CELLS]
    rows = read_incoming(folder, [incoming[i] for i in np.sort(drawn)])
    sets = rows["values"]
    lengths = pc.list_value_length(sets).to_numpy()
    most = _SAMPLE_OF_COLUMN
    while most > 8 and np.minimum(lengths, most).sum() > 2 * _SAMPLE_CELLS:  # one dataset of very many long columns
        most //= 2
    pieces, start = [], 0
    for long in np.flatnonzero(lengths > most).tolist():
        values = sets[long].values
        # By hash, so that two columns keep the same values and their overlap survives the cut.
        kept = values.take(np.sort(np.argpartition(hash_strings(values), most)[:most]))
        pieces += [*sets[start:long].chunks, pa.LargeListArray.from_arrays([0, most], kept)]
        start = long + 1
    sets = pa.chunked_array(pieces + sets[start:].chunks, sets.type)
    return sets, pc.dictionary_encode(rows["source"].combine_chunks()).indices.to_numpy(), rows["key"].to_numpy()


def embed(
    folder: Folder, incoming: list[Incoming], staged: StagedModel, embedder: str | Embedder | None, device: str
) -> SegmentSpan:
    """The task: write one segment. Its name follows from its content, so a run that resumes finds it."""
    name = _digest(staged.digest, incoming)
    if not derived.has(folder, name):
        from snoopy_duck.proxies.agm import Projector
        from snoopy_duck.proxies.devices import on_device

        pa.default_memory_pool().release_unused()
        if isinstance(embedder, Pretrained):
            embedder = with_staged(folder, embedder)
        model, rows = Model.from_bytes(folder.read(staged.file), embedder), read_incoming(folder, incoming)

        def write(chosen: str) -> None:
            project = Projector(model.proxies, chosen)
            derived.put(folder, name, lambda path: write_segment(path, rows, model, project, folder=folder))

        on_device(device, write)
    return SegmentSpan(name, incoming[0].id, incoming[-1].id, sum(dataset.cells for dataset in incoming), [])


def _digest(*facts: object) -> str:
    text = json.dumps(facts, default=lambda dataset: (dataset.id << PLACE_BITS, dataset.file, dataset.start))
    return hashlib.sha256(text.encode()).hexdigest()[:32]
