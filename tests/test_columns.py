"""Which columns are indexed, and with what counts."""

import datetime as dt
import decimal
import uuid

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snoopy_duck.cells.kinds.normalize import normalize
from snoopy_duck.cells.text import as_text
from snoopy_duck.errors import BadArgument
from snoopy_duck.lake import reduce
from snoopy_duck.lake.kinds import MAX_CELL_BYTES, Rules
from snoopy_duck.lake.model import LakeTable


def reduced(cells, rules=Rules(), batch=None):  # noqa: B008
    table = pa.table({"c": cells})
    batches = table.to_batches(batch) or [pa.record_batch({"c": cells})]
    columns = reduce.gather(LakeTable("t", "t", lambda: iter(batches)), rules)
    return reduce.reduce_columns(columns, rules).to_pylist()[0]


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["NA", "US"], "text"),
        (["NA", "Null"], "text"),
        (["401.9", "414.01", "250.10"], "text"),
        ([b"Z\xc3\xbcrich", b"Oslo"], "text"),
        (["99999", "1e+05", "100001"], "integer"),
        (["yes", "no"], "text"),
        (["1.2.3", "1.2.4"], "text"),
        (["12", "13a"], "text"),
        (["1e5", "2e7"], "text"),
        (pa.array(["a", "b", "a"]).dictionary_encode(), "text"),
        (pa.array(["a", "b"], pa.string_view()), "text"),
        (pa.array([uuid.UUID(int=1).bytes, uuid.UUID(int=2).bytes], pa.uuid()), "text"),
        ([1, 2, None], "integer"),
        ([{"a": 1}, {"a": 2}], "integer"),
        ([1.0, 1e15, float("nan")], "integer"),
        ([decimal.Decimal("1.00"), decimal.Decimal("2.00")], "integer"),
        (["01234", "90210", "NA"], "integer"),
        (["1,234", "-5", "7.0"], "integer"),
        (["12.325.232", "12 325 232", "１２"], "integer"),
        ([dt.date(2024, 1, 2), dt.date(2024, 1, 3)], "timestamp"),
        (["2024-01-02T03:04:05Z", "2024-01-03 10:00"], "timestamp"),
        (["31/01/2024", "1 Feb 2024"], "timestamp"),
    ],
)
def test_indexed(cells, kind):
    row = reduced(cells)
    assert (row["reason"], row["kind"]) == (None, kind)


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ([1.5, 2.0], "fractions"),
        (["NA", "1.5", "2", "#DIV/0!", "1e-05"], "fractions"),
        (["1,5", "1.234,5", "１２．５"], "fractions"),
        ([True, False], "booleans"),
        (["TRUE", "false"], "booleans"),
        ([[1.5], [2.5]], "nested"),
        ([b"\xff", b"\xfe"], "binary"),
        (["word " * 50, "other " * 50], "long prose"),
        (["a", "A", " a"], "fewer than 2"),
        (["", None], "no values"),
        (pa.array([], pa.string()), "no values"),
        (["a" * (MAX_CELL_BYTES + 1), *map(str, range(20_000))], "past the limit"),
    ],
)
def test_skipped(cells, reason):
    row = reduced(cells)
    assert reason in row["reason"]
    assert row["values"] == []


def test_options_widen_and_narrow():
    assert reduced([1.5, 2.5], Rules(kinds=("fraction",)))["values"] == ["1.5", "2.5"]
    assert reduced([dt.date(2024, 1, 2)], Rules(kinds=("timestamp",), min_values=1))["values"] == ["2024-01-02"]
    assert reduced([1, 2], Rules(kinds=("text",)))["reason"] == "whole numbers"
    assert reduced(["word " * 50, "other " * 50], Rules(max_length=1000))["reason"] is None
    with pytest.raises(BadArgument, match="kinds must be"):
        Rules(kinds=("words",))


@given(st.lists(st.none() | st.text("abAB é-", max_size=3), min_size=1, max_size=60), st.integers(1, 20))
def test_batches_change_nothing(cells, batch):
    cells, rules = pa.array(cells, pa.string()), Rules(min_values=1)
    values = [value for value in normalize(as_text(cells)).to_pylist() if value]
    whole = reduced(cells, rules)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reduce, "_LARGE_BATCH", 5)
        patch.setattr(reduce, "_CROWDED", 40)
        pieces = reduced(cells[::-1], rules, batch)
    assert (whole["rows"], len(whole["values"])) == (len(values), len(set(values)))
    assert (pieces["rows"], sorted(pieces["values"])) == (whole["rows"], sorted(whole["values"]))
