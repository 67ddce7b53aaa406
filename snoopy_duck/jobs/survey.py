"""Compare a lake with its index, without reading any table."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from snoopy_duck.errors import BadArgument, BadSource
from snoopy_duck.lake.find.discover import discover
from snoopy_duck.lake.find.passing import PASSED_OVER
from snoopy_duck.lake.locations import canonical
from snoopy_duck.lake.model import LIVE, Dataset, LakeTable
from snoopy_duck.lake.text.decoding import check_encoding
from snoopy_duck.store.state import Root
from snoopy_duck.store.tables import SKIP_FIELDS, DatasetEntry

_SKIP_LIST = "skipped:"  # before a source's URI: the entry without a name that lists what else the source holds


@dataclass
class Survey:
    """What some sources hold now."""

    datasets: dict[str, tuple[str, Dataset]] = field(default_factory=dict)  # by URI, each with its root
    failures: list[tuple[str, str, str, str]] = field(default_factory=list)  # root, name, URI, reason
    live: dict[str, LakeTable] = field(default_factory=dict)  # a connection's tables, by URI
    roots: list[Root] = field(default_factory=list)
    skipped: dict[str, list[tuple[str, str, str]]] = field(default_factory=dict)  # name, URI and reason, by root

    def gone(self, entries: Iterable[DatasetEntry]) -> list[DatasetEntry]:
        """The entries of these sources that no longer exist. Below a folder that cannot be listed, all stay."""
        roots = {root.uri for root in self.roots}
        unlisted = tuple(uri + "/" for _, _, uri, _ in self.failures)
        return [
            entry
            for entry in entries
            if entry.root in roots
            and entry.uri not in self.datasets
            and not (entry.uri + "/").startswith((*unlisted, _SKIP_LIST))
        ]

    def refused(self) -> list[tuple[str, str]]:
        """The name and reason of each skipped thing that is a table."""
        return [
            (name, why) for rows in self.skipped.values() for name, _, why in rows if not why.startswith(PASSED_OVER)
        ]

    def changed_skip_lists(
        self, entries: Mapping[str, DatasetEntry]
    ) -> Iterator[tuple[str, str, list[dict[str, Any]]]]:
        """The root, entry URI and rows of each list that differs. What another source has indexed is left out."""
        for root in sorted({*self.skipped, *(entry.root for entry in entries.values() if not entry.name)}):
            entry = entries.get(_SKIP_LIST + root)
            stored = [(row["table_name"], row["source"], row["reason"]) for row in entry.skipped] if entry else []
            now = [row for row in self.skipped.get(root, stored) if row[1] not in entries]
            if now != stored:
                rows = [dict(zip(SKIP_FIELDS, (name, None, why, uri), strict=True)) for name, uri, why in now]
                yield root, _SKIP_LIST + root, rows


def as_list(sources: Any) -> list[Any]:
    if sources is None:
        return []
    if isinstance(sources, str | os.PathLike) or is_connection(sources):
        return [sources]
    if not isinstance(sources, Iterable):
        raise BadArgument(f"A source is a path, a URI or a DuckDB connection, not a {type(sources).__name__}.")
    return list(sources)


def is_connection(source: Any) -> bool:
    return type(source).__name__ == "DuckDBPyConnection"


def root_uri(source: Any) -> str:
    if is_connection(source) or source == LIVE:
        return LIVE
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        raise BadArgument(f"A source is a path, a URI or a DuckDB connection, not {source!r}.")
    return canonical(source)


def survey(
    sources: Sequence[Any],
    recorded: Sequence[Root],
    include: Sequence[str] | None,
    exclude: Sequence[str] | None,
    ignore: str,
    options: dict[str, str | None] | None = None,
) -> Survey:
    """List the sources. Where a pattern or an option is None, a source keeps its recorded one; "" removes an option."""
    if sum(map(is_connection, sources)) > 1:
        raise BadArgument("An index takes the tables of one DuckDB connection. ATTACH the other database to it.")
    check_encoding((options or {}).get("encoding"))
    known = {root.uri: root for root in recorded}
    found = Survey()
    for uri, source in {root_uri(source): source for source in sources}.items():
        before = known.get(uri, Root(uri, [], []))
        patterns = _patterns(include, before.include), _patterns(exclude, before.exclude)
        root = Root(uri, *patterns, _options(options or {}, before.options))
        found.roots.append(root)
        if is_connection(source):
            from snoopy_duck.lake.live import live_tables

            pairs = live_tables(source)
            datasets = [dataset for dataset, _ in pairs]
            found.live = {dataset.uri: table for dataset, table in pairs}
        else:
            reading = dict(root.options)
            catalog = reading.pop("catalog", None)
            listing = discover(
                os.fspath(source), include=root.include, exclude=root.exclude, ignore=[ignore], catalog=catalog
            )
            datasets = [_with_options(dataset, reading) for dataset in listing.datasets]
            found.skipped[uri] = listing.skipped
            found.failures += [(uri, *failure) for failure in listing.failures]
        for dataset in datasets:
            found.datasets.setdefault(dataset.uri, (uri, dataset))
        others = found.skipped.get(uri, [])
        if not datasets and uri != LIVE and all(reason.startswith(PASSED_OVER) for *_, reason in others):
            raise BadSource(_no_tables(root, uri in known, others))
    return found


def _patterns(given: Sequence[str] | None, recorded: list[str]) -> list[str]:
    return recorded if given is None else [given] if isinstance(given, str) else list(given)


def _options(given: dict[str, str | None], recorded: dict[str, str]) -> dict[str, str]:
    merged = recorded | {name: value for name, value in given.items() if value is not None}
    return {name: value for name, value in sorted(merged.items()) if value}


def _with_options(dataset: Dataset, options: dict[str, str]) -> Dataset:
    """Under other options a dataset may read differently, so they are part of its fingerprint."""
    if not options:
        return dataset
    return dataclasses.replace(dataset, options=options, fingerprint=f"{dataset.fingerprint}{options}")


def _no_tables(root: Root, recorded: bool, others: list[tuple[str, str, str]]) -> str:
    message = f"The source {root.uri!r} holds no tables"
    if root.include or root.exclude:
        message += " that pass the include and exclude patterns"
    if others:
        message += f" ({others[0][0]!r} was {others[0][2]})"
    if recorded:
        return f"{message}. Is it mounted? The index is unchanged; to drop the source, use `--forget`."
    return message + "."
