"""A batch job's Parquet output, written in parts that outlive an interruption and become the file in one step."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from snoopy_duck.errors import BadArgument
from snoopy_duck.jobs.engine import Run, run_one
from snoopy_duck.lake.locations import Location
from snoopy_duck.store import locks
from snoopy_duck.store.folder import Folder

Summary = dict[str, Any]  # what a task did, as plain data


@dataclass(frozen=True)
class OutputPart:
    """Where one task writes its rows."""

    folder: Folder
    name: str
    schema: pa.Schema

    @contextlib.contextmanager
    def writer(self) -> Iterator[pq.ParquetWriter]:
        with self.folder.create(f"{self.name}.parquet") as stream, pq.ParquetWriter(stream, self.schema) as writer:
            yield writer


@dataclass(frozen=True)
class Task:
    """`work(part, *arguments)` writes the part, and gives its summary."""

    work: Callable[..., Summary]
    arguments: tuple[Any, ...]
    here: bool = False  # it must run on the caller's thread


def check_output(out: Location) -> None:
    if Path(out).is_dir():
        raise BadArgument(f"The output {os.fspath(out)!r} is a folder. Name a file, such as edges.parquet.")


def write_in_parts(
    out: Location, schema: pa.Schema, question: Any, tasks: Sequence[Task], run: Run, stage: str
) -> list[Summary]:
    """`question` is plain data that holds all that the rows depend on. Parts of another question are thrown away."""
    folder, name = Folder.around(out)
    home, key = f".{name}.parts", hashlib.sha256(json.dumps(question).encode()).hexdigest()[:16]
    parts = [OutputPart(folder, f"{home}/{key}/{number}", schema) for number in range(len(tasks))]
    with run.start() as engine, locks.sole_writer(folder, f"{home}/lock"):
        for other in folder.names(home) - {key, "lock"}:
            folder.remove(f"{home}/{other}")
        done, summaries, calls = folder.names(f"{home}/{key}"), [], []
        for number, (part, task) in enumerate(zip(parts, tasks, strict=True)):
            if f"{number}.json" in done and f"{number}.parquet" in done:
                summaries.append(json.loads(folder.read(f"{part.name}.json")))
            elif task.here:
                summaries.append(_write_part(part, task))
            else:
                calls.append((part, task))
        run.progress(stage, len(summaries), len(tasks))
        for summary in engine.map(_write_part, calls):
            summaries.append(summary)
            run.progress(stage, len(summaries), len(tasks))
        run_one(engine, _join_parts, folder, f"{home}/{key}", len(tasks), name, schema)
    folder.remove(home)
    return summaries


@contextlib.contextmanager
def output(out: Location | None, run: Run) -> Iterator[Location]:
    """The caller's file, or a temporary one."""
    if out is None and run.ray_address:
        raise BadArgument("On a Ray cluster, give `out`: a path or URI that all workers reach.")
    with tempfile.TemporaryDirectory(prefix="snoopy-") as scratch:
        yield Path(scratch, "rows.parquet") if out is None else out


def read_output(out: Location, schema: pa.Schema) -> pa.Table:
    folder, name = Folder.around(out)
    return pq.ParquetFile(folder.map(name)).read().cast(schema)


def _write_part(part: OutputPart, task: Task) -> Summary:
    summary = task.work(part, *task.arguments)
    part.folder.write(f"{part.name}.json", json.dumps(summary).encode())  # last: it says that the rows are whole
    return summary


def _join_parts(folder: Folder, work: str, count: int, name: str, schema: pa.Schema) -> None:
    with folder.create(name, f"{work}/") as stream, pq.ParquetWriter(stream, schema, compression="zstd") as writer:
        for number in range(count):
            part = pq.ParquetFile(folder.map(f"{work}/{number}.parquet"))
            for group in range(part.num_row_groups):
                writer.write_table(part.read_row_group(group).cast(schema))
