"""An index written by any release opens, whole, in this one.

tests/formats/ holds indexes that releases wrote (see stored.py), and the pins of each normalisation (see pins.py).
"""

import dataclasses
import json
import shutil
import signal
import zlib

import duckdb
import numpy as np
import pins
import pytest
import stored
import writers
from lakes import CITIES, names, write_csv
from stored import FORMATS

import snoopy_duck
from snoopy_duck.cells.kinds.normalize import normalize
from snoopy_duck.cells.kinds.values import VERSION
from snoopy_duck.cells.text import as_text
from snoopy_duck.cells.vectors.encoder import Encoder
from snoopy_duck.errors import BadIndex
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.state import commit_state, require_state

pytestmark = pytest.mark.filterwarnings("ignore:The index was migrated")

QUERY = ["sao paulo", "York, New", "Zurich", *names(3)]


class Words:
    name, tau = "words", 0.5

    def embed(self, values):
        bits = [[zlib.crc32(word.encode()) >> np.arange(32) & 1 for word in value.split()] for value in values]
        return [np.sum(words, axis=0) - len(words) / 2 for words in bits]


def unpacked(name, path):
    shutil.unpack_archive(FORMATS / name / "index.zip", path)
    return json.loads((FORMATS / name / "expected.json").read_text())


def listed(index):
    return {(row["table_name"], row["column_name"]): row["distinct_values"] for row in index.columns().to_pylist()}


def files(path):
    return {file: file.read_bytes() for file in path.glob("*.lance/**/*") if file.is_file()}


# What the stored lake becomes where nothing can be read again: 10.50 is 10.5, and placeholders are no values.
KEPT = {("cities", "city"): 8, ("people", "email"): 3, ("names.csv", "name"): 21, ("odd.csv", "mixed"): 4}


@pytest.mark.parametrize("segments", ["kept", "lost"])
@pytest.mark.parametrize("name", ["1-default", "2"])
def test_a_stored_index_answers_as_it_did(tmp_path, name, segments):
    expected = unpacked(name, tmp_path)
    if segments == "lost":
        shutil.rmtree(tmp_path / "snoopy_values")
    before, index = files(tmp_path), snoopy_duck.open_index(tmp_path)
    assert stored.answers(index) == expected["answers"]
    np.testing.assert_allclose(index.embed(stored.QUERIES[0]), expected["embedding"], atol=1e-4)
    assert len(index.score(include_self=True)) >= len(index.columns())
    assert files(tmp_path) == before


def test_a_refresh_migrates_format_1(tmp_path):
    expected = unpacked("1-default", tmp_path)
    index = snoopy_duck.open_index(tmp_path)
    with pytest.warns(UserWarning, match="keep their stored values: names.csv, odd.csv"):
        snoopy_duck.build_index(stored.connect(), tmp_path)
    assert not require_state(Folder(tmp_path)).outdated
    assert listed(index) == KEPT | {("people", "email"): 4, ("people", "joined"): 4}
    assert index.joinable(["2024-02-01", "2024-02-03"])["joinability"].to_pylist() == [1]
    assert index.joinable(stored.QUERIES[1])["matched"].to_pylist() == [1]
    assert index.joinable(names(20))["table_name"].to_pylist() == ["names.csv"]
    np.testing.assert_allclose(index.embed(stored.QUERIES[0]), expected["embedding"], atol=1e-4)


def test_train_migrates_too_and_the_next_refresh_reads_again(tmp_path):
    unpacked("1-default", tmp_path)
    index = snoopy_duck.open_index(tmp_path)
    index.train(steps=0)
    assert listed(index) == KEPT
    assert listed(snoopy_duck.build_index(stored.connect(), tmp_path))["people", "joined"] == 4


@pytest.mark.parametrize(
    "step", ["store.derived.put", "store.tables.append", "store.publish._tag", "store.publish.commit_state"]
)
def test_a_migration_dies(tmp_path, step):
    expected, path = unpacked("1-default", tmp_path), str(tmp_path)
    assert writers.run(writers.die_after, step, signal.SIGKILL, ["index", "--index", path]) == -signal.SIGKILL
    if step != "store.publish.commit_state":
        assert stored.answers(snoopy_duck.open_index(path)) == expected["answers"]
        snoopy_duck.build_index(path=path)
    assert listed(snoopy_duck.open_index(path)) == KEPT


def test_format_1_with_another_embedder_opens_and_refreshes(tmp_path):
    expected = unpacked("1", tmp_path)
    index = snoopy_duck.open_index(tmp_path, embedder=Words())
    assert index.joinable(QUERY).drop_columns("similarity").to_pylist() == expected["answers"]["joinable"]
    assert index.columns().to_pylist() == expected["answers"]["columns"]
    np.testing.assert_allclose(index.embed(QUERY), expected["embedding"], atol=1e-4)
    con = duckdb.connect(config={"autoinstall_known_extensions": False})
    con.execute("CREATE TABLE more AS SELECT unnest(?) AS city", [CITIES])
    snoopy_duck.build_index(con, tmp_path, embedder=Words())
    assert index.joinable(CITIES)["table_name"].to_pylist() == ["cities", "more"]


def test_a_new_normalisation_keeps_what_it_cannot_read(tmp_path, model):
    for name in ("read", "deleted", "broken"):
        write_csv(tmp_path / f"lake/{name}.csv", city=CITIES)
    index = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", model=model)
    folder, before = Folder(index.path), listed(index)
    commit_state(folder, dataclasses.replace(require_state(folder), normalization=1))
    (tmp_path / "lake/deleted.csv").unlink()
    (tmp_path / "lake/broken.csv").write_bytes(b"\0\1\2" * 50)
    assert listed(snoopy_duck.build_index(path=index.path)) == before
    assert require_state(folder).normalization == VERSION
    assert set(before) - set(listed(snoopy_duck.build_index(path=index.path))) == {("deleted.csv", "city")}

    commit_state(folder, dataclasses.replace(require_state(folder), normalization=VERSION + 1))
    with pytest.raises(BadIndex, match=f"normalisation version {VERSION + 1}"):
        snoopy_duck.open_index(index.path)


def test_values_are_made_as_indexes_store_them():
    """If this fails, stored values may have changed: see docs/development.md."""
    pinned, cells = json.loads((FORMATS / "pins.json").read_text()), pins.cells()
    assert pins.of_names(cells) == pinned["names"]
    assert pins.of_values(cells) == pinned[f"values {VERSION}"]


def test_vectors_are_made_as_indexes_store_them():
    expected = json.loads((FORMATS / "1/expected.json").read_text())
    values = normalize(as_text(expected["encoded"]["values"]))
    vectors = Encoder.fit(values).encode(values)[0].vectors()
    np.testing.assert_allclose(vectors[:, ::32], expected["vectors"], atol=0.005)
