"""Write a join as one SQL statement for a registered connection. No file is read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from snoopy_duck.lake.model import LIVE
from snoopy_duck.quoting import identifier, literal

_NAME_PART = re.compile(r'"((?:[^"]|"")+)"|([^".]+)')
_FLAT = re.compile(r"\.([ct]sv(\.\w+)?|(xls\w?|sqlite)(#.*)?)$")  # formats without nested columns
_NOT_PLAIN = re.compile(r"[^a-z0-9]+")


class Named(NamedTuple):
    """A table in a statement."""

    source: str | None  # a path, a URI or a live table's source; None for a table that SQL knows as `sql_name`
    columns: Sequence[str] = ()  # if they are known, those that clash get the names that `join` gives them
    sql_name: str = "frame"


class JoinStep(NamedTuple):
    """One join, from the table before it."""

    left_on: Sequence[str]
    table: Named
    right_on: Sequence[str]


def join_sql(left: Named, steps: Sequence[JoinStep], *, bridged: bool = False, inner: bool = False) -> str:
    """With `bridged`, the tables between the first and the last only translate a key: they add no row or column."""
    tables = [left, *(step.table for step in steps)]
    aliases = _aliases(tables)
    keys = [
        list(dict.fromkeys([*before, *after]))
        for before, after in zip([(), *(s.right_on for s in steps)], [*(s.left_on for s in steps), ()], strict=True)
    ]
    reads = [f"FROM {_reader(table, names)}" for table, names in zip(tables, keys, strict=True)]
    shown = [(aliases[0], left), (aliases[-1], tables[-1])] if bridged else list(zip(aliases, tables, strict=True))
    for at in range(1, len(steps) if bridged else 0):
        reads[at] = f"SELECT DISTINCT {', '.join(map(identifier, keys[at]))} {reads[at]}"

    matches = ["m"] if len(steps) == 1 else [f"m{at + 1}" for at in range(len(steps))]
    names, selected = list[str](), []
    for alias, table in shown:
        new = added_names(names, table.columns, "_right")
        changes = [f"{identifier(a)} AS {identifier(b)}" for a, b in zip(table.columns, new, strict=True) if a != b]
        selected.append(f'"{alias}".*' + (f" RENAME ({', '.join(changes)})" if changes else ""))
        names += new
    similarity = ", ".join(f"{match}.similarity" for match in matches)
    if len(steps) > 1:  # `least` passes over NULL, and the last step has no match if any has none
        similarity = f"if({matches[-1]}.similarity IS NULL, NULL, least({similarity}))"
    selected.append(f"{similarity} AS {added_names(names, ['similarity'], '_snoopy')[0]}")

    lines = [
        "WITH " + ",\n     ".join(f'"{alias}" AS ({read})' for alias, read in zip(aliases, reads, strict=True)),
        f"SELECT {', '.join(selected)}",
        f'FROM "{aliases[0]}"',
    ]
    join = "JOIN" if inner else "LEFT JOIN"
    for step, ours, theirs, match in zip(steps, aliases, aliases[1:], matches, strict=False):
        call = f"snoopy_match('{ours}', {_key(step.left_on)}, '{theirs}', {_key(step.right_on)})"
        lines.append(f"{join} {call} AS {match} ON {_equal(ours, step.left_on, f'{match}.left_value')}")
        lines.append(f'{join} "{theirs}" ON {_equal(theirs, step.right_on, f"{match}.right_value")}')
    return "\n".join(lines)


def added_names(present: Sequence[str], added: Sequence[str], suffix: str) -> list[str]:
    """The names of columns that come beside `present`. They must differ in more than case, since SQL ignores it."""
    taken, wanted = {name.lower() for name in present}, {name.lower() for name in added}
    names = []
    for name in added:
        new = name
        while new.lower() in taken or (new != name and new.lower() in wanted):
            new += suffix
        names.append(new)
        taken.add(new.lower())
    return names


def _sql_parts(table: Named) -> list[str]:
    """The parts of the table's qualified name; none for a file."""
    if table.source is None:
        if "/" in table.sql_name and not table.sql_name.startswith('"'):  # a glob
            return [table.sql_name]
        return [plain or quoted.replace('""', '"') for quoted, plain in _NAME_PART.findall(table.sql_name)]
    return table.source.removeprefix(LIVE).split(".") if table.source.startswith(LIVE) else []


def _reader(table: Named, keys: Sequence[str]) -> str:
    """Naming the keys makes a plain column of one that lies in a struct or a list."""
    if parts := _sql_parts(table):
        return ".".join(map(identifier, parts))
    source = table.source or ""
    return f"snoopy_read({literal(source)}{'' if _FLAT.search(source) else f', keys := {_list(keys)}'})"


def _aliases(tables: Sequence[Named]) -> list[str]:
    """Short names, of letters, digits and `_`, that hide no table of the connection."""
    parts = [_sql_parts(table) for table in tables]
    taken = {"m", *(f"m{at}" for at in range(len(tables))), *(part.lower() for some in parts for part in some)}
    aliases = []
    for table, some in zip(tables, parts, strict=True):
        stem = some[-1] if some else (table.source or "").replace("#", "/").rpartition("/")[2].partition(".")[0]
        alias = _NOT_PLAIN.sub("_", stem.lower()).strip("_")[:30] or "t"
        while alias in taken:
            alias += "_"
        taken.add(alias)
        aliases.append(alias)
    return aliases


def _key(columns: Sequence[str]) -> str:
    return literal(columns[0]) if len(columns) == 1 else _list(columns)


def _list(names: Sequence[str]) -> str:
    return f"[{', '.join(map(literal, names))}]"


def _equal(alias: str, columns: Sequence[str], value: str) -> str:
    places = [""] if len(columns) == 1 else [f"[{at + 1}]" for at in range(len(columns))]
    return " AND ".join(f'"{alias}".{identifier(name)} = {value}{at}' for name, at in zip(columns, places, strict=True))
