"""Tell whether two tables hold nearly the same data, from a few values of each column."""

from __future__ import annotations

from collections.abc import Callable

from snoopy_duck.joins.judge.directory import ColumnSketches, Table

_LIKE_ROWS = 0.8
_LIKE_VALUES = 0.6  # of two sketches; columns that differ in a tenth of their values nearly always reach it
_ODD_COLUMNS = 6  # one column in so many may differ


def are_copies(one: Table, other: Table, sketches: Callable[[Table], ColumnSketches]) -> bool:
    """Columns pair up by name or, where they are renamed, by their values. A row counter does not count."""
    if min(one.rows, other.rows) < _LIKE_ROWS * max(one.rows, other.rows):
        return False
    narrow, wide = sorted((len(one.columns), len(other.columns)))
    if wide - narrow > 1 + wide // _ODD_COLUMNS:
        return False
    ours, theirs = (_by_words(table, sketches(table)) for table in (one, other))
    named = ours.keys() & theirs.keys()
    # Namesakes with other values are another year's figures, say, which a join would add.
    if not all(_alike(ours[name], theirs[name]) for name in named):
        return False
    unpaired = [theirs[name] for name in theirs.keys() - named]
    renamed = sum(any(ours[name] and _alike(ours[name], its) for its in unpaired) for name in ours.keys() - named)
    # Any two tables of small ids have the same values, so some name must agree too.
    paired, count = len(named) + min(renamed, len(unpaired)), max(len(ours), len(theirs))
    return paired >= max(2, count - count // _ODD_COLUMNS) and len(named) >= (2 if count <= 3 else 1)


def _by_words(table: Table, sketches: ColumnSketches) -> ColumnSketches:
    found: ColumnSketches = {}
    for name, sketch in sketches.items():
        if not (label := table.label(name)).counter or len(sketches) <= 2:
            plain = "".join(filter(str.isalnum, name.casefold()))
            found[label.text if plain in found else plain] = sketch
    return found


def _alike(ours: frozenset[int], theirs: frozenset[int]) -> bool:
    return len(ours & theirs) >= _LIKE_VALUES * max(len(ours), len(theirs))
