"""Kernels that stand in for a library's function give its result; and how kernels and tasks are run."""

import inspect
import pkgutil
import subprocess
import sys
import threading
import time

import numba
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snoopy_duck.cells import columns, distinct, hashing
from snoopy_duck.jobs.engine import Run
from snoopy_duck.kernels import ahead, cache, parallel
from snoopy_duck.kernels.strings import Utf8
from snoopy_duck.search.matches.members import SIEVE_WORDS, place, sift
from snoopy_duck.tasks import advance

CELLS = st.lists(st.text("aAé ", max_size=3), max_size=200).map(lambda cells: pa.array(cells, pa.large_string()))


@given(CELLS, st.integers(0, 3), st.booleans())
def test_distinct_spellings_is_dictionary_encoding(cells, skip, colliding):
    cells = cells[skip:]
    with pytest.MonkeyPatch.context() as patch:
        if colliding:
            patch.setattr(distinct, "hash_strings", lambda strings: np.full(len(strings), 2**64 - 1, np.uint64))
        spellings, numbers = distinct.distinct_spellings(cells)
    expected = cells.dictionary_encode()
    assert spellings == expected.dictionary
    assert numbers.tolist() == expected.indices.to_pylist()


@pytest.mark.parametrize("threads", [1, 2, 3, 64])
@pytest.mark.parametrize("count", [0, 1, 8, 9, 1001])
def test_entries_are_sorted_on_any_number_of_cores(monkeypatch, threads, count):
    monkeypatch.setattr(parallel, "threads", lambda: threads)
    monkeypatch.setattr(parallel, "_SORTED_ALONE", 4)
    entries = np.random.default_rng(count).integers(0, 500, count).astype(np.uint64)
    expected = np.sort(entries)
    parallel.sort_in_place(entries)
    assert entries.tolist() == expected.tolist()


@given(st.lists(st.integers(0, 2**64 - 1) | st.integers(0, 40), max_size=60))
def test_hash_order_sorts(numbers):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hashing, "_MANY", 0)
        order = hashing.hash_order(np.array(numbers, np.uint64)).tolist()
    assert (sorted(order), [numbers[at] for at in order]) == ([*range(len(numbers))], sorted(numbers))


@numba.njit(boundscheck=True)
def places(items, start, stop, wanted, sieve):
    mask = sift(items, start, stop, len(wanted), sieve)
    return [place(items, start, stop, sieve, mask, item) for item in wanted]


@pytest.mark.parametrize("size", [1, 4, 5, 24, 25, 400, 5000])
@pytest.mark.parametrize("asked", [1, 3, 700])
def test_a_sieve_hides_no_member_and_keeps_to_its_room(size, asked):
    random = np.random.default_rng([size, asked])
    members = np.sort(random.choice(3 * size, size, replace=False))
    items, wanted = np.r_[0, 1, members, 2].astype(np.int32), random.integers(0, 3 * size, asked)
    sieve = np.zeros(SIEVE_WORDS * asked + 8, np.uint64)
    expected = {item: at for at, item in enumerate(members.tolist(), 2)}
    assert places(items, 2, 2 + size, wanted, sieve) == [expected.get(item, -1) for item in wanted.tolist()]
    assert not sieve[-8:].any()


def test_the_list_for_compiling_ahead_names_kernels_and_their_types():
    listed = ahead._listed()
    assert len(listed) > 20
    for name, arguments in listed:
        function = pkgutil.resolve_name(name)
        assert len(inspect.signature(function).parameters) == len(arguments), "Run bench/speed/first_run.py"
        assert [ahead._described(ahead._typed(one)) for one in arguments] == arguments


def test_a_kernel_takes_writable_mapped_and_strided_arrays_with_one_compilation():
    groups = np.array([2, 9, 0, 9, 1, 9], np.int32)
    frozen = groups[::2].copy()
    frozen.flags.writeable = False
    for given_groups in (groups[::2], groups[::2].copy(), frozen) * 2:
        assert columns._grouped(given_groups, 3).tolist() == [1, 2, 0]
    kinds = [signature[0] for signature in columns._grouped.dispatcher().signatures]
    assert [(kind.mutable, kind.layout) for kind in kinds] == [(False, "C")] * len(kinds)


def test_a_failed_task_stops_the_others_and_a_long_one_shows_progress():
    told, began = [], threading.Event()

    def task(fails):
        while not (fails and began.is_set() and len(told) > 1):
            began.set()
            advance(1, 4)
            time.sleep(0.01)
        raise KeyboardInterrupt

    run = Run(progress=lambda *report: told.append(report))
    run.progress("Reading", 0, 2)
    with pytest.raises(KeyboardInterrupt), run.start() as engine:
        list(engine.map(task, [(True,), (False,)]))
    assert told[1][::2] == ("Reading", 1000)
    assert 0 < told[1][1] <= 250


@given(CELLS.filter(len), st.lists(st.integers(0, 1000)), st.sampled_from([pa.string(), pa.large_string()]))
def test_taking_strings_is_arrows_take(cells, rows, kind):
    cells, rows = cells.cast(kind)[len(cells) // 3 :], np.array(rows, int) % (len(cells) - len(cells) // 3)
    assert Utf8.of(cells).take(rows).to_arrow(kind) == cells.take(rows)


@given(CELLS)
def test_a_hash_does_not_depend_on_the_strings_beside_it(cells):
    alone = [hashing.hash_strings(cells[at : at + 1])[0] for at in range(len(cells))]
    assert hashing.hash_strings(cells).tolist() == alone


@pytest.mark.parametrize("damage", [b"", b"no pickle", b"csnoopy_duck.moved\nAway\n."])
def test_a_stale_kernel_is_compiled_again(tmp_path, monkeypatch, damage):
    def double(number):
        return 2 * number

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert cache.cached(numba.njit(double))(2) == 4
    (kept,) = tmp_path.rglob("*.nbc")
    kept.write_bytes(damage)
    assert cache.cached(numba.njit(double))(3) == 6
    assert (again := cache.cached(numba.njit(double)))(4) == 8
    assert sum(again.stats.cache_hits.values()) == 1


def test_no_import_waits_for_the_compiler():
    program = (
        "import snoopy_duck.index, snoopy_duck.jobs.build, snoopy_duck.joins.suggest, snoopy_duck.kernels.ahead as a"
    )
    shown = subprocess.run([sys.executable, "-c", f"{program}; print(a.called)"], capture_output=True, text=True)
    assert shown.stdout == "{}\n", shown.stderr
