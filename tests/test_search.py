import math
import random
import shutil
import uuid

import duckdb
import lancedb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lakes import CITIES, assert_same, names, overlapping_columns, write_csv, write_overlapping_lake

import snoopy_duck
from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.text import as_text
from snoopy_duck.errors import BadArgument, NoColumn, NoIndex, NoTable
from snoopy_duck.search import nearest
from snoopy_duck.search.joinable import search
from snoopy_duck.search.matches import counting
from snoopy_duck.search.request import MODES, Queries, Request
from snoopy_duck.search.schemas import RESULT


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crowd")
    return snoopy_duck.build_index(write_overlapping_lake(folder / "lake", 200), folder / "index", steps=0)


@pytest.fixture
def through_hnsw(monkeypatch):
    """Small lakes are scanned. This sends their searches to LanceDB, as a large lake's go."""
    monkeypatch.setattr(nearest, "SCANNED_COLUMNS", 0)


def places(results):
    return list(zip(results["table_name"].to_pylist(), results["column_name"].to_pylist(), strict=True))


def test_a_result_row(index, lake):
    results = index.joinable(["sao paulo", "ZÜRICH", "York New", "Atlantis", None, " "], k=1)
    assert results.schema == RESULT
    (row,) = results.to_pylist()
    assert 0 < row.pop("similarity") <= 1
    assert row.pop("examples")[0] == {"query_value": "York New", "lake_value": "York, New"}
    assert row == {
        "rank": 1,
        "table_name": "offices.csv",
        "column_name": "town",
        "joinability": 0.75,
        "equi_joinability": 0.75,
        "matched": 3,
        "distinct_values": 5,
        "uniqueness": 5 / 6,
        "source": str(lake / "offices.csv"),
    }


def test_different_spellings_come_first_in_examples(index):
    row = index.joinable(["Reykjavík", "JOHANNESBURG", "Minh Ho Chi City"], k=1).to_pylist()[0]
    assert (row["joinability"], row["equi_joinability"]) == (1, 2 / 3)
    assert [pair["query_value"] for pair in row["examples"]] == ["Minh Ho Chi City", "JOHANNESBURG", "Reykjavík"]


@pytest.mark.parametrize("mode", MODES)
def test_a_column_finds_itself(index, mode):
    row = index.joinable(CITIES, mode=mode).to_pylist()[0]
    assert (row["table_name"], row["similarity"]) == ("geo/cities.csv", pytest.approx(1, abs=1e-5))
    assert row["joinability"] == (None if mode == "vector" else 1)


@pytest.mark.parametrize(
    "kind", [list, tuple, set, iter, pa.array, pl.Series, pd.Series, np.array, pd.Categorical, pl.DataFrame]
)
def test_values_of_every_kind(index, kind):
    assert_same(index.joinable(kind(CITIES)), index.joinable(CITIES))


@pytest.mark.parametrize("values", [[42, 43], ["42", " 43 "], [42.0, 43.0, math.nan], [42, "43"]])
def test_whole_numbers_meet_across_types(index, values):
    results = index.joinable(values)
    assert places(results) == [("orders.parquet", "office_id"), ("offices.csv", "id")]
    assert results["joinability"].to_pylist() == [1, 1]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("values", [[], [None], ["", "  "], pa.nulls(3), pa.chunked_array([], pa.string())])
def test_no_values_give_no_rows(index, mode, values):
    assert index.joinable(values, mode=mode) == RESULT.empty_table()
    assert index.embed(values) is None


@pytest.mark.parametrize("values", [["Lima", "Accra", "Seoul", "Dublin"], ["SKU 10423", "SKU 20432", "SKU 1043"]])
def test_the_same_kind_is_not_a_join(index, values):
    assert len(index.joinable(values)) == len(index.joinable(values, mode="exact")) == 0


def test_own_table_is_left_out(index, lake, monkeypatch):
    monkeypatch.chdir(lake)
    for mode in MODES:
        others = index.joinable(CITIES, mode=mode, exclude="geo/cities.csv")
        assert "geo/cities.csv" not in others["table_name"].to_pylist()
        assert_same(index.neighbors("geo/cities.csv", "city", mode=mode), others)
        assert_same(
            index.neighbors("geo/cities.csv", "city", mode=mode, include_self=True), index.joinable(CITIES, mode=mode)
        )


def test_ties_go_to_equal_values_then_size_then_name(tmp_path, model):
    write_csv(tmp_path / "lake/a.csv", reordered=["Lovelace Ada", "Turing Alan"])
    write_csv(tmp_path / "lake/b.csv", large=["Ada Lovelace", "Alan Turing", "Grace Hopper"])
    write_csv(tmp_path / "lake/d.csv", small=["Ada Lovelace", "Alan Turing"])
    write_csv(tmp_path / "lake/c.csv", z=["Ada Lovelace", "Alan Turing"], y=["Alan Turing", "Ada Lovelace"])
    index = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", model=model)
    for mode in ("verified", "exact"):
        for k in range(1, 7):
            results = index.joinable(["Ada Lovelace", "Alan Turing"], k, mode)
            assert results["column_name"].to_pylist() == ["y", "z", "small", "large", "reordered"][:k]


def test_a_small_column_finds_the_large_one_that_holds_it(tmp_path, model):
    pool = names(50_000)
    (tmp_path / "lake").mkdir()
    pq.write_table(pa.table({"name": pool}), tmp_path / "lake/all.parquet")
    index = snoopy_duck.build_index(write_overlapping_lake(tmp_path / "lake", 5, seed=9), tmp_path / "i", model=model)
    row = index.joinable(pool[::5000], k=1).to_pylist()[0]
    assert (row["table_name"], row["joinability"], row["distinct_values"]) == ("all.parquet", 1, 50_000)


@pytest.mark.parametrize(
    "values",
    [
        ["北京市", "上海市", "广州市"],
        ["NA", "US", "de"],
        ["กรุงเทพ", "เชียงใหม่"],
        ["C", "C#", "C++"],
        ["👍", "🦆"],
        [uuid.UUID(int=1 << 100), uuid.UUID(int=2 << 100)],
    ],
)
def test_a_lake_of_one_odd_column(tmp_path, values):
    write_csv(tmp_path / "lake/t.csv", **{'a "b".c d': values})
    index = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", steps=0)
    row = index.joinable(values).to_pylist()[0]
    assert (row["column_name"], row["joinability"], row["matched"]) == ('a "b".c d', 1, len(values))
    assert row["similarity"] == pytest.approx(1, abs=1e-5)
    assert index.joinable(values[:1])["joinability"].to_pylist() == [1]


def test_a_lake_with_nothing_to_index(tmp_path):
    write_csv(tmp_path / "lake/t.csv", x=[1.5, 2.5])
    index = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index")
    assert [len(index.joinable(["a"], mode=mode)) for mode in MODES] == [0, 0, 0]
    assert (len(index.columns()), len(index.skipped())) == (0, 1)


@given(st.lists(st.text(max_size=12), min_size=1, max_size=12), st.randoms(use_true_random=False))
def test_embedding_ignores_order_and_repeats(index, values, rng):
    shuffled = values + rng.choices(values, k=5)
    rng.shuffle(shuffled)
    vector = index.embed(values)
    if vector is None:
        assert index.embed(shuffled) is None
    else:
        assert (vector.dtype, np.linalg.norm(vector)) == (np.float32, pytest.approx(1, abs=1e-5))
        np.testing.assert_array_equal(vector, index.embed(shuffled))


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["verified", "exact"]), st.sampled_from(["name", "code"]))
def test_tau_zero_is_a_plain_sql_count(crowd, seed, mode, column):
    query = pa.table({"v": [str(value) for value in overlapping_columns(random.Random(seed), names(120))[column]]})
    cells = _cells(crowd)
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as con:
        con.register("cells", cells).register("query", query)
        counted = con.sql(
            "SELECT t, c, count(DISTINCT lower(v)) FROM cells "
            "WHERE lower(v) IN (SELECT lower(v) FROM query) GROUP BY ALL"
        ).fetchall()
    results = crowd.joinable(query["v"], k=1000, mode=mode, tau=0)
    assert dict(zip(places(results), results["matched"].to_pylist(), strict=True)) == {(t, c): n for t, c, n in counted}


def _cells(index, read={}):  # noqa: B006
    if index.path not in read:
        frames = [
            pl.from_arrow(index.read(name)).unpivot(variable_name="c", value_name="v").with_columns(t=pl.lit(name))
            for name in index.columns()["table_name"].unique().to_pylist()
        ]
        read[index.path] = pl.concat(frames).to_arrow()
    return read[index.path]


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([None, 0.3, 0.9, 1.2, 2]))
def test_verified_never_scores_above_exact(crowd, seed, tau):
    values = overlapping_columns(random.Random(seed), names(120))["name"]
    exact, verified = (crowd.joinable(values, 1000, mode, tau) for mode in ("exact", "verified"))
    truth = dict(zip(places(exact), exact["matched"].to_pylist(), strict=True))
    assert len(verified) > 0
    assert all(n <= truth[place] for place, n in zip(places(verified), verified["matched"].to_pylist(), strict=True))


def test_hnsw_agrees_with_a_scan(crowd, request):
    queries = [overlapping_columns(random.Random(seed), names(120))["name"] for seed in range(10)]
    scanned = [[places(crowd.joinable(values, 3, mode)) for values in queries] for mode in ("vector", "verified")]
    request.getfixturevalue("through_hnsw")
    assert [places(crowd.joinable(values, 3)) for values in queries] == scanned[1]
    found = [places(crowd.joinable(values, 3, "vector")) for values in queries]
    assert sum(len({*a} & {*b}) for a, b in zip(found, scanned[0], strict=True)) >= 28


@pytest.mark.parametrize("k", [1, 7, 500])
def test_the_scan_finds_the_nearest_embeddings(crowd, k):
    vectors = np.stack(lancedb.connect(crowd.path).open_table("columns").to_arrow()["vector"].to_pylist())
    for start in range(0, 100, 20):
        values = names(120)[start : start + 9]
        best = np.sort(vectors @ crowd.embed(values))[::-1][:k]
        np.testing.assert_allclose(crowd.joinable(values, k, "vector")["similarity"], best, atol=1e-5)


def test_a_refresh_is_searched_before_hnsw_holds_it(crowd, tmp_path, through_hnsw):
    shutil.copytree(crowd.path, tmp_path / "index")
    index = snoopy_duck.build_index(write_csv(tmp_path / "cities.csv", city=CITIES), tmp_path / "index")
    table = lancedb.connect(index.path).open_table("columns")
    assert table.index_stats(table.list_indices()[0].name).num_unindexed_rows == 1
    found = places(index.joinable(CITIES, 5, "vector"))
    assert found[0] == ("cities.csv", "city")
    assert len(set(found)) == 5


def test_a_value_with_more_variants_than_the_budget_finds_them(tmp_path, model):
    variants = [f"Philadelphia Johannesburg Reykjavik {name.split()[0]}" for name in names(700)]
    pq.write_table(pa.table({name: [name, "other"] for name in variants}), tmp_path / "wide.parquet")
    index = snoopy_duck.build_index(tmp_path / "wide.parquet", tmp_path / "index", model=model)
    exact = index.joinable(["Philadelphia Johannesburg Reykjavik"], 1000, "exact")
    assert len(exact) > 600
    with index._reader.snapshot() as snapshot:
        queries = Queries.of(snapshot.model, Columns.of_cells(as_text(["Philadelphia Johannesburg Reykjavik"])), [[]])
        assert places(search(snapshot, queries, Request(1000, use_hnsw=False))[1]) == places(exact)


def test_an_index_path_is_plain_text(lake, tmp_path, model):
    index = snoopy_duck.build_index(lake, tmp_path / "a#b?c=%20 'índice' [1]*", model=model)
    assert places(index.joinable(CITIES, 1)) == [("geo/cities.csv", "city")]
    with pytest.raises(BadArgument, match="encoding"):
        snoopy_duck.build_index(lake, tmp_path / "\udcff")


def test_min_joinability(crowd):
    values = names(120)[:12]
    everything = crowd.joinable(values, 1000)
    kept = crowd.joinable(values, 1000, min_joinability=0.25)
    assert 0 < len(kept) < len(everything)
    assert_same(kept, everything.filter(pa.compute.field("joinability") >= 0.25))


def test_the_folder_is_a_lancedb_database(index):
    table = lancedb.connect(index.path).open_table("columns")
    assert table.count_rows() == len(index.columns())
    assert ["hnsw" in one.index_type.lower() and one.columns == ["vector"] for one in table.list_indices()] == [True]
    best = table.search(index.embed(CITIES)).limit(1).to_list()[0]
    assert (best["table_name"], best["column_name"]) == ("geo/cities.csv", "city")


def test_the_same_seed_gives_the_same_index(lake, index, tmp_path):
    again = snoopy_duck.build_index(lake, tmp_path / "index")
    np.testing.assert_array_equal(again.embed(CITIES), index.embed(CITIES))
    assert again.joinable(CITIES) == index.joinable(CITIES)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"k": k}, "k must be") for k in (0, -1, 2.5, None, "3", True)),
        *(({"tau": tau}, "tau must be") for tau in (-0.1, 2.1, math.nan, "0.5")),
        ({"mode": "verifed"}, "Did you mean 'verified'"),
        ({"min_joinability": 2}, "min_joinability must be"),
        ({"mode": "vector", "min_joinability": 0.5}, "does not score values"),
        ({"values": "Zurich"}, "list or a column"),
        ({"values": [["a"], ["b"]]}, "cannot be read as text"),
    ],
)
def test_bad_arguments(index, arguments, message):
    with pytest.raises(BadArgument, match=message):
        index.joinable(**{"values": CITIES, **arguments})


def test_unknown_names(index):
    with pytest.raises(NoTable, match=r"Did you mean 'geo/cities\.csv'"):
        index.neighbors("cities.csv", "city")
    with pytest.raises(NoColumn, match="Did you mean 'city'"):
        index.neighbors("geo/cities.csv", "City")
    with pytest.raises(NoColumn, match="not indexed: fractions"):
        index.neighbors("geo/cities.csv", "area")
    with pytest.raises(NoTable):
        index.read("nothing.csv")


def test_paths_that_hold_no_index(lake, tmp_path):
    with pytest.raises(NoIndex, match="no index at"):
        snoopy_duck.open_index(tmp_path / "missing")
    folder = shutil.copytree(lake, tmp_path / "documents")
    before = sorted(folder.rglob("*"))
    for path, message in [(folder, "holds other files"), (folder / "offices.csv", "is a file")]:
        with pytest.raises(NoIndex, match=message):
            snoopy_duck.open_index(path)
        with pytest.raises(NoIndex, match=message):
            snoopy_duck.build_index(lake, path)
    assert sorted(folder.rglob("*")) == before


def test_hostile_names_stay_text(tmp_path, model):
    table, column, cells = "x[1]*'; DROP.csv", "a'; DROP TABLE t; --", ["') OR 1=1 --", "column_id > 0", "<b>"]
    write_csv(tmp_path / "lake" / table, **{column: cells})
    write_csv(tmp_path / "lake/x1y'; DROP.csv", other=cells)
    index = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", model=model)
    assert places(index.neighbors("x1y'; DROP.csv", "other")) == [(table, column)]
    assert index.read(table)[column].to_pylist() == cells
    (tmp_path / "lake" / table).unlink()
    assert snoopy_duck.build_index(path=index.path).columns()["column_name"].to_pylist() == ["other"]


def test_a_count_covers_a_lake_of_more_columns_than_a_tile(model, tmp_path):
    chance, pool, width = random.Random(0), names(3000), 200
    (tmp_path / "lake").mkdir()
    for number in range(counting._TILE // width + 8):
        columns = {f"c{place}": chance.sample(pool, 4) for place in range(width)}
        pq.write_table(pa.table(columns), tmp_path / f"lake/t{number:03}.parquet")
    index = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", model=model)
    assert len(index.columns()) > counting._TILE
    query = pool[:30] + columns["c0"]
    found, exact = (index.joinable(query, 1000, mode) for mode in ("verified", "exact"))
    assert found.select(["table_name", "column_name", "matched"]) == exact.select(
        ["table_name", "column_name", "matched"]
    )
