"""A new installation's wait for the compiler, and how soon Ctrl-C ends a build.

`python bench/speed/first_run.py` records the kernels of a first run in snoopy_duck/kernels/first_run.json.
"""

import itertools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from clock import command

_WORDS = ["Zürich", "Kraków", "Saint", "Harbour", "Valley", "Northern", "Bridge", "Market", "Denver"]


def _commands(home: Path) -> list[list[str]]:
    """Write a small lake. Gives the arguments that index it, and that join a table of respelled names with it."""
    shutil.rmtree(home, ignore_errors=True)
    (home / "lake").mkdir(parents=True)
    names = [" ".join(words) for words in itertools.permutations(_WORDS, 3)]
    for table in range(40):
        rows = (f"{names[n]},{n},{1900 + n}-01-31\n" for n in range(table * 8, table * 8 + 40))
        (home / f"lake/{table}.csv").write_text("name,id,day\n" + "".join(rows), encoding="utf-8")
    respelled = (name if n % 2 else f"{name}s" for n, name in enumerate(names[:40]))
    (home / "mine.csv").write_text("\n".join(["name", *respelled]), encoding="utf-8")
    index = ["--index", str(home / "index")]
    return [
        ["index", str(home / "lake"), *index],
        ["join", str(home / "mine.csv"), "name", "--out", str(home / "out.csv"), *index],
    ]


def compiling(home: Path, checkout: Path) -> dict:
    """Seconds for `index` and `join` from a copy of a checkout: with no kernel compiled, and then again."""
    shutil.rmtree(home, ignore_errors=True)
    for folder in ("snoopy_duck", "sql"):
        shutil.copytree(checkout / folder, home / "code" / folder, ignore=shutil.ignore_patterns("*.nbi", "*.nbc"))
    subprocess.run([sys.executable, "-m", "compileall", "-q", home / "code"], check=True)  # as pip does
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    env |= {"PYTHONPATH": str(home / "code"), "SNOOPY_CACHE": str(home / "cache")}

    def both() -> float:
        runs = ([sys.executable, "-P", "-m", "snoopy_duck", *one] for one in _commands(home / "run"))
        return sum(command(run, env)["seconds"] for run in runs)

    return {"first": both(), "second": both()}


def interrupting(lake: Path, home: Path, stages: dict) -> dict:
    """For each long stage of a first build: the seconds from a Ctrl-C, a third of the way in, to the command's end.

    Each run goes on from the one before.
    """
    shutil.rmtree(home, ignore_errors=True)
    found = {}
    for stage in [stage for stage, seconds in stages.items() if seconds > 2]:
        arguments = [sys.executable, "-m", "snoopy_duck", "index", lake, "--index", home]
        with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            next(line for line in process.stderr if line.startswith(stage))
            time.sleep(stages[stage] / 3)
            process.send_signal(signal.SIGINT)
            sent = time.perf_counter()
            process.stderr.read()
        if process.returncode == 128 + signal.SIGINT:
            found[stage] = time.perf_counter() - sent
    return found


if __name__ == "__main__":
    from snoopy_duck.frontends.cli import main
    from snoopy_duck.kernels.ahead import write_list

    with tempfile.TemporaryDirectory() as scratch:
        for arguments in _commands(Path(scratch)):
            main(arguments)
    write_list()
