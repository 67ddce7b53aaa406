import os
import random
import shutil
from pathlib import Path

import duckdb
import lancedb
import numpy as np
import pytest
import xlsxwriter
from lakes import CITIES, OTHER_CITIES, assert_same, names, overlapping_columns, write_csv, write_overlapping_lake

import snoopy_duck
from snoopy_duck.errors import BadArgument, BadSource, NoTable
from snoopy_duck.jobs import scan
from snoopy_duck.search.request import MODES
from snoopy_duck.store import publish


@pytest.fixture
def mine(lake, model, tmp_path):
    """A lake and an index that the test may change."""
    folder = shutil.copytree(lake, tmp_path / "lake")
    return folder, snoopy_duck.build_index(folder, tmp_path / "index", model=model)


@pytest.fixture
def reads(monkeypatch):
    """The names of the datasets that get read."""
    seen, real = [], scan._gather
    monkeypatch.setattr(scan, "_gather", lambda dataset, *rest: seen.append(dataset.name) or real(dataset, *rest))
    return seen


def tables(index):
    return set(index.columns()["table_name"].to_pylist())


def refresh(index, **options):
    return snoopy_duck.build_index(path=index.path, **options)


def test_only_changes_are_read_and_open_readers_follow(mine, reads):
    lake, index = mine
    before = index.embed(CITIES)
    con = snoopy_duck.register(duckdb.connect(config={"autoinstall_known_extensions": False}), index.path)
    version = lancedb.connect(index.path).open_table("columns").version
    refresh(index)
    assert (reads, lancedb.connect(index.path).open_table("columns").version) == ([], version)

    write_csv(lake / "new.csv", fruit=["apple", "pear"])
    write_csv(lake / "airports.csv", name=["Heathrow", "Schiphol"])
    (lake / "geo/other_cities.csv").unlink()
    refresh(index)
    assert sorted(reads) == ["airports.csv", "new.csv"]
    assert con.sql("SELECT table_name FROM snoopy_joinable_values(['Pear'])").fetchall() == [("new.csv",)]
    assert [len(index.joinable(values)) for values in (["Schiphol"], ["Meadow Lake"], OTHER_CITIES)] == [1, 0, 0]
    np.testing.assert_array_equal(index.embed(CITIES), before)


@pytest.mark.parametrize("seed", range(2))
def test_any_history_gives_the_answers_of_a_fresh_build(tmp_path, model, monkeypatch, seed):
    monkeypatch.setattr(publish, "SEGMENT_CELLS", 200)  # many segments, so that merges and dead columns occur
    monkeypatch.setattr(publish, "_SMALL_CELLS", 0)
    rng, pool = random.Random(seed), names(120)
    lake = write_overlapping_lake(tmp_path / "lake", 20)
    index = snoopy_duck.build_index(lake, tmp_path / "index", model=model)
    for step in range(8):
        for _ in range(rng.randint(1, 6)):
            files, action = sorted(lake.iterdir()), rng.choice(["add", "edit", "delete", "rename"])
            fresh_name = lake / f"n{rng.randrange(10**6)}.csv"
            if action == "delete":
                rng.choice(files).unlink()
            elif action == "rename":
                rng.choice(files).rename(fresh_name)
            else:
                write_csv(fresh_name if action == "add" else rng.choice(files), **overlapping_columns(rng, pool))
        refresh(index)
        with monkeypatch.context() as patch:
            patch.setattr(publish, "SEGMENT_CELLS", 10**6)
            fresh = snoopy_duck.build_index(lake, tmp_path / f"fresh{step}", model=model)
        assert index.columns() == fresh.columns()
        assert lancedb.connect(index.path).open_table("columns").count_rows() == len(fresh.columns())
        for values in overlapping_columns(rng, pool).values():
            for mode in MODES:
                assert_same(index.joinable(values, 7, mode), fresh.joinable(values, 7, mode))


def test_many_refreshes_do_not_bloat_the_index(mine):
    lake, index = mine

    def size():
        return sum(file.stat().st_size for file in Path(index.path).rglob("*") if file.is_file())

    first = size()
    for step in range(12):
        write_csv(lake / "changing.csv", name=names(200, step))
        refresh(index)
    assert size() < first + 500_000
    assert len(list(Path(index.path, "snoopy_values").iterdir())) == 1


def test_a_missing_or_emptied_source_is_no_deletion(mine):
    lake, index = mine
    before = index.columns()
    lake.rename(lake.with_name("elsewhere"))
    with pytest.raises(BadSource):
        refresh(index)
    lake.mkdir()
    with pytest.raises(BadSource, match="mounted"):
        refresh(index)
    assert index.columns() == before


def test_a_file_that_breaks_keeps_its_entry_until_it_mends(mine):
    lake, index = mine
    good = (lake / "orders.parquet").read_bytes()
    (lake / "orders.parquet").write_bytes(good[:50])
    (lake / "never.parquet").write_bytes(b"not Parquet")
    refresh(index)
    reasons = {row["table_name"]: row["reason"] for row in index.skipped().to_pylist() if row["column_name"] is None}
    assert {name: "stays indexed" in reason for name, reason in reasons.items()} == {
        "orders.parquet": True,
        "never.parquet": False,
    }
    assert index.joinable(["SKU 10432"])["table_name"].to_pylist() == ["orders.parquet"]
    (lake / "orders.parquet").write_bytes(good)
    (lake / "never.parquet").unlink()
    assert refresh(index).skipped()["column_name"].null_count == 0


def test_sources_add_up_until_forgotten(mine, tmp_path):
    lake, index = mine
    before = tables(index)
    other = write_csv(tmp_path / "other/airports.csv", name=["Heathrow", "Schiphol"]).parent
    snoopy_duck.build_index([other, lake / "geo"], index.path)
    assert len(index.columns()) == len(index.columns().group_by(["source", "column_name"]).aggregate([]))
    assert tables(index) == before
    with pytest.raises(NoTable, match="Several tables"):
        index.read("airports.csv")
    assert index.read(str(other / "airports.csv")).num_rows == 2
    assert tables(refresh(index, forget=lake)) == {"airports.csv", "cities.csv", "other_cities.csv"}
    with pytest.raises(BadSource, match="no source"):
        refresh(index, forget=lake)


def test_patterns_and_rules_are_remembered(mine):
    lake, index = mine
    snoopy_duck.build_index(lake, index.path, include=["geo/*"], kinds=["text", "fraction"])
    write_csv(lake / "new.csv", fruit=["apple", "pear"])
    assert refresh(index).columns()["column_name"].to_pylist() == ["city", "country", "area", "city"]


def test_an_index_inside_its_lake_is_passed_over(lake, model, tmp_path, reads):
    folder = shutil.copytree(lake, tmp_path / "lake")
    index = snoopy_duck.build_index(folder, folder / "snoopy-index", model=model)
    reads.clear()
    assert (len(tables(refresh(index))), reads) == (5, [])


def test_a_moved_index_opens_and_refreshes(mine, tmp_path):
    lake, index = mine
    before = index.joinable(CITIES)
    moved = snoopy_duck.open_index(shutil.copytree(index.path, tmp_path / "a copy"))
    shutil.rmtree(index.path)
    assert moved.joinable(CITIES) == before
    write_csv(lake / "new.csv", fruit=["apple", "pear"])
    assert "new.csv" in tables(refresh(moved))


def test_a_reader_follows_an_index_that_is_deleted_and_built_again(mine, model):
    lake, index = mine
    assert len(tables(index)) == 5
    shutil.rmtree(index.path)
    snoopy_duck.build_index(lake / "geo", index.path, model=model)
    assert tables(index) == {"cities.csv", "other_cities.csv"}


def test_clean_up_waits_for_a_reader(mine):
    lake, index = mine
    with index._reader.snapshot() as old:  # nothing of it is loaded yet
        for step in range(2):
            write_csv(lake / "geo/cities.csv", city=names(50, step))
            refresh(index)
        snoopy_duck.open_index(index.path).train(steps=0)
        assert Path(index.path, "snoopy_values", old.state.spans[0].name).exists()
        assert old.table.to_arrow().num_rows == old.size == sum(old.catalog["columns"].to_pylist())
        assert old.model.dimension > 0
    refresh(index)
    assert not Path(index.path, "snoopy_values", old.state.spans[0].name).exists()


def test_train_switches_the_model_without_the_lake(mine):
    lake, index = mine
    columns, scores, vector = index.columns(), index.joinable(CITIES), index.embed(CITIES)
    shutil.rmtree(lake)
    snoopy_duck.open_index(index.path).train(seed=5, steps=2)
    assert index.columns() == columns
    assert not np.array_equal(index.embed(CITIES), vector)
    assert_same(index.joinable(CITIES), scores, ignore=["similarity"])
    assert index.joinable(CITIES, mode="vector")["similarity"][0].as_py() == pytest.approx(1, abs=1e-5)


def test_a_refresh_refuses_options_for_another_model(mine, model):
    _, index = mine
    refresh(index, model=model)
    with pytest.raises(BadArgument, match="snoopy-duck train"):
        refresh(index, tau=0.1)


def test_a_bad_model_file(lake, tmp_path):
    with pytest.raises(BadArgument, match="not a snoopy_duck model"):
        snoopy_duck.build_index(lake, tmp_path / "index", model=lake / "offices.csv")


def test_sheets_are_tables(tmp_path, model):
    os.mkdir(tmp_path / "lake")  # noqa: PTH102
    with xlsxwriter.Workbook(tmp_path / "lake/book.xlsx") as book:
        for sheet in ("One", "Two"):
            book.add_worksheet(sheet).write_column(0, 0, ["city", *CITIES])
    index = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", model=model)
    assert index.neighbors("book.xlsx#One", "city")["table_name"].to_pylist() == ["book.xlsx#Two"]
    assert index.read("book.xlsx#Two")["city"].to_pylist() == CITIES


def test_a_live_connection(tmp_path, model, reads):
    con = duckdb.connect(config={"autoinstall_known_extensions": False})
    con.execute("CREATE TABLE a AS SELECT unnest(?) AS city; ", [CITIES])
    con.execute("CREATE TEMP TABLE b AS FROM a LIMIT 4")
    index = snoopy_duck.build_index(con, tmp_path / "index", model=model)
    snoopy_duck.register(con, index)
    assert con.sql("SELECT table_name, joinability FROM snoopy_joinable('b', 'city')").fetchall() == [("a", 1)]
    assert index.read("b").num_rows == 4
    reads.clear()
    con.execute("INSERT INTO b VALUES ('Oslo')")
    assert snoopy_duck.build_index(con, index.path).columns()["distinct_values"].to_pylist() == [8, 5]
    assert (tables(refresh(index)), reads) == ({"a", "b"}, ["b"])
