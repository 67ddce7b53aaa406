"""Find a pretrained model's files, in a folder or on Hugging Face. Code and pickles are never among them."""

from __future__ import annotations

import functools
import hashlib
import json
from pathlib import Path

from snoopy_duck.errors import BadArgument, require

_DATA = (".json", ".txt", ".model", ".safetensors")  # settings, vocabularies and weights
_MODULES = ("Transformer", "StaticEmbedding", "Pooling", "WeightedLayerPooling", "Dense", "LayerNorm", "Normalize")
_WEIGHTED = ("Transformer", "StaticEmbedding", "WeightedLayerPooling", "Dense", "LayerNorm")


def is_folder(source: str) -> bool:
    return source.startswith((".", "/", "~")) or Path(source).is_dir()


def download(name: str, revision: str | None) -> Path:
    """The model's folder in the Hugging Face cache, named after its commit. A cached model needs no network."""
    hub = require("huggingface_hub", "hf")
    from huggingface_hub import errors

    patterns = {"allow_patterns": [f"*{suffix}" for suffix in _DATA], "ignore_patterns": ["onnx/*", "openvino/*"]}
    fetch = functools.partial(hub.snapshot_download, name, revision=revision, **patterns)
    try:
        try:
            return Path(fetch(local_files_only=True))
        except errors.LocalEntryNotFoundError:
            return Path(fetch())
    except errors.GatedRepoError as error:
        raise BadArgument(f"The model {name!r} is gated. Accept its terms, then run `hf auth login`.") from error
    except errors.RevisionNotFoundError as error:
        raise BadArgument(f"The model {name!r} has no revision {revision!r}.") from error
    except (errors.RepositoryNotFoundError, errors.HFValidationError) as error:
        raise BadArgument(
            f"{name!r} is neither a folder nor a model on Hugging Face. Give its whole name, as in "
            "'hf:sentence-transformers/all-MiniLM-L6-v2'. For a private model, run `hf auth login`."
        ) from error
    except Exception as error:  # those of the HTTP client too, which depends on the hub's version
        cause = str(error.__cause__ or error).strip().partition("\n")[0].rstrip(".")
        raise BadArgument(
            f"The model {name!r} is not on this machine, and cannot be downloaded ({cause}). Check its name, the "
            "network and HF_HUB_OFFLINE, or copy the model here and give its folder, as in 'hf:./model'."
        ) from error


def data_files(folder: Path, source: str) -> list[Path]:
    """All that may be loaded of a model, relative to its folder."""
    if not folder.is_dir():
        raise BadArgument(f"The model folder {source!r} does not exist. Give its new place as 'hf:FOLDER'.")
    files = set()
    for kind, path in _modules(folder, source):
        found = [file for file in (folder / path).glob("*") if file.suffix in _DATA and file.is_file()]
        if kind in _WEIGHTED and not any(file.suffix == ".safetensors" for file in found):
            raise BadArgument(
                f"The model {source!r} has no safetensors weights for its {kind} module. Pickled weights can run "
                "code, and are never loaded. Save a model that you trust with `SentenceTransformer.save`."
            )
        if any(file.name == "adapter_config.json" for file in found):
            raise BadArgument(f"The model {source!r} is an adapter. Merge it with its base model first.")
        files.update(found)
    return sorted(file.relative_to(folder) for file in files.union(folder.glob("*.json")))


def _modules(folder: Path, source: str) -> list[tuple[str, Path]]:
    """The class and the folder of each of the model's modules."""
    if not (folder / "modules.json").exists():
        if not (folder / "config.json").exists():
            raise BadArgument(
                f"{source!r} is not a sentence-transformers model: it has no modules.json or config.json."
            )
        return [("Transformer", Path())]
    try:
        listed = [(str(one["type"]), Path(one["path"])) for one in json.loads((folder / "modules.json").read_bytes())]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise BadArgument(f"The modules.json of the model {source!r} cannot be read: {error!r}.") from error
    for kind, path in listed:
        if not kind.startswith("sentence_transformers.") or kind.rpartition(".")[2] not in _MODULES:
            raise BadArgument(
                f"The model {source!r} needs the module {kind!r}. A model's own code is never run: "
                f"choose one that is made of {', '.join(_MODULES)}."
            )
        if path.is_absolute() or ".." in path.parts:
            raise BadArgument(f"The model {source!r} has a module outside its folder, at {str(path)!r}.")
    return [(kind.rpartition(".")[2], path) for kind, path in listed]


def digest(folder: Path, source: str) -> str:
    """What tells one revision from another, wherever its files lie."""
    try:
        stats = {file: (folder / file).stat() for file in data_files(folder, source)}
        return _digest(folder, tuple((file, stat.st_size, stat.st_mtime_ns) for file, stat in stats.items()))
    except OSError as error:
        raise BadArgument(f"The model {source!r} cannot be read: {error}.") from error


@functools.cache
def _digest(folder: Path, files: tuple[tuple[Path, int, int], ...]) -> str:
    whole = hashlib.sha256()
    for file, *_ in files:
        with (folder / file).open("rb") as content:
            whole.update(bytes(file) + hashlib.file_digest(content, "sha256").digest())
    return whole.hexdigest()[:16]
