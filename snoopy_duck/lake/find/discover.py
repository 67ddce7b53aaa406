"""Find the datasets of a source, from listings alone, and account for all else that it holds."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from snoopy_duck.errors import BadSource, Unreadable
from snoopy_duck.lake.file_types import format_of
from snoopy_duck.lake.find.datasets import (
    catalog_dataset,
    file_dataset,
    file_stamp,
    helpers,
    parts_dataset,
    versioned_dataset,
)
from snoopy_duck.lake.find.folders import FolderEntry, Folders, folders_for, is_loop
from snoopy_duck.lake.find.passing import PASSED_OVER, belongs_to_table, is_bare, is_marker
from snoopy_duck.lake.find.patterns import Selection
from snoopy_duck.lake.find.table_folders import part_files, refusal, versioned
from snoopy_duck.lake.locations import CATALOG, canonical, cause, is_remote, readings
from snoopy_duck.lake.model import Dataset

_INDEX_MARKS = ("snoopy_state.lance", "snoopy_work")
_WILDCARD = re.compile(r"[*?]|\[.+\]")
_NOT_TEXT = re.compile("[\ud800-\udfff]")
_PASSING = ("-shm", "-journal")  # come and go with a connection to a database


@dataclass
class Listing:
    """What a source holds. All but the datasets are given as (name, uri, reason)."""

    datasets: list[Dataset]
    failures: list[tuple[str, str, str]]  # could not be listed; what was indexed below them is kept
    skipped: list[tuple[str, str, str]]  # no tables, or tables of a kind that is refused


def discover(
    source: str,
    *,
    include: Sequence[str] = (),
    exclude: Sequence[str] = (),
    ignore: Sequence[str] = (),
    catalog: str | None = None,
) -> Listing:
    """The datasets of a folder, glob, file or URI, by name.

    `ignore` lists canonical folders to pass over. `catalog` is asked about the Iceberg tables that turn up.
    """
    uri = canonical(source)
    try:
        folders = folders_for(uri)
        root, glob = _root(folders, uri)
        walk = _Walk(folders, root, Selection(glob, include, exclude), ignore, catalog)
        if root.kind == "folder":
            walk.run()
        elif walk.selection.takes(root.name):
            typed = str(source).rpartition("/")[2]  # a link's name may have the suffix that its target lacks
            walk.add(file_dataset(folders, root, None if is_remote(uri) else format_of(typed)))
    except OSError as error:
        raise BadSource(f"Cannot list {uri}: {cause(error)}") from None
    folders.wait_for_tick(root)
    datasets = sorted(walk.datasets.values(), key=lambda dataset: dataset.name)
    return Listing(datasets, sorted(walk.failures), sorted(walk.skipped))


def _root(folders: Folders, uri: str) -> tuple[FolderEntry, str]:
    """The file or folder to start from, and the pattern below it. What exists is never taken as a pattern."""
    if entry := folders.entry(uri):
        return entry, ""
    base = uri
    while _WILDCARD.search(base):
        base = base.rpartition("/")[0]
        if (entry := folders.entry(base or "/")) and entry.kind == "folder":
            return entry, uri[len(base) + 1 :]
    for path, _ in readings(uri)[1:]:
        if folders.entry(path):
            raise BadSource(f"Cannot list {uri}: a source is a whole file. Give {path}.")
    raise BadSource(f"Cannot list {uri}: {'it' if base == uri else base} does not exist.")


class _Walk:
    def __init__(
        self, folders: Folders, root: FolderEntry, selection: Selection, ignore: Sequence[str], catalog: str | None
    ) -> None:
        self.folders = folders
        self.selection = selection
        self.datasets: dict[str, Dataset] = {}
        self.failures: list[tuple[str, str, str]] = []
        self.skipped: list[tuple[str, str, str]] = []
        self._root, self._ignore, self._catalog = root, set(ignore), catalog
        self._in_catalog: dict[str, list[str]] | None = None
        self._seen: set[str] = set()
        self._pending: list[tuple[str, FolderEntry]] = []
        self._links: deque[tuple[str, FolderEntry]] = deque()
        self._grouped: set[str] = set()  # part files, and the folders that hold them
        self._serving: set[str] = set()  # files that only serve another: a database's log, a dBASE file's code page

    def run(self) -> None:
        self._folder("", self._root)
        # Links come last, so that a table which is reached twice goes by its real name.
        while self._pending or self._links:
            path, entry = self._pending.pop() if self._pending else self._links.popleft()
            try:
                if entry.kind == "folder":
                    self._folder(path, entry)
                else:
                    self._file(path, entry, {})
            except OSError as error:
                self._fail(path, entry.uri, cause(error))
        self.skipped = [row for row in self.skipped if row[1] not in self._serving]  # some come before their table

    def add(self, dataset: Dataset) -> None:
        if not (dataset.uri + dataset.name).isascii() and _NOT_TEXT.search(dataset.uri + dataset.name):
            self._fail(dataset.name, dataset.uri, "the path is not valid in this system's encoding; rename the file")
        elif (first := self.datasets.setdefault(dataset.uri, dataset)) is not dataset:
            self._pass(dataset.name, f"the same table as {first.name}")

    def _fail(self, name: str, uri: str, reason: str) -> None:
        self.failures.append((_as_text(name), _as_text(uri), reason))

    def _skip(self, path: str, reason: str) -> None:
        uri = f"{self._root.uri.rstrip('/')}/{path}" if path else self._root.uri
        self.skipped.append((_as_text(path or self._root.name), _as_text(uri), reason))

    def _pass(self, path: str, reason: str) -> None:
        self._skip(path, PASSED_OVER + reason)

    def _folder(self, path: str, folder: FolderEntry) -> None:
        if folder.uri in self._ignore:
            return
        if folder.uri in self._seen:
            return self._pass(path, "a folder that is also reached by another name")
        self._seen.add(folder.uri)
        entries = self.folders.children(folder.uri)
        if any(entry.name in _INDEX_MARKS for entry in entries):
            return self._pass(path, "a snoopy_duck index")
        if self._take_versioned(path, folder) or not self._take_parts(path, folder):
            return
        prefix, files = path and path + "/", {entry.name: entry for entry in entries if entry.kind == "file"}
        for entry in entries:
            name = prefix + entry.name
            if entry.kind == "broken":
                if self.selection.takes(name) if format_of(entry.name) else self.selection.enters(name):
                    self._fail(name, entry.uri, entry.problem)
            elif entry.kind == "folder":
                if self.selection.enters(name) and is_loop(entry, folder.uri):
                    self._pass(name, "a link to a folder above")
                elif self.selection.enters(name):
                    (self._links if entry.link else self._pending).append((name, entry))
            elif folder.uri in self._grouped and is_marker(entry.name):
                continue
            elif entry.link or entry.uri.startswith(CATALOG):
                self._links.append((name, entry))
            else:
                self._file(name, entry, files)
        for entry in self.folders.unseen(folder.uri):
            name = prefix + entry.name
            wanted = self.selection.enters(name) if entry.kind == "folder" else self.selection.takes(name)
            if wanted and entry.uri not in self._ignore and not (folder.uri in self._grouped and is_marker(entry.name)):
                self._pass(name, entry.problem or "hidden, or another program's by-product")

    def _take_versioned(self, path: str, folder: FolderEntry) -> bool:
        found = versioned(self.folders, folder.uri)
        if found is None:
            return False
        name, prefix = path or folder.name, path and path + "/"
        files = self.folders.files_below(folder.uri)
        data = (prefix + below for below, _ in files if below.endswith((".parquet", ".lance")))
        if self.selection.excludes(name):
            return True
        if self.selection.takes(name) or any(map(self.selection.takes, data)):
            if found[0] == "iceberg" and self._catalog:
                self._take_from_catalog(path, folder, self._catalog)
            else:
                self.add(versioned_dataset(name, folder.uri, *found, files))
        for below, _ in files:
            if not belongs_to_table(below) and self.selection.takes(prefix + below):
                self._pass(prefix + below, f"inside the table {_as_text(name)}, but no part of it")
        return True

    def _take_from_catalog(self, path: str, folder: FolderEntry, catalog: str) -> None:
        from snoopy_duck.lake.find.catalogs import by_location

        if self._in_catalog is None:
            self._in_catalog = by_location(catalog)
        uris, name = self._in_catalog.get(folder.uri, []), path or folder.name
        if not uris:
            self._skip(path, f"the Iceberg catalog {catalog!r} has no table in this folder; was it dropped?")
        for uri in uris:
            self.add(catalog_dataset(name if len(uris) == 1 else f"{name}/{uri.rpartition('/')[2]}", uri))

    def _take_parts(self, path: str, folder: FolderEntry) -> bool:
        """Whether to go on into the folder.

        Files are one table only if all are selected, because a reader of the folder will take them all.
        """
        try:
            if reason := refusal(self.folders, folder.uri):
                raise Unreadable(reason)
            parts = [] if folder.uri.startswith(CATALOG) else part_files(self.folders, folder.uri)
        except Unreadable as error:
            self._skip(path, str(error))
            return False
        except OSError as error:  # a table that lacks a partition must not replace the whole one
            self._fail(path or folder.name, folder.uri, f"a folder inside cannot be listed: {cause(error)}")
            self._ignore.update(entry.uri for entry in self.folders.children(folder.uri) if "=" in entry.name)
            return True
        prefix = path and path + "/"
        if parts and all(
            self.selection.takes(prefix + below) and file.uri not in self._grouped for below, file in parts
        ):
            self._grouped.update([folder.uri], *((file.uri, file.uri.rpartition("/")[0]) for _, file in parts))
            self.add(parts_dataset(path or folder.name, folder.uri, parts))
        return True

    def _file(self, path: str, file: FolderEntry, siblings: Mapping[str, FolderEntry]) -> None:
        if file.uri in self._grouped or file.uri in self._serving or not self.selection.takes(path):
            return
        if file.uri.startswith(CATALOG):
            return self.add(catalog_dataset(path, file.uri))
        kind = format_of(file.name) or ("bare" if is_bare(file.name) else None)
        if kind is None:
            return self._pass(path, "not a table's name; to read it anyway, give it as a source")
        stamp = file.stamp
        if names := helpers(file.uri.rpartition("/")[2], kind):
            uris = [f"{file.uri.rpartition('/')[0]}/{name}" for name in names]
            stamp = file_stamp(file, map(siblings.get, names) if siblings else map(self.folders.entry, uris))
            self._serving.update(uris, (file.uri + suffix for suffix in _PASSING))
        self.add(Dataset(path, file.uri, kind, stamp, file.size))


def _as_text(path: str) -> str:
    return path if path.isascii() else path.encode(errors="backslashreplace").decode()
