import json
import random
import shlex
import shutil
import sqlite3
import string
from contextlib import closing

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shop
from lakes import names, write_csv

import snoopy_duck
import snoopy_duck.polars
from snoopy_duck import SnoopyError
from snoopy_duck.frontends.cli import main
from snoopy_duck.jobs import suggest as lake_job
from snoopy_duck.joins import question
from snoopy_duck.joins.judge import naming
from snoopy_duck.joins.suggestion import SUGGESTIONS

PLACES = names(120)


def codes(chance, count):
    return sorted({"".join(chance.choices(string.ascii_uppercase, k=3)) for _ in range(count)})


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder, chance = tmp_path_factory.mktemp("suggest") / "lake", random.Random(0)

    def figures(count):
        return [round(chance.uniform(1, 99), 3) for _ in range(count)]

    write_csv(folder / "shop/customers.csv", id=range(1, 61), segment=["retail", "trade"] * 30, credit=figures(60))
    write_csv(folder / "shop/products.csv", id=range(1, 41), size=chance.choices(range(1, 30), k=40), cost=figures(40))
    write_csv(
        folder / "shop/orders.csv",
        order_id=range(1, 301),
        customer_id=chance.choices(range(1, 61), k=300),
        product_id=chance.choices(range(1, 41), k=300),
        quantity=chance.choices(range(1, 10), k=300),
    )
    for number in range(60):  # each holds every small id
        write_csv(folder / f"polls/poll{number}.csv", **{"": range(70)}, id=range(1, 71), share=figures(70))
    panel = {"country": PLACES * 2, "year": [2000] * 120 + [2010] * 120, "income": figures(240)}
    for number in range(40):
        write_csv(folder / f"mirror{number}/panel.csv", **{name: cells[number % 3 :] for name, cells in panel.items()})
    for year in (2019, 2020):
        write_csv(folder / f"energy/use{year}.csv", Entity=PLACES[:110], use=figures(110))
    write_csv(folder / "air/airports.csv", iata=(iata := codes(chance, 10_000)), height=figures(len(iata)))
    write_csv(folder / "air/routes.csv", to=chance.sample(iata, 150) * 2, miles=figures(300))
    write_csv(folder / "money/currencies.csv", code=(money := codes(chance, 160)), rate=figures(len(money)))
    with closing(sqlite3.connect(folder / "club.sqlite")) as db, db:
        db.execute("CREATE TABLE t1 (a INTEGER PRIMARY KEY, b)")
        db.execute("CREATE TABLE t2 (c, d REFERENCES T1)")
        db.executemany("INSERT INTO t1 VALUES (?, ?)", zip(range(1, 21), figures(20), strict=True))
        db.executemany("INSERT INTO t2 VALUES (?, ?)", zip(figures(9), [1, 2, 3] * 3, strict=True))
    with shop.connect(str(folder / "zoo.duckdb")) as db:
        db.execute("CREATE TABLE t1 (a INTEGER PRIMARY KEY); CREATE TABLE t2 (d INTEGER REFERENCES t1 (a))")
        db.execute("INSERT INTO t1 FROM range(20); INSERT INTO t2 VALUES (1), (2), (2)")
    (folder / "empty.csv").write_text("a,b\n")
    return folder


@pytest.fixture(scope="module")
def built(root, model):
    return snoopy_duck.build_index(root, root.parent / "index", model=model)


def joins(found):
    return [(*row["query_columns"], row["table_name"], *row["columns"]) for row in found.to_pylist()]


def test_a_table_finds_its_keys_among_columns_that_tie(built):
    found = built.suggest("shop/orders.csv")
    assert found.schema == SUGGESTIONS
    assert sorted(joins(found)) == [
        ("customer_id", "shop/customers.csv", "id"),
        ("product_id", "shop/products.csv", "id"),
    ]
    (row,) = built.suggest("shop/orders.csv", "CUSTOMER_ID").to_pylist()
    assert (row["rank"], row["coverage"], row["relationship"], row["via"]) == (1, 1, "many-to-one", [])
    assert row["new_columns"] == ["segment", "credit"]
    assert {"100% of the values match", "the column is named after that table"} <= set(row["reasons"])
    assert built.suggest("shop/customers.csv", "id")["relationship"].to_pylist() == ["one-to-many"]


@pytest.mark.parametrize(
    ("table", "column", "reason"),
    [
        ("shop/orders.csv", "quantity", "named like a quantity"),
        ("shop/products.csv", "size", "such numbers also meet by chance"),
        ("polls/poll1.csv", "id", "a row counter"),
        ("money/currencies.csv", "code", "such codes also meet by chance"),
    ],
)
def test_an_overlap_by_chance_is_doubtful_and_says_why(built, table, column, reason):
    assert len(built.suggest(table, column)) == 0
    assert reason in built.suggest(table, column, 1, min_confidence=0)["reasons"][0].as_py()


def test_values_prove_a_join_without_names_or_a_shared_folder(built):
    assert joins(built.suggest("air/routes.csv")) == [("to", "air/airports.csv", "iata")]
    found = built.suggest(pa.table({"x": [name.upper() for name in PLACES]}), "x")
    assert {"energy/use2019.csv", "energy/use2020.csv"} <= set(found["table_name"].to_pylist())
    assert found["query_table"].null_count == len(found)


def test_copies_share_a_row_and_twins_with_other_figures_do_not(built):
    found = built.suggest("energy/use2019.csv", "Entity").to_pylist()
    assert sorted((row["table_name"].split("/")[1], len(row["copies"])) for row in found) == [
        ("panel.csv", 39),
        ("use2020.csv", 0),
    ]


@pytest.mark.parametrize("as_frame", [False, True])
def test_copies_of_the_query_do_not_crowd_out_other_tables(built, as_frame):
    table = built.read("mirror0/panel.csv") if as_frame else "mirror0/panel.csv"
    assert sorted(built.suggest(table, "country", 2)["table_name"].to_pylist()) == [
        "energy/use2019.csv",
        "energy/use2020.csv",
    ]
    last = built.suggest(table, "country").to_pylist()[-1]
    assert (last["reasons"][-1], len(last["copies"])) == ("a copy of this table, which adds nothing", 38 + as_frame)


@pytest.mark.parametrize("database", ["club.sqlite", "zoo.duckdb"])
def test_a_declared_key_is_evidence(built, database):
    best = built.suggest(f"{database}#t2").to_pylist()[0]
    assert (best["table_name"], best["columns"], best["confidence"]) == (f"{database}#t1", ["a"], 0.99)
    assert best["reasons"][0] == "a declared foreign key"


def test_a_connection_declares_keys_too(root, model, tmp_path):
    with shop.connect(str(shutil.copy(root / "zoo.duckdb", tmp_path))) as con:
        built = snoopy_duck.build_index(con, tmp_path / "index", model=model)
        (row,) = built.suggest("t2").to_pylist()
        assert row["reasons"][0] == "a declared foreign key"
        assert len(snoopy_duck.register(con, built).sql(row["sql"]).fetchall()) == 3


@pytest.mark.parametrize("columns", [None, "customer_id", ["customer_id"]])
def test_front_ends_agree_and_the_sql_runs(built, root, columns, capsys):
    path = str(root / "shop/orders.csv")
    expected = built.suggest("shop/orders.csv", columns).to_pylist()
    assert built.suggest(path, columns).to_pylist() == expected
    assert main(["suggest", path, *["customer_id"] * bool(columns), "--index", built.path, "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out) == expected
    con = snoopy_duck.register(shop.connect(), built)
    for table in (path, "shop/orders.csv"):
        assert (
            shop.rows(con, f"FROM snoopy_suggest('{table}', cols := {columns or 'NULL'!r})".replace("'NULL'", "NULL"))
            == expected
        )
    assert [len(con.sql(row["sql"]).fetchall()) for row in expected] == [300] * len(expected)

    frame = pl.read_csv(path)
    of_frame = built.suggest(frame.to_arrow(), columns)
    assert joins(of_frame)[0] in joins(pa.Table.from_pylist(expected))
    assert built.suggest(pd.read_csv(path), columns) == of_frame
    assert frame.lazy().snoopy.suggest(built, columns).collect().to_dicts() == of_frame.to_pylist()
    assert len(con.sql(of_frame["sql"][0].as_py()).fetchall()) == 300
    con.execute(f"""CREATE VIEW "my orders" AS FROM '{path}'""")
    cols = "NULL" if columns is None else repr(columns)
    of_view = shop.rows(con, f"FROM snoopy_suggest('my orders', cols := {cols})")
    assert joins(pa.Table.from_pylist(of_view))[0] in joins(pa.Table.from_pylist(expected))
    assert len(con.sql(of_view[0]["sql"]).fetchall()) == 300


def test_the_shell_suggests(built, root):
    queries = [
        "FROM snoopy_suggest('shop/orders.csv')",
        f"WITH q AS (FROM '{root}/air/routes.csv') FROM snoopy_suggest('q', 'to', k := 1)",
    ]
    by_name, of_query = shop.shell_rows(built, queries)
    assert by_name == built.suggest("shop/orders.csv").to_pylist()
    assert [row["table_name"] for row in of_query] == ["air/airports.csv"]


def test_the_lake_equals_its_tables_and_resumes(built, tmp_path, monkeypatch):
    monkeypatch.setattr(lake_job, "_BATCH_COLUMNS", 40)

    def interrupt(stage, done, total):
        if done == 2:
            raise KeyboardInterrupt

    out, reports = tmp_path / "joins.parquet", []
    with pytest.raises(KeyboardInterrupt):
        built.suggest(k=2, out=out, progress=interrupt)
    found = built.suggest(k=2, out=out, progress=lambda *report: reports.append(report))
    assert reports[0][1] >= 2
    assert list(tmp_path.iterdir()) == [out]
    assert pq.read_table(out).to_pylist() == found.to_pylist()
    assert not any(name.startswith("polls/") for name in found["query_table"].to_pylist())
    for table in ("shop/orders.csv", "air/routes.csv", "mirror7/panel.csv", "club.sqlite#t2"):
        assert [row for row in found.to_pylist() if row["query_table"] == table] == built.suggest(
            table, k=2
        ).to_pylist()


def test_a_table_that_is_gone_is_not_suggested(root, model, tmp_path):
    folder = shutil.copytree(root / "shop", tmp_path / "shop")
    built = snoopy_duck.build_index(folder, tmp_path / "index", model=model)
    assert len(built.suggest("orders.csv")) == 2
    (folder / "products.csv").unlink()
    snoopy_duck.build_index(path=built.path)
    assert joins(built.suggest()) == [("id", "orders.csv", "customer_id"), ("customer_id", "customers.csv", "id")]


def test_a_large_file_is_read_only_if_it_changed(root, model, tmp_path, monkeypatch):
    monkeypatch.setattr(question, "_MANY_ROWS", 100)
    path = shutil.copytree(root / "shop", tmp_path / "shop") / "orders.csv"
    index = snoopy_duck.build_index(path.parent, tmp_path / "index", model=model)
    with monkeypatch.context() as patch:
        patch.setattr(question, "read_batches", None)
        assert len(index.suggest(path)) == 2
    pl.read_csv(path).drop("product_id").write_csv(path)
    assert joins(index.suggest(path)) == [("customer_id", "customers.csv", "id")]


def test_join_takes_a_confident_join_or_refuses(built, root, tmp_path, capsys):
    common = ["--index", built.path, "--out", str(tmp_path / "out.parquet")]
    assert main(["join", str(root / "shop/orders.csv"), "product_id", *common]) == 0
    assert "shop/products.csv, 'id', confidence" in capsys.readouterr().err
    (tmp_path / "out.parquet").unlink()
    doubtful = ["join", str(root / "money/currencies.csv"), "code", *common]
    assert main(doubtful) == 1
    said = capsys.readouterr().err.splitlines()
    assert "No confident join" in said[0]
    assert not (tmp_path / "out.parquet").exists()
    assert main([*doubtful, *shlex.split(said[1], comments=True)]) == 0


def test_the_command_says_how_to_see_doubtful_joins(built, capsys):
    assert main(["suggest", "polls/poll1.csv", "--index", built.path]) == 0
    assert "--min-confidence 0" in capsys.readouterr().err
    assert main(["suggest", "polls/poll1.csv", "--min-confidence", "0", "--index", built.path]) == 0
    assert "a row counter" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"table": "shop/order.csv"}, "Did you mean 'shop/orders.csv'"),
        ({"table": "shop/orders.csv", "columns": "customer"}, "Did you mean 'customer_id'"),
        ({"table": "shop/customers.csv", "columns": "credit"}, "not indexed: fractions"),
        ({"table": "empty.csv"}, "is empty"),
        ({"table": pa.table({"a": pa.array([], pa.string())})}, "is empty"),
        ({"table": pa.table({"a": [None, ""]}), "columns": "a"}, "no values in the column 'a'"),
        ({"table": pa.table({"a": [1.5, 2.5]})}, "no column that the index would take"),
        ({"table": "shop/orders.csv", "columns": []}, "a name or a list"),
        ({"table": "shop/orders.csv", "min_confidence": 50}, "from 0 to 1"),
        ({"table": "shop/orders.csv", "k": 0}, "k must"),
        ({"table": "shop/orders.csv", "out": "x.parquet"}, "whole lake"),
        ({"table": pa.table([["x"], ["y"]], names=["a", "a"])}, "several columns named 'a'"),
        ({"columns": "a"}, "needs a table"),
        ({"table": [1, 2]}, "not list"),
    ],
)
def test_bad_input_is_named(built, arguments, message):
    with pytest.raises(SnoopyError, match=message):
        built.suggest(**arguments)


@pytest.mark.parametrize(
    ("column", "prefix", "source"),
    [
        ("CustomerID", "", "/lake/dim_customers.csv.gz"),
        ("o_custkey", "o", "/lake/tpch__customer.parquet"),
        ("billing_address_id", "", "/lake/shop.db#main.Addresses"),
        ("kunde_nr", "", "/lake/kunden/data.csv"),
        ("l_partkey", "l", "/lake/part.parquet"),
        ("category", "", "connection:categories"),
    ],
)
def test_a_column_is_named_after_its_table(column, prefix, source):
    table = naming.table_subject(naming.split_source(source)[2])
    assert naming.likeness(naming.label(column, prefix).subject, table) >= 0.7
    assert naming.likeness(naming.label("supplier_id").subject, table) < 0.5


def test_a_shared_run_of_days_alone_is_weak(model, tmp_path):
    days = [str(day.date()) for day in pd.date_range("2020-01-01", periods=900)]
    for folder, some in (("calls", days), ("news", days[100:400])):
        write_csv(tmp_path / f"lake/{folder}/daily.csv", date=some, **{folder: [at / 7 for at in range(len(some))]})
        write_csv(tmp_path / f"lake/{folder}/staff.csv", **{folder: [f"{folder} a", f"{folder} b"]})
    found = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", model=model).suggest(min_confidence=0)
    (row,) = (row for row in found.to_pylist() if row["query_table"] == "news/daily.csv")
    assert row["confidence"] < 0.5
    assert "such days also meet by chance" in row["reasons"]


def test_a_key_finds_its_table_in_another_folder_and_a_day_its_calendar(model, tmp_path):
    chance, days = random.Random(0), [str(day.date()) for day in pd.date_range("2024-01-01", periods=400)]
    for name in ("customers", "leads"):
        write_csv(tmp_path / f"lake/crm/{name}.csv", id=range(1, 501), **{name: [at / 7 for at in range(500)]})
    write_csv(tmp_path / "lake/crm/calendar.csv", date=days, week=[at // 7 for at in range(400)])
    write_csv(tmp_path / "lake/sales/notes.csv", line=range(900))
    orders = {"customer_id": chance.choices(range(1, 501), k=900), "placed": chance.choices(days, k=900)}
    write_csv(tmp_path / "lake/sales/orders.csv", **orders)
    index = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", model=model)
    expected = [("customer_id", "crm/customers.csv", "id"), ("placed", "crm/calendar.csv", "date")]
    assert sorted(joins(index.suggest("sales/orders.csv"))) == expected
    con = snoopy_duck.register(shop.connect(), index)
    best = shop.rows(con, f"FROM snoopy_suggest('{tmp_path}/lake/sales/o*.csv', 'customer_id')")[0]
    assert len(con.sql(best["sql"]).fetchall()) == 900
    with pytest.raises(duckdb.Error, match='column "nope" not found'):
        con.sql(f"FROM snoopy_suggest('{tmp_path}/lake/sales/o*.csv', 'nope')").fetchall()


def test_a_join_that_needs_a_reading_is_suggested(model, tmp_path):
    chance = random.Random(0)
    zips = chance.sample(range(1000, 9999), 200)
    write_csv(tmp_path / "lake/zips.csv", zip=[f"{code:05}" for code in zips], people=chance.sample(range(10**6), 200))
    write_csv(tmp_path / "stores.csv", zip=chance.choices(zips, k=300))
    index = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", model=model)
    (best,) = index.suggest(tmp_path / "stores.csv", "zip").to_pylist()
    assert (best["table_name"], best["columns"], best["coverage"]) == ("zips.csv", ["zip"], 1)


def test_padded_codes_do_not_join_a_row_counter(built):
    assert not len(built.suggest(pa.table({"ward": [f"{code:03}" for code in range(1, 40)]}), "ward"))
