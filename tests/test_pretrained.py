"""`hf:` embedders, with the smallest real model. The hub's failures come from a server on loopback."""

import http.server
import json
import os
import pickle
import subprocess
import sys
import threading

import duckdb
import huggingface_hub
import numpy as np
import pytest
from lakes import CITIES, write_csv

import snoopy_duck
from snoopy_duck.cells.pretrained import model as pretrained
from snoopy_duck.cells.pretrained.model import Pretrained
from snoopy_duck.cells.vectors.embedder import resolve
from snoopy_duck.errors import BadArgument, BadIndex, MissingExtra
from snoopy_duck.frontends.cli import main
from snoopy_duck.jobs import vectors

NAME = "hf:sentence-transformers/all-MiniLM-L6-v2"
WORDS = ["Film", "Doctor", "Sofa", "Lawyer", "Automobile", "Photograph", "Airplane", "Television"]
SYNONYMS = ["movie", "physician", "couch", "attorney", "car", "photo", "plane", "tv"]
CODES = ["ITA", "FRA", "DEU", "ESP", "NOR", "PER", "KEN", "JPN"]


@pytest.fixture(scope="module")
def small():
    try:
        return resolve(NAME)
    except (BadArgument, MissingExtra) as error:
        if os.environ.get("CI") == "true":
            raise
        pytest.skip(f"The model cannot be had: {error}")


def write_lake(folder):
    write_csv(
        folder / "words.csv",
        word=WORDS,
        code=CODES,
        number=list(range(10, 90, 10)),
        day=[f"2024-01-0{n}" for n in range(1, 9)],
    )
    write_csv(folder / "cities.csv", city=CITIES)
    write_csv(
        folder / "again.csv", city=[city.upper() for city in CITIES], mail=[f"a{n}@example.com" for n in range(8)]
    )
    return folder


@pytest.fixture(scope="module")
def meant(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("meant")
    return snoopy_duck.build_index(write_lake(folder / "lake"), folder / "index", embedder=NAME, steps=0)


@pytest.fixture
def asked(monkeypatch):
    """The values that reach the model. Its memory of recent ones is off, as in a new process."""
    seen, run = [], Pretrained.run
    monkeypatch.setattr(pretrained, "_recent", lambda digest: [])
    monkeypatch.setattr(
        Pretrained, "run", lambda self, values, device: seen.extend(values) or run(self, values, device)
    )
    return seen


@pytest.fixture
def copy(small, tmp_path):
    """The model as a folder that a test may change."""
    for file in small.folder().rglob("*.*"):
        target = tmp_path / "model" / file.relative_to(small.folder())
        target.parent.mkdir(parents=True, exist_ok=True)
        target.symlink_to(file) if file.suffix == ".safetensors" else target.write_bytes(file.read_bytes())
    return tmp_path / "model"


def edit(file, change):
    file.write_text(json.dumps(change(json.loads(file.read_text()))))


def test_vectors_are_the_models_own_whatever_the_batch(small):
    from sentence_transformers import SentenceTransformer

    values = [value.lower() for value in [*CITIES, *WORDS, "word " * 300]]
    together = small.run(values, "cpu")
    alone = np.concatenate([small.run([value], "cpu") for value in values])
    assert np.abs(together.astype(int) - alone).max() <= 1
    plain = SentenceTransformer(str(small.folder()), device="cpu").encode(values[:-1], normalize_embeddings=True)
    assert (np.sum(together[:-1] * plain, axis=1) / np.linalg.norm(together[:-1], axis=1)).min() > 0.99


def test_every_front_end_searches_and_joins_by_meaning(meant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    index = snoopy_duck.open_index(meant.path)
    pairs = dict(zip(SYNONYMS, WORDS, strict=True))
    best = index.joinable(SYNONYMS, tau=0.75).to_pylist()[0]
    assert (best["column_name"], best["joinability"], best["equi_joinability"]) == ("word", 1, 0)
    found = snoopy_duck.match(SYNONYMS, WORDS + CITIES, embedder=index.embedder).select([0, 1]).to_pylist()
    assert len(found) >= 4
    assert all(pairs[row["left_value"]] == row["right_value"] for row in found)
    assert snoopy_duck.match(SYNONYMS, WORDS + CITIES).num_rows == 0

    write_csv(tmp_path / "ours.csv", word=SYNONYMS)
    write_csv(tmp_path / "theirs.csv", word=WORDS + CITIES)
    con = snoopy_duck.register(duckdb.connect(), index)
    sql = "SELECT left_value, right_value FROM snoopy_match('ours.csv', 'word', 'theirs.csv', 'word')"
    assert sorted(con.sql(sql).fetchall()) == [tuple(row.values()) for row in found]
    assert (
        main(["join", "ours.csv", "word", "--with", "words.csv", "word", "--index", index.path, "--out", "out.csv"])
        == 0
    )
    assert found[0]["right_value"] in (tmp_path / "out.csv").read_text()


def test_each_name_reaches_the_model_once_though_a_build_is_interrupted(meant, tmp_path, asked, monkeypatch):
    lake, stages = write_lake(tmp_path / "lake"), []
    monkeypatch.setattr(vectors, "BATCH", 5)

    def interrupt(stage, done, total):
        stages.append((stage, done, total))
        if (stage, done) == ("Running the model", 5):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        snoopy_duck.build_index(lake, tmp_path / "index", embedder=NAME, steps=0, progress=interrupt)
    assert stages[-1] == ("Running the model", 5, 16)
    index = snoopy_duck.build_index(lake, tmp_path / "index", embedder=NAME, steps=0)
    assert index.joinable(SYNONYMS, tau=1).drop_columns("source") == meant.joinable(SYNONYMS, tau=1).drop_columns(
        "source"
    )

    write_csv(lake / "more.csv", word=[*WORDS, "서울", "ガス"])
    snoopy_duck.build_index(path=index.path)
    index.train(steps=0)
    assert index.neighbors("more.csv", "word")["matched"][0].as_py() == 8
    assert index.joinable(CODES)["matched"][0].as_py() == 8
    names = [word.lower() for word in WORDS] + ["sao paulo", "new york", "johannesburg"]
    assert [asked.count(name) for name in names] == [1] * len(names)
    assert sum(not value.isascii() for value in asked) == 2
    assert [value for value in asked if value.upper() in CODES or any(map(str.isdigit, value))] == []


def test_ray_workers_run_the_model(meant, tmp_path):
    lake = write_lake(tmp_path / "lake")
    index = snoopy_duck.build_index(lake, tmp_path / "index", embedder=NAME, steps=0, engine="ray")
    found, expected = (
        one.joinable(SYNONYMS, tau=0.75).drop_columns(["source", "similarity"]) for one in (index, meant)
    )
    assert len(found)
    assert found == expected


def test_many_values_keep_their_order_on_all_cores(small):
    values = [f"{word} {city}".lower() for word in WORDS for city in CITIES] * 8
    vectors = small.run(values, "cpu").astype(int).reshape(8, 64, -1)
    assert np.abs(vectors - np.concatenate([small.run([value], "cpu") for value in values[:64]])).max() <= 1


def test_the_revision_is_recorded_and_another_is_refused(meant, small, copy, tmp_path):
    assert meant.embedder.name == f"{NAME}@{small.commit}"
    assert pickle.loads(pickle.dumps(meant.embedder)) == small  # as Ray sends it
    assert len(snoopy_duck.open_index(meant.path, embedder=f"hf:{copy}").joinable(WORDS))  # the same files, moved
    local = snoopy_duck.build_index(write_lake(tmp_path / "lake"), tmp_path / "index", embedder=f"hf:{copy}", steps=0)

    edit(copy / "sentence_bert_config.json", lambda settings: settings | {"max_seq_length": 8})
    with pytest.raises(BadIndex, match=small.commit):
        snoopy_duck.open_index(meant.path, embedder=f"hf:{copy}")
    with pytest.raises(BadIndex, match="another revision"):
        snoopy_duck.open_index(local.path).joinable(WORDS)
    with pytest.raises(BadIndex, match="another revision"):
        snoopy_duck.build_index(path=local.path)
    snoopy_duck.open_index(local.path).train(embedder=f"hf:{copy}", steps=0)
    assert len(snoopy_duck.open_index(local.path).joinable(WORDS))


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("modules.json", lambda modules: [modules[0] | {"type": "own.Module"}], "own code is never run"),
        ("modules.json", lambda modules: [modules[0] | {"path": ".."}], "outside its folder"),
        ("modules.json", lambda modules: 7, "cannot be read"),
        ("config.json", lambda _: {"model_type": "own", "auto_map": {"AutoConfig": "own.Module"}}, "never run"),
        ("config.json", lambda settings: settings | {"hidden_size": 12}, "cannot be loaded"),
    ],
)
def test_a_model_that_needs_its_own_code_or_is_damaged(copy, tmp_path, file, change, message):
    (copy / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    edit(copy / file, change)
    with pytest.raises(BadArgument, match=message):
        resolve(f"hf:{copy}").embed(["car"])
    assert not (tmp_path / "ran").exists()


def test_pickled_weights_are_refused(copy):
    (copy / "model.safetensors").unlink()
    (copy / "pytorch_model.bin").write_bytes(pickle.dumps({}))
    with pytest.raises(BadArgument, match="never loaded"):
        resolve(f"hf:{copy}")


def test_no_network_needs_a_cached_model(small, monkeypatch, tmp_path):
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
    assert resolve(NAME) == resolve(small.name) == small
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path))
    with pytest.raises(BadArgument, match=r"cannot be downloaded.*give its folder"):
        resolve(NAME)


def test_an_unknown_model(small, monkeypatch, lake, tmp_path):
    class Hub(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(404)
            self.send_header("X-Error-Code", "RepoNotFound")
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Hub) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(huggingface_hub.constants, "ENDPOINT", f"http://127.0.0.1:{server.server_port}")
        for name, message in [
            ("hf:nobody/nothing", "neither a folder nor a model"),
            ("hf:not a name", "neither a folder nor a model"),
            ("hf:./missing", "does not exist"),
            (f"hf:{lake}", "not a sentence-transformers model"),
            ("hf:", "needs the name"),
        ]:
            with pytest.raises(BadArgument, match=message):
                snoopy_duck.build_index(lake, tmp_path / "index", embedder=name)
        server.shutdown()
    assert not (tmp_path / "index").exists()


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sentence_transformers", None)
    with pytest.raises(MissingExtra, match=r"\.\[hf\]"):
        snoopy_duck.match(["a"], ["b"], embedder=NAME)


def test_the_default_embedder_imports_none_of_it():
    script = (
        "import sys, snoopy_duck.index, snoopy_duck.jobs.build, snoopy_duck.joins.partners.match;"
        "assert not {'huggingface_hub', 'transformers', 'sentence_transformers', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
