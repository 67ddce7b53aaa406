"""Read workbooks: each sheet is a table, or several below each other."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial, reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.lake import limits
from snoopy_duck.lake.formats.columnar import or_empty
from snoopy_duck.lake.formats.stacks import ABOVE, ALL, Notes, Piece, part_name, stacked
from snoopy_duck.lake.model import BatchReader, Empty
from snoopy_duck.lake.sheets.model import Merge, number_text, text_grid
from snoopy_duck.lake.sheets.workbooks import open_workbook
from snoopy_duck.lake.streams import chunks
from snoopy_duck.lake.text import endings, layout
from snoopy_duck.lake.text.rows import LOOK_AHEAD, Row, reach

_TYPES = (pa.int64(), pa.float64(), pa.bool_(), pa.timestamp("s"), pa.timestamp("ms"))


def sheet_readers(uri: str, encoding: str | None, everything: bool) -> Iterator[tuple[str | None, BatchReader]]:
    on_book: list[str] = []
    book = open_workbook(b"".join(chunks(uri)), encoding, on_book)

    def pieces(name: str, notes: Notes) -> Iterator[Piece]:
        notes(ALL).extend(on_book)
        sheet = book.sheet(name)
        for part, table in _Grid(*text_grid(sheet), sheet.looks.merges).tables(notes):
            yield from ((part, batch) for batch in or_empty([table], table.schema))

    for name in book.names:
        yield from stacked(name, partial(pieces, name), everything)


class _Grid:
    """A sheet's cells as text, since a title or the header would decide the type of the cells below it."""

    def __init__(self, cells: pa.Table, repeats: list[int], merges: list[Merge]) -> None:
        self._cells, self._repeats, self._merges = cells, repeats, merges
        nowhere = np.zeros(len(cells), np.bool_)
        self._filled = [  # for each column, whether each row has text
            pc.not_equal(pc.utf8_trim_whitespace(column), "").fill_null(False).to_numpy()
            if column.null_count < len(column)
            else nowhere
            for column in cells.columns
        ]
        if not any(filled.any() for filled in self._filled):
            raise Empty("the sheet is empty")
        self._has_text = reduce(np.logical_or, self._filled)
        self._end = int(np.flatnonzero(self._has_text)[-1]) + 1

    def tables(self, notes: Notes) -> Iterator[tuple[str, pa.RecordBatch]]:
        first = 0
        for number in range(1, limits.MAX_STACKED + 1):
            part = part_name(number)
            first += int(self._has_text[first:].argmax())
            used = [at for at, filled in enumerate(self._filled) if filled[first:].any()]
            top = self._rows(used, first, first + LOOK_AHEAD)
            header, start = layout.find_header(top, notes(part))
            if number == 1 and (upper := layout.table_in(top[: max(0, start - 1)])):
                at = first + top.index(upper[0])
                yield ABOVE, self._table(used, upper[0], at + 1, at + len(upper))
            start += first
            if header and (lower := self._header_bottom(start)) >= start:
                notes(part).append("the header is merged over several rows; the lowest gives the names")
                header = [low or high for low, high in zip(self._rows(used, lower, lower + 1)[0], header, strict=True)]
                start = lower + 1
            cut = (
                self._next_table(used, start, reach(header or top[start - first]))
                if number < limits.MAX_STACKED
                else None
            )
            end = cut or self._end
            kept = [at for at, column in enumerate(used) if self._filled[column][first:end].any()]
            used, header = [used[at] for at in kept], [header[at] if header else "" for at in kept]
            tail = max(start, end - 2 * LOOK_AHEAD)
            end = tail + endings.find_end(self._rows(used, tail, end), len(used), notes(part))
            if repeats := sum(start <= row < end for row in self._repeats):
                notes(part).append(f"merged cells are repeated in each of their rows, {repeats:,} time(s)")
            yield part, self._table(used, header, start, end)
            if cut is None:
                return
            first = cut

    def _rows(self, used: list[int], start: int, end: int) -> list[Row]:
        columns = self._cells.select(used)[start : max(start, min(end, self._end))].columns
        return list(zip(*(column.fill_null("").to_pylist() for column in columns), strict=True))

    def _header_bottom(self, start: int) -> int:
        """The last row of the merges that reach from the header, which ends at `start`, into the next few rows."""
        bottoms = (
            merge.bottom for merge in self._merges if merge.top < start and merge.bottom < min(start + 3, self._end)
        )
        return max(bottoms, default=-1)

    def _next_table(self, used: list[int], start: int, width: int) -> int | None:
        beyond = [self._filled[column][start:] for column in used[width:]]
        if not beyond or not (wider := np.flatnonzero(reduce(np.logical_or, beyond))).size:
            return None
        low = max(start, start + int(wider[0]) - LOOK_AHEAD)
        found = endings.next_table(self._rows(used, low, low + 3 * LOOK_AHEAD), width, late=low > start)
        return None if found is None else low + found

    def _table(self, used: list[int], header: Row, start: int, end: int) -> pa.RecordBatch:
        body = self._cells.select(used)[start:end].filter(self._has_text[start:end])
        columns = [
            (name, _typed(column.combine_chunks()))
            for name, column in zip(header, body.columns, strict=True)
            if name.strip() or column.null_count < len(column)
        ]
        names = layout.column_names(name for name, _ in columns)
        return pa.RecordBatch.from_arrays([column for _, column in columns], names=names)


def _typed(column: pa.Array) -> pa.Array:
    """The first type that gives back every cell's text, so "007" and "1.10" stay as they are."""
    sample = column.drop_null()[:8]
    for kind in _TYPES if len(sample) else ():
        try:
            sample.cast(kind)
            typed = column.cast(kind)
        except pa.ArrowInvalid:
            continue
        if kind == pa.timestamp("ms"):
            text = pc.replace_substring_regex(typed.cast(column.type), r"\.000$", "")
        else:
            text = number_text(typed) if kind == pa.float64() else typed.cast(column.type)
        if text.equals(column):
            return typed
    return column.cast(pa.string()) if column.nbytes < 2**31 else column
