"""Suggest keys of several columns. Columns that meet in the same table propose one, and its rows prove it."""

from __future__ import annotations

import contextlib
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property

from snoopy_duck.errors import SnoopyError
from snoopy_duck.joins.composite_parts import KeyPart, Proposal, proposals
from snoopy_duck.joins.judge.confidence import DECLARED
from snoopy_duck.joins.judge.directory import Table
from snoopy_duck.joins.judge.pairs import Judge, Judged
from snoopy_duck.joins.judge.reasons import percent
from snoopy_duck.joins.proof import Head, HeadColumn, Proof, head_of, in_terms_of, prove
from snoopy_duck.joins.question import Question
from snoopy_duck.joins.suggestion import Suggestion, relationship
from snoopy_duck.store.snapshot import Snapshot

_FEW_REPEATS = 0.05  # of its rows, in a key that is nearly unique
_SURE = 0.9
_MOST_PROOFS = 6  # for one table


class Asked:
    """One table of a question, with its rows once they are needed."""

    def __init__(self, snapshot: Snapshot, question: Question, judge: Judge, own: Sequence[int]) -> None:
        self.snapshot, self.question, self.judge, self.own = snapshot, question, judge, own
        self.table = question.queries[own[0]].table

    @cached_property
    def head(self) -> Head:
        frame = self.question.frame
        return head_of(self.snapshot, self.table.source or "") if frame is None else Head(frame)


def with_composite_keys(asked: Asked, judged: Judged, singles: list[Suggestion]) -> list[Suggestion]:
    """The joins of single columns and the proved keys; only the latter if the caller named several columns."""
    named = asked.question.is_one_key
    if len(asked.own) == 1:
        return singles
    keys: list[Suggestion] = []
    for proposal in proposals(asked.judge, judged, asked.own, named=named):
        if named:
            _ = asked.head  # without the rows there is no answer, so a failure is the caller's to see
        try:
            keys += _Trial(asked, proposal).keys()
        except SnoopyError as error:
            if named:
                warnings.warn(f"{proposal.table.name} may hold this key, but was not read: {error}", stacklevel=2)
            for one in singles:
                if one.table is proposal.table:
                    one.reasons.append(f"no key of several columns was tried: {error}")
    for key, one in itertools.product(keys, singles):
        if one.relationship == "many-to-many" and one.query_columns[0] in key.query_columns:
            _rank_below(one, key)
    return keys if named else singles + keys


def _rank_below(part: Suggestion, key: Suggestion) -> None:
    """A sure key of the query also ranks above its parts' joins with other tables."""
    inside = part.table is key.table and part.columns[0] in key.columns
    if key.confidence > 0.5 if inside else key.is_target and key.confidence >= _SURE:
        part.confidence, part.is_target = min(part.confidence, round(key.confidence - 0.01, 2)), False
        if inside:
            part.reasons.append(f"only a part of the key ({', '.join(key.query_columns)})")


class _Trial:
    """The keys that one lake table may share with the query."""

    def __init__(self, asked: Asked, proposal: Proposal) -> None:
        self._asked, self._proposal = asked, proposal
        self._ours, self._theirs = asked.head, head_of(asked.snapshot, proposal.table.source or "")
        self._mapped: dict[KeyPart, HeadColumn] = {}

    def keys(self) -> list[Suggestion]:
        """The best key, and those that give the same lake columns another role, as a winner's and a loser's team."""
        tried = itertools.islice(self._shapely(), _MOST_PROOFS)
        found = sorted((one for parts in tried if (one := self._suggestion(parts))), key=_preference)
        roles = [one for one in found[1:] if one.is_target and set(one.columns) == set(found[0].columns)]
        return found[:1] + roles

    def _shapely(self) -> Iterator[tuple[KeyPart, ...]]:
        """The proposed keys that are unique on a side and need each of their columns to be so; exact ones first."""
        if self._proposal.given:
            yield from self._proposal.keys
            return
        sides = ((self._theirs, "theirs"), (self._ours, "ours"))
        seen = set()
        for most, (head, side) in itertools.product((0, _FEW_REPEATS), sides):
            for parts in self._proposal.keys:
                with contextlib.suppress(SnoopyError):
                    if parts not in seen and _is_key(head, [getattr(part, side) for part in parts], most):
                        seen.add(parts)
                        yield parts

    def _suggestion(self, parts: tuple[KeyPart, ...]) -> Suggestion | None:
        for part in set(parts) - self._mapped.keys():
            ours = self._ours.cells(part.ours)
            self._mapped[part] = ours._replace(values=in_terms_of(ours, self._theirs.cells(part.theirs), part.coverage))
        proof = prove([self._mapped[part] for part in parts], [self._theirs.cells(part.theirs) for part in parts])
        if not proof.found:
            return None
        table, query_columns, columns = self._proposal.table, [p.ours for p in parts], [p.theirs for p in parts]
        repeats = self._ours.repeats(query_columns), self._theirs.repeats(columns)
        together, coverage = proof.found / min(proof.possible, proof.their_possible), proof.found / proof.keys
        if not self._theirs.whole:  # the rows that were not read hold partners too
            share = min(len(self._theirs.table) / max(table.rows, 1), 1)
            coverage = min(part.coverage for part in parts) * min(proof.found / proof.possible / share, 1)
            together = min(together / share, 1) if proof.by_chance < together / 2 else together
        # Beside a column that is unique in the query, others only make a key if they refer to the lake's rows.
        refers = repeats[1] <= _FEW_REPEATS and coverage >= 0.5
        if not (self._proposal.given or refers or all(self._ours.repeats([name]) for name in query_columns)):
            return None
        declared = _is_declared(self._asked.table, query_columns, table, columns)
        reasons = [
            *["a declared foreign key"] * declared,
            f"{percent(coverage)} of the keys match",
            *_reasons(parts, proof, together, repeats),
            *self._theirs.notes,
            *(f"judged on the first {len(head.table):,} rows" for head in (self._ours, self._theirs) if not head.whole),
        ]
        return Suggestion(
            self._asked.table,
            query_columns,
            table,
            columns,
            DECLARED if declared else _confidence(parts, proof, together, coverage, repeats),
            coverage,
            relationship(not repeats[0], not repeats[1]),
            is_target=not repeats[1] and coverage >= 0.9,
            reasons=list(dict.fromkeys(reasons)),
            examples=proof.examples,
        )


def _preference(one: Suggestion) -> tuple[bool, float]:
    return not (one.is_target and one.confidence > 0.5), -one.confidence


def _is_key(head: Head, names: list[str], most_repeats: float) -> bool:
    repeats = head.repeats(names)
    fewer = itertools.combinations(names, len(names) - 1)
    return repeats <= most_repeats and all(head.repeats(some) > 2 * repeats for some in fewer)


def _is_declared(one: Table, ours: list[str], other: Table, theirs: list[str]) -> bool:
    def pairs(left: list[str], right: list[str]) -> set[tuple[str, str]]:
        return set(zip(map(str.lower, left), map(str.lower, right), strict=False))

    return any(
        key.target == target.source and pairs(key.columns, key.target_columns) == wanted
        for table, target, wanted in ((one, other, pairs(ours, theirs)), (other, one, pairs(theirs, ours)))
        for key in table.foreign_keys
    )


def _evidence(proof: Proof) -> float:
    """From 0 to 1: how surely the parts come together more often than chance would have it."""
    lift = max(proof.found / proof.possible - proof.by_chance, 0)
    return (1 - math.exp(-proof.possible * lift**2 / 10)) * min(2 * lift, 1)


def _confidence(
    parts: Sequence[KeyPart], proof: Proof, together: float, coverage: float, repeats: tuple[float, float]
) -> float:
    """The chance that the tables are related, times that each further column belongs, times the fit of the rows."""
    anchor, *others = sorted(parts, key=lambda part: -part.confidence)
    evidence = _evidence(proof)
    related = 1 - (1 - anchor.confidence) * (1 - 0.9 * evidence) * (1 - 0.7 * all(part.alike for part in parts))
    belong = math.prod(1 - (1 - part.support) * (1 - 0.9 * evidence) for part in others)
    reach = max(coverage, proof.found / proof.their_keys)
    # Two panels may share few of their years, but then hold each other's keys in those.
    spans = together >= 0.9 and any(part.period for part in parts)
    fit = _ramp(together, 0.4, 0.9) * _ramp(reach, *((-0.1, 0.5) if spans else (0.3, 0.8))) * _ramp(proof.found, 0, 6)
    shape = 1 if not repeats[1] else 0.95 if not repeats[0] else 0.92 if min(repeats) <= _FEW_REPEATS else 0.75
    fit *= 0.9 + 0.1 * coverage
    return round(min(related * belong * fit * shape, DECLARED), 2)


def _ramp(value: float, nothing: float, all_: float) -> float:
    return min(max((value - nothing) / (all_ - nothing), 0), 1)


def _reasons(parts: Sequence[KeyPart], proof: Proof, together: float, repeats: tuple[float, float]) -> Iterator[str]:
    if _evidence(proof) >= 0.5:
        yield f"the columns match together, as {percent(proof.by_chance)} would by chance"
    if all(part.alike for part in parts):
        yield "similar names"
    if not repeats[1]:
        yield "a unique key there"
    elif repeats[1] <= _FEW_REPEATS:
        yield f"the key repeats in {percent(repeats[1])} of the rows there"
    elif repeats[0]:
        yield "both sides repeat, so rows multiply"
    if together < 0.7:
        yield f"only {percent(together)} of the keys whose parts all match are there as a whole"
