"""Put a candidate's signals into a few phrases that a person can check."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

_ALIKE = 0.7
_NEARLY_UNIQUE = 0.9
_FEW = 10
_NEIGHBOURLY = 100  # tables; in a larger folder, lying side by side is no reason to give


def reasons(of: Mapping[str, float], coverage: float, declared: bool) -> list[str]:
    """What speaks for the join, and then what speaks against it."""
    return [*_for(of, coverage, declared), *_against(of)]


def percent(share: float) -> str:
    """100% means all, and 0% none."""
    return f"{min(max(share, 0.01), 0.99):.0%}" if 0 < share < 1 else f"{share:.0%}"


def _for(of: Mapping[str, float], coverage: float, declared: bool) -> Iterator[str]:
    if declared:
        yield "a declared foreign key"
    yield f"{percent(coverage)} of the values match"
    if coverage < 0.5 <= of["reverse coverage"]:
        yield f"they are {percent(of['reverse coverage'])} of the other column's"
    if of["shared beyond chance"] >= _FEW and of["by chance"] < 0.5:
        yield f"{round(coverage * of['query size']):,} shared values, more than chance explains"
    if of["names the target table"] >= _ALIKE:
        yield "the column is named after that table"
    elif of["names the query table"] >= _ALIKE:
        yield "that column is named after this table"
    elif of["columns alike"] >= _ALIKE or (of["same words"] and of["values: lettered"] >= 0.5):
        yield "the same name" if of["same words"] else "similar names"
    if of["target uniqueness"] == 1:
        yield "a unique key there"
    if not of["apart"] and not of["outside"] and of["crowd"] <= _NEIGHBOURLY:
        yield "a neighbouring table"


def _against(of: Mapping[str, float]) -> Iterator[str]:
    numbers = of["values: whole"] >= 0.9
    keyed = of["query named as a key"] and of["named"] >= _ALIKE
    run = numbers and of["density"] >= 0.9 and of["values: least"] <= 1 and of["query uniqueness"] == 1
    if not keyed and (run or (numbers and (of["query named as a counter"] or of["target named as a counter"]))):
        yield "a row counter"
    elif of["by chance"] >= 0.5 and not keyed:
        what = "days" if of["values: dated"] >= 0.5 else "codes" if of["values: lettered"] >= 0.5 else "numbers"
        yield f"such {what} also meet by chance"
    if numbers and (of["query named as a measure"] or of["target named as a measure"]):
        yield "named like a quantity"
    if of["shared"] < _FEW and not keyed:
        yield f"only {of['shared']:.0f} shared value{'s' * int(of['shared'] != 1)}"
    if max(of["named"], of["names the query table"]) < 0.5 and of["shared beyond chance"] < _FEW:
        yield "the names do not agree"
    if _NEARLY_UNIQUE <= of["target uniqueness"] < 1:
        yield f"{percent(1 - of['target uniqueness'])} of the rows there repeat a key"
    elif of["either unique"] < 1:
        yield "both sides repeat, so rows multiply"
    if of["apart"] and of["shared beyond chance"] < _FEW:
        yield "in another folder or database"
