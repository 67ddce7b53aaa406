"""Writers in processes of their own, for the tests of faults."""

import importlib
import multiprocessing
import os
import resource
import signal
import sys
import time

import snoopy_duck
from snoopy_duck.errors import IndexBusy

# Forked from a server that has imported the slow libraries, but not LanceDB, whose threads would not survive.
processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload(["torch", "pandas", "lance_namespace", "snoopy_duck.jobs.build"])


def start(target, *arguments, **options):
    process = processes.Process(target=target, args=arguments, kwargs=options)
    process.start()
    return process


def run(target, *arguments, **options):
    process = start(target, *arguments, **options)
    process.join(300)
    process.kill()
    return process.exitcode


def die_after(step, how, command):
    """Run a command, and send this process a signal once `step` has returned."""
    from snoopy_duck.frontends.cli import main

    module, _, name = step.rpartition(".")
    owner = importlib.import_module(f"snoopy_duck.{module}")
    real = getattr(owner, name)

    def fatal(*arguments, **options):
        real(*arguments, **options)
        os.kill(os.getpid(), how)
        time.sleep(30)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    setattr(owner, name, fatal)
    sys.exit(main(command))


def with_small_disk(limit, command):
    """Writes past `limit` bytes of a file fail, as on a full disk."""
    from snoopy_duck.frontends.cli import main

    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    sys.exit(main(command))


def add_tables(lake, index, prefix, count):
    for number in range(count):
        draft = lake / f".{prefix}"
        draft.write_text(f"name\nshared value\n{prefix} {number}\n")
        draft.rename(lake / f"{prefix}{number}.csv")
        while True:
            try:
                snoopy_duck.build_index(path=index)
                break
            except IndexBusy:
                time.sleep(0.02)
