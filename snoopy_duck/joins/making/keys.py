"""Match keys of one or several columns. The match step does the work, a column at a time."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.kinds.canonical import canonical
from snoopy_duck.cells.text import TEXT, as_text
from snoopy_duck.errors import BadArgument
from snoopy_duck.joins.partners.match import check_strictness, match, matching
from snoopy_duck.kernels import Array, offsets_of, owners_of, ranges
from snoopy_duck.search.schemas import MATCHES

_SAME_WORDS = 0.999  # the similarity of `St Charles` and `Saint Charles`

KeyKinds = str | Sequence[str | None] | None  # one for each column of a key


class DistinctKeys(NamedTuple):
    """A table's distinct keys, as they are written."""

    columns: list[pa.Array]
    rows: Array  # how many rows hold each key

    @classmethod
    def of(cls, columns: Sequence[Any]) -> DistinctKeys:
        """From the key's columns, with a cell for each row."""
        cells = pa.table({str(at): as_text(column) for at, column in enumerate(columns)})
        *distinct, rows = cells.group_by(cells.column_names, use_threads=False).aggregate([([], "count_all")]).columns
        return cls([as_text(column) for column in distinct], rows.to_numpy())


class KeyPairs(NamedTuple):
    """Left keys and their partners, by position, in the order of the left keys."""

    left: Array
    right: Array
    equal: Array
    similarity: Array  # of the least similar column
    chance: Array

    @classmethod
    def of_equal(cls, left: Array, right: Array) -> KeyPairs:
        ones = np.broadcast_to(1.0, len(left))
        return cls(left, right, np.broadcast_to(True, len(left)), ones, ones)

    def take(self, which: Array) -> KeyPairs:
        return KeyPairs(*(array[which] for array in self))


def key_names(left_on: Any, right_on: Any) -> tuple[list[str], list[str]]:
    """Both keys as lists of equal length. Without `right_on`, the right key has the left's names."""
    ours, theirs = _names(left_on, "left"), _names(left_on if right_on is None else right_on, "right")
    if len(ours) != len(theirs):
        raise BadArgument(f"Both keys need the same number of columns, but the left is {ours} and the right {theirs}.")
    return ours, theirs


def match_keys(
    left: DistinctKeys,
    right: DistinctKeys,
    strictness: float | None = None,
    embedder: Any = None,
    key_kind: KeyKinds = None,
) -> tuple[KeyPairs, list[str]]:
    """The pairs, and notes for the user. A name is matched among the keys that agree on the other columns."""
    kinds = (
        list(key_kind) if isinstance(key_kind, list | tuple) else [key_kind] * (1 if key_kind else len(left.columns))
    )
    if len(kinds) != len(left.columns):
        raise BadArgument(f"key_kind needs an entry for each of the key's {len(left.columns)} columns, not {kinds}.")
    matcher = _Matcher(left, right, check_strictness(strictness), embedder, kinds)
    pairs = matcher.one_column() if len(left.columns) == 1 else matcher.several_columns()
    return pairs.take(np.lexsort((pairs.right, pairs.left))), list(dict.fromkeys(matcher.notes))


def match_in_sql(left: pa.Array, right: pa.Array, left_on: Any = "", right_on: Any = "", **options: Any) -> pa.Table:
    """`snoopy_match`. SQL hands over each side's keys one after another, in one list."""
    width = len(key_names(left_on, right_on)[0])
    if isinstance(left_on, str):
        return match(left, right, **options)
    sides = [DistinctKeys.of([cells[at::width] for at in range(width)]) for cells in (left, right)]
    pairs, notes = match_keys(sides[0], sides[1], **options)
    warn(notes)
    lists = []
    for keys, rows in zip(sides, (pairs.left, pairs.right), strict=True):
        cells = pa.concat_arrays(keys.columns).take((rows[:, None] + np.arange(width) * len(keys.rows)).ravel())
        lists.append(pa.FixedSizeListArray.from_arrays(cells, width).cast(pa.list_(pa.string())))
    return pa.table([*lists, pairs.similarity], names=MATCHES.names)


def warn(notes: list[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)


def equal_pairs(left: Array, right: Array) -> tuple[Array, Array]:
    """The positions of all pairs of equal numbers, in order. A number below 0 equals none."""
    order = np.argsort(right, kind="stable")
    starts, stops = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    stops = np.where(left < 0, starts, stops)
    return owners_of(offsets_of(stops - starts)), order[ranges(starts, stops)]


def combined(columns: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """One number for each left and each right key, from a number for each of its columns; -1 if one is below 0."""
    numbers, *others = (np.concatenate(sides).astype(np.int64) for sides in columns)
    for other in others:
        dense = np.unique(numbers * (other.max(initial=0) + 1) + other, return_inverse=True)[1]
        numbers = np.where((numbers < 0) | (other < 0), -1, dense)
    return numbers[: len(columns[0][0])], numbers[len(columns[0][0]) :]


def positions(cells: Any, among: Any) -> Array:
    """Where each text first stands in `among`, or -1."""
    return pc.index_in(cells.cast(TEXT), among.cast(TEXT), skip_nulls=True).fill_null(-1).to_numpy()


def _names(key: Any, side: str) -> list[str]:
    names = [key] if isinstance(key, str) else key
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise BadArgument(f"The {side} key must be a column's name or a list of names, not {key!r}.")
    return list(names)


class _Classes(NamedTuple):
    """One column, matched by itself. A left key and its partners share a number; the others have -1."""

    left: Array
    right: Array
    facts: KeyPairs  # for each left key
    of_names: bool  # on either side, so it may match nearly


class _Matcher:
    def __init__(
        self, left: DistinctKeys, right: DistinctKeys, strictness: float, embedder: Any, kinds: list[Any]
    ) -> None:
        self._left, self._right, self._strictness, self._embedder = left, right, strictness, embedder
        self._kinds = kinds
        self.notes: list[str] = []

    def one_column(self) -> KeyPairs:
        ours, theirs = self._left.columns[0], self._right.columns[0]
        found = self._match(0, ours, pa.concat_arrays([theirs, theirs.filter(self._right.rows > 1)]), self._strictness)
        return _pairs(positions(found["left_value"], ours), positions(found["right_value"], theirs), found)

    def several_columns(self) -> KeyPairs:
        width = range(len(self._left.columns))
        equal = [self._classes(at, 1) for at in width]
        found = [KeyPairs.of_equal(*equal_pairs(*combined([classes[:2] for classes in equal])))]
        strange = np.array([classes.left < 0 for classes in equal])  # (column, left key): not in the right column
        unmatched = np.bincount(found[0].left, minlength=len(self._left.rows)) == 0
        for at in width if self._strictness < 1 else ():
            wanted = unmatched & (strange.sum(axis=0) == strange[at])  # no other column is strange
            if wanted.any() and equal[at].of_names:
                found.append(self._within(at, equal, wanted))
                unmatched[found[-1].left] = False
        if self._strictness < 1 and (several := strange.sum(axis=0) > 1).any():
            # The coarser columns are matched by themselves, and the finest within their groups.
            loose = [at for at in width if equal[at].of_names and strange[at, several].any()]
            if len(loose) > 1:
                loose.sort(key=lambda at: len(self._right.columns[at].unique()))
                near = [self._classes(at, self._strictness) if at in loose[:-1] else equal[at] for at in width]
                found.append(self._within(loose[-1], near, several))
        return self._as_written(KeyPairs(*map(np.concatenate, zip(*found, strict=True))))

    def _match(self, at: int, left: pa.Array, right: pa.Array, strictness: float, **groups: Array) -> pa.Table:
        found = matching(
            left, right, strictness=strictness, embedder=self._embedder, key_kind=self._kinds[at] or None, **groups
        )
        self.notes += found.notes
        return found.pairs

    def _classes(self, at: int, strictness: float) -> _Classes:
        ours, theirs = self._left.columns[at], self._right.columns[at]
        # Twice, so that all spellings of a value are its partners. `_as_written` chooses among them by the whole key.
        found = self._match(at, ours.unique(), pa.concat_arrays([theirs.unique()] * 2), strictness)
        found = found.sort_by([("left_value", "ascending"), ("right_value", "ascending")])
        lefts, rights = as_text(found["left_value"]), as_text(found["right_value"])
        # A partner goes by its first spelling. The extra pair at the end serves the position -1.
        number = np.append(positions(rights, rights)[positions(lefts, lefts)], -1)
        pair = positions(ours, lefts)
        facts = KeyPairs(*(np.append(array, array.dtype.type(0))[pair] for array in _pairs(number, number, found)))
        kinds = (canonical(cells.unique().drop_null(), self._kinds[at] or None).key.kind for cells in (ours, theirs))
        return _Classes(number[pair], number[positions(theirs, rights)], facts, "name" in kinds)

    def _within(self, at: int, classes: list[_Classes], wanted: Array) -> KeyPairs:
        """The pairs of the `wanted` left keys, with one column matched in the groups that the others form."""
        others = classes[:at] + classes[at + 1 :]
        groups = combined([other[:2] for other in others])
        ours, theirs = self._left.columns[at], self._right.columns[at]
        twice = pa.concat_arrays([theirs] * 2)
        found = self._match(
            at, ours, twice, self._strictness, left_groups=groups[0], right_groups=np.tile(groups[1], 2)
        )
        group = found["group"].to_numpy()

        def holders(name: str, cells: pa.Array, groups: Array, pairs: Array) -> tuple[Array, Array]:
            spelled = positions(found[name].take(pairs), cells), positions(cells, cells)
            return equal_pairs(*combined([spelled, (group[pairs], groups)]))

        pair, lefts = holders("left_value", ours, np.where(wanted, groups[0], -1), np.arange(len(found)))
        which, rights = holders("right_value", theirs, groups[1], pair)
        pairs = _pairs(lefts[which], rights, found.take(pair[which]))
        # A name that the right column holds is spelled right, so only an abbreviation's full form may stand for it.
        own = classes[at].left[pairs.left]
        pairs = pairs.take((own < 0) | (own == classes[at].right[pairs.right]) | (pairs.similarity >= _SAME_WORDS))
        for facts in (other.facts.take(pairs.left) for other in others):
            similarity = np.minimum(pairs.similarity, facts.similarity)
            pairs = KeyPairs(*pairs[:2], pairs.equal & facts.equal, similarity, pairs.chance * facts.chance)
        return pairs

    def _as_written(self, pairs: KeyPairs) -> KeyPairs:
        """Where the right key is unique as it is written, two spellings are two things, and the closer one wins."""
        if (self._right.rows > 1).any() or np.bincount(pairs.left).max(initial=0) < 2:
            return pairs
        same = sum(
            pc.equal(ours.take(pairs.left), theirs.take(pairs.right)).to_numpy(zero_copy_only=False).astype(np.int64)
            for ours, theirs in zip(self._left.columns, self._right.columns, strict=True)
        )
        most = np.zeros(len(self._left.rows), np.int64)
        np.maximum.at(most, pairs.left, same)
        return pairs.take(np.equal(same, most[pairs.left]))


def _pairs(left: Array, right: Array, found: pa.Table) -> KeyPairs:
    return KeyPairs(left, right, *(found[name].to_numpy() for name in ("equal", "similarity", "chance")))
