"""Which columns are indexed, and why the others are not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.kernel import Array, ranges
from snoopy_duck.cells.text import is_uuid
from snoopy_duck.errors import BadArgument

KINDS = ("text", "integer", "fraction", "timestamp", "boolean")
MAX_CELL_BYTES = 1_000_000
MAX_VALUES = 100_000_000  # distinct, in one column

_DIGIT, _GAP = "[0-9０-９]", r"[ \x{a0}\x{202f}]"
_WHOLE = rf"[-+−]?(({_DIGIT}+|[1-9]\d{{0,2}}((,|{_GAP})\d{{3}})+)(\.0*)?|[1-9]\d{{0,2}}(\.\d{{3}}){{2,}})"
_NUMBER = rf"[-+−]?({_DIGIT}+|\d{{1,3}}(([,.]|{_GAP})\d{{3}})+)?([.,．]{_DIGIT}+|\d\.?)(e[-+]\d{{1,3}})?"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_DAY, _YEAR = r"([0-2]?\d|3[01])", r"(1\d|2[0-2]|99)\d\d"
_DATE = (
    rf"{_YEAR}[-/.](0?\d|1[0-2])[-/.]{_DAY}|{_DAY}[-/.]{_DAY}[-/.]{_YEAR}|{_DAY}/{_DAY}/\d\d"
    rf"|{_DAY}[ -]{_MONTH}[ -]({_YEAR}|\d\d)|{_MONTH} {_DAY} ?,? {_YEAR}"
)
_TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d(:?\d\d)?)?"
# How exports write a missing number. These do not make a column of numbers or dates text.
_MISSING = r"na|n/a|nan|null|none|nat|[-+]?inf(inity)?|#[a-z/0]+[!?]?"
# Tried in this order; a column has the first kind that all its values fit.
_PATTERNS = {
    "integer": _WHOLE,
    "fraction": rf"{_WHOLE}|{_NUMBER}",
    "timestamp": rf"({_DATE})([t ]{_TIME})?|\d\d:\d\d:\d\d(\.\d+)?",
    "boolean": "true|false",
}


@dataclass(frozen=True)
class Rules:
    """The options that decide which columns are indexed."""

    kinds: tuple[str, ...] = ("text", "integer")
    min_values: int = 2
    max_length: int = 150  # characters in an average value; longer text is prose

    def __post_init__(self) -> None:
        object.__setattr__(self, "kinds", tuple(sorted({self.kinds} if isinstance(self.kinds, str) else {*self.kinds})))
        if not self.kinds or not set(self.kinds) <= set(KINDS):
            raise BadArgument(f"kinds must be some of {', '.join(KINDS)}, not {', '.join(self.kinds) or 'none'}.")
        for name in ("min_values", "max_length"):
            if not isinstance(value := getattr(self, name), int) or value < 1:
                raise BadArgument(f"{name} must be a whole number of at least 1, not {value!r}.")

    def against_type(self, kind: pa.DataType) -> str | None:
        """The reason to skip a column of this Arrow type without reading it."""
        while not is_uuid(kind) and (inner := _inner_type(kind)) is not None:
            kind = inner
        if pa.types.is_nested(kind):
            return "nested data"
        if "binary" in str(kind):
            return "binary data"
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


def kinds_of(spellings: pa.Array, offsets: Array) -> list[str]:
    """The kind of each column, judged by its text, so that a CSV file and its Parquet twin agree."""
    kinds = np.full(len(offsets) - 1, "text", object)
    pending = np.flatnonzero(np.diff(offsets))
    for kind, pattern in _PATTERNS.items():
        either = f"{pattern}|{_MISSING}"
        # One value rules most columns out.
        tried = pending[_fit(spellings.take(offsets[pending]), either)]
        if not len(tried):
            continue
        sizes = offsets[tried + 1] - offsets[tried]
        starts = np.cumsum(sizes) - sizes
        cells = spellings.take(ranges(offsets[tried], offsets[tried + 1]))
        fits = _fit(cells, pattern)
        some = np.logical_or.reduceat(fits, starts)
        rest = np.flatnonzero(~fits)
        fits[rest] = _fit(cells.take(rest), _MISSING)
        found = tried[some & np.logical_and.reduceat(fits, starts)]
        kinds[found] = kind
        pending = np.setdiff1d(pending, found, assume_unique=True)
    return kinds.tolist()


def _fit(cells: pa.Array, pattern: str) -> Array:
    fits = pc.match_substring_regex(cells, rf"^\s*({pattern})\s*$", ignore_case=True)
    return np.array(fits.to_numpy(zero_copy_only=False))
