"""Recognise the folders that are one table: Delta Lake, Iceberg, Lance, partitions and part files."""

from __future__ import annotations

import lzma
import re

import pyarrow as pa

from snoopy_duck.errors import Unreadable
from snoopy_duck.lake.file_types import PART_FORMATS, format_of
from snoopy_duck.lake.find.folders import FolderEntry, Folders, is_loop
from snoopy_duck.lake.find.iceberg_versions import HINT, METADATA
from snoopy_duck.lake.find.part_names import ENGINE_PART, HASHED, PART, UNION, UUID, is_series
from snoopy_duck.lake.find.passing import is_bare
from snoopy_duck.lake.formats.columnar import parquet_schema
from snoopy_duck.lake.streams import first_chunk

Files = list[tuple[str, FolderEntry]]  # each with its path below the table's folder

PARTITION = re.compile(r"([^=]+)=(.*)")
_VARYING = re.compile(rf"{UUID}|\d+")
_LOGS = {"_delta_log": "delta", "_versions": "lance", "metadata": "iceberg"}
_HIVE = "transactional Hive"
_TRANSACTION = re.compile(r"base_\d{7,}(?:_v\d+)?|(?:delete_)?delta_\d{7,}_\d{7,}(?:_\d{4})?(?:_v\d+)?")


def versioned(folders: Folders, uri: str) -> tuple[str, list[FolderEntry]] | None:
    """The format of a Delta, Iceberg or Lance table, and the files that identify its current version."""
    for entry in folders.children(uri):
        kind = _LOGS.get(entry.name) if entry.kind == "folder" else None
        if kind is None:
            continue
        log = folders.children(entry.uri)
        if kind == "delta":
            return kind, [file for file in log if file.name[0].isdigit() and file.name.endswith(".json")][-1:]
        if kind == "lance" and (manifests := [file for file in log if file.name.endswith(".manifest")]):
            return kind, [manifests[0], max(manifests, key=lambda file: (len(file.name), file.name))]  # either order
        if kind == "iceberg" and (states := [file for file in log if METADATA.fullmatch(file.name)]):
            return kind, [*states, *(file for file in log if file.name == HINT)]
    return None


def refusal(folders: Folders, uri: str) -> str | None:
    """Why the folder is a table that we cannot read. As loose files, it would give deleted and doubled rows."""
    inside = {entry.name for entry in folders.children(uri) if entry.kind == "folder"}
    if any(entry.name == ".hoodie" for entry in folders.unseen(uri)):
        kind = "Hudi"
    elif inside >= {"manifest", "schema", "snapshot"}:
        kind = "Paimon"
    elif any(map(_TRANSACTION.fullmatch, inside)):
        kind = _HIVE
    else:
        return None
    return f"a {kind} table is not supported, and its files also hold old rows; export it as Parquet, Delta or Iceberg"


def part_files(folders: Folders, uri: str) -> Files:
    """The files that make the folder one table; none if it is an ordinary folder. A refused partition raises."""
    entries, files = folders.children(uri), _own_files(folders, uri)
    partitions = _partitions(folders, uri, "", ())
    if partitions and _alike(partitions):
        names = [entry.name for _, entry in partitions]
        if len({_VARYING.sub("", name) for name in names}) == 1 or all(map(_is_part, names)):
            return partitions
    parts = [file for file in files if PART.fullmatch(file[1].name) and _is_data(file[1].name)]
    if parts and not any(name.lower().startswith("part") and format_of(name) for name, _ in set(files) - set(parts)):
        parts = [file for file in files if _is_part(file[1].name) and _is_data(file[1].name)]
        return parts if _alike(parts) and _related(parts) else []
    if any(entry.kind == "folder" for entry in entries):
        return []
    data = [file for file in files if _is_data(file[0])]
    if not (names := [name for name, _ in data]):
        return []
    if len(names) > 1 and all(map(HASHED.fullmatch, names)) and _alike(data) and _related(data, wholly=True):
        return data
    named_as_one = uri.lower().endswith(".parquet") and format_of(names[0]) == "parquet"
    return data if (named_as_one or is_series(names)) and _alike(data) and _related(data) else []


def part_format(files: Files) -> str:
    """Hive and Trino write part files without a suffix; their content tells."""
    kinds = {format_of(file.name) for _, file in files}
    return (len(kinds) == 1 and kinds.pop()) or "unknown"


def partition_keys(path: str) -> list[tuple[str, str]]:
    return [(match[1], match[2]) for match in map(PARTITION.fullmatch, path.split("/")[:-1]) if match]


def _own_files(folders: Folders, uri: str) -> Files:
    files = []
    for entry in folders.children(uri):
        if entry.kind != "folder":
            files.append((entry.name, entry))
        elif UNION.fullmatch(entry.name):
            files += folders.files_below(entry.uri, f"{entry.name}/", (uri,))
    return files


def _partitions(folders: Folders, uri: str, prefix: str, above: tuple[str, ...]) -> Files:
    found = [
        (prefix + name, file)
        for name, file in (_own_files(folders, uri) if prefix else [])
        if _is_data(file.name) or (file.kind == "broken" and "=" in name)
    ]
    for entry in folders.children(uri):
        if entry.kind != "folder" or entry.uri in above or is_loop(entry, uri) or not PARTITION.fullmatch(entry.name):
            continue
        reason = refusal(folders, entry.uri)
        if reason and _HIVE in reason:  # which marks each partition, where the others mark a whole table
            raise Unreadable(reason)
        if not reason and not versioned(folders, entry.uri):
            found += _partitions(folders, entry.uri, f"{prefix}{entry.name}/", (*above, uri))
    return found


def _is_part(name: str) -> bool:
    return bool(PART.fullmatch(name) or HASHED.fullmatch(name))


def _is_data(name: str) -> bool:
    if name.startswith("_"):
        return False
    if kind := format_of(name):
        return kind in PART_FORMATS or (kind == "text" and bool(ENGINE_PART.fullmatch(name)))
    # Impala ends a text file's name in ".0.", and Hadoop's compressions add a suffix of their own.
    plain = re.sub(r"(?<=_data)\.\d+\.?$|\.(?:snappy|lzo)$", "", name)
    return bool(PART.fullmatch(name)) and is_bare(plain)


def _alike(files: Files) -> bool:
    """One format, under the same partition keys."""
    keys = {tuple(key for key, _ in partition_keys(path)) for path, _ in files}
    return len(keys) == 1 and len({format_of(file.name) for _, file in files} - {None}) <= 1


def _related(files: Files, wholly: bool = False) -> bool:
    """People number their files too. So unless an engine named them, three must have most columns in common."""
    if len(files) == 1 or ENGINE_PART.fullmatch(files[0][1].name):
        return True
    headers = [_header(file) for _, file in {*files[:2], files[-1]}]
    if wholly:
        return all(names and names == headers[0] for names in headers)
    headers = [names for names in headers if names]
    return not headers or len(set.intersection(*headers)) * 2 > min(map(len, headers))


def _header(file: FolderEntry) -> set[str]:
    """Empty where it is not at hand. A damaged part must not break its table up; reading it will report it."""
    kind = format_of(file.name)
    try:
        if kind == "parquet":
            return set(parquet_schema(file.uri).names)
        lines = first_chunk(file.uri).splitlines() if kind in ("csv", "tsv", "json") else []
    except (OSError, pa.ArrowException, Unreadable, EOFError, lzma.LZMAError):
        return set()
    word = r'"([^"]*)"\s*:' if kind == "json" else r"\w+"
    return set(re.findall(word, lines[0].decode(errors="ignore"))) if lines else set()
