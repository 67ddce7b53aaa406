"""Create an index, bring it up to date, or learn its model again.

The driver lists, compares and hands out tasks: scan, learn, embed, publish. Cells pass between tasks in staged files.
"""

from __future__ import annotations

import contextlib
import dataclasses
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.vectors.embedder import DEFAULT, Embedder
from snoopy_duck.errors import BadArgument, BadSource, SnoopyError, suggest
from snoopy_duck.jobs import migrate
from snoopy_duck.jobs import scan as scanning
from snoopy_duck.jobs.engine import Engine, Progress, Run, run_one, silent
from snoopy_duck.jobs.learn import Learning, StagedModel, embed, learn, run_pretrained, stage_model
from snoopy_duck.jobs.ledger import BuildReport, Ledger
from snoopy_duck.jobs.scan import STAGING, Incoming, Staged
from snoopy_duck.jobs.survey import Survey, as_list, root_uri, survey
from snoopy_duck.lake.kinds import Rules
from snoopy_duck.lake.locations import cause
from snoopy_duck.lake.model import LIVE
from snoopy_duck.search.joinable import search
from snoopy_duck.search.request import Queries, Request
from snoopy_duck.store import derived, locks, publish, tables
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.publish import Change
from snoopy_duck.store.snapshot import IndexReader, Snapshot
from snoopy_duck.store.state import Root, SegmentSpan, State, load_state, require_state


def build(
    folder: Folder,
    sources: Any,
    learning: Learning,
    run: Run,
    *,
    include: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    forget: Any = None,
    rule_options: dict[str, Any] | None = None,
    source_options: dict[str, str | None] | None = None,
) -> BuildReport:
    learning.check(run)
    overrides = {name: value for name, value in (rule_options or {}).items() if value is not None}
    Rules(**overrides)
    forgotten = {root_uri(source) for source in as_list(forget)}
    order = _Order(folder, as_list(sources), forgotten, overrides, include, exclude, source_options)
    first_look = None
    if load_state(folder) is None:
        # Before the lock, which makes the folder: a mistyped source should leave nothing behind.
        if not order.sources:
            require_state(folder)
        run.progress("Listing sources", 0, 0)
        first_look = order.look(order.sources, [])
        learning.saved_model()

    with _writing(folder):
        base = load_state(folder)
        snapshot = Snapshot(folder, base, learning.embedder) if base else None
        if snapshot:
            _check_model(snapshot, learning)
        run.progress("Listing sources", 0, 0)
        plan = _plan(order, snapshot, None if base else first_look)
        with run.start(learning.device) as engine:
            plan.ledger.accept(plan.found, _scan(folder, plan.found, plan.unread, plan.rules, engine, run.progress))
            if not (snapshot and plan.changes_nothing(snapshot.state) and _mend(snapshot)):
                _publish_plan(folder, plan, snapshot, learning, engine, run.progress)
    if overrides.get("key_kinds"):
        plan.ledger.report.notes += _unused_key_kinds(plan)
    if base is None and run.engine == "local":
        _first_search(folder, learning.embedder)
    return plan.ledger.report


@dataclass(frozen=True)
class _Order:
    """What the caller asks of a build."""

    folder: Folder
    sources: list[Any]
    forgotten: set[str]
    rules: dict[str, Any]  # those that were given
    include: Sequence[str] | None
    exclude: Sequence[str] | None
    options: dict[str, str | None] | None

    def look(self, sources: list[Any], recorded: list[Root]) -> Survey:
        return survey(sources, recorded, self.include, self.exclude, self.folder.uri, self.options)


@dataclass(frozen=True)
class _Plan:
    """How the lake differs from the index."""

    found: Survey
    ledger: Ledger
    unread: list[str]  # URIs
    roots: list[Root]
    rules: Rules

    def changes_nothing(self, base: State) -> bool:
        same = self.roots == base.roots and self.rules == Rules(**base.rules)
        return same and not self.ledger.differs and not base.outdated


def _plan(order: _Order, snapshot: Snapshot | None, found: Survey | None) -> _Plan:
    """List the sources, unless `found` has them, and compare them with the index."""
    base = snapshot.state if snapshot else None
    rules = Rules(**((migrate.current_rules(base) if base else {}) | order.rules))
    recorded, sources = _without(base, order.forgotten), order.sources
    migrating = bool(base and base.outdated)
    everything = migrating or bool(base and rules != Rules(**base.rules))
    if everything or not sources:
        named = {root_uri(source) for source in sources}
        sources = sources + [root.uri for root in recorded if root.uri != LIVE and root.uri not in named]
    if base and migrating:
        sources = migrate.reachable(sources, base, partial(order.look, recorded=recorded))
    found = found or order.look(sources, recorded)
    roots = list(({root.uri: root for root in recorded} | {root.uri: root for root in found.roots}).values())

    entries = tables.read_entries(snapshot.catalog) if snapshot else []
    ledger = Ledger(entries, base.next_id if base else 0)
    ledger.report.other_sources = [root.uri for root in roots if root not in found.roots]
    ledger.drop([entry for entry in entries if entry.root in order.forgotten and entry.uri not in found.datasets])
    # A migration loses no table, unless new patterns ask for that.
    if not migrating or order.include is not None or order.exclude is not None:
        ledger.drop(found.gone(ledger.entries.values()))
    return _Plan(found, ledger, ledger.compare(found, ledger.report.other_sources, everything), roots, rules)


def _unused_key_kinds(plan: _Plan) -> list[str]:
    read = [table for entry in plan.ledger.entries.values() for table in entry.tables]
    columns = [(table["name"], column) for table in read for column in table.get("columns") or ()]
    return [f"The kind of key for {pattern!r} fits no column." for pattern in plan.rules.unused_key_kinds(columns)]


def _publish_plan(
    folder: Folder, plan: _Plan, snapshot: Snapshot | None, learning: Learning, engine: Engine, progress: Progress
) -> None:
    ledger, base = plan.ledger, snapshot.state if snapshot else None
    entries = sorted(ledger.entries.values(), key=lambda entry: entry.id)
    incoming, removed = ledger.incoming, ledger.removed
    if snapshot and snapshot.state.outdated:
        kept = [entry for entry in entries if entry.id < snapshot.state.next_id]
        incoming, removed = migrate.as_incoming(snapshot, kept, plan.rules, engine) + incoming, []
        ledger.report.notes.append(migrate.note([entry.name for entry in kept if entry.columns]))
    change = Change(
        base, uuid.uuid4().hex, entries, removed, plan.roots, dataclasses.asdict(plan.rules), ledger.next_id
    )
    model = stage_model(folder, snapshot.model) if snapshot else None
    _embed_and_publish(folder, change, incoming, model, learning, engine, progress)


def _first_search(folder: Folder, embedder: str | Embedder | None) -> None:
    """A new installation compiles the search kernels on first use. Better now than at a user's first query."""
    with IndexReader(folder, embedder).snapshot() as snapshot:
        if snapshot.size:
            queries = Queries.of(snapshot.model, Columns.of_cells(pa.array(["Zürich"], pa.large_string())), [[]])
            for mode in ("verified", "vector"):
                search(snapshot, queries, Request(1, mode))


def retrain(folder: Folder, learning: Learning, run: Run, opened_with: str | Embedder | None) -> None:
    """Learn from the values that LanceDB holds: no table is read again."""
    learning.check(run)
    require_state(folder)
    with _writing(folder), run.start(learning.device) as engine:
        base = require_state(folder)
        snapshot = Snapshot(folder, base, opened_with)
        if learning.embedder is None and learning.model is None:
            before = snapshot.model.encoder
            same = DEFAULT if before.name == DEFAULT else before.embedder
            tau = snapshot.model.tau if learning.tau is None else learning.tau
            learning = dataclasses.replace(learning, embedder=same, tau=tau)  # type: ignore[arg-type]
        run.progress("Loading values", 0, 0)
        entries, rules = tables.read_entries(snapshot.catalog), migrate.current_rules(base)
        incoming = migrate.as_incoming(snapshot, entries, Rules(**rules), engine)
        change = Change(base, uuid.uuid4().hex, entries, [], base.roots, rules, base.next_id)
        _embed_and_publish(folder, change, incoming, None, learning, engine, run.progress)


@contextlib.contextmanager
def _writing(folder: Folder) -> Iterator[None]:
    try:
        with locks.sole_writer(folder):
            yield
            folder.remove(STAGING)
    except (OSError, RuntimeError) as error:
        # LanceDB reports a full disk or a lost connection as a RuntimeError.
        if isinstance(error, RuntimeError) and "lance" not in str(error).lower():
            raise
        raise SnoopyError(
            f"Writing to {folder.uri!r} failed: {cause(error)}. "
            "The last good index still answers, and the next run goes on from here."
        ) from error


def _without(base: State | None, forgotten: set[str]) -> list[Root]:
    recorded = base.roots if base else []
    for uri in forgotten - {root.uri for root in recorded}:
        raise BadSource(f"The index has no source {uri!r}.{suggest(uri, [root.uri for root in recorded])}")
    return [root for root in recorded if root.uri not in forgotten]


def _check_model(snapshot: Snapshot, learning: Learning) -> None:
    conflicts = learning.conflicts(snapshot.model)
    if conflicts:
        raise BadArgument(
            f"The index at {snapshot.folder.uri!r} keeps its model, which has another {' and '.join(conflicts)}. "
            "To change that, run `snoopy-duck train`."
        )


def _scan(
    folder: Folder, found: Survey, uris: list[str], rules: Rules, engine: Engine, progress: Progress
) -> list[Staged]:
    datasets = [found.datasets[uri][1] for uri in uris]
    before = scanning.already_staged(folder, rules) if datasets else {}
    staged = {one.uri: before[one.uri, one.fingerprint] for one in datasets if (one.uri, one.fingerprint) in before}
    waiting = [dataset for dataset in datasets if dataset.uri not in staged]
    progress("Reading tables", len(staged), len(datasets))
    for chunk in scanning.chunks([dataset for dataset in waiting if dataset.uri in found.live]):
        # A connection belongs to this thread.
        records = scanning.scan(folder, chunk, rules, lambda dataset: [found.live[dataset.uri]])
        staged |= {record.uri: record for record in records}
    calls = [(folder, chunk, rules) for chunk in scanning.chunks([one for one in waiting if one.uri not in found.live])]
    for records in engine.map(scanning.scan, calls):
        staged |= {record.uri: record for record in records}
        progress("Reading tables", len(staged), len(datasets))
    return [staged[uri] for uri in uris]


def _mend(snapshot: Snapshot) -> bool:
    """With nothing to change, repair derived files. False if a dead writer's traces call for a new state."""
    folder, state = snapshot.folder, snapshot.state
    if not publish.is_settled(folder, state):
        return False
    for span in state.spans:
        if not derived.has(folder, span.name):
            derived.put(folder, span.name, partial(snapshot.rebuild, span))
    publish.clean_up(folder, state, [])
    return True


def _embed_and_publish(
    folder: Folder,
    change: Change,
    incoming: list[Incoming],
    kept: StagedModel | None,
    learning: Learning,
    engine: Engine,
    progress: Progress,
) -> None:
    saved = None if kept else learning.saved_model()
    model = kept or (saved and stage_model(folder, saved))
    learning = run_pretrained(folder, change.base, incoming, model or None, learning, engine, progress)
    if not model:
        progress("Learning proxies", 0, 0)
        model = run_one(engine, learn, folder, incoming, learning, progress if engine.in_process else silent)
    calls = [
        (folder, group, model, learning.embedder, learning.device)
        for group in scanning.groups(incoming, publish.SEGMENT_CELLS)
    ]
    spans: list[SegmentSpan] = []
    progress("Embedding values", 0, len(calls))
    for span in engine.map(embed, calls, heavy=True):
        spans.append(span)
        progress("Embedding values", len(spans), len(calls))
    progress("Writing LanceDB and HNSW", 0, 0)
    added = sorted(spans, key=lambda span: span.first)
    anew = not kept or (change.base and change.base.outdated)  # `added` then has every column
    new_model = (model.file, model.dimension) if anew else None
    run_one(engine, publish.publish, folder, change, added, new_model, learning.embedder)
