"""A small lake with awkward names and formats, shared by the tests of the front ends."""

import csv
import functools
import json
import re
import subprocess
import sys
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter

import snoopy_duck

CITIES = [
    *("São Paulo", "Zürich", "Reykjavík", "New York", "Los Angeles", "Buenos Aires", "Cape Town", "Kuala Lumpur"),
    *("Düsseldorf", "Málaga", "Addis Ababa", "Wellington", "Montréal", "Copenhagen", "Rio de Janeiro", "St. John's"),
]
RESPELLED = ["SAO PAULO", "zurich", "Reykjavik", "new-york", "Los  Angeles", "Aires, Buenos", "Atlantis", None]
SCRIPT = "<script>window.hacked=1</script>"
IMAGE = "</script><img src=x onerror=window.hacked=1>"
HOSTILE = "x'\"); DROP TABLE t; --"
SHELL = [sys.executable, "-c", "import sys; from snoopy_duck.frontends.cli import main; sys.exit(main())", "shell"]
OFFLINE = ["-cmd", "SET autoinstall_known_extensions = false"]


def write_csv(path, columns, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])


def build(tmp_path_factory):
    """The lake's folder and its index, made once for all test files."""
    return _build(tmp_path_factory.getbasetemp() / "shop")


@functools.cache
def _build(root):
    lake = root / "lake"
    write_csv(lake / "geo/cities.csv", {"name": CITIES, "line": range(1, 17)})
    write_csv(lake / "customers.csv", {"id": range(1, 41), "member": ["Y", "N"] * 20})
    write_csv(lake / "latin.csv", {"città": CITIES[:12]}, "cp1252")
    write_csv(lake / "it's #1 [a].csv", {SCRIPT: [*CITIES[:9], IMAGE], HOSTILE: [*CITIES[7:], IMAGE]})
    orders = {"customer_id": list(range(3, 35)), "city": RESPELLED * 4, "gift": ["Y", "N"] * 16}
    pq.write_table(pa.table(orders), lake / "orders.parquet")
    with xlsxwriter.Workbook(lake / "book.xlsx") as book:
        book.add_worksheet("Offices").write_column(0, 0, ["office", *CITIES[2:13], IMAGE])
    return lake, snoopy_duck.build_index(lake, root / "it's an index", steps=0)


def connect(database=":memory:", **options):
    return duckdb.connect(database, config={"autoinstall_known_extensions": False}, **options)


def rows(con, query, *parameters):
    return con.sql(query, params=parameters).to_arrow_table().to_pylist()


def examples(page, language):
    """The code blocks of a page of the docs."""
    text = (Path(__file__).parent.parent / "docs" / page).read_text(encoding="utf-8")
    blocks = re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert blocks
    return blocks


def run_shell(index, *arguments, **options):
    command = [*SHELL, "--index", index.path, *OFFLINE, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False, **options)


def as_json(query):
    """One line of JSON for the whole answer, which the shell prints alike in every version."""
    return f"SELECT coalesce(to_json(list(answer)), '[]') FROM ({query}) AS answer;"


def shell_rows(index, queries):
    done = run_shell(index, "-list", "-noheader", "-bail", input="\n".join(map(as_json, queries)))
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]
