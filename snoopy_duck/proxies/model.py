"""Everything that turns a column into its embedding, and its file format: safetensors, never pickle."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.hashing import HashMap
from snoopy_duck.cells.pretrained.model import Known, Pretrained
from snoopy_duck.cells.vectors.default import Pieces
from snoopy_duck.cells.vectors.embedder import DEFAULT, PRETRAINED, Embedder, FastText, resolve
from snoopy_duck.cells.vectors.encoder import Cells, Encoder
from snoopy_duck.cells.vectors.words import WordWeights
from snoopy_duck.errors import BadArgument, BadIndex
from snoopy_duck.kernels import Array, compiled, in_slices, kernel, prefetch

FORMAT = 1
_SLICE, _TILE = 2048, 16


@dataclass(frozen=True)
class Model:
    encoder: Encoder
    proxies: Array  # float32 [l, m, d]
    tau: float
    training: dict[str, Any]  # how the proxies were learned: options, losses, validation

    @property
    def dimension(self) -> int:
        return len(self.proxies)

    @property
    def embedder(self) -> Embedder | None:
        """None for the default one."""
        return None if isinstance(self.encoder.embedder, Pieces) else self.encoder.embedder

    def remembering(self, stored: Callable[[], Iterable[Known]]) -> Model:
        """The same model. If its embedder is pretrained, it does not run for the values that are stored."""
        if not isinstance(embedder := self.embedder, Pretrained):
            return self
        return replace(self, encoder=replace(self.encoder, embedder=embedder.remembering(stored)))

    @cached_property
    def _elements(self) -> Array:
        """[d, m * l]: with l last, the maximum over m runs along whole rows."""
        return np.ascontiguousarray(self.proxies.transpose(2, 1, 0)).reshape(self.proxies.shape[2], -1)

    def embed(self, cells: Cells, members: Lists) -> Array:
        """The AGM embeddings of query columns, float32 [columns, l]. A query needs no torch.

        Nor BLAS, whose threads go on spinning after a small product and take a core from the search.
        """
        projected = np.empty((len(cells.hash), self.dimension), np.float32)
        in_slices(lambda a, b: _project(cells, self._elements, a, projected[a:b]), len(projected), _SLICE)
        return unit_rows(_sum_by_column(projected, members))

    def to_bytes(self) -> bytes:
        embedder = self.encoder.embedder
        about = {
            "format": FORMAT,
            "embedder": self.encoder.name,
            "fasttext_path": str(embedder.path) if isinstance(embedder, FastText) else None,
            "tau": self.tau,
            "values": self.encoder.weights.total,
            "training": self.training,
        }
        if isinstance(embedder, Pretrained):
            about["pretrained"] = [embedder.source, embedder.commit, embedder.digest]
        tensors = {
            "about": np.frombuffer(json.dumps(about).encode(), np.uint8),
            "proxies": np.ascontiguousarray(self.proxies),
            "word_hashes": self.encoder.weights.counts.keys,
            "word_counts": self.encoder.weights.counts.items,
        }
        if isinstance(embedder, Pieces):
            tensors |= {
                "piece_hashes": embedder.rows.keys,
                "piece_rows": embedder.rows.items,
                "piece_codes": embedder.codes,
                "piece_scales": embedder.scales,
            }
        return safetensors.numpy.save(tensors)

    @classmethod
    def from_bytes(cls, blob: bytes, embedder: str | Embedder | None = None) -> Model:
        """Load a model. It refuses any embedder but the one that it was learned with."""
        try:
            tensors = safetensors.numpy.load(blob)
            about = json.loads(tensors["about"].tobytes())
            if about["format"] > FORMAT:
                raise BadIndex(f"The model has format {about['format']}, newer than {FORMAT}. Upgrade snoopy_duck.")
            weights = WordWeights(HashMap(tensors["word_hashes"], tensors["word_counts"]), about["values"])
            found = _embedder(about, embedder) or Pieces(
                HashMap(tensors["piece_hashes"], tensors["piece_rows"]), tensors["piece_codes"], tensors["piece_scales"]
            )
            return cls(Encoder(weights, found), tensors["proxies"], about["tau"], about["training"])
        except (SafetensorError, KeyError, json.JSONDecodeError) as error:
            raise BadArgument(f"This is not a snoopy_duck model file ({error}).") from error


def describe(blob: bytes) -> dict[str, Any]:
    """A saved model's main facts, which need no embedder at hand."""
    tensors = safetensors.numpy.load(blob)
    about = json.loads(tensors["about"].tobytes())
    return {"embedder": about["embedder"], "tau": about["tau"], "proxies": len(tensors["proxies"])}


def recorded_pretrained(blob: bytes) -> Pretrained | None:
    """The pretrained model that a saved model was learned with, if any. Its files are not looked at."""
    return _pretrained(json.loads(safetensors.numpy.load(blob)["about"].tobytes()))


def _pretrained(about: dict[str, Any]) -> Pretrained | None:
    return Pretrained(*about["pretrained"]) if "pretrained" in about else None


def _embedder(about: dict[str, Any], offered: str | Embedder | None) -> Embedder | None:
    recorded, pretrained = about["embedder"], _pretrained(about)
    # A name without a revision means the recorded one, wherever the model's main branch has moved since.
    if pretrained and offered in (None, recorded, PRETRAINED + pretrained.source):
        if pretrained.commit is None:
            pretrained.folder()  # a folder can change
        return pretrained
    if offered is None:
        if recorded == DEFAULT:
            return None
        if about["fasttext_path"] is None:
            raise BadIndex(f"The model was learned with the embedder {recorded!r}. Pass that object as `embedder=`.")
        offered = f"fasttext:{about['fasttext_path']}"
    embedder = resolve(offered)
    name = DEFAULT if embedder is None else embedder.name
    same_files = pretrained and isinstance(embedder, Pretrained) and embedder.digest == pretrained.digest
    if name != recorded and not same_files:
        raise BadIndex(
            f"The model was learned with the embedder {recorded!r}, not {name!r}. To change embedder, run `train`."
        )
    return embedder


@compiled
def _add_products(codes: Array, elements: Array, out: Array) -> None:
    """Four rows of `elements` at a time, for all these values: each row is fetched once, and `out` stored seldom."""
    width, size = elements.shape
    for d in range(0, width - 3, 4):
        w, x, y, z = elements[d], elements[d + 1], elements[d + 2], elements[d + 3]
        for i in range(len(codes)):
            code, products = codes[i], out[i]
            a, b, c, e = np.float32(code[d]), np.float32(code[d + 1]), np.float32(code[d + 2]), np.float32(code[d + 3])
            for j in range(size):
                products[j] += (a * w[j] + b * x[j]) + (c * y[j] + e * z[j])
    for d in range(width - width % 4, width):
        for i in range(len(codes)):
            for j in range(size):
                out[i, j] += np.float32(codes[i, d]) * elements[d, j]


@kernel
def _project(cells: Cells, elements: Array, first: int, out: Array) -> None:
    count, size = out.shape[1], elements.shape[1]
    for start in range(0, len(out), _TILE):
        products = np.zeros((min(_TILE, len(out) - start), size), np.float32)
        _add_products(cells.codes[first + start : first + start + len(products)], elements, products)
        for i in range(len(products)):
            best, scale = out[start + i], cells.scales[first + start + i]
            for j in range(count):
                best[j] = products[i, j] * scale
            for at in range(count, size, count):
                rivals = products[i, at : at + count]
                for j in range(count):
                    best[j] = max(best[j], rivals[j] * scale)


@kernel
def _sum_by_column(projected: Array, members: Lists) -> Array:
    sums = np.zeros((len(members.offsets) - 1, projected.shape[1]))
    for column in range(len(sums)):
        for at in range(members.offsets[column], members.offsets[column + 1]):
            row = projected[members.items[at]]
            for j in range(len(row)):
                sums[column, j] += row[j]
    return sums


@kernel
def add_to_columns(projected: Array, first: int, holders: Lists, out: Array) -> None:
    """Add the projection of each value, numbered from `first`, to the sum of every column that holds it."""
    for i in range(len(projected)):
        for at in range(holders.offsets[first + i], holders.offsets[first + i + 1]):
            column = holders.items[at]
            prefetch(out, holders.items[min(at + 2, len(holders.items) - 1)])
            for j in range(projected.shape[1]):
                out[column, j] += projected[i, j]


def unit_rows(sums: Array) -> Array:
    """float32 rows of length 1. A row that sums to zero gets a fixed direction, never NaN."""
    lengths = np.sqrt(np.einsum("ij,ij->i", sums, sums))
    vectors = np.empty(sums.shape, np.float32)
    np.divide(sums, np.where(lengths > 0, lengths, 1)[:, None], out=vectors, casting="same_kind")
    vectors[lengths == 0, 0] = 1
    return vectors
