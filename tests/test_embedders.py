"""Indexes built with fastText, or with the caller's own embedder."""

import shutil
import subprocess
import sys
import zlib

import numpy as np
import pytest
from lakes import CITIES, OTHER_CITIES, write_csv

import snoopy_duck
from snoopy_duck.errors import BadArgument, BadIndex
from snoopy_duck.frontends.cli import main


class Synonyms:
    name = "synonyms-1"
    tau = 0.3

    def embed(self, values):
        meanings = [{"automobile": "car", "physician": "doctor"}.get(value, value) for value in values]
        vectors = [np.random.default_rng(zlib.crc32(meaning.encode())).normal(size=32) for meaning in meanings]
        return [vector * (not value.startswith("unknown")) for value, vector in zip(values, vectors, strict=True)]


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    write_csv(folder / "lake/words.csv", word=["Car", "Doctor", "unknown a"], city=CITIES[:3])
    return snoopy_duck.build_index(folder / "lake", folder / "index", embedder=Synonyms(), steps=0)


def test_hnsw_brings_matches_that_share_no_word(own):
    row = own.joinable(["automobile", "physician"]).to_pylist()[0]
    assert (row["column_name"], row["joinability"], row["equi_joinability"]) == ("word", 1, 0)


@pytest.mark.parametrize("mode", ["verified", "exact"])
def test_zero_vectors_match_by_equality_only(own, mode):
    assert own.joinable(["unknown a", "unknown b"], mode=mode, tau=2)["matched"].to_pylist() == [1]
    assert np.linalg.norm(own.embed(["unknown b"])) == pytest.approx(1)


def test_the_index_refuses_another_embedder(own, capsys):
    class Other(Synonyms):
        name = "synonyms-2"

    assert len(snoopy_duck.open_index(own.path, embedder=Synonyms()).joinable(["car"])) == 1
    for embedder in (Other(), "default"):
        with pytest.raises(BadIndex, match="synonyms-1"):
            snoopy_duck.open_index(own.path, embedder=embedder)
        with pytest.raises(BadIndex, match="synonyms-1"):
            snoopy_duck.build_index(path=own.path, embedder=embedder)
    with pytest.raises(BadIndex, match="Pass that object"):
        snoopy_duck.open_index(own.path).joinable(["car"])
    assert main(["status", "--index", own.path]) == 0
    assert "synonyms-1" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("embed", "message"),
    [(lambda values: np.ones((1, 4)), "gave shape"), (lambda values: np.full((len(values), 4), np.nan), "NaN")],
)
def test_a_faulty_embedder(lake, tmp_path, embed, message):
    faulty = Synonyms()
    faulty.embed = embed
    with pytest.raises(BadArgument, match=message):
        snoopy_duck.build_index(lake, tmp_path / "index", embedder=faulty)


@pytest.mark.parametrize(
    ("embedder", "message"),
    [("bert", "Unknown embedder"), ("fasttext:/no/file.bin", "does not exist"), (object(), "lacks")],
)
def test_bad_embedders(lake, tmp_path, embedder, message):
    with pytest.raises(BadArgument, match=message):
        snoopy_duck.build_index(lake, tmp_path / "index", embedder=embedder)
    assert not (tmp_path / "index").exists()


def test_fasttext(lake, tmp_path):
    import fasttext

    text, binary = tmp_path / "text", tmp_path / "tiny.bin"
    text.write_text("\n".join((CITIES + OTHER_CITIES) * 20).lower(), encoding="utf-8")
    # In a process of its own, and with ten threads: with fewer, fastText leaves part of its matrix uninitialised.
    train = "import fasttext, sys; fasttext.train_unsupervised(sys.argv[1], dim=16, bucket=2000, minCount=1, epoch=1, "
    subprocess.run(
        [sys.executable, "-c", train + "thread=10, verbose=0).save_model(sys.argv[2])", text, binary], check=True
    )
    index = snoopy_duck.build_index(lake, tmp_path / "index", embedder=f"fasttext:{binary}", steps=0)

    real = fasttext.load_model(str(binary))
    left, right = (real.get_sentence_vector(value) for value in ("johanesburg", "johannesburg"))
    distance = np.linalg.norm(left / np.linalg.norm(left) - right / np.linalg.norm(right))
    reopened = snoopy_duck.open_index(index.path)

    def partners(tau):
        rows = reopened.joinable(["Johanesburg"], tau=tau, mode="exact").to_pylist()
        return [pair["lake_value"] for row in rows for pair in row["examples"]]

    assert "Johannesburg" in partners(distance + 0.03)
    assert "Johannesburg" not in partners(max(distance - 0.03, 0))
    assert reopened.joinable(CITIES)["joinability"][0].as_py() == 1

    moved = shutil.move(binary, tmp_path / "moved.bin")
    with pytest.raises(BadArgument, match="does not exist"):
        snoopy_duck.open_index(index.path).joinable(CITIES)
    assert len(snoopy_duck.open_index(index.path, embedder=f"fasttext:{moved}").joinable(CITIES)) > 0
