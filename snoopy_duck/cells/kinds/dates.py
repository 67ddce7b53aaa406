"""Dates and instants by value: 2024-01-31, or 2024-01-31 10:30:00.5 in UTC. Midnight is its day."""

from __future__ import annotations

import functools

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.kinds import forms
from snoopy_duck.cells.kinds.forms import Gate, Recognized, fits, flags, glued, integers, text
from snoopy_duck.cells.kinds.normalize import normalize
from snoopy_duck.cells.text import TEXT
from snoopy_duck.kernels import Array

# English, German, French, Spanish, Italian, Portuguese and Dutch, as `normalize` spells them.
_MONTHS = """
    january,jan,januar,janvier,janv,enero,ene,gennaio,janeiro,januari
    february,feb,februar,fevrier,fevr,febrero,febbraio,fevereiro,fev,februari
    march,mar,marz,mrz,mars,marzo,marco,maart april,apr,avril,avr,abril,abr,aprile may,mai,mayo,maggio,maio,mei
    june,jun,juni,juin,junio,giugno,junho july,jul,juli,juillet,juil,julio,luglio,julho
    august,aug,aout,agosto,ago,augustus september,sep,sept,septembre,septiembre,settembre,setembro
    october,oct,oktober,okt,octobre,octubre,ottobre,outubro november,nov,novembre,noviembre,novembro
    december,dec,dezember,dez,decembre,diciembre,dic,dicembre,dezembro
"""
_SHEET_EPOCH = np.datetime64("1899-12-30")
_CENTURY = 50  # a year of two digits below this is in the 2000s

_ISO_DAY = r"[12]\d{3}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])"
_CLOCK = r"([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d+)?"
_PART, _GAP = r"\d{1,4}|[a-zäçéû]{3,10}", r"[-/., ]{1,3}(?:de |of )?|[年月] ?"
_DATE = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.? ?,? )?"
    rf"(?P<a>{_PART})(?:st|nd|rd|th|er)?(?P<gap>{_GAP})(?P<b>{_PART})(?:st|nd|rd|th)?(?P<gap2>{_GAP})(?P<c>\d{{1,4}})日?"
    r"(?:(?:t|,? +|,? at |:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?: utc)?)?$"
)
# Far cheaper to compile and to run than _DATE, and true of every date.
_ROUGH_STEP = r"(\d+[a-zA-Z]*|[a-zA-Z][a-zA-ZäçéûÄÇÉÛ][a-zA-ZäçéûÄÇÉÛ]+)[-/., 年月]+(de |of )?"
_ROUGHLY = rf"([a-zA-Z][a-zA-Z][a-zA-Z]+\.? ?,? )?{_ROUGH_STEP}{_ROUGH_STEP}\d+日?([^:]*:.*)?"

_ISO_MARKS = forms.DIGIT | forms.MINUS | forms.COLON | forms.DOT | forms.SPACE | forms.UPPER | forms.PLUS
ISO = Gate((forms.DIGIT, forms.MINUS | forms.COLON), _ISO_MARKS, 8, 40, b"0123456789Z")
_GAPS = forms.MINUS | forms.SLASH | forms.DOT | forms.SPACE | forms.WIDE
DATE = Gate((forms.DIGIT, _GAPS), ~forms.OTHER, 6, 60, "0123456789mMzZCT.日".encode())


def read_iso(cells: pa.Array) -> Recognized:
    """What typed columns give, without a zone or in UTC, and times of day. Cutting text is all that they need."""
    known = fits(cells, rf"{_ISO_DAY}([ T]{_CLOCK}(Z|\+00(:00)?)?)?|{_CLOCK}")
    values = cells.filter(known)
    if not flags(pc.match_substring(values, ":")).any():
        return Recognized(known, values, forms.MOMENT)
    for old, new in (("T", " "), ("Z", ""), ("+00:00", ""), ("+00", "")):
        values = pc.replace_substring(values, old, new)
    values = pc.if_else(pc.match_substring(values, "."), pc.ascii_rtrim(pc.ascii_rtrim(values, "0"), "."), values)
    values = _without_midnight(values)
    return Recognized(known, values, forms.MOMENT, forms.TIMED * flags(pc.match_substring(values, ":")))


def _without_midnight(values: pa.Array) -> pa.Array:
    return pc.if_else(pc.ends_with(values, " 00:00:00"), pc.utf8_slice_codeunits(values, 0, 10), values)


def read_dates(cells: pa.Array, day_first: bool | None, local_days: bool) -> Recognized:
    """Dates in any spelling.

    Where a cell allows both orders and `day_first` is None, slashes put the month first, and dots and dashes the day.
    With `local_days`, midnight in any zone is its day.
    """
    known = fits(cells, _ROUGHLY)
    if known.any():
        found = pc.extract_regex(pc.utf8_lower(cells.filter(known)), _DATE)
        known[known] = flags(found.is_valid())
    if not known.any():
        return Recognized(known, cells[:0], forms.MOMENT)
    found = found.drop_null()
    parts = dict(zip(found.type.names, found.flatten(), strict=True))
    days, valid, hints = _days(parts, day_first)
    values = pa.array(days).cast(TEXT)
    if flags(pc.not_equal(parts["hour"], text(""))).any():
        seconds, on_clock, more = _seconds(parts, local_days)
        fraction = pc.ascii_rtrim(glued(".", pc.ascii_rtrim(parts["fraction"], "0")), ".")
        values = _without_midnight(glued(pa.array(days + seconds.astype("m8[s]")).cast(TEXT), fraction))
        valid, hints = valid & on_clock, hints | more
    # A cell that is a date only if its column puts the month first stays as it is, but still tells so.
    waiting = ~valid & (hints & forms.STYLED != 0) & (hints & forms.MONTH_FIRST != 0)
    if waiting.any():
        values = pc.if_else(waiting, normalize(cells.filter(known)), values)
    valid |= waiting
    known[known] = valid
    return Recognized(known, values.filter(valid), forms.MOMENT, hints[valid])


def numbers_as_days(numbers: pa.Array) -> pa.Array | None:
    """Values that are all days as 20240131, or all as a spreadsheet counts them from 1954 to 2064, as dates."""
    filled = flags(pc.not_equal(numbers, text("")))
    if (fits(numbers, _ISO_DAY.replace("-(", "(")) == filled).all():
        return pc.replace_substring_regex(numbers, r"^(....)(..)", r"\1-\2-")
    if (fits(numbers, r"[2-5]\d{4}(\.\d+)?") == filled).all():
        seconds = np.rint(pc.ascii_lpad(numbers, 1, "0").cast(pa.float64()).to_numpy() * 86400).astype("m8[s]")
        return pc.if_else(filled, _without_midnight(pa.array(_SHEET_EPOCH + seconds).cast(TEXT)), numbers)
    return None


@functools.cache
def _month_names() -> tuple[pa.Array, Array]:
    months = {name: month for month, names in enumerate(_MONTHS.split(), 1) for name in names.split(",")}
    return pa.array(list(months), TEXT), np.array([*months.values(), 0])


def _field(part: pa.Array) -> tuple[Array, Array]:
    """The number of a date's part, 0 for a word that is no month; and its count of digits."""
    numeric = flags(pc.ascii_is_decimal(part))
    digits = pc.binary_length(part).to_numpy() * numeric
    if numeric.all():
        return integers(part), digits
    names, months = _month_names()
    named = months[pc.index_in(normalize(part), names).fill_null(-1).to_numpy()]
    return np.where(numeric, integers(pc.if_else(numeric, part, text(""))), named), digits


def _days(parts: dict[str, pa.Array], day_first: bool | None) -> tuple[Array, Array, Array]:
    """datetime64[D], whether it is a day of the calendar, and hints."""
    (a, a_digits), (b, b_digits), (c, c_digits) = (_field(parts[name]) for name in "abc")
    gap, other_gap = (pc.ascii_trim(parts[name], " ") for name in ("gap", "gap2"))
    same_gaps = flags(pc.equal(gap, other_gap))
    slashes = flags(pc.equal(gap, text("/")))
    one_sign = same_gaps & flags(pc.is_in(gap, pa.array(list("-/."), TEXT)))
    numeric, year_first = (a_digits > 0) & (b_digits > 0), a_digits == 4
    either = numeric & ~year_first
    # 10-11-12 may be a code, and 1.2.10 a version. One order only, so that no two codes become one date.
    weak = either & (c_digits == 2) & ~slashes
    shaped = np.where(year_first, c_digits <= 2, ((c_digits == 2) | (c_digits == 4)) & (a_digits <= 2)) & (
        b_digits <= 2
    )
    shaped &= np.where(numeric, one_sign | flags(pc.starts_with(gap, "年")), a_digits + b_digits > 0)
    shaped &= (a_digits > 0) | (c_digits == 4) | same_gaps | flags(pc.equal(other_gap, text(",")))  # not Jan 25-28
    shaped &= ~weak | (a_digits + b_digits == 4)

    is_open = either & (a <= 12) & (b <= 12) & (a != b)
    month_first = either & (b > 12)
    swapped = (a_digits == 0) | month_first | (is_open & (slashes if day_first is None else not day_first))
    year = np.where(year_first, a, c + np.where(c_digits == 2, np.where(c < _CENTURY, 2000, 1900), 0))
    month, day = np.where(swapped, a, b), np.where(year_first, c, np.where(swapped, b, a))
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    valid = shaped & (year >= 1000) & (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    hints = valid * np.select(
        [is_open, month_first & weak, month_first, either & (a > 12)],
        [forms.STYLED | forms.OPEN_ORDER, forms.STYLED | forms.MONTH_FIRST, forms.MONTH_FIRST, forms.DAY_FIRST],
    )
    valid &= ~(month_first & weak & (day_first is not False))
    return np.where(valid, days, np.datetime64(0, "D")), valid, hints


def _seconds(parts: dict[str, pa.Array], local_days: bool) -> tuple[Array, Array, Array]:
    """Seconds from the day's midnight in UTC, whether a clock can show the time, and hints."""
    hour, minute, second, hours, minutes = (
        integers(parts[name]) for name in ("hour", "minute", "second", "hours", "minutes")
    )
    early, late = (flags(pc.equal(parts["half"], text(half))) for half in "ap")
    valid = (hour <= np.where(early | late, 12, 23)) & (minute < 60) & (second < 60) & (hours <= 14) & (minutes < 60)
    local = np.where(early | late, hour % 12 + 12 * late, hour) * 3600 + minute * 60 + second
    ahead = np.where(flags(pc.equal(parts["sign"], text("-"))), -1, 1) * (hours * 3600 + minutes * 60)
    midnight = (local == 0) & flags(pc.equal(pc.ascii_rtrim(parts["fraction"], "0"), text("")))
    hints = np.select([~midnight, ahead != 0], [forms.TIMED, forms.STYLED | forms.LOCAL_MIDNIGHT])
    return local - ahead * ~(midnight & local_days), valid, hints
