"""Readings: ways to read a whole column that may show it to hold another column's keys.

A reading only rewrites text. `reread.py` decides whether a pair of columns takes it.
"""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.kernels import Array

_SAMPLE = 256  # spellings that show a column's form
_MOST_STEPS, _MOST_READINGS = 3, 12
_USUAL = 0.5  # of the names must carry a decoration
_FEWEST_ALIKE = 3  # names, before what they share counts as a decoration


class Step(NamedTuple):
    """Replaces what an RE2 pattern finds."""

    phrase: str  # follows "without"
    pattern: str
    replacement: str = ""
    telling: bool = True  # what it removes may tell two things apart, as a year may and a footnote mark cannot
    unless: str = ""  # the pattern of spellings that stay as they are

    def apply(self, spellings: pa.Array) -> pa.Array:
        read = pc.replace_substring_regex(spellings, self.pattern, self.replacement)
        return pc.if_else(pc.match_substring_regex(spellings, self.unless), spellings, read) if self.unless else read


class Reading(NamedTuple):
    """Steps in order. With none, a column is read as it is."""

    steps: tuple[Step, ...] = ()
    share: float = 0.0  # of the names carry the decoration
    numbers: int | None = None  # how many the telling steps remove from a spelling as a rule: 0, 1, or 2 for more

    @property
    def phrase(self) -> str:
        return "without " + " and ".join(step.phrase for step in self.steps) if self.steps else "as it is"

    def apply(self, spellings: pa.Array) -> pa.Array:
        for step in self.steps:
            spellings = step.apply(spellings)
        return spellings


_L = r"A-Za-z\x{C0}-\x{1FFF}\x{3040}-\x{D7FF}"  # letters, roughly: \pL takes milliseconds to compile
_GAP = rf"[^{_L}\d]"
_DASH = r"\-‐-―−"

ZEROS = Step("leading zeros", r"^\s*0+(\d[\w\s./-]*)$", r"\1", telling=False)
# Signs, fractions and scores hold no separators: -5, 1.5 and 2-1 are not 5, 15 and 21.
SEPARATORS = Step("separators", rf"[\s{_DASH}._/:()]+", telling=False, unless=r"^\s*[-−]|-\s*$|^\d*\.\d+$|^.{0,4}$")

_BRACKETS = r"(?:\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]|\{[^{}]*\}|（[^（）]*）|【[^【】]*】)"
_BREAK = rf"(?:[;,|\n\t·•，；]|:\s|\s[{_DASH}/]+\s|[–—]\s)"
_MARKS = r"(?:\s*(?:\[(?:\d{1,3}|[a-z]|(?:note|nb|n) ?\d+|citation needed)\]|[*†‡§¶^]|[⁰¹²³⁴-⁹]))+"
_FOOTNOTES = Step("footnote marks", rf"(\S){_MARKS}(\s|$)", r"\1\2", telling=False)
_NUMBERING = Step(
    "the numbering",
    rf"^\s*(?:(?:#|No\.?\s*)\d+[.):]?\s|[(\[]\d\d?\d?[)\]]|\d+(?:[.):]|\s[{_DASH}])\s)\s*",
    telling=False,
)
_ALL_BRACKETS = Step("all brackets", rf"\s*{_BRACKETS}")
_FIRST_PART = Step("all but the first part", rf"(?s)(\S)\s*(?:{_BREAK}|[(\[]).*$", r"\1")
# Of two steps that do the same to a column, the earlier names it.
_DECORATIONS = (
    _FOOTNOTES,
    _NUMBERING,
    Step("the numbering", rf"^\s*\d+[.)]([{_L}])", r"\1", telling=False),
    Step("the brackets at the end", rf"(\S)\s*{_BRACKETS}\s*$", r"\1"),
    Step("the brackets at the start", rf"^\s*{_BRACKETS}\s*(\S)", r"\1"),
    Step("what follows the last semicolon", r"(\S)\s*;[^;]*$", r"\1"),
    Step("the last part", rf"(?s)^(.*\S)\s*{_BREAK}.*$", r"\1"),
    Step("the number at the start", rf"^\s*\d[\d{_DASH}/.:]*(?:st|nd|rd|th)?[\s_]+"),
    Step("the numbers at the end", rf"(\S)[\s_]+[#{_DASH}]?\s*\d[\d{_DASH}/.:]*\s*$", r"\1"),
    _ALL_BRACKETS,
    _FIRST_PART,
    Step("all from the first number on", r"(?s)^(\D*[^\s\d])\s+\d.*$", r"\1"),
    Step("the first part", rf"(?s)^.*?{_BREAK}\s*(\S.*)$", r"\1"),
)


def barest(cells: pa.Array) -> pa.Array:
    """Each cell with little left that a reading could take off. Two cells that then agree may be one key."""
    for step in (_FOOTNOTES, _NUMBERING, _ALL_BRACKETS, _FIRST_PART, SEPARATORS, ZEROS):
        cells = step.apply(cells)
    return cells


def code_readings(spellings: pa.Array) -> list[Reading]:
    """The readings of numbers and identifiers that change one of the spellings."""
    if (pc.mean(pc.match_substring_regex(_sample(spellings), r"\d")).as_py() or 0) < _USUAL:
        return []
    zeros, separators = ((step,) if _holds(spellings, step) else () for step in (ZEROS, SEPARATORS))
    return [Reading(steps) for steps in dict.fromkeys([zeros, separators, separators + zeros]) if steps]


def name_readings(spellings: pa.Array) -> list[Reading]:
    """The readings that take a decoration off most of these distinct names, the simplest first."""
    sample = _sample(spellings)
    found, seen = [(Reading(), sample)], {_outcome(sample)}
    for reading, names in found:  # grows as it goes
        if len(reading.steps) == _MOST_STEPS or len(found) > _MOST_READINGS:
            break
        for step in (*_DECORATIONS, *_shared_ends(names.to_pylist())):
            bare = step.apply(names)
            if bare.equals(names):
                continue
            share = pc.mean(pc.and_(pc.not_equal(bare, names), pc.match_substring_regex(bare, f"[{_L}]"))).as_py() or 0
            if (share >= _USUAL or (share and step is _FOOTNOTES)) and _outcome(bare) not in seen:
                seen.add(_outcome(bare))
                numbers = reading.numbers
                if step.telling:
                    lost = _numbers(names) - _numbers(bare)
                    numbers = min((numbers or 0) + int(np.median(lost)), 2)
                found.append((Reading((*reading.steps, step), min(reading.share or 1, share), numbers), bare))
    return [reading for reading, _ in found[1 : _MOST_READINGS + 1]]


def at_odds(one: Reading, other: Reading) -> bool:
    """Whether two columns' decorations are of one sort, so that to drop both would hide that they disagree.

    `Salem, OR` is not `Salem, MA`, nor `31 Park Road` `45 Park Road`. Spans of years may be a life and a reign.
    """
    return one.numbers == other.numbers and one.numbers in (0, 1)


def _sample(spellings: pa.Array) -> pa.Array:
    """Chosen by hash, so that order changes nothing."""
    return spellings.take(np.argsort(hash_strings(spellings))[:_SAMPLE])


def _holds(spellings: pa.Array, step: Step) -> bool:
    return bool(pc.any(pc.match_substring_regex(spellings, step.pattern)).as_py())


def _numbers(spellings: pa.Array) -> Array:
    return pc.count_substring_regex(spellings, r"\d+").to_numpy()


def _outcome(spellings: pa.Array) -> tuple[str, ...]:
    return tuple(pc.replace_substring_regex(spellings, _GAP + "+", "").to_pylist())


def _shared_ends(names: list[str]) -> list[Step]:
    """Steps for the words that all names start or end with, and for the one word that most do."""
    steps = []
    words = [re.findall(r"[^\W_]+", name.lower()) for name in names]
    for end in (-1, 1):
        runs = Counter(tuple(name[::end][:size]) for name in words for size in range(1, min(len(name), 9)))
        everywhere = [run for run, count in runs.items() if count == len(names)]
        usual = [run for run, count in runs.items() if len(run) == 1 and count >= _USUAL * len(names)]
        for run in (*everywhere[-1:], *sorted(usual)):
            if runs[run] >= _FEWEST_ALIKE:
                text = f"{_GAP}+".join(run[::end])
                pattern = f"(?i)^{_GAP}*{text}{_GAP}+" if end == 1 else f"(?i){_GAP}+{text}{_GAP}*$"
                steps.append(Step(f"{' '.join(run[::end])!r} at the {'start' if end == 1 else 'end'}", pattern))
    return steps
