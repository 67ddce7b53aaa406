"""Which columns are indexed, and why the others are not."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.distinct import ValueSets
from snoopy_duck.cells.kinds import forms
from snoopy_duck.cells.kinds.canonical import count_forms
from snoopy_duck.cells.kinds.key_kinds import DATE, IDENTIFIER, NAME, kinds_of, overruling
from snoopy_duck.cells.text import is_uuid
from snoopy_duck.errors import BadArgument
from snoopy_duck.kernels import Array

KINDS = ("text", "integer", "fraction", "timestamp", "boolean")
MAX_CELL_BYTES = 1_000_000
MAX_VALUES = 100_000_000  # distinct, in one column


@dataclass(frozen=True)
class Rules:
    """The options that decide which columns are indexed."""

    kinds: tuple[str, ...] = ("text", "integer", "timestamp")
    min_values: int = 2
    max_length: int = 150  # characters in an average value; longer text is prose
    key_kinds: Mapping[str, str] = field(default_factory=dict)  # COLUMN or TABLE:COLUMN, as globs, to its kind of key

    def __post_init__(self) -> None:
        object.__setattr__(self, "kinds", tuple(sorted({self.kinds} if isinstance(self.kinds, str) else {*self.kinds})))
        if not self.kinds or not set(self.kinds) <= set(KINDS):
            raise BadArgument(f"kinds must be some of {', '.join(KINDS)}, not {', '.join(self.kinds) or 'none'}.")
        for name in ("min_values", "max_length"):
            if not isinstance(value := getattr(self, name), int) or value < 1:
                raise BadArgument(f"{name} must be a whole number of at least 1, not {value!r}.")
        if not isinstance(self.key_kinds, Mapping) or not all(isinstance(name, str) for name in self.key_kinds):
            raise BadArgument(f"key_kinds must map names of columns to kinds of key, not {self.key_kinds!r}.")
        for key_kind in self.key_kinds.values():
            overruling(key_kind)

    def key_kind(self, table: str, column: str) -> str | None:
        """The kind of key that the user gave a column. Of several, the last counts."""
        fitting = [kind for pattern, kind in self.key_kinds.items() if _names(pattern, table, column)]
        return fitting[-1] if fitting else None

    def unused_key_kinds(self, columns: list[tuple[str, str]]) -> list[str]:
        """The patterns that name none of these (table, column), nor a key nested in one."""
        return [
            pattern
            for pattern in self.key_kinds
            if not any(_names(pattern, *names) or f"{names[1]}." in pattern for names in columns)
        ]

    def against_type(self, kind: pa.DataType) -> str | None:
        """The reason to skip a column of this Arrow type without reading it."""
        while not is_uuid(kind) and (inner := _inner_type(kind)) is not None:
            kind = inner
        if pa.types.is_nested(kind):
            return "nested data"
        if pa.types.is_duration(kind) or pa.types.is_interval(kind):
            return "durations"
        if pa.types.is_temporal(kind):
            return self.against_kind("timestamp")
        return self.against_kind("boolean") if pa.types.is_boolean(kind) else None

    def against_kind(self, kind: str) -> str | None:
        return None if kind in self.kinds else _NAMES[kind]

    def against_values(self, kind: str, count: int, mean_length: float, longest: int) -> str | None:
        """The reason to skip a column, given its distinct values."""
        if longest > MAX_CELL_BYTES:
            return f"a cell of {longest:,} bytes, past the limit of {MAX_CELL_BYTES:,}"
        if count > MAX_VALUES:
            return f"more than the limit of {MAX_VALUES:,} distinct values"
        if count == 0:
            return "no values"
        if mean_length > self.max_length:
            return f"long prose: {mean_length:.0f} characters on average, past max_length {self.max_length}"
        if kind in self.kinds and count < self.min_values:
            return f"fewer than {self.min_values} distinct values"
        return self.against_kind(kind)


def _names(pattern: str, table: str, column: str) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for name in (column, f"{table}:{column}"))


_NAMES = {
    "text": "text",
    "integer": "whole numbers",
    "fraction": "fractions (numbers that are not whole)",
    "timestamp": "timestamps (dates or times)",
    "boolean": "booleans",
}


def _inner_type(kind: pa.DataType) -> pa.DataType | None:
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        return kind.value_type
    return kind.storage_type if isinstance(kind, pa.BaseExtensionType) else None


def column_kinds(found: ValueSets) -> list[str]:
    """Each column's `kind`, from its values alone, so that a CSV file and its Parquet twin agree."""
    counts = count_forms(found.forms, found.offsets)
    total = counts[:, forms.WORDS :].sum(axis=1)

    def all_are(*some: int) -> Array:
        return (counts[:, some].sum(axis=1) == total) & (total > 0)

    key_kinds = kinds_of(found.keys)
    rules = [
        (all_are(forms.WHOLE, forms.PADDED), "integer"),
        (all_are(forms.WHOLE, forms.PADDED, forms.FRACTION) & ~np.isin(key_kinds, (NAME, IDENTIFIER)), "fraction"),
        (all_are(forms.MOMENT) & (key_kinds == DATE), "timestamp"),
        (all_are(forms.TRUTH), "boolean"),
    ]
    return forms.first_of(rules, "text").tolist()
