"""List folders, on disk or in an object store, behind one interface."""

# ruff: noqa: PTH116, PTH119  (pathlib would double the time of a refresh that finds nothing changed)

from __future__ import annotations

import errno
import os
import stat
import time
from collections import defaultdict
from typing import Any, Literal, NamedTuple

from snoopy_duck.lake.file_types import is_hidden
from snoopy_duck.lake.locations import CATALOG, cause, filesystem, is_remote

_SECOND = 1_000_000_000


class FolderEntry(NamedTuple):
    name: str
    uri: str  # links are resolved
    kind: Literal["file", "folder", "broken", "special"]
    size: int = 0
    modified: int = 0  # nanoseconds
    changed: int = 0  # the inode's time, which a tool that restores `modified` cannot set
    link: bool = False
    problem: str = ""

    @property
    def stamp(self) -> str:
        return f"{self.size}-{self.modified}-{self.changed}"


class Folders:
    """The local disk. Each folder is listed once, and methods raise OSError."""

    def __init__(self) -> None:
        self._listed: dict[str, list[FolderEntry]] = {}
        self._unseen: dict[str, list[FolderEntry]] = {}

    def entry(self, uri: str) -> FolderEntry | None:
        """The file or folder at a canonical location, if there is one."""
        try:
            found = _local_entry(os.path.basename(uri), uri, os.stat(uri), link=False)
        except (FileNotFoundError, NotADirectoryError):
            return None
        return None if found.kind == "special" else found

    def children(self, uri: str) -> list[FolderEntry]:
        """What a folder holds, by name, without hidden files."""
        if uri not in self._listed:
            seen: list[FolderEntry] = []
            unseen: list[FolderEntry] = []
            for entry in sorted(self._list(uri)):
                (unseen if entry.kind == "special" or is_hidden(entry.name) else seen).append(entry)
            self._listed[uri], self._unseen[uri] = seen, unseen
        return self._listed[uri]

    def unseen(self, uri: str) -> list[FolderEntry]:
        """The rest of a folder: what is hidden, and what is neither a file nor a folder."""
        self.children(uri)
        return self._unseen.get(uri, [])

    def files_below(self, uri: str, prefix: str = "", above: tuple[str, ...] = ()) -> list[tuple[str, FolderEntry]]:
        """Every file under a folder, with its relative path."""
        found = []
        for entry in self.children(uri):
            if entry.kind != "folder":
                found.append((prefix + entry.name, entry))
            elif entry.uri not in above and not is_loop(entry, uri):
                found += self.files_below(entry.uri, f"{prefix}{entry.name}/", (*above, uri))
        return found

    def wait_for_tick(self, root: FolderEntry) -> None:
        """Let the clock pass the newest time stamp seen, so that any edit from now on gets another one."""
        stamps = (entry.changed or entry.modified for entries in ([root], *self._listed.values()) for entry in entries)
        now = time.time_ns()
        newest = max((stamp for stamp in stamps if stamp <= now), default=0)
        tick = _SECOND // 100 if newest % _SECOND else _SECOND
        time.sleep(max(0, newest + tick - now) / _SECOND)

    def _list(self, uri: str) -> list[FolderEntry]:
        entries = []
        with os.scandir(uri) as items:
            for item in items:
                link = item.is_symlink()
                try:
                    entry = _local_entry(item.name, os.path.realpath(item) if link else item.path, item.stat(), link)
                except OSError as error:
                    if error.errno == errno.ENOENT and not link:
                        continue
                    problem = f"the link's target cannot be reached: {cause(error)}" if link else cause(error)
                    loop = error.errno == errno.ELOOP
                    entry = FolderEntry(
                        item.name, item.path, "special" if loop else "broken", link=link, problem=problem
                    )
                entries.append(entry)
        return entries


class _StoreFolders(Folders):
    """An object store, where one paged listing of a whole prefix beats a request per folder."""

    def __init__(self) -> None:
        super().__init__()
        self._trees: dict[str, dict[str, dict[str, FolderEntry]]] = {}

    def entry(self, uri: str) -> FolderEntry | None:
        store, path = filesystem(uri)
        info = store.get_file_info(path)
        return None if info.type.name == "NotFound" else _store_entry(uri, info)

    def _list(self, uri: str) -> list[FolderEntry]:
        root = next((root for root in self._trees if f"{uri}/".startswith(f"{root}/")), uri)
        if root not in self._trees:
            self._trees[root] = self._tree(root)
        return list(self._trees[root][uri].values())

    def _tree(self, root: str) -> dict[str, dict[str, FolderEntry]]:
        from pyarrow.fs import FileSelector

        store, path = filesystem(root)
        tree: dict[str, dict[str, FolderEntry]] = defaultdict(dict)
        for info in store.get_file_info(FileSelector(path, recursive=True)):
            entry = _store_entry(f"{root}/{info.path[len(path) :].strip('/')}".rstrip("/"), info)
            while entry.uri != root:  # a store need not list the folders between
                parent = entry.uri.rpartition("/")[0]
                tree[parent][entry.name + entry.kind] = entry
                if parent == root or len(tree[parent]) > 1:
                    break
                entry = FolderEntry(parent.rpartition("/")[2], parent, "folder")
        return tree


def folders_for(uri: str) -> Folders:
    if uri.startswith(CATALOG):
        from snoopy_duck.lake.find.catalogs import CatalogFolders

        return CatalogFolders()
    return _StoreFolders() if is_remote(uri) else Folders()


def is_loop(entry: FolderEntry, parent: str) -> bool:
    """Whether `entry` links to the folder that holds it, or to one above."""
    return entry.link and f"{parent}/".startswith(entry.uri.rstrip("/") + "/")


def _local_entry(name: str, uri: str, info: os.stat_result, link: bool) -> FolderEntry:
    if stat.S_ISREG(info.st_mode):
        return FolderEntry(name, uri, "file", info.st_size, info.st_mtime_ns, info.st_ctime_ns, link)
    if stat.S_ISDIR(info.st_mode):
        return FolderEntry(name, uri, "folder", link=link)
    return FolderEntry(name, uri, "special", link=link, problem="a pipe, socket or device")  # reading it could block


def _store_entry(uri: str, info: Any) -> FolderEntry:
    name = uri.rpartition("/")[2]
    if not info.is_file:
        return FolderEntry(name, uri, "folder")
    # A listing may give milliseconds where a look-up gives seconds.
    return FolderEntry(name, uri, "file", info.size, (info.mtime_ns or 0) // _SECOND * _SECOND)
