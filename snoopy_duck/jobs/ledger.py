"""Keep the books of a build: which datasets are new, changed, gone or unreadable."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field

from snoopy_duck.jobs.scan import Incoming, Staged
from snoopy_duck.jobs.survey import Survey
from snoopy_duck.store.tables import DatasetEntry


@dataclass
class BuildReport:
    """What a build did, in datasets."""

    added: int = 0
    changed: int = 0
    removed: int = 0
    unchanged: int = 0
    failed: list[tuple[str, str]] = field(default_factory=list)  # name, reason
    other_sources: list[str] = field(default_factory=list)  # recorded, but not refreshed this time
    notes: list[str] = field(default_factory=list)  # sentences for the user


class Ledger:
    """The index's entries, while a build changes them."""

    def __init__(self, entries: list[DatasetEntry], next_id: int) -> None:
        self.entries = {entry.uri: entry for entry in entries}
        self.next_id = next_id
        self.removed: list[int] = []
        self.incoming: list[Incoming] = []
        self.differs = False
        self.report = BuildReport()

    def drop(self, entries: list[DatasetEntry]) -> None:
        self.report.removed += sum(bool(entry.name) for entry in entries)  # a list of skipped files has no name
        for entry in entries:
            self._take_out(entry)

    def compare(self, found: Survey, others: list[str], everything: bool = False) -> list[str]:
        """The URIs to read: new and changed datasets, and those that failed before.

        `others` are the recorded sources that the survey left out.
        """
        unread = []
        for uri, (root, dataset) in found.datasets.items():
            entry = self.entries.get(uri)
            if entry and entry.root in others:  # a file that two sources reach stays with the first
                root, dataset = entry.root, dataclasses.replace(dataset, name=entry.name)
                found.datasets[uri] = root, dataset
            now = (root, dataset.name, dataset.fingerprint, None)
            if everything or entry is None or (entry.root, entry.name, entry.fingerprint, entry.error) != now:
                unread.append(uri)
        self.report.unchanged = len(found.datasets) - len(unread)
        return unread

    def accept(self, found: Survey, staged: list[Staged]) -> None:
        for record in staged:
            root, dataset = found.datasets[record.uri]
            earlier = self.entries.get(record.uri)
            error = record.error or (earlier and _lost_table(earlier, record))
            if error:
                self._fail(root, dataset.name, record.uri, error)
                continue
            self.report.changed += bool(earlier and earlier.fingerprint)
            self.report.added += not (earlier and earlier.fingerprint)
            if earlier:
                self._take_out(earlier)
            entry = self._put_in(root, dataset.name, record.uri)
            entry.fingerprint, entry.columns, entry.cells = record.fingerprint, record.columns, record.cells
            entry.tables, entry.skipped = record.tables, record.skipped
            if record.columns:
                self.incoming.append(Incoming(entry.id, record.file, record.start, record.columns, record.cells))
        for failure in found.failures:
            self._fail(*failure)
        self.report.failed += found.refused()
        for root, uri, rows in found.changed_skip_lists(self.entries):
            if uri in self.entries:
                self._take_out(self.entries[uri])
            if rows:
                self._put_in(root, "", uri).skipped = rows

    def _fail(self, root: str, name: str, uri: str, error: str) -> None:
        entry = self.entries.get(uri) or self._put_in(root, name, uri)
        self.differs |= entry.error != error
        entry.error = error
        self.report.failed.append((name, error))

    def _put_in(self, root: str, name: str, uri: str) -> DatasetEntry:
        self.entries[uri] = DatasetEntry(self.next_id, root, name, uri)
        self.next_id += 1
        self.differs = True
        return self.entries[uri]

    def _take_out(self, entry: DatasetEntry) -> None:
        del self.entries[entry.uri]
        self.differs = True
        if entry.columns:
            self.removed.append(entry.id)


def _lost_table(earlier: DatasetEntry, record: Staged) -> str | None:
    """Why a sheet or table that is indexed can no longer be read."""
    lost = {table["source"] for table in earlier.tables} - {table["source"] for table in record.tables}
    return next((skip["reason"] for skip in record.skipped if skip["source"] in lost), None)
