"""Whatever a caller passes as a column, as Arrow text."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.errors import BadArgument
from snoopy_duck.kernels import Utf8

TEXT, _SHORT_TEXT = pa.large_string(), pa.string()


def as_text(values: Any) -> pa.Array:
    """A list, or an Arrow, polars, pandas or NumPy column, as one large_string array. NULL and NaN become NULL."""
    column = _as_arrow(values)
    if isinstance(column, pa.ChunkedArray):
        chunks = [_cast(chunk) for chunk in column.chunks] or [pa.array([], TEXT)]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    return _cast(column)


def is_uuid(kind: pa.DataType) -> bool:
    return getattr(kind, "extension_name", None) == "arrow.uuid"


def _as_arrow(values: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, list) and values and type(values[0]) is str:
        with contextlib.suppress(pa.ArrowException, UnicodeError):  # the usual query, spared a guess at its type
            return pa.array(values, TEXT)
    if hasattr(values, "columns"):
        table = pa.table(values)
        if table.num_columns != 1:
            raise BadArgument(f"Expected the values of one column, but got a table of {table.num_columns} columns.")
        return table.column(0)
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise BadArgument(f"Expected a list or a column of values, but got a {type(values).__name__}.")
    if hasattr(values, "to_arrow"):
        return _as_arrow(list(values)) if str(getattr(values, "dtype", "")) == "Object" else values.to_arrow()
    items = values if hasattr(values, "__len__") else list(values)
    try:
        return pa.array(items, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):  # mixed types, huge integers, broken text
        return pa.array([_one_text(item) for item in items], TEXT)


def _one_text(item: Any) -> str | None:
    if isinstance(item, str | int | uuid.UUID) and not isinstance(item, bool):
        return str(item).encode(errors="replace").decode()
    try:
        return _cast(pa.array([item], from_pandas=True))[0].as_py()
    except pa.ArrowException as error:
        raise BadArgument(f"A value of type {type(item).__name__} cannot be read as text.") from error


def _cast(array: pa.Array) -> pa.Array:
    kind = array.type
    if kind == TEXT:
        return array
    if kind == _SHORT_TEXT and len(array) and not array.null_count:  # as SQL gives it; Arrow's cast is slow to start
        return Utf8.of(array).to_arrow()
    if pa.types.is_dictionary(kind):
        return _cast(array.dictionary).take(array.indices)
    if is_uuid(kind):
        return _uuid_text(array.storage)
    if isinstance(kind, pa.BaseExtensionType):
        return _cast(array.storage)
    if pa.types.is_run_end_encoded(kind):
        return _cast(pc.run_end_decode(array))
    if pa.types.is_floating(kind):
        # A whole float is an id that passed through pandas: 1e15 must read as its digits.
        wide = array.cast(pa.float64())
        whole = pc.and_(pc.equal(pc.floor(wide), wide), pc.less(pc.abs(wide), 2.0**63))
        digits = pc.if_else(whole, wide, 0.0).cast(pa.int64(), safe=False).cast(TEXT)
        return pc.if_else(pc.is_nan(wide), None, pc.if_else(whole, digits, array.cast(TEXT)))
    if "binary" in str(kind) and _holds_uuids(array):
        return _uuid_text(array.cast(pa.large_binary()).cast(pa.binary(16)))
    try:
        return array.cast(TEXT)
    except pa.ArrowException as error:
        raise BadArgument(f"Values of type {kind} cannot be read as text.") from error


def _holds_uuids(array: pa.Array) -> bool:
    """Sixteen bytes each, and no text: a UUID as polars and many Parquet writers give it."""
    if pa.types.is_nested(array.type) or array.null_count == len(array):
        return False
    raw = array.cast(pa.large_binary())
    if not pc.all(pc.equal(pc.binary_length(raw), 16)).as_py():
        return False
    try:
        return has_controls(raw.cast(TEXT))
    except pa.ArrowInvalid:
        return True


def has_controls(cells: pa.Array) -> bool:
    """Whether bytes that happen to be UTF-8 hold what no text does."""
    return bool(pc.any(pc.match_substring_regex(cells, r"[\x00-\x08\x0e-\x1f]")).as_py())


def _uuid_text(raw: pa.Array) -> pa.Array:
    octets = np.frombuffer(raw.buffers()[1] or b"", np.uint8, 16 * len(raw), 16 * raw.offset).reshape(-1, 16)
    nibbles = np.stack([octets >> 4, octets & 15], axis=2).reshape(-1, 32)
    letters = np.insert(np.frombuffer(b"0123456789abcdef", np.uint8)[nibbles], [8, 12, 16, 20], ord("-"), axis=1)
    text = Utf8(np.arange(len(raw) + 1, dtype=np.int64) * 36, letters.ravel()).to_arrow()
    return pc.if_else(raw.is_valid(), text, None)
