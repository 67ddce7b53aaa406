"""Identifiers that a single cell gives away: e-mail addresses, URLs, UUIDs, phone numbers, postcodes."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.kinds import forms
from snoopy_duck.cells.kinds.forms import Gate, Recognized, fits, glued, text
from snoopy_duck.cells.kinds.normalize import normalize

_LETTER = r"[^\x00-@\[-`{-\x7f]"  # or anything beyond ASCII
_HOST = rf"(?:[^\x00-,./:-@\[-^`{{-\x7f]+\.)+{_LETTER}{{2,}}"
_SCHEME = r"(?i:(?:https?|ftp)://(?:www\.)?|www\.)"
_DOMAINS = "(?i:com|org|net|edu|gov|info|biz|io|example|test)"
_HEX = "[0-9a-fA-F]"


EMAIL = Gate((forms.AT, forms.DOT), ~forms.SPACE, 6)
URL = Gate((forms.DOT, forms.LETTER), ~forms.SPACE, 6)
UUID = Gate((forms.MINUS,), ~(forms.SPACE | forms.WIDE | forms.DOT), 36, 45)
PHONE = Gate((forms.DIGIT,), ~(forms.LETTER | forms.COLON | forms.COMMA | forms.WIDE), 9, 24, b"0123456789")
POSTCODE = Gate(
    (forms.DIGIT, forms.LETTER, forms.SPACE | forms.MINUS), forms.DIGIT | forms.LETTER | forms.SPACE | forms.MINUS, 6, 9
)


def read_emails(cells: pa.Array) -> Recognized:
    """In lower case. Every sign stays: jo.park and jo_park are two people."""
    known = fits(cells, rf"<?[^@/<>]+@{_HOST}>?")
    values = pc.utf8_lower(pc.ascii_trim(cells.filter(known), "<>"))
    prefixed = pc.starts_with(values, "mailto:")
    if pc.any(prefixed).as_py():
        values = pc.if_else(prefixed, pc.utf8_slice_codeunits(values, len("mailto:")), values)
    return Recognized(known, values, forms.CODE)


def read_urls(cells: pa.Array) -> Recognized:
    """Without scheme, www and a last slash; the host in lower case, and the path as it is.

    A plain host is normalised as a name is, so www.quenby.example meets Quenby.Example, which no rule can tell from
    St.Louis.
    """
    rest = r"(?::\d+)?(?:[/?#].*)?"
    known = fits(cells, rf"{_SCHEME}{_HOST}{rest}|[-\w.]+\.(?:{_DOMAINS}|[a-z]{{2}}){rest}|[-a-z\d.]+\.[a-z]{{2,}}/.*")
    if not known.any():
        return Recognized(known, cells[:0], forms.CODE)
    host, path = pc.extract_regex(cells.filter(known), rf"^{_SCHEME}?(?P<host>[^/?#]*)(?P<path>.*)").flatten()
    path = pc.ascii_rtrim(path, "/")
    plain = pc.and_not(pc.equal(path, text("")), pc.match_substring(host, "-"))
    return Recognized(known, pc.if_else(plain, normalize(host), glued(pc.utf8_lower(host), path)), forms.CODE)


def read_uuids(cells: pa.Array) -> Recognized:
    """32 digits in lower case."""
    known = fits(cells, rf"(urn:uuid:|\{{)?{_HEX}{{8}}(-{_HEX}{{4}}){{3}}-{_HEX}{{12}}\}}?")
    digits = pc.replace_substring(pc.ascii_rtrim(cells.filter(known), "}"), "-", "")
    return Recognized(known, pc.ascii_lower(pc.utf8_slice_codeunits(digits, -32)), forms.CODE)


def read_phones(cells: pa.Array) -> Recognized:
    """The digits of an international number, or the last ten of a North American one."""
    american = fits(cells, r"(\+?1[-. ]?)?(\(\d{3}\)[- ]?|\d{3}[-./ ])\d{3}[-. ]?\d{4}|\+1[-. ]?\d{10}")
    known = american | fits(cells, r"\(?\+[1-9]([-./ ()]{0,2}\d){7,15}")
    if not known.any():
        return Recognized(known, cells[:0], forms.CODE)
    digits = pc.replace_substring(cells.filter(known), "(0)", "")
    for sign in "-./ ()+":
        digits = pc.replace_substring(digits, sign, "")
    return Recognized(known, pc.if_else(american[known], pc.utf8_slice_codeunits(digits, -10), digits), forms.CODE)


def read_postcodes(cells: pa.Array) -> Recognized:
    """British and Canadian ones, whose space has one possible place and so can go."""
    lower = pc.ascii_lower(cells)
    known = fits(lower, r"[a-z]{1,2}\d[a-z\d]?[- ]+\d[a-z]{2}|[a-z]\d[a-z][- ]+\d[a-z]\d")
    if not known.any():
        return Recognized(known, cells[:0], forms.CODE)
    return Recognized(
        known, pc.replace_substring(pc.replace_substring(lower.filter(known), " ", ""), "-", ""), forms.CODE
    )
