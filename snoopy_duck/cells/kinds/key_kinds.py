"""The kinds of key, and the styles in which a column writes what a single cell leaves open."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

from snoopy_duck.errors import BadArgument

# Indexes store these numbers.
KINDS = ("name", "identifier", "number", "date")
NAME, IDENTIFIER, NUMBER, DATE = range(4)
KIND_BITS = 2


class Style(IntEnum):
    PLAIN = 0
    DAY_FIRST = 1
    MONTH_FIRST = 2
    OPEN_ORDER = 3  # no value tells, or they disagree
    DECIMAL_COMMA = 4
    DECIMAL_POINT = 5
    OPEN_MARK = 6
    LOCAL_DAYS = 7  # every instant is midnight in its own zone


_KIND_WORDS = ("names", "identifiers, matched by equality", "numbers, matched by value", "dates, matched by value")
_STYLE_WORDS = {
    Style.DAY_FIRST: "day first",
    Style.MONTH_FIRST: "month first",
    Style.OPEN_ORDER: "day-first cannot be told from month-first: 01/02 is taken as January 2, 01.02 and 01-02 as "
    "February 1",
    Style.DECIMAL_COMMA: "with a decimal comma",
    Style.OPEN_MARK: "1,234 is taken as thousands and 1.234 as a fraction",
    Style.LOCAL_DAYS: "midnight in any zone is taken as its day",
}


class Key(NamedTuple):
    """What was decided about a column."""

    kind: str
    style: Style = Style.PLAIN

    @classmethod
    def of(cls, code: Any) -> Key:
        return cls(KINDS[kinds_of(int(code))], Style(int(code) >> KIND_BITS))

    @property
    def code(self) -> int:
        """The key as one byte."""
        return KINDS.index(self.kind) | self.style << KIND_BITS

    @property
    def notable(self) -> bool:
        """Whether a user should hear of it."""
        return self.kind in ("identifier", "date") or self.style in _STYLE_WORDS

    def __str__(self) -> str:
        words = _KIND_WORDS[KINDS.index(self.kind)]
        return f"{words} ({_STYLE_WORDS[self.style]})" if self.style in _STYLE_WORDS else words


# What a user may say to overrule the decision. A plain style is still decided from the cells.
OVERRULES = {kind: Key(kind) for kind in KINDS} | {
    "day-first": Key("date", Style.DAY_FIRST),
    "month-first": Key("date", Style.MONTH_FIRST),
    "decimal-comma": Key("number", Style.DECIMAL_COMMA),
    "decimal-point": Key("number", Style.DECIMAL_POINT),
}


def kinds_of(codes: Any) -> Any:
    """NAME, IDENTIFIER, NUMBER or DATE for each key's code."""
    return codes & ((1 << KIND_BITS) - 1)


def overruling(key_kind: Any) -> Key | None:
    """The key that a user's option names."""
    if key_kind is None or isinstance(key_kind, Key):
        return key_kind
    if not isinstance(key_kind, str) or key_kind not in OVERRULES:
        raise BadArgument(f"A kind of key is one of {', '.join(OVERRULES)}, not {key_kind!r}.")
    return OVERRULES[key_kind]
