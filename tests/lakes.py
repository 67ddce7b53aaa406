"""Small made-up lakes, and ways to compare answers."""

import csv
import random

import pytest

CITIES = ["São Paulo", "Zürich", "New York", "Kraków", "Reykjavík", "Philadelphia", "Johannesburg", "Ho Chi Minh City"]
OTHER_CITIES = ["Lisbon", "Nairobi", "Osaka", "Toronto", "Melbourne", "Bogotá", "Helsinki", "Marseille"]
AIRPORTS = ["Thigpen Field", "Livingston Municipal", "Meadow Lake", "Perry-Warsaw", "Hilliard Airpark", "Tishomingo"]


def write_csv(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))
    return path


def names(count, seed=0):
    """Distinct pronounceable names of two words."""
    rng = random.Random(seed)
    found = {}
    while len(found) < count:
        words = ("".join(rng.choice("bdfgklmnprstvz") + rng.choice("aeiou") for _ in range(4)) for _ in range(2))
        found[" ".join(words).title()] = None
    return list(found)


def overlapping_columns(rng, pool, rows=12):
    """Two columns drawn from a shared pool, some values respelled."""
    spellings = [str, str, str.upper, lambda name: " ".join(reversed(name.split())), lambda name: name + "s"]
    start = rng.randrange(len(pool) - 3 * rows)
    return {
        "name": [rng.choice(spellings)(name) for name in rng.sample(pool[start : start + 3 * rows], rows)],
        "code": rng.sample(range(40), rows),
    }


def write_overlapping_lake(folder, tables, seed=0):
    rng, pool = random.Random(seed), names(120, seed)
    for number in range(tables):
        write_csv(folder / f"t{number:03}.csv", **overlapping_columns(rng, pool))
    return folder


def assert_same(left, right, ignore=()):
    """Equal tables, but for the last bits of `similarity`."""
    plain = [name for name in left.column_names if name != "similarity" and name not in ignore]
    assert left.select(plain).to_pylist() == right.select(plain).to_pylist()
    if "similarity" in left.column_names and "similarity" not in ignore:
        assert left["similarity"].to_pylist() == pytest.approx(right["similarity"].to_pylist(), abs=1e-4)
