"""Run a sentence-transformers model on many short texts: batches without padding, and 8-bit products on a CPU."""

from __future__ import annotations

import contextlib
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import torch

from snoopy_duck.cells.pretrained import int8
from snoopy_duck.cells.pretrained.files import data_files
from snoopy_duck.errors import BadArgument, require
from snoopy_duck.kernels import Array
from snoopy_duck.machine import limit_torch

# Tokens in a batch: a CPU wants the activations in its cache, a GPU wants few launches.
_CPU_TOKENS, _GPU_TOKENS = 1024, 16_384
_MOST_TOKENS = 128  # of one value
_TRIAL = ["Germany", "Red Apple", "Maria Santos", "Acme Holdings", "Chemistry", "Denver Airport"]
_AGREEMENT = 0.98  # the least cosine between a trial vector in 8 bits and in 32

Features = dict[str, Any]  # a batch, as the tokenizer gives it


class Network:
    """A loaded model. Threads may share it."""

    def __init__(self, folder: Path, source: str, on_cpu: bool, most_tokens: int = _MOST_TOKENS) -> None:
        limit_torch()
        self._lock = threading.Lock()
        self._model = _load(folder, source).eval()
        self._by_length = hasattr(self._model[0], "auto_model")  # static vectors are never padded
        if self._by_length:
            self._model.max_seq_length = min(self._model.max_seq_length or most_tokens, most_tokens)
        expected = self.run(_TRIAL, "cpu")
        if not expected.std(axis=0).max() > 1e-5:
            raise BadArgument(f"The model {source!r} gives all words one vector. Its tokenizer may be missing.")
        if on_cpu and int8.is_quick():
            self._try_8_bits(expected)

    def _try_8_bits(self, expected: Array) -> None:
        """Some architectures read their layers' weights, and some models need more bits: those stay as they are."""
        parents = list(self._model[0].modules())
        layers = [
            (up, name, one) for up in parents for name, one in up.named_children() if type(one) is torch.nn.Linear
        ]
        with contextlib.suppress(AttributeError, RuntimeError):
            for parent, name, layer in layers:
                setattr(parent, name, int8.Int8Linear(layer, _CPU_TOKENS))
            if (self.run(_TRIAL, "cpu") * expected).sum(axis=1).min() >= _AGREEMENT:
                return
        for parent, name, layer in layers:
            setattr(parent, name, layer)

    def run(self, texts: Sequence[str], device: str) -> Array:
        """float32 unit vectors."""
        limit_torch()
        model = self._model
        prompt = model.prompts.get(model.default_prompt_name)
        with self._lock:
            rows = list(self._batches(texts, _CPU_TOKENS if device == "cpu" else _GPU_TOKENS))
            batches = [model.preprocess([texts[i] for i in some], prompt=prompt) for some in rows]
            if device == "cpu":
                found = _on_all_cores(self._forward, batches)
            else:
                try:
                    model.to(device)
                    found = [self._forward(batch, device) for batch in batches]
                finally:
                    model.to("cpu")  # the GPU is the next task's
        return np.concatenate(found)[np.argsort(np.concatenate(rows))]

    @torch.inference_mode()
    def _forward(self, batch: Features, device: str = "cpu") -> Array:
        batch = {name: one.to(device) if isinstance(one, torch.Tensor) else one for name, one in batch.items()}
        vectors = self._model(batch)["sentence_embedding"][:, : self._model.truncate_dim]
        return torch.nn.functional.normalize(vectors.float()).cpu().numpy()

    def _batches(self, texts: Sequence[str], tokens: int) -> Iterator[Array]:
        """Texts of one length go together, so that no padding is computed and no vector depends on its batch."""
        if not self._by_length:
            yield np.arange(len(texts))
            return
        ids = self._model.tokenizer(list(texts), truncation=True, max_length=self._model.max_seq_length)["input_ids"]
        lengths = np.array([len(one) for one in ids])
        for length in np.unique(lengths):
            rows = np.flatnonzero(lengths == length)
            yield from np.array_split(rows, np.clip(-(-len(rows) * length // tokens), 1, len(rows)))


def _on_all_cores(work: Callable[[Features], Array], batches: list[Features]) -> list[Array]:
    """A batch for each core. The products of one batch are too small to share out well."""
    cores = torch.get_num_threads()
    if not 1 < cores <= len(batches):
        return [*map(work, batches)]
    try:
        with ThreadPoolExecutor(cores, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            return [*pool.map(work, batches)]
    finally:
        torch.set_num_threads(cores)  # it is also the default of threads to come


def _load(folder: Path, source: str) -> Any:
    library = require("sentence_transformers", "hf")
    files = data_files(folder, source)
    # The library sees the data files alone, so no setting of the model's can point it at a pickle or a script.
    with tempfile.TemporaryDirectory(prefix="snoopy-model-") as view, _without_progress_bars():
        for file in files:
            Path(view, file).parent.mkdir(parents=True, exist_ok=True)
            Path(view, file).symlink_to(folder / file)

        def load(attention: str) -> Any:
            # A model's settings may name an attention kernel to download, so it is always named here.
            options = {"use_safetensors": True, "dtype": torch.float32, "attn_implementation": attention}
            return library.SentenceTransformer(
                view, device="cpu", trust_remote_code=False, local_files_only=True, model_kwargs=options
            )

        try:
            with contextlib.suppress(ValueError):  # not every architecture has it
                return load("sdpa")
            return load("eager")
        except Exception as error:  # a damaged file raises whatever its parser does
            cause = str(error).strip().partition("\n")[0].replace(view, source).rstrip(".")
            if "trust_remote_code" in str(error):
                cause = "it needs code of its own, which is never run"
            raise BadArgument(f"The model {source!r} cannot be loaded: {cause}.") from error


@contextlib.contextmanager
def _without_progress_bars() -> Iterator[None]:
    from transformers.utils import logging

    shown = logging.is_progress_bar_enabled()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        if shown:
            logging.enable_progress_bar()
