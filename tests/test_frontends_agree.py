"""Python, SQL, the shell and polars give the same answers."""

import polars as pl
import pytest
import shop

import snoopy_duck
import snoopy_duck.polars

SEARCHES = {
    "default": {},
    "vector": {"mode": "vector", "k": 3},
    "exact": {"mode": "exact", "min_joinability": 0.5},
    "equal": {"tau": 0},
}
CASES = [*SEARCHES, "embed", "match"]
TABLES = {"l": [*shop.RESPELLED, shop.IMAGE, "北京", 'a"\\b'], "r": [*shop.CITIES, "北京", 'A"\\B']}


def query(case):
    lists = {name: ", ".join(map(sql_value, values)) for name, values in TABLES.items()}
    tables = f"WITH l AS (SELECT unnest([{lists['l']}]) AS c), r AS (SELECT unnest([{lists['r']}]) AS c) "
    if case == "embed":
        return tables + "SELECT unnest(snoopy_embed(c)) AS x FROM l"
    if case == "match":
        return tables + "FROM snoopy_match('l', 'c', 'r', 'c') ORDER BY left_value"
    options = "".join(f", {name} := {value!r}" for name, value in SEARCHES[case].items())
    return tables + f"FROM snoopy_joinable('l', 'c'{options})"


def sql_value(text):
    return "NULL" if text is None else "'" + text.replace("'", "''") + "'"


def by_python(index, case):
    if case == "embed":
        return [{"x": x} for x in index.embed(TABLES["l"]).tolist()]
    if case == "match":
        return snoopy_duck.match(TABLES["l"], TABLES["r"]).sort_by("left_value").to_pylist()
    return index.joinable(TABLES["l"], **SEARCHES[case]).to_pylist()


def by_polars(index, case):
    left, right = pl.DataFrame({"left_value": TABLES["l"]}), pl.DataFrame({"right_value": TABLES["r"]})
    if case == "embed":
        return [{"x": x} for x in left.select(pl.col("left_value").snoopy.embed(index)).item()]
    if case == "match":
        return left.snoopy.join(right, "left_value", "right_value", "inner").sort("left_value").to_dicts()
    return left.snoopy.joinable(index, "left_value", **SEARCHES[case]).to_dicts()


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    return shop.build(tmp_path_factory)[1]


@pytest.fixture(scope="module")
def answers(index):
    con = snoopy_duck.register(shop.connect(), index)
    return {
        "sql": [shop.rows(con, query(case)) for case in CASES],
        "shell": shop.shell_rows(index, map(query, CASES)),
        "polars": [by_polars(index, case) for case in CASES],
    }


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("frontend", ["sql", "shell", "polars"])
def test_gives_the_answer_of_python(index, answers, frontend, case):
    want = by_python(index, case)
    assert len(want) > 1
    assert answers[frontend][CASES.index(case)] == [
        {name: pytest.approx(value, abs=1e-6) if isinstance(value, float) else value for name, value in row.items()}
        for row in want
    ]
