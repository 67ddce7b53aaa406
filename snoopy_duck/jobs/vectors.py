"""Run a pretrained model on a build's new values, before anything needs their vectors.

The model is by far a build's slowest part. So each value goes to it once, in small tasks whose results are staged.
"""

from __future__ import annotations

import contextlib
import functools
import uuid

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.pretrained.model import BATCH, Known, Pretrained
from snoopy_duck.cells.samples import held, of_names
from snoopy_duck.cells.vectors.embedder import Embedder
from snoopy_duck.cells.vectors.words import guards, split
from snoopy_duck.jobs.engine import Engine, Progress, run_one
from snoopy_duck.jobs.scan import STAGING, Incoming, groups, read_incoming, write_rows
from snoopy_duck.kernels import Array, Utf8
from snoopy_duck.proxies.model import recorded_pretrained
from snoopy_duck.store import tables
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.publish import SEGMENT_CELLS
from snoopy_duck.store.state import State
from snoopy_duck.store.vectors import stored_vectors

_STAGE = "Running the model"


def stage_vectors(
    folder: Folder,
    base: State | None,
    incoming: list[Incoming],
    model: Pretrained,
    device: str,
    engine: Engine,
    progress: Progress,
) -> None:
    progress(_STAGE, 0, 0)
    batches = run_one(engine, _plan, folder, base, incoming, model)
    done, total = 0, sum(batches.values())
    progress(_STAGE, done, total)
    for file in engine.map(_run, [(folder, file, model, device) for file in batches], heavy=True):
        done += batches[file]
        progress(_STAGE, done, total)


def with_staged(folder: Folder, embedder: Embedder | None) -> Embedder | None:
    """The embedder; a pretrained one then looks among the staged vectors first."""
    return embedder.remembering(lambda: _staged(folder, embedder)) if isinstance(embedder, Pretrained) else embedder


def _home(model: Pretrained) -> str:
    return f"{STAGING}/vectors-{model.digest}"


def _plan(folder: Folder, base: State | None, incoming: list[Incoming], model: Pretrained) -> dict[str, int]:
    """The task: stage batches of the values that have no vector yet. Gives each batch's file and size."""
    seen = np.concatenate([np.zeros(0, np.uint64), *(known.hash for known in _staged(folder, model))])
    indexed, batches = _indexed(folder, base, model), {}
    for group in groups(incoming, SEGMENT_CELLS):
        values, hashes = _names(read_incoming(folder, group))
        new = ~np.isin(hashes, seen)
        seen = np.r_[seen, hashes[new]]
        for known in indexed:
            places, rows = known.find(hashes)
            places, rows = places[new[places]], rows[new[places]]
            if len(places):
                _write(folder, f"{_home(model)}/{uuid.uuid4().hex}", hashes[places], known.codes[rows])
            new[places] = False
        values = values.filter(new)
        for start in range(0, len(values), BATCH):
            file, batch = f"{_home(model)}/{uuid.uuid4().hex}", values[start : start + BATCH]
            write_rows(folder, f"{file}.values", pa.table({"value": batch}))
            batches[file] = len(batch)
    return batches


def _names(rows: pa.Table) -> tuple[pa.Array, Array]:
    """The values that can match by nearness, and their sorted hashes."""
    columns = Columns.of(rows["values"], rows["key"].to_numpy())
    values = columns.values.filter(held(columns.members, len(columns.values), of_names(columns)))
    hashes = hash_strings(values)
    loose = guards(split(values), Utf8.of(values)) != hashes
    return values.filter(loose), hashes[loose]


def _indexed(folder: Folder, base: State | None, model: Pretrained) -> list[Known]:
    """The vectors that the index holds already, if they are this model's."""
    before = base and recorded_pretrained(tables.read_model(folder, base))
    if not base or not before or before.digest != model.digest:
        return []
    return stored_vectors(folder, base)


def _run(folder: Folder, file: str, model: Pretrained, device: str) -> str:
    """The task: embed one batch."""
    from snoopy_duck.proxies.devices import on_device

    values = pa.ipc.open_file(folder.map(f"{file}.values")).read_all()["value"].combine_chunks()
    _write(folder, file, hash_strings(values), on_device(device, functools.partial(model.run, values.to_pylist())))
    return file


def _write(folder: Folder, file: str, hashes: Array, codes: Array) -> None:
    vectors = pa.FixedSizeListArray.from_arrays(codes.ravel(), codes.shape[1])
    write_rows(folder, f"{file}.vectors", pa.table({"hash": hashes, "codes": vectors}))


def _staged(folder: Folder, model: Pretrained) -> list[Known]:
    found = []
    for name in sorted(folder.names(_home(model))):
        if name.endswith(".vectors"):
            with contextlib.suppress(pa.ArrowInvalid):  # a damaged one is made again
                batch = pa.ipc.open_file(folder.map(f"{_home(model)}/{name}")).get_batch(0)
                found.append(Known(batch["hash"].to_numpy(), batch["codes"].values.to_numpy().reshape(len(batch), -1)))
    return found
