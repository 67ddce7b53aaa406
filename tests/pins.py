"""Digests of all that stored values depend on. `python tests/pins.py` prints them."""

import ast
import hashlib
import itertools
import json
import random
import unicodedata
from pathlib import Path

import numpy as np
import pyarrow as pa

import snoopy_duck.cells
from snoopy_duck.cells.kinds.normalize import normalize
from snoopy_duck.cells.vectors.encoder import Encoder
from snoopy_duck.cells.vectors.lexicon import lexicon
from snoopy_duck.cells.vectors.words import split

MODULES = "normalize words forms mending numbers dates identifiers values canonical"
PIECES = """
    0 1 01 12 13 31 49 50 000 234 2024 1e+05 .5 a E T Z ii st jan March de pm UTC é ß ½ １ 北京 ガ Ã¼ &amp; \u200b NULL
    nan com www. https:// mailto: example +1 +44 (202) 555 0145 W10 5QB 10:30 00:00:00 2024-01-31
    01/02/2024 north mike Intl
"""
CELLS = """
    31 Jan 2024|Wed, January 31st, 2024 10:30 PM|31.01.24|01-31-24|2024年1月31日|2024-01-31T00:00:00.50+05:30|1.234,50
    |12,34,567|-2.5E7|11002E122|(202) 555-0145|+44 (0)20 7946 0958|K1A 0B1|<Jo.Park@Example.com>|www.My-Shop.example/A/
    |{123E4567-e89b-12d3-a456-426614174000}|Henry VIII|U.S.A.|Women 's|AB +|-$5|038.9|ITA|June 5|1/2/50
"""


def digest(*parts):
    found = hashlib.sha256()
    for part in parts:
        found.update(part.tobytes() if isinstance(part, np.ndarray) else json.dumps(part).encode())
    return found.hexdigest()[:16]


def cells():
    """Every character that all Pythons know, every short run of signs, and keys of each kind with small changes."""
    known = unicodedata.ucd_3_2_0
    characters = [chr(point) for point in range(0x10000) if known.category(chr(point)) not in ("Cs", "Cn", "Co")]
    signs = "as10 '+-,./:#*$()@"
    rng, pieces = random.Random(0), [*PIECES.split(), *signs[4:]]

    def pick(items):
        return items[int(rng.random() * len(items))]  # of the module, only random() is the same in all Pythons

    found = [f"a{character}b" for character in characters if not "\u3400" < character < "\ud7a0"]
    found += ["".join(run) for size in range(1, 5) for run in itertools.product(signs, repeat=size)]
    found += ["".join(pick(pieces) for _ in range(2 + n % 5)) for n in range(10_000)]
    for cell in map(str.strip, CELLS.split("|")):
        found += [cell[:at] + new + cell[at + 1 :] for at in range(len(cell) + 1) for new in ("", *"0135a./- ")]
    return pa.array(found, pa.large_string())


def literals(*modules):
    """Every constant and operator in their source, so that a change shows even if no cell here meets it."""
    found = []
    for module in modules:
        (file,) = Path(snoopy_duck.cells.__file__).parent.rglob(f"{module}.py")
        tree = ast.parse(file.read_text(encoding="utf-8"))
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and node not in docstrings:
                found += str(node.value).split()
            elif isinstance(node, ast.operator | ast.cmpop | ast.boolop | ast.unaryop):
                found.append(type(node).__name__)
    return digest(found)


def of_names(cells):
    """What version 1 consists of, and later ones build on."""
    values = normalize(cells)
    some = values[-20_000:]
    words, (encoded, keys) = split(some), Encoder.fit(some).encode(some)
    return {
        "normalize": digest(values.to_pylist()),
        "lexicon": digest(*lexicon().rows, *lexicon()[1:], literals("lexicon")),
        "words": digest(words.offsets, words.hash, words.kind, words.role, encoded.hash, encoded.guard),
        "weights": digest(Encoder.fit(some).weights.of(words).round(3)),
        "blocking keys": digest(keys.keys >> np.uint64(32)),
    }


def of_values(cells):
    from snoopy_duck.cells.distinct import value_sets
    from snoopy_duck.cells.kinds.key_kinds import Style
    from snoopy_duck.cells.kinds.values import read_cells

    read, some = read_cells(cells), cells[-15_000:]
    columns = value_sets(some, np.arange(0, len(some) + 1, 3), np.full(len(some) // 3, -1))
    return {
        "values": digest(read.values.to_pylist(), read.forms.tolist(), read.hints.tolist()),
        "styles": digest(
            [read_cells(some.filter(read.hints[-15_000:] > 0), style).values.to_pylist() for style in Style]
        ),
        "keys": digest(columns.keys.tolist()),
        "guards": digest(Encoder.fit(columns.values).encode(columns.values)[0].guard),
        "literals": literals(*MODULES.split()),
    }


if __name__ == "__main__":
    print(json.dumps({"names": of_names(cells()), "values": of_values(cells())}, indent=2))
