import json
import math
import sys

import numpy as np
import pytest
from lakes import CITIES, write_csv, write_overlapping_lake

import snoopy_duck
from snoopy_duck.frontends.cli import main
from snoopy_duck.proxies.roles import EVALUATION, VALIDATION, roles
from snoopy_duck.search.evaluate import EvalQuestion, ask, draw_questions, similarity_by_joinability
from snoopy_duck.search.request import Request
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.snapshot import IndexReader


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    """An index that has been refreshed, with a table replaced, one removed and one added."""
    folder = tmp_path_factory.mktemp("eval")
    lake = write_overlapping_lake(folder / "lake", 220)
    snoopy_duck.build_index(lake, folder / "index", steps=6)
    write_overlapping_lake(lake, 1, seed=1)
    (lake / "t001.csv").rename(lake / "moved.csv")
    return snoopy_duck.build_index(lake, folder / "index")


@pytest.fixture
def snapshot(grown):
    with IndexReader(Folder(grown.path)).snapshot() as snapshot:
        yield snapshot


def test_grades_by_hand():
    question = EvalQuestion(0, "t", None, None, np.array([7, 3, 9, 5]), np.array([1.0, 0.5, 0.5, 0.25]))
    second = 1 / math.log2(3)
    assert question.grade(np.array([7, 3]), 2) == (1, 1, 1)
    assert question.grade(np.array([7, 9]), 2) == (1, 0.5, 1)  # a tie
    assert question.grade(np.array([5, 7, 3]), 2) == pytest.approx((0.5, 0.5, (0.25 + second) / (1 + second / 2)))
    assert question.grade(np.array([1, 99]), 2) == (0, 0, 0)
    assert question.grade(np.array([], np.int64), 2) == (0, 0, 0)
    assert question.grade(np.array([7, 3, 9, 5, 1]), 25) == (1, 1, 1)  # only four columns match


@pytest.mark.parametrize("tau", [None, 0])
def test_the_answers_are_those_of_exact_mode(grown, snapshot, tau):
    for question in draw_questions(snapshot, 8, tau=tau):
        exact = grown.joinable(question.values.flatten(), 1000, "exact", tau, exclude=question.source)
        assert exact["joinability"].to_pylist() == question.joinability.tolist()
        assert ask(snapshot, question, Request(1000, "exact", tau))[0].tolist() == question.answer.tolist()
        assert question.id not in question.answer


def test_queries_are_seeded_and_never_validation_columns(snapshot):
    def drawn(count, seed):
        return [question.id for question in draw_questions(snapshot, count, seed)]

    assert snapshot.model.training["validation"]
    role = {}
    for part in snapshot.segments:
        segment, columns = part.segment, part.columns()
        role |= zip(segment.ids[columns], roles(segment.members, segment.cells.hash, columns), strict=True)
    everything = drawn(1000, 0)
    assert len(set(everything)) == len(everything) > 350
    assert {role[column] for column in everything[:30]} == {EVALUATION}
    assert VALIDATION not in {role[column] for column in everything}
    assert everything[:10] == drawn(10, 0) != drawn(10, 1)


def test_joinable_columns_are_more_similar(snapshot):
    joinability, similarity = similarity_by_joinability(snapshot, list(draw_questions(snapshot, 20)))
    assert similarity[joinability >= 0.4].mean() > similarity[joinability == 0].mean() + 0.1


def test_the_command_reports_every_mode_and_draws(grown, tmp_path, capsys):
    picture = tmp_path / "quality.png"
    assert main(["eval", "--index", grown.path, "--queries", "12", "--format", "json", "--plot", str(picture)]) == 0
    rows = {(row["mode"], row["k"]): row for row in json.loads(capsys.readouterr().out)}
    assert set(rows) == {(mode, k) for mode in ("verified", "vector", "exact") for k in (5, 15, 25)}
    for (mode, _), row in rows.items():
        assert row["queries"] == 12
        assert 0 < row["p50_ms"] <= row["p95_ms"]
        assert 0 < row["paper_recall"] <= row["recall"] <= 1
        if mode == "exact":
            assert (row["recall"], row["paper_recall"], row["ndcg"]) == pytest.approx((1, 1, 1))
    assert rows["vector", 25]["recall"] < rows["verified", 25]["recall"]
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_tiny_untrained_lake(tmp_path, capsys):
    write_csv(tmp_path / "lake" / "a.csv", city=CITIES)
    path = snoopy_duck.build_index(tmp_path / "lake", tmp_path / "index", steps=0).path
    assert main(["eval", "--index", path]) == 1
    assert "nothing to measure" in capsys.readouterr().err
    write_csv(tmp_path / "lake" / "b.csv", town=CITIES[:4])
    snoopy_duck.build_index(tmp_path / "lake", path)
    assert main(["eval", "--index", path, "-k", "3", "--format", "csv", "--plot", str(tmp_path / "p.svg")]) == 0
    printed = capsys.readouterr()
    assert "verified,3,1.0,1.0,1.0," in printed.out
    assert "only 2 columns" in printed.err
    assert "not trained" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--queries", "0"], "queries must be"),
        (["--seed", "-1"], "seed must be"),
        (["-k", "0"], "k must be"),
        (["--tau", "3"], "tau must be"),
        (["--plot", "notes.txt"], "must end in"),
        (["--plot", "no/such/folder/p.png"], "does not exist"),
        (["--plot"], "matplotlib"),
    ],
)
def test_mistakes_get_one_message(grown, capsys, monkeypatch, arguments, message):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["eval", "--index", grown.path, *arguments]) == 1
    assert message in capsys.readouterr().err
