"""Keys inside structs, lists and maps, as columns named by their path: `customer.id`, `items.sku`, `tags`.

A table keeps its nested columns as they are. Whoever needs a key asks for it here.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.errors import NoColumn, suggest
from snoopy_duck.lake import limits
from snoopy_duck.lake.text.layout import column_names

# The position of a column, then at each level the position of a struct's field, or None for the items of a list.
Path = tuple[int | None, ...]
Frame: TypeAlias = pa.Table | pa.RecordBatch


class NestedKey(NamedTuple):
    path: Path
    type: pa.DataType

    @property
    def in_list(self) -> bool:
        return None in self.path


def keys_of(schema: pa.Schema) -> dict[str, NestedKey]:
    """Every column, with a nested one replaced by the keys inside it. One that holds no key stays as it is."""
    plain = [
        (name, NestedKey((at,), kind)) for at, (name, kind) in enumerate(zip(schema.names, schema.types, strict=True))
    ]
    if not any(key.type.num_fields for _, key in plain):
        return dict(plain)
    found: list[tuple[str, NestedKey]] = []
    for name, key in plain:
        inside = list(_inside(name, key))
        found += inside if 0 < len(inside) <= limits.MAX_NESTED_KEYS else [(name, key)]
    # Where a path spells the name of a column, the column keeps that name.
    order = sorted(range(len(found)), key=lambda at: found[at][0] != plain[found[at][1].path[0] or 0][0])
    names = dict(zip(order, column_names(found[at][0] for at in order), strict=True))
    return {names[at]: key for at, (_, key) in enumerate(found)}


def key_name(schema: pa.Schema, name: str, owner: str) -> str:
    """The column or key that `name` means. Another case will do, as in SQL."""
    known = list(dict.fromkeys([*keys_of(schema), *schema.names]))
    if (found := same_name(name, known)) is None:
        raise NoColumn(f"{owner} has no column {name!r}.{suggest(name, known)}")
    return found


def same_name(name: str, known: list[str]) -> str | None:
    if name in known:
        return name
    alike = [other for other in known if other.lower() == name.strip().lower()]
    return alike[0] if len(alike) == 1 else None


def flat_columns(table: Frame) -> dict[str, pa.Array | pa.ChunkedArray]:
    """The cells of each of `keys_of`. They differ in length where some lie in lists."""
    if not any(kind.num_fields for kind in table.schema.types):
        return dict(zip(table.schema.names, table.columns, strict=True))
    return {name: key_cells(table, key) for name, key in keys_of(table.schema).items()}


def key_cells(table: Frame, key: NestedKey) -> pa.Array | pa.ChunkedArray:
    """A cell for each row or, for a key in a list, for each item."""
    cells = table.column(key.path[0])
    for step in key.path[1:]:
        cells = pc.list_flatten(_as_list(cells)) if step is None else pc.struct_field(cells, [step])
    return cells


def with_keys(table: pa.Table, names: Iterable[str], owner: str = "The table") -> pa.Table:
    """The table with each of these keys as a plain column. Names of plain columns change nothing.

    A key in a list repeats its row for each item, and keeps it once if the list is empty. Keys in the same list stay
    paired. The items of a list of plain values take that list's place; other keys come last.
    """
    keys = keys_of(table.schema)
    wanted = (key_name(table.schema, name, owner) for name in names)
    paths = {name: keys[name].path for name in wanted if name in keys and len(keys[name].path) > 1}
    reached: dict[Path, pa.ChunkedArray] = {path[:1]: table.column(path[0]) for path in paths.values()}
    for path in paths.values():
        for depth in range(2, len(path) + 1):
            if path[:depth] in reached:
                continue
            outer, step = reached[path[: depth - 1]], path[depth - 1]
            if step is None:
                rows, inner = _items(_as_list(outer))
                table = pa.table([_take(column, rows) for column in table.columns], names=table.column_names)
                reached = {known: _take(cells, rows) for known, cells in reached.items()}
            else:
                inner = pc.struct_field(outer, [step])
            reached[path[:depth]] = inner
    for name, path in paths.items():
        at = table.schema.get_field_index(name)
        table = table.append_column(name, reached[path]) if at < 0 else table.set_column(at, name, reached[path])
    return table


def _inside(name: str, key: NestedKey) -> Iterator[tuple[str, NestedKey]]:
    kind = key.type
    if len(key.path) > 2 * limits.MAX_NESTING:
        return
    if pa.types.is_struct(kind):
        for at, field in enumerate(kind):
            yield from _inside(f"{name}.{field.name}", NestedKey((*key.path, at), field.type))
    elif pa.types.is_nested(kind):
        if not pa.types.is_union(kind) and kind.num_fields == 1:
            yield from list(_inside(name, NestedKey((*key.path, None), kind.field(0).type))) or [(name, key)]
    elif not (key.path[-1] is None and pa.types.is_floating(kind)):  # vectors and coordinates
        yield name, key


def _as_list(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    kind = cells.type
    if not pa.types.is_map(kind):
        return cells
    return cells.cast(pa.list_(pa.struct([kind.key_field, kind.item_field])))


def _items(lists: pa.ChunkedArray) -> tuple[pa.Array, pa.ChunkedArray]:
    """The row of each item, and the items. A row without any has one NULL."""
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    rows = np.repeat(np.arange(len(lengths)), np.maximum(lengths, 1))
    filled = lengths[rows] > 0
    return pa.array(rows), _take(pc.list_flatten(lists), pa.array(np.cumsum(filled) - 1, mask=~filled))


def _take(cells: pa.ChunkedArray, rows: pa.Array) -> pa.ChunkedArray:
    return cells.cast(without_views(cells.type)).take(rows)


def without_views(kind: pa.DataType) -> pa.DataType:
    """polars hands over text as views, which Arrow cannot `take`."""
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(without_views(field.type)) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(without_views(kind.key_type), without_views(kind.item_type))
    if pa.types.is_large_list(kind):
        return pa.large_list(kind.value_field.with_type(without_views(kind.value_type)))
    if pa.types.is_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.list_(kind.value_field.with_type(without_views(kind.value_type)), getattr(kind, "list_size", -1))
    return {"string_view": pa.large_string(), "binary_view": pa.large_binary()}.get(str(kind), kind)
