"""Reduce tables to the distinct values of their columns, in memory that grows with those values and not with rows."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.distinct import ValueSets, value_sets, without_repeats
from snoopy_duck.cells.kinds.canonical import asked_codes
from snoopy_duck.cells.kinds.key_kinds import Key
from snoopy_duck.cells.text import TEXT, as_text, has_controls
from snoopy_duck.errors import BadArgument
from snoopy_duck.kernels import Utf8, offsets_of, ranges
from snoopy_duck.lake import huge
from snoopy_duck.lake.kinds import MAX_CELL_BYTES, Rules, column_kinds
from snoopy_duck.lake.model import LakeTable
from snoopy_duck.lake.nested import flat_columns
from snoopy_duck.lake.sketch import sketches_of
from snoopy_duck.lake.typed import TypedSet, sortable
from snoopy_duck.tasks import advance

# One row for each column, indexed or not. `values` holds one spelling of each value; `rows` counts non-blank cells.
REDUCED = pa.schema(
    [
        ("table_name", pa.string()),
        ("column_name", pa.string()),
        ("source", pa.string()),
        ("kind", pa.string()),
        ("rows", pa.int64()),
        ("notes", pa.string()),
        ("values", pa.large_list(TEXT)),
        ("key", pa.uint8()),  # the code of its `Key`
        ("value_file", pa.string()),  # of a huge column, whose `values` are a sample
        ("reason", pa.string()),
        ("sketch", pa.list_(pa.uint32())),
    ]
)

_LARGE_BATCH = 4096  # rows; smaller batches wait, to be reduced together with other tables'
_JUDGED = 1 << 16  # values that decide the kind of a huge column
_CROWDED = 48 << 20  # bytes that a column gathers before its repeats are removed


@dataclass(slots=True)
class Gathered:
    """A column while its table is read."""

    table: LakeTable
    name: str
    reason: str | None
    parts: list[pa.Array] = field(default_factory=list)
    repeats: int = 0  # non-blank cells that `parts` no longer hold
    size: int = 0  # bytes in `parts`
    room: int = _CROWDED
    create: huge.Create | None = None  # without it, even a huge column stays in memory
    typed: TypedSet | None = None
    spill: huge.Spill | None = None
    file: str | None = None

    def add(self, cells: pa.Array, rules: Rules) -> None:
        starting = len(cells) >= _LARGE_BATCH and not self.parts
        if starting and self.typed is None and sortable(cells.type):
            self.typed = TypedSet(cells.type)
        if self.typed is not None and self.typed.type == cells.type:
            self.typed.add(cells)
            if self.typed.full:
                self._drain(rules)
        elif starting and (reason := self._against_measures(cells, rules)):
            self._refuse(reason)
        else:
            self._add_cells(cells, rules)

    def finish(self, rules: Rules) -> None:
        """After the last batch."""
        if self.typed:
            self._drain(rules)
        if self.create and self.size > huge.FEWEST_BYTES and not self.reason and not self.spill:
            self._thin(rules)
        if self.create and self.spill:
            self.file, sample, rows = self.spill.finish(self.create)
            self.parts, self.repeats = [sample], self.repeats + rows - len(sample)

    def _against_measures(self, cells: pa.Array, rules: Rules) -> str | None:
        """Prices and measures show what they are in their first rows, before all of them are made text."""
        if len(cells) <= _JUDGED or not (pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type)):
            return None
        (kind,) = column_kinds(self._values(as_text(cells[:_LARGE_BATCH]), rules))
        return rules.against_kind(kind) if kind == "fraction" else None

    def _drain(self, rules: Rules) -> None:
        assert self.typed
        typed, self.typed = self.typed, TypedSet(self.typed.type)
        for cells in typed.drain():
            if self.reason is None:
                self._add_cells(cells, rules, distinct=True)
        self.repeats += typed.repeats

    def _add_cells(self, cells: pa.Array, rules: Rules, distinct: bool = False) -> None:
        try:
            if "binary" in str(cells.type) and not pa.types.is_nested(cells.type):
                cells = _binary_text(cells)
            if self.spill:
                self.spill.add(as_text(cells))
                return
            if len(cells) < _LARGE_BATCH or distinct:
                self.parts.append(cells if cells.type == pa.string() else as_text(cells))
            else:
                self._add_counted(cells)
        except BadArgument as error:
            self._refuse(str(error))
            return
        self.size += self.parts[-1].get_total_buffer_size()
        if self.size > self.room:
            self._thin(rules)

    def _add_counted(self, cells: pa.Array) -> None:
        kind = cells.type
        if pa.types.is_dictionary(kind) and len(cells.dictionary) < len(cells):
            counts = np.bincount(cells.indices.drop_null().to_numpy().astype(np.intp), minlength=len(cells.dictionary))
            self._keep(as_text(cells.dictionary.filter(counts > 0)), counts[counts > 0])
            return
        cells = cells if pa.types.is_floating(kind) or pa.types.is_decimal128(kind) else as_text(cells)
        if len(cells[:_LARGE_BATCH].unique()) > 0.9 * _LARGE_BATCH:  # little to gain by counting
            self.parts.append(as_text(cells))
        else:
            counted = pc.value_counts(cells)
            self._keep(as_text(counted.field("values")), counted.field("counts").to_numpy())

    def _keep(self, cells: pa.Array, counts: np.ndarray | None = None) -> None:
        spellings, blanks = without_repeats(cells)
        self.repeats += int((~blanks).sum() if counts is None else counts[~blanks].sum()) - len(spellings)
        self.parts.append(spellings)

    def _thin(self, rules: Rules) -> None:
        """Remove repeats. A column that shows its kind in this much data is refused now, before it fills memory."""
        cells, self.parts = _joined(self.parts), []
        if is_huge := bool(self.create) and huge.looks_huge(cells):
            self.parts = [cells]
        else:
            self._keep(cells)
        spellings = self.parts[0]
        self.size = spellings.get_total_buffer_size()
        self.room = 2 * self.size + _CROWDED
        if is_huge or (self.size > _CROWDED and len(spellings) >= rules.min_values):
            found = self._values(spellings[:: len(spellings) // _JUDGED + 1] if is_huge else spellings, rules)
            kinds, reasons = _judge(found, dataclasses.replace(rules, min_values=1))
            if reasons[0] and (kinds[0] != "integer" or "fraction" not in rules.kinds):
                self._refuse(reasons[0])
            elif is_huge and not reasons[0]:
                self.spill, self.parts, self.size = huge.Spill(Key.of(found.keys[0])), [], 0
                self.spill.add(spellings)

    def _values(self, cells: pa.Array, rules: Rules) -> ValueSets:
        return value_sets(cells, np.array([0, len(cells)]), _asked([self], rules))

    def _refuse(self, reason: str) -> None:
        self.reason, self.parts, self.typed, self.spill = reason, [], None, None


def _binary_text(cells: pa.Array) -> pa.Array:
    """Text or UUIDs that were stored as bytes."""
    with contextlib.suppress(BadArgument):
        if not has_controls(text := as_text(cells)):
            return text
    raise BadArgument("binary data")


def _asked(columns: list[Gathered], rules: Rules) -> np.ndarray:
    return asked_codes([one.spill.key if one.spill else rules.key_kind(one.table.name, one.name) for one in columns])


def _joined(parts: Iterable[pa.Array]) -> pa.Array:
    """One large_string array. Casting many small parts in one call costs far less than casting each."""
    runs = (pa.chunked_array(list(run)).cast(TEXT) for _, run in itertools.groupby(parts, lambda part: part.type))
    return pa.concat_arrays([pa.array([], TEXT), *(chunk for run in runs for chunk in run.chunks)])


def gather(table: LakeTable, rules: Rules, create: huge.Create | None = None) -> list[Gathered]:
    """Read a table. Raises Unreadable."""
    columns: list[Gathered] = []
    for batch in table.batches():
        advance()
        flat = flat_columns(batch)
        columns = columns or [
            Gathered(table, name, rules.against_type(cells.type), create=create) for name, cells in flat.items()
        ]
        for column, cells in zip(columns, flat.values(), strict=True):
            if column.reason is None:
                column.add(cells, rules)
    for column in columns:
        column.finish(rules)
    return columns


def reduce_columns(columns: list[Gathered], rules: Rules) -> pa.Table:
    """The REDUCED rows of gathered columns, all in one pass."""
    offsets = offsets_of(np.array([sum(map(len, column.parts)) for column in columns], np.int64))
    cells = _joined(part for column in columns for part in column.parts)
    for column in columns:
        column.parts = []
    found = value_sets(cells, offsets, _asked(columns, rules))
    del cells
    rows = np.diff(offsets_of(~found.blanks)[offsets]) + np.array([column.repeats for column in columns], np.int64)
    kinds, reasons = _judge(found, rules)
    reasons = [column.reason or reason for column, reason in zip(columns, reasons, strict=True)]
    starts, spellings = found.offsets[:-1], found.spellings
    sizes = np.diff(found.offsets) * np.array([reason is None for reason in reasons], np.bool_)
    if sizes.sum() < len(spellings):
        spellings = spellings.take(ranges(starts, starts + sizes))
    return pa.table(
        [
            [column.table.name for column in columns],
            [column.name for column in columns],
            [column.table.source for column in columns],
            kinds,
            rows,
            ["; ".join([*column.table.notes, *[huge.NOTE] * bool(column.file)]) or None for column in columns],
            pa.LargeListArray.from_arrays(offsets_of(sizes), spellings),
            found.keys,
            [column.file for column in columns],
            reasons,
            sketches_of(found.values, found.offsets, sizes == 0),
        ],
        schema=REDUCED,
    )


def _judge(found: ValueSets, rules: Rules) -> tuple[list[str], list[str | None]]:
    """Each column's kind, and the reason to skip it."""
    spellings, offsets, kinds = found.spellings, found.offsets, column_kinds(found)
    counts = np.diff(offsets)
    lengths = np.diff(offsets_of(pc.utf8_length(spellings).to_numpy())[offsets]) / np.maximum(counts, 1)
    sizes = np.diff(Utf8.of(spellings).offsets)
    longest = np.zeros(len(counts), np.int64)
    huge = np.flatnonzero(sizes > MAX_CELL_BYTES)
    np.maximum.at(longest, np.searchsorted(offsets, huge, side="right") - 1, sizes[huge])
    facts: Iterable[tuple[str, int, float, int]] = zip(
        kinds, counts.tolist(), lengths.tolist(), longest.tolist(), strict=True
    )
    return kinds, [rules.against_values(*fact) for fact in facts]
