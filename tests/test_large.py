"""Huge columns, packed segments and long queries answer as small ones do. The limits are lowered to reach them."""

import random
import shutil

import lancedb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lakes import assert_same, names, overlapping_columns, write_csv, write_overlapping_lake

import snoopy_duck
from snoopy_duck.cells.blocking.sketches import Sketches
from snoopy_duck.cells.samples import LONG, SAMPLE
from snoopy_duck.cells.text import as_text
from snoopy_duck.cells.vectors.encoder import Encoder
from snoopy_duck.errors import BadIndex
from snoopy_duck.lake import huge, limits, typed
from snoopy_duck.lake.formats import columnar
from snoopy_duck.store import segment_writer

ROWS = 12_000


def counts(results):
    return {row["column_name"]: row["matched"] for row in results.to_pylist()}


@pytest.fixture(scope="module")
def small_limits():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(huge, "MOST_VALUES", 10_000)
        patch.setattr(huge, "FEWEST_BYTES", 0)
        patch.setattr(huge, "_RUN_BYTES", 50_000)
        patch.setattr(limits, "BATCH_ROWS", 5000)
        yield


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory, model, small_limits):
    folder, people = tmp_path_factory.mktemp("warehouse"), names(ROWS)
    (folder / "lake").mkdir()
    twice = {"id": [*range(ROWS), *range(ROWS), None], "person": [*map(str.lower, people), *people, " "]}
    pq.write_table(pa.table(twice), folder / "lake/orders.parquet")
    write_csv(folder / "lake/few.csv", ids=[5, 6, 10**6], friends=people[:3])
    return snoopy_duck.build_index(folder / "lake", folder / "index", model=model)


def test_a_huge_column_says_so_and_counts_all_its_values(warehouse):
    rows = {row["column_name"]: row for row in warehouse.columns().to_pylist()}
    for name in ("id", "person"):
        assert (rows[name]["distinct_values"], rows[name]["rows"]) == (ROWS, 2 * ROWS)
        assert "equality only" in rows[name]["notes"]
    assert "equality only" not in (rows["friends"]["notes"] or "")
    stored = lancedb.connect(warehouse.path).open_table("columns").to_arrow()
    assert max(map(len, stored["values"].to_pylist())) == SAMPLE
    assert len(pq.read_table(f"{warehouse.path}/snoopy_columns")) == 2 * ROWS


@pytest.mark.parametrize("mode", ["verified", "exact"])
def test_every_value_of_a_huge_column_is_found(warehouse, mode):
    assert counts(warehouse.joinable(range(-50, ROWS), mode=mode)) == {"id": ROWS, "ids": 2}
    people = names(ROWS)
    best = warehouse.joinable([name.upper() for name in people[::100]], 1, mode).to_pylist()[0]
    assert (best["column_name"], best["equi_joinability"], best["uniqueness"]) == ("person", 1, 0.5)
    assert [pair["lake_value"] in people for pair in best["examples"]] == [True] * 3
    assert all(pair["lake_value"].upper() == pair["query_value"] for pair in best["examples"])
    assert counts(warehouse.joinable([" ".join(people[0].split()[::-1])], mode=mode)) == {"friends": 1}


def test_a_huge_column_as_the_query(warehouse):
    assert counts(warehouse.neighbors("orders.parquet", "id")) == {"ids": 2}
    assert counts(warehouse.neighbors("orders.parquet", "id", include_self=True)) == {"id": ROWS, "ids": 2}
    assert counts(warehouse.neighbors("few.csv", "ids")) == {"id": 2}


def test_value_files_outlive_segments_and_training_and_go_with_their_table(warehouse, tmp_path):
    home = shutil.copytree(warehouse.path, tmp_path / "index")
    shutil.rmtree(home / "snoopy_values")
    index, ids = snoopy_duck.open_index(home), range(0, ROWS, 7)
    assert_same(index.joinable(ids), warehouse.joinable(ids))
    index.train(steps=0)
    assert counts(index.joinable(ids)) == counts(warehouse.joinable(ids))
    for file in (home / "snoopy_columns").iterdir():
        file.write_bytes(b"")
    with pytest.raises(BadIndex, match="snoopy_columns"):
        snoopy_duck.open_index(home).joinable(ids)
    snoopy_duck.build_index(warehouse.path.replace("index", "lake"), home, exclude=["orders.parquet"])
    assert (counts(index.joinable([5, 7])), list((home / "snoopy_columns").iterdir())) == ({"ids": 1}, [])


@given(st.lists(st.lists(st.none() | st.integers(-3, 200), max_size=30)), st.sampled_from([pa.int32(), pa.date32()]))
def test_typed_cells_lose_only_repeats(batches, kind):
    found, cells = typed.TypedSet(kind), [cell for batch in batches for cell in batch if cell is not None]
    for batch in batches:
        found.add(pa.array(batch, pa.int32()).view(kind))
    distinct = [cell for some in found.drain() for cell in some.view(pa.int32()).to_pylist()]
    assert (distinct, found.repeats) == (sorted({*cells}), len(cells) - len({*cells}))


@pytest.fixture(scope="module")
def twins(tmp_path_factory, model):
    """One lake in a plain segment, and in a packed one."""
    folder = tmp_path_factory.mktemp("twins")
    lake = write_overlapping_lake(folder / "lake", 40)
    write_csv(lake / "days.csv", first=["01/02/2024", "13/02/2024"], second=["01/02/2024", "01/13/2024"])
    plain = snoopy_duck.build_index(lake, folder / "plain", model=model)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(segment_writer, "PLAIN_VALUES", 0)
        packed = snoopy_duck.build_index(lake, folder / "packed", model=model)
    with packed._reader.snapshot() as snapshot:
        assert isinstance(snapshot.segments[0].segment.cells, Sketches)
    return plain, packed


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([None, 0, 0.3, 0.9, 1.5]), st.sampled_from(["name", "code"]))
def test_a_packed_segment_scores_as_a_plain_one(twins, seed, tau, column):
    values = overlapping_columns(random.Random(seed), names(120))[column]
    plain, packed = (one.joinable(values, 200, "exact", tau).drop_columns(["similarity", "examples"]) for one in twins)
    assert plain == packed
    if tau is None:
        plain, packed = (one.joinable(values, 5).drop_columns("similarity") for one in twins)
        assert plain == packed


def test_a_packed_segment_keeps_spellings_and_styles(twins):
    plain, packed = twins
    assert packed.columns() == plain.columns()
    assert counts(packed.joinable(["2024-02-01"])) == {"first": 1}
    assert counts(packed.joinable(["2024-01-02"])) == {"second": 1}
    stored = [lancedb.connect(one.path).open_table("columns").to_arrow().drop_columns("vector") for one in twins]
    assert stored[0] == stored[1]


def test_a_long_query_is_screened_and_still_counted_in_full(tmp_path, model, monkeypatch):
    people = names(LONG + 1)
    turned = [" ".join(name.split()[::-1]) for name in people[:600]]
    write_csv(tmp_path / "lake/a.csv", turned=turned)
    pq.write_table(pa.table({"all": people}), tmp_path / "lake/b.parquet")
    index = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", model=model)
    embedded, encode = [], Encoder._encode_all
    monkeypatch.setattr(Encoder, "_encode_all", lambda *given: embedded.append(len(given[1])) or encode(*given))
    best = index.joinable(as_text(people), exclude=tmp_path / "lake/a.csv").to_pylist()[0]
    assert (best["joinability"], best["similarity"], embedded) == (1, pytest.approx(1, abs=1e-5), [SAMPLE])
    assert counts(index.joinable(as_text(people), exclude=tmp_path / "lake/b.parquet"))["turned"] >= len(turned)
    np.testing.assert_array_equal(index.embed(people), index.embed(people[::-1]))


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.string_view()])
def test_text_that_parquet_holds_as_a_dictionary_gives_the_same_column(tmp_path, model, monkeypatch, kind):
    cells = random.Random(0).choices([*names(30), "", None, "N/A"], k=9000) + names(3, seed=1)
    (tmp_path / "lake").mkdir()
    pq.write_table(pa.table({"name": pa.array(cells, kind)}), tmp_path / "lake/t.parquet", row_group_size=4000)
    assert columnar._repetitive(pq.ParquetFile(tmp_path / "lake/t.parquet")) == ["name"]
    plain = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "plain", model=model)
    monkeypatch.setattr(columnar, "_LONG", 0)
    coded = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "coded", model=model)
    assert coded.columns() == plain.columns()
    assert counts(coded.joinable(cells)) == {"name": 33}
    assert coded.read("t.parquet").schema.field("name").type == kind
