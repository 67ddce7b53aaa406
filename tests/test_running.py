"""Containers, forks and devices. There is no GPU here: the CPU stands in for one."""

import importlib.util
import multiprocessing
import os
import pwd
import re
import shutil
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numba
import polars as pl
import pytest
import torch
from lakes import CITIES

import snoopy_duck
from snoopy_duck import machine
from snoopy_duck.errors import BadArgument, SnoopyError
from snoopy_duck.frontends.cli import main
from snoopy_duck.kernels.cache import cached
from snoopy_duck.proxies import devices


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"snoopy-duck {snoopy_duck.__version__}\n"


def in_fork(work):
    """The result, or the message of a SnoopyError."""
    receiver, sender = multiprocessing.Pipe()

    def answer():
        try:
            sender.send(work())
        except SnoopyError as error:
            sender.send(str(error))

    child = multiprocessing.get_context("fork").Process(target=answer)
    child.start()
    sender.close()
    try:
        assert receiver.poll(60), "the child hangs"
        return receiver.recv()
    finally:
        child.kill()
        child.join()


@pytest.mark.filterwarnings("ignore:lancedb fork support", "ignore:.*fork.. may lead to deadlocks")
def test_a_forked_child_answers_or_says_to_use_spawn(index, lake, model, tmp_path, monkeypatch):
    def answers():
        searches = [index.joinable(CITIES, mode=mode) for mode in ("verified", "vector")]
        return searches, snoopy_duck.match(CITIES, ["Zurich"]), index.suggest("offices.csv")

    def build(**options):
        return snoopy_duck.build_index(lake, tempfile.mkdtemp(dir=tmp_path), **options).columns()

    expected = answers()
    pl.DataFrame({"a": range(100_000)}).group_by("a").len()
    torch.ones(1 << 20).sum()
    assert in_fork(answers) == expected
    assert in_fork(lambda: torch.ones(1 << 20, device=devices.pick_device("cpu")).sum().item()) == 1 << 20
    assert re.search("built an index.*spawn", in_fork(lambda: build(model=model)))
    monkeypatch.setattr(machine._Fork, "has_built", False)
    assert re.search("used polars.*spawn", in_fork(build))


@pytest.fixture
def homeless(monkeypatch, tmp_path):
    for name in ("HOME", "XDG_CACHE_HOME", "SNOOPY_CACHE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    machine._temporary_home.cache_clear()
    yield tmp_path / f"snoopy_duck-{os.getuid()}"
    machine._temporary_home.cache_clear()


def test_no_home_and_no_user_name(index, homeless):
    assert snoopy_duck.open_index(index.path).joinable(CITIES) == index.joinable(CITIES)
    assert machine.cache_home() == homeless


def test_a_read_only_home_is_not_used(homeless, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert machine.cache_home() == tmp_path / ".cache/snoopy_duck"
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    assert machine.cache_home() == homeless


def test_a_temporary_cache_that_others_can_write_is_not_used(homeless):
    homeless.mkdir()
    homeless.chmod(0o777)
    assert machine.cache_home() != homeless
    assert machine.cache_home().stat().st_mode & 0o777 == 0o700


def test_kernels_load_from_a_read_only_installation(tmp_path, monkeypatch):
    monkeypatch.setenv("SNOOPY_CACHE", str(tmp_path / "cache"))
    for name in ("CACHE_DIR", "CACHE_LOCATOR_CLASSES"):
        monkeypatch.setattr(numba.config, name, "", raising=False)

    def compiles(folder, value):
        spec = importlib.util.spec_from_file_location("sample", tmp_path / folder / "sample.py")
        monkeypatch.setitem(sys.modules, "sample", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        function = cached(numba.njit(module.double))
        assert function(value) == 2 * value
        return bool(function.stats.cache_misses)

    (tmp_path / "stage").mkdir()
    (tmp_path / "stage/sample.py").write_text("def double(x):\n    return 2 * x\n")
    assert compiles("stage", 1)
    shutil.copytree(tmp_path / "stage", tmp_path / "image", copy_function=shutil.copy)  # with new file times
    mkdir, opened = Path.mkdir, tempfile.TemporaryFile

    def check(path):
        if "image" in Path(path).parts:
            raise OSError(30, "Read-only file system")

    # Root may write anywhere, whatever the mode.
    monkeypatch.setattr(Path, "mkdir", lambda path, *more, **options: check(path) or mkdir(path, *more, **options))
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda dir: check(dir) or opened(dir=dir))
    assert not compiles("image", 1)
    assert compiles("image", 1.5)  # what the image lacks goes to the user's cache
    assert not compiles("image", 1.5)
    assert list(tmp_path.glob("cache/snoopy_duck/kernels/*.nbc"))


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/box", {"pod/cpu.max": "200000 100000", "pod/box/cpu.max": "800000 100000"}, 2),
        ("0::/on/the/host", {"cpu.max": "10000 100000"}, 1),
        ("3:memory:/\n2:cpu,cpuacct:/job", {"cpu,cpuacct/job/cpu.cfs_quota_us": "400000"}, 4),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1"}, 64),
        ("0::/", {"cpu.max": "12800000 100000"}, 64),
    ],
)
def test_threads_follow_the_cgroup_quota(tmp_path, monkeypatch, own, files, expected):
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
        (tmp_path / name).with_name("cpu.cfs_period_us").write_text("100000\n")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_cores", machine._cores.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("SNOOPY_THREADS", raising=False)
    assert machine.threads() == expected


def test_threads_by_choice(monkeypatch):
    limits = []
    monkeypatch.setattr(torch, "get_num_threads", lambda: 64)
    monkeypatch.setattr(torch, "set_num_threads", limits.append)
    monkeypatch.setenv("SNOOPY_THREADS", "5")
    devices.pick_device("cpu")
    assert (machine.threads(), limits) == (5, [5])
    monkeypatch.setenv("SNOOPY_THREADS", "0")
    with pytest.raises(BadArgument, match="SNOOPY_THREADS"):
        machine.threads()


@pytest.fixture
def gpu(monkeypatch):
    """A CUDA device whose `trial` changes what the CPU computes."""
    state, trial = SimpleNamespace(free=8 << 30, trial=lambda result: result, released=0), devices._trial
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda: (state.free, 8 << 30))
    monkeypatch.setattr(torch.cuda, "empty_cache", lambda: setattr(state, "released", state.released + 1))
    monkeypatch.setattr(devices, "_trial", lambda name: trial(name) if name == "cpu" else state.trial(trial("cpu")))
    monkeypatch.setattr(devices, "_agrees", devices._agrees.__wrapped__)
    return state


def no_kernel(_):
    raise RuntimeError("CUDA error: no kernel image is available.\nMore advice.")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"free": 200 << 20}, "only 200 MiB"),
        ({"trial": lambda result: result.flip(0)}, "results differ"),
        ({"trial": lambda result: result * float("nan")}, "results differ"),
        ({"trial": no_kernel}, "no kernel image is available. The CPU"),
    ],
)
def test_auto_tries_a_gpu_first(gpu, fault, message):
    assert devices.pick_device("auto").type == "cuda"
    vars(gpu).update(fault)
    with pytest.warns(UserWarning, match=message):
        assert devices.pick_device("auto").type == "cpu"
    assert devices.pick_device("cuda").type == "cuda"


def test_a_gpu_that_fails_at_work_is_released_and_replaced(gpu):
    def work(device):
        if device == "cuda":
            raise torch.cuda.OutOfMemoryError("CUDA out of memory.")
        return device

    assert (devices.on_device("auto", str), gpu.released) == ("cuda", 1)
    with pytest.warns(UserWarning, match="out of memory"):
        assert (devices.on_device("auto", work), gpu.released) == ("cpu", 2)
    with pytest.raises(SnoopyError, match="'cuda' failed: CUDA out of memory"):
        devices.on_device("cuda", work)
