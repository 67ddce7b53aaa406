"""Which metadata file of an Iceberg table is the current one, where no catalog says so.

A table without a catalog commits by renaming a file to vN.metadata.json, so its highest N is the truth, and
version-hint.text may lag behind. A table of a catalog writes N-UUID.metadata.json first and commits afterwards, so
its highest N is only a guess.
"""

from __future__ import annotations

import json
import re
from dataclasses import dataclass

from snoopy_duck.errors import Unreadable
from snoopy_duck.lake.find.folders import FolderEntry
from snoopy_duck.lake.locations import cause
from snoopy_duck.lake.streams import chunks

HINT = "version-hint.text"
METADATA = re.compile(
    r"(?:v(?P<renamed>\d+)|(?:(?P<written>\d+)-)?[0-9a-f]{8}-[0-9a-f-]{27})(?:\.gz)?\.metadata\.json(?:\.gz)?"
)
_ADVICE = "name its catalog with --catalog, or give its metadata file as the source"


@dataclass(frozen=True)
class _Version:
    file: FolderEntry
    table: str  # a UUID, which a table keeps until it is dropped
    first: int  # milliseconds: the oldest commit that it remembers
    last: int
    earlier: set[str]  # the names of the files before it
    blank: bool  # the table was created, and no more


def current_metadata(log: list[FolderEntry], notes: list[str]) -> str:
    """The URI of the current one among the files of a `metadata` folder."""
    files = sorted((file for file in log if METADATA.fullmatch(file.name)), key=_order, reverse=True)
    hinted = [file for hint in log if hint.name == HINT for file in _hinted(hint, files)]
    versions = _heads(files, hinted, notes)
    live = max(versions, key=lambda version: version.last).table
    ours = [version for version in versions if version.table == live]
    # A try to create a table that exists leaves a blank one too.
    if dropped := [version for version in versions if version.table != live and not version.blank]:
        if all(version.blank for version in ours):
            raise Unreadable(f"either the Iceberg table was made anew and is empty, or a try at that failed; {_ADVICE}")
        if max(version.last for version in dropped) >= min(version.first for version in ours):
            raise Unreadable(f"two Iceberg tables have been writing to this folder; {_ADVICE}")
        notes.append("the folder also holds an older Iceberg table, which is taken as dropped")
    newest = max(ours, key=lambda version: (_order(version.file)[0], version.last)).file
    if not newest.name.startswith("v") and newest not in hinted:
        notes.append(f"the version is a guess ({newest.name}), as a failed commit leaves such a file too; {_ADVICE}")
    return newest.uri


def _order(file: FolderEntry) -> tuple[int, int]:
    match = METADATA.fullmatch(file.name)
    return int(match["renamed"] or match["written"] or 0) if match else 0, file.modified


def _hinted(hint: FolderEntry, files: list[FolderEntry]) -> list[FolderEntry]:
    text = b"".join(chunks(hint.uri)).decode(errors="replace").strip()
    return [file for file in files if file.name == text or file.name.partition(".")[0] in (text, f"v{text}")]


def _heads(files: list[FolderEntry], hinted: list[FolderEntry], notes: list[str]) -> list[_Version]:
    """The versions that no other one lists as its past, and those that a new table would have written over."""
    doubtful = {*hinted, files[-1], max(files, key=lambda file: file.modified)}
    versions, explained = [], set()
    for file in files:
        if file.name in explained and file not in doubtful:
            continue
        try:
            versions.append(_read(file))
            explained |= versions[-1].earlier
        except (ValueError, KeyError, TypeError) as error:
            if not versions and (file.name.startswith("v") or file is files[-1]):
                raise Unreadable(f"metadata/{file.name} is not Iceberg metadata: {cause(error)}") from None
            notes.append(f"metadata/{file.name} is damaged, and was left out")
    return versions


def _read(file: FolderEntry) -> _Version:
    fields = json.loads(b"".join(chunks(file.uri)))
    last, past = int(fields["last-updated-ms"]), fields.get("metadata-log") or []
    first = min([last, *(int(step["timestamp-ms"]) for step in past)])
    earlier = {str(step["metadata-file"]).rpartition("/")[2] for step in past}
    return _Version(file, str(fields.get("table-uuid")), first, last, earlier, not (past or fields.get("snapshots")))
