"""Give mutated inputs to our own parsers, under a cap on memory and time: `python tests/fuzz.py [COUNT [SEED]]`.

Each input must end in a table or a SnoopyError. Readers wrap every failure in one, so an error that comes from a slip
in a parser of text, and not from a check, counts as a failure too. A failing input is printed with the number that
`--only` makes it again from.
"""

import argparse
import collections
import datetime
import io
import json
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import zipfile
from pathlib import Path

import pyarrow as pa
from books import Shown, write_book
from records import write_avro, write_dbase

from snoopy_duck.errors import SnoopyError
from snoopy_duck.lake.find.discover import discover
from snoopy_duck.lake.model import Dataset
from snoopy_duck.lake.nested import flat_columns, keys_of, with_keys
from snoopy_duck.lake.read import open_tables

MEMORY_BYTES = 4 << 30
CPU_SECONDS = 10  # for one input

TABLE = 'city,zip,area\nSão Paulo,01310,1521.1\n"Washington, ""DC""",20001,177\nŁódź,="90001",293\nOslo,0150,454\n'
TEXTS = [
    TABLE,
    TABLE.replace(",", ";").replace("\n", "\r\n"),
    "sep=|\n" + TABLE.replace(",", "|"),
    "Offices,,\nmade by,us,\n\nPlace,,Size\n" + TABLE.replace("area\n", "area\n,,(km2)\n") + "Total,,9\n\nSource: x\n",
    "a,b\nx,1\ny,2\nz,3\n\nTable 2\n" + TABLE,
    "1,'ab.wav','x'\n2,'O'Brien, P','y'\n",
    "1\t2024-01-05\tx\n2\t2024-01-06\ty\n",
    "a\x01\\N\x01b\x02c\nd\x01e\x01f\n",
    "name\n北京\nМосква\nMuğla\n",
    "a,b\n" + "some words,12345\n" * 2500 + "\n" + TABLE,
]
RECORDS = [{"id": n, "who": {"name": "é", "tags": ["a", None]}, "items": [{"x": 1.5}], "ok": True} for n in range(3)]
JSONS = [
    json.dumps(RECORDS),
    "// note\n" + "\n".join(map(json.dumps, RECORDS)),
    json.dumps({"meta": {"n": 3}, "data": RECORDS}, indent=1),
    json.dumps({"columns": ["a", "b"], "data": [[1, "x"], [2, "y"]]}),
    json.dumps({"a": {"0": 1, "1": 2}, "b": {"0": "x", "1": None}}),
    json.dumps([["a", "b"], [1, 2], [3]]),
    json.dumps({"a": [1, 2], "b": [[], {}]}),
]
PAGES = [
    "<meta charset=cp1250><table><tr><th colspan=2>T<tr><th>a<th>b<tr><td rowspan=2>x<td>1<tr><td>2&amp;</table>",
    '<?xml version="1.0"?><Worksheet ss:Name="S"><Table><Row ss:Index="2">'
    '<Cell ss:MergeDown="1"><Data ss:Type="Number">'
    '1.5</Data></Cell><Cell ss:Index="3"><Data ss:Type="DateTime">2024-01-05T08:30:00</Data></Cell></Row></Table>',
]
DATES = [
    "2024-01-31\n2023-12-01\n2024-02-29",
    "31/01/2024\n01/02/24\n1.2.2024",
    "31 Jan 2024\nJanuary 5th, 2024\nFri, 05 Jan 2024 08:30:00 GMT",
    "2024-01-31T23:59:59.123456789+05:30\n2024-01-31 08:30 PM\n20240131\n45322",
]
PARTS = [
    "000000_0\n000000_0_copy_1",
    "year=2024/m=1/part-00000-0f8fad5b-d9cb-469f-a165-70867728950e-c000.csv\nyear=__HIVE_DEFAULT_PARTITION__/m=%2F/part-1.csv",
    "20240105_101530_00007_abcde_0f8fad5b-d9cb-469f-a165-70867728950e\n_SUCCESS",
    "run-1700000000-part-r-00000\nrun-1700000000-part-r-00001\nHIVE_UNION_SUBDIR_1/000000_0",
    "train-00000-of-00002.csv\ntrain-00001-of-00002.csv\n000000000000.csv\n0000_part_00",
]
TOKENS = [
    *(bytes([byte]) for byte in b"\"',;|#\t\n\r \\=/-:.0[]{}<>\0\1\x1a\x81\xff"),
    *b'\n\n "" ,,, \\N =" null NaN 1e999 -0 99999999999999999999 \\ud800 ``` Source: Total "a": [[ {} []'.split(b" "),
    *(text.encode() for text in ("\ufeff", "é", "²", "٣", "\x92", "\u2028", "０")),
    b"\xff\xfe",
    b"\xff\xff\xff\x7f",
]


def mutated(data, rng):
    for _ in range(rng.choice((1, 1, 2, 3, 6))):
        at = rng.randint(0, len(data)) if rng.random() < 0.7 else len(data) - rng.randint(0, min(len(data), 200))
        end = at + rng.choice((0, 0, 1, 1, 3, 20))
        lines = data.split(b"\n")
        match rng.randrange(9):
            case 0 | 1 | 2:
                data = data[:at] + rng.choice(TOKENS) + data[end:]
            case 3:
                data = data[:at] + rng.randbytes(1) + data[at + 1 :]
            case 4:
                data = data[:at] + data[end + 1 :]
            case 5:
                piece = data[at:end] or rng.choice(TOKENS)
                data = data[:at] + piece * rng.choices((2, 9, 200, 20_000), (100, 100, 20, 1))[0] + data[end:]
            case 6:
                lines.insert(rng.randint(0, len(lines)), rng.choice([b"", *lines]))
                data = b"\n".join(lines)
            case 7:
                del lines[rng.randrange(len(lines))]
                data = b"\n".join(lines)
            case 8:
                data = data[:at] if rng.random() < 0.5 else data.replace(rng.choice(TOKENS), rng.choice(TOKENS))
    return data


def read_all(dataset, wraps):
    """`wraps` says that a library's own errors are expected."""
    try:
        for table in open_tables(dataset):
            rows = pa.Table.from_batches(list(table.batches()))
            rows.validate(full=True)
            assert len({name.lower() for name in rows.column_names}) == rows.num_columns
            flat_columns(rows)
            assert len(with_keys(rows, list(keys_of(rows.schema))[-1:])) >= len(rows)
    except SnoopyError as error:
        cause = error
        while isinstance(cause, SnoopyError):
            cause = cause.__cause__
        if isinstance(cause, MemoryError | TimeoutError) or (cause and not wraps):
            raise
        return "refused"
    return "table"


class Targets:
    """Each takes a generator of random numbers, and gives an input with the call that parses it."""

    def __init__(self, folder):
        self.folder = folder
        cells = [["T"], ["a", "zip", "at"], ["x", Shown(2139, "00000"), datetime.time(8)], [None, 1.5, True]]
        self.books = [
            Path(write_book(folder / f"b.{kind}", cells, [(2, 3, 0, 0)])).read_bytes()
            for kind in ("xlsx", "xlsb", "ods")
        ]
        types = {"a": ["null", "string"], "b": {"type": "array", "items": "long"}}
        self.avro = Path(
            write_avro(folder / "a", types, [{"a": "x", "b": [1, 2]}] * 3, sync_marker=bytes(16))
        ).read_bytes()
        fields = [("a", "C", 5), ("n", "N", 4), ("d", "D", 8), ("l", "L", 1)]
        self.dbase = Path(
            write_dbase(folder / "d", fields, [["Łódź", 1.5, "20240105", "T"]] * 3, encoding="cp1250")
        ).read_bytes()

    def file(self, data, kind, wraps=False):
        (self.folder / "t").write_bytes(data)
        return data, lambda: read_all(Dataset("t", str(self.folder / "t"), kind, "", len(data)), wraps)

    def delimited(self, rng):
        text = rng.choices(TEXTS, [10] * (len(TEXTS) - 1) + [2])[0]
        encoding = rng.choices(("utf-8", "utf-16", "cp1250", "gbk"), (30, 1, 1, 1))[0]
        return self.file(mutated(text.encode(encoding, "replace"), rng), rng.choice(("csv", "csv", "tsv", "text")))

    def json(self, rng):
        return self.file(mutated(rng.choice(JSONS).encode(), rng), "json")

    def markup(self, rng):
        return self.file(b"<html>" + mutated(rng.choice(PAGES).encode(), rng), "excel")

    def sheets(self, rng):
        out = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(rng.choice(self.books))) as book, zipfile.ZipFile(out, "w") as copy:
            chosen = rng.choice(
                [name for name in book.namelist() if "sheet1" in name or "styles" in name or "content" in name]
            )
            for name in book.namelist():
                copy.writestr(name, mutated(book.read(name), rng) if name == chosen else book.read(name))
        return self.file(out.getvalue(), "excel", wraps=True)

    def records(self, rng):
        kind = rng.choice(("avro", "dbase"))
        return self.file(mutated(getattr(self, kind), rng), kind, wraps=True)

    def dates(self, rng):
        from snoopy_duck.cells.kinds.canonical import canonical

        data, kind = mutated(rng.choice(DATES).encode(), rng), rng.choice((None, None, "date", "day-first"))
        cells = pa.array(data.decode(errors="replace").split("\n"), pa.large_string())

        def parse():
            try:
                values = canonical(cells, kind).values
            except SnoopyError:
                return "refused"
            values.validate(full=True)
            assert len(values) == len(cells)
            return "table"

        return data, parse

    def part_names(self, rng):
        data = mutated(rng.choice(PARTS).encode(), rng)

        def parse():
            with tempfile.TemporaryDirectory(dir=self.folder) as lake:
                for name in data.replace(b"\0", b"").decode(errors="surrogateescape").split("\n")[:8]:
                    path = Path(lake, "t", *(level[:100] for level in name.split("/")[:8] if level.strip(".")))
                    try:
                        path.parent.mkdir(parents=True, exist_ok=True)
                        path.write_text("a,b\nx,1\n")
                    except OSError:  # no name for a file
                        continue
                return min((read_all(dataset, False) for dataset in discover(lake).datasets), default="table")

        return data, parse


SHARES = {"delimited": 45, "json": 22, "markup": 4, "sheets": 3, "records": 6, "dates": 12, "part_names": 8}


def too_slow(*_):
    raise TimeoutError(f"more than {CPU_SECONDS} CPU seconds")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=100_000)
    parser.add_argument("seed", nargs="?", type=int, default=0)
    parser.add_argument("--only", type=int, help="the number of one input")
    args = parser.parse_args()
    outcomes, slowest = collections.Counter(), 0.0
    with tempfile.TemporaryDirectory() as folder:
        targets = Targets(Path(folder))
        targets.dates(random.Random(0))[1]()  # compiling is not parsing
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
        signal.signal(signal.SIGPROF, too_slow)
        for number in range(args.count) if args.only is None else [args.only]:
            rng = random.Random(f"{args.seed} {number}")
            [name] = rng.choices(list(SHARES), list(SHARES.values()))
            data, parse = getattr(targets, name)(rng)
            start = time.process_time()
            signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
            try:
                outcomes[name, parse()] += 1
            except Exception:
                outcomes[name, "FAILED"] += 1
                print(f"{number} {name}: {len(data)} bytes, {data[:300]!r}\n{traceback.format_exc()}", flush=True)
            signal.setitimer(signal.ITIMER_PROF, 0)
            slowest = max(slowest, time.process_time() - start)
    for (name, outcome), count in sorted(outcomes.items()):
        print(f"{name:12}{outcome:9}{count:8,}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    print(f"{outcomes.total():,} inputs; the slowest took {slowest:.1f} CPU seconds; peak memory {peak:,} MiB")
    return any(outcome == "FAILED" for _, outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main())
