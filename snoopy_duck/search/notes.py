"""What was decided on the way to a search's results, in sentences for the user."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.distinct import value_sets
from snoopy_duck.cells.kinds.canonical import asked_codes
from snoopy_duck.cells.kinds.key_kinds import Key, Style
from snoopy_duck.cells.kinds.values import read_cells
from snoopy_duck.cells.readings.reread import reread
from snoopy_duck.lake.kinds import Rules, column_kinds
from snoopy_duck.search.catalog import stored_column
from snoopy_duck.store.snapshot import Snapshot

_EXPLAINED, _MOST_VALUES = 3, 100_000  # results whose reading is told, if their columns are no larger


def search_notes(snapshot: Snapshot, cells: pa.Array, key_kind: Key | str | None, results: pa.Table) -> list[str]:
    if snapshot.state.normalization == 1:
        return ["The index is from an earlier release, and takes all keys for names. `snoopy-duck index` migrates it."]
    cells = cells.unique()
    found = value_sets(cells, np.array([0, len(cells)]), asked_codes([key_kind]))
    key, (kind,) = Key.of(found.keys[0]), column_kinds(found)
    notes = [f"The query holds {key}."] if key.notable else []
    if key.style == Style.OPEN_ORDER:
        notes.append("Both orders were searched. To choose, pass `--key-kind day-first` or `month-first`.")
    if len(found.spellings) and (left_out := Rules(**snapshot.state.rules).against_kind(kind)):
        notes.append(f"The index leaves out columns of {left_out}. To add them, index with `--kinds ...,{kind}`.")
    unequal = results.filter(pc.greater(results["joinability"], results["equi_joinability"]))
    for row in unequal[:_EXPLAINED].to_pylist():
        if max(row["distinct_values"], len(found.spellings)) <= _MOST_VALUES:
            theirs = stored_column(snapshot, row["source"], row["column_name"])[0].spellings
            read = reread(
                found.spellings,
                theirs,
                names=key.kind == "name",
                values=lambda some: read_cells(some).values,
                sides=("query", "lake"),
            )
            notes += [f"{row['table_name']}, {row['column_name']}: {note}" for note in read.notes]
    return notes
