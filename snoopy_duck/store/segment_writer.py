"""Write a segment. docs/storage.md describes its arrays."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.blocking.blocks import block_entries, pack_blocks
from snoopy_duck.cells.blocking.keys import MOST_KEYS
from snoopy_duck.cells.blocking.sketches import sketch
from snoopy_duck.cells.columns import Columns, Lists
from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.kinds.values import VERSION
from snoopy_duck.cells.readings.bare import bare_values
from snoopy_duck.cells.samples import held, of_names, sampled
from snoopy_duck.cells.text import TEXT
from snoopy_duck.cells.vectors.embedder import DEFAULT
from snoopy_duck.kernels import Array, offsets_of, sort_in_place
from snoopy_duck.machine import threads
from snoopy_duck.proxies.model import Model, add_to_columns, unit_rows
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.huge import copy_hashes
from snoopy_duck.store.tables import PLACE_BITS
from snoopy_duck.tasks import advance

ARRAYS, CODES = "arrays.arrow", "codes.int8"
NAMES = ["table_name", "column_name", "source"]
PLAIN_VALUES = 4_000_000  # a segment with more is packed, if its embedder is quick enough to run during a search
# Values embedded, projected and written at a time, for each thread. Small arrays reuse memory.
_SLICE = 8192

Project = Callable[[Array, Array], Array]
Arrays = dict[str, pa.Array | Array]


def write_segment(
    path: Path,
    rows: pa.Table,
    model: Model,
    project: Project | None,
    folder: Folder,
    version: int = VERSION,
) -> None:
    """Index STORED rows, given in the order of their ids, under a version of the normalisation.

    Each distinct value is embedded and projected once. Without `project`, the rows bring their vectors.
    """
    columns = Columns.of(rows["values"], rows["key"].to_numpy() if "key" in rows.column_names else None, version)
    packed = len(columns.values) > PLAIN_VALUES and model.encoder.name == DEFAULT
    if packed:
        columns = _by_spelling(columns)
    pa.default_memory_pool().release_unused()
    with (path / CODES).open("wb") as file:
        huge = _write_huge(file, rows, folder)
        sizes, near = np.diff(columns.members.offsets), of_names(columns)
        sizes[huge["huge_columns"]], near[huge["huge_columns"]] = np.diff(huge["huge_offsets"]), False
        arrays = huge | _describe(rows, sizes)
        if version > 1:
            arrays |= {f"bare_{name}": array for name, array in bare_values(columns)._asdict().items()}
        pa.default_memory_pool().release_unused()
        postings = columns.members.transposed(len(columns.values))
        arrays |= _write_values(file, columns, postings, near, model, project, packed)
    if not project:
        arrays["vectors"] = rows["vector"].combine_chunks().flatten().to_numpy()
    arrays |= {
        "key": columns.keys,
        "member_offsets": columns.members.offsets,
        "members": columns.members.items,
        "posting_offsets": postings.offsets,
        "postings": postings.items,
        "spellings": columns.spellings,
        "spelled": columns.spelled,
    }
    # Arrays of different lengths share one Arrow file as the single row of list columns.
    batch = pa.record_batch(
        {name: pa.LargeListArray.from_arrays([0, len(one)], one) for name, one in _kept(arrays, packed).items()},
        metadata={"l": str(model.dimension)},
    )
    with pa.ipc.new_file(str(path / ARRAYS), batch.schema) as writer:
        writer.write_batch(batch)


def _by_spelling(columns: Columns) -> Columns:
    """The same columns with a value for each spelling, so that `members` says which spelling a column has."""
    items, spelled, spellings = columns.members.items, columns.spelled, columns.spellings
    value = np.zeros(len(spellings), np.int32)
    value[spelled] = items
    if len(others := np.flatnonzero(value[spelled] != items)):  # 01/02/2024 may be two values, in two columns
        value = np.concatenate([value, items[others]])
        spellings = pa.concat_arrays([spellings, spellings.take(spelled[others])])
        spelled[others] = np.arange(len(value) - len(others), len(value))
    order = Lists(np.arange(len(value) + 1), value).transposed(len(columns.values)).items
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order), dtype=np.int32)
    members = Lists(columns.members.offsets, places[spelled])
    return Columns(columns.values.take(value[order]), members, spellings.take(order), members.items, columns.keys)


def _write_huge(file: BinaryIO, rows: pa.Table, folder: Folder) -> Arrays:
    files = rows["value_file"].combine_chunks() if "value_file" in rows.column_names else pa.array([], pa.string())
    names = files.drop_null()
    sizes = np.array([copy_hashes(folder, name, file) for name in names.to_pylist()], np.int64)
    numbers = np.flatnonzero(files.is_valid().to_numpy(zero_copy_only=False))
    return {"huge_columns": numbers, "huge_files": names, "huge_offsets": offsets_of(sizes)}


def _write_values(
    file: BinaryIO, columns: Columns, postings: Lists, near: Array, model: Model, project: Project | None, packed: bool
) -> Arrays:
    """Embed the values, and write their codes or sketches. Gives their other arrays, and the columns' vectors."""
    count, samples = len(columns.values), sampled(columns.members)
    named, summed = held(columns.members, count, near), held(samples, count) & bool(project)
    holders = postings if samples is columns.members else samples.transposed(count)
    sums = np.zeros((len(near) if project else 0, model.dimension))
    hashes, guards, scales = np.empty(count, np.uint64), np.empty(count, np.uint64), np.empty(count, np.float32)
    blocks, filled = np.empty(count * MOST_KEYS, np.uint64), 0  # the unused end never takes memory
    step = min(threads(), 16) * _SLICE
    with ThreadPoolExecutor(3) as pool:
        behind: list[Future[Any]] = []  # writing and summing take one core each, so they run beside the next slice
        syncing: Future[None] | None = None  # the seal waits for the disk, unless that has kept up
        for start in range(0, count, step):
            advance(start, count)
            here = slice(start, start + step)
            cells, keys = model.encoder.encode(columns.values[here], named[here], summed[here])
            hashes[here] = cells.hash
            if not packed:
                guards[here], scales[here] = cells.guard, cells.scales
            blocks[filled : filled + len(keys.keys)] = block_entries(keys, start)
            filled += len(keys.keys)
            codes = sketch(cells) if packed else cells.codes
            projected = _projected(project, cells.codes, cells.scales, summed[here]) if project else None
            _finish(behind)
            behind = [pool.submit(file.write, codes.data)]
            if start and (syncing is None or syncing.done()):
                syncing = pool.submit(os.fsync, file.fileno())
            if projected is not None:
                behind.append(pool.submit(add_to_columns, projected, start, holders, sums))
        _finish(behind)
    sort_in_place(blocks[:filled])
    arrays = {"hash": hashes, "guard": guards, "scales": scales, "blocks": blocks[:filled]}
    if packed:
        arrays["block_starts"], arrays["blocks"] = pack_blocks(blocks[:filled], count)
    return arrays | {"vectors": unit_rows(sums).ravel()}


def _projected(project: Project, codes: Array, scales: Array, wanted: Array) -> Array:
    """The rows that are not wanted hold nothing."""
    if wanted.all():
        return project(codes, scales)
    some = project(codes[wanted], scales[wanted])
    rows = np.empty((len(codes), some.shape[1]), some.dtype)
    rows[wanted] = some
    return rows


def _finish(futures: list[Future[Any]]) -> None:
    for future in futures:
        future.result()


def _kept(arrays: Arrays, packed: bool) -> Arrays:
    """The arrays as they are stored: a packed segment does without some, and narrows others."""
    if not packed:
        return arrays
    arrays = {name: array for name, array in arrays.items() if name not in ("guard", "scales", "spelled")}
    arrays["vectors"] = arrays["vectors"].astype(np.float16)
    arrays["posting_offsets"] = arrays["posting_offsets"].astype(np.int32)
    if arrays["spellings"].nbytes < 2**31:
        arrays["spellings"] = arrays["spellings"].cast(pa.string())  # type: ignore[union-attr]
    return arrays


def _describe(rows: pa.Table, sizes: Array) -> Arrays:
    """The arrays with an item for each column or table."""
    arrays = {name: rows[name].combine_chunks() for name in ("column_id", *NAMES, "kind", "rows", "notes")}
    ties = pa.table({"size": sizes} | {name: arrays[name] for name in NAMES})
    order = np.empty(len(rows), np.int32)  # who wins a tie: the smaller column, then the name
    order[pc.sort_indices(ties, [(name, "ascending") for name in ties.column_names]).to_numpy()] = np.arange(len(rows))
    sources = arrays["source"].cast(TEXT)
    hashes, datasets = hash_strings(sources), arrays["column_id"].to_numpy() >> PLACE_BITS
    starts = np.flatnonzero(np.r_[True, (hashes[1:] != hashes[:-1]) | (datasets[1:] != datasets[:-1])])
    labels = {
        "table_name": hash_strings(arrays["table_name"].take(starts).cast(TEXT)),
        "source": hashes[starts],
        "file": hash_strings(pc.replace_substring_regex(sources.take(starts), "#[^#/]*$", "")),  # without its sheet
    }
    for label, its_hashes in labels.items():
        tables = np.argsort(its_hashes, kind="stable")
        arrays |= {f"{label}_hashes": its_hashes[tables], f"{label}_tables": tables}
    return arrays | {"order": order, "table_offsets": np.r_[starts, len(rows)]}
