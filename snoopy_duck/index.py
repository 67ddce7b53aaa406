"""The Python interface: `build_index`, `open_index` and `Index`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.text import as_text
from snoopy_duck.cells.vectors.embedder import Embedder
from snoopy_duck.errors import BadArgument, Unreadable
from snoopy_duck.jobs.engine import Progress, Run, silent
from snoopy_duck.lake.locations import Location
from snoopy_duck.lake.model import LIVE
from snoopy_duck.search import catalog
from snoopy_duck.search.joinable import search
from snoopy_duck.search.request import Queries, Request
from snoopy_duck.search.schemas import RESULT
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.snapshot import IndexReader, Snapshot


class Index:
    """An index of a lake, from `build_index` or `open_index`.

    It always answers from the newest published state, and threads may share it.
    """

    def __init__(self, path: Location, embedder: str | Embedder | None = None) -> None:
        self._reader = IndexReader(Folder(path), embedder)
        self._embedder = embedder
        self._connection: Any = None  # the DuckDB connection that it was just built from, for `read`
        if embedder is not None:
            with self._reader.snapshot() as snapshot:
                _ = snapshot.model  # refuses the wrong embedder now

    def __repr__(self) -> str:
        return f"Index({self.path!r})"

    def __reduce__(self) -> tuple[type[Index], tuple[str, str | Embedder | None]]:
        return Index, (self.path, self._embedder)

    @property
    def path(self) -> str:
        """The index's absolute path or URI."""
        return self._reader.folder.uri

    @property
    def dimension(self) -> int:
        """The length of a column embedding."""
        with self._reader.snapshot() as snapshot:
            return snapshot.model.dimension

    @property
    def embedder(self) -> Embedder | None:
        """The index's embedder, to pass to `match` or `join`; None for the default one."""
        with self._reader.snapshot() as snapshot:
            return snapshot.model.embedder

    def joinable(
        self,
        values: Any,
        k: int = 10,
        mode: str = "verified",
        tau: float | None = None,
        *,
        min_joinability: float = 0.0,
        exclude: Location | None = None,
        key_kind: str | None = None,
    ) -> pa.Table:
        """The k lake columns that match most of `values`: a list, or an Arrow, polars or pandas column.

            index.joinable(["Zurich", "Sao Paulo"], k=5)

        `exclude` is the path or URI of a table whose columns are left out, as a rule the query's own. `key_kind`
        overrules what is decided about the values, such as "identifier" or "day-first".
        """
        request = Request(k, mode, tau, min_joinability)
        cells = as_text(values)
        own = catalog.own_names(None if exclude is None else os.fspath(exclude))
        with self._reader.snapshot() as snapshot:
            found = Columns.of_cells(cells, key_kind, snapshot.state.normalization)
            if not len(found.values):
                return RESULT.empty_table()
            return search(snapshot, Queries.of(snapshot.model, found, [own]), request)[1]

    def suggest(
        self,
        table: Any = None,
        columns: str | Sequence[str] | None = None,
        k: int = 10,
        *,
        min_confidence: float = 0.5,
        out: Location | None = None,
        engine: str = "local",
        ray_address: str | None = None,
        progress: Progress = silent,
    ) -> pa.Table:
        """The k best joins of a table, each with the chance that it is real, its reasons and its SQL.

            index.suggest("orders.csv")  # finds the table's keys
            index.suggest(frame, "customer_id", min_confidence=0)

        `table` is a path or URI, the name of an indexed table, or an Arrow, polars or pandas frame. A list of `columns`
        is one key. With no table, it gives the k best joins of every table of the lake; only then do `out` and the
        options after it apply, as in `score`.
        """
        from snoopy_duck.joins.question import ask
        from snoopy_duck.joins.suggest import Wanted, suggest
        from snoopy_duck.joins.suggestion import as_table

        wanted, run = Wanted(k, min_confidence), Run(engine, ray_address, progress)
        if table is None:
            from snoopy_duck.jobs.suggest import lake_table

            if columns is not None:
                raise BadArgument("columns needs a table. For the whole lake, leave both out.")
            return lake_table(self._reader, wanted, out, run)
        if out is not None or engine != "local":
            raise BadArgument("out and engine are for the whole lake. Leave out the table, or these options.")
        with self._reader.snapshot() as snapshot:
            return as_table(suggest(snapshot, ask(snapshot, table, columns), wanted))

    def neighbors(
        self,
        table_name: str,
        column_name: str,
        k: int = 10,
        mode: str = "verified",
        tau: float | None = None,
        *,
        min_joinability: float = 0.0,
        include_self: bool = False,
    ) -> pa.Table:
        """`joinable` for a column that is in the index. Its file is not read.

        index.neighbors("geo/cities.csv", "name")
        """
        request = Request(k, mode, tau, min_joinability)
        with self._reader.snapshot() as snapshot:
            return search(snapshot, catalog.stored_query(snapshot, table_name, column_name, include_self), request)[1]

    def embed(self, values: Any) -> NDArray[np.float32] | None:
        """The AGM embedding of a column, of length 1; None if it has no values."""
        cells = as_text(values)
        with self._reader.snapshot() as snapshot:
            found = Columns.of_cells(cells, None, snapshot.state.normalization)
            return Queries.of(snapshot.model, found, [[]]).vectors[0] if len(found.values) else None

    def columns(self) -> pa.Table:
        """A row for each indexed column."""
        with self._reader.snapshot() as snapshot:
            return catalog.indexed_columns(snapshot)

    def skipped(self) -> pa.Table:
        """A row, with the reason, for each column that is not indexed; `column_name` is NULL for a whole table."""
        with self._reader.snapshot() as snapshot:
            return catalog.skipped_columns(snapshot)

    def read(self, table_name: str) -> pa.Table:
        """A lake table, by its name or source, as the indexer reads it."""
        from snoopy_duck.lake.read import read_table
        from snoopy_duck.search.sources import recorded_options

        with self._reader.snapshot() as snapshot:
            source = catalog.source_of(snapshot, table_name)
            if not source.startswith(LIVE):
                return read_table(source, options=recorded_options(snapshot, source))
        from snoopy_duck.lake.live import live_tables

        for _, table in live_tables(self._connection) if self._connection else []:
            if table.source == source:
                return pa.Table.from_batches(table.batches())
        raise Unreadable(f"{table_name!r} is a table of a DuckDB connection. Query it there.")

    def score(
        self,
        sources: Any = None,
        k: int = 10,
        *,
        out: Location | None = None,
        mode: str = "verified",
        tau: float | None = None,
        min_joinability: float = 0.0,
        include_self: bool = False,
        engine: str = "local",
        ray_address: str | None = None,
        progress: Progress = silent,
    ) -> pa.Table:
        """The top-k joinable columns for every column of `sources` or, with none, of the lake itself.

            edges = index.score(k=5, min_joinability=0.5)

        With `out`, the rows also go to that Parquet file, and an interrupted run resumes. For more rows than fit in
        memory, use `snoopy-duck score`, which returns none.
        """
        from snoopy_duck.jobs.score import score_table

        request = Request(k, mode, tau, min_joinability)
        return score_table(self._reader, sources, request, include_self, out, Run(engine, ray_address, progress))

    def train(
        self,
        *,
        embedder: str | Embedder | None = None,
        tau: float | None = None,
        preset: str | None = None,
        steps: int | None = None,
        seed: int | None = None,
        model: Location | None = None,
        device: str = "auto",
        engine: str = "local",
        ray_address: str | None = None,
        progress: Progress = silent,
    ) -> None:
        """Learn the model again from the indexed values, re-embed them, and switch over in one step."""
        from snoopy_duck.jobs.build import retrain
        from snoopy_duck.jobs.learn import Learning

        learning = Learning(embedder, tau, preset, steps, seed, model, device)
        retrain(self._reader.folder, learning, Run(engine, ray_address, progress), self._embedder)
        if embedder is not None or model is not None:
            self._embedder = embedder
            self._reader = IndexReader(self._reader.folder, embedder)

    def save_model(self, path: Location) -> None:
        """Write the model as a safetensors file, for `build_index(..., model=path)` on another lake."""
        with self._reader.snapshot() as snapshot:
            folder, name = Folder.around(path)
            folder.write(name, snapshot.model.to_bytes())


def snapshot_of(index: Index) -> AbstractContextManager[Snapshot]:
    """An index's newest state, for the front ends."""
    return index._reader.snapshot()


def open_index(path: Location = "snoopy-index", *, embedder: str | Embedder | None = None) -> Index:
    """Open an index. Pass `embedder` if it was built with your own, or if its fastText model has moved."""
    return Index(path, embedder)


def build_index(
    sources: Any = None,
    path: Location = "snoopy-index",
    *,
    include: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    forget: Any = None,
    encoding: str | None = None,
    catalog: str | None = None,
    kinds: Sequence[str] | None = None,
    key_kinds: Mapping[str, str] | None = None,
    min_values: int | None = None,
    max_length: int | None = None,
    embedder: str | Embedder | None = None,
    tau: float | None = None,
    preset: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    model: Location | None = None,
    device: str = "auto",
    engine: str = "local",
    ray_address: str | None = None,
    progress: Progress = silent,
) -> Index:
    """Create an index, or bring it up to date.

        index = build_index(["lake/", "s3://bucket/tables"], "snoopy-index")

    A source is a folder, file, glob, URI or DuckDB connection. With none, the recorded sources are refreshed. A
    source stays recorded until it is given to `forget`. docs/indexing.md explains each option.
    """
    from snoopy_duck.jobs.build import build
    from snoopy_duck.jobs.learn import Learning
    from snoopy_duck.jobs.survey import as_list, is_connection

    sources = as_list(sources)
    report = build(
        Folder(path),
        sources,
        Learning(embedder, tau, preset, steps, seed, model, device),
        Run(engine, ray_address, progress),
        include=include,
        exclude=exclude,
        forget=forget,
        rule_options={"kinds": kinds, "key_kinds": key_kinds, "min_values": min_values, "max_length": max_length},
        source_options={"encoding": encoding, "catalog": catalog},
    )
    for note in report.notes:
        warnings.warn(note, stacklevel=2)
    index = Index(path, embedder)
    index._connection = next(filter(is_connection, sources), None)
    return index
