import csv  # noqa: F401  DuckDB must not mistake this module for the file t.csv
import gc
import random
import weakref
from concurrent.futures import ThreadPoolExecutor

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
import shop
from shop import CITIES, HOSTILE, RESPELLED, connect, rows

import snoopy_duck
from snoopy_duck.errors import BadArgument, NoIndex
from snoopy_duck.frontends import functions, sql


@pytest.fixture
def lake(tmp_path_factory):
    return shop.build(tmp_path_factory)[0]


@pytest.fixture
def index(tmp_path_factory):
    return shop.build(tmp_path_factory)[1]


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return snoopy_duck.register(connect(), shop.build(tmp_path_factory)[1])


@pytest.fixture
def con(database):
    database.begin()
    database.execute("CREATE TABLE t AS SELECT unnest(?) AS city", [RESPELLED])
    yield database
    database.rollback()


@pytest.fixture
def expected(index):
    found = index.joinable(RESPELLED).to_pylist()
    assert found
    return found


@pytest.mark.parametrize(
    ("setup", "query"),
    [
        ("", "FROM snoopy_joinable('t', 'CITY')"),
        ("", "FROM snoopy_joinable('memory.main.t', 'city')"),
        ("CREATE TEMP VIEW v AS FROM t", "FROM snoopy_joinable('v', 'city')"),
        ('CREATE TABLE "a.csv" AS FROM t', """FROM snoopy_joinable('main."a.csv"', 'city')"""),
        ("CREATE TABLE v AS SELECT city AS k, 1 AS mode, 2 AS tbl FROM t", "FROM snoopy_joinable('v', 'k')"),
        ("COPY t TO 't.csv'", "FROM snoopy_joinable('t.csv', 'city')"),
        ("COPY t TO 't.v1.parquet'", "FROM snoopy_joinable('./t.*.parquet', 'city')"),
        ("", "WITH c AS (FROM t) FROM snoopy_joinable('c', 'city')"),
        ("", "FROM snoopy_joinable_values((SELECT list(city) FROM t))"),
    ],
)
def test_searches_whatever_the_connection_can_read(con, expected, setup, query, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if setup:
        con.execute(setup)
    assert rows(con, query) == expected


def test_searches_a_data_frame(con, expected):
    frame = pl.DataFrame({"city": RESPELLED})  # noqa: F841
    assert con.sql("FROM snoopy_joinable('frame', 'city')").to_arrow_table().to_pylist() == expected


def test_options_go_by_position_or_name(con, index):
    want = index.joinable(RESPELLED, 2, "exact", 0.0, min_joinability=0.5).to_pylist()
    assert len(want) == 2
    assert rows(con, "FROM snoopy_joinable('t', 'city', 2, 'exact', 0, 0.5)") == want
    assert rows(con, "FROM snoopy_joinable('t', 'city', 2, min_joinability := 0.5, tau := 0, mode := 'exact')") == want
    assert rows(con, "FROM snoopy_joinable('t', 'city', min_joinability := 1)") == want[:1]


def test_own_table_is_left_out_unless_asked_for(con, lake, monkeypatch):
    monkeypatch.chdir(lake / "geo")
    for call in ("joinable('cities.csv'", "joinable('\"cities.csv\"'", "neighbors('geo/cities.csv'"):
        assert "geo/cities.csv" not in [row["table_name"] for row in rows(con, f"FROM snoopy_{call}, 'name')")]
        assert rows(con, f"FROM snoopy_{call}, 'name', include_self := true)")[0]["table_name"] == "geo/cities.csv"


def test_lateral_searches_once_for_each_row(con, index):
    lists = [CITIES[:3], [], None, CITIES[12:]]
    found = rows(
        con,
        "SELECT q.k, s.table_name FROM (SELECT unnest(?) AS list, unnest([1, 2, 3, 4]) AS k) q, "
        "LATERAL snoopy_joinable_values(q.list, q.k) s ORDER BY q.k, s.rank",
        lists,
    )
    assert found == [
        {"k": k, "table_name": name}
        for k, values in enumerate(lists, 1)
        for name in index.joinable(values or [], k)["table_name"].to_pylist()
    ]


def test_embed_is_an_aggregate_of_fixed_size(con, index):
    generator = random.Random(0)
    groups = [generator.choices(CITIES, k=generator.randint(1, 30)) for _ in range(20)] + [[None, " "]]
    found = rows(
        con,
        "SELECT snoopy_embed(v) AS e, typeof(e) AS type "
        "FROM (SELECT g, unnest($1[g]) AS v FROM range(1, 22) r(g)) GROUP BY g ORDER BY g",
        groups,
    )
    assert {row["type"] for row in found} == {f"FLOAT[{index.dimension}]"}
    assert found.pop()["e"] is None
    for row, values in zip(found, groups, strict=False):
        assert row["e"] == pytest.approx(index.embed(values), abs=1e-6)


@pytest.mark.parametrize("name", [HOSTILE, "a b", "*", 'a"b', "select", "(SELECT 1)", "城市"])
def test_hostile_names_stay_text(con, expected, name):
    quoted = '"' + name.replace('"', '""') + '"'
    con.execute(f"CREATE TABLE {quoted} AS SELECT 1 AS other, city AS {quoted} FROM t")
    assert rows(con, "FROM snoopy_joinable(?, ?)", name, name) == expected
    assert rows(con, "FROM snoopy_joinable(?, ?)", quoted, name) == expected


def test_duckdb_is_given_no_memory_that_takes_the_gil_to_free():
    waiting, nothing = [np.arange(3)], pa.chunked_array([[None]], pa.list_(pa.string()))
    numbers = weakref.ref(waiting[0])
    udf = sql._udf(functions.Function(pa.int64(), lambda *_: pa.array(waiting.pop())))
    result = udf(pa.chunked_array([["{}"]]), nothing, nothing)
    assert (result.to_pylist(), numbers()) == ([[0, 1, 2]], None)


def test_a_table_name_is_never_sql(index):
    con = snoopy_duck.register(connect(), index)
    con.execute("CREATE TABLE t AS SELECT 'Zürich' AS city")
    generator = random.Random(0)
    for _ in range(30):
        name = "t" + "".join(generator.choices(['"', '""', ".", " ", ";", "--", " AS u", "'", "\n", ", t"], k=4))
        with pytest.raises(duckdb.Error, match="does not exist"):
            rows(con, "FROM snoopy_joinable(?, 'city')", name)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("joinable('t', 'city', NULL)", "k must"),
        ("joinable('t', 'city', 0)", "k must"),
        ("joinable('t', 'city', 2.5)", "k must"),
        ("joinable_values([], 'ten')", "k must"),
        ("joinable('t', 'city', tau := -1)", "tau must"),
        ("joinable('t', 'city', tau := 'NaN'::DOUBLE)", "tau must"),
        ("joinable('t', 'city', mode := NULL)", "mode"),
        ("joinable('t', 'city', mode := 'fast')", "verified"),
        ("joinable('t', 'city', min_joinability := NULL)", "min_joinability must"),
        ("joinable('t', 'city', include_self := NULL)", "include_self must"),
        ("joinable('t', 'town')", "town"),
        ("joinable(NULL, 'city')", "table name is NULL"),
        ("neighbors('cities.csv', NULL)", "column_name must be text"),
        ("neighbors('geo/citys.csv', 'name')", "Did you mean 'geo/cities.csv'"),
        ("neighbors('geo/cities.csv', 'nam')", "Did you mean 'name'"),
        ("match('t', 'city', 't', 'city', strictness := 2)", "strictness must"),
        ("read('geo/citys.csv')", "geo/cities.csv"),
    ],
)
def test_bad_arguments_are_named(con, call, message):
    with pytest.raises(duckdb.Error, match=message):
        rows(con, f"FROM snoopy_{call}")


@pytest.mark.parametrize("empty", ["FROM t WHERE false", "SELECT NULL AS city", "SELECT 'NaN'::DOUBLE AS city"])
def test_no_values_give_no_rows(con, empty):
    for call in ("joinable('e', 'city')", "match('e', 'city', 't', 'city')", "match('t', 'city', 'e', 'city')"):
        assert rows(con, f"WITH e AS ({empty}) FROM snoopy_{call}") == []
    assert rows(con, f"SELECT snoopy_embed(city) AS e FROM ({empty})") == [{"e": None}]


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ("' Zürich '", "'ZURICH'"),
        ("42", "'42'"),
        ("42::DOUBLE", "42::HUGEINT"),
        ("42::DECIMAL(6, 2)", "42::FLOAT"),
        ("0.1::FLOAT", "'0.1'"),
        ("'a'::ENUM('a', 'b')", "'A'"),
        ("DATE '2020-02-29'", "'2020-02-29'"),
        ("'6ba7b810-9dad-11d1-80b4-00c04fd430c8'::UUID", "'6BA7B810-9DAD-11D1-80B4-00C04FD430C8'"),
    ],
)
def test_the_bridge_joins_back_to_both_columns(con, left, right):
    con.execute(f"CREATE TABLE l AS SELECT unnest([{left}, NULL]) AS a; CREATE TABLE r AS SELECT {right} AS b")
    assert rows(
        con,
        "SELECT count(*) AS kept, count(b) AS joined FROM l LEFT JOIN snoopy_match('l', 'a', 'r', 'b') m "
        "ON a = m.left_value LEFT JOIN r ON b = m.right_value",
    ) == [{"kept": 2, "joined": 1}]


def test_lists_and_reads_the_lake(con, index):
    assert rows(con, "FROM snoopy_columns()") == index.columns().to_pylist()
    assert rows(con, "FROM snoopy_skipped()") == index.skipped().to_pylist()
    for name in set(index.columns()["table_name"].to_pylist()):
        assert rows(con, "FROM snoopy_read(?)", name) == index.read(name).to_pylist()


def test_registers_twice_and_on_cursors(index):
    query, want = "FROM snoopy_joinable_values(['zurich'])", index.joinable(["zurich"]).to_pylist()
    con = connect()
    cursor = snoopy_duck.register(con.cursor(), index.path)
    assert rows(cursor, query) == want
    cursor.close()
    del cursor
    gc.collect()
    con.begin()
    assert rows(snoopy_duck.register(snoopy_duck.register(con, index), index), query) == want
    con.commit()
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(lambda _: rows(snoopy_duck.register(con.cursor(), index), query), "abc")) == [want] * 3


def test_registers_again_after_a_rollback(index):
    con = connect()
    snoopy_duck.register(con.begin(), index).rollback()
    assert rows(snoopy_duck.register(con, index), "FROM snoopy_columns()") == index.columns().to_pylist()


def test_connections_to_one_database_keep_their_own_index(index, tmp_path):
    shop.write_csv(tmp_path / "lake/only.csv", {"name": CITIES})
    other = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", steps=0)
    first, second = (snoopy_duck.register(connect(tmp_path / "db.duckdb"), each) for each in (index, other))
    assert rows(first, "FROM snoopy_columns()") == index.columns().to_pylist()
    assert rows(second, "FROM snoopy_columns()") == other.columns().to_pylist()
    assert rows(snoopy_duck.register(first, other), "FROM snoopy_columns()") == other.columns().to_pylist()


@pytest.mark.parametrize("read_only", [True, False])
def test_leaves_the_database_file_untouched(index, expected, tmp_path, read_only):
    path = tmp_path / "db.duckdb"
    with connect(path) as con:
        con.execute("CREATE TABLE t AS SELECT unnest(?) AS city", [RESPELLED])
    before = path.read_bytes()
    with snoopy_duck.register(connect(path, read_only=read_only), index) as con:
        assert rows(con, "FROM snoopy_joinable('t', 'city')") == expected
    assert path.read_bytes() == before


def test_an_index_lives_as_long_as_its_connection(index):
    opened = snoopy_duck.open_index(index.path)
    relation = snoopy_duck.register(connect(), opened).sql("FROM snoopy_columns()")
    alive = weakref.ref(opened)
    del opened
    gc.collect()
    assert len(relation.fetchall()) == len(index.columns())
    del relation
    gc.collect()
    assert alive() is None


def test_register_names_a_wrong_argument(index, tmp_path):
    with pytest.raises(NoIndex):
        snoopy_duck.register(connect(), tmp_path / "missing")
    with pytest.raises(BadArgument, match="connection"):
        snoopy_duck.register(index, connect())


def test_the_examples_in_the_docs_give_rows(con, lake, monkeypatch):
    monkeypatch.chdir(lake.parent)
    for query in shop.examples("sql.md", "sql"):
        assert con.sql(query).fetchall(), query


def test_reads_a_scored_file_outside_the_lake(con, tmp_path):
    shop.write_csv(tmp_path / "new.csv", {"città": ["Zürich"]}, "cp1252")
    assert rows(con, "FROM snoopy_read(?)", str(tmp_path / "new.csv")) == [{"città": "Zürich"}]


@pytest.mark.parametrize("kind", ["DOUBLE", "FLOAT", "DECIMAL(9, 2)"])
def test_whole_numbers_of_any_type_find_their_ids(con, kind):
    con.execute(f"CREATE TABLE wanted AS SELECT range AS whole, range::{kind} AS typed FROM range(40, 46)")
    whole, typed = (
        con.execute(f"SELECT table_name, column_name, matched FROM snoopy_joinable('wanted', '{name}')").fetchall()
        for name in ("whole", "typed")
    )
    assert typed == whole != []
