import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import shop
from shop import OFFLINE, SHELL, as_json

from snoopy_duck.frontends.cli import main
from snoopy_duck.frontends.shell import launch

SEARCH = "FROM snoopy_joinable_values(['zurich', 'malaga'])"


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    return shop.build(tmp_path_factory)[1]


@pytest.fixture(scope="module")
def expected(index):
    return index.joinable(["zurich", "malaga"]).to_pylist()


class Session:
    """A running shell, with its errors and results on one pipe."""

    def __init__(self, command, **environment):
        self.process = subprocess.Popen(
            [*command, *OFFLINE, "-list", "-noheader"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            env={**os.environ, **environment},
        )

    def send(self, line):
        print(line, file=self.process.stdin, flush=True)

    def ask(self, line):
        self.send(f"{line}\nSELECT 'end';")
        output = ""
        while (answer := self.process.stdout.readline()) not in ("end\n", ""):
            output += answer
        return output

    def rows(self, query):
        return json.loads(self.ask(as_json(query)))

    def worker(self):
        children = psutil.Process(self.process.pid).children(recursive=True)
        (worker,) = [child for child in children if child.cmdline()[-1].endswith("worker")]
        return worker

    def close(self):
        self.process.communicate(timeout=60)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def session(index, tmp_path_factory):
    temporary = tmp_path_factory.mktemp("temporary")
    (temporary / "init.sql").write_text("CREATE TEMP TABLE t AS SELECT unnest(['zurich', 'malaga']) AS city;")
    command = [*SHELL, "-header", "--index", index.path, "-init", temporary / "init.sql", "-html", "-batch"]
    session = Session(command, TMPDIR=str(temporary))
    session.ask("SELECT 1;")
    yield session
    of_killed_workers = set(temporary.glob("snoopy-*"))
    session.rows("FROM snoopy_read('latin.csv')")
    worker = session.worker()
    assert set(temporary.glob("snoopy-*")) - of_killed_workers
    session.close()
    assert not worker.is_running()
    assert set(temporary.glob("snoopy-*")) <= of_killed_workers


def test_sees_the_shells_own_tables_and_files(session, expected, tmp_path_factory):
    assert session.rows("FROM snoopy_joinable('t', 'city')") == expected
    session.ask(f".cd {shop.build(tmp_path_factory)[0] / 'geo'}")
    tables = [row["table_name"] for row in session.rows("FROM snoopy_joinable('cities.csv', 'name', 5)")]
    assert "latin.csv" in tables
    assert "geo/cities.csv" not in tables


def test_has_every_function(session, index):
    assert session.rows("FROM snoopy_columns()") == index.columns().to_pylist()
    assert session.rows("FROM snoopy_skipped()") == index.skipped().to_pylist()
    assert session.rows("FROM snoopy_read('latin.csv')") == index.read("latin.csv").to_pylist()
    assert (
        session.rows("FROM snoopy_neighbors('latin.csv', 'città')") == index.neighbors("latin.csv", "città").to_pylist()
    )
    assert session.rows("FROM snoopy_joinable_values([NULL])") == []
    assert session.rows("SELECT snoopy_embed(NULL) AS e, e IS NULL AS empty") == [{"e": None, "empty": True}]


def test_carries_more_than_the_socket_holds(session):
    many = "WITH n AS (SELECT i FROM range(30000) r(i)) SELECT count(*) AS n FROM snoopy_match('n', 'i', 'n', 'i')"
    assert session.rows(many) == [{"n": 30000}]


def test_a_worker_error_is_a_sql_error(session, expected):
    message = session.ask("FROM snoopy_neighbors('latn.csv', 'x');")
    assert re.search(r"Error: .*Did you mean 'latin.csv'", message)
    assert "Traceback" not in message
    assert session.rows(SEARCH) == expected


def test_a_dead_worker_restarts_and_nothing_listens(session, expected):
    session.worker().kill()
    assert session.rows(SEARCH) == expected
    assert session.worker().net_connections("inet") == session.worker().parent().net_connections("inet") == []


def test_ctrl_c_ends_a_call_that_hangs(index):
    session = Session([*SHELL, "--index", index.path, "-interactive"])
    session.send("SELECT 'ready' || '!';")
    while "ready!" not in session.process.stdout.readline():
        assert session.process.poll() is None
    worker = session.worker()
    worker.suspend()
    session.send(SEARCH + ";")
    while not has_ended(worker):  # a Ctrl-C that comes before the call has begun is not for it
        time.sleep(1)
        os.killpg(session.process.pid, signal.SIGINT)
        time.sleep(0.5)
    output = session.process.communicate("SELECT 'alive' || '!';\n", timeout=60)[0]
    assert "alive!" in output


def test_your_own_duckdb_and_no_worker_outlives_a_kill(index, expected, capsys):
    assert main(["shell", "--index", index.path, "--print-sql"]) == 0
    path = os.pathsep.join([os.environ["PATH"], str(Path(sys.executable).parent)])
    session = Session([shutil.which("duckdb", path=path), "-unsigned", "-cmd", capsys.readouterr().out], PATH=path)
    assert session.rows(SEARCH) == expected
    worker = session.worker()
    worker.parent().kill()
    wait_until(lambda: has_ended(worker))
    session.close()


def test_duckdbs_arguments_and_exit_status_pass_through(index, tmp_path):
    (tmp_path / "duckdb").write_text('#!/bin/sh\nshift 3\nprintf "%s\\n" "$@"\nexit 7\n')
    (tmp_path / "duckdb").chmod(0o755)
    arguments = ["a.db", "-init", "i.sql", "-csv", "-header", "-help", "-c", "-- x", "--", "-separator", "", "--html"]
    done = shop.run_shell(index, *arguments, env={**os.environ, "PATH": str(tmp_path)})
    assert (done.stdout.splitlines(), done.returncode) == (OFFLINE + arguments, 7)


def test_says_what_is_missing(index, tmp_path, monkeypatch, capsys):
    assert main(["shell", "--index", str(tmp_path / "nowhere")]) == 1
    assert "nowhere" in capsys.readouterr().err
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "duckdb_cli", None)
    assert main(["shell", "--index", index.path]) == 1
    assert "[shell]" in capsys.readouterr().err
    monkeypatch.setattr(launch, "EXTENSION", tmp_path / "absent")
    assert main(["shell", "--index", index.path, "--print-sql"]) == 1
    assert "C compiler" in capsys.readouterr().err
