"""The embedder `hf:NAME`: one revision of a sentence-transformers model, which runs once for each value."""

from __future__ import annotations

import functools
import importlib.util
import string
import threading
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from snoopy_duck.cells.hashing import hash_strings
from snoopy_duck.cells.pretrained import files
from snoopy_duck.cells.vectors.embedder import PRETRAINED, check_finite, spread
from snoopy_duck.errors import BadArgument, BadIndex, require
from snoopy_duck.kernels import Array

if TYPE_CHECKING:
    from snoopy_duck.cells.pretrained.network import Network

BATCH = 4096  # values in one run of the model: a few seconds of a CPU
_TAU_OF_SPREAD = 0.3  # see docs/embedders.md
_RECENT = 64  # batches that a process remembers


class Known(NamedTuple):
    """Vectors that the model has given before."""

    hash: Array  # of the normalised values, sorted; never empty
    codes: Array  # int8 [values, dimension]
    guard: Array | None = None  # as in `Cells`: where it equals the hash, the model was never asked

    def find(self, hashes: Array) -> tuple[Array, Array]:
        """Those of the sorted hashes that are known: their places there, and their rows here."""
        places = np.arange(hashes.searchsorted(self.hash[0]), hashes.searchsorted(self.hash[-1], "right"))
        rows = self.hash.searchsorted(hashes[places])
        found = self.hash[rows] == hashes[places]
        if self.guard is not None:
            found &= self.guard[rows] != hashes[places]
        return places[found], rows[found]


@dataclass(frozen=True)
class Pretrained:
    source: str  # a name on Hugging Face, or an absolute folder
    commit: str | None  # None for a folder
    digest: str  # of its files
    stored: Callable[[], Iterable[Known]] = field(default=tuple, compare=False, repr=False)  # an index's vectors
    names_only: ClassVar[bool] = True  # the encoder gives it no identifier, number or date

    @classmethod
    def named(cls, name: str) -> Pretrained:
        """From `NAME`, `NAME@REVISION` or `FOLDER`. The model is downloaded if need be, but not loaded."""
        if not name:
            raise BadArgument(f"{PRETRAINED!r} needs the name of a model on Hugging Face, or a folder, after it.")
        if importlib.util.find_spec("sentence_transformers") is None:  # importing it takes seconds
            require("sentence_transformers", "hf")
        if files.is_folder(name):
            folder = Path(name).expanduser().resolve()
            return cls(str(folder), None, files.digest(folder, name))
        name, _, revision = name.partition("@")
        folder = files.download(name, revision or None)
        return cls(name, folder.name, files.digest(folder, name))

    def __reduce__(self) -> tuple[type[Pretrained], tuple[str, str | None, str]]:
        return Pretrained, (self.source, self.commit, self.digest)

    @property
    def name(self) -> str:
        return f"{PRETRAINED}{self.source}@{self.commit or self.digest}"

    @property
    def tau(self) -> float:
        return round(_TAU_OF_SPREAD * spread(self), 2)

    def remembering(self, stored: Callable[[], Iterable[Known]]) -> Pretrained:
        """The same model, which looks among these vectors first. They are loaded when they are first needed."""
        return replace(self, stored=functools.cache(lambda: list(stored())))

    def folder(self) -> Path:
        """Where this revision's files are."""
        folder = files.download(self.source, self.commit) if self.commit else Path(self.source)
        if files.digest(folder, self.source) != self.digest:
            raise BadIndex(
                f"The index was built with another revision of the model {self.source!r}: its files have changed. "
                f"Put them back, or embed the index again with `train --embedder {PRETRAINED}{self.source}`."
            )
        return folder

    def embed(self, values: Sequence[str]) -> Array:
        """int8 vectors, as an index stores them."""
        # Normalised values are decomposed, and so are the hashes that an index has of them.
        hashes = hash_strings([unicodedata.normalize("NFD", value) for value in values])
        hashes, firsts, of_value = np.unique(hashes, return_index=True, return_inverse=True)
        recent, pieces, missing = _recent(self.digest), [], np.ones(len(hashes), np.bool_)
        for known in (*recent.copy(), *self.stored()):
            places, rows = known.find(hashes)
            pieces.append((places, known.codes[rows]))
            missing[places] = False
        waiting = np.flatnonzero(missing)
        for start in range(0, len(waiting), BATCH):
            places = waiting[start : start + BATCH]
            pieces.append((places, self.run([values[i] for i in firsts[places]], "cpu")))
            recent.append(Known(hashes[places], pieces[-1][1]))
        some = pieces[0][1] if pieces else self.run(["a"], "cpu")
        out = np.empty((len(hashes), some.shape[1]), np.int8)
        for places, codes in pieces:
            out[places] = codes
        return out[of_value]

    def run(self, values: Sequence[str], device: str) -> Array:
        """The model's own answer for some normalised values."""
        with _loading:
            network = _network(Pretrained(self.source, self.commit, self.digest), device == "cpu")
        # A cased model knows few names in lower case. Capitals win back nearly all that normalising lost.
        vectors = network.run([string.capwords(unicodedata.normalize("NFC", value)) for value in values], device)
        check_finite(self, values, vectors)
        return np.rint(vectors * (127 / np.abs(vectors).max(axis=1, keepdims=True).clip(1e-20))).astype(np.int8)


_loading = threading.Lock()


@functools.lru_cache(2)
def _network(model: Pretrained, on_cpu: bool) -> Network:
    from snoopy_duck.cells.pretrained.network import Network

    return Network(model.folder(), model.source, on_cpu)


@functools.lru_cache(2)
def _recent(digest: str) -> deque[Known]:
    """A query is embedded for its search, and again for each join that is tried."""
    return deque(maxlen=_RECENT)
