"""What is known of each candidate: its values, the shapes of the two columns, their names and their places."""

from __future__ import annotations

import numpy as np

from snoopy_duck.joins.judge.candidates import Candidates, Query
from snoopy_duck.joins.judge.directory import OUTSIDE, Directory, Table
from snoopy_duck.joins.judge.naming import Label, likeness
from snoopy_duck.joins.judge.shapes import Shapes
from snoopy_duck.kernels import Array

Signals = dict[str, Array]

_UNIQUE = 0.99
_CALENDARS = {("calendar",), ("date",), ("day",)}
_NEAR_BY_CHANCE = 8e-6  # how often two unrelated names of one kind match; see docs/matching.md

_OF_A_NAME = ("named as a key", "named as a counter", "named as a measure", "bare name", "names its table", "first")
_OF_TWO_NAMES = (
    "same name",
    "same words",
    "same style",
    "columns alike",
    "names the target table",
    "names the query table",
    "tables alike",
    "subjects alike",
    "shared column names",
    "shared keys",
    "target rows",
    "target columns",
    "target keys",
    "target is a calendar",
)


def signals_of(directory: Directory, queries: list[Query], shapes: Shapes, found: Candidates, chance: Array) -> Signals:
    """An array for each signal, with an item for each candidate."""
    query, column = found.query, found.column
    size, rows, table_rows, width, keys, place = np.array(
        [
            (q.size, q.rows, q.table.rows, len(q.table.columns), len(q.table.key_subjects), q.table.neighbourhood)
            for q in queries
        ]
    ).T[:, query]
    their_size, their_rows = directory.sizes[column], directory.rows[column]
    their_place = directory.neighbourhoods[directory.table_of[column]]
    shape = Shapes(*(array[query] for array in shapes))
    coverage = found.matched / size
    signals: Signals = _names(directory, queries, found)
    signals |= {
        # Values.
        "coverage": coverage,
        "reverse coverage": np.minimum(found.matched / their_size, 1),
        "equal share": found.equal / found.matched,
        "shared": found.matched,
        "by chance": np.minimum(chance / coverage, 1),
        # Shapes.
        "query size": size,
        "target size": their_size,
        "query uniqueness": size / rows,
        "target uniqueness": their_size / their_rows,
        "query filled": rows / np.maximum(table_rows, rows),
        "target filled": their_rows / np.maximum(signals["target rows"], their_rows),
        "query columns": width,
        "query keys": keys,
        **{f"values: {name}": array for name, array in shape._asdict().items()},
        "density": shape.whole * size / (shape.most - shape.least + 1),
        # A foreign key is a sample of its target, so it reaches about as high as a run of ids is long.
        "reach": shape.most / their_size,
        "rows to a target row": rows / their_rows,
        # Places: the tables of the neighbourhood that they share, or else of the lake.
        "crowd": np.where(place == their_place, directory.crowds[their_place], directory.size),
        "apart": (place != their_place) & (place != OUTSIDE),
        "outside": place == OUTSIDE,
    }
    signals["either coverage"] = np.maximum(coverage, signals["reverse coverage"])
    signals["either unique"] = np.maximum(signals["query uniqueness"], signals["target uniqueness"])
    signals["promise behind"] = _behind(query, found.promise - 100 * found.declared)
    return signals | combined(query, directory.table_of[column], signals)


def _names(directory: Directory, queries: list[Query], found: Candidates) -> Signals:
    ours = [(query.table, query.table.label(query.column)) for query in queries]
    of_ours = [_of_a_name(*one) for one in ours]
    rows = []
    tables, names = directory.table_of[found.column].tolist(), directory.name_of[found.column].tolist()
    for query, number, name in zip(found.query.tolist(), tables, names, strict=True):
        table = directory.table(number)
        label = table.label(directory.names[name])
        our_table, our_label = ours[query]
        rows.append((*of_ours[query], *_of_a_name(table, label), *_of_two_names(our_table, our_label, table, label)))
    titles = [*(f"{side} {title}" for side in ("query", "target") for title in _OF_A_NAME), *_OF_TWO_NAMES]
    return dict(zip(titles, np.array(rows, np.float64).reshape(-1, len(titles)).T, strict=True))


def _of_a_name(table: Table, label: Label) -> tuple[float, ...]:
    first = table.columns[:1] == [label.text]
    return label.key, label.counter, label.measure, not label.subject, likeness(label.subject, table.subject), first


def _of_two_names(table: Table, label: Label, other: Table, its: Label) -> tuple[float, ...]:
    # `id` in a table of customers is a `customer_id`.
    subject, its_subject = label.subject or table.subject, its.subject or other.subject
    return (
        label.text == its.text,
        label.words == its.words,
        label.style == its.style,
        likeness(label.subject, its.subject),
        likeness(label.subject, other.subject),
        likeness(its.subject, table.subject),
        likeness(table.subject, other.subject),
        0 if label.counter or its.counter or not (label.subject or its.subject) else likeness(subject, its_subject),
        len(table.column_words & other.column_words) / max(len(table.column_words | other.column_words), 1),
        len((table.key_subjects & other.key_subjects) - {subject, its_subject}),
        other.rows,
        len(other.columns),
        len(other.key_subjects),
        other.subject in _CALENDARS,
    )


def combined(query: Array, table: Array, signals: Signals) -> Signals:
    """What trees would not learn to put together from so few databases, and how each candidate stands to its rivals."""
    matched, coverage, size, their_size = (
        signals[name] for name in ("shared", "coverage", "query size", "target size")
    )
    equal = matched * signals["equal share"]
    near_by_chance = (size - equal) * -np.expm1(-_NEAR_BY_CHANCE * their_size)
    expected = np.maximum(signals["by chance"] * matched, np.minimum(near_by_chance, matched - equal))
    # Of the smaller column's values that chance leaves unmatched, the share that match all the same.
    lift = (matched - expected) / np.maximum(np.minimum(size, their_size) - expected, matched - expected + 0.5)

    # A table's leading key stands for the table, whatever it is called.
    alike = signals["subjects alike"]
    for side in ("query", "target"):
        leads = (
            signals[f"{side} first"] * signals[f"{side} named as a key"] * (signals[f"{side} uniqueness"] >= _UNIQUE)
        )
        alike = np.maximum(alike, leads * signals[f"names the {side} table"])
    named = np.maximum(alike, signals["names the target table"])
    our_key, their_key = (
        (signals[f"{side} uniqueness"] >= _UNIQUE)
        * (2 + signals[f"{side} first"] + signals[f"{side} named as a key"])
        / 4
        for side in ("query", "target")
    )
    fit, near = coverage * (their_key > 0), 1 - signals["apart"].astype(np.float64)
    refers = named * coverage * their_key
    referred_to = np.maximum(alike, signals["names the query table"])
    referred_to = referred_to * signals["reverse coverage"] * our_key
    namesakes = (named >= 0.9) & (fit >= 0.9)
    in_table = np.unique(query.astype(np.int64) << 32 | table, return_inverse=True)[1]
    return {
        "subjects alike": alike,
        "lift": lift,
        "shared beyond chance": (matched - expected) * lift**2,
        "named": named,
        "refers": refers,
        "refers by table name": signals["names the target table"] * coverage * their_key,
        "either refers": np.maximum(refers, referred_to),
        # Two columns that repeat their values join if both refer to one key.
        "sibling": alike * near * (refers * near + _behind(query, refers * near)),
        "name behind": _behind(query, named * near * coverage),
        "table name behind": _behind(query, signals["names the target table"] * near * fit),
        "fit behind": _behind(query, fit * near * (named + 0.5) * (1 + signals["reverse coverage"])),
        "tightness behind": _behind(query, (fit >= 0.99) * near * (named >= 0.7) * signals["reverse coverage"]),
        "behind in its table": _behind(in_table, coverage * (1 + signals["equal share"] / 4) + named / 2),
        "namesakes": np.minimum(np.bincount(query, namesakes), 4)[query],
    }


def _behind(group: Array, merit: Array) -> Array:
    """How far each item falls short of its group's best."""
    best = np.zeros(group.max(initial=0) + 1)
    np.maximum.at(best, group, merit)
    return best[group] - merit
