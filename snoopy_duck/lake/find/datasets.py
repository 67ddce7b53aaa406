"""The dataset that a file or a folder is, with a fingerprint that needs none of its content."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable

from snoopy_duck.errors import Unreadable
from snoopy_duck.lake.file_types import DATABASE_FORMATS, companions, format_of
from snoopy_duck.lake.find.folders import FolderEntry, Folders
from snoopy_duck.lake.find.iceberg_versions import METADATA
from snoopy_duck.lake.find.table_folders import Files, part_files, part_format, refusal, versioned
from snoopy_duck.lake.locations import CATALOG
from snoopy_duck.lake.model import Dataset

_LOGS = (".wal", "-wal")


def file_dataset(folders: Folders, file: FolderEntry, fallback: str | None = None) -> Dataset:
    """A file that the user named: it is meant as a table, whatever its suffix."""
    if file.uri.startswith(CATALOG):
        return catalog_dataset(file.name, file.uri)
    folder, _, name = file.uri.rpartition("/")
    if METADATA.fullmatch(name):
        table = folder.rpartition("/")[0].rpartition("/")[2] if folder.endswith("/metadata") else name
        return Dataset(table, file.uri, "iceberg", file.stamp, file.size)
    kind = format_of(file.name) or fallback or "unknown"
    beside = [folders.entry(f"{folder}/{other}") for other in helpers(name, kind)]
    return Dataset(file.name, file.uri, "csv" if kind == "text" else kind, file_stamp(file, beside), file.size)


def helpers(name: str, kind: str) -> list[str]:
    """The names of the files that may lie beside this one, and change what it holds."""
    return [name + log for log in _LOGS] if kind in (*DATABASE_FORMATS, "unknown", "bare") else companions(name)


def file_stamp(file: FolderEntry, beside: Iterable[FolderEntry | None]) -> str:
    """Merely reading a database can create an empty write-ahead log, or touch its inode."""
    return "+".join([file.stamp, *(f"{other.size}-{other.modified}" for other in beside if other and other.size)])


def folder_dataset(folders: Folders, folder: FolderEntry) -> Dataset | None:
    """The table that a folder is, if it is one."""
    if found := versioned(folders, folder.uri):
        return versioned_dataset(folder.name, folder.uri, *found, folders.files_below(folder.uri))
    if reason := refusal(folders, folder.uri):
        raise Unreadable(reason)
    parts = part_files(folders, folder.uri)
    return parts_dataset(folder.name, folder.uri, parts) if parts else None


def catalog_dataset(name: str, uri: str) -> Dataset:
    from snoopy_duck.lake.find.catalogs import load_table

    table = load_table(uri)
    snapshot = table.current_snapshot()
    size = str(snapshot.summary.get("total-files-size")) if snapshot and snapshot.summary else ""
    version = _digest([table.metadata_location, str(table.metadata.table_uuid)])
    return Dataset(name, uri, "iceberg", version, int(size) if size.isdecimal() else 0)


def versioned_dataset(name: str, uri: str, kind: str, heads: list[FolderEntry], files: Files) -> Dataset:
    fingerprint = _digest(f"{head.name}:{head.stamp}" for head in heads)
    return Dataset(name, uri, kind, fingerprint, sum(file.size for _, file in files))


def parts_dataset(name: str, uri: str, parts: Files) -> Dataset:
    fingerprint = _digest(f"{below}:{file.stamp}" for below, file in parts)
    return Dataset(name, uri, f"{part_format(parts)} parts", fingerprint, sum(file.size for _, file in parts))


def _digest(lines: Iterable[str]) -> str:
    return hashlib.blake2b("\n".join(lines).encode(errors="backslashreplace"), digest_size=16).hexdigest()
