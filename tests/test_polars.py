import random

import polars as pl
import pytest
import shop
from polars.testing import assert_frame_equal
from shop import CITIES, RESPELLED

import snoopy_duck
from snoopy_duck.errors import BadArgument, NoColumn
from snoopy_duck.polars import embed, join, joinable


@pytest.fixture
def index(tmp_path_factory):
    return shop.build(tmp_path_factory)[1]


@pytest.mark.parametrize("lazy", [False, True])
def test_embed_aggregates_a_column_or_each_group(index, lazy):
    frame = pl.DataFrame({"g": [0] * 16 + [1] * 8 + [2], "c": [*CITIES, *RESPELLED, None]})
    frame = frame.lazy() if lazy else frame
    groups = frame.group_by("g").agg(pl.col("c").snoopy.embed(index)).sort("g").lazy().collect()["c"]
    assert groups.dtype == pl.Array(pl.Float32, index.dimension)
    assert groups.to_list()[:2] == [pytest.approx(index.embed(values), abs=1e-6) for values in (CITIES, RESPELLED)]
    assert groups[2] is None
    whole = frame.select(embed("c", index.path)).lazy().collect()["c"].to_list()
    assert whole == [pytest.approx(index.embed(CITIES + RESPELLED), abs=1e-6)]
    assert frame.head(0).select(embed("c", index)).lazy().collect()["c"].to_list() == [None]


def test_a_lazy_frame_collects_only_the_key(index):
    # Collecting the column `broken` would fail.
    frame = pl.LazyFrame({"city": RESPELLED}).with_columns(broken=pl.col("city").cast(pl.Int8))
    found = frame.snoopy.joinable(index, "city", k=2)
    assert found.collect().to_dicts() == index.joinable(RESPELLED, 2).to_pylist()
    joined = frame.snoopy.join(pl.LazyFrame({"name": CITIES}), left_on="city", right_on="name")
    assert joined.select("name").collect()["name"][1] == "Zürich"


@pytest.mark.parametrize("seed", range(3))
def test_a_left_join_keeps_every_row_in_order(seed):
    keys = random.Random(seed).choices([*RESPELLED, *CITIES, ""], k=60)
    partner = {row["left_value"]: row["right_value"] for row in snoopy_duck.match(keys, CITIES).to_pylist()}
    joined = pl.DataFrame({"city": keys}).snoopy.join(pl.DataFrame({"name": [*CITIES, None]}), "city", "name")
    assert joined.columns == ["city", "name", "similarity"]
    assert joined.select("city", "name").rows() == [(key, partner.get(key)) for key in keys]


@pytest.mark.parametrize(
    ("how", "want"), [("left", [0, 1, 2]), ("inner", [0]), ("full", [0, 1, 2, None]), ("semi", [0]), ("anti", [1, 2])]
)
def test_kinds_of_join(how, want):
    left = pl.DataFrame({"row": [0, 1, 2], "city": ["zurich", "Atlantis", None]})
    assert join(left, pl.DataFrame({"city": ["Zürich", "Málaga"]}), "city", how=how)["row"].to_list() == want


@pytest.mark.parametrize("dtype", [pl.Int32, pl.Float64, pl.String, pl.Categorical, pl.Enum(["7", "42"])])
def test_keys_keep_their_types(dtype):
    left = pl.DataFrame({"id": pl.Series(["42", "7", None]).cast(dtype)})
    joined = join(left, pl.DataFrame({"id": [42, 43]}), "id")
    assert_frame_equal(joined.select("id"), left)
    assert joined["id_right"].to_list() == [42, None, None]


def test_names_are_not_patterns_and_none_is_overwritten(index):
    left = pl.DataFrame({"similarity": [5], "^c.*$": ["zurich"], "city": ["Atlantis"]})
    assert join(left, pl.DataFrame({"name": CITIES}), "^c.*$", "name").row(0, named=True) == {
        **left.row(0, named=True),
        "name": "Zürich",
        "similarity_snoopy": 1.0,
    }
    assert joinable(left, index, "^c.*$").to_dicts() == index.joinable(["zurich"]).to_pylist()


def test_no_values_give_no_matches(index):
    nothing = pl.DataFrame({"c": [None, None]})
    assert joinable(nothing, index, "c").is_empty()
    assert join(nothing, pl.DataFrame({"name": CITIES}), "c", "name")["name"].to_list() == [None, None]


def test_mistakes_are_named(index):
    frame = pl.DataFrame({"city": CITIES})
    with pytest.raises(NoColumn, match="Did you mean 'city'"):
        frame.lazy().snoopy.joinable(index, "citty")
    with pytest.raises(BadArgument, match="how must"):
        frame.snoopy.join(frame, "city", how="cross")
    with pytest.raises(BadArgument, match="polars DataFrame"):
        frame.snoopy.join(frame.to_arrow(), "city")


def test_the_examples_in_the_docs_run(index, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(shop.build(tmp_path_factory)[0].parent)
    names = {}
    exec("".join(shop.examples("polars.md", "python")).replace('"snoopy-index"', repr(index.path)), names)
    assert "Zürich" in names["joined"].collect()["name"]
