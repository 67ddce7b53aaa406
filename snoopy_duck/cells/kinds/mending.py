"""Undo what exports do to text: mojibake, HTML entities, invisible characters."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snoopy_duck.cells.kinds.forms import AMPERSAND, ODD, fits, flags, replaced
from snoopy_duck.cells.text import TEXT
from snoopy_duck.kernels import Array, Utf8

# A byte that continues a UTF-8 character, as Windows-1252 or Latin-1 shows it.
_ONWARD = "[\u0080-\u00bf€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ]"
_BROKEN = "|".join(
    [
        r"&#?\w{1,24};",
        "[\u0080-\u009f]",
        r"\\x([C-F][0-9A-F]\\x[89AB]|2[27])",  # UTF-8 and quotes, as DuckDB writes a BLOB
        rf"[Â-ß]{_ONWARD}|[à-ô]{_ONWARD}{_ONWARD}|[a-z]Ã",
        r"√[^\x00-\x7f]|‚Ä",  # Mac Roman
        r"[РС][^\x00-\x7fА-яЁё][РС]|вЂ",  # Windows-1251
    ]
)
# Spelled out, since the class \p{Cf} takes RE2 far longer to compile.
_INVISIBLE = "[\u00ad\u034f\u200b-\u200f\u202a-\u202e\u2060-\u206f\u3164\ufeff]"
_ESCAPED_BYTES = re.compile(r"(\\x[0-9A-F]{2})+")
_WIDE_SIGNS = "[\u00a0\u2009\u202f−０-９]"
_WIDE_NUMBER = rf"([-+.,．/: 0-9]|{_WIDE_SIGNS})+"
_DAMAGE = re.compile(f"{_BROKEN}|{_INVISIBLE}|{_WIDE_SIGNS}")
_SHORT = 4096  # bytes


def mend(cells: pa.Array, marks: Array) -> pa.Array:
    """The cells as they were meant, without space around them. `marks` are those of their outline."""
    cells = pc.ascii_trim_whitespace(cells)  # a wider space may be the end of a broken letter
    (rows,) = (marks & (ODD | AMPERSAND)).nonzero()
    if not len(rows):
        return cells
    some = cells.take(rows)
    offsets, data = Utf8.of(some)
    # RE2 is compiled anew for each call, which takes longer than one look at all the text of a short column.
    if offsets[-1] < _SHORT and not _DAMAGE.search(data[: offsets[-1]].tobytes().decode(errors="replace")):
        return cells
    damaged = flags(pc.match_substring_regex(some, _DAMAGE.pattern))
    if not damaged.any():
        return cells
    rows, some = rows[damaged], some.filter(damaged)
    broken = np.flatnonzero(flags(pc.match_substring_regex(some, _BROKEN)))
    some = replaced(some, broken, _repaired(some.take(broken)))
    some = pc.replace_substring_regex(some, _INVISIBLE, "")
    some = pc.utf8_trim_whitespace(pc.replace_substring_regex(some, "[\u00a0\u2009\u202f]", " "))
    numbers = np.flatnonzero(fits(some, _WIDE_NUMBER))
    some = replaced(some, numbers, pc.replace_substring(pc.utf8_normalize(some.take(numbers), "NFKC"), "−", "-"))
    return replaced(cells, rows, some)


def _repaired(cells: pa.Array) -> pa.Array:
    """Python sees only cells that show damage, each once."""
    if not len(cells):
        return cells
    from ftfy import fix_encoding
    from ftfy.fixes import unescape_html

    distinct = cells.dictionary_encode()
    # Text gets escaped twice, too. The space stands for one that a reader trimmed off a broken à.
    repaired = [
        fix_encoding(unescape_html(unescape_html(_ESCAPED_BYTES.sub(_decoded, cell))) + " ")
        for cell in distinct.dictionary.to_pylist()
    ]
    return pa.array(repaired, TEXT).take(distinct.indices)


def _decoded(escaped: re.Match[str]) -> str:
    try:
        return bytes.fromhex(escaped[0].replace("\\x", "")).decode()
    except UnicodeError:
        return escaped[0]
