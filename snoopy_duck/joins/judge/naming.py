"""What the names of columns and tables say about a join."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

NameWords = tuple[str, ...]


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_KEY_WORDS = _set(
    "id key code cd no nr nbr num number nummer numero sk pk fk uid uuid guid ref identifier cod codigo kennung "
    "schlussel clave"
)
_KEY_ENDING = re.compile(r"(.{2,}?)(key|code|nummer|schlussel|(?<=...)(id|num|no|nr))|(.{1,2})(id|no|nr)")
_NOT_KEYS = _set("paid valid invalid grid liquid solid hybrid acid rapid avoid turkey hockey monkey casino volcano bid")
_KNOWN_KEYS = _set("fip zip zipcode postcode geoid isbn issn sku ean upc gtin iata icao iso ssn cik naic msa cbsa")
_FILLERS = _set("of the to for by in and ref tbl dim fact stg raw lkp lookup list table data")
_LABELS = _set("name title label nom nombre")
_COUNTERS = _set("unnamed index idx row rownum rowname rowid column col rank rk pos position line x n field level seq")
_MEASURES = _set(
    "count total sum amount amt price cost qty quantity size age score point pct percent share rate value weight "
    "height length width duration population pop vote win loss goal avg mean min max salary capacity area rating "
    "attendance revenue income balance"
)
_WORD = re.compile(r"[A-Z]+s?(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+")
_SUFFIXES = re.compile(r"(\.(gz|gzip|bz2|xz|zstd?|lz4|zip|snappy))*(\.[a-z]\w{1,7})?(\.(gz|bz2|xz|zstd?|lz4|zip))*$")
_NAMELESS = re.compile(r"(?i)(sheet|tabelle|feuil|hoja|data|table|export|file)?[\W\d_]*")


class Label(NamedTuple):
    """A column's name, taken apart."""

    text: str
    words: NameWords  # without a prefix that all the table's columns have
    subject: NameWords  # what it identifies: `customer` for `CustomerID`; nothing for `id` or `name`
    key: bool  # it is named like a key
    counter: bool  # like a row number
    measure: bool  # like a quantity
    style: int


def words_of(name: str) -> NameWords:
    """Lower case, without accents, digits or plurals."""
    if not name.isascii():
        letters = unicodedata.normalize("NFKD", name.replace("ß", "ss"))
        name = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return tuple(_singular(word.lower()) for word in _WORD.findall(name))


def _singular(word: str) -> str:
    if not word.endswith("s") or len(word) < 3 or word.endswith(("ss", "us", "is")):
        return word
    if word.endswith("ies") and len(word) > 4:
        return word[:-3] + "y"
    return word[:-2] if word.endswith(("sses", "uses", "xes", "ches", "shes")) else word[:-1]


@functools.lru_cache(1 << 16)
def label(name: str, prefix: str = "") -> Label:
    words = words_of(name)
    if len(words) > 1 and words[0] == prefix:
        words = words[1:]
    if words and words[-1] not in _KEY_WORDS | _NOT_KEYS | _KNOWN_KEYS and (found := _KEY_ENDING.fullmatch(words[-1])):
        words = (*words[:-1], found[1] or found[4], found[2] or found[5])
    # "number of seats" counts; "seat number" identifies.
    counts = len(words) > 1 and words[0] in ("number", "num", "no", "n") and words[-1] not in _KEY_WORDS
    key = not counts and any(word in _KEY_WORDS or word in _KNOWN_KEYS for word in words)
    subject = tuple(word for word in words if word not in _KEY_WORDS and word not in _FILLERS and word not in _LABELS)
    counter = all(word in _COUNTERS for word in subject) and bool(subject or not words)
    measure = counts or (not key and any(word in _MEASURES for word in words))
    style = ("_" in name) + 2 * name[:1].isupper() + 4 * name.isupper()
    return Label(name, words, () if counter else subject, key and not counter, counter, measure, style)


def common_prefix(columns: Sequence[str]) -> str:
    """The short word that starts most of a table's columns, such as the `l` of `l_orderkey`."""
    firsts = Counter(words[0] for words in (label(name).words for name in columns) if len(words) > 1)
    word, count = firsts.most_common(1)[0] if firsts else ("", 0)
    return word if len(word) <= 3 and count >= max(2, 0.7 * len(columns)) else ""


def split_source(source: str) -> tuple[str, str, str]:
    """A table's folder or database, the schema that its name may start with, and its own name."""
    folder, _, name = source.rpartition("/")
    file, mark, part = name.partition(":" if not folder else "#")
    if mark and not (folder and _NAMELESS.fullmatch(part)):
        folder, name = f"{folder}/{file}", part if "." not in file or not file.endswith(".zip") else _stem(part)
    else:
        name = _stem(file)
        if _NAMELESS.fullmatch(name) and not name[-1:].isdigit():  # orders/data.csv
            name = folder.rpartition("/")[2]
    schema, *rest = re.split(r"__|\.", name, maxsplit=1)
    return (folder, schema, rest[0]) if rest and words_of(rest[0]) else (folder, "", name)


def _stem(file: str) -> str:
    return _SUFFIXES.sub("", file, count=1)


def table_subject(name: str) -> NameWords:
    """What a table lists: `customer` for `dim_customers`."""
    words = words_of(name)
    subject = tuple(word for word in words if word not in _FILLERS and word not in _KEY_WORDS) or words
    return subject if len("".join(subject)) > 1 else ()


@functools.lru_cache(1 << 16)
def likeness(a: NameWords, b: NameWords) -> float:
    """From 0 to 1: how surely two subjects are one. The last word counts most, as in `billing address`."""
    if not a or not b:
        return 0.0
    short, long = sorted(("".join(a), "".join(b)), key=len)
    if short == long or sorted(a) == sorted(b):
        return 1.0
    if len(short) >= 4 and len(long) - len(short) <= 2 and long.startswith(short[:-1]):  # a plural that is not English
        return 0.9
    inside = 0.0
    if len(short) >= 3:
        inside = 0.8 if long.endswith(short) else 0.7 if long.startswith(short) else 0.6 if short in long else 0.0
    if not inside and len(short) <= 4:
        initials = {"".join(word[0] for word in words) for words in (a, b) if len(words) > 1}
        inside = 0.5 if short in initials or _abbreviates(short, long) else 0.0
    ours, theirs = _trigrams(short), _trigrams(long)
    return max(inside, 0.55 * (a[-1] == b[-1]), 1.4 * len(ours & theirs) / (len(ours) + len(theirs)))


def _abbreviates(short: str, long: str) -> bool:
    letters = iter(long)
    return short[0] == long[0] and all(letter in letters for letter in short)


@functools.lru_cache(1 << 16)
def _trigrams(text: str) -> frozenset[str]:
    padded = f" {text} "
    return frozenset(padded[at : at + 3] for at in range(len(text)))
