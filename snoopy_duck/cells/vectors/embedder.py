"""Cell embedders other than the default: fastText, pretrained models, and the caller's own."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from snoopy_duck.errors import BadArgument
from snoopy_duck.kernels import Array
from snoopy_duck.machine import check_fork

DEFAULT = "default"
PRETRAINED = "hf:"
PAPER_TAU = 0.2
_UNRELATED = (
    "norway,peru,lisbon,nairobi,maria santos,kenji watanabe,acme holdings,river thames,green tea,bicycle,dentist,"
    "chemistry,swahili,basketball,copper,central station,public library,elephant,mortgage,violin"
)


class Embedder(Protocol):
    """Anything that turns values into vectors.

        class MiniLM:
            name = "all-MiniLM-L6-v2"  # recorded in the index, which refuses any other
            tau = 0.5  # the largest distance between the unit vectors of two values that match

            def embed(self, values):
                return model.encode(values)

    `embed` gets normalised values, and must give a value the same vector every time. A zero vector means that the
    value matches by equality only.
    """

    @property
    def name(self) -> str: ...

    @property
    def tau(self) -> float: ...

    def embed(self, values: Sequence[str]) -> ArrayLike:
        """One row of numbers for each value."""
        ...


class FastText:
    """The paper's embedder: sentence vectors of a fastText `.bin` model."""

    tau = PAPER_TAU

    def __init__(self, path: str) -> None:
        self.path = Path(path).expanduser().resolve()
        if not self.path.is_file():
            raise BadArgument(f"The fastText model {str(self.path)!r} does not exist.")
        # Named by content, so that the file may move but not change. Its two ends stand in for gigabytes.
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            digest = hashlib.sha256(str(size).encode() + file.read(1 << 20))
            file.seek(max(size - (1 << 20), 0))
            digest.update(file.read())
        self.name = f"fasttext-{digest.hexdigest()[:16]}"

    def __reduce__(self) -> tuple[type[FastText], tuple[str]]:
        return FastText, (str(self.path),)

    @cached_property
    def _model(self) -> Any:
        import fasttext

        try:
            return fasttext.load_model(str(self.path))
        except (ValueError, MemoryError) as error:
            raise BadArgument(f"{str(self.path)!r} is not a fastText .bin model: {error}") from error

    def embed(self, values: Sequence[str]) -> ArrayLike:
        return np.array([self._model.get_sentence_vector(value) for value in values])  # it has no batch call


def call(embedder: Embedder, values: pa.Array) -> Array:
    """An embedder's float32 vectors for normalised values, checked."""
    if not len(values) and getattr(embedder, "names_only", False):  # it knows its dimension without running
        return np.asarray(embedder.embed([]), np.float32)
    check_fork()
    import polars as pl  # Arrow cannot recompose text

    texts = pl.Series(values).str.normalize("NFC").to_list() or ["a"]  # with no value, learn the dimension
    vectors = np.asarray(embedder.embed(texts), np.float32)
    if vectors.ndim != 2 or len(vectors) != len(texts) or not vectors.shape[1]:
        raise BadArgument(f"The embedder {embedder.name!r} gave shape {vectors.shape} for {len(texts)} values.")
    check_finite(embedder, texts, vectors)
    return vectors[: len(values)]


def check_finite(embedder: Embedder, texts: Sequence[str], vectors: Array) -> None:
    if not (finite := np.isfinite(vectors).all(axis=1)).all():
        raise BadArgument(f"The embedder {embedder.name!r} gave NaN or infinity for {texts[int(finite.argmin())]!r}.")


def unit_vectors(embedder: Embedder, values: pa.Array) -> Array:
    """A zero vector stays zero."""
    vectors = call(embedder, values)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-30)


def spread(embedder: Embedder) -> float:
    """How far apart an embedder puts unrelated names. Models differ in this by a factor of two."""
    vectors = unit_vectors(embedder, pa.array(_UNRELATED.split(",")))
    typical = np.median((vectors @ vectors.T)[np.triu_indices(len(vectors), 1)])
    # An embedder that takes all these names for one says nothing about its scale.
    return float(np.sqrt(2 - 2 * (typical if typical < 0.999 else 0)))


def resolve(embedder: str | Embedder | None) -> Embedder | None:
    """The embedder that an argument names; None for the default one."""
    if embedder is None or embedder == DEFAULT:
        return None
    if isinstance(embedder, str):
        if embedder.startswith("fasttext:"):
            return FastText(embedder.removeprefix("fasttext:"))
        if embedder.startswith(PRETRAINED):
            from snoopy_duck.cells.pretrained.model import Pretrained

            return Pretrained.named(embedder.removeprefix(PRETRAINED))
        raise BadArgument(
            f"Unknown embedder {embedder!r}. Use 'default', 'hf:NAME', 'fasttext:PATH' or an Embedder object."
        )
    missing = [member for member in ("name", "tau", "embed") if not hasattr(embedder, member)]
    if missing:
        raise BadArgument(f"An Embedder needs `name`, `tau` and `embed(values)`; this one lacks {', '.join(missing)}.")
    if not isinstance(embedder.name, str) or embedder.name in ("", DEFAULT):
        raise BadArgument(f"An Embedder needs a name of its own, not {embedder.name!r}.")
    return embedder
