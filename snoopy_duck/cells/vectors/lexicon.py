"""What is known about English words before any lake is seen. Stored vectors depend on it, as on the normaliser."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from snoopy_duck.cells.hashing import HashMap, hash_strings
from snoopy_duck.kernels import Array, Utf8, offsets_of

# Kinds of word. NUMBER and SIGN must agree between two values for them to match; so must MONTH beside a number.
PLAIN, NUMBER, SIGN, MONTH = range(4)
# Roles of a word. A FILLER or a GENERIC word is often left out of a name; a CONTRAST or a LETTER tells siblings apart;
# a GIVEN name is common, and yet tells two people apart.
NAME, FILLER, GENERIC, CONTRAST, LETTER, GIVEN = range(6)

_FILLERS = """
    the of and an at in on for to by de del la le les el du des der von van di da
    incorporated limited llc llp plc gmbh ag sa nv bv company corporation fc afc cf sc ac fk sk bc rfc fa
"""
_GENERIC = """
    airport airfield airpark airstrip aerodrome heliport field station terminal international regional municipal
    county parish borough district province prefecture region municipality township town village department
    republic island islands river mount street avenue road boulevard drive lane highway
    university college school institute academy hospital museum library gallery theater center stadium arena park hotel
    club team football association league conference party group holdings airlines airways records press magazine
    language film band song album season series memorial dr
"""
# Each group is one meaning. The directions go by their initials, so that "N Main St" meets "North Main Street".
_CONTRASTS = """
    n,north,northern s,south,southern e,east,eastern w,west,western central
    ne,northeast,northeastern nw,northwest,northwestern se,southeast,southeastern sw,southwest,southwestern
    men,mens,male,males women,womens,female,females,ladies boys girls mixed singles doubles
    junior,jr,juniors senior,sr,seniors upper lower inner outer left right front rear new old
    major minor small medium large indoor outdoor summer winter spring autumn not,non
    red green blue black white yellow gold silver bronze
    monday,mon tuesday,tue,tues wednesday,wed thursday,thu,thur,thurs friday,fri saturday sunday
"""
# Each group is one name, with the short forms that stand for no other.
_GIVEN_NAMES = """
    aaron adam ahmed alan albert alberto alexander alfred ali alice amanda amy ana andre andrea andreas andrew,andy
    angela ann anna anne anthony,tony antonio arthur barbara barry benjamin,ben bernard betty brian bruce bruno carl
    carlos carol catherine charles,charlie,chuck christian christine christopher,chris claire colin craig daniel,danny
    david,dave deborah dennis diego donald douglas,doug eduardo edward,eddie elena elizabeth,liz emily emma eric eva
    fernando francesco francis francisco frank franz frederick,fred friedrich gabriel gary george giovanni giuseppe
    gordon graham gregory,greg hans harold harry heinrich helen henri henry howard hugh ian igor isaac ivan jack jacob
    jacques james,jim,jimmy jane jason javier jean jeffrey,jeff jennifer jeremy jerry jessica joao johan johann
    john,johnny,jon jonathan jorge jose joseph,joe joshua,josh juan julia julie justin karen karl kate keith kenneth
    kevin kim kyle larry laura lee linda lisa louis luca luis luke manuel marc marco margaret maria marie mario mark
    martin mary matthew,matt max michael,mike michel michelle miguel mohamed mohammad mohammed muhammad nancy nathan
    nicholas,nick nicolas nicole oliver olivia oscar otto pablo patricia patrick paul pedro peter,pete philip pierre
    rachel rafael ralph raymond rebecca ricardo richard,rick robert,bob,bobby,rob roberto roger ronald,ron roy ruth
    ryan samuel,sam sandra sara sarah scott sean sergei sergio simon sophie stefan stephen steven,steve stuart susan
    terry thomas,tom,tommy timothy,tim todd tyler victor vincent vladimir walter wayne wilhelm william,bill,billy
"""
# A short form or other spelling, and what it is read as. "St" is a saint or a street, so both are read as "st".
_READINGS = """
    &=and saint=st street=st sainte=ste mt=mount mtn=mountain ft=fort ave=avenue av=avenue rd=road blvd=boulevard
    doctor=dr drive=dr ln=lane hwy=highway pkwy=parkway sq=square apt=apartment bldg=building hts=heights twp=township
    intl=international natl=national rgnl=regional muni=municipal meml=memorial arpt=airport fld=field cnty=county
    univ=university inst=institute acad=academy hosp=hospital ctr=center dept=department govt=government
    assn=association assoc=association inc=incorporated ltd=limited corp=corporation co=company bros=brothers
    mfg=manufacturing mgmt=management svc=service svcs=services utd=united rep=republic dem=democratic prof=professor
    centre=center theatre=theater harbour=harbor colour=color labour=labor defence=defense grey=gray versus=vs
    organisation=organization programme=program metre=meter metres=meters
    usa=united,states uk=united,kingdom uae=united,arab,emirates ussr=soviet,union nyc=new,york,city
"""
_MONTHS = "january february march april may june july august september october november december"
_CARDINALS = """
    one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen
    nineteen twenty
"""
_ORDINALS = """
    first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth thirteenth fourteenth fifteenth
    sixteenth seventeenth eighteenth nineteenth twentieth
"""


class Lexicon(NamedTuple):
    """A spelling in row i is read as the words `offsets[i]:offsets[i + 1]`."""

    rows: HashMap
    offsets: Array
    text_offsets: Array
    text: Array
    hash: Array
    kind: Array
    role: Array


def _numerals() -> dict[str, int]:
    ones = ["", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix"]
    tens = ["", "x", "xx", "xxx", "xl", "l", "lx", "lxx", "lxxx", "xc"]
    roman = {tens[n // 10] + ones[n % 10]: n for n in range(1, 100)}
    numerals = {word: n for word, n in roman.items() if len(word) > 1 and word not in ("li", "xl")}  # a name, a size
    return numerals | {word: n for names in (_CARDINALS, _ORDINALS) for n, word in enumerate(names.split(), 1)}


@functools.cache
def lexicon() -> Lexicon:
    known = {word: (word, PLAIN, GENERIC) for word in _GENERIC.split()}
    known |= {word: (word, PLAIN, FILLER) for word in _FILLERS.split()}
    for group in _CONTRASTS.split():
        spellings = group.split(",")
        known |= {word: (spellings[0], PLAIN, CONTRAST) for word in spellings if len(word) > 1}
    for group in _GIVEN_NAMES.split():
        spellings = group.split(",")
        known |= dict.fromkeys(spellings, (spellings[0], PLAIN, GIVEN))
    for month in _MONTHS.split():
        known |= dict.fromkeys((month, month[:3]), (month, MONTH, NAME))
    known["sept"] = known["september"]
    known |= {word: (str(n), NUMBER, NAME) for word, n in _numerals().items()}
    entries = {spelling: [word] for spelling, word in known.items()}
    for reading in _READINGS.split():
        spelling, meant = reading.split("=")
        entries[spelling] = [known.get(word, (word, PLAIN, NAME)) for word in meant.split(",")]
    texts, kinds, roles = zip(*(word for words in entries.values() for word in words), strict=True)
    return Lexicon(
        HashMap.of(hash_strings(list(entries)), np.arange(len(entries))),
        offsets_of(np.array([len(words) for words in entries.values()])),
        *Utf8.of(pa.array(texts, pa.large_string())),
        hash_strings(list(texts)),
        np.array(kinds, np.uint8),
        np.array(roles, np.uint8),
    )
