import shutil

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from lakes import CITIES, assert_same, write_csv, write_overlapping_lake

import snoopy_duck
from snoopy_duck.jobs import score
from snoopy_duck.search import nearest
from snoopy_duck.search.request import MODES
from snoopy_duck.search.schemas import EDGES, RESULT


@pytest.fixture(scope="module")
def crowd(tmp_path_factory, model):
    folder = tmp_path_factory.mktemp("crowd")
    return snoopy_duck.build_index(write_overlapping_lake(folder / "lake", 170), folder / "index", model=model)


@pytest.mark.parametrize("scanned", [0, nearest.SCANNED_COLUMNS], ids=["hnsw", "scan"])
@pytest.mark.parametrize("mode", MODES)
def test_batch_equals_single_queries(crowd, monkeypatch, mode, scanned):
    monkeypatch.setattr(nearest, "SCANNED_COLUMNS", scanned)
    monkeypatch.setattr(score, "_BATCH_COLUMNS", 113)
    edges = crowd.score(k=3, mode=mode)
    assert (edges.schema, len(edges)) == (EDGES, 3 * len(crowd.columns()))
    for column in crowd.columns().to_pylist()[::7]:
        table, name = column["table_name"], column["column_name"]
        batch = edges.filter((pc.field("query_table") == table) & (pc.field("query_column") == name))
        single = crowd.joinable(crowd.read(table)[name], 3, mode, exclude=column["source"])
        assert_same(batch.select(RESULT.names), single)


def test_other_sources(index, tmp_path):
    write_csv(tmp_path / "new/trips.csv", to=CITIES[:2], price=[1.5, 2.5])
    (tmp_path / "new/broken.parquet").write_text("no")
    for _ in range(2):  # the second run must not score the first one's output
        with pytest.warns(UserWarning, match="broken.parquet was not scored"):
            edges = index.score(tmp_path / "new", k=5, min_joinability=0.5, out=tmp_path / "new/edges.parquet")
        assert set(edges["query_column"].to_pylist()) == {"to"}
    assert_same(edges.select(RESULT.names), index.joinable(CITIES[:2], 5))


def test_no_edges_is_an_empty_file(index, tmp_path):
    write_csv(tmp_path / "t.csv", x=["qqq", "zzz"])
    assert index.score(tmp_path / "t.csv", out=tmp_path / "e.parquet") == EDGES.empty_table()
    assert pq.read_table(tmp_path / "e.parquet").column_names == EDGES.names


@pytest.mark.parametrize("k_again", [3, 4])
def test_an_interrupted_run_resumes_and_publishes_at_once(crowd, tmp_path, monkeypatch, k_again):
    monkeypatch.setattr(score, "_BATCH_COLUMNS", 20)
    whole, out = crowd.score(k=k_again), tmp_path / "edges.parquet"
    out.write_text("the earlier output")

    def interrupt(stage, done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        crowd.score(k=3, out=out, progress=interrupt)
    assert out.read_text() == "the earlier output"
    reports = []
    assert crowd.score(k=k_again, out=out, progress=lambda *report: reports.append(report)) == whole
    assert reports[0][1] >= 5 if k_again == 3 else reports[0][1] == 0
    assert list(tmp_path.iterdir()) == [out]


def test_dead_columns_are_not_scored(lake, model, tmp_path):
    folder = shutil.copytree(lake, tmp_path / "lake")
    index = snoopy_duck.build_index(folder, tmp_path / "index", model=model)
    (folder / "orders.parquet").unlink()
    edges = snoopy_duck.build_index(path=index.path).score()
    assert {*edges["query_table"].to_pylist(), *edges["table_name"].to_pylist()} == {"offices.csv", "geo/cities.csv"}
