"""The state of an index: one row in a LanceDB table, whose overwrite is the one step that publishes a change."""

from __future__ import annotations

import dataclasses
import json
import os
import time
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from snoopy_duck.cells.kinds.values import VERSION
from snoopy_duck.errors import BadIndex, NoIndex
from snoopy_duck.store.folder import STATE, WORK, Folder

FORMAT = 2  # of the layout
_VERSIONS = f"{STATE}.lance/_versions"


@dataclass(frozen=True)
class Root:
    """A source as it was given to `build_index`."""

    uri: str
    include: list[str]
    exclude: list[str]
    options: dict[str, str] = dataclasses.field(default_factory=dict)  # for its readers, such as "encoding"


@dataclass(frozen=True)
class SegmentSpan:
    """One segment of the value index: the datasets with ids from `first` to `last`."""

    name: str
    first: int
    last: int
    cells: int  # when it was written
    dead: list[int]  # datasets in it that have since changed or gone


@dataclass(frozen=True)
class State:
    generation: int
    token: str  # tells this state from the same generation of an index that was deleted and built again
    versions: dict[str, int]  # the LanceDB version of each table
    spans: list[SegmentSpan]
    roots: list[Root]
    rules: dict[str, Any]
    next_id: int  # for the next dataset
    learned_below: int  # datasets from this id on came after the model was learned
    hnsw_below: int  # datasets from this id on came after the HNSW index was built
    format: int = FORMAT
    normalization: int = VERSION  # by which its values were made, and its queries must be

    @property
    def outdated(self) -> bool:
        """Whether the next write migrates it."""
        return self.format < FORMAT or self.normalization < VERSION


def marker(folder: Folder) -> object:
    """A value that changes when a state is published. It costs microseconds on a local disk."""
    if not folder.local:
        return {(entry.base_name, entry.mtime_ns) for entry in folder.list(_VERSIONS)}
    try:
        path = folder.path(_VERSIONS)
        return os.stat(path).st_mtime_ns, os.listdir(path)  # noqa: PTH116, PTH208
    except OSError:
        return None


def load_state(folder: Folder) -> State | None:
    """The published state; None if there is none yet."""
    folder.check_ours()
    if not folder.has_table(STATE):
        return None
    for attempts_left in (2, 1, 0):
        try:
            row = folder.connect().open_table(STATE).to_arrow().to_pylist()[0]
            break
        except (ValueError, RuntimeError, OSError, IndexError) as error:  # a writer may just have pruned that version
            if not attempts_left:
                raise BadIndex(
                    f"The index at {folder.uri!r} is damaged: its state cannot be read ({error})."
                ) from error
            time.sleep(0.05)
    _check_version(folder, "format", row["format"], FORMAT)
    fields = {"normalization": 1} | json.loads(row["state"]) | {"format": row["format"]}
    _check_version(folder, "normalisation", fields["normalization"], VERSION)
    fields["spans"] = [SegmentSpan(**span) for span in fields["spans"]]
    fields["roots"] = [Root(**root) for root in fields["roots"]]
    return State(**fields)


def _check_version(folder: Folder, of: str, found: int, known: int) -> None:
    if found > known:
        raise BadIndex(
            f"The index at {folder.uri!r} has {of} version {found}, and this snoopy_duck reads up to "
            f"version {known}. Upgrade snoopy_duck."
        )


def require_state(folder: Folder) -> State:
    state = load_state(folder)
    if state is not None:
        return state
    if folder.exists(WORK):
        raise NoIndex(f"The first build of {folder.uri!r} has not finished. Run `snoopy-duck index SOURCE` to go on.")
    raise NoIndex(f"There is no index at {folder.uri!r}. Build one with `snoopy-duck index SOURCE`.")


def commit_state(folder: Folder, state: State) -> None:
    row = pa.table({"format": [FORMAT], "state": [json.dumps(dataclasses.asdict(state))]})
    folder.write_table(STATE, row)
